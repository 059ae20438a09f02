"""From a problem to its result.

BLAS runs on one thread throughout, because its sums depend on how it splits them. Threads go to whole chains and to
the beams' pointings instead.
"""

import hashlib
import time
from dataclasses import replace

import numpy as np
from threadpoolctl import threadpool_limits

from skyrecal.arrays import Floats
from skyrecal.checks import verdicts
from skyrecal.data.flat_priors import flat_prior_keys
from skyrecal.data.observations import Observations
from skyrecal.data.pixels import Cells, make_cells
from skyrecal.data.problem import Problem, SamplerOptions
from skyrecal.inference.direct import direct_fit
from skyrecal.inference.from_chains import from_chains
from skyrecal.inference.result import Evidence, Result, Sampled
from skyrecal.paper.chains import Checkpoints
from skyrecal.paper.sample import sample
from skyrecal.products.calibration import offset_in_gain_zones, with_whole_calibration, zone_means
from skyrecal.products.index_map import index_map
from skyrecal.products.maps import sky_maps
from skyrecal.products.skies import draw_pixels
from skyrecal.products.sky_terms import sky_terms
from skyrecal.products.variables import Drawn, dimension
from skyrecal.progress import Progress, no_progress
from skyrecal.streams import Stream, generator


def infer(
    problem: Problem,
    options: SamplerOptions,
    *,
    threads: int = 1,
    checkpoints: Checkpoints | None = None,
    progress: Progress | None = None,
) -> Result:
    """A whole fit in memory: it reads and writes no file but the checkpoints."""
    started = time.perf_counter()
    progress = progress or no_progress
    rng = generator(options.seed, Stream.SUMMARY)
    with threadpool_limits(1):
        observations = Observations(problem, threads)
        cells = make_cells(problem, observations.cell_nside)
        if chains := sample(
            problem, observations, options, list(range(options.chains)), threads, checkpoints, progress
        ):
            sampled = from_chains(chains, np.unique(options.record_pixels), time.perf_counter() - started, rng)
        else:
            sampled = direct_fit(problem, observations, cells, options, progress)
        return _result(problem, observations, cells, options, sampled, rng)


def _prior_fraction(problem: Problem, gain: Floats) -> Floats:
    model = problem.gain
    sigma: Floats | float = model.prior_sigma or np.inf
    if model.harmonic_lmax is not None:
        of_each = zone_means(problem, model.zones, np.eye((model.harmonic_lmax + 1) ** 2))
        sigma = sigma / (model.harmonic_lmax + 1) * np.linalg.norm(of_each, axis=0)
    if len(gain) == 1:
        return np.full(gain.shape[1], np.nan)
    variance = sigma**2 + model.field_sigma**2
    if (count := gain.shape[1]) == 1:
        variance += model.common_sigma**2
    elif model.common_sigma:  # each zone is judged beside their mean, whose error they all share
        gain = gain / gain.mean(axis=1, keepdims=True)
        variance *= 1 - 1 / count
    return np.minimum(gain.var(axis=0) / variance, 1.0)


def _data_fingerprint(problem: Problem, observations: Observations) -> str:
    digest = hashlib.sha256(b"scale-free" if problem.sky_prior is None else b"gaussian")
    for values in (
        np.nan_to_num(problem.target.temperature_k, nan=-1e30),
        np.sort(observations.data_k[observations.valid]),
    ):
        digest.update(np.ascontiguousarray(values, dtype="<f4").tobytes())
    return digest.hexdigest()


def _result(
    problem: Problem,
    observations: Observations,
    cells: Cells,
    options: SamplerOptions,
    sampled: Sampled,
    rng: np.random.Generator,
) -> Result:
    drawn = with_whole_calibration(problem, sampled.drawn)
    flat = {name: own.values for name, own in drawn.items()}
    maps = sky_maps(problem, flat, cells)
    if options.record_pixels and "sky_k" not in drawn:
        pixels = np.unique(options.record_pixels)
        sky_k = (
            maps.temperature_k[None, pixels]
            if options.maximum_only
            else draw_pixels(problem, flat, cells, maps, pixels, rng)
        )
        drawn["sky_k"] = Drawn(pixels, sky_k)

    prior_fraction = _prior_fraction(problem, flat["gain"])
    cautions, notes = verdicts.prior_dominated(problem, prior_fraction)
    findings = sampled.findings
    findings = replace(
        findings,
        cautions=(*findings.cautions, *cautions, *verdicts.cautions(problem, observations)),
        notes=(*notes, *verdicts.notes(problem, observations, findings.data_sets), *findings.notes),
    )
    evidence = None
    if sampled.log_evidence:
        evidence = Evidence(*sampled.log_evidence, flat_prior_keys(problem), _data_fingerprint(problem, observations))
    shape = (1, 1) if options.maximum_only else (options.chains, options.draws)
    return Result(
        draws={name: own.values.reshape(*shape, -1) for name, own in drawn.items()},
        coordinates={dimension(name): np.asarray(own.labels) for name, own in drawn.items()},
        sky_layout={"cell_nside": np.array([cells.nside]), "group_of_zone": cells.group_of_zone},
        maps=maps,
        index_map=index_map(sampled.sky, observations) if problem.spectrum.model == "smooth" else None,
        sky_terms=sky_terms(problem, sampled.sky, maps, cells),
        reference_fields=sampled.reference_fields,
        prior_fraction=prior_fraction,
        zone_offset_k=offset_in_gain_zones(problem, flat).reshape(*shape, -1),
        evidence=evidence,
        statistics=sampled.statistics,
        findings=findings,
        sampling_seconds=sampled.seconds,
    )
