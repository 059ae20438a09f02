"""The cost of an effective sample, in floors: the time to draw one map of normal deviates, measured beside it.

Every sample that is timed includes a full draw of the sky, and the set-up is included too. Making the mock is not.
"""

import resource
import sys
import time
from dataclasses import dataclass, replace

import healpy as hp
import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from skyrecal.arrays import Arrays, Floats, joined
from skyrecal.data.problem import Problem, SpectrumModel
from skyrecal.results.draws import named_draws, sky_layout
from skyrecal.results.skies import draw_skies
from skyrecal.sampling.diagnostics import autocorrelation_time, effective_sample_size
from skyrecal.sampling.gibbs.sampler import Gibbs
from skyrecal.sampling.interface import SamplerOptions
from skyrecal.sampling.nodes import central_node
from skyrecal.sampling.sample import sample
from skyrecal.simulate import surveys
from skyrecal.sky.zones import brightness_bands
from skyrecal.studies.validation.cases import CASES, STANDARD, drift_network, survey_trial, varied_spectrum
from skyrecal.studies.validation.names import BenchmarkVariant

_CHAINS = 4
_LEAST_SWEEPS = 1000


def benchmark_problem(variant: BenchmarkVariant, sky_k: Floats, rng: np.random.Generator) -> Problem:
    """STD's references, convolved first, under the scale-free prior; or STD as the paper has it."""
    if variant in ("paper_prior", "gibbs", "gibbs_plain"):
        return CASES["std_paper"](sky_k)(rng).problem
    spectrum, model = surveys.spectrum_of(sky_k, STANDARD.index), SpectrumModel("fixed", STANDARD.index)
    if variant == "zoned":
        bands = brightness_bands(sky_k, 6)
        spectrum = surveys.spectrum_of(sky_k, np.linspace(-2.5, -3.0, 6)[bands])
        model = SpectrumModel("zones", zones=surveys.zones_of(bands))
    elif variant == "smooth":
        spectrum, model = varied_spectrum(sky_k, rng), SpectrumModel("smooth")
    if variant in ("drift_scans", "samples_x10"):
        references = drift_network(spectrum, 480 if variant == "samples_x10" else 48)
    else:
        references = [
            surveys.noiseless_maps(spectrum, np.linspace(50, 150, 210 if variant == "channels_x10" else 21).tolist())
        ]
    return survey_trial(sky_k, references, model, rng, subzones=100 if variant == "zones_x10" else 10).problem


def floor_seconds(n_pixels: int) -> float:
    rng, deviates, times = np.random.default_rng(0), np.empty(n_pixels), []
    for _ in range(max(9, 20_000_000 // n_pixels)):
        started = time.perf_counter()
        rng.standard_normal(out=deviates)
        times.append(time.perf_counter() - started)
    return float(np.median(times))


@dataclass(frozen=True)
class Timing:
    seconds: float
    draws: int
    worst_ess: float
    extra: dict[str, float]


def _time_collapsed(problem: Problem, draws: int, *, two_threads: bool) -> Timing:
    started = time.perf_counter()
    chains = sample(problem, SamplerOptions(chains=_CHAINS, draws=draws // _CHAINS))
    named, layout = named_draws(chains, np.random.default_rng(1)), sky_layout(chains)
    stored = {name: own.values.reshape(*chains.raw["node"].shape, -1) for name, own in named.items()}

    def time_skies(threads: int) -> float:
        began = time.perf_counter()
        for _ in draw_skies(problem, stored, layout, draws, seed=1, threads=threads):
            pass
        return time.perf_counter() - began

    sky_seconds = time_skies(1)
    seconds = time.perf_counter() - started
    extra = {"two_thread_gain": sky_seconds / time_skies(2)} if two_threads else {}
    return Timing(seconds, draws, float(effective_sample_size(stored["gain"]).min()), extra)


def _time_gibbs(problem: Problem, draws: int, budget_seconds: float, *, precondition: bool) -> Timing:
    """Times as many sweeps as the budget allows, and scales them to `draws`."""
    options, rng = SamplerOptions("gibbs", precondition=precondition), np.random.default_rng(1)
    with threadpool_limits(1):
        started = time.perf_counter()
        mode = sample(problem, replace(options, method="collapsed", maximum_only=True)).mode
        sampler = Gibbs(mode, central_node(mode).gaussian, options)
        state, sweeps = sampler.start(rng), list[Arrays]()
        ready = time.perf_counter()
        while len(sweeps) < 2 or (time.perf_counter() - ready < budget_seconds and len(sweeps) < draws):
            state, sweep = sampler.advance(state, 1, rng)
            sweeps.append(sweep)
        sweep_seconds = (time.perf_counter() - ready) / len(sweeps)
    chain = joined(sweeps[1:])
    gains = chain["values"][None, :, mode.local.mean.part["gain"]]
    # Too short a chain says nothing of its own autocorrelation.
    tau = autocorrelation_time(gains).max() if len(sweeps) >= _LEAST_SWEEPS else np.nan
    extra = {"sweeps_timed": float(len(sweeps)), "solver_iterations": float(chain["iterations"].mean())}
    return Timing(ready - started + draws * sweep_seconds, draws, draws / tau, extra)


def _peak_mib() -> float:
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10)


def measure(variant: BenchmarkVariant, sky_k: Floats, *, draws: int, gibbs_seconds: float) -> pd.DataFrame:
    """One row. Give each its own process, since the peak memory is the process's, with the mock and the imports."""
    nside, problem = hp.get_nside(sky_k), benchmark_problem(variant, sky_k, np.random.default_rng(1))
    draws = (draws if nside <= 64 else draws // 4) // _CHAINS * _CHAINS
    before = floor_seconds(len(sky_k))
    if variant.startswith("gibbs"):
        timing = _time_gibbs(problem, draws, gibbs_seconds, precondition=variant == "gibbs")
    else:
        timing = _time_collapsed(problem, draws, two_threads=variant == "fixed")
    floor = (before + floor_seconds(len(sky_k))) / 2
    row = {
        "variant": variant,
        "nside": nside,
        "draws": timing.draws,
        "seconds": timing.seconds,
        "floor_ms": 1e3 * floor,
        "floors_per_draw": timing.seconds / timing.draws / floor,
        "worst_ess": timing.worst_ess,
        "peak_mib": _peak_mib(),
    }
    return pd.DataFrame([row | timing.extra])


def benchmark_table(rows: pd.DataFrame) -> pd.DataFrame:
    """Adds the cost of an effective sample.

    A gibbs row too slow to measure its own ESS borrows the ESS per draw of the finest gibbs row that did. The
    solver does not change the chain; the resolution may, so such rows are marked.
    """
    table = rows.reset_index(drop=True)
    table["ess_borrowed"] = table["worst_ess"].isna()
    measured = table[table["variant"].str.startswith("gibbs") & ~table["ess_borrowed"]].sort_values("nside")
    for number, row in table[table["ess_borrowed"]].iterrows():
        if len(lenders := measured[measured["nside"] <= row["nside"]]):
            table.loc[number, "worst_ess"] = row["draws"] * (lenders["worst_ess"] / lenders["draws"]).iloc[-1]
    table.insert(7, "floors_per_effective_sample", table["floors_per_draw"] * table["draws"] / table["worst_ess"])
    table.insert(8, "seconds_per_effective_sample", table["seconds"] / table["worst_ess"])
    return table
