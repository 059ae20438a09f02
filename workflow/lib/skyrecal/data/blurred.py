"""Responses to a sky that is first spread onto a grid just fine enough for the beams.

That changes the data by parts in a thousand: too much for a fit, but nothing to a forecast of its errors.
"""

from copy import copy
from functools import cached_property

import numpy as np
from scipy import sparse

from skyrecal.arrays import Floats
from skyrecal.data.inputs import Inputs
from skyrecal.data.observations import Observations, narrowest_beam_deg
from skyrecal.sky.beams import Beam

_NSIDE_TIMES_FWHM_DEG = 280.0  # five pixels across a beam


class _Blurred(Observations):
    """All goes through the responses of its own coarse view."""

    def __init__(self, inputs: Inputs) -> None:
        # A forecast keeps dense matrices, which have no room for each pixel's own unknowns.
        super().__init__(inputs.problem, inputs.threads, with_surveys=False)
        self._coarsening = inputs.coarsening
        self._coarse = Observations(inputs.problem, inputs.threads, with_surveys=False).viewing(inputs.coarse_nside)

    def viewing(self, nside: int, beams: tuple[Beam, ...] | None = None) -> Observations:
        coarse = self._coarse.viewing(self._coarse.nside, beams)
        if nside == coarse.nside:
            return coarse
        other = copy(self)
        other._coarse, other.beams = coarse, coarse.beams
        return other

    def project(self, maps: sparse.csc_array) -> Floats:
        return self._coarse.project(self._coarsening @ maps)

    def apply(self, maps: Floats) -> Floats:
        return self._coarse.apply(self._coarsening @ maps)

    def points(self, vectors: Floats) -> Floats:
        return self._coarse.points(vectors) * (self._coarse.nside / self.nside) ** 2


class BlurredInputs(Inputs):
    @cached_property
    def coarse_nside(self) -> int:
        references = self.problem.references
        if any(reference.degrade_first for reference in references):
            return self.nside
        needed = _NSIDE_TIMES_FWHM_DEG / min(map(narrowest_beam_deg, references))
        return min(self.nside, 2 ** max(4, int(np.ceil(np.log2(needed)))))

    @cached_property
    def observations(self) -> Observations:
        return _Blurred(self)
