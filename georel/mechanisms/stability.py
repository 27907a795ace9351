"""Stability of the inner and the outer slope along a piece of line.

The full margin is built on the weakest cross-section. Every other one counts by the ratio of its factor of safety to
that one's, and a level, a load or a figure of the shape by what it does to that factor:

    F = F_weakest(water level, damping, strengths) · exp(ground(chainage) + Σ response(variable − its median))
"""

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial

import numpy as np
from scipy.special import expit, logit, ndtr

from georel.arrays import Array
from georel.mechanisms import seepage
from georel.mechanisms.definitions import (
    DIKE,
    IN_SPACE,
    LEVELS,
    MODEL,
    PARAMETER,
    SOIL_LAYERS,
    Pending,
    Readings,
    Refinement,
    SegmentView,
    branches,
    lognormal,
)
from georel.mechanisms.definitions import MechanismDefinition as Mechanism
from georel.mechanisms.definitions import VariableDefinition as Variable
from georel.mechanisms.derived import Part, Role
from georel.mechanisms.ground import SHAPE, SURROUNDINGS
from georel.mechanisms.slope_margins import (
    SAFETY_FACTOR_LEVEL,
    Loading,
    Response,
    SlopeFunction,
    SlopeMargin,
    likely_failure,
    median_surface,
    tables_of,
)
from georel.mechanisms.slopes import SAFEST, Case, DikeSlope
from georel.mechanisms.soil.dike_water import CORES
from georel.mechanisms.subsoil import CAVEATS, ONE_SD_ABOVE, is_leaky, read_subsoil
from georel.probability.model import Margin

SEARCHED_TWICE = 12  # of the weakest cross-sections, since those decide
RESPONSE_U = np.array([-4.0, -3, -2, -1, 1, 2, 3, 4])  # where the response to a random variable is worked out
RESPONSE_RISES = np.array([-0.5, 0.5, 1, 2])  # m; the same for a fixed water level, which may rise with the years
DAMPING_U = np.array([-1.0, 0.5, 2, 4.5])  # where the tables have nodes; also at 0 and 1, for works and wear

_WATER = {"inner": ("polder_level",), "outer": ("polder_level", "low_water_level")}
_CONDITIONS = ("daily_water_level", "daily_rise", "intrusion_length", "traffic_load", "traffic_width")


