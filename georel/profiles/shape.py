"""The characteristic points of one cross-section, by rules that hold for dikes in general.

Each side is read from the top outwards as faces (steep stretches) with flats between them. The crest ends
at the first face, the toe is the foot of the last face that belongs to the dike, and a flat between is a berm.
"""

from dataclasses import dataclass
from itertools import pairwise
from math import nan

import numpy as np
import scipy

from georel.arrays import Array, true_runs
from georel.profiles.cross_sections import STEP

STEEPEST_FLAT = 1 / 7.5  # on a gentle dike the limit is a share of its own steepest slope, down to FLATTEST_FACE
FLATTEST_FACE = 1 / 35
LEAST_DROP = 0.3  # m, of a face or a ditch
NARROWEST_BERM = 2.0  # m
WIDEST_BERM = 60.0
WIDEST_DITCH = 16.0
SURROUNDINGS = (5.0, 55.0)  # m beyond the toe: where the level of foreshore and hinterland is read


@dataclass(frozen=True)
class Side:
    """Positions are counted in steps from the top, and may be fractions."""

    edge: float
    toe: float
    slope: float  # cotangent, of the faces without the berms
    berm: tuple[float, float] | None
    upper_slope: float  # above the berm, or above half the height
    lower_slope: float
    break_level: float


def read_side(z: Array, gentle: Array, cell_size: float, is_inner: bool) -> Side | None:
    """`z` runs outwards from the top; `gentle` is the same, smoothed more widely."""
    end = int(np.isnan(z).argmax()) if np.isnan(z).any() else len(z)
    if end < 4:
        return None
    z, gentle = z[:end], gentle[:end]
    descent, wide = -np.gradient(z, STEP), -np.gradient(gentle, STEP)
    fallen = z[0] - z[: int(100 / STEP)]
    steepest = wide[: max(int((fallen >= 0.6 * fallen.max()).argmax()), 1) + 1].max()
    if steepest < 0.15:
        descent = wide
    steep = descent > np.clip(0.45 * steepest, FLATTEST_FACE, STEEPEST_FLAT)
    faces = _faces(z, steep, max(NARROWEST_BERM, cell_size), is_inner)
    if not faces:
        return None
    spans = [_corners(descent, *face) for face in faces]
    toe = spans[-1][1]
    if is_inner and (bank := _far_bank(z, faces[-1][1] - 1)) < z[faces[-1][0]] - LEAST_DROP:
        toe = min(toe, _where_level(z, *faces[-1], bank))  # the slope runs on into a ditch
    flats = [(upper[1], lower[0]) for upper, lower in pairwise(spans)]
    berm = max(flats, key=lambda flat: flat[1] - flat[0], default=None)
    if berm:
        above = flats.index(berm) + 1
        halves, knee = (_slope(z, faces[:above]), _slope(z, faces[above:])), z[round(sum(berm) / 2)]
    else:
        halves, knee = (
            (_slope(z, faces, 0.1, 0.5), _slope(z, faces, 0.5, 0.9)),
            (z[faces[0][0]] + z[faces[0][1] - 1]) / 2,
        )
    return Side(spans[0][0], toe, _slope(z, faces), berm, *halves, knee)


def _slope(z: Array, faces: list[tuple[int, int]], first: float = 0.15, last: float = 0.85) -> float:
    """The cotangent between two shares of each face's drop, which leaves out the rounded corners."""
    run = rise = 0.0
    for start, stop in faces:
        drop = z[start] - z[stop - 1]
        run += _where_level(z, start, stop, z[start] - last * drop) - _where_level(
            z, start, stop, z[start] - first * drop
        )
        rise += (last - first) * drop
    return STEP * run / rise


