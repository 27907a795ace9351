"""The ground returns of LAS and LAZ files, as a surface."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import shapely
from pyproj import CRS
from pyproj.exceptions import CRSError
from scipy.spatial import KDTree

from georel.arrays import Array
from georel.errors import GeorelError
from georel.inputs.accounts import Account, counted
from georel.inputs.crs import Reprojection, missing_crs, settle_crs
from georel.inputs.heights import REMEDY, Declared, height_factor
from georel.inputs.rasters import DISAGREEMENT
from georel.inputs.schema.settings import SurveySettings
from georel.inputs.transects import Transects

POINTS_AT_ONCE = 1_000_000
THINNING = 0.5  # m; returns within one such cell are averaged, which bounds the memory
NEIGHBOURS = 6
VERTICAL_CRS_KEY, VERTICAL_UNIT_KEY = 4096, 4099  # of GeoTIFF, in which LAS up to 1.3 states its system
UNIT_CODES = {9001: "m", 9002: "ft", 9003: "us-ft"}  # of EPSG


class PointCloudSurface:
    def __init__(
        self, paths: list[Path], settings: SurveySettings, crs: CRS, corridor: shapely.Geometry, account: Account
    ) -> None:
        self.classes, self.corridor, self.account = settings.ground_classes, corridor, account
        self.files, self.bounds = [], []
        for path in paths:
            with _opened(path) as reader:
                bounds = (*reader.header.mins[:2], *reader.header.maxs[:2])
                cloud_crs = settle_crs(path.name, None if settings.crs else reader.header.parse_crs(), settings.crs)
                declared = _declared_heights(reader.header, None if settings.height_unit else account)
            if cloud_crs is None:
                raise missing_crs(path.name, bounds)
            self.crs, to_project = cloud_crs, Reprojection(cloud_crs, crs)
            self.bounds.append(to_project.bounds(bounds))
            if corridor.intersects(shapely.box(*self.bounds[-1])):
                to_metres = height_factor(path.name, cloud_crs, declared, settings.height_unit, account)
                self.files.append((path, to_project, to_metres))

    @cached_property
    def ground(self) -> Array:
        by_file = [list(self._chunks(*file)) for file in self.files]
        parts = [part for chunks in by_file for part in chunks]
        if sum(map(len, parts)) < NEIGHBOURS + 1:
            names = ", ".join(path.name for path, _, _ in self.files[:3])
            raise GeorelError(
                f"{names}: no returns of class {', '.join(map(str, self.classes))} "
                "lie along the line. If the ground has "
                "another class, set ground_classes = [1] or the like in its [[surveys]] block; else classify the cloud."
            )
        sums = pd.concat(parts).groupby(level=[0, 1]).sum()
        classes = ", ".join(map(str, self.classes))
        self.account.took(f"{counted(int(sums['count'].sum()), 'return')} of class {classes} along the line")
        for (path, _, _), chunks in zip(self.files, by_file, strict=True) if len(self.files) > 1 else ():
            self._compare(path, chunks, sums)
        return sums[["x", "y", "z"]].to_numpy() / sums[["count"]].to_numpy()

    def _compare(self, path: Path, chunks: list[pd.DataFrame], sums: pd.DataFrame) -> None:
        """One file's levels with those of the other files, in the cells that they share."""
        if not chunks:
            return
        this = pd.concat(chunks)[["z", "count"]].groupby(level=[0, 1]).sum()
        others = sums[["z", "count"]].reindex(this.index) - this
        shared = others["count"] > 0
        difference = (this["z"] / this["count"] - others["z"] / others["count"])[shared]
        if len(difference) > 100 and abs(difference.median()) > DISAGREEMENT:
            self.account.warn(
                f"{path.name} overlaps another tile, and differs from it by {difference.median():+.2f} m. Their mean "
                "is used. If they are of different dates, give each its own [[surveys]] block.",
                topic="overlap",
            )

    @cached_property
    def tree(self) -> KDTree:
        return KDTree(self.ground[:, :2], balanced_tree=False, compact_nodes=False)

    @cached_property
    def cell_size(self) -> float:
        """The side of the square that holds one point."""
        some = self.ground[:: max(len(self.ground) // 5000, 1), :2]
        radius = float(np.median(self.tree.query(some, NEIGHBOURS + 1)[0][:, -1]))
        return max(radius * (np.pi / NEIGHBOURS) ** 0.5, THINNING)

    def levels(self, x: Array, y: Array) -> Array:
        """A plane through the nearest returns, since their plain mean would be rough on a slope."""
        points, levels = np.column_stack([x.ravel(), y.ravel()]), np.full(x.size, np.nan, dtype=np.float32)
        for start in range(0, len(points), POINTS_AT_ONCE // 4):
            part = points[start : start + POINTS_AT_ONCE // 4]
            distance, index = self.tree.query(part, NEIGHBOURS, distance_upper_bound=4 * self.cell_size, workers=-1)
            seen = np.flatnonzero((distance[:, 0] < 1.5 * self.cell_size) & np.isfinite(distance[:, -1]))
            near = self.ground[index[seen]]
            weight = 1 / (distance[seen, :, None] ** 2 + self.cell_size**2 / 2)
            weight /= weight.sum(axis=1, keepdims=True)
            centre = (weight * near).sum(axis=1)
            apart = near - centre[:, None]
            moments = np.einsum("nki,nkj->nij", weight * apart[..., :2], apart)
            damping = 0.01 * self.cell_size**2 * np.eye(2)  # for returns that lie in a row
            tilt = np.linalg.solve(moments[..., :2] + damping, moments[..., 2:])[..., 0]
            levels[start + seen] = centre[:, 2] + (tilt * (part[seen] - centre[:, :2])).sum(axis=1)
        return levels.reshape(x.shape)

    def levels_along(self, parts: Sequence[Transects]) -> list[Array]:
        return [self.levels(*part.places()) for part in parts]

    def _chunks(self, path: Path, to_project: Reprojection, to_metres: float) -> Iterator[pd.DataFrame]:
        with _opened(path) as reader:
            read = 0
            for chunk in reader.chunk_iterator(POINTS_AT_ONCE):
                read += len(chunk)
                chunk = chunk[np.isin(chunk.classification, self.classes) & ~np.asarray(chunk.withheld, dtype=bool)]
                x, y = to_project(np.asarray(chunk.x), np.asarray(chunk.y))
                points = pd.DataFrame({"x": x, "y": y, "z": np.asarray(chunk.z) * to_metres, "count": 1})
                points = points[shapely.contains_xy(self.corridor, x, y)]
                yield points.groupby([points["x"].to_numpy() // THINNING, points["y"].to_numpy() // THINNING]).sum()
            if read < reader.header.point_count:
                raise ValueError(f"it holds {read} of its {reader.header.point_count} points")


def _declared_heights(header: Any, account: Account | None) -> Declared:
    """What the GeoTIFF keys say, of which laspy reads only the horizontal ones."""
    keys = {key.id: key.value_offset for record in header.vlrs for key in getattr(record, "geo_keys", ())}
    declared = Declared()
    declared.add("its vertical unit key", UNIT_CODES.get(keys.get(VERTICAL_UNIT_KEY, 0)))
    try:
        vertical = CRS.from_epsg(keys.get(VERTICAL_CRS_KEY, 0))
    except CRSError:  # there is none, or it is user-defined
        vertical = None
    if vertical and vertical.is_vertical:
        axis = vertical.axis_info[0]
        declared.is_depth = axis.direction == "down"
        if not declared.units:
            declared.units["its vertical CRS key"] = axis.unit_conversion_factor
        elif account and not np.allclose(list(declared.units.values()), axis.unit_conversion_factor, rtol=1e-3):
            # Many programs name the datum by its system in metres, and give the true unit beside it.
            account.warn(
                f"its vertical CRS is in {axis.unit_name}, but its vertical unit key says "
                f"{UNIT_CODES[keys[VERTICAL_UNIT_KEY]]}, which is used. Check that. {REMEDY}"
            )
    declared.is_vertical_crs = bool(declared.units)
    return declared


@contextmanager
def _opened(path: Path) -> Iterator[Any]:
    try:
        import laspy
    except ImportError:
        raise GeorelError(
            f'{path.name}: point clouds need the "points" extra. Install it with: pip install "laspy[lazrs]"'
        ) from None
    try:
        with laspy.open(path) as reader:
            yield reader
    except (laspy.LaspyException, OSError, ValueError, RuntimeError) as error:
        raise GeorelError(
            f"{path.name}: cannot be read as a point cloud ({error}). It may be cut short; copy or download it again."
        ) from None
