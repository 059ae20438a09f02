"""A spectrum that varies over the sky: f (s + sum of u_k x^k / k!), with f the mean spectrum and k from 1 to 5.

Each u_k is the sky's brightness times a mean and some Gaussian fields.
"""

from dataclasses import replace
from functools import partial
from math import factorial

import numpy as np

from skyrecal.arrays import Arrays, Floats, Ints
from skyrecal.data.cells import centroids
from skyrecal.effects.interface import About, Drawn, Expansion, Trial
from skyrecal.effects.signal import Component, Signal
from skyrecal.effects.sky_fields import Grid, SkyEffect, SkyField
from skyrecal.gaussian.fields import FieldPrior, angles_deg, squared_exponential
from skyrecal.gaussian.scales import PriorScale, Variable, VarianceTerm
from skyrecal.gaussian.terms import Term
from skyrecal.sky.pixels import parent_pixels, pixel_vectors

ORDERS = range(1, 6)
_INDEX, _TWICE_CURVATURE = "spectrum: mean 1", "spectrum: mean 2"
_SMALL_SCALES = PriorScale("spectrum: small over large scales", 0.5, 0.7)
_ORDER_RATIO = PriorScale(
    "spectrum: each higher order over the last",
    0.4,
    0.7,
    ceiling=0.8,
    if_too_large="The spectra bend too sharply for the model to carry them to the target's frequency, so the error "
    "bars may be too small. Absorption does this: leave out the lowest frequencies, or add `spectrum.free_free` if it "
    "is off.",
)


def _moment(order: int, x: Floats, f: Floats) -> Floats:
    return f * x**order / factorial(order)


_MOMENTS = {order: partial(_moment, order) for order in ORDERS}


def _scales(label: str, median: float, order: int, ratio: PriorScale = _ORDER_RATIO) -> tuple[PriorScale, ...]:
    """The factors of a field's rms.

    Orders above the second fall geometrically. With a free width for each, the fit lets its neighbours stand in
    for an order within the references' band, and then extrapolates with too little of it.
    """
    if order == 1:
        return (PriorScale(f"{label}: first order", median),)
    return (PriorScale(f"{label}: second order", 0.4 * median), *(ratio,) * (order - 2))


def _bright_excess(contrast: Floats, order: int) -> Floats:
    """How much wider an order is in bright cells, where thermal emission and absorption bend the spectrum."""
    return (1 + (contrast / 2) ** 2) ** (order / 4)


