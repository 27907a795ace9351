"""Overflow, run-up, and wave overtopping of slopes and vertical walls.

Discharges span hundreds of decades, so they are kept as logarithms throughout.
"""

from collections.abc import Callable
from functools import partial
from math import log

import numpy as np

from georel.arrays import Array, power
from georel.mechanisms.definitions import (
    DIKE,
    GRAVITY,
    IN_SPACE,
    LEVELS,
    MODEL,
    PARAMETER,
    SHEET_PILE,
    WALL,
    Caveat,
    Keys,
    Range,
    Refinement,
    SegmentView,
    Values,
    branches,
    lognormal,
    normal,
)
from georel.mechanisms.definitions import MechanismDefinition as Mechanism
from georel.mechanisms.definitions import VariableDefinition as Variable
from georel.mechanisms.run_up import Attack, Berm, Face, Slope, WavesOnSlope
from georel.mechanisms.wave_pressure import stands_on_high_mound
from georel.mechanisms.waves import (
    DAM,
    DEPTH_LIMIT,
    HEAVY_BREAKING,
    OBLIQUITY,
    SMALLEST_WAVE,
    TWO_FACES,
    deep_water_length,
    wave_angle,
    wave_height_at_toe,
    wave_period,
)

DEEP_TOE = -1e4  # m; the foreshore limits the waves, so the slope may run on downwards
# Rounds of the run-up's iteration. At failure the run-up passes the crest, where the iteration starts.
BERM_ROUNDS = 3
RUN_UP_ROUNDS = 5
WEIR_COEFFICIENT = 0.54  # EurOtop 2018
# In m³/s per m, as mean and sd, for waves below 1 m, below 2 m, and higher.
CRITICAL_DISCHARGES = {
    "closed": ((0.225, 0.250), (0.100, 0.120), (0.070, 0.080)),
    "open": ((0.100, 0.120), (0.070, 0.080), (0.040, 0.050)),
}


def log_taw2002(freeboard: Array, attack: Attack, factors: Values) -> Array:
    """ln(q/√(g·Hm0³)), for a freeboard of zero or more."""
    xi, reduced = attack.xi, freeboard / (attack.height * attack.gamma_f * attack.gamma_beta)
    breaker = xi * attack.gamma_b
    breaking = np.log(0.067 * breaker / np.sqrt(attack.tan_slope)) - factors["f_b"] * reduced / breaker
    surging = log(0.2) - factors["f_n"] * reduced
    deep = np.minimum(breaking, surging)
    if not (xi > 5).any():
        return deep
    shallow = -factors["f_s"] * log(10) - reduced / (0.33 + 0.022 * np.maximum(xi, 7))
    between = np.maximum(surging, surging + (shallow - surging) * (xi - 5) / 2)
    return np.where(xi <= 5, deep, np.where(xi < 7, between, shallow))


def log_eurotop2018(freeboard: Array, attack: Attack, factors: Values) -> Array:
    """As `log_taw2002`."""
    xi, reduced = attack.xi, freeboard / (attack.height * attack.gamma_f * attack.gamma_beta)
    breaking = np.log(factors["a_b"] / np.sqrt(attack.tan_slope) * attack.gamma_b * xi)
    breaking = breaking - power(factors["b_b"] * reduced / (xi * attack.gamma_b), 1.3)
    return np.minimum(breaking, np.log(factors["a_n"]) - power(factors["b_n"] * reduced, 1.3))


def log_vertical_wall(freeboard: Array, height: Array, period: Array, depth: Array) -> Array:
    """As `log_taw2002`, by EurOtop 2018 for a plain vertical wall."""
    relative, length = freeboard / height, deep_water_length(period)
    impulsive = np.log(length / depth) / 2 + np.where(
        relative < 1.35, log(0.011) - 2.2 * relative, log(0.0014) - 3 * np.log(np.maximum(relative, 1))
    )
    shallow = np.where(depth**2 / (height * length) >= 0.23, log(0.05) - 2.78 * relative, impulsive)
    return np.where(depth > 4 * height, log(0.047) - power(2.35 * relative, 1.3), shallow)


def log_discharge(
    freeboard: Array, height: Array, relative: Array, weir_coefficient: Array | float = WEIR_COEFFICIENT
) -> Array:
    """ln q in m³/s per m: the waves' part, and the weir's where the water stands above the crest."""
    waves = relative + (log(GRAVITY) / 2 + 1.5 * np.log(height))
    if not (overflows := freeboard < 0).any():
        return waves
    depth = np.abs(freeboard)
    weir = weir_coefficient * GRAVITY**0.5 * depth * np.sqrt(depth)
    return np.where(overflows, np.log(np.exp(waves) + weir + 1e-30), waves)


