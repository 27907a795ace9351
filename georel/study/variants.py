"""Soil scenarios and exits: several segments on one stretch, of which any may fail.

Each cut set goes to as many segments as it has scenarios and exits, so its mechanisms always share one soil and one
exit. One standard normal value u for each soil unit picks the scenario, and a scenario's margins are

    max(Z, lower − u, u − upper)

So the engine finds the design points of every scenario, however rare it is, and survived loads update u like any other
fixed variable.
"""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, replace
from itertools import product

import numpy as np

from georel.arrays import Array
from georel.mechanisms.catalogue import MECHANISMS
from georel.mechanisms.definitions import IN_THE_DITCH, BuiltMargin, Values
from georel.probability.fault_trees import FaultTree, any_of
from georel.probability.model import Margin, RandomField
from georel.sections.exits import EXIT_COLUMN
from georel.sections.soil_scenarios import SoilScenario
from georel.study.segment_inputs import SegmentInputs
from georel.study.segment_trees import Composed, compose

SHALLOWEST_DITCH = 0.05  # m
EXIT = -1  # beside the numbers of the tables of scenarios, among the things on which a mechanism depends


@dataclass(frozen=True)
class Variant:
    inputs: SegmentInputs
    tree: FaultTree
    margins: dict[str, Margin]


def compose_variants(inputs: SegmentInputs) -> tuple[list[Variant], Composed]:
    """The segments of a stretch, and what they have and lack together. Without a tree there are none."""
    available, scenarios = inputs.available, inputs.scenarios_here()
    may_have_ditch = available.is_known("ditch_depth")

    def causes(mechanisms: tuple[str, ...]) -> tuple[int, ...]:
        tables = {table for name in mechanisms for table in available.scenario_tables_of(name) if table in scenarios}
        has_exit = may_have_ditch and any(map(_has_exit, set(mechanisms) - available.definitions.margins.keys()))
        is_hopeless = all(map(available.lacking, mechanisms))  # so the ditch need not be measured
        return tuple(sorted(tables | ({EXIT} if has_exit and not is_hopeless else set())))

    own_tree = available.own_tree(inputs.defence_type)
    branches = [(branch.lead, *branch.guards) for branch in available.branches(inputs.defence_type)]
    variants, whole, is_complete = [], Composed(), True
    groups = {branch: causes(branch) for branch in (own_tree.cut_sets if own_tree else branches)}
    if any(EXIT in group for group in groups.values()) and not _has_ditch_in_any(inputs, scenarios):
        groups = {branch: tuple(cause for cause in group if cause != EXIT) for branch, group in groups.items()}
    for group in sorted(set(groups.values())):
        members = {branch for branch in groups if groups[branch] == group}
        for version in _versions(inputs, group, scenarios):
            composed = compose(version, members)
            _gather(whole, composed, version)
            is_complete &= composed.tree is not None
            if composed.tree:
                margins = {name: composed.margins[name] for name in composed.tree.mechanisms}
                variants.append(Variant(version, composed.tree, margins))
    if not variants or (own_tree and not is_complete):
        return [], whole
    whole.tree = any_of(variant.tree for variant in variants)
    return variants, whole


def _has_exit(mechanism: str) -> bool:
    return any(definition.has_exit for definition in MECHANISMS[mechanism].values())


def _has_ditch(inputs: SegmentInputs) -> bool:
    """Exits that the user gave take the place of the survey's ditch."""
    if not inputs.has("ditch_depth") or np.max(inputs.median("ditch_depth")) < SHALLOWEST_DITCH:
        return False
    has_own_exit = inputs.attribute(EXIT_COLUMN, as_text=True) is not None
    return not (has_own_exit and inputs.is_surveyed("ditch_depth"))


def _has_ditch_in_any(inputs: SegmentInputs, scenarios: dict[int, list[SoilScenario]]) -> bool:
    return _has_ditch(inputs) or not scenarios.keys().isdisjoint(inputs.available.tables_behind(["ditch_depth"]))


def _versions(
    inputs: SegmentInputs, group: tuple[int, ...], scenarios: dict[int, list[SoilScenario]]
) -> list[SegmentInputs]:
    versions = [replace(inputs, scenarios=chosen) for chosen in product(*(scenarios[n] for n in group if n != EXIT))]
    if EXIT in group:
        versions += [replace(version, exit=IN_THE_DITCH) for version in versions if _has_ditch(version)]
    return versions


def _gather(whole: Composed, composed: Composed, inputs: SegmentInputs) -> None:
    whole.definitions |= composed.definitions
    whole.remarks += composed.remarks
    whole.warnings += composed.warnings
    for name, lacks in composed.left_out.items():
        if inputs.scenarios and not inputs.available.lacking(name):
            said = f"{name} is not assessed in {in_words(inputs.scenarios)}, for want of {', '.join(lacks)}"
            for scenario in inputs.scenarios:
                table = inputs.available.attributes.scenario_tables[scenario.table].table
                if columns := list(filter(table.find, lacks)):
                    place = table.place(scenario.rows[0])
                    said += f" (see {place})"
                    whole.empty_cells = dict.fromkeys(columns, f"{in_words([scenario])} ({place})") | whole.empty_cells
            whole.remarks.append(said)
            whole.warnings.append(said)
        whole.left_out[name] = list(dict.fromkeys(whole.left_out.get(name, []) + lacks))


def in_words(scenarios: Iterable[SoilScenario]) -> str:
    return " and ".join(f"soil scenario {scenario.name} of {scenario.unit}" for scenario in scenarios)


@dataclass(frozen=True)
class Outside:
    """Negative just where a soil unit's standard normal value picks one scenario."""

    draw: str
    lower: float
    upper: float

    @classmethod
    def of(cls, scenario: SoilScenario) -> "Outside":
        return cls(scenario.draw, scenario.lower, scenario.upper)

    def __call__(self, values: Mapping[str, Array | float]) -> Array:
        return np.maximum(self.lower - values[self.draw], values[self.draw] - self.upper)


@dataclass(frozen=True)
class _InScenario:
    function: Callable[[Values], Array]
    outside: Outside

    def __call__(self, values: Values) -> Array:
        # The engine passes NaN for the draw while it looks for design points within the scenario.
        return np.maximum(self.function(values), np.fmax(self.outside(values), -np.inf))


def in_scenarios(margin: Margin, scenarios: Iterable[SoilScenario]) -> Margin:
    """The margin that can fail only in these scenarios. Doing this twice changes nothing."""
    for scenario in scenarios:
        if not scenario.is_certain and (outside := Outside.of(scenario)).draw not in margin.variables:
            margin = replace(
                margin, variables=(*margin.variables, outside.draw), function=_InScenario(margin.function, outside)
            )
            if isinstance(margin, BuiltMargin):
                margin = replace(margin, caption=f"{margin.caption}, in {in_words([scenario])}")
    return margin


def with_windows(fields: dict[str, RandomField], scenarios: Iterable[SoilScenario]) -> dict[str, RandomField]:
    """Tells the engine between which values of each draw these scenarios hold."""
    return fields | {
        scenario.draw: replace(fields[scenario.draw], window=(scenario.lower, scenario.upper))
        for scenario in scenarios
        if not scenario.is_certain
    }


def only_in(
    scenarios: Iterable[SoilScenario], margin: Callable[[Mapping[str, float]], float]
) -> Callable[[Mapping[str, float]], float]:
    """The same for a margin that takes one set of numbers."""
    bounds = [Outside.of(scenario) for scenario in scenarios if not scenario.is_certain]
    return lambda values: max([margin(values), *(float(outside(values)) for outside in bounds)])
