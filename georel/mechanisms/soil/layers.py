"""The layers of a cross-section, which need not be horizontal, as vertical strips of trapezoids."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import shapely

from georel.arrays import Array
from georel.compiled import formula, in_place
from georel.errors import GeorelError
from georel.mechanisms.soil.lines import SAME_PLACE, Polyline, Strips, distinct, flat, level_in, locate, mirrored

WIDEST_GAP = 0.05  # m; a thinner gap between two drawn layers is a slip of the pen
GROUND_STEP, MOST_GROUND_STEPS = 1.0, 400  # m; a slip surface that is shorter than a step may be missed


class Points(NamedTuple):
    """In the soil, such as the middles of slices' bases. The arrays have one shape."""

    x: Array
    z: Array
    width: Array  # of the slice
    ground: Array  # the level above the point
    layer: Array


@dataclass(frozen=True, eq=False)
class Layers:
    """Which layer lies where. Layers are known by their number, in the order in which they were given.

    >>> ground = np.array([(0, 5), (10, 5), (25, 0), (60, 0)])
    >>> layers = Layers.from_bottoms(ground, [0, np.array([(0, -4), (60, -1)]), -10])
    >>> layers.layer_at(np.array([5, 5, 55]), np.array([2, -2, -2])).tolist()
    [0, 1, 2]
    """

    edges: Array  # (strips + 1): x
    left: Array  # (trapezoids + 1, strips): levels at each strip's left edge, from the ground down
    right: Array
    layer: Array  # (trapezoids, strips); a trapezoid may have no thickness

    @classmethod
    def from_bottoms(cls, ground: Polyline, bottoms: Sequence[Polyline | float]) -> "Layers":
        """From each layer's bottom, a level or a line. The first layer reaches up to the ground."""
        ends = ground[[0, -1], 0]
        lines = [np.atleast_2d(bottom) if np.ndim(bottom) else np.array([(ends[0], bottom)]) for bottom in bottoms]
        edges = _edges([ground, *lines], *ends)
        return _cut_off(
            Strips.of([ground, *lines], edges), np.arange(len(lines))[:, None].repeat(len(edges) - 1, axis=1)
        )

    @classmethod
    def from_polygons(cls, polygons: Sequence[shapely.Geometry]) -> "Layers":
        """From each layer's outline. A lens inside another polygon overrides it."""
        rings = [shapely.get_coordinates(ring) for ring in shapely.get_rings(shapely.get_parts(polygons))]
        sides = np.concatenate([np.stack([ring[:-1], ring[1:]], axis=1) for ring in rings])
        sides = sides[np.abs(sides[:, 0, 0] - sides[:, 1, 0]) > SAME_PLACE]
        edges = _edges(rings, sides[..., 0].min(), sides[..., 0].max())
        smallest_first = np.argsort(shapely.area(polygons))
        outlines = np.array(polygons, dtype=object)[smallest_first]
        strips = [_strip(sides, outlines, start, end) for start, end in pairwise(edges)]
        most = max(len(layer) for _, layer in strips)
        levels = np.stack([np.pad(ends, ((0, 0), (0, most - len(layer))), "edge") for ends, layer in strips], axis=-1)
        layer = np.stack([np.pad(layer, (0, most - len(layer)), "edge") for _, layer in strips], axis=-1)
        return cls(edges, levels[0], levels[1], smallest_first[layer])

    @cached_property
    def mirrored(self) -> "Layers":
        turned = Layers(-self.edges[::-1], self.right[:, ::-1], self.left[:, ::-1], self.layer[:, ::-1])
        vars(turned).update(ground=mirrored(self.ground), ground_in_steps=mirrored(self.ground_in_steps))
        return turned

    @cached_property
    def strips(self) -> Strips:
        """Its lines are the ground, and then the bottom of each trapezoid."""
        courses = np.empty((*self.left.T.shape, 2))
        courses[..., 0], courses[..., 1] = (
            self.left.T,
            ((self.right - self.left) / (self.edges[1:] - self.edges[:-1])).T,
        )
        return Strips.with_courses(self.edges, courses)

    @cached_property
    def layer_count(self) -> int:
        return int(self.layer.max()) + 1

    @cached_property
    def layer_by_strip(self) -> Array:
        return np.ascontiguousarray(self.layer.T, np.int64)

    @cached_property
    def ground(self) -> Polyline:
        return shapely.get_coordinates(self._surface)

    @cached_property
    def ground_in_steps(self) -> Polyline:
        left, lowest, right, highest = shapely.bounds(self._surface).tolist()
        step = max(GROUND_STEP, (right - left) / MOST_GROUND_STEPS, (highest - lowest) / MOST_GROUND_STEPS)
        return shapely.get_coordinates(shapely.segmentize(self._surface, step))

    def top_of(self, layer: int) -> Polyline:
        """The top of one layer. Where the layer is absent, the line runs straight on to where it is present."""
        if layer not in self._tops:
            is_layer = self.layer == layer
            present = np.repeat(is_layer.any(axis=0), 2)
            row, strip = is_layer.argmax(axis=0), np.arange(len(self.edges) - 1)
            self._tops[layer] = self._line(self.left[row, strip], self.right[row, strip])[present]
        return self._tops[layer]

    def strip_at(self, x: Array) -> Array:
        return self.edges[1:-1].searchsorted(x)

    def levels_at(self, x: Array) -> Array:
        """(trapezoids + 1, points): the ground, and then the bottom of each trapezoid."""
        return self._levels(self.strip_at(x), x)

    def points(self, x: Array, z: Array, width: Array | float = 0.0) -> Points:
        x, z, width = (np.array(values, float) for values in np.broadcast_arrays(x, z, width))
        ground, layer = np.empty(x.shape), np.empty(x.shape, np.int64)
        _find_layers(self.strips, self.layer_by_strip, flat(x), flat(z), flat(ground), layer.ravel())
        return Points(x, z, width, ground, layer)

    def layer_at(self, x: Array, z: Array) -> Array:
        return self.points(x, z).layer

    @cached_property
    def _surface(self) -> shapely.LineString:
        line = shapely.linestrings(self._line(self.left[0], self.right[0]))
        return shapely.simplify(line, SAME_PLACE, preserve_topology=False)

    @cached_property
    def _tops(self) -> dict[int, Polyline]:
        return {}

    def _levels(self, strip: Array, x: Array) -> Array:
        level, gradient = self.strips.courses[strip].T
        return level + gradient * (np.minimum(np.maximum(x, self.edges[0]), self.edges[-1]) - self.edges[strip])

    def _line(self, left: Array, right: Array) -> Polyline:
        line = np.empty((2 * len(left), 2))
        line[::2, 0], line[1::2, 0], line[::2, 1], line[1::2, 1] = self.edges[:-1], self.edges[1:], left, right
        return line


