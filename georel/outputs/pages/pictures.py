"""The figures of the map and the report. A worker draws them, if there is one, while the other files are written.

matplotlib takes most of a second to load, so only the process that draws imports it.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

from georel import parallel
from georel.outputs.hillshade import WEB_MERCATOR
from georel.outputs.pages.details import Details
from georel.outputs.pages.flood_layer import flood_picture
from georel.outputs.pages.land_and_water import Backdrop
from georel.outputs.palette import swatches
from georel.results.run import Run

SECTIONS_IN_DETAIL = 3
LINES_DRAWN = 3
STATIONS_DRAWN = 4
SIDE_WIDTH = 3.6  # inches, of a chart beside the map


@dataclass(frozen=True)
class Figures:
    """Each as the address of a picture."""

    charts: dict[str, str]  # by the key of their finding
    side_charts: dict[str, str]
    long_profiles: dict[str, str]  # by line
    weakest: dict[int, str | None]  # by section
    critical: str | None


def class_colours(summary: Mapping[str, Any]) -> dict[str, str]:
    return {swatch.name: swatch.colour for swatch in swatches(summary)}


def weakest_first(details: Details) -> list[dict[str, Any]]:
    return sorted(details.sections, key=lambda section: -(section["pf"] or 0))


def start_figures(results: Run, details: Details) -> Callable[[], Figures]:
    load = results.context.project.settings.analysis.fragility_variable
    return parallel.aside(partial(_figures, results.summary, details, load))


def _figures(summary: Mapping[str, Any], details: Details, load: str) -> Figures:
    from georel.outputs.plots import figures
    from georel.outputs.plots.charts import charts

    ranked, long_profiles = weakest_first(details), {}
    for line in list(dict.fromkeys(section["line"] for section in ranked))[:LINES_DRAWN]:
        sections = [section for section in details.sections if section["line"] == line]
        long_profiles[line] = figures.long_profile(sections, details.crests.get(line, []), class_colours(summary))
    weakest = [section for section in ranked[:SECTIONS_IN_DETAIL] if section["pf"]]
    return Figures(
        charts(summary),
        charts(summary, SIDE_WIDTH),
        long_profiles,
        {section["id"]: figures.section_figure(section, load) for section in weakest},
        figures.stations_figure(details.critical[:STATIONS_DRAWN]),
    )


def start_overview(results: Run, backdrop: Backdrop) -> Callable[[], str]:
    layers = {name: getattr(results, name) for name in ("sections", "structures", "gaps", "critical_stations")}
    if results.flooded_areas is not None:
        layers["flooded_areas"] = results.flooded_areas.envelope
    on_web = {name: layer.to_crs(WEB_MERCATOR) for name, layer in layers.items()}
    flooded = Backdrop([*backdrop.relief, *flood_picture(results)], backdrop.water)
    crs, colours = results.context.project.network.crs, class_colours(results.summary)
    return parallel.aside(partial(_overview, on_web, crs, flooded, colours))


def _overview(*arguments: Any) -> str:
    from georel.outputs.plots.overview_map import map_figure

    return map_figure(*arguments)
