"""The pixels' posterior, split into templates: sparse maps that each have one amplitude and one spectrum."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from skyrecal.arrays import Floats, Ints
from skyrecal.data.cells import Cells, offset_zone, relabel, spectral_zone
from skyrecal.data.observations import Observations
from skyrecal.data.problem import Problem
from skyrecal.model.pixel_posterior import Loading

_BATCH_ENTRIES = 6_000_000


@dataclass(frozen=True)
class Templates:
    """Template i has the amplitude basis[column[i]] * [1, *offsets][offset[i]], and the spectrum of zone[i]."""

    column: Ints
    offset: Ints
    zone: Ints

    @classmethod
    def joined(cls, parts: list["Templates"]) -> "Templates":
        return cls(*(np.concatenate([getattr(part, name) for part in parts]) for name in ("column", "offset", "zone")))

    @classmethod
    def constant(cls, zones: Ints) -> "Templates":
        return cls(np.zeros_like(zones), np.zeros_like(zones), zones)


def split(problem: Problem, pixels: Ints, loading: Loading) -> tuple[Templates, Ints]:
    """A loading's templates, and the one that each pixel belongs to."""
    zone = spectral_zone(problem, pixels)
    offset = 1 + offset_zone(problem, pixels) if loading.times_offset else np.zeros(1, np.int32)
    n_zone, n_offset = int(zone.max()) + 1, int(offset.max()) + 1
    keys, template = relabel((loading.column.astype(np.int64) * n_offset + offset) * n_zone + zone)
    return Templates(keys // (n_zone * n_offset), keys // n_zone % n_offset, keys % n_zone), template


def project(problem: Problem, observations: Observations, loadings: Iterable[tuple[Ints, Loading]]) -> Floats:
    """What the beams see of each template, at full resolution, with shape (row, template)."""

    def batches() -> Iterator[sparse.csc_array]:
        batch: list[sparse.csc_array] = []
        for pixels, loading in loadings:
            templates, template = split(problem, pixels, loading)
            shape = (len(problem.target.temperature_k), len(templates.zone))
            batch.append(sparse.csc_array((loading.values, (pixels, template)), shape=shape))
            if sum(maps.nnz for maps in batch) > _BATCH_ENTRIES:
                yield sparse.hstack(batch, format="csc")
                batch = []
        if batch:
            yield sparse.hstack(batch, format="csc")

    return np.hstack([observations.project(maps) for maps in batches()])


def sum_in_cells(problem: Problem, cells: Cells, loadings: Iterable[Loading]) -> tuple[Templates, sparse.csr_array]:
    """Templates for loadings on the valid pixels, and each one's sum in every cell, with shape (cell, template)."""
    parts, sums = [], []
    for loading in loadings:
        templates, template = split(problem, cells.pixels, loading)
        count = len(templates.zone)
        keys, segment = relabel(cells.of_pixel.astype(np.int64) * count + template)
        parts.append(templates)
        entries = np.bincount(segment, loading.values), np.divmod(keys, count)
        sums.append(sparse.csr_array(entries, shape=(len(cells.group), count)))
    return Templates.joined(parts), sparse.hstack(sums, format="csr")
