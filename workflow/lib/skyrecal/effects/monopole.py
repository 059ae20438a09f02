"""A spectrum that is common to the whole sky, such as the 21 cm signal. It is in the references, not in the sky model.

Its prior is rough, so that a sharp edge costs little, and correlated, so that a broad trough costs little too.
"""

from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy import interpolate

from skyrecal.arrays import Arrays, Floats
from skyrecal.effects.interface import About, Drawn, Effect, Trial
from skyrecal.effects.signal import Signal
from skyrecal.errors import InputError
from skyrecal.gaussian.scales import Variable, VarianceTerm
from skyrecal.gaussian.terms import Columns, Term

MONOPOLE = Variable("monopole_k", "monopole_frequency_mhz", judged=False, tabulated=False)
_CORRELATION = 0.25  # in ln(frequency): the correlation falls by a factor e over this
_MOST_NODES = 64
_MOST_REPORTED = 256
_USUAL_SIGMA_K = 0.3
_HIGHEST_21_CM_MHZ = 250.0


def _some(values: Floats, count: int) -> Floats:
    return values[np.unique(np.linspace(0, len(values) - 1, count).round().astype(int))]


class Monopole(Effect):
    key = "spectrum.monopole_sigma_k"
    stage = "receiver"

    def is_on(self) -> bool:
        return self.problem.spectrum.monopole_sigma_k > 0

    @cached_property
    def _frequencies_mhz(self) -> Floats:
        lowest_mhz, highest_mhz = self.problem.spectrum.monopole_range_mhz or (0.0, np.inf)
        every_mhz = np.unique(self.inputs.observations.frequency_mhz)
        if not len(inside_mhz := every_mhz[(every_mhz >= lowest_mhz) & (every_mhz <= highest_mhz)]):
            raise InputError("spectrum.monopole_range_mhz: holds no channel. It should be [lowest, highest]")
        return inside_mhz

    def _modes_k(self, frequencies_mhz: Floats) -> Floats:
        """Independent and of their prior's size, with shape (mode, frequency)."""
        every = np.log(self._frequencies_mhz)
        # Channels that all but coincide share a node, or a spline through them would swing.
        _, first = np.unique(np.round((every - every[0]) / 0.002), return_index=True)
        nodes = _some(every[first], _MOST_NODES)
        root = np.linalg.cholesky(np.exp(-abs(nodes - nodes[:, None]) / _CORRELATION))
        is_dense = len(first) > _MOST_NODES
        spline = interpolate.make_interp_spline(nodes, root, k=3 if is_dense else min(1, len(nodes) - 1))
        x = np.log(frequencies_mhz)
        inside = (x >= every[0]) & (x <= every[-1])
        return self.problem.spectrum.monopole_sigma_k * spline(x.clip(nodes[0], nodes[-1])).T * inside

    @cached_property
    def _in_channels_k(self) -> dict[str, Floats]:
        modes_k = self._modes_k(self.inputs.observations.frequency_mhz)
        return {f"monopole: {number}": own for number, own in enumerate(modes_k)}

    def apply(self, signal: Signal, values: Arrays) -> Signal:
        spectrum_k = np.sum([values.get(name, 0.0) * own for name, own in self._in_channels_k.items()], axis=0)
        return replace(signal, data_k=signal.data_k + spectrum_k[self.inputs.observations.channel])

    def terms(self, about: About) -> list[Term]:
        ones = np.ones((self.inputs.observations.rows[-1].stop, 1))
        return [
            Term(name, (Columns(ones, own * about.channel_scale),), (VarianceTerm(1.0),))
            for name, own in self._in_channels_k.items()
        ]

    def report(self, amplitudes: Arrays) -> list[Drawn]:
        frequencies_mhz = _some(self._frequencies_mhz, _MOST_REPORTED)
        values = np.hstack([amplitudes[name] for name in self._in_channels_k])
        return [Drawn(MONOPOLE, frequencies_mhz.tolist(), values @ self._modes_k(frequencies_mhz))]

    def trial(self) -> Trial | None:
        """Only where the 21 cm signal lies."""
        if self.is_on() or self.inputs.observations.frequency_mhz.min() > _HIGHEST_21_CM_MHZ:
            return None
        spectrum = replace(
            self.problem.spectrum, monopole_sigma_k=_USUAL_SIGMA_K, monopole_range_mhz=(0.0, _HIGHEST_21_CM_MHZ)
        )
        return Trial(replace(self.problem, spectrum=spectrum), _USUAL_SIGMA_K)
