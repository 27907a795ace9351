"""The random strengths of a slope's layers, and how much of their scatter is left along a slip surface."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from georel.arrays import Array
from georel.cache import storable
from georel.compiled import formula, in_place
from georel.mechanisms.soil.stages import Stage
from georel.mechanisms.soil.strength import (
    PARAMETERS,
    Soil,
    Strengths,
    Value,
    tan_of,
)
from georel.mechanisms.soil.tables import SurfaceTable

# After Calle: this share of a soil's variance changes over so short a height that it averages out along a slip surface.
LOCAL_SHARE, VERTICAL_LENGTH = 0.75, 0.25
LEAST_STRENGTH = 1e-9


@storable
@dataclass(frozen=True, eq=False)
class RandomStrengths:
    """Each list and array has an entry for each parameter of each layer. A friction angle counts by its tangent."""

    names: list[str]  # of the variables; layers of one soil may share one
    keys: list[tuple[int, str]]  # the layer's number, and the field of Soil
    median: Array
    log_sd: Array
    are_at_a_point: bool = True  # False if they are averages over a layer already

    @classmethod
    def of(
        cls, names: list[str], keys: list[tuple[int, str]], median: Array, above: Array, are_at_a_point: bool = True
    ) -> "RandomStrengths":
        """From the variables' medians, and their values one standard deviation above those."""
        median, above = (
            np.array([max(_counted(key, value), LEAST_STRENGTH) for key, value in zip(keys, values, strict=True)])
            for values in (median, above)
        )
        return cls(names, keys, median, np.log(above / median), are_at_a_point)

    def log_ratios(self, values: Mapping[str, Array | float]) -> list[Array]:
        """Of each to its median."""
        return [
            np.log(np.maximum(_counted(key, values[name]), 1e-3 * LEAST_STRENGTH) / median)
            for name, key, median in zip(self.names, self.keys, self.median.tolist(), strict=True)
        ]

    def weak_in(self, layers: Array | list[int], u: float, elsewhere: float) -> Array:
        """The log ratios, with these layers at the standard normal value u."""
        return np.where(np.isin([layer for layer, _ in self.keys], layers), u, elsewhere) * self.log_sd

    def kept_share(self, heights: Array) -> Array:
        """Of the scatter in layers in which a surface descends and rises so far."""
        return _kept_share(heights, self.are_at_a_point)

    def on_surfaces(self, log_ratios: Array, heights: Array) -> Strengths:
        """One set of strengths, on surfaces with heights (surfaces, layers)."""
        strengths = np.empty((*heights.shape, len(PARAMETERS)))
        strengths.fill(np.nan)
        _on_surfaces(self._cells, self.median, self.log_sd, self.are_at_a_point, log_ratios, heights, strengths)
        return strengths

    def in_soils(self, soils: tuple[Soil, ...], log_ratios: Array) -> tuple[Soil, ...]:
        changed = list(soils)
        for (layer, name), value in zip(self.keys, self.median * np.exp(log_ratios), strict=True):
            if getattr(soils[layer], name) is not None:  # a stage that inherits its POP must go on doing so
                changed[layer] = replace(changed[layer], **{name: float(_as_given((layer, name), value))})  # type: ignore[arg-type]
        return tuple(changed)

    def in_stage(self, stage: Stage, log_ratios: Array) -> Stage:
        """Its POP is set too, but only where it inherits that from a stage with the same layers."""
        before = stage.before
        if before and before.layers is stage.layers:
            before = self.in_stage(before, log_ratios)
        return replace(stage, soils=self.in_soils(stage.soils, log_ratios), before=before)

    @cached_property
    def _cells(self) -> Array:
        return np.array([(layer, PARAMETERS.index(name)) for layer, name in self.keys], np.int64).reshape(-1, 2)


