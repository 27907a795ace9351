"""From sections to the engine's reaches, and to the gaps that cannot be assessed."""

import itertools
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from georel.arrays import Array
from georel.assessment.plan import TYPE_COLUMN, Plan, built_in_margin, defence_type
from georel.assessment.variables import Stretch, Unknown
from georel.probability.model import Margin, Reach
from georel.profiles.stations import Stations, coverage
from georel.sections.borders import GAP, gap_reason
from georel.sections.geometry import Spread, section_geometry
from georel.sections.sectioning import Section

SHORTEST_REACH = 0.01  # m
SLIVER = 1.0  # m; an attribute that changes this close to a section's border changes at the border
ORIENTATION_STEP = 25.0  # m; how closely the line's direction is followed where there are no stations


@dataclass(frozen=True)
class Gap:
    start: float
    end: float
    reason: str


@dataclass
class Prepared:
    """A section with all that is known of it before any probability."""

    section: Section
    stations: pd.DataFrame | None = None  # its usable ones
    geometry: dict[str, Spread] = field(default_factory=dict)
    defence_types: list[str] = field(default_factory=list)
    reaches: list[Reach] = field(default_factory=list)
    gaps: list[Gap] = field(default_factory=list)
    defaults: list[tuple[str, Mapping[str, Any]]] = field(default_factory=list)
    remarks: list[str] = field(default_factory=list)

    @property
    def assessed_length(self) -> float:
        return (
            self.section.end - self.section.start - sum(gap.end - gap.start for gap in self.gaps)
            if self.reaches
            else 0.0
        )

    def add_gap(self, start: float, end: float, reason: str) -> None:
        if self.gaps and (self.gaps[-1].end, self.gaps[-1].reason) == (start, reason):
            start = self.gaps.pop().start
        self.gaps.append(Gap(start, end, reason))


def prepare_sections(sections: list[Section], stations: Stations | None, plan: Plan) -> list[Prepared]:
    tables = stations.tables if stations else {}
    lines = {section.line.id: section.line for section in sections}
    covered = {name: coverage(table, lines[name].length).ravel() for name, table in tables.items()}
    return [_prepare(each, tables.get(each.line.id), covered.get(each.line.id, np.zeros(0)), plan) for each in sections]


def _prepare(section: Section, table: pd.DataFrame | None, covered: Array, plan: Plan) -> Prepared:
    prepared, line = Prepared(section), section.line
    if section.border.kind == GAP:
        covered = np.zeros(0)
    if table is not None and len(covered):
        prepared.stations = _own_stations(section, table, covered)
        prepared.geometry = {} if prepared.stations is None else section_geometry(prepared.stations)
    edges = _edges(section, covered, plan)
    for start, end in itertools.pairwise(edges):
        middle = (start + end) / 2
        kind = defence_type(plan.attributes.steps(line, TYPE_COLUMN, as_text=True).at(middle))
        if kind not in prepared.defence_types:
            prepared.defence_types.append(kind)
        own = prepared.stations if np.searchsorted(covered, middle) % 2 else None
        if own is not None and (within := own["chainage_m"].between(start, end)).any():
            own = own[within]
        stretch = Stretch(plan, line, _knots(start, end, own, plan), own, prepared.geometry if own is not None else {})
        try:
            _add_reach(prepared, stretch, kind)
        except Unknown as unknown:
            from_survey = table is not None and own is None and unknown.column in plan.surveyed
            prepared.add_gap(
                start, end, gap_reason(table, start, end) if from_survey else f"{unknown.column} has no value here"
            )
    return prepared


def _own_stations(section: Section, table: pd.DataFrame, covered: Array) -> pd.DataFrame | None:
    """A neighbour's stations do not speak for a section, unless it lies between two and has none itself."""
    chainage, usable = table["chainage_m"].to_numpy(), table["crest_level"].notna().to_numpy()
    is_last = section.end >= section.line.length
    own = usable & (chainage >= section.start) & ((chainage < section.end) | is_last)
    if own.any():
        return table[own]
    inside = np.searchsorted(covered, [section.start, section.end], "right")
    if inside[0] == inside[1] and inside[0] % 2 == 0:
        return None
    after = np.searchsorted(chainage[usable], section.start)
    return table[usable].iloc[max(after - 1, 0) : after + 1]


def _edges(section: Section, covered: Array, plan: Plan) -> list[float]:
    changes = [plan.attributes.steps(section.line, *column).borders for column in plan.attribute_columns().items()]
    if plan.formulas.events.keys() & set(plan.variables):
        changes.append(section.line.piece_borders)
    cuts = np.concatenate(changes)
    cuts = np.union1d(
        cuts[(cuts > section.start + SLIVER) & (cuts < section.end - SLIVER)],
        covered[(covered > section.start + SHORTEST_REACH) & (covered < section.end - SHORTEST_REACH)],
    )
    return [section.start, *cuts[np.diff(cuts, prepend=-np.inf) > SHORTEST_REACH].tolist(), section.end]


def _knots(start: float, end: float, stations: pd.DataFrame | None, plan: Plan) -> Array:
    inner = np.zeros(0)
    if stations is not None:
        inner = stations["chainage_m"].to_numpy()
    elif "orientation" in plan.variables:
        inner = np.arange(start, end, ORIENTATION_STEP)
    return np.concatenate([[start], inner[(inner > start + SHORTEST_REACH) & (inner < end - SHORTEST_REACH)], [end]])


def _add_reach(prepared: Prepared, stretch: Stretch, kind: str) -> None:
    tree, (start, end) = stretch.plan.trees[kind], stretch.chainage[[0, -1]].tolist()
    if tree is None:
        prepared.add_gap(start, end, f'no mechanism can be assessed for the defence type "{kind}"')
        return
    margins = {name: _margin(name, stretch) for name in tree.mechanisms}
    fields = {name: stretch.field(name) for margin in margins.values() for name in margin.variables}
    line = stretch.line
    feature = line.piece_features[np.searchsorted(line.piece_borders, (start + end) / 2) - 1]
    prepared.reaches.append(Reach(line.id, stretch.chainage, tree, margins, fields, int(feature)))
    prepared.defaults += stretch.defaults.items()
    for name in tree.mechanisms:
        if definition := stretch.plan.formulas.built_in.get(name):
            for variable, least, most in definition.valid:
                median = float(np.median(stretch.field(variable).distribution.value(0.0)))
                remark = f"{name}: {variable} is {median:.3g}, outside the formula's range of {least:g} to {most:g}"
                if not least <= median <= most and remark not in prepared.remarks:
                    prepared.remarks.append(remark)


def _margin(name: str, stretch: Stretch) -> Margin:
    formulas = stretch.plan.formulas
    if name in formulas.margins:
        return formulas.margins[name]
    definition = formulas.built_in[name]
    variables = definition.needs
    for group in definition.optional:
        try:
            stretch.field(group[0])
        except Unknown:  # leaving a refinement out errs on the safe side
            continue
        variables += group
    return built_in_margin(definition, variables)
