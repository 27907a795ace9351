"""report.html: the whole assessment on paper."""

from pathlib import Path
from typing import Any

import pandas as pd

from georel.outputs.pages.details import Details, elements
from georel.outputs.pages.findings import findings
from georel.outputs.pages.pictures import SECTIONS_IN_DETAIL, Figures, class_colours, weakest_first
from georel.outputs.pages.verdict import verdict, warnings_in_words
from georel.outputs.palette import FLOOD_CLASSES, swatches
from georel.outputs.spreadsheets import records
from georel.outputs.templating import render
from georel.results.run import Run


def _by_type(results: Run) -> dict[str, tuple[list[str], list[dict[str, Any]]]]:
    """A table for each defence type, with only its own mechanisms, so that each fits the paper."""
    return {
        kind: ([name for name in results.context.mechanisms if rows[f"pf_{name}"].notna().any()], records(rows))
        for kind, rows in elements(results).groupby("defence_type", sort=False)
    }


def _facts(sections: list[dict[str, Any]]) -> tuple[list[str], list[list[Any]]]:
    """The sections' own figures for decisions, as the headers and rows of one table."""
    shown = ("Survived", "Misses", "Fails", "Loss", "Over")
    cells = [
        {
            "Over its share"
            if heading.startswith("Over")
            else label
            if heading.startswith("Loss")
            else f"{heading}: {label}": text or label
            for heading, pairs in section["facts"].items()
            if heading.startswith(shown)
            for label, text in pairs
            if not label.endswith("if it fails")
        }
        for section in sections
    ]
    headers = list(dict.fromkeys(key for row in cells for key in row))
    return headers, [
        [section["id"], *(row.get(key, "–") for key in headers)] for section, row in zip(sections, cells, strict=True)
    ]


def write_report(results: Run, details: Details, figures: Figures, overview: str, path: Path) -> None:
    context, sections, ranked = results.context, details.sections, weakest_first(details)
    page = render(
        "report.html",
        summary=results.summary,
        verdict=verdict(results),
        warnings=warnings_in_words(results),
        findings=findings(results),
        charts=figures.charts,
        classes=swatches(results.summary),
        colours=class_colours(results.summary),
        map_figure=overview,
        flood_classes=FLOOD_CLASSES,
        coverage={section["id"]: section["coverage"] for section in sections if section["partial"]},
        several_lines=len({section["line"] for section in sections}) > 1,
        long_profiles=figures.long_profiles,
        groups=_by_type(results),
        facts=_facts(sections),
        cut_sets=records(
            results.cut_sets.merge(
                pd.Series([section["id"] for section in ranked[:SECTIONS_IN_DETAIL]], name="section_id")
            )
        ),
        mechanisms=context.mechanisms,
        sufficient={name for element in context.elements for name in element.sufficient},
        trees=context.trees,
        weakest=[(section, figures.weakest[section["id"]]) for section in ranked if section["id"] in figures.weakest],
        changes=None if results.changes is None else records(results.changes),
        critical=details.critical,
        critical_figure=figures.critical,
        low_spots=records(results.low_spots),
        surveys=results.context.record.surveys,
        accounts=list(context.project.accounts),
        project_file=context.project.path.name,
        project_text=context.project.text,
    )
    path.write_text(page, encoding="utf-8")
