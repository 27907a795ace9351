"""report.html: the whole assessment on paper."""

from pathlib import Path

from georel.assessment.results import Results
from georel.outputs import figures
from georel.outputs.details import crest_lines, records, section_details
from georel.outputs.hillshade import Tile
from georel.outputs.palette import swatches
from georel.outputs.templating import render
from georel.outputs.verdict import verdict

SECTIONS_IN_DETAIL = 3
LINES_DRAWN = 3


def write_report(results: Results, relief: list[Tile], path: Path) -> None:
    study, sections, crests = results._study, section_details(results), crest_lines(results)
    settings = study.project.settings
    classes = swatches(settings.standard)
    colours, limit = (
        {each.name: each.colour for each in classes},
        settings.standard.limit if settings.standard else None,
    )
    ranked = sorted(sections, key=lambda each: -(each["pf"] or 0))
    lines = list(dict.fromkeys(each["line"] for each in ranked))
    page = render(
        "report.html",
        summary=results.summary,
        verdict=verdict(results),
        classes=classes,
        colours=colours,
        map_figure=figures.map_figure(results, relief, colours),
        several_lines=len(lines) > 1,
        long_profiles={
            line: figures.long_profile(
                [each for each in sections if each["line"] == line], crests.get(line, []), colours, limit
            )
            for line in lines[:LINES_DRAWN]
        },
        sections=records(results.sections),
        mechanisms=study.plan.mechanisms,
        trees=study.plan.trees,
        weakest=[
            (each, figures.section_figure(each, settings.analysis.fragility_variable))
            for each in ranked[:SECTIONS_IN_DETAIL]
            if each["pf"]
        ],
        changes=None if results.changes is None else records(results.changes),
        low_spots=records(results.low_spots),
        surveys=results._record.surveys,
        project_file=study.project.path.name,
        project_text=study.project.text,
    )
    path.write_text(page, encoding="utf-8")
