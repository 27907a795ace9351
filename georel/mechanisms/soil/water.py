"""Pore pressure from a water net: a phreatic line, and reference lines that each carry a head."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from georel.arrays import Array
from georel.compiled import in_place
from georel.mechanisms.definitions import WATER_WEIGHT
from georel.mechanisms.soil.lines import SAME_PLACE, Polyline, Strips, distinct, flat, level_in, locate, mirrored

FAR_BELOW = -1e6  # m
DRY = np.array([(0.0, FAR_BELOW)])


class Water(NamedTuple):
    """At some points."""

    phreatic: Array  # the level above or below the point
    pore_pressure: Array  # kPa


@dataclass(frozen=True, eq=False)
class ReferenceLine:
    """A line in the soil at which the head is known. The head may differ just above it and just below it."""

    line: Polyline
    head_above: Polyline
    head_below: Polyline

    def mirrored(self) -> "ReferenceLine":
        return ReferenceLine(mirrored(self.line), mirrored(self.head_above), mirrored(self.head_below))


@dataclass(frozen=True, eq=False)
class WaterNet:
    """On each vertical the head starts at the phreatic level, and runs linearly down through the reference lines.

    Below the last of them it stays the same. The pore pressure is u = γw·max(head − z, 0).

    >>> head = np.array([(0, 3)])
    >>> net = WaterNet(np.array([(0, 0)]), (ReferenceLine(np.array([(0, -4)]), head, head),), water_weight=10)
    >>> net.at(x=np.zeros(3), z=np.array([1, -2, -5]), ground=np.full(3, 2)).pore_pressure.round(3).tolist()
    [0.0, 35.0, 80.0]
    """

    phreatic: Polyline
    references: tuple[ReferenceLine, ...] = ()
    water_weight: float = WATER_WEIGHT

    def mirrored(self) -> "WaterNet":
        return WaterNet(mirrored(self.phreatic), tuple(line.mirrored() for line in self.references), self.water_weight)

    def at(self, x: Array, z: Array, ground: Array) -> Water:
        """The arrays have one shape."""
        if not x.shape == z.shape == ground.shape:
            raise ValueError("x, z and the ground differ in shape")
        water = Water(np.empty(x.shape), np.empty(x.shape))
        _water_at(self._strips, float(self.water_weight), flat(x), flat(z), flat(ground), *map(flat, water))
        return water

    @cached_property
    def _strips(self) -> Strips:
        """Of the phreatic line, and then of each reference line and its two heads."""
        lines = [self.phreatic]
        for reference in self.references:
            lines += reference.line, reference.head_above, reference.head_below
        x = distinct(np.concatenate(list({line[:, 0].tobytes(): line[:, 0] for line in lines}.values())))
        return Strips.of(lines, np.concatenate([x[:1] - 1.0, x, x[-1:] + 1.0]))


@in_place
def _water_at(
    lines: Strips, water_weight: float, x: Array, z: Array, ground: Array, phreatic: Array, pressure: Array
) -> None:
    for point in range(len(x)):
        strip, distance = locate(lines, x[point])
        surface = phreatic[point] = level_in(lines, 0, strip, distance)
        start = min(surface, ground[point]) + SAME_PLACE
        upper, upper_head, lower, lower_head = start, surface, 2 * FAR_BELOW, surface
        for reference in range(1, lines.courses.shape[1], 3):
            level = level_in(lines, reference, strip, distance)
            if z[point] <= level <= upper:
                upper, upper_head = level, level_in(lines, reference + 2, strip, distance)
            if lower < level < z[point] and level <= start:
                lower, lower_head = level, level_in(lines, reference + 1, strip, distance)
        head = upper_head
        if lower > 2 * FAR_BELOW:
            head += max(upper - z[point], 0.0) / max(upper - lower, SAME_PLACE) * (lower_head - upper_head)
        pressure[point] = 0.0 if z[point] > surface else water_weight * max(head - z[point], 0.0)
