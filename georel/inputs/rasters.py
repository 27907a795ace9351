"""Elevation rasters, in any number of tiles, as one surface of which only the parts asked for are read."""

import re
import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import rasterio
from pyproj import CRS
from rasterio.enums import MaskFlags
from rasterio.errors import RasterioError
from rasterio.windows import Window
from scipy import ndimage

from georel import cache, parallel
from georel.arrays import Array
from georel.errors import GeorelError
from georel.inputs.accounts import Account
from georel.inputs.checksums import Checksums
from georel.inputs.crs import Bounds, Reprojection, metres_per_unit, missing_crs, settle_crs
from georel.inputs.heights import Declared, height_factor
from georel.inputs.schema.settings import SurveySettings
from georel.inputs.transects import Transects

PLAUSIBLE_LEVELS = (-450.0, 8900.0)  # m; the lowest and highest land on earth
UNDECLARED_NODATA = (-32768, -32767, -10000, -9999, -999, 32767, 65535)
LEAST_SUPPORT = 0.75  # the share of the interpolation's weight that must fall on real cells
POINTS_AT_ONCE, ROWS_AT_ONCE = 20_000, 400
POINTS_A_JOB = 600_000
LARGEST_WINDOW = 8_000_000  # cells
DISAGREEMENT = 0.1  # m between two tiles at one place, which is more than the noise of a laser scan
LEAST_ZERO_STEP, STEEPEST_SHORE = 1.0, 0.6  # m, and m per m; real ground does not drop to exactly 0 like that
UNIT_TAGS = re.compile(r"(?i)((z|vertical|height|elevation)_?)?unit(s|type)?")
# GDAL's names of the formats whose files hold all that is read. A virtual raster may lead to files of any size.
SELF_CONTAINED = ("GTiff", "AAIGrid", "HFA", "XYZ")

Doubts = dict[str, str]  # warnings by their topic


@dataclass(frozen=True)
class Tile:
    source: str  # as GDAL opens it, which may be within a zip
    crs: CRS
    bounds: Bounds  # in the project's CRS
    cell_size: float
    to_tile: Reprojection
    to_metres: float  # negative for depths
    files: list[Path]  # all from which its levels come; empty if they are not known

    @property
    def name(self) -> str:
        return Path(self.source).name


