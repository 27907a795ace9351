"""All the design points of a grid point, each with its companions at other storms and on its flanks."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import log_ndtr

from georel.arrays import Array, Rows, ranges
from georel.probability.distributions.families import LARGEST_U
from georel.probability.sampling import form
from georel.probability.sampling.point_margins import POINTS_AT_ONCE, PointMargins

# A Gumbel load bends the margin: a mild storm on very weak ground can be about as likely as the design point.
STORM_OFFSETS = (-4.0, -2.0, 2.0)  # in standard deviations from the design point's storm
STORM_SHARE = 0.2  # the most that each of them weighs, against the design point
FLANK = 0.25  # the storm offset that marks a companion on a flank
PROBES = 128
RIVALS = 6  # further design points looked for at each grid point
RIVAL_DISTANCE = 3.0  # a design point this much further out than the nearest adds nothing
BEYOND_EDGE = 1.03  # times a distance, so that a point on a round edge of failure fails
LEAST_GAIN = 0.5  # in β
SAME_WAY = 0.9  # the least cosine between the design points of two grid points that fail alike
MINOR_WAY = 1.5  # in β; a way to fail that lies this far beyond a scout's nearest may be absent at a follower
LADDER = np.array([0.5, 0.7, 0.85, 1.0, 1.15, 1.35, 1.6, 2.0, 3.0])  # multiples of a scout's design point


@dataclass(frozen=True)
class Ways(Rows):
    """Points in standard normal space, each with the number of the FORM problem that it belongs to."""

    problem: Array
    point: Array
    log_weight: Array
    storm_offset: Array
    converged: Array
    rank: Array  # the number of the design point, or of the one that it accompanies, within its problem

    def shared_out(self, problems: Array) -> "Ways":
        """Those of each of these problems in turn, numbered by their place in that list."""
        order = np.argsort(self.problem, kind="stable")
        first, stop = np.searchsorted(self.problem[order], [problems, problems + 1])
        return replace(
            self[order[ranges(first, stop - first)]], problem=np.repeat(np.arange(len(problems)), stop - first)
        )


def explore(margins: PointMargins, indices: Array, first: form.DesignPoints) -> Ways:
    """By a full search at each grid point, of which FORM from the origin has given the `first` design point."""
    probed, slot, probes = _probe(margins, indices, first)
    probes = form.pull_in(margins, indices[probed], probes)
    problem, rank, point, converged = _with_rivals(margins, indices, first, probed, slot, probes)
    beta = np.linalg.norm(point, axis=1)
    design_points = Ways(problem, point, log_ndtr(-beta), np.zeros(len(problem)), converged, rank)
    at_other_storms = _at_other_storms(margins, indices, design_points)
    return Ways.joined([design_points, at_other_storms, _on_flanks(design_points, probed, probes)])


def _at_other_storms(margins: PointMargins, indices: Array, design_points: Ways) -> Ways:
    bends = np.flatnonzero(design_points.point.any(axis=1) & (design_points.point.shape[1] > 1))
    base, offset = design_points[np.repeat(bends, len(STORM_OFFSETS))], np.tile(STORM_OFFSETS, len(bends))
    storm = _storm_direction(base.point, margins.yearly)
    other = form.design_points(
        margins, indices[base.problem], base.point + offset[:, None] * storm, storm, roughly=True
    )
    return _companions(base[other.converged], other.point[other.converged], offset[other.converged])


def _on_flanks(design_points: Ways, probed: Array, probes: Array) -> Ways:
    """Where failure curves round the origin, a probe leads back to a known design point, yet is nearly as likely."""
    pairs = design_points.shared_out(probed)
    apart = np.linalg.norm(pairs.point - probes[pairs.problem], axis=1)
    order = np.argsort(apart, kind="stable")
    nearest = order[np.unique(pairs.problem[order], return_index=True)[1]]
    base = pairs[nearest[apart[nearest] > form.SAME_POINT]]
    return _companions(
        replace(base, problem=probed[base.problem]), probes[base.problem], np.full(len(base.problem), FLANK)
    )


def _companions(base: Ways, points: Array, offset: Array) -> Ways:
    """Each point accompanies the design point in its row, unless it is far less likely."""
    # Half the exponent of the ratio of densities: generous to the less likely, where heavy weights would arise.
    closeness = np.minimum(np.log(3) - ((points**2).sum(axis=1) - (base.point**2).sum(axis=1)) / 4, 0)
    log_weight = base.log_weight + np.log(STORM_SHARE) + closeness
    return replace(base, point=points, log_weight=log_weight, storm_offset=offset)[closeness > np.log(0.01)]


def follow(margins: PointMargins, indices: Array, first: form.DesignPoints, of_scouts: Ways) -> tuple[Ways, Array]:
    """Move a scout's ways to fail onto each grid point. Also gives the problems that fail unlike their scout."""
    leading = of_scouts[of_scouts.storm_offset == 0]
    problem, distance = leading.problem, np.linalg.norm(leading.point, axis=1)
    with np.errstate(all="ignore"):
        is_first = np.vecdot(leading.point, first.point[problem]) / (distance * first.beta[problem]) > SAME_WAY
    point = first.point[problem]
    point[~is_first] = _edge_of_failure(margins, indices[problem[~is_first]], leading.point[~is_first])
    is_found = ~np.isnan(point[:, 0])

    nearest = np.full(len(indices), np.inf)
    np.minimum.at(nearest, problem, distance)
    is_unlike = ~np.isfinite(nearest) | (first.converged & ~np.isin(np.arange(len(indices)), problem[is_first]))
    is_unlike[problem[~is_found & (distance < nearest[problem] + MINOR_WAY)]] = True

    # A companion keeps its place beside its design point.
    row = np.zeros((len(indices), RIVALS + 1), dtype=int)
    row[problem, leading.rank] = np.arange(len(problem))
    base = row[of_scouts.problem, of_scouts.rank]
    gain = log_ndtr(-np.linalg.norm(point, axis=1)) - leading.log_weight
    moved = replace(
        of_scouts,
        point=of_scouts.point + (point - leading.point)[base],
        log_weight=of_scouts.log_weight + gain[base],
        converged=of_scouts.converged | is_first[base],
    )
    return moved[is_found[base] & ~is_unlike[moved.problem]], np.flatnonzero(is_unlike)