@formula
def row_at(strips: Strips, strip: int, distance: float, z: float) -> int:
    """The trapezoid that holds a level: the first one for a point in the air."""
    z, row = min(z, level_in(strips, 0, strip, distance)), 0
    for line in range(1, strips.courses.shape[1] - 1):
        row += level_in(strips, line, strip, distance) >= z
    return row


@formula
def soil_weight(strips: Strips, layer_by_strip: Array, weights: Array, x: float, z: float, phreatic: float) -> float:
    """Of the soil above a point, in kPa. The lowest layer goes on below its bottom."""
    strip, distance = locate(strips, x)
    weight, bottom = 0.0, z
    for row in range(layer_by_strip.shape[1] - 1, -1, -1):
        top, layer = max(level_in(strips, row, strip, distance), z), layer_by_strip[strip, row]
        wet_top = min(max(phreatic, bottom), top)
        weight += weights[layer, 0] * (top - wet_top) + weights[layer, 1] * (wet_top - bottom)
        bottom = top
    return weight


@in_place
def _find_layers(strips: Strips, layer_by_strip: Array, x: Array, z: Array, ground: Array, layer: Array) -> None:
    for point in range(len(x)):
        strip, distance = locate(strips, x[point])
        ground[point] = level_in(strips, 0, strip, distance)
        layer[point] = layer_by_strip[strip, row_at(strips, strip, distance, z[point])]


