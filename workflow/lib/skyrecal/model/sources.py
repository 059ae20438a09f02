"""An expansion's terms, split into sources: sparse maps that each have one amplitude and one spectrum."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from skyrecal.arrays import Floats, Ints
from skyrecal.data.cells import Cells, offset_zone, relabel, spectral_zone
from skyrecal.data.observations import Observations
from skyrecal.data.problem import Problem
from skyrecal.model.expansions import Term

_BATCH_ENTRIES = 6_000_000


@dataclass(frozen=True)
class Sources:
    """Source i has the amplitude basis[column[i]] * [1, *offsets][offset[i]], and the spectrum of zone[i]."""

    column: Ints
    offset: Ints
    zone: Ints

    @classmethod
    def joined(cls, parts: list["Sources"]) -> "Sources":
        return cls(*(np.concatenate([getattr(part, name) for part in parts]) for name in ("column", "offset", "zone")))


def constant_sources(seen_k: Floats) -> tuple[Sources, Floats]:
    """Sources of unit amplitude and their templates, from a response (row, spectral zone) that may be zero."""
    zones = np.flatnonzero(seen_k.any(axis=0))
    return Sources(np.zeros_like(zones), np.zeros_like(zones), zones), seen_k[:, zones]


def _split(problem: Problem, pixels: Ints, term: Term) -> tuple[Sources, Ints]:
    zone = spectral_zone(problem, pixels)
    offset = 1 + offset_zone(problem, pixels) if term.times_offset else np.zeros(1, np.int32)
    n_zone, n_offset = int(zone.max()) + 1, int(offset.max()) + 1
    keys, source = relabel((term.column.astype(np.int64) * n_offset + offset) * n_zone + zone)
    return Sources(keys // (n_zone * n_offset), keys // n_zone % n_offset, keys % n_zone), source


def project_terms(
    problem: Problem, observations: Observations, terms: Iterable[tuple[Ints, Term]]
) -> tuple[Sources, Floats]:
    """Sources for terms on the given pixels, and each one's template: its response (row, source) at full resolution."""
    parts: list[Sources] = []

    def batches() -> Iterator[sparse.csc_array]:
        batch: list[sparse.csc_array] = []
        for pixels, term in terms:
            sources, source = _split(problem, pixels, term)
            parts.append(sources)
            shape = (len(problem.target.temperature_k), len(sources.zone))
            batch.append(sparse.csc_array((term.loading, (pixels, source)), shape=shape))
            if sum(maps.nnz for maps in batch) > _BATCH_ENTRIES:
                yield sparse.hstack(batch, format="csc")
                batch = []
        if batch:
            yield sparse.hstack(batch, format="csc")

    templates = np.hstack([observations.project(maps) for maps in batches()])
    return Sources.joined(parts), templates


def sum_in_cells(problem: Problem, cells: Cells, terms: Iterable[Term]) -> tuple[Sources, sparse.csr_array]:
    """Sources for terms on the valid pixels, and each one's sum in every cell, with shape (cell, source)."""
    parts, sums = [], []
    for term in terms:
        sources, source = _split(problem, cells.pixels, term)
        count = len(sources.zone)
        keys, segment = relabel(cells.of_pixel.astype(np.int64) * count + source)
        parts.append(sources)
        entries = np.bincount(segment, term.loading), np.divmod(keys, count)
        sums.append(sparse.csr_array(entries, shape=(len(cells.group), count)))
    return Sources.joined(parts), sparse.hstack(sums, format="csr")
