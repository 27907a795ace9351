"""The water net of a dike during a long high water, from its shape and its aquifer. The outer water is towards −x."""

import math
from dataclasses import dataclass
from itertools import accumulate
from typing import NamedTuple

import numpy as np

from georel.arrays import Array
from georel.compiled import formula, in_place
from georel.mechanisms.definitions import WATER_WEIGHT
from georel.mechanisms.soil.layers import Layers, soil_weight
from georel.mechanisms.soil.lines import Polyline, Strips, distinct, level_at, level_near
from georel.mechanisms.soil.strength import Soil, soil_table
from georel.mechanisms.soil.water import ReferenceLine, WaterNet

CORES = ("clay", "sand_on_clay", "sand")
CLAY_DAILY_RISE = 2.3  # m; rain keeps the water in a clay dike this far above the polder level
TO_POLDER_LEVEL = 10.0  # m from the inner toe, if there is no ditch
FLATTEST_SHORE = 50.0  # the water line crosses an outer berm as if it sloped 1 in this, and so does not jump
THINNEST_ZONE = 0.01  # m between two reference lines, which keeps them in order
# The lines of a net. Each reference line is followed by its head.
PHREATIC, BASE, BASE_HEAD, INTRUSION, INTRUSION_HEAD, TOP, TOP_HEAD = range(7)


@dataclass(frozen=True)
class Dike:
    """The x of the corners of a dike, and what it is made of."""

    outer_toe: float
    outer_crest: float
    inner_crest: float
    inner_toe: float
    core: str = "clay"
    ditch: float | None = None  # where the phreatic line reaches the polder level
    daily_rise: float | None = None  # of the phreatic line under the crest; None: CLAY_DAILY_RISE in clay, else 0

    @property
    def corners(self) -> tuple[float, float, float, float]:
        return self.outer_toe, self.outer_crest, self.inner_crest, self.inner_toe


@dataclass(frozen=True)
class Aquifer:
    """The sand under the cover. Its head is hp + r·(h − hp), with r given at both toes and straight between them."""

    layer: int
    damping: float  # r at the inner toe
    outer_damping: float = 1.0  # r at the outer toe
    leakage_length: float = np.inf  # of the hinterland; if it is not known, the head does not fall behind the toe
    hinterland_length: float = np.inf  # from the inner toe to where the head is that of the polder
    intrusion_length: float = 0.0  # how far a high water gets into the cover; 0: all the way
    polder_head: float | None = None  # None: the polder level
    relief: bool = False  # whether a place that lifts also lowers the head between it and the dike; False is safer

    @classmethod
    def leaky(
        cls,
        layer: int,
        transmissivity: float,
        foreland: tuple[float, float],
        base: float,
        hinterland: tuple[float, float],
    ) -> "Aquifer":
        """Under covers that are each given as resistance and length, as in `piping.leakage_damping`."""
        outer, inner = (float(np.sqrt(transmissivity * resistance)) for resistance, _ in (foreland, hinterland))
        before = outer * float(np.tanh(foreland[1] / outer)) if outer > 0 else 0.0
        behind = inner * float(np.tanh(hinterland[1] / inner))
        whole = before + base + behind
        return cls(layer, behind / whole, 1 - before / whole, inner, hinterland[1])


class _Numbers(NamedTuple):
    """Of a dike, its water and its aquifer, as compiled code takes them."""

    outer_toe: float
    outer_crest: float
    inner_toe: float
    level: float
    daily_level: float
    polder_head: float
    outer_damping: float
    damping: float
    leakage_length: float
    hinterland_length: float
    intrusion_length: float
    relief: bool
    has_fallen: bool


