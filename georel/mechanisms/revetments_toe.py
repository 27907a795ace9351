"""The toe of a revetment: the rock that protects it, and the scour in front of it."""

from collections.abc import Callable
from functools import partial

import numpy as np

from georel.arrays import Array, power
from georel.mechanisms.definitions import (
    DIKE,
    IN_SPACE,
    IN_TIME,
    LEVELS,
    PARAMETER,
    Range,
    Refinement,
    Values,
    branches,
)
from georel.mechanisms.definitions import MechanismDefinition as Mechanism
from georel.mechanisms.definitions import VariableDefinition as Variable
from georel.mechanisms.revetments import either_fails
from georel.mechanisms.waves import (
    DAM,
    DEPTH_LIMIT,
    PEAK_OVER_SPECTRAL,
    relative_depth,
    wave_height_at,
    wave_height_at_toe,
    wave_period,
)

TOE_LEVELS = 6  # the water levels at which a toe is tried, besides the peak


def toe_stability_number(relative_depth: Array, damage: Array) -> Array:
    """By Van der Meer 1998."""
    return (2 + 6.2 * power(relative_depth, 2.7)) * damage**0.15


def xie_scour(height: Array, period: Array, depth: Array) -> Array:
    """In front of a reflecting wall. The formula grows without bound in shallow water, so Hs caps it."""
    kh = np.minimum(relative_depth(period, depth), 50)
    return height * np.minimum(0.4 * power(np.sinh(kh), -1.35), 1)


def _breaking_level(values: Values, lowest: Array) -> Array:
    """The lowest level of the storm at which the bed does not yet limit the waves."""
    level = values["foreshore_level"] + wave_height_at_toe(values) / values["breaker_index"]
    if "low_water_level" in values:
        lowest = np.maximum(lowest, values["low_water_level"])
    return np.minimum(np.maximum(level, lowest), values["water_level"])


def _levels_at_toe(values: Values, lowest: Array) -> Array:
    """The water levels among which the worst one lies, along a new first axis. The last is the peak.

    Above the breaking level only a dam makes the waves grow.
    """
    peak, breaking = values["water_level"], _breaking_level(values, lowest)
    lowest = np.minimum(np.maximum(lowest, values.get("low_water_level", lowest)), breaking)
    dimensions = max(np.ndim(values[name]) for name in values)
    steps = np.arange(TOE_LEVELS, dtype=breaking.dtype).reshape(-1, *[1] * dimensions)
    levels = [lowest + (breaking - lowest) / (TOE_LEVELS - 1) * steps]
    if "dam_level" in values:
        levels.append(breaking + (peak - breaking) / TOE_LEVELS * steps[1:])
    return np.concatenate([*levels, np.broadcast_to(peak, (1, *levels[0].shape[1:]))])


def _toe_depth_ratio(values: Values, level: Array) -> Array:
    depth = np.maximum(level - values["foreshore_level"], 1e-3)
    return np.clip((level - values["toe_rock_level"]) / depth, 0, 1)


def toe_rock_margin(values: Values) -> Array:
    """At the worst water level, under the storm's full waves as far as the depth lets them through."""
    levels = _levels_at_toe(values, values["toe_rock_level"])
    number = toe_stability_number(_toe_depth_ratio(values, levels), values["toe_damage"])
    strength = number * (values["toe_relative_density"] * values["toe_rock_size"])
    margins = strength - wave_height_at(levels, values["wave_height"], values)
    return either_fails(margins[:-1].min(axis=0), margins[-1])


def scour_margin(local_scour: Callable[[Values], Array], values: Values) -> Array:
    return values["toe_depth"] - values["bed_lowering"] - local_scour(values)


def _scour_by_xie(values: Values) -> Array:
    """At the worst water level: the same waves dig deeper in shallower water."""
    bed, period = values["foreshore_level"], PEAK_OVER_SPECTRAL * wave_period(values)
    levels = _levels_at_toe(values, bed)
    height = wave_height_at(levels, values["wave_height"], values)
    return xie_scour(height, period, np.maximum(levels - bed, 0.01)).max(axis=0)


VARIABLES = (
    Variable("toe_rock_size", "m", "Nominal size of the toe's stones", IN_SPACE, plausible=(0.03, 4)),
    Variable("toe_rock_level", "m", "Level of the top of the toe's stones", IN_SPACE, plausible=LEVELS),
    Variable(
        "toe_relative_density",
        "-",
        "Density of the toe's stones over that of water, less 1 (Δ)",
        IN_SPACE,
        plausible=(0.5, 3),
    ),
    Variable(
        "toe_damage",
        "-",
        "Damage Nod of the toe's stones at failure",
        PARAMETER,
        {"value": 4.0},
        "Van der Meer 1998; unchecked",
    ),
    Variable("toe_depth", "m", "Depth below the bed to which the toe is protected", IN_SPACE, plausible=(0, 30)),
    Variable("bed_lowering", "m", "General lowering of the bed in front of the toe", IN_TIME, plausible=(0, 20)),
)

_LOW_WATER = Refinement(("low_water_level",))
_TOE = ("foreshore_level", "breaker_index", "toe_rock_level", "toe_rock_size", "toe_relative_density", "toe_damage")
_SCOUR = ("water_level", "wave_height", "toe_depth", "bed_lowering")
MECHANISMS = (
    Mechanism(
        "toe_rock",
        "van_der_meer",
        ("water_level", "wave_height", *_TOE),
        toe_rock_margin,
        refinements=(DAM, _LOW_WATER),
        valid=(
            Range(
                "the depth on the toe over that before it",
                0.4,
                0.9,
                lambda values: _toe_depth_ratio(values, _breaking_level(values, values["toe_rock_level"])),
            ),
        ),
    ),
    Mechanism(
        "toe_scour", "wave_height", _SCOUR, partial(scour_margin, wave_height_at_toe), refinements=(DAM, DEPTH_LIMIT)
    ),
    Mechanism(
        "toe_scour",
        "xie",
        (*_SCOUR, "wave_period", *DEPTH_LIMIT.adds),
        partial(scour_margin, _scour_by_xie),
        refinements=(DAM, _LOW_WATER),
    ),
)
BRANCHES = branches(DIKE, "toe_rock", "toe_scour")
