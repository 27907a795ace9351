"""The rows of the results' layers. `columns.py` says which columns each has."""

import itertools
from collections.abc import Iterable, Mapping, Sequence
from math import nan
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from georel.arrays import Array
from georel.inputs.project import Project
from georel.probability.system.section import SectionReliability
from georel.profiles.stations import Stations
from georel.results import columns
from georel.results.columns import LAYERS, PF_OF_MECHANISM, WITH_SPREAD, Column, pf_of
from georel.sections.borders import LONGEST_HOLE
from georel.sections.changes import Change
from georel.sections.geometry import section_spreads
from georel.sections.low_spots import find_low_spots
from georel.sections.sectioning import Section
from georel.study.prepare import Study
from georel.study.segments import SectionInputs
from georel.study.standards import NOT_ASSESSED, class_limits, class_of

ASSESSED, PARTLY_ASSESSED = "assessed", "partly assessed"
STRUCTURE_LENGTH = 10.0  # m of line that show a structure in a layer of lines
LEAST_INFLUENCE = 0.005

Row = dict[str, Any]
Remarks = Mapping[int, list[str]]  # by section


def table(declared: str | Iterable[Column], rows: Any) -> pd.DataFrame:
    """The rows of a named layer, with the same columns and types whether there are any or not."""
    frame = pd.DataFrame(rows)
    declared = LAYERS[declared].columns if isinstance(declared, str) else declared
    types = {column.name: column.type for column in declared if not column.optional or column.name in frame}
    return frame.reindex(columns=list(types)).reset_index(drop=True).astype(types)


def layer(declared: str | Iterable[Column], project: Project, rows: Any, shapes: Iterable[Any]) -> gpd.GeoDataFrame:
    network = project.network
    shapes = shapes if isinstance(shapes, np.ndarray) and len(shapes) else list(shapes)
    return gpd.GeoDataFrame(table(declared, rows), geometry=shapes, crs=network.crs).to_crs(network.output_crs)


def _shape(section: Section) -> shapely.Geometry:
    if section.structure:
        return shapely.Point(section.line.points(np.array(section.start)))
    return section.line.part(section.start, section.end)


def as_line(section: Section) -> shapely.LineString:
    """A structure shows as a short piece of its line."""
    more = STRUCTURE_LENGTH / 2 if section.structure else 0.0
    return section.line.part(section.start - more, section.end + more)


def division_layer(study: Study) -> gpd.GeoDataFrame:
    """The sections with their geometry alone."""
    elements = [element for element in study.elements if not element.section.structure]
    rows = [_identity(element) | row for element, row in zip(elements, _geometries(elements), strict=True)]
    shapes = (_shape(element.section) for element in elements)
    return layer((*columns.DIVISION, *columns.GEOMETRY), study.project, rows, shapes)


def element_layers(
    study: Study, figures: list[SectionReliability | None], remarks: Remarks, more: Mapping[int, Row]
) -> tuple[gpd.GeoDataFrame, gpd.GeoDataFrame]:
    """The sections, and the structures. `more` has the values of further columns."""
    rows = []
    for element, geometry, result in zip(study.elements, _geometries(study.elements), figures, strict=True):
        number = element.section.id
        rows.append(
            _identity(element) | geometry | _verdict(study, element, result, remarks[number]) | more.get(number, {})
        )
    mechanisms = [pf_of(name) for name in sorted({*study.mechanisms, *study.left_out})]
    asked_for = {name for row in more.values() for name in row}

    def of_kind(name: str, is_structure: bool) -> gpd.GeoDataFrame:
        declared: list[Column] = []
        for column in LAYERS[name].columns:
            if not column.optional or column.name in asked_for:
                declared += mechanisms if column == PF_OF_MECHANISM else [column.but(optional=False)]
        chosen = [n for n, element in enumerate(study.elements) if bool(element.section.structure) == is_structure]
        return layer(
            declared, study.project, [rows[n] for n in chosen], (_shape(study.elements[n].section) for n in chosen)
        )

    return of_kind("sections", False), of_kind("structures", True)