def dike_water_net(
    layers: Layers,
    soils: tuple[Soil, ...],
    dike: Dike,
    level: float,
    daily_level: float,
    polder_level: float,
    aquifer: Aquifer | None,
    fallen_to: float | None = None,
) -> WaterNet:
    """At an outer level, of which it is a continuous function. With `level` at `daily_level` it is the daily net.

    The pore pressure is hydrostatic down to the dike's base. Below it the head runs straight to the daily head of the
    aquifer, one intrusion length above the aquifer, and from there to the aquifer's present head. That head is at
    most what lifts the cover. Without an `aquifer` all is hydrostatic, which is unsafe where there is one.
    With `fallen_to`, the water outside has fallen to that level, and the water in the soil has not.

    >>> layers = Layers.from_bottoms(np.array([(-40, 0), (-15, 0), (0, 5), (5, 5), (20, 0), (80, 0)]), [-3, -20])
    >>> soils = Soil("clay", 16, 16), Soil("sand", 18, 20)
    >>> net = dike_water_net(layers, soils, Dike(-15, 0, 5, 20), 4, 0, 0, Aquifer(layer=1, damping=0.8))
    >>> level_at(net.phreatic, np.array([-10, 5, 20])).round(2).tolist()
    [4.0, 2.5, 0.0]
    >>> round(float(level_at(net.references[-1].head_below, 20)), 2)  # −3 + 3·16/9.81, and not 0.8·4
    1.89
    """
    ground = layers.ground
    outer_toe, outer_crest, inner_crest, inner_toe = corners = tuple(map(float, dike.corners))
    crest = _highest(ground, outer_crest, inner_crest)
    level, daily_level = float(min(level, crest)), float(min(daily_level, crest))  # higher water is overflow
    outside = level if fallen_to is None else float(min(level, fallen_to))

    high, daily = (_through_dike(ground, dike, outer, polder_level) for outer in (level, daily_level))
    shore = _shore(ground, outer_toe, inner_crest, outside)
    x = distinct(np.concatenate([layers.ground_in_steps[:, 0], high[:, 0], daily[:, 0], [*corners, shore]]))
    lines = np.empty((1 if aquifer is None else TOP_HEAD + 1, len(x), 2))
    lines[..., 0] = x
    bulge = _rain_bulge(dike, polder_level)
    _phreatic_line(ground, high, daily, bulge, outer_crest, outside, float(polder_level), lines[PHREATIC])
    if aquifer is None:
        return WaterNet(lines[PHREATIC])

    numbers = _Numbers(
        outer_toe,
        outer_crest,
        inner_toe,
        level,
        daily_level,
        polder_head=float(polder_level if aquifer.polder_head is None else aquifer.polder_head),
        outer_damping=float(aquifer.outer_damping),
        damping=float(aquifer.damping),
        leakage_length=float(min(aquifer.leakage_length, 1e9)),
        hinterland_length=float(aquifer.hinterland_length),
        intrusion_length=float(aquifer.intrusion_length),
        relief=aquifer.relief,
        has_fallen=fallen_to is not None,
    )
    weights, top = soil_table(soils, layers.layer_count).weights, layers.top_of(aquifer.layer)
    if not len(top):
        raise ValueError("the aquifer is none of the layers")
    _reference_lines(numbers, ground, top, layers.strips, layers.layer_by_strip, weights, np.empty((3, len(x))), lines)
    zones = (BASE, INTRUSION, TOP) if aquifer.intrusion_length > 0 else (BASE, TOP)
    return WaterNet(
        lines[PHREATIC], tuple(ReferenceLine(lines[zone], heads := lines[zone + 1], heads) for zone in zones)
    )


