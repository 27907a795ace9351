"""The search for the slip surface with the least factor of safety: many surfaces at once, from coarse to fine."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache, cached_property, partial
from itertools import pairwise

import numpy as np

from georel.arrays import Array
from georel.compiled import in_place
from georel.mechanisms.soil.equilibrium import ON_A_BOUNDARY, safety
from georel.mechanisms.soil.layers import Layers
from georel.mechanisms.soil.lines import Polyline, level_at
from georel.mechanisms.soil.slices import (
    ACTIVE_X,
    ACTIVE_Z,
    ANYWHERE,
    COARSE,
    FINE,
    PASSIVE_X,
    PASSIVE_Z,
    TANGENT,
    Limits,
    Range,
    Slices,
    cut,
)
from georel.mechanisms.soil.stages import Stage

BISHOP, UPLIFT_VAN = "Bishop", "Uplift-Van"
LEAST_DEPTH = 1.0  # m; without cohesion the least F is a skin slide, which breaches nothing
FIRST_TRIALS = {BISHOP: 300, UPLIFT_VAN: 700}
SHORT_BARS = 0.3  # the share of those trials
# How many starts are followed, for how many rounds, with how many trials each, and how fine the slices are.
PHASES = {
    BISHOP: ((5, 3, 16, COARSE), (2, 4, 24, COARSE), (1, 3, 24, 2)),
    UPLIFT_VAN: ((6, 4, 20, COARSE), (3, 5, 28, COARSE), (1, 5, 36, 2)),
}
FIRST_REACH, LAST_REACH = 0.15, 0.008  # of a trial from the best surface so far, as a share of the search area
LEADERS = 6  # the best surfaces of a start, whose differences point along the valley of F
MOST_EFFORT = 4  # that a search makes of its own accord
# A search that starts from known surfaces: its fresh trials, and the reach and the trials of each round.
FRESH_TRIALS, NEAR_REACHES, NEAR_TRIALS = 40, (0.06, 0.03, 0.012), {BISHOP: 24, UPLIFT_VAN: 32}


@dataclass(frozen=True, eq=False)
class SearchArea:
    """The limits of a search. Without a passive centre it is a search for circles, by Bishop's method."""

    active_x: Range
    active_z: Range
    tangent: Range
    passive_x: Range | None = None
    passive_z: Range | None = None
    entry: Range = ANYWHERE
    exit: Range = ANYWHERE
    least_depth: float = LEAST_DEPTH
    least_length: float = 0.0
    forbidden: tuple[Array, ...] = ()  # straight lines (2, 2) that no surface may cross

    @classmethod
    def around(cls, layers: Layers, top: float, toe: float, method: str) -> "SearchArea":
        """For the slope between the x of its crest line and of its toe."""
        levels = layers.levels_at(np.array([top, toe]))
        (crest, foot), base = level_at(layers.ground, np.array([top, toe])).tolist(), float(levels[-1].min())
        height, run = max(crest - foot, 1.0), max(toe - top, 2.0)
        tangent = max(base, foot - 2 * height - 5), foot + 0.75 * height
        centre_z = foot + height / 2, foot + 3 * height + 1.25 * run
        if method == BISHOP:
            return cls((top, toe + 0.3 * run + height / 2), centre_z, tangent)
        # The cover may lift far behind the toe, where the ground is lowest.
        passive_x, passive_z = (top + 0.3 * run, toe + 4 * height + 50), (foot - 3, foot + 2 * height)
        return cls((top, toe + run / 2 + 2 * height), centre_z, tangent, passive_x, passive_z, entry=(-np.inf, toe))

    @property
    def method(self) -> str:
        return BISHOP if self.passive_x is None else UPLIFT_VAN

    @cached_property
    def bounds(self) -> Array:
        """(2, 5): the least and the greatest of each number of a surface."""
        passive = self.passive_x or self.active_x, self.passive_z or self.active_z
        return np.array([self.active_x, self.active_z, *passive, self.tangent], dtype=float).T.copy()

    def with_bounds(self, bounds: Array) -> "SearchArea":
        active_x, active_z, passive_x, passive_z, tangent = ((least, greatest) for least, greatest in bounds.T.tolist())
        area = replace(self, active_x=active_x, active_z=active_z, tangent=tangent)
        return area if self.method == BISHOP else replace(area, passive_x=passive_x, passive_z=passive_z)

    @cached_property
    def limits(self) -> Limits:
        entry, exit_ = ((float(least), float(greatest)) for least, greatest in (self.entry, self.exit))
        forbidden = np.array(self.forbidden, float).reshape(-1, 2, 2)
        return Limits(entry, exit_, float(self.least_depth), float(self.least_length), forbidden)


