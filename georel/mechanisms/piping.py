"""Uplift, heave and backward erosion under a dike, and piping under a wall or structure."""

from math import radians, tan

import numpy as np

from georel.arrays import Array
from georel.mechanisms.definitions import (
    DIKE,
    GRAVITY,
    IN_SPACE,
    LEVELS,
    MODEL,
    PARAMETER,
    STRUCTURE,
    WALL,
    WATER_WEIGHT,
    Branch,
    Range,
    Refinement,
    Values,
    lognormal,
    normal,
    scatter,
)
from georel.mechanisms.definitions import MechanismDefinition as Mechanism
from georel.mechanisms.definitions import VariableDefinition as Variable

DRAG_FACTOR, BEDDING_ANGLE = 0.25, 37.0
REFERENCE_D70 = 2.08e-4  # m
VISCOSITY = 1.33e-6  # m²/s


def leakage_damping(
    transmissivity: Array,
    foreland: tuple[Array, Array],
    base: Array,
    hinterland: tuple[Array, Array],
    exit_distance: Array,
) -> Array:
    """The share of the head that reaches the exit, under leaky covers each given as resistance and length."""
    outer, inner = (np.sqrt(transmissivity * resistance) for resistance, _ in (foreland, hinterland))
    before, behind = outer * np.tanh(foreland[1] / outer), inner * np.tanh(hinterland[1] / inner)
    # A ratio of two hyperbolic sines, written so that a long hinterland cannot overflow it.
    decay = (
        np.exp(-exit_distance / inner)
        * np.expm1(-2 * (hinterland[1] - exit_distance) / inner)
        / np.expm1(-2 * hinterland[1] / inner)
    )
    return behind / (before + base + behind) * decay


def sellmeijer_head(length: Array, thickness: Array, d70: Array, conductivity: Array, grain_weight: Array) -> Array:
    resistance = DRAG_FACTOR * grain_weight / WATER_WEIGHT * tan(radians(BEDDING_ANGLE))
    # The powers are summed as logarithms, which is several times as fast.
    scale = 0.4 * np.log(d70 / REFERENCE_D70) - np.log(VISCOSITY / GRAVITY * conductivity * length) / 3
    ratio = np.log(thickness / length)
    ratio = np.where(ratio == 0, 1e-12, ratio)  # the exponent is singular at D = L, but has a limit
    geometry = ratio * (0.14 / np.tanh(1.4 * ratio) - 0.1)  # 0.28/((D/L)^2.8 − 1) + 0.04
    return length * (0.91 * REFERENCE_D70 * resistance) * np.exp(scale + geometry)


def _head(values: Values) -> Array:
    """Over the water at the exit, which stands no lower than the ground."""
    return values["water_level"] - np.maximum(values["polder_level"], values.get("hinterland_level", -np.inf))


def excess_head(values: Values) -> Array:
    if "damping" in values:
        return values["damping"] * _head(values)
    foreland, hinterland = (
        (values[f"{side}_resistance"], values[f"{side}_length"]) for side in ("foreland", "hinterland")
    )
    transmissivity = values["conductivity"] * values["aquifer_thickness"]
    return leakage_damping(
        transmissivity, foreland, values["seepage_length"], hinterland, values["exit_distance"]
    ) * _head(values)


def uplift_margin(values: Values) -> Array:
    """Head that the cover layer can still take before it lifts, in metres."""
    critical_head = values["cover_thickness"] * (values["cover_weight"] - WATER_WEIGHT) / WATER_WEIGHT
    return values["m_uplift"] * critical_head - excess_head(values)


def heave_margin(values: Values) -> Array:
    """In metres of head and not as a gradient, so that it holds without a cover too."""
    return values["critical_gradient"] * values["cover_thickness"] - excess_head(values)


def _reduced_head(values: Values) -> Array:
    return _head(values) - 0.3 * values["cover_thickness"]


def sellmeijer_margin(values: Values) -> Array:
    critical_head = sellmeijer_head(*(values[name] for name in _AQUIFER))
    return values["m_piping"] * critical_head - _reduced_head(values)


def bligh_margin(values: Values) -> Array:
    return values["seepage_length"] - values["m_bligh"] * values["bligh_factor"] * _reduced_head(values)


def lane_margin(values: Values) -> Array:
    weighted_length = values["vertical_seepage"] + values["horizontal_seepage"] / 3
    return weighted_length - values["lane_factor"] * (values["water_level"] - values["polder_level"])


