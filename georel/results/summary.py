"""The content of `summary.json`, and the record that the next run starts from."""

import datetime
import hashlib
import json
import platform
from dataclasses import asdict
from importlib.metadata import version
from math import isfinite
from typing import Any

import numpy as np
import rasterio

from georel.inputs.history import Record, SectionRecord
from georel.inputs.lines import Line
from georel.inputs.schema.settings import FORMAT
from georel.mechanisms.catalogue import definition_of
from georel.probability.model import Probability
from georel.probability.system.reliability import Reliability
from georel.probability.system.section import SectionReliability
from georel.results.conventional import comparisons
from georel.results.layers import Remarks
from georel.sections.resectioning import sectioning_settings
from georel.sections.signals import SIGNALS
from georel.study.prepare import Study
from georel.study.segments import SectionInputs
from georel.study.standards import judge

LIBRARIES = ("georel", "numpy", "scipy", "geopandas", "shapely", "rasterio", "pyproj")
MOST_SHOWN = 10  # remarks among the warnings, and sections named in one


def finite(number: float) -> float | None:
    return float(number) if isfinite(number) else None


def summarise(study: Study, reliability: Reliability | None, remarks: Remarks) -> dict[str, Any]:
    project, analysis = study.project, study.project.settings.analysis
    standards = set(study.standards.values())
    common = standards.pop() if len(standards) == 1 else None
    mechanisms = reliability.mechanisms if reliability else {}
    of_the_line = [f"The line: {remark}." for remark in (reliability.remarks if reliability else ())]
    what_if = [f"This is a what-if, not the project's own result: {project.overrides}."] if project.overrides else []
    return {
        "format": FORMAT,
        "name": project.name,
        "overrides": project.overrides.by_dotted_key() or None,
        "system": _totals(reliability.system if reliability else None, project.lines, study.elements),
        "standard": asdict(common) if common else None,
        "systems": _systems(study, reliability),
        "trees": {defence_type: str(tree) if tree else None for defence_type, tree in study.trees.items()},
        "not_assessed": study.left_out,
        "mechanisms": {name: {"pf": total.pf, "pf_cov": finite(total.cov)} for name, total in mechanisms.items()},
        "comparison": comparisons(reliability, study.assessed) if reliability else None,
        "warnings": [*what_if, *study.warnings, *_as_warnings(remarks), *of_the_line],
        "sources": study.sources,
        "defaults": _defaults(study),
        "seed": analysis.seed,
        "target_cov": analysis.target_cov,
        "versions": {
            **{name: version(name) for name in LIBRARIES},
            "gdal": rasterio.__gdal_version__,
            "python": platform.python_version(),
        },
        "checksums": project.checksums(),
    }


def _totals(total: Probability | None, lines: list[Line], elements: list[SectionInputs]) -> dict[str, Any]:
    return {
        "pf": total.pf if total else None,
        "pf_cov": finite(total.cov) if total else None,
        "beta": finite(total.beta) if total else None,
        "length_m": sum(line.length for line in lines),
        "assessed_length_m": sum(element.assessed_length for element in elements),
    }


def _systems(study: Study, reliability: Reliability | None) -> list[dict[str, Any]]:
    rows = []
    for name, lines in study.project.network.systems.items():
        if name is None:
            continue
        elements = [element for element in study.elements if element.section.line.system == name]
        standard = study.standards[name]
        row = _totals(reliability.groups.get(name) if reliability else None, lines, elements)
        row |= {"system_id": name, "limit": standard and standard.limit, "signal": standard and standard.signal}
        rows.append(row | {"verdict": judge(row, standard, any(element.left_out for element in elements))})
    return rows


def _as_warnings(remarks: Remarks) -> list[str]:
    sections: dict[str, list[str]] = {}
    for number, of_section in remarks.items():
        for remark in of_section:
            sections.setdefault(remark, []).append(str(number))
    warnings = [
        f"Section{'s' * (len(ids) > 1)} {', '.join(ids[:MOST_SHOWN])}{', …' * (len(ids) > MOST_SHOWN)}: {remark}."
        for remark, ids in sections.items()
    ]
    if len(warnings) > MOST_SHOWN:
        warnings[MOST_SHOWN:] = [
            f"{len(warnings) - MOST_SHOWN} more remarks stand in the remarks column of the sections."
        ]
    return warnings


def _defaults(study: Study) -> list[dict[str, Any]]:
    used = {json.dumps([name, keys]): (name, keys) for element in study.assessed for name, keys in element.defaults()}
    return [
        {"variable": name, **keys, "unit": definition.unit, "source": definition.source}
        for _, (name, keys) in sorted(used.items())
        if (definition := definition_of(name))
    ]


def make_record(study: Study, figures: list[SectionReliability | None], summary: dict[str, Any]) -> Record:
    project, stations = study.project, {}
    for name, table in (study.stations.tables if study.stations else {}).items():
        usable, reference = table[table["crest_level"].notna()], study.division.references[name]
        if len(reference):
            stations[name] = {
                **{column: usable[column].round(3).tolist() for column in ("chainage_m", "crest_level")},
                "reference": dict(zip(SIGNALS, np.round(reference, 3).T.tolist(), strict=True)),
            }
    made_from = [summary["checksums"], summary["versions"], *filter(None, [summary["overrides"]])]
    return Record(
        created=datetime.datetime.now(datetime.UTC).isoformat(timespec="seconds"),
        fingerprint=hashlib.sha256(json.dumps(made_from).encode()).hexdigest(),
        sectioning=sectioning_settings(project.settings.sections),
        crs=project.network.crs.to_wkt(),
        lines={line.id: line.geometry.wkb_hex for line in project.lines},
        surveys=[
            {"name": survey.name, "date": survey.date.isoformat() if survey.date else None}
            for survey in project.surveys
        ],
        system=summary["system"],
        sections=[
            SectionRecord(
                section.id,
                section.line.id,
                section.start,
                section.end,
                section.border.kind,
                section.border.reason,
                *((result.probability.pf, finite(result.probability.cov)) if result else ()),
            )
            for section, result in zip(study.division.sections, figures, strict=True)
        ],
        next_id=study.division.next_id,
        stations=stations,
    )
