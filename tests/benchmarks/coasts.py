"""Long generated coasts: a 0.5 m scan in compressed tiles, and projects on it."""

import shutil
import tempfile
from pathlib import Path

import numpy as np
import rasterio

from tests.benchmarks.timing import best
from tests.support.coast import CRS, LOADS, X0, Y0, Dike, piece, write_layer, write_project

TILE = 2000  # m along the dike
HALF_WIDTH = 150
REACH = 1000  # m between the steps in the crest
EVERY_MECHANISM = """
polder_level = -0.5
low_water_level = 0.0
cover_weight = 17.0
cover_thickness = { distribution = "lognormal", mean = "cover", cov = 0.3, correlation_length = 200 }
conductivity = { distribution = "lognormal", mean = 5e-5, cov = 0.5, correlation_length = 600 }
aquifer_thickness = 15.0
d70 = { distribution = "lognormal", mean = 2.2e-4, cov = 0.12, correlation_length = 180 }
clay_cohesion = { distribution = "lognormal", mean = 11.0, cov = 0.27, correlation_length = 50 }
clay_friction_angle = { distribution = "lognormal", mean = 26.0, cov = 0.12, correlation_length = 50 }
sand_cohesion = 0.0
sand_friction_angle = 32.0
relative_density = 1.6
rock_size = { distribution = "lognormal", mean = 0.6, cov = 0.1, correlation_length = 300 }
clay_width = 3.0
clay_resistance = { distribution = "lognormal", mean = 2e4, cov = 0.3, correlation_length = 300 }
toe_rock_size = { distribution = "lognormal", mean = 0.3, cov = 0.1, correlation_length = 300 }
toe_rock_level = 0.8
toe_relative_density = 1.6
toe_depth = { distribution = "lognormal", mean = 2.5, cov = 0.1, correlation_length = 300 }
bed_lowering = 0.2
[choices]
revetment = "rock"
[[soil]]
name = "clay"
bottom = "clay_bottom"
weight = 17.0
[[soil]]
name = "sand"
bottom = -15.0
weight = 18.0
saturated_weight = 20.0
aquifer = true
[[soil_scenarios]]
path = "scenarios.csv"
"""
SOIL_UNIT = 2000  # m; every second one has two scenarios


def dike(length, lowered=()):
    """Every reach has a crest of its own, and all are weak enough to matter for the line."""
    crests = np.random.default_rng(0).uniform(-0.1, 0.1, length // REACH + 1)
    steps = [(at, {"crest": 6 + 0.5 * (n % 3) + crests[n]}) for n, at in enumerate(range(0, length, REACH))]
    return Dike(length, steps=steps, built=1, lowered=list(lowered), ditch=True)


def write_tile(path, levels, transform):
    path.parent.mkdir(parents=True, exist_ok=True)
    shape = levels.shape[::-1]
    with rasterio.open(
        path, "w", "GTiff", *shape, 1, CRS, transform, "float32", -9999, compress="deflate", predictor=3, tiled=True
    ) as tile:
        tile.write(levels.astype("float32"), 1)
    return path


def write_scan(folder, length, lowered=(), span=None):
    own, (first, last) = dike(length, lowered), span or (-20, length + 20)
    return [
        write_tile(
            folder / f"{start}.tif",
            *own.grid(
                0.5, 0.03, seed=start + 20 + len(lowered), span=(start, min(start + TILE, last)), half_width=HALF_WIDTH
            ),
        )
        for start in range(first, last, TILE)
    ]


def write_mosaic(folder, tiles, length):
    """The whole tiles of a shorter scan, laid end to end again and again as virtual rasters."""
    folder.mkdir(parents=True, exist_ok=True)
    for number, start in enumerate(range(-20, length + 20, TILE)):
        (folder / f"{start}.vrt").write_text(
            f'<VRTDataset rasterXSize="{2 * TILE}" rasterYSize="{4 * HALF_WIDTH}"><SRS>{CRS}</SRS>'
            f"<GeoTransform>{X0 + start}, 0.5, 0, {Y0 + HALF_WIDTH}, 0, -0.5</GeoTransform>"
            '<VRTRasterBand dataType="Float32" band="1"><NoDataValue>-9999</NoDataValue><SimpleSource>'
            f"<SourceFilename>{tiles[number % (len(tiles) - 1)]}</SourceFilename>"
            "</SimpleSource></VRTRasterBand></VRTDataset>"
        )


def write_scenarios(path, length):
    rows = ["from_m,to_m,scenario,probability,clay_bottom,cover"]
    for number, start in enumerate(range(0, length, SOIL_UNIT)):
        scenarios = ["thick,0.8,-4.0,5.0", "thin,0.2,-3.0,4.0"] if number % 2 else ["thick,1.0,-4.0,5.0"]
        rows += [f"{start},{start + SOIL_UNIT},{scenario}" for scenario in scenarios]
    path.write_text("\n".join(rows) + "\n")


def write_coast(folder, length, surveys, every_mechanism=False):
    write_layer(folder / "line.gpkg", [piece(0, length)])
    if every_mechanism:
        write_scenarios(folder / "scenarios.csv", length)
    return write_project(folder, LOADS + EVERY_MECHANISM * every_mechanism, surveys=surveys)


def tiles(folder):
    """Of 100 km, in order; written once."""
    if not (folder / "tiles").exists():
        write_scan(folder / "tiles", 100_000)
    return sorted((folder / "tiles").glob("*.tif"), key=lambda path: int(path.stem))


def project(folder, kilometres, every_mechanism=False):
    own, scan = Path(tempfile.mkdtemp(dir=folder)), tiles(folder)
    if kilometres > 100:
        write_mosaic(own / "mosaic", scan, 1000 * kilometres)
    return write_coast(
        own, 1000 * kilometres, ["mosaic/*.vrt" if kilometres > 100 else "../tiles/*.tif"], every_mechanism
    )


def decoding(paths):
    def decode():
        for path in paths:
            with rasterio.open(path) as raster:
                raster.read(1)

    return best(decode, 2)[0]


def copy_without_cache(results, copy):
    shutil.copytree(results, copy, ignore=shutil.ignore_patterns(".cache"))
