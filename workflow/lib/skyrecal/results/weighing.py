"""What a candidate would do to a fit, with no new fit.

Switching on whitened columns F, with b = F.T C^-1 r and M = F.T C^-1 F, changes the log evidence by

    b.T (1 + M)^-1 b / 2 - ln det(1 + M) / 2

Here r is the fit's residual, and C holds all that the fit has, the gains too.
If the columns move a result by s, its variance grows by s.T (1 + M)^-1 s.
"""

from dataclasses import dataclass

import numpy as np
from scipy import linalg, optimize, special

from skyrecal.arrays import Floats, Ints
from skyrecal.model.linear import LinearPosterior
from skyrecal.results.candidates import Candidate

_SIZE_STEPS = 6  # of the search for an effect's inferred sizes


def _lower_factor(information: Floats) -> Floats:
    ridge = 1 + 1e-13 * information.trace()  # against rounding, with very precise data
    return linalg.cholesky(information + ridge * np.eye(len(information)), lower=True, check_finite=False)


def evidence_gain(information: Floats, overlap: Floats, mean: Floats, used: Ints) -> float:
    information = information[np.ix_(used, used)]
    overlap = overlap[used]
    mean = mean[used]
    lower = _lower_factor(information)
    left = linalg.solve_triangular(lower, overlap - information @ mean, lower=True, check_finite=False)
    return float(mean @ overlap - 0.5 * mean @ information @ mean + 0.5 * left @ left - np.log(lower.diagonal()).sum())


@dataclass(frozen=True)
class Weighed:
    candidate: Candidate
    information: Floats  # M
    overlap: Floats  # b
    absorbed: Floats  # (amplitude, parameter): how far each column moves theta, in units of the fit's `root`

    @classmethod
    def of(cls, fit: LinearPosterior, candidate: Candidate) -> "Weighed":
        information, overlap, absorbed = fit.weigh(candidate.columns_k)
        if candidate.stretch is not None:  # it also widens all that the data determine
            overlap -= candidate.stretch @ fit.leverage
        return cls(candidate, information, overlap, absorbed)

    @property
    def _gains_one_by_one(self) -> Floats:
        """Each with its share of the prior, for a candidate of which only one amplitude can be there."""
        each = np.arange(len(self.overlap))[:, None]
        gains = [evidence_gain(self.information, self.overlap, self.candidate.mean, one) for one in each]
        return np.array(gains) - np.log(len(gains))

    def gain(self, *, fit_sizes: bool) -> tuple[float, Ints]:
        """In log evidence, and the references that earn it: those that would be missed."""
        candidate = self.candidate
        if candidate.trial.is_one_of:
            gains = self._gains_one_by_one
            return float(special.logsumexp(gains)), candidate.reference[[np.argmax(gains)]]
        width, cost = self._best_widths() if fit_sizes and candidate.terms else np.outer([1, 0], 1 + 0 * self.overlap)
        information = self.information * np.outer(width, width)

        def gain(references: Ints) -> float:
            used = np.flatnonzero(np.isin(candidate.reference, references))
            if not len(used):
                return 0.0
            return evidence_gain(information, self.overlap * width, candidate.mean, used) - cost[used].sum()

        every = np.unique(candidate.reference)
        whole = gain(every)
        needed = every[[gain(np.delete(every, position)) < whole for position in range(len(every))]]
        return max((whole, every), (gain(needed), needed), key=lambda pair: pair[0])

    def added_variance(self, directions: Floats) -> Floats:
        """Of results that are these sums (result, parameter) of theta, in units of the fit's `root`."""
        shifts = self.absorbed @ directions.T
        if self.candidate.trial.is_one_of:  # it is as likely to be there as not, until the data speak
            chances = special.softmax(np.append(self._gains_one_by_one, 0.0))[:-1]
            return chances @ (shifts * self.candidate.mean[:, None]) ** 2
        whitened = linalg.solve_triangular(_lower_factor(self.information), shifts, lower=True, check_finite=False)
        return (whitened**2).sum(axis=0)

    def _best_widths(self) -> tuple[Floats, Floats]:
        """For each amplitude, its best width over the usual one, and its share of what that costs in log prior.

        A fit with the effect would infer its sizes. At the usual ones, a part that the data lack can cancel the gain.
        They may only shrink, as a flexible effect that is large enough explains any misfit.
        """
        terms = self.candidate.terms
        kept = self.candidate.kept
        assert terms and kept is not None
        medians = np.log([own.median for own in terms.scales])
        log_sigma = np.array([own.log_sigma for own in terms.scales])
        usual = terms.variance.at(medians)[kept]
        overlap = self.overlap - self.information @ self.candidate.mean

        def widths(departure: Floats) -> Floats:
            return np.sqrt(terms.variance.at(medians + log_sigma * departure)[kept] / usual)

        def loss(departure: Floats) -> tuple[float, Floats]:
            width = widths(departure)
            inverse = linalg.lapack.dtrtri(_lower_factor(self.information * np.outer(width, width)), lower=True)[0]
            left = inverse @ (width * overlap)
            excess = 0.5 * ((left @ inverse) ** 2 + (inverse**2).sum(axis=0) - 1)
            slope = log_sigma * (terms.variance.log_slopes(medians + log_sigma * departure)[:, kept] @ excess)
            return 0.5 * (departure @ departure - left @ left) - np.log(inverse.diagonal()).sum(), departure - slope

        bounds = [(-3, 0)] * len(medians)
        options = {"maxiter": _SIZE_STEPS}
        best = optimize.minimize(loss, 0 * medians, jac=True, method="L-BFGS-B", bounds=bounds, options=options).x
        bears = terms.variance.log_slopes(medians)[:, kept] > 0
        return widths(best), 0.5 * best**2 / bears.sum(axis=1).clip(1) @ bears
