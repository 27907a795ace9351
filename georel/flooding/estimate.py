"""georel's own first estimate of the flood from any breach."""

import math
from collections.abc import Sequence
from contextvars import copy_context

import numpy as np
import pandas as pd

from georel import cache, parallel
from georel.arrays import Array
from georel.flooding.basins import divide_into_basins
from georel.flooding.breach import BreachGrowth, StormCourse
from georel.flooding.floods import Ladder
from georel.flooding.spreading import ROUGHNESS, Spread, spread
from georel.flooding.terrain import Terrain

PLACE_SPACING = 10.0  # m; the fixed division of each line
PLACE_REACH = 3  # pieces to each side that a breach spans, so that the head of an inner dike does not stop it
SILL_CLASS = 1.0  # m; breaches into one neighbourhood share a flood, unless the ground behind them differs this much
WIDEST_RUNG, FINEST_RUNG = 1.0, 1 / 16  # m of outer water level
# Levels count as such if they are below both a yearly probability and a share of the failures at their place.
RARE, RAREST = (1e-5, 0.05), (1e-8, 0.001)
DEPTH_TOLERANCE = 0.3  # m of a basin's mean depth; rungs are added while interpolation is further off than this ...
AREA_TOLERANCE = 0.02  # ... in more than this share of the flooded basins' area