class RasterSurface:
    """`sources` holds each tile as GDAL names it, with the file that it is or lies in."""

    def __init__(
        self, sources: dict[str, Path], settings: SurveySettings, crs: CRS, account: Account, checksums: Checksums
    ) -> None:
        known: dict[str, tuple[CRS, Reprojection, Reprojection]] = {}
        self.tiles = [_open_tile(source, file, settings, crs, known, account) for source, file in sources.items()]
        self.bounds = [tile.bounds for tile in self.tiles]
        self._boxes = np.array(self.bounds) + np.outer([tile.cell_size for tile in self.tiles], [-1, -1, 1, 1])
        self.crs = self.tiles[0].crs
        self.cell_size = max(tile.cell_size for tile in self.tiles)
        self.account, self.checksums = account, checksums
        account.took(f"cells of {self.cell_size:.3g} m")

    def levels(self, x: Array, y: Array) -> Array:
        """Bilinear levels, NaN in holes. The points of a row, and of rows near each other, should lie close."""
        return self._noted(*self.read(x, y))

    def levels_along(self, parts: Sequence[Transects]) -> list[Array]:
        """A part whose places and files are those of the last run is not decoded again."""
        covered = [part for part in parts if len(self._touched(*part.corners))]
        results = cache.run_in_threads(lambda part: self.read(*part.places()), covered, self.identities)
        levels = {part: self._noted(*result) for part, result in zip(covered, results, strict=True)}
        return [levels[part] if part in levels else np.full(part.shape, np.nan, np.float32) for part in parts]

    def identities(self, parts: Sequence[Transects]) -> list[object] | None:
        """For each part, all that its levels depend on. None if that is not known, as for a virtual raster."""
        touched = [[self.tiles[index] for index in self._touched(*part.corners)] for part in parts]
        if not all(tile.files for tiles in touched for tile in tiles):
            return None
        sums = self.checksums.of(file for tiles in touched for tile in tiles for file in tile.files)
        pairs = zip(parts, touched, strict=True)
        return [(part, [_identity(tile, sums, part) for tile in tiles]) for part, tiles in pairs]

    def note(self, doubts: Doubts) -> None:
        for topic, sentence in doubts.items():
            self.account.warn(sentence, topic)

    def _noted(self, levels: Array, doubts: Doubts) -> Array:
        self.note(doubts)
        return levels

    def _touched(self, x: Array, y: Array) -> Array:
        return np.flatnonzero(_overlap(self._boxes.T, x.min(), y.min(), x.max(), y.max()))

    def read(self, x: Array, y: Array) -> tuple[Array, Doubts]:
        """As `levels`, with the doubts that are still to be noted."""
        extents = x.min(axis=1), y.min(axis=1), x.max(axis=1), y.max(axis=1)
        jobs, rows_a_job = [], -(-POINTS_A_JOB // x.shape[1])
        for index in self._touched(np.array(extents[::2]), np.array(extents[1::2])):
            near = np.flatnonzero(_overlap(self._boxes[index], *extents))
            jobs += [(self.tiles[index], near[at : at + rows_a_job]) for at in range(0, len(near), rows_a_job)]
        whole, doubts = np.full(x.shape, np.nan, dtype=np.float32), Doubts()
        # At a tile's edge each tile holds some of the four cells, so their parts are added up.
        total, weight = np.zeros(x.shape, dtype=np.float32), np.zeros(x.shape, dtype=np.float32)
        read = parallel.in_threads(lambda job: _read_rows(*job, x, y), jobs)
        for (tile, _), (parts, of_tile) in zip(jobs, read, strict=True):
            doubts = of_tile | doubts
            for rows, part, support in parts:
                earlier, is_whole = whole[rows], support > 1 - 1e-6
                if len(jobs) > 1 and (is_shared := is_whole & ~np.isnan(earlier)).any():
                    difference = part[is_shared] - earlier[is_shared]
                    _compare(tile, difference, x[rows][is_shared], y[rows][is_shared], doubts)
                whole[rows] = np.where(is_whole, part, earlier)
                total[rows] += part
                weight[rows] += support
        return np.divide(total, weight, out=whole, where=np.isnan(whole) & (weight >= LEAST_SUPPORT)), doubts


def _identity(tile: Tile, checksums: dict[Path, str], part: Transects) -> object:
    """All that decides what a tile gives there. The places are in it as the tile sees them, after any reprojection."""
    content = [(file.name, checksums[file]) for file in tile.files]
    return rasterio.__gdal_version__, tile.name, content, tile.bounds, tile.to_metres, tile.to_tile(*part.corners)


def _compare(tile: Tile, difference: Array, x: Array, y: Array, doubts: Doubts) -> None:
    if (np.abs(difference) > DISAGREEMENT).mean() > 0.05:
        worst = np.argmax(np.abs(difference))
        doubts.setdefault(
            "overlap",
            f"{tile.name} overlaps another tile, and differs from it by {difference[worst]:+.2f} m near x "
            f"{x[worst]:.0f}, y {y[worst]:.0f}. The last by name holds. If they are of different dates, give each its "
            "own [[surveys]] block; keep terrain and surface models apart.",
        )


def _overlap(box: Array, west: Array, south: Array, east: Array, north: Array) -> Array:
    return (east > box[0]) & (north > box[1]) & (west < box[2]) & (south < box[3])


def _read_rows(tile: Tile, near: Array, x: Array, y: Array) -> tuple[list[tuple[Array, Array, Array]], Doubts]:
    count, doubts = max(-(-len(near) * x.shape[1] // POINTS_AT_ONCE), -(-len(near) // ROWS_AT_ONCE)), Doubts()
    try:
        with rasterio.open(tile.source) as raster:
            parts = np.array_split(near, min(count, len(near)))
            read = [(rows, *_interpolate(raster, tile, *tile.to_tile(x[rows], y[rows]), doubts)) for rows in parts]
    except RasterioError as error:
        raise _unreadable(tile.name, error) from None
    return read, doubts


def _unreadable(name: str, error: Exception) -> GeorelError:
    remedy = "The file may be cut short or of another kind; copy or download it again."
    if name.lower().endswith((".xyz", ".txt", ".csv")):
        remedy = "XYZ points must form a regular grid, in the order of its rows. Save scattered points as LAS."
    return GeorelError(f"{name}: cannot be read as an elevation raster ({error.__cause__ or error}). {remedy}")


def _open_tile(
    source: str,
    file: Path,
    settings: SurveySettings,
    crs: CRS,
    known: dict[str, tuple[CRS, Reprojection, Reprojection]],
    account: Account,
) -> Tile:
    name = Path(source).name
    try:
        # Without that option GDAL keeps quiet about the vertical system of an older GeoTIFF.
        with (
            warnings.catch_warnings(action="ignore"),
            rasterio.Env(GTIFF_REPORT_COMPD_CS=True),
            rasterio.open(source) as raster,
        ):
            transform, wkt = raster.transform, raster.crs.to_wkt() if raster.crs else ""
            x, y = _apply(transform, np.array([0, 1, 0, 1]) * raster.width, np.array([0, 0, 1, 1]) * raster.height)
            is_picture = raster.count >= 3 and raster.dtypes[0] == "uint8"
            declared = declared_heights(raster, Path(source))
            files = _files_behind(raster, file)
            if raster.count > 1:
                account.left(f"all but the first of {raster.count} bands")
    except (RasterioError, IndexError) as error:
        raise _unreadable(name, error) from None
    if is_picture or transform.is_identity:
        raise GeorelError(f"{name}: is a picture, not a georeferenced raster of heights. Give the terrain model.")
    bounds = (x.min(), y.min(), x.max(), y.max())
    if wkt not in known:
        tile_crs = settle_crs(name, wkt, settings.crs)
        if tile_crs is None:
            raise missing_crs(name, bounds)
        known[wkt] = tile_crs, Reprojection(crs, tile_crs), Reprojection(tile_crs, crs)
    tile_crs, to_tile, from_tile = known[wkt]
    cell_size = abs(transform.determinant) ** 0.5 * metres_per_unit(tile_crs)
    to_metres = height_factor(name, tile_crs, declared, settings.height_unit, account)
    return Tile(source, tile_crs, from_tile.bounds(bounds), cell_size, to_tile, to_metres, files)


def _files_behind(raster: rasterio.DatasetReader, file: Path) -> list[Path]:
    """With those beside it that may give its place, its nodata value or its mask. Overviews are never read."""
    if raster.driver not in SELF_CONTAINED:
        return []
    beside = (Path(name) for name in raster.files if not name.lower().endswith(".ovr"))
    return [file, *sorted(path for path in beside if path != file and path.is_file())]


def declared_heights(raster: rasterio.DatasetReader, path: Path) -> Declared:
    declared, band_tags = Declared(), raster.tags(1)
    declared.add("its band's unit", raster.units[0])
    for key, spelling in (raster.tags() | band_tags).items():
        # A plain "units" of the whole file may be that of its coordinates.
        if (tag := UNIT_TAGS.fullmatch(key)) and (tag[1] or key in band_tags):
            declared.add(f"its tag {key}", spelling)
    declared.add_projection_file(path)
    declared.is_depth = band_tags.get("positive", "").lower() == "down"
    return declared


def is_level(raw: Array, levels: Array) -> Array:
    """False for nodata that the file does not declare. `raw` is as stored, `levels` the same in metres."""
    plausible = (levels > PLAUSIBLE_LEVELS[0]) & (levels < PLAUSIBLE_LEVELS[1])
    if (is_large := np.abs(raw) >= min(map(abs, UNDECLARED_NODATA))).any():
        plausible[is_large] &= ~np.isin(raw[is_large], UNDECLARED_NODATA)
    return plausible


def _apply(transform: rasterio.Affine, x: Array, y: Array) -> tuple[Array, Array]:
    return transform.a * x + transform.b * y + transform.c, transform.d * x + transform.e * y + transform.f


def _interpolate(raster: rasterio.DatasetReader, tile: Tile, x: Array, y: Array, doubts: Doubts) -> tuple[Array, Array]:
    """The weighted sum of this tile's valid cells round each point, and the sum of their weights."""
    column, row = (position - 0.5 for position in _apply(~raster.transform, x, y))
    inside = (column > -1) & (column < raster.width) & (row > -1) & (row < raster.height)
    total, weight = np.zeros((2, *x.shape), dtype=np.float32)
    if not inside.any():
        return total, weight
    column, row = column[inside], row[inside]
    left, top = np.floor(column), np.floor(row)
    window = Window(int(left.min()), int(top.min()), int(np.ptp(left)) + 2, int(np.ptp(top)) + 2)
    if window.width * window.height > LARGEST_WINDOW:
        axis = 0 if len(x) > 1 else 1
        halves = zip(np.array_split(x, 2, axis), np.array_split(y, 2, axis), strict=True)
        totals, weights = zip(*(_interpolate(raster, tile, *half, doubts) for half in halves), strict=True)
        return np.concatenate(totals, axis), np.concatenate(weights, axis)
    first = ((top - window.row_off) * window.width + (left - window.col_off)).astype(np.intp)
    cells = _read_padded(raster, window)
    _empty_zero_fill(cells, raster, tile, doubts)
    raw = cells.take(first + np.array([0, 1, window.width, window.width + 1])[:, None])
    with np.errstate(over="ignore", invalid="ignore"):
        levels = (raw * raster.scales[0] + raster.offsets[0]) * tile.to_metres
        valid = is_level(raw, levels) & (raw != (np.nan if raster.nodata is None else raster.nodata))
    right, down = (column - left).astype(np.float32), (row - top).astype(np.float32)

    def blend(corners: Array) -> Array:
        upper, lower = (corners[n] + right * (corners[n + 1] - corners[n]) for n in (0, 2))
        return upper + down * (lower - upper)

    is_whole = valid.all()
    total[inside] = blend(levels if is_whole else np.where(valid, levels, 0))
    weight[inside] = 1 if is_whole else blend(valid.astype(np.float32))
    return total, weight


def _empty_zero_fill(cells: Array, raster: rasterio.DatasetReader, tile: Tile, doubts: Doubts) -> None:
    """Blocks of exact zeros that the ground jumps to are holes. A sea at 0 that a beach runs into is not."""
    is_zero = cells == 0
    if raster.offsets[0] or np.count_nonzero(is_zero) < 9:
        return
    in_threes = is_zero[:-2] & is_zero[1:-1] & is_zero[2:]
    if not (in_threes[:, :-2] & in_threes[:, 1:-1] & in_threes[:, 2:]).any():
        return
    blocks = ndimage.maximum_filter(ndimage.minimum_filter(is_zero, 3), 3)
    labels, count = ndimage.label(blocks)
    with np.errstate(over="ignore", invalid="ignore"):
        levels = cells * (raster.scales[0] * tile.to_metres)
        is_ground = is_level(cells, levels) & ~is_zero & (cells != (np.nan if raster.nodata is None else raster.nodata))
    is_cliff = is_ground & (np.abs(levels) > max(LEAST_ZERO_STEP, STEEPEST_SHORE * tile.cell_size))
    is_by_cliff = ndimage.maximum_filter(is_cliff, 3)
    cliffs = np.bincount(labels[is_by_cliff], minlength=count + 1)
    is_fill = (cliffs >= 3) | (raster.nodata is None and not is_ground.any())
    is_fill[0] = False
    if not is_fill.any():
        return
    if raster.nodata is None:
        is_pit = is_zero & is_by_cliff & ~ndimage.maximum_filter(is_ground & ~is_cliff, 3)  # the small holes
        cells[is_fill[labels] | is_pit] = np.nan
        outcome = "They are taken as holes. If they are real ground, declare another nodata value in the file."
    else:
        outcome = (
            f"They count as ground, since its nodata value is {raster.nodata:g}. If they are holes, set them to that."
        )
    doubts.setdefault("zeros", f"blocks of exact zeros in {tile.name} do not join the ground. {outcome}")


def _read_padded(raster: rasterio.DatasetReader, window: Window) -> Array:
    """NaN where a mask hides the cells, and where the window sticks out of the raster."""
    inner = window.intersection(Window(0, 0, raster.width, raster.height))
    cells = raster.read(1, window=inner, out_dtype=np.result_type(raster.dtypes[0], np.float32))
    if raster.mask_flag_enums[0] not in ([MaskFlags.all_valid], [MaskFlags.nodata]):
        cells[raster.read_masks(1, window=inner) == 0] = np.nan
    if inner == window:
        return cells
    top, left = inner.row_off - window.row_off, inner.col_off - window.col_off
    below, beside = window.height - inner.height - top, window.width - inner.width - left
    return np.pad(cells, ((top, below), (left, beside)), constant_values=np.nan)
