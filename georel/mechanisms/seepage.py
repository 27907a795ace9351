"""The seepage under a dike, from where it enters the aquifer to one exit. Three lengths are kept apart:

    the foreland      Lf, from the entry to the outer toe; under a leaky cover it counts as Wf = λ·tanh(Lf/λ)
    the dike's base   B, from toe to toe
    the whole path    L = Wf + B + x, with x from the inner toe to the exit

A margin has B, or L, or both. Which variables it has decides which form each function takes.
"""

import numpy as np

from georel.arrays import Array
from georel.mechanisms.definitions import (
    IN_SPACE,
    IN_THE_DITCH,
    LEVELS,
    Caveat,
    Refinement,
    SegmentView,
    Values,
)
from georel.mechanisms.definitions import VariableDefinition as Variable

THINNEST_COVER = 0.1  # m


def effective_length(transmissivity: Array, resistance: Array, length: Array) -> Array:
    """Of a leaky cover: the length of a tight one that hinders the flow as much."""
    leakage_length = np.maximum(np.sqrt(transmissivity * resistance), 1e-6)
    return leakage_length * np.tanh(length / leakage_length)


def leakage_damping(
    transmissivity: Array,
    foreland: tuple[Array, Array],
    base: Array | float,
    hinterland: tuple[Array, Array],
    exit_distance: Array | float,
) -> Array:
    """The share of the head that reaches the exit, under leaky covers each given as resistance and length.

    >>> round(float(leakage_damping(1.0, (100.0**2, 0.0), 50, (200.0**2, 9000.0), exit_distance=0)), 3)
    0.8
    """
    before, behind = (effective_length(transmissivity, *cover) for cover in (foreland, hinterland))
    at_the_toe = behind / (before + base + behind)
    if not np.any(exit_distance):
        return at_the_toe
    # A ratio of two hyperbolic sines, written so that a long hinterland cannot overflow it.
    inner, length = np.sqrt(transmissivity * hinterland[0]), hinterland[1]
    left = np.maximum(length - exit_distance, 0)
    return at_the_toe * np.exp(-exit_distance / inner) * np.expm1(-2 * left / inner) / np.expm1(-2 * length / inner)


def _transmissivity(values: Values) -> Array:
    return values["conductivity"] * values["aquifer_thickness"]


def _behind_the_toe(values: Values) -> Array | float:
    return values.get("ditch_distance", values.get("exit_distance", 0.0))


def effective_foreland(values: Values) -> Array | float:
    if "foreland_resistance" not in values:
        return values.get("foreland_length", 0.0)
    return effective_length(_transmissivity(values), values["foreland_resistance"], values["foreland_length"])


def dike_base(values: Values) -> Array:
    if "dike_base" in values:
        return values["dike_base"]
    return np.maximum(values["seepage_length"] - effective_foreland(values) - values.get("exit_distance", 0.0), 0)


def path_length(values: Values) -> Array:
    if "seepage_length" in values:
        return values["seepage_length"]
    return effective_foreland(values) + values["dike_base"] + _behind_the_toe(values)


def damping_at(values: Values, base: Array | float, exit_distance: Array | float) -> Array:
    """From the variables of LEAKAGE."""
    foreland, hinterland = (
        (values[f"{side}_resistance"], values[f"{side}_length"]) for side in ("foreland", "hinterland")
    )
    return leakage_damping(_transmissivity(values), foreland, base, hinterland, exit_distance)


def damping(values: Values) -> Array:
    return values["damping"] if "damping" in values else damping_at(values, dike_base(values), _behind_the_toe(values))


def aquifer_head(values: Values) -> Array:
    """Under the exit."""
    return values["polder_level"] + damping(values) * (values["water_level"] - values["polder_level"])


def exit_level(values: Values) -> Array:
    """Of the water at the exit, which stands no lower than the ground or the bed of the ditch."""
    if "hinterland_level" not in values and "exit_ground_level" not in values:
        return values["polder_level"]
    return np.maximum(values["polder_level"], _ground(values) - values.get("ditch_depth", 0.0))


def _ground(values: Values) -> Array:
    return values["exit_ground_level" if "exit_ground_level" in values else "hinterland_level"]


def cover_at_exit(values: Values) -> Array:
    if "aquifer_top" in values:
        cover = np.maximum(_ground(values) - values["aquifer_top"], THINNEST_COVER)
    else:
        cover = values["cover_thickness"]
    if "ditch_depth" not in values:
        return cover
    under_the_bed = np.maximum(cover - np.maximum(values["ditch_depth"], 0), np.minimum(cover, THINNEST_COVER))
    if "ditch_width" not in values:
        return under_the_bed
    width = values["ditch_width"]
    return cover_in_a_ditch(cover, under_the_bed, width, np.minimum(values.get("ditch_bed_width", width), width))


def cover_in_a_ditch(cover: Array, under_the_bed: Array, width: Array, bed_width: Array) -> Array:
    """The banks of a narrow ditch help to hold its bed down.

    From the aquifer under the middle of the ditch, a line rises 2 in 1. The cover counts up to where that line meets
    the bed, a bank or the ground.

    >>> cover_in_a_ditch(np.array([3.0, 5, 9]), np.array([1.0, 3, 7]), 8, 2).round(2).tolist()
    [1.0, 3.5, 9.0]
    """
    bank = np.minimum((cover - under_the_bed) / np.maximum(width - bed_width, 1e-6), 0.999)  # half its steepness
    on_the_bank = (under_the_bed - bank * bed_width) / (1 - bank)
    return np.minimum(np.maximum(on_the_bank, under_the_bed), cover)


