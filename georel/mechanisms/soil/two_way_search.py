"""The search of a slope from another program's file, which does not say which way the soil slides."""

from dataclasses import dataclass, replace

import numpy as np

from georel.mechanisms.soil.lines import mirrored
from georel.mechanisms.soil.search import Critical, SearchArea, critical_surface
from georel.mechanisms.soil.slices import Range
from georel.mechanisms.soil.stages import Stage

EFFORT = 3  # a file has few calculations, so each can take more trials than a search along a line
MOST_WIDENINGS = 6  # of an area whose least F lies on its edge
ON_THE_EDGE = 0.05  # of the area's size
LEAST_WIDENING, WORTH_WIDENING = 8.0, 0.001  # in m; and the fall in F for which the search goes on


@dataclass(frozen=True, eq=False)
class Slide:
    """All of it is turned so that the soil slides towards +x."""

    is_turned: bool
    stage: Stage
    area: SearchArea  # after widening
    inside: Critical  # the area as it was given
    best: Critical


def search_both_ways(stage: Stage, area: SearchArea, may_leave: bool) -> Slide | None:
    """None if nothing can slide. With `may_leave`, the area is widened where the least F lies on its edge."""
    turned, turned_area = stage.mirrored(), _in_order(_mirrored_area(area))
    ways = [(stage, _in_order(area)), (turned, turned_area)]
    if np.isfinite(area.entry[0]) != np.isfinite(area.exit[0]):  # towards −x, a single zone may mean either end
        ways.append((turned, replace(turned_area, entry=turned_area.exit, exit=turned_area.entry)))
    slides = [(critical, *way) for way in ways if (critical := critical_surface(*way, effort=EFFORT))]
    if not slides:
        return None
    inside, facing, area = min(slides, key=lambda slide: slide[0].factor_of_safety)
    best, area = _beyond_edges(facing, area, inside) if may_leave else (inside, area)
    return Slide(facing is turned, facing, area, inside, best)


def _in_order(area: SearchArea) -> SearchArea:
    if area.passive_x and area.passive_z and sum(area.passive_x) < sum(area.active_x):
        area = replace(
            area, active_x=area.passive_x, active_z=area.passive_z, passive_x=area.active_x, passive_z=area.active_z
        )
    if np.isfinite([area.entry, area.exit]).all() and sum(area.exit) < sum(area.entry):
        area = replace(area, entry=area.exit, exit=area.entry)
    return area


def _mirrored_area(area: SearchArea) -> SearchArea:
    def turned(x: Range) -> Range:
        return -x[1], -x[0]

    return replace(
        area,
        active_x=turned(area.active_x),
        passive_x=area.passive_x and turned(area.passive_x),
        entry=turned(area.entry),
        exit=turned(area.exit),
        forbidden=tuple(map(mirrored, area.forbidden)),
    )


def _beyond_edges(stage: Stage, area: SearchArea, best: Critical) -> tuple[Critical, SearchArea]:
    """A least F on the edge of the area is no minimum, so that edge moves out. The other limits stay."""
    for _ in range(MOST_WIDENINGS):
        bounds = area.bounds
        size = bounds[1] - bounds[0]
        is_on_edge = np.abs(best.surface - bounds) <= ON_THE_EDGE * size
        if not is_on_edge.any():
            break
        area = area.with_bounds(bounds + is_on_edge * np.maximum(size / 2, LEAST_WIDENING) * [[-1], [1]])
        wider = critical_surface(stage, area, effort=EFFORT)
        if wider is None or wider.factor_of_safety > (1 - WORTH_WIDENING) * best.factor_of_safety:
            break
        best = wider
    return best, area
