"""Rows that are stated as instants, but are means over LST. This is never fitted: only the diagnosis tries it."""

from dataclasses import replace

import numpy as np

from skyrecal.data.observations import Observations
from skyrecal.data.problem import DriftScan
from skyrecal.effects.interface import About, Effect, Trial
from skyrecal.gaussian.scales import VarianceTerm
from skyrecal.gaussian.terms import Columns, Term

_WIDEST_H = 6.0


def _usual_width_h(scan: DriftScan) -> float:
    """The step between its rows, as means usually follow on from each other."""
    times_h = np.unique(scan.lst_h % 24)
    return min(float(np.median(np.diff(times_h, append=times_h[0] + 24))), _WIDEST_H)


class LstMeans(Effect):
    key = "drift_scan.lst_width_h"
    stage = "beam"

    @property
    def _scans(self) -> dict[int, DriftScan]:
        data = enumerate(own.data for own in self.problem.references)
        return {number: own for number, own in data if isinstance(own, DriftScan) and not np.any(own.lst_width_h)}

    def terms(self, about: About) -> list[Term]:
        """The amplitude is the square of the width, over that of the usual one."""
        coarse = about.view.coarse
        sky_k = (self.inputs.coarsening @ self.inputs.rough_sky_k)[:, None]
        instants_k = coarse.apply(sky_k)
        terms = []
        for number, scan in self._scans.items():
            means = replace(scan, lst_width_h=_usual_width_h(scan))
            reference = replace(self.problem.references[number], data=means, beam=coarse.beams[number])
            means_k = Observations(replace(self.problem, references=(reference,))).viewing(coarse.nside).apply(sky_k)
            rows = coarse.rows_of(number)
            change_k = (means_k / instants_k[rows] - 1) * about.seen_sky_k[rows]
            columns = tuple(
                Columns(change_k[:, [zone]], own * about.channel_scale, rows.start)
                for zone, own in enumerate(about.spectra)
            )
            terms.append(Term(f"{self.key}: {reference.name}", columns, (VarianceTerm(1.0),)))
        return terms

    def trial(self) -> Trial | None:
        return Trial(self.problem, "HOURS") if self._scans else None