def _waves_on_slope(values: Values) -> WavesOnSlope:
    crest, upper = values["crest_level"], values["roughness"]
    if "outer_slope" in values:
        cots, knee = (values["outer_slope"],) * 2, values.get("outer_berm_level")
    else:
        cots, knee = (values["outer_lower_slope"], values["outer_upper_slope"]), values["outer_break_level"]
    slope = Slope((Face(DEEP_TOE, crest, cots[1], upper),))
    if knee is not None:
        knee, lower = np.minimum(knee, crest - SMALLEST_WAVE), values.get("lower_roughness", upper)
        has_berm = "outer_berm_level" in values and (values["outer_berm_width"] > 0).any()
        berm = Berm(knee, values["outer_berm_width"], upper) if has_berm else None
        slope = Slope((Face(DEEP_TOE, knee, cots[0], lower), Face(knee, crest, cots[1], upper)), berm)
    level, factor = values["water_level"], values.get("m_z2", 1.0)
    return WavesOnSlope(slope, level, wave_height_at_toe(values), wave_period(values), wave_angle(values), factor)


def overflow_margin(values: Values) -> Array:
    return values["crest_level"] - values["water_level"]


def run_up_margin(values: Values) -> Array:
    return overflow_margin(values) - _waves_on_slope(values).run_up(RUN_UP_ROUNDS)


def overtopping_margin(formula: Callable[[Array, Attack, Values], Array], values: Values) -> Array:
    waves, freeboard = _waves_on_slope(values), overflow_margin(values)
    attack = waves.attack(waves.run_up(BERM_ROUNDS if waves.slope.berm or not waves.is_even else 0))
    relative = formula(np.maximum(freeboard, 0), attack, values)
    discharge = log_discharge(freeboard, attack.height, relative, values.get("weir_coefficient", WEIR_COEFFICIENT))
    return np.log(np.maximum(values["critical_discharge"], 1e-37)) - discharge


def log_wall_discharge(values: Values) -> Array:
    freeboard, height = overflow_margin(values), wave_height_at_toe(values)
    depth = np.maximum(values["water_level"] - values["foreshore_level"], SMALLEST_WAVE)
    relative = log_vertical_wall(np.maximum(freeboard, 0), height, wave_period(values), depth)
    return log_discharge(freeboard, height, relative + np.log(values["m_wall"]))


def wall_overtopping_margin(values: Values) -> Array:
    return np.log(np.maximum(values["wall_critical_discharge"], 1e-37)) - log_wall_discharge(values)


def grass_discharge(segment: SegmentView) -> Keys:
    """The class is fixed by the wave of one in a thousand years, so that the margin does not jump with the storm."""
    height = segment.exceeded("wave_height", 1e-3)
    return lognormal(
        *CRITICAL_DISCHARGES[segment.choice("grass_quality") or "open"][int(np.clip(height, 0, 2))],
        correlation_length=300,
    )


def _factor(name: str, meaning: str, mean: float, sd: float, source: str) -> Variable:
    return Variable(name, "-", meaning, MODEL, normal(mean, sd, lower=0, correlation_length=300), source)