@formula
def _kept_share(heights: Value, is_at_a_point: bool) -> Value:
    """A surface that descends and rises through a layer has twice its height."""
    local = np.minimum(math.sqrt(math.pi) * VERTICAL_LENGTH / np.maximum(heights / 2, 1e-9), 1.0)
    return np.sqrt(1 - LOCAL_SHARE * is_at_a_point * (1 - local))


@formula
def _log_shift(median: Value, log_sd: Value, kept: Value) -> Value:
    """ln x = kept·ln(x₀/median) + this has less scatter than x₀ and the same mean; exactly so for a lognormal."""
    return np.log(median) + (1 - kept * kept) * log_sd * log_sd / 2


@in_place
def _on_surfaces(
    cells: Array, median: Array, log_sd: Array, is_at_a_point: bool, log_ratios: Array, heights: Array, on: Strengths
) -> None:
    for key in range(len(cells)):
        layer, parameter = cells[key, 0], cells[key, 1]
        for surface in range(len(heights)):
            kept = _kept_share(heights[surface, layer], is_at_a_point) if log_sd[key] else 1.0
            on[surface, layer, parameter] = math.exp(
                kept * log_ratios[key] + _log_shift(median[key], log_sd[key], kept)
            )


class SampledStrengths:
    """The strengths of samples on a few fixed surfaces. Those that do not scatter are the same on all of them."""

    def __init__(self, strengths: RandomStrengths, tables: Sequence[SurfaceTable], precision: np.dtype) -> None:
        index = {key: number for number, key in enumerate(strengths.keys)}
        tabulated = {
            (surface, part.layer, name): part.strengths[PARAMETERS.index(name)]
            for surface, table in enumerate(tables)
            for part in table.parts
            for name in part.parameters
        }
        key_of = {use: index[use[1:]] for use in tabulated if use[1:] in index}
        averaged = [use for use, key in key_of.items() if strengths.log_sd[key]]
        unchanged = [use for use in tabulated if use not in key_of]
        keys = [key_of[use] for use in averaged]
        given = list(dict.fromkeys([*keys, *key_of.values()]))
        self.names = [strengths.names[key] for key in given]
        self._keys, self._random = [strengths.keys[key] for key in given], len(set(keys))
        self._unchanged = np.array([tabulated[use] for use in unchanged])[:, None]
        # By surface, layer and parameter. The variables come first, and then the averages and what does not change.
        self.rows = {use: given.index(key) for use, key in key_of.items()}
        self.rows |= {use: len(given) + row for row, use in enumerate([*averaged, *unchanged])}

        median = strengths.median[keys]
        kept = strengths.kept_share(
            np.array([tables[surface].height_in_layers[layer] for surface, layer, _ in averaged])
        )
        shift = _log_shift(median, strengths.log_sd[keys], kept) - kept * np.log(median)
        self._sources = np.array([given.index(key) for key in keys], int)
        self._kept, self._shift = (column[:, None].astype(precision) for column in (kept, shift))

    def __call__(self, values: Mapping[str, Array], shape: tuple[int, ...]) -> Array:
        """(rows, samples), with the samples in Fortran's order."""
        start, stop = len(self.names), len(self.names) + len(self._sources)
        rows = np.empty((stop + len(self._unchanged), math.prod(shape)), self._kept.dtype)
        for row, name, key in zip(rows, self.names, self._keys, strict=False):
            row.reshape(shape, order="F")[...] = np.maximum(_counted(key, values[name]), 1e-3 * LEAST_STRENGTH)
        logs, averages, rows[stop:] = rows[: self._random], rows[start:stop], self._unchanged
        np.log(logs, out=logs).take(self._sources, axis=0, out=averages, mode="clip")
        averages *= self._kept
        averages += self._shift
        np.exp(averages, out=averages)
        return rows


def _counted(key: tuple[int, str], value: Array | float) -> Array:
    return tan_of(np.asarray(value)) if key[1] == "friction_angle" else np.asarray(value)


def _as_given(key: tuple[int, str], value: Array) -> Array:
    return np.degrees(np.arctan(value)) if key[1] == "friction_angle" else value
