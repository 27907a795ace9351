"""Slip surfaces made ready for sampling.

A search for every sample would be far too slow. So a few surfaces are fixed, and what each layer adds to their
resistance is written as a short formula in that layer's strength:

    drained     c·A(t/F) + t·B(t/F)                with c and t of τ = c + t·σn
    undrained   S·C(POP)·exp((m − m₀)·D(POP))

A, B and C are parabolas, and D is a straight line. Their coefficients are tabulated against the outer water level and
the aquifer's damping.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache
from itertools import product

import numpy as np
import scipy

from georel.arrays import Array
from georel.cache import storable
from georel.mechanisms.soil.equilibrium import Forces, forces
from georel.mechanisms.soil.slices import cut
from georel.mechanisms.soil.stages import Stage
from georel.mechanisms.soil.strength import LEAST_STRESS, Soil, base_factor, with_dilatancy

FINENESS = 4
# Where the parabolas are exact, and how far they are followed: as multiples of the soil's own t and POP.
FRICTION_NODES, FRICTION_RANGE = np.array([0.55, 1.0, 1.45]), (0.1, 2.1)
POP_NODES, MOST_POP = np.array([0.35, 1.0, 2.0]), 4.0
GREATEST_RATIO = 100.0  # of a surface that nothing drives
TINY = 1e-9

# By a layer's number and one of cohesion, tan_phi, strength_ratio, strength_exponent and pop.
TableStrengths = Mapping[tuple[int, str], Array | float]
Lookup = Callable[[Array], Array]  # from a table (..., nodes) to its values (..., samples)


@storable
@dataclass(frozen=True, eq=False)
class DrainedPart:
    layer: int
    cohesion: float
    tan_phi: float
    dilatancy: float | None
    table: Array  # (6, nodes): the coefficients of A and of B, in t/F

    def resistance(self, lookup: Lookup, strengths: TableStrengths, factor: Array) -> Array:
        cohesion, tan_phi = (
            np.asarray(strengths.get((self.layer, name), getattr(self, name)), factor.dtype)
            for name in ("cohesion", "tan_phi")
        )
        cohesion, friction = with_dilatancy(cohesion, tan_phi, self.dilatancy)
        least, most = (self.tan_phi * multiple for multiple in FRICTION_RANGE)
        used = np.clip(friction / factor, least, most)
        a0, a1, a2, b0, b1, b2 = lookup(self.table)
        frictional = friction * (b0 + used * (b1 + used * b2))
        if not np.ndim(cohesion) and not cohesion > 1e-6:
            return frictional
        return cohesion * (a0 + used * (a1 + used * a2)) + frictional


@storable
@dataclass(frozen=True, eq=False)
class UndrainedPart:
    layer: int
    strength_ratio: float
    strength_exponent: float
    pop: float
    table: Array  # (5, nodes): the coefficients of C and of D, in the ratio of the POP to the soil's own

    def resistance(self, lookup: Lookup, strengths: TableStrengths, factor: Array) -> Array:
        ratio, exponent, pop = (
            np.asarray(strengths.get((self.layer, name), getattr(self, name)), factor.dtype)
            for name in ("strength_ratio", "strength_exponent", "pop")
        )
        pop = np.clip(pop / self.pop, 0, MOST_POP) if self.pop > TINY else np.ones((), factor.dtype)
        c0, c1, c2, d0, d1 = lookup(self.table)
        resistance = ratio * (c0 + pop * (c1 + pop * c2))
        if not np.ndim(exponent) and exponent == self.strength_exponent:
            return resistance
        return resistance * np.exp((np.minimum(exponent, 1) - self.strength_exponent) * (d0 + pop * d1))


@storable
@dataclass(frozen=True, eq=False)
class SurfaceTable:
    """One slip surface. The arguments of its methods broadcast together, and single precision stays single."""

    height_in_layers: Array  # (layers): how far the surface descends and rises in each
    levels: Array
    dampings: Array
    driving: Array  # (nodes), which are levels × dampings
    parts: list[DrainedPart | UndrainedPart]

    def lookup(self, level: Array | float, damping: Array | float, precision: np.dtype) -> Lookup:
        """A level or a damping beyond the table's ends counts as that end."""
        if len(self.dampings) == 1:
            return _straight(level, self.levels, precision)
        # The head stops rising where the cover lifts. Straight lines would have kinks there, at which FORM sticks.
        axes = max(np.ndim(level), np.ndim(damping))
        of_level, of_damping = (
            _smooth_weights(np.array(value, ndmin=axes), tuple(nodes.tolist())).astype(precision)
            for value, nodes in ((level, self.levels), (damping, self.dampings))
        )

        def look_up(table: Array) -> Array:
            # The level first, since many places share it.
            square = table.astype(precision).reshape(*table.shape[:-1], len(self.levels), len(self.dampings))
            by_damping = np.tensordot(np.moveaxis(square, -1, 0), of_level, axes=1)
            return np.asarray(sum(part * weight for part, weight in zip(by_damping, of_damping, strict=True)))

        return look_up

    def driving_over_resisting(self, lookup: Lookup, strengths: TableStrengths, factor: Array) -> Array:
        """When 1/`factor` of the strength is in use. It exceeds 1/`factor` just when 1/F does, without iteration."""
        first, *others = (part.resistance(lookup, strengths, factor) for part in self.parts)
        return lookup(self.driving) / np.maximum(sum(others, first), TINY)

    def factor_of_safety(
        self, level: Array | float, damping: Array | float, strengths: TableStrengths, rounds: int = 10
    ) -> Array:
        factor = np.ones((), np.result_type(np.float32, *strengths.values()))
        lookup = self.lookup(level, damping, factor.dtype)
        for _ in range(rounds):
            factor = 1 / np.maximum(self.driving_over_resisting(lookup, strengths, factor), 1 / GREATEST_RATIO)
        return factor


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
    >>> table.factor_of_safety(21, 1, {(0, "tan_phi"): np.tan(np.radians([19.6, 30]))}).round(2).tolist()
    [1.08, 1.66]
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


