"""The margin of one slope, quick enough to sample.

The critical surfaces are found once, for several storms and with each layer weak in turn. Sampling then takes the
worst of those from their tables.
"""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from scipy.special import ndtr

from georel.arrays import Array, extended
from georel.cache import storable
from georel.mechanisms import seepage
from georel.mechanisms.definitions import BuiltMargin, Keys, SegmentView, Values
from georel.mechanisms.derived import Part, Role
from georel.mechanisms.slopes import SAFEST, Case, Slope
from georel.mechanisms.soil.lookup import Lookup
from georel.mechanisms.soil.random_strengths import RandomStrengths, SampledStrengths
from georel.mechanisms.soil.search import critical_surface
from georel.mechanisms.soil.slices import is_circle
from georel.mechanisms.soil.stages import Stage
from georel.mechanisms.soil.tables import SurfaceTable, tabulate

SAFETY_FACTOR_LEVEL = "safety_factor_level"
USUAL_STORM = 1e-3  # a year; the factor of safety is given at this level, unless the user chose one
WATER_LEVELS = 17
# Slopes are compared in the likeliest of these storms and strengths to make them fail.
STORM_U, WEAK_U = np.arange(0, 2.6, 0.5), np.arange(0, -3.6, -0.5)
FREEBOARD = 0.5  # m; water nearer the crest would run over it at some stations and not at others
USUAL_HEIGHT = 4.0  # m that a surface descends and rises in a layer
LEAST_DAMPING_STEP = 0.03
GREATEST_RATIO = 100.0  # of a surface that nothing drives
MOST_WEAK_LAYERS = 6  # that each get a search of their own


@dataclass(frozen=True, eq=False)
class Loading:
    """The water levels of a stretch, and what else decides where a slope is likely to fail."""

    lowest: float  # yearly maximum
    mild: float
    severe: float
    storms: Array  # at STORM_U
    chosen: float  # for the factor of safety in the results
    log_model_factor: Array  # its median, and one standard deviation above that
    dampings: Array  # the median first; a single zero without an aquifer

    @classmethod
    def of(cls, segment: SegmentView) -> "Loading":
        lowest, mild, severe, chosen = (segment.exceeded("water_level", p) for p in (0.999, 0.3, 1e-4, USUAL_STORM))
        if segment.has(SAFETY_FACTOR_LEVEL):
            chosen = segment.exceeded(SAFETY_FACTOR_LEVEL, 0.5)
        storms = np.array([segment.exceeded("water_level", float(p)) for p in ndtr(-STORM_U)])
        model_factor = np.log([segment.exceeded("m_stability", p) for p in (0.5, float(ndtr(-1)))])
        return cls(lowest, mild, severe, storms, chosen, model_factor, np.zeros(1))

    @property
    def damping_nodes(self) -> Array:
        if len(self.dampings) == 1:
            return self.dampings
        nodes = np.unique([0.0, *np.maximum(self.dampings[1:], 0), 1.0])
        return nodes[np.diff(nodes, prepend=-1) > LEAST_DAMPING_STEP]

    @property
    def likely_damping(self) -> float:
        return float(np.mean(self.dampings[[0, -2]])) if len(self.dampings) > 1 else 0.0


