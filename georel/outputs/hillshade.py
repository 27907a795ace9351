"""The survey along the line as shaded relief: the map's backdrop, which needs no network."""

import base64
import io
from dataclasses import dataclass

import numpy as np
import shapely
from PIL import Image
from pyproj import CRS

from georel.arrays import Array
from georel.inputs.crs import Reprojection
from georel.inputs.project import Project
from georel.profiles.cross_sections import newest_levels

WEB_MERCATOR, DEGREES = CRS.from_epsg(3857), CRS.from_epsg(4326)
HALF_WIDTH = 400.0  # m to either side of the line
MOST_PIXELS = 3_000_000
TILE = 256  # pixels
TILES_AT_ONCE = 32
EXAGGERATION = 3.0
LOW_GROUND, HIGH_GROUND = np.array([224, 228, 208]), np.array([243, 236, 216])


@dataclass(frozen=True)
class Tile:
    pixels: Array  # RGBA
    bounds: tuple[float, float, float, float]  # in Web Mercator

    def data_url(self) -> str:
        picture = io.BytesIO()
        Image.fromarray(self.pixels).save(picture, "WEBP", quality=70, method=2)
        return "data:image/webp;base64," + base64.b64encode(picture.getvalue()).decode()

    def corners(self) -> list[list[float]]:
        return corners(self.bounds)


def corners(bounds: tuple[float, float, float, float]) -> list[list[float]]:
    """Of a box in Web Mercator: south-west and north-east, as latitude and longitude."""
    west, south, east, north = Reprojection(WEB_MERCATOR, DEGREES).bounds(bounds)
    return [[south, west], [north, east]]


def hillshade(project: Project) -> list[Tile]:
    surfaces = [survey.surface for survey in project.surveys if survey.surface]
    if not surfaces:
        return []
    surveyed = shapely.union_all(shapely.box(*np.array([box for surface in surfaces for box in surface.bounds]).T))
    area = project.network.corridor(HALF_WIDTH).intersection(surveyed)
    metres = max(min(surface.cell_size for surface in surfaces) / 2, (area.area / MOST_PIXELS) ** 0.5, 0.5)
    to_web, from_web = Reprojection(project.network.crs, WEB_MERCATOR), Reprojection(WEB_MERCATOR, project.network.crs)
    on_web = shapely.transform(area, to_web, interleaved=False)
    size = TILE * metres * (on_web.area / area.area) ** 0.5
    west, south, east, north = on_web.bounds
    x, y = (axis.ravel() for axis in np.meshgrid(np.arange(west, east, size), np.arange(south, north, size)))
    shapely.prepare([on_web, area])
    boxes = shapely.bounds([box for box in shapely.box(x, y, x + size, y + size) if on_web.intersects(box)])

    # One pixel more on every side, so that the shading has no seams. Within a tile the projection is as good as linear.
    part = (np.arange(-1, TILE + 1) + 0.5) / TILE
    frames = np.array([np.column_stack(from_web(box[[0, 2, 0]], box[[3, 3, 1]])) for box in boxes]).reshape(-1, 3, 2)
    levels = []
    for batch in np.array_split(frames, len(frames) // TILES_AT_ONCE + 1):
        origin, north_east, south_west = (batch[:, corner, None, None] for corner in range(3))
        across, down = north_east - origin, south_west - origin
        places = origin + part[:, None] * across + part[:, None, None] * down
        near = shapely.contains_xy(area, *np.moveaxis(places[:, ::4, ::4], 3, 0)).repeat(4, 1).repeat(4, 2)
        near, ground = near[:, : TILE + 2, : TILE + 2], np.full(places.shape[:3], np.nan, np.float32)
        if (rows := near.any(axis=2)).any():
            ground[rows] = newest_levels(surfaces, places[rows])
        levels += list(np.where(near, ground, np.nan))
    seen = np.concatenate([tile[::8, ::8][~np.isnan(tile[::8, ::8])] for tile in levels])
    if not len(seen):
        return []
    low, high = np.percentile(seen, [5, 99])
    return [
        Tile(shade(tile, metres, low, high), tuple(box))
        for tile, box in zip(levels, boxes, strict=True)
        if not np.isnan(tile).all()
    ]


def shade(levels: Array, metres: float, low: float, high: float) -> Array:
    """RGBA pixels, from levels that have one pixel more on every side."""
    southward, eastward = (np.nan_to_num(slope[1:-1, 1:-1]) * EXAGGERATION for slope in np.gradient(levels, metres))
    inner = levels[1:-1, 1:-1]
    light = (1 + 0.7 * (eastward + southward)) / np.sqrt(1 + eastward**2 + southward**2)  # from the north-west
    height = np.clip(np.nan_to_num(inner - low) / max(high - low, 0.1), 0, 1)[..., None]
    colour = (LOW_GROUND + height * (HIGH_GROUND - LOW_GROUND)) * (0.62 + 0.38 * np.clip(light, 0, 1.3))[..., None]
    return np.dstack([np.clip(colour, 0, 255), 255 * ~np.isnan(inner)]).astype(np.uint8)
