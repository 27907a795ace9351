"""What the project file asks to be computed: its mechanisms, trees, and where each variable comes from."""

from dataclasses import dataclass
from functools import cache
from operator import itemgetter

from georel.errors import GeorelError, Problems, located, suggestion
from georel.inputs.project import Project
from georel.inputs.schema import Settings
from georel.inputs.text import plain_name
from georel.mechanisms.catalogue import MECHANISMS, VARIABLES
from georel.mechanisms.definitions import MechanismDefinition
from georel.mechanisms.expressions import CONSTANTS, parse_margin
from georel.probability.model import Margin
from georel.probability.parameters import check_form
from georel.probability.trees import FaultTree, any_of, event, parse_tree
from georel.profiles.reading import FIGURES
from georel.sections.attributes import Attributes

DEFAULT_TYPE = "dike"
TYPE_COLUMN = "defence_type"
TYPE_SYNONYMS = dict.fromkeys(("dyke", "dijk", "levee", "embankment", "flood_embankment"), DEFAULT_TYPE)
RESERVED_NAMES = ("cov", "before", "all", "and", "or", "not")  # pf_cov and pf_before are columns of their own
FIELD_KEYS = ("correlation_length", "residual_correlation")


def defence_type(text: str | None) -> str:
    name = plain_name(text or DEFAULT_TYPE)
    return TYPE_SYNONYMS.get(name, name)


@dataclass(frozen=True)
class Formulas:
    """The part of the plan that the project file settles by itself."""

    margins: dict[str, Margin]  # the user's own
    events: dict[str, float | str]  # fixed probabilities, by the name of their variable
    built_in: dict[str, MechanismDefinition]
    trees: dict[str, FaultTree]
    correlations: dict[frozenset[str], float]


def read_formulas(settings: Settings) -> Formulas:
    problems = Problems()
    formulas = Formulas({}, {}, {name: next(iter(each.values())) for name, each in MECHANISMS.items()}, {}, {})
    for name, variable in settings.variables.items():
        with problems.gather(), located(f"variables.{name}"):
            if name in CONSTANTS:
                raise GeorelError("this name is taken by the constant. Rename the variable.")
            if variable.distribution:
                check_form(variable.distribution, variable.numbers.keys() - set(FIELD_KEYS))
    for name in settings.mechanisms:
        with problems.gather():
            _read_mechanism(name, settings, formulas)
    known = {*formulas.built_in, *settings.mechanisms}
    for kind, text in settings.trees.items():
        with problems.gather(), located(f"trees.{kind}"):
            formulas.trees[defence_type(kind)] = tree = parse_tree(text)
            for name in sorted(set(tree.mechanisms) - known):
                raise GeorelError(f'there is no mechanism "{name}". {suggestion(name, known)}')
    for number, correlation in enumerate(settings.correlations, 1):
        with problems.gather(), located(f"correlations[{number}]"):
            pair = frozenset(correlation.between)
            if len(pair) < 2 or pair in formulas.correlations:
                raise GeorelError("name two different variables, and each pair only once.")
            for name in correlation.between:
                _require_random(name, settings)
            formulas.correlations[pair] = correlation.rho
    for number, measurement in enumerate(settings.measurements, 1):
        with problems.gather(), located(f"measurements[{number}]"):
            _require_random(measurement.variable, settings)
    if "fragility_variable" in settings.analysis.model_fields_set:
        with problems.gather(), located("analysis.fragility_variable"):
            _require_random(settings.analysis.fragility_variable, settings)
    problems.stop_if_any()
    return formulas


def _require_random(name: str, settings: Settings) -> None:
    if name not in settings.variables:
        raise GeorelError(f'[variables] has no "{name}". {suggestion(name, settings.variables)}')
    if not settings.variables[name].distribution:
        raise GeorelError(f"{name} is a constant. Give it a distribution, or remove this block.")