def _through_dike(ground: Polyline, dike: Dike, level: float, polder_level: float) -> Polyline:
    """The phreatic line before it is cut off at the ground."""
    shore = _shore(ground, float(dike.outer_toe), float(dike.inner_crest), level)
    toe = float(level_at(ground, dike.inner_toe))
    head = max(level - toe, 0)
    at_toe = min(toe, max(level, polder_level))
    inside = {
        "clay": [(shore + 1, level - 1), (max(dike.inner_crest, shore + 1.1), level - 1.5), (dike.inner_toe, at_toe)],
        "sand_on_clay": [(shore + 0.01, level - head / 2), (dike.inner_toe, at_toe + head / 4)],
        "sand": [(dike.inner_toe, at_toe + head / 4)],
    }[dike.core]
    drained = dike.inner_toe + TO_POLDER_LEVEL if dike.ditch is None else dike.ditch
    x = accumulate([shore, *(x for x, _ in inside), drained], max)
    levels = [level, *(max(z, polder_level) for _, z in inside), polder_level]
    return np.array(list(zip(x, levels, strict=True)), float)


def _rain_bulge(dike: Dike, polder_level: float) -> Polyline:
    rise = dike.daily_rise if dike.daily_rise is not None else CLAY_DAILY_RISE * (dike.core == "clay")
    # It falls away in front of the dike, where the outer water sets the level, even if that is below the polder's.
    x, rises = (dike.outer_toe - TO_POLDER_LEVEL, *dike.corners), (-100, 0, rise, rise, 0)
    return np.array([(at, polder_level + up) for at, up in zip(x, rises, strict=True)], float)


@in_place
def _highest(ground: Polyline, start: float, end: float) -> float:
    highest = max(level_near(ground, start, 0)[0], level_near(ground, end, 0)[0])
    for point in range(len(ground)):
        if start <= ground[point, 0] <= end:
            highest = max(highest, ground[point, 1])
    return highest


@in_place
def _shore(ground: Polyline, outer_toe: float, inner_crest: float, level: float) -> float:
    """The x at which the ground first reaches a level. Water as high as a flat crest soaks all of that crest."""
    x, (z, point) = outer_toe, level_near(ground, outer_toe, 0)
    shore = x
    while x < inner_crest:
        next_x = min(ground[point, 0], inner_crest) if point < len(ground) else inner_crest
        next_z, point = level_near(ground, next_x, point)
        next_z = max(next_z, z)
        if z <= level < next_z:
            shore = max(shore, x + (next_x - x) * (level - z) / (next_z - z))
        x, z = next_x, next_z
        shore = max(shore, x - FLATTEST_SHORE * max(z - level, 0.0))
    return shore


@in_place
def _phreatic_line(
    ground: Polyline,
    high: Polyline,
    daily: Polyline,
    bulge: Polyline,
    outer_crest: float,
    outside: float,
    polder_level: float,
    phreatic: Polyline,
) -> None:
    """Fills in the highest of the three lines, cut off at the ground or the free water."""
    on_ground = on_high = on_daily = on_bulge = 0
    for point in range(len(phreatic)):
        x = phreatic[point, 0]
        surface, on_ground = level_near(ground, x, on_ground)
        in_storm, on_high = level_near(high, x, on_high)
        every_day, on_daily = level_near(daily, x, on_daily)
        by_rain, on_bulge = level_near(bulge, x, on_bulge)
        free_water = outside if x < outer_crest else polder_level
        phreatic[point, 1] = min(max(in_storm, every_day, by_rain), max(surface, free_water))


