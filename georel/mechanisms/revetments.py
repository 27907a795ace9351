"""The outer slope's cover and what lies under it."""

from collections.abc import Callable
from functools import partial

import numpy as np

from georel.arrays import Array, power
from georel.mechanisms.asphalt import IMPACT_ZONE, PLATE, fatigue_in_steps
from georel.mechanisms.definitions import (
    DIKE,
    IN_SPACE,
    IN_TIME,
    LEVELS,
    MODEL,
    PARAMETER,
    Branch,
    Caveat,
    Keys,
    Range,
    Refinement,
    SegmentView,
    Values,
    lognormal,
    normal,
)
from georel.mechanisms.definitions import MechanismDefinition as Mechanism
from georel.mechanisms.definitions import VariableDefinition as Variable
from georel.mechanisms.storm_course import COURSE, MOVING_LEVEL, RESOLVED_TIDE, STEADY_LEVEL, StormCourse
from georel.mechanisms.waves import (
    DAM,
    DEPTH_LIMIT,
    OBLIQUITY,
    PEAK_OVER_SPECTRAL,
    TWO_FACES,
    breaker_parameter,
    wave_angle,
    wave_height_at_toe,
    wave_period,
)

MEAN_OVER_SPECTRAL = 0.92  # Tm over Tm-1,0, for Tp = 1.2·Tm
GRASS_ZONE = (0.0, 0.5)  # the depths below the level, in Hm0, between which waves strike a sod
SHORTEST_STAND, LONGEST_STAND = 3.6, 3.6e6  # s


def grass_standing_time(height: Array, angle: Array, strength: Array, decay: Array, threshold: Array) -> Array:
    """In seconds, under wave impact."""
    oblique = np.where(
        angle <= 90,
        np.maximum(np.abs(np.cos(np.radians(angle))) ** (2 / 3), 0.35),
        np.maximum(0.035 * (100 - angle), 0),
    )
    excess = np.maximum(oblique * height - threshold, 1e-37)
    return np.clip(np.log(excess / strength) / decay, SHORTEST_STAND, LONGEST_STAND)


def rock_stability_number(
    xi: Array, cot: Array, permeability: Array, damage: Array, waves: Array, plunging: Array, surging: Array
) -> Array:
    """Hs/(Δ·Dn50) at the accepted damage, by Van der Meer 1988."""
    critical = power(plunging / surging * permeability**0.31 / np.sqrt(cot), 1 / (permeability + 0.5))
    number = plunging * permeability**0.18 / np.sqrt(xi)
    if (surges := ~((xi < critical) | (cot >= 4))).any():
        number = np.where(surges, surging * permeability**-0.13 * np.sqrt(cot) * power(xi, permeability), number)
    return number * power(damage / np.sqrt(waves), 0.2)


def either_fails(first: Array, second: Array) -> Array:
    """Negative exactly where one of two margins is. Unlike their minimum, it shows a search the way to both."""
    return first + second - np.hypot(first, second)


def _steepest_slope(values: Values) -> Array:
    """As a cotangent. In the course of a storm the waves meet both faces."""
    if "outer_slope" in values:
        return values["outer_slope"]
    return np.minimum(values["outer_lower_slope"], values["outer_upper_slope"])


def _sod_damage(course: StormCourse, values: Values) -> Array:
    """The share of its strength that the sod loses in the storm, at the worst point."""
    constants = (values[name] for name in ("grass_strength", "grass_decay", "grass_threshold"))
    standing_time = grass_standing_time(course.height, wave_angle(values), *constants)
    return np.maximum(course.at_worst_point(1 / standing_time, GRASS_ZONE), 1e-9)


def grass_margin(values: Values) -> Array:
    return -np.log(_sod_damage(StormCourse(values), values))


def _wave_count(values: Values) -> Array:
    """The number of the peak's waves that does the damage of the whole storm. S² grows with N·Hs¹⁰."""
    course = StormCourse(values)
    share = course.height / wave_height_at_toe(values)
    fifth_power = np.square(np.square(share)) * share
    return course.total(np.square(fifth_power) * (1 / (MEAN_OVER_SPECTRAL * course.period)))


def rock_margin(values: Values) -> Array:
    height, cot = wave_height_at_toe(values), _steepest_slope(values)
    xi = breaker_parameter(height, MEAN_OVER_SPECTRAL * wave_period(values), 1 / cot)
    waves = np.clip(_wave_count(values), 1, 7500)  # by then the damage has levelled off
    number = rock_stability_number(
        xi, cot, values["rock_permeability"], values["rock_damage"], waves, values["c_plunging"], values["c_surging"]
    )
    return number * values["relative_density"] * values["rock_size"] - height