def by_direction(points: Array) -> Iterator[Array]:
    """The numbers of the design points that are one way to fail, each time those like the first that is left."""
    directions = points / np.maximum(np.linalg.norm(points, axis=1, keepdims=True), 1e-12)
    left = np.arange(len(points))
    while len(left):
        is_like = ((directions[left] - directions[left[0]]) ** 2).sum(axis=1) < 2 * (1 - SAME_WAY)
        yield left[is_like]
        left = left[~is_like]


def _edge_of_failure(margins: PointMargins, indices: Array, points: Array) -> Array:
    """On the rays through these points. NaN where it is not on the ladder."""
    z = margins(indices, LADDER[:, None] * points[:, None]).max(axis=2)
    rows, rung = np.arange(len(z)), (~(z >= 0)).argmax(axis=1)
    with np.errstate(all="ignore"):
        back = np.nan_to_num(z[rows, rung] / (z[rows, rung] - z[rows, rung - 1])).clip(0, 1)
    scale = np.where(rung > 0, LADDER[rung] - back * (LADDER[rung] - LADDER[rung - 1]), np.nan)
    return np.where(scale * np.linalg.norm(points, axis=1) < LARGEST_U, scale, np.nan)[:, None] * points


def _storm_direction(points: Array, yearly: Array) -> Array:
    """The yearly part of each point; where that is all or nothing of it, its strongest variable."""
    storm = points * yearly
    strongest = np.eye(points.shape[1])[np.abs(points).argmax(axis=1)] * points
    mixed = storm.any(axis=1) & (points - storm).any(axis=1)
    direction = np.where(mixed[:, None], storm, strongest)
    return direction / np.linalg.norm(direction, axis=1, keepdims=True)


def _with_rivals(
    margins: PointMargins, indices: Array, first: form.DesignPoints, problem: Array, slot: Array, start: Array
) -> tuple[Array, ...]:
    """FORM from the origin finds one way to fail. Start it again from failing points in other directions."""
    count, size = first.point.shape
    points, beta = np.zeros((count, RIVALS + 1, size)), np.full((count, RIVALS + 1), np.inf)
    converged = np.zeros(beta.shape, dtype=bool)
    points[:, 0] = first.point
    beta[:, 0] = first.beta
    converged[:, 0] = first.converged

    start = form.stripped(margins, indices[problem], start)
    known = np.where(first.converged[:, None], first.point, np.nan)
    rival = form.design_points(margins, indices[problem], start, known=known[problem])
    rival = form.DesignPoints(rival.point, rival.converged & ~_strayed(margins, indices[problem], start, rival.point))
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
            is_same = np.linalg.norm(points[rows, a] - points[rows, b], axis=1) < form.SAME_POINT
            keep[rows, b] &= ~(keep[rows, a] & is_same)
    return *np.nonzero(keep), points[keep], converged[keep]


def _strayed(margins: PointMargins, indices: Array, start: Array, end: Array) -> Array:
    """Whether FORM has left the way to fail that it was started on.

    It has if the start was about as near as the end, or if safe ground lies between the two.
    """
    start_beta, end_beta = (np.linalg.norm(point, axis=1, keepdims=True) + 1e-12 for point in (start, end))
    middle = start / start_beta + end / end_beta
    middle *= BEYOND_EDGE * np.maximum(start_beta, end_beta) / (np.linalg.norm(middle, axis=1, keepdims=True) + 1e-12)
    is_gainless = (start_beta < end_beta + LEAST_GAIN)[:, 0]
    is_apart = ~form.may_fail(margins, indices, middle[:, None])[:, 0]
    return (np.linalg.norm(start - end, axis=1) > 2 * form.SAME_POINT) & (is_gainless | is_apart)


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
    probed, rows = np.flatnonzero(first.beta > 0), max(POINTS_AT_ONCE // (4 * len(directions)), 1)
    for part in np.split(probed, range(rows, len(probed), rows)):
        radius = radii[part, :, None]
        points = (radius[..., None] * directions).reshape(len(part), 4 * len(directions), size)
        fails = form.may_fail(margins, indices[part], points).reshape(len(part), 4, len(directions))
        distance[part] = np.where(fails, radius, np.inf).min(axis=1)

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
        distance[directions[best] @ directions.T > 0.8] = np.inf
    problem, slots, starts = (np.concatenate(column) for column in zip(*probes, strict=True))
    return problem, slots, starts
