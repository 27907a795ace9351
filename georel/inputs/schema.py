"""The keys of the project file, format 1."""

import datetime
import math
import re
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, PlainValidator, ValidationInfo, model_validator

FORMAT = 1


def _number_or_column(given: object) -> float | str:
    if isinstance(given, str) and given.strip():
        return given.strip()
    if isinstance(given, int | float) and not isinstance(given, bool) and abs(given) < math.inf:
        return float(given)
    raise ValueError("must be a number, or the name of an attribute column in quotes")


def _path(given: object, info: ValidationInfo) -> Path:
    if not isinstance(given, str | Path) or not str(given).strip() or "\0" in str(given):
        raise ValueError('must be a path in quotes, such as "data/line.gpkg"')
    return (info.context or {}).get("folder", Path()) / str(given).strip().replace("\\", "/")


def parse_date(given: object) -> datetime.date:
    if isinstance(given, datetime.datetime):
        return given.date()
    if isinstance(given, datetime.date):
        return given
    if match := re.fullmatch(r"(\d{4})[-/.]?(\d\d?)[-/.]?(\d\d?)", str(given).strip()):
        return datetime.date(*map(int, match.groups()))
    raise ValueError("must be a date with the year first, such as 2024-03-31")


def _lower(given: object) -> object:
    return given.strip().lower() if isinstance(given, str) else given


def _listed(given: object) -> object:
    return given if isinstance(given, list) else [given]


Number = Annotated[float | str, PlainValidator(_number_or_column, json_schema_input_type=float | str)]
File = Annotated[Path, PlainValidator(_path, json_schema_input_type=str)]
Date = Annotated[datetime.date, BeforeValidator(parse_date, json_schema_input_type=datetime.date | str)]
Crs = Annotated[
    str,
    BeforeValidator(
        lambda given: f"EPSG:{given}" if isinstance(given, int) else given, json_schema_input_type=str | int
    ),
]
Positive = Annotated[float, Field(gt=0)]
AnyCase = BeforeValidator(_lower)
LineId = Annotated[str, BeforeValidator(str, json_schema_input_type=str | int)]
Year = Annotated[int, Field(ge=1000, le=3000)]
ByYear = Annotated[str, Field(pattern=r"^[12][0-9]{3}$")]


class Block(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)


class Layer(Block):
    path: File
    layer: str | None = None
    crs: Crs | None = None


class LineSettings(Layer):
    water_side: Annotated[Literal["left", "right"], AnyCase] | None = None
    system: str | None = None
    max_gap: float = Field(default=3.0, ge=0, le=100)


class SurveySettings(Block):
    path: Annotated[list[File], Field(min_length=1), BeforeValidator(_listed, json_schema_input_type=str | list[str])]
    date: Date | None = None
    crs: Crs | None = None
    height_unit: Annotated[Literal["m", "cm", "mm", "ft", "us-ft"], AnyCase] | None = None
    ground_classes: list[int] = [2]


class AttributeSettings(Layer):
    max_distance: Positive | None = None


class MeasurementSettings(Layer):
    variable: str
    column: str | None = None
    error: float = Field(default=0.0, ge=0)
    max_distance: Positive = 250.0


class StructureSettings(Layer):
    max_distance: Positive = 100.0


class SoilLayerSettings(Block):
    name: str = Field(pattern=r"^[^\W\d]\w*$")
    bottom: Number
    weight: Number
    saturated_weight: Number | None = None

    @property
    def numbers(self) -> dict[str, float | str]:
        return self.model_dump(exclude_none=True, exclude={"name"}, warnings=False)


class StationSettings(Block):
    spacing: float = Field(default=10.0, ge=1, le=100)
    half_width: float = Field(default=150.0, ge=20, le=1000)  # widened by itself where there are dunes
    crest_search: float = Field(default=60.0, ge=2, le=500)


class Tolerances(Block):
    """The least change that is worth a border."""

    crest_level: Positive = 0.25
    crest_width: Positive = 2.0
    slope: Positive = 0.5
    berm_width: Positive = 4.0
    orientation: Positive = 30.0


class Pin(Block):
    at: float = Field(ge=0)
    line: LineId | None = None