def blocks_margin(values: Values) -> Array:
    height, cot = wave_height_at_toe(values), _steepest_slope(values)
    xi = np.minimum(breaker_parameter(height, PEAK_OVER_SPECTRAL * wave_period(values), 1 / cot), 3)
    number = (
        values["block_upgrade"] * values["block_stability"] * cot / np.hypot(1, cot) * xi ** -values["block_exponent"]
    )
    return number * values["relative_density"] * values["block_thickness"] - height


def asphalt_margin(values: Values) -> Array:
    """Uplift as the water falls, at the worst outer level; and fatigue under the waves, where those are known."""
    cot = _steepest_slope(values)
    head = np.maximum(values["groundwater_level"] - values["asphalt_bottom"], 0)
    weight = values["relative_density"] * values["asphalt_thickness"]
    uplift = weight - 0.21 * 0.96 * (np.hypot(1, cot) / cot) ** 1.4 * head
    if "asphalt_strength" not in values:
        return uplift
    course = StormCourse(values)
    damage = course.at_worst_point(fatigue_in_steps(course.height, cot, values) / course.period, IMPACT_ZONE)
    # The factor brings the two to about the same spread.
    return either_fails(20 * uplift, -np.log(np.maximum(damage, 1e-30)))


def erosion_margin(has_sod: bool, values: Values) -> Array:
    """The logarithm of the number of such storms that the sod, the clay cover and the core together outlast."""
    course = StormCourse(values)
    clay = values["clay_resistance"] * values["clay_width"]
    core = values.get("core_resistance", 0) * values.get("core_width", 0)
    storms = 0.4 * (clay + core) / course.total(course.height**2)
    if has_sod:
        storms = storms + 1 / _sod_damage(course, values)
    return np.log(np.maximum(storms, 1e-12))


def _by_sod(closed: Keys, open_: Keys) -> Callable[[SegmentView], Keys]:
    return lambda segment: closed if segment.choice("grass_quality") == "closed" else open_


CHOICES = (("revetment", ("grass", "rock", "blocks", "asphalt")),)
VARIABLES = (
    Variable(
        "grass_strength",
        "m",
        "Constant a of the sod: the wave height above grass_threshold that breaks it at once",
        IN_SPACE,
        _by_sod(lognormal(1.82, 0.62), lognormal(1.4, 0.5)),
        "literature, unchecked; by grass_quality",
    ),
    Variable(
        "grass_decay",
        "1/s",
        "Constant b of the sod: how fast its strength falls under wave impact. It is negative",
        PARAMETER,
        _by_sod({"value": -9.722e-6}, {"value": -1.944e-5}),
        "DiKErnel, by grass_quality",
    ),
    Variable(
        "grass_threshold",
        "m",
        "Constant c of the sod: the wave height that it withstands for ever",
        PARAMETER,
        {"value": 0.25},
        "DiKErnel",
        (0, 1.5),
    ),
    Variable(
        "relative_density",
        "-",
        "Density of the rock, blocks or asphalt over that of water, less 1 (Δ)",
        IN_SPACE,
        plausible=(0.5, 3),
    ),
    Variable("rock_size", "m", "Nominal stone size Dn50 of the rock on the slope", IN_SPACE, plausible=(0.03, 4)),
    Variable(
        "rock_permeability",
        "-",
        "Notional permeability P of the layers under the rock",
        PARAMETER,
        {"value": 0.1},
        "Van der Meer 1988, for an impermeable core",
    ),
    Variable(
        "rock_damage",
        "-",
        "Damage S of the rock at which the filter shows",
        PARAMETER,
        {"value": 8.0},
        "Van der Meer 1988, its lowest",
    ),
    Variable(
        "c_plunging",
        "-",
        "Coefficient of the rock's stability under plunging waves",
        MODEL,
        normal(6.2, 0.4, lower=0),
        "Van der Meer 1988",
    ),
    Variable(
        "c_surging",
        "-",
        "Coefficient of the rock's stability under surging waves",
        MODEL,
        normal(1, 0.08, lower=0),
        "Van der Meer 1988",
    ),
    Variable("block_thickness", "m", "Thickness of placed blocks", IN_SPACE, plausible=(0.05, 2)),
    Variable(
        "block_upgrade",
        "-",
        "Pilarczyk's ψ: 1.5 for loose blocks, 2 to 2.5 for interlocked ones",
        PARAMETER,
        plausible=(1, 3),
    ),
    Variable(
        "block_stability",
        "-",
        "Pilarczyk's stability factor Φ of placed blocks",
        MODEL,
        {"value": 2.25},
        "Pilarczyk, for first movement; unchecked",
    ),
    Variable(
        "block_exponent",
        "-",
        "Pilarczyk's exponent b of the breaker parameter, for placed blocks",
        MODEL,
        {"value": 0.667},
        "Pilarczyk; unchecked",
    ),
    Variable("asphalt_thickness", "m", "Thickness of the closed asphalt layer", IN_SPACE, plausible=(0.03, 2)),
    Variable("asphalt_bottom", "m", "Level of the lower edge of the asphalt", IN_SPACE, plausible=LEVELS),
    Variable(
        "groundwater_level",
        "m",
        "Level of the groundwater that the flood leaves behind the cover or wall",
        IN_TIME,
        plausible=LEVELS,
    ),
    Variable("clay_width", "m", "Horizontal width of the clay cover", IN_SPACE),
    Variable(
        "clay_resistance",
        "m·s",
        "Resistance of the clay cover to erosion: 7e3 for poor clay, 5.4e4 for very good",
        IN_SPACE,
        plausible=(1e3, 2e5),
    ),
    Variable("core_width", "m", "Horizontal width of the dike's core", IN_SPACE),
    Variable(
        "core_resistance",
        "m·s",
        "Resistance of the dike's core to erosion; without it the core counts as sand",
        IN_SPACE,
    ),
)

