"""Uplift, heave and backward erosion under a dike, and piping under a wall or structure.

The formulas hold at one exit. `seepage.py` gives its level, its cover, the head under it and the length of the path.
"""

from functools import partial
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
    Values,
    lognormal,
    normal,
    scatter,
)
from georel.mechanisms.definitions import MechanismDefinition as Mechanism
from georel.mechanisms.definitions import VariableDefinition as Variable
from georel.mechanisms.seepage import (
    CAVEATS,
    OF_THE_HEAD,
    OF_THE_PATH,
    aquifer_head,
    cover_at_exit,
    exit_level,
    path_length,
    toe_to_toe,
)

DRAG_FACTOR, BEDDING_ANGLE = 0.25, 37.0
REFERENCE_D70 = 2.08e-4  # m
VISCOSITY = 1.33e-6  # m²/s


def sellmeijer_head(length: Array, thickness: Array, d70: Array, conductivity: Array, grain_weight: Array) -> Array:
    resistance = DRAG_FACTOR * grain_weight / WATER_WEIGHT * tan(radians(BEDDING_ANGLE))
    # The powers are summed as logarithms, which is several times as fast.
    scale = 0.4 * np.log(d70 / REFERENCE_D70) - np.log(VISCOSITY / GRAVITY * conductivity * length) / 3
    ratio = np.log(thickness / length)
    ratio = ratio + 1e-30  # the exponent is singular at D = L, but has a limit
    geometry = ratio * (0.14 / np.tanh(1.4 * ratio) - 0.1)  # 0.28/((D/L)^2.8 − 1) + 0.04
    return length * (0.91 * REFERENCE_D70 * resistance) * np.exp(scale + geometry)


def critical_uplift_head(cover_thickness: Array, cover_weight: Array) -> Array:
    return cover_thickness * (cover_weight - WATER_WEIGHT) / WATER_WEIGHT


def excess_head(values: Values) -> Array:
    """Of the aquifer, over the water at the exit."""
    return aquifer_head(values) - exit_level(values)


def uplift_margin(values: Values) -> Array:
    """Head that the cover layer can still take before it lifts, in metres."""
    critical_head = critical_uplift_head(cover_at_exit(values), values["cover_weight"])
    return values["m_uplift"] * critical_head - excess_head(values)


def heave_margin(values: Values) -> Array:
    """In metres of head and not as a gradient, so that it holds without a cover too."""
    return values["critical_gradient"] * cover_at_exit(values) - excess_head(values)


def reduced_head(values: Values) -> Array:
    return values["water_level"] - exit_level(values) - 0.3 * cover_at_exit(values)


def sellmeijer_margin(values: Values) -> Array:
    critical_head = sellmeijer_head(path_length(values), *(values[name] for name in _SAND))
    return values["m_piping"] * critical_head - reduced_head(values)


def bligh_margin(values: Values) -> Array:
    return path_length(values) - values["m_bligh"] * values["bligh_factor"] * reduced_head(values)


def lane_margin(values: Values) -> Array:
    weighted_length = values["vertical_seepage"] + values["horizontal_seepage"] / 3
    return weighted_length - values["lane_factor"] * (values["water_level"] - values["polder_level"])


VARIABLES = (
    Variable("hinterland_level", "m", "Ground level behind the inner toe", IN_SPACE, plausible=LEVELS),
    Variable(
        "seepage_length",
        "m",
        "Length of the whole seepage path, from entry to exit. A survey gives only the part from toe to toe",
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
    Variable(
        "cover_weight",
        "kN/m³",
        "Saturated unit weight of the cover layer behind the dike",
        IN_SPACE,
        plausible=(9.9, 25),
    ),
    Variable(
        "aquifer_thickness",
        "m",
        "Thickness of the sand layer under the dike",
        IN_SPACE,
        None,
        "Riskeer",
        (0.2, 300),
        {"distribution": "lognormal", "sd": 0.5, "correlation_length": 1500},
    ),
    Variable(
        "conductivity",
        "m/s",
        "Hydraulic conductivity of the sand under the dike",
        IN_SPACE,
        None,
        "WBI 2017",
        (1e-7, 0.02),
        scatter(0.5, 600),
    ),
    Variable(
        "d70",
        "m",
        "Grain size of the sand under the dike, than which 70 % is finer",
        IN_SPACE,
        None,
        "WBI 2017",
        (2e-5, 0.01),
        scatter(0.12, 180),
    ),
    Variable(
        "grain_weight", "kN/m³", "Submerged unit weight of the sand grains", PARAMETER, {"value": 16.19}, "Riskeer"
    ),
    Variable(
        "damping",
        "-",
        "Share of the head over the polder level that reaches the exit",
        PARAMETER,
        lognormal(0.7, 0.1),
        "Riskeer",
        (0, 1),
    ),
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
    Variable(
        "vertical_seepage",
        "m",
        "Length of the parts of the seepage path under the structure that are steeper than 45°",
        IN_SPACE,
    ),
    Variable("horizontal_seepage", "m", "Horizontal length of the seepage path under the structure", IN_SPACE),
    Variable(
        "lane_factor", "-", "Lane's creep factor: 8.5 for very fine sand, 5 for coarse", IN_SPACE, plausible=(1, 12)
    ),
)

_SAND = ("aquifer_thickness", "d70", "conductivity", "grain_weight")
_EXIT = ("water_level", "polder_level", "cover_thickness")
_RULE = (0.4, 300.0)
_under_a_dike = partial(Mechanism, aliases=toe_to_toe, has_exit=True, length_effect=_RULE)
MECHANISMS = (
    _under_a_dike(
        "uplift", "head", (*_EXIT, "cover_weight", "damping", "m_uplift"), uplift_margin, refinements=OF_THE_HEAD
    ),
    _under_a_dike("heave", "gradient", (*_EXIT, "critical_gradient", "damping"), heave_margin, refinements=OF_THE_HEAD),
    _under_a_dike(
        "piping",
        "sellmeijer",
        (*_EXIT, "seepage_length", *_SAND, "m_piping"),
        sellmeijer_margin,
        refinements=OF_THE_PATH,
        valid=(Range("d70", 1.5e-4, 4.3e-4),),
        caveats=CAVEATS,
    ),
    _under_a_dike(
        "piping",
        "bligh",
        (*_EXIT, "seepage_length", "bligh_factor", "m_bligh"),
        bligh_margin,
        refinements=OF_THE_PATH,
        caveats=CAVEATS,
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
