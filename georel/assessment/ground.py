"""The cross-sections on which mechanisms work that need more than a few figures."""

import numpy as np
import pandas as pd

from georel.arrays import Array
from georel.mechanisms.definitions import Ground
from georel.profiles.outline import outline

CORNERS = ("outer_toe", "outer_crest", "inner_crest", "inner_toe")
STEEPNESS_QUANTILE = 0.9  # the very steepest station is more often a misreading
OPEN_WATER = 60.0  # m; behind a hole this wide the ground belongs to another shore
MOST_UNREACHED = 0.1  # the share of a dune's profiles that may end short of the beach


def steep(stations: pd.DataFrame, offsets: Array, side: str) -> Ground | None:
    """At one of the highest and steepest slopes of the stretch."""
    whole = stations.dropna(subset=[f"at_{corner}" for corner in CORNERS])
    if whole.empty:
        return None
    severity = (whole["crest_level"] - whole[f"{side}_toe_level"]) / whole[f"{side}_slope"]
    station = whole[severity == severity.quantile(STEEPNESS_QUANTILE, interpolation="higher")].iloc[0].to_dict()
    offset, level = outline(station, offsets).T
    return Ground(offset, level, {corner: station[f"at_{corner}"] for corner in CORNERS})


def trapezoid(crest: float, width: float, outer: float, inner: float, foreshore: float, hinterland: float) -> Ground:
    runs = np.maximum([(crest - foreshore) * outer, width, (crest - hinterland) * inner], 0.1)
    offset = np.append(0, np.cumsum(runs)) - runs[0] - runs[1] / 2
    return Ground(
        offset, np.array([foreshore, crest, crest, hinterland]), dict(zip(CORNERS, offset.tolist(), strict=True))
    )


def down_to_the_beach(stations: pd.DataFrame, offsets: Array, water_level: float) -> list[Ground]:
    """The profiles that reach below an ordinary year's storm on the water side; none if too many do not."""
    found = []
    for levels in stations["ground"].dropna():
        offset, level = offsets[~np.isnan(levels)], levels[~np.isnan(levels)].astype(float)
        part = np.append(0, np.cumsum(np.diff(offset) > OPEN_WATER))
        own = part == part[np.abs(offset).argmin()]
        offset, level = offset[own], level[own]
        # From the line, or the first sand behind it, the beach is the first low ground towards the water.
        dry = np.flatnonzero(level > water_level)
        # Where nothing is dry there is no dune at all, which must count as such.
        if (level[: dry[np.abs(offset[dry]).argmin()]] < water_level).any() if len(dry) else len(level) > 4:
            found.append(Ground(offset, level, {}))
    return found if len(found) >= (1 - MOST_UNREACHED) * len(stations) else []
