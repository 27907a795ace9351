"""Sampling centres: the likely ways to fail, at grid points along the line.

They decide only how fast the estimate converges, never what it converges to. But a way to fail that has no
centre is so seldom sampled that it goes unnoticed, hence the care taken here to find them all.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from georel.arrays import Array, runs
from georel.probability.fields.grid import COARSE_PER_LENGTH, Grid
from georel.probability.model import SamplingCentres
from georel.probability.sampling import form
from georel.probability.sampling.point_margins import PointMargins
from georel.probability.sampling.ways_to_fail import Ways, explore, follow

MOST_SCOUTS = 10  # grid points of a segment that are searched in full; the others try the ways that those found
MATTERS = np.log(100)  # in the logarithm of its weight, how far a centre may lie below the heaviest


def find_centres(
    grid: Grid, margins: PointMargins, indices: Array | None = None, start: Array | None = None
) -> Iterator[tuple[int, SamplingCentres]]:
    """With the number of each segment that has any.

    By default they are looked for at all the grid points, from the origin. `start` has a point for each index.
    """
    indices = np.arange(len(margins.batch.grid_points)) if indices is None else indices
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

    ways = _ways(grid, margins, indices, distinct, twin, first)
    ways = ways[_spaced(grid, margins, indices, ways)]
    influence = margins.influence(distinct[twin[ways.problem]], ways.point)
    grid_points = margins.batch.grid_points[indices[ways.problem]]
    mean_shift, beta = margins.mean_shift(ways.point), np.linalg.norm(ways.point, axis=1)
    columns = (
        grid.chainage[grid_points],
        mean_shift,
        beta,
        ways.log_weight,
        influence,
        ways.storm_offset,
        ways.converged,
    )
    for begin, end in runs(grid.segment[grid_points]):
        of_segment: list[Any] = [column[begin:end] for column in columns]
        yield int(grid.segment[grid_points[begin]]), SamplingCentres(margins.cut_set, margins.variables, *of_segment)


def _ways(
    grid: Grid, margins: PointMargins, indices: Array, distinct: Array, twin: Array, first: form.DesignPoints
) -> Ways:
    """Of each grid point in turn. Its problem is that of `distinct[twin]`, to which `first` belongs."""

    def searched(rows: Array) -> Ways:
        used, place = np.unique(twin[rows], return_inverse=True)
        return explore(margins, distinct[used], first.of(used)).shared_out(place)

    scout, traits = np.arange(len(indices)), margins.traits(grid, indices)
    for start, stop in runs(grid.segment[margins.batch.grid_points[indices]]):
        scout[start:stop] = start + _scouts(traits[start:stop], twin[start:stop], first.of(twin[start:stop]))
    of_scouts = searched(scout)
    is_scout = twin == twin[scout]
    ways = of_scouts[is_scout[of_scouts.problem]]
    if len(followers := np.flatnonzero(~is_scout)):
        problems = twin[followers]
        followed, unlike = follow(margins, distinct[problems], first.of(problems), of_scouts.shared_out(followers))
        ways += replace(followed, problem=followers[followed.problem])
        if len(unlike):
            apart = searched(followers[unlike])
            ways += replace(apart, problem=followers[unlike][apart.problem])
    return ways[np.argsort(ways.problem, kind="stable")]


def _scouts(traits: Array, twin: Array, first: form.DesignPoints) -> Array:
    """For each grid point of a segment, the likest of a few: the weakest, and then each time the least like those."""
    if len(np.unique(twin)) <= MOST_SCOUTS:
        return np.arange(len(twin))
    beta = np.where(first.converged, first.beta, 0)
    traits = np.column_stack([traits, 4 * beta])
    direction = first.point * np.divide(1, beta, out=np.zeros_like(beta), where=beta > 0)[:, None]
    place = np.hstack([traits / np.maximum(np.ptp(traits, axis=0), 4), 2 * direction])
    scout, distance = np.zeros(len(twin), dtype=int), np.full(len(twin), np.inf)
    chosen = first.beta.argmin()
    for _ in range(MOST_SCOUTS):
        to_chosen = np.linalg.norm(place - place[chosen], axis=1)
        scout[to_chosen < distance] = chosen
        distance = np.minimum(distance, to_chosen)
        chosen = distance.argmax()
    return scout


def _spaced(grid: Grid, margins: PointMargins, indices: Array, ways: Ways) -> Array:
    """Which to keep. A short field that hardly counts makes short cells, but needs no centre in each of them."""
    grid_points = margins.batch.grid_points[indices[ways.problem]]
    squares, kept = margins.mean_shift(ways.point) ** 2, np.ones(len(grid_points), dtype=bool)
    for rows in (slice(*ends) for ends in runs(grid.segment[grid_points])):
        fields = grid.segments[grid.segment[grid_points[rows.start]]].fields
        if not fields.keys() >= set(margins.variables):
            continue
        used, log_weight = [fields[name] for name in margins.variables], ways.log_weight[rows]
        local = squares[rows][log_weight > log_weight.max() - MATTERS] * [
            f.fluctuates * (1 - f.residual_correlation) for f in used
        ]
        if local.any(axis=1).all():
            lengths = np.array([f.correlation_length if f.fluctuates else np.inf for f in used])
            length = (local @ lengths**-2.0 / local.sum(axis=1)).max() ** -0.5  # of the margin itself
            along = grid.chainage[grid_points[rows]] - grid.chainage[grid_points[rows.start]]
            order = np.argsort(-log_weight, kind="stable")
            heaviest = order[np.unique(np.floor(along * COARSE_PER_LENGTH / length)[order], return_index=True)[1]]
            kept[rows] = np.isin(ways.problem[rows], ways.problem[rows][heaviest])
    return kept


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
