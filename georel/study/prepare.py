"""The two halves of a run: all that can be settled without computing, and then the probabilities."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product
from pathlib import Path

import numpy as np

from georel.errors import GeorelError, Problems, located
from georel.inputs.accounts import keeping_accounts
from georel.inputs.history import Record
from georel.inputs.overrides import NO_OVERRIDES, Overrides
from georel.inputs.project import Project, open_what_opens, read_settings
from georel.inputs.schema.settings import SectionSettings
from georel.inputs.surveys import Survey
from georel.loads.tables import read_loads
from georel.parallel import Advance, ignore
from georel.probability.fault_trees import FaultTree
from georel.probability.fields.random_fields import check
from georel.probability.model import Measurements, Model
from georel.probability.system.reliability import Reliability, reliability
from georel.profiles.stations import Stations, read_stations
from georel.profiles.water_side import water_side_evidence
from georel.sections.attributes import Attributes, Steps
from georel.sections.sectioning import Division, Section, divide
from georel.study.available_mechanisms import AvailableMechanisms
from georel.study.checks import check_references, doubts
from georel.study.definitions import read_definitions
from georel.study.given_profiles import add_profiles
from georel.study.graph import find_directions, variable_graph
from georel.study.input_accounts import input_warnings
from georel.study.measurements import read_measurements
from georel.study.segment_inputs import WALLS
from georel.study.segments import SectionInputs, prepare_sections
from georel.study.standards import Standard, read_standards
from georel.study.survived_loads import with_survived
from georel.study.time import Timeline, read_timeline, situated

# Told the name of a step when it starts, it gives what to tell each share of that step that is done.
Progress = Callable[[str], Advance]
Standards = dict[str | None, Standard | None]  # by system


def silent(step: str) -> Advance:
    return ignore


@dataclass(frozen=True, eq=False)
class Study:
    project: Project
    available: AvailableMechanisms
    stations: Stations | None
    division: Division
    timeline: Timeline
    surveyed: list[SectionInputs]  # the sections, then the structures, as the inputs give them
    elements: list[SectionInputs]  # the same as they stand now, with any works and settlement
    model: Model
    standards: Standards
    warnings: list[str]

    @cached_property
    def assessed(self) -> list[SectionInputs]:
        """The elements that the model has, in its order."""
        return [element for element in self.elements if element.segments]

    def lacking_runs(self, mechanisms: Iterable[str]) -> list[str]:
        """A problem for each of them that is a costly model without an emulator."""
        emulators = self.available.definitions.emulators
        return [
            f"mechanisms.{name}: has {emulators[name].lack}. A project file alone runs no code; if you trust it, make "
            f"the runs with: georel emulate {self.project.path} --mechanism {name} --run-code"
            for name in sorted(emulators.keys() & set(mechanisms))
            if emulators[name].lack
        ]

    def require_runs(self, mechanisms: Iterable[str]) -> None:
        if problems := self.lacking_runs(mechanisms):
            raise GeorelError(*problems)

    def model_in(self, year: float | None, scenario: str | None) -> Model:
        elements = situated(self.surveyed, self.timeline, self.project.settings.works, year, scenario)
        return replace(self.model, sections=[element.segments for element in elements if element.segments])

    @cached_property
    def mechanisms(self) -> list[str]:
        """Those assessed somewhere."""
        return sorted({name for segment in self.model.segments for name in segment.tree.mechanisms})

    @cached_property
    def left_out(self) -> dict[str, list[str]]:
        """The mechanisms of the trees that are not assessed somewhere, each with what it lacks there."""
        lacking: dict[str, dict[str, None]] = {}
        for element in self.elements:
            for name, lacks in element.left_out.items():
                lacking.setdefault(name, {}).update(dict.fromkeys(lacks))
        return {name: list(lacks) for name, lacks in sorted(lacking.items())}

    @cached_property
    def trees(self) -> dict[str, FaultTree | None]:
        """For each defence type, its fullest tree."""
        trees: dict[str, FaultTree | None] = {}
        for element in self.elements:
            defence_type = ", ".join(element.defence_types)
            seen = filter(None, [trees.get(defence_type), *element.trees])
            trees[defence_type] = max(seen, key=lambda tree: len(tree.mechanisms), default=None)
        return trees

    @cached_property
    def sources(self) -> dict[str, list[str]]:
        """Where each variable in use comes from, in words. It may have several sources along the line."""
        sources: dict[str, dict[str, None]] = {}
        for element in self.assessed:
            for inputs, segment in element.pairs:
                for name in filter(str.isidentifier, element.variables_read(inputs, segment)):
                    sources.setdefault(name, {})[inputs.describe(name)] = None
        return {name: list(sources[name]) for name in sorted(sources)}


def _read_inputs(
    path: Path, overrides: Overrides, problems: Problems
) -> tuple[Project, AvailableMechanisms, Timeline, Standards]:
    """Goes on past each problem for as long as what follows does not hang on it."""
    path, settings = read_settings(path, problems, overrides)
    in_project_file = Problems()
    definitions = read_definitions(settings, path.parent, in_project_file)
    problems.found += [f"{path.name}: {problem}" for problem in in_project_file.found]
    project = open_what_opens(path, settings, problems)
    project.overrides = overrides
    if len(project.attributes) + len(project.structures) < len(settings.attributes) + len(settings.structures):
        problems.stop_if_any()  # their columns would all seem to be missing

    attributes, before = Attributes(project), len(problems.found)
    loads = read_loads(project, definitions.mentioned, find_directions(settings, definitions), problems, attributes)
    if len(problems.found) > before:
        problems.stop_if_any()  # their variables would all seem to be missing
    if loads.storms and loads.storms.water_system:
        choices = {"water_system": loads.storms.water_system} | settings.choices
        project.settings = settings = settings.model_copy(update={"choices": choices})
    project.other_files += [*loads.files, *definitions.files]
    with located(path.name):
        graph = variable_graph(settings, definitions, loads)

    timeline, standards = Timeline(settings), {}
    with problems.gather(), located(path.name):
        timeline = read_timeline(settings)
    if settings.profiles:
        with located(path.name):
            add_profiles(project, attributes)
    available = AvailableMechanisms(project, definitions, graph, attributes)
    with problems.gather(), located(path.name):
        available.check(is_whole=not problems.found)
    with problems.gather(), located(path.name):
        standards = read_standards(project, available.attributes)
    with problems.gather(), located(path.name):
        if not problems.found:
            check_references(available, project.lines)
    for column, line in product(available.attribute_columns().items(), project.lines):
        with problems.gather():
            available.attributes.steps(line, *column)
    return project, available, timeline, standards


@keeping_accounts()
def prepare(
    path: Path,
    last: Record | None = None,
    progress: Progress = silent,
    overrides: Overrides = NO_OVERRIDES,
    when_read: Callable[[Project], object] = id,
) -> Study:
    """Read the inputs, find the profiles, cut the sections, and make the model along the line.

    `last` is the record of an earlier run, whose borders and ids are kept. All problems are raised at once.
    `when_read` is called once the surveys are read, to begin other work on them.

    >>> study = prepare(Path(__file__).parents[2] / "data" / "two-reaches")
    >>> [len(section) for section in study.model.sections], "overtopping" in study.mechanisms
    ([1, 1], True)
    """
    advance, problems = progress("Reading the inputs"), Problems()
    with problems.gather():
        project, available, timeline, standards = _read_inputs(path, overrides, problems)
    problems.stop_if_any()
    advance(1)
    families = {line.id: available.types_along(line).map(available.family) for line in project.lines}

    def read(surveys: list[Survey], step: str) -> Stations:
        return read_stations(
            replace(project, surveys=surveys), progress(step), lambda line, at: families[line.id].at(at)
        )

    stations = read(project.surveys, "Reading the profiles") if project.surveys else None
    when_read(project)
    advance = progress("Cutting the sections")
    division, pieces = _divisions(project, stations, available, families, last)
    with located(project.path.name):
        surveyed = prepare_sections(division.sections, pieces, stations, available)
        elements = situated(surveyed, timeline, project.settings.works)
    measurements, of_measurements = read_measurements(project, available)
    model = _model(project, elements, available.graph.correlations, measurements)

    def resurvey(surveys: list[Survey]) -> list[SectionInputs]:
        older = read(surveys, "Reading the profiles of a survived load")
        return prepare_sections(division.sections, pieces, older, available)

    if model.sections:
        with located(project.path.name):
            model = with_survived(model, surveyed, available, timeline, project.surveys, stations, resurvey)
            check(model)
    warnings = [
        *input_warnings(project, available),
        *project.warnings,
        *available.graph.loads.warnings,
        *_survey_warnings(project, stations),
        *of_measurements,
        *doubts(available, elements, timeline),
    ]
    advance(1)
    return Study(project, available, stations, division, timeline, surveyed, elements, model, standards, warnings)


def _divisions(
    project: Project,
    stations: Stations | None,
    available: AvailableMechanisms,
    families: dict[str, Steps],
    last: Record | None,
) -> tuple[Division, list[Section]]:
    """The sections that the user sees, and the pieces on which the model is made, which no setting or history moves."""
    walls = {
        name: np.column_stack([steps.borders[:-1], steps.borders[1:]])[np.isin(steps.values, WALLS)]
        for name, steps in families.items()
    }
    given = (stations, available.attributes, available.attribute_columns(), walls)
    division = divide(project, *given, last)
    if last is None and project.settings.sections == SectionSettings():
        return division, division.sections
    settings = project.settings.model_copy(update={"sections": SectionSettings()})
    return division, divide(replace(project, settings=settings, division=None), *given, None).sections


def _model(
    project: Project,
    elements: list[SectionInputs],
    correlations: Mapping[frozenset[str], float],
    measurements: dict[str, Measurements],
) -> Model:
    assessed = [element for element in elements if element.segments]
    groups: dict[str, list[int]] = {}
    for index, element in enumerate(assessed):
        if (system := element.section.line.system) is not None:
            groups.setdefault(system, []).append(index)
    return Model(
        sections=[element.segments for element in assessed],
        correlations=correlations,
        rings={line.id: line.length for line in project.lines if line.is_ring},
        groups=groups,
        measurements=measurements,
    )


def _survey_warnings(project: Project, stations: Stations | None) -> Iterator[str]:
    if stations is None:
        return
    yield from stations.warnings
    if (terrain := water_side_evidence(stations)).contradicts:
        yield (
            f'line.water_side is "{project.settings.line.water_side}", but the terrain suggests the other side: there '
            f"{terrain.reason}. Check it on the map, looking along the line from chainage 0."
        )


def check_project(path: Path, progress: Progress = silent) -> Study:
    """As `prepare`, with the problems that only stop the computing."""
    study = prepare(path, progress=progress)
    with located(study.project.path.name):
        study.require_runs(study.mechanisms)
    return study


def compute(study: Study, progress: Progress = silent) -> Reliability | None:
    """None if nothing can be assessed."""
    if not study.model.sections:
        return None
    analysis, advance = study.project.settings.analysis, progress("Computing the probabilities")
    with located(study.project.path.name):
        study.require_runs(study.mechanisms)
        return reliability(study.model, analysis.target_cov, analysis.seed, advance, load=fragility_load(study))


def fragility_load(study: Study) -> str | None:
    analysis = study.project.settings.analysis
    is_wanted = analysis.fragility and analysis.fragility_variable in study.available.variables
    return analysis.fragility_variable if is_wanted else None
