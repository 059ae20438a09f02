"""The target's gain and offset at its pixels, as linear functions of the unknowns: for errors that need no chain."""

from functools import cached_property

import numpy as np

from skyrecal.arrays import Arrays, Floats, Ints
from skyrecal.effects.signal import Signal
from skyrecal.model.effects import through
from skyrecal.model.linear import LinearPosterior
from skyrecal.model.local_model import LocalModel

_STEP = 1e-5
_PIXELS_IN_MEANS = 12_288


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

    @classmethod
    def of(cls, posterior: LinearPosterior) -> "Calibration":
        return cls(posterior.model.local, posterior.values, posterior.amplitudes)

    def gain_rms_sd(self, posterior: LinearPosterior) -> float:
        weights = np.zeros((len(self.gain_metric), len(posterior.values) + len(posterior.amplitudes)))
        weights[:, self.unknowns] = self.gain_metric
        return float(np.sqrt(posterior.covariance_of(weights).trace()))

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
