"""The factorisation for surveys, whose pixels each have amplitudes of their own: A = [L, B], with L local.

The local amplitudes only correlate the maps of one pixel, so D = 1 + L L.T has a small block for each pixel. They are
integrated out through D, and the shared amplitudes are left with the dense precision 1 + B.T D^-1 B. Both
determinants are exact.
"""

import numpy as np
from scipy import linalg, sparse

from skyrecal.arrays import Floats, Ints
from skyrecal.gaussian.factors import Design, cholesky_with_identity, log_determinant, solve
from skyrecal.parallel import parallel_stream


class BlockFactor:
    """upper.T upper = 1 + B.T D^-1 B. Its methods do what those of AmplitudeFactor do."""

    def __init__(self, design: Design) -> None:
        self.design = design
        terms = design.terms
        self._n_local = terms.n_local
        self._local = sparse.csr_array(terms.local * design.weight[:, None] * design.sigma[: terms.n_local])

        # Where each pixel of each map lies among the entries. A pixel that a map lacks is given a spare entry.
        entries = np.full((1 + max(own.pixels.max() for own in terms.surveys), len(terms.surveys)), terms.n_entries)
        for number, survey in enumerate(terms.surveys):
            entries[survey.pixels, number] = survey.entries
        products = self._local @ self._local.T
        products.resize((terms.n_entries + 1,) * 2)
        rows, columns = (own.ravel() for own in np.broadcast_arrays(entries[:, :, None], entries[:, None, :]))
        blocks = products[rows, columns].reshape(*entries.shape, -1) + np.eye(len(terms.surveys))
        lower = np.linalg.cholesky(blocks)
        whitener = np.linalg.inv(lower)

        elsewhere = np.isin(np.arange(terms.n_entries), entries, invert=True)
        inverse = sparse.csr_array(((whitener.mT @ whitener).ravel(), (rows, columns)), shape=products.shape)
        self._inverse = inverse[:-1, :-1] + sparse.diags_array(1.0 * elsewhere)
        weight = np.append(design.weight, 0.0)[entries]
        precision = terms.gram(elsewhere * design.weight**2) + self._survey_gram(whitener * weight[:, None, :])
        precision *= np.outer(design.sigma[terms.n_local :], design.sigma[terms.n_local :])
        precision[np.diag_indices(len(precision))] *= 1 + 1e-14  # against rounding, with very precise data
        self.upper = cholesky_with_identity(precision)
        self.log_determinant = log_determinant(lower) + log_determinant(self.upper)

    def _survey_gram(self, whitener: Floats) -> Floats:
        """The whitener is triangular, so each map is mixed only with those before it, and needs only their columns."""
        surveys = self.design.terms.surveys
        # The amplitudes are ordered by the first map that sees them.
        order = np.array(list(dict.fromkeys(np.concatenate([own.amplitudes for own in surveys]).tolist())))
        place = np.zeros(self.design.terms.size - self._n_local, int)
        place[order] = np.arange(len(order))
        widths = np.maximum.accumulate([place[own.amplitudes].max() + 1 for own in surveys])

        def square(number: int) -> Floats:
            survey = surveys[number]
            mixed = np.zeros((len(survey.pixels), widths[number]))
            for other, earlier in enumerate(surveys[: number + 1]):
                _, rows, earlier_rows = np.intersect1d(survey.pixels, earlier.pixels, return_indices=True)
                factors = whitener[survey.pixels[rows], number, other]
                mixing = sparse.csr_array((factors, (rows, earlier_rows)), (len(survey.pixels), len(earlier.pixels)))
                _add_columns(mixed, place[earlier.amplitudes], mixing @ earlier.design)
            return mixed.T @ mixed

        ordered = np.zeros((len(order), len(order)))
        for own in parallel_stream(square, range(len(surveys)), self.design.terms.threads):
            ordered[: len(own), : len(own)] += own
        gram = np.zeros((len(place), len(place)))
        gram[np.ix_(order, order)] = ordered
        return gram

    def _shared_alone(self, shared: Floats) -> Floats:
        return self.design.apply(np.hstack([np.zeros((len(shared), self._n_local)), shared]))

    def fit(self, data: Floats, amplitudes: Floats) -> None:
        overlap = self.design.adjoint(data @ self._inverse)[:, self._n_local :]
        shared = solve(self.upper, solve(self.upper, overlap, transposed=True))
        data[:] = (data - self._shared_alone(shared)) @ self._inverse
        amplitudes += np.hstack([data @ self._local, shared])

    def fluctuation(self, rng: np.random.Generator, count: int) -> Floats:
        """Given the shared amplitudes, the local ones are a prior draw, less the fit to data made from it."""
        shared = solve(self.upper, rng.standard_normal((count, len(self.upper))))
        drawn = np.hstack([rng.standard_normal((count, self._n_local)), shared])
        data = self.design.apply(drawn) + rng.standard_normal((count, self.design.terms.n_entries))
        drawn[:, : self._n_local] -= data @ self._inverse @ self._local
        return drawn

    def trailing_root(self, first: int) -> Floats:
        block = self.upper[first - self._n_local :, first - self._n_local :]
        return linalg.lapack.dtrtri(block)[0] if block.size else block

    def explained(self, amplitudes: Floats) -> Floats:
        fitted = np.zeros_like(amplitudes)
        self.fit(self.design.apply(amplitudes), fitted)
        return fitted


def _add_columns(matrix: Floats, columns: Ints, values: Floats) -> None:
    """Run by run, which is several times as fast as one indexed addition."""
    starts = np.flatnonzero(np.diff(columns, prepend=-2) != 1)
    for start, stop in zip(starts, [*starts[1:], len(columns)], strict=True):
        matrix[:, columns[start] : columns[start] + stop - start] += values[:, start:stop]