def likely_failure(slope: Slope, loading: Loading) -> Case:
    """Roughly the design point of a slope."""
    log_sd, damping = slope.strengths.log_sd, loading.likely_damping
    storms = np.minimum(loading.storms, slope.crest_level - FREEBOARD).tolist()
    guess = Case(storms[len(storms) // 2], damping, -1.5 * log_sd)
    if (critical := slope.least(guess)) is None:
        return guess
    cases = [Case(level, damping, u * log_sd) for level in storms for u in WEAK_U]
    factors = slope.factors(critical.surface[None], cases).reshape(len(storms), -1)
    median, above = loading.log_model_factor
    u_model = np.maximum(np.log(factors) - median, 0) / max(above - median, 0.01)
    distance = STORM_U[:, None] ** 2 + 2 * WEAK_U**2 + u_model**2  # about two strengths matter
    return cases[int(distance.argmin())]


def tables_of(slope: Slope, loading: Loading, likely: Case) -> list[SurfaceTable]:
    """Of the surfaces that govern; none if nothing can slide."""
    strengths, crest = slope.strengths, slope.crest_level
    random_layers = [layer for (layer, _), log_sd in zip(strengths.keys, strengths.log_sd, strict=True) if log_sd]
    layers = np.unique(random_layers)
    groups = np.array_split(layers, min(len(layers), MOST_WEAK_LAYERS)) if len(layers) > 1 else []
    weak = [(-1.5 if groups else -2.5) * strengths.log_sd, *(strengths.weak_in(group, -3.5, -0.5) for group in groups)]
    storms = {min(loading.mild, crest): loading.dampings[0], min(loading.severe, crest): loading.likely_damping}
    cases = [Case(level, damping, log_ratios) for level, damping in storms.items() for log_ratios in weak]
    cases += [likely, Case(crest, loading.likely_damping, -strengths.log_sd)]
    # Little cohesion draws a surface up towards the slope, and so does a strong subsoil.
    if (of_cohesion := np.array([name == "cohesion" for _, name in strengths.keys], bool) * strengths.log_sd).any():
        cases.append(Case(likely.level, likely.damping, -3 * of_cohesion))
    cases += [Case(likely.level, likely.damping, strengths.weak_in(group, -2.5, 1.0)) for group in groups]
    surfaces = slope.governing_surfaces(cases)
    if not len(surfaces):
        return []

    at_failure = likely.log_ratios * strengths.kept_share(np.array(USUAL_HEIGHT))

    def stage_at(level: float, damping: float) -> Stage:
        return strengths.in_stage(slope.stage(level, damping), at_failure)

    levels = np.linspace(min(loading.lowest, crest - 1), crest, WATER_LEVELS)
    return tabulate(stage_at, surfaces, levels, loading.damping_nodes)


def median_surface(slope: Slope, loading: Loading, where: str) -> dict[str, Any]:
    """The fields of a `SlopeMargin` that show the slope at the chosen water level, with all else at its median."""
    stage = slope.stage(loading.chosen, float(loading.dampings[0]))
    criticals = filter(None, (critical_surface(stage, area) for area in slope.areas))
    critical = min(criticals, key=lambda critical: critical.factor_of_safety, default=None)
    factor = min(critical.factor_of_safety, SAFEST) if critical else SAFEST
    shape = "slip circle" if critical is None or is_circle(critical.surface) else "slip surface (Uplift-Van)"
    caption = f"critical {shape}{where}; F = {factor:.2f} with the water at {loading.chosen:.2f} m"
    ground, line = slope.sketch(critical)
    return {"caption": caption, "ground": ground, "line": line, "safety_factor": factor, "level": loading.chosen}


@storable
@dataclass(frozen=True)
class SlopeMargin(BuiltMargin):
    safety_factor: float  # of the weakest cross-section
    level: float  # of the water, at which that holds
    given: dict[str, Keys] = field(default_factory=dict, compare=False)  # the variables that its own file defines


@storable
@dataclass(frozen=True, eq=False)
class Response:
    """The change in ln F where a variable deviates from its median."""

    variable: str
    deviations: Array
    changes: Array

    def __call__(self, values: Values) -> Array:
        deviation = values[self.variable] - values[Part(self.variable, Role.MEDIAN).name]
        return extended(deviation, self.deviations, self.changes)


@storable
@dataclass(frozen=True, eq=False)
class SlopeFunction:
    """M_R/(q·M_S) − 1 on the worst surface, which has the sign of F − q and needs no iteration."""

    strengths: RandomStrengths
    tables: list[SurfaceTable]
    ground: str  # the variable that holds each cross-section's ln F, less that of the tables
    responses: list[Response]
    base: float  # of the dike

    def __call__(self, values: Values) -> Array:
        log_ratio = values[self.ground]
        for response in self.responses:
            log_ratio = log_ratio + np.asarray(response(values), np.result_type(log_ratio))
        needed = np.asarray(values["m_stability"] * np.exp(-np.clip(log_ratio, -5, 5)))
        worst = self._worst(values, needed) if self.tables else 0.0
        return 1 / np.maximum(np.multiply(needed, worst, order="C"), 1 / GREATEST_RATIO) - 1

    def _worst(self, values: Values, needed: Array) -> Array:
        precision = np.result_type(needed, np.float32)
        if precision not in self._lookups:
            sampled = SampledStrengths(self.strengths, self.tables, precision)
            self._lookups[precision] = sampled, Lookup.of(self.tables, sampled.rows, precision)
        sampled, lookup = self._lookups[precision]
        loads = values["water_level"], self._damping(values), needed
        shape = np.broadcast_shapes(*{np.shape(value) for value in (*loads, *(values[name] for name in sampled.names))})
        # In Fortran's order the places of one sample follow each other, and they share its water level.
        rows = np.empty((*shape, 3), precision, order="F")
        rows[..., 0], rows[..., 1], rows[..., 2] = loads
        level, damping, factor = rows.T.reshape(3, -1)
        return lookup.driving_over_resisting(level, damping, factor, sampled(values, shape)).reshape(shape, order="F")

    @cached_property
    def _lookups(self) -> dict[np.dtype, tuple[SampledStrengths, Lookup]]:
        return {}

    def _damping(self, values: Values) -> Array | float:
        if len(self.tables[0].dampings) == 1:
            return 0.0
        if "damping" in values:
            return values["damping"]
        return seepage.damping_at(values, values.get("dike_base", self.base), 0.0)
