"""The data, and the target's gain and offset, as linear functions of the unknowns: for errors that need no chain."""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from skyrecal.arrays import Arrays, Floats, Ints, batches
from skyrecal.effects.signal import Signal
from skyrecal.model.effects import through
from skyrecal.model.local_model import LocalModel
from skyrecal.sampling.scale_fit import Linearised

_STEP = 1e-5
_PIXELS_IN_MEANS = 12_288


def _slopes(function: Callable[[Floats], Floats], theta: Floats, length: int = 1) -> Floats:
    steps = _STEP * np.eye(len(theta))
    parts = (function(theta + steps[part]) - function(theta - steps[part]) for part in batches(len(theta), length))
    return np.vstack(list(parts)) / (2 * _STEP)


def value_slopes(local: LocalModel, theta: Floats) -> Floats:
    """Of the sampled parameters, with shape (value, theta)."""
    return _slopes(lambda points: local.mean.coordinates.point(points).values, theta).T


def plain_linearised(local: LocalModel, theta: Floats) -> Linearised:
    """With no term for the change of a determinant, since those balance only the data that were fitted."""
    mean = local.mean

    def residuals_k(points: Floats) -> Floats:
        state = mean.state(points)
        return local.residuals_k(state.features, state.spectra)

    def gradient(points: Floats) -> Floats:
        state = mean.state(points)
        return mean.gradient(state, np.zeros_like(state.features), 0.0, np.zeros_like(state.cell_variance))

    hessian, slopes_k = _slopes(gradient, theta), -_slopes(residuals_k, theta, local.terms.n_entries)
    curvature, axes = np.linalg.eigh(hessian + hessian.T)
    precision = (axes * abs(curvature / 2)) @ axes.T
    return Linearised(residuals_k(theta[None])[0], slopes_k, gradient(theta[None])[0], precision)


class Calibration:
    """About given values and amplitudes. Its unknowns are those of the target's stage, among both in that order."""

    def __init__(self, local: LocalModel, values: Floats, amplitudes: Floats) -> None:
        self.local, model = local, local.model
        self._effects = [effect for effect in model.effects if effect.stage == "target"]
        position = np.arange(len(values) + len(amplitudes), dtype=float)
        named = model.parameters.named(position) | local.terms.split(position[len(values) :])
        names = [own.variable.name for effect in self._effects for own in effect.parameters()]
        names += [name for effect in self._effects for name in effect.expansions()]
        self.unknowns: Ints = np.concatenate([named[name] for name in names]).astype(int)
        named = model.parameters.named(values) | local.terms.split(amplitudes)
        self._values = {name: named[name] for name in names}

    def at(self, pixels: Ints, values: Arrays | None = None) -> Floats:
        """The gain and the offset."""
        signal = through(self._effects, "target", Signal(pixels), self._values | (values or {}))
        return np.array(np.broadcast_arrays(signal.gain, signal.offset_k))

    def slopes(self, pixels: Ints) -> Floats:
        """Of the gain and of the offset, with shape (2, unknown, pixel)."""
        moved = [self.at(pixels, {name: own + _STEP * np.eye(len(own))}) for name, own in self._values.items()]
        return (np.hstack(moved) - self.at(pixels)[:, None]) / _STEP

    @cached_property
    def some_pixels(self) -> Ints:
        """Enough of the valid pixels for a mean over the sky."""
        pixels = self.local.mean.cells.pixels
        return pixels[:: 1 + 2 * (len(pixels) // (2 * _PIXELS_IN_MEANS))]

    @cached_property
    def gain_metric(self) -> Floats:
        """Takes a change of the unknowns to a vector as long as the rms change of the gain."""
        slopes = self.slopes(self.some_pixels)[0]
        squares, axes = np.linalg.eigh(slopes @ slopes.T / slopes.shape[1])
        kept = squares > 1e-9 * squares[-1]
        return (axes[:, kept] * np.sqrt(squares[kept])).T
