"""A slope that another program drew: its stage of high water, and the daily stage before that."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from georel.arrays import Array
from georel.mechanisms.slopes import Slope
from georel.mechanisms.soil.lines import level_at
from georel.mechanisms.soil.random_strengths import RandomStrengths
from georel.mechanisms.soil.search import SearchArea
from georel.mechanisms.soil.stages import Stage
from georel.mechanisms.soil.water import Water, WaterNet


@dataclass(frozen=True, eq=False)
class BlendedNet(WaterNet):
    """The pore pressure of one net, and a `share` of the way to that of another. The share may exceed 1."""

    nets: tuple[WaterNet, ...] = ()
    share: float = 0.0

    def at(self, x: Array, z: Array, ground: Array) -> Water:
        phreatic = level_at(self.phreatic, x)
        # Each net's head is its own phreatic level at that line, so its excess over still water blends without jumps.
        waters = (net.at(x, z, ground) for net in self.nets)
        low, high = (water.pore_pressure - self.water_weight * np.maximum(water.phreatic - z, 0) for water in waters)
        pressure = self.water_weight * (phreatic - z) + low + self.share * (high - low)
        return Water(phreatic, np.maximum(pressure, 0) * (z <= phreatic))


@dataclass(frozen=True, eq=False)
class StagedSlope(Slope):
    """The water changes in proportion to the outer level, from the daily net to the high one and on beyond it."""

    high: Stage  # turned so that it slides towards +x
    daily_water: WaterNet
    levels: tuple[float, float]  # of the outer water in the two
    area: SearchArea
    is_turned: bool
    strengths: RandomStrengths

    @property
    def areas(self) -> list[SearchArea]:
        return [self.area]

    @property
    def sign(self) -> int:
        return -1 if self.is_turned else 1

    @cached_property
    def crest_level(self) -> float:
        return float(self.high.layers.ground[:, 1].max())

    def stage(self, level: float, damping: float) -> Stage:
        (daily_level, high_level), nets = self.levels, (self.daily_water, self.high.water)
        share = max(min(level, self.crest_level) - daily_level, 0) / (high_level - daily_level)
        x = np.union1d(nets[0].phreatic[:, 0], nets[1].phreatic[:, 0])
        low, high = (level_at(net.phreatic, x) for net in nets)
        phreatic = np.column_stack([x, low + share * (high - low)])
        return replace(self.high, water=BlendedNet(phreatic, (), nets[1].water_weight, nets, share))
