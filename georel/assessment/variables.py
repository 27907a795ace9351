"""The random field of each variable on one stretch, from the project file, the survey, attributes or defaults."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from math import inf
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtri

from georel.arrays import Array
from georel.assessment.plan import FIELD_KEYS, Plan
from georel.errors import GeorelError, located
from georel.inputs.lines import Line
from georel.mechanisms.catalogue import VARIABLES
from georel.probability.distributions import constant
from georel.probability.model import RandomField
from georel.probability.parameters import distribution
from georel.sections.geometry import Spread

SURVEY_ERROR_LENGTH = 300.0  # m; what the Dutch statutory tools take for the crest level
POSITIVE_FIGURES = ("crest_width", "outer_slope", "inner_slope", "seepage_length")
SURE = 1000.0  # the score that stands for a probability of exactly 0 or 1


class Unknown(Exception):
    """A value that is missing on this stretch, so that the stretch cannot be assessed."""

    def __init__(self, column: str) -> None:
        self.column = column


@dataclass
class Stretch:
    """Part of a section along which no attribute changes."""

    plan: Plan
    line: Line
    chainage: Array  # its ends, and the stations between
    stations: pd.DataFrame | None = None  # those that speak for it, if the survey covers it
    geometry: Mapping[str, Spread] = field(default_factory=dict)
    defaults: dict[str, Mapping[str, Any]] = field(default_factory=dict)  # those that were used
    _fields: dict[str, RandomField] = field(default_factory=dict)

    def field(self, name: str) -> RandomField:
        if name not in self._fields:
            self._fields[name] = self._resolve(name)
        return self._fields[name]

    def exceeded(self, name: str, probability: float) -> float:
        return float(np.max(self.field(name).distribution.value(-ndtri(probability))))

    def _resolve(self, name: str) -> RandomField:
        plan = self.plan
        if name in plan.settings.variables:
            variable = plan.settings.variables[name]
            keys = {"distribution": variable.distribution, "yearly": variable.yearly, **variable.numbers}
            return self._from_keys(keys, f"variables.{name}")
        if name in plan.formulas.events:
            return self._event(name)
        if surveyed := self._from_survey(name):
            return surveyed
        try:
            return RandomField(constant(self.column(name)))
        except Unknown:
            default = VARIABLES[name].default if name in VARIABLES else None
            if default is None:
                raise
        self.defaults[name] = default(self.exceeded) if callable(default) else default
        return self._from_keys(self.defaults[name], name)

    def column(self, name: str) -> Array | float:
        """What the survey shows, or else the attribute."""
        if self.stations is not None and name in self.plan.surveyed:
            if name == "crest_level":
                return self._along(name)
            if name in self.geometry:
                return self.geometry[name].mean
            if self.stations[name].notna().mean() > 0.5:
                return float(self.stations[name].median())
        if self.plan.attributes.has(name):
            value = self.plan.attributes.steps(self.line, name).at(self.chainage[[0, -1]].mean())
            if value is not None:
                return float(value)
        if name == "orientation" and (side := self.plan.settings.line.water_side):
            return self.line.facing(self.chainage, side)
        raise Unknown(name)

    def _along(self, name: str) -> Array:
        assert self.stations is not None
        return np.interp(self.chainage, self.stations["chainage_m"], self.stations[name])

    def _from_survey(self, name: str) -> RandomField | None:
        if self.stations is None:
            return None
        if name == "crest_level":
            return RandomField(
                distribution("normal", mean=self._along(name), sd=self._along("crest_error")), SURVEY_ERROR_LENGTH
            )
        if spread := self.geometry.get(name):
            family = "lognormal" if name in POSITIVE_FIGURES else "normal"
            stations = self.stations["chainage_m"].to_numpy()
            mean = np.interp(self.chainage, stations, spread.local_mean(stations, self.stations[name].to_numpy()))
            return RandomField(distribution(family, mean=mean, sd=spread.sd), spread.correlation_length)
        return None

    def _where(self, key: str, given: Mapping[str, Any]) -> str:
        columns = [each for name, each in given.items() if isinstance(each, str) and name != "distribution"]
        if not columns:
            return key
        return f"{key}, with {', '.join(columns)} from {self.chainage[0]:.0f} to {self.chainage[-1]:.0f} m on line {self.line.id}"

    def _from_keys(self, keys: Mapping[str, Any], key: str) -> RandomField:
        numbers = {
            name: self.column(given) if isinstance(given, str) else given
            for name, given in keys.items()
            if name not in ("distribution", "yearly")
        }
        if "value" in numbers:
            return RandomField(constant(numbers["value"]))
        length, residual = (
            float(np.mean(numbers.pop(name, default))) for name, default in zip(FIELD_KEYS, (inf, 0), strict=True)
        )
        with located(self._where(key, keys)):
            if length <= 0:
                raise GeorelError(
                    "correlation_length must be above zero. Leave it out for one value along the whole line."
                )
            if not 0 <= residual <= 1:
                raise GeorelError("residual_correlation must lie from 0 to 1.")
            return RandomField(
                distribution(keys["distribution"], **numbers), length, residual, keys.get("yearly", False)
            )

    def _event(self, name: str) -> RandomField:
        """A margin of unit spread that is negative with just that probability."""
        given = self.plan.formulas.events[name]
        probability = float(np.mean(self.column(given))) if isinstance(given, str) else given
        if not 0 <= probability <= 1:
            where = self._where(f"mechanisms.{name.split()[0]}.probability", {"probability": given})
            raise GeorelError(f"{where}: {probability:g} is no probability. Give a chance per year, from 0 to 1.")
        beta = float(np.clip(-ndtri(probability), -SURE, SURE))
        return RandomField(distribution("normal", mean=beta, sd=1.0), yearly=True, per_feature=True)
