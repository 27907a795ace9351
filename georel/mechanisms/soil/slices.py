"""Slip surfaces, and their division into slices. The soil slides towards +x.

A surface is a row of five numbers: x and level of the active centre, x and level of the passive centre, and the level
of the tangent line. It is an arc down to that line, a horizontal bar along it, and an arc up again. A circle is a
surface whose two centres are the same.
"""

import math
from typing import NamedTuple

import numpy as np

from georel.arrays import Array
from georel.compiled import formula, in_place
from georel.mechanisms.soil.layers import Layers, Points, row_at
from georel.mechanisms.soil.lines import SAME_PLACE, Polyline, Strips, level_in, locate

ACTIVE_X, ACTIVE_Z, PASSIVE_X, PASSIVE_Z, TANGENT = range(5)

# The steps in the active arc, the bar and the passive arc. Each step becomes two slices.
CIRCLE_STEPS, BAR_STEPS = (8, 0, 5), (8, 4, 4)
COARSE, FINE = 1, 8  # multiples of those steps
OUT_OF_SOIL = 0.02  # m; a base that is further above the ground than this runs through the air
ROUNDING = 1e-4  # m

Range = tuple[float, float]
ANYWHERE = (-np.inf, np.inf)


def circle(x: float, z: float, radius: float) -> Array:
    return np.array([x, z, x, z, z - radius], dtype=float)


def is_circle(surfaces: Array) -> Array:
    return (surfaces[..., :2] == surfaces[..., 2:4]).all(axis=-1)


def mirrored_surface(surface: Array) -> Array:
    """With x turned round. The active centre stays the first."""
    return surface * [-1, 1, -1, 1, 1]


@formula
def surface_level(surface: Array, x: float) -> float:
    radius = (surface[ACTIVE_Z] if x < surface[ACTIVE_X] else surface[PASSIVE_Z]) - surface[TANGENT]
    distance = max(surface[ACTIVE_X] - x, x - surface[PASSIVE_X], 0.0)
    return surface[TANGENT] + radius - math.sqrt(max(radius * radius - distance * distance, 0.0))


class Limits(NamedTuple):
    """What a surface must keep to. All numbers are floats, since other types would be compiled anew."""

    entry: Range = ANYWHERE
    exit: Range = ANYWHERE
    least_depth: float = -np.inf
    least_length: float = 0.0
    forbidden: Array = np.zeros((0, 2, 2))  # straight lines that no surface may cross


NO_LIMITS = Limits()


class Slices(NamedTuple):
    """Of the surfaces that enter and leave the ground below their centres, within the layers and the limits.

    Arrays are (surfaces, slices), at the middle of each base, unless they say otherwise.
    """

    is_cut: Array  # for each of the surfaces that were given, whether it is among these
    surfaces: Array  # (surfaces, 5)
    bar: tuple[int, int]  # its first slice, and the first of the passive arc
    fineness: int
    edge_x: Array  # (surfaces, slices + 1)
    edge_z: Array
    bases: Points
    length: Array
    tan_base: Array  # positive where the base descends
    ground_rise: Array

    def outline(self, index: int) -> Polyline:
        return np.column_stack([self.edge_x[index], self.edge_z[index]])

    def height_in_layers(self, count: int) -> Array:
        """(surfaces, count): how far each surface descends and rises in each layer, over which strength averages."""
        heights = np.zeros((len(self.surfaces), count))
        _add_heights(self.edge_z, self.bases.layer, heights)
        return heights


def cut(layers: Layers, surfaces: Array, fineness: int = FINE, limits: Limits = NO_LIMITS) -> Slices:
    """Slices for surfaces (n, 5), with an edge wherever a surface passes from one layer into another."""
    surfaces = np.ascontiguousarray(surfaces, float)
    active, bar, passive = CIRCLE_STEPS if surfaces[:, :2].tobytes() == surfaces[:, 2:4].tobytes() else BAR_STEPS
    on_bar = 2 * fineness * active, 2 * fineness * (active + bar)
    shape = len(surfaces), on_bar[1] + 2 * fineness * passive
    is_cut, layer = np.empty(len(surfaces), bool), np.empty(shape, np.int64)
    edges, bases = np.empty((3, shape[0], shape[1] + 1)), np.empty((7, *shape))
    ground = layers.ground_in_steps
    count = _cut(ground, layers.strips, layers.layer_by_strip, surfaces, on_bar, limits, is_cut, edges, bases, layer)
    edges, bases = edges[:, :count], bases[:, :count]
    points = Points(bases[0], bases[1], bases[2], bases[3], layer[:count])
    cut_surfaces = surfaces.compress(is_cut, axis=0)
    return Slices(is_cut, cut_surfaces, on_bar, fineness, edges[0], edges[1], points, bases[4], bases[5], bases[6])


