"""Sampling centres: the likely ways to fail, at grid points along the line.

They decide only how fast the estimate converges, never what it converges to. But a way to fail that has no
centre is so seldom sampled that it goes unnoticed, hence the care taken here to find them all.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np

from georel.arrays import Array, ranges, runs
from georel.probability.fields.grid import COARSE_PER_LENGTH, Grid
from georel.probability.model import SamplingCentres
from georel.probability.sampling import form
from georel.probability.sampling.point_margins import PointMargins
from georel.probability.sampling.ways_to_fail import explore


def find_centres(
    grid: Grid, margins: PointMargins, indices: Array | None = None, start: Array | None = None
) -> Iterator[tuple[int, SamplingCentres]]:
    """With the number of each segment that has any.

    By default they are looked for at all the coarse grid points, from the origin. `start` has a point for each index.
    """
    indices = np.flatnonzero(grid.is_coarse[margins.batch.grid_points]) if indices is None else indices
    distinct, twin = np.unique(margins.twins(grid, indices), return_inverse=True)
    start = np.zeros((len(indices), len(margins.variables))) if start is None else start
    first = form.design_points(margins, distinct, start[np.searchsorted(indices, distinct)])

    # Neighbours fail together, so the weakest grid point of each cell stands for it. Where FORM failed, none can tell.
    cell = cells_of(grid, margins, indices)
    order = np.lexsort((first.beta[twin], cell))
    keep = ~first.converged[twin]
    keep[order[np.unique(cell[order], return_index=True)[1]]] = True
    kept = np.sort(np.unique(np.column_stack([cell, twin])[keep], axis=0, return_index=True)[1])
    indices, twin = indices[keep][kept], twin[keep][kept]

    used = np.unique(twin)
    explored = explore(margins, distinct[used], form.DesignPoints(first.point[used], first.converged[used]))
    influence = margins.influence(distinct[used][explored.problem], explored.point)
    # Every grid point gets the points of the problem that it shares.
    order = np.argsort(explored.problem, kind="stable")
    bounds = np.searchsorted(used[explored.problem[order]], [twin, twin + 1])
    pick = order[ranges(bounds[0], bounds[1] - bounds[0])]
    grid_points = margins.batch.grid_points[np.repeat(indices, bounds[1] - bounds[0])]
    mean_shift, beta = margins.mean_shift(explored.point), np.linalg.norm(explored.point, axis=1)
    columns = (mean_shift, beta, explored.log_weight, influence, explored.storm_offset, explored.converged)
    for begin, end in runs(grid.segment[grid_points]):
        of_segment: list[Any] = [column[pick[begin:end]] for column in columns]
        yield (
            int(grid.segment[grid_points[begin]]),
            SamplingCentres(margins.cut_set, margins.variables, grid.chainage[grid_points[begin:end]], *of_segment),
        )


def first_centres(margins: PointMargins, companions: bool) -> tuple[Array, Array]:
    """The centres of the first grid point alone, and the logarithms of their weights."""
    index = np.zeros(1, dtype=int)
    explored = explore(margins, index, form.design_points(margins, index, np.zeros((1, len(margins.variables)))))
    kept = (explored.storm_offset == 0) | companions
    return explored.point[kept], explored.log_weight[kept]


def cells_of(grid: Grid, margins: PointMargins, indices: Array) -> Array:
    """For each grid point, the number of a stretch so short that its grid points fail together."""
    grid_points = margins.batch.grid_points[indices]
    segments, local = np.unique(grid.segment[grid_points], return_inverse=True)
    lengths = np.array([grid.segments[index].shortest_correlation_length(margins.cut_set) for index in segments])
    along = grid.chainage[grid_points] - grid.chainage[grid.starts[segments]][local]
    number = np.floor(along * COARSE_PER_LENGTH / lengths[local])
    return np.unique(np.column_stack([local, number]), axis=0, return_inverse=True)[1].ravel()
