"""The floods as the map's script reads them: whole numbers for each pixel, deflated."""

import base64
import json
import zlib
from typing import Any

import geopandas as gpd
import numpy as np
import shapely
from PIL import ImageColor

from georel.arrays import Array
from georel.inputs.crs import Reprojection
from georel.outputs.hillshade import DEGREES, Tile, as_webp, corners
from georel.outputs.pages.land_and_water import MOST_PIXELS, WebPixels
from georel.outputs.palette import DEPTH_CLASSES, FLOOD_CLASSES, FLOOD_OPACITY, GREY
from georel.results.floods import Flooding, Floods
from georel.results.run import Run

MOST_CHARACTERS = 4_000_000  # of the page's 10 MB
FEWEST_PIXELS = 10_000
STEPS_A_DECADE = 200  # a probability is stored to about 1 %
UNKNOWN, DRY, CERTAIN = 0, 1, 2  # codes; each further step is a smaller probability
DEPTH_STEP = 0.1  # m
MOST_BUILDINGS = 5000
HATCH = 8  # pixels between the lines over land that is not assessed


def flood_data(results: Run) -> dict[str, Any] | None:
    """The pixels grow until all the years and scenarios fit in the page."""
    if (floods := results.context.floods) is None:
        return None
    most_pixels = float(MOST_PIXELS)
    while True:
        pixels = WebPixels.over(floods.zones.grid, results.context.project, most_pixels)
        situations = [_situation(floods, flooding, pixels) for flooding in floods.floodings]
        size = sum(len(situation["packed"]) for situation in situations)
        if size <= MOST_CHARACTERS or most_pixels <= FEWEST_PIXELS:
            break
        most_pixels = max(0.7 * pixels.cells.size * MOST_CHARACTERS / size, FEWEST_PIXELS)
    return {
        "corners": corners(pixels.bounds),
        "wet": _wet_corners(floods),
        "shape": pixels.cells.shape,
        "metres": max(pixels.metres, floods.zones.grid.cell_size),
        "stepsADecade": STEPS_A_DECADE,
        "depthStep": DEPTH_STEP,
        "periods": list(floods.floodings[0].floods),
        "isEstimate": results.summary["flood"]["is_estimate"],
        "hasUnassessed": bool(floods.floodings[0].is_unassessed.any()),
        "situations": situations,
        "classes": FLOOD_CLASSES,
        "depthClasses": DEPTH_CLASSES,
        "opacity": FLOOD_OPACITY,
        "buildings": _buildings(floods),
    }


def _situation(floods: Floods, flooding: Flooding, pixels: WebPixels) -> dict[str, Any]:
    """Layers of one byte a pixel, then the patches' shares as JSON.

    The layers are the probability's code (2), the patch (3), the not-assessed mark, the usual depth, and the depth at
    each return period. A number of several bytes has its lowest first.
    """
    probability = flooding.probability
    with np.errstate(divide="ignore", invalid="ignore"):
        steps = CERTAIN + np.rint(-STEPS_A_DECADE * np.log10(np.minimum(probability, 1)))
    code = pixels.of(np.select([probability > 0, probability == 0], [steps, DRY], UNKNOWN).astype(np.int32), UNKNOWN)

    patch, shares = pixels.of(flooding.causes.patch, -1) + 1, [{}, *flooding.causes.shares]
    distinct: dict[tuple[tuple[int, float], ...], int] = {}
    numbers = np.zeros(len(shares), np.int32)
    for shown in np.flatnonzero(np.bincount(patch.ravel())):
        rounded = tuple((section, round(share, 2)) for section, share in shares[shown].items())
        numbers[shown] = distinct.setdefault(rounded, len(distinct))
    patch = numbers[patch]

    depths = [flooding.usual_depth, *map(floods.zones.depth, flooding.floods.values())]
    layers = [code, code >> 8, patch, patch >> 8, patch >> 16, pixels.of(flooding.is_unassessed, False)]
    layers += [pixels.of(_depth_steps(depth).astype(np.uint8), 0) for depth in depths]
    content = b"".join(layer.astype(np.uint8).tobytes() for layer in layers) + json.dumps(list(distinct)).encode()
    return vars(flooding.situation) | {"packed": base64.b64encode(zlib.compress(content, 4)).decode()}


def _wet_corners(floods: Floods) -> list[list[float]]:
    """Of the land that floods today, so that the map opens on it."""
    x, y = floods.zones.grid.centres(np.flatnonzero(floods.floodings[0].probability > 0))
    if not len(x):
        return []
    west, south, east, north = Reprojection(floods.crs, DEGREES).bounds((x.min(), y.min(), x.max(), y.max()))
    return [[south, west], [north, east]]


def _depth_steps(depth: Array) -> Array:
    """Wet land has at least one."""
    return np.where(depth > 0, np.clip(np.rint(depth / DEPTH_STEP), 1, 255), 0)


def _buildings(floods: Floods) -> list[list[list[float]]]:
    """Each as the corners of its smallest rectangle, or as one point. A whole town is left to a base map."""
    if not 0 < len(floods.buildings) <= MOST_BUILDINGS:
        return []
    outlines = gpd.GeoSeries(shapely.oriented_envelope(floods.buildings), crs=floods.crs).to_crs(DEGREES)
    return [shapely.get_coordinates(outline)[:4, ::-1].round(6).tolist() for outline in outlines]


def flood_picture(results: Run) -> list[Tile]:
    """Today's flood probability in its classes' colours, for the report."""
    if (floods := results.context.floods) is None:
        return []
    pixels, today = WebPixels.over(floods.zones.grid, results.context.project, MOST_PIXELS / 2), floods.floodings[0]
    probability, colours = pixels.of(today.probability, np.nan), np.zeros((*pixels.cells.shape, 4), np.uint8)
    for above, colour, _ in reversed(FLOOD_CLASSES):
        colours[probability > above] = (*ImageColor.getrgb(colour), round(255 * FLOOD_OPACITY))
    is_hatched = np.indices(probability.shape).sum(axis=0) % HATCH < 2
    colours[pixels.of(today.is_unassessed, False) & is_hatched] = (*ImageColor.getrgb(GREY), 255)
    return [Tile(as_webp(colours, lossless=True), pixels.bounds)]
