"""An invented coast, with a generated laser scan, for trying georel without any data."""

import itertools
from itertools import pairwise
from pathlib import Path

import geopandas as gpd
import numpy as np
import rasterio
import shapely
from scipy import ndimage
from scipy.spatial import KDTree

from georel import parallel
from georel.arrays import Array
from georel.errors import GeorelError
from georel.outputs.starter.demo_hinterland import HINTERLAND_FILES, Shore, write_hinterland
from georel.outputs.templating import asset

CRS = "EPSG:32631"
ORIGIN = np.array([470_000.0, 5_960_000.0])  # in the open North Sea, so that nobody takes it for a real dike
CELL, TILE = 2.0, 1200.0  # m
FLOWN = 520.0  # m to either side of the line
RUN = 10  # cells; it divides a tile
NODATA = -9999.0
# From this chainage on: crest level, crest width, outer slope, inner slope, inner berm width.
REACHES = np.array([
    (0, 7.0, 5, 4.5, 3.0, 0),
    (1560, 5.9, 4, 3.2, 2.5, 0),
    (2100, 6.7, 9, 4.0, 3.0, 12),
    (3050, 6.3, 4, 4.0, 3.0, 0),
    (4200, 7.8, 6, 5.0, 2.0, 0),
])  # fmt: skip
DUNE_END, WALL, LENGTH = 900, (3900, 4300), 4800
DIP_AT, DIP_DEPTH = 3480.0, 0.6
SIDE_DIKE_AT, SLUICE_AT = 2560.0, 2900
# From this chainage on: the soil unit, and the conductivity of the sand below it.
SOILS = ((-500, "thick clay", 3e-5), (1200, "old creek", 9e-5), (1560, "thick clay", 3e-5))
SCENARIOS = """soil,scenario,probability,clay_bottom,peat_bottom,cover_thickness,cover_weight,slip_method
thick clay,clay,1.0,-6.6,-6.6,6.0,17.0,bishop
old creek,clay fill,0.8,-5.1,-5.1,4.5,17.0,bishop
old creek,peat fill,0.2,-3.6,-5.1,4.5,15.0,uplift_van
"""


def write_demo(folder: Path) -> Path:
    """A demo that is already there is left as it is, with any changes that the user made."""
    project = folder / "project.toml"
    if project.exists() and b"Synthetic demo coast" in project.read_bytes():
        return project
    for name in (
        "project.toml",
        "line.gpkg",
        "soil.gpkg",
        "soil-scenarios.csv",
        "polders.gpkg",
        "structures.gpkg",
        "scan",
        *HINTERLAND_FILES,
    ):
        if (folder / name).exists():
            raise GeorelError(
                f"{folder / name}: is in the demo's way, and is left as it is. Name a new folder: georel demo FOLDER"
            )
    try:
        (folder / "scan").mkdir(parents=True)
        coast = _Coast()
        coast.line().to_file(folder / "line.gpkg")
        coast.polders().to_file(folder / "polders.gpkg")
        coast.structures().to_file(folder / "structures.gpkg")
        coast.soils().to_file(folder / "soil.gpkg")
        (folder / "soil-scenarios.csv").write_text(SCENARIOS, encoding="utf-8")
        _write_scan(coast, folder / "scan")
        write_hinterland(
            Shore(CRS, coast.chainage, coast.points + ORIGIN, coast.along, coast._ground, SIDE_DIKE_AT), folder
        )
        project.write_text(asset("demo.toml"), encoding="utf-8")
    except OSError as error:
        raise GeorelError(f"{folder}: cannot write the demo there ({error.strerror}). Name another folder.") from None
    return project


