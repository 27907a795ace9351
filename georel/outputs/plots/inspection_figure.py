"""The drawings of an inspected place: its profile, how it fails, its fragility curve, and samples of its fields."""

from collections.abc import Callable
from functools import partial

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from georel.inspection.cross_section import Inspection
from georel.outputs.pages.details import profiles_of, sketches_of
from georel.outputs.plots.figures import INK, draw_curves, draw_sketch, plain_axes
from georel.probability.fields.random_fields import fields_of, white_noise
from georel.probability.model import alone
from georel.results.fragility_table import curve_points
from georel.results.run import pictures_of

SAMPLES = 4
MOST_FIELDS = 2

Panel = Callable[[Axes], None]


def inspection_figure(found: Inspection) -> Figure | None:
    """None if there is nothing to draw."""
    panels = [*_profiles(found), *_fragility(found), *_fields(found)]
    if not panels:
        return None
    rows, facts = (len(panels) + 1) // 2, found.facts
    figure = Figure((10, 2.8 * rows + 0.4))
    figure.suptitle(f"{facts['mechanism']} at {facts['chainage_m']:,.0f} m", fontsize=11, parse_math=False)
    height = 2.8 / figure.get_figheight()
    for index, draw in enumerate(panels):
        box = (0.08 + 0.5 * (index % 2), (rows - 1 - index // 2 + 0.18) * height, 0.4, 0.74 * height)
        draw(plain_axes(figure, box, "", ""))
    return figure


def _profiles(found: Inspection) -> list[Panel]:
    sketches, stations = sketches_of(pictures_of([found.segment.only([found.part])])), found.element.stations
    if found.study.stations and stations is not None and len(drawn := stations[stations["ground"].notna()]):
        nearest = drawn.iloc[[np.abs(drawn["chainage_m"].to_numpy() - found.facts["chainage_m"]).argmin()]]
        sketches.insert(0, profiles_of(nearest, found.study.stations.offsets)[0])
    return [partial(draw_sketch, sketch=sketch) for sketch in sketches]


def _fragility(found: Inspection) -> list[Panel]:
    load = found.study.project.settings.analysis.fragility_variable
    own = {name: curve for name, curve in found.section.curves.items() if name in found.part} if found.section else {}
    curves = {name: curve_points(curve, found.element.segments, load) for name, curve in own.items() if len(curve.u)}
    return [partial(draw_curves, curves=curves, load=load)] * bool(curves)


def _fields(found: Inspection) -> list[Panel]:
    fields = fields_of(found.study.model.of(alone(found.part, found.element.segments)))
    influence, grid = found.facts.get("influence", {}), fields.grid
    names = sorted((name for name in fields.is_local if fields.is_local[name]), key=lambda n: -influence.get(n, 0))
    if not names or not np.ptp(grid.chainage):
        return []
    noise = white_noise(fields.streams(found.study.project.settings.analysis.seed), SAMPLES)

    def draw(axes: Axes, name: str) -> None:
        values = np.full((len(grid.chainage), SAMPLES), np.nan)
        for batch in (batch for batch in fields.batches if name in batch.distributions):
            own = fields.at(name, batch.grid_points, noise)
            values[batch.grid_points] = (
                batch.distributions[name].at(np.arange(len(batch.grid_points))[:, None]).value(own)
            )
        axes.plot(grid.chainage, values, linewidth=0.9)
        axes.axvline(found.facts["chainage_m"], color=INK, linestyle=":", linewidth=0.8)
        axes.set_xlabel(f"chainage (m); {SAMPLES} samples of the field")
        axes.set_ylabel(name, parse_math=False)

    return [partial(draw, name=name) for name in names[:MOST_FIELDS]]
