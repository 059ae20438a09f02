"""What the effects of the sky stage share: each has templates, times a Gaussian field, times spectra.

Under a fixed spectrum or zones, that is added to the sky. Under a smooth one it is taken as a fraction of the rough
sky and goes in the exponent, so that the sky stays positive and no column depends on the gain.
"""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy import sparse

from skyrecal.arrays import Arrays, Floats, Ints
from skyrecal.data.inputs import Inputs, View
from skyrecal.data.observations import SURVEY_NSIDE
from skyrecal.effects.grids import SURVEY_GRID, Grid
from skyrecal.effects.interface import About, Effect
from skyrecal.effects.seen_fields import Projector, SeenField
from skyrecal.effects.signal import Component, Fraction, Signal
from skyrecal.gaussian.fields import FieldPrior, VisibleField
from skyrecal.gaussian.scales import PriorScale, VarianceTerm
from skyrecal.gaussian.terms import Columns, Term

# The squared signal-to-noise of the last mode that is kept, for a field of its expected size.
_FAINTEST = 0.02


@dataclass(frozen=True, eq=False)
class SkyField:
    """Each of its components, times the field.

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
    is_added: bool = False  # even under a smooth spectrum: for flux that is no fraction of the target's
    survey_modes: int = 121  # up to about multipole 10: finer structure is local. With none, surveys do not fit it

    @property
    def is_local(self) -> bool:
        return self.grid is SURVEY_GRID


class SkyEffect(Effect):
    """An effect that need only list its fields."""

    stage = "sky"

    def __init__(self, inputs: Inputs) -> None:
        super().__init__(inputs)
        self._fields: dict[bytes, list[SkyField]] = {}
        self._matrices: dict[Grid, tuple[Floats, sparse.csr_array]] = {}

    def make_fields(self, group_of_zone: Ints) -> list[SkyField]:
        raise NotImplementedError

    def fields(self, group_of_zone: Ints) -> list[SkyField]:
        if (key := group_of_zone.tobytes()) not in self._fields:
            fields = self.make_fields(group_of_zone)
            cut = [own for own in fields if self._is_cut(own) and own.survey_modes]
            # A few modes times a factor that jumps from cell to cell could not make a smooth field.
            shared = [replace(own, factor=1.0) if self._is_cut(own) else own for own in fields]
            self._fields[key] = shared + [self._local_part(own) for own in cut]
        return self._fields[key]

    def multiplies(self, field: SkyField) -> bool:
        return self.problem.spectrum.model == "smooth" and not field.is_added

    def _is_cut(self, field: SkyField) -> bool:
        """Whether surveys would see too many of its modes. It then keeps the largest, and those of wide beams."""
        is_rough = bool(field.prior and field.prior.independent and field.grid.nside)
        return is_rough and self.problem.spectrum.model == "smooth" and self.inputs.observations.has_surveys

    def _local_part(self, field: SkyField) -> SkyField:
        """It stands for all that the field's shared modes leave out."""
        assert field.prior
        name = f"{field.name}, in pixels"
        median = np.prod([scale.median for own in field.prior.independent for scale in own.scales])
        factor = field.grid.matrix(SURVEY_NSIDE) @ np.broadcast_to(field.factor, field.grid.size)
        prior = FieldPrior(np.zeros((0, 0)), (), (VarianceTerm(1.0, (PriorScale(name, float(median)),)),))
        return SkyField(name, field.components, SURVEY_GRID, prior, factor, is_added=field.is_added)

    def matrix(self, grid: Grid, sky_k: Floats) -> sparse.csr_array:
        """From the nodes to the pixels. Levels of brightness are those of the calibrated sky.

        On the raw map they would follow its errors, and the fit would trade those against the offsets.
        """
        if grid not in self._matrices or (grid.levels is not None and self._matrices[grid][0] is not sky_k):
            self._matrices[grid] = sky_k, grid.on(sky_k).matrix(self.inputs.nside)
        return self._matrices[grid][1]

    def apply(self, signal: Signal, values: Arrays) -> Signal:
        added: list[Component] = []
        shares: list[Fraction] = []
        exponents: list[Fraction] = []
        for field in self.fields(signal.group_of_zone):
            mean = np.broadcast_to(field.mean, field.grid.size)
            value = values.get(field.name, mean)
            if self.multiplies(field):
                # The prior mean keeps its additive form, which is the physical one.
                shares += self._fractions(field, mean, signal.sky_k)
                exponents += self._fractions(field, value - mean, signal.sky_k)
            elif value.any():
                at_pixels = self._at_pixels(field, value, signal.sky_k)
                added += [
                    replace(own, map_k=at_pixels * own.map_k, is_local=field.is_local) for own in field.components
                ]
        return replace(
            signal,
            components=(*signal.components, *_summed(added)),
            shares=(*signal.shares, *shares),
            exponents=(*signal.exponents, *exponents),
        )

    def _at_pixels(self, field: SkyField, value: Floats, sky_k: Floats) -> Floats:
        nodes = field.grid.with_means(self.inputs.nside, value) if field.is_local else value
        return self.matrix(field.grid, sky_k) @ nodes

    def _fractions(self, field: SkyField, value: Floats, sky_k: Floats) -> list[Fraction]:
        if not value.any():
            return []
        at_pixels = self._at_pixels(field, value, sky_k)
        return [
            Fraction(self.inputs.share(at_pixels * own.map_k), own.shape, field.is_local) for own in field.components
        ]

    def _projector(self, view: View, sky_k: Floats) -> Projector:
        return Projector(self.inputs, view, partial(self.matrix, sky_k=sky_k))

    def _expected(self, field: SkyField, at_nodes: list[Floats]) -> list[Columns]:
        x = self.inputs.observations.log_frequency
        spectra = (field.sigma * own.shape(x, self.inputs.first_spectrum) for own in field.components)
        return [Columns(own * field.factor, spectrum) for own, spectrum in zip(at_nodes, spectra, strict=False)]

    def _visible(self, field: SkyField, stated: Projector | None = None) -> VisibleField:
        """Through the stated beams, so that an amplitude keeps its meaning while the best fit moves."""
        view = self.inputs.stated_view

        def build() -> VisibleField:
            assert field.prior is not None
            projector = stated or self._projector(view, self.inputs.rough_sky_k)
            observations = view.fine.without_surveys if self._is_cut(field) else view.fine
            seen = field.components if np.isfinite(observations.noise_k).any() else ()
            expected = self._expected(field, [projector.at_nodes(own.map_k, field.grid) for own in seen])
            leading = field.survey_modes * self._is_cut(field)
            return VisibleField.seen_through(field.prior, observations, expected, _FAINTEST, leading)

        return view.kept(("modes", field), build)

    def _seen_fields(self, about: About) -> dict[str, SeenField]:
        def build() -> dict[str, SeenField]:
            fields = self.fields(about.group_of_zone)
            sky = about.signal("sky") if any(map(self.multiplies, fields)) else Signal(sky_k=self.inputs.rough_sky_k)
            calibration = sky.calibration(self.inputs)
            stated = self._projector(self.inputs.stated_view, self.inputs.rough_sky_k)
            fitted = self._projector(about.weighted, sky.sky_k)
            return {own.name: self._seen(own, stated, fitted, calibration) for own in fields}

        return about.weighted.kept((self, about.group_of_zone.tobytes()), build)

    def _seen(self, field: SkyField, stated: Projector, fitted: Projector, calibration: Floats) -> SeenField:
        factor = calibration if self.multiplies(field) else 1.0
        at_nodes = (fitted.at_nodes(own.map_k, field.grid, factor) for own in field.components)
        if field.prior is None:
            return SeenField(list(at_nodes))
        if field.is_local:
            return SeenField([own @ sparse.diags_array(field.factor) for own in at_nodes])
        visible = self._visible(field, stated)
        modes = (visible.modes.T * field.factor).T
        if self._is_cut(field) or fitted.view is stated.view:
            return SeenField([own @ modes for own in at_nodes])
        kept = list(at_nodes)
        readout = visible.readout_through(fitted.view.fine, self._expected(field, kept), _FAINTEST)
        return SeenField([own @ modes for own in kept], readout)

    def _variance(self, field: SkyField) -> tuple[VarianceTerm, ...]:
        if field.prior is None:
            return (VarianceTerm(field.sigma**2),)
        return field.prior.independent if field.is_local else self._visible(field).variance

    def terms(self, about: About) -> list[Term]:
        x = self.inputs.observations.log_frequency
        terms = []
        for field in self.fields(about.group_of_zone):
            patterns = self._seen_fields(about)[field.name].patterns
            if self.inputs.observations.has_surveys and not self.multiplies(field):
                patterns = [own * (1 / about.with_added) for own in patterns]
            spectra = [own.spectrum(x, about.spectra) * about.channel_scale for own in field.components]
            terms.append(Term(field.name, tuple(map(Columns, patterns, spectra)), self._variance(field), field.mean))
        return terms

    def values(
        self, about: About, amplitudes: Arrays, scales: dict[PriorScale, Floats], rng: np.random.Generator | None
    ) -> Arrays:
        def whole(field: SkyField) -> Floats:
            if field.is_local:
                return amplitudes[field.name]
            visible = self._visible(field)
            values = visible.values(amplitudes[field.name], scales, None if self._is_cut(field) else rng)
            readout = self._seen_fields(about)[field.name].readout
            # The modes that the stated beams do not see must not leak into the fitted ones.
            return values if readout is None else values + (amplitudes[field.name] - values @ readout) @ visible.modes.T

        return {field.name: field.factor * whole(field) for field in self.fields(about.group_of_zone) if field.prior}


def _summed(components: list[Component]) -> list[Component]:
    """One map for each spectrum, as each goes through the beams."""
    summed: dict[tuple[object, int, bool], Component] = {}
    for own in components:
        key = own.shape, id(own.zones), own.is_local
        summed[key] = replace(own, map_k=own.map_k + summed[key].map_k) if key in summed else own
    return list(summed.values())
