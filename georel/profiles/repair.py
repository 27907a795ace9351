"""Using the neighbours to repair or reject a spoiled station, and giving every station its quality."""

import numpy as np
import pandas as pd
from scipy import ndimage

from georel.arrays import Array, nearest, running_median, true_runs
from georel.mechanisms.definitions import DUNE
from georel.profiles.reading import COLUMNS, FIGURES, SIDE_FIGURES, crest_level

GOOD = "good"
REPAIRED = "repaired"  # a ramp, side dike or building spoils it: the crest level is its own, the rest its neighbours'
NARROW_DIP = "narrow dip"  # added where the crest dips between two stations
NO_DATA = "no data"
NO_CREST = "no crest"
TOO_COARSE = "too coarse"

NEIGHBOURHOOD = 45.0  # m to either side
FEWEST_NEIGHBOURS = 5
LONGEST_REPAIR = 120.0  # m between the good stations on either side
SPIKE = 0.5  # m above the neighbours: a building or a heap, which keeps no water out
BASE_ERROR = 0.05  # m; the systematic error of a good airborne scan
DUNE_SURROUNDINGS = 50.0  # m to either side of the line, of which half must be seen
FEWEST_CELLS = 4  # from toe to toe
BROAD_CREST = 6  # cells; so wide a crest is read right however low it is
COARSE_HEIGHT = 0.4  # a defence lower than this share of a cell's size is lost in the cells


def repair(table: pd.DataFrame, ground: Array, offsets: Array) -> None:
    """Fill in `quality` and `crest_error`, and mend the figures in place. No crest level is ever made up."""
    found = table["crest_level"].notna()
    table["quality"] = np.where(found, GOOD, np.where(table.pop("is_hidden"), NO_DATA, NO_CREST))
    _reject_too_coarse(table)
    _mend_outliers(table)
    _read_between(table, ground, offsets)
    _allow_for_cell_size(table)


def read_dunes(table: pd.DataFrame, ground: Array, offsets: Array) -> None:
    """A dune has no crest edges, berms or toes: it is its whole profile. Its crest level is its highest ground."""
    dune = (table["family"] == DUNE).to_numpy()
    seen = (~np.isnan(ground[:, np.abs(offsets) <= DUNE_SURROUNDINGS])).mean(axis=1) >= 0.5
    table.loc[dune, COLUMNS] = np.nan
    table.loc[dune, "quality"] = np.where(seen[dune], GOOD, NO_DATA)
    table.loc[dune & seen, "crest_level"] = np.nanmax(ground[dune & seen], axis=1).astype(float)
    table.loc[dune, "crest_error"] = np.where(seen[dune], BASE_ERROR, np.nan)


def _usual(table: pd.DataFrame, values: pd.Series, half_width: float = NEIGHBOURHOOD) -> Array:
    return running_median(table["chainage_m"].to_numpy(), values.to_numpy(dtype=float), half_width)


def _reject_too_coarse(table: pd.DataFrame) -> None:
    height = table["crest_level"] - table[["outer_toe_level", "inner_toe_level"]].max(axis=1)
    cell = table["cell_size"]
    # Judged over a long stretch, so that a real dip is not mistaken for a poor survey.
    narrow = _usual(table, table["seepage_length"], 250) < FEWEST_CELLS * cell
    low = _usual(table, height.fillna(0).where(table["quality"] != NO_DATA), 250) < COARSE_HEIGHT * cell
    broad = _usual(table, table["crest_width"].fillna(0), 250) >= BROAD_CREST * cell
    reject_as_too_coarse(table, (narrow | low & ~broad & (cell > 2)) & (table["quality"] != NO_DATA))


def reject_as_too_coarse(table: pd.DataFrame, rows: pd.Series) -> None:
    table.loc[rows, [*COLUMNS, "crest_error"]] = np.nan
    table.loc[rows, "quality"] = TOO_COARSE


