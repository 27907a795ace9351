"""Array types, and the few array helpers that several layers need."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]


def runs(labels: Array) -> list[tuple[int, int]]:
    """Start and stop of each run of equal labels."""
    if len(labels) == 0:
        return []
    edges = [0, *(np.flatnonzero(labels[1:] != labels[:-1]) + 1).tolist(), len(labels)]
    return list(zip(edges[:-1], edges[1:], strict=True))


def true_runs(mask: Array) -> list[tuple[int, int]]:
    return [(start, stop) for start, stop in runs(mask) if mask[start]]


def ranges(starts: Array, counts: Array) -> Array:
    """The concatenation of `arange(start, start + count)`, without a loop."""
    return np.repeat(starts - np.cumsum(counts) + counts, counts) + np.arange(counts.sum())


def robust_sd(values: Array) -> float:
    """Standard deviation from the median absolute deviation, which a few spoiled values do not move."""
    return float(1.4826 * np.median(np.abs(values - np.median(values))))
