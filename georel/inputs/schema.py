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
    line: Annotated[str, BeforeValidator(str, json_schema_input_type=str | int)] | None = None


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


class Variable(Block):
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
    yearly: bool = False

    @property
    def numbers(self) -> dict[str, float | str]:
        """Every number that was given, or the column that stands for it."""
        return self.model_dump(exclude_none=True, exclude={"distribution", "yearly"}, warnings=False)

    @model_validator(mode="after")
    def _is_one_thing(self) -> Self:
        if self.distribution is None and set(self.numbers) != {"value"}:
            raise ValueError('needs a distribution, such as distribution = "normal"; or give just a number')
        if self.residual_correlation is not None and self.correlation_length is None:
            raise ValueError("residual_correlation means nothing without a correlation_length; add one")
        return self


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

    @model_validator(mode="after")
    def _is_one_thing(self) -> Self:
        along = self.model_fields_set & {"correlation_length", "residual_correlation"}
        if len(self.model_fields_set - along) != 1:
            raise ValueError("needs exactly one of z, probability, fragility and formula")
        if along and (self.fragility is None or self.correlation_length is None):
            raise ValueError("only a fragility curve takes a correlation_length, and with it a residual_correlation")
        return self


class StandardSettings(Block):
    limit: Number | None = None
    signal: Number | None = None
    return_period: Number | None = None
    signal_return_period: Number | None = None

    @model_validator(mode="after")
    def _says_each_once(self) -> Self:
        if (self.limit is None) == (self.return_period is None) or None not in (self.signal, self.signal_return_period):
            raise ValueError("needs either limit or return_period, and takes either signal or signal_return_period")
        return self


class Analysis(Block):
    target_cov: float = Field(default=0.05, ge=0.005, le=0.5)
    seed: int = Field(default=0, ge=0)
    fragility: bool = True
    fragility_variable: str = "water_level"


def _as_variable(given: Any) -> Any:
    return given if isinstance(given, dict) else {"value": given}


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
