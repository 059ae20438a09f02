"""Widths that are inferred: noise scales, model-error floors and the priors of the latent fields.

Each has a log-normal prior. A variance is a sum of terms, each a known array times some squared widths.
"""

from dataclasses import dataclass

import numpy as np

from skyrecal.arrays import Floats, Ints
from skyrecal.data.observations import Observations
from skyrecal.data.problem import Problem


@dataclass(frozen=True)
class Width:
    variable: str  # its name among the draws
    label: str
    median: float
    log_sigma: float = 1.0


@dataclass(frozen=True)
class VarianceTerm:
    where: slice | Ints
    base: Floats | float
    widths: tuple[Width, ...] = ()


TARGET_NOISE = Width("noise_scale", "target", 1.0)
SMALL_SCALES = Width("prior_width", "spectrum: small over large scales", 0.5, 0.7)
ORDER_RATIO = Width("prior_width", "spectrum: each higher order over the last", 0.4, 0.7)
HOLES_LARGE = Width("prior_width", "holes: large scales", 0.5)
HOLES_SMALL = Width("prior_width", "holes: small scales", 0.5)


def spectral_widths(problem: Problem, order: int) -> tuple[Width, ...]:
    """The factors of the rms, above its floor, of the coefficient of x^order / order! in the spectrum.

    Orders above the second fall geometrically. With a free width for each, the fit lets its neighbours stand in
    for an order within the references' band, and then extrapolates with too little of it.
    """
    scale = problem.spectrum.variation_scale
    if order == 1:
        return (Width("prior_width", "spectrum: first order", 0.1 * scale),)
    return (Width("prior_width", "spectrum: second order", 0.04 * scale), *(ORDER_RATIO,) * (order - 2))


def least_spectral_width(problem: Problem, order: int) -> float:
    """A floor under that rms, added in quadrature.

    On a real sky the orders share one pattern, so the errors that they leave in the gains add up. The prior takes
    them as independent, and widths that are merely inferred then give gains whose errors are too small.
    """
    return 0.07 * 0.25 ** (order - 1) * problem.spectrum.variation_scale


def median_spectral_width(problem: Problem, order: int) -> float:
    return float(np.prod([width.median for width in spectral_widths(problem, order)]))


def data_variance_terms(problem: Problem, observations: Observations) -> list[VarianceTerm]:
    terms = []
    for number, reference in enumerate(problem.references):
        own = np.flatnonzero((observations.reference == number) & observations.valid)
        scale = (Width("noise_scale", reference.name, 1.0),) if problem.fit_noise else ()
        terms.append(VarianceTerm(own, observations.noise_k[own] ** 2, scale))
        if fraction := reference.model_error_fraction:
            squared = observations.data_k[own] ** 2
            floor = Width("model_error_fraction", reference.name, fraction, 1.5)
            fitted = VarianceTerm(own, squared, (floor,))
            terms.append(fitted if problem.fit_noise else VarianceTerm(own, fraction**2 * squared))
    return terms


class Variances:
    """A vector of variances as a function of the logarithms of `widths`."""

    def __init__(self, terms: list[VarianceTerm], size: int, widths: list[Width]) -> None:
        self.terms, self.size, self.n_widths = terms, size, len(widths)
        self._positions = [[widths.index(width) for width in term.widths] for term in terms]
        self.constant = not any(self._positions)

    def _values(self, log_widths: Floats) -> list[Floats]:
        pairs = zip(self.terms, self._positions, strict=True)
        return [term.base * np.exp(2 * log_widths[positions].sum()) for term, positions in pairs]

    def at(self, log_widths: Floats) -> Floats:
        total = np.zeros(self.size)
        for term, values in zip(self.terms, self._values(log_widths), strict=True):
            total[term.where] += values
        return total

    def log_slopes(self, log_widths: Floats) -> Floats:
        """d log variance / d log width, with shape (width, entry)."""
        slopes, total = np.zeros((self.n_widths, self.size)), self.at(log_widths)
        for term, positions, values in zip(self.terms, self._positions, self._values(log_widths), strict=True):
            for position in positions:
                slopes[position, term.where] += 2 * values / total[term.where]
        return slopes

    def bending(self, log_widths: Floats, cotangent: Floats) -> Floats:
        """The sum over entries of cotangent times d2 variance / d log width2, over the variance."""
        bending, total = np.zeros((self.n_widths, self.n_widths)), self.at(log_widths)
        for term, positions, values in zip(self.terms, self._positions, self._values(log_widths), strict=True):
            powers = 2 * np.bincount(np.array(positions, dtype=int), minlength=self.n_widths)
            bending += np.outer(powers, powers) * np.sum(cotangent[term.where] * values / total[term.where])
        return bending
