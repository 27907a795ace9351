"""A whole run, from the project file to its results."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd

from georel.decisions.planning import Plan, check_plannable, make_plan
from georel.flooding.hinterland import read_hinterland
from georel.inputs.history import Record
from georel.inputs.overrides import NO_OVERRIDES, Overrides
from georel.inputs.project import Project
from georel.inspection.external_models import check_emulators, doubt
from georel.mechanisms.definitions import BuiltMargin
from georel.probability.fault_trees import FaultTree
from georel.probability.model import Segment
from georel.probability.system.section import SectionReliability
from georel.profiles.stations import Stations
from georel.results import layers
from georel.results.conventional import cut_sets_table
from georel.results.critical_stations import critical_stations
from georel.results.decision_tables import add_plan, decide
from georel.results.floods import Floods, add_floods
from georel.results.fragility_table import fragility_table
from georel.results.profile_layers import ProfileLayer, profile_layers
from georel.results.soil import soil_scenarios_table, with_safety_factors
from georel.results.summary import make_record, summarise
from georel.sections.changes import compare
from georel.study.prepare import Progress, Standards, Study, compute, prepare, silent


@dataclass(eq=False)
class Results:
    """The layers of `results.gpkg`, and the content of `summary.json`."""

    summary: dict[str, Any]
    sections: gpd.GeoDataFrame
    structures: gpd.GeoDataFrame
    systems: gpd.GeoDataFrame
    stations: gpd.GeoDataFrame
    critical_stations: gpd.GeoDataFrame
    low_spots: gpd.GeoDataFrame
    gaps: gpd.GeoDataFrame
    influences: pd.DataFrame
    cut_sets: pd.DataFrame
    fragility: pd.DataFrame
    changes: gpd.GeoDataFrame | None  # None on a first run
    folder: Path | None = None  # where they were written
    # Each of these is None unless the project asks for it.
    years: gpd.GeoDataFrame | None = None
    outlook: gpd.GeoDataFrame | None = None
    years_survived: pd.DataFrame | None = None
    soil_scenarios: pd.DataFrame | None = None
    allowances: pd.DataFrame | None = None
    plan: gpd.GeoDataFrame | None = None
    flooded_areas: gpd.GeoDataFrame | None = None
    floods: pd.DataFrame | None = None
    _profile_layers: dict[str, ProfileLayer] = field(repr=False, kw_only=True)

    @cached_property
    def profile_points(self) -> gpd.GeoDataFrame:
        return self._profile_layers["profile_points"].whole()

    @cached_property
    def cross_sections(self) -> gpd.GeoDataFrame:
        return self._profile_layers["cross_sections"].whole()

    @property
    def pf(self) -> float | None:
        """The yearly failure probability of the line; None if nothing could be assessed."""
        return self.summary["system"]["pf"]


@dataclass(frozen=True, eq=False)
class ElementContext:
    """What is drawn of one section or structure."""

    stations: pd.DataFrame | None  # its usable ones, with their ground
    sufficient: set[str]  # the mechanisms that make a failure by themselves
    pictures: dict[str, BuiltMargin]  # of how it fails, by mechanism


@dataclass(frozen=True, eq=False)
class Context:
    """All that the writers need beside the layers and the summary."""

    project: Project
    record: Record
    stations: Stations | None
    standards: Standards
    mechanisms: list[str]  # those assessed somewhere
    trees: dict[str, FaultTree | None]  # by defence type
    future_years: tuple[int, ...]
    elements: list[ElementContext]  # the sections, then the structures
    floods: Floods | None
    planned: dict[int, float]  # each assessed section's probability after the plan; empty without one


@dataclass(eq=False, kw_only=True)
class Run(Results):
    """The results as georel's own writers see them. The context is no part of the public API."""

    context: Context = field(repr=False)

    @property
    def profile_layers(self) -> dict[str, ProfileLayer]:
        return self._profile_layers


def pictures_of(segments: list[Segment]) -> dict[str, BuiltMargin]:
    """Of each mechanism that has one, that of the longest segment; but of slopes that with the least F."""
    by_length = sorted(segments, key=lambda segment: np.ptp(segment.chainage))
    margins = [pair for segment in by_length for pair in segment.margins.items()]
    margins.sort(key=lambda pair: -getattr(pair[1], "safety_factor", 0.0))
    return {name: margin for name, margin in margins if isinstance(margin, BuiltMargin)}