@in_place
def _cut(
    ground: Polyline,
    strips: Strips,
    layer_by_strip: Array,
    surfaces: Array,
    bar: tuple[int, int],
    limits: Limits,
    is_cut: Array,
    edges: Array,
    bases: Array,
    layer: Array,
) -> int:
    """Fills in a row of the last three for each surface that can be cut, and gives their number."""
    count = 0
    for index in range(len(surfaces)):
        surface, is_cut[index] = surfaces[index], False
        entry, exit_ = _ends(ground, surface)
        if not _is_within(limits, surface, entry, exit_):
            continue
        edge_x, edge_z, edge_ground = edges[0, count], edges[1, count], edges[2, count]
        _steps(surface, entry, exit_, bar, edge_x)
        _halve_steps(strips, layer_by_strip, surface, bar, edge_x, edge_z, edge_ground)
        depth, is_in_soil = -np.inf, True
        for base in range(layer.shape[1]):
            x, z = (edge_x[base] + edge_x[base + 1]) / 2, (edge_z[base] + edge_z[base + 1]) / 2
            strip, distance = locate(strips, x)
            top, bottom = (
                level_in(strips, 0, strip, distance),
                level_in(strips, layer_by_strip.shape[1], strip, distance),
            )
            depth = max(depth, top - z)
            is_in_soil &= bottom - SAME_PLACE <= z <= top + OUT_OF_SOIL
            layer[count, base] = layer_by_strip[strip, row_at(strips, strip, distance, z)]
            width, drop = edge_x[base + 1] - edge_x[base], edge_z[base] - edge_z[base + 1]
            bases[0, count, base], bases[1, count, base] = x, z
            bases[2, count, base], bases[3, count, base] = width, top
            bases[4, count, base] = math.sqrt(width * width + drop * drop)
            bases[5, count, base] = drop / max(width, 1e-9)
            bases[6, count, base] = edge_ground[base + 1] - edge_ground[base]
        if is_in_soil and depth >= limits.least_depth:
            is_cut[index] = True
            count += 1
    return count


@formula
def _ends(ground: Polyline, surface: Array) -> tuple[float, float]:
    """The x at which a surface first enters the ground and next leaves it. One is NaN if it does not do both."""
    active_x, active_z, passive_x, passive_z = surface[0], surface[1], surface[2], surface[3]
    active_radius, passive_radius = active_z - surface[TANGENT], passive_z - surface[TANGENT]
    is_round = active_x == passive_x and active_z == passive_z
    entry = _crossing(ground, active_x, active_z, active_radius, active_x - active_radius, -1)
    if math.isnan(entry) or not (is_round or entry < active_x <= passive_x):
        return np.nan, np.nan
    after = entry if is_round else passive_x
    exit_ = _crossing(ground, passive_x, passive_z, passive_radius, after, 1)
    return entry, exit_ if exit_ > after else np.nan


@formula
def _crossing(ground: Polyline, x: float, z: float, radius: float, start: float, way: int) -> float:
    """Where the ground first runs into (−1) or out of (1) a circle from `start` on; NaN unless below its centre."""
    first, last = 0, len(ground) - 1
    while last - first > 1:
        middle = (first + last) >> 1
        first, last = (middle, last) if ground[middle, 0] < start else (first, middle)
    was_inside = way < 0
    for point in range(first, len(ground)):
        to_x, to_z = ground[point, 0] - x, ground[point, 1] - z
        is_inside = to_x * to_x + to_z * to_z < radius * radius
        if is_inside != was_inside and is_inside == (way < 0):
            run, rise = ground[point, 0] - ground[point - 1, 0], ground[point, 1] - ground[point - 1, 1]
            square, along = run * run + rise * rise, to_x * run + to_z * rise
            discriminant = along * along - square * (to_x * to_x + to_z * to_z - radius * radius)
            share = (way * math.sqrt(max(discriminant, 0.0)) - along) / square
            return ground[point, 0] + share * run if to_z + share * rise <= SAME_PLACE and radius > 0 else np.nan
        if to_x > radius:
            break
        was_inside = is_inside
    return np.nan