def _identity(element: SectionInputs) -> Row:
    section = element.section
    return {
        "section_id": section.id,
        "line_id": section.line.id,
        "system_id": section.line.system,
        "name": section.border.name,
        "from_m": section.start,
        "chainage_m": section.start,
        "to_m": section.end,
        "length_m": section.end - section.start,
        "assessed_length_m": element.assessed_length,
        "defence_type": ", ".join(element.defence_types),
        "break_reason": section.border.reason,
    }


def _geometries(elements: list[SectionInputs]) -> list[Row]:
    """These figures only describe each section. Its probability rests on the stations themselves."""
    surveyed = [element.stations for element in elements if element.stations is not None]
    spreads, rows = iter(section_spreads(surveyed, WITH_SPREAD)), []
    for element in elements:
        if element.stations is None:
            rows.append(_given_geometry(element))
            continue
        row, spread_of = _median_geometry(element.stations), next(spreads)
        for name, spread in spread_of.items():
            row |= {f"{name}_sd": spread.sd, f"{name}_correlation_m": spread.correlation_length}
        not_fitted = [name for name, spread in spread_of.items() if not spread.is_fitted]
        rows.append(row | {"spread_fallback": ", ".join(not_fitted) or None})
    return rows


def _median_geometry(stations: pd.DataFrame) -> Row:
    names = [column.name for column in (*columns.FIGURES, columns.ORIENTATION, columns.SETTLEMENT)]
    ordered = np.sort(np.column_stack([stations[name].to_numpy(float) for name in names]), axis=0)  # NaN comes last
    seen, column = (~np.isnan(ordered)).sum(axis=0), np.arange(len(names))
    medians = (ordered[(seen - 1) // 2, column] + ordered[seen // 2, column]) / 2
    row = dict(itertools.compress(zip(names, medians, strict=True), seen > len(stations) / 2))
    return row | {"crest_min": stations["crest_level"].min(), "orientation": row["orientation"] % 360}


def _given_geometry(element: SectionInputs) -> Row:
    """What attributes or variables give."""
    shown, medians = {column.name for column in columns.FIGURES}, dict[str, list[Array]]()
    for inputs, segment in element.pairs:
        for name in shown.intersection(element.variables_read(inputs, segment)):
            medians.setdefault(name, []).append(np.median(inputs.in_span(inputs.median(name))))
    return {name: np.median(values) for name, values in medians.items()} | {
        "crest_min": min(medians.get("crest_level", [nan]))
    }


def _verdict(study: Study, element: SectionInputs, result: SectionReliability | None, remarks: list[str]) -> Row:
    if result is None:
        reasons = dict.fromkeys(gap.reason for gap in element.gaps)
        return {"status": NOT_ASSESSED, "class": NOT_ASSESSED, "remarks": "; ".join(reasons)}
    # What is assessed on others of its type, but not on this one, makes it look safer than they do.
    fullest = study.trees[", ".join(element.defence_types)]
    lacks_mechanism = fullest is not None and not element.left_out.keys().isdisjoint(fullest.mechanisms)
    missing = element.section.end - element.section.start - element.assessed_length
    is_partial = lacks_mechanism or missing > min(LONGEST_HOLE, element.assessed_length)
    gaps = [f"{gap.start:.0f} to {gap.end:.0f} m not assessed: {gap.reason}" for gap in element.gaps]
    influences = [f"{name} {share:.0%}" for name, share in result.influence.items() if share >= LEAST_INFLUENCE]
    pf = result.probability.pf
    return {
        "status": PARTLY_ASSESSED if is_partial else ASSESSED,
        "not_assessed": ", ".join(sorted(element.left_out)) or None,
        "pf": pf,
        "pf_cov": result.probability.cov,
        "beta": result.probability.beta if 0 < pf < 1 else nan,
        "class": class_of(pf, class_limits(study.standards[element.section.line.system])),
        "governing": result.governing,
        "share": result.share,
        **{pf_of(name).name: alone.pf for name, alone in result.mechanisms.items()},
        "influences": ", ".join(influences) or None,
        "remarks": "; ".join(gaps + remarks) or None,
    }


def systems_layer(study: Study, systems: list[Row]) -> gpd.GeoDataFrame:
    lines = study.project.network.systems
    shapes = (shapely.MultiLineString([line.geometry for line in lines[row["system_id"]]]) for row in systems)
    return layer("systems", study.project, systems, shapes)


def influences_table(study: Study, figures: list[SectionReliability | None]) -> pd.DataFrame:
    kind_of = study.available.graph.kind_of
    rows = [
        {"section_id": element.section.id, "variable": name, "alpha2": share, "kind": kind_of(name)}
        for element, result in zip(study.elements, figures, strict=True)
        for name, share in (result.influence.items() if result else ())
    ]
    return table("influences", rows)


def all_stations(stations: Stations | None, sections: Sequence[Section] = ()) -> pd.DataFrame:
    """Of all lines, each with its section if they are given."""
    if stations is None:
        return pd.DataFrame()
    by_line: dict[str, list[tuple[float, int]]] = {}
    for section in (section for section in sections if not section.structure):
        by_line.setdefault(section.line.id, []).append((section.start, section.id))
    tables = {name: of_line.assign(line_id=name) for name, of_line in stations.tables.items()}
    for name in by_line:
        starts, ids = np.array(by_line[name]).T
        tables[name]["section_id"] = ids[np.searchsorted(starts, tables[name]["chainage_m"], "right") - 1].astype(int)
    return pd.concat(tables.values(), ignore_index=True)


def station_points(stations: pd.DataFrame, offset: Any = 0.0) -> Array:
    if stations.empty:
        return np.zeros(0)
    return shapely.points(stations["x"] + offset * stations["east"], stations["y"] + offset * stations["north"])


def stations_layer(project: Project, stations: pd.DataFrame) -> gpd.GeoDataFrame:
    result = layer("stations", project, stations, station_points(stations))
    result["orientation"] %= 360
    return result


def low_spots_layer(study: Study, stations: pd.DataFrame) -> gpd.GeoDataFrame:
    if stations.empty:
        return layer("low_spots", study.project, [], [])
    depth = study.project.settings.sections.tolerances.crest_level
    spots = pd.concat(find_low_spots(of_line, depth) for _, of_line in stations.groupby("line_id", sort=False))
    lowest = stations.loc[spots.index]
    rows = spots.assign(line_id=lowest["line_id"], section_id=lowest["section_id"])
    return layer("low_spots", study.project, rows, station_points(lowest))


def gaps_layer(study: Study) -> gpd.GeoDataFrame:
    gaps = [(element.section, gap) for element in study.elements for gap in element.gaps if gap.end > gap.start]
    rows = [
        {
            "line_id": section.line.id,
            "section_id": section.id,
            "from_m": gap.start,
            "to_m": gap.end,
            "reason": gap.reason,
        }
        for section, gap in gaps
    ]
    return layer("gaps", study.project, rows, (section.line.part(gap.start, gap.end) for section, gap in gaps))


def change_rows(changes: list[Change]) -> pd.DataFrame:
    rows = [
        {
            "section_id": change.section.id,
            "change": ", ".join(change.words),
            "previous_ids": ", ".join(str(old.id) for old in change.previous) or None,
            "pf_before": change.pf_before,
            "pf": change.pf,
            "crest_change": change.crest_change,
            "line_id": change.section.line,
            "from_m": change.section.start,
            "to_m": change.section.end,
        }
        for change in changes
    ]
    return table("changes", rows)


def changes_layer(study: Study, changes: list[Change]) -> gpd.GeoDataFrame:
    """A removed section has no geometry."""
    present = {section.id: section for section in study.division.sections}
    shapes = (as_line(present[change.section.id]) if change.section.id in present else None for change in changes)
    return layer("changes", study.project, change_rows(changes), shapes)