def _read_mechanism(name: str, settings: Settings, formulas: Formulas) -> None:
    mechanism, where = settings.mechanisms[name], f"mechanisms.{name}"
    twins = [other for other in {*settings.mechanisms, *MECHANISMS} if other.lower() == name.lower()]
    if not name.isidentifier() or name.lower() in RESERVED_NAMES or len(twins) > 1:
        raise GeorelError(
            f"{where}: rename it. A name has letters, digits and underscores, differs from the others by more than "
            f"its letter case, and is none of {', '.join(RESERVED_NAMES)}."
        )
    if mechanism.formula is not None:
        if name not in MECHANISMS:
            raise GeorelError(f"{where}: only a built-in mechanism has a formula. {suggestion(name, MECHANISMS)}")
        if mechanism.formula not in MECHANISMS[name]:
            raise GeorelError(
                f'{where}: there is no formula "{mechanism.formula}". {suggestion(mechanism.formula, MECHANISMS[name])}'
            )
        formulas.built_in[name] = MECHANISMS[name][mechanism.formula]
        return
    formulas.built_in.pop(name, None)
    if mechanism.probability is not None:
        variable = f"{name} (event)"
        formulas.events[variable] = mechanism.probability
        formulas.margins[name] = Margin((variable,), itemgetter(variable))
    else:
        with located(f"{where}.z"):
            formulas.margins[name] = parse_margin(mechanism.z or "")


