"""The figures and the ground of one station, after the user moved some of its points."""

from dataclasses import dataclass
from math import isnan, nan
from typing import Any

import numpy as np

from georel.arrays import Array
from georel.inputs.corrections import CREST
from georel.profiles import repair
from georel.profiles.cross_sections import STEP
from georel.profiles.reading import POINTS, crest_level, foreshore_level, hinterland_level

EDGES = ("outer_crest", "inner_crest")
LEAST_RISE = 0.05  # m, of a slope


@dataclass(frozen=True)
class Correction:
    offset: float  # NaN: the point stays where it was read
    level: float  # NaN: the surveyed ground gives it
    place: str


def level_at(ground: Array | None, offsets: Array, at: float) -> float:
    if ground is None or not (seen := ~np.isnan(levels := np.asarray(ground))).any():
        return nan
    return float(np.interp(at, offsets[seen], levels[seen], left=nan, right=nan))


def corrected(station: dict[str, Any], points: dict[str, Correction], offsets: Array) -> dict[str, Any]:
    """A copy of the station's row. Only the figures that depend on a corrected point change."""
    at = _places(station, points)
    surveyed = np.full(len(offsets), nan) if station["ground"] is None else np.asarray(station["ground"], float)
    given = {name: point.level for name, point in points.items() if not isnan(point.level)}
    crest = given.pop(CREST, max((given[edge] for edge in EDGES if edge in given), default=nan))
    if not isnan(crest):  # one level stands for the whole crest, but the edges may each have their own
        given |= {edge: min(given.get(edge, crest), crest) for edge in EDGES}
    ground = _reshaped(surveyed, offsets, at, given)
    if isnan(crest) and any(edge in points for edge in EDGES):
        between = (offsets >= np.nanmin([at[edge] for edge in EDGES]) - STEP) & (
            offsets <= np.nanmax([at[edge] for edge in EDGES]) + STEP
        )
        crest = crest_level(ground[between])
    crest = station["crest_level"] if isnan(crest) else crest
    if isnan(crest):
        return station

    row = station | {f"at_{name}": offset for name, offset in at.items()}
    row |= {"crest_level": crest, "quality": repair.CORRECTED}
    if not np.isnan(ground).all():
        row["ground"] = ground.astype(np.float32)
    if isnan(row["crest_error"]) or EDGES[0] in given:
        row["crest_error"] = repair.BASE_ERROR
    changed = {name for name in POINTS if name in points or isnan(at[name]) != isnan(station[f"at_{name}"])}
    level = {name: given.get(name, level_at(ground, offsets, at[name])) for name in POINTS}
    for side in ("outer", "inner"):
        if any(name.startswith(side) for name in changed):
            row |= _side_figures(side, at, level, ground, offsets)
    if changed & set(EDGES):
        row["crest_width"] = np.maximum(at["inner_crest"] - at["outer_crest"], STEP)
    if changed & {"outer_toe", "inner_toe"}:
        row["seepage_length"] = at["inner_toe"] - at["outer_toe"]
    return row


def _places(station: dict[str, Any], points: dict[str, Correction]) -> dict[str, float]:
    """The offset of each point. One that was read is dropped if a corrected one has passed it."""
    at = {name: station[f"at_{name}"] for name in POINTS}
    moved = {name: point.offset for name, point in points.items() if not isnan(point.offset)}
    for name, offset in moved.items():
        for other in POINTS:
            passed = (at[other] - offset) * (POINTS.index(other) - POINTS.index(name)) < 0
            at[other] = nan if passed else at[other]
    at |= moved
    for side in ("outer", "inner"):
        berm = f"{side}_berm_back", f"{side}_berm_edge"
        if isnan(at[berm[0]] + at[berm[1]]):
            at |= dict.fromkeys(berm, nan)
    return at


def _reshaped(ground: Array, offsets: Array, at: dict[str, float], given: dict[str, float]) -> Array:
    """The ground, bent so that it passes through the given levels. Its other points stay where they are."""
    knots = sorted((at[name], name) for name in POINTS if not isnan(at[name]))
    if not any(name in given for _, name in knots):
        return ground
    places = np.array([offset for offset, _ in knots])
    surveyed = np.array([level_at(ground, offsets, offset) for offset in places])
    levels = np.array([given.get(name, level) for (_, name), level in zip(knots, surveyed, strict=True)])
    # Beyond the outermost points the change dies out within five metres.
    shift = np.interp(
        offsets, np.r_[places[0] - 5, places, places[-1] + 5], np.pad(np.nan_to_num(levels - surveyed), 1)
    )
    known = ~np.isnan(levels)
    straight = np.interp(offsets, places[known], levels[known], left=nan, right=nan)
    ground = np.where(np.isnan(ground), straight, ground + shift)
    if EDGES[0] in given:
        on_crest = (offsets >= at["outer_crest"]) & (offsets <= at["inner_crest"])
        ground[on_crest] = straight[on_crest]
    return ground


def _side_figures(
    side: str, at: dict[str, float], level: dict[str, float], ground: Array, offsets: Array
) -> dict[str, float]:
    edge, back, front, toe = (f"{side}_{name}" for name in ("crest", "berm_back", "berm_edge", "toe"))
    has_berm = not isnan(at[back])

    def slope(*faces: tuple[str, str]) -> float:
        rise = sum(level[upper] - level[lower] for upper, lower in faces)
        run = sum(abs(at[upper] - at[lower]) for upper, lower in faces)
        return max(run / rise, 0.1) if rise > LEAST_RISE else nan

    faces = [(edge, back), (front, toe)] if has_berm else [(edge, toe)]
    berm_level = (level[back] + level[front]) / 2
    figures = {
        f"{side}_slope": slope(*faces),
        f"{side}_toe_level": level[toe],
        f"{side}_berm_width": abs(at[front] - at[back]) if has_berm else 0.0,
        f"{side}_berm_level": berm_level,
    }
    steps = (at[toe] - offsets[0]) / STEP
    if side == "inner":
        return figures | {"hinterland_level": nan if isnan(steps) else hinterland_level(ground, steps)}
    return figures | {
        "foreshore_level": nan if isnan(steps) else foreshore_level(ground[::-1], len(offsets) - 1 - steps),
        "outer_upper_slope": slope(faces[0]),
        "outer_lower_slope": slope(faces[-1]),
        "outer_break_level": berm_level if has_berm else (level[edge] + level[toe]) / 2,
    }
