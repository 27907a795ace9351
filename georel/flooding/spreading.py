"""Water from one breach, spread over the basins through the storm.

Each time step solves the basins' water balances together, V(new level) = V(old level) + step · net inflow(new levels),
by Newton's method. Being implicit, it can take steps of hours, so a flood takes a fraction of a second.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from georel.arrays import Array
from georel.compiled import formula, in_place
from georel.errors import GeorelError
from georel.flooding.basins import TABLE_STEP, Network
from georel.flooding.breach import (
    GRAVITY,
    HOUR,
    TIDAL_PERIOD,
    BreachGrowth,
    StormCourse,
    StormTerms,
    highest_to_come,
    outer_level,
    widening,
)

ROUGHNESS = 0.05  # Manning's n in s/m^⅓, for farmland with some hedges and houses
STEPS_IN_STORM, STEPS_IN_TIDE = 100, 24
FIRST_STEP, SHORTEST_STEP = 60.0, 0.01  # s
DRAINING = 48.0  # hours after the storm, in which the water inside may still spread
LEVEL_TOLERANCE = 0.02  # m
STILL = 0.002  # m; when no basin tops its highest level by this much for a tide or more, the flood is over
MOST_ITERATIONS = 16
LARGEST_RISE = 1.0  # m in one iteration
SMALL_HEAD = 0.002  # m; below it, flow is proportional to the head and not to its root, whose slope has no bound
FREE_FALL_LOSS = 6.75  # velocity heads; gives the broad-crested weir, q = 1.7 h^1.5, over a free sill


@dataclass(frozen=True, eq=False)
class Spread:
    flood: Array  # (basins,) the greatest depth at each basin's bottom, m
    last_depth: Array  # (basins,) the same when the computation ends
    inflow: float  # m³ through the breach until then, less what flowed back
    breach_width: float  # m


class _State(NamedTuple):
    """The arrays that the compiled solver works in. All but the first are (basins,)."""

    matrix: Array
    old_level: Array  # at the start of the time step
    old_volume: Array
    highest: Array
    level: Array  # in this iteration
    volume: Array
    area: Array
    depth: Array  # weighted by depth
    depth_power: Array  # as in Manning's formula; once for each basin, since it is the dearest operation
    change: Array  # the water balance, and once that is solved the change in level
    ceiling: Array
    row: Array


def spread(
    network: Network,
    basin: int,
    sill: float,
    peak: float,
    storm: StormCourse,
    growth: BreachGrowth,
    roughness: float = ROUGHNESS,
) -> Spread:
    """The flood from a breach into `basin`, with its bottom at `sill`, in a storm whose highest level is `peak`."""
    sill = max(sill, float(network.bottom[basin]))
    longest_step = HOUR * storm.duration / STEPS_IN_STORM
    if storm.tidal_amplitude:
        longest_step = min(longest_step, HOUR * TIDAL_PERIOD / STEPS_IN_TIDE)
    count = len(network.bottom)
    state = _State(np.zeros(len(network.column)), *np.zeros((len(_State._fields) - 1, count)))
    state.old_level[:] = state.highest[:] = network.bottom
    inflow, width = 0.0, float(growth.first_width)
    if peak > sill:
        breach, times = (float(sill), width, float(growth.critical_velocity)), (storm.opens * HOUR, longest_step)
        inflow, width = _through_storm(network, state, basin, breach, storm.terms(peak, sill), times, float(roughness))
    if math.isnan(inflow):
        raise GeorelError(
            f"The flood at a water level of {peak:.2f} m cannot be computed on this terrain. Check the terrain "
            "for wrong heights, or give depth rasters from a hydraulic model."
        )
    flood = np.maximum(np.minimum(state.highest, peak) - network.bottom, 0)
    return Spread(flood.astype(np.float32), state.old_level - network.bottom, inflow, width)


@in_place
def _through_storm(
    network: Network,
    state: _State,
    inlet: int,
    breach: tuple[float, float, float],
    storm: StormTerms,
    times: tuple[float, float],
    roughness: float,
) -> tuple[float, float]:
    """Gives the inflow, which is NaN if the steps do not converge, and the last width of the breach."""
    (sill, width, critical_velocity), (peak_time, longest_step) = breach, times
    end = peak_time + (storm[2] / 2 + DRAINING) * HOUR
    quiet_time = max(1.1 * TIDAL_PERIOD * HOUR, 3 * longest_step)
    now, step, last_rise, inflow = 0.0, FIRST_STEP, peak_time, 0.0
    while now < min(end, last_rise + quiet_time):
        if now < peak_time - SHORTEST_STEP:
            step = min(step, peak_time - now)  # so that no step passes over the peak
        outer = outer_level((now + step - peak_time) / HOUR, storm)
        head = abs(max(outer, sill) - max(state.old_level[inlet], sill))
        new_width = width + widening(head, now / HOUR, (now + step) / HOUR, critical_velocity)
        iterations, entered = _advance(network, state, step, inlet, (sill, new_width, outer), roughness)
        if iterations > MOST_ITERATIONS:
            step /= 3
            if step < SHORTEST_STEP:
                return math.nan, width
            continue
        now, inflow, width = now + step, inflow + entered, new_width
        for basin in range(len(state.level)):
            state.old_level[basin], state.old_volume[basin] = state.level[basin], state.volume[basin]
            if state.level[basin] > state.highest[basin] + STILL:
                last_rise = max(now, peak_time)
            state.highest[basin] = max(state.highest[basin], state.level[basin])
        if iterations <= MOST_ITERATIONS * 2 // 3:
            step = min(1.5 * step, longest_step)
        if now > peak_time and _is_past_highest(
            network, state, inlet, highest_to_come((now - peak_time) / HOUR, storm)
        ):
            break
    return inflow, width


@formula
def _is_past_highest(network: Network, state: _State, inlet: int, outer: float) -> bool:
    """Whether no basin would top its highest level, even if it rose to that of any water which can reach it."""
    reached = state.ceiling
    for basin in range(len(reached)):
        reached[basin] = state.level[basin]
    reached[inlet], is_spreading = max(reached[inlet], outer), True
    while is_spreading:
        is_spreading = False
        for link in range(len(network.sill)):
            upper, lower = network.first[link], network.second[link]
            if reached[upper] < reached[lower]:
                upper, lower = lower, upper
            if reached[upper] > max(reached[lower], network.sill[link] + STILL):
                if reached[upper] > state.highest[lower] + STILL:
                    return False
                reached[lower], is_spreading = reached[upper], True
    return reached[inlet] <= state.highest[inlet] + STILL


@formula
def _advance(
    network: Network, state: _State, step: float, inlet: int, breach: tuple[float, float, float], roughness: float
) -> tuple[int, float]:
    """Find the levels and volumes one step on. Gives the iterations taken, and the volume that passed the breach."""
    sill, width, outer = breach
    level, volume, area, change, matrix = state.level, state.volume, state.area, state.change, state.matrix
    count = len(level)
    for basin in range(count):
        level[basin] = state.old_level[basin]
    for iteration in range(1, MOST_ITERATIONS + 1):
        for entry in range(len(matrix)):
            matrix[entry] = 0.0
        for basin in range(count):
            at_bottom = level[basin] - network.bottom[basin]
            volume[basin], area[basin] = _look_up(network.storage, basin, at_bottom)
            state.depth[basin] = depth = _look_up(network.basin_depth, basin, at_bottom)[0]
            state.depth_power[basin] = depth ** (10 / 3) if depth > 0 else 0.0
            matrix[network.diagonal[basin]] = area[basin]
            change[basin] = state.old_volume[basin] - volume[basin]
        _add_links(network, state, step, roughness)
        discharge, conductance = _breach_flow(outer, level[inlet], sill, width)
        change[inlet] += step * discharge
        matrix[network.diagonal[inlet]] += step * conductance
        _solve(network, matrix, change, state.row)

        _ceilings(network, level, change, state.ceiling)
        state.ceiling[inlet] = max(state.ceiling[inlet], outer)
        largest_move = 0.0
        for basin in range(count):
            volume[basin] += area[basin] * change[basin]  # these sum to the old volume plus the inflow, exactly
            new_level = max(level[basin] + change[basin], network.bottom[basin])
            if change[basin] > 0:  # a basin widens upwards, so its level rises less than the tangent says
                before = level[basin] - network.bottom[basin]
                new_level = network.bottom[basin] + _depth_holding(network.storage, basin, volume[basin], before)
            largest_move = max(largest_move, abs(new_level - level[basin]))
            level[basin] = min(new_level, level[basin] + LARGEST_RISE, state.ceiling[basin])
        if largest_move < LEVEL_TOLERANCE:
            return iteration, step * (discharge - conductance * change[inlet])
    return MOST_ITERATIONS + 1, 0.0


@formula
def _ceilings(network: Network, level: Array, change: Array, ceiling: Array) -> None:
    """No basin rises above those that feed it. Without this bound, a small one fills and empties by turns."""
    for basin in range(len(level)):
        ceiling[basin] = level[basin] + LEVEL_TOLERANCE
    for link in range(len(network.sill)):
        one, other = network.first[link], network.second[link]
        if level[one] > network.sill[link]:
            ceiling[other] = max(ceiling[other], level[one] + min(change[one], LARGEST_RISE))
        if level[other] > network.sill[link]:
            ceiling[one] = max(ceiling[one], level[other] + min(change[other], LARGEST_RISE))


@formula
def _breach_flow(outer: float, inner: float, sill: float, width: float) -> tuple[float, float]:
    """The inflow over a broad weir, free or drowned, and about how fast it falls as the inner level rises."""
    high, low = max(outer, inner, sill) - sill, max(min(outer, inner), sill) - sill
    depth = max(low, 2 / 3 * high)
    drop = high - depth
    per_drop = width * depth * math.sqrt(2 * GRAVITY / (drop + SMALL_HEAD))
    if outer < inner:
        return -per_drop * drop, per_drop
    return per_drop * drop, per_drop * drop / max(high - low, 1e-9) if inner > sill else 0.0


@formula
def _add_links(network: Network, state: _State, step: float, roughness: float) -> None:
    """Add what each link passes to the balances, and its slopes to the matrix. The head goes to friction and speed."""
    level, matrix, balance = state.level, state.matrix, state.change
    for link in range(len(network.sill)):
        upper, lower, sill = network.first[link], network.second[link], network.sill[link]
        upper_entry, lower_entry = network.first_entry[link], network.second_entry[link]
        if level[upper] < level[lower]:
            upper, lower, upper_entry, lower_entry = lower, upper, lower_entry, upper_entry
        over_sill = level[upper] - sill
        if over_sill < 1e-6:
            continue
        opening, width = _look_up(network.opening, link, over_sill)
        head = level[upper] - max(level[lower], sill)
        sill_depth = _look_up(network.sill_depth, link, over_sill)[0]
        basin_depth = max(sill_depth, state.depth[upper])  # water nears a dike's crest slowly
        depth_power = state.depth_power[upper] if basin_depth > sill_depth else sill_depth ** (10 / 3)
        friction = (roughness * sill_depth) ** 2 * network.length[link] / depth_power
        drowned_loss = 1 - sill_depth / basin_depth  # none between two parts of one field
        speed_loss = (drowned_loss + (FREE_FALL_LOSS - drowned_loss) * head / over_sill) / (2 * GRAVITY)
        conductance = step * opening / math.sqrt((friction + speed_loss) * (head + SMALL_HEAD))
        passed = conductance * head
        by_upper = conductance + passed * width / opening
        by_lower = conductance if level[lower] > sill else 0.0
        balance[upper] -= passed
        balance[lower] += passed
        matrix[network.diagonal[upper]] += by_upper
        matrix[lower_entry] -= by_upper
        matrix[network.diagonal[lower]] += by_lower
        matrix[upper_entry] -= by_lower


@formula
def _solve(network: Network, matrix: Array, values: Array, row: Array) -> None:
    """Sparse Gaussian elimination in place. Each diagonal entry outweighs its column, so no pivoting is needed.

    A library solver would analyse the same pattern anew in each of a flood's hundreds of iterations.
    """
    start, column, diagonal = network.row_start, network.column, network.diagonal
    for basin in range(len(values)):
        for entry in range(start[basin], start[basin + 1]):
            row[column[entry]] = matrix[entry]
        for entry in range(start[basin], diagonal[basin]):
            earlier = column[entry]
            if row[earlier] != 0.0:
                factor = row[earlier] / matrix[diagonal[earlier]]
                values[basin] -= factor * values[earlier]
                for later in range(np.uint32(diagonal[earlier] + 1), np.uint32(start[earlier + 1])):
                    row[column[later]] -= factor * matrix[later]
        for entry in range(diagonal[basin], start[basin + 1]):
            matrix[entry] = row[column[entry]]
    for basin in range(len(values) - 1, -1, -1):
        for entry in range(diagonal[basin] + 1, start[basin + 1]):
            values[basin] -= matrix[entry] * values[column[entry]]
        values[basin] /= matrix[diagonal[basin]]


@formula
def _look_up(table: Array, row: int, depth: float) -> tuple[float, float]:
    """A table's value at a depth, and its slope there."""
    below = min(int(depth * (1 / TABLE_STEP)), table.shape[1] - 2)
    slope = (table[row, below + 1] - table[row, below]) * (1 / TABLE_STEP)
    return table[row, below] + slope * (depth - below * TABLE_STEP), slope


@formula
def _depth_holding(storage: Array, basin: int, volume: float, least: float) -> float:
    """It is sought upwards from a depth that holds less, since a level mostly rises by less than a step."""
    below = min(int(least * (1 / TABLE_STEP)), storage.shape[1] - 2)
    while below < storage.shape[1] - 2 and storage[basin, below + 1] <= volume:
        below += 1
    lower, upper = storage[basin, below], storage[basin, below + 1]
    return TABLE_STEP * (below + (volume - lower) / (upper - lower))