@dataclass(frozen=True, eq=False)
class Critical:
    factor_of_safety: float
    surface: Array  # (5)
    outline: Polyline


def critical_surface(
    stage: Stage, area: SearchArea, safety_of: Callable[[Slices], Array] | None = None, effort: int = 1
) -> Critical | None:
    """The surface with the least F, or None if none in the area can slide towards +x. It is the same on every run.

    `safety_of` replaces `equilibrium.safety`, for other strengths than the soils' own. `effort` multiplies the trials.

    >>> from georel.mechanisms.soil.strength import Soil
    >>> from georel.mechanisms.soil.water import DRY, WaterNet
    >>> layers = Layers.from_bottoms(np.array([(-70, 35), (-50, 35), (-30, 25), (-20, 25)]), [20])
    >>> stage = Stage(layers, (Soil("fill", 20, 20, cohesion=3, friction_angle=19.6),), WaterNet(DRY))
    >>> area = SearchArea.around(layers, top=-50, toe=-30, method=BISHOP)
    >>> round(critical_surface(stage, area).factor_of_safety, 2)
    0.99
    """
    search, rng = _Search(stage.layers, area, safety_of or partial(safety, stage)), np.random.default_rng(0)
    trials, level = search.first_trials(_first_draws(rng, FIRST_TRIALS[area.method] * effort))
    factors = search.evaluate(trials, COARSE)
    if not np.isfinite(factors).any():  # narrow limits may leave very little room
        return critical_surface(stage, area, safety_of, MOST_EFFORT) if effort < MOST_EFFORT else None

    # Each tangent level is a start, since F has a minimum at the bottom of each weak layer.
    order = np.argsort(factors)
    leaders = np.array([np.resize(order[level[order] == start], LEADERS) for start in np.unique(level)])
    surfaces, factors = trials[leaders], factors[leaders]
    phases = PHASES[area.method]
    rounds_in_all = sum(phase[1] for phase in phases)
    reaches = iter(FIRST_REACH * (LAST_REACH / FIRST_REACH) ** (np.arange(rounds_in_all) / (rounds_in_all - 1)))
    for starts, rounds, count, fineness in phases:
        if fineness != COARSE:
            surfaces, factors = _leading(surfaces, search.evaluate(surfaces, fineness))
        best_starts = np.argsort(factors[:, 0])[: starts * effort]
        surfaces, factors = surfaces[best_starts], factors[best_starts]
        for _ in range(rounds):
            search.improve(surfaces, factors, next(reaches), _moves(rng, len(surfaces), count * effort), fineness)

    # A surface that just met the least depth in coarse slices may just miss it in fine ones.
    lenient = area.limits._replace(least_depth=0.98 * area.least_depth)
    slices = cut(stage.layers, surfaces[np.argsort(factors[:, 0])[:2]].reshape(-1, 5), FINE, lenient)
    factors = search.safety_of(slices)[slices.is_cut]
    if not np.isfinite(factors).any():
        return None
    best = int(factors.argmin())
    return Critical(float(factors[best]), slices.surfaces[best], slices.outline(best))


