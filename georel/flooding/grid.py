"""The square cells on which floods are mapped."""

import math
from dataclasses import dataclass

import numpy as np
import rasterio.features
import shapely
from rasterio import Affine

from georel.arrays import Array
from georel.inputs.crs import Bounds


@dataclass(frozen=True)
class Grid:
    """North-up cells in the project's coordinates. A cell's number counts along the rows, from the north-west.

    >>> grid = Grid(west=0, north=20, cell_size=10, rows=2, columns=3)
    >>> grid.cells_at(np.array([25.0, 31.0]), np.array([5.0, 5.0])).tolist()
    [5, -1]
    """

    west: float
    north: float
    cell_size: float
    rows: int
    columns: int

    @classmethod
    def covering(cls, bounds: Bounds, cell_size: float) -> "Grid":
        west, south, east, north = bounds
        rows, columns = (max(1, math.ceil(span / cell_size - 1e-6)) for span in (north - south, east - west))
        return cls(float(west), float(north), float(cell_size), rows, columns)

    @property
    def shape(self) -> tuple[int, int]:
        return self.rows, self.columns

    @property
    def size(self) -> int:
        return self.rows * self.columns

    @property
    def cell_area(self) -> float:
        return self.cell_size**2

    @property
    def bounds(self) -> Bounds:
        return self.west, self.north - self.rows * self.cell_size, self.west + self.columns * self.cell_size, self.north

    @property
    def transform(self) -> Affine:
        return Affine(self.cell_size, 0, self.west, 0, -self.cell_size, self.north)

    def centres(self, cells: Array) -> tuple[Array, Array]:
        row, column = np.divmod(cells, self.columns)
        return self.west + (column + 0.5) * self.cell_size, self.north - (row + 0.5) * self.cell_size

    def cells_at(self, x: Array, y: Array) -> Array:
        """The number of the cell at each point, or −1 outside the grid."""
        row, column = np.floor((self.north - y) / self.cell_size), np.floor((x - self.west) / self.cell_size)
        inside = (row >= 0) & (row < self.rows) & (column >= 0) & (column < self.columns)
        return np.where(inside, row * self.columns + column, -1).astype(np.int64)

    def outline(self, mask: Array) -> shapely.MultiPolygon:
        """The cells of a (rows, columns) mask as one geometry."""
        shapes = rasterio.features.shapes(mask.astype(np.uint8), mask=mask, transform=self.transform)
        polygons = [shape["coordinates"] for shape, _ in shapes]
        rings = [ring for polygon in polygons for ring in polygon]
        if not rings:
            return shapely.MultiPolygon()
        starts = tuple(np.cumsum([0, *map(len, parts)]) for parts in (rings, polygons, [polygons]))
        vertices = np.array([vertex for ring in rings for vertex in ring])
        return shapely.from_ragged_array(shapely.GeometryType.MULTIPOLYGON, vertices, starts)[0]

    def squares(self, cells: Array, width: float) -> Array:
        """For each cell, the number of the square of about this width that it lies in."""
        cells_across = max(1, round(width / self.cell_size))
        row, column = np.divmod(cells, self.columns)
        return row // cells_across * (self.columns // cells_across + 1) + column // cells_across


def values_at(raster: Array, cells: Array, outside: float) -> Array:
    """A raster's values at the cell numbers that `Grid.cells_at` gives."""
    return np.where(cells >= 0, raster.ravel()[cells], outside)
