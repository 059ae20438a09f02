"""The mode of a density in theta, and the Gaussian that fits it there."""

from dataclasses import dataclass

import numpy as np
from scipy import linalg

from skyrecal.arrays import Floats
from skyrecal.sampling.density import Density

_MAX_STEPS = 25
_CLOSE = 1e-3  # the squared length of the last step, in standard deviations


@dataclass(frozen=True)
class Gaussian:
    mean: Floats
    root: Floats  # the covariance is root @ root.T

    @property
    def log_volume(self) -> float:
        return float(np.linalg.slogdet(self.root)[1])


def inverse_root(jacobian: Floats, prior_precision: Floats) -> Floats:
    """A root of the inverse of J J.T + prior_precision. A direction that neither holds gets a huge variance."""
    precision = jacobian @ jacobian.T + prior_precision
    precision[np.diag_indices(len(precision))] *= 1 + 1e-14 * len(precision)
    upper = linalg.cholesky(precision + 1e-12 * np.eye(len(precision)))
    return linalg.solve_triangular(upper, np.eye(len(upper)))


def find_mode(density: Density, start: Floats, prior_precision: Floats | None = None) -> Gaussian:
    """Gauss-Newton steps, each shortened until it climbs."""
    theta, height = start, density.log_density(start[None])[0]
    for _ in range(_MAX_STEPS):
        precision = density.prior_precision(theta) if prior_precision is None else prior_precision
        root = inverse_root(density.jacobian(theta), precision)
        slope = density.gradient(theta) @ root
        for fraction in 0.5 ** np.arange(30):
            trial = theta + fraction * root @ slope
            if (trial_height := density.log_density(trial[None])[0]) >= height:
                theta, height = trial, trial_height
                break
        if fraction * slope @ slope < _CLOSE:
            break
    return Gaussian(theta, root)


def refine(density: Density, gaussian: Gaussian) -> Gaussian:
    """The Gaussian with the full Hessian, which matters where the residuals at the mode are large."""
    root, step = gaussian.root, 1e-3
    here = density.gradient(gaussian.mean)
    hessian = (
        np.array([here - density.gradient(gaussian.mean + step * axis) for axis in root.T]) @ root / step
    )
    if not np.isfinite(hessian).all():
        return gaussian
    curvature, axes = np.linalg.eigh((hessian + hessian.T) / 2)
    root = root @ axes / np.sqrt(np.maximum(curvature, 0.1))
    moved = gaussian.mean + root @ (here @ root)
    before, after = density.log_density(np.array([gaussian.mean, moved]))
    return Gaussian(moved if after > before else gaussian.mean, root)
