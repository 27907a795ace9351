"""The two halves of a run: all that can be settled without computing, and then the probabilities."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from georel.assessment.measurements import read_measurements
from georel.assessment.plan import Plan, read_formulas
from georel.assessment.plausibility import doubts
from georel.assessment.reaches import Prepared, prepare_sections
from georel.errors import Problems, located
from georel.inputs.history import Record
from georel.inputs.project import Project, open_project, read_settings
from georel.probability.model import Model
from georel.probability.system import Reliability, fields_of, reliability
from georel.profiles.stations import Stations, read_stations
from georel.profiles.water_side import water_side_evidence
from georel.sections.attributes import Attributes
from georel.sections.sectioning import Division, divide

# Told the name of a step when it starts, it gives what to tell each share of that step that is done.
Progress = Callable[[str], Callable[[float], None]]


def silent(step: str) -> Callable[[float], None]:
    return lambda share: None


@dataclass(frozen=True, eq=False)
class Study:
    project: Project
    plan: Plan
    stations: Stations | None
    division: Division
    sections: list[Prepared]
    model: Model
    warnings: list[str]


def prepare(path: Path, last: Record | None = None, progress: Progress = silent) -> Study:
    """Read the inputs, find the profiles, and cut the sections. Raises every problem that it can see at once."""
    advance, problems = progress("Reading the inputs"), Problems()
    path, settings = read_settings(path)
    with problems.gather(), located(path.name):
        formulas = read_formulas(settings)
    with problems.gather():
        project = open_project(path, settings)
        attributes = Attributes(project)
    problems.stop_if_any()
    with located(path.name):
        plan = Plan(project, formulas, attributes)
    for column in plan.attribute_columns().items():
        for line in project.lines:
            with problems.gather():
                attributes.steps(line, *column)
    problems.stop_if_any()
    advance(1)

    stations = read_stations(project, progress("Reading the profiles")) if project.surveys else None
    advance = progress("Cutting the sections")
    division = divide(project, stations, attributes, plan.attribute_columns(), last)
    warnings = [*project.warnings, *(stations.warnings if stations else ()), *plan.warnings]
    if stations and (terrain := water_side_evidence(stations)).contradicts:
        warnings.append(
            f'line.water_side is "{settings.line.water_side}", but the terrain suggests the other side: there '
            f"{terrain.reason}. Check it on the map, looking along the line from chainage 0."
        )
    with located(path.name):
        sections = prepare_sections(division.sections, stations, plan)
    model = Model(
        sections=[section.reaches for section in sections if section.reaches],
        correlations=formulas.correlations,
        rings={line.id: line.length for line in project.lines if line.is_ring},
        measurements=read_measurements(project, plan, warnings),
    )
    if model.sections:
        with located(path.name):
            fields_of(model)
    advance(1)
    return Study(project, plan, stations, division, sections, model, warnings + doubts(sections))


def compute(study: Study, progress: Progress = silent) -> Reliability | None:
    """None if nothing can be assessed."""
    if not study.model.sections:
        return None
    analysis = study.project.settings.analysis
    with located(study.project.path.name):
        return reliability(study.model, analysis.target_cov, analysis.seed, progress("Computing the probabilities"))