class SlopeProblem:
    """All that one side's margin is built from, as plain data."""

    def __init__(self, segment: SegmentView, side: str, core: str) -> None:
        profiles = segment.dike_profiles()
        subsoil, self.strengths = read_subsoil(segment, side, core)
        self.mechanism, self.chainage, self.is_surveyed = f"{side}_stability", profiles.chainage, profiles.are_surveyed
        self.loading = Loading.of(segment)

        conditions = [*_WATER[side], *filter(segment.has, _CONDITIONS)]
        self.deviations = _deviations(segment, conditions, _WATER[side])
        self.of_damping: tuple[str, ...] = ()  # the variables that give it
        if subsoil.aquifer is not None:
            self.of_damping = ("damping",)
            if is_leaky(segment):
                self.of_damping = (*seepage.LEAKAGE, *filter(segment.has, ["dike_base"]))
                conditions += self.of_damping
        self.medians = {name: segment.median_at(name, self.chainage) for name in (*conditions, *self.deviations)}
        has_daily_stage = subsoil.aquifer is not None or subsoil.is_undrained
        unless_given = {"daily_water_level": self.loading.lowest} if has_daily_stage else {}
        self.slopes = [
            DikeSlope(ground, side, subsoil, self.strengths, unless_given | self._at(index, conditions))
            for index, ground in enumerate(profiles.grounds)
        ]
        if self.of_damping:
            self.loading = replace(self.loading, dampings=self._dampings(segment))

    def _at(self, index: int, names: list[str]) -> dict[str, float]:
        return {name: float(self.medians[name][index]) for name in names}

    def _dampings(self, segment: SegmentView) -> Array:
        """The median at the inner toe, and then the values at DAMPING_U."""
        u = np.append(0, DAMPING_U)
        if self.of_damping == ("damping",):
            return np.array([segment.exceeded("damping", float(p)) for p in ndtr(-u)])
        base = float(np.median([slope.base for slope in self.slopes]))
        medians = {name: np.array(segment.exceeded(name, 0.5)) for name in seepage.LEAKAGE}
        above = [{name: np.array(segment.exceeded(name, ONE_SD_ABOVE))} for name in seepage.LEAKAGE]
        median, *moved = (logit(seepage.damping_at(medians | change, base, 0.0)) for change in ({}, *above))
        return np.asarray(expit(median + u * np.linalg.norm(np.subtract(moved, median))))

    @property
    def ground_variable(self) -> Part:
        return Part(self.mechanism, Role.GROUND)

    @property
    def variables(self) -> tuple[str, ...]:
        medians = [Part(name, Role.MEDIAN).name for name in self.deviations]
        moving = [*self.deviations, *medians, self.ground_variable.name]
        return "water_level", "m_stability", *self.of_damping, *self.strengths.names, *moving

    def in_full(self, values: Mapping[str, float], at: float = 0.0) -> float:
        """F/q − 1 for one set of values, with a search of its own on the nearest cross-section."""
        index = int(np.abs(self.chainage - at).argmin())
        changes = {name: values[name] - median[index] for name, median in self.medians.items() if name in values}
        slope = self.slopes[index].changed(changes)
        damping = values["damping"] if "damping" in self.of_damping else 0.0
        if len(self.of_damping) > 1:
            damping = float(
                seepage.damping_at({name: np.array(values[name]) for name in self.of_damping}, slope.base, 0)
            )
        critical = slope.least(Case(values["water_level"], damping, np.array(self.strengths.log_ratios(values))))
        return min(critical.factor_of_safety if critical else SAFEST, SAFEST) / values["m_stability"] - 1


def _deviations(segment: SegmentView, conditions: list[str], water_levels: tuple[str, ...]) -> dict[str, Array]:
    """For each variable that moves the factor of safety, the deviations from its median at which that is worked out.

    What the survey shows is in each station's own profile already.
    """
    given = [name for name in (*SHAPE, *SURROUNDINGS) if segment.has(name) and not segment.is_surveyed(name)]
    deviations = {}
    for name in (*conditions, *given):
        spread = np.array([segment.exceeded(name, float(p)) for p in ndtr(-RESPONSE_U)]) - segment.exceeded(name, 0.5)
        if name in water_levels:
            is_beyond = (spread.min() > RESPONSE_RISES) | (spread.max() < RESPONSE_RISES)
            spread = np.append(spread, RESPONSE_RISES[is_beyond])
        deviations[name] = np.union1d(spread.round(3), 0.0)
    return {name: nodes for name, nodes in deviations.items() if len(nodes) > 1}


def stability_margin(side: str, core: str, segment: SegmentView) -> Margin:
    problem = SlopeProblem(segment, side, core)
    return Margin(problem.variables, Pending(partial(_built, problem)))


def _in_full(side: str, core: str, segment: SegmentView) -> Callable[[Mapping[str, float]], float]:
    return partial(SlopeProblem(segment, side, core).in_full, at=segment.middle)


def _starts(slope: DikeSlope, case: Case) -> list[Array]:
    """The critical surface in each area by a full search, with x from the toe."""
    criticals = zip(slope.critical(case), slope.areas, strict=True)
    return [
        (critical.surface if critical else area.bounds.mean(axis=0)) - slope.toe_shift for critical, area in criticals
    ]


