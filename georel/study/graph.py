"""Which variables follow from which, and the properties that pass along those links."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from graphlib import CycleError, TopologicalSorter

import numpy as np

from georel.arrays import Array
from georel.errors import GeorelError
from georel.inputs.schema.settings import Settings
from georel.inputs.schema.variable_keys import Variable
from georel.loads.along import Along
from georel.loads.database_storms import model_error
from georel.loads.storms import LEVEL, PLACE, StormLoad, in_worst_storm
from georel.loads.tables import Loads
from georel.mechanisms.catalogue import definition_of
from georel.mechanisms.definitions import IN_SPACE, IN_TIME, MODEL, PARAMETER
from georel.mechanisms.derived import Lookup, Part, Role, error_terms, with_derived
from georel.mechanisms.expressions import parse_margin
from georel.mechanisms.waves import FORMULAS
from georel.probability.distributions.tabulated import Curves
from georel.probability.model import Margin
from georel.study.definitions import FIELD_KEYS, Definitions

KINDS = {"time": IN_TIME, "space": IN_SPACE, "model": MODEL, "parameter": PARAMETER}
TRIALS = 16  # sets of values on which a formula is tried, to see how it treats one of its variables


@dataclass(frozen=True, eq=False)
class VariableGraph:
    """The variables that the project file gives. All others come from the survey, a column or a default."""

    given: Mapping[str, Variable]  # the user's, the error terms of derived ones, and the strengths of curves
    formulas: Mapping[str, Margin]  # of the derived variables, which have no field of their own
    block_loads: Mapping[str, Margin]  # of the loads in time blocks, which have
    events: Mapping[str, float | str]  # fixed probabilities
    positions: Mapping[str, Along]  # of each lookup among its tables
    parts: Mapping[str, Part]  # what each helper variable is for
    directions: frozenset[str]
    correlations: Mapping[frozenset[str], float]
    loads: Loads
    origins: Mapping[str, str]  # the block that gives a variable, if that is not [variables]

    def evaluable(self, margin: Margin) -> Margin:
        """As a function of the variables that have a field, and in the worst storm if the year has several."""
        return in_worst_storm(with_derived(margin, self.formulas))

    @cached_property
    def storm_variables(self) -> frozenset[str]:
        """The standard normal variables that draw the year's storms."""
        return frozenset(self.loads.storms.year.variables() if self.loads.storms else ())

    def follows_storms(self, name: str) -> bool:
        return (
            bool(self.storm_variables)
            and name in self.formulas
            and bool(self.storm_variables & {*self.sampled([name])})
        )

    def gives(self, name: str) -> bool:
        return name in self.given or name in self.formulas or name in self.parts or name in self.loads.levels

    def owner(self, name: str) -> str:
        """The derived variable of which this is an error term, or else itself."""
        part = self.parts.get(name)
        return part.owner if part and part.role in (Role.SCATTER, Role.SHIFT) else name

    def inputs_of(self, name: str) -> tuple[str, ...]:
        if name in self.formulas:
            return (*self.formulas[name].variables, *error_terms(name))
        return self.block_loads[name].variables if name in self.block_loads else ()

    def with_inputs(self, names: Iterable[str]) -> list[str]:
        """These variables, and all from which they follow."""
        reached = list(dict.fromkeys(names))
        for name in reached:
            reached += [source for source in self.inputs_of(name) if source not in reached]
        return reached

    def sampled(self, names: Iterable[str]) -> list[str]:
        """The variables with a field of their own that stand behind these. A load in time blocks is one of them."""
        reached = list(dict.fromkeys(names))
        for name in reached:
            reached += [source for source in self.inputs_of(name) if name in self.formulas and source not in reached]
        return [name for name in reached if name not in self.formulas]

    def columns_of(self, name: str) -> dict[str, str]:
        """The columns that a variable's own numbers name, by the key that names each."""
        numbers: Mapping[str, float | str] = {}
        if name in self.events:
            numbers = {f"mechanisms.{self.parts[name].owner}.probability": self.events[name]}
        elif name in self.given:
            block = (
                f"mechanisms.{self.parts[name].owner}" if self._is_strength(name) else f"variables.{self.owner(name)}"
            )
            numbers = {f"{block}.{key}".removesuffix(".value"): own for key, own in self.given[name].numbers.items()}
        return {key: column for key, column in numbers.items() if isinstance(column, str)}

    def _is_strength(self, name: str) -> bool:
        return name in self.parts and self.parts[name].role == Role.STRENGTH

    def upstream(self, names: Iterable[str]) -> set[str]:
        """These variables, all from which they follow, and the columns that any of them names."""
        variables = self.with_inputs(names)
        return {*variables, *(column for name in variables for column in self.columns_of(name).values())}

    def is_random(self, name: str) -> bool:
        """Whether the project file gives this variable a distribution of its own."""
        has_distribution = name in self.given and bool(self.given[name].distribution)
        return has_distribution or any(name in known for known in (self.loads.levels, self.block_loads, self.events))

    def is_yearly(self, name: str) -> bool:
        """Of a variable with a field of its own: whether it is drawn anew each year."""
        if name in self.given:
            return self.given[name].is_yearly
        return name in self.loads.levels or name in self.events

    def kind_of(self, name: str) -> str:
        """Its kind of uncertainty: as the project file says, else the catalogue, else by how it varies."""
        declared = self.given.get(self.owner(name))
        if declared and declared.kind:
            return KINDS[declared.kind]
        if definition := definition_of(name):
            return definition.kind
        if self.is_yearly(name):
            return IN_TIME
        return PARAMETER if name in self.given and self.given[name].correlation_length is None else IN_SPACE


