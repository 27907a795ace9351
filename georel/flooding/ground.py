"""Ground levels without holes, and the sills that keep thin dikes standing when cells are coarsened."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from georel.arrays import Array
from georel.compiled import in_place
from georel.flooding.grid import Grid

WIDEST_BRIDGE = 150.0  # m; wider than buildings and canals. A wider hole is a lake, or lies outside the survey
BRIDGE_DIRECTIONS = 24
LAKE_RIM_SHARE = 0.25  # a lake lies at this quantile of its rim, so that a dike on its shore does not lift it


@dataclass(frozen=True, eq=False)
class Ground:
    """Levels in metres, each (rows, columns), and NaN outside the survey."""

    grid: Grid
    level: Array
    east_sill: Array  # what water must pass to reach the next cell to the east; NaN where only the two levels count
    south_sill: Array

    def faces(self, usable: Array) -> tuple[Array, Array, Array]:
        """The cell numbers on both sides of each face between usable cells, and its sill; the lowest sill first."""
        number = np.arange(self.grid.size, dtype=np.int32).reshape(self.grid.shape)
        firsts, seconds, sills = [], [], []
        for sill, here, there in (
            (self.east_sill, np.s_[:, :-1], np.s_[:, 1:]),
            (self.south_sill, np.s_[:-1], np.s_[1:]),
        ):
            is_open = usable[here] & usable[there]
            firsts.append(number[here][is_open])
            seconds.append(number[there][is_open])
            sills.append(np.fmax(sill[here], np.maximum(self.level[here], self.level[there]))[is_open])
        order = np.argsort(np.concatenate(sills), kind="stable")
        return np.concatenate(firsts)[order], np.concatenate(seconds)[order], np.concatenate(sills)[order]


def bridge_holes(level: Array, cell_size: float) -> Array:
    """Fill narrow holes, so that a dike runs on through a building and a canal does not stop the water.

    Each straight line across a hole has a lower end. A cell takes the highest of the lower ends of its lines.

    >>> bridge_holes(np.array([[0, 3, 0], [np.nan] * 3, [0, 3, 0]]), cell_size=5.0)[1].tolist()
    [0.0, 3.0, 0.0]
    """
    level = np.ascontiguousarray(level, dtype=np.float32)
    is_hole = np.isnan(level)
    if is_hole.all() or not is_hole.any():
        return level
    longest = max(2, round(WIDEST_BRIDGE / cell_size))
    clearance = ndimage.distance_transform_cdt(is_hole).astype(np.int32)
    angle = np.arange(BRIDGE_DIRECTIONS) * np.pi / BRIDGE_DIRECTIONS
    bridged = level.copy()
    _bridge(level, clearance, np.sin(angle), np.cos(angle), longest, bridged)
    return bridged


@in_place
def _bridge(level: Array, clearance: Array, down: Array, right: Array, longest: int, bridged: Array) -> None:
    rows, columns = level.shape
    for row in range(rows):
        for column in range(columns):
            if clearance[row, column] == 0 or 2 * clearance[row, column] > longest:
                continue
            for direction in range(len(down)):
                lower_end, span = np.inf, 0
                for sign in (-1, 1):
                    steps, end = 0, np.nan
                    at_row, at_column = row, column
                    while np.isnan(end):
                        steps += max(1, clearance[at_row, at_column] - 1)  # no ground is nearer than this
                        at_row = row + round(sign * steps * down[direction])
                        at_column = column + round(sign * steps * right[direction])
                        if span + steps > longest or not (0 <= at_row < rows and 0 <= at_column < columns):
                            end = -np.inf
                        else:
                            end = level[at_row, at_column]
                    lower_end, span = min(lower_end, end), span + steps
                if lower_end > -np.inf and not bridged[row, column] >= lower_end:
                    bridged[row, column] = lower_end


def fill_lakes(level: Array) -> Array:
    """Give each hole that the survey encloses one level. Holes that reach the grid's border stay outside."""
    holes, _ = ndimage.label(np.isnan(level))
    at_border = set(np.concatenate([holes[0], holes[-1], holes[:, 0], holes[:, -1]]).tolist())
    filled = level.copy()
    for number, (rows, columns) in enumerate(ndimage.find_objects(holes), start=1):
        if number not in at_border:
            around = np.s_[rows.start - 1 : rows.stop + 1, columns.start - 1 : columns.stop + 1]
            lake = holes[around] == number
            rim = ndimage.binary_dilation(lake) & ~lake
            filled[around][lake] = np.quantile(level[around][rim], LAKE_RIM_SHARE)
    return filled


def coarsen(level: Array, factor: int) -> tuple[Array, Array, Array]:
    """The median level of each block of factor × factor cells, with its east and south sills.

    A sill is the highest point on the lowest way between the lowest cells of two blocks. So each way over the
    blocks is also a way over the fine cells, and no dike is lost, however thin it is.

    >>> level, east_sill, _ = coarsen(np.array([[0, 0, 4, 1, 1, 1]] * 3), 3)
    >>> level.tolist(), float(east_sill[0, 0])
    ([[0.0, 1.0]], 4.0)
    """
    rows, columns = level.shape[0] // factor, level.shape[1] // factor
    east_sill, south_sill = np.full((2, rows, columns), np.nan, dtype=np.float32)
    if factor == 1:
        return level, east_sill, south_sill
    blocks = level.astype(np.float32).reshape(rows, factor, columns, factor).swapaxes(1, 2)
    blocks = np.ascontiguousarray(np.where(np.isnan(blocks), np.float32(np.inf), blocks))
    ordered = np.sort(blocks.reshape(rows, columns, -1), axis=-1)
    count = np.isfinite(ordered).sum(axis=-1, keepdims=True)
    middle = np.concatenate([np.maximum(count - 1, 0) // 2, count // 2], axis=-1)
    median = np.take_along_axis(ordered, middle, axis=-1).mean(axis=-1)

    reached_at = np.full(blocks.shape, np.inf, dtype=np.float32)
    lowest = blocks.reshape(rows * columns, -1).argmin(axis=-1)
    reached_at.reshape(rows * columns, -1)[np.arange(rows * columns), lowest] = ordered[..., 0].ravel()
    _spread_in_blocks(blocks.reshape(-1, factor, factor), reached_at.reshape(-1, factor, factor))
    east_sill[:, :-1] = np.maximum(reached_at[:, :-1, :, -1], reached_at[:, 1:, :, 0]).min(axis=-1)
    south_sill[:-1] = np.maximum(reached_at[:-1, :, -1], reached_at[1:, :, 0]).min(axis=-1)
    for coarse in (median, east_sill, south_sill):
        coarse[np.isinf(coarse)] = np.nan
    return median, east_sill, south_sill


@in_place
def _spread_in_blocks(blocks: Array, reached_at: Array) -> None:
    """Lower `reached_at` to the level at which water from a block's lowest cell reaches each of its cells."""
    last = blocks.shape[1] - 1
    for block in range(len(blocks)):
        reached, changed, backwards = reached_at[block], True, False
        while changed:
            changed, backwards = False, not backwards
            for row_step in range(last + 1):
                for column_step in range(last + 1):
                    row = last - row_step if backwards else row_step
                    column = last - column_step if backwards else column_step
                    in_column = min(reached[max(row - 1, 0), column], reached[min(row + 1, last), column])
                    in_row = min(reached[row, max(column - 1, 0)], reached[row, min(column + 1, last)])
                    level = max(min(in_column, in_row), blocks[block, row, column])
                    if level < reached[row, column]:
                        reached[row, column], changed = level, True
