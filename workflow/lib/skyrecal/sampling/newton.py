"""The mode of a density in theta, and the Gaussian that fits it there."""

from dataclasses import dataclass

import numpy as np

from skyrecal.arrays import Floats
from skyrecal.gaussian.factors import inverse_root
from skyrecal.model.density import Density

_MAX_STEPS = 12  # the search for the mode goes on from wherever this stops
# Squared lengths of a step, in standard deviations.
_CLOSE, _FAR = 1e-3, 1e4


@dataclass(frozen=True)
class Gaussian:
    mean: Floats
    root: Floats  # the covariance is root @ root.T

    @property
    def log_volume(self) -> float:
        return float(np.linalg.slogdet(self.root)[1])


def _climb(density: Density, theta: Floats, height: float, step: Floats) -> tuple[float, float]:
    """The largest of the fractions 1, 1/2, ... of the step that climbs, or 0; and the height reached."""
    for fraction in 0.5 ** np.arange(24):
        if (reached := density.log_density((theta + fraction * step)[None])[0]) >= height:
            return fraction, reached
    return 0.0, height


def find_mode(density: Density, start: Floats, prior_precision: Floats | None = None) -> Gaussian:
    """Gauss-Newton steps, each shortened until it climbs. Near the mode, BFGS updates stand in for new Jacobians."""
    theta, height, gradient, stale = start, density.log_density(start[None])[0], density.gradient(start[None])[0], True
    for _ in range(_MAX_STEPS):
        if stale:
            precision = density.prior_precision(theta) if prior_precision is None else prior_precision
            root, covariance = inverse_root(density.information(theta), precision), np.eye(len(theta))
        slope = gradient @ root
        step = covariance @ slope
        if step @ slope < _CLOSE:
            break
        fraction, height = _climb(density, theta, height, root @ step)
        if stale and fraction * step @ slope < _CLOSE:
            break
        step *= fraction
        theta = theta + root @ step
        gradient = density.gradient(theta[None])[0]
        change = slope - gradient @ root
        stale = bool(fraction < 1 or step @ slope > _FAR or not change @ step > 0)
        if not stale:
            unit, image = step / (change @ step), covariance @ change
            covariance += np.outer(unit, step + (change @ image) * unit - image) - np.outer(image, unit)
    return Gaussian(theta, root)


def refine(density: Density, gaussian: Gaussian) -> Gaussian:
    """The Gaussian with the full Hessian, which matters where the residuals at the mode are large."""
    root, step = gaussian.root, 1e-3
    here = density.gradient(gaussian.mean[None])[0]
    hessian = (here - density.gradient(gaussian.mean + step * root.T)) @ root / step
    if not np.isfinite(hessian).all():
        return gaussian
    curvature, axes = np.linalg.eigh((hessian + hessian.T) / 2)
    root = root @ axes / np.sqrt(np.maximum(curvature, 0.1))
    moved = gaussian.mean + root @ (here @ root)
    before, after = density.log_density(np.array([gaussian.mean, moved]))
    return Gaussian(moved if after > before else gaussian.mean, root)