class Plan:
    """A variable comes from [variables], else from the survey, else from a column of its name, else from its default."""

    def __init__(self, project: Project, formulas: Formulas, attributes: Attributes) -> None:
        self.settings, self.formulas, self.attributes = project.settings, formulas, attributes
        self.surveyed = {*FIGURES} if project.surveys else set()
        self.has_orientation = project.settings.line.water_side is not None
        self.warnings: list[str] = []
        self.left_out: dict[str, dict[str, list[str]]] = {}  # by defence type: each mechanism, and what it lacks
        texts = {text for line in project.lines for text in attributes.steps(line, TYPE_COLUMN, as_text=True).values}
        self.trees = {kind: self._tree(kind) for kind in sorted(set(map(defence_type, texts)))}
        self.mechanisms = sorted({name for tree in self.trees.values() if tree for name in tree.mechanisms})
        self.variables = sorted({name for mechanism in self.mechanisms for name in self._variables_of(mechanism)})
        self._check()

    def is_known(self, name: str) -> bool:
        return (
            name in self.settings.variables
            or name in self.formulas.events
            or self.is_column(name)
            or (name in VARIABLES and VARIABLES[name].default is not None)
        )

    def is_column(self, name: str) -> bool:
        return name in self.surveyed or self.attributes.has(name) or (name == "orientation" and self.has_orientation)

    def columns_behind(self, name: str) -> dict[str, str]:
        """The columns that a variable reads, by the key that names each."""
        if name in self.settings.variables:
            numbers = self.settings.variables[name].numbers
            return {
                f"variables.{name}.{key}".removesuffix(".value"): each
                for key, each in numbers.items()
                if isinstance(each, str)
            }
        if name in self.formulas.events:
            given = self.formulas.events[name]
            return {f"mechanisms.{name.split()[0]}.probability": given} if isinstance(given, str) else {}
        return {name: name}

    def attribute_columns(self) -> dict[str, bool]:
        """Those in use, each with whether it is text."""
        used = [column for name in self.variables for column in self.columns_behind(name).values()]
        return {TYPE_COLUMN: True, **{column: False for column in used if self.attributes.has(column)}}

    def _variables_of(self, mechanism: str) -> tuple[str, ...]:
        if mechanism in self.formulas.margins:
            return self.formulas.margins[mechanism].variables
        definition = self.formulas.built_in[mechanism]
        return definition.needs + tuple(
            name for group in definition.optional if self.is_known(group[0]) for name in group
        )

    def _lacking(self, mechanism: str) -> list[str]:
        return [name for name in self._variables_of(mechanism) if not self.is_known(name)]

    def _tree(self, kind: str) -> FaultTree | None:
        if tree := self.formulas.trees.get(kind, self.formulas.trees.get("default")):
            return tree
        built_in = {
            name: self._lacking(name) for name, each in self.formulas.built_in.items() if kind in each.defence_types
        }
        own = list(self.formulas.margins)
        # To a project of the user's own margins, a built-in mechanism for which it has nothing at all is no omission.
        self.left_out[kind] = {
            name: lacks for name, lacks in built_in.items() if lacks and (not own or self.is_known("water_level"))
        }
        usable = own + [name for name, lacks in built_in.items() if not lacks]
        return any_of(map(event, usable)) if usable else None

    def _check(self) -> None:
        problems = Problems()
        candidates = [*self.settings.variables, *self.attributes.columns, *self.surveyed]
        for mechanism in self.mechanisms:
            for name in self._lacking(mechanism):
                advice = (
                    _remedy(name) if name in VARIABLES else f"Add it under [variables]. {suggestion(name, candidates)}"
                )
                problems.add(f'the mechanism {mechanism} needs "{name}", which nothing gives. {advice}')
        for name in self.variables:
            for key, column in self.columns_behind(name).items():
                if key != column and not self.is_column(column):
                    problems.add(
                        f'{key} names the column "{column}", which {self.attributes.source_names} '
                        f"{'lack' if ' and ' in self.attributes.source_names else 'lacks'}. "
                        + suggestion(column, [*self.attributes.columns, *self.surveyed])
                    )
        if not self.mechanisms:
            problems.add(self._why_nothing())
        problems.stop_if_any()
        self._warn()

    def _why_nothing(self) -> str:
        lacks = dict.fromkeys(name for kind in self.left_out.values() for names in kind.values() for name in names)
        if lacks:
            return f"nothing can be assessed without {', '.join(lacks)}. {' '.join(dict.fromkeys(map(_remedy, lacks)))}"
        return (
            f"nothing can be assessed: the defence types are {', '.join(self.trees)}, and only dike has built-in "
            'mechanisms. Give each a tree under [trees], or one for all, such as default = "overflow".'
        )

    def _warn(self) -> None:
        for kind in self.formulas.trees.keys() - {"default", *self.trees}:
            self.warnings.append(
                f"trees.{kind} is not used: no stretch has that defence_type. {suggestion(kind, self.trees)}"
            )
        for name in sorted(self.settings.mechanisms.keys() - set(self.mechanisms)):
            self.warnings.append(f"mechanisms.{name} is in no tree, so it does not count. Add it under [trees].")
        wanted = {name for kind in self.left_out.values() for each in kind for name in self._variables_of(each)}
        for name in sorted(self.settings.variables.keys() - {*self.variables, *wanted}):
            others = [each for each in {*VARIABLES, *self.variables} if each not in self.settings.variables]
            guess = suggestion(name, others) if name not in VARIABLES else ""
            self.warnings.append(
                f"variables.{name} is used by no mechanism. {guess if guess.startswith('Did') else ''}".strip()
            )
        for name in sorted(self.surveyed & self.settings.variables.keys() & set(self.variables)):
            # Giving the true bed is the usual remedy for a scan of water, and no surprise.
            if name not in (*self.columns_behind(name).values(), "foreshore_level"):
                self.warnings.append(f"variables.{name} is used in place of what the survey shows.")
        for kind, mechanisms in self.left_out.items():
            for name, lacks in mechanisms.items():
                self.warnings.append(f"Not assessed on the {kind}: {name}, which needs {', '.join(lacks)}.")


def _remedy(name: str) -> str:
    if name in FIGURES:
        return "Add a [[surveys]] block, or give the geometry as attribute columns."
    if name == "orientation":
        return 'Set water_side = "left" or "right" under [line].'
    return "Give the loads under [variables]; `georel init` writes examples."


@cache
def built_in_margin(definition: MechanismDefinition, variables: tuple[str, ...]) -> Margin:
    """The same object for the same variables, so that the engine can treat their reaches together."""
    return Margin(variables, definition.margin)
