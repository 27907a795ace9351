"""The characteristic points of one cross-section, by rules that hold for dikes in general.

Each side is read from the top outwards as faces (steep stretches) with flats between them. The crest ends
at the first face, the toe is the foot of the last face that belongs to the dike, and a flat between is a berm.
The rules look at a few levels at a time, for which a list is several times quicker than an array.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from math import inf, isnan, nan
from statistics import median

import numpy as np
import scipy

from georel.arrays import Array, true_runs
from georel.profiles.crest import LONGEST_BRIDGE, NARROW_HOLE
from georel.profiles.cross_sections import STEP, in_one_row

STEEPEST_FLAT = 1 / 7.5  # on a gentle dike the limit is a share of its own steepest slope, down to FLATTEST_FACE
FLATTEST_FACE = 1 / 35
LEAST_DROP = 0.3  # m, of a face or a ditch
NARROWEST_BERM = 2.0  # m
WIDEST_BERM = 60.0
WIDEST_DITCH = 16.0
WIDEST_WATER = 40.0  # m of dead level ground at a profile's end that may be a ditch's bed or its water
DEEPEST_DITCH = 3.0  # m
BANK_STEEPNESS = 1.15  # times that of the dike's slope, from which a face into water is a ditch's bank
GENTLE_SLOPE = 0.12  # the gradient below which noise breaks a face up, unless it is smoothed widely
STEEPEST_TAIL = 0.1  # a slope that flattens out gradually ends at this gradient, or at 0.3 of its own
SURROUNDINGS = (5.0, 55.0)  # m beyond the toe: where the level of foreshore and hinterland is read


@dataclass(frozen=True)
class Side:
    """Positions are counted in steps from the top, and may be fractions."""

    edge: float
    toe: float  # NaN where a hole hides it
    foot: float  # the toe, or else the last of the slope that is seen
    slope: float  # cotangent, of the faces without the berms
    berm: tuple[float, float] | None
    upper_slope: float  # above the berm, or above half the height
    lower_slope: float
    break_level: float


def read_side(levels: Array, gentle: Array, cell_size: float, is_inner: bool) -> Side | None:
    """One side of a dike, or None if it shows no slope.

    `levels` lie at each STEP outwards from the top, NaN in holes; `gentle` is the same, smoothed more widely.

    >>> z = np.clip(5 - (np.arange(0, 40, STEP) - 2) / 3, 0, 5)
    >>> side = read_side(z, z, cell_size=0.5, is_inner=True)
    >>> round(side.edge * STEP), round(side.toe * STEP), round(float(side.slope), 1)
    (2, 17, 3.0)
    """
    levels, gentle, beyond = _up_to_the_water(levels, gentle)
    if len(levels) < 4:
        return None
    if end := int((levels > levels[0] + 2 * LEAST_DROP).argmax()):  # a heap or another bank, which is not the dike
        levels, gentle, beyond = levels[: end + 1], gentle[: end + 1], nan
    if len(z := levels.tolist()) < 4:
        return None
    descent, faces = _dike_faces(z, levels, gentle, cell_size, is_inner)
    if not faces:
        return None
    if is_inner:
        start, stop = faces[-1]
        # The only steep part is the bank of a ditch, and the dike is the gentle slope above it.
        only_a_bank = len(faces) == 1 and z[0] - z[start] > LEAST_DROP and _is_ditch_bank(z, start, stop)
        above = slice(start + 1)
        if only_a_bank and (gentle_side := read_side(levels[above], gentle[above], cell_size, is_inner=False)):
            return gentle_side
        faces[-1] = _above_the_ditch(z, start, stop)
    spans = [_corners(descent, *face) for face in faces]
    toe = foot = _end_of_the_tail(z, descent, faces[-1], spans[-1][1], cell_size, is_inner)
    flats = [(upper[1], lower[0]) for upper, lower in pairwise(spans)]
    berm = max(flats, key=lambda flat: flat[1] - flat[0], default=None)
    if berm:
        split = flats.index(berm) + 1
        halves, knee = (_slope(z, faces[:split]), _slope(z, faces[split:])), z[round(sum(berm) / 2)]
    else:
        halves = _slope(z, faces, 0.1, 0.5), _slope(z, faces, 0.5, 0.9)
        knee = (z[faces[0][0]] + z[faces[0][1] - 1]) / 2
    seen_drop, hidden_drop = z[0] - z[round(foot)], z[round(foot)] - beyond
    if hidden_drop > max(0.5, 0.25 * seen_drop) and (len(z) - foot) * STEP < 5 + 10 * (hidden_drop - 1):
        if hidden_drop > 2 * seen_drop:
            return Side(spans[0][0], nan, foot, nan, None, nan, nan, nan)
        toe = nan
    return Side(spans[0][0], toe, foot, _slope(z, faces), berm, *halves, knee)


def _dike_faces(
    z: list[float], levels: Array, gentle: Array, cell_size: float, is_inner: bool
) -> tuple[Array, list[tuple[int, int]]]:
    """The gradient at each step, and the faces. What counts as steep depends on the dike's own upper slope."""
    fine, wide = _descent(levels), _descent(gentle)
    fallen = z[0] - levels[: int(100 / STEP)]
    fall = float(fallen[fallen.argmax()])
    upper = slice(max(int((fallen >= 0.6 * fall).argmax()), 1) + 1)
    steepest, narrowest_berm = max(wide[upper].tolist()), max(NARROWEST_BERM, cell_size)
    least_steep = min(max(0.45 * steepest, FLATTEST_FACE), STEEPEST_FLAT)
    # Wide smoothing makes a small, steep dike look gentle too.
    if steepest < GENTLE_SLOPE and _most_fall(levels[upper], 2.0) < 1.5 * LEAST_DROP:
        if faces := _faces(z, wide > least_steep, narrowest_berm, is_inner, fall):
            return wide, faces
        least_steep = 3 * FLATTEST_FACE
    return fine, _faces(z, fine > least_steep, narrowest_berm, is_inner, fall)


