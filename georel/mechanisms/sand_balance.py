"""Where a storm leaves the foot of a dune: the new bed shifts landward until erosion and deposit balance.

Every sample of every year needs this search, so it is compiled. x runs seaward, in even steps.
"""

from typing import NamedTuple

import numpy as np

from georel.arrays import Array
from georel.compiled import formula, in_place

STEP = 2.0  # m
TAIL_SLOPE = 1 / 12.5
NODES = 12  # along the erosion profile, where the deposit may end
RETREATS = (15.0, 40.0, 90.0, 200.0, 450.0)  # m; tried in turn, since behind a dune the balance may hold a second time
BISECTIONS = 4


class Sand(NamedTuple):
    """A cross-section. The last three are rising tables, which say where a straight face meets the ground."""

    start: float  # the most landward x
    levels: Array
    volumes: Array  # from the start up to each x
    face: Array  # for the new dune face, at 1:1
    tail: Array  # for the seaward end of the deposit
    highest_from_the_sea: Array  # for the surge

    @classmethod
    def of(cls, x: Array, z: Array) -> "Sand":
        return cls(
            float(x[0]),
            z,
            np.append(0, np.cumsum((z[1:] + z[:-1]) * STEP / 2)),
            np.maximum.accumulate(z + x),
            np.minimum.accumulate((z + TAIL_SLOPE * x)[::-1])[::-1].copy(),
            np.maximum.accumulate(z[::-1]),
        )


class _Bed(NamedTuple):
    """The new bed in one storm, wherever its foot may lie."""

    level: float
    shore: float  # where the surge first meets the sand
    length: float
    volumes: Array  # below the bed, from its foot up to each node
    end_level: float


def balance(sand: Sand, levels: Array, lengths: Array, areas: Array, end_depths: Array) -> tuple[Array, Array]:
    """For each storm the new foot, and the m³ per m that are eroded above the surge.

    `areas` lie between the surge level and the new bed, up to each node: (storms, nodes).
    """
    feet, eroded = np.full((2, len(levels)), np.nan)
    _balance(sand, levels, lengths, areas, end_depths, np.empty(NODES), feet, eroded)
    return feet, eroded


@in_place
def _balance(
    sand: Sand,
    levels: Array,
    lengths: Array,
    areas: Array,
    end_depths: Array,
    volumes: Array,
    feet: Array,
    eroded: Array,
) -> None:
    for storm in range(len(levels)):
        level, length = levels[storm], lengths[storm]
        if not np.isfinite(level + length + end_depths[storm]):
            continue
        for node in range(NODES):
            volumes[node] = level * length * (node + 1) / NODES - areas[storm, node]
        shore = sand.start + STEP * (len(sand.levels) - 1 - _steps_to(level, sand.highest_from_the_sea))
        bed = _Bed(level, shore, length, volumes, level - end_depths[storm])
        feet[storm] = _foot(sand, bed)
        eroded[storm] = _cut(sand, level, feet[storm]) + _above_the_surge(sand, bed, feet[storm])


@formula
def _foot(sand: Sand, bed: _Bed) -> float:
    sea = land = bed.shore
    short_at_sea = short_on_land = _shortage(sand, bed, land)
    for retreat in RETREATS:
        if short_on_land <= 0:
            break
        sea, short_at_sea = land, short_on_land
        land = max(bed.shore - retreat, sand.start)
        short_on_land = _shortage(sand, bed, land)
    for _ in range(BISECTIONS):
        middle = (sea + land) / 2
        short = _shortage(sand, bed, middle)
        if short > 0:
            sea, short_at_sea = middle, short
        else:
            land, short_on_land = middle, short
    part = min(max(short_at_sea / max(short_at_sea - short_on_land, 1e-9), 0.0), 1.0)
    return sea + part * (land - sea)


@formula
def _shortage(sand: Sand, bed: _Bed, foot: float) -> float:
    """The sand that the new bed needs, less what erosion yields. Sand moves seawards only."""
    end = foot + bed.length
    run = max(sand.start + STEP * _steps_to(bed.end_level + TAIL_SLOPE * end, sand.tail) - end, 0.0)
    needed = bed.volumes[-1] + run * (bed.end_level - TAIL_SLOPE * run / 2) - _sand_up_to(sand, end + run)
    for node in range(NODES):
        at = foot + bed.length * (node + 1) / NODES
        if at >= bed.shore:  # no deposit ends inside the dune
            needed = max(needed, bed.volumes[node] - _sand_up_to(sand, at))
    return needed + _sand_up_to(sand, foot) - _cut(sand, bed.level, foot)


@formula
def _cut(sand: Sand, level: float, foot: float) -> float:
    """What the new face, at 1:1, takes away landward of the foot."""
    top = min(sand.start + STEP * _steps_to(level + foot, sand.face), foot)
    return _sand_up_to(sand, foot) - _sand_up_to(sand, top) - (foot - top) * (level + (foot - top) / 2)


@formula
def _above_the_surge(sand: Sand, bed: _Bed, foot: float) -> float:
    """Seaward of the foot."""
    first, volume = (foot - sand.start) / STEP, 0.0
    for index in range(max(int(first), 0), min(int((bed.shore - sand.start) / STEP) + 2, len(sand.levels))):
        volume += max(sand.levels[index] - bed.level, 0.0) * min(max(index - first + 0.5, 0.0), 1.0)
    return STEP * volume


@formula
def _sand_up_to(sand: Sand, x: float) -> float:
    last = len(sand.volumes) - 1
    steps = min(max((x - sand.start) / STEP, 0.0), last)
    before = min(int(steps), last - 1)
    return sand.volumes[before] + (steps - before) * (sand.volumes[before + 1] - sand.volumes[before])


@formula
def _steps_to(value: float, rising: Array) -> float:
    """How far into a rising table the value lies."""
    after, left = 0, len(rising)
    while left:
        half = left >> 1
        is_beyond = rising[np.uint64(after + half)] <= value
        after, left = after + (half + 1) * is_beyond, half - is_beyond * (1 - (left & 1))
    if after == 0 or after == len(rising):
        return float(max(after - 1, 0))
    return after - (rising[after] - value) / (rising[after] - rising[after - 1])
