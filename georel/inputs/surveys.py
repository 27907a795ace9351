"""A survey's files, found and opened as whichever kind they are."""

import datetime
import glob
import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Protocol

import numpy as np
import shapely
from pyproj import CRS

from georel.arrays import Array
from georel.errors import GeorelError
from georel.inputs.accounts import Account, account_of, counted, some_of
from georel.inputs.archives import LARGEST_UNPACKED_TILES, gdal_path, is_hidden, open_zip, visible_members
from georel.inputs.checksums import Checksums
from georel.inputs.crs import Bounds, describe
from georel.inputs.point_clouds import PointCloudSurface
from georel.inputs.rasters import RasterSurface
from georel.inputs.schema.settings import SurveySettings
from georel.inputs.surface_lines import SurfaceLine, read_surface_lines
from georel.inputs.tables import TABLE_SUFFIXES
from georel.inputs.transects import Transects

CLOUD_SUFFIXES = (".las", ".laz")
RASTER_SUFFIXES = (".tif", ".tiff", ".asc", ".img", ".vrt", ".xyz")
SIDECAR_SUFFIXES = (".xml", ".prj", ".tfw", ".ovr", ".msk", ".aux", ".lax", ".qml", ".cpg", ".hdr")
_XYZ_ROW = re.compile(rb"\s*(?:[-+]?[\d.]+(?:[eE][-+]?\d+)?[ \t,;]+){2}[-+]?[\d.]+(?:[eE][-+]?\d+)?\s*")


class Surface(Protocol):
    crs: CRS
    bounds: list[Bounds]

    @property
    def cell_size(self) -> float: ...

    def levels(self, x: Array, y: Array) -> Array: ...

    def levels_along(self, parts: Sequence[Transects]) -> list[Array]: ...


@dataclass(frozen=True, eq=False)
class Survey:
    """Either a surface that can be read anywhere, or cross-sections at fixed places."""

    name: str
    date: datetime.date | None
    files: list[Path]
    surface: Surface | None
    surface_lines: list[SurfaceLine]
    checksums: Checksums  # of its files, as far as they were needed


def open_survey(settings: SurveySettings, crs: CRS, file_crs: CRS, corridor: shapely.Geometry) -> Survey:
    """All its tiles share one account, under the first path."""
    name = settings.path[0].name + (" …" if len(settings.path) > 1 else "")
    account = account_of(settings.path[0])
    files = sorted({file for pattern in settings.path for file in _matching(pattern, account)})
    kinds = {_kind(file) for file in files}
    if len(kinds) > 1:
        raise GeorelError(
            f"{name}: mixes {' and '.join(sorted(kinds))}. Give each kind a [[surveys]] block of its own."
        )
    surface: Surface | None = None
    lines: list[SurfaceLine] = []
    checksums = Checksums()
    if kinds == {"surface lines"}:
        lines = [line for file in files for line in read_surface_lines(file, settings, crs, file_crs)]
        boxes = [(*line.points[:, :2].min(axis=0), *line.points[:, :2].max(axis=0)) for line in lines]
    elif kinds == {"point clouds"}:
        boxes = (surface := PointCloudSurface(files, settings, crs, corridor, account)).bounds
    else:
        tiles = {tile: file for file in files for tile in _tiles_in(file, account)}
        boxes = (surface := RasterSurface(tiles, settings, crs, account, checksums)).bounds
    corners = np.nan_to_num(np.array(boxes), posinf=1e30, neginf=-1e30)
    is_near = shapely.intersects(corridor, shapely.box(*corners.T))
    if not is_near.any():
        extent = (*corners[:, :2].min(axis=0), *corners[:, 2:].max(axis=0))
        raise GeorelError(
            f"{name}: does not overlap the line. In {crs.name} it spans {describe(extent)}, and the line's "
            f"surroundings {describe(corridor.bounds)}. Check the path; if a file's coordinate system is wrong, "
            'name the right one beside its path, such as crs = "EPSG:28992".'
        )
    thing = "tile" if surface else "profile"
    account.took(
        f"{counted(int(is_near.sum()), thing)} along the line" + (f", in {surface.crs.name}" if surface else "")
    )
    if not is_near.all():
        account.left(f"{counted(int((~is_near).sum()), thing)} away from the line")
    return Survey(name, settings.date, files, surface, lines, checksums)


def _kind(file: Path) -> str:
    suffix = file.suffix.lower()
    if suffix in CLOUD_SUFFIXES:
        return "point clouds"
    return "surface lines" if suffix in TABLE_SUFFIXES and not _is_xyz(file) else "rasters"


def _is_xyz(file: Path) -> bool:
    """Three numbers a row, below at most one row of names."""
    try:
        with file.open("rb") as content:
            rows = content.read(2000).splitlines()[1:-1]
    except OSError:
        return False
    return len(rows) > 2 and all(_XYZ_ROW.fullmatch(row) for row in rows)


def _tiles_in(file: Path, account: Account) -> list[str]:
    """As GDAL names them."""
    if file.suffix.lower() != ".zip":
        return [str(file)]
    with open_zip(file, LARGEST_UNPACKED_TILES) as archive:
        members = visible_members(archive)
    tiles = sorted(member for member in members if member.suffix.lower() in RASTER_SUFFIXES)
    if not tiles:
        raise GeorelError(f"{file.name}: holds no rasters. Unpack it, and name the survey's files in it.")
    _account_for_others([file / member for member in members if member not in tiles], account)
    return [gdal_path(file, tile) for tile in tiles]


def _matching(pattern: Path, account: Account) -> list[Path]:
    if pattern.is_file():
        return [pattern]
    # Brackets are ordinary in folder names, so only * and ? are wild.
    wild = str(pattern).replace("[", "[[]")
    matches = pattern.iterdir() if pattern.is_dir() else map(Path, glob.glob(wild, recursive=True))  # noqa: PTH207
    visible = sorted(path for path in matches if not is_hidden(path.name))
    if pattern.is_dir():
        files = [file for file in visible if file.is_file() and _is_tile(file)]
        files = files or [file for file in visible if file.suffix.lower() == ".zip"]
        _account_for_others(sorted(set(visible) - set(files)), account, {file.stem for file in files})
    else:
        files = [file for file in visible if file.is_file() and file.suffix.lower() not in SIDECAR_SUFFIXES]
    if not files:
        raise GeorelError(f"{pattern}: no such survey file. Paths in a project file are relative to that file.")
    return files


def _is_tile(file: Path) -> bool:
    suffix = file.suffix.lower()
    return suffix in RASTER_SUFFIXES + CLOUD_SUFFIXES or (suffix in TABLE_SUFFIXES and _is_xyz(file))


def _may_hold_tiles(path: Path) -> bool:
    if path.is_dir():
        return not (path / "summary.json").exists() and any(map(_is_tile, path.iterdir()))
    return path.suffix.lower() in (".zip", *CLOUD_SUFFIXES)


def _account_for_others(others: list[Path], account: Account, stems: set[str] | None = None) -> None:
    """What lies beside the tiles. A folder or a zip that was not unpacked may hold more of them."""
    others = [path for path in others if path.suffix.lower() not in SIDECAR_SUFFIXES]
    unread = [path.name for path in others if path.stem not in (stems or ()) and _may_hold_tiles(path)]
    if unread:
        account.warn(
            f"{some_of(unread)} in it may hold more tiles, and is not read. Unpack the tiles into one folder, or name "
            'them all with a pattern such as "tiles/**/*.tif".'
        )
    if rest := [path.name for path in others if path.name not in unread]:
        account.left(f"{some_of(rest)} (no tiles)")