_STORM = ("water_level", "wave_height", "wave_period")
_SOD = (*COURSE, "grass_strength", "grass_decay", "grass_threshold")
_AT_TOE = (DAM, DEPTH_LIMIT)
_IN_COURSE = (*_AT_TOE, *MOVING_LEVEL)
_IMPACT = Refinement((*COURSE, "wave_period", *PLATE))
_NO_IMPACT = Caveat(
    "the asphalt is checked for uplift only; give wave_height and wave_period for wave impact",
    lambda segment: not all(map(segment.has, _STORM)),
)
_BLOCK_LIMITS = Caveat(
    "the blocks are checked at the storm's peak, without its duration or the filter under them", lambda _: True
)
_CLAY = ("clay_width", "clay_resistance")
_CORE = Refinement(("core_width", "core_resistance"))
_ROCK = ("relative_density", "rock_size", "rock_permeability", "rock_damage", "c_plunging", "c_surging")
_BLOCKS = ("relative_density", "block_thickness", "block_upgrade", "block_stability", "block_exponent")
_ROCK_RANGES = (
    Range("outer_slope", 1.1, 7, _steepest_slope),
    RESOLVED_TIDE,
    Range("rock_permeability", 0.1, 0.6),
    Range(
        "the wave steepness",
        0.005,
        0.06,
        lambda v: breaker_parameter(wave_height_at_toe(v), MEAN_OVER_SPECTRAL * v["wave_period"], np.ones(())) ** -2,
    ),
    Range(
        "the depth over the wave height",
        3,
        np.inf,
        lambda v: (v["water_level"] - v["foreshore_level"]) / wave_height_at_toe(v),
    ),
)
_covered = partial(Mechanism, chosen_by="revetment", must_be_chosen=True)
MECHANISMS = (
    _covered(
        "revetment",
        "grass",
        _SOD,
        grass_margin,
        refinements=(*_IN_COURSE, OBLIQUITY),
        valid=(RESOLVED_TIDE,),
        caveats=(STEADY_LEVEL,),
    ),
    _covered(
        "revetment",
        "rock",
        (*COURSE, "wave_period", "outer_slope", *_ROCK),
        rock_margin,
        refinements=(*_IN_COURSE, TWO_FACES),
        valid=_ROCK_RANGES,
    ),
    _covered(
        "revetment",
        "blocks",
        (*_STORM, "outer_slope", *_BLOCKS),
        blocks_margin,
        refinements=(*_AT_TOE, TWO_FACES),
        valid=(Range("outer_slope", 2, np.inf, _steepest_slope),),
        caveats=(_BLOCK_LIMITS,),
    ),
    _covered(
        "revetment",
        "asphalt",
        ("outer_slope", "relative_density", "asphalt_thickness", "asphalt_bottom", "groundwater_level"),
        asphalt_margin,
        refinements=(_IMPACT, *_IN_COURSE, TWO_FACES),
        valid=(RESOLVED_TIDE, Range("asphalt_thickness", 0.1, np.inf)),
        caveats=(_NO_IMPACT, STEADY_LEVEL),
    ),
    _covered(
        "cover_erosion",
        "grass",
        (*_SOD, *_CLAY),
        partial(erosion_margin, True),
        refinements=(*_IN_COURSE, OBLIQUITY, _CORE),
    ),
    *(
        _covered(
            "cover_erosion", cover, (*COURSE, *_CLAY), partial(erosion_margin, False), refinements=(*_IN_COURSE, _CORE)
        )
        for cover in ("rock", "blocks", "asphalt")
    ),
)
BRANCHES = (Branch(DIKE, "revetment", ("cover_erosion",)),)