def _edges(lines: Sequence[Array], start: float, end: float) -> Array:
    x = np.concatenate([line[:, 0] for line in lines])
    return distinct(np.concatenate([[start, end], x[(x > start) & (x < end)]], dtype=float), SAME_PLACE)


def _cut_off(uncut: Strips, layer: Array) -> Layers:
    """From bottoms that may cross each other and the ground, which is the first line."""
    count, lines, _ = uncut.courses.shape
    most = count * (1 + lines * (lines - 1) // 2)
    edges, strip, ends = np.empty(most + 1), np.empty(most, np.int64), np.empty((2, lines, most))
    count = _split_at_crossings(uncut, edges, strip, ends)
    left, right = ends[..., :count].copy()
    return Layers(edges[: count + 1].copy(), left, right, layer[:, strip[:count]])


@in_place
def _split_at_crossings(uncut: Strips, edges: Array, origin: Array, ends: Array) -> int:
    """Fills in the finer strips, and gives their number. Where two bottoms cross, the later layer wins."""
    count, lines = 0, uncut.courses.shape[1]
    edges[0] = uncut.edges[0]
    for strip in range(len(uncut.courses)):
        start, width = 0.0, uncut.edges[strip + 1] - uncut.edges[strip]
        while start < width and count < len(origin):
            end = _next_crossing(uncut, strip, start, width)
            for side, distance in enumerate((start, end)):
                ground, bottom = level_in(uncut, 0, strip, distance), -np.inf
                for line in range(lines - 1, -1, -1):
                    bottom = max(bottom, level_in(uncut, line, strip, distance))
                    ends[side, line, count] = min(bottom, ground)
            origin[count] = strip
            start, count = end, count + 1
            edges[count] = uncut.edges[strip] + end if end < width else uncut.edges[strip + 1]
    return count


@formula
def _next_crossing(strips: Strips, strip: int, start: float, width: float) -> float:
    """As a distance from the strip's left edge; its width if no lines cross after `start`."""
    nearest = width
    for line in range(strips.courses.shape[1]):
        for other in range(strips.courses.shape[1]):
            gap_left = level_in(strips, line, strip, 0.0) - level_in(strips, other, strip, 0.0)
            gap_right = level_in(strips, line, strip, width) - level_in(strips, other, strip, width)
            if gap_left > SAME_PLACE and gap_right < -SAME_PLACE:
                crossing = width * gap_left / (gap_left - gap_right)
                if start + SAME_PLACE < crossing < nearest - SAME_PLACE:
                    nearest = crossing
    return nearest


def _strip(sides: Array, outlines: Array, start: float, end: float) -> tuple[Array, Array]:
    """The levels at both edges of one strip, and the first outline that holds each trapezoid."""
    middle = (start + end) / 2
    (x0, z0), (x1, z1) = sides[(sides[:, 0, 0] < middle) != (sides[:, 1, 0] < middle)].transpose(1, 2, 0)
    ends = z0 + (z1 - z0) / (x1 - x0) * (np.array([[start], [end]]) - x0)
    ends = ends[:, np.argsort(-ends.mean(axis=0))]
    ends = ends[:, np.diff(ends.mean(axis=0), prepend=np.inf) < -SAME_PLACE]
    levels = ends.mean(axis=0)
    inside = shapely.contains_xy(outlines[:, None], middle, (levels[:-1] + levels[1:]) / 2)
    is_soil = inside.any(axis=0)
    if not is_soil.any() or (-np.diff(levels)[~is_soil] > WIDEST_GAP).any():
        raise GeorelError(f"the layers leave a gap at x = {middle:.2f} m. Fill it with a layer.")
    return ends[:, np.append(True, is_soil)], inside.argmax(axis=0)[is_soil]
