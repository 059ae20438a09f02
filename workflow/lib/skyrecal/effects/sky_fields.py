"""What the effects of the sky stage share: each adds templates, times a Gaussian field, times spectra."""

from dataclasses import dataclass, replace
from functools import cached_property

import healpy as hp
import numpy as np
from scipy import sparse

from skyrecal.arrays import Arrays, Floats, Ints
from skyrecal.data.cells import cell_response
from skyrecal.data.inputs import View
from skyrecal.effects.interface import About, Effect
from skyrecal.effects.signal import Component, Signal
from skyrecal.gaussian.fields import FieldPrior, VisibleField
from skyrecal.gaussian.scales import PriorScale, VarianceTerm
from skyrecal.gaussian.terms import Columns, Term
from skyrecal.parallel import parallel_map
from skyrecal.sky.pixels import spreading_matrix

# The squared signal-to-noise of the last mode that is kept, for a field of its expected size.
_FAINTEST = 0.02


@dataclass(frozen=True, eq=False)
class Grid:
    """Where a field's nodes lie: at the HEALPix pixels of `nside`, or along `position`, or both.

    `position` gives each pixel's node, or -1. A fraction interpolates between two nodes. Without it, the field is
    interpolated on the sphere, or is the same everywhere if there is no `nside` either.
    """

    size: int = 1
    nside: int = 0
    position: Floats | Ints | None = None
    compact: bool = False  # whether the beams may take each node's pixels as one point

    def matrix(self, nside: int) -> sparse.csr_array:
        """Takes the nodes' values to the pixels."""
        if self.position is None:
            return (
                spreading_matrix(nside, self.nside).T if self.nside else sparse.csr_array(np.ones((12 * nside**2, 1)))
            )
        pixels = np.flatnonzero(self.position >= 0)
        share, node = np.modf(self.position[pixels])
        nodes = np.minimum(np.concatenate([node, node + 1]).astype(int), self.size - 1)
        entries = np.concatenate([1 - share, share]), (np.tile(pixels, 2), nodes)
        return sparse.csr_array(entries, shape=(len(self.position), self.size))


@dataclass(frozen=True, eq=False)
class SkyField:
    """It adds each of its components to the sky, times the field. An empty template stands for the fitted sky.

    With a `prior` the field has zero mean, and is `factor` times a field of that prior. Without one, each node is
    independent, with `mean` and `sigma`.
    """

    name: str
    components: tuple[Component, ...]
    grid: Grid = Grid()
    prior: FieldPrior | None = None
    factor: Floats | float = 1.0
    mean: Floats | float = 0.0
    sigma: Floats | float = 1.0  # with a prior: about how large it is, for choosing the modes to keep


class SkyEffect(Effect):
    """An effect that need only list its fields."""

    stage = "sky"

    def make_fields(self, group_of_zone: Ints) -> list[SkyField]:
        raise NotImplementedError

    @cached_property
    def _fields(self) -> dict[bytes, list[SkyField]]:
        return {}

    def fields(self, group_of_zone: Ints) -> list[SkyField]:
        if (key := group_of_zone.tobytes()) not in self._fields:
            self._fields[key] = self.make_fields(group_of_zone)
        return self._fields[key]

    def apply(self, signal: Signal, values: Arrays) -> Signal:
        added: dict[tuple[object, int], Component] = {}  # one map for each spectrum, as fine maps are large
        for field in self.fields(signal.group_of_zone):
            if field.name in values and field.name not in self.expansions():
                at_pixels = self.matrix(field.grid) @ values[field.name]
                for own in field.components:
                    map_k, key = at_pixels * (own.map_k if len(own.map_k) else signal.sky_k), (own.shape, id(own.zones))
                    added[key] = replace(own, map_k=map_k + added[key].map_k if key in added else map_k)
        return replace(signal, components=(*signal.components, *added.values()))

    @cached_property
    def _matrices(self) -> dict[Grid, sparse.csr_array]:
        return {}

    def matrix(self, grid: Grid) -> sparse.csr_array:
        if grid not in self._matrices:
            self._matrices[grid] = grid.matrix(self.inputs.nside)
        return self._matrices[grid]

    def _node_patterns(self, view: View, template_k: Floats, grid: Grid) -> Floats:
        """What the beams see of the template at each node, with shape (row, node)."""

        def project() -> Floats:
            if grid.compact and grid.position is not None:
                pixels = np.flatnonzero(grid.position >= 0)
                node, weights = grid.position[pixels].astype(np.intp), template_k[pixels]
                return cell_response(view.fine, pixels, node, weights) * np.bincount(node, weights)
            coarsening = self.inputs.coarsening
            if grid.position is None:
                maps = sparse.diags_array(coarsening @ template_k) @ grid.matrix(hp.npix2nside(coarsening.shape[0]))
            else:
                maps = coarsening @ (sparse.diags_array(template_k) @ self.matrix(grid))
            return view.coarse.project(sparse.csc_array(maps))

        # The template is kept too, so that no other array can take its id.
        return view.kept((id(template_k), grid), lambda: (template_k, project()))[1]

    def _visible(self, view: View, field: SkyField) -> tuple[VisibleField, list[Floats]]:
        """The field's modes, and their patterns under each component."""

        def build() -> tuple[VisibleField, list[Floats]]:
            assert field.prior is not None
            x, first = view.fine.log_frequency, self.inputs.first_spectrum
            patterns = [self._node_patterns(view, own.map_k, field.grid) * field.factor for own in field.components]
            expected = [
                Columns(p, field.sigma * c.shape(x, first)) for p, c in zip(patterns, field.components, strict=True)
            ]
            visible = VisibleField.seen_through(field.prior, view.fine, expected, _FAINTEST)
            return visible, [own @ visible.modes for own in patterns]

        return view.kept(field, build)

    def terms(self, about: About) -> list[Term]:
        fields, view = self.fields(about.group_of_zone), about.view
        for field in fields:
            for own in field.components:
                if len(own.map_k):
                    self._node_patterns(view, own.map_k, field.grid)
        return parallel_map(lambda field: self._term(about, field), fields, self.inputs.threads)

    def _term(self, about: About, field: SkyField) -> Term:
        if field.prior is None:
            fitted_k = about.seen_sky_k.sum(axis=1, keepdims=True)
            patterns = [
                self._node_patterns(about.view, c.map_k, field.grid) if len(c.map_k) else fitted_k
                for c in field.components
            ]
            variance: tuple[VarianceTerm, ...] = (VarianceTerm(field.sigma**2),)
        else:
            visible, patterns = self._visible(about.view, field)
            variance = visible.variance
        spectra = [
            own.spectrum(about.view.fine.log_frequency, about.spectra) * about.channel_scale for own in field.components
        ]
        return Term(field.name, tuple(map(Columns, patterns, spectra)), variance, field.mean)

    def values(
        self, about: About, amplitudes: Arrays, scales: dict[PriorScale, Floats], rng: np.random.Generator | None
    ) -> Arrays:
        return {
            field.name: field.factor * self._visible(about.view, field)[0].values(amplitudes[field.name], scales, rng)
            for field in self.fields(about.group_of_zone)
            if field.prior is not None
        }