class SectionSettings(Block):
    min_length: Positive = 100.0
    max_length: float | None = Field(default=None, ge=10)
    tolerances: Tolerances = Tolerances()
    borders: list[
        Annotated[
            Pin,
            BeforeValidator(
                lambda pin: pin if isinstance(pin, dict) else {"at": pin}, json_schema_input_type=Pin | float
            ),
        ]
    ] = []
    path: File | None = None
    layer: str | None = None
    crs: Crs | None = None

    @model_validator(mode="after")
    def _lengths_agree(self) -> Self:
        if self.max_length and "min_length" in self.model_fields_set and self.max_length < self.min_length:
            raise ValueError("max_length must not be below min_length")
        return self


class TablePoint(Layer):
    """A table, and the place for which it holds unless its own columns say so."""

    at: float | None = Field(default=None, ge=0)
    line: LineId | None = None
    x: float | None = None
    y: float | None = None

    @model_validator(mode="after")
    def _has_one_place(self) -> Self:
        if (self.x is None) != (self.y is None) or None not in (self.x, self.at):
            raise ValueError("takes either at, or both x and y")
        return self


def _as_points(given: Any) -> Any:
    return [
        each if isinstance(each, dict) else {"path": each} for each in (given if isinstance(given, list) else [given])
    ]


Tables = Annotated[
    list[TablePoint],
    Field(min_length=1),
    BeforeValidator(_as_points, json_schema_input_type=str | TablePoint | list[TablePoint]),
]
_SCATTER = {"cov", "sd", "correlation_length", "residual_correlation"}
# The key that marks each other way to give a variable, with the keys that it needs and those that it may have.
_FORMS = {
    "slow": ({"fast", "blocks", "per_block"}, {"expression"}),
    "values": ({"depends_on", "levels"}, _SCATTER),
    "depends_on": ({"table"}, _SCATTER),
    "table": (set(), {"error_sd"}),
    "levels": ({"return_periods"}, {"error_sd"}),
    "expression": (set(), _SCATTER),
    "formula": (set(), _SCATTER),
}


class Quantity(Block):
    """A number, or a distribution."""

    value: Number | None = None
    distribution: Annotated[str, AnyCase] | None = None
    mean: Number | None = None
    sd: Number | None = None
    cov: Number | None = None
    loc: Number | None = None
    scale: Number | None = None
    shape: Number | None = None
    shift: Number | None = None
    mode: Number | None = None
    lower: Number | None = None
    upper: Number | None = None
    correlation_length: Number | None = None
    residual_correlation: Number | None = None

    @property
    def numbers(self) -> dict[str, float | str]:
        """Every number that was given, or the column that stands for it."""
        given = {key: getattr(self, key) for key in Quantity.model_fields if key != "distribution"}
        return {key: own for key, own in given.items() if own is not None}

    @model_validator(mode="after")
    def _is_one_thing(self) -> Self:
        self._check_keys()
        if self.residual_correlation is not None and self.correlation_length is None:
            raise ValueError("residual_correlation means nothing without a correlation_length; add one")
        return self

    def _check_keys(self) -> None:
        if self.distribution is None and set(self.numbers) != {"value"}:
            raise ValueError('needs a distribution, such as distribution = "normal"; or give just a number')