class EstimatedFloods:
    """Floods spread over the terrain. Each is computed once, so one object serves all years, scenarios and plans.

    >>> from georel.flooding.floods import breach_flood
    >>> from georel.flooding.grid import Grid
    >>> from georel.flooding.ground import Ground, coarsen
    >>> from georel.flooding.terrain import land_behind
    >>> from georel.inputs.lines import Line
    >>> line = Line("1", np.array([[0.0, 15.0], [200.0, 15.0]]), np.array([0.0, 200.0]), np.array([0]))
    >>> ground = Ground(Grid(0, 200, 10, 20, 20), *coarsen(np.full((20, 20), -1.0, np.float32), 1))
    >>> floods = EstimatedFloods(land_behind(ground, [line], ["right"]), StormCourse.river())
    >>> depth = floods.zones.depth(breach_flood(floods, line=0, chainage=100.0, level=2.0))
    >>> round(float(depth[5, 5]), 1)
    3.0
    """

    is_estimate = True

    def __init__(
        self, terrain: Terrain, storm: StormCourse, growth: BreachGrowth | None = None, roughness: float = ROUGHNESS
    ) -> None:
        self.storm, self.growth, self.roughness = storm, growth or BreachGrowth(), roughness
        basins = divide_into_basins(terrain)
        self.zones, self._network = basins.zones, basins.network
        self._digest = cache.digest(basins.network)
        self.regions = self.zones.zone
        self._basin_area = np.bincount(self.zones.zone[self.zones.zone >= 0]) * terrain.grid.cell_area
        self._floods: dict[tuple[int, float], Array] = {}

        toes = [self._toes(terrain, line) for line in range(len(terrain.lines))]
        self._first_piece = np.cumsum([0, *map(len, toes)])
        pieces = pd.concat(toes, ignore_index=True)
        pieces["near"] = pieces["basin"].map(pd.Series(basins.neighbourhood))
        pieces["class"] = (pieces["sill"] - pieces.groupby("near")["sill"].transform("min")) // SILL_CLASS
        places = pieces.groupby(["near", "class"])
        self._place_of_piece = places.ngroup().fillna(-1).to_numpy(dtype=int)
        middles = pieces.loc[[place.index[len(place) // 2] for _, place in places]]
        self._basin, self._sill = middles["basin"].to_numpy(dtype=int), places["sill"].median().to_numpy()

    def places(self, line: Array, chainage: Array) -> Array:
        piece = self._first_piece[line] + np.maximum(chainage // PLACE_SPACING, 0).astype(int)
        return self._place_of_piece[np.minimum(piece, self._first_piece[line + 1] - 1)]

    def ladders(self, places: Sequence[int], levels: Sequence[Array], weights: Sequence[Array] = ()) -> list[Ladder]:
        weights = weights or [np.ones(len(of_place)) for of_place in levels]
        jobs = [(copy_context(), *job) for job in zip(places, levels, weights, strict=True)]  # the cache goes along
        return parallel.in_threads(lambda job: job[0].run(self._ladder, *job[1:]), jobs)

    def spread(self, place: int, level: float) -> Spread:
        """One flood at exactly this outer level, with its volume and the width of its breach."""
        basin, sill = int(self._basin[place]), float(self._sill[place])
        return spread(self._network, basin, sill, level, self.storm, self.growth, self.roughness)

    def _toes(self, terrain: Terrain, line: int) -> pd.DataFrame:
        """The basin and the ground level behind each piece of a line; NaN where the terrain has no land."""
        length = terrain.lines[line].length
        middles = np.minimum((np.arange(math.ceil(length / PLACE_SPACING)) + 0.5) * PLACE_SPACING, length)
        cell, sill = np.array([terrain.behind(line, middle) or (-1, np.inf) for middle in middles]).T
        offsets = np.array(sorted(range(-PLACE_REACH, PLACE_REACH + 1), key=abs))
        near = np.clip(np.arange(len(middles))[:, None] + offsets, 0, len(middles) - 1)
        is_low = sill[near] <= sill[near].min(axis=1, keepdims=True) + SILL_CLASS
        chosen = near[np.arange(len(middles)), is_low.argmax(axis=1)]
        toes = pd.DataFrame({"basin": self.zones.zone.ravel()[cell[chosen].astype(int)], "sill": sill[chosen]})
        return toes.where(toes["sill"] < np.inf)

    def _ladder(self, place: int, levels: Array, weights: Array) -> Ladder:
        """The rungs lie at fixed levels. They are far apart where the levels are rare, and stop short of the rarest."""
        rare, rarest = (min(chance, share * weights.sum()) for chance, share in (RARE, RAREST))
        order = np.argsort(-levels)
        levels = np.minimum(levels, levels[order][np.searchsorted(np.cumsum(weights[order]), rarest)])
        sill = float(self._sill[place])
        rungs, spans = {sill}, []
        for number in np.unique(levels[levels > sill] // WIDEST_RUNG).tolist():
            spans.append((max(number * WIDEST_RUNG, sill), (number + 1) * WIDEST_RUNG))
        while spans:
            low, high = spans.pop()
            if not (within := (levels >= low) & (levels <= high)).any():
                continue
            if weights[within].sum() < rare:
                rungs |= {low, high}
                continue
            middle = (low + high) / 2
            rungs |= {low, middle, high}
            if middle - low > FINEST_RUNG and not self._is_straight(place, low, high):
                spans += [(low, middle), (middle, high)]
        return Ladder(np.array(sorted(rungs)), np.array([self._flood(place, rung) for rung in sorted(rungs)]))

    def _is_straight(self, place: int, low: float, high: float) -> bool:
        """False where the flood leaps between two levels, as when it tops an inner dike."""
        lower, middle, upper = (self._flood(place, level) for level in (low, (low + high) / 2, high))
        error = self._network.volume((lower + upper) / 2) - self._network.volume(middle)
        is_off = np.abs(error) > DEPTH_TOLERANCE * self._basin_area
        return self._basin_area[is_off].sum() <= AREA_TOLERANCE * self._basin_area[upper > 0].sum()

    def _flood(self, place: int, level: float) -> Array:
        if (place, level) not in self._floods:
            case = (self._digest, self._basin[place], self._sill[place], level, self.storm, self.growth, self.roughness)
            (self._floods[place, level],) = cache.run_in_threads(lambda _: self.spread(place, level).flood, [case])
        return self._floods[place, level]
