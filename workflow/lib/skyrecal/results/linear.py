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
    """An ordinary linear model with Gaussian priors, whichever entries it is then fitted to.

    The sampler's density has terms for its coordinates and its determinants. They balance only the data that were
    fitted, and they move its mode away from the mean where those data are weak.
    """
    mean, parameters, point = local.mean, local.model.parameters, local.mean.coordinates.point

    def residuals_k(points: Floats) -> Floats:
        state = mean.state(points)
        return local.residuals_k(state.features, state.spectra)

    def from_target(inverse_gain: Floats) -> Floats:
        return mean.pixels.pullback(inverse_gain, np.tile(mean.pixels.target_log_likelihood, (len(inverse_gain), 1)))

    residual_k, slopes_k = residuals_k(theta[None])[0], -_slopes(residuals_k, theta, local.terms.n_entries)
    # A reference's scale multiplies the mean model: times the fitted signal, it would absorb what the terms explain.
    channel, terms = mean.observations.channel, local.terms
    model_k = mean.observations.data_k - residual_k + terms.apply((local.origin - terms.prior_mean)[None])[0]
    model_k -= parameters.per_channel("zero_level", local.best.values)[channel]
    slopes_k[parameters.part["scale"]] = -parameters.channels("scale")[:, channel] * model_k

    here, to_widths = point(theta[None]), value_slopes(local, theta).T / parameters.prior_sigma
    to_gains = _slopes(lambda points: point(points).inverse_gain, theta)
    gradient = to_widths @ ((parameters.prior_mean - here.values[0]) / parameters.prior_sigma)
    gradient += to_gains @ from_target(here.inverse_gain)[0]
    precision = to_widths @ to_widths.T + to_gains @ abs(_slopes(from_target, here.inverse_gain[0])) @ to_gains.T
    return Linearised(residual_k, slopes_k, gradient, precision)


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
