"""The line's failing samples, gathered into distinct storms, and sums over those storms for each zone.

In a storm with several breaches, each zone has the greatest of the depths that they give one by one.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from georel import parallel
from georel.arrays import Array, ranges
from georel.compiled import formula, in_place
from georel.errors import GeorelError
from georel.flooding.floods import FLOODED_DEPTH, FloodSource, Zones

LEVEL_STEPS = (0.02, 0.04, 0.08)  # m; outer levels are rounded to the first that keeps within MOST_WORK
MOST_WORK = 5e9  # zones times distinct breaches; some ten seconds
DEPTH_STEP = 0.01  # m
CELLS_A_JOB = 200


@dataclass(frozen=True, eq=False)
class FailingSamples:
    """Years in which the line fails. List every place that fails in a sample, or the cut will change the floods."""

    weight: Array  # (samples,) the yearly probability that each stands for; their sum is the line's
    sample: Array  # (breaches,) an index into `weight`
    line: Array  # (breaches,) an index into the lines
    chainage: Array  # (breaches,) m
    level: Array  # (breaches,) the storm's highest outer water level at the breach, m
    section: Array  # (breaches,) the id of the section, a whole number

    def __post_init__(self) -> None:
        for breach in np.flatnonzero(~np.isfinite(self.level)):
            raise GeorelError(
                f"Section {self.section[breach]} fails at chainage {self.chainage[breach]:.0f} m, but has no water "
                "level there, so its flood is unknown. Give water_level under [variables]."
            )


class Storms(NamedTuple):
    """Plain arrays for the compiled sums. A case is one breach place at one rounded level."""

    rung_depth: Array  # (zones, rungs) the floods of all places' ladders
    lower_rung: Array  # (cases,)
    upper_rung: Array
    upper_weight: Array
    weight: Array  # (storms,)
    start: Array  # (storms + 1,) where each storm's breaches start
    case: Array  # (breaches,)
    section: Array  # (breaches,) an index into the section ids; rising within a storm


@dataclass(frozen=True, eq=False)
class Gathered:
    storms: Storms  # told apart by their breach places and levels alone
    storms_by_section: Storms
    storm_of_sample: Array  # (samples,) an index into `storms`, or −1 if no breach of the sample has a known flood
    section_ids: Array
    place: Array  # (breaches,) of the samples; −1 where no flood is known
    case: Array  # (breaches,) of the samples; −1 where no flood is known
    is_above_ladder: Array  # (breaches,)
    is_dry: Array  # (breaches,) no water comes in


def gather(source: FloodSource, samples: FailingSamples) -> Gathered:
    place = source.places(samples.line.astype(int), samples.chainage)
    known = (place >= 0) & (samples.weight[samples.sample.astype(int)] > 0)
    sample = samples.sample[known].astype(int)
    section_ids, section = np.unique(samples.section, return_inverse=True)
    for level_step in LEVEL_STEPS:
        steps = np.rint(samples.level[known] / level_step).astype(int)
        key = place[known].astype(np.int64) * 2**32 + steps
        _, example, case = np.unique(key, return_index=True, return_inverse=True)
        alike, storm_of_sample = _distinct(samples.weight, sample, case, np.zeros_like(case))
        if source.zones.count * len(alike[2]) <= MOST_WORK:
            break

    case_place, case_level = place[known][example], steps[example] * level_step
    places = np.unique(case_place).tolist()
    storm_weight, storm_start, storm_case, _ = alike
    case_weight = np.bincount(storm_case, np.repeat(storm_weight, np.diff(storm_start)), len(example))
    at_place = [case_place == number for number in places]
    ladders = source.ladders(places, [case_level[here] for here in at_place], [case_weight[here] for here in at_place])
    lower, upper = np.zeros((2, len(example)), dtype=np.int64)
    upper_weight, top = np.zeros((2, len(example)))
    rung_depth = np.empty((source.zones.count, sum(len(ladder.levels) for ladder in ladders)), dtype=np.float32)
    first_rung = 0
    for here, ladder in zip(at_place, ladders, strict=True):
        below, above, upper_weight[here] = ladder.between(case_level[here])
        lower[here], upper[here], top[here] = first_rung + below, first_rung + above, ladder.levels[-1]
        rung_depth[:, first_rung : first_rung + len(ladder.levels)] = ladder.floods.T
        first_rung += len(ladder.levels)

    is_above, is_dry = np.zeros((2, len(place)), dtype=bool)
    is_above[known] = (case_level > top + level_step)[case]
    deepest = rung_depth.max(axis=0)
    is_dry[known] = ((1 - upper_weight) * deepest[lower] + upper_weight * deepest[upper] < FLOODED_DEPTH)[case]
    cases = (rung_depth, lower, upper, upper_weight)
    by_section, _ = _distinct(samples.weight, sample, case, section[known])
    case_of_breach = np.full(len(place), -1)
    case_of_breach[known] = case
    storms = Storms(*cases, *alike), Storms(*cases, *by_section)
    return Gathered(*storms, storm_of_sample, section_ids, place, case_of_breach, is_above, is_dry)


def _distinct(
    weight: Array, sample: Array, case: Array, section: Array
) -> tuple[tuple[Array, Array, Array, Array], Array]:
    """Merge samples with the same breaches. Gives the last four fields of `Storms`, and each sample's storm."""
    case_count = case.max(initial=0) + 1
    kinds, kind = np.unique(section * case_count + case, return_inverse=True)
    sample, kind = np.divmod(np.unique(sample * len(kinds) + kind), max(len(kinds), 1))
    failing, first, count = np.unique(sample, return_index=True, return_counts=True)
    numbers: dict[bytes, int] = {}
    storm_of_sample = np.full(len(weight), -1)
    storm_of_sample[failing] = [
        numbers.setdefault(kind[start : start + length].tobytes(), len(numbers))
        for start, length in zip(first.tolist(), count.tolist(), strict=True)
    ]
    _, example = np.unique(storm_of_sample[failing], return_index=True)
    storm_section, storm_case = np.divmod(kinds[kind[ranges(first[example], count[example])]], case_count)
    storm_weight = np.bincount(storm_of_sample[failing], weight[failing]).astype(float)
    return (storm_weight, np.append(0, np.cumsum(count[example])), storm_case, storm_section), storm_of_sample


