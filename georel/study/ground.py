"""The stations' cross-sections, for the mechanisms that need more than a few figures."""

from collections.abc import Callable

import numpy as np
import pandas as pd

from georel.arrays import Array
from georel.errors import GeorelError
from georel.inputs.schema.soil_keys import SoilLayerSettings
from georel.mechanisms.definitions import Ground, Profiles, SoilLayer
from georel.mechanisms.ground import CORNERS
from georel.profiles.outline import outlines

OPEN_WATER = 60.0  # m; behind a hole this wide the ground belongs to another shore
MOST_UNREACHED = 0.1  # the share of a dune's profiles that may end short of the beach
TOE_LEVELS = {"foreshore_level": "outer_toe_level", "hinterland_level": "inner_toe_level"}


def soil_layers(
    settings: list[SoilLayerSettings], number: Callable[[float | str], float], whereabouts: str
) -> list[SoilLayer]:
    """`number` gives the value of a number of the project file, or of the column that it names."""
    layers: list[SoilLayer] = []
    for given in settings:
        points = given.bottom_line or [(0.0, given.bottom or 0.0)]
        bottom = np.array([[number(offset), number(level)] for offset, level in points])
        weight = number(given.weight)
        saturated_weight = weight if given.saturated_weight is None else number(given.saturated_weight)
        if (np.diff(bottom[:, 0]) <= 0).any():
            raise GeorelError(
                f"soil: the bottom_line of {given.name} runs backwards {whereabouts}. List its points from the water "
                "to the land, each as [offset from the line, level]."
            )
        if (layers and _lies_above(bottom, layers[-1].bottom)) or not 5 < weight <= saturated_weight < 30:
            raise GeorelError(
                f"soil: the layer {given.name} is impossible {whereabouts}. List the layers from the top down, each "
                "with the level of its bottom, a weight in kN/m³, and a saturated_weight no lower than that."
            )
        layers.append(SoilLayer(given.name, bottom, weight, saturated_weight, given.strength, given.aquifer))
    return layers


def _lies_above(line: Array, other: Array) -> bool:
    """All along. Lines that cross make a layer wedge out."""
    x = np.union1d(line[:, 0], other[:, 0])
    return bool((np.interp(x, *line.T) > np.interp(x, *other.T)).all())


def dike_grounds(stations: pd.DataFrame, offsets: Array) -> tuple[pd.DataFrame, list[Ground]]:
    """The stations that show both edges of the crest and a toe, and the ground at each.

    A slope whose toe was not read still has its ground. The toe is then put as far out as at the other stations.
    """
    has = {name: stations[name].notna().to_numpy() for name in ("ground", *(f"at_{corner}" for corner in CORNERS))}
    is_shown = (
        has["ground"] & has["at_outer_crest"] & has["at_inner_crest"] & (has["at_outer_toe"] | has["at_inner_toe"])
    )
    shown = stations if is_shown.all() else stations[is_shown]
    if shown.empty:
        return shown, []
    corners = {corner: shown[f"at_{corner}"].to_numpy(float) for corner in CORNERS}
    chainage = shown["chainage_m"].to_numpy()
    for side, other in (("outer", "inner"), ("inner", "outer")):
        run = corners[f"{side}_toe"] - corners[f"{side}_crest"]
        seen = ~np.isnan(run)
        mirrored = corners[f"{other}_crest"] - corners[f"{other}_toe"]
        usual = np.interp(chainage, chainage[seen], run[seen]) if seen.any() else mirrored
        corners[f"{side}_toe"] = corners[f"{side}_crest"] + np.where(seen, run, usual)
    return shown, [
        Ground(outline[:, 0], outline[:, 1], {corner: float(at[row]) for corner, at in corners.items()})
        for row, outline in enumerate(outlines(shown, offsets))
    ]


def reading(stations: pd.DataFrame, name: str) -> Array:
    """What each station's profile has for a figure. Ground beside the dike that is not seen is level with the toe."""
    figure = stations[name].fillna(stations[TOE_LEVELS[name]]) if name in TOE_LEVELS else stations[name]
    return figure.to_numpy(float)


def down_to_the_beach(stations: pd.DataFrame, offsets: Array, water_level: float) -> Profiles:
    """The profiles that reach below an ordinary year's storm on the water side; none if too many do not."""
    chainage, grounds = [], []
    for at, stored in stations.set_index("chainage_m")["ground"].dropna().items():
        seen = ~np.isnan(levels := np.asarray(stored, float))
        offset, level = offsets[seen], levels[seen]
        shore = np.append(0, np.cumsum(np.diff(offset) > OPEN_WATER))
        on_this_shore = shore == shore[np.abs(offset).argmin()]
        offset, level = offset[on_this_shore], level[on_this_shore]
        if _reaches_the_beach(offset, level, water_level):
            chainage.append(at)
            grounds.append(Ground(offset, level, {}))
    if len(grounds) < (1 - MOST_UNREACHED) * len(stations):
        return Profiles(np.zeros(0), [], are_surveyed=True)
    return Profiles(np.array(chainage), grounds, are_surveyed=True)


def _reaches_the_beach(offset: Array, level: Array, water_level: float) -> bool:
    """From the line, or the first sand behind it, the beach is the first low ground towards the water."""
    dry = np.flatnonzero(level > water_level)
    if not len(dry):  # there is no dune at all, which must count as such
        return len(level) > 4
    return bool((level[: dry[np.abs(offset[dry]).argmin()]] < water_level).any())