@in_place
def _reference_lines(
    given: _Numbers,
    ground: Polyline,
    aquifer_top: Polyline,
    strips: Strips,
    layer_by_strip: Array,
    weights: Array,
    room: Array,
    lines: Array,
) -> None:
    """Fills in the `lines` after the phreatic one, and raises that where the aquifer's head is higher."""
    x, phreatic = lines[PHREATIC, :, 0], lines[PHREATIC, :, 1]
    intrusions, daily_heads = lines[INTRUSION, :, 1], lines[INTRUSION_HEAD, :, 1]
    tops, heads = lines[TOP, :, 1], lines[TOP_HEAD, :, 1]
    surfaces, limits, decay = room[0], room[1], room[2]
    on_ground = on_top = 0
    for point in range(len(x)):
        surfaces[point], on_ground = level_near(ground, x[point], on_ground)
        top, on_top = level_near(aquifer_top, x[point], on_top)
        tops[point] = top = min(top, surfaces[point])
        cover = soil_weight(strips, layer_by_strip, weights, x[point], top, phreatic[point])
        limits[point] = top + cover / WATER_WEIGHT + max(phreatic[point] - surfaces[point], 0.0)
        decay[point] = _decay(given, x[point] - given.inner_toe)
    for level, line in ((given.level, heads), (given.daily_level, daily_heads)):
        _aquifer_head(given, level, x, decay, limits, line)

    outer_foot, inner_foot = level_near(ground, given.outer_toe, 0)[0], level_near(ground, given.inner_toe, 0)[0]
    for point in range(len(x)):
        if given.has_fallen and x[point] < given.outer_crest:
            # The sand is open to the outer water, and cannot hold more than its cover weighs.
            heads[point] = min(heads[point], limits[point])
        phreatic[point] = water = max(phreatic[point], min(heads[point], tops[point]))

        # No reference line may come above the phreatic line, where it would stop counting all at once.
        tops[point] = top = min(tops[point], water - 2 * THINNEST_ZONE) - THINNEST_ZONE
        under_dike = _between(x[point], given.outer_toe, given.inner_toe, outer_foot, inner_foot)
        base = max(min(under_dike, surfaces[point], water), top + 2 * THINNEST_ZONE)
        lines[BASE, point, 1], lines[BASE_HEAD, point, 1] = base, water

        # Where the cover is too thin for the zone, its line comes to lie on the straight course of the head.
        intrusions[point] = intrusion = min(top + given.intrusion_length, base - THINNEST_ZONE)
        straight = _between(intrusion, top, base, heads[point], water)
        daily_heads[point] = _between(base - intrusion, 0.0, given.intrusion_length / 4, straight, daily_heads[point])


@formula
def _between(x: float, start: float, end: float, at_start: float, at_end: float) -> float:
    if x >= end:
        return at_end
    return at_start if x <= start else at_start + (at_end - at_start) * (x - start) / (end - start)


@formula
def _decay(given: _Numbers, behind: float) -> float:
    """The share of the excess head at the inner toe that is left so far behind it."""
    if behind <= 0:
        return 1.0
    length, whole, left = given.leakage_length, given.hinterland_length, given.hinterland_length - behind
    ending = 1.0
    if whole < np.inf:
        ending = math.expm1(-2 * max(left, 1e-9) / length) / math.expm1(-2 * max(whole, 1e-9) / length)
    return math.exp(-behind / length) * ending


@formula
def _aquifer_head(given: _Numbers, level: float, x: Array, decay: Array, limits: Array, heads: Array) -> None:
    """Each place that lifts draws the head down, and that fades behind it.

    Taking the deepest drawdown, and not that of the first place, keeps the head from jumping when a new place lifts.
    """
    foreland, steepest = min(x[0], given.outer_toe - 1), 0.0
    for point in range(len(x) - 1, -1, -1):
        in_front = _between(x[point], foreland, given.outer_toe, 1.0, given.outer_damping)
        response = _between(x[point], given.outer_toe, given.inner_toe, in_front, given.damping)
        heads[point] = given.polder_head + response * decay[point] * (level - given.polder_head)
        excess = heads[point] - max(limits[point], given.polder_head)
        if x[point] == given.inner_toe or (given.relief and x[point] > given.inner_toe):
            steepest = max(steepest, excess / (x[point] - given.outer_toe))
        heads[point] -= steepest * max(x[point] - given.outer_toe, 0.0)
    deepest = 0.0  # as a drawdown at the toe that would fade to the same
    for point in range(len(x)):
        if x[point] >= given.inner_toe:
            free = given.polder_head + given.damping * decay[point] * (level - given.polder_head)
            excess = free - max(limits[point], given.polder_head)
            if excess > 0:
                deepest = max(deepest, excess / decay[point])
            heads[point] = min(heads[point], free - deepest * decay[point])
