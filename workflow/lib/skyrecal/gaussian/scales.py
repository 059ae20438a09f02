"""Variances whose size is inferred. A variance is a sum of terms, each a known array times some squared scales."""

from dataclasses import dataclass

import numpy as np

from skyrecal.arrays import Floats, Ints


@dataclass(frozen=True)
class Variable:
    """A quantity among a fit's draws."""

    name: str
    dimension: str  # its last one, after chain and draw
    judged: bool = True  # whether its chains decide if the fit has converged
    tabulated: bool = True  # whether it has rows in the tables


PRIOR_WIDTH = Variable("prior_width", "width", judged=False)


@dataclass(frozen=True)
class PriorScale:
    """A factor on the rms of some noise or some Gaussian prior. Its own prior is log-normal."""

    label: str
    median: float
    log_sigma: float = 1.0
    variable: Variable = PRIOR_WIDTH
    ceiling: float = np.inf  # above this, the fit warns with `if_too_large`, in which {value} is filled in
    if_too_large: str = ""
    if_unmeasured: str = ""  # the warning, if any, for when the data do not halve the width of its prior


@dataclass(frozen=True)
class VarianceTerm:
    """`base` times the square of each of its scales."""

    base: Floats | float
    scales: tuple[PriorScale, ...] = ()
    where: Ints | None = None  # None is every entry


def log_scale_prior(scales: list[PriorScale], log_scales: Floats) -> float:
    sigma = np.array([scale.log_sigma for scale in scales])
    departure = (log_scales - np.log([scale.median for scale in scales])) / sigma
    return float(-0.5 * departure @ departure - np.log(np.sqrt(2 * np.pi) * sigma).sum())


class Variances:
    """A vector of variances as a function of the logarithms of `scales`."""

    def __init__(self, terms: list[VarianceTerm], size: int, scales: list[PriorScale]) -> None:
        self.size, self._bases = size, [term.base for term in terms]
        self._where = [slice(None) if term.where is None else term.where for term in terms]
        counts = [[term.scales.count(scale) for scale in scales] for term in terms]
        self._powers = 2.0 * np.reshape(counts, (len(terms), len(scales)))
        self.constant = not self._powers.any()

    def _parts(self, log_scales: Floats) -> list[tuple[slice | Ints, Floats, Floats]]:
        terms = zip(self._where, self._bases, self._powers, strict=True)
        return [(where, base * np.exp(powers @ log_scales), powers) for where, base, powers in terms]

    def at(self, log_scales: Floats) -> Floats:
        total = np.zeros(self.size)
        for where, values, _ in self._parts(log_scales):
            total[where] += values
        return total

    def log_slopes(self, log_scales: Floats) -> Floats:
        """d log variance / d log scale, with shape (scale, entry)."""
        slopes, total = np.zeros((len(log_scales), self.size)), self.at(log_scales)
        for where, values, powers in self._parts(log_scales):
            for position in np.flatnonzero(powers):
                slopes[position, where] += powers[position] * values / total[where]
        return slopes

    def bending(self, log_scales: Floats, cotangent: Floats) -> Floats:
        """The sum over entries of cotangent times d2 variance / d log scale2, over the variance."""
        bending, total = np.zeros((len(log_scales),) * 2), self.at(log_scales)
        for where, values, powers in self._parts(log_scales):
            bending += np.outer(powers, powers) * np.sum(cotangent[where] * values / total[where])
        return bending