def critical_near(
    stage: Stage, area: SearchArea, known: Array, safety_of: Callable[[Slices], Array], effort: int = 1
) -> tuple[Array, float]:
    """The surface and its F in a fifth of the time, given surfaces (n, 5) that are critical on like slopes.

    The slices are coarse, so F is for comparing slopes with each other. It is infinite if nothing can slide.
    """
    search = _Search(stage.layers, area, safety_of)
    first_moves, fresh_draws, moves = _near_draws(area.method, len(known), effort)
    first_reach, *reaches = (reach for reach in NEAR_REACHES for _ in range(effort))
    near = search.trials_near(known[:, None].repeat(LEADERS, axis=1), first_reach, first_moves)
    trials = np.concatenate([known, near.reshape(-1, 5), search.first_trials(fresh_draws)[0]])[None]
    surfaces, factors = _leading(trials, search.evaluate(trials, COARSE))
    for reach, round_moves in zip(reaches, moves, strict=True):
        search.improve(surfaces, factors, reach, round_moves, COARSE)
    return surfaces[0, 0], float(factors[0, 0])


class _Search:
    def __init__(self, layers: Layers, area: SearchArea, safety_of: Callable[[Slices], Array]) -> None:
        self.layers, self.area, self.safety_of = layers, area, safety_of
        self.zones = np.array([area.entry, area.exit], float)
        self.zone_levels = level_at(layers.ground, self.zones)

    def first_trials(self, draws: Array) -> tuple[Array, Array]:
        """Random surfaces all over the area, and the number of each one's tangent level."""
        tangents, (least, greatest) = _tangents(self.layers, self.area), self.area.bounds
        trials = least + (greatest - least) * draws[:, :5]
        trials[:, PASSIVE_X] -= draws[:, 5] * (trials[:, PASSIVE_X] - trials[:, ACTIVE_X])
        level = np.arange(len(trials)) % len(tangents)
        trials[:, TANGENT] = tangents[level]
        return trials, level

    def trials_near(self, leaders: Array, reach: float, moves: Array) -> Array:
        trials = np.empty(moves.shape[1:])
        _move(leaders, reach, self.area.bounds, moves, trials)
        return trials

    def evaluate(self, trials: Array, fineness: int) -> Array:
        """F of the trials (..., 5), which this first moves into the area."""
        area, surfaces = self.area, trials.reshape(-1, 5)
        _move_into(area.bounds, self.zones, self.zone_levels, area.passive_x is None, surfaces)
        return self.safety_of(cut(self.layers, surfaces, fineness, area.limits)).reshape(trials.shape[:-1])

    def improve(self, leaders: Array, factors: Array, reach: float, moves: Array, fineness: int) -> None:
        """One round of trials, which take the places of leaders (starts, LEADERS, 5) with a higher F."""
        trials = self.trials_near(leaders, reach, moves)
        _let_lead(trials, self.evaluate(trials, fineness), leaders, factors)


def _first_draws(rng: np.random.Generator, count: int) -> Array:
    """(count, 6): each number of a surface as a share of its range, and the share of the bar that is taken away."""
    # Many critical surfaces have hardly any bar, and few random trials do.
    return np.column_stack([rng.random((count, 5)), 0.95 * (rng.random(count) < SHORT_BARS)])