def _context(study: Study, record: Record, floods: Floods | None, plan: Plan | None) -> Context:
    ids = [element.section.id for element in study.assessed]
    planned = {number: plan.result.of(index).pf for index, number in enumerate(ids)} if plan else {}
    elements = []
    for element in study.elements:
        cut_sets = {cut_set for segment in element.segments for cut_set in segment.tree.cut_sets}
        sufficient = {cut_set[0] for cut_set in cut_sets if len(cut_set) == 1}
        elements.append(ElementContext(element.stations, sufficient, pictures_of(element.segments)))
    return Context(
        study.project,
        record,
        study.stations,
        study.standards,
        study.mechanisms,
        study.trees,
        study.timeline.years,
        elements,
        floods,
        planned,
    )


def assess(
    path: Path,
    earlier: list[Record],
    progress: Progress = silent,
    with_plan: bool = False,
    budget: float | None = None,
    overrides: Overrides = NO_OVERRIDES,
    when_read: Callable[[Project], object] = id,
) -> Run:
    """Read a project, compute it, and put the figures in tables. `earlier` holds the last two runs, the newest last.

    >>> results = assess(Path(__file__).parents[2] / "data" / "two-reaches", [])
    >>> results.sections["governing"].tolist()
    ['overtopping', 'overtopping']
    """
    study = prepare(path, earlier[-1] if earlier else None, progress, overrides, when_read)
    if with_plan:
        check_plannable(study, budget)
    hinterland = None
    if study.project.settings.flood:  # before the long work, since its files may be refused
        progress("Reading the land behind the line")
        hinterland = read_hinterland(study)
    reliability = compute(study, progress)
    assessed = iter(reliability.sections if reliability else ())
    figures = [next(assessed) if element.segments else None for element in study.elements]

    fragility, on_curves = fragility_table(study, reliability)
    emulators, on_emulators = check_emulators(study, reliability)
    critical, of_stations = critical_stations(study, reliability)
    decisions = decide(study, reliability, progress)
    if with_plan and reliability:
        add_plan(decisions, study, make_plan(study, reliability, budget, progress("Planning the measures"), hinterland))
    floods = None
    if hinterland and reliability:
        floods = add_floods(decisions, study, reliability, hinterland, progress("Flooding the land"))
    elif hinterland:
        decisions.warnings.append("No part of the line is assessed, so there is no flood map.")

    remarks = _remarks(study, figures, on_curves, on_emulators)
    summary = summarise(study, reliability, remarks) | decisions.summary | {"emulators": emulators}
    summary["warnings"] += [*of_stations, *decisions.warnings, *(said for fit in emulators for said in doubt(fit))]
    record = make_record(study, figures, summary)
    # Running again on the same inputs must not wipe out what the last real change did.
    before = [run for run in earlier if run.fingerprint != record.fingerprint]
    stations = layers.all_stations(study.stations, study.division.sections)
    offsets = study.stations.offsets if study.stations else np.zeros(0)
    sections, structures = layers.element_layers(study, figures, remarks, with_safety_factors(study, decisions.columns))
    return Run(
        summary=summary,
        sections=sections,
        structures=structures,
        systems=layers.systems_layer(study, summary["systems"]),
        cut_sets=cut_sets_table(study.assessed, reliability.sections if reliability else []),
        stations=layers.stations_layer(study.project, stations),
        critical_stations=critical,
        _profile_layers=profile_layers(study.project, stations, offsets),
        low_spots=layers.low_spots_layer(study, stations),
        gaps=layers.gaps_layer(study),
        influences=layers.influences_table(study, figures),
        fragility=fragility,
        soil_scenarios=soil_scenarios_table(study, reliability),
        changes=layers.changes_layer(study, compare(before[-1], record)) if before else None,
        context=_context(study, record, floods, decisions.plan),
        **decisions.tables,
    )


def _remarks(study: Study, figures: list[SectionReliability | None], *later: layers.Remarks) -> layers.Remarks:
    """Those of the model, of the engine, and of each later step, by section."""
    remarks = {}
    for element, result in zip(study.elements, figures, strict=True):
        number = element.section.id
        added = [remark for step in later for remark in step.get(number, ())]
        remarks[number] = [*element.remarks, *(result.remarks if result else ()), *added]
    return remarks
