"""The factor of safety of slip surfaces, by Bishop's simplified method and by Uplift-Van.

Both come to F = Σ lever·τ(F)·l / driving. On a circle Uplift-Van equals Bishop, so one calculation serves both.
"""

from typing import NamedTuple

import numpy as np

from georel.arrays import Array
from georel.compiled import formula, in_place
from georel.mechanisms.soil.layers import Points
from georel.mechanisms.soil.lines import Strips, level_in, locate
from georel.mechanisms.soil.slices import TANGENT, Slices
from georel.mechanisms.soil.stages import Stage, Stresses
from georel.mechanisms.soil.strength import Strengths, base_factor

ON_A_BOUNDARY = 0.001  # m; a tangent line as near as this to a boundary takes the weaker soil
WATER_POINTS = 16  # on the vertical between an arc and the bar, for each step of fineness
LEAST_DRIVING = 1e-6  # kN/m
LEAST_FACTOR, TOLERANCE, MOST_ROUNDS = 1e-3, 1e-4, 40


class Forces(NamedTuple):
    """All that does not depend on the strength."""

    stresses: Stresses  # (surfaces, slices)
    tan_base: Array
    arm: Array  # (surfaces, slices): the base's length times its lever
    driving: Array  # (surfaces), in kN/m


def safety(stage: Stage, slices: Slices, strengths: Strengths | None = None) -> Array:
    """F of all the surfaces that were given to `cut`, and infinity for one that cannot slide towards +x.

    `strengths` has a row for each surface that was cut.

    With W a slice's weight, H the push of free water on it, and T = τ·l the strength of its base, Bishop's method is

        F = R·ΣT / Σ(W·(xc − x) + H·(zc − zg))

    Uplift-Van has such a moment M for each arc. The bar pushes on the arcs at a third of its height h, which gives
    the arm A = R − h/3, and E corrects for the water, which pushes at its own centroid:

        F = (R₁/A₁·Σ₁T + Σ_bar T + R₂/A₂·Σ₂T) / ((M₁ + E₁)/A₁ + Σ_bar H + (M₂ − E₂)/A₂)

    This is the first ACADS problem of Giam and Donald (1989):

    >>> from georel.mechanisms.soil.layers import Layers
    >>> from georel.mechanisms.soil.slices import circle, cut
    >>> from georel.mechanisms.soil.strength import Soil
    >>> from georel.mechanisms.soil.water import DRY, WaterNet
    >>> layers = Layers.from_bottoms(np.array([(-70, 35), (-50, 35), (-30, 25), (-20, 25)]), [20])
    >>> stage = Stage(layers, (Soil("fill", 20, 20, cohesion=3, friction_angle=19.6),), WaterNet(DRY))
    >>> safety(stage, cut(layers, np.array([circle(-32, 50, 26)]))).round(2).tolist()
    [1.08]
    """
    acting = forces(stage, slices)
    cohesion, friction = stage.strength(acting.stresses, strengths)
    factors, effective = np.empty(len(slices.is_cut)), acting.stresses.effective
    _solve(
        slices.is_cut,
        *acting[1:],
        effective,
        cohesion,
        friction,
        stage.is_classic,
        np.empty(effective.shape[1]),
        factors,
    )
    return factors


def forces(stage: Stage, slices: Slices) -> Forces:
    bases, count = slices.bases, len(slices.surfaces)
    verticals = np.zeros((3, count, 2, 0))
    pressure = verticals[0]
    if slices.bar[1] > slices.bar[0]:
        verticals, on_boundary = np.empty((3, count, 2, WATER_POINTS * slices.fineness)), np.zeros(bases.x.shape, bool)
        if _look_at_bars(stage.layers.strips, slices.surfaces, slices.bar, bases.x, verticals, on_boundary):
            bases = _in_weaker_soil(stage, bases, on_boundary)
        pressure = stage.water.at(verticals[0], verticals[1], verticals[2]).pore_pressure
    stresses = stage.stresses_at(bases)
    acting = Forces(stresses, slices.tan_base, np.empty(bases.x.shape), np.empty(count))
    _add_up(slices, stresses.weight, stresses.free_water, verticals[2], pressure, acting.arm, acting.driving)
    return acting


def _in_weaker_soil(stage: Stage, bases: Points, on_boundary: Array) -> Points:
    """With the bases of a bar that lies on a boundary moved just into the weaker soil."""
    either = stage.layers.points(bases.x[on_boundary], bases.z[on_boundary] + [[ON_A_BOUNDARY], [-ON_A_BOUNDARY]])
    stresses = stage.stresses_at(either)
    cohesion, friction = stage.strength(stresses)
    above, below = cohesion + friction * stresses.effective
    z, layer = bases.z.copy(), bases.layer.copy()
    z[on_boundary], layer[on_boundary] = np.where(above <= below, *either.z), np.where(above <= below, *either.layer)
    return bases._replace(z=z, layer=layer)