def _parts(stage: Stage, acting: list[Forces], surface: int) -> Iterator[DrainedPart | UndrainedPart]:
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


def _drained(layer: int, soil: Soil, arm: Array, stress: Array, tan_base: Array, is_classic: bool) -> DrainedPart:
    tan_phi = max(float(np.tan(np.radians(soil.friction_angle))), 1e-4)
    cohesion, friction = with_dilatancy(np.array(soil.cohesion), np.array(tan_phi), soil.dilatancy)
    # A steep base near the ground would be in tension. It has its cohesion alone.
    is_pressed = (stress >= cohesion * tan_base) | is_classic
    nodes = friction * FRICTION_NODES
    factors = np.where(is_pressed, base_factor(nodes[:, None, None], tan_base, is_classic), 1)
    cohesive, frictional = (arm * factors).sum(axis=2), (arm * factors * stress * is_pressed).sum(axis=2)
    table = np.vstack([_parabola(nodes, cohesive), _parabola(nodes, frictional)])
    return DrainedPart(layer, soil.cohesion, tan_phi, soil.dilatancy, table)


def _undrained(layer: int, soil: Soil, arm: Array, stress: Array, yield_stresses: Array, pop: float) -> UndrainedPart:
    log_ocr = np.log(np.maximum(yield_stresses / np.maximum(stress, LEAST_STRESS), 1))
    by_slice = arm * stress * np.exp(soil.strength_exponent * log_ocr)
    resistance = by_slice.sum(axis=2)
    mean_log_ocr = (by_slice * log_ocr).sum(axis=2) / np.maximum(resistance, TINY)
    gradient = (mean_log_ocr[2] - mean_log_ocr[0]) / np.ptp(POP_NODES)
    table = np.vstack([_parabola(POP_NODES, resistance), mean_log_ocr[1] - gradient, gradient])
    return UndrainedPart(layer, soil.strength_ratio, soil.strength_exponent, pop, table)


def _parabola(nodes: Array, values: Array) -> Array:
    return np.linalg.solve(np.vander(nodes, increasing=True), values)


def _straight(level: Array | float, levels: Array, precision: np.dtype) -> Lookup:
    position = np.asarray(np.interp(level, levels, np.arange(len(levels))))
    below = np.minimum(np.nan_to_num(position).astype(int), len(levels) - 2)
    share = (position - below).astype(precision)

    def between(table: Array) -> Array:
        table = table.astype(precision)
        return np.asarray(table.take(below, axis=-1) + np.diff(table).take(below, axis=-1) * share)

    return between


def _smooth_weights(value: Array, nodes: tuple[float, ...]) -> Array:
    """(nodes, ...): what each node adds to a cubic curve through all of them."""
    return np.ascontiguousarray(_cubic_curves(nodes)(np.clip(value, nodes[0], nodes[-1])))


@lru_cache(maxsize=256)
def _cubic_curves(nodes: tuple[float, ...]) -> Callable[[Array], Array]:
    identity = np.eye(len(nodes))
    return scipy.interpolate.CubicHermiteSpline(nodes, identity, np.gradient(identity, nodes, axis=1), axis=1)