class Variable(Quantity):
    yearly: bool = False
    kind: Annotated[Literal["time", "space", "model", "parameter"], AnyCase] | None = None
    table: Tables | None = None
    levels: list[float] | None = Field(default=None, min_length=2)
    return_periods: list[Positive] | None = None
    error_sd: Positive | None = None
    depends_on: str | None = None
    values: list[float] | None = None
    expression: str | None = None
    formula: Annotated[str, AnyCase] | None = None
    slow: str | None = None
    fast: str | None = None
    blocks: float | None = Field(default=None, ge=1, le=1e5)
    per_block: float | None = Field(default=None, ge=1, le=1e5)

    @property
    def form(self) -> str | None:
        """None for a number or a distribution."""
        return next((key for key in _FORMS if getattr(self, key) is not None), None)

    @property
    def is_derived(self) -> bool:
        return self.form in ("values", "depends_on", "expression", "formula")

    @property
    def is_yearly(self) -> bool:
        """Tables and the scatter of a derived variable are, unless the file says otherwise."""
        return self.yearly if "yearly" in self.model_fields_set else self.form is not None

    def _check_keys(self) -> None:
        given = self.model_fields_set - {"yearly", "kind", self.form}
        needed, allowed = _FORMS.get(self.form or "", (set(), {*Quantity.model_fields, "error_sd"}))
        if needed - given:
            raise ValueError(f"{self.form} needs {' and '.join(sorted(needed - given))} beside it")
        if odd := sorted(given - needed - allowed):
            raise ValueError(f"{odd[0]} does not go with {self.form or 'a number or a distribution'}; remove one")
        if self.levels and len(self.levels) != len(self.values or self.return_periods or ()):
            raise ValueError(f"levels and {'values' if self.depends_on else 'return_periods'} must be equally long")
        if self.form is None:
            super()._check_keys()
        elif self.cov is not None and self.sd is not None:
            raise ValueError("give either sd or cov, not both")


class Correlation(Block):
    between: tuple[str, str]
    rho: float = Field(ge=-1, le=1)


class MechanismSettings(Block):
    z: str | None = None
    probability: Number | None = None
    formula: Annotated[str, AnyCase] | None = None
    fragility: File | None = None
    correlation_length: Number | None = None
    residual_correlation: Number | None = None
    runs: File | None = None
    variables: list[str] | None = Field(default=None, min_length=1, max_length=30)
    python: str | None = None
    program: list[str] | None = Field(default=None, min_length=1)
    timeout: Positive = 86_400.0

    @model_validator(mode="after")
    def _is_one_thing(self) -> Self:
        along = self.model_fields_set & {"correlation_length", "residual_correlation"}
        costly = self.model_fields_set & {"variables", "python", "program", "timeout"}
        if (costly or self.runs) and not (self.runs and self.variables):
            raise ValueError('a costly model needs its variables, and runs = "runs.csv" to save its evaluations in')
        if len(self.model_fields_set - along - costly) != 1:
            raise ValueError("needs exactly one of z, probability, fragility, formula and runs")
        if self.python and self.program:
            raise ValueError("takes either python or program, not both")
        if along and (self.fragility is None or self.correlation_length is None):
            raise ValueError("only a fragility curve takes a correlation_length, and with it a residual_correlation")
        return self


class StandardSettings(Block):
    limit: Number | None = None
    signal: Number | None = None
    return_period: Number | None = None
    signal_return_period: Number | None = None
    shares: dict[str, Annotated[float, Field(gt=0, le=1)]] | None = None

    @model_validator(mode="after")
    def _says_each_once(self) -> Self:
        if (self.limit is None) == (self.return_period is None) or None not in (self.signal, self.signal_return_period):
            raise ValueError("needs either limit or return_period, and takes either signal or signal_return_period")
        if sum((self.shares or {}).values()) > 1 + 1e-9:
            raise ValueError("the shares add up to more than 1; lower some")
        return self


class Analysis(Block):
    target_cov: float = Field(default=0.05, ge=0.005, le=0.5)
    seed: int = Field(default=0, ge=0)
    fragility: bool = True
    fragility_variable: str = "water_level"


def _as_variable(given: Any) -> Any:
    return given if isinstance(given, dict) else {"value": given}


class StormSettings(Layer):
    years: Positive | None = None


class Extent(Block):
    """Where something applies; by default everywhere."""

    line: LineId | None = None
    from_m: float = Field(default=0.0, ge=0)
    to_m: float | None = Field(default=None, ge=0)

    @model_validator(mode="after")
    def _runs_forward(self) -> Self:
        if self.to_m is not None and self.to_m < self.from_m:
            raise ValueError("to_m must not be below from_m")
        return self


class Survived(Extent):
    year: Year
    values: dict[
        str, Annotated[Quantity, BeforeValidator(_as_variable, json_schema_input_type=Quantity | float | str)]
    ] = {}


class TimeSettings(Block):
    year: Year | None = None
    years: Annotated[list[Year], BeforeValidator(_listed), Field(max_length=30)] = []
    period: int | None = Field(default=None, ge=1, le=300)
    settlement_rate: Number | None = None
    sea_variables: Annotated[list[str], BeforeValidator(_listed), Field(min_length=1)] = [
        "water_level",
        "low_water_level",
    ]


