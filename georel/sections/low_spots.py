"""Short stretches where the crest lies clearly below its surroundings."""

import numpy as np
import pandas as pd

from georel.arrays import running_median, true_runs
from georel.mechanisms.definitions import DIKE

SURROUNDINGS = 150.0  # m to either side
COLUMNS = ["chainage_m", "from_m", "to_m", "crest_level", "depth"]


def find_low_spots(stations: pd.DataFrame, least_depth: float) -> pd.DataFrame:
    """Indexed by the lowest station of each."""
    usable = stations[stations["crest_level"].notna() & (stations["family"] == DIKE)]
    chainage, level = usable["chainage_m"].to_numpy(), usable["crest_level"].to_numpy()
    if len(usable) < 3:
        return pd.DataFrame(columns=COLUMNS, dtype=float)
    half = max(SURROUNDINGS, 2.2 * float(np.median(np.diff(chainage))))
    # The lower of the two sides, so that the foot of a step is no low spot.
    usual = running_median(chainage, level, half / 2)
    depth = np.minimum(*(np.interp(chainage + side * half / 2, chainage, usual) for side in (-1, 1))) - level
    least = np.maximum(least_depth, 2 * usable["crest_error"].to_numpy())
    half_gap = np.pad(np.minimum(np.diff(chainage) / 2, usable["covers_m"].to_numpy()[1:]), 1)
    begins, ends = chainage - half_gap[:-1], chainage + half_gap[1:]
    spots = {}
    for start, stop in true_runs(depth > least / 2):
        lowest = start + int(depth[start:stop].argmax())
        if depth[lowest] >= least[lowest]:
            spots[usable.index[lowest]] = (
                chainage[lowest],
                begins[start],
                ends[stop - 1],
                level[lowest],
                depth[lowest],
            )
    return pd.DataFrame(list(spots.values()), list(spots), COLUMNS, dtype=float)