@in_place
def _look_at_bars(
    strips: Strips, surfaces: Array, bar: tuple[int, int], x: Array, verticals: Array, on_boundary: Array
) -> bool:
    """Fills in x, z and the ground of points above both ends of each bar, and says if a bar lies on a boundary."""
    is_any, count = False, verticals.shape[3]
    for index in range(len(surfaces)):
        surface = surfaces[index]
        for arc in range(2):
            strip, distance = locate(strips, surface[2 * arc])
            ground = level_in(strips, 0, strip, distance)
            for point in range(count):
                verticals[0, index, arc, point], verticals[2, index, arc, point] = surface[2 * arc], ground
                verticals[1, index, arc, point] = (
                    surface[TANGENT] + _bar_height(surface, ground) * (point + 0.5) / count
                )
        for base in range(bar[0], bar[1]):
            strip, distance = locate(strips, x[index, base])
            for line in range(1, strips.courses.shape[1] - 1):
                if abs(level_in(strips, line, strip, distance) - surface[TANGENT]) < ON_A_BOUNDARY:
                    on_boundary[index, base] = is_any = True
    return is_any


@formula
def _bar_height(surface: Array, ground: float) -> float:
    is_round = surface[0] == surface[2] and surface[1] == surface[3]
    return 0.0 if is_round else max(ground - surface[TANGENT], 0.0)


@in_place
def _add_up(
    slices: Slices, weight: Array, free_water: Array, ground: Array, pressure: Array, arm: Array, driving: Array
) -> None:
    """`ground` and `pressure` are (surfaces, 2, points), above the ends of each bar; circles have no points."""
    bases, count = slices.bases, pressure.shape[2]
    for index in range(len(driving)):
        surface, total = slices.surfaces[index], 0.0
        for base in range(slices.bar[0], slices.bar[1]):
            total += free_water[index, base] * slices.ground_rise[index, base]
            arm[index, base] = slices.length[index, base]
        for arc in range(2):
            height, moment = _bar_height(surface, ground[index, arc, 0]) if count else 0.0, 0.0
            for point in range(count):
                moment += pressure[index, arc, point] * ((point + 0.5) / count - 1 / 3)
            moment *= (1 - 2 * arc) * height * height / max(count, 1)
            centre_x, centre_z = surface[2 * arc], surface[2 * arc + 1]
            radius = max(centre_z - surface[TANGENT], 1e-9)
            to_bar = max(radius - height / 3, 1e-9)
            for base in range(slices.bar[1] if arc else 0, arm.shape[1] if arc else slices.bar[0]):
                push = free_water[index, base] * slices.ground_rise[index, base]
                moment += weight[index, base] * bases.width[index, base] * (centre_x - bases.x[index, base])
                moment += push * (centre_z - bases.ground[index, base])
                arm[index, base] = radius / to_bar * slices.length[index, base]
            total += moment / to_bar
        driving[index] = total


@in_place
def _solve(
    is_cut: Array,
    tan_base: Array,
    arm: Array,
    driving: Array,
    effective: Array,
    cohesion: Array,
    friction: Array,
    is_classic: bool,
    room: Array,
    factors: Array,
) -> None:
    """F by the secant method, since plain repetition converges slowly on a steep base."""
    row = -1
    for index in range(len(is_cut)):
        row += is_cut[index]
        factors[index] = np.inf
        if not is_cut[index] or not driving[row] > LEAST_DRIVING:
            continue
        factor, step, residual = 1.0, 0.0, 0.0
        for _ in range(MOST_ROUNDS):
            in_use = 1 / factor
            for base in range(len(room)):  # apart from their sum, so that the processor takes several at once
                c, t = cohesion[row, base], friction[row, base]
                shear = (c + t * effective[row, base]) * base_factor(t * in_use, tan_base[row, base], is_classic)
                room[base] = arm[row, base] * max(shear, 0.0 if is_classic else c)
            resisting = 0.0
            for pair in range(len(room) // 2):
                resisting += room[2 * pair] + room[2 * pair + 1]
            previous, residual = residual, max(resisting / driving[row], LEAST_FACTOR) - factor
            gain = min(max(step / (previous - residual), 0.5), 5.0) if step and previous != residual else 1.0
            step = max(gain * residual, -factor / 2)
            factor += step
            if abs(step) <= TOLERANCE * factor:
                break
        factors[index] = factor