class _Coast:
    """The sea is on the right. The dike runs on a little past both ends of the mapped line."""

    inland_end = 250

    def __init__(self) -> None:
        self.chainage = np.arange(-self.inland_end, LENGTH + 1 + self.inland_end, dtype=float)
        heading = np.radians(14 + 20 * np.sin(self.chainage / 800 + 0.2) + 4 * np.sin(self.chainage / 230))
        self.along = np.column_stack([np.cos(heading), np.sin(heading)])
        self.points = np.cumsum(self.along, axis=0)
        self.tree = KDTree(self.points[::10])
        self.rng = np.random.default_rng(1)
        shape = REACHES[np.maximum(np.searchsorted(REACHES[:, 0], self.chainage, "right") - 1, 0), 1:]
        self.shape = ndimage.uniform_filter1d(shape, 16, axis=0)
        self.shape += np.column_stack([sd * self.wander(60) for sd in (0.05, 0.2, 0.1, 0.08, 0)])
        self.shape[:, 0] -= DIP_DEPTH * np.exp(-(((self.chainage - DIP_AT) / 16) ** 4))
        self.shore = np.maximum(
            110 + 150 * np.sin(self.chainage / 620 - 0.4) + 25 * self.wander(50) + 5 * self.wander(10), 42
        )
        self.creeks, self.bumps = (self.texture(width) for width in (5, 3))

    def wander(self, width: float) -> Array:
        smooth = ndimage.gaussian_filter1d(self.rng.standard_normal(len(self.chainage)), width)
        return smooth / smooth.std()

    def texture(self, width: float) -> Array:
        smooth = ndimage.gaussian_filter(self.rng.standard_normal((600, 160)), width)
        return smooth / smooth.std()

    def line(self) -> gpd.GeoDataFrame:
        edges = np.searchsorted(self.chainage, [0, DUNE_END, *WALL, LENGTH])
        pieces = [shapely.LineString(self.points[a : b + 1 : 25] + ORIGIN) for a, b in pairwise(edges)]
        columns = {
            "defence_type": ["dune", "dike", "wall", "dike"],
            "crest_level": [None, None, 6.3, None],
            "foreshore_level": [None, None, -3.0, None],
        }
        return gpd.GeoDataFrame(columns, geometry=pieces, crs=CRS)

    def structures(self) -> gpd.GeoDataFrame:
        sluice = {"name": "Polder sluice", "defence_type": "sluice", "crest_level": 6.2, "not_closing_chance": 3e-4}
        sluice |= {"opening_width": 4.0, "sill_level": -2.0, "storage_area": 1e6, "storage_rise": 0.8}
        place = shapely.Point(self.points[np.searchsorted(self.chainage, SLUICE_AT)] + ORIGIN)
        return gpd.GeoDataFrame([sluice], geometry=[place], crs=CRS)

    def soils(self) -> gpd.GeoDataFrame:
        edges = np.searchsorted(self.chainage, [soil[0] for soil in SOILS] + [5000])
        columns = {"soil": [soil[1] for soil in SOILS], "conductivity": [soil[2] for soil in SOILS]}
        return gpd.GeoDataFrame(columns, geometry=self._bands(edges), crs=CRS)

    def polders(self) -> gpd.GeoDataFrame:
        edges = np.searchsorted(self.chainage, [-500, SIDE_DIKE_AT, 5000])
        columns = {"polder": ["West polder", "East polder"], "casualties": [2, 15]}
        return gpd.GeoDataFrame(columns, geometry=self._bands(edges), crs=CRS)

    def _bands(self, edges: Array) -> Array:
        bands = [
            shapely.LineString(self.points[a : b + 1] + ORIGIN).buffer(120, cap_style="flat")
            for a, b in itertools.pairwise(edges)
        ]
        return shapely.simplify(bands, 0.2)

    def levels(self, places: Array) -> tuple[Array, Array]:
        """NaN over the sea, and beyond the strip that was flown; and which places lie within that strip."""
        near, index = self._nearest(places)
        levels = np.full(len(places), np.nan)
        apart, along = places[near] - self.points[index], self.along[index]
        chainage, landward = (
            self.chainage[index] + (apart * along).sum(axis=1),
            along[:, 0] * apart[:, 1] - along[:, 1] * apart[:, 0],
        )
        inside = (chainage > self.chainage[0]) & (chainage < self.chainage[-1])
        levels[near] = np.where(inside, self._ground(chainage, landward), np.nan)
        return levels, near

    def _nearest(self, places: Array) -> tuple[Array, Array]:
        """The places within the strip, and for each the nearest of every tenth point of the line.

        The tree is slow, so it is asked only for the middle of each run of places. The others walk on from there.
        """
        distance, of_run = self.tree.query(places[RUN // 2 :: RUN], distance_upper_bound=FLOWN + RUN * CELL)
        near = np.flatnonzero((distance < np.inf).repeat(RUN))
        (x, y), nearest = places[near].T, of_run[near // RUN]
        (line_x, line_y), last = self.tree.data.T.copy(), self.tree.n - 1
        least = (x - line_x[nearest]) ** 2 + (y - line_y[nearest]) ** 2
        for step in (-1, 1):
            walking = np.arange(len(near))
            while len(walking):
                tried = np.clip(nearest[walking] + step, 0, last)
                square = (x[walking] - line_x[tried]) ** 2 + (y[walking] - line_y[tried]) ** 2
                walking = walking[is_nearer := square < least[walking]]
                nearest[walking], least[walking] = tried[is_nearer], square[is_nearer]
        return near[least < FLOWN**2], 10 * nearest[least < FLOWN**2]

    def _ground(self, chainage: Array, landward: Array) -> Array:
        crest, width, outer, inner, berm, shore = (
            np.interp(chainage, self.chainage, each) for each in (*self.shape.T, self.shore)
        )
        creeks, bumps = (
            ndimage.map_coordinates(each, [chainage / 9 + 30, landward / 7 + 80], order=1, mode="nearest")
            for each in (self.creeks, self.bumps)
        )
        marsh = (
            0.9
            - 1.1 * (landward / shore) ** 2
            + 0.05 * bumps
            - 0.7 * np.exp(-((creeks / 0.13) ** 2)) * np.clip(-(landward + 45) / 30, 0, 1)
        )
        toe = width / 2 + (crest + 0.6) * inner + berm
        drains = np.maximum(_trench(chainage % 170 - 85, 3), _trench(landward % 210 - 190, 3)) * (landward > toe + 14)
        polder = (
            -0.6
            + 0.05 * bumps
            + 0.1 * np.sin(chainage // 170 * 2.4) * (landward > toe + 14)
            - np.maximum(1.1 * _trench(landward - toe - 14, 4), 0.7 * drains)
        )
        side_dike = 3.6 - np.maximum(np.abs(chainage - SIDE_DIKE_AT - 0.25 * landward) - 2, 0) / 2.5
        behind = np.maximum(landward - width / 2, 0)
        inner_face = np.maximum(crest - behind / inner, np.minimum(2.0, crest - (behind - berm) / inner))
        sea_side = np.maximum(crest - np.maximum(-landward - width / 2, 0) / outer, marsh)
        dike = np.where(landward < 0, sea_side, np.maximum.reduce([inner_face, polder, side_dike]))

        beach = np.where(landward < -35, 3 + (landward + 35) / 35, np.maximum(3 - (landward + 35) / 25, -0.6))
        ridge = (9.2 + 1.0 * np.sin(chainage / 130) + 0.4 * bumps) * np.exp(-((landward / 21) ** 2))
        hummocks = 1.3 * np.maximum(creeks + 0.6, 0) * np.exp(-(((landward - 110) / 90) ** 2)) * (landward > 0)
        sand = np.clip((DUNE_END + 30 - chainage) / 25, 0, 1)
        quay = np.maximum(np.clip(3.0 - (landward - 50) / 8, -9, 3.0), polder)
        is_quay = (chainage > WALL[0] + 4) & (chainage < WALL[1] - 4)
        levels = np.where(is_quay, quay, sand * (beach + ridge + hummocks) + (1 - sand) * dike)
        return np.where(landward < -np.where(is_quay, 3, np.where(sand > 0.5, 160 + 5 * bumps, shore)), np.nan, levels)


def _trench(distance: Array, half_width: float) -> Array:
    return np.clip(1.4 * (1 - np.abs(distance) / half_width), 0, 1)


def _write_scan(coast: _Coast, folder: Path) -> None:
    low, high = (
        np.floor(corner / TILE).astype(int)
        for corner in (coast.points.min(axis=0) - FLOWN, coast.points.max(axis=0) + FLOWN)
    )
    centres = np.arange(CELL / 2, TILE, CELL)
    shape = len(centres), len(centres)
    tiles = list(itertools.product(range(low[0], high[0] + 1), range(low[1], high[1] + 1)))

    def scan(tile: tuple[int, int]) -> tuple[Array, Array]:
        x, y = np.meshgrid(tile[0] * TILE + centres, (tile[1] + 1) * TILE - centres)
        return coast.levels(np.column_stack([x.ravel(), y.ravel()]))

    for (column, row), (levels, near) in zip(tiles, parallel.in_threads(scan, tiles), strict=True):
        levels[near] += coast.rng.normal(0, 0.02, len(near))
        if np.isnan(levels).all():
            continue
        west, north = ORIGIN + TILE * np.array([column, row + 1])
        with rasterio.open(
            folder / f"synthetic_{west:.0f}_{north:.0f}.tif", "w", "GTiff", *shape, 1, CRS,
            rasterio.Affine(CELL, 0, west, 0, -CELL, north), "float32", NODATA, compress="deflate", tiled=True,
        ) as tile:  # fmt: skip
            tile.write(np.nan_to_num(levels.round(2), nan=NODATA).astype("float32").reshape(shape), 1)
