"""A cross-section in few points, for drawing and for other programs."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import shapely

from georel.arrays import Array
from georel.profiles.reading import POINTS
from georel.profiles.shape import WIDEST_DITCH

TOLERANCE = 0.04  # m


def characteristic_points(station: Mapping[str, Any], offsets: Array) -> dict[str, tuple[float, float]]:
    """The offset and level of each point that the station shows."""
    seen = ~np.isnan(station["ground"])
    found = {point: station[f"at_{point}"] for point in POINTS if not np.isnan(station[f"at_{point}"])}
    levels = np.interp(list(found.values()), offsets[seen], station["ground"][seen]).tolist() if found else []
    return {point: (at, level) for (point, at), level in zip(found.items(), levels, strict=True)}


def outline(station: Mapping[str, Any], offsets: Array) -> Array:
    """Offsets and levels (n, 2), through the characteristic points. It stops at a hole wider than a ditch."""
    seen = ~np.isnan(station["ground"])
    ground, points = np.column_stack([offsets[seen], station["ground"][seen]]), characteristic_points(station, offsets)
    part = np.append(0, np.cumsum(np.diff(ground[:, 0]) > WIDEST_DITCH))
    middle = np.median([at for at, _ in points.values()]) if points else 0.0
    ground = ground[part == part[np.abs(ground[:, 0] - middle).argmin()]]
    line = shapely.simplify(shapely.linestrings(np.vstack([ground, ground[-1:]])), TOLERANCE, preserve_topology=False)
    vertices = np.vstack([np.reshape(list(points.values()), (-1, 2)), shapely.get_coordinates(line)])
    vertices = vertices[np.unique(vertices[:, 0].round(2), return_index=True)[1]]
    return np.repeat(vertices, 2 if len(vertices) < 2 else 1, axis=0)
