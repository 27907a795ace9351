"""Using the neighbours to repair or reject a spoiled station, and giving every station its quality."""

from collections.abc import Callable

import numpy as np
import pandas as pd
from scipy import ndimage

from georel.arrays import Array, running_median, true_runs
from georel.mechanisms.definitions import DUNE
from georel.profiles.cross_sections import chunks
from georel.profiles.reading import COLUMNS, NEAR_LINE, POINTS, SIDE_FIGURES, crest_level
from georel.profiles.store import LevelStore

GOOD = "good"
REPAIRED = "repaired"  # a ramp, side dike, building or hole spoils it, and the spoiled figures are left out
UNUSUAL = "unusual"  # much weaker or lower than its neighbours; it counts in full, and deserves a look
CORRECTED = "corrected"  # by the user
NARROW_DIP = "narrow dip"  # added where the crest dips between two stations
NO_DATA = "no data"
NO_CREST = "no crest"
TOO_COARSE = "too coarse"
EXCLUDED = "excluded"  # by the user

NEIGHBOURHOOD = 45.0  # m to either side
FEWEST_NEIGHBOURS = 4
WIDE_NEIGHBOURHOOD = 100.0  # m to either side; a ramp or a yard can hide a toe for this long
WIDE_CREST = 10.0  # m; a wider one has room for more than the dike's own ridge
RIDGE_LENGTH = 400.0  # m; longer than a row of houses
LINE_PREFERENCE = 0.005  # m of level for each metre; of two strips that are about as high, the line means the nearer
LONGEST_REPAIR = 120.0  # m between the good stations on either side
SPIKE = 0.5  # m above the neighbours: a building or a heap, which keeps no water out
LONE_SPIKE = 1.5  # m above both neighbours, where they are too far away to tell more
LEAST_DIP = 0.3  # m
BASE_ERROR = 0.05  # m; the systematic error of a good airborne scan
DUNE_SURROUNDINGS = 50.0  # m to either side of the line, of which half must be seen
DIP_CELLS = 8  # the longest dip that coarse cells make up
FEWEST_CELLS = 4  # from toe to toe
BROAD_CREST = 6  # cells; so wide a crest is read right however low it is
COARSE_HEIGHT = 0.4  # a defence lower than this share of a cell's size is lost in the cells


def repair(
    table: pd.DataFrame, ground: LevelStore, offsets: Array, walk: Callable[[pd.DataFrame], Array] | None
) -> None:
    """Fill in `quality` and `crest_error`, and take out spoiled figures, in place.

    What makes a station stronger than its neighbours is taken out, since a ramp or a house does not strengthen the
    dike beside it. What makes it weaker stays. No crest level is ever raised to that of the neighbours.
    `walk` gives the envelope of the crest at each station from the scan itself, or NaN where it cannot.
    """
    has_crest = table["crest_level"].notna()
    table["quality"] = np.where(has_crest, GOOD, np.where(table.pop("is_hidden"), NO_DATA, NO_CREST))
    _reject_hidden_crests(table, table.pop("is_whole").to_numpy())
    _reject_too_coarse(table)
    _keep_to_the_ridge(table, ground, offsets)
    _compare_with_neighbours(table)
    _read_between(table, ground, offsets)
    _allow_for_cell_size(table, walk(table) if walk else np.full(len(table), np.nan))


def read_dunes(table: pd.DataFrame, ground: LevelStore, offsets: Array) -> None:
    """A dune has no crest edges, berms or toes: it is its whole profile. Its crest level is its highest ground."""
    dune = (table["family"] == DUNE).to_numpy()
    rows, highest = np.flatnonzero(dune), np.full(dune.sum(), np.nan)
    for part in chunks(table["chainage_m"].to_numpy()[dune]):
        levels = ground[rows[part]]
        is_seen = (~np.isnan(levels[:, np.abs(offsets) <= DUNE_SURROUNDINGS])).mean(axis=1) >= 0.5
        highest[part][is_seen] = np.nanmax(levels[is_seen], axis=1)
    table.loc[dune, COLUMNS] = np.nan
    table.loc[dune, "quality"] = np.where(np.isnan(highest), NO_DATA, GOOD)
    table.loc[dune, "crest_level"] = highest
    table.loc[dune, "crest_error"] = np.where(np.isnan(highest), np.nan, BASE_ERROR)


def _usual(table: pd.DataFrame, values: pd.Series, half_width: float = NEIGHBOURHOOD) -> Array:
    return running_median(table["chainage_m"].to_numpy(), values.to_numpy(dtype=float), half_width)


def _reject_hidden_crests(table: pd.DataFrame, is_whole: Array) -> None:
    """A low top beside a hole may be only the berm of a crest that lies in the hole."""
    chainage, level = table["chainage_m"].to_numpy(), table["crest_level"].to_numpy()
    sure = is_whole & ~np.isnan(level)
    if sure.any():
        after = np.searchsorted(chainage[sure], chainage)
        beside = np.minimum(level[sure][np.maximum(after - 1, 0)], level[sure][np.minimum(after, sure.sum() - 1)])
        reject(table, ~is_whole & (level < beside - SPIKE), NO_DATA)


