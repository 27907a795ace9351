"""Overflow, and wave overtopping of a plane slope by TAW 2002 or EurOtop 2018.

Discharges span hundreds of decades, so they are kept as logarithms throughout.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from georel.arrays import Array
from georel.mechanisms.definitions import GRAVITY, Exceeded, MechanismDefinition, Values, VariableDefinition

SMALLEST_WAVE = 0.01  # m; keeps the margin smooth where the foreshore is dry
SHORTEST_PERIOD = 0.1  # s
LEAST_INFLUENCE = 0.4  # of roughness and obliquity together: the end of the tested range


def breaker_parameter(height: Array, period: Array, tan_slope: Array) -> Array:
    return tan_slope * period * np.sqrt(GRAVITY / (2 * np.pi) / height)


def depth_limited(height: Array, depth: Array, breaker_index: Array) -> Array:
    return np.minimum(height, breaker_index * np.maximum(depth, 0))


def oblique_waves(height: Array, period: Array, angle: Array) -> tuple[Array, Array, Array]:
    """Height, period and γβ of short-crested waves at an angle to the dike's normal, in degrees."""
    angle = np.abs((angle + 180) % 360 - 180)
    reaching = np.clip((110 - angle) / 30, 0, 1)
    return height * reaching, period * np.sqrt(reaching), 1 - 0.0033 * np.minimum(angle, 80)


def raised_roughness(gamma_f: Array, xi: Array) -> Array:
    """Roughness loses its effect as the waves stop breaking."""
    return gamma_f + (1 - gamma_f) * np.clip((xi - 1.8) / (10 - 1.8), 0, 1)


def log_taw2002(
    freeboard: Array,
    xi: Array,
    tan_slope: Array,
    gamma_b: Array | float,
    gamma: Array,
    f_b: Array,
    f_n: Array,
    f_s: Array,
) -> Array:
    """ln(q/√(g·Hm0³)), for a freeboard in wave heights and γ = γf·γβ."""
    reduced = freeboard / gamma
    breaking = np.log(0.067 / np.sqrt(tan_slope) * gamma_b * xi) - f_b * reduced / (xi * gamma_b)
    surging = np.log(0.2) - f_n * reduced
    deep = np.minimum(breaking, surging)
    if not (xi > 5).any():
        return deep
    shallow = -f_s * np.log(10) - reduced / (0.33 + 0.022 * np.maximum(xi, 7))
    between = np.maximum(surging, surging + (shallow - surging) * (xi - 5) / 2)
    return np.where(xi <= 5, deep, np.where(xi < 7, between, shallow))


def log_eurotop2018(
    freeboard: Array, xi: Array, tan_slope: Array, gamma_b: Array | float, gamma: Array, factors: Values
) -> Array:
    """As `log_taw2002`, with the factors a_b, b_b, a_n and b_n."""
    reduced = freeboard / gamma
    breaking = (
        np.log(factors["a_b"] / np.sqrt(tan_slope) * gamma_b * xi) - (factors["b_b"] * reduced / (xi * gamma_b)) ** 1.3
    )
    return np.minimum(breaking, np.log(factors["a_n"]) - (factors["b_n"] * reduced) ** 1.3)


def log_discharge(values: Values, formula: Callable[[Array, Array, Array, Array], Array]) -> Array:
    """ln q in m³/s per m: the waves' part, and the weir's where the water stands above the crest."""
    level, height, period = values["water_level"], values["wave_height"], values["wave_period"]
    if "foreshore_level" in values:
        height = depth_limited(height, level - values["foreshore_level"], values["breaker_index"])
    gamma_beta = np.ones(())
    if "wave_direction" in values:
        height, period, gamma_beta = oblique_waves(height, period, values["wave_direction"] - values["orientation"])
    height, tan_slope = np.maximum(height, SMALLEST_WAVE), 1 / values["outer_slope"]
    xi = breaker_parameter(height, np.maximum(period, SHORTEST_PERIOD), tan_slope)
    gamma = gamma_beta
    if (values["roughness"] != 1).any():
        gamma = np.maximum(raised_roughness(values["roughness"], xi) * gamma_beta, LEAST_INFLUENCE)
    freeboard = values["crest_level"] - level
    waves = formula(np.maximum(freeboard, 0) / height, xi, tan_slope, gamma) + np.log(GRAVITY * height**3) / 2
    if not (freeboard < 0).any():
        return waves
    weir = 0.54 * np.sqrt(GRAVITY) * np.abs(freeboard) ** 1.5
    return np.where(freeboard < 0, np.log(np.exp(np.maximum(waves, -300)) + weir), waves)


def overflow_margin(values: Values) -> Array:
    return values["crest_level"] - values["water_level"]


