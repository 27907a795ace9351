"""Slip surfaces made ready for sampling.

A search for every sample would be far too slow. So a few surfaces are fixed, and what each layer adds to their
resistance is written as a short formula in that layer's strength:

    drained     c·A(t/F) + t·B(t/F)                with c and t of τ = c + t·σn
    undrained   S·C(POP)·exp((m − m₀)·D(POP))

A, B and C are parabolas, and D is a straight line. Their coefficients are tabulated against the outer water level and
the aquifer's damping.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import product

import numpy as np

from georel.arrays import Array
from georel.cache import storable
from georel.mechanisms.soil.equilibrium import Forces, forces
from georel.mechanisms.soil.slices import cut
from georel.mechanisms.soil.stages import Stage
from georel.mechanisms.soil.strength import (
    DRAINED_PARAMETERS,
    LEAST_STRESS,
    UNDRAINED_PARAMETERS,
    Soil,
    base_factor,
    with_dilatancy,
)

FINENESS = 4
# Where the parabolas are exact, and how far they are followed: as multiples of the soil's own t and POP.
FRICTION_NODES, FRICTION_RANGE = np.array([0.55, 1.0, 1.45]), (0.1, 2.1)
POP_NODES, MOST_POP = np.array([0.35, 1.0, 2.0]), 4.0
TINY = 1e-9


@storable
@dataclass(frozen=True, eq=False)
class LayerPart:
    """What one layer adds to the resistance, where it is drained or where it is undrained."""

    layer: int
    is_undrained: bool
    strengths: tuple[float, ...]  # each of PARAMETERS, for which the table was made
    dilatancy: float  # NaN: equal to the friction angle
    table: Array  # (6, nodes): of A and B, in t/F. Or (5, nodes): of C and D, in the ratio of the POP to the soil's own

    @property
    def parameters(self) -> tuple[str, ...]:
        return UNDRAINED_PARAMETERS if self.is_undrained else DRAINED_PARAMETERS


@storable
@dataclass(frozen=True, eq=False)
class SurfaceTable:
    height_in_layers: Array  # (layers): how far the surface descends and rises in each
    levels: Array
    dampings: Array
    driving: Array  # (nodes), which are levels × dampings
    parts: list[LayerPart]


def tabulate(
    stage_at: Callable[[float, float], Stage],
    surfaces: Array,
    levels: Sequence[float] | Array,
    dampings: Sequence[float] | Array = (1.0,),
) -> list[SurfaceTable]:
    """A table for each of the surfaces (n, 5) that can be cut, from the stage at some rising levels and dampings.

    All stages have the same layers and soils. The tables are exact at their nodes for the soils' own strengths and
    F = 1, so those strengths are best set to where failure is likely.

    >>> from georel.mechanisms.soil.layers import Layers
    >>> from georel.mechanisms.soil.slices import circle
    >>> from georel.mechanisms.soil.water import WaterNet
    >>> layers = Layers.from_bottoms(np.array([(-70, 35), (-50, 35), (-30, 25), (-20, 25)]), [20])
    >>> def stage_at(level, damping):
    ...     return Stage(layers, (Soil("fill", 20, 20, 3, 19.6),), WaterNet(np.array([(0, level)])))
    >>> (table,) = tabulate(stage_at, np.array([circle(-32, 50, 26)]), levels=[20, 22, 24])
    >>> table.driving.shape, [part.table.shape for part in table.parts]
    ((3,), [(6, 3)])
    """
    stages = [stage_at(float(level), float(damping)) for level, damping in product(levels, dampings)]
    first = stages[0]
    slices = cut(first.layers, surfaces, FINENESS)
    acting = [forces(stage, slices) for stage in stages]
    heights = slices.height_in_layers(len(first.soils))
    return [
        SurfaceTable(
            height_in_layers=heights[index],
            levels=np.asarray(levels, float),
            dampings=np.asarray(dampings, float),
            driving=np.array([node.driving[index] for node in acting]),
            parts=list(_parts(first, acting, index)),
        )
        for index in range(len(slices.surfaces))
    ]


def _parts(stage: Stage, acting: list[Forces], surface: int) -> Iterator[LayerPart]:
    """Arrays are (nodes, slices)."""
    layers, is_undrained, stress, state, pop, past = (
        np.array([getattr(node.stresses, name)[surface] for node in acting])
        for name in ("layer", "is_undrained", "effective", "state", "pop", "past")
    )
    for layer, soil in enumerate(stage.soils):
        arm = acting[0].arm[surface] * (layers == layer)
        if (arm * ~is_undrained).max() > 1e-6:
            yield _drained(layer, soil, arm * ~is_undrained, stress, acting[0].tan_base[surface], stage.is_classic)
        if (undrained_arm := arm * is_undrained).max() > 1e-6:
            yield_stresses = np.maximum(state + POP_NODES[:, None, None] * pop, past)
            own_pop = float(np.average(pop, weights=undrained_arm))
            yield _undrained(layer, soil, undrained_arm, stress, yield_stresses, own_pop)


def _drained(layer: int, soil: Soil, arm: Array, stress: Array, tan_base: Array, is_classic: bool) -> LayerPart:
    tan_phi = max(float(np.tan(np.radians(soil.friction_angle))), 1e-4)
    cohesion, friction = with_dilatancy(np.array(soil.cohesion), np.array(tan_phi), soil.dilatancy)
    # A steep base near the ground would be in tension. It has its cohesion alone.
    is_pressed = (stress >= cohesion * tan_base) | is_classic
    nodes = friction * FRICTION_NODES
    factors = np.where(is_pressed, base_factor(nodes[:, None, None], tan_base, is_classic), 1)
    cohesive, frictional = (arm * factors).sum(axis=2), (arm * factors * stress * is_pressed).sum(axis=2)
    table = np.vstack([_parabola(nodes, cohesive), _parabola(nodes, frictional)])
    dilatancy = np.nan if soil.dilatancy is None else soil.dilatancy
    return LayerPart(layer, False, (soil.cohesion, tan_phi, 0.0, 0.0, 0.0), dilatancy, table)


def _undrained(layer: int, soil: Soil, arm: Array, stress: Array, yield_stresses: Array, pop: float) -> LayerPart:
    log_ocr = np.log(np.maximum(yield_stresses / np.maximum(stress, LEAST_STRESS), 1))
    by_slice = arm * stress * np.exp(soil.strength_exponent * log_ocr)
    resistance = by_slice.sum(axis=2)
    mean_log_ocr = (by_slice * log_ocr).sum(axis=2) / np.maximum(resistance, TINY)
    gradient = (mean_log_ocr[2] - mean_log_ocr[0]) / np.ptp(POP_NODES)
    table = np.vstack([_parabola(POP_NODES, resistance), mean_log_ocr[1] - gradient, gradient])
    return LayerPart(layer, True, (0.0, 0.0, soil.strength_ratio, soil.strength_exponent, pop), np.nan, table)


def _parabola(nodes: Array, values: Array) -> Array:
    return np.linalg.solve(np.vander(nodes, increasing=True), values)