class SmoothSpectrum(SkyEffect):
    key = "spectrum.model"

    def is_on(self) -> bool:
        return self.problem.spectrum.model == "smooth"

    def make_fields(self, group_of_zone: Ints) -> list[SkyField]:
        spectrum, separate = self.problem.spectrum, self.problem.separate_variations
        stated = {1: (spectrum.index, spectrum.index_sigma), 2: (2 * spectrum.curvature, 2 * spectrum.curvature_sigma)}
        # Over two decades, the real sky's mix of components bends its mean spectrum more than within one band.
        fields, ratio = [], 0.7 if separate else 0.4
        for order in ORDERS:
            mean, sigma = stated.get(order, (0.0, 0.1 * spectrum.variation_scale * ratio ** (order - 1)))
            of_fitted_sky = Component(np.zeros(0), _MOMENTS[order])
            fields.append(SkyField(f"spectrum: mean {order}", (of_fitted_sky,), mean=mean, sigma=sigma))
        return fields + (self._separate_fields() if separate else self._joint_fields())

    def _field(self, label: str, order: int, grid: Grid, prior: FieldPrior, factor: Floats | float = 1.0) -> SkyField:
        expected = float(np.prod([scale.median for scale in prior.correlated[-1].scales]))
        component = Component(self.inputs.rough_sky_k, _MOMENTS[order])
        return SkyField(f"{label}: order {order}", (component,), grid, prior, factor, sigma=expected)

    def _contrast(self, cell: Ints) -> Floats:
        total_k = np.bincount(cell, self.inputs.rough_sky_k)
        return total_k / np.median(total_k)

    def _joint_fields(self) -> list[SkyField]:
        """One field for each order, in which cells are alike if they are near each other and alike in brightness.

        The second condition lets the index follow the Galactic plane: long, thin, and so like a run of gain zones.
        """
        inputs, size = self.inputs, self.problem.spectrum.variation_scale
        cell = parent_pixels(inputs.nside, inputs.observations.cell_nside)
        contrast = self._contrast(cell)
        kernel = np.exp(-angles_deg(centroids(inputs.nside, np.arange(len(cell)), cell, inputs.rough_sky_k)) / 120)
        kernel *= np.minimum.outer(contrast, contrast) / np.maximum.outer(contrast, contrast)
        grid, fields = Grid(len(contrast), inputs.observations.cell_nside, cell, compact=True), []
        for order in ORDERS:
            # On a real sky the orders share one pattern, so the errors that they leave in the gains add up. The prior
            # takes them as independent, and without this least width the gains' errors come out too small.
            least, scales = 0.07 * 0.25 ** (order - 1) * size, _scales("spectrum", 0.1 * size, order)
            correlated = VarianceTerm(least**2), VarianceTerm(1.0, scales)
            prior = FieldPrior(kernel, correlated, (VarianceTerm(1.0, (*scales, _SMALL_SCALES)),))
            fields.append(self._field("spectrum", order, grid, prior, _bright_excess(contrast, order)))
        return fields

    def _separate_fields(self) -> list[SkyField]:
        """For each order, a function of ln(brightness) and fields at 45 and 15 degrees, each with its own widths."""
        inputs, size, step = self.inputs, self.problem.spectrum.variation_scale, 0.5
        levels = np.arange(-1, 4.1, step)
        log_brightness = np.log(inputs.rough_sky_k / np.median(inputs.rough_sky_k)).clip(levels[0], levels[-1])
        by_brightness = Grid(len(levels), position=(log_brightness - levels[0]) / step)
        at_median = squared_exponential(levels, 1.0)  # where the function is zero, as the mean is fitted apart
        of_brightness = squared_exponential(levels - levels[:, None], 1.0) - np.outer(at_median, at_median)
        nside = min(8, inputs.nside)
        on_sky, angles = Grid(12 * nside**2, nside), angles_deg(pixel_vectors(nside))
        chords, contrast = (
            np.degrees(2 * np.sin(np.radians(angles) / 2)),
            self._contrast(parent_pixels(inputs.nside, nside)),
        )
        large, small, fields = squared_exponential(chords, 45), squared_exponential(chords, 15), []
        x = inputs.observations.log_frequency
        # With references on both sides of the target, nothing is extrapolated.
        ratio = replace(_ORDER_RATIO, ceiling=np.inf) if x.min() < 0 < x.max() else _ORDER_RATIO
        own_ratio = replace(ratio, label="spectrum by brightness: each higher order over the last")
        for order in ORDERS:
            for label, grid, kernel, median, falling in (
                ("spectrum by brightness", by_brightness, of_brightness, 0.1, own_ratio),
                ("spectrum at 45 deg", on_sky, large, 0.05, ratio),
            ):
                prior = FieldPrior(kernel, (VarianceTerm(1.0, _scales(label, median * size, order, falling)),))
                fields.append(self._field(label, order, grid, prior))
            scales = _scales("spectrum at 15 deg", 0.04 * size, order, ratio)
            prior = FieldPrior(small, (VarianceTerm(1.0, scales),), (VarianceTerm(1.0, (*scales, _SMALL_SCALES)),))
            fields.append(self._field("spectrum at 15 deg", order, on_sky, prior, _bright_excess(contrast, order)))
        return fields

    def terms(self, about: About) -> list[Term]:
        return [replace(term, scales_signal=True) for term in super().terms(about)]

    def expansions(self) -> dict[str, Expansion]:
        """The series about the best fit is itself the model: its higher orders hold what a new f would add."""
        spectrum = self.problem.spectrum
        return {
            _INDEX: Expansion(np.array([spectrum.index], dtype=float), 0.01, 0.3, approximate=False),
            _TWICE_CURVATURE: Expansion(np.array([2.0 * spectrum.curvature]), 0.02, 0.6, approximate=False),
        }

    def apply(self, signal: Signal, values: Arrays) -> Signal:
        return replace(super().apply(signal, values), index=values[_INDEX], curvature=values[_TWICE_CURVATURE] / 2)

    def report(self, amplitudes: Arrays) -> list[Drawn]:
        values = np.hstack([amplitudes[_INDEX], amplitudes[_TWICE_CURVATURE] / 2])
        return [Drawn(Variable("mean_spectrum", "spectral_term", judged=False), ["index", "curvature"], values)]

    def trial(self) -> Trial | None:
        if self.is_on():
            return None
        return Trial(replace(self.problem, spectrum=replace(self.problem.spectrum, model="smooth")), "smooth")
