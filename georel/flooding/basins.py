"""The land as a network of basins that store water, and links over which they pass it on."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse

from georel.arrays import Array
from georel.flooding.floods import Zones
from georel.flooding.joining import join_basins
from georel.flooding.terrain import Terrain

SQUARES = 400  # the land is cut into about this many, so that the water's surface can slope
SQUARE_WIDTHS = (100.0, 500.0)  # m
NEAR_LINE, NEAR_WIDTH = 300.0, 200.0  # m; smaller squares here, as the water's surface is steep behind a breach
LEAST_DEPRESSION = 0.02  # m of water over one square; a smaller pit is part of the basin round it
LEAST_PIECE = 0.3  # of a square
TABLE_STEP = 0.05  # m
STORAGE_STEPS, OPENING_STEPS = 400, 160  # above them, a table runs straight on


class Network(NamedTuple):
    """Plain arrays for the compiled solver. The tables have a column for each `TABLE_STEP` of depth."""

    bottom: Array  # (basins,) m
    storage: Array  # (basins, steps) m³
    basin_depth: Array  # (basins, steps) m, weighted by depth
    first: Array  # (links,) the basins at both ends
    second: Array
    sill: Array  # (links,) m
    opening: Array  # (links, steps) m² of flow area over the sill
    sill_depth: Array  # (links, steps) m, weighted by depth
    length: Array  # (links,) m
    # The places of the solver's matrix that are not zero once it is factorised, as compressed rows.
    row_start: Array
    column: Array
    diagonal: Array  # (basins,) the place of each basin's own entry
    first_entry: Array  # (links,) the place of (first, second)
    second_entry: Array

    def volume(self, flood: Array) -> Array:
        """The m³ in each basin, for depths at the basins' bottoms."""
        basin, position = np.arange(len(flood)), flood / TABLE_STEP
        below = np.minimum(position.astype(int), self.storage.shape[1] - 2)
        lower, upper = self.storage[basin, below], self.storage[basin, below + 1]
        return lower + (position - below) * (upper - lower)


@dataclass(frozen=True, eq=False)
class Basins:
    zones: Zones
    network: Network
    neighbourhood: Array  # (basins,) the same for the basins of one depression in one large square


def divide_into_basins(terrain: Terrain) -> Basins:
    """Each depression is one basin, or several if it is large. Dikes and roads lie on the borders between them."""
    grid, level = terrain.grid, terrain.ground.level.ravel()
    land = np.flatnonzero(terrain.is_land)
    width = np.clip(np.sqrt(len(land) * grid.cell_area / SQUARES), *SQUARE_WIDTHS)
    faces = terrain.ground.faces(terrain.is_land)
    cells, is_near = np.arange(grid.size, dtype=np.int32), terrain.line_distance.ravel() < NEAR_LINE
    square = grid.squares(cells, width)
    near_width = min(width, NEAR_WIDTH)
    cut = np.where(is_near, -1 - grid.squares(cells, near_width), square)
    piece_share = grid.cell_area / (LEAST_PIECE * np.where(is_near, near_width, width) ** 2)
    depression, group = join_basins(level, cut, faces, LEAST_DEPRESSION * width**2 / grid.cell_area, piece_share)

    basin = np.full(grid.size, -1, dtype=np.int32)
    basin[land] = np.unique(group[land], return_inverse=True)[1]
    count = int(basin.max()) + 1
    on_border = basin[faces[0]] != basin[faces[1]]
    first_cell, second_cell, face_sill = (column[on_border] for column in faces)
    renumbered, pattern = _elimination_order(basin[first_cell], basin[second_cell], count)
    basin[land] = renumbered[basin[land]]

    ends = np.sort([basin[first_cell], basin[second_cell]], axis=0).astype(np.int64)
    pairs, link = np.unique(ends[0] * count + ends[1], return_inverse=True)
    first, second = np.divmod(pairs, count)
    bottom, storage = _table(basin[land], level[land], count, STORAGE_STEPS)
    sill, opening = _table(link, face_sill, len(pairs), OPENING_STEPS)
    cell_count = np.bincount(basin[land])
    x, y = (np.bincount(basin[land], coordinate) / cell_count for coordinate in grid.centres(land))

    entries = np.repeat(np.arange(count), np.diff(pattern.indptr)) * count + pattern.indices
    network = Network(
        bottom=bottom,
        storage=storage * grid.cell_area,
        basin_depth=_weighted_depth(storage),
        first=first,
        second=second,
        sill=sill,
        opening=opening * grid.cell_size,
        sill_depth=_weighted_depth(opening),
        length=np.maximum(np.hypot(x[first] - x[second], y[first] - y[second]), grid.cell_size),
        row_start=pattern.indptr.astype(np.int64),
        column=pattern.indices.astype(np.uint32),  # unsigned, so that numba skips its check for negative indices
        diagonal=np.searchsorted(entries, np.arange(count) * (count + 1)),
        first_entry=np.searchsorted(entries, first * count + second),
        second_entry=np.searchsorted(entries, second * count + first),
    )
    rise = np.zeros(grid.size, dtype=np.float32)
    rise[land] = level[land] - bottom[basin[land]]
    zones = Zones(grid, basin.reshape(grid.shape), rise.reshape(grid.shape), terrain.is_edge)
    middle = grid.cells_at(x, y)
    any_cell = land[np.unique(basin[land], return_index=True)[1]]
    return Basins(zones, network, depression[any_cell].astype(np.int64) * (square.max() + 1) + square[middle])


def _table(group: Array, level: Array, count: int, steps: int) -> tuple[Array, Array]:
    """Each group's lowest level, and Σ max(water level − level, 0) at each step of water level above that."""
    lowest = np.full(count, np.inf)
    np.minimum.at(lowest, group, level.astype(float))
    rise = level - lowest[group]
    wet_from = (rise / TABLE_STEP).astype(int) + 1
    in_table = wet_from < steps
    slot, rise = (group.astype(int) * steps + wet_from)[in_table], rise[in_table]
    wet_count = np.bincount(slot, minlength=count * steps).reshape(count, steps).cumsum(axis=1)
    rise_sum = np.bincount(slot, rise, minlength=count * steps).reshape(count, steps).cumsum(axis=1)
    return lowest, wet_count * np.arange(steps) * TABLE_STEP - rise_sum.astype(float)


def _weighted_depth(table: Array) -> Array:
    """Σ depth² / Σ depth. The plain mean depth would leap when a flat field gets wet, and stall the solver."""
    squares = TABLE_STEP * np.pad(np.cumsum(table[:, 1:] + table[:, :-1], axis=1), [(0, 0), (1, 0)])
    return np.divide(squares, table, out=np.zeros_like(table), where=table > 0)


def _elimination_order(first: Array, second: Array, count: int) -> tuple[Array, sparse.csr_array]:
    """New numbers for the basins that keep the solver's factors sparse, and the pattern of those factors."""
    links = sparse.coo_array((np.ones(len(first)), (first, second)), shape=(count, count))
    links = ((links + links.T) > 0).astype(float)
    matrix = sparse.diags_array(links.sum(axis=1) + 0.01) - links
    factors = sparse.linalg.splu(
        matrix.tocsc(), permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True}
    )
    pattern = sparse.csr_array(abs(factors.L) + abs(factors.U))
    pattern.sort_indices()
    return factors.perm_c, pattern
