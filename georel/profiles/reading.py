"""From cross-sections to a table of figures, each station read by itself."""

from dataclasses import dataclass
from math import isnan, nan

import numpy as np
import pandas as pd

from georel import cache
from georel.arrays import Array
from georel.profiles.crest import crest_candidates, follow_crest
from georel.profiles.cross_sections import (
    SHORT_HOLE,
    STEP,
    CrossSections,
    batches,
    bridge_holes,
    smooth,
    smoothing_width,
    without_spikes,
)
from georel.profiles.shape import WIDEST_DITCH, Side, find_ditches, read_side, surrounding_level
from georel.profiles.store import LevelFile, LevelStore

# From the water to the land. In the table, `at_<point>` is the point's offset.
POINTS = (
    "outer_toe",
    "outer_berm_edge",
    "outer_berm_back",
    "outer_crest",
    "inner_crest",
    "inner_berm_back",
    "inner_berm_edge",
    "inner_toe",
    "ditch_dike_side",
    "ditch_bottom",
    "ditch_land_side",
)
SIDE_FIGURES = {
    "outer": [
        "outer_slope",
        "outer_toe_level",
        "outer_berm_width",
        "outer_berm_level",
        "foreshore_level",
        "outer_upper_slope",
        "outer_lower_slope",
        "outer_break_level",
    ],
    "inner": ["inner_slope", "inner_toe_level", "inner_berm_width", "inner_berm_level", "hinterland_level"],
}
FIGURES = ["crest_level", "crest_width", *SIDE_FIGURES["outer"], *SIDE_FIGURES["inner"], "seepage_length"]
COLUMNS = [*FIGURES, *(f"at_{point}" for point in POINTS)]
NEAR_LINE = 5.0  # m
GENTLE_WIDTH = 2.5  # m; the smoothing that shows a slope of 1 in 20 through the noise


@dataclass(frozen=True, eq=False)
class Reading:
    table: pd.DataFrame  # figures are NaN where no crest was seen
    ground: LevelStore  # the smoothed levels


def smoothed_ground(levels: Array, cell_size: Array, width: Array) -> Array:
    longest_hole = np.maximum(SHORT_HOLE, 2 * np.minimum(cell_size, 2))
    return smooth(bridge_holes(without_spikes(levels), longest_hole), width).astype(np.float32)


def read_cross_sections(sections: CrossSections, cell_size: Array, search: float, file: LevelFile) -> Reading:
    """The table has the COLUMNS, and what `repair` needs: `is_hidden` and `is_whole`. The ground goes to the file."""
    chainage, offsets, width = sections.chainage, sections.offsets, smoothing_width(sections.levels, cell_size)
    ground, candidates, hole_at_line = LevelStore(len(offsets), file), [], np.zeros(len(chainage), dtype=bool)
    for batch in batches(chainage, len(offsets)):
        surveyed = [(sections.levels[rows], cell_size[rows], width[rows], offsets, search) for rows in batch]
        for rows, (smoothed, tops_of_chunk) in zip(batch, cache.run(_ground_and_tops, surveyed), strict=True):
            ground.append(smoothed)
            candidates.append(tops_of_chunk)
            hole_at_line[rows] = np.isnan(smoothed[:, np.abs(offsets) <= NEAR_LINE]).any(axis=1)
    track = follow_crest(candidates, chainage)
    tops, figures = np.where(track.seen, track.top, -1), []
    for batch in batches(chainage, len(offsets)):
        figures += cache.run(_read_chunk, [(ground[rows], tops[rows], cell_size[rows], offsets) for rows in batch])
    table = pd.DataFrame(np.vstack(figures), columns=COLUMNS)
    table["is_hidden"] = hole_at_line | ((track.top >= 0) & ~(track.seen & track.whole))
    table["is_whole"] = track.whole
    return Reading(table, ground)


def _ground_and_tops(case: tuple[Array, Array, Array, Array, float]) -> tuple[Array, tuple[Array, ...]]:
    levels, cell_size, width, offsets, search = case
    ground = smoothed_ground(levels, cell_size, width)
    return ground, crest_candidates(ground, offsets, search)