def _moves(rng: np.random.Generator, starts: int, count: int) -> Array:
    """(2, starts, count, 5): the share of the way to each other leader, and a step in each number of a surface.

    They are random, since F has kinks at which gradients fail.
    """
    along_valley = rng.normal(0, 0.6, (starts, count, LEADERS - 1))
    along_valley[:, : count // 2] = 0
    steps = rng.standard_normal((starts, count, 5))
    steps[:, count // 2 :] *= 0.3
    steps *= rng.random(steps.shape) < 0.7  # a step in only some directions can follow a limit
    return np.array([along_valley, steps])


@cache
def _near_draws(method: str, known: int, effort: int) -> tuple[Array, Array, list[Array]]:
    rng, count, rounds = np.random.default_rng(0), NEAR_TRIALS[method], len(NEAR_REACHES) * effort - 1
    first_moves, fresh = _moves(rng, known, count // 2), _first_draws(rng, FRESH_TRIALS * effort)
    return first_moves, fresh, [_moves(rng, 1, count) for _ in range(rounds)]


def _tangents(layers: Layers, area: SearchArea) -> Array:
    """Levels just above each boundary between layers, and some more where those lie far apart."""
    lowest, highest = area.tangent
    x = np.array([sum(area.active_x), sum(area.passive_x or area.active_x)]) / 2
    levels = sorted((layers.levels_at(x)[1:] + 2 * ON_A_BOUNDARY).ravel().tolist())
    levels = [level for level in levels if lowest <= level <= highest]
    boundaries = [level for level, above in pairwise([*levels, np.inf]) if above - level > 0.05]
    even = (lowest + (highest - lowest) * step / 7 for step in range(8))
    apart = [level for level in even if all(abs(level - other) > (highest - lowest) / 20 for other in boundaries)]
    return np.array(sorted({*boundaries, *apart}), float)


def _leading(surfaces: Array, factors: Array) -> tuple[Array, Array]:
    rows, best = np.arange(len(factors))[:, None], np.argsort(factors, axis=1)[:, :LEADERS]
    return surfaces[rows, best], factors[rows, best]


@in_place
def _move(leaders: Array, reach: float, bounds: Array, moves: Array, trials: Array) -> None:
    """From each start's best surface."""
    for start in range(len(trials)):
        for trial in range(trials.shape[1]):
            for number in range(5):
                best = leaders[start, 0, number]
                step = reach * (bounds[1, number] - bounds[0, number]) * moves[1, start, trial, number]
                for other in range(1, LEADERS):
                    step += moves[0, start, trial, other - 1] * (leaders[start, other, number] - best)
                stays = number == TANGENT and trial % 2 == 0  # these slide along a layer's bottom
                trials[start, trial, number] = best if stays else best + step


@in_place
def _move_into(bounds: Array, zones: Array, zone_levels: Array, are_circles: bool, surfaces: Array) -> None:
    """Into the limits, where that is easy. The least F often lies on a limit, which a trial would miss."""
    for index in range(len(surfaces)):
        surface = surfaces[index]
        for number in range(5):
            surface[number] = min(max(surface[number], bounds[0, number]), bounds[1, number])
        for zone in range(2):
            x, z = (PASSIVE_X, PASSIVE_Z) if zone and not are_circles else (ACTIVE_X, ACTIVE_Z)
            for end in range(2):
                if math.isfinite(zones[zone, end]):
                    radius = abs(surface[z] - surface[TANGENT])
                    rise = min(max(zone_levels[zone, end] - surface[TANGENT], 0.0), radius)
                    centre = zones[zone, end] + (1 - 2 * zone) * math.sqrt(rise * (2 * radius - rise))
                    surface[x] = min(surface[x], centre) if end else max(surface[x], centre)
        surface[ACTIVE_X] = min(max(surface[ACTIVE_X], bounds[0, ACTIVE_X]), bounds[1, ACTIVE_X])
        if are_circles:
            surface[PASSIVE_X], surface[PASSIVE_Z] = surface[ACTIVE_X], surface[ACTIVE_Z]
        else:
            least = max(bounds[0, PASSIVE_X], surface[ACTIVE_X])
            surface[PASSIVE_X] = min(max(surface[PASSIVE_X], least), bounds[1, PASSIVE_X])


@in_place
def _let_lead(trials: Array, trial_factors: Array, leaders: Array, factors: Array) -> None:
    for start in range(len(trials)):
        for trial in range(trials.shape[1]):
            place = LEADERS
            while place > 0 and trial_factors[start, trial] < factors[start, place - 1]:
                place -= 1
            for later in range(LEADERS - 1, place - 1, -1):
                is_new = later == place
                factors[start, later] = trial_factors[start, trial] if is_new else factors[start, later - 1]
                for number in range(5):
                    leaders[start, later, number] = (
                        trials[start, trial, number] if is_new else leaders[start, later - 1, number]
                    )
