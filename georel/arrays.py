"""Array types, and the few array helpers that several layers need."""

import itertools
import math
from collections.abc import Iterator, Sequence
from typing import Any, Self

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

Array = NDArray[Any]

MOST_IN_WINDOWS = 250_000  # values that a running median holds at once


class Rows:
    """For a dataclass of arrays that each have one entry for each row."""

    def __getitem__(self, rows: Array) -> Self:
        return type(self)(*(column[rows] for column in vars(self).values()))

    @classmethod
    def joined(cls, parts: Sequence[Self]) -> Self:
        return cls(*map(np.concatenate, zip(*(vars(part).values() for part in parts), strict=True)))


def even_parts(count: int, parts: int) -> Iterator[slice]:
    return (slice(count * part // parts, count * (part + 1) // parts) for part in range(parts))


def runs(labels: Array) -> list[tuple[int, int]]:
    """Start and stop of each run of equal labels."""
    if len(labels) == 0:
        return []
    edges = [0, *(last + 1 for last in (labels[1:] != labels[:-1]).nonzero()[0].tolist()), len(labels)]
    return list(itertools.pairwise(edges))


def true_runs(mask: Array) -> list[tuple[int, int]]:
    return runs(mask)[0 if len(mask) and mask[0] else 1 :: 2]


def ranges(starts: Array, counts: Array) -> Array:
    """The concatenation of `arange(start, start + count)`, without a loop."""
    return np.repeat(starts - np.cumsum(counts) + counts, counts) + np.arange(counts.sum())


def nearest(position: Array, known: Array) -> Array:
    """For each position, the index of the nearest of the rising `known` ones."""
    return np.rint(np.interp(position, known, np.arange(len(known)))).astype(int)


def extended(x: Array | float, known_x: Array, known_y: Array) -> Array:
    """As `np.interp`, but running straight on beyond both ends."""
    first, last = ((known_y[n + 1] - known_y[n]) / (known_x[n + 1] - known_x[n]) for n in (0, -2))
    beyond = first * np.minimum(x - known_x[0], 0) + last * np.maximum(x - known_x[-1], 0)
    return np.interp(x, known_x, known_y) + beyond


def median(values: Array) -> float:
    """As `np.median` of one row, which is several times slower on a short one."""
    ranked = np.sort(values, axis=None)
    if not len(ranked) or math.isnan(ranked[-1]):
        return math.nan
    return (ranked.item(len(ranked) // 2) + ranked.item((len(ranked) - 1) // 2)) / 2


def power(base: Array, exponent: Array | float) -> Array:
    """Of a base of zero or more. In single precision NumPy's own power is three times as slow."""
    if getattr(base, "dtype", None) != np.float32:
        return base**exponent
    with np.errstate(divide="ignore"):
        return np.exp(exponent * np.log(base))


def robust_sd(values: Array) -> float:
    """Standard deviation from the median absolute deviation, which a few spoiled values do not move."""
    return 1.4826 * median(np.abs(values - median(values)))


def running_median(position: Array, values: Array, half_width: float) -> Array:
    """The median of the values within a distance of each position, leaving out NaN. Unlike a mean, it keeps a step.

    >>> running_median(np.array([0, 1, 2, 3, 9]), np.array([1, np.nan, 2, 7, 5]), 1).tolist()
    [1.0, 1.5, 4.5, 4.5, 5.0]
    """
    if len(values) == 0:
        return values
    first = np.searchsorted(position, position - half_width)
    stop = np.searchsorted(position, position + half_width, "right")
    width, medians = int((stop - first).max()), np.empty(len(values))
    windows = sliding_window_view(np.append(values, np.full(width, np.nan)), width)
    seen = np.append(0, np.cumsum(~np.isnan(values)))
    for start in range(0, len(values), step := MOST_IN_WINDOWS // width + 1):
        part = slice(start, start + step)
        window, count = windows[first[part]], seen[stop[part]] - seen[first[part]]
        window[np.arange(width) >= (stop[part] - first[part])[:, None]] = np.nan
        window.sort()
        rows = np.arange(len(window))
        medians[part] = (window[rows, np.maximum(count - 1, 0) // 2] + window[rows, count // 2]) / 2
    return medians