def variable_graph(settings: Settings, definitions: Definitions, loads: Loads) -> VariableGraph:
    """Join what the project file defines and what its tables give."""
    given, formulas = dict(settings.variables), dict(definitions.formulas)
    parts, positions, directions = [], {}, find_directions(settings, definitions)
    rising = _rising_levels(settings, definitions)
    for name, table in loads.lookups.items():
        position, rise = Part(name, Role.POSITION), Part(table.source, Role.RISE)
        parts += [position, rise]
        positions[position.name] = table.along
        formulas[name] = Lookup(
            Curves.of(table.along.curves),
            table.source,
            position.name,
            rise.name if table.source in rising else None,
            table.source in directions,
        ).formula
    origins = {}
    if storms := loads.storms:
        of_storms, sampled = _storm_variables(settings, loads)
        formulas, given = formulas | of_storms, given | sampled
        origins = dict.fromkeys([*of_storms, *sampled], storms.block)
        parts += [Part("storms", Role.POSITION), Part(LEVEL, Role.RISE)]
        positions[PLACE] = storms.along
    for name in formulas:
        variable = settings.variables.get(name)
        given |= _error_terms(name, variable.numbers if variable else {}, variable.is_yearly if variable else True)
        parts += [Part(name, Role.SCATTER), Part(name, Role.SHIFT)]
    for name in (name for name, mechanism in settings.mechanisms.items() if mechanism.fragility):
        along = settings.mechanisms[name].model_dump(include=set(FIELD_KEYS), exclude_none=True, warnings=False)
        given[Part(name, Role.STRENGTH).name] = Variable(distribution="normal", mean=0.0, sd=1.0, **along)
        parts.append(Part(name, Role.STRENGTH))
    parts += [Part(name, Role.EVENT) for name in definitions.events]

    def random_part(name: str) -> str:
        if name not in formulas:
            return name
        if isinstance(load := formulas[name].function, StormLoad):
            return load.year.kinds[0].lead
        return next(term for term in error_terms(name) if given[term].distribution)

    graph = VariableGraph(
        given,
        formulas,
        definitions.block_loads,
        {Part(name, Role.EVENT).name: probability for name, probability in definitions.events.items()},
        positions,
        {part.name: part for part in parts},
        directions,
        {frozenset(map(random_part, pair)): rho for pair, rho in definitions.correlations.items()},
        loads,
        origins,
    )
    try:
        TopologicalSorter({name: graph.inputs_of(name) for name in (*formulas, *graph.block_loads)}).prepare()
    except CycleError as circle:
        name = circle.args[1][0]
        raise GeorelError(f"variables.{name} follows from itself. Give one variable of the circle a value.") from None
    return graph


