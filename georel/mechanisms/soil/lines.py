"""Lines in a cross-section, and a form of them in which compiled code finds their levels at once."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from georel.arrays import Array
from georel.compiled import formula, in_place

Polyline = Array  # (points, 2): x and level, with x rising

SAME_PLACE = 1e-6  # m; corners that were meant to coincide differ by rounding
BINS = 2048


def level_at(line: Polyline, x: Array | float) -> Array:
    """The level of a line, which continues horizontally beyond its ends."""
    return np.asarray(np.interp(x, line[:, 0], line[:, 1]))


@formula
def level_near(line: Polyline, x: float, point: int) -> tuple[float, int]:
    """As `level_at`, for a walk along the line. It looks from a point on, and also gives the first one beyond x."""
    while point < len(line) and line[point, 0] <= x:
        point += 1
    if point == 0 or point == len(line):
        return line[max(point - 1, 0), 1], point
    gradient = (line[point, 1] - line[point - 1, 1]) / (line[point, 0] - line[point - 1, 0])
    return line[point - 1, 1] + gradient * (x - line[point - 1, 0]), point


def distinct(x: Array, apart: float = 0.0) -> Array:
    """Rising, and without those that lie no more than so far beyond the one before."""
    x = np.sort(x, kind="stable")  # which is quick on what is nearly in order
    return np.concatenate([x[:1], x[1:][x[1:] - x[:-1] > apart]])


def mirrored(line: Polyline) -> Polyline:
    return line[::-1] * [-1, 1]


def flat(values: Array) -> Array:
    """In the one form for which the loops over points are compiled."""
    return np.asarray(values, float).ravel()


class Strips(NamedTuple):
    """Some lines, cut into vertical strips within which each of them is straight.

    >>> strips = Strips.of([np.array([(0, 5), (10, 0)]), np.array([(4, -1)])], edges=np.array([0.0, 4, 10]))
    >>> float(level_in(strips, 0, *locate(strips, 6)))
    2.0
    """

    edges: Array  # (strips + 1): x
    courses: Array  # (strips, lines, 2): the level at the strip's left edge, and the gradient
    first_in_bin: Array  # the strip in which each of BINS equal parts of the whole width starts
    bins_a_metre: float

    @classmethod
    def of(cls, lines: Sequence[Polyline], edges: Array) -> "Strips":
        """Between the first edge and the last, each corner of a line must lie on an edge."""
        courses = np.empty((len(edges) - 1, len(lines), 2))
        for number, line in enumerate(lines):
            _follow(np.ascontiguousarray(line, float), edges, number, courses)
        return cls.with_courses(edges, courses)

    @classmethod
    def with_courses(cls, edges: Array, courses: Array) -> "Strips":
        width = float(edges[-1] - edges[0])
        if not 0 < width < np.inf:  # compiled code does not check its indices
            raise ValueError(f"a cross-section cannot reach from {edges[0]} to {edges[-1]}")
        strips = cls(edges, courses, np.empty(BINS + 1, np.int32), BINS / width)
        _fill_bins(strips)
        return strips


@formula
def locate(strips: Strips, x: float) -> tuple[int, float]:
    """The strip that holds x, and the distance from its left edge. Beyond the ends all is level."""
    edges = strips.edges
    x = x if x > edges[0] else edges[0]
    x = x if x < edges[len(edges) - 1] else edges[len(edges) - 1]
    strip = np.uint32(strips.first_in_bin[np.uint32((x - edges[0]) * strips.bins_a_metre)])
    strip = np.uint32(strip + (x > edges[strip + 1]))  # mostly enough, and it leaves the processor nothing to guess
    while x > edges[strip + 1]:
        strip = np.uint32(strip + 1)
    return strip, x - edges[strip]  # type: ignore[return-value]


@formula
def level_in(strips: Strips, line: int, strip: int, distance: float) -> float:
    return strips.courses[strip, line, 0] + strips.courses[strip, line, 1] * distance


@in_place
def _follow(line: Polyline, edges: Array, number: int, courses: Array) -> None:
    """Read from inside each strip, since a line may have a vertical step at an edge."""
    point = 0
    for strip in range(len(courses)):
        middle = (edges[strip] + edges[strip + 1]) / 2
        while point < len(line) and line[point, 0] <= middle:
            point += 1
        before = max(point - 1, 0)
        gradient = 0.0
        if 0 < point < len(line):
            gradient = (line[point, 1] - line[before, 1]) / (line[point, 0] - line[before, 0])
        courses[strip, number, 0] = line[before, 1] + gradient * (edges[strip] - line[before, 0])
        courses[strip, number, 1] = gradient


@in_place
def _fill_bins(strips: Strips) -> None:
    start = 0
    for strip in range(len(strips.courses)):
        stop = min(int((strips.edges[strip + 1] - strips.edges[0]) * strips.bins_a_metre), BINS) + 1
        for index in range(start, stop):
            strips.first_in_bin[index] = strip
        start = max(start, stop)
    for index in range(start, BINS + 1):
        strips.first_in_bin[index] = len(strips.courses) - 1