def _faces(z: Array, steep: Array, narrowest_berm: float, is_inner: bool) -> list[tuple[int, int]]:
    stretches: list[tuple[int, int]] = []
    for start, stop in true_runs(steep):
        joins = stretches and (start - stretches[-1][1]) * STEP < narrowest_berm
        if joins and z[start] - z[stop - 1] > 0.1 and z[stretches[-1][0]] - z[stretches[-1][1] - 1] > 0.1:
            start = stretches.pop()[0]
        stretches.append((start, stop))
    faces: list[tuple[int, int]] = []
    for start, stop in stretches:
        drop = z[start] - z[stop - 1]
        if not faces:
            if drop >= 0.8 * LEAST_DROP:
                faces.append((start, stop))
            continue
        foot = faces[-1][1] - 1
        flat, height = (start - foot) * STEP, z[0] - z[foot]
        if flat > WIDEST_BERM:
            break
        # Where the ground comes up again, only what stays down counts; and a short bank into water is a ditch's.
        lasting = min(z[start], z[foot]) - np.fmax(_far_bank(z, stop - 1), z[stop - 1])
        into_water = is_inner and stop >= len(z) - 2 and drop < min(0.4 * height, 1.5)
        least = height if z[foot:start].max() > z[foot] + 1.5 * LEAST_DROP else 0.12 * height  # behind a rise, more
        if lasting >= max(LEAST_DROP, least) and flat <= 5 + (20 if is_inner else 10) * lasting and not into_water:
            faces.append((start, stop))
    return faces


def _far_bank(z: Array, foot: int) -> float:
    """The level to which the ground comes up again close behind a foot; NaN if it does not."""
    highest = z[foot : foot + int(WIDEST_DITCH / STEP)].max()
    return float(highest) if highest > z[foot] + LEAST_DROP else nan


def _corners(descent: Array, start: int, stop: int) -> tuple[float, float]:
    """Smoothing rounds a corner, but the slope passes half its full value exactly there."""
    half = np.median(descent[start:stop]) / 2
    steep = start + np.flatnonzero(descent[start:stop] >= half)
    return _crossing(descent, steep[0], -1, half), _crossing(descent, steep[-1], 1, half)


def _crossing(descent: Array, inside: int, direction: int, level: float) -> float:
    outside = inside + direction
    if not 0 <= outside < len(descent) or descent[outside] >= descent[inside]:
        return float(inside)
    return inside + direction * min((descent[inside] - level) / (descent[inside] - descent[outside]), 1.0)


def _where_level(z: Array, start: int, stop: int, level: float) -> float:
    return start + float(np.interp(-level, -np.minimum.accumulate(z[start:stop]), np.arange(stop - start)))


def surrounding_level(z: Array, toe: float, least_seen: float) -> float:
    """The median level beyond a toe, if at least that share of the ground there is seen."""
    near, far = (round(toe + distance / STEP) for distance in SURROUNDINGS)
    ground = z[near:far][~np.isnan(z[near:far])]
    return float(np.median(ground)) if len(ground) >= least_seen * (far - near) else nan


def find_ditch(z: Array, toe: float) -> tuple[float, float, float] | None:
    """The near bank, bottom and far bank of the first ditch behind the inner toe. Water in it shows as a hole."""
    first = max(int(toe) - 2, 0)
    ground = z[first : first + int(WIDEST_BERM / STEP)].copy()
    for start, stop in true_runs(np.isnan(ground)):
        is_narrow = start > 0 and stop < len(ground) and (stop - start) * STEP < WIDEST_DITCH
        if not is_narrow:
            ground = ground[:start]
            break
        ground[start:stop] = min(ground[start - 1], ground[stop]) - LEAST_DROP / 2
    widest = int(WIDEST_DITCH / STEP)
    bottoms, found = scipy.signal.find_peaks(
        -ground, plateau_size=(1, widest), prominence=LEAST_DROP, wlen=1.5 * widest, width=(0, widest), rel_height=0.8
    )
    if not len(bottoms):
        return None
    return first + found["left_ips"][0], first + float(bottoms[0]), first + found["right_ips"][0]
