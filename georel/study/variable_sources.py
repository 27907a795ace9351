"""Where a variable comes from. The first source in the list that has it gives it; this is decided nowhere else."""

from dataclasses import replace

import numpy as np
from scipy.special import ndtri

from georel.arrays import Array
from georel.errors import GeorelError, located
from georel.inputs.project import Project
from georel.inputs.schema.variable_keys import Variable
from georel.inputs.tables import Table
from georel.loads.named_tables import NamedTables
from georel.loads.time_blocks import WorkedOutLoads
from georel.mechanisms.catalogue import definition_of
from georel.mechanisms.definitions import Keys
from georel.mechanisms.derived import Role, with_derived
from georel.probability.distributions.families import constant
from georel.probability.distributions.parameters import distribution
from georel.probability.model import RandomField
from georel.profiles.reading import FIGURES
from georel.sections.attributes import Attributes
from georel.study.alterations import SPLIT_SLOPES
from georel.study.graph import VariableGraph
from georel.study.seepage_sources import ExitLengths, SurveyedDitch
from georel.study.sources import Column, Place, Source, Unknown, field_from_keys, field_from_quantity, where

__all__ = ["STANDARD_NORMAL", "Default", "Sources", "Unknown", "field_from_quantity"]

SURVEY_ERROR_LENGTH = 300.0  # m; what the Dutch statutory tools take for the crest level
SURVEY_ERROR_SHARED = 0.5  # the part of its variance that a whole survey shares, as it has one datum and calibration
NEGLIGIBLE_ERROR, NEGLIGIBLE_LEVEL_ERROR = 0.005, 0.01  # as a share, and in m; a field so sure is a number
STANDARD_NORMAL = RandomField(distribution("normal", mean=0.0, sd=1.0))
SURE = 1000.0  # the standard normal value that stands for a probability of exactly 0 or 1


class ProjectFile(Source):
    """[variables], the tables of loads, and the helper variables that go with those and with the user's mechanisms."""

    def __init__(self, graph: VariableGraph) -> None:
        self.graph, self.worked_out = graph, WorkedOutLoads()

    def offers(self, name: str) -> bool:
        return self.graph.gives(name)

    def columns(self, name: str) -> dict[str, str]:
        return self.graph.columns_of(name)

    def field(self, name: str, place: Place) -> RandomField:
        graph = self.graph
        variable, part = graph.given.get(name), graph.parts.get(name)
        along = graph.positions.get(name) or graph.loads.levels.get(name)
        if isinstance(along, NamedTables) and (lacking := along.lacking(place.line, place.chainage)):
            raise Unknown(lacking)
        if name in graph.positions:
            return RandomField(constant(graph.positions[name].place(place.line, place.chainage)))
        if part and part.role == Role.RISE:
            return RandomField(constant(place.rise_of(part.owner)))
        if name in graph.events:
            return self._event(name, place)
        key = f"variables.{graph.owner(name)}"
        if variable and name in graph.block_loads:
            with located(key):
                return self._in_blocks(name, variable, place)
        if name in graph.loads.levels:
            levels = graph.loads.levels[name].distribution(place.line, place.chainage)
            field = RandomField(levels, yearly=graph.is_yearly(name))
        else:
            assert variable is not None
            field = field_from_quantity(variable, key, place, variable.yearly, graph.owner(name))
        with located(key):
            return replace(field, distribution=self.worked_out.with_error(field.distribution, self.error_sd(name)))

    def error_sd(self, name: str) -> float | None:
        return self.graph.given[name].error_sd if name in self.graph.given else None

    def _in_blocks(self, name: str, variable: Variable, place: Place) -> RandomField:
        formula = with_derived(self.graph.block_loads[name], self.graph.formulas)
        parts = {part: place.field(part).distribution for part in formula.variables}
        drawn = []
        for role in (str(variable.slow), str(variable.fast)):
            random = [part for part in self.graph.sampled([role]) if parts[part].is_random]
            if len(random) != 1 or random[0] in drawn:
                raise GeorelError(f"{role} must be a distribution here, or follow from just one of its own. Change it.")
            drawn += random
        for other in (part for part in parts if parts[part].is_random and part not in drawn):
            raise GeorelError(f"{other} must be a number here. Change it.")
        counts = variable.blocks or 1, variable.per_block or 1
        return RandomField(
            self.worked_out.in_blocks(formula, parts, drawn[0], drawn[1], counts), yearly=variable.is_yearly
        )

    def _event(self, name: str, place: Place) -> RandomField:
        """A margin of unit spread that is negative with just that probability."""
        given = self.graph.events[name]
        probability = float(np.mean(place.number(given)))
        if not 0 <= probability <= 1:
            said = where(f"mechanisms.{self.graph.parts[name].owner}.probability", {"probability": given}, place)
            raise GeorelError(f"{said}: {probability:g} is no probability. Give a chance per year, from 0 to 1.")
        beta = float(np.clip(-ndtri(probability), -SURE, SURE))
        return RandomField(distribution("normal", mean=beta, sd=1.0), yearly=True, per_feature=True, chance=probability)

    def describe(self, name: str, place: Place) -> str:
        graph, owner = self.graph, self.graph.owner(name)
        part = graph.parts.get(owner)
        if part and part.role in (Role.EVENT, Role.STRENGTH):
            block = f"mechanisms.{part.owner}"
        else:
            block = graph.origins.get(owner, f"variables.{owner}")
        variable = graph.given.get(owner)
        files = ", ".join(table.path.name for table in (variable.table or ())) if variable else ""
        columns = [f"{column} from {place.describe_column(column)}" for column in graph.columns_of(name).values()]
        return ", with ".join(filter(None, [block, files, *columns]))


