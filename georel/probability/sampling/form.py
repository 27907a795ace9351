"""Design points of many problems at once: FORM with step control, and a search by sampling where it fails."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from georel.arrays import Array
from georel.probability.distributions.families import LARGEST_U

# Takes problem numbers (n,) and points (n, p, k) in independent standard normal space; gives margins (n, p, m).
# A point fails where all m margins are negative.
Margins = Callable[[Array, Array], Array]

DIFFERENCE_STEP = 1e-5
TOLERANCE = 0.02  # on the step. β is stationary at the design point, so it is far more exact than this
LONGEST_STEP = 5.0
STEP_FRACTIONS = np.array([1.0, 0.5, 0.2, 0.05])
MOST_ITERATIONS = 40
ROUGH_TOLERANCE, ROUGH_ITERATIONS = 0.25, 8  # for a point that only guides the samples
SAME_POINT = 1.0  # design points closer together than this are one way to fail
PARALLEL = 1e-6  # keeps the equations of parallel planes solvable
LANDMARKS = (2, 4, 8, 16)  # iterations whose points are remembered


@dataclass(frozen=True)
class DesignPoints:
    """The most likely failing point of each problem; the origin where that fails itself."""

    point: Array
    converged: Array

    @property
    def beta(self) -> Array:
        """Infinite where there is no convergence: a last iterate is no result."""
        return np.where(self.converged, np.linalg.norm(self.point, axis=1), np.inf)

    def of(self, problems: Array) -> "DesignPoints":
        return DesignPoints(self.point[problems], self.converged[problems])


def design_points(
    margins: Margins,
    problems: Array,
    start: Array,
    fixed_direction: Array | None = None,
    roughly: bool = False,
    known: Array | None = None,
) -> DesignPoints:
    """Iterate from `start`. Along the unit vectors `fixed_direction`, if given, each point stays where it started.

    A search ends at its `known` design point as soon as it comes near. That is NaN where there is none.
    """
    tolerance, iterations = (ROUGH_TOLERANCE, ROUGH_ITERATIONS) if roughly else (TOLERANCE, MOST_ITERATIONS)
    point, converged = start.copy(), np.zeros(len(start), dtype=bool)
    fixed_direction = np.zeros_like(start) if fixed_direction is None else fixed_direction
    active, landmark = np.arange(len(start)), start.copy()
    for iteration in range(1, iterations + 1):
        if not len(active):
            break
        with np.errstate(all="ignore"):
            moved, done, lost = _step(margins, problems[active], point[active], fixed_direction[active], tolerance)
        # A long step back to where it was before is a cycle, which would only use up the iterations.
        lost |= np.linalg.norm(moved - landmark[active], axis=1) < 0.02 * np.linalg.norm(moved - point[active], axis=1)
        if known is not None:
            is_back = np.linalg.norm(moved - known[active], axis=1) < SAME_POINT
            moved[is_back], done = known[active[is_back]], done | is_back
        point[active] = moved
        if iteration in LANDMARKS:
            landmark = point.copy()
        converged[active[done]] = True
        active = active[~done & ~lost]
    return DesignPoints(point, converged)


def linearise(margins: Margins, problems: Array, point: Array) -> tuple[Array, Array]:
    """The margins (n, m) and their gradients (n, m, k)."""
    size = point.shape[1]
    z = margins(problems, point[:, None, :] + DIFFERENCE_STEP * np.eye(size + 1, size, -1))
    with np.errstate(all="ignore"):
        return z[:, 0], np.swapaxes(z[:, 1:] - z[:, :1], 1, 2) / DIFFERENCE_STEP


@dataclass(frozen=True)
class _Planes:
    """Tangent planes of the margins: y fails by them where normal·y + offset ≤ 0."""

    z: Array
    steepness: Array
    normal: Array
    offset: Array
    useless: Array


def _planes(margins: Margins, problems: Array, point: Array, fixed_direction: Array) -> _Planes:
    z, gradient = linearise(margins, problems, point)
    gradient = np.nan_to_num(gradient, nan=0.0, posinf=0.0, neginf=0.0)
    gradient -= (gradient * fixed_direction[:, None]).sum(axis=2, keepdims=True) * fixed_direction[:, None]
    steepness = np.linalg.norm(gradient, axis=2)
    flat = ~(steepness > 0)
    steepness[flat] = 1.0
    normal = gradient / steepness[..., None]
    offset = z / steepness - (normal * point[:, None]).sum(axis=2)
    return _Planes(z, steepness, normal, offset, (np.isnan(z) | flat & (z >= 0)).any(axis=1))


def nearest_by_planes(margins: Margins, problems: Array, point: Array, fixed_direction: Array) -> Array:
    """The nearest point that fails by the tangent planes here, without its part along one unit vector. NaN if none."""
    with np.errstate(all="ignore"):
        planes = _planes(margins, problems, point, np.broadcast_to(fixed_direction, point.shape))
        return np.where(planes.useless[:, None], np.nan, _nearest_failing(planes.normal, planes.offset)[0])


def distance_to_failure(margins: Margins, problems: Array, origin: Array, direction: Array) -> Array:
    """Along unit vectors, to about 2 %; infinite where no failing point was met."""
    inner, outer = np.zeros(len(origin)), np.ones(len(origin))
    for _ in range(8):
        middle = (inner + outer) / 2
        fails = may_fail(margins, problems, (origin + LARGEST_U * middle[:, None] ** 2 * direction)[:, None])[:, 0]
        inner, outer = np.where(fails, inner, middle), np.where(fails, middle, outer)
    return np.where(outer < 1, LARGEST_U * outer**2 * (inner > 0), np.inf)


def _step(
    margins: Margins, problems: Array, point: Array, fixed_direction: Array, tolerance: float
) -> tuple[Array, Array, Array]:
    """The next points, which of them are design points, and which problems are given up."""
    here = _planes(margins, problems, point, fixed_direction)
    fixed = (point * fixed_direction).sum(axis=1, keepdims=True) * fixed_direction

    def attempt(rows: Array, normal: Array, offset: Array) -> tuple[Array, Array, Array]:
        nearest, multipliers = _nearest_failing(normal, offset)
        step, steepness = fixed[rows] + nearest - point[rows], here.steepness[rows]
        length = np.linalg.norm(step, axis=1)
        done = (length < tolerance) & (here.z[rows] / steepness < tolerance).all(axis=1)
        # A step must lower the distance plus a penalty for not failing, or the iteration could swing for ever.
        penalty = 2 * np.minimum(multipliers.sum(axis=1), 1e3) + 1
        fractions = np.append(STEP_FRACTIONS, 0) * np.minimum(1, LONGEST_STEP / length)[:, None]
        trials = point[rows, None] + fractions[..., None] * step[:, None]
        excess = np.maximum(margins(problems[rows], trials) / steepness[:, None], 0).sum(axis=2)
        merit = np.nan_to_num((trials**2).sum(axis=2) / 2 + penalty[:, None] * excess, nan=np.inf)
        return trials, np.where(done, 0, merit.argmin(axis=1)), done

    rows = np.arange(len(point))
    trials, best, done = attempt(rows, here.normal, here.offset)
    # A step that is cut very short has met a kink, such as min() makes. The planes of both its sides lead along it.
    if len(kinked := np.flatnonzero((best >= len(STEP_FRACTIONS) - 1) & ~here.useless)):
        beyond = _planes(margins, problems[kinked], trials[kinked, best[kinked] - 1], fixed_direction[kinked])
        normals = np.hstack([here.normal[kinked], beyond.normal])
        offsets = np.hstack([here.offset[kinked], beyond.offset])
        second = attempt(kinked, normals, offsets)
        better = ~beyond.useless & (second[1] < best[kinked])
        for first, other in zip((trials, best, done), second, strict=True):
            first[kinked[better]] = other[better]
    moved = trials[rows, best]
    lost = here.useless | (best == len(STEP_FRACTIONS)) | ~(np.linalg.norm(moved, axis=1) < LARGEST_U + LONGEST_STEP)
    return np.where(lost[:, None], point, moved), done & ~lost, lost


def _nearest_failing(normal: Array, offset: Array) -> tuple[Array, Array]:
    """The shortest y with normal·y + offset ≤ 0 for every margin, and its multipliers.

    Murty's method: solve with some planes taken as binding, and swap the first one that proves wrong in or out.
    """
    count = offset.shape[1]
    multipliers = np.maximum(offset, 0)
    if count > 1:
        cosines = np.nan_to_num(normal @ np.swapaxes(normal, 1, 2)) + PARALLEL * np.eye(count)
        binding, unsolved = np.arange(count) == offset.argmax(axis=1)[:, None], np.arange(len(offset))
        for _ in range(4 * count):
            planes, matrix, distance = binding[unsolved], cosines[unsolved], offset[unsolved]
            system = np.where(planes[:, None] & planes[..., None], matrix, np.eye(count))
            solution = np.linalg.solve(system, np.where(planes, distance, 0)[..., None])
            multipliers[unsolved] = np.maximum(solution[..., 0], 0)
            is_wrong = np.where(planes, solution[..., 0] < 0, distance - (matrix @ solution)[..., 0] > 1e-6)
            first_wrong, is_open = is_wrong.argmax(axis=1), is_wrong.any(axis=1)
            if not len(unsolved := unsolved[is_open]):
                break
            binding[unsolved, first_wrong[is_open]] ^= True
    return -(multipliers[..., None] * normal).sum(axis=1), multipliers


def may_fail(margins: Margins, problems: Array, points: Array) -> Array:
    """An undefined margin counts too, so that sampling goes there and finds out how likely that is."""
    return np.asarray(~(margins(problems, points) >= 0).any(axis=2))


def pull_in(margins: Margins, problems: Array, failing: Array) -> Array:
    """Move failing points towards the origin, as far as they keep failing."""
    scale = np.ones((len(failing), 1))
    for step in (1 / 16, 1 / 256):
        nearer = scale - step * np.arange(1, 16)
        fails = may_fail(margins, problems, nearer[..., None] * failing[:, None])
        scale -= step * np.cumprod(fails, axis=1).sum(axis=1, keepdims=True)
    return scale * failing


def stripped(margins: Margins, problems: Array, failing: Array) -> Array:
    """Points at the edge of failure, pulled in again without the variables that they do not need to fail."""
    is_idle = may_fail(margins, problems, failing[:, None] * (1 - np.eye(failing.shape[1])))
    trials = failing[:, None] * (1 - np.array([[1.0], [0.5], [0.0]]) * is_idle[:, None])
    fails = may_fail(margins, problems, trials) | [False, False, True]
    return pull_in(margins, problems, trials[np.arange(len(trials)), fails.argmax(axis=1)])


def search_by_sampling(margins: Margins, problems: Array, failing: Array) -> Array:
    """Walk to the mean of the likeliest failing neighbours. It needs no gradient, so kinks and steps do no harm."""
    rng, point = np.random.default_rng(0), failing
    for spread in np.geomspace(1.5, 0.2, 16):
        cloud = point[:, None] + spread * rng.standard_normal((128, point.shape[1]))
        distance = np.where(may_fail(margins, problems, cloud), (cloud**2).sum(axis=2), np.inf)
        best = np.isfinite(distance) & (distance <= np.partition(distance, 11, axis=1)[:, 11:12])
        count = best.sum(axis=1, keepdims=True)
        point = np.where(count > 0, (cloud * best[..., None]).sum(axis=1) / np.maximum(count, 1), point)
    return point
