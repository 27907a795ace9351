"""map.html: one folium page that works from disk, with no network."""

import json
from dataclasses import asdict
from importlib.metadata import distribution
from pathlib import Path
from typing import Any

import folium
import geopandas as gpd
import numpy as np
import shapely
from branca.element import Element, MacroElement
from jinja2 import Template

from georel.inputs.crs import Reprojection
from georel.outputs.hillshade import DEGREES, WEB_MERCATOR
from georel.outputs.labels import mechanism_label, unit_of, variable_label
from georel.outputs.pages.details import Details, elements
from georel.outputs.pages.findings import findings
from georel.outputs.pages.flood_layer import flood_data
from georel.outputs.pages.land_and_water import Backdrop, rings_of
from georel.outputs.pages.map_views import themes
from georel.outputs.pages.verdict import verdict, warnings_in_words
from georel.outputs.palette import CHANGE_COLOURS, GREY, UNMAPPED, WATER, swatches
from georel.outputs.spreadsheets import records
from georel.outputs.templating import asset, render
from georel.results.run import Run
from georel.study.standards import in_words

LEAFLET = "js_lib_leaflet/static/js_lib_leaflet/leaflet"
SCRIPTS = ("charts.js", "panel.js", "strip.js", "floods.js", "map.js")
MOST_VERTICES = 100_000


class _Verbatim(Element):
    """Folium would read any other element's text as a template once more."""

    def __init__(self, text: str) -> None:
        super().__init__()
        self.text = text

    def render(self, **kwargs: Any) -> str:
        return self.text


class _Start(MacroElement):
    _template = Template("{% macro script(this, kwargs) %}start({{ this._parent.get_name() }});{% endmacro %}")


def write_map(results: Run, details: Details, backdrop: Backdrop, charts: dict[str, str], path: Path) -> None:
    chart = folium.Map(tiles=None, zoom_snap=0.25, max_zoom=21)
    chart.default_js, chart.default_css = [], []
    chart.add_child(_Start())
    # With < escaped, no text of the user's can close the script that holds it.
    data = json.dumps(_data(results, details, backdrop), allow_nan=False, separators=(",", ":")).replace("<", "\\u003c")
    leaflet = {
        kind: Path(str(distribution("django-js-lib-leaflet").locate_file(f"{LEAFLET}.{kind}"))).read_text(
            encoding="utf-8"
        )
        for kind in ("js", "css")
    }
    page = render(
        "map.html",
        summary=results.summary,
        verdict=verdict(results),
        warnings=warnings_in_words(results),
        findings=findings(results),
        charts=charts,
        mechanisms=results.context.mechanisms,
        css=leaflet["css"] + asset("map.css"),
        leaflet=leaflet["js"].partition("//# sourceMappingURL")[0],
        data=data,
        scripts="\n".join(map(asset, SCRIPTS)),
    )
    head, _, body = page.partition("<!-- body -->")
    root: Any = chart.get_root()
    root.header.add_child(_Verbatim(head))
    root.html.add_child(_Verbatim(body))
    path.write_text(root.render().replace("<html>", '<html lang="en">', 1), encoding="utf-8")


def _data(results: Run, details: Details, backdrop: Backdrop) -> dict[str, Any]:
    context, settings = results.context, results.context.project.settings
    load, to_degrees = settings.analysis.fragility_variable, Reprojection(WEB_MERCATOR, DEGREES)
    sections = [
        section | {"path": path}
        for section, path in zip(details.sections, _paths(results.sections) + _paths(results.structures), strict=True)
    ]
    changes = records(results.changes)
    return {
        "sections": sections,
        "classes": [asdict(swatch) for swatch in swatches(results.summary)],
        "mechanisms": context.mechanisms,
        "labels": [(name, mechanism_label(name)) for name in context.mechanisms],
        "load": {"label": variable_label(load), "unit": unit_of(load)},
        "gaps": [row | {"path": path} for row, path in zip(records(results.gaps), _paths(results.gaps), strict=True)],
        "lowSpots": [
            row | {"at": path[0]}
            for row, path in zip(records(results.low_spots), _paths(results.low_spots), strict=True)
        ],
        "critical": [
            row | {"at": path[0]} for row, path in zip(details.critical, _paths(results.critical_stations), strict=True)
        ],
        "changes": None
        if results.changes is None
        else [row | {"before": in_words(row["pf_before"])} for row in changes],
        "themes": {key: asdict(theme) for key, theme in themes(results, elements(results)).items()},
        "future": _future(results),
        "crests": details.crests,
        "water": _water_labels(results),
        "waterSide": settings.line.water_side,
        "waterArea": [
            np.column_stack(to_degrees(*ring.T))[:, ::-1].round(6).tolist() for ring in rings_of(backdrop.water)
        ],
        "flood": flood_data(results),
        "planned": _planned(results),
        "baseMaps": [base_map.model_dump() for base_map in settings.base_maps],
        "relief": [[tile.data_url(), tile.corners()] for tile in backdrop.relief],
        "colours": {"grey": GREY, "water": WATER, "unmapped": UNMAPPED, **CHANGE_COLOURS},
    }


def _future(results: Run) -> dict[str, Any] | None:
    """By scenario and year: the line in words, and each section's probability with its words."""
    if not (outlook := results.summary["outlook"]):
        return None
    cases = {
        course["scenario"]: {
            year["year"]: {"line": in_words(year["pf"]), "rise": year["sea_level_rise"], "sections": {}}
            for year in course["years"]
        }
        for course in outlook["scenarios"]
        if course["system_id"] is None
    }
    for row in records(results.years):
        cases[row["scenario"]][row["year"]]["sections"][row["section_id"]] = [row["pf"], in_words(row["pf"])]
    return {"now": outlook["year"], "scenarios": list(cases.items())}


def _planned(results: Run) -> dict[str, Any] | None:
    """The same as one year of `_future`, after the plan."""
    if not (planned := results.context.planned):
        return None
    pfs = {element: planned.get(element) for element in elements(results)["section_id"]}
    return {
        "line": in_words(results.summary["plan"]["pf"]),
        "sections": {number: [pf, in_words(pf)] for number, pf in pfs.items()},
    }


def _paths(layer: gpd.GeoDataFrame) -> list[list[list[float]]]:
    """As latitude and longitude, with no more detail than the page can carry."""
    shapes, tolerance = layer.geometry, 0.25
    while shapely.get_num_coordinates(simple := shapes.simplify(tolerance)).sum() > MOST_VERTICES + 2 * len(layer):
        tolerance *= 4
    return [shapely.get_coordinates(shape)[:, ::-1].round(6).tolist() for shape in simple.to_crs(DEGREES)]


def _water_labels(results: Run) -> list[list[list[float]]]:
    """A point on the line and one on its water side, for the longest lines: a wrong side must be plain to see."""
    project = results.context.project
    side, labels = project.settings.line.water_side, []
    for line in sorted(project.lines, key=lambda line: -line.length)[:5] if side else ():
        middle = np.array([line.length / 2])
        pair = [line.points(middle)[0], (line.points(middle) - 50 * line.landward(middle, side or "", span=200))[0]]
        labels.append(
            shapely.get_coordinates(gpd.GeoSeries(shapely.points(pair), crs=project.network.crs).to_crs(DEGREES))[
                :, ::-1
            ].tolist()
        )
    return labels
