"""Following the crest from station to station, wherever it lies beside the mapped line."""

import warnings
from dataclasses import dataclass

import numpy as np
import scipy

from georel.arrays import Array
from georel.profiles.cross_sections import STEP, bridge_holes, in_one_row

LEAST_FALL = 0.3  # m; a crest needs ground seen falling this far on both sides
LEAST_HEIGHT = 0.6  # m; anything lower is a verge or a furrow
CANDIDATES = 4
STEPS_AT_ONCE = 1000  # from station to station
LONGEST_BRIDGE = 30.0  # m; the ground is followed across a hole up to this long, such as that of a house
NARROW_HOLE = 6.0  # m; level ground on both sides of a hole up to this long hides no higher crest
RISING = 0.1  # the gradient at which ground that runs into a hole may well go on to a higher crest

# The scores are such that a dike of 5 m is preferred to a bank of 1 m on the line up to about 60 m away,
# and no height at all is preferred to a dike of 3 m on the line from more than about 12 m away.
FULL_HEIGHT = 5.0  # m; more height does not make a ridge more like a dike
OFF_LINE_COST = 0.6  # for a top that is more than a few metres beside the line
DISTANCE_COST = 1 / 40  # for each metre between the line and the top
JUMP_COST = 0.25  # for each metre that the top moves sideways between stations
CLIMB_COST = 1.0  # for each metre that the top's level changes: a dike is level, and a heap is not
MOST_CLIMB_COST = 1.5  # so that a real step or gap in the crest is still followed
NO_CREST_SCORE = 0.3
LOSING_COST = 2.5  # for passing from a crest to none, or back


@dataclass(frozen=True)
class Track:
    top: Array  # the index of the highest offset; −1 where there is no crest
    seen: Array  # False where the ground rises into a hole or the survey's edge
    whole: Array  # False where the top is level, but borders on a hole that could still hide higher ground


def follow_crest(candidates: list[tuple[Array, ...]], chainage: Array) -> Track:
    """The ridge that the line means, through the `crest_candidates` of each run of stations in turn.

    >>> offsets = np.arange(-60, 60.5, 0.5)
    >>> dike, heap = 3 - np.abs(offsets) / 3, 12 - np.abs(offsets - 35) / 1.5
    >>> levels = np.tile(np.maximum(np.maximum(dike, heap), 0), (3, 1))
    >>> offsets[follow_crest([crest_candidates(levels, offsets, 60)], np.array([0.0, 10, 20])).top].tolist()
    [0.0, 0.0, 0.0]
    """
    top, seen, whole, outer, inner, level, score = map(np.vstack, zip(*candidates, strict=True))
    choice = _best_path(chainage, outer, inner, level, score)
    rows, has_crest = np.arange(len(chainage)), choice < CANDIDATES
    choice = np.minimum(choice, CANDIDATES - 1)
    return Track(np.where(has_crest, top[rows, choice], -1), has_crest & seen[rows, choice], whole[rows, choice])


