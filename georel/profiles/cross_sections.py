"""Cross-sections of a line on one grid of offsets, from surfaces or from surveyed surface lines."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import shapely
from scipy import ndimage

from georel.arrays import Array, runs
from georel.inputs.lines import Line, locate
from georel.inputs.schema.settings import StationSettings
from georel.inputs.surface_lines import SurfaceLine
from georel.inputs.surveys import Surface
from georel.inputs.transects import Transects
from georel.profiles.store import Levels, LevelStore

STEP = 0.5  # m between the offsets
SHORT_HOLE = 2.0  # m; a hole up to this long, or two cells, is a lost return and is bridged
CHUNK = 2000.0  # m
MOST_IN_A_CHUNK = 250  # stations
POINTS_AT_ONCE = 3_000_000
SPIKE = 0.6  # m in one step; ground that jumps this much and comes straight back is a false return
MOST_OBLIQUE = 0.34  # the cosine of the largest angle between a surface line and the line's normal


@dataclass(frozen=True, eq=False)
class CrossSections:
    """Offsets are in metres from the line and square to it, positive towards the land."""

    chainage: Array
    origin: Array
    landward: Array  # the step on the map for a metre of offset; longer than a metre on an oblique profile
    offsets: Array
    levels: Levels
    names: Array  # a surface line's own name, or None

    def transects(self, offsets: Array, rows: slice = slice(None)) -> Transects:
        return Transects(self.origin[rows], self.landward[rows], offsets)


def offset_grid(settings: StationSettings) -> Array:
    count = int(settings.half_width / STEP)
    return STEP * np.arange(-count, count + 1)


def station_chainage(line: Line, spacing: float) -> Array:
    return np.append(np.arange(0, max(line.length - spacing / 4, 1e-6), spacing), line.length)


def within_reach(surfaces: list[Surface], points: Array, distance: float) -> Array:
    boxes = np.array([bounds for surface in surfaces for bounds in surface.bounds])
    near = shapely.STRtree(shapely.box(*boxes.T)).query(shapely.points(points), "dwithin", distance)[0]
    return np.isin(np.arange(len(points)), near)


def chunks(chainage: Array) -> list[slice]:
    """Runs of stations that are worked on together. They lie at fixed chainages, so a new survey changes few."""
    return [
        slice(first, min(first + MOST_IN_A_CHUNK, stop))
        for start, stop in runs(chainage // CHUNK)
        for first in range(start, stop, MOST_IN_A_CHUNK)
    ]


def batches(chainage: Array, width: int) -> Iterator[list[slice]]:
    """As many chunks as are in memory at once, where each station has that many levels."""
    parts = chunks(chainage)
    batch = np.array([rows.start for rows in parts]) * width // POINTS_AT_ONCE
    return (parts[start:stop] for start, stop in runs(batch))


@dataclass(frozen=True, eq=False)
class SampledSurfaces:
    newest: LevelStore
    source: Array  # for each station, the surface that shows its crest
    shared_rows: Array  # the stations that several surfaces show
    shared_levels: list[LevelStore]  # each surface's own levels at those


def sample_surfaces(surfaces: list[Surface], frame: CrossSections) -> SampledSurfaces:
    levels, *shared = (LevelStore(len(frame.offsets)) for _ in range(1 + len(surfaces)))
    shows, is_shared = np.zeros(len(frame.chainage), int), np.zeros(len(frame.chainage), bool)
    for batch in batches(frame.chainage, len(frame.offsets) * len(surfaces)):
        parts = [frame.transects(frame.offsets, rows) for rows in batch]
        for rows, *by_surface in zip(batch, *(surface.levels_along(parts) for surface in surfaces), strict=True):
            newest, source = _newest(by_surface)
            levels.append(newest)
            if source.any():
                # The survey that gave the highest ground near the line is the one that shows the crest.
                near = np.nan_to_num(newest, nan=-1e4) - np.abs(frame.offsets) / 10
                shows[rows] = source[np.arange(len(source)), near.argmax(axis=1)]
                is_shared[rows] = np.sum([~np.isnan(sampled).all(axis=1) for sampled in by_surface], axis=0) > 1
                for store, sampled in zip(shared, by_surface, strict=True):
                    store.append(sampled[is_shared[rows]])
    return SampledSurfaces(levels, shows, np.flatnonzero(is_shared), shared)


def newest_along(surfaces: list[Surface], parts: list[Transects]) -> list[Array]:
    """For each part, the newest level at each of its places."""
    by_part = zip(*(surface.levels_along(parts) for surface in surfaces), strict=True)
    return [_newest(list(by_surface))[0] for by_surface in by_part]


def _newest(by_surface: list[Array]) -> tuple[Array, Array]:
    """The newest level at each place, and which surface gave it."""
    levels, source = by_surface[0], np.zeros(by_surface[0].shape, dtype=np.int16)
    for index, newer in enumerate(by_surface[1:], 1):
        if (is_seen := ~np.isnan(newer)).any():
            levels, source[is_seen] = np.where(is_seen, newer, levels), index
    return levels, source


def from_surface_lines(
    surveyed: list[SurfaceLine], lines: list[Line], water_side: str, settings: StationSettings
) -> tuple[dict[str, CrossSections], list[str]]:
    """The cross-sections of each line, and the names of the surface lines that cross none or repeat a place."""
    offsets, strays = offset_grid(settings), []
    rows: dict[str, list[tuple]] = {line.id: [] for line in lines}
    tracks = np.array([shapely.LineString(np.repeat(profile.points[:, :2], 2, axis=0)) for profile in surveyed])
    geometries = np.array([line.geometry for line in lines])
    links = shapely.shortest_line(tracks, geometries[shapely.STRtree(geometries).nearest(tracks)])
    place = locate(lines, shapely.get_point(links, 0))
    for index, profile in enumerate(surveyed):
        line, chainage = lines[place.line[index]], place.chainage[index]
        origin = shapely.get_coordinates(links[index])[0]
        flat = profile.points[:, :2] - origin
        direction = np.linalg.svd(flat - flat.mean(axis=0), full_matrices=False)[2][0]
        cosine = float(direction @ line.landward(chainage, water_side))
        overshoot = abs((origin - line.points(chainage)) @ [direction[1], -direction[0]])
        past_the_end = not line.is_ring and chainage in (0, line.length) and overshoot > 1
        if place.distance[index] > settings.crest_search or abs(cosine) < MOST_OBLIQUE or past_the_end:
            strays.append(profile.name)
            continue
        # An oblique profile shows the dike wider and gentler than it is, so it is shortened to a square one.
        across = flat @ direction * cosine
        order = np.argsort(across, kind="stable")
        levels = np.interp(offsets, across[order], profile.points[order, 2], left=np.nan, right=np.nan)
        rows[line.id].append((chainage, origin, direction / cosine, levels, profile.name))
    sections = {}
    for line_id, profiles in rows.items():
        if profiles:
            kept = np.unique([round(profile[0], 1) for profile in profiles], return_index=True)[1]
            strays += [profiles[index][-1] for index in np.setdiff1d(np.arange(len(profiles)), kept)]
            chainage, origin, landward, levels, names = (np.array(part)[kept] for part in zip(*profiles, strict=True))
            sections[line_id] = CrossSections(chainage, origin, landward, offsets, levels, names.astype(object))
    return sections, strays


def without_spikes(levels: Array) -> Array:
    """With single false returns, such as a lone zero or a lamp post, replaced by the ground round them."""
    jumps = np.diff(levels, axis=1, prepend=levels[:, :1])
    rows = np.flatnonzero((jumps > SPIKE).any(axis=1) & (jumps < -SPIKE).any(axis=1))
    if not len(rows):
        return levels
    rough, window = levels[rows], np.ones((1, 7), dtype=bool)
    rises, drops = (ndimage.binary_dilation(sign * jumps[rows] > SPIKE, window) for sign in (1, -1))
    row, column = np.nonzero(rises & drops & ~np.isnan(rough))
    around = rough[row[:, None], np.clip(column[:, None] + np.arange(-4, 5), 0, levels.shape[1] - 1)]
    cleaned = levels.copy()
    cleaned[rows[row], column] = np.nanmedian(around, axis=1)
    return cleaned


def in_one_row(levels: Array) -> Array:
    """All stations with a hole on either side of each, so that SciPy does the loop."""
    return np.pad(levels, ((0, 0), (1, 1)), constant_values=np.nan).ravel()


def holes_between(levels: Array) -> tuple[Array, Array, Array, Array]:
    """Of each missing level with ground on both sides: its row and column, and the columns of that ground."""
    is_hole = np.isnan(levels)
    row, column = np.nonzero(is_hole)
    starts = np.append(True, (np.diff(column) != 1) | (np.diff(row) != 0))[: len(row)]
    hole = np.cumsum(starts) - 1
    before, after = column[starts][hole] - 1, column[np.roll(starts, -1)][hole] + 1
    inside = (before >= 0) & (after < levels.shape[1])
    return row[inside], column[inside], before[inside], after[inside]


def bridge_holes(levels: Array, longest: Array | float) -> Array:
    """With a straight line across each hole up to that many metres long, which may differ from row to row."""
    row, column, before, after = holes_between(levels)
    short = (after - before - 1) * STEP <= np.broadcast_to(longest, len(levels))[row]
    row, column, before, after = row[short], column[short], before[short], after[short]
    bridged, share = levels.astype(float), (column - before) / (after - before)
    bridged[row, column] = (1 - share) * levels[row, before] + share * levels[row, after]
    return bridged


def smooth(levels: Array, width: Array) -> Array:
    """Gaussian smoothing across each cross-section, with its own width in metres. Holes stay holes."""
    smoothed = np.full(levels.shape, np.nan)
    for sigma in np.unique(width):
        rows = width == sigma
        valid = ~np.isnan(levels[rows])
        total, weight = (
            ndimage.gaussian_filter1d(part, sigma / STEP, axis=1, mode="constant", truncate=3)
            for part in (
                np.where(valid, levels[rows], 0),
                (valid[:1] if (valid == valid[0]).all() else valid).astype(float),
            )
        )
        smoothed[rows] = np.where(valid, total / np.maximum(weight, 1e-9), np.nan)
    return smoothed


def smoothing_width(levels: Levels, cell_size: Array) -> Array:
    """Wide enough that the survey's own noise does not read as a slope."""
    width = np.full(len(levels), STEP)
    for cell in np.unique(cell_size):
        rows = np.flatnonzero(cell_size == cell)
        sample, lag = levels[rows[:: max(len(rows) // 200, 1)]], max(round(cell / STEP), 1)
        bends = np.abs(sample[:, 2 * lag :] - 2 * sample[:, lag:-lag] + sample[:, : -2 * lag])
        noise = np.nanmedian(bends) / 1.65 if np.isfinite(bends).any() else 0.0
        # A smoothed slope has the variance noise²·cell / (4√π·width³); keep its sd near 1/50.
        # Interpolating between cells has done some of the smoothing already.
        needed = (noise**2 * max(cell, STEP) / (7.1 * 0.02**2)) ** (1 / 3)
        width[cell_size == cell] = max(needed**2 - (0.6 * cell) ** 2, STEP**2) ** 0.5
    return width.round(1)  # so that a new survey of one stretch leaves the reading of the others as it was
