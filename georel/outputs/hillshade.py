"""The survey along the line as shaded relief: the map's backdrop, which needs no network."""

import base64
import copy
import functools
import io
import zlib
from collections.abc import Callable
from dataclasses import dataclass
from weakref import WeakKeyDictionary

import numpy as np
import shapely
from PIL import Image
from pyproj import CRS

from georel import cache, parallel
from georel.arrays import Array
from georel.inputs.accounts import Account
from georel.inputs.crs import Bounds, Reprojection
from georel.inputs.project import Project
from georel.inputs.rasters import RasterSurface
from georel.inputs.surveys import Surface
from georel.inputs.transects import Transects
from georel.profiles.cross_sections import newest_along

WEB_MERCATOR, DEGREES = CRS.from_epsg(3857), CRS.from_epsg(4326)
HALF_WIDTH = 400.0  # m to either side of the line
MOST_PIXELS = 3_000_000
TILE = 256  # pixels
EXAGGERATION = 3.0
LOW_GROUND, HIGH_GROUND = (224, 228, 208), (243, 236, 216)
COLOUR_STEP = 0.25  # m; the levels that get those two colours are multiples of it


@dataclass(frozen=True)
class Tile:
    """A picture on the map."""

    picture: bytes  # WebP
    bounds: Bounds  # in Web Mercator

    def data_url(self) -> str:
        return "data:image/webp;base64," + base64.b64encode(self.picture).decode()

    def corners(self) -> list[list[float]]:
        return corners(self.bounds)

    def image(self) -> Image.Image:
        return Image.open(io.BytesIO(self.picture), formats=["WEBP"]).convert("RGBA")


@dataclass(frozen=True)
class ShadedTile(Tile):
    deflated_grey: bytes

    def grey(self) -> Array:
        """(TILE, TILE), with 0 where there is no survey."""
        return np.frombuffer(zlib.decompress(self.deflated_grey), np.uint8).reshape(TILE, TILE)


def as_webp(pixels: Array, lossless: bool = False) -> bytes:
    picture = io.BytesIO()
    Image.fromarray(pixels).save(picture, "WEBP", lossless=lossless, quality=0 if lossless else 70, method=2)
    return picture.getvalue()


def corners(bounds: Bounds) -> list[list[float]]:
    """Of a box in Web Mercator: south-west and north-east, as latitude and longitude."""
    west, south, east, north = _to_degrees().bounds(bounds)
    return [[south, west], [north, east]]


@functools.cache
def _to_degrees() -> Reprojection:
    return Reprojection(WEB_MERCATOR, DEGREES)


@dataclass(frozen=True, eq=False)
class _Strip:
    """The pixels of a tile that lie near the line, as rows of one length that each start at their own column.

    A tile has one pixel more on every side here, so that the shading has no seams.
    """

    rows: Array
    starts: Array
    is_near: Array  # (rows, length)

    @property
    def pixels(self) -> tuple[Array, Array]:
        return self.rows[:, None], self.starts[:, None] + np.arange(self.is_near.shape[1])


_BEGUN: WeakKeyDictionary[Project, Callable[[], list[ShadedTile]]] = WeakKeyDictionary()


def begin_hillshade(start: parallel.Start, project: Project) -> None:
    """Ahead of the call for it, since it decodes the rasters once more and a run leaves cores idle at times."""
    _BEGUN[project] = start(_tiles, project)


def hillshade(project: Project) -> list[ShadedTile]:
    return _BEGUN.pop(project, functools.partial(_tiles, project))()


def _tiles(project: Project) -> list[ShadedTile]:
    """Its sizes and colours are rounded, so that a new survey of one stretch leaves the other tiles as they were."""
    surfaces = [_muted(survey.surface) for survey in project.surveys if survey.surface]
    if not surfaces:
        return []
    surveyed = shapely.union_all(shapely.box(*np.array([box for surface in surfaces for box in surface.bounds]).T))
    area = project.network.corridor(HALF_WIDTH).intersection(surveyed)
    metres = max(min(surface.cell_size for surface in surfaces) / 2, (area.area / MOST_PIXELS) ** 0.5, 0.5)
    metres = float(f"{metres:.2g}")
    from_web = Reprojection(WEB_MERCATOR, project.network.crs)
    near = [(box, *found) for box in _boxes(area, project, metres) if (found := _near(area, box, from_web))]
    if not near:
        return []
    boxes, strips, transects = zip(*near, strict=True)
    levels = [
        np.where(strip.is_near, read, np.nan)
        for strip, read in zip(strips, newest_along(surfaces, list(transects)), strict=True)
    ]
    seen = np.concatenate([of_tile[::8, ::8].ravel() for of_tile in levels])
    if np.isnan(seen).all():
        return []
    low, high = np.rint(np.nanpercentile(seen, [5, 99]) / COLOUR_STEP) * COLOUR_STEP
    shown = [index for index, of_tile in enumerate(levels) if not np.isnan(of_tile).all()]
    cases = [(strips[index], levels[index], metres, low, high) for index in shown]
    return [
        ShadedTile(picture.tobytes(), tuple(boxes[index]), grey.tobytes())
        for index, (picture, grey) in zip(shown, cache.run_in_threads(_shaded, cases), strict=True)
    ]