def _log_factors(slopes: list[DikeSlope], case: Case, starts: list[Array], effort: int = 1) -> Array:
    """ln F of each slope, all on the same footing. Each search also starts from the surfaces of the one before."""
    last, factors = starts, {}
    for slope in slopes:
        if slope.key not in factors:
            known = [np.array(pair) for pair in zip(starts, last, strict=True)]
            # On a copy, so that the layers of a long line do not stay in memory.
            last, factors[slope.key] = replace(slope).least_near(case, known, effort)
    return np.log([factors[slope.key] for slope in slopes])


def _built(problem: SlopeProblem) -> Margin:
    steepest = max(problem.slopes, key=lambda slope: slope.severity)
    case = likely_failure(steepest, problem.loading)
    starts = _starts(steepest, case)
    log_factors = _log_factors(problem.slopes, case, starts)
    if (seemingly_weakest := problem.slopes[int(log_factors.argmin())]).key != steepest.key:
        starts = _starts(seemingly_weakest, case)
    if problem.is_surveyed:
        doubtful = np.argsort(log_factors, kind="stable")[:SEARCHED_TWICE]
        again = _log_factors([problem.slopes[index] for index in doubtful], case, starts)
        log_factors[doubtful] = np.minimum(log_factors[doubtful], again)
    weakest = int(log_factors.argmin())
    slope, ground = problem.slopes[weakest], problem.ground_variable

    log_ratios = log_factors - log_factors[weakest]
    readings = [Readings(ground.owner, ground.role, problem.chainage, log_ratios, problem.is_surveyed)]
    responses = []
    for name, deviations in problem.deviations.items():
        changed = [slope.changed({name: deviation}) for deviation in deviations]
        moved = _log_factors(changed, case, starts, effort=2)
        responses.append(Response(name, deviations, moved - moved[deviations == 0]))
        readings.append(Readings(name, Role.MEDIAN, problem.chainage, problem.medians[name], False))

    tables = tables_of(slope, problem.loading, case)
    function = SlopeFunction(problem.strengths, tables, ground.name, responses, slope.base)
    where = f" at {problem.chainage[weakest]:,.0f} m" * problem.is_surveyed
    return SlopeMargin(problem.variables, function, readings=readings, **median_surface(slope, problem.loading, where))


CHOICES = (("core", CORES),)
VARIABLES = (
    Variable("crest_width", "m", "Width of the crest", IN_SPACE),
    Variable("inner_slope", "-", "Cotangent of the inner slope", IN_SPACE, plausible=(0.5, 40)),
    Variable(
        "m_stability",
        "-",
        "The factor of safety at which a slope fails",
        MODEL,
        lognormal(1, 0.065),
        "literature, unchecked",
    ),
    Variable(
        SAFETY_FACTOR_LEVEL,
        "m",
        "Water level at which the results give the factor of safety; by default that of once in 1,000 years",
        PARAMETER,
        plausible=LEVELS,
    ),
)
# These reach the margin through the damping alone, and only where there is an aquifer.
_OF_THE_AQUIFER = (
    Refinement(("damping",)),
    Refinement(seepage.LEAKAGE),
    Refinement((*seepage.LEAKAGE, "dike_base")),
    Refinement(("conductivity", "aquifer_thickness")),
)
MECHANISMS = tuple(
    Mechanism(
        f"{side}_stability",
        core,
        ("water_level", *_WATER[side], *SHAPE, SOIL_LAYERS, "m_stability"),
        build=partial(stability_margin, side, core),
        built_in=(*_WATER[side], *_CONDITIONS, *SHAPE, *SURROUNDINGS, SOIL_LAYERS, SAFETY_FACTOR_LEVEL),
        in_full=partial(_in_full, side, core),
        refinements=_OF_THE_AQUIFER if side == "inner" else (),
        caveats=CAVEATS if side == "inner" else (),
        chosen_by="core",
        length_effect=(0.033, 50.0),
    )
    for side in ("inner", "outer")
    for core in CORES
)
BRANCHES = branches(DIKE, "inner_stability", "outer_stability")