def _descent(z: Array) -> Array:
    """As −np.gradient, which is slow on short rows."""
    descent = np.empty(len(z))
    descent[0], descent[-1] = (z[0] - z[1]) / STEP, (z[-2] - z[-1]) / STEP
    descent[1:-1] = (z[:-2] - z[2:]) / (2 * STEP)
    return descent


def _most_fall(z: Array, metres: float) -> float:
    steps = min(int(metres / STEP), len(z) - 1)
    return float((z[:-steps] - z[steps:]).max())


def _up_to_the_water(z: Array, gentle: Array) -> tuple[Array, Array, float]:
    """The levels up to the first hole that cannot be bridged, and the level of the ground behind that hole.

    A hole in the crest is bridged, and so is a narrow one in a slope. One between banks of equal height is water.
    """
    for start, stop in true_runs(np.isnan(z)):
        length = (stop - start) * STEP
        if start == 0 or stop == len(z) or length > WIDEST_BERM:
            return z[:start], gentle[:start], nan
        in_crest = length <= LONGEST_BRIDGE and min(z[start - 1], z[stop]) > z[0] - 2 * LEAST_DROP
        in_slope = length <= NARROW_HOLE and z[stop] < z[start - 1] - max(LEAST_DROP, length * STEEPEST_FLAT)
        if not (in_crest or in_slope):
            return z[:start], gentle[:start], _median(z[stop : stop + int(WIDEST_DITCH / STEP)])
        z, gentle = z.copy(), gentle.copy()
        for levels in (z, gentle):
            levels[start - 1 : stop + 1] = np.linspace(levels[start - 1], levels[stop], stop - start + 2)
    return z, gentle, nan


def _slope(z: list[float], faces: list[tuple[int, int]], first: float = 0.15, last: float = 0.85) -> float:
    """The cotangent between two shares of each face's drop, which leaves out the rounded corners."""
    run = rise = 0.0
    for start, stop in faces:
        drop = z[start] - z[stop - 1]
        run += _where_level(z, start, stop, z[start] - last * drop) - _where_level(
            z, start, stop, z[start] - first * drop
        )
        rise += (last - first) * drop
    return STEP * run / rise if rise else nan