@formula
def _is_within(limits: Limits, surface: Array, entry: float, exit_: float) -> bool:
    if not limits.entry[0] - ROUNDING <= entry <= limits.entry[1] + ROUNDING:
        return False
    if not limits.exit[0] - ROUNDING <= exit_ <= limits.exit[1] + ROUNDING:
        return False
    for index in range(len(limits.forbidden)):
        line, has_above, has_below = limits.forbidden[index], False, False
        for step in range(41):
            x, z = (
                (line[0, 0] * (40 - step) + line[1, 0] * step) / 40,
                (line[0, 1] * (40 - step) + line[1, 1] * step) / 40,
            )
            if entry <= x <= exit_:
                is_above = z > surface_level(surface, x)
                has_above, has_below = has_above or is_above, has_below or not is_above
        if has_above and has_below:
            return False
    run, rise = exit_ - entry, surface_level(surface, exit_) - surface_level(surface, entry)
    return math.sqrt(run * run + rise * rise) >= limits.least_length


@formula
def _steps(surface: Array, entry: float, exit_: float, bar: tuple[int, int], edge_x: Array) -> None:
    """Every second edge. They are equal in angle along the arcs, since a base is steep at the ends."""
    bar_start, bar_end = min(max(surface[ACTIVE_X], entry), exit_), min(max(surface[PASSIVE_X], entry), exit_)
    for edge in range(bar[0], bar[1], 2):
        edge_x[edge] = bar_start + (bar_end - bar_start) * (edge - bar[0]) / (bar[1] - bar[0])
    for arc in range(2):
        start, end, first, last = (bar_end, exit_, bar[1], len(edge_x) - 1) if arc else (entry, bar_start, 0, bar[0])
        centre, radius = surface[2 * arc], max(surface[2 * arc + 1] - surface[TANGENT], SAME_PLACE)
        sine, last_sine = min(max((start - centre) / radius, -1.0), 1.0), min(max((end - centre) / radius, -1.0), 1.0)
        angle = 2 * (math.asin(last_sine) - math.asin(sine)) / (last - first)
        cosine, step_sine, step_cosine = math.sqrt(1 - sine * sine), math.sin(angle), math.cos(angle)
        edge_x[first], edge_x[last] = start, end
        for edge in range(first + 2, last, 2):
            sine, cosine = sine * step_cosine + cosine * step_sine, cosine * step_cosine - sine * step_sine
            edge_x[edge] = centre + radius * sine


@formula
def _halve_steps(
    strips: Strips, layer_by_strip: Array, surface: Array, bar: tuple[int, int], x: Array, z: Array, ground: Array
) -> None:
    """Where the layer changes, or else in the middle. So F is smooth even with few slices."""
    last_layer, to_top, to_bottom = 0, 0.0, 0.0
    for edge in range(0, len(x), 2):
        strip, distance = locate(strips, x[edge])
        z[edge], ground[edge] = surface_level(surface, x[edge]), level_in(strips, 0, strip, distance)
        row = row_at(strips, strip, distance, z[edge])
        layer = layer_by_strip[strip, row]
        past_top = abs(level_in(strips, row, strip, distance) - z[edge])
        past_bottom = abs(level_in(strips, row + 1, strip, distance) - z[edge])
        if edge:
            change, descends = (x[edge - 2] + x[edge]) / 2, edge <= bar[0]
            if layer != last_layer and (descends or edge > bar[1]):
                before, past = (to_bottom, past_top) if descends else (to_top, past_bottom)
                level = z[edge - 2] + (z[edge] - z[edge - 2]) * before / (before + past + 1e-12)
                change = min(max(_on_arc(surface, level, descends), x[edge - 2]), x[edge])
            x[edge - 1] = change
        last_layer, to_top, to_bottom = layer, past_top, past_bottom
    for edge in range(1, len(x), 2):
        strip, distance = locate(strips, x[edge])
        z[edge], ground[edge] = surface_level(surface, x[edge]), level_in(strips, 0, strip, distance)
    ground[0], ground[-1] = z[0], z[-1]  # an end may lie on a vertical face


@formula
def _on_arc(surface: Array, level: float, is_active: bool) -> float:
    """The x at which an arc has a level."""
    x, z = (surface[ACTIVE_X], surface[ACTIVE_Z]) if is_active else (surface[PASSIVE_X], surface[PASSIVE_Z])
    distance = math.sqrt(max((level - surface[TANGENT]) * (2 * z - level - surface[TANGENT]), 0.0))
    return x - distance if is_active else x + distance


@in_place
def _add_heights(edge_z: Array, layer: Array, heights: Array) -> None:
    for surface in range(len(layer)):
        for base in range(layer.shape[1]):
            if layer[surface, base] < heights.shape[1]:
                heights[surface, layer[surface, base]] += abs(edge_z[surface, base + 1] - edge_z[surface, base])