def crest_candidates(levels: Array, offsets: Array, search: float) -> tuple[Array, ...]:
    """The best few tops of each station, up to `search` metres beside the line.

    Of each: its index, whether it is seen and whole, its extent, its level and its score.
    """
    width = levels.shape[1] + 2
    measured, row = in_one_row(levels), in_one_row(bridge_holes(levels, LONGEST_BRIDGE))
    hole = np.isnan(row)
    peaks = scipy.signal.find_peaks(np.where(hole, -1e4, row))[0]
    walled = np.where(hole, 1e4, row)
    with warnings.catch_warnings(action="ignore"):  # a top at a hole's edge has no prominence, and is wanted still
        _, left, right = scipy.signal.peak_prominences(walled, peaks, wlen=int(200 / STEP))
        falls = row[peaks] - row[np.array([left, right])]
        tall = falls.max(axis=0) >= LEAST_HEIGHT
        peaks, left, right, falls = peaks[tall], left[tall], right[tall], falls[:, tall]
        drop = np.full(len(peaks), LEAST_FALL)
        _, _, start, end = scipy.signal.peak_widths(walled, peaks, 1, (drop, left, right))
    outer, inner = (offsets[0] + STEP * (edge % width - 1) for edge in (start, end))
    distance = np.maximum(np.maximum(outer, -inner), 0)

    falls_twice = falls.min(axis=0) >= LEAST_FALL
    is_open = ~falls_twice & _ends_in_hole(row, peaks, np.where(falls[0] < falls[1], -1, 1))
    # Water that stands close below the crest is a hole in a scan, and the crest beside it is still a crest.
    beside_water = is_open & (falls[0] < falls[1]) & (distance <= NARROW_HOLE)
    seen = (falls_twice | beside_water) & ~_rises_into_hole(measured, peaks)
    missing = np.cumsum(np.isnan(measured))
    whole = falls_twice & (STEP * (missing[np.ceil(end).astype(int)] - missing[start.astype(int)]) <= NARROW_HOLE)

    # What a dike holds back is its height on the water side, even where the land behind it is high.
    height = np.minimum(np.maximum(falls[0], falls.mean(axis=0)), 4 * falls.min(axis=0))
    height = np.where(falls_twice, height, is_open * falls.max(axis=0))
    score = 1.5 * np.log2(1 + np.minimum(height, FULL_HEIGHT)) - 0.5 * ~(seen & whole)
    score += OFF_LINE_COST * np.expm1(-distance / 5) - DISTANCE_COST * distance

    keep = np.flatnonzero((height >= LEAST_HEIGHT) & (distance <= search))
    keep = keep[np.lexsort((-score[keep], peaks[keep] // width))]
    station = peaks[keep] // width
    rank = np.arange(len(keep)) - np.searchsorted(station, station)
    keep, station, rank = (values[rank < CANDIDATES] for values in (keep, station, rank))

    def table(values: Array, empty: float = 0) -> Array:
        cells = np.full((len(levels), CANDIDATES), empty, dtype=values.dtype)
        cells[station, rank] = values[keep]
        return cells

    return table(peaks % width - 1, -1), *map(table, (seen, whole, outer, inner, row[peaks])), table(score, -np.inf)


def _ahead(row: Array, peaks: Array, side: Array | int, metres: float) -> Array:
    steps = np.multiply.outer(side, np.arange(int(metres / STEP) + 1))
    return row[np.clip(peaks[:, None] + steps, 0, len(row) - 1)]


def _ends_in_hole(row: Array, peaks: Array, side: Array) -> Array:
    """Whether, on the given side, the data ends close by before any ground is higher."""
    ahead = _ahead(row, peaks, side, 10)
    before_hole = ~np.logical_or.accumulate(np.isnan(ahead), axis=1)
    return ~before_hole[:, -1] & ~(before_hole & (ahead > ahead[:, :1])).any(axis=1)


def _rises_into_hole(measured: Array, peaks: Array) -> Array:
    """Whether a top is only the place where a slope disappears from the survey."""
    rises = np.zeros(len(peaks), dtype=bool)
    for side in (-1, 1):
        at_edge = np.isnan(_ahead(measured, peaks, side, STEP)).any(axis=1)
        climb = measured[peaks] - _ahead(measured, peaks, -side, 2)[:, -1]
        rises |= at_edge & ~(climb < 2 * RISING)
    return rises


def _best_path(chainage: Array, outer: Array, inner: Array, level: Array, score: Array) -> Array:
    """Viterbi's search, with one more state for "no crest"."""
    weight = np.clip(np.gradient(chainage) / 10, 0.1, 10) if len(chainage) > 1 else np.ones(1)
    gain = np.column_stack([score, np.full(len(score), NO_CREST_SCORE)]) * weight[:, None]
    total, previous = gain[0], np.zeros(gain.shape, dtype=np.int8)
    for first in range(0, len(gain) - 1, STEPS_AT_ONCE):
        rows = slice(first, first + STEPS_AT_ONCE + 1)
        options = _step_costs(chainage[rows], outer[rows], inner[rows], level[rows])
        for step, gained in zip(options, gain[rows][1:], strict=True):
            total = np.maximum.reduce(np.subtract(total[:, None], step, out=step)) + gained
        previous[rows][1:] = options.argmax(axis=1)
    path = np.full(len(gain), total.argmax())
    for station in range(len(gain) - 1, 0, -1):
        path[station - 1] = previous[station, path[station]]
    return path


def _step_costs(chainage: Array, outer: Array, inner: Array, level: Array) -> Array:
    """(steps, from, to): of passing from each state of a station to each state of the next."""
    gaps = np.diff(chainage)
    apart = np.maximum(outer[1:, None, :] - inner[:-1, :, None], outer[:-1, :, None] - inner[1:, None, :])
    cost = np.full((len(gaps), CANDIDATES + 1, CANDIDATES + 1), LOSING_COST)
    cost[:, :-1, :-1] = JUMP_COST * np.maximum(apart - 0.3 * gaps[:, None, None], 0)
    climb = np.abs(level[1:, None, :] - level[:-1, :, None])
    cost[:, :-1, :-1] += np.minimum(CLIMB_COST * climb, MOST_CLIMB_COST)
    cost[:, -1, -1] = 0
    return cost
