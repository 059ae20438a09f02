"""Gaussian terms, and the matrix G of shape (entry, amplitude) that takes all their amplitudes to the data.

The data are tables of rows and channels, and a term's columns are patterns over the rows times a spectrum over the
channels. G is kept in those factors, and formed only if it is small.

A local term has sparse patterns: each of its amplitudes belongs to one pixel of the surveys. Those come first.
"""

from copy import copy
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import combinations_with_replacement, groupby

import numpy as np
from scipy import linalg, sparse

from skyrecal.arrays import Arrays, Bools, Floats, Ints, consecutive
from skyrecal.data.observations import Block, Observations
from skyrecal.errors import InputError
from skyrecal.gaussian.scales import PriorScale, Variances, VarianceTerm
from skyrecal.limits import MAX_MATRIX_ENTRIES


@dataclass(frozen=True)
class Columns:
    """Columns of G: in each row and channel, a pattern times the spectrum."""

    patterns: Floats  # (row, amplitude), for a run of whole blocks
    spectrum: Floats  # (channel,)
    first_row: int = 0


@dataclass(frozen=True)
class Term:
    """Amplitudes that are independent a priori, and that add their `columns`, summed, to the data."""

    name: str
    columns: tuple[Columns, ...]
    variance: tuple[VarianceTerm, ...]
    prior_mean: Floats | float = 0.0

    @property
    def size(self) -> int:
        return self.columns[0].patterns.shape[1]

    @property
    def is_local(self) -> bool:
        return sparse.issparse(self.columns[0].patterns)


class _BlockMatrix:
    """The rows of G for one block of the data, as pieces: a run of amplitudes, their patterns and one spectrum."""

    def __init__(self, block: Block, rows: slice, placed: list[tuple[slice, Columns]]) -> None:
        self.shape = block.data_k.shape
        pieces = [
            (part, columns.patterns[start : start + self.shape[0]], columns.spectrum[block.channel])
            for part, columns in placed
            if columns.patterns.size and 0 <= (start := rows.start - columns.first_row) < len(columns.patterns)
        ]
        pieces = _merged(pieces) if self.shape[1] == 1 else pieces
        self.pieces = [(part, patterns) for part, patterns, _ in pieces]
        self.spectra = np.reshape([spectrum for _, _, spectrum in pieces], (-1, self.shape[1]))

    def apply(self, amplitudes: Floats) -> Floats:
        by_row = np.empty((len(self.pieces), len(amplitudes), self.shape[0]))
        for (part, patterns), out in zip(self.pieces, by_row, strict=True):
            np.matmul(amplitudes[:, part], patterns.T, out=out)
        flat = by_row.reshape(len(self.pieces), len(amplitudes) * self.shape[0])
        return (flat.T @ self.spectra).reshape(len(amplitudes), self.shape[0] * self.shape[1])

    def add_adjoint(self, values: Floats, amplitudes: Floats) -> None:
        by_row = self.spectra @ values.reshape(-1, self.shape[1]).T
        for (part, patterns), own in zip(self.pieces, by_row, strict=True):
            amplitudes[:, part] += own.reshape(-1, self.shape[0]) @ patterns

    def add_dense_adjoint(self, matrix: Floats) -> None:
        for (part, patterns), spectrum in zip(self.pieces, self.spectra, strict=True):
            matrix[part] += (patterns.T[:, :, None] * spectrum).reshape(patterns.shape[1], -1)

    def add_squared_lengths(self, precision: Floats, lengths: Floats) -> None:
        for (part, patterns), spectrum in zip(self.pieces, self.spectra, strict=True):
            lengths[part] += precision.reshape(self.shape) @ spectrum**2 @ patterns**2

    def add_gram(self, precision: Floats, lower: Floats) -> None:
        for a, b in combinations_with_replacement(range(len(self.pieces)), 2):
            (first, left), (second, right) = self.pieces[a], self.pieces[b]
            weight = precision.reshape(self.shape) @ (self.spectra[a] * self.spectra[b])[:, None]
            if a == b:
                root = left * np.sqrt(weight)
                lower[first, first] += root.T @ root
            else:
                cross = right.T @ (left * weight)
                lower[second, first] += cross + cross.T if first == second else cross


_Piece = tuple[slice, Floats, Floats]


def _merged(pieces: list[_Piece]) -> list[_Piece]:
    """With one entry in each row the spectra fold into the patterns, and neighbours join into a few large matrices."""
    runs: list[list[tuple[slice, Floats]]] = []
    for part, same in groupby(pieces, key=lambda piece: piece[0]):
        if not runs or runs[-1][-1][0].stop != part.start:
            runs.append([])
        runs[-1].append((part, np.sum([patterns * spectrum for _, patterns, spectrum in same], axis=0)))
    return [(slice(run[0][0].start, run[-1][0].stop), np.hstack([m for _, m in run]), np.ones((1, 1))) for run in runs]


def _local_matrix(observations: Observations, terms: list[Term]) -> sparse.csr_array:
    """Their columns of G."""
    widths = [block.data_k.shape[1] for block in observations.blocks for _ in block.data_k] if terms else []
    row = np.repeat(np.arange(len(widths)), widths)
    parts = [sum(own.patterns[row] * own.spectrum[observations.channel, None] for own in t.columns) for t in terms]
    return sparse.hstack([sparse.csr_array((len(observations.data_k), 0)), *parts], format="csr")


