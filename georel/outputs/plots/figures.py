"""The report's figures, as pictures inside the page."""

import base64
import io
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib import rc_context
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter

from georel.errors import GeorelError
from georel.outputs.labels import mechanism_label, variable_with_unit
from georel.outputs.palette import GREY
from georel.probability.system.section import WHOLE_TREE
from georel.results.fragility_table import BEFORE

INK = "#1e2733"
MARK = "drawn by georel"
DPI = 170
WIDTH = 7.2  # inches: A4 within its margins
CURVE_NAMES = {WHOLE_TREE: "any", BEFORE: "any, before survived loads"}


def picture(figure: Figure, kind: str = "svg") -> str:
    """In an img, where nothing that a picture holds can run."""
    data = io.BytesIO()
    with rc_context({"svg.hashsalt": "georel"}):  # so that the same figure gives the same file
        figure.savefig(data, format=kind, dpi=DPI, metadata={"Date": None})
    return f"data:image/{'svg+xml' if kind == 'svg' else kind};base64,{base64.b64encode(data.getvalue()).decode()}"


def save_figure(figure: Figure, path: Path) -> None:
    """Over no file but an earlier figure."""
    marks = {".png": {"Software": MARK}, ".svg": {"Creator": MARK}, ".pdf": {"Creator": MARK}}
    if path.suffix.lower() not in marks:
        raise GeorelError(f"{path}: a figure is written as .png, .svg or .pdf. Choose one with --plot.")
    try:
        if path.exists() and MARK.encode() not in path.read_bytes():
            raise GeorelError(f"{path}: georel did not write this file, and will not replace it. Use --plot.")
        path.parent.mkdir(parents=True, exist_ok=True)
        figure.savefig(path, dpi=130, metadata=marks[path.suffix.lower()])
    except OSError as error:
        raise GeorelError(f"{path}: cannot be written ({error.strerror}). Choose another file with --plot.") from None


def plain_axes(figure: Figure, box: tuple[float, float, float, float], x: str, y: str) -> Axes:
    axes = figure.add_axes(box)
    axes.spines[["top", "right"]].set_visible(False)
    axes.tick_params(labelsize=8)
    axes.set_xlabel(x, fontsize=8, parse_math=False)
    axes.set_ylabel(y, fontsize=8)
    axes.grid(axis="y", color="#e4e8ec")
    axes.set_axisbelow(True)
    return axes


def as_periods(axes: Axes) -> None:
    """Marks a logarithmic axis of probabilities with the n of "1 in n"."""

    def period(pf: float, _: object) -> str:
        return f"{1 / pf:,.0f}" if pf > 2e-6 else f"{1e-6 / pf:,.0f} M" if pf > 2e-9 else f"{1 / pf:.0e}"

    axes.yaxis.set_major_formatter(FuncFormatter(period))


def long_profile(sections: list[dict[str, Any]], crest: list[list[float | None]], colours: dict[str, str]) -> str:
    levels, limit = np.array(crest, dtype=float).reshape(-1, 2), sections[0]["limit"]
    has_crest = np.isfinite(levels[:, 1]).any()
    figure = Figure((WIDTH, 3.2 if has_crest else 2))
    bars = plain_axes(
        figure,
        (0.11, 0.14, 0.87, 0.45) if has_crest else (0.11, 0.22, 0.87, 0.72),
        "Chainage (m)",
        "Per year, 1 in",
    )
    known = [section for section in sections if section["pf"]]
    floor = max(
        min([section["pf"] for section in known] + [limit or 1e-3]) / 5,
        max([section["pf"] for section in known] + [1e-9]) / 1e7,
    )
    bars.set(yscale="log", xlim=(0, (length := max(section["to"] for section in sections))))
    bars.bar(
        [section["from"] for section in known],
        [max(section["pf"] - floor, 0.2 * floor) for section in known],
        [max(section["to"] - section["from"], length / 200 * (section["noun"] == "structure")) for section in known],
        floor,
        align="edge",
        color=[colours[section["class"]] for section in known],
        edgecolor=INK,
        linewidth=0.3,
    )
    for section in sections:
        if section["pf"] is None:
            bars.axvspan(section["from"], section["to"], facecolor="none", edgecolor=GREY, hatch="//", linewidth=0)
    if limit:
        bars.axhline(limit, color=INK, linestyle="--", linewidth=0.8)
    bars.set_ylim(floor, min(3 * max([section["pf"] for section in known] + [limit or floor * 10]), 1))
    bars.minorticks_off()
    as_periods(bars)
    if has_crest:
        axes = plain_axes(figure, (0.11, 0.65, 0.87, 0.32), "", "Crest level (m)")
        axes.plot(*levels.T, color=INK, linewidth=0.9)
        axes.set(xlim=bars.get_xlim(), xticklabels=[])
    return picture(figure)


