"""A cross-section in few points, for drawing and for other programs."""

import numpy as np
import pandas as pd
import shapely

from georel import cache
from georel.arrays import Array
from georel.profiles.cross_sections import batches
from georel.profiles.reading import POINTS
from georel.profiles.shape import WIDEST_DITCH
from georel.profiles.store import levels_of

TOLERANCE = 0.04  # m


def characteristic_points(stations: pd.DataFrame, offsets: Array) -> tuple[Array, Array]:
    """The offsets and the levels, each as (stations, POINTS). NaN where a station does not show a point."""
    at, levels = np.full((2, len(stations), len(POINTS)), np.nan)
    grounds = stations["ground"].to_numpy()
    if (is_seen := pd.notna(grounds)).any():
        at[is_seen], levels[is_seen] = _on_the_ground(
            _read_offsets(stations)[is_seen], levels_of(grounds[is_seen]), offsets
        )
    return at, levels


def _read_offsets(stations: pd.DataFrame) -> Array:
    return np.column_stack([stations[f"at_{point}"].to_numpy(float) for point in POINTS])


def _on_the_ground(at: Array, ground: Array, offsets: Array) -> tuple[Array, Array]:
    before = np.clip(np.searchsorted(offsets, at, "right") - 1, 0, len(offsets) - 2)
    near, far = (np.take_along_axis(ground, column, axis=1).astype(float) for column in (before, before + 1))
    slope = (far - near) / (offsets[before + 1] - offsets[before])
    levels = slope * (np.clip(at, offsets[0], offsets[-1]) - offsets[before]) + near
    for row in np.flatnonzero((np.isnan(levels) & ~np.isnan(at)).any(axis=1)):  # a point lies by a hole
        if (seen := ~np.isnan(ground[row])).any():
            levels[row] = np.interp(at[row], offsets[seen], ground[row, seen])
    return np.where(np.isnan(levels), np.nan, at), levels


def outlines(stations: pd.DataFrame, offsets: Array) -> list[Array]:
    """Of each, offsets and levels (n, 2) through its characteristic points. It stops at a hole wider than a ditch."""
    at, ground = _read_offsets(stations), stations["ground"].to_numpy()
    lines: list[Array] = []
    for batch in batches(stations["chainage_m"].to_numpy(), len(offsets)):
        cases = [(levels_of(ground[rows]), at[rows], offsets) for rows in batch]
        lines += [line for vertices, ends in cache.run(_outlines, cases) for line in np.split(vertices, ends[:-1])]
    return lines


def _outlines(case: tuple[Array, Array, Array]) -> tuple[Array, Array]:
    """The vertices of all, and where each ends."""
    ground, at, offsets = case
    at, point_levels = _on_the_ground(at, ground, offsets)
    is_point, is_drawn = ~np.isnan(at), ~np.isnan(ground)
    for station in np.flatnonzero(~is_drawn.all(axis=1)):
        is_drawn[station, is_drawn[station]] = _is_in_middle_part(offsets[is_drawn[station]], at[station])
    row, column = _never_alone(*np.nonzero(is_drawn))
    lines = shapely.linestrings(offsets[column], ground[row, column], indices=row)
    vertices, row = shapely.get_coordinates(
        shapely.simplify(lines, TOLERANCE, preserve_topology=False), return_index=True
    )
    # Of two vertices in one centimetre, the characteristic point stays.
    vertices = np.vstack([np.column_stack([at[is_point], point_levels[is_point]]), vertices])
    row, centimetres = np.append(np.nonzero(is_point)[0], row), np.rint(100 * vertices[:, 0])
    kept = np.unique(row * (np.ptp(centimetres) + 1) + centimetres, return_index=True)[1]
    row, vertices = _never_alone(row[kept], vertices[kept])
    return vertices, np.cumsum(np.bincount(row))


def _is_in_middle_part(seen: Array, at: Array) -> Array:
    """Of the offsets that are seen, those that no wide hole parts from the defence."""
    part = np.append(0, np.cumsum(np.diff(seen) > WIDEST_DITCH))
    middle = 0.0 if np.isnan(at).all() else np.median(at[~np.isnan(at)])
    return part == part[np.abs(seen - middle).argmin()]


def _never_alone(row: Array, values: Array) -> tuple[Array, Array]:
    """A line needs two vertices, so a single one is given twice."""
    repeats = np.where(np.bincount(row)[row] == 1, 2, 1)
    return row.repeat(repeats), values.repeat(repeats, axis=0)