def _reject_too_coarse(table: pd.DataFrame) -> None:
    height = table["crest_level"] - table[["outer_toe_level", "inner_toe_level"]].max(axis=1)
    height = height.where(table["crest_width"].notna())  # a slope on one side alone is a bank, and shows no defence
    cell = table["cell_size"]
    # Judged over a long stretch, so that a real dip is not mistaken for a poor survey.
    narrow = _usual(table, table["seepage_length"], 250) < FEWEST_CELLS * cell
    low = _usual(table, height.fillna(0).where(table["quality"] != NO_DATA), 250) < COARSE_HEIGHT * cell
    broad = _usual(table, table["crest_width"].fillna(0), 250) >= BROAD_CREST * cell
    reject(table, (narrow | low & ~broad & (cell > 2)) & (table["quality"] != NO_DATA), TOO_COARSE)


def reject(table: pd.DataFrame, rows: pd.Series | Array, quality: str) -> None:
    if rows.any():
        table.loc[rows, [*COLUMNS, "crest_error"]] = np.nan
        table.loc[rows, "quality"] = quality


def _keep_to_the_ridge(table: pd.DataFrame, ground: LevelStore, offsets: Array) -> None:
    """On a wide crest, read the level on the strip that stays highest along the line, and not on a house's pad."""
    chainage, level = table["chainage_m"].to_numpy(), table["crest_level"].to_numpy(copy=True)
    outer, inner, highest = table["at_outer_crest"].to_numpy(), table["at_inner_crest"].to_numpy(), level.copy()
    first = np.searchsorted(chainage, chainage - RIDGE_LENGTH / 2)
    stop = np.searchsorted(chainage, chainage + RIDGE_LENGTH / 2, "right")
    for row in np.flatnonzero((inner - outer > WIDE_CREST) & (stop - first > 2 * FEWEST_NEIGHBOURS)).tolist():
        crest = slice(*np.searchsorted(offsets, [min(outer[row], -1), max(inner[row], 1)]))
        if not (ground[row][crest] > level[row] - 2 * SPIKE).all():  # the line lies beside the crest, not on it
            crest = slice(*np.searchsorted(offsets, [outer[row], inner[row]]))
        around = first[row] + np.flatnonzero(~np.isnan(highest[first[row] : stop[row]]))
        tops = np.minimum(highest[around], np.median(highest[around]))  # so that a dip in the dike favours no strip
        strips = ground[around][:, crest]
        below_top = np.sort(strips - tops[:, None], axis=0)
        ridge = np.nan_to_num(
            below_top[len(around) // 20] - LINE_PREFERENCE * np.abs(offsets[crest]), nan=-1e4
        ).argmax()
        on_ridge = crest_level(ground[row][crest][np.abs(offsets[crest] - offsets[crest][ridge]) <= 1.5])
        # Where the strip itself is cut, the higher ground beside it still keeps the water out.
        usual = np.sort(strips[:, ridge])[len(around) // 4]
        level[row] = np.fmin(level[row], np.maximum(max(on_ridge, level[row] - SPIKE), usual))
    table["crest_level"] = level


def _compare_with_neighbours(table: pd.DataFrame) -> None:
    chainage, good = table["chainage_m"].to_numpy(), (table["quality"] == GOOD).to_numpy()
    if good.sum() < 3:
        return
    # With stations far apart the window grows, so that it still holds two on either side.
    near = max(NEIGHBOURHOOD, min(2.2 * float(np.median(np.diff(chainage))), WIDE_NEIGHBOURHOOD))
    first = np.searchsorted(chainage[good], chainage - near)
    judged = good & (np.searchsorted(chainage[good], chainage + near, "right") - first >= FEWEST_NEIGHBOURS)

    def excess(name: str, half_width: float = near) -> tuple[Array, Array]:
        usual = _usual(table, table[name], half_width)
        return np.where(judged, table[name] - usual, np.nan), usual

    higher, usual_level = excess("crest_level")
    wider, usual_width = excess("crest_width")
    longer, usual_length = excess("seepage_length")
    spike, too_wide = higher > SPIKE, wider > np.maximum(3, 0.5 * usual_width)
    # The points stay, as they are where the station's own ground bends; but a building's are not the dike's.
    spoiled = {f"at_{point}": spike for point in POINTS} | {"crest_width": spike | too_wide}
    spoiled["seepage_length"] = spike | (longer > np.maximum(10, 0.3 * usual_length))
    unusual = (higher < -SPIKE) | (longer < -0.3 * usual_length)
    for side, figures in SIDE_FIGURES.items():
        gentler, usual_slope = excess(f"{side}_slope")
        toe_higher = excess(f"{side}_toe_level", WIDE_NEIGHBOURHOOD)[0]
        # A toe on a ramp, a yard or the survey's edge is not the dike's: the dike is wider there, not narrower.
        buried = toe_higher > 1
        ramp = spike | (gentler > np.maximum(1, 0.35 * usual_slope))
        for name in figures:
            if not name.startswith(("foreshore", "hinterland")):
                spoiled[name] = ramp if name.endswith("slope") else ramp | buried
        spoiled["seepage_length"] = spoiled["seepage_length"] | ramp | buried
        unusual |= (gentler < -0.25 * usual_slope) | (toe_higher < -1.5)
    for name, rows in spoiled.items():
        table[name] = table[name].mask(rows)

    level = np.where(spike, usual_level, table["crest_level"])
    beside = np.pad(level[good], 1, mode="edge")
    highest_beside = np.full(len(level), np.nan)
    highest_beside[good] = np.maximum(beside[:-2], beside[2:])
    lone_spike = ~judged & (level > highest_beside + LONE_SPIKE)  # such as a road on its way to a bridge
    table["crest_level"] = np.where(lone_spike, highest_beside, level)
    table.loc[np.any([lone_spike, *spoiled.values()], axis=0), "quality"] = REPAIRED
    table.loc[unusual & ~spike, "quality"] = UNUSUAL


def crest_band(table: pd.DataFrame, chainage: Array) -> tuple[Array, Array]:
    """The offsets between which the crest lies, from the stations that show both its edges."""
    shown = table.dropna(subset=["at_outer_crest", "at_inner_crest"])
    if shown.empty:
        return np.full(len(chainage), np.nan), np.full(len(chainage), np.nan)
    outer, inner = (np.interp(chainage, shown["chainage_m"], shown[f"at_{side}_crest"]) for side in SIDE_FIGURES)
    return outer - 1, inner + 1


def _read_between(table: pd.DataFrame, ground: LevelStore, offsets: Array) -> None:
    """A junction shows no crest, and nor does a gap cut to the ground. Read the level where the crest should be."""
    chainage, level = table["chainage_m"].to_numpy(), table["crest_level"].to_numpy(copy=True)
    outer, inner = crest_band(table, chainage)
    unread = np.isnan(level)
    for start, stop in true_runs(unread):
        beside = [row for row in (start - 1, stop) if 0 <= row < len(table)]
        span = chainage[min(stop, len(table) - 1)] - chainage[max(start - 1, 0)]
        if not beside or (span > LONGEST_REPAIR * len(beside) / 2 and stop - start > len(beside)):
            continue
        for row in range(start, stop):
            expected = np.interp(chainage[row], chainage[beside], level[beside])
            level[row] = _level_without_crest(ground[row], offsets, outer[row], inner[row], expected)
    table["crest_level"] = level
    table.loc[unread & ~np.isnan(level), "quality"] = REPAIRED


def _level_without_crest(z: Array, offsets: Array, outer: float, inner: float, expected: float) -> float:
    band = z[(offsets >= outer) & (offsets <= inner)]
    if len(band) and not (band > expected - LEAST_DIP).any():
        # Before this is called a gap, look all round: the crest may only have swerved.
        band = z[(offsets >= min(outer, 0) - 2 * NEAR_LINE) & (offsets <= max(inner, 0) + 2 * NEAR_LINE)]
        if (band > expected).any():
            return expected
    if len(band) and not np.isnan(band).any():
        level = crest_level(band)
        return level if level < expected + SPIKE else expected
    # What is seen of a partly hidden crest is only a lower bound, unless it is as high as expected.
    return min(np.nanmax(band), expected) if (band > expected - 0.1).any() else np.nan


def _allow_for_cell_size(table: pd.DataFrame, walked: Array) -> None:
    """Cells as wide as the crest read it low by turns, as the line crosses their rows. That is no row of dips."""
    cell, level = table["cell_size"].to_numpy(), table["crest_level"].to_numpy(copy=True)
    missed = 0.07 * cell * np.fmin(1, (2 * cell / _usual(table, table["crest_width"], 100)) ** 2)
    table["crest_error"] = np.where(np.isnan(level), np.nan, np.hypot(BASE_ERROR, missed / 3))
    spacing = np.median(np.diff(table["chainage_m"])) if len(table) > 1 else np.inf
    for start, stop in true_runs(~np.isnan(level)):
        window = 2 * round(DIP_CELLS / 2 * np.median(cell[start:stop]) / spacing) + 1
        envelope = ndimage.grey_closing(level[start:stop], window, mode="nearest")
        envelope = np.where(np.isnan(walked[start:stop]), envelope, np.maximum(walked[start:stop], level[start:stop]))
        level[start:stop] = np.where(envelope - level[start:stop] < missed[start:stop], envelope, level[start:stop])
    table["crest_level"] = level
