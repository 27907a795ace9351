"""Where a margin could be negative between two grid points, at both of which it is positive."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce

import numpy as np

from georel.arrays import Array, Rows, ranges
from georel.probability.fields.grid import Grid, OnDemand, SegmentBatch
from georel.probability.fields.random_fields import Fields

SAFETY = 4.0  # a margin may sag this many times as far as it is expected to, which covers a kink too
FEWEST_TRIALS = 5


@dataclass(frozen=True)
class Places(Rows):
    """Each for one sample, between a grid point and the next."""

    index: Array  # of that grid point
    fraction: Array
    sample: Array


@dataclass(frozen=True)
class MarginsBetween:
    """Those of a batch as the grid has it, without the measurements."""

    fields: Fields
    batch: SegmentBatch

    def __call__(self, mechanisms: Sequence[str], places: Places, noise: Array, precision: type) -> list[Array]:
        batch, grid_points = self.batch, self.batch.grid_points[places.index]

        def value(name: str) -> Array:
            distribution, u = batch.between(name, places.index, places.fraction), np.zeros(())
            if distribution.is_random:
                u = self.fields.between(name, grid_points, places.fraction, noise, places.sample)
            return distribution.rounded(precision).value_in(precision, u)

        return batch.evaluate(mechanisms, OnDemand(list(batch.distributions), value), places.index.shape)


def may_sag_below_zero(z: Array) -> Array:
    """For each sample. No margin sags by twice all that it varies along the grid points."""
    least = z.min(axis=0)
    with np.errstate(invalid="ignore", over="ignore"):
        return ~(least >= 2 * (z.max(axis=0) - least))


class Gaps:
    """Those between some rising grid points. Margins are (grid points, samples), and dips (gaps, samples)."""

    def __init__(self, grid: Grid, grid_points: Array) -> None:
        is_joined = np.diff(grid.segment[grid_points]) == 0
        self.fine_counts = (grid.fine_steps(grid_points[:-1]) - 1) * is_joined
        distance = np.maximum(np.diff(grid.chainage[grid_points]), 1e-9)
        self.length = np.where(is_joined, distance, 1.0)[:, None].astype(np.float32)
        self.bend_scale = (is_joined[1:] & is_joined[:-1])[:, None] / (self.length[1:] + self.length[:-1])

    def dip(self, z: Array) -> Array:
        """How far Z may sag in each gap: `SAFETY` times as far as a parabola that bends as Z does at its ends."""
        with np.errstate(invalid="ignore", over="ignore"):
            slope, bend = z[1:] - z[:-1], np.zeros(z.shape, z.dtype)
            slope *= 1 / self.length
            np.abs(np.subtract(slope[1:], slope[:-1], out=bend[1:-1]), out=bend[1:-1])
            bend[1:-1] *= self.bend_scale
            np.maximum(bend[1:], bend[:-1], out=slope)
            slope *= self.length**2 * (SAFETY / 4)
            return slope

    def true_share(self, z: Array, halfway: Array) -> Array:
        """(gaps, 1): how much of its dip a margin needs, by its true values halfway in some trial samples.

        On a surveyed line a margin bends mostly at the stations themselves, and is nearly straight in between.
        """
        with np.errstate(all="ignore"):
            share = SAFETY * np.abs((z[1:] + z[:-1]) / 2 - halfway) / self.dip(z)
        is_told = (~np.isnan(share)).sum(axis=1) >= FEWEST_TRIALS  # a sample in which it is level tells nothing
        return np.where(is_told, np.fmin(np.fmax.reduce(share, axis=1), 1), 1).astype(np.float32)[:, None]

    def doubtful(self, margins: list[Array], dips: list[Array], is_open: Array) -> Places:
        """The fine points at which all the margins could be negative, in the gaps and samples that are still open."""
        close = (np.minimum(z[1:], z[:-1]) < dip for z, dip in zip(margins, dips, strict=True))
        gaps, samples = np.divmod(np.flatnonzero(reduce(np.logical_and, close, is_open)), margins[0].shape[1])
        counts = self.fine_counts[gaps]
        part = ranges(np.ones_like(counts), counts) / np.repeat(counts + 1, counts)
        possible = np.ones(len(part), dtype=bool)
        with np.errstate(invalid="ignore", over="ignore"):
            for z, dip in zip(margins, dips, strict=True):
                before, after, sag = (np.repeat(values[gaps, samples], counts) for values in (z[:-1], z[1:], dip))
                possible &= ~(before + part * (after - before) >= 4 * part * (1 - part) * sag)
        return Places(np.repeat(gaps, counts), part, np.repeat(samples, counts))[possible]
