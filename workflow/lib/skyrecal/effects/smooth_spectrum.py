"""A spectrum that varies over the sky: ln T = ln s + ln f + the sum of u_k x^k / k!, for k from 1 to 5.

f is the mean power law, and each u_k is a constant plus some Gaussian fields.
"""

from dataclasses import replace
from functools import partial
from math import factorial

import numpy as np

from skyrecal.arrays import Arrays, Floats, Ints
from skyrecal.data.cells import centroids
from skyrecal.effects.grids import Grid
from skyrecal.effects.interface import Drawn, Trial
from skyrecal.effects.signal import Component, Signal
from skyrecal.effects.sky_fields import SkyEffect, SkyField
from skyrecal.gaussian.fields import FieldPrior, angles_deg, squared_exponential
from skyrecal.gaussian.scales import PriorScale, Variable, VarianceTerm
from skyrecal.sky.pixels import parent_pixels, pixel_vectors

ORDERS = range(1, 6)
_NODE_OVER_CELL = (32 / 19) ** 2  # the variance of independent nodes, over that of the cells' means between them
_LOCAL_ORDERS = 3  # a handful of surveys cannot tell more in one pixel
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
        spectrum = self.problem.spectrum
        separate = self.inputs.separate_variations
        stated = {1: spectrum.index_sigma, 2: 2 * spectrum.curvature_sigma}
        # Over two decades, the real sky's mix of components bends its mean spectrum more than within one band.
        fields, ratio = [], 0.7 if separate else 0.4
        for order in ORDERS:
            sigma = stated.get(order, 0.1 * spectrum.variation_scale * ratio ** (order - 1))
            component = Component(self.inputs.rough_sky_k, _MOMENTS[order])
            fields.append(SkyField(f"spectrum: mean {order}", (component,), sigma=sigma))
        return fields + (self._separate_fields() if separate else self._joint_fields())

    def _field(self, label: str, order: int, grid: Grid, prior: FieldPrior, factor: Floats | float = 1.0) -> SkyField:
        expected = float(np.prod([scale.median for scale in prior.correlated[-1].scales]))
        component = Component(self.inputs.rough_sky_k, _MOMENTS[order])
        field = SkyField(f"{label}: order {order}", (component,), grid, prior, factor, sigma=expected)
        return field if order <= _LOCAL_ORDERS else replace(field, survey_modes=0)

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
        grid, fields = Grid(len(contrast), inputs.observations.cell_nside), []
        for order in ORDERS:
            # On a real sky the orders share one pattern, so the errors that they leave in the gains add up. The prior
            # takes them as independent, and without this least width the gains' errors come out too small.
            least, scales = 0.07 * 0.25 ** (order - 1) * size, _scales("spectrum", 0.1 * size, order)
            correlated = VarianceTerm(least**2), VarianceTerm(1.0, scales)
            prior = FieldPrior(kernel, correlated, (VarianceTerm(_NODE_OVER_CELL, (*scales, _SMALL_SCALES)),))
            fields.append(self._field("spectrum", order, grid, prior, _bright_excess(contrast, order)))
        return fields

    def _separate_fields(self) -> list[SkyField]:
        """For each order, a function of ln(brightness) and fields at 45 and 15 degrees, each with its own widths."""
        inputs, size, step = self.inputs, self.problem.spectrum.variation_scale, 0.5
        levels = np.arange(-1, 4.1, step)
        by_brightness = Grid(len(levels), levels=levels)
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

    def _mean_spectrum(self, values: Arrays) -> tuple[Floats, Floats]:
        spectrum = self.problem.spectrum
        unchanged = np.zeros(1)
        index = spectrum.index + values.get(_INDEX, unchanged)
        return index, spectrum.curvature + values.get(_TWICE_CURVATURE, unchanged) / 2

    def apply(self, signal: Signal, values: Arrays) -> Signal:
        """The first two constants go into f, which every column then follows from channel to channel."""
        index, curvature = self._mean_spectrum(values)
        others = {name: own for name, own in values.items() if name not in (_INDEX, _TWICE_CURVATURE)}
        return replace(super().apply(signal, others), index=index, curvature=curvature)

    def report(self, amplitudes: Arrays) -> list[Drawn]:
        values = np.hstack(self._mean_spectrum(amplitudes))
        return [Drawn(Variable("mean_spectrum", "spectral_term", judged=False), ["index", "curvature"], values)]

    def trial(self) -> Trial | None:
        if self.is_on():
            return None
        return Trial(replace(self.problem, spectrum=replace(self.problem.spectrum, model="smooth")), "smooth")