def taw2002_margin(values: Values) -> Array:
    def formula(freeboard: Array, xi: Array, tan_slope: Array, gamma: Array) -> Array:
        return log_taw2002(freeboard, xi, tan_slope, 1.0, gamma, values["f_b"], values["f_n"], values["f_s"])

    return _log_critical(values) - log_discharge(values, formula)


def eurotop2018_margin(values: Values) -> Array:
    def formula(freeboard: Array, xi: Array, tan_slope: Array, gamma: Array) -> Array:
        return log_eurotop2018(freeboard, xi, tan_slope, 1.0, gamma, values)

    return _log_critical(values) - log_discharge(values, formula)


def _log_critical(values: Values) -> Array:
    return np.log(np.maximum(values["critical_discharge"], 1e-300))


def open_sod(exceeded: Exceeded) -> dict[str, Any]:
    """The class is fixed by the wave of one in a thousand years, so that the margin does not jump with the storm."""
    height = exceeded("wave_height", 1e-3)
    mean, sd = (0.100, 0.120) if height < 1 else (0.070, 0.080) if height < 2 else (0.040, 0.050)
    return {"distribution": "lognormal", "mean": mean, "sd": sd, "correlation_length": 300}


def _factor(name: str, meaning: str, mean: float, sd: float, source: str) -> VariableDefinition:
    default = {"distribution": "normal", "mean": mean, "sd": sd, "lower": 0, "correlation_length": 300}
    return VariableDefinition(name, "-", meaning, default, source)


LEVELS = (-450.0, 5000.0)
VARIABLES = (
    VariableDefinition("water_level", "m", "Highest still water level of the year", plausible=LEVELS),
    VariableDefinition("wave_height", "m", "Significant wave height Hm0 in that storm", plausible=(0, 15)),
    VariableDefinition("wave_period", "s", "Spectral wave period Tm-1,0 in that storm", plausible=(0, 25)),
    VariableDefinition("wave_direction", "°", "Where the waves come from, clockwise from grid north"),
    VariableDefinition("orientation", "°", "The direction that the defence faces, clockwise from grid north"),
    VariableDefinition("crest_level", "m", "Level of the crest", plausible=LEVELS),
    VariableDefinition("outer_slope", "-", "Cotangent of the outer slope: 4 for 1:4", plausible=(0.5, 40)),
    VariableDefinition("foreshore_level", "m", "Level of the bed in front of the outer toe", plausible=LEVELS),
    VariableDefinition("breaker_index", "-", "Largest Hm0 over depth", {"value": 0.5}, "TAW 2002"),
    VariableDefinition(
        "roughness", "-", "Roughness factor γf; 1 for grass or asphalt", {"value": 1.0}, "TAW 2002", (0.3, 1)
    ),
    VariableDefinition(
        "critical_discharge",
        "m³/s per m",
        "Mean discharge that the inner slope withstands",
        open_sod,
        "WBI 2017, open sod",
        (0, 0.6),
    ),
    _factor("f_b", "Model factor for breaking waves", 4.75, 0.5, "TAW 2002"),
    _factor("f_n", "Model factor for non-breaking waves", 2.6, 0.35, "TAW 2002"),
    _factor("f_s", "Model factor for shallow foreshores", 0.92, 0.24, "TAW 2002"),
    _factor("a_b", "Coefficient for breaking waves", 0.023, 0.003, "EurOtop 2018"),
    _factor("b_b", "Exponent's coefficient for breaking waves", 2.7, 0.20, "EurOtop 2018"),
    _factor("a_n", "Coefficient for non-breaking waves", 0.09, 0.013, "EurOtop 2018"),
    _factor("b_n", "Exponent's coefficient for non-breaking waves", 1.5, 0.15, "EurOtop 2018"),
)

_SLOPE = ("water_level", "wave_height", "wave_period", "crest_level", "outer_slope", "roughness", "critical_discharge")
_REFINEMENTS = (("foreshore_level", "breaker_index"), ("wave_direction", "orientation"))
MECHANISMS = (
    MechanismDefinition("overflow", "level", overflow_margin, ("water_level", "crest_level")),
    MechanismDefinition(
        "overtopping",
        "taw2002",
        taw2002_margin,
        (*_SLOPE, "f_b", "f_n", "f_s"),
        _REFINEMENTS,
        valid=(("outer_slope", 1, 8),),
    ),
    MechanismDefinition(
        "overtopping",
        "eurotop2018",
        eurotop2018_margin,
        (*_SLOPE, "a_b", "b_b", "a_n", "b_n"),
        _REFINEMENTS,
        valid=(("outer_slope", 2, 8),),
    ),
)
