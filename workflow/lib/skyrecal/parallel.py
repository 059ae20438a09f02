"""Threads over independent tasks. Results never depend on how many there are."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from typing import TypeVar

Item = TypeVar("Item")
Value = TypeVar("Value")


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