def exceedance(storms: Storms, zones: Zones, probabilities: Array) -> tuple[Array, Array, Array]:
    """Each cell's flood probability, and its median depth if it floods, both (rows, columns).

    Also the floods that have the given probabilities, (len, zones).
    """
    cells = np.flatnonzero(zones.zone >= 0)
    cells = cells[np.argsort(zones.zone.ravel()[cells], kind="stable")]
    cell_start = np.searchsorted(zones.zone.ravel()[cells], np.arange(zones.count + 1))
    of_cells, floods = np.zeros((2, len(cells))), np.zeros((len(probabilities), zones.count), dtype=np.float32)
    tail = np.zeros(_step_count(storms))
    _exceedance(storms, _room(storms), cell_start, _wet_from(zones, cells), probabilities, tail, of_cells, floods)
    rasters = np.full((2, zones.grid.size), np.nan)
    rasters[:, cells] = of_cells
    probability, usual_depth = rasters.reshape(2, *zones.grid.shape)
    return probability, usual_depth.astype(np.float32), floods


def section_parts(storms: Storms, section_count: int, zones: Zones, cells: Array) -> Array:
    """Each section's part in each cell's probability, (cells, sections). Those that flood it together share alike."""
    parts = np.zeros((len(cells), section_count))
    zone, wet_from = zones.zone.ravel()[cells].astype(np.int64), _wet_from(zones, cells)
    jobs = [slice(first, first + CELLS_A_JOB) for first in range(0, len(cells), CELLS_A_JOB)]

    def fill(job: slice) -> None:
        _section_parts(storms, _room(storms), zone[job], wet_from[job], np.empty(section_count, np.int64), parts[job])

    parallel.in_threads(fill, jobs)
    return parts


def storm_damage(storms: Storms, start: Array, rise: Array, value: Array, curve: Array, curves: Array) -> Array:
    """The damage in each storm. Assets are sorted by zone, with `start` for each; `curves` is by `DEPTH_STEP`."""
    damage = np.zeros(len(storms.weight))
    _storm_damage(storms, _room(storms), start, rise, value, curve, curves, np.zeros(_step_count(storms)), damage)
    return damage


def _wet_from(zones: Zones, cells: Array) -> Array:
    return np.rint((zones.rise.ravel()[cells] + FLOODED_DEPTH) / DEPTH_STEP).astype(np.int64)


