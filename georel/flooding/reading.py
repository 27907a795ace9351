"""The ground of a whole hinterland, read from surveys one window at a time."""

import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
import shapely
from scipy import ndimage

from georel import cache
from georel.arrays import Array
from georel.errors import GeorelError
from georel.flooding.grid import Grid
from georel.flooding.ground import WIDEST_BRIDGE, Ground, bridge_holes, coarsen, fill_lakes
from georel.inputs.crs import Bounds, describe
from georel.inputs.lines import Line
from georel.inputs.rasters import Doubts, RasterSurface
from georel.inputs.surveys import Surface
from georel.inputs.transects import Transects

MOST_CELLS = 4_000_000  # past this, cells are coarsened
MOST_READINGS = 100_000_000  # past this, a fine survey is read at every few cells
WIDEST_READING = 2.5  # m; no dike or road fits between readings that are this close
FARTHEST_LAND = 25_000.0  # m beyond the lines' bounding box
LEAST_PIT = 2.0  # m
WINDOW = 1500  # readings across
WINDOWS_AT_ONCE = 4  # each takes about 100 MB


def read_ground(
    surfaces: Sequence[Surface], lines: Sequence[Line], remarks: list[str], most_cells: int = MOST_CELLS
) -> Ground:
    """The ground round the lines, in at most about `most_cells` cells. Where surfaces overlap, the first counts."""
    tiles = shapely.box(*np.array([bounds for surface in surfaces for bounds in surface.bounds]).T)
    spacing = min(surface.cell_size for surface in surfaces)
    bounds = _extent(tiles, lines, spacing)
    stride = math.ceil(math.sqrt(Grid.covering(bounds, spacing).size / MOST_READINGS))
    stride = max(1, min(stride, int(WIDEST_READING / spacing)))
    if stride > 1:
        remarks.append(
            f"For floods, the terrain is read at every {stride * spacing:.3g} m. A wall that is thinner may be missed."
        )
    fine = Grid.covering(bounds, stride * spacing)
    factor = math.ceil(math.sqrt(fine.size / most_cells))
    grid = Grid.covering(bounds, factor * fine.cell_size)
    if factor > 1:
        remarks.append(
            f"The terrain has {fine.size:,} cells of {fine.cell_size:.3g} m, which is over the limit of "
            f"{most_cells:,}. Floods are mapped on cells of {grid.cell_size:.3g} m. Dikes and roads keep their height."
        )

    layers, has_stray_zeros = np.full((3, *grid.shape), np.nan, dtype=np.float32), False
    windows = [
        w
        for w in _windows(grid, fine.cell_size, factor)
        if shapely.intersects(tiles, shapely.box(*w.fine.bounds)).any()
    ]
    for first in range(0, len(windows), WINDOWS_AT_ONCE):
        batch = windows[first : first + WINDOWS_AT_ONCE]
        read = cache.run_in_threads(
            lambda window: _read_window(surfaces, window), batch, partial(_identities, surfaces)
        )
        for window, (coarse, has_stray, doubts) in zip(batch, read, strict=True):
            layers[:, window.top : window.top + window.size, window.left : window.left + window.size] = coarse
            has_stray_zeros |= has_stray
            for surface, of_surface in zip(surfaces, doubts, strict=True):
                if isinstance(surface, RasterSurface):
                    surface.note(of_surface)

    if has_stray_zeros:
        remarks.append("The terrain has narrow pits with a height of exactly 0. For floods they are taken as holes.")
    level = fill_lakes(layers[0])
    if lake_area := (np.isnan(layers[0]) & ~np.isnan(level)).sum() * grid.cell_area:
        remarks.append(
            f"The terrain has {lake_area / 1e4:.3g} ha of holes that are over {WIDEST_BRIDGE:.0f} m wide. For floods "
            "they are taken as flat, at the level of their lower shores. A dike inside such a hole is not seen."
        )
    return Ground(grid, level, layers[1], layers[2])


@dataclass(frozen=True)
class _Window:
    """A square of the map's cells, which is read with a margin so that holes and sills do not depend on the windows."""

    top: int
    left: int
    size: int
    margin: int
    factor: int  # readings across a cell
    fine: Grid  # the readings, with the margin