CHOICES = (("grass_quality", ("open", "closed")),)
VARIABLES = (
    Variable("crest_level", "m", "Level of the crest", IN_SPACE, plausible=LEVELS),
    Variable("outer_slope", "-", "Cotangent of the outer slope: 4 for 1:4", IN_SPACE, plausible=(0.5, 40)),
    Variable("outer_upper_slope", "-", "Cotangent of the outer slope above outer_break_level", IN_SPACE),
    Variable("outer_lower_slope", "-", "Cotangent of the outer slope below outer_break_level", IN_SPACE),
    Variable(
        "outer_break_level",
        "m",
        "Level at which the lower face of the outer slope meets the upper face or the berm",
        IN_SPACE,
    ),
    Variable("outer_berm_level", "m", "Level of the outer berm", IN_SPACE),
    Variable("outer_berm_width", "m", "Width of the outer berm", IN_SPACE),
    Variable(
        "roughness",
        "-",
        "Roughness factor γf of the outer slope; 1 for grass or asphalt",
        PARAMETER,
        {"value": 1.0},
        "TAW 2002",
        (0.3, 1),
    ),
    Variable(
        "lower_roughness",
        "-",
        "Roughness factor γf of the outer slope below the berm or outer_break_level",
        PARAMETER,
        plausible=(0.3, 1),
    ),
    Variable(
        "critical_discharge",
        "m³/s per m",
        "Mean overtopping discharge that the inner slope withstands",
        IN_SPACE,
        grass_discharge,
        "WBI 2017, by grass_quality (open if not given) and wave height",
        (0, 0.6),
    ),
    Variable(
        "wall_critical_discharge",
        "m³/s per m",
        "Mean overtopping discharge that the ground behind a wall withstands",
        IN_SPACE,
        plausible=(0, 0.6),
    ),
    Variable(
        "weir_coefficient",
        "-",
        "Coefficient of the flow over a crest that is under water; 0.54 if not given, and 0.6 in Hydra-NL",
        PARAMETER,
        plausible=(0.3, 0.8),
    ),
    _factor("f_b", "Model factor of overtopping by breaking waves", 4.75, 0.5, "TAW 2002"),
    _factor("f_n", "Model factor of overtopping by non-breaking waves", 2.6, 0.35, "TAW 2002"),
    _factor("f_s", "Model factor of overtopping on a shallow foreshore", 0.92, 0.24, "TAW 2002"),
    _factor("m_z2", "Model factor of the run-up", 1.0, 0.07, "TAW 2002"),
    _factor("a_b", "Coefficient of overtopping by breaking waves", 0.023, 0.003, "EurOtop 2018"),
    _factor("b_b", "Coefficient in the exponent of overtopping by breaking waves", 2.7, 0.20, "EurOtop 2018"),
    _factor("a_n", "Coefficient of overtopping by non-breaking waves", 0.09, 0.013, "EurOtop 2018"),
    _factor("b_n", "Coefficient in the exponent of overtopping by non-breaking waves", 1.5, 0.15, "EurOtop 2018"),
    Variable(
        "m_wall",
        "-",
        "Model factor of the discharge over a wall",
        MODEL,
        lognormal(1, 0.4),
        "EurOtop 2018, its scatter for impulsive waves",
    ),
)

WAVES = ("water_level", "wave_height", "wave_period", "crest_level")
WALL_WAVES = (*WAVES, "foreshore_level", "breaker_index", "m_wall")
_PROFILE = (
    DAM,
    DEPTH_LIMIT,
    OBLIQUITY,
    TWO_FACES,
    Refinement(("outer_berm_level", "outer_berm_width")),
    Refinement(("lower_roughness",)),
)


def _on_a_slope(
    name: str, formula: str, factors: tuple[str, ...], margin: Callable[[Values], Array], steepest: float
) -> Mechanism:
    valid = (
        *(Range(slope, steepest, 8) for slope in ("outer_slope", "outer_upper_slope")),
        Range(
            "outer_berm_width over the wave length",
            0,
            0.25,
            lambda v: v["outer_berm_width"] / deep_water_length(v["wave_period"]),
        ),
    )
    needs = (*WAVES, "outer_slope", "roughness", *factors)
    weir = (Refinement(("weir_coefficient",)),) if "critical_discharge" in factors else ()
    return Mechanism(
        name,
        formula,
        needs,
        margin,
        refinements=_PROFILE + weir,
        valid=valid,
        caveats=(HEAVY_BREAKING,),
        length_effect=None,
    )


MECHANISMS = (
    Mechanism("overflow", "level", ("water_level", "crest_level"), overflow_margin, length_effect=None),
    _on_a_slope("run_up", "taw2002", ("m_z2",), run_up_margin, 1),
    _on_a_slope(
        "overtopping",
        "taw2002",
        ("critical_discharge", "f_b", "f_n", "f_s"),
        partial(overtopping_margin, log_taw2002),
        1,
    ),
    _on_a_slope(
        "overtopping",
        "eurotop2018",
        ("critical_discharge", "a_b", "b_b", "a_n", "b_n"),
        partial(overtopping_margin, log_eurotop2018),
        2,
    ),
    Mechanism(
        "wall_overtopping",
        "eurotop2018",
        (*WALL_WAVES, "wall_critical_discharge"),
        wall_overtopping_margin,
        refinements=(DAM,),
        caveats=(
            HEAVY_BREAKING,
            Caveat(
                "the wall stands high above the bed, and waves that break on its mound may give more",
                stands_on_high_mound,
            ),
        ),
        length_effect=None,
    ),
)
BRANCHES = (
    *branches(DIKE, "overflow", "overtopping"),
    *branches(WALL, "overflow", "wall_overtopping"),
    *branches(SHEET_PILE, "overflow", "wall_overtopping"),
)
