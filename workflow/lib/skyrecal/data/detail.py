"""What the references see of the structure inside the pixels of a degraded target.

A beam acts on the sky, not on its coarse pixels. A bright source off a pixel's centre moves precise references by
more than their noise, so each zone goes through the beams once more, at the resolution that the target came in.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from skyrecal.arrays import Floats, Ints
from skyrecal.data.cells import relabel, spectral_zone
from skyrecal.data.observations import Observations
from skyrecal.data.problem import Problem
from skyrecal.sky.pixels import nside_of, parent_pixels


@dataclass(frozen=True)
class Detail:
    """For each patch of one gain and one spectrum, its response at the fine resolution less that at the coarse."""

    response_k: Floats  # (row, patch)
    gain_zone: Ints  # -1 in holes
    spectral_zone: Ints

    def at(self, zone_gain: Floats, n_spectral_zones: int) -> Floats:
        """Shape (row, spectral zone). It is a small correction, so the gains need only be near."""
        weights = np.equal.outer(self.spectral_zone, np.arange(n_spectral_zones))
        return self.response_k @ (weights / np.append(zone_gain, 1.0)[self.gain_zone, None])


def project_detail(problem: Problem, observations: Observations, filled_k: Floats) -> Detail:
    """`filled_k` is the target, with a guess in its holes."""
    detail_k = problem.target.detail_k
    assert detail_k is not None
    zone = spectral_zone(problem, np.arange(len(filled_k)))
    n_zones = int(zone.max()) + 1
    keys, patch = relabel((problem.gain.zones.index + 1) * n_zones + zone)
    parent = parent_pixels(nside_of(detail_k), observations.nside)
    fine_k = filled_k[parent] + detail_k
    fine = observations.viewing(nside_of(fine_k))

    def by_patch(values_k: Floats, labels: Ints) -> sparse.csc_array:
        return sparse.csc_array((values_k, (np.arange(len(labels)), labels)))

    response_k = fine.project(by_patch(fine_k, patch[parent])) - observations.project(by_patch(filled_k, patch))
    return Detail(response_k, keys // n_zones - 1, keys % n_zones)
