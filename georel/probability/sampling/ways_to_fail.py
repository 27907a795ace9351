"""All the design points of a grid point, each with its companions at milder and stronger storms."""

from dataclasses import dataclass

import numpy as np
from scipy.special import log_ndtr

from georel.arrays import Array
from georel.probability.distributions.families import LARGEST_U
from georel.probability.sampling import form
from georel.probability.sampling.point_margins import POINTS_AT_ONCE, PointMargins

# A Gumbel load bends the margin: a mild storm on very weak ground can be about as likely as the design point.
STORM_OFFSETS = (-4.0, -2.0, 2.0)  # in standard deviations from the design point's storm
STORM_SHARE = 0.2  # the most that each of them weighs, against the design point
PROBES = 128
RIVALS = 4  # further design points looked for at each grid point
RIVAL_DISTANCE = 3.0  # a design point this much further out than the nearest adds nothing


@dataclass(frozen=True)
class Ways:
    """Points in standard normal space, each with the number of the FORM problem that it belongs to."""

    problem: Array
    point: Array
    log_weight: Array
    storm_offset: Array
    converged: Array


def explore(margins: PointMargins, indices: Array, first: form.DesignPoints) -> Ways:
    """All the design points of each grid point, each with its companions at other storms."""
    problem, point, converged = _with_rivals(margins, indices, first)
    beta = np.linalg.norm(point, axis=1)
    parts = [Ways(problem, point, log_ndtr(-beta), np.zeros(len(problem)), converged)]
    bends = np.flatnonzero(beta > 0) if point.shape[1] > 1 else np.arange(0)
    base, offset = np.repeat(bends, len(STORM_OFFSETS)), np.tile(STORM_OFFSETS, len(bends))
    storm = _storm_direction(point[base], margins.yearly)
    other = form.design_points(
        margins, indices[problem[base]], point[base] + offset[:, None] * storm, fixed_direction=storm
    )
    # Half the exponent of the ratio of densities: generous to the less likely, where heavy weights would arise.
    closeness = np.minimum(np.log(3) - (other.beta**2 - beta[base] ** 2) / 4, 0)
    log_weight = log_ndtr(-beta[base]) + np.log(STORM_SHARE) + closeness
    good = closeness > np.log(0.01)
    parts.append(Ways(problem[base][good], other.point[good], log_weight[good], offset[good], other.converged[good]))
    return Ways(*(np.concatenate(columns) for columns in zip(*(vars(part).values() for part in parts), strict=True)))


def _storm_direction(points: Array, yearly: Array) -> Array:
    """The yearly part of each point; where that is all or nothing of it, its strongest variable."""
    storm = points * yearly
    strongest = np.eye(points.shape[1])[np.abs(points).argmax(axis=1)] * points
    mixed = storm.any(axis=1) & (points - storm).any(axis=1)
    direction = np.where(mixed[:, None], storm, strongest)
    return direction / np.linalg.norm(direction, axis=1, keepdims=True)


def _with_rivals(margins: PointMargins, indices: Array, first: form.DesignPoints) -> tuple[Array, Array, Array]:
    """FORM from the origin finds one way to fail. Start it again from failing points in other directions."""
    count, size = first.point.shape
    points, beta = np.zeros((count, RIVALS + 1, size)), np.full((count, RIVALS + 1), np.inf)
    converged = np.zeros(beta.shape, dtype=bool)
    points[:, 0] = first.point
    beta[:, 0] = first.beta
    converged[:, 0] = first.converged

    problem, slot, start = _probe(margins, indices, first)
    start = form.pull_in(margins, indices[problem], start)
    rival = form.design_points(margins, indices[problem], start)
    points[problem, slot] = rival.point
    beta[problem, slot] = rival.beta
    converged[problem, slot] = rival.converged
    stuck = ~rival.converged & (np.linalg.norm(start, axis=1) < 1.5 * beta.min(axis=1)[problem] + 2)
    searched = form.search_by_sampling(margins, indices[problem[stuck]], start[stuck]) if stuck.any() else start[stuck]
    points[problem[stuck], slot[stuck]] = searched
    beta[problem[stuck], slot[stuck]] = np.linalg.norm(searched, axis=1)

    keep = (beta < beta.min(axis=1, keepdims=True) + RIVAL_DISTANCE) & (beta < LARGEST_U)
    order = np.lexsort((beta, ~converged), axis=1)
    rows = np.arange(count)
    for later in range(1, RIVALS + 1):
        for earlier in range(later):
            a, b = order[:, earlier], order[:, later]
            is_same = np.linalg.norm(points[rows, a] - points[rows, b], axis=1) < 1.0
            keep[rows, b] &= ~(keep[rows, a] & is_same)
    return np.nonzero(keep)[0], points[keep], converged[keep]


def _probe(margins: PointMargins, indices: Array, first: form.DesignPoints) -> tuple[Array, Array, Array]:
    """Near failing points, in directions well apart from the known design point and from each other."""
    size = first.point.shape[1]
    random = np.random.default_rng(0).standard_normal((PROBES if size > 1 else 0, size))
    directions = np.vstack([np.eye(size), -np.eye(size), random / np.linalg.norm(random, axis=1, keepdims=True)])
    radii = np.where(
        first.converged[:, None],
        np.minimum(np.outer(np.linalg.norm(first.point, axis=1) + 1, [1, 1.4, 2, 3]), LARGEST_U),
        [3, 8, 18, LARGEST_U],
    )
    distance = np.full((len(indices), len(directions)), np.inf)
    rows = max(POINTS_AT_ONCE // len(directions), 1)
    for start in range(0, len(indices), rows):
        part = slice(start, start + rows)
        for radius in radii[part].T[::-1]:
            fails = form.may_fail(margins, indices[part], radius[:, None, None] * directions)
            distance[part] = np.where(fails, radius[:, None], distance[part])

    distance[first.beta == 0] = np.inf
    known = np.where(first.converged[:, None], first.point, 0)
    known = known / np.maximum(np.linalg.norm(known, axis=1, keepdims=True), 1e-12)
    # What lies behind the design point's own tangent plane is covered already.
    cosine = known @ directions.T
    distance[np.where(np.isfinite(distance), distance, 0) * cosine > 0.8 * first.beta[:, None]] = np.inf
    probes = []
    for slot in range(1, RIVALS + 1):
        best = distance.argmin(axis=1)
        radius = distance[np.arange(len(indices)), best]
        problem = np.flatnonzero(np.isfinite(radius))
        probes.append((problem, np.full(len(problem), slot), radius[problem, None] * directions[best[problem]]))
        distance[directions[best] @ directions.T > 0.6] = np.inf
    problem, slots, starts = (np.concatenate(column) for column in zip(*probes, strict=True))
    return problem, slots, starts
