"""What lies round the line on a map: the water, the land, and rasters of that land in the map's projection."""

from dataclasses import dataclass

import numpy as np
import shapely

from georel import cache
from georel.arrays import Array
from georel.flooding.grid import Grid
from georel.inputs.crs import Reprojection
from georel.inputs.lines import Line
from georel.inputs.project import Project
from georel.outputs.hillshade import WEB_MERCATOR, Tile, as_webp, shade
from georel.results.floods import Floods

MOST_PIXELS = 1_000_000
EXACT_EVERY = 16  # pixels
MOST_VERTICES = 20_000
REACH_SHARE, REACHES = 0.12, (400.0, 1000.0)  # of the water that is drawn: a share of the map, within these metres
RINGS = 5  # the water and the land grow from the line in so many steps, each twice as wide
MOST_STRIPS = 2000
STRAIGHT = 1e-6  # m


@dataclass(frozen=True, eq=False)
class WebPixels:
    """Square pixels in Web Mercator over a grid."""

    cells: Array  # (rows, columns): the grid's cell under each pixel, or −1
    bounds: tuple[float, float, float, float]
    metres: float  # on the ground, across a pixel

    @classmethod
    def over(cls, grid: Grid, project: Project, most_pixels: float = MOST_PIXELS) -> "WebPixels":
        bounds = Reprojection(project.network.crs, WEB_MERCATOR).bounds(grid.bounds)
        count = min(4 * grid.size, most_pixels)
        web = Grid.covering(bounds, (shapely.box(*bounds).area / count) ** 0.5)
        # Over some pixels the projection is as good as linear.
        columns = np.append(np.arange(0, web.columns - 1, EXACT_EVERY), web.columns - 1)
        to_grid = Reprojection(WEB_MERCATOR, project.network.crs)
        exact = to_grid(*web.centres(np.arange(web.rows)[:, None] * web.columns + columns))
        x, y = (np.array([np.interp(np.arange(web.columns), columns, row) for row in axis]) for axis in exact)
        return cls(grid.cells_at(x, y), web.bounds, grid.cell_size * (grid.size / count) ** 0.5)

    def of(self, raster: Array, outside: float) -> Array:
        return np.append(raster, np.array(outside, raster.dtype)).take(self.cells)


@dataclass(frozen=True)
class Backdrop:
    relief: list[Tile]  # the lowest first
    water: shapely.Geometry  # in Web Mercator


def land_relief(floods: Floods | None, project: Project) -> list[Tile]:
    """The whole terrain of the floods, to lie under the finer relief along the line."""
    if floods is None or floods.terrain is None:
        return []
    terrain = floods.terrain
    pixels = WebPixels.over(terrain.grid, project, min(terrain.grid.size, MOST_PIXELS))
    levels = np.pad(pixels.of(terrain.ground.level, np.nan), 1, mode="edge")
    return [Tile(as_webp(shade(levels, pixels.metres, *np.nanpercentile(levels, [5, 99]))), pixels.bounds)]


def water_area(floods: Floods | None, project: Project) -> shapely.Geometry:
    """In Web Mercator. Without a terrain for floods, it is a band on the water side of the line."""
    (beside_lines,) = cache.run(_water_beside_lines, [(project.lines, project.settings.line.water_side)])
    water, tolerance = shapely.from_wkb(beside_lines), 1.0
    if floods and floods.terrain:
        terrain, tolerance = floods.terrain, floods.terrain.grid.cell_size
        within = terrain.grid.outline(terrain.is_water)
        water = shapely.union(within, shapely.difference(water, shapely.box(*terrain.grid.bounds)), grid_size=0.01)
    while shapely.get_num_coordinates(simple := water.simplify(tolerance)) > MOST_VERTICES:
        tolerance *= 2
        parts = shapely.get_parts(water)
        water = shapely.MultiPolygon([part for part in parts if part.area > 10 * tolerance**2])
    return shapely.transform(simple, Reprojection(project.network.crs, WEB_MERCATOR), interleaved=False)


def _water_beside_lines(case: tuple[list[Line], str | None]) -> str:
    """As hexadecimal WKB. Both sides grow from the lines together, so that no water spreads behind a bend."""
    (lines, side), water, land = case, shapely.Polygon(), shapely.Polygon()
    if side is None:
        return water.wkb_hex
    west, south, east, north = shapely.total_bounds([line.geometry for line in lines])
    reach = float(np.clip(REACH_SHARE * max(east - west, north - south), *REACHES))
    spacing = max(sum(line.length for line in lines) / MOST_STRIPS, reach / 2**RINGS)
    for width in reach / 2.0 ** np.arange(RINGS - 1, -1, -1):
        more_land, more_water = (_band(lines, side, spacing, sign * width) for sign in (1, -1))
        more_land = more_land.difference(water)
        land = land.union(more_land)
        water = water.union(more_water.difference(land))
    return water.buffer(0.5, join_style="mitre").wkb_hex


def _band(lines: list[Line], side: str, spacing: float, landward: float) -> shapely.Geometry:
    strips = []
    for line in lines:
        chainage = np.linspace(0, line.length, int(line.length / spacing) + 2)
        near = line.points(chainage)
        far = near + landward * line.landward(chainage, side, span=abs(landward))
        # Along a straight reach, one long strip does for many.
        bends = np.abs(np.diff(np.hstack([near, far]), 2, axis=0)).max(axis=1, initial=0) > STRAIGHT
        near, far = (points[np.concatenate([[True], bends, [True]])] for points in (near, far))
        corners = np.stack([near[:-1], near[1:], far[1:], far[:-1]], axis=1)
        strips += list(shapely.convex_hull(shapely.multipoints(corners)))
    return shapely.union_all(strips).buffer(0)


def rings_of(area: shapely.Geometry) -> list[Array]:
    """The outlines of an area and of its holes, each (points, 2). Outlines run clockwise, and holes against it."""
    polygons = [part for part in shapely.get_parts(area) if isinstance(part, shapely.Polygon) and not part.is_empty]
    oriented = [shapely.geometry.polygon.orient(polygon, -1) for polygon in polygons]
    return [shapely.get_coordinates(ring) for polygon in oriented for ring in shapely.get_rings(polygon)]
