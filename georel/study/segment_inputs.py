"""All that is known along one run of line, from which the engine's segments are cut."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from operator import itemgetter
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtri

from georel.arrays import Array, median
from georel.cache import digest
from georel.errors import GeorelError, suggestion
from georel.inputs.lines import Line
from georel.inputs.named_files import column_in, filled_in
from georel.inputs.schema.decision_keys import Measure
from georel.inputs.tables import Table
from georel.inputs.text import plain_name
from georel.mechanisms.catalogue import CHOICES
from georel.mechanisms.definitions import (
    AT_THE_TOE,
    DIKE,
    SCANNED_GROUND,
    SHEET_PILE,
    SOIL_LAYERS,
    WALL,
    BuiltMargin,
    Profiles,
    Readings,
    SoilLayer,
)
from georel.mechanisms.derived import Part, Role, with_derived
from georel.mechanisms.ground import SHAPE, SURROUNDINGS, reshaped, trapezoid, widened, with_berm
from georel.mechanisms.slope_margins import SlopeMargin
from georel.probability.distributions.families import constant
from georel.probability.distributions.parameters import distribution
from georel.probability.model import Margin, RandomField
from georel.sections.geometry import StationReadings, SurveyedPiece, conditioned
from georel.sections.soil_scenarios import SoilScenario
from georel.study import ground, storms
from georel.study.alterations import Alteration, Cause
from georel.study.available_mechanisms import AvailableMechanisms
from georel.study.file_slopes import SlopeFile
from georel.study.graph import VariableGraph
from georel.study.sources import field_from_keys
from georel.study.variable_sources import Default, Unknown

WALLS = (WALL, SHEET_PILE)
NEGLIGIBLE_SPREAD = 0.003  # of a log ratio of safety factors, or of a level in metres


@dataclass
class SegmentInputs:
    """A run of line along which no attribute changes, or a structure. It is the `SegmentView` of the mechanisms.

    Fields, medians and profiles are those of the whole run, which no section border affects. `span` only says which
    part of it this segment is.
    """

    available: AvailableMechanisms
    line: Line
    chainage: Array  # the run's ends, and the knots between which its fields are linear
    survey: SurveyedPiece | None = None
    structure: tuple[Table, int] | None = None
    defence_type: str = DIKE
    span: tuple[float, float] | None = None  # by default the whole run
    alterations: tuple[Alteration, ...] = ()
    works: tuple[Measure, ...] = ()
    exit: str = AT_THE_TOE
    scenarios: tuple[SoilScenario, ...] = ()  # in which it holds, at most one of each table
    # What no alteration affects, by all that it depends on. The segments of a run share it, in every year.
    _known: dict[object, Any] = field(default_factory=dict)

    @property
    def graph(self) -> VariableGraph:
        return self.available.graph

    @property
    def ends(self) -> tuple[float, float]:
        return self.span or (float(self.chainage[0]), float(self.chainage[-1]))

    @property
    def middle(self) -> float:
        return sum(self.ends) / 2

    @property
    def length(self) -> float:
        return self.ends[1] - self.ends[0]

    @property
    def whereabouts(self) -> str:
        if self.structure:
            return f"in {self.structure[0].place(self.structure[1])}"
        scenarios = "".join(f", in soil scenario {scenario.name}" for scenario in self.scenarios)
        return f"from {self.ends[0]:.0f} to {self.ends[1]:.0f} m on line {self.line.id}{scenarios}"

    @property
    def is_wall(self) -> bool:
        return self.available.family(self.defence_type) in WALLS

    def is_of_type(self, defence_type: str | None) -> bool:
        own_types = self.defence_type, self.available.family(self.defence_type)
        return defence_type is None or plain_name(defence_type) in own_types

    def within(self, start: float, end: float) -> "SegmentInputs":
        return replace(self, span=(start, end))

    def _once(self, key: object, work_out: Callable[[], Any]) -> Any:
        if key not in self._known:
            self._known[key] = work_out()
        return self._known[key]

    @cached_property
    def _answers(self) -> dict[object, Any]:
        """Of this segment alone, as it is altered. Every mechanism and check asks for the same few again."""
        return {}

    def _answer(self, question: object, work_out: Callable[[], Any]) -> Any:
        if question not in self._answers:
            self._answers[question] = work_out()
        return self._answers[question]

    def _unaltered(self) -> "SegmentInputs":
        return replace(self, alterations=()) if self.alterations else self

    # Alterations

    def altered(self, *alterations: Alteration) -> "SegmentInputs":
        effective = (alteration for alteration in alterations if not alteration.changes_nothing)
        return replace(self, alterations=(*self.alterations, *effective))

    def shifted(
        self, names: Iterable[str], offset: Array | float, cause: Cause, since: "SegmentInputs | None" = None
    ) -> "SegmentInputs":
        """With each of these variables that much higher than it was, also where one follows from another."""
        before, result, names = since or self, self, list(names)
        for name in sorted(names, key=lambda name: len(self.graph.upstream([name]))):
            inherited: Array | float = 0.0
            added = result.alterations[len(before.alterations) :]
            if {alteration.variable for alteration in added} & self.graph.upstream([name]) and self.has(name):
                inherited = result.median(name) - before.median(name)
            result = result.altered(Alteration(name, cause, _plain(offset - inherited)))
        return result

    def rise_of(self, name: str) -> Array | float:
        """How much higher a level is in an ordinary year because the sea has risen."""
        others = tuple(alteration for alteration in self.alterations if alteration.cause != Cause.SEA)
        if len(others) == len(self.alterations):
            return 0.0
        return _plain(self.median(name) - replace(self, alterations=others).median(name))

    def is_altered(self, names: Iterable[str], causes: Iterable[Cause] = Cause) -> bool:
        """Whether any of these causes changed the variables, or anything that they follow from."""
        upstream, causes = self.graph.upstream(names), set(causes)
        return any(
            alteration.cause in causes and any(map(alteration.concerns, upstream)) for alteration in self.alterations
        )

    # Variables

    def field(self, name: str) -> RandomField:
        """Of a variable that is not derived, with one value of each parameter for each knot."""
        return self._answer(name, lambda: self._make_field(name))

    def _make_field(self, name: str) -> RandomField:
        graph, source = self.graph, self.available.sources.of(name, self)
        role = graph.parts[name].role if name in graph.parts else None
        reads = {*graph.inputs_of(name), *source.columns(name).values()} if graph.gives(name) else set()
        if role == Role.RISE or (reads and self.is_altered(reads)):
            result = source.field(name, self)
        else:
            # A column that the survey shows only in places gives another field where it does not.
            shown = [self.available.sources.survey.has(column, self) for column in sorted(graph.upstream(reads))]
            result = self._once((name, source, self.scenarios, *shown), lambda: source.field(name, self._unaltered()))
        for alteration in self.alterations:
            if alteration.concerns(graph.owner(name)):
                result = alteration.apply(result, role)
        return result

    @property
    def line_bends(self) -> dict[str, Array]:
        """Those of the whole line, by mechanism. The first ones given also serve after works and in later years."""
        return self._once("bends", dict)

    def fields_of(self, margins: Iterable[Margin], bends: Mapping[str, Array] | None = None) -> dict[str, RandomField]:
        for owner, of_owner in (bends or {}).items():
            self.line_bends.setdefault(owner, of_owner)
        fields = {}
        for margin in margins:
            for name, keys in margin.given.items() if isinstance(margin, SlopeMargin) else ():
                fields[name] = field_from_keys(keys, name, self)
            for readings in margin.readings if isinstance(margin, BuiltMargin) else ():
                name = Part(readings.owner, Role(readings.role)).name
                fields[name] = self._once(digest(readings), lambda: self._from_readings(readings))  # noqa: B023
            fields |= {name: self.field(name) for name in margin.variables if name not in fields}
        return fields

    def _from_readings(self, readings: Readings) -> RandomField:
        if not readings.are_surveyed:
            return RandomField(constant(_plain(np.interp(self.chainage, readings.chainage, readings.values))))
        bends = self.line_bends.get(readings.owner)
        figure = conditioned(StationReadings.of(readings.chainage, readings.values, bends), self.chainage)
        if figure.sd.max() < NEGLIGIBLE_SPREAD:
            return RandomField(constant(figure.mean))
        return RandomField(distribution("normal", mean=figure.mean, sd=figure.sd), figure.correlation_length)

    def lacking(self, names: Iterable[str]) -> list[str]:
        missing: list[str] = []
        others = {SOIL_LAYERS: self.soil, SCANNED_GROUND: self.dune_profiles}
        for name in self.graph.with_inputs(names):
            try:
                if name in others:
                    others[name]()
                elif name not in self.graph.formulas:
                    self.field(name)
            except Unknown as unknown:
                missing += unknown.args
        return list(dict.fromkeys(missing))

    def has(self, name: str) -> bool:
        return self._answer(("has", name), lambda: not self.lacking([name]))

    def require(self, names: Iterable[str]) -> None:
        if missing := self.lacking(names):
            raise Unknown(*missing)

    def is_given(self, name: str) -> bool:
        """By anything but a default."""
        return self.has(name) and not isinstance(self.available.sources.of(name, self), Default)

    def rests_on_survey(self, name: str) -> bool:
        """Also if the project file only gives the survey's figure a scatter."""
        is_read = name in {
            column for source in self.graph.with_inputs([name]) for column in self.graph.columns_of(source).values()
        }
        return self.is_surveyed(name) or (is_read and self.available.sources.survey.has(name, self))

    def is_surveyed(self, name: str) -> bool:
        sources = self.available.sources
        first = next((source for source in sources.offering(name) if source.has(name, self)), None)
        return first in (sources.survey, sources.ditch)

    def describe(self, name: str) -> str:
        """Where a variable comes from, in words."""
        origin = self.available.sources.of(name, self).describe(name, self)
        return origin + "; changed by works or the years" * self.is_altered([self.graph.owner(name)])

    def describe_column(self, name: str) -> str:
        return self.available.sources.column(name, self).whence(name, self)

    def value(self, name: str, u: Callable[[str], Array | float]) -> Array:
        """At each knot, where every field behind the variable has the standard normal value `u(its name)`."""
        if name not in self.graph.formulas:
            with np.errstate(all="ignore"):
                return np.asarray(self.field(name).distribution.value(u(name)), float)
        formula = with_derived(Margin((name,), itemgetter(name)), self.graph.formulas)
        values = {source: self.field(source).distribution.value(u(source)) for source in formula.variables}
        with np.errstate(all="ignore"):
            return np.asarray(formula.function(values), float)

    def median(self, name: str) -> Array:
        """A number, or one for each knot. That of a derived variable is its value at the medians."""
        return self._answer(("median", name), lambda: self.value(name, lambda _: 0.0))

    def median_at(self, name: str, chainage: Array) -> Array:
        return self._at(chainage, self.median(name))

    def exceeded_along(self, name: str, probability: float) -> Array:
        """The value that is exceeded with that probability. For a derived variable this is a first-order estimate."""
        if self.graph.follows_storms(name) and name not in self.graph.directions:
            years = partial(storms.exceedances, self, name)
            table = years() if self.is_altered([name, "water_level"]) else self._once(("years", name), years)
            return storms.exceeded_in_a_year(table, probability, self.chainage)
        beta = float(-ndtri(probability))
        if not beta:
            return self.median(name)
        if name not in self.graph.formulas:
            return self.value(name, lambda _: beta)
        sources = [source for source in self.graph.sampled([name]) if self.field(source).distribution.is_random]
        point = dict.fromkeys(sources, 0.0)

        def slope(source: str) -> float:
            above, below = (self.value(name, lambda at: point.get(at, 0.0) + step * (at == source)) for step in (1, -1))  # noqa: B023
            return float(np.nan_to_num(np.median(above - below)))

        for _ in range(2):
            gradient = np.array([slope(source) for source in sources])
            point = dict(zip(sources, beta * gradient / (np.linalg.norm(gradient) or 1), strict=True))
        return self.value(name, lambda source: point.get(source, 0.0))

    def exceeded(self, name: str, probability: float) -> float:
        """The same, as the median along the run."""
        return self._answer((name, probability), lambda: median(self.exceeded_along(name, probability)))

    def in_span(self, values: Array | float) -> Array:
        """Of values at the knots, those at the segment's ends and between them."""
        start, end = self.ends
        places = np.concatenate([[start], self.chainage[(self.chainage > start) & (self.chainage < end)], [end]])
        return self._at(places, values)

    def _at(self, chainage: Array, values: Array | float) -> Array:
        return np.interp(chainage, self.chainage, np.full(self.chainage.shape, values))

    # Columns

    def scenarios_here(self) -> dict[int, list[SoilScenario]]:
        """Of each table that has a soil unit here, by its number."""
        tables = self.available.attributes.scenario_tables
        units = ((table, self.attribute(table.unit_column, as_text=True)) for table in tables)
        return {table.number: table.units[unit] for table, unit in units if unit is not None}

    def named_file(self, path: Path) -> Path:
        """With the column that the path names filled in."""
        if (column := column_in(path)) is None:
            return path
        if (cell := self.attribute(column, as_text=True)) is None:
            raise Unknown(column)
        if not (named := filled_in(path, self.available.attributes.as_written(column, cell))).is_file():
            raise Unknown(f"the file {named.name}")
        return named

    def attribute(self, name: str, as_text: bool = False) -> Any:
        if self.structure and (column := self.structure[0].find(name)):
            table, row = self.structure
            if not pd.isna(value := (table.texts(column) if as_text else table.numbers(column))[row]):
                return value
        for scenario in self.scenarios:
            if (
                value := self.available.attributes.scenario_tables[scenario.table].cell(scenario, name, as_text)
            ) is not None:
                return value
        if self.available.attributes.has_steps(name):
            return self.available.attributes.steps(self.line, name, as_text).at(self.chainage[[0, -1]].mean())
        return None

    def number(self, given: Any, reader: str | None = None) -> Array | float:
        """A number of the project file, or the column that it names.

        What is done to the variable of that name is done to the column too, unless that variable is the `reader` of
        the column or follows from it: it would then be done twice.
        """
        if not isinstance(given, str):
            return given
        column = RandomField(constant(self.available.sources.column(given, self).value(given, self)))
        if reader not in self.graph.with_inputs([given]):
            for alteration in self.alterations:
                column = alteration.apply(column) if alteration.concerns(given) and not alteration.towards else column
        return _plain(column.distribution.value(0.0))

    def choice(self, name: str) -> str | None:
        word = self.attribute(name, as_text=True) or self.available.settings.choices.get(name)
        if word is not None and plain_name(word) not in CHOICES[name]:
            raise GeorelError(f'{name} is "{word}" {self.whereabouts}. {suggestion(word, CHOICES[name])}')
        return word and plain_name(word)

    # The ground

    def soil(self) -> list[SoilLayer]:
        def number(given: float | str) -> float:
            return float(np.mean(self.number(given)))

        return ground.soil_layers(self.available.settings.soil, number, self.whereabouts)

    def slope_file(self, mechanism: str) -> SlopeFile:
        files = self.available.files
        return files.slope(self.named_file(files.slopes[mechanism]))

    def _own_stations(self) -> pd.DataFrame:
        """Those within the run; or, if it lies between two, those."""
        assert self.survey is not None
        stations = self.survey.stations
        first, stop = np.searchsorted(stations["chainage_m"], self.chainage[[0, -1]] + [0, 1e-9])
        return stations.iloc[first:stop] if stop > first else stations.iloc[max(first - 1, 0) : first + 1]

    def dike_profiles(self) -> Profiles:
        """Each station's cross-section, with the figures that the user gave or changed; else trapezoids."""
        profiles = self._surveyed_dike() or self._trapezoids()
        grounds = profiles.grounds
        for work in (work for work in self.works if work.berm_width):
            grounds = [with_berm(profile, work.berm_width, work.berm_height) for profile in grounds]
        return replace(profiles, grounds=grounds)

    def _surveyed_dike(self) -> Profiles | None:
        if self.survey is None:
            return None
        offsets = self.survey.offsets
        stations, grounds = self._once("dike", lambda: ground.dike_grounds(self._own_stations(), offsets))
        if not grounds:
            return None
        chainage, changes = stations["chainage_m"].to_numpy(), {}
        for name in filter(self.has, (*SHAPE, *SURROUNDINGS)):
            if not self.is_surveyed(name):
                changes[name] = np.nan_to_num(self.median_at(name, chainage) - ground.reading(stations, name))
            elif self.is_altered([name]):
                changes[name] = self.median_at(name, chainage) - self._unaltered().median_at(name, chainage)
        grounds = [
            reshaped(profile, {name: change[index] for name, change in changes.items()})
            for index, profile in enumerate(grounds)
        ]
        return Profiles(chainage, grounds, are_surveyed=True)

    def _trapezoids(self) -> Profiles:
        self.require(SURROUNDINGS)
        figures = np.column_stack([self.median_at(name, self.chainage) for name in (*SHAPE, *SURROUNDINGS)])
        return Profiles(self.chainage, [trapezoid(*row) for row in figures.tolist()], are_surveyed=False)

    def dune_profiles(self) -> Profiles:
        if self.survey is None:
            raise Unknown(SCANNED_GROUND)
        offsets, level = self.survey.offsets, self._unaltered().exceeded("water_level", 0.5)
        profiles = self._once("dune", lambda: ground.down_to_the_beach(self._own_stations(), offsets, level))
        if not profiles.grounds:
            raise Unknown("a survey that reaches the beach (check water_side and stations.half_width)")
        width = sum(work.berm_width for work in self.works)
        return replace(profiles, grounds=[widened(dune, width) for dune in profiles.grounds]) if width else profiles


def length_of(segments: Iterable[SegmentInputs]) -> float:
    """A stretch counts once, also if it has a segment for each scenario and exit."""
    return sum({(inputs.line.id, inputs.ends): inputs.length for inputs in segments}.values())


def _plain(values: Array | float) -> Array | float:
    """A number where all the values are equal, which spares the engine most of its work."""
    return values if np.ptp(values) > 1e-12 else float(np.ravel(values)[0])
