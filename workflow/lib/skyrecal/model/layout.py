"""The costly parts of the model that do not move with the parameters, each built once."""

from dataclasses import dataclass
from functools import cached_property
from itertools import chain
from math import factorial

import healpy as hp
import numpy as np

from skyrecal.arrays import Floats, Ints
from skyrecal.data.cells import Cells, make_cells, spectral_zone, valid_pixels
from skyrecal.data.detail import Detail, project_detail
from skyrecal.data.observations import Observations
from skyrecal.data.problem import Problem
from skyrecal.errors import InputError
from skyrecal.limits import MAX_MATRIX_ENTRIES
from skyrecal.model.expansions import Expansion, ScaleFreeZones, Term, pixel_moments, target_cmb_k, zone_gains
from skyrecal.model.latents import visible_modes
from skyrecal.model.parameters import Parameters
from skyrecal.model.sky_fields import (
    SPECTRAL_ORDERS,
    BrightCells,
    SkyField,
    cell_response,
    hole_field,
    spectral_cells,
    spectral_field,
)
from skyrecal.model.sources import Sources, project_terms
from skyrecal.model.widths import median_spectral_width
from skyrecal.parallel import parallel_map
from skyrecal.sky.pixels import fill_holes

# With more spectral zones than this, those of similar index share cells.
MAX_CELL_GROUPS = 6


@dataclass(frozen=True)
class CellLayout:
    cells: Cells
    response: Floats  # (row, cell)
    members: list[slice]  # the cells of each group
    seen: list[Floats]  # for each group, (cell, mode): the sums of its cells' noise that the data can see
    holes: dict[int, SkyField]  # by group


def group_zones(index: Floats) -> Ints:
    if len(index) <= MAX_CELL_GROUPS:
        return np.arange(len(index))
    return np.argsort(np.argsort(index, kind="stable")) * MAX_CELL_GROUPS // len(index)


def power_law(log_frequency: Floats, index: Floats | float, curvature: Floats | float) -> Floats:
    """The spectrum, along a new last axis."""
    return np.exp(np.multiply.outer(index, log_frequency) + np.multiply.outer(curvature, log_frequency**2))


def moment_spectrum(log_frequency: Floats, order: int) -> Floats:
    return log_frequency**order / factorial(order)


def _refuse_oversized(observations: Observations, parameters: Parameters) -> None:
    """Each input may be within its own limit, and the matrices that join them still too large."""
    sizes = {
        "beam pointings and cells": observations.rows[-1].stop * hp.nside2npix(observations.cell_nside),
        "reference data and parameters": len(observations.data_k) * parameters.size,
    }
    for name, size in sizes.items():
        if size > MAX_MATRIX_ENTRIES:
            raise InputError(
                f"references: the product of the numbers of {name} is {size:.2g}, above the limit of "
                f"{MAX_MATRIX_ENTRIES:.0g}. Bin the channels or samples, lower a reference's nside, or use fewer zones"
            )


class Layout:
    def __init__(self, problem: Problem, threads: int = 1) -> None:
        self.problem, self._threads, spectrum = problem, threads, problem.spectrum
        self.observations = Observations(problem, threads)
        self.parameters = Parameters(problem, self.observations)
        _refuse_oversized(self.observations, self.parameters)
        self.holes = np.flatnonzero(np.isnan(problem.target.temperature_k)).astype(np.int32)
        self.n_spectral_zones = len(spectrum.zones.labels) if spectrum.model == "zones" and spectrum.zones else 1
        self._first_spectrum = power_law(self.observations.log_frequency, spectrum.index, spectrum.curvature)
        self._cells: tuple[bytes, CellLayout] | None = None
        self._templates: tuple[Sources, Floats] | None = None

    @cached_property
    def rough_sky_k(self) -> Floats:
        """The uncalibrated sky, with its holes filled and no pixel below its noise: a scale for priors."""
        target = self.problem.target
        return fill_holes(np.maximum(target.temperature_k - target_cmb_k(self.problem), target.noise_k))

    def templates(self, expansion: Expansion) -> tuple[Sources, Floats]:
        if self._templates is None or not isinstance(expansion, ScaleFreeZones):
            pixels = valid_pixels(self.problem)
            terms = ((pixels, term) for term in expansion.mean_terms(pixels))
            fill = (
                [(self.holes, Term(np.zeros_like(self.holes), self.rough_sky_k[self.holes]))] if len(self.holes) else []
            )
            self._templates = project_terms(self.problem, self.observations, chain(terms, fill))
        return self._templates

    @cached_property
    def _detail(self) -> Detail:
        filled_k = self.problem.target.temperature_k.copy()
        filled_k[self.holes] = self.rough_sky_k[self.holes] + target_cmb_k(self.problem)
        return project_detail(self.problem, self.observations, filled_k, self._threads)

    def detail_k(self, gain: Floats) -> Floats:
        """What the beams see of the structure inside the target's pixels, with shape (row, spectral zone)."""
        if self.problem.target.detail_k is None:
            return np.zeros((self.observations.rows[-1].stop, self.n_spectral_zones))
        return self._detail.at(zone_gains(self.problem, gain), self.n_spectral_zones)

    def cells(self, group_of_zone: Ints) -> CellLayout:
        if self._cells is None or self._cells[0] != group_of_zone.tobytes():
            self._cells = group_of_zone.tobytes(), self._cell_layout(group_of_zone)
        return self._cells[1]

    def _cell_layout(self, group_of_zone: Ints) -> CellLayout:
        cells = make_cells(self.problem, self.observations.cell_nside, group_of_zone)
        variance = pixel_moments(self.problem, np.ones(1), 0.0, cells.pixels)[1]
        response = cell_response(self.observations, cells.pixels, cells.of_pixel, variance)
        sigma = np.sqrt(np.bincount(cells.of_pixel, variance))
        edges = np.searchsorted(cells.group, np.arange(group_of_zone.max() + 2))
        members = [slice(*ends) for ends in zip(edges[:-1], edges[1:], strict=True)]
        seen: list[Floats] = [
            visible_modes(self.observations, response[:, own] * sigma[own], self._first_spectrum) / sigma[own, None]
            for own in members
        ]
        return CellLayout(cells, response, members, seen, self._hole_fields(group_of_zone))

    def _hole_fields(self, group_of_zone: Ints) -> dict[int, SkyField]:
        group, fields = group_of_zone[spectral_zone(self.problem, self.holes)], {}
        for number in np.unique(group):
            pixels = self.holes[group == number]
            fields[int(number)] = hole_field(self.observations, pixels, self.rough_sky_k[pixels], self._first_spectrum)
        return {number: field for number, field in fields.items() if field.modes.size}

    @cached_property
    def spectral_cells(self) -> BrightCells:
        return spectral_cells(self.observations, self.rough_sky_k)

    @cached_property
    def spectral_fields(self) -> list[SkyField]:
        """For "smooth": the field of each order from 1."""
        cells, log_frequency = self.spectral_cells, self.observations.log_frequency

        def field(order: int) -> SkyField:
            shape = median_spectral_width(self.problem, order) * moment_spectrum(log_frequency, order)
            return spectral_field(self.observations, cells, order, shape * self._first_spectrum)

        return parallel_map(field, range(1, SPECTRAL_ORDERS + 1), self._threads)
