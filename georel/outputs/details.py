"""What the map and the report show of each section and line, as plain data."""

from typing import Any

import numpy as np
import pandas as pd

from georel.assessment.classes import in_words
from georel.assessment.reaches import Prepared
from georel.assessment.results import Results
from georel.outputs.spreadsheets import without_geometry
from georel.profiles.outline import characteristic_points, outline

MOST_STRIP_POINTS = 4000
MARGIN = 25.0  # m of ground shown beyond the outermost point


def records(table: pd.DataFrame | None) -> list[dict[str, Any]]:
    """Rows with None where a value is missing."""
    if table is None:
        return []
    plain = without_geometry(table).astype(object)
    return plain.where(plain.notna(), None).to_dict("records")


def section_details(results: Results) -> list[dict[str, Any]]:
    study, rows = results._study, records(results.sections)
    influences = dict(iter(results.influences.groupby("section_id")))
    curves: dict[int, dict[str, list[list[float]]]] = {}
    for (number, name), curve in results.fragility.groupby(["section_id", "mechanism"], sort=False):
        points = zip(curve["water_level"], curve["pf"], strict=True)
        curves.setdefault(number, {})[name] = [[round(level, 3), float(f"{pf:.3g}")] for level, pf in points]
    details = []
    for row, following, prepared in zip(rows, [*rows[1:], None], study.sections, strict=True):
        own = influences.get(row["section_id"], results.influences.iloc[:0]).head(5)
        mechanisms = {name: row[f"pf_{name}"] for name in study.plan.mechanisms if row[f"pf_{name}"] is not None}
        details.append(
            {
                **{
                    key: row[key]
                    for key in ("name", "pf", "share", "governing", "status", "remarks", "class", "orientation")
                },
                "id": row["section_id"],
                "line": row["line_id"],
                "from": row["from_m"],
                "to": row["to_m"],
                "assessed": row["assessed_length_m"],
                "type": row["defence_type"],
                "cov": row["pf_cov"],
                "words": in_words(row["pf"]),
                "begins": row["break_reason"],
                "ends": following["break_reason"]
                if following and following["line_id"] == row["line_id"]
                else "end of the line",
                "mechanisms": [
                    [name, pf, in_words(pf)] for name, pf in sorted(mechanisms.items(), key=lambda each: -each[1])
                ],
                "influences": [
                    [name, round(part, 3)]
                    for name, part in zip(own["variable"], own["alpha2"], strict=True)
                    if part >= 0.005
                ],
                "profile": _profile(prepared, results),
                "fragility": curves.get(row["section_id"], {}),
            }
        )
    return details


def _profile(prepared: Prepared, results: Results) -> dict[str, Any] | None:
    """At the lowest crest that shows all its points, since that is where the section is weakest."""
    stations = results._study.stations
    if prepared.stations is None or stations is None:
        return None
    drawn = prepared.stations[prepared.stations["ground"].notna()]
    whole = drawn.dropna(subset=["at_outer_toe", "at_outer_crest", "at_inner_toe"])
    if drawn.empty:
        return None
    station = (drawn if whole.empty else whole).nsmallest(1, "crest_level").iloc[0].to_dict()
    points, ground = characteristic_points(station, stations.offsets), outline(station, stations.offsets)
    offsets = [at for at, _ in points.values()] or [-30, 30]
    ends = np.clip([min(offsets) - MARGIN, max(offsets) + MARGIN], ground[0, 0], ground[-1, 0])
    along = np.union1d(ends, ground[(ground[:, 0] > ends[0]) & (ground[:, 0] < ends[1]), 0])
    return {
        "chainage": round(station["chainage_m"]),
        "ground": np.column_stack([along, np.interp(along, *ground.T)]).round(2).tolist(),
        "points": [[name.replace("_", " "), round(at, 2), round(level, 2)] for name, (at, level) in points.items()],
    }


def crest_lines(results: Results) -> dict[str, list[list[float | None]]]:
    """Chainage and level along each line, with None in a gap. Thinned by keeping the lowest, so no dip is lost."""
    lines: dict[str, list[list[float | None]]] = {}
    if results.stations.empty:
        for row in records(results.sections):
            lines.setdefault(row["line_id"], []).extend([row[end], row["crest_level"]] for end in ("from_m", "to_m"))
        return lines
    step = len(results.stations) // MOST_STRIP_POINTS + 1
    for name, own in results.stations.groupby("line_id", sort=False):
        lowest = own.groupby(np.arange(len(own)) // step).agg({"chainage_m": "mean", "crest_level": "min"}).round(2)
        lines[name] = [list(row.values()) for row in records(lowest)]
    return lines