def _read_chunk(case: tuple[Array, ...]) -> Array:
    ground, (tops, cell_size, offsets) = case[0].astype(float), case[1:]
    gentle, even = smooth(ground, np.full(len(ground), GENTLE_WIDTH)), ground.copy()
    # Slopes between coarse cells come in steps, which would read as berms.
    even[cell_size > 1] = smooth(ground[cell_size > 1], 0.3 * cell_size[cell_size > 1])
    figures = np.full((len(ground), len(COLUMNS)), nan)
    inner_toes = {}
    for row in np.flatnonzero(tops >= 0).tolist():
        top, cell = int(tops[row]), float(cell_size[row])
        outer = read_side(even[row, top::-1], gentle[row, top::-1], cell, is_inner=False)
        inner = read_side(even[row, top:], gentle[row, top:], cell, is_inner=True)
        if outer or inner:
            by_name = _figures(ground[row], top, outer, inner, float(offsets[top]))
            figures[row] = [by_name.get(name, nan) for name in COLUMNS]
        if inner and not isnan(inner.toe):
            inner_toes[row] = inner.toe
    rows = list(inner_toes)
    ditches = find_ditches([ground[row, tops[row] :] for row in rows], list(inner_toes.values()))
    figures[rows, COLUMNS.index("at_ditch_dike_side") :] = offsets[tops[rows], None] + STEP * ditches
    return figures


def _figures(z: Array, top: int, outer: Side | None, inner: Side | None, offset: float) -> dict[str, float]:
    """A side that shows no slope gives no figures."""
    outwards, inwards = z[top::-1], z[top:]
    first, last = top - (int(outer.edge) if outer else 1), top + (int(inner.edge) if inner else 1)
    row = {"crest_level": crest_level(z[max(first, 0) : last + 1])}
    if outer:
        row |= _side_figures("outer", outer, outwards, offset, -STEP)
        row["outer_upper_slope"], row["outer_lower_slope"] = outer.upper_slope, outer.lower_slope
        row["outer_break_level"] = outer.break_level
        row["foreshore_level"] = foreshore_level(outwards, outer.foot)
    if inner:
        row |= _side_figures("inner", inner, inwards, offset, STEP)
        row["hinterland_level"] = hinterland_level(inwards, inner.foot)
    if outer and inner:
        row["crest_width"] = max(outer.edge + inner.edge, 1) * STEP
        row["seepage_length"] = (outer.toe + inner.toe) * STEP
    elif inner and (shore := np.isnan(outwards[: int(WIDEST_DITCH / STEP)]).argmax()):
        # The water stands at the crest, so the dike is at least as wide as what is seen of it.
        row["at_outer_crest"] = offset - (shore - 1) * STEP
        row["crest_width"] = max(shore - 1 + inner.edge, 1) * STEP
        row["seepage_length"] = (shore - 1 + inner.toe) * STEP
    return row


def crest_level(crest: Array) -> float:
    """The highest metre and a half: the single highest point would be the largest error of the survey."""
    seen = [level for level in crest.tolist() if not isnan(level)]
    width = min(3, len(seen))
    return max(sum(seen[at : at + width]) for at in range(len(seen) - width + 1)) / width if width else nan


def foreshore_level(outwards: Array, toe: float) -> float:
    """A depth limit on the waves needs a bed that is really there, so most of it must be seen."""
    return surrounding_level(outwards, toe, least_seen=0.8)


def hinterland_level(inwards: Array, toe: float) -> float:
    """A heap behind the dike does not raise the land, since water comes up at the toe before it."""
    level, highest = surrounding_level(inwards, toe, least_seen=0.2), inwards[round(toe)] + 0.5
    return highest if level > highest else level


def _side_figures(name: str, side: Side, z: Array, top: float, step: float) -> dict[str, float]:
    back, edge = side.berm or (nan, nan)
    without_berm = nan if isnan(side.toe) else 0.0
    return {
        f"{name}_slope": side.slope,
        f"{name}_toe_level": _level_at(z, side.toe),
        f"{name}_berm_width": (edge - back) * STEP if side.berm else without_berm,
        f"{name}_berm_level": _level_at(z, (back + edge) / 2),
        f"at_{name}_crest": top + step * side.edge,
        f"at_{name}_berm_back": top + step * back,
        f"at_{name}_berm_edge": top + step * edge,
        f"at_{name}_toe": top + step * side.toe,
    }


def _level_at(z: Array, position: float) -> float:
    if isnan(position):
        return nan
    if not isnan(level := z[round(position)]):
        return level
    seen = np.flatnonzero(~np.isnan(z))
    return float(np.interp(position, seen, z[seen]))
