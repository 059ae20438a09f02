"""The quiet Sun, in scans that may hold daytime rows. It is never fitted: the diagnosis tries it at each date."""

import healpy as hp
import numpy as np

from skyrecal.arrays import Floats
from skyrecal.data.problem import DriftScan
from skyrecal.effects.interface import About, Effect, Trial
from skyrecal.gaussian.scales import VarianceTerm
from skyrecal.gaussian.terms import Columns, Term
from skyrecal.sky.frames import rotation_matrix

_DATES = 48
_FLUX_SIGMA = 0.3  # as a fraction
_USUAL_CUT_DEG = -5


def _flux_k_sr(frequency_mhz: Floats) -> Floats:
    """After Benz 2009: its flux density grows about as frequency^2 up to 350 MHz, and as frequency^0.56 above."""
    return 63.0 * np.maximum(frequency_mhz / 350, 1.0) ** -1.44


class Sun(Effect):
    key = "drift_scan.sun_below_deg"
    stage = "receiver"

    @property
    def _scans(self) -> list[int]:
        data = (own.data for own in self.problem.references)
        return [number for number, own in enumerate(data) if isinstance(own, DriftScan) and own.sun_may_be_up]

    def terms(self, about: About) -> list[Term]:
        """An amplitude for each date: in one scan alone, or in them all."""
        coarse = about.view.coarse
        on_ecliptic = hp.ang2vec(np.arange(_DATES) * 360 / _DATES, np.zeros(_DATES), lonlat=True)
        directions = on_ecliptic @ rotation_matrix("E", self.problem.target.frame).T
        spectrum_k = _flux_k_sr(coarse.frequency_mhz) / hp.nside2pixarea(coarse.nside) * about.channel_scale
        each = [
            Columns(response.points(directions), spectrum_k, rows.start)
            for block, response, rows in zip(coarse.blocks, coarse.responses, coarse.rows, strict=True)
            if block.reference in self._scans
        ]
        groups = [(own,) for own in each] + [tuple(each)] * (len(each) > 1)
        return [Term(f"sun: {n}", own, (VarianceTerm(_FLUX_SIGMA**2),), 1.0) for n, own in enumerate(groups)]

    def trial(self) -> Trial | None:
        return Trial(self.problem, _USUAL_CUT_DEG, is_one_of=True) if self._scans else None
