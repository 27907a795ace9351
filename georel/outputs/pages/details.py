"""What the map and the report show of each section and line, as plain data."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import shapely

from georel.arrays import Array
from georel.mechanisms.definitions import DIKE, DUNE, BuiltMargin
from georel.outputs.labels import border_in_words, mechanism_label, mechanism_list, remarks_in_words, variable_label
from georel.outputs.pages.findings import section_facts
from georel.outputs.pages.weakness import coverage, usual_figures, why_weak
from georel.outputs.spreadsheets import records
from georel.profiles.outline import characteristic_points, outlines
from georel.profiles.reading import POINTS
from georel.results.run import Run
from georel.study.standards import class_limits, in_words

MOST_STRIP_POINTS = 4000
MARGIN = 25.0  # m of ground shown beyond the outermost point


@dataclass(frozen=True)
class Details:
    sections: list[dict[str, Any]]
    crests: dict[str, list[list[float | None]]]
    critical: list[dict[str, Any]]  # the stations that carry most of the probability

    @classmethod
    def of(cls, results: Run) -> "Details":
        return cls(_section_details(results), _crest_lines(results), _critical_stations(results))


def elements(results: Run) -> pd.DataFrame:
    """The sections, then the structures, which begin and end at their chainage."""
    structures = results.structures.assign(
        from_m=results.structures["chainage_m"], to_m=results.structures["chainage_m"]
    )
    return pd.concat([results.sections.assign(noun="section"), structures.assign(noun="structure")], ignore_index=True)


def whereabouts(row: dict[str, Any], several_lines: bool) -> str:
    span = (
        f"at {row['from_m']:,.0f} m"
        if row["from_m"] == row["to_m"]
        else f"{row['from_m']:,.0f} to {row['to_m']:,.0f} m"
    )
    return (
        span
        + (f" on line {row['line_id']}" if several_lines else "")
        + (f" of {row['system_id']}" if row.get("system_id") else "")
    )


def _section_details(results: Run) -> list[dict[str, Any]]:
    context, rows = results.context, records(elements(results))
    several_lines = len(context.project.lines) > 1
    influences: dict[int, list[dict[str, Any]]] = {}
    for influence in records(results.influences):
        influences.setdefault(influence["section_id"], []).append(influence)
    curves: dict[int, dict[str, list[list[float]]]] = {}
    for (number, name), curve in results.fragility.groupby(["section_id", "mechanism"], sort=False):
        points = zip(curve["water_level"], curve["pf"], strict=True)
        curves.setdefault(number, {})[name] = [[round(level, 3), float(f"{pf:.3g}")] for level, pf in points]
    details, facts, usual = [], section_facts(results, rows), usual_figures(results.sections)
    critical = results.critical_stations.groupby("section_id")["chainage_m"].agg(list).to_dict()
    pairs = zip(rows, context.elements, strict=True)
    profiles = _profiles(
        [_station_to_draw(one.stations, critical.get(row["section_id"], [])) for row, one in pairs], results
    )
    for row, following, element, profile in zip(rows, [*rows[1:], None], context.elements, profiles, strict=True):
        influential = influences.get(row["section_id"], [])[:5]
        assessed_for, may_mislead = coverage(row, context.mechanisms)
        mechanisms = {name: row[f"pf_{name}"] for name in context.mechanisms if row[f"pf_{name}"] is not None}
        standard = context.standards[row["system_id"]]
        details.append(
            {
                **{key: row[key] for key in ("name", "pf", "share", "governing", "status", "class", "orientation")},
                "where": whereabouts(row, several_lines),
                "limit": standard and standard.limit,
                "classes": list(class_limits(standard).items()),
                "noun": row["noun"],
                "sufficient": sorted(element.sufficient),
                "why": why_weak(row, usual, influential),
                "coverage": assessed_for,
                "partial": may_mislead,
                "remarks": row["remarks"] and remarks_in_words(row["remarks"], context.mechanisms),
                "omitted": row["not_assessed"] and mechanism_list(row["not_assessed"].split(", ")),
                "sketches": sketches_of(element.pictures),
                "id": row["section_id"],
                "line": row["line_id"],
                "from": row["from_m"],
                "to": row["to_m"],
                "assessed": row["assessed_length_m"],
                "type": row["defence_type"].replace("_", " "),
                "cov": row["pf_cov"],
                "words": in_words(row["pf"]),
                "begins": border_in_words(row["break_reason"] or ""),
                "ends": border_in_words(following["break_reason"])
                if following and (following["line_id"], following["noun"]) == (row["line_id"], "section")
                else "end of the line",
                "mechanisms": [
                    [name, pf, in_words(pf)] for name, pf in sorted(mechanisms.items(), key=lambda pair: -pair[1])
                ],
                "influences": [
                    [variable_label(influence["variable"]), round(influence["alpha2"], 3)]
                    for influence in influential
                    if influence["alpha2"] >= 0.005
                ],
                "prior": row.get("prior_pf"),
                "facts": facts[row["section_id"]],
                "profile": profile,
                "fragility": curves.get(row["section_id"], {}),
            }
        )
    return details


def sketches_of(pictures: dict[str, BuiltMargin]) -> list[dict[str, Any]]:
    """The slip circles and eroded dunes."""

    def thinned(line: Array) -> list[list[float]]:
        return shapely.get_coordinates(shapely.simplify(shapely.LineString(line), 0.03)).round(2).tolist()

    return [
        {
            "caption": f"{mechanism_label(name)}: {margin.caption}",
            "ground": thinned(margin.ground),
            "line": thinned(margin.line),
            "points": [],
        }
        for name, margin in pictures.items()
        if len(margin.ground) > 1
    ]


def _critical_stations(results: Run) -> list[dict[str, Any]]:
    """The rows of that layer, each with its cross-section if it has one."""
    rows, drawn = records(results.critical_stations), []
    for row in rows:
        assert results.context.stations is not None
        table = results.context.stations.tables[row["line_id"]]
        places = np.flatnonzero((table["chainage_m"] == row["chainage_m"]) & table["ground"].notna())
        drawn.append(table.iloc[places[0]] if len(places) else None)
    return [row | {"profile": profile} for row, profile in zip(rows, _profiles(drawn, results), strict=True)]


def _station_to_draw(usable: pd.DataFrame | None, critical: list[float]) -> pd.Series | None:
    """The one that carries most of the probability; else that with the lowest crest that shows all its points."""
    if usable is None:
        return None
    drawn = np.flatnonzero(pd.notna(usable["ground"].to_numpy()) & (usable["family"].to_numpy() != DUNE))
    if not len(drawn):
        return None
    for chainage in critical:
        if len(rows := drawn[usable["chainage_m"].to_numpy()[drawn] == chainage]):
            return usable.iloc[rows[0]]
    lacks = np.isnan(sum(usable[name].to_numpy() for name in ("at_outer_toe", "at_outer_crest", "at_inner_toe")))
    return usable.iloc[drawn[np.lexsort((usable["crest_level"].to_numpy()[drawn], lacks[drawn]))[0]]]


def _profiles(stations: list[pd.Series | None], results: Run) -> list[dict[str, Any] | None]:
    drawn = [station.to_dict() for station in stations if station is not None]
    if not drawn or results.context.stations is None:
        return [None] * len(stations)
    profiles = iter(profiles_of(pd.DataFrame(drawn), results.context.stations.offsets))
    return [None if station is None else next(profiles) for station in stations]


def profiles_of(stations: pd.DataFrame, across: Array) -> list[dict[str, Any]]:
    """A sketch of each one's cross-section."""
    places = np.stack(characteristic_points(stations, across), axis=-1)
    return list(map(_profile, stations["chainage_m"], outlines(stations, across), places))


