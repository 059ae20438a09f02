"""Names for the array types in signatures, and the slicing of arrays and of named sets of them."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.floating[Any]]
Ints = NDArray[np.integer[Any]]
Bools = NDArray[np.bool_]
Arrays = dict[str, NDArray[Any]]

_BATCH_ENTRIES = 1_000_000


def batches(count: int, length: int) -> list[slice]:
    """Slices of a batch, each small enough that its vectors of `length` stay in cache."""
    size = max(16, _BATCH_ENTRIES // max(length, 1))
    return [slice(start, start + size) for start in range(0, count, size)]


def consecutive(sizes: list[int]) -> list[slice]:
    ends = np.cumsum(sizes)
    return [slice(int(end) - size, int(end)) for size, end in zip(sizes, ends, strict=True)]


def evenly(count: int, most: int) -> Ints:
    """Up to `most` of the positions 0 to `count` - 1, evenly spaced from end to end."""
    return np.unique(np.linspace(0, count - 1, min(count, most)).round().astype(int))


def select(arrays: Arrays, which: Ints | slice | list[int]) -> Arrays:
    return {name: values[which] for name, values in arrays.items()}


def joined(parts: list[Arrays]) -> Arrays:
    return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}


def prefixed(prefix: str, arrays: Arrays) -> Arrays:
    return {prefix + name: values for name, values in arrays.items()}


def unprefixed(prefix: str, arrays: Arrays) -> Arrays:
    return {name.removeprefix(prefix): values for name, values in arrays.items() if name.startswith(prefix)}
