"""What the Gaussian terms of the target's stage share. Each is some coefficients times patterns over the map."""

from typing import ClassVar

import numpy as np

from skyrecal.arrays import Floats, Ints
from skyrecal.data.cells import spectral_zone
from skyrecal.effects.interface import About, Effect, Role
from skyrecal.effects.signal import Signal
from skyrecal.gaussian.scales import VarianceTerm
from skyrecal.gaussian.terms import Columns, Term


class TargetField(Effect):
    """Through these methods it reaches the recalibrated map, its errors and the sky model."""

    stage = "target"
    name: ClassVar[str]  # of its term, and of the variable that it must report
    role: ClassVar[Role | None] = None  # if it is reported as part of the gain or of the offset

    def patterns(self, pixels: Ints) -> Floats:
        """Shape (pixel, coefficient)."""
        raise NotImplementedError

    def factored(self, nside: int) -> list[tuple[Floats | float, Floats]]:
        """The patterns as a sum of maps, each times smooth patterns at the pixels of `nside`."""
        raise NotImplementedError

    def variance(self) -> tuple[VarianceTerm, ...]:
        raise NotImplementedError

    def field(self, coefficients: Floats, pixels: Ints | slice) -> Floats:
        return coefficients @ self.patterns(np.arange(12 * self.inputs.nside**2)[pixels]).T

    def sky_slope(self, signal: Signal) -> Floats:
        """The change of the calibrated sky with the field in each pixel, or NaN in a hole. This is an offset's."""
        return np.where(np.isnan(self.problem.target.temperature_k), np.nan, -1.0) / signal.gain

    def sky_changes(self, about: About) -> list[tuple[Floats, Floats]]:
        """For the columns: `factored` on the coarse grid, with each map times the slope."""
        slope_k = self.sky_slope(about.signal("target"))
        return [(slope_k * fine, smooth) for fine, smooth in self.factored(self.inputs.coarse_nside)]

    def terms(self, about: About) -> list[Term]:
        changes = self.sky_changes(about)
        group = about.group_of_zone[spectral_zone(self.problem, np.arange(12 * self.inputs.nside**2))]
        columns = []
        for number in np.unique(about.group_of_zone):  # each group of spectral zones has its own spectrum
            coarse = [(self.inputs.coarsening @ (np.nan_to_num(fine_k) * (group == number))) for fine_k, _ in changes]
            maps = np.sum([smooth * own_k[:, None] for own_k, (_, smooth) in zip(coarse, changes, strict=True)], axis=0)
            spectrum = about.spectra[about.group_of_zone == number].mean(axis=0)
            columns.append(Columns(about.weighted.coarse.apply(maps), spectrum * about.channel_scale))
        return [Term(self.name, tuple(columns), self.variance())]


def target_fields(effects: list[Effect]) -> list[TargetField]:
    return [effect for effect in effects if isinstance(effect, TargetField)]
