"""A cross-section in few points, for drawing and for other programs."""

import numpy as np
import pandas as pd
import shapely

from georel import cache
from georel.arrays import Array
from georel.profiles.cross_sections import batches
from georel.profiles.reading import POINTS
from georel.profiles.shape import WIDEST_DITCH

TOLERANCE = 0.04  # m


def characteristic_points(stations: pd.DataFrame, offsets: Array) -> tuple[Array, Array]:
    """The offsets and the levels, each as (stations, POINTS). NaN where a station does not show a point."""
    at = np.column_stack([stations[f"at_{point}"].to_numpy(float) for point in POINTS])
    levels = np.full(at.shape, np.nan)
    for row, stored in enumerate(stations["ground"]):
        if stored is not None and (seen := ~np.isnan(ground := np.asarray(stored))).any():
            levels[row] = np.interp(at[row], offsets[seen], ground[seen])
    at[np.isnan(levels)] = np.nan
    return at, levels


def outlines(stations: pd.DataFrame, offsets: Array) -> list[Array]:
    """Of each, offsets and levels (n, 2) through its characteristic points. It stops at a hole wider than a ditch."""
    at, levels = characteristic_points(stations, offsets)
    ground = stations["ground"].tolist()
    lines: list[Array] = []
    for batch in batches(stations["chainage_m"].to_numpy(), len(offsets)):
        cases = [(np.array([np.asarray(z) for z in ground[rows]]), at[rows], levels[rows], offsets) for rows in batch]
        lines += [line for vertices, ends in cache.run(_outlines, cases) for line in np.split(vertices, ends[:-1])]
    return lines


def _outlines(case: tuple[Array, ...]) -> tuple[Array, Array]:
    lines = [_outline(levels, at, point_levels, case[3]) for levels, at, point_levels in zip(*case[:3], strict=True)]
    return np.vstack(lines), np.cumsum(list(map(len, lines)))


def _outline(levels: Array, at: Array, point_levels: Array, offsets: Array) -> Array:
    ground, points = np.column_stack([offsets, levels]), np.column_stack([at, point_levels])[~np.isnan(at)]
    if np.isnan(levels).any():
        ground = ground[~np.isnan(levels)]
        part = np.append(0, np.cumsum(np.diff(ground[:, 0]) > WIDEST_DITCH))
        middle = np.median(points[:, 0]) if len(points) else 0.0
        ground = ground[part == part[np.abs(ground[:, 0] - middle).argmin()]]
    line = shapely.simplify(shapely.linestrings(np.vstack([ground, ground[-1:]])), TOLERANCE, preserve_topology=False)
    vertices = np.vstack([points, shapely.get_coordinates(line)])
    vertices = vertices[np.unique(vertices[:, 0].round(2), return_index=True)[1]]
    return np.repeat(vertices, 2 if len(vertices) < 2 else 1, axis=0)
