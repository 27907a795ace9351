"""Slip surfaces, drawn in the layers and the water of their cross-section."""

from collections.abc import Sequence
from textwrap import shorten

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.figure import Figure

from georel.inspection.slope_file import Recomputed
from georel.mechanisms.soil.lines import Polyline, level_at
from georel.mechanisms.soil.stages import Stage
from georel.outputs.plots.figures import INK, plain_axes

MOST_PANELS = 24
PANEL = 11.0, 3.4  # inches
WATER, SLIP = "#1f6fc4", "#c2231a"
SOIL_COLOURS = (
    "#b9cf9b",
    "#f0df9e",
    "#b99a7c",
    "#8fb8a8",
    "#e3b98a",
    "#c9c2d8",
    "#d4d4c4",
    "#9fae78",
    "#d9a9a0",
    "#a8b8c8",
)


def slip_surface_figure(results: Sequence[Recomputed]) -> Figure:
    """A panel for each calculation of a file."""
    results = results[:MOST_PANELS]
    figure, count = Figure((PANEL[0], PANEL[1] * len(results))), len(results)
    names = list(dict.fromkeys(soil.name for result in results for soil in result.calculation.soil.stage.soils))
    for index, result in enumerate(results):
        box = 0.06, (count - index - 0.86) / count, 0.72, 0.76 / count
        axes = plain_axes(figure, box, "x (m)", "Level (m)")
        _draw_result(axes, result, names)
        title = f"{index + 1}. {shorten(result.calculation.name, 70)}: {shorten(result.calculation.method, 20)}"
        axes.set_title(title + ", not computed" * (result.critical is None), fontsize=10, loc="left", parse_math=False)
        for text in axes.legend(fontsize=7, frameon=False, loc="upper left", bbox_to_anchor=(1.01, 1.05)).get_texts():
            text.set_parse_math(False)
    return figure


def draw_stage(axes: Axes, stage: Stage, names: Sequence[str]) -> None:
    """The layers, the water and the loads. A soil's place in `names` sets its colour."""
    layers, water = stage.layers, stage.water
    start, end = np.broadcast_arrays(layers.edges[:-1], layers.edges[1:], layers.layer)[:2]
    corners = [(start, layers.left[:-1]), (end, layers.right[:-1]), (end, layers.right[1:]), (start, layers.left[1:])]
    trapezoids = np.moveaxis(np.array(corners), (0, 1), (2, 3))
    layer_names = np.array([soil.name for soil in stage.soils])[layers.layer]
    for name in dict.fromkeys(layer_names.ravel().tolist()):
        colour = SOIL_COLOURS[names.index(name) % len(SOIL_COLOURS)]
        label = f" {shorten(name, 36, placeholder='…')}"  # a legend leaves out labels that start with an underscore
        axes.add_collection(PolyCollection(list(trapezoids[layer_names == name]), color=colour, lw=0.7, label=label))
    axes.plot(*layers.ground.T, color=INK, lw=0.8)

    def across(line: Polyline) -> Polyline:
        return np.vstack([(layers.edges[0], line[0, 1]), line, (layers.edges[-1], line[-1, 1])]).T

    axes.plot(*across(water.phreatic), color=WATER, lw=1.2, label="phreatic line")
    if water.references:
        deepest = min(water.references, key=lambda reference: reference.line[:, 1].mean())
        axes.plot(*across(deepest.head_below), ":", color=WATER, lw=1.2, label="head in the deepest layer")
    for load in stage.loads:
        x = np.linspace(load.start, load.end, 10)
        ground = level_at(layers.ground, x)
        axes.fill_between(x, ground, ground + 0.6, color="#777777", lw=0, label=f"load of {load.pressure:g} kPa")


def _draw_result(axes: Axes, result: Recomputed, names: Sequence[str]) -> None:
    soil, stored = result.calculation.soil, result.calculation.stored
    draw_stage(axes, soil.stage, names)
    for index, line in enumerate(soil.forbidden_lines):
        axes.plot(*line.T, color=INK, lw=2.5, label=None if index else "forbidden line")
    outlines = []
    if result.critical:
        outlines.append(result.critical.outline)
        axes.plot(*outlines[-1].T, color=SLIP, lw=2, label=f"georel: F = {result.critical.factor_of_safety:.3f}")
    if stored and len(stored.outline) and stored.factor_of_safety is not None:
        outlines.append(stored.outline)
        axes.plot(*outlines[-1].T, "--", color=INK, lw=1.2, label=f"in the file: F = {stored.factor_of_safety:.3f}")
    _frame(axes, soil.stage, outlines)
    axes.grid(False)


def _frame(axes: Axes, stage: Stage, outlines: list[Polyline]) -> None:
    """Around the slip surfaces, at the same scale in both directions."""
    ground = stage.layers.ground
    shown = np.vstack(outlines or [ground])
    bottom, top = shown[:, 1].min() - 3, ground[:, 1].max() + 2
    shape = (PANEL[0] * 0.72) / (PANEL[1] * 0.76)
    width = max(np.ptp(shown[:, 0]) + 20, (top - bottom) * shape)
    middle = (shown[:, 0].min() + shown[:, 0].max()) / 2
    spare = width / shape - (top - bottom)
    axes.set(xlim=(middle - width / 2, middle + width / 2), ylim=(bottom - spare / 2, top + spare / 2))