class Scenario(Block):
    sea_level_rise: dict[ByYear, Annotated[float, Field(ge=-20, le=20)]] = {}
    tables: dict[ByYear, Tables] = {}

    @model_validator(mode="after")
    def _is_one_thing(self) -> Self:
        if self.sea_level_rise and self.tables:
            raise ValueError("takes either sea_level_rise or tables, not both")
        return self


class Deterioration(Extent):
    variable: str
    change_per_year: Number | None = None
    factor_per_year: Number | None = None
    since: Year | None = None
    defence_type: str | None = None

    @model_validator(mode="after")
    def _says_how(self) -> Self:
        if (self.change_per_year is None) == (self.factor_per_year is None):
            raise ValueError("needs either change_per_year or factor_per_year")
        return self


class RiskSettings(Block):
    damage: Number | None = None
    casualties: Number | None = None
    area: str | None = None

    @property
    def losses(self) -> dict[str, float | str]:
        return self.model_dump(exclude_none=True, exclude={"area"}, warnings=False)

    @model_validator(mode="after")
    def _has_a_loss(self) -> Self:
        if not self.losses:
            raise ValueError("needs damage or casualties, as a number or the name of a column")
        return self


class Measure(Block):
    name: str = Field(min_length=1)
    raise_crest: float = Field(default=0.0, ge=0, le=10)
    berm_width: float = Field(default=0.0, ge=0, le=200)
    berm_height: Positive | None = None
    add: dict[str, float] = {}
    multiply: dict[str, Positive] = {}
    set: dict[str, float] = {}
    cost_per_m: Number | None = None
    cost: float = Field(default=0.0, ge=0)
    defence_type: str | None = None
    repeat: int = Field(default=1, ge=1, le=20)

    @model_validator(mode="after")
    def _does_something(self) -> Self:
        if not (self.raise_crest or self.berm_width or self.add or self.multiply or self.set):
            raise ValueError("needs raise_crest, berm_width, add, multiply or set")
        if not (self.cost or self.cost_per_m):
            raise ValueError("needs a cost_per_m or a cost above zero")
        return self


class Work(Extent):
    measure: str


class PlanSettings(Block):
    budget: Positive | None = None
    year: Year | None = None
    scenario: str | None = None


class Settings(Block):
    format: Literal[1] = 1
    name: str | None = None
    line: LineSettings
    surveys: Annotated[list[SurveySettings], BeforeValidator(_listed)] = []
    attributes: Annotated[list[AttributeSettings], BeforeValidator(_listed)] = []
    measurements: Annotated[list[MeasurementSettings], BeforeValidator(_listed)] = []
    structures: Annotated[list[StructureSettings], BeforeValidator(_listed)] = []
    soil: Annotated[list[SoilLayerSettings], BeforeValidator(_listed), Field(max_length=20)] = []
    choices: dict[str, str] = {}
    stations: StationSettings = StationSettings()
    sections: SectionSettings = SectionSettings()
    variables: dict[
        str, Annotated[Variable, BeforeValidator(_as_variable, json_schema_input_type=Variable | float | str)]
    ] = {}
    correlations: Annotated[list[Correlation], BeforeValidator(_listed)] = []
    mechanisms: dict[str, MechanismSettings] = {}
    trees: dict[str, str] = {}
    standard: StandardSettings | None = None
    analysis: Analysis = Analysis()
    storms: StormSettings | None = None
    survived: Annotated[list[Survived], BeforeValidator(_listed), Field(max_length=100)] = []
    time: TimeSettings | None = None
    scenarios: dict[str, Scenario] = {}
    deterioration: Annotated[list[Deterioration], BeforeValidator(_listed)] = []
    risk: RiskSettings | None = None
    measures: Annotated[list[Measure], BeforeValidator(_listed)] = []
    works: Annotated[list[Work], BeforeValidator(_listed)] = []
    plan: PlanSettings = PlanSettings()

    @property
    def sea_variables(self) -> list[str]:
        return (self.time or TimeSettings()).sea_variables