def _mend_outliers(table: pd.DataFrame) -> None:
    chainage, good = table["chainage_m"].to_numpy(), (table["quality"] == GOOD).to_numpy()
    first, last = np.searchsorted(chainage[good], [chainage - NEIGHBOURHOOD, chainage + NEIGHBOURHOOD])
    judged = good & (last - first >= FEWEST_NEIGHBOURS)
    usual = pd.DataFrame({name: _usual(table, table[name]) for name in FIGURES}, index=table.index)
    deviation = table[FIGURES] - usual
    spike = judged & (deviation["crest_level"] > SPIKE)
    wide = judged & (deviation["crest_width"].abs() > np.maximum(3, 0.5 * usual["crest_width"]))
    spoiled = {"crest_level": spike, "crest_width": spike | wide}
    table.loc[spike | wide, ["at_outer_crest", "at_inner_crest"]] = np.nan
    for side, figures in SIDE_FIGURES.items():
        slope, toe = f"{side}_slope", f"{side}_toe_level"
        odd = judged & ((deviation[slope].abs() > np.maximum(1, 0.35 * usual[slope])) | (deviation[toe].abs() > 1))
        spoiled.update(dict.fromkeys(figures, odd))
        table.loc[odd, [f"at_{side}_{point}" for point in ("toe", "berm_back", "berm_edge")]] = np.nan
    spoiled["seepage_length"] = np.any(list(spoiled.values()), axis=0)
    for name, rows in spoiled.items():
        table.loc[rows, name] = usual.loc[rows, name]
    table.loc[spoiled["seepage_length"], "quality"] = REPAIRED


def crest_band(table: pd.DataFrame, chainage: Array) -> tuple[Array, Array]:
    """The offsets between which the crest lies, from the stations that show both its edges."""
    shown = table.dropna(subset=["at_outer_crest", "at_inner_crest"])
    if shown.empty:
        return np.full(len(chainage), np.nan), np.full(len(chainage), np.nan)
    outer, inner = (np.interp(chainage, shown["chainage_m"], shown[f"at_{side}_crest"]) for side in SIDE_FIGURES)
    return outer - 1, inner + 1


def _read_between(table: pd.DataFrame, ground: Array, offsets: Array) -> None:
    """A junction shows no crest, and nor does a gap cut to the ground. Read the level where the crest should be."""
    chainage, level = table["chainage_m"].to_numpy(), table["crest_level"].to_numpy(copy=True)
    outer, inner = crest_band(table, chainage)
    unread = np.isnan(level)
    for start, stop in true_runs(unread):
        beside = [row for row in (start - 1, stop) if 0 <= row < len(table)]
        span = chainage[min(stop, len(table) - 1)] - chainage[max(start - 1, 0)]
        if not beside or span > LONGEST_REPAIR * len(beside) / 2:
            continue
        for row in range(start, stop):
            band = ground[row, (offsets >= outer[row]) & (offsets <= inner[row])]
            expected = np.interp(chainage[row], chainage[beside], level[beside])
            # What is seen of a partly hidden crest is only a lower bound, unless it is as high as expected.
            if len(band) and not np.isnan(band).any():
                level[row] = crest_level(band) if crest_level(band) < expected + SPIKE else expected
            elif (band > expected - 0.1).any():
                level[row] = min(np.nanmax(band), expected)
    mended = unread & ~np.isnan(level)
    if mended.any():
        _fill_from_neighbours(table, mended, ~unread)
        table.loc[mended, "crest_level"] = level[mended]
        table.loc[mended, "quality"] = REPAIRED


def _fill_from_neighbours(table: pd.DataFrame, rows: Array, sources: Array) -> None:
    chainage = table["chainage_m"].to_numpy()
    shape = FIGURES[1:]
    table.loc[rows, shape] = table.loc[sources, shape].to_numpy()[nearest(chainage[rows], chainage[sources])]


def _allow_for_cell_size(table: pd.DataFrame) -> None:
    """Cells as wide as the crest read it low by turns, as the line crosses their rows. That is no row of dips."""
    cell, level = table["cell_size"].to_numpy(), table["crest_level"].to_numpy(copy=True)
    missed = 0.07 * cell * np.minimum(1, (2 * cell / _usual(table, table["crest_width"], 100)) ** 2)
    table["crest_error"] = np.where(np.isnan(level), np.nan, np.hypot(BASE_ERROR, missed / 3))
    spacing = np.median(np.diff(table["chainage_m"])) if len(table) > 1 else np.inf
    for start, stop in true_runs(~np.isnan(level)):
        window = 2 * round(4 * np.median(cell[start:stop]) / spacing) + 1
        envelope = ndimage.grey_closing(level[start:stop], window, mode="nearest")
        level[start:stop] = np.where(envelope - level[start:stop] < missed[start:stop], envelope, level[start:stop])
    table["crest_level"] = level
