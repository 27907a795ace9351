"""What the terrain says about which side the water is on.

Which side is lower says nothing: a polder lies below its foreshore, and a town above its river.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from georel.arrays import Array, true_runs
from georel.profiles.cross_sections import STEP
from georel.profiles.repair import GOOD
from georel.profiles.shape import WIDEST_DITCH, find_ditches
from georel.profiles.stations import Stations
from georel.profiles.store import levels_of

MOST_STATIONS = 400
FEWEST_STATIONS = 10
FEWEST_SIGNS = 2  # each sign alone misleads on some dikes
WATER_RANGE = 0.4  # m; a waterline keeps its level along the dike, and the edge of a survey does not


@dataclass(frozen=True)
class WaterSideEvidence:
    """Signs of water on the side that was read as the outer one, and on the other."""

    agreeing: list[str]
    opposing: list[str]

    @property
    def confirms(self) -> bool:
        return len(self.agreeing) >= FEWEST_SIGNS and not self.opposing

    @property
    def contradicts(self) -> bool:
        return len(self.opposing) >= FEWEST_SIGNS and not self.agreeing

    @property
    def reason(self) -> str:
        return ", and ".join(self.agreeing or self.opposing)


def water_side_evidence(stations: Stations) -> WaterSideEvidence:
    table = pd.concat(stations.tables.values())
    table = table[(table["quality"] == GOOD) & table["at_outer_toe"].notna() & table["at_inner_toe"].notna()]
    evidence = WaterSideEvidence([], [])
    if len(table) < FEWEST_STATIONS:
        return evidence
    table = table.iloc[:: len(table) // MOST_STATIONS + 1]
    ground = levels_of(table["ground"].to_numpy()).astype(float)
    outer, inner = (
        np.rint((table[f"at_{side}_toe"] - stations.offsets[0]) / STEP).astype(int) for side in ("outer", "inner")
    )
    sides = [(list(ground[:, ::-1]), (ground.shape[1] - 1 - outer).tolist()), (list(ground), inner.tolist())]
    outer_shore, inner_shore = (_share_at_one_level(np.array(list(map(_shore_level, *side)))) for side in sides)
    outer_ditches, inner_ditches = (np.isfinite(find_ditches(*side)).mean() for side in sides)
    signs = {
        "the ground runs down into a wide hole in the survey, as into water": ((outer_shore - inner_shore) / 0.15),
        "there are fewer ditches": (inner_ditches - outer_ditches) / 0.2,
        "the slope is gentler": (table["outer_slope"] - table["inner_slope"]).median() / 0.75,
    }
    for sign, strength in signs.items():
        if abs(strength) >= 1:
            (evidence.agreeing if strength > 0 else evidence.opposing).append(sign)
    return evidence


def _shore_level(outwards: Array, toe: int) -> float:
    """The level at which the ground slopes into its first wide hole; NaN if it is merely cut off there."""
    first = max(toe - 2, 0)
    for start, stop in true_runs(np.isnan(outwards[first:])):
        if (stop - start) * STEP > WIDEST_DITCH:
            last_metres = outwards[max(first + start - int(4 / STEP), 0) : first + start]
            return float(last_metres[-1]) if len(last_metres) and last_metres[0] - last_metres[-1] > 0.25 else np.nan
    return np.nan


def _share_at_one_level(shores: Array) -> float:
    """The share of the stations whose shore lies at the usual level, if most of the shores do."""
    seen = shores[~np.isnan(shores)]
    alike = int((np.abs(seen - np.median(seen)) <= WATER_RANGE).sum()) if len(seen) else 0
    return alike / len(shores) if alike >= len(seen) / 2 else 0.0
