"""Sampling centres of margins that take the worst of several storms.

FORM cannot follow the least of several margins, nor a variable that acts in steps, such as a wind sector or a table's
row. So each storm is searched alone, with that variable held at the step in which failure is likeliest.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import log_ndtr, logsumexp, ndtri_exp, softmax

from georel.arrays import Array, runs
from georel.probability.distributions.families import LARGEST_U, constant
from georel.probability.fault_trees import CutSet
from georel.probability.fields.grid import COARSE_PER_LENGTH, Grid, SegmentBatch
from georel.probability.model import SamplingCentres, StormKind, WorstOfStorms
from georel.probability.sampling import form
from georel.probability.sampling.point_centres import find_centres
from georel.probability.sampling.point_margins import POINTS_AT_ONCE, PointMargins

SEVERE_U = 3.0  # the storm from which failure is looked for, if no storm fails by itself
NEGLIGIBLE_STORM = 2e-3  # of the likeliest way to fail on the same segment; such a storm is not evaluated there
ROUGHNESS = 10.0  # the factor by which the first guess at a storm's weight may be too low
LEAST_SHARE = 0.7  # of the distance to a failing point; a tangent plane that claims less is not believed
GUARD_PROBES = 32

MarginsOf = Callable[[SegmentBatch], PointMargins]


def storms_of(batch: SegmentBatch, cut_set: CutSet) -> dict[str, WorstOfStorms]:
    """The mechanisms of the cut set that look at several storms."""
    functions = {name: batch.example.margins[name].function for name in cut_set}
    return {name: function for name, function in functions.items() if isinstance(function, WorstOfStorms)}


def centres_by_storm(
    grid: Grid, batch: SegmentBatch, cut_set: CutSet, margins_of: MarginsOf
) -> Iterator[tuple[int, SamplingCentres]]:
    """Each with the number of its segment, which comes once for each storm that matters there."""
    storms = storms_of(batch, cut_set)
    if not storms:
        yield from find_centres(grid, margins_of(batch))
        return
    kinds = {number: kind for function in storms.values() for number, kind in function.kinds.items()}
    cases = [
        case
        for number, kind in sorted(kinds.items())
        for case in _Storm(grid, batch, storms, number, kind, margins_of).cases()
    ]
    segment = grid.segment[batch.grid_points]

    # A storm is only ever dropped beside centres that were really found, never beside a guess.
    log_negligible = np.log(NEGLIGIBLE_STORM)
    likeliest, explored = np.full(len(grid.segments), -np.inf), []
    for case in sorted(cases, key=lambda case: -case.log_weight.max()):
        negligible = likeliest[segment] + log_negligible
        matters = case.log_weight >= negligible - np.log(ROUGHNESS)
        if not matters.all():
            matters |= case.may_reach(negligible)
        for number, centres in case.centres(matters) if matters.any() else ():
            likeliest[number] = max(likeliest[number], centres.log_weight.max())
            explored.append((number, centres))
    for number, centres in explored:
        if centres.log_weight.max() >= likeliest[number] + log_negligible:
            yield number, centres


class _Storm:
    """One storm of the year alone, at the grid points of a batch."""

    def __init__(
        self,
        grid: Grid,
        batch: SegmentBatch,
        storms: dict[str, WorstOfStorms],
        number: int,
        kind: StormKind,
        margins_of: MarginsOf,
    ) -> None:
        self.grid, self.number, self.kind, self._margins_of = grid, number, kind, margins_of
        users = {name: function for name, function in storms.items() if number in function.kinds}
        alone = {name: function.alone(number) for name, function in users.items()}
        self.batch = replace(batch, example=replace(batch.example, margins=batch.example.margins | alone))
        self._example = next(iter(users.values()))
        twins = self.margins(self.batch).twins(grid, np.arange(len(batch.grid_points)))
        self.distinct, self.twin = np.unique(twins, return_inverse=True)

    def margins(self, batch: SegmentBatch) -> PointMargins:
        margins = self._margins_of(batch)
        margins.condition, margins.places = self._example.condition(self.number), self._example.places
        return margins

    def held_at(self, u: Array) -> PointMargins:
        """With the stepped variable at these values, one for each distinct grid point."""
        held = {**self.batch.distributions, self.kind.stepped: constant(u[self.twin] if np.ptp(u) else float(u[0]))}
        return self.margins(replace(self.batch, distributions=held))

    def cases(self) -> Iterator["_Case"]:
        kind, (beta, edge) = self.kind, self._rough_points()
        for band in np.unique(kind.bands):
            steps = kind.bands == band
            log_chance = np.log(kind.chances[steps])
            given_step = np.where(beta[:, steps] > 0, log_ndtr(-np.minimum(beta[:, steps], LARGEST_U)), 0.0)
            score = log_chance + given_step
            rows, best = np.arange(len(score)), score.argmax(axis=1)
            log_share = np.minimum(logsumexp(score, axis=1) - given_step[rows, best], logsumexp(log_chance))
            centre_u = softmax(score, axis=1) @ kind.steps[steps]
            step = np.flatnonzero(steps)[best]
            yield _Case(self, self.held_at(kind.steps[step]), beta[rows, step], edge[rows, step], log_share, centre_u)

    def _rough_points(self) -> tuple[Array, Array]:
        """For each distinct grid point and step, about the distance to failure, and a point at the edge of failure."""
        kind, margins = self.kind, self.margins(self.batch)
        axes = np.eye(len(margins.variables))
        stepped, lead = (axes[margins.variables.index(name)] for name in (kind.stepped, kind.lead))
        problems, held = np.repeat(self.distinct, len(kind.steps)), np.tile(kind.steps, len(self.distinct))
        parts = np.array_split(np.arange(len(problems)), len(problems) // POINTS_AT_ONCE + 1)
        by_part = [_towards_failure(margins, problems[part], held[part], stepped, lead) for part in parts]
        beta, point = (np.concatenate(column) for column in zip(*by_part, strict=True))
        shape = len(self.distinct), len(kind.steps)
        return beta.reshape(shape), point[:, stepped == 0].reshape(*shape, len(axes) - 1)


def _towards_failure(
    margins: PointMargins, problems: Array, held: Array, stepped: Array, lead: Array
) -> tuple[Array, Array]:
    """Tangent planes are trusted only at the edge of failure: far from it, a sheltered side would seem the weakest."""

    def mechanisms(problems: Array, points: Array) -> Array:
        return margins(problems, points)[..., : len(margins.cut_set)]

    origin, along_lead = np.outer(held, stepped), lead * (stepped == 0)
    by_lead = np.full(len(held), np.inf)
    if along_lead.any():
        by_lead = form.distance_to_failure(mechanisms, problems, origin, along_lead)
    severe = np.outer(np.where(np.isfinite(by_lead), by_lead, SEVERE_U), along_lead)
    direction = np.nan_to_num(form.nearest_by_planes(mechanisms, problems, origin + severe, stepped))
    direction /= np.maximum(np.linalg.norm(direction, axis=1, keepdims=True), 1e-300)
    by_planes = form.distance_to_failure(mechanisms, problems, origin, direction)
    distance = np.minimum(by_lead, by_planes)
    edge = np.where((by_planes < by_lead)[:, None], direction * np.minimum(by_planes, LARGEST_U)[:, None], severe)
    beta = np.linalg.norm(form.nearest_by_planes(margins, problems, origin + edge, stepped), axis=1)
    return np.where(np.isnan(beta), distance, np.maximum(beta, LEAST_SHARE * distance)), edge


@dataclass(frozen=True)
class _Case:
    """A storm in one band of its steps. The arrays have an entry for each of the storm's distinct grid points."""

    storm: _Storm
    margins: PointMargins  # with the likeliest step held
    rough_beta: Array
    start: Array  # (distinct grid points, variables)
    log_share: Array  # the probability of the steps for which that one stands
    centre_u: Array  # of the stepped variable

    @property
    def log_weight(self) -> Array:
        """A guess, for each grid point."""
        return np.asarray((self.log_share + log_ndtr(-self.rough_beta))[self.storm.twin])

    def may_reach(self, log_weight: Array) -> Array:
        """Whether a probe fails so near that the weight may be reached in a way that the guess did not see."""
        storm, size = self.storm, len(self.margins.variables)
        if not size:
            return np.zeros(len(storm.twin), dtype=bool)
        least = np.full(len(storm.distinct), np.inf)
        np.minimum.at(least, storm.twin, log_weight)
        radius = np.clip(-ndtri_exp(np.minimum(least - self.log_share, np.log(0.5))), 0, LARGEST_U)
        random = np.random.default_rng(0).standard_normal((GUARD_PROBES, size))
        directions = np.vstack([np.eye(size), -np.eye(size), random / np.linalg.norm(random, axis=1, keepdims=True)])
        fails = form.may_fail(self.margins, storm.distinct, radius[:, None, None] * directions).any(axis=1)
        return np.asarray((fails & (self.log_share > least))[storm.twin])

    def centres(self, matters: Array) -> Iterator[tuple[int, SamplingCentres]]:
        storm, grid = self.storm, self.storm.grid
        grid_points = storm.batch.grid_points
        # The guesses are good enough to choose the weakest grid point of each cell, which spares most of the search.
        order = np.flatnonzero(matters)[np.argsort(-self.log_weight[matters], kind="stable")]
        weakest = np.sort(order[np.unique(_cells_of(grid, self.margins, order), return_index=True)[1]])
        if self.margins.variables:
            held = find_centres(grid, self.margins, weakest, self.start[storm.twin[weakest]])
        else:
            held = self._sure_failures(grid_points[weakest[self.rough_beta[storm.twin[weakest]] == 0]])
        for segment, centres in held:
            problem = storm.twin[np.searchsorted(grid_points, grid.nearest(segment, centres.chainage))]
            whole = centres.with_variable(storm.kind.stepped, self.centre_u[problem], self.log_share[problem])
            yield segment, replace(whole, storm=storm.number)

    def _sure_failures(self, grid_points: Array) -> Iterator[tuple[int, SamplingCentres]]:
        """Nothing but the stepped variable is random, so these grid points simply fail in its step."""
        grid = self.storm.grid
        for start, stop in runs(grid.segment[grid_points]):
            zeros, empty = np.zeros(stop - start), np.zeros((stop - start, 0))
            chainage = grid.chainage[grid_points[start:stop]]
            centres = SamplingCentres(self.margins.cut_set, [], chainage, empty, zeros, zeros, empty, zeros, zeros == 0)
            yield int(grid.segment[grid_points[start]]), centres


def _cells_of(grid: Grid, margins: PointMargins, indices: Array) -> Array:
    """For each grid point, the number of a stretch so short that its grid points fail together."""
    grid_points = margins.batch.grid_points[indices]
    segments, local = np.unique(grid.segment[grid_points], return_inverse=True)
    lengths = np.array([grid.segments[index].shortest_correlation_length(margins.cut_set) for index in segments])
    along = grid.chainage[grid_points] - grid.chainage[grid.starts[segments]][local]
    number = np.floor(along * COARSE_PER_LENGTH / lengths[local])
    return np.unique(np.column_stack([local, number]), axis=0, return_inverse=True)[1].ravel()
