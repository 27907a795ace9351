"""The variables of the seepage path that are measured on the map: from the user's exits and lines, and the ditch."""

import numpy as np
import pandas as pd
import shapely

from georel import cache
from georel.arrays import Array
from georel.profiles.store import levels_of
from georel.sections.exits import EXIT_COLUMN, Exits
from georel.sections.geometry import StationReadings, SurveyedPiece, conditioned
from georel.study.sources import Column, Place

DITCH_FIGURES = ("ditch_depth", "ditch_distance", "ditch_width", "ditch_bed_width")
# A hole in the scan is water. Its banks are taken to run on below it at this slope, down to this depth.
BANK_SLOPE, WATER_DEPTH = 1.5, 1.0
ON_THE_BED = 0.1  # of the depth; ground this close to the lowest level belongs to the bed

_TOES = {"outer_toe_line": "at_outer_toe", "inner_toe_line": "at_inner_toe"}
# Each length runs from the first of these to the second, towards the land.
_ENDS = {
    "foreland_length": ("entry_line", "outer_toe_line"),
    "dike_base": ("outer_toe_line", "inner_toe_line"),
    "exit_distance": ("inner_toe_line", "points"),
}


class ExitLengths(Column):
    """A toe that has no line is the survey's."""

    def __init__(self, exits: Exits, has_survey: bool) -> None:
        self.exits = exits
        has_points = exits.points is not None and "geometry" in exits.points.frame
        self.given = {*exits.lines, *["points"] * has_points}
        self.known = self.given | (set(_TOES) if has_survey else set())

    def offers(self, name: str) -> bool:
        return name in _ENDS and self.known.issuperset(_ENDS[name]) and not self.given.isdisjoint(_ENDS[name])

    def has(self, name: str, place: Place) -> bool:
        if not self.offers(name) or ("points" in _ENDS[name] and place.attribute(EXIT_COLUMN, as_text=True) is None):
            return False
        surveyed = [_TOES[end] for end in _ENDS[name] if end not in self.given]
        return not surveyed or (place.survey is not None and place.survey.stations[surveyed].notna().any().all())

    def value(self, name: str, place: Place) -> Array | float:
        start, end = (self._before_the_exit(key, place) for key in _ENDS[name])
        return np.maximum(start - end, 0)

    def _before_the_exit(self, key: str, place: Place) -> Array | float:
        """How far something lies towards the water from the exit; or, without exits, from the line."""
        if key == "points":
            return 0.0
        number = place.attribute(EXIT_COLUMN, as_text=True) if "points" in self.given else None
        if number is None or self.exits.points is None:
            point, side = shapely.points(place.line.points(place.chainage)), -1 if key == "inner_toe_line" else 1
        else:
            point, side = shapely.centroid(self.exits.points.frame.geometry.loc[int(number)]), 1
        if key in self.exits.lines:
            return side * shapely.distance(point, self.exits.lines[key])
        assert place.survey is not None
        chainage, toes = place.survey.stations[["chainage_m", _TOES[key]]].dropna().to_numpy(float).T
        return shapely.distance(point, place.line.geometry) - np.interp(place.chainage, chainage, toes)

    def whence(self, name: str, place: Place) -> str:
        start, end = (f"exits.{key}" if key in self.given else "the survey's toe" for key in _ENDS[name])
        return f"the distance from {start} to {end}"


class SurveyedDitch(Column):
    """The first ditch behind the inner toe. Its depth is zero at the stations that show none."""

    def __init__(self, has_survey: bool) -> None:
        self.has_survey = has_survey
        self._measured: dict[SurveyedPiece, dict[str, Array]] = {}

    def offers(self, name: str) -> bool:
        return self.has_survey and name in DITCH_FIGURES

    def has(self, name: str, place: Place) -> bool:
        return self.offers(name) and name in self._figures(place)

    def value(self, name: str, place: Place) -> Array:
        assert place.survey is not None
        return np.interp(place.chainage, place.survey.knots, self._figures(place)[name])

    def whence(self, name: str, place: Place) -> str:
        return "the ditch in the survey"

    def _figures(self, place: Place) -> dict[str, Array]:
        """At the knots of the piece, without the noise of reading."""
        if place.survey is None:
            return {}
        if place.survey not in self._measured:
            self.measure([place.survey])
        return self._measured[place.survey]

    def measure(self, pieces: list[SurveyedPiece]) -> None:
        """Many at once are spread over the cores."""
        cases = [
            (piece.stations["chainage_m"].to_numpy(), ditches(piece.stations, piece.offsets), piece.knots)
            for piece in pieces
        ]
        self._measured |= zip(pieces, cache.run(_at_the_knots, cases), strict=True)


def _at_the_knots(case: tuple[Array, Array, Array]) -> dict[str, Array]:
    chainage, figures, knots = case
    return {
        name: conditioned(StationReadings.of(chainage, values), knots).mean
        for name, values in zip(DITCH_FIGURES, figures.T, strict=True)
        if figures[:, 0].any()
    }


def ditches(stations: pd.DataFrame, offsets: Array) -> Array:
    """(stations, DITCH_FIGURES). Without a ditch the depth is zero, and the others are NaN."""
    figures = np.full((len(stations), len(DITCH_FIGURES)), np.nan)
    figures[:, 0] = 0
    names = ("at_inner_toe", "at_ditch_dike_side", "at_ditch_land_side", "hinterland_level", "inner_toe_level")
    points = np.array([stations[name].to_numpy(float) for name in names])
    points = np.vstack([points[:3], np.where(np.isnan(points[3]), points[4], points[3])])
    rows = np.flatnonzero(~np.isnan(points).any(axis=0) & stations["ground"].notna().to_numpy())
    if not len(rows):
        return figures
    (toe, near, far, land_level), step = points[:, rows], offsets[1] - offsets[0]
    strip = (offsets >= near.min() - step) & (offsets <= far.max() + step)
    x, z = offsets[strip], levels_of(stations["ground"].to_numpy()[rows])[:, strip].astype(float)

    def extent(is_part: Array) -> tuple[Array, Array]:
        return np.where(is_part, x, x[-1]).min(axis=1), np.where(is_part, x, x[0]).max(axis=1)

    is_inside = (x >= near[:, None] - step) & (x <= far[:, None] + step)
    is_water, z = is_inside & np.isnan(z), np.where(is_inside & ~np.isnan(z), z, np.inf)
    first, last = extent(is_water)
    from_the_bank = np.minimum(x - first[:, None], last[:, None] - x) + step / 2
    z = np.where(is_water, z.min(axis=1, keepdims=True) - np.minimum(from_the_bank / BANK_SLOPE, WATER_DEPTH), z)
    depth = np.maximum(land_level - z.min(axis=1), 0)
    first, last = extent(z <= (z.min(axis=1) + ON_THE_BED * depth)[:, None])
    measured = [depth, np.maximum(first - toe, 0), far - near, np.minimum(last - first + step, far - near)]
    figures[rows[depth > 0]] = np.column_stack(measured)[depth > 0]
    return figures