@dataclass(frozen=True)
class SurveyMap:
    """One map's rows of G, for the amplitudes that it sees and that are not local."""

    entries: Ints
    pixels: Ints
    amplitudes: Ints
    design: Floats  # (entry, amplitude)


class Terms:
    """Terms and white noise on one set of data. Batches of amplitudes or of data run along the first axis."""

    def __init__(self, observations: Observations, terms: list[Term], noise: list[VarianceTerm]) -> None:
        local = [term for term in terms if term.is_local]
        shared = [term for term in terms if not term.is_local]
        terms = local + shared
        self.n_entries, self.size = len(observations.data_k), sum(term.size for term in terms)
        self.n_local = sum(term.size for term in local)
        self._observations = observations
        self.threads = observations.threads
        self.local = _local_matrix(observations, local)
        self.part = dict(zip((term.name for term in terms), consecutive([term.size for term in terms]), strict=True))
        parts = consecutive([term.size for term in shared])
        placed = [(part, columns) for part, term in zip(parts, shared, strict=True) for columns in term.columns]
        blocks = zip(observations.blocks, observations.rows, observations.entries, strict=True)
        self._blocks = [(entries, _BlockMatrix(block, rows, placed)) for block, rows, entries in blocks]
        position = np.arange(self.size)
        priors = [replace(own, where=position[self.part[term.name]]) for term in terms for own in term.variance]
        self.scales: list[PriorScale] = list(dict.fromkeys(scale for own in priors + noise for scale in own.scales))
        self.variance = Variances(priors, self.size, self.scales)
        self.noise_variance = Variances(noise, self.n_entries, self.scales)
        self.prior_mean = np.concatenate([np.broadcast_to(term.prior_mean, term.size) for term in terms])
        self._gram: Floats | None = None
        self._root: Floats | None = None
        self.used: Bools | bool = True
        self.noise_factor: Floats = np.ones(1)

    def using(self, entries: Bools | bool, noise_factor: Floats | None = None) -> "Terms":
        """The same terms, with no weight for the other entries. `noise_factor` multiplies each entry's variance."""
        other = copy(self)
        other.noise_factor = self.noise_factor if noise_factor is None else noise_factor
        other.used, other._gram, other._root = entries, None, None
        return other

    def split(self, amplitudes: Floats) -> Arrays:
        return {name: amplitudes[..., part] for name, part in self.part.items()}

    def apply(self, amplitudes: Floats) -> Floats:
        parts = [block.apply(amplitudes[:, self.n_local :]) for _, block in self._blocks]
        data = parts[0] if len(parts) == 1 else np.hstack(parts)
        return data + amplitudes[:, : self.n_local] @ self.local.T if self.n_local else data

    def adjoint(self, values: Floats) -> Floats:
        amplitudes = np.zeros((len(values), self.size))
        for entries, block in self._blocks:
            block.add_adjoint(values[:, entries], amplitudes[:, self.n_local :])
        if self.n_local:
            amplitudes[:, : self.n_local] = values @ self.local
        return amplitudes

    def dense_adjoint(self, part: slice = slice(None)) -> Floats:
        """G.T itself, without the local terms, as a new array; or its columns for a run of whole blocks."""
        start, stop, _ = part.indices(self.n_entries)
        matrix = np.zeros((self.size - self.n_local, stop - start))
        for entries, block in self._blocks:
            if start <= entries.start < stop:
                block.add_dense_adjoint(matrix[:, entries.start - start : entries.stop - start])
        return matrix

    @cached_property
    def surveys(self) -> list["SurveyMap"]:
        """One for each channel of each survey."""
        observations = self._observations
        maps = []
        for rows, entries in zip(observations.rows, observations.entries, strict=True):
            if observations.in_survey[entries.start]:
                pixels = observations.survey_pixel[rows]
                design = self.dense_adjoint(entries)
                amplitudes = np.flatnonzero(design.any(axis=1))
                for own in np.arange(entries.stop - entries.start).reshape(len(pixels), -1).T:
                    maps.append(SurveyMap(entries.start + own, pixels, amplitudes, design[amplitudes][:, own].T.copy()))
        return maps

    def squared_lengths(self, precision: Floats) -> Floats:
        """Roughly, the diagonal of `gram`: a term's several columns are taken as orthogonal."""
        lengths = np.zeros(self.size - self.n_local)
        for entries, block in self._blocks:
            block.add_squared_lengths(precision[entries], lengths)
        return np.append(precision @ self.local.power(2), lengths)

    def gram(self, precision: Floats) -> Floats:
        """The lower triangle of G.T diag(precision) G, without the local terms."""
        if self._gram is not None:
            return self._gram
        gram = np.zeros((self.size - self.n_local,) * 2)
        for entries, block in self._blocks:
            if precision[entries].any():
                block.add_gram(precision[entries], gram)
        if self.noise_variance.constant:
            self._gram = gram
        return gram

    def gram_root(self, weight: Floats) -> Floats:
        """An upper triangle R for which R.T R = G.T diag(weight^2) G, found without that product."""
        if self._root is not None:
            return self._root
        if self.size * len(weight) > MAX_MATRIX_ENTRIES:
            raise InputError(
                "references: there are too many data for so high a signal-to-noise (above 1e7 in all). "
                "Check their noise_k, bin them, or give them a model_error_fraction"
            )
        design = self.dense_adjoint()
        design *= weight
        root = linalg.qr(design.T, overwrite_a=True, mode="raw", check_finite=False)[1]
        if self.noise_variance.constant:
            self._root = root
        return root
