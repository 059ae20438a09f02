"""From a problem to its posterior.

BLAS runs on one thread throughout, because its sums depend on how it splits them. Threads go to whole chains,
nodes and pointings instead.
"""

import time
from dataclasses import dataclass

from threadpoolctl import threadpool_limits

from skyrecal.arrays import Arrays
from skyrecal.data.problem import Problem
from skyrecal.errors import InputError
from skyrecal.model.layout import Layout
from skyrecal.results.summarise import summarise
from skyrecal.sampling.chains import Stream, generator, run_chains
from skyrecal.sampling.collapsed import Collapsed
from skyrecal.sampling.gibbs.sampler import Gibbs, refuse_unsupported
from skyrecal.sampling.interface import Checkpoints, Progress, Result, SamplerOptions
from skyrecal.sampling.mode import Mode, search_mode
from skyrecal.sampling.nodes import central_node, make_nodes
from skyrecal.sampling.posterior import Posterior
from skyrecal.sampling.tuning import choose_kernel


class _NoCheckpoints:
    def load(self, name: str) -> Arrays | None:
        return None

    def save(self, name: str, arrays: Arrays) -> None:
        pass


def _silent(stage: str, done: int, total: int) -> None:
    pass


@dataclass(frozen=True)
class Chains:
    """The samplers' work, before any summary."""

    mode: Mode
    posterior: Posterior
    raw: Arrays
    statistics: dict[str, float | int | str | bool]


def _check(problem: Problem, options: SamplerOptions) -> None:
    if problem.sky_prior and (problem.offset or problem.fit_noise or problem.gain.harmonic_lmax is not None):
        raise InputError(
            "sky_prior: the Gaussian prior is the paper's and goes with its model: "
            "`offset: none`, gain zones and no noise fit. Use scale_free for more"
        )
    if options.method == "gibbs":
        refuse_unsupported(problem)


def _collapsed_maximum(mode: Mode, posterior: Posterior) -> Arrays:
    theta = posterior.nodes[0].gaussian.mean
    values = mode.density.forward.chart.point(theta[None]).values
    return {"values": values, "cell_noise_k": mode.density.best_cell_noise_k(theta)[None]}


def sample(
    problem: Problem,
    options: SamplerOptions,
    *,
    chains: list[int] | None = None,
    threads: int = 1,
    checkpoints: Checkpoints | None = None,
    progress: Progress | None = None,
) -> Chains:
    _check(problem, options)
    checkpoints, progress = checkpoints or _NoCheckpoints(), progress or _silent
    chains, rng = chains or list(range(options.chains)), generator(options.seed, Stream.SET_UP)
    with threadpool_limits(1):
        mode = search_mode(Layout(problem, threads), checkpoints, progress)
        posterior = Posterior.of(
            [central_node(mode)] if options.maximum_only else make_nodes(mode, rng, threads, progress)
        )
        statistics: dict[str, float | int | str | bool] = {"method": options.method}
        if options.maximum_only:
            gibbs = options.method == "gibbs"
            best = Gibbs(posterior.nodes[0], options).maximum() if gibbs else _collapsed_maximum(mode, posterior)
            return Chains(mode, posterior, {name: values[None] for name, values in best.items()}, statistics)
        if options.method == "gibbs":
            raw = run_chains(Gibbs(posterior.nodes[0], options), options, chains, threads, checkpoints, progress)
            return Chains(mode, posterior, raw, statistics | {"mean_iterations": float(raw["iterations"].mean())})
        kernel = choose_kernel(posterior, rng, hopeless=mode.hopeless)
        raw = run_chains(Collapsed(kernel), options, chains, threads, checkpoints, progress)
    statistics |= {
        "kernel": kernel.name,
        "steps_per_draw": kernel.repeats * getattr(kernel, "steps", 1),
        "acceptance": float(raw["acceptance"].mean()),
        "variance_correction": kernel.posterior.exact,
        "nodes": len(posterior.nodes),
        "effective_nodes": posterior.effective_nodes,
    }
    return Chains(mode, kernel.posterior, raw, statistics)


def infer(
    problem: Problem,
    options: SamplerOptions,
    *,
    threads: int = 1,
    checkpoints: Checkpoints | None = None,
    progress: Progress | None = None,
) -> Result:
    started = time.perf_counter()
    chains = sample(problem, options, threads=threads, checkpoints=checkpoints, progress=progress)
    seconds = time.perf_counter() - started
    with threadpool_limits(1):
        return summarise(chains.mode, chains.posterior, chains.raw, options, chains.statistics, seconds)


def run_chain(
    problem: Problem,
    options: SamplerOptions,
    chain: int,
    *,
    threads: int = 1,
    checkpoints: Checkpoints,
    progress: Progress | None = None,
) -> None:
    """Runs one chain into the checkpoints, where `infer` will find it."""
    sample(problem, options, chains=[chain], threads=threads, checkpoints=checkpoints, progress=progress)
