"""From a problem to its result."""

import time

from threadpoolctl import threadpool_limits

from skyrecal.data.problem import Problem
from skyrecal.results.result import Result
from skyrecal.results.summarise import summarise
from skyrecal.sampling.interface import Checkpoints, Progress, SamplerOptions
from skyrecal.sampling.sample import sample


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
    chains = sample(problem, options, threads=threads, checkpoints=checkpoints, progress=progress)
    seconds = time.perf_counter() - started
    with threadpool_limits(1):
        return summarise(chains, options, seconds)