def _faces(z: list[float], steep: Array, narrowest_berm: float, is_inner: bool, fall: float) -> list[tuple[int, int]]:
    """Start and stop of the steep stretches that belong to the dike, on a side that falls `fall` metres in all."""
    stretches: list[tuple[int, int]] = []
    for start, stop in true_runs(steep):
        joins = stretches and (start - stretches[-1][1]) * STEP < narrowest_berm
        if joins and z[start] - z[stop - 1] > 0.1 and z[stretches[-1][0]] - z[stretches[-1][1] - 1] > 0.1:
            start = stretches.pop()[0]
        stretches.append((start, stop))
    faces: list[tuple[int, int]] = []
    for start, stop in stretches:
        drop = z[start] - z[stop - 1]
        if drop < 0.8 * LEAST_DROP:
            continue
        if not faces:
            # A kerb, or a gutter between two roadways, is part of the crest.
            is_gutter = drop < 0.3 * fall and abs(_far_bank(z, stop - 1) - z[0]) < 2 * LEAST_DROP
            if drop >= min(0.05 * fall, 2 * LEAST_DROP) and not is_gutter:
                faces.append((start, stop))
            continue
        foot = faces[-1][1] - 1
        flat, height = (start - foot) * STEP, z[0] - z[foot]
        if flat > WIDEST_BERM or max(z[foot : start + 1]) > z[0]:
            break
        # Where the ground comes up again, only what stays down counts.
        lasting = min(z[start], z[foot]) - (z[stop - 1] if isnan(bank := _far_bank(z, stop - 1)) else bank)
        behind_a_rise = max(z[foot:start]) > z[foot] + 1.5 * LEAST_DROP
        ends_in_hole = stop >= len(z) - 2
        is_bank = is_inner and _ends_in_water(z, stop - 1) and drop < DEEPEST_DITCH
        is_steeper = _gradient(z, start, stop) > BANK_STEEPNESS * _gradient(z, *faces[0])
        if is_bank and (is_steeper or (ends_in_hole and drop < min(height, DEEPEST_DITCH / 2))):
            continue
        # A face that runs into water goes on below it, so it can carry a wider berm than its seen drop suggests.
        widest = 5 + lasting * (20 if is_inner or ends_in_hole else 10)
        if lasting >= max(LEAST_DROP, height if behind_a_rise else 0.15 * height) and flat <= widest:
            faces.append((start, stop))
    return faces


def _gradient(z: list[float], start: int, stop: int) -> float:
    return (z[start] - z[stop - 1]) / ((stop - start) * STEP)


def _far_bank(z: list[float], foot: int) -> float:
    """The level to which the ground comes up again close behind a foot; NaN if it does not."""
    highest = max(z[foot : foot + int(WIDEST_DITCH / STEP)])
    return highest if highest > z[foot] + LEAST_DROP else nan


def _ends_in_water(z: list[float], foot: int) -> bool:
    """A scan shows water as a hole, and a surveyed profile as a dead level stretch at its end."""
    rest = z[foot + 3 :]
    return len(rest) < 2 or (len(rest) * STEP < WIDEST_WATER and max(rest) - min(rest) < 0.02)


def _is_ditch_bank(z: list[float], start: int, stop: int) -> bool:
    is_shallow = z[start] - z[stop - 1] < DEEPEST_DITCH
    return is_shallow and (_far_bank(z, stop - 1) > z[start] - LEAST_DROP or _ends_in_water(z, stop - 1))


def _above_the_ditch(z: list[float], start: int, stop: int) -> tuple[int, int]:
    """The last face, cut off at the level of the far bank if it runs on into a ditch."""
    bank, middle = _far_bank(z, stop - 1), (z[start] + z[stop - 1]) / 2
    if isnan(bank) or bank > z[0] + 2 * LEAST_DROP or bank - z[stop - 1] > DEEPEST_DITCH:
        return start, stop  # level land, or a heap or a second dike
    if max(z[stop : stop + int(1.5 * WIDEST_DITCH / STEP)], default=bank) > bank + 1:
        return start, stop  # ground that goes on rising
    level = bank
    if bank >= z[start] - LEAST_DROP:  # the whole face lies below the land behind it
        if max(z[stop : stop + int(WIDEST_DITCH / 2 / STEP)]) < middle:
            return start, stop  # a hollow, too wide for a ditch
        level = middle
    return start, max(round(_where_level(z, start, stop, level)) + 1, start + 2)


def _end_of_the_tail(
    z: list[float], descent: Array, face: tuple[int, int], corner: float, cell_size: float, is_inner: bool
) -> float:
    """The toe: the last face's corner, or further on where the slope flattens out gradually."""
    gradient, first = min(STEEPEST_TAIL, 0.3 * _gradient(z, *face)), int(corner)
    end, most_fall = first, 0.0
    for steps, level in enumerate(z[first : first + int(WIDEST_BERM / STEP)]):
        extra_fall = z[first] - level - gradient * STEP * steps
        if extra_fall > most_fall:
            end, most_fall = first + steps, extra_fall
        elif most_fall - extra_fall > 0.05:
            break
    # Smoothing alone gives a sharp corner a short tail.
    shortest = max(1.0, cell_size) / STEP
    if is_inner and end - corner > shortest and (_far_bank(z, end) > z[end] or _ends_in_water(z, end)):
        along = descent[first:end]
        steepens = along > 1.5 * np.maximum(np.minimum.accumulate(along), gradient)
        if steepens.any():  # into the bank of a ditch
            end = first + int(steepens.argmax()) - 1
        if z[end] < _far_bank(z, end) - 0.1:
            return corner
    return float(end) if end - corner > shortest else corner