def _storm_variables(settings: Settings, loads: Loads) -> tuple[dict[str, Margin], dict[str, Variable]]:
    """The formulas of the loads that the storms give and [variables] does not, and the variables behind them."""
    assert loads.storms is not None
    year = loads.storms.year
    formulas = {name: year.formula(name) for name in year.loads}
    if settings.wind:
        formulas |= {name: FORMULAS["bretschneider"][name] for name in ("wave_height", "wave_period", "peak_period")}
        formulas["wave_direction"] = parse_margin("wind_direction")
    standard = {"distribution": "normal", "mean": 0.0, "sd": 1.0}
    sampled = dict.fromkeys(year.variables(), Variable.model_validate(standard | {"yearly": True}))
    errors = (model_error(name) for name, reads in year.loads.items() if model_error(name) in reads)
    sampled |= dict.fromkeys(errors, Variable.model_validate(standard | {"kind": "model"}))
    return {name: formula for name, formula in formulas.items() if name not in settings.variables}, sampled


def _error_terms(name: str, numbers: Mapping[str, float | str], yearly: bool) -> dict[str, Variable]:
    """`cov` multiplies a derived variable, and `sd` adds to it."""
    terms = {}
    for term, key, family, mean in zip(
        error_terms(name), ("cov", "sd"), ("lognormal", "normal"), (1.0, 0.0), strict=True
    ):
        keys = (
            {"distribution": family, "mean": mean, "yearly": yearly, **numbers} if key in numbers else {"value": mean}
        )
        terms[term] = Variable.model_validate(keys)
    return terms


def _change(formula: Margin, name: str, step: float) -> Array:
    """How much a formula changes when one of its variables grows by a step, on trial values."""
    trials = np.random.default_rng(0).uniform(0.5, 2, (len(formula.variables), TRIALS))
    values = dict(zip(formula.variables, trials, strict=True))
    with np.errstate(all="ignore"):
        change = formula.function(values | {name: values[name] + step}) - formula.function(values)
    return np.atleast_1d(change)[np.isfinite(np.atleast_1d(change))]


def _is_always(change: Array, size: float) -> bool:
    return bool(len(change)) and np.allclose(np.abs(change), size, rtol=0, atol=1e-6)


def find_directions(settings: Settings, definitions: Definitions) -> frozenset[str]:
    """The variables that go round the circle: known by their name, or by how the formulas treat them."""
    names = {*settings.variables, *definitions.mentioned, "wave_direction", "wind_direction", "orientation"}
    names |= {variable.depends_on for variable in settings.variables.values() if variable.depends_on}
    directions = {name for name in names if name.endswith("direction") or name == "orientation"}
    turning = []  # pairs of which one makes a full turn whenever the other does
    written = {name: formula for name, formula in definitions.formulas.items() if settings.variables[name].expression}
    written |= {f"z of {name}": definitions.margins[name] for name, given in settings.mechanisms.items() if given.z}
    for result, formula in written.items():
        for name in formula.variables:
            full_turn = _change(formula, name, 360)
            if _is_always(full_turn, 0) and not _is_always(_change(formula, name, 135), 0):
                directions.add(name)
            elif _is_always(full_turn, 360):
                turning.append((result, name))
    for _ in turning:
        for result, name in turning:
            if name in directions:
                directions.add(result)
            # In "wind_direction + veer" the wind makes the turn, and the veer is an ordinary angle.
            elif result in directions and not directions & set(written[result].variables):
                directions |= {source for other, source in turning if other == result}
    return frozenset(directions & names)


def _rising_levels(settings: Settings, definitions: Definitions) -> set[str]:
    """The water levels: those that rise with the sea, and any that follow one of them metre for metre."""
    levels = {*settings.sea_variables, "water_level"}
    formulas = {name: formula for name, formula in definitions.formulas.items() if settings.variables[name].expression}
    formulas |= definitions.block_loads
    for _ in formulas:
        for name, formula in formulas.items():
            if any(_is_always(_change(formula, level, 1), 1) for level in levels & set(formula.variables)):
                levels.add(name)
    return levels
