"""The target's noise as the references see it: one sum for each cell, in the modes that they can see."""

from dataclasses import dataclass

import numpy as np

from skyrecal.arrays import Floats, Ints, consecutive
from skyrecal.data.cells import Cells, cell_response
from skyrecal.data.inputs import Inputs, View
from skyrecal.gaussian.fields import visible_modes
from skyrecal.gaussian.terms import Columns
from skyrecal.model.pixel_posterior import pixel_moments

# A mode whose squared signal-to-noise is below this cannot move the posterior, and is left at its prior.
_FAINTEST = 1e-4


@dataclass(frozen=True)
class SeenCells:
    response: Floats  # (row, cell)
    visible: list[Floats]  # for each group, (cell, mode): the sums of its cells' noise that the data can see


def seen_cells(inputs: Inputs, view: View, cells: Cells, group_of_zone: Ints) -> SeenCells:
    def build() -> SeenCells:
        variance = pixel_moments(inputs.problem, np.ones(1), 0.0, cells.pixels)[1]
        response = cell_response(view.fine, cells.pixels, cells.of_pixel, variance)
        sigma = np.sqrt(np.bincount(cells.of_pixel, variance))
        wide = view.fine.without_surveys  # a survey has the noise of each pixel among its local terms
        visible: list[Floats] = [
            visible_modes(wide, [Columns(response[:, own] * sigma[own], inputs.first_spectrum)], _FAINTEST)
            / sigma[own, None]
            for own in cells.members
        ]
        return SeenCells(response, visible)

    return view.kept(("cells", group_of_zone.tobytes()), build)


@dataclass(frozen=True)
class NoiseModes:
    """The cells' noise at the best fit, in orthonormal modes of unit variance."""

    cells: Cells
    sigma_k: Floats  # of each cell
    modes: list[Floats]  # for each group, (cell, amplitude)

    @property
    def size(self) -> int:
        return sum(modes.shape[1] for modes in self.modes)

    def _groups(self) -> list[tuple[Floats, slice, slice]]:
        parts = consecutive([modes.shape[1] for modes in self.modes])
        return list(zip(self.modes, parts, self.cells.members, strict=True))

    def cell_noise_k(self, amplitudes: Floats, normal: Floats) -> Floats:
        """Cell sums whose visible modes are `amplitudes` (n, mode), and whose others come from `normal` (n, cell)."""
        visible = [(amplitudes[:, part] - normal[:, own] @ modes) @ modes.T for modes, part, own in self._groups()]
        return (normal + np.hstack(visible)) * self.sigma_k

    def measured_share(self, root: Floats) -> Floats:
        """The fraction of each cell's variance that the references remove, from a root of the modes' covariance."""
        groups = self._groups()
        return np.concatenate(
            [(modes**2).sum(axis=1) - ((modes @ root[part]) ** 2).sum(axis=1) for modes, part, _ in groups]
        )
