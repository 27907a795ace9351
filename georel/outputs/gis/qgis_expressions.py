"""Expressions in QGIS's own language, with which it labels, classifies and draws the results."""

import json
import math
from collections.abc import Mapping
from string import Template
from typing import NamedTuple

import numpy as np
import pandas as pd
import shapely

from georel.inputs.crs import metres_per_unit
from georel.outputs.templating import asset
from georel.results.columns import pf_of
from georel.results.run import Run
from georel.study.standards import NOT_ASSESSED, Standard, class_limits

BEYOND_THE_TOES = 25.0  # m of ground in the picture of a cross-section


class Frame(NamedTuple):
    """Which cross-section is drawn of a section, and its axes in whole metres."""

    fid: int
    start: int
    width: int
    offset_step: int
    low: int
    height: int
    level_step: int


def literal(text: str) -> str:
    r"""Text that stays text, also between the [% and %] of a layout's label.

    >>> print(literal("'t Zand [% 1 %]"))
    '''t Zand [% 1 %' || ']'
    """
    escaped = text.replace("\\", "\\\\").replace("'", "''").replace("\n", "\\n")
    return "'" + escaped.replace("%]", "%' || ']") + "'"


def field(name: str) -> str:
    return '"' + name.replace('"', '""') + '"'


def in_words(pf: str) -> str:
    """The counterpart of `standards.in_words`, for an expression that gives a probability."""
    period = f"round(1 / {pf}, 1 - floor(log10(1 / {pf})))"
    return (
        f"CASE WHEN {pf} IS NULL THEN '{NOT_ASSESSED}' WHEN {pf} = 0 THEN 'no failure found' "
        f"WHEN {pf} < 1e-9 THEN 'under 1 in a billion' WHEN {pf} >= 0.995 THEN '1 in 1' "
        f"WHEN {pf} > 0.5 THEN round(100 * {pf}) || ' in 100' "
        f"WHEN round({period}) >= 1e6 THEN '1 in ' || round({period} / 1e6, 1) || ' million' "
        f"WHEN {period} < 10 THEN '1 in ' || {period} ELSE '1 in ' || format_number({period}, 0, 'en') END"
    )


def class_of(pf: str, standards: Mapping[str | None, Standard | None]) -> str:
    """The class of a probability against the standard of the feature's system."""
    systems: dict[Standard | None, list[str]] = {}
    for system, standard in standards.items():
        systems.setdefault(standard, []).append(literal(system or ""))
    cases = [f"WHEN {pf} IS NULL THEN '{NOT_ASSESSED}'"]
    for standard, names in systems.items():
        applies = f"system_id IN ({', '.join(names)}) AND " if len(systems) > 1 else ""
        for name, upper in class_limits(standard).items():
            cases.append(f"WHEN {applies}{pf} <= {upper * (1 + 1e-12)!r} THEN {literal(name)}")
    return f"CASE {' '.join(cases)} END"


def for_each_mechanism(mechanisms: list[str], line: str) -> str:
    """A line of text for each that the section has, the likeliest first. `line` may use MECHANISM and ITS_CHANCE."""
    pairs = (
        f"array(coalesce({field(pf_of(name).name)}, -1), {literal(name.replace('_', ' '))})" for name in mechanisms
    )
    ranked = f"array_sort(array_filter(array({', '.join(pairs)}), @element[0] >= 0), false)"
    return f"coalesce(array_to_string(array_foreach({ranked}, {line}), '\\n'), '')"


MECHANISM, ITS_CHANCE = "@element[1]", in_words("(@element[0])")


def fault_tree(trees: Mapping[str, str | None]) -> str:
    """A sentence with the tree of the section's defence type, which says what must fail together."""
    pairs = (f"{literal(kind)}, {literal(tree.replace('_', ' '))}" for kind, tree in trees.items() if tree)
    return f"coalesce('It fails by: ' || map_get(map({', '.join(pairs)}), defence_type), '')"


def cross_section_picture(results: Run, layer_id: str) -> str:
    """SVG, in base 64, of the cross-section with the section's lowest crest. `layer_id` is that of `cross_sections`."""
    metres = metres_per_unit(results.sections.crs)
    frames = json.dumps(_frames(results, metres), separators=(",", ":"))
    parts = {name: f"(@frame[{index}])" for index, name in enumerate(Frame._fields)}
    template = Template(" ".join(asset("cross_section.qgsexp").partition("*/")[2].split()))
    return f"to_base64({template.substitute(parts, frames=literal(frames), layer=literal(layer_id), metres=metres)})"


def _frames(results: Run, metres: float) -> dict[int, Frame]:
    """By section. QGIS could search for these itself, but would read all the cross-sections for each section."""
    station = ["line_id", "chainage_m"]
    lines, points = (results.profile_layers[name] for name in ("cross_sections", "profile_points"))
    drawn = lines.stations.reset_index(drop=True).dropna(subset="section_id")
    rows = drawn.sort_values("crest_level", kind="stable").drop_duplicates("section_id").index.to_numpy()
    lowest = lines.of(rows).assign(fid=rows + 1)
    marked = points.of(np.flatnonzero(points.stations.index.isin(lines.stations.index[rows])))
    marked = marked.merge(pd.DataFrame(lowest[[*station, "fid"]]), on=station)
    places, rows_of = shapely.get_coordinates(marked.geometry), marked.groupby("fid").indices
    frames = {}
    for section, fid, line in zip(lowest["section_id"], lowest["fid"], lowest.geometry, strict=True):
        vertices = shapely.get_coordinates(line, include_z=True)
        along = metres * np.hypot(*(vertices[:, :2] - vertices[0, :2]).T)
        defence = metres * np.hypot(*(places[rows_of[fid]] - vertices[0, :2]).T) if fid in rows_of else along
        start = int(max(defence.min() - BEYOND_THE_TOES, 0))
        width = int(min(defence.max() + BEYOND_THE_TOES, along[-1])) - start
        if width > 0:
            levels = np.interp(np.clip(along, start, start + width), along, vertices[:, 2])
            step = max(1, math.ceil(np.ptp(levels) / 6))
            low, high = step * math.floor((levels.min() - 0.3) / step), step * math.ceil(levels.max() / step)
            frames[int(section)] = Frame(int(fid), start, width, 10 * math.ceil(width / 120), low, high - low, step)
    return frames
