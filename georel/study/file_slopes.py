"""Stability of a stretch from a D-Stability file, which gives its shape, layers, strengths, water and search area."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Protocol, cast

import numpy as np

from georel.errors import GeorelError
from georel.inputs.accounts import account_of
from georel.inputs.stix import Calculation, read_stix
from georel.inputs.stix_stages import StixStage
from georel.mechanisms.definitions import Keys, MechanismDefinition, Pending, Readings, SegmentView, lognormal
from georel.mechanisms.derived import Part, Role
from georel.mechanisms.slope_margins import (
    SAFETY_FACTOR_LEVEL,
    Loading,
    SlopeFunction,
    SlopeMargin,
    likely_failure,
    median_surface,
    tables_of,
)
from georel.mechanisms.slopes import SAFEST, Case
from georel.mechanisms.soil.lines import level_at
from georel.mechanisms.soil.random_strengths import RandomStrengths
from georel.mechanisms.soil.search import BISHOP, UPLIFT_VAN
from georel.mechanisms.soil.stages import Stage
from georel.mechanisms.soil.strength import DRAINED_PARAMETERS, UNDRAINED_PARAMETERS
from georel.mechanisms.soil.two_way_search import search_both_ways
from georel.mechanisms.staged_slopes import StagedSlope
from georel.mechanisms.subsoil import ONE_SD_ABOVE
from georel.probability.model import Margin
from georel.study.sources import Unknown

CORRELATION_LENGTH = 50.0  # m, of each strength along the line
LEAST_RISE = 0.5  # m from the daily stage to the high water


@dataclass(frozen=True, eq=False)
class SlopeFile:
    name: str
    calculation: Calculation
    daily: Stage
    levels: tuple[float, float]  # of the outer water, daily and high
    strengths: RandomStrengths
    variables: dict[str, Keys]
    remarks: tuple[str, ...]


def read_slope_file(path: Path) -> SlopeFile:
    """Its last calculation that has a search area."""
    calculations = read_stix(path).calculations
    searched = [found for found in calculations if found.area and found.method in (BISHOP, UPLIFT_VAN)]
    if not searched:
        raise Unknown(f"a search by Bishop or Uplift-Van in {path.name}")
    calculation = searched[-1]
    if unsupported := calculation.soil.unsupported:
        raise Unknown(f"{path.name} without {', '.join(unsupported)}")
    rises = [(_outer_levels(stage, calculation.soil.stage), stage) for stage in _earlier(calculation.soil.stage)]
    levels, daily = next((rise for rise in rises if rise[0][1] - rise[0][0] >= LEAST_RISE), ((0.0, 0.0), None))
    if daily is None:
        raise Unknown(f"a daily stage before the high water in {path.name}")
    strengths, variables = _strengths(calculation.soil)
    remarks = [f"its shape, soil and water are those of {path.name}, which no survey and no works change"]
    if not variables:
        remarks.append("its file gives no distributions, so only the water level and m_stability are uncertain")
    if any(above or below for _, above, below in calculation.soil.line_distributions):
        remarks.append("the POP on the state lines of its file is taken without its scatter")
    if len(calculations) > 1:
        remarks.append(f'of the {len(calculations)} calculations in {path.name}, only "{calculation.name}" counts')
    account_of(path).took(f"a slope, with the water at {levels[0]:.2f} m and at {levels[1]:.2f} m")
    return SlopeFile(path.name, calculation, daily, levels, strengths, variables, (*remarks, *calculation.soil.remarks))


def _earlier(stage: Stage) -> Iterator[Stage]:
    while stage.before:
        yield (stage := stage.before)


def _outer_levels(daily: Stage, high: Stage) -> tuple[float, float]:
    """At the end of the cross-section where the water stands highest."""
    ends = high.layers.ground[[0, -1], 0]
    outside = ends[level_at(high.water.phreatic, ends).argmax()]
    return float(level_at(daily.water.phreatic, outside)), float(level_at(high.water.phreatic, outside))


def _strengths(soil: StixStage) -> tuple[RandomStrengths, dict[str, Keys]]:
    """Layers of one soil share its variables, but each has a POP of its own."""
    keys = [key for key in soil.distributions if key[1] in (*DRAINED_PARAMETERS, *UNDRAINED_PARAMETERS)]
    names, variables = [], {}
    for layer, parameter in keys:
        owner = soil.stage.soils[layer].name + f" in layer {layer + 1}" * (parameter == "pop")
        names.append(Part(f"{parameter} of {owner}", Role.STRENGTH).name)
        given = soil.distributions[layer, parameter]
        variables[names[-1]] = lognormal(given.mean, given.sd, correlation_length=CORRELATION_LENGTH)
    median, above = (np.array([soil.distributions[key].fractile(p) for key in keys]) for p in (0.5, 1 - ONE_SD_ABOVE))
    return RandomStrengths.of(names, keys, median, above, are_at_a_point=False), variables


class _HasFile(SegmentView, Protocol):
    def slope_file(self, mechanism: str) -> SlopeFile: ...


def _slope(slope_file: SlopeFile) -> StagedSlope | None:
    """Facing the way in which it slides; None if nothing can."""
    calculation = slope_file.calculation
    assert calculation.area is not None
    slide = search_both_ways(calculation.soil.stage, calculation.area, calculation.may_leave_area)
    if slide is None:
        return None
    daily = slope_file.daily.water.mirrored() if slide.is_turned else slope_file.daily.water
    high = slope_file.strengths.in_stage(slide.stage, np.zeros(len(slope_file.strengths.keys)))
    return StagedSlope(high, daily, slope_file.levels, slide.area, slide.is_turned, slope_file.strengths)


def _variables(mechanism: str, slope_file: SlopeFile) -> tuple[str, ...]:
    return "water_level", "m_stability", Part(mechanism, Role.GROUND).name, *slope_file.variables


def _margin(mechanism: str, segment: SegmentView) -> Margin:
    slope_file = cast(_HasFile, segment).slope_file(mechanism)
    return Margin(
        _variables(mechanism, slope_file), Pending(partial(_built, mechanism, slope_file, Loading.of(segment)))
    )


def _built(mechanism: str, slope_file: SlopeFile, loading: Loading) -> Margin:
    if (slope := _slope(slope_file)) is None:
        raise GeorelError(f"{slope_file.name}: no slip surface in its search area can slide. Check that area.")
    left, right = level_at(slope.high.water.phreatic, slope.high.layers.ground[[0, -1], 0])
    if (side := "inner" if left > right else "outer") != mechanism.partition("_")[0]:
        raise GeorelError(f"{slope_file.name}: its search is of the {side} slope. Give it as slope_files.{side}.")
    ground, tables = Part(mechanism, Role.GROUND), tables_of(slope, loading, likely_failure(slope, loading))
    return SlopeMargin(
        _variables(mechanism, slope_file),
        SlopeFunction(slope.strengths, tables, ground.name, [], 0.0),
        readings=[Readings(ground.owner, ground.role, np.zeros(1), np.zeros(1), False)],
        given=slope_file.variables,
        **median_surface(slope, loading, f" in {slope_file.name}"),
    )


def _in_full(mechanism: str, segment: SegmentView) -> Callable[[Mapping[str, float]], float]:
    return partial(_searched, _slope(cast(_HasFile, segment).slope_file(mechanism)))


def _searched(slope: StagedSlope | None, values: Mapping[str, float]) -> float:
    critical = slope and slope.least(Case(values["water_level"], 0.0, np.array(slope.strengths.log_ratios(values))))
    return (critical.factor_of_safety if critical else SAFEST) / values["m_stability"] - 1


FROM_FILE = {
    mechanism: MechanismDefinition(
        mechanism,
        "stix",
        ("water_level", "m_stability"),
        build=partial(_margin, mechanism),
        built_in=(SAFETY_FACTOR_LEVEL,),
        in_full=partial(_in_full, mechanism),
        length_effect=(0.033, 50.0),
    )
    for mechanism in ("inner_stability", "outer_stability")
}
