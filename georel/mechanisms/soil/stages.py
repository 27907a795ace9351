"""A cross-section in one situation, with the situations that went before it, and the stresses in its soil."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from georel.arrays import Array
from georel.compiled import formula, in_place
from georel.mechanisms.soil.layers import Layers, Points, soil_weight
from georel.mechanisms.soil.lines import SAME_PLACE, Polyline, Strips, flat, level_at, mirrored
from georel.mechanisms.soil.strength import (
    COHESION,
    EXPONENT,
    POP,
    RATIO,
    STEEPEST_TAN_PHI,
    TAN_PHI,
    Soil,
    SoilTable,
    Strengths,
    soil_table,
    undrained_strength,
    with_dilatancy,
)
from georel.mechanisms.soil.water import WaterNet

START, END, PRESSURE, TAN_SPREAD, CONSOLIDATION = range(5)  # the columns of a load in compiled code


@dataclass(frozen=True)
class UniformLoad:
    """A load on the ground between two x, such as traffic. The pore water carries the part that is not consolidated."""

    start: float
    end: float
    pressure: float  # kPa
    consolidation: tuple[float, ...] | None = None  # 0 to 1 for each layer; None: 0 if it is undrained, else 1
    spread: float = 0.0  # degrees from the vertical

    def mirrored(self) -> "UniformLoad":
        return replace(self, start=-self.end, end=-self.start)

    def as_row(self, layers: int) -> list[float]:
        consolidation = [np.nan] * layers if self.consolidation is None else self.consolidation
        return [self.start, self.end, self.pressure, math.tan(math.radians(self.spread)), *consolidation]


@dataclass(frozen=True, eq=False)
class StateLine:
    """The POP and OCR above and below a line, for layers that have none. Between two lines they change linearly."""

    line: Polyline
    above: tuple[float, float]
    below: tuple[float, float]


class Stresses(NamedTuple):
    """At some points, in kPa. The yield stress is the greatest of `state + pop`, `past` and `effective`."""

    layer: Array
    is_undrained: Array
    weight: Array  # of all that stands above the point: soil, free water and loads
    free_water: Array
    effective: Array
    state: Array  # the effective stress in the stage that gave the POP
    pop: Array
    past: Array  # the greatest effective stress in the stages between that one and this


@dataclass(frozen=True, eq=False)
class Stage:
    """Layers, their soils, the water and the loads. The yield stress comes from the stage whose soils have a POP.

    The effective stress is σ' = max(soil + free water + load − u − excess pore pressure, 0).

    >>> layers = Layers.from_bottoms(np.array([(0, 0), (50, 0)]), [-10])
    >>> clay = Soil("clay", 15, 15, strength_ratio=0.3, pop=20, undrained_below=True)
    >>> daily = Stage(layers, (clay,), WaterNet(np.array([(0, -1)]), water_weight=10))
    >>> wet = daily.then(WaterNet(np.array([(0, 0)]), water_weight=10))
    >>> stresses = wet.stresses(x=np.array([25]), z=np.array([-4]))
    >>> stresses.effective.tolist(), (stresses.state + stresses.pop).tolist()
    ([20.0], [50.0])
    """

    layers: Layers
    soils: tuple[Soil, ...]  # one for each layer
    water: WaterNet
    loads: tuple[UniformLoad, ...] = ()
    state_lines: tuple[StateLine, ...] = ()  # from the top down
    before: "Stage | None" = None
    is_classic: bool = False  # Bishop's method as published: with tension on a base, and no passive wedge

    def then(self, water: WaterNet, loads: tuple[UniformLoad, ...] = ()) -> "Stage":
        """The next stage, such as a high water after daily conditions."""
        return Stage(self.layers, tuple(replace(soil, pop=None) for soil in self.soils), water, loads, before=self)

    def mirrored(self) -> "Stage":
        """With x turned round, for a slope that slides towards −x."""
        before = self.before and self.before.mirrored()
        state_lines = tuple(replace(state, line=mirrored(state.line)) for state in self.state_lines)
        loads = tuple(load.mirrored() for load in self.loads)
        return Stage(
            self.layers.mirrored, self.soils, self.water.mirrored(), loads, state_lines, before, self.is_classic
        )

    def stresses(self, x: Array, z: Array) -> Stresses:
        return self.stresses_at(self.layers.points(x, z))

    def stresses_at(self, points: Points) -> Stresses:
        return self._with_history(points) if self._table.has_undrained else self._present_stresses(points)

    def strength(self, stresses: Stresses, strengths: Strengths | None = None) -> tuple[Array, Array]:
        """c and t of τ = c + t·σn. The stresses are (surfaces, slices), and `strengths` has a row for each surface."""
        shape = stresses.layer.shape
        if strengths is None:
            strengths = np.full((shape[0], *self._table.strengths.shape), np.nan)
        if strengths.shape != (shape[0], *self._table.strengths.shape):
            raise ValueError("the strengths are not those of these surfaces and layers")
        cohesion, friction = np.empty(shape), np.empty(shape)
        _strength(self._table, strengths, stresses, cohesion, friction)
        return cohesion, friction

    def _present_stresses(self, points: Points) -> Stresses:
        """As if the soil had never carried more."""
        shape, layers = points.x.shape, self.layers
        phreatic, pore_pressure = self.water.at(points.x, points.z, points.ground)
        is_undrained, values, nothing = np.empty(shape, bool), np.empty((3, *shape)), np.zeros(shape)
        _stresses(
            layers.strips,
            layers.layer_by_strip,
            self._table,
            self._load_table,
            float(self.water.water_weight),
            Points(*[values.ravel() for values in points]),
            flat(phreatic),
            flat(pore_pressure),
            is_undrained.ravel(),
            values.reshape(3, -1),
        )
        return Stresses(points.layer, is_undrained, values[0], values[1], values[2], values[2], nothing, nothing)

    def _with_history(self, points: Points) -> Stresses:
        now = self._present_stresses(points)
        state, pop, past = now.state, now.pop, now.past
        if before := self.before:
            keeps_layers = before.layers is self.layers
            earlier = before._with_history(points if keeps_layers else before.layers.points(*points[:3]))
            state, pop, past = earlier.state, earlier.pop, np.maximum(earlier.past, earlier.effective)
        if self.state_lines or any(soil.pop is not None for soil in self.soils):
            new_pop, ocr = self._state(points.x, points.z, points.layer)
            is_set = (points.z <= points.ground) & ~np.isnan(new_pop)
            state, pop = np.where(is_set, now.effective * ocr, state), np.where(is_set, new_pop, pop)
            past = np.where(is_set, 0.0, past)
        return Stresses(*now[:5], state, pop, past)

    def _state(self, x: Array, z: Array, layer: Array) -> tuple[Array, Array]:
        """The POP and OCR that this stage gives, with NaN for a POP that it does not."""
        pop, ocr = self._table.strengths[:, POP].take(layer), self._table.ocr.take(layer)
        if not self.state_lines:
            return pop, ocr
        first = self.state_lines[0]
        upper = level_at(first.line, x)
        state = np.where((z > upper)[..., None], first.above, first.below)
        for previous, state_line in pairwise(self.state_lines):
            lower = level_at(state_line.line, x)
            share = np.clip((upper - z) / np.maximum(upper - lower, SAME_PLACE), 0, 1)
            state = state + share[..., None] * np.subtract(state_line.above, previous.below)
            state[z <= lower] = state_line.below
            upper = lower
        line_pop, line_ocr = state[..., 0], state[..., 1]
        return np.where(np.isnan(pop), line_pop, pop), np.where(np.isnan(pop), line_ocr, ocr)

    @cached_property
    def _table(self) -> SoilTable:
        return soil_table(self.soils, self.layers.layer_count)

    @cached_property
    def _load_table(self) -> Array:
        rows = [load.as_row(len(self.soils)) for load in self.loads]
        return np.array(rows, float).reshape(len(rows), CONSOLIDATION + len(self.soils))


@in_place
def _stresses(
    strips: Strips,
    layer_by_strip: Array,
    soils: SoilTable,
    loads: Array,
    water_weight: float,
    points: Points,
    phreatic: Array,
    pore_pressure: Array,
    is_undrained: Array,
    stresses: Array,
) -> None:
    """Fills in `is_undrained`, and the weight, the free water and the effective stress."""
    for point in range(len(points.x)):
        x, z, ground, layer = points.x[point], points.z[point], points.ground[point], points.layer[point]
        is_wet = z <= phreatic[point]
        is_undrained[point] = soils.is_undrained[layer, int(is_wet)]
        free_water = water_weight * max(phreatic[point] - ground, 0.0)
        weight = free_water + soil_weight(strips, layer_by_strip, soils.weights, x, z, phreatic[point])
        effective = weight - pore_pressure[point]
        for load in range(len(loads)):
            consolidation = loads[load, CONSOLIDATION + layer] if is_wet else 1.0
            if math.isnan(consolidation):
                consolidation = 0.0 if is_undrained[point] else 1.0
            effective += consolidation * _load_stress(loads, load, x, points.width[point], ground - z)
            weight += _load_stress(loads, load, x, points.width[point], 0.0)
        stresses[0, point], stresses[1, point] = weight, free_water
        stresses[2, point] = 0.0 if z > ground else max(effective, 0.0)  # later fill lies in the air of this stage


@formula
def _load_stress(loads: Array, load: int, x: float, width: float, depth: float) -> float:
    """The mean over a slice of some width, so that a narrow load cannot fall between the middles of two."""
    start, end, wider = loads[load, START], loads[load, END], loads[load, TAN_SPREAD] * max(depth, 0.0)
    half = max(width, SAME_PLACE) / 2
    covered = max(min(x + half, end + wider) - max(x - half, start - wider), 0.0)
    return loads[load, PRESSURE] * (end - start) * covered / ((end - start + 2 * wider) * 2 * half)


@in_place
def _strength(soils: SoilTable, strengths: Strengths, stresses: Stresses, cohesion: Array, friction: Array) -> None:
    for surface in range(len(strengths)):
        layer, drained, ratio, exponent, pop = -1, (0.0, 0.0), 0.0, 0.0, 0.0
        for base in range(stresses.layer.shape[1]):
            if layer != stresses.layer[surface, base]:
                layer = stresses.layer[surface, base]
                given, own = strengths[surface, layer], soils.strengths[layer]
                tan_phi = min(_either(given, own, TAN_PHI), STEEPEST_TAN_PHI)
                drained = with_dilatancy(max(_either(given, own, COHESION), 0.0), tan_phi, soils.dilatancy[layer])
                ratio, exponent, pop = _either(given, own, RATIO), _either(given, own, EXPONENT), given[POP]
            cohesion[surface, base], friction[surface, base] = drained
            if stresses.is_undrained[surface, base]:
                yield_stress = stresses.state[surface, base] + (stresses.pop[surface, base] if math.isnan(pop) else pop)
                yield_stress = max(yield_stress, stresses.past[surface, base])
                su = undrained_strength(stresses.effective[surface, base], yield_stress, ratio, exponent)
                cohesion[surface, base], friction[surface, base] = su, 0.0


@formula
def _either(given: Array, own: Array, parameter: int) -> float:
    return own[parameter] if math.isnan(given[parameter]) else given[parameter]