def _windows(grid: Grid, spacing: float, factor: int) -> Iterator[_Window]:
    margin = math.ceil(WIDEST_BRIDGE / grid.cell_size) + 1
    size = max(WINDOW // factor, 4 * margin)
    for top, left in itertools.product(range(0, grid.rows, size), range(0, grid.columns, size)):
        first_row, first_column = max(top - margin, 0), max(left - margin, 0)
        fine = Grid(
            west=grid.west + first_column * grid.cell_size,
            north=grid.north - first_row * grid.cell_size,
            cell_size=spacing,
            rows=(min(top + size + margin, grid.rows) - first_row) * factor,
            columns=(min(left + size + margin, grid.columns) - first_column) * factor,
        )
        yield _Window(top, left, size, margin, factor, fine)


def _identities(surfaces: Sequence[Surface], windows: Sequence[_Window]) -> list[object] | None:
    """All that each window's ground depends on, if that is known."""
    edges = []
    for west, south, east, north in (window.fine.bounds for window in windows):
        edges.append(Transects(np.array([[west, south], [west, north]]), np.eye(2)[[0, 0]], np.array([0, east - west])))
    known = [surface.identities(edges) for surface in surfaces if isinstance(surface, RasterSurface)]
    if len(known) < len(surfaces) or None in known:
        return None
    return list(zip(windows, *filter(None, known), strict=True))


def _read_window(surfaces: Sequence[Surface], window: _Window) -> tuple[Array, bool, list[Doubts]]:
    """Its levels and sills, whether it has stray zeros, and the doubts on each surface."""
    fine, doubts = window.fine, [Doubts() for _ in surfaces]
    x, y = fine.centres(np.arange(fine.columns))[0], fine.centres(np.arange(fine.rows) * fine.columns)[1]
    x, y = np.broadcast_arrays(x, y[:, None])
    level = np.full(fine.shape, np.nan, dtype=np.float32)
    for index, surface in enumerate(surfaces):
        if (is_hole := np.isnan(level)).any():
            read, doubts[index] = (
                surface.read(x, y) if isinstance(surface, RasterSurface) else (surface.levels(x, y), {})
            )
            level[is_hole] = read[is_hole]
    stray = _stray_zeros(level)
    level[stray] = np.nan
    coarse = np.array(coarsen(bridge_holes(level, fine.cell_size), window.factor))
    inner = coarse[:, min(window.top, window.margin) :, min(window.left, window.margin) :]
    return inner[:, : window.size, : window.size].copy(), bool(stray.any()), doubts


def _stray_zeros(level: Array) -> Array:
    """Narrow patches of exact zeros, far below all that lies round them: houses in a raster with 0 for no data."""
    if not (is_zero := level == 0).any():
        return is_zero
    patch, count = ndimage.label(is_zero)
    beside_low_ground = ndimage.maximum_filter((level < LEAST_PIT) & ~is_zero, 3)
    is_stray = np.ones(count + 1, dtype=bool)
    is_stray[patch[beside_low_ground | ndimage.minimum_filter(is_zero, 3)]] = False
    return is_stray[patch] & is_zero


def _extent(tiles: Array, lines: Sequence[Line], spacing: float) -> Bounds:
    """It starts a whole number of cells from the tiles' corner, so that readings fall on the cells' centres."""
    line_bounds = shapely.total_bounds([line.geometry for line in lines])
    wanted = line_bounds + FARTHEST_LAND * np.array([-1, -1, 1, 1])
    near = tiles[shapely.intersects(tiles, shapely.box(*wanted))]
    if not len(near):
        raise GeorelError(
            f"The terrain for floods spans {describe(shapely.total_bounds(tiles))}, far from the line, which spans "
            f"{describe(line_bounds)}. Check the terrain's path and its coordinate system."
        )
    west, south, east, north = shapely.total_bounds(near)
    west += max(0, (wanted[0] - west) // spacing) * spacing
    north -= max(0, (north - wanted[3]) // spacing) * spacing
    return west, max(south, wanted[1]), min(east, wanted[2]), north