def toe_to_toe(segment: SegmentView) -> dict[str, str]:
    """What a survey gives as `seepage_length` is the dike's base."""
    is_base = segment.rests_on_survey("seepage_length") and not segment.has("dike_base")
    return {"seepage_length": "dike_base"} if is_base else {}


def _is_summed(segment: SegmentView) -> bool:
    """Whether the length of the path is the sum of its parts, and not one figure of the user's."""
    return not segment.has("seepage_length") or segment.rests_on_survey("seepage_length")


def _in_the_ditch(segment: SegmentView) -> bool:
    return segment.exit == IN_THE_DITCH


def _at_the_exit(segment: SegmentView) -> bool:
    """The depth of a ditch counts from the hinterland, if that is known."""
    return not (_in_the_ditch(segment) and segment.has("hinterland_level"))


VARIABLES = (
    Variable("dike_base", "m", "Distance from the outer toe to the inner toe", IN_SPACE, plausible=(2, 1000)),
    Variable("foreland_length", "m", "Distance from where the water enters the aquifer to the outer toe", IN_SPACE),
    Variable(
        "foreland_resistance",
        "s",
        "Thickness over vertical conductivity of the foreland's cover",
        IN_SPACE,
        plausible=(2e4, 1e11),
    ),
    Variable(
        "hinterland_length",
        "m",
        "Length of the hinterland's cover. With the foreland's, and both resistances, it replaces damping",
        IN_SPACE,
    ),
    Variable(
        "hinterland_resistance",
        "s",
        "Thickness over vertical conductivity of the hinterland's cover",
        IN_SPACE,
        plausible=(2e4, 1e11),
    ),
    Variable(
        "exit_distance",
        "m",
        "Distance from the inner toe to the exit of the seepage; by default the exit is at the toe",
        IN_SPACE,
    ),
    Variable(
        "exit_ground_level",
        "m",
        "Ground level at the exit of the seepage; by default hinterland_level",
        IN_SPACE,
        plausible=LEVELS,
    ),
    Variable(
        "aquifer_top",
        "m",
        "Level of the top of the sand. With a level of the ground it replaces cover_thickness",
        IN_SPACE,
        plausible=LEVELS,
    ),
    Variable(
        "ditch_depth",
        "m",
        "Depth of the bed of the ditch below hinterland_level; 0 for none",
        IN_SPACE,
        plausible=(0, 8),
    ),
    Variable("ditch_distance", "m", "Distance from the inner toe to the bed of the ditch", IN_SPACE),
    Variable("ditch_width", "m", "Width of the ditch between the tops of its banks", IN_SPACE),
    Variable("ditch_bed_width", "m", "Width of the bed of the ditch; by default its whole width", IN_SPACE),
)

_FORELAND = ("foreland_length", "foreland_resistance", "conductivity", "aquifer_thickness")
LEAKAGE = (*_FORELAND, "hinterland_length", "hinterland_resistance")
_OF_THE_EXIT = (
    Refinement(("hinterland_level",)),
    Refinement(("hinterland_level", "aquifer_top"), replaces=("cover_thickness",)),
    Refinement(("exit_ground_level",), replaces=("hinterland_level",), applies=_at_the_exit),
    Refinement(("exit_ground_level", "aquifer_top"), replaces=("cover_thickness",), applies=_at_the_exit),
    Refinement(("ditch_depth",), applies=_in_the_ditch),
    Refinement(("ditch_width",), applies=_in_the_ditch),
    Refinement(("ditch_bed_width",), applies=_in_the_ditch),
)
OF_THE_HEAD = (
    *_OF_THE_EXIT,
    Refinement((*LEAKAGE, "seepage_length"), replaces=("damping",)),
    Refinement((*LEAKAGE, "dike_base"), replaces=("damping", "seepage_length")),
    Refinement((*LEAKAGE, "exit_distance")),
    Refinement((*LEAKAGE, "ditch_distance"), applies=_in_the_ditch),
)
OF_THE_PATH = (
    *_OF_THE_EXIT,
    Refinement(("dike_base",), replaces=("seepage_length",), applies=_is_summed),
    Refinement(("foreland_length",), applies=_is_summed),
    Refinement(_FORELAND, applies=_is_summed),
    Refinement(("exit_distance",), applies=_is_summed),
    Refinement(("ditch_distance",), applies=lambda segment: _is_summed(segment) and _in_the_ditch(segment)),
)
CAVEATS = (
    Caveat(
        "the whole foreland counts as tight, which is unsafe if its cover is thin. Give foreland_resistance",
        lambda segment: _is_summed(segment) and segment.has("foreland_length") and not all(map(segment.has, _FORELAND)),
        is_warning=True,
    ),
    Caveat(
        "a scan does not see under water. If the ditch is deeper than the survey shows, give ditch_depth",
        lambda segment: _in_the_ditch(segment) and segment.is_surveyed("ditch_depth"),
    ),
)
