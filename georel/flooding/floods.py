"""A flood as a compact value, and what the estimate and the user's depth rasters have in common."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

import numpy as np

from georel.arrays import Array
from georel.flooding.grid import Grid

FLOODED_DEPTH = 0.02  # m; land under less water than this counts as dry


@dataclass(frozen=True, eq=False)
class Zones:
    """The land in zones that each have one water level. A flood is then an array: the depth at each zone's bottom.

    >>> zones = Zones(Grid(0, 10, 10, 1, 3), np.array([[0, 0, -1]]), np.array([[0, 1.5, 0]]), np.zeros((1, 3), bool))
    >>> zones.depth(np.array([2.0])).tolist(), zones.area(np.array([1.0]))
    ([[2.0, 0.5, nan]], 100.0)
    """

    grid: Grid
    zone: Array  # (rows, columns); −1 where nothing is known of floods
    rise: Array  # (rows, columns); m above the zone's lowest cell
    is_edge: Array  # (rows, columns); where the data stop, and water would in truth flow on

    @cached_property
    def count(self) -> int:
        return int(self.zone.max()) + 1

    def depth(self, flood: Array) -> Array:
        """The depth in each cell, (rows, columns); 0 where it is dry, and NaN outside the zones."""
        depth = np.append(flood, np.nan).astype(np.float32)[self.zone] - self.rise
        return np.where(depth < FLOODED_DEPTH, 0, depth)

    def area(self, flood: Array) -> float:
        """The flooded area in m²."""
        return self.extent(flood)[0]

    def extent(self, flood: Array) -> tuple[float, float]:
        """The flooded area in m², and the mean depth in it."""
        zone, rise = self._cells
        depth = flood.astype(np.float32)[zone] - rise
        wet = depth[depth >= FLOODED_DEPTH]
        return float(len(wet) * self.grid.cell_area), float(wet.mean(dtype=float)) if len(wet) else 0.0

    @cached_property
    def _cells(self) -> tuple[Array, Array]:
        """The zone and the rise of each cell that has a zone."""
        return self.zone[self.zone >= 0], self.rise[self.zone >= 0]


@dataclass(frozen=True, eq=False)
class Ladder:
    """The floods from one breach place at several outer water levels."""

    levels: Array  # (rungs,), rising
    floods: Array  # (rungs, zones)

    def between(self, level: Array) -> tuple[Array, Array, Array]:
        """The rungs below and above each level, and the upper one's weight. Beyond the ladder, its end counts."""
        position = np.interp(level, self.levels, np.arange(len(self.levels)))
        lower = np.floor(position).astype(int)
        return lower, np.minimum(lower + 1, len(self.levels) - 1), position - lower

    def at(self, level: float) -> Array:
        lower, upper, weight = self.between(np.array(level))
        return (1 - weight) * self.floods[lower] + weight * self.floods[upper]


class FloodSource(Protocol):
    """`EstimatedFloods` or `RasterFloods`. A line is given by its index in the list of lines."""

    zones: Zones
    regions: Array  # (rows, columns); numbers for small areas that the same breaches flood
    is_estimate: bool

    def places(self, line: Array, chainage: Array) -> Array:
        """The number of the breach place that stands for each point, or −1 where no flood is known."""

    def ladders(self, places: Sequence[int], levels: Sequence[Array], weights: Sequence[Array] = ()) -> list[Ladder]:
        """For each place, floods between which its outer water levels can be interpolated.

        `weights` has the yearly probability of each level, so that little work goes into the rarest.
        """


def breach_flood(source: FloodSource, line: int, chainage: float, level: float) -> Array | None:
    """The flood from one breach, (zones,), or None if no flood is known there."""
    place = int(source.places(np.array([line]), np.array([chainage]))[0])
    return None if place < 0 else source.ladders([place], [np.array([level])])[0].at(level)
