"""Threads over independent tasks. Results never depend on how many there are."""

import os
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import AbstractContextManager
from typing import TypeVar

from threadpoolctl import threadpool_limits

from skyrecal.errors import InputError

Item = TypeVar("Item")
Value = TypeVar("Value")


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


def parallel_stream(function: Callable[[Item], Value], items: Iterable[Item], threads: int) -> Iterator[Value]:
    """Results in order, with only a few computed ahead, so that memory stays flat and Ctrl-C acts soon."""
    if threads <= 1:
        yield from map(function, items)
        return
    pool = ThreadPoolExecutor(threads)
    pending: deque[Future[Value]] = deque()
    try:
        for item in items:
            pending.append(pool.submit(function, item))
            if len(pending) > threads:
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()
    finally:
        pool.shutdown(cancel_futures=True)


def parallel_map(function: Callable[[Item], Value], items: Iterable[Item], threads: int) -> list[Value]:
    return list(parallel_stream(function, items, threads))