def _profile(chainage: float, ground: Array, places: Array) -> dict[str, Any]:
    points = {name: place for name, place in zip(POINTS, places.tolist(), strict=True) if not np.isnan(place[0])}
    offsets = [at for at, _ in points.values()] or [-30, 30]
    ends = np.clip([min(offsets) - MARGIN, max(offsets) + MARGIN], ground[0, 0], ground[-1, 0])
    along = np.union1d(ends, ground[(ground[:, 0] > ends[0]) & (ground[:, 0] < ends[1]), 0])
    return {
        "caption": f"cross-section at {chainage:,.0f} m",
        "ground": np.column_stack([along, np.interp(along, *ground.T)]).round(2).tolist(),
        "points": [[name.replace("_", " "), round(at, 2), round(level, 2)] for name, (at, level) in points.items()],
    }


def _crest_lines(results: Run) -> dict[str, list[list[float | None]]]:
    """Chainage and level along each line, with None in a gap. Thinned by keeping the lowest, so no dip is lost."""
    lines: dict[str, list[list[float | None]]] = {}
    if results.context.stations is None:
        for row in records(results.sections):
            lines.setdefault(row["line_id"], []).extend([row[end], row["crest_level"]] for end in ("from_m", "to_m"))
        return lines
    step = len(results.stations) // MOST_STRIP_POINTS + 1
    for name, table in results.context.stations.tables.items():
        table = table.assign(
            crest_level=table["crest_level"].where(table["family"] == DIKE)
        )  # a dune's top would dwarf them
        lowest = table.groupby(np.arange(len(table)) // step).agg({"chainage_m": "mean", "crest_level": "min"}).round(2)
        lines[name] = [list(row.values()) for row in records(lowest)]
    return lines