VARIABLES = (
    Variable("hinterland_level", "m", "Ground level behind the inner toe", IN_SPACE, plausible=LEVELS),
    Variable(
        "seepage_length",
        "m",
        "From where the water enters to where it leaves; toe to toe in a survey",
        IN_SPACE,
        None,
        "Riskeer",
        (2, 3000),
        scatter(0.1, 3000),
    ),
    Variable(
        "cover_thickness",
        "m",
        "Thickness of the cover layer behind the dike; 0 for none",
        IN_SPACE,
        None,
        "WBI 2017",
        (0, 40),
        {"distribution": "lognormal", "sd": 0.5, "correlation_length": 200},
    ),
    Variable("cover_weight", "kN/m³", "Saturated unit weight of the cover", IN_SPACE, plausible=(9.9, 25)),
    Variable(
        "aquifer_thickness",
        "m",
        "Thickness of the sand",
        IN_SPACE,
        None,
        "Riskeer",
        (0.2, 300),
        {"distribution": "lognormal", "sd": 0.5, "correlation_length": 1500},
    ),
    Variable(
        "conductivity",
        "m/s",
        "Hydraulic conductivity of the sand",
        IN_SPACE,
        None,
        "WBI 2017",
        (1e-7, 0.02),
        scatter(0.5, 600),
    ),
    Variable(
        "d70", "m", "Grain size of the sand, 70 % finer", IN_SPACE, None, "WBI 2017", (2e-5, 0.01), scatter(0.12, 180)
    ),
    Variable("grain_weight", "kN/m³", "Submerged unit weight of the grains", PARAMETER, {"value": 16.19}, "Riskeer"),
    Variable(
        "damping", "-", "Share of the head that reaches the exit", PARAMETER, lognormal(0.7, 0.1), "Riskeer", (0, 1)
    ),
    Variable(
        "foreland_length", "m", "Length of the foreland's cover; with the next four it replaces damping", IN_SPACE
    ),
    Variable(
        "foreland_resistance",
        "s",
        "Thickness over vertical conductivity of that cover",
        IN_SPACE,
        plausible=(2e4, 1e11),
    ),
    Variable("hinterland_length", "m", "Length of the hinterland's cover", IN_SPACE),
    Variable(
        "hinterland_resistance",
        "s",
        "Thickness over vertical conductivity of that cover",
        IN_SPACE,
        plausible=(2e4, 1e11),
    ),
    Variable("exit_distance", "m", "From the inner toe to the exit", IN_SPACE),
    Variable(
        "critical_gradient",
        "-",
        "Exit gradient at which the sand heaves",
        IN_SPACE,
        lognormal(0.7, 0.1, correlation_length=300),
        "TU Delft lecture notes, Riskeer",
    ),
    Variable("m_uplift", "-", "Model factor of uplift", MODEL, lognormal(1, 0.1), "Riskeer"),
    Variable("m_piping", "-", "Model factor of Sellmeijer's rule", MODEL, lognormal(1, 0.12), "Riskeer"),
    Variable(
        "bligh_factor", "-", "Bligh's creep factor: 18 for very fine sand, 12 for coarse", IN_SPACE, plausible=(3, 25)
    ),
    Variable("m_bligh", "-", "Model factor of Bligh's rule", MODEL, normal(1, 0.15, lower=0), "Schweckendiek 2010"),
    Variable("vertical_seepage", "m", "The parts of the seepage path steeper than 45°", IN_SPACE),
    Variable("horizontal_seepage", "m", "The rest of it", IN_SPACE),
    Variable(
        "lane_factor", "-", "Lane's creep factor: 8.5 for very fine sand, 5 for coarse", IN_SPACE, plausible=(1, 12)
    ),
)

_AQUIFER = ("seepage_length", "aquifer_thickness", "d70", "conductivity", "grain_weight")
_EXIT = ("water_level", "polder_level", "cover_thickness")
_GROUND = Refinement(("hinterland_level",))
_COVERS = ("foreland_length", "foreland_resistance", "hinterland_length", "hinterland_resistance", "exit_distance")
_LEAKAGE = Refinement((*_COVERS, "seepage_length", "conductivity", "aquifer_thickness"), replaces=("damping",))
_RULE = (0.4, 300.0)
MECHANISMS = (
    Mechanism(
        "uplift",
        "head",
        (*_EXIT, "cover_weight", "damping", "m_uplift"),
        uplift_margin,
        refinements=(_GROUND, _LEAKAGE),
        length_effect=_RULE,
    ),
    Mechanism(
        "heave",
        "gradient",
        (*_EXIT, "critical_gradient", "damping"),
        heave_margin,
        refinements=(_GROUND, _LEAKAGE),
        length_effect=_RULE,
    ),
    Mechanism(
        "piping",
        "sellmeijer",
        (*_EXIT, *_AQUIFER, "m_piping"),
        sellmeijer_margin,
        refinements=(_GROUND,),
        valid=(Range("d70", 1.5e-4, 4.3e-4),),
        length_effect=_RULE,
    ),
    Mechanism(
        "piping",
        "bligh",
        (*_EXIT, "seepage_length", "bligh_factor", "m_bligh"),
        bligh_margin,
        refinements=(_GROUND,),
        length_effect=_RULE,
    ),
    Mechanism(
        "lane_piping",
        "lane",
        ("water_level", "polder_level", "vertical_seepage", "horizontal_seepage", "lane_factor"),
        lane_margin,
        length_effect=_RULE,
    ),
)
BRANCHES = (Branch(DIKE, "piping", ("uplift", "heave")), Branch(WALL, "lane_piping"), Branch(STRUCTURE, "lane_piping"))
