"""The target's own beam has broad sidelobes, which move flux from bright regions to faint ones around them.

With lobes B of shares a, the map is d = m + the sum of a (B m - m). It is undone as m = d - the sum of c (B d - d).
That is exact on scales much smaller or much larger than the lobes, with c = a / (1 - the sum of a).
The lobes keep the map's mean, so they are neither a gain nor an offset.
"""

from dataclasses import replace
from functools import cached_property

import healpy as hp
import numpy as np

from skyrecal.arrays import Arrays, Floats, Ints
from skyrecal.effects.interface import About, Drawn, Expansion, Trial
from skyrecal.effects.signal import Signal
from skyrecal.effects.target_fields import TargetField
from skyrecal.gaussian.scales import Variable, VarianceTerm
from skyrecal.sky.distorted_beams import SIDELOBES_DEG
from skyrecal.sky.pixels import fill_holes

_LMAX = 64  # the narrowest lobe passes under 2e-5 of any higher multipole
_USUAL_SIGMA = 0.1


def lobes_less_map_k(with_holes_k: Floats) -> Floats:
    """B d - d, with shape (pixel, lobe)."""
    map_k = fill_holes(with_holes_k)
    nside = hp.get_nside(map_k)
    alm = hp.map2alm(map_k - map_k.mean(), lmax=min(_LMAX, 3 * nside - 1))
    lobes_k = [hp.alm2map(alm, nside, fwhm=np.radians(width), inplace=False) for width in SIDELOBES_DEG]
    return np.column_stack(lobes_k) + (map_k.mean() - map_k)[:, None]


def _one_by_one(lobes_k: Floats, nside: int) -> list[tuple[Floats, Floats]]:
    return [(lobes_k @ one, np.tile(one, (12 * nside**2, 1))) for one in np.eye(len(SIDELOBES_DEG))]


class TargetSidelobes(TargetField):
    key = "target.sidelobe_sigma"
    name = "target_sidelobe_coefficient"

    def is_on(self) -> bool:
        return self.problem.target.sidelobe_sigma > 0

    @cached_property
    def _lobes_k(self) -> Floats:
        return lobes_less_map_k(self.problem.target.temperature_k)

    def patterns(self, pixels: Ints) -> Floats:
        return self._lobes_k[pixels]

    def factored(self, nside: int) -> list[tuple[Floats | float, Floats]]:
        return list(_one_by_one(self._lobes_k, nside))

    def sky_changes(self, about: About) -> list[tuple[Floats, Floats]]:
        """Those of the calibrated map. On the raw one, negative lobes would be preferred for smoothing its errors."""
        signal = about.signal("target")
        offset_k = signal.offset_k - self.field(about.origin.get(self.name, np.zeros(len(SIDELOBES_DEG))), slice(None))
        calibrated_k = (self.problem.target.temperature_k - offset_k) / signal.gain
        changes_k = np.where(np.isnan(calibrated_k[:, None]), 0.0, -lobes_less_map_k(calibrated_k))
        return _one_by_one(changes_k, self.inputs.coarse_nside)

    def variance(self) -> tuple[VarianceTerm, ...]:
        """The stated width is that of the lobes' sum."""
        return (VarianceTerm(self.problem.target.sidelobe_sigma**2 / len(SIDELOBES_DEG)),)

    def expansions(self) -> dict[str, Expansion]:
        return {self.name: Expansion(np.zeros(len(SIDELOBES_DEG)), 0.01, 0.4)}

    def apply(self, signal: Signal, values: Arrays) -> Signal:
        return replace(signal, offset_k=signal.offset_k + self.field(values[self.name], signal.pixels))

    def report(self, amplitudes: Arrays) -> list[Drawn]:
        coefficients = amplitudes[self.name]
        shares = coefficients / (1 + coefficients.sum(axis=1, keepdims=True))
        labels = [f"{width:g} deg" for width in SIDELOBES_DEG]
        return [
            Drawn(Variable(self.name, "target_sidelobe", judged=False, tabulated=False), labels, coefficients),
            Drawn(Variable("target_sidelobe_share", "target_sidelobe", judged=False), labels, shares),
        ]

    def trial(self) -> Trial | None:
        if self.is_on() or self.problem.gain.harmonic_lmax is not None or self.problem.sky_prior:
            return None
        target = replace(self.problem.target, sidelobe_sigma=_USUAL_SIGMA)
        return Trial(replace(self.problem, target=target), _USUAL_SIGMA)
