"""How many cores a fit may use."""

import os
from contextlib import AbstractContextManager

from threadpoolctl import threadpool_limits

from skyrecal.errors import InputError


def thread_count(threads: int | None) -> int:
    """By default, the cores that this process may run on: under a scheduler, those of its job."""
    if threads is None:
        return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    if threads < 1:
        raise InputError(f"threads: must be at least 1, not {threads}.")
    return threads


def capped_libraries(threads: int) -> AbstractContextManager[object]:
    """BLAS gets one thread, because its rounding, and so the draws, would depend on the number."""
    return threadpool_limits({"blas": 1, "openmp": threads})