def _corners(descent: Array, start: int, stop: int) -> tuple[float, float]:
    """Smoothing rounds a corner, but exactly there the gradient has half its full value."""
    face = descent[start:stop].tolist()
    half = median(face) / 2
    at_edge = max(half, max(face[:3]) / 2)  # a slope may be at its steepest right below the crest
    first, last = start + _first_at_least(face, at_edge), stop - 1 - _first_at_least(face[::-1], half)
    return _crossing(descent, first, -1, at_edge), _crossing(descent, last, 1, half)


def _first_at_least(values: list[float], least: float) -> int:
    return next((index for index, value in enumerate(values) if value >= least), 0)


def _crossing(descent: Array, inside: int, direction: int, level: float) -> float:
    if not 0 <= inside + direction < len(descent):
        return float(inside)
    steeper, gentler = descent.item(inside), descent.item(inside + direction)
    return inside + direction * (min((steeper - level) / (steeper - gentler), 1.0) if gentler < steeper else 0.0)


def _where_level(z: list[float], start: int, stop: int, level: float) -> float:
    """Where the ground first falls below a level."""
    lowest = inf
    for steps, here in enumerate(z[start:stop]):
        if here < level:
            return start + ((lowest - level) / (lowest - here) + (steps - 1) if steps else 0.0)
        if here < lowest:
            lowest = here
    return stop - 1.0


def surrounding_level(z: Array, toe: float, least_seen: float) -> float:
    """The median level beyond a toe, if at least that share of the ground there is seen."""
    near, far = round(toe + SURROUNDINGS[0] / STEP), round(toe + SURROUNDINGS[1] / STEP)
    return _median(z[near:far], least_seen * (far - near))


def _median(levels: Array, fewest: float = 1) -> float:
    """As np.nanmedian, which is slow on short rows. It is NaN if too few levels are seen."""
    ranked = np.sort(levels)
    seen = int(ranked.searchsorted(nan))
    return (ranked.item(seen // 2) + ranked.item((seen - 1) // 2)) / 2 if seen >= fewest else nan


def find_ditches(sides: Sequence[Array], toes: Sequence[float]) -> Array:
    """(sides, 3): the near bank, bottom and far bank of the first ditch behind each toe, or NaN.

    Water in a ditch shows as a hole.
    """
    firsts = np.array([max(int(toe) - 2, 0) for toe in toes], dtype=int)
    behind = np.full((len(sides), int(WIDEST_BERM / STEP)), nan)
    for ground, z, first in zip(behind, sides, firsts, strict=True):
        seen = z[first : first + len(ground)]
        ground[: len(seen)] = seen
    for row in np.flatnonzero(np.isnan(behind).any(axis=1)):
        _fill_ditches(behind[row])
    widest = int(WIDEST_DITCH / STEP)
    bottoms, banks = scipy.signal.find_peaks(
        -in_one_row(behind),
        plateau_size=(1, widest),
        prominence=LEAST_DROP,
        wlen=1.5 * widest,
        width=(0, widest),
        rel_height=0.8,
    )
    width = behind.shape[1] + 2
    rows, nearest = np.unique(bottoms // width, return_index=True)
    places = np.column_stack([banks["left_ips"], bottoms, banks["right_ips"]])[nearest] % width - 1
    ditches = np.full((len(sides), 3), nan)
    ditches[rows] = firsts[rows, None] + places.round(6)  # so that equal ditches stay equal, wherever in the row
    return ditches


def _fill_ditches(ground: Array) -> None:
    """Gives each narrow hole a bed, in place. Nothing is seen behind a wide one."""
    for start, stop in true_runs(np.isnan(ground)):
        is_narrow = start > 0 and stop < len(ground) and (stop - start) * STEP < WIDEST_DITCH
        if not is_narrow:
            ground[start:] = nan
            return
        ground[start:stop] = min(ground[start - 1], ground[stop]) - LEAST_DROP / 2
