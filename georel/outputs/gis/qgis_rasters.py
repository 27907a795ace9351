"""The rasters of the QGIS project: the hillshade, and the colours of the flood maps."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import rasterio
from pyproj import CRS
from rasterio.windows import Window

from georel.outputs.hillshade import TILE, WEB_MERCATOR, ShadedTile
from georel.outputs.palette import DEPTH_CLASSES, FLOOD_CLASSES, GREY, RAMP

HILLSHADE = "results_hillshade.tif"
FLOOD_PROBABILITY, FLOOD_UNKNOWN = "flood_probability.tif", "flood_not_assessed.tif"
MOST_BLOCKS = 20_000  # in the box round all the tiles; lines that lie far apart get coarser cells


@dataclass(frozen=True)
class RasterClass:
    upper: float  # inclusive
    label: str
    colour: str | None  # None is clear


@dataclass(frozen=True)
class Raster:
    """One band of a file."""

    name: str
    band: int
    title: str
    crs: CRS
    bounds: tuple[float, float, float, float]
    classes: list[RasterClass]  # without any it is drawn in grey


def write_hillshade(tiles: list[ShadedTile], path: Path) -> None:
    """One grey band, of which only the blocks along the line take room. Without tiles, nothing is written."""
    if not tiles:
        return
    bounds = np.array([tile.bounds for tile in tiles])
    west, north, size = bounds[:, 0].min(), bounds[:, 3].max(), bounds[0, 2] - bounds[0, 0]
    columns = np.rint((bounds[:, 0] - west) / size).astype(int).tolist()
    rows = np.rint((north - bounds[:, 3]) / size).astype(int).tolist()
    across, down = max(columns) + 1, max(rows) + 1
    step = min(2 ** max(0, math.ceil(math.log(across * down / MOST_BLOCKS, 4))), TILE)
    side = TILE // step
    transform = rasterio.Affine(size / side, 0, west, 0, -size / side, north)
    layout = {"tiled": True, "sparse_ok": True, "compress": "deflate", "predictor": 2, "zlevel": 1}
    with rasterio.open(
        path, "w", "GTiff", across * side, down * side, 1, WEB_MERCATOR, transform, "uint8", 0, **layout
    ) as raster:
        for tile, column, row in zip(tiles, columns, rows, strict=True):
            raster.write(tile.grey()[::step, ::step], 1, window=Window(column * side, row * side, side, side))


def hillshade_in(folder: Path) -> Raster | None:
    if not (folder / HILLSHADE).exists():
        return None
    with rasterio.open(folder / HILLSHADE) as raster:
        return Raster(HILLSHADE, 1, "Hillshade of the survey", WEB_MERCATOR, tuple(raster.bounds), [])


def flood_rasters_in(folder: Path) -> list[Raster]:
    """Each band of every `flood_*.tif`: the probabilities first, then the depths, then any other."""

    def order(path: Path) -> tuple[bool, bool, list[str]]:
        words = path.stem.split("_")
        return words[1] != "probability", words[1] != "depth", [word.zfill(12) for word in words]

    bands = []
    for path in sorted(folder.glob("flood_*.tif"), key=order):
        with rasterio.open(path) as raster:
            crs = CRS.from_wkt(raster.crs.to_wkt())
            for band in raster.indexes:
                title, classes = _title(path, raster, band), _classes(path, raster, band)
                bands.append(Raster(path.name, band, title, crs, tuple(raster.bounds), classes))
    return bands


def _title(path: Path, raster: rasterio.DatasetReader, band: int) -> str:
    """The band's own description, or else what the file's name says."""
    if path.name == FLOOD_UNKNOWN:
        return "Flooding not assessed"
    if description := raster.descriptions[band - 1]:
        return description
    kind, *rest = path.stem.split("_")[1:]
    if kind == "depth" and rest and rest[0].isdecimal():
        rest[0] = f"1 in {int(rest[0]):,} a year"
    subject = f"Flood {kind} per year" if kind == "probability" else f"Flood {kind}"
    return ", ".join([subject, *rest, *([f"band {band}"] if raster.count > 1 else [])])


def _classes(path: Path, raster: rasterio.DatasetReader, band: int) -> list[RasterClass]:
    if path.name.startswith("flood_probability"):
        return _rising(FLOOD_CLASSES, "no flood found")
    if path.name.startswith("flood_depth"):
        return _rising(DEPTH_CLASSES, "dry")
    if path.name == FLOOD_UNKNOWN:
        return _rising([(0, GREY, "behind a stretch that was not assessed")], "assessed")
    values = np.ma.masked_invalid(raster.read(band, masked=True)).compressed()
    least, most = (values.min(), values.max()) if len(values) else (0, 1)
    edges = np.linspace(least, most, len(RAMP) + 1).tolist()
    labels = [f"{lower:.3g} to {upper:.3g}" for lower, upper in itertools.pairwise(edges)]
    return list(map(RasterClass, [*edges[1:-1], math.inf], labels, RAMP))


def _rising(classes: Sequence[tuple[float, str, str]], nothing: str) -> list[RasterClass]:
    """From falling lower limits to the rising upper limits that QGIS takes."""
    lowers, colours, labels = zip(*reversed(classes), strict=True)
    return list(map(RasterClass, (*lowers, math.inf), (nothing, *labels), (None, *colours)))
