"""The report's map of the whole line."""

from collections.abc import Mapping

import geopandas as gpd
import numpy as np
import shapely
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.patches import PathPatch
from matplotlib.path import Path as Outline
from PIL import Image
from pyproj import CRS

from georel.arrays import Array
from georel.inputs.crs import Reprojection
from georel.outputs.hillshade import WEB_MERCATOR, Tile
from georel.outputs.pages.land_and_water import Backdrop, rings_of
from georel.outputs.palette import GREY, UNMAPPED, WATER
from georel.outputs.plots.figures import DPI, INK, WIDTH, picture

MOST_LABELS = 40


def map_figure(layers: Mapping[str, gpd.GeoDataFrame], crs: CRS, backdrop: Backdrop, colours: dict[str, str]) -> str:
    """The layers are in Web Mercator, and `crs` is true to scale."""
    sections, gaps = layers["sections"], layers["gaps"]
    west, south, east, north = sections.total_bounds
    if len(layers.get("flooded_areas", ())):
        corners = np.array([sections.total_bounds, layers["flooded_areas"].total_bounds])
        (west, south), (east, north) = corners[:, :2].min(axis=0), corners[:, 2:].max(axis=0)
    pad = 0.07 * max(east - west, north - south)
    figure = Figure((WIDTH, float(np.clip(WIDTH * (north - south + 2 * pad) / (east - west + 2 * pad), 2.2, 4.6))))
    axes = figure.add_axes((0, 0, 1, 1), facecolor=UNMAPPED, xticks=[], yticks=[])
    half = np.array([east - west + 2 * pad, north - south + 2 * pad]) / figure.get_size_inches()
    half = half.max() * figure.get_size_inches() / 2
    x_limits, y_limits = np.array([[west + east], [south + north]]) / 2 + np.outer(half, [-1, 1])
    figure_pixels = (figure.get_size_inches() * DPI).astype(int)
    relief = _mosaic(backdrop.relief, x_limits, y_limits, figure_pixels)
    axes.imshow(relief, extent=(*x_limits, *y_limits), interpolation="nearest")
    if rings := rings_of(backdrop.water):
        outline = Outline.make_compound_path(*(Outline(ring, closed=True) for ring in rings))
        axes.add_artist(PathPatch(outline, facecolor=WATER, alpha=0.72, linewidth=0))
    assessed = sections[sections["pf"].notna()]
    for layer, options in (
        (assessed, {"colors": INK, "linewidths": 5.5}),
        (assessed, {"colors": [colours[name] for name in assessed["class"]], "linewidths": 4}),
        (gaps, {"colors": "white", "linewidths": 5.5}),
        (gaps, {"colors": GREY, "linewidths": 3, "linestyles": (0, (1.5, 1))}),
    ):
        if len(layer):
            axes.add_collection(LineCollection([shapely.get_coordinates(line) for line in layer.geometry], **options))  # type: ignore[arg-type]
    for row in layers["structures"].to_dict("records"):
        axes.plot(*row["geometry"].xy, "D", color=colours.get(row["class"], GREY), mec=INK, ms=7)
    critical = shapely.get_coordinates(layers["critical_stations"].geometry)
    axes.plot(*critical.T, "o", mfc="none", mec=INK, ms=11, mew=1.2)
    taken: list[shapely.Point] = []
    for row in sections.sort_values("pf", ascending=False).head(MOST_LABELS).itertuples():
        middle = row.geometry.interpolate(0.5, normalized=True)
        if all(middle.distance(other) > 0.4 * pad for other in taken):
            taken.append(middle)
            axes.annotate(
                str(row.section_id), (middle.x, middle.y), (5, 6), textcoords="offset points", fontsize=8, weight="bold"
            )
    axes.set(xlim=x_limits, ylim=y_limits, aspect="auto")
    _scale_bar(axes, crs)
    return picture(figure, "png")


def _scale_bar(axes: Axes, crs: CRS) -> None:
    x, y = Reprojection(WEB_MERCATOR, crs)(np.array(axes.get_xlim()), np.full(2, np.mean(axes.get_ylim())))
    across = float(np.hypot(*np.diff([x, y])[:, 0]))
    unit = 10 ** np.floor(np.log10(across / 5))
    length = unit * max(factor for factor in (1, 2, 5) if factor * unit <= across / 5)
    axes.plot([0.03, 0.03 + length / across], [0.05, 0.05], color=INK, linewidth=2, transform=axes.transAxes)
    axes.text(
        0.03, 0.07, f"{length / 1000:g} km" if length >= 1000 else f"{length:g} m", fontsize=8, transform=axes.transAxes
    )


def _mosaic(tiles: list[Tile], x_limits: Array, y_limits: Array, size: Array) -> Array:
    """RGBA, with `size` pixels across and down. matplotlib takes far longer to scale each tile by itself."""
    canvas, north_west = Image.new("RGBA", tuple(size), UNMAPPED), np.array([x_limits[0], y_limits[1]])
    per_metre = size / np.array([np.ptp(x_limits), -np.ptp(y_limits)])
    for tile in tiles:
        west, south, east, north = tile.bounds
        corners = (np.array([[west, north], [east, south]]) - north_west) * per_metre
        first, last = shown = np.clip(np.rint(corners), 0, size).astype(int)
        if (last > first).all():
            image = tile.image()
            part = np.clip((shown - corners[0]) / (corners[1] - corners[0]), 0, 1) * image.size
            scaled = image.resize(tuple(last - first), Image.Resampling.HAMMING, tuple(part.ravel()))
            canvas.alpha_composite(scaled, tuple(first))
    return np.asarray(canvas)