def _room(storms: Storms) -> Array:
    """For the depth of each case. A compiled loop that makes its own arrays takes longer to compile."""
    return np.empty(len(storms.lower_rung), dtype=np.int64)


def _step_count(storms: Storms) -> int:
    return int(storms.rung_depth.max(initial=0) / DEPTH_STEP) + 3


@formula
def _case_depths(storms: Storms, zone: int, depth: Array) -> int:
    """Fill in each case's depth in one zone, in whole steps, and give the greatest."""
    rungs, deepest = storms.rung_depth[zone], 0
    for case in range(len(depth)):
        lower, upper = rungs[storms.lower_rung[case]], rungs[storms.upper_rung[case]]
        depth[case] = int((lower + storms.upper_weight[case] * (upper - lower)) * (1 / DEPTH_STEP) + 0.5)
        deepest = max(deepest, depth[case])
    return deepest


@formula
def _deepest_step(tail: Array, deepest: int, probability: float) -> int:
    """The last step that is reached with this probability, by bisection."""
    reached, missed = 0, deepest + 1
    while missed - reached > 1:
        middle = (reached + missed) // 2
        if tail[middle] >= probability * (1 - 1e-9):
            reached = middle
        else:
            missed = middle
    return reached


@in_place
def _exceedance(
    storms: Storms,
    case_depth: Array,
    cell_start: Array,
    wet_from: Array,
    probabilities: Array,
    tail: Array,
    of_cells: Array,
    floods: Array,
) -> None:
    for zone in range(len(cell_start) - 1):
        deepest = _case_depths(storms, zone, case_depth)
        if deepest == 0:
            continue
        for step in range(deepest + 2):
            tail[step] = 0.0
        for storm in range(len(storms.weight)):
            depth = 0
            for breach in range(storms.start[storm], storms.start[storm + 1]):
                depth = max(depth, case_depth[storms.case[breach]])
            tail[depth] += storms.weight[storm]
        for step in range(deepest, 0, -1):
            tail[step] += tail[step + 1]
        for cell in range(cell_start[zone], cell_start[zone + 1]):
            if wet_from[cell] <= deepest:
                of_cells[0, cell] = tail[wet_from[cell]]
                median = _deepest_step(tail, deepest, tail[wet_from[cell]] / 2)
                of_cells[1, cell] = (median - wet_from[cell]) * DEPTH_STEP + FLOODED_DEPTH
        for number in range(len(probabilities)):
            floods[number, zone] = _deepest_step(tail, deepest, probabilities[number]) * DEPTH_STEP


@in_place
def _section_parts(
    storms: Storms, case_depth: Array, zone: Array, wet_from: Array, flooding: Array, parts: Array
) -> None:
    for cell in range(len(zone)):
        if zone[cell] < 0 or _case_depths(storms, zone[cell], case_depth) < wet_from[cell]:
            continue
        for storm in range(len(storms.weight)):
            count = 0
            for breach in range(storms.start[storm], storms.start[storm + 1]):
                is_new = count == 0 or flooding[count - 1] != storms.section[breach]
                if is_new and case_depth[storms.case[breach]] >= wet_from[cell]:
                    flooding[count] = storms.section[breach]
                    count += 1
            for number in range(count):
                parts[cell, flooding[number]] += storms.weight[storm] / count


@in_place
def _storm_damage(
    storms: Storms,
    case_depth: Array,
    start: Array,
    rise: Array,
    value: Array,
    curve: Array,
    curves: Array,
    at_depth: Array,
    damage: Array,
) -> None:
    for zone in range(len(start) - 1):
        if start[zone] == start[zone + 1]:
            continue
        for step in range(_case_depths(storms, zone, case_depth) + 1):
            at_depth[step] = -1.0  # not yet computed
        for storm in range(len(damage)):
            depth = 0
            for breach in range(storms.start[storm], storms.start[storm + 1]):
                depth = max(depth, case_depth[storms.case[breach]])
            if at_depth[depth] < 0:
                at_depth[depth] = 0.0
                for asset in range(start[zone], start[zone + 1]):
                    step = min(max(depth - rise[asset], 0), curves.shape[1] - 1)
                    at_depth[depth] += value[asset] * curves[curve[asset], step]
            damage[storm] += at_depth[depth]
