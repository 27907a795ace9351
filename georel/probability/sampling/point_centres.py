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
from georel.probability.model import SamplingCentres, Segment
from georel.probability.sampling import form
from georel.probability.sampling.point_margins import PointMargins
from georel.probability.sampling.ways_to_fail import Ways, by_direction, explore, follow

SCOUTS = 10  # grid points of a segment that are searched in full; the others try the ways that those found
UNLIKE = 0.7  # of a trait's range on the segment; a grid point so unlike every scout becomes one too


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
    parts = [of_scouts[is_scout[of_scouts.problem]]]
    if len(followers := np.flatnonzero(~is_scout)):
        problems = twin[followers]
        followed, unlike = follow(margins, distinct[problems], first.of(problems), of_scouts.shared_out(followers))
        parts.append(replace(followed, problem=followers[followed.problem]))
        if len(unlike):
            apart = searched(followers[unlike])
            parts.append(replace(apart, problem=followers[unlike][apart.problem]))
    ways = Ways.joined(parts)
    return ways[np.argsort(ways.problem, kind="stable")]


def _scouts(traits: Array, twin: Array, first: form.DesignPoints) -> Array:
    """For each grid point of a segment, the likest of a few: the weakest, and then each time the least like those."""
    if len(np.unique(twin)) <= SCOUTS:
        return np.arange(len(twin))
    beta = np.where(first.converged, first.beta, 0)
    traits = np.column_stack([traits, 4 * beta])
    direction = first.point * np.divide(1, beta, out=np.zeros_like(beta), where=beta > 0)[:, None]
    place = np.hstack([traits / np.maximum(np.ptp(traits, axis=0), 4), direction])
    scout, distance = np.zeros(len(twin), dtype=int), np.full(len(twin), np.inf)
    chosen = first.beta.argmin()
    for count in range(len(twin)):
        if count >= SCOUTS and distance[chosen] < UNLIKE:
            break
        to_chosen = np.abs(place - place[chosen]).max(axis=1)
        scout[to_chosen < distance] = chosen
        distance = np.minimum(distance, to_chosen)
        chosen = distance.argmax()
    return scout


def _spaced(grid: Grid, margins: PointMargins, indices: Array, ways: Ways) -> Array:
    """Which to keep. Neighbours fail together, so the likeliest of each way to fail stands for a short stretch."""
    leading = np.flatnonzero(ways.storm_offset == 0)
    grid_points, kept = margins.batch.grid_points[indices[ways.problem]], [np.arange(0)]
    for start, stop in runs(grid.segment[grid_points[leading]]):
        rows = leading[start:stop][np.argsort(-ways.log_weight[leading[start:stop]], kind="stable")]
        segment = grid.segments[grid.segment[grid_points[rows[0]]]]
        for alike in (rows[members] for members in by_direction(ways.point[rows])):
            length = _length_of_margin(segment, margins, ways.point[alike[0]])
            cell = np.floor((grid.chainage[grid_points[alike]] - segment.chainage[0]) * COARSE_PER_LENGTH / length)
            kept.append(alike[np.unique(cell, return_index=True)[1]])
    design_point = ways.problem * (ways.rank.max(initial=0) + 1) + ways.rank  # a companion has that of its own
    return np.isin(design_point, design_point[np.concatenate(kept)])


def _length_of_margin(segment: Segment, margins: PointMargins, point: Array) -> float:
    """Its correlation length about a design point. A short field that hardly counts does not make it short."""
    if segment.fields.keys() >= set(margins.variables):
        fields = [segment.fields[name] for name in margins.variables]
        local = margins.mean_shift(point) ** 2 * [
            field.fluctuates * (1 - field.residual_correlation) for field in fields
        ]
        if local.any():
            return float(np.average([field.correlation_length**-2.0 for field in fields], weights=local) ** -0.5)
    return segment.shortest_correlation_length(margins.cut_set)


def first_centres(margins: PointMargins, companions: bool) -> tuple[Array, Array]:
    """The centres of the first grid point alone, and the logarithms of their weights."""
    index = np.zeros(1, dtype=int)
    explored = explore(margins, index, form.design_points(margins, index, np.zeros((1, len(margins.variables)))))
    kept = (explored.storm_offset == 0) | companions
    return explored.point[kept], explored.log_weight[kept]
