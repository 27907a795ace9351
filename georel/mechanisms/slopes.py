"""One slope of a dike at one place: its soil and its water at any outer level, and its critical slip surfaces."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from georel.arrays import Array
from georel.mechanisms import seepage
from georel.mechanisms.definitions import Ground
from georel.mechanisms.ground import CORNERS, SHAPE, SURROUNDINGS, reshaped
from georel.mechanisms.soil.dike_water import Aquifer, Dike, dike_water_net
from georel.mechanisms.soil.equilibrium import safety
from georel.mechanisms.soil.layers import Layers
from georel.mechanisms.soil.lines import Polyline, level_at, mirrored
from georel.mechanisms.soil.random_strengths import RandomStrengths
from georel.mechanisms.soil.search import Critical, SearchArea, critical_near, critical_surface
from georel.mechanisms.soil.slices import FINE, Slices, cut
from georel.mechanisms.soil.stages import Stage, UniformLoad
from georel.mechanisms.soil.strength import Soil

BEYOND = 80.0  # m of level ground assumed past the ends of a cross-section
TRAFFIC_WIDTH = 2.5  # m
MOST_SURFACES = 8
WORTH_A_SURFACE = 0.003  # the fall in F for which another surface is kept
SAFEST = 20.0  # a higher factor of safety, or none at all, counts as this


@dataclass(frozen=True, eq=False)
class Case:
    """A storm, and strengths as the logarithms of their ratios to their medians."""

    level: float
    damping: float
    log_ratios: Array


class Slope(ABC):
    """Turned so that it slides towards +x."""

    strengths: RandomStrengths

    @abstractmethod
    def stage(self, level: float, damping: float) -> Stage: ...

    @property
    @abstractmethod
    def areas(self) -> list[SearchArea]: ...

    @property
    @abstractmethod
    def sign(self) -> int:
        """−1 if it was turned round."""

    @property
    @abstractmethod
    def crest_level(self) -> float: ...

    def safety(self, stage: Stage, log_ratios: Array, slices: Slices) -> Array:
        heights = slices.height_in_layers(len(stage.soils))
        return safety(stage, slices, self.strengths.on_surfaces(log_ratios, heights))

    def critical(self, case: Case) -> list[Critical | None]:
        """In each of the areas, by a full search."""
        stage = self.stage(case.level, case.damping)
        return [critical_surface(stage, area, partial(self.safety, stage, case.log_ratios)) for area in self.areas]

    def least(self, case: Case) -> Critical | None:
        return min(filter(None, self.critical(case)), key=lambda critical: critical.factor_of_safety, default=None)

    def factors(self, surfaces: Array, cases: list[Case]) -> Array:
        """F of the same surfaces in each case: (cases, surfaces)."""
        water = {(case.level, case.damping) for case in cases}
        stages = {key: self.stage(*key) for key in water}
        slices = cut(next(iter(stages.values())).layers, surfaces, FINE // 2)
        factors = [self.safety(stages[case.level, case.damping], case.log_ratios, slices) for case in cases]
        return np.minimum(factors, SAFEST)

    def governing_surfaces(self, cases: list[Case]) -> Array:
        """The fewest surfaces (n, 5) that give nearly the least F in each case."""
        surfaces = np.array([critical.surface for case in cases if (critical := self.least(case))]).reshape(-1, 5)
        if not len(surfaces):
            return surfaces
        factor = self.factors(surfaces, cases)
        chosen = [int(factor.sum(axis=0).argmin())]
        while len(chosen) < MOST_SURFACES:
            excess = factor[:, chosen].min(axis=1) / factor.min(axis=1) - 1
            if excess.max() <= WORTH_A_SURFACE:
                break
            chosen.append(int(factor[excess.argmax()].argmin()))
        return surfaces[chosen]

    def sketch(self, critical: Critical | None) -> tuple[Polyline, Polyline]:
        """The ground and a slip surface, as offsets and levels."""
        if critical is None:
            return np.zeros((0, 2)), np.zeros((0, 2))
        ground = self.stage(self.crest_level, 0.0).layers.ground
        first, last = critical.outline[[0, -1], 0] + [-15, 15]
        x = np.union1d(ground[:, 0], [first, last])
        x = x[(x >= first) & (x <= last)]
        ground = np.column_stack([x, level_at(ground, x)])
        return (ground, critical.outline) if self.sign > 0 else (mirrored(ground), mirrored(critical.outline))


@dataclass(frozen=True, eq=False)
class Subsoil:
    """What the cross-sections of a stretch have in common."""

    bottoms: list[Polyline]
    soils: tuple[Soil, ...]
    core: str
    aquifer: int | None  # the layer that takes the head of the outer water; None: the water stands still
    methods: tuple[str, ...]

    @property
    def is_undrained(self) -> bool:
        return any(soil.undrained_below for soil in self.soils)


@dataclass(frozen=True, eq=False)
class DikeSlope(Slope):
    """From a cross-section, the [[soil]] layers, and `conditions`: the variables of its water and its load."""

    profile: Ground
    side: str
    subsoil: Subsoil
    strengths: RandomStrengths
    conditions: Mapping[str, float]

    @property
    def sign(self) -> int:
        return 1 if self.side == "inner" else -1

    @property
    def top_and_toe(self) -> tuple[float, float]:
        top, toe = (self.sign * self.profile.points[f"{self.side}_{point}"] for point in ("crest", "toe"))
        return top, toe

    @cached_property
    def crest_level(self) -> float:
        return float(np.interp(self.profile.points[f"{self.side}_crest"], self.profile.offset, self.profile.level))

    @property
    def base(self) -> float:
        return self.conditions.get("dike_base", self.profile.points["inner_toe"] - self.profile.points["outer_toe"])

    @property
    def severity(self) -> float:
        """Its height times its steepness."""
        top, toe = self.top_and_toe
        foot = np.interp(self.sign * toe, self.profile.offset, self.profile.level)
        return float((self.crest_level - foot) ** 2 / max(toe - top, 0.1))

    @property
    def key(self) -> tuple[object, ...]:
        """The same for slopes that are the same."""
        return self.profile.offset.tobytes(), self.profile.level.tobytes(), *self.conditions.values()

    def changed(self, changes: Mapping[str, float]) -> "DikeSlope":
        """With so much added to some of its conditions and of the figures of its shape."""
        return replace(
            self,
            profile=reshaped(self.profile, {name: changes.get(name, 0.0) for name in (*SHAPE, *SURROUNDINGS)}),
            conditions={name: value + changes.get(name, 0.0) for name, value in self.conditions.items()},
        )

    @cached_property
    def _layers(self) -> Layers:
        offset, level = self.profile.offset, self.profile.level
        ground = np.array([[offset[0] - BEYOND, *offset, offset[-1] + BEYOND], [level[0], *level, level[-1]]]).T
        return Layers.from_bottoms(ground, self.subsoil.bottoms)

    @cached_property
    def areas(self) -> list[SearchArea]:
        layers = self._layers if self.sign > 0 else self._layers.mirrored
        return [SearchArea.around(layers, *self.top_and_toe, method) for method in self.subsoil.methods]

    def stage(self, level: float, damping: float) -> Stage:
        """Water above the crest is a matter of overflow. Outside the outer slope it has fallen again."""
        subsoil, conditions = self.subsoil, self.conditions
        polder_level, level = conditions["polder_level"], min(level, self.crest_level)
        has_daily_stage = subsoil.is_undrained or subsoil.aquifer is not None
        daily_level = conditions.get("daily_water_level", min(level, polder_level))
        daily_rise = conditions.get("daily_rise", None if has_daily_stage else 0.0)
        outer_toe, outer_crest, inner_crest, inner_toe = (self.profile.points[corner] for corner in CORNERS)
        dike = Dike(outer_toe, outer_crest, inner_crest, inner_toe, subsoil.core, daily_rise=daily_rise)
        water_at = partial(
            dike_water_net,
            self._layers,
            subsoil.soils,
            dike,
            daily_level=daily_level,
            polder_level=polder_level,
            aquifer=self._aquifer(damping),
        )
        storm = water_at(level=level, fallen_to=conditions.get("low_water_level"))
        if subsoil.is_undrained:
            if (key := (daily_level, damping)) not in self._daily_stages:
                self._daily_stages[key] = Stage(self._layers, subsoil.soils, water_at(level=daily_level))
            stage = self._daily_stages[key].then(storm, self._traffic)
        else:
            stage = Stage(self._layers, subsoil.soils, storm, self._traffic, is_classic=not has_daily_stage)
        return stage if self.sign > 0 else stage.mirrored()

    @cached_property
    def _daily_stages(self) -> dict[tuple[float, float], Stage]:
        return {}

    @property
    def _traffic(self) -> tuple[UniformLoad, ...]:
        """On the crest, against the edge of this slope."""
        pressure, edge = self.conditions.get("traffic_load", 0.0), self.profile.points[f"{self.side}_crest"]
        far_side = edge - self.sign * max(self.conditions.get("traffic_width", TRAFFIC_WIDTH), 0.01)
        return (UniformLoad(min(edge, far_side), max(edge, far_side), pressure),) if pressure > 0 else ()

    def _aquifer(self, damping: float) -> Aquifer | None:
        layer, given = self.subsoil.aquifer, self.conditions
        if layer is None:
            return None
        aquifer = Aquifer(layer, damping)
        if given.keys() >= set(seepage.LEAKAGE):
            covers = [(given[f"{side}_resistance"], given[f"{side}_length"]) for side in ("foreland", "hinterland")]
            transmissivity = given["conductivity"] * given["aquifer_thickness"]
            usual = Aquifer.leaky(layer, transmissivity, covers[0], self.base, covers[1])
            # At another damping, the foreland keeps its share of the head that is lost.
            lost_in_front = (1 - usual.outer_damping) / (1 - usual.damping) * (1 - damping)
            aquifer = replace(usual, damping=damping, outer_damping=1 - lost_in_front)
        return replace(aquifer, intrusion_length=max(given.get("intrusion_length", 0.0), 0.0))

    def least_near(self, case: Case, known: list[Array], effort: int = 1) -> tuple[list[Array], float]:
        """A quick search in each area, helped by surfaces (n, 5) of like slopes. Their x counts from the toe."""
        stage, shift = self.stage(case.level, case.damping), self.toe_shift
        safety_of = partial(self.safety, stage, case.log_ratios)
        results = [
            critical_near(stage, area, surfaces + shift, safety_of, effort)
            for area, surfaces in zip(self.areas, known, strict=True)
        ]
        return [surface - shift for surface, _ in results], min(*(factor for _, factor in results), SAFEST)

    @property
    def toe_shift(self) -> Array:
        return self.top_and_toe[1] * np.array([1.0, 0, 1, 0, 0])