class Survey(Column):
    """The figures that the stations show. A terrain model seldom shows a wall, so there an attribute comes first."""

    def __init__(self, project: Project) -> None:
        self.figures = frozenset(FIGURES if project.settings.surveys else ())

    def offers(self, name: str) -> bool:
        return name in self.figures

    def has(self, name: str, place: Place) -> bool:
        if place.survey is None or not place.survey.shows(name, place.middle):
            return False
        return not (place.is_wall and place.attribute(name) is not None)

    def value(self, name: str, place: Place) -> Array:
        assert place.survey is not None
        return np.interp(place.chainage, place.survey.knots, place.survey.figures[name].mean)

    def published(self, name: str, place: Place) -> None:
        return None

    def field(self, name: str, place: Place) -> RandomField:
        assert place.survey is not None
        figure, mean = place.survey.figures[name], self.value(name, place)
        sd = np.interp(place.chainage, place.survey.knots, figure.sd)
        if name == "crest_level":
            stations = place.survey.stations
            error = np.interp(place.chainage, stations["chainage_m"], stations["crest_error"])
            crest = distribution("normal", mean=mean, sd=np.hypot(sd, error))
            share = float(np.mean(error**2) / np.mean(sd**2 + error**2))
            length = SURVEY_ERROR_LENGTH if share > 0.5 else figure.correlation_length
            return RandomField(crest, length, SURVEY_ERROR_SHARED * share)
        is_level = name.endswith("level")
        is_sure = (sd <= (NEGLIGIBLE_LEVEL_ERROR if is_level else NEGLIGIBLE_ERROR * mean)).all()
        if is_sure or "berm" in name or name == "outer_break_level":  # a berm is only there or not
            return RandomField(constant(mean))
        family = "normal" if is_level or mean.min() <= 0 else "lognormal"
        return RandomField(distribution(family, mean=mean, sd=sd), figure.correlation_length)

    def whence(self, name: str, place: Place) -> str:
        assert place.survey is not None
        dates = [date for date in set(place.survey.stations["survey_date"].tolist()) if isinstance(date, str)]
        return " of ".join(["the survey", *sorted(dates)[-1:]])


class AttributeColumn(Column):
    """A structure's own row, and else the layers and tables along the line."""

    def __init__(self, attributes: Attributes, structures: list[Table]) -> None:
        self.attributes, self.structures = attributes, structures

    def offers(self, name: str) -> bool:
        return self.attributes.has(name) or any(table.find(name) for table in self.structures)

    def has(self, name: str, place: Place) -> bool:
        return place.attribute(name) is not None

    def columns(self, name: str) -> dict[str, str]:
        return {name: name}

    def value(self, name: str, place: Place) -> float:
        return float(place.attribute(name))

    def whence(self, name: str, place: Place) -> str:
        if place.structure and place.structure[0].find(name):
            return place.structure[0].place(place.structure[1])
        return f"a column of {' or '.join(table.source for table in self.attributes.tables if table.find(name))}"


class LineDirection(Column):
    def __init__(self, water_side: str | None) -> None:
        self.water_side = water_side

    def offers(self, name: str) -> bool:
        return name == "orientation" and self.water_side is not None

    def value(self, name: str, place: Place) -> Array:
        return place.line.facing(place.chainage, self.water_side or "")

    def whence(self, name: str, place: Place) -> str:
        return "the line's direction"


class ScenarioDraws(Source):
    """One standard normal value for each soil unit, the same wherever that unit lies."""

    def __init__(self, attributes: Attributes) -> None:
        tables = attributes.scenario_tables
        self.files = {unit[0].draw: table.table.source for table in tables for unit in table.units.values()}

    def offers(self, name: str) -> bool:
        return name in self.files

    def field(self, name: str, place: Place) -> RandomField:
        return STANDARD_NORMAL

    def describe(self, name: str, place: Place) -> str:
        return f"picks one of the scenarios in {self.files[name]}"


class Default(Source):
    def offers(self, name: str) -> bool:
        definition = definition_of(name)
        return definition is not None and definition.default is not None

    def published(self, name: str, place: Place) -> Keys:
        definition = definition_of(name)
        assert definition is not None and definition.default is not None
        return definition.default(place) if callable(definition.default) else definition.default

    def field(self, name: str, place: Place) -> RandomField:
        return field_from_keys(self.published(name, place), name, place)

    def describe(self, name: str, place: Place) -> str:
        definition = definition_of(name)
        return f"the default ({definition.source if definition else ''})"


class Sources:
    """The ordered list. `check`, `run` and `inspect` all ask it."""

    def __init__(self, project: Project, graph: VariableGraph, attributes: Attributes) -> None:
        self.project_file, self.survey = ProjectFile(graph), Survey(project)
        self.ditch = SurveyedDitch(bool(project.settings.surveys))
        self.columns: list[Column] = [
            self.survey,
            AttributeColumn(attributes, project.structures),
            ExitLengths(attributes.exits, bool(project.settings.surveys)),
            self.ditch,
            LineDirection(project.settings.line.water_side),
        ]
        self.in_order: list[Source] = [self.project_file, *self.columns, ScenarioDraws(attributes), Default()]

    def offering(self, name: str) -> list[Source]:
        """The sources that may give a variable somewhere. Nothing comes after the project file."""
        if self.project_file.offers(name):
            return [self.project_file]
        if name in SPLIT_SLOPES and self.project_file.offers("outer_slope"):
            return []  # the user's own slope must not be outdone by the survey's
        return [source for source in self.in_order if source.offers(name)]

    def of(self, name: str, place: Place) -> Source:
        for source in self.offering(name):
            if source.has(name, place):
                return source
        raise Unknown(name)

    def column(self, name: str, place: Place) -> Column:
        for source in self.columns:
            if source.offers(name) and source.has(name, place):
                return source
        raise Unknown(name)