def _muted(surface: Surface) -> Surface:
    """No figure rests on what is read for a picture, so it gives no warning."""
    if isinstance(surface, RasterSurface):
        surface = copy.copy(surface)
        surface.account = Account(surface.account.source)
    return surface


def _boxes(area: shapely.Geometry, project: Project, metres: float) -> Array:
    """The bounds of the tiles that touch the area, in Web Mercator."""
    on_web = shapely.transform(area, Reprojection(project.network.crs, WEB_MERCATOR), interleaved=False)
    size = TILE * metres * round((on_web.area / area.area) ** 0.5, 2)
    west, south, east, north = on_web.bounds
    columns, rows = (np.arange(first // size, last / size) for first, last in ((west, east), (south, north)))
    x, y = (size * axis.ravel() for axis in np.meshgrid(columns, rows))
    shapely.prepare([on_web, area])
    boxes = shapely.box(x, y, x + size, y + size)
    return shapely.bounds(boxes[shapely.intersects(on_web, boxes)])


def _near(area: shapely.Geometry, box: Array, from_web: Reprojection) -> tuple[_Strip, Transects] | None:
    """Within a tile the projection is as good as linear."""
    origin, north_east, south_west = np.column_stack(from_web(box[[0, 2, 0]], box[[3, 3, 1]]))
    across, down = (north_east - origin) / TILE, (south_west - origin) / TILE
    middles = np.arange(-1, TILE + 1) + 0.5
    x, y = (origin[axis] + middles[::4] * across[axis] + middles[::4, None] * down[axis] for axis in (0, 1))
    is_near = shapely.contains_xy(area, x, y).repeat(4, 0).repeat(4, 1)[: TILE + 2, : TILE + 2]
    if not len(rows := np.flatnonzero(is_near.any(axis=1))):
        return None
    starts, ends = is_near[rows].argmax(axis=1), TILE + 2 - is_near[rows, ::-1].argmax(axis=1)
    length = np.arange((ends - starts).max())
    starts = np.minimum(starts, TILE + 2 - len(length))
    firsts = origin + middles[starts, None] * across + middles[rows, None] * down
    strip = _Strip(rows, starts, is_near[rows[:, None], starts[:, None] + length])
    return strip, Transects(firsts, np.tile(across, (len(rows), 1)), length.astype(float))


def _shaded(case: tuple[_Strip, Array, float, float, float]) -> tuple[Array, Array]:
    """The bytes of a `ShadedTile`."""
    strip, of_strip, metres, low, high = case
    levels, (rows, columns) = np.full((TILE + 2, TILE + 2), np.nan, np.float32), strip.pixels
    levels[rows, columns] = of_strip
    top, left = (min(max(axis.min() - 1, 0), TILE - 1) for axis in (rows, columns))
    shaded = shade(levels[top : max(rows.max() + 2, 3), left : max(columns.max() + 2, 3)], metres, low, high)
    pixels = np.frombuffer(bytearray([*LOW_GROUND, 0]) * TILE**2, np.uint8).reshape(TILE, TILE, 4)
    pixels[top : top + shaded.shape[0], left : left + shaded.shape[1]] = shaded
    grey = np.where(pixels[..., 3] > 0, np.maximum(pixels[..., 1], 1), 0)
    return np.frombuffer(as_webp(pixels), np.uint8), np.frombuffer(zlib.compress(grey.tobytes(), 1), np.uint8)


def shade(levels: Array, metres: float, low: float, high: float) -> Array:
    """RGBA pixels, from levels that have one pixel more on every side."""
    levels = levels.astype(np.float32, copy=False)
    inner, per_level = levels[1:-1, 1:-1], np.float32(EXAGGERATION / (2 * metres))
    southward, eastward = (
        np.where(np.isnan(rise), 0, rise * per_level)
        for rise in (levels[2:, 1:-1] - levels[:-2, 1:-1], levels[1:-1, 2:] - levels[1:-1, :-2])
    )
    light = (1 + 0.7 * (eastward + southward)) / np.sqrt(1 + eastward**2 + southward**2)  # from the north-west
    brightness = 0.62 + 0.38 * np.clip(light, 0, 1.3)
    height = np.fmin(np.fmax((inner - float(low)) / float(max(high - low, 0.1)), 0), 1)
    pixels = np.empty((*inner.shape, 4), np.uint8)
    for channel, (of_low, of_high) in enumerate(zip(LOW_GROUND, HIGH_GROUND, strict=True)):
        pixels[..., channel] = np.minimum((of_low + height * (of_high - of_low)) * brightness, 255)
    pixels[..., 3] = np.where(np.isnan(inner), 0, 255)
    return pixels
