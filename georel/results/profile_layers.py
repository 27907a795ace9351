"""The layers `profile_points` and `cross_sections`. They are by far the largest, so they are made only when needed."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from georel.arrays import Array
from georel.inputs.project import Project
from georel.profiles.cross_sections import batches
from georel.profiles.outline import characteristic_points, outlines
from georel.profiles.reading import POINTS
from georel.results.layers import layer, station_points

READ_OFFSETS = [f"at_{point}" for point in POINTS]
NEEDED = ["line_id", "chainage_m", "section_id", "profile_id", "x", "y", "east", "north", "ground", *READ_OFFSETS]


@dataclass(frozen=True, eq=False)
class ProfileLayer:
    name: str
    project: Project
    stations: pd.DataFrame  # those that have rows in it
    offsets: Array
    rows_and_shapes: Callable[[pd.DataFrame, Array], tuple[pd.DataFrame, Array]]

    def of(self, stations: slice | Array) -> gpd.GeoDataFrame:
        """The rows of some stations, by their places in `stations`."""
        if not len(chosen := self.stations.iloc[stations]):
            return layer(self.name, self.project, [], [])
        return layer(self.name, self.project, *self.rows_and_shapes(chosen, self.offsets))

    def whole(self) -> gpd.GeoDataFrame:
        return self.of(slice(None))

    def parts(self) -> Iterator[gpd.GeoDataFrame]:
        """The whole, a little at a time."""
        for batch in batches(self.stations["chainage_m"].to_numpy(), len(self.offsets)) if len(self.stations) else ():
            yield self.of(slice(batch[0].start, batch[-1].stop))


def profile_layers(project: Project, stations: pd.DataFrame, offsets: Array) -> dict[str, ProfileLayer]:
    """By name."""
    seen = stations.reindex(columns=[*NEEDED, "crest_level"]).dropna(subset="ground")
    with_points, usable = seen.dropna(subset=READ_OFFSETS, how="all"), seen.dropna(subset="crest_level")
    return {
        "profile_points": ProfileLayer("profile_points", project, with_points, offsets, _points),
        "cross_sections": ProfileLayer("cross_sections", project, usable, offsets, _cross_sections),
    }


def _points(stations: pd.DataFrame, offsets: Array) -> tuple[pd.DataFrame, Array]:
    at, levels = characteristic_points(stations, offsets)
    row, point = np.nonzero(~np.isnan(at))
    points = stations[["line_id", "chainage_m", "profile_id", "x", "y", "east", "north"]].iloc[row]
    points = points.assign(point=pd.Index(POINTS)[point], offset_m=at[row, point], level=levels[row, point])
    return points, station_points(points, points["offset_m"])


def _cross_sections(stations: pd.DataFrame, offsets: Array) -> tuple[pd.DataFrame, Array]:
    """The ground at each station as a line in three dimensions, from the water to the land."""
    lines = outlines(stations, offsets)
    row = np.repeat(np.arange(len(stations)), list(map(len, lines)))
    offset, level = np.concatenate(lines).T
    x, y = (
        stations[origin].to_numpy()[row] + offset * stations[landward].to_numpy()[row]
        for origin, landward in (("x", "east"), ("y", "north"))
    )
    return stations, shapely.linestrings(x, y, level, indices=row)