def section_figure(section: dict[str, Any], load: str) -> str | None:
    """Two panels to a row: the cross-sections, then the fragility curves."""
    sketches, curves = [*filter(None, [section["profile"]]), *section["sketches"]], section["fragility"]
    rows = (len(sketches) + bool(curves) + 1) // 2
    if not rows:
        return None
    figure = Figure((WIDTH, 1.9 * rows))
    boxes = [(0.07 + 0.5 * (n % 2), (rows - 1 - n // 2 + 0.22) / rows, 0.41, 0.72 / rows) for n in range(2 * rows)]
    for sketch, box in zip(sketches, boxes, strict=False):
        draw_sketch(plain_axes(figure, box, "", ""), sketch)
    if curves:
        shown = [name for name in (WHOLE_TREE, BEFORE, *(row[0] for row in section["mechanisms"])) if name in curves]
        draw_curves(plain_axes(figure, boxes[len(sketches)], "", ""), {name: curves[name] for name in shown[:5]}, load)
    return picture(figure)


def stations_figure(stations: list[dict[str, Any]]) -> str | None:
    """Their cross-sections, with the points that were read."""
    sketches = [station["profile"] for station in stations if station["profile"]]
    return section_figure({"profile": None, "sketches": sketches, "fragility": {}}, "")


def draw_sketch(axes: Axes, sketch: Mapping[str, Any]) -> None:
    offset, level = np.array(sketch["ground"]).T
    line = np.array(sketch.get("line", sketch["ground"])).T
    axes.fill_between(offset, level, min(level.min(), line[1].min()) - 0.5, facecolor="#e6dfcd")
    axes.plot(*line, color="#b3261e", linewidth=1.2 * ("line" in sketch))
    axes.plot(offset, level, color="#6b5f45", linewidth=1)
    axes.plot(*np.reshape([point[1:] for point in sketch["points"]], (-1, 2)).T, "o", mfc="white", mec=INK, ms=4)
    axes.set(xmargin=0, xlabel=f"{sketch['caption']}; water on the left", ylabel="Level (m)")


def draw_curves(axes: Axes, curves: Mapping[str, Sequence[Sequence[float]]], load: str) -> None:
    styles: dict[str, dict[str, Any]] = {WHOLE_TREE: {"color": INK, "lw": 2.6}, BEFORE: {"color": INK, "ls": ":"}}
    lines = [axes.plot(*np.array(curve)[:-1].T, **styles.get(name, {"lw": 1.1}))[0] for name, curve in curves.items()]
    axes.set(ylim=(-0.02, 1.02), xlabel=variable_with_unit(load).capitalize(), ylabel="Chance that the section fails")
    if 0 < (highest := max(curve[-1][1] for curve in curves.values())) < 0.2:
        axes.set(ylim=(highest / 1e6, 1), yscale="log")
    axes.legend(lines, [CURVE_NAMES.get(name) or mechanism_label(name) for name in curves], fontsize=7, frameon=False)
