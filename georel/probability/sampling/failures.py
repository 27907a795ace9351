"""Which cut sets fail in which sections, for many sampled fields at once."""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from functools import reduce

import numpy as np

from georel.arrays import Array, ranges, runs
from georel.probability.fault_trees import CutSet
from georel.probability.fields.blocks import product
from georel.probability.fields.grid import OnDemand, SegmentBatch
from georel.probability.fields.random_fields import Fields
from georel.probability.model import Segment, WorstOfStorms

VALUES_AT_ONCE = 60_000  # grid points times samples in one array, so that the work stays in the processor's cache
FEWEST_POINTS, FEWEST_SAMPLES = 128, 16  # in one array
POINTS_BETWEEN_AT_ONCE = 8_000
AGREEMENT = 1e-3  # of a margin in single precision with the same in double, as a share of its usual size


@dataclass(frozen=True)
class Undefined:
    """A margin that gave NaN, with the chainage and the values that led to it."""

    mechanism: str
    line: str
    chainage: float
    values: dict[str, float]


@dataclass
class Outcome:
    failed: dict[CutSet, Array]  # (sections, samples); an undefined margin counts as failing
    undefined: Array  # (samples,)
    example: Undefined | None = None

    def failed_sections(self) -> Array:
        """By any cut set."""
        return np.asarray(np.any(list(self.failed.values()), axis=0))


@dataclass
class Unchanged:
    """Keeps the values of the variables from one evaluation to the next, when only some rows of the noise move."""

    moving_rows: Array
    values: dict[tuple[object, ...], Array] = field(default_factory=dict)


@dataclass(frozen=True)
class _Doubts:
    """Places between two grid points at which a sample could fail."""

    index: Array  # of the grid point before it, in its batch
    fraction: Array
    section: Array
    sample: Array

    def __getitem__(self, rows: Array) -> "_Doubts":
        return _Doubts(*(column[rows] for column in vars(self).values()))


class Failures:
    """Evaluates the true margins on a grid. A segment whose section is −1 is left out."""

    def __init__(self, fields: Fields, section_of_segment: Array, samples_at_once: int, precision: type) -> None:
        self.sections, self.precision = int(section_of_segment.max()) + 1, precision
        grid, points = fields.grid, max(VALUES_AT_ONCE // samples_at_once, FEWEST_POINTS)
        self.batches: list[_Batch] = []
        for batch, plain in zip(fields.batches, grid.batches, strict=True):
            section = section_of_segment[grid.segment[batch.grid_points]]
            if (section >= 0).any():
                self.batches.append(_Batch(fields, batch, plain, section, points))

    def __call__(self, noise: Array, between_points: bool = True, unchanged: Unchanged | None = None) -> Outcome:
        cut_sets = (cut_set for batch in self.batches for cut_set in batch.tree.cut_sets)
        failed = {cut_set: np.zeros((self.sections, noise.shape[1]), dtype=bool) for cut_set in cut_sets}
        outcome, noise = Outcome(failed, np.zeros(noise.shape[1], dtype=bool)), np.ascontiguousarray(noise)
        doubts = [batch.on_grid(outcome, noise, self.precision, between_points, unchanged) for batch in self.batches]
        for batch, by_cut_set in zip(self.batches, doubts, strict=True):
            for cut_set, of_cut_set in by_cut_set.items():
                batch.look_between(cut_set, of_cut_set, failed[cut_set], noise, self.precision)
        return outcome

    def bears_single_precision(self, noise: Array) -> bool:
        """Single precision is several times as fast, but a user's formula may overflow in it, or cancel out."""
        for piece in (piece for batch in self.batches for piece in batch.pieces):
            single, double = (piece.margins(noise, precision) for precision in (np.float32, np.float64))
            for name, z in double.items():
                size = np.abs(z)
                usual = np.sort(size, axis=1)[:, z.shape[1] // 2, None]
                with np.errstate(invalid="ignore"):
                    is_far = (size > usual / 5) & ((z < 0) == (single[name] < 0))
                    if not (is_far | (np.abs(single[name] - z) <= AGREEMENT * usual)).all():
                        return False
        return True

    def anywhere(self, noise: Array) -> Array:
        """For each sample, whether anything fails."""
        if not (self.batches and noise.shape[1]):
            return np.zeros(noise.shape[1], dtype=bool)
        return np.asarray(self(noise).failed_sections().any(axis=0))


def _in_storms_that_matter(batch: SegmentBatch, segments: Iterable[Segment]) -> SegmentBatch:
    """Without the storms that have no centre on any of the segments. A cut set without any centres keeps them all."""
    example = batch.example
    storms = {name: m.function for name, m in example.margins.items() if isinstance(m.function, WorstOfStorms)}
    if not storms:
        return batch
    needed: dict[str, set[int]] = {name: set() for name in storms}
    for segment in segments:
        for cut_set in segment.tree.cut_sets:
            centred = {centres.storm for centres in segment.centres if centres.cut_set == cut_set}
            for name in storms.keys() & set(cut_set):
                kinds = set(storms[name].kinds)
                is_known = centred and centred <= kinds and not any(k.is_rough for k in storms[name].kinds.values())
                needed[name] |= centred if is_known else kinds
    fewer = {name: storms[name].only(numbers) for name, numbers in needed.items() if numbers}
    return replace(batch, example=replace(example, margins=example.margins | fewer))


class _Batch:
    """The watched segments of one batch, in pieces of whole segments."""

    def __init__(self, fields: Fields, batch: SegmentBatch, plain: SegmentBatch, section: Array, points: int) -> None:
        """`plain` is the same batch without the measurements. `section` has that of each of its grid points."""
        grid, indices = fields.grid, np.flatnonzero(section >= 0)
        segment = grid.segment[batch.grid_points[indices]]
        self.fields, self.tree = fields, batch.example.tree
        self.plain = _in_storms_that_matter(plain, (grid.segments[number] for number in np.unique(segment)))
        parts = (indices[start:stop] for start, stop in runs(np.searchsorted(segment, segment) // points))
        self.pieces = [_Piece(fields, batch, part, section[part]) for part in parts]

    def on_grid(
        self, outcome: Outcome, noise: Array, precision: type, between_points: bool, unchanged: Unchanged | None
    ) -> dict[CutSet, list[_Doubts]]:
        """Notes the failures at the grid points, and gives the places in between that are still in doubt."""
        doubts: dict[CutSet, list[_Doubts]] = {}
        count = noise.shape[1]
        for piece in self.pieces:
            parts = max(min(round(len(piece.indices) * count / VALUES_AT_ONCE), count // FEWEST_SAMPLES), 1)
            for samples in (slice(count * part // parts, count * (part + 1) // parts) for part in range(parts)):
                z = piece.checked_margins(outcome, noise, samples, precision, unchanged)
                for cut_set in self.tree.cut_sets:
                    margins, failed = [z[name] for name in cut_set], outcome.failed[cut_set][:, samples]
                    piece.note_failures(margins, failed)
                    if between_points and piece.sags(cut_set) and (in_doubt := piece.doubts(margins, failed)):
                        doubts.setdefault(cut_set, []).append(replace(in_doubt, sample=in_doubt.sample + samples.start))
        return doubts

    def look_between(self, cut_set: CutSet, parts: list[_Doubts], failed: Array, noise: Array, precision: type) -> None:
        doubts = _Doubts(*map(np.concatenate, zip(*(vars(part).values() for part in parts), strict=True)))
        rows = np.flatnonzero(~failed[doubts.section, doubts.sample])
        for start in range(0, len(rows), POINTS_BETWEEN_AT_ONCE):
            places = doubts[rows[start : start + POINTS_BETWEEN_AT_ONCE]]
            fails = self._fails_at(cut_set, places, noise, precision)
            failed[places.section[fails], places.sample[fails]] = True

    def _fails_at(self, cut_set: CutSet, places: _Doubts, noise: Array, precision: type) -> Array:
        batch = self.plain

        def value(name: str) -> Array:
            distribution, u = batch.between(name, places.index, places.fraction), np.zeros(())
            if distribution.is_random:
                u = self.fields.between(name, batch.grid_points[places.index], places.fraction, noise, places.sample)
            return distribution.rounded(precision).value_in(precision, u)

        margins = batch.evaluate(cut_set, OnDemand(list(batch.distributions), value), places.index.shape)
        return np.all([z < 0 for z in margins], axis=0)


class _Piece:
    """The grid points of a few segments of one batch."""

    def __init__(self, fields: Fields, batch: SegmentBatch, indices: Array, section: Array) -> None:
        grid, grid_points = fields.grid, batch.grid_points[indices]
        self.batch = _in_storms_that_matter(batch, (grid.segments[n] for n in np.unique(grid.segment[grid_points])))
        self.grid, self.indices, self.section, self.mechanisms = grid, indices, section, batch.example.tree.mechanisms
        self.blocks = {name: fields.blocks(name, grid_points) for name in batch.random_variables(self.mechanisms)}
        plain = {name: along.at(indices[:, None]).simplified() for name, along in batch.distributions.items()}
        self.distributions = {
            np.float64: plain,
            np.float32: {name: distribution.rounded(np.float32) for name, distribution in plain.items()},
        }
        self.section_rows = [(section[start], slice(start, stop)) for start, stop in runs(section)]

        joined = np.diff(grid.segment[grid_points]) == 0
        self.fine_counts = (grid.fine_steps(grid_points[:-1]) - 1) * joined
        distance = np.maximum(np.diff(grid.chainage[grid_points]), 1e-9)
        self.gap = np.where(joined, distance, 1.0)[:, None].astype(np.float32)
        self.bend_scale = (joined[1:] & joined[:-1])[:, None] / (self.gap[1:] + self.gap[:-1])
        # A margin without a field is straight between its grid points.
        self.sagging = {
            name
            for name in self.mechanisms
            if self.fine_counts.any() and any(map(fields.is_local.get, batch.random_variables([name])))
        }

    def sags(self, cut_set: CutSet) -> bool:
        return not self.sagging.isdisjoint(cut_set)

    def margins(
        self, noise: Array, precision: type, samples: slice = slice(None), unchanged: Unchanged | None = None
    ) -> dict[str, Array]:
        distributions, noise = self.distributions[precision], noise[:, samples]

        def value(name: str) -> Array:
            blocks, key = self.blocks.get(name, []), (id(self), samples.start, precision, name)
            if unchanged and key in unchanged.values:
                return unchanged.values[key]
            x = distributions[name].value_in(precision, product(blocks, noise) if blocks else 0.0)
            if unchanged and not any(unchanged.moving_rows[block.columns].any() for block in blocks):
                unchanged.values[key] = x
            return x

        shape = len(self.indices), noise.shape[1]
        z = self.batch.evaluate(self.mechanisms, OnDemand(list(distributions), value), shape)
        return dict(zip(self.mechanisms, z, strict=True))

    def checked_margins(
        self, outcome: Outcome, noise: Array, samples: slice, precision: type, unchanged: Unchanged | None
    ) -> dict[str, Array]:
        """A margin is only taken to be undefined if it is so in double precision too."""
        z = self.margins(noise, precision, samples, unchanged)
        for name in self.mechanisms:
            if np.isnan(z[name].min()):
                if precision is not np.float64:
                    return self.checked_margins(outcome, noise, samples, np.float64, None)
                undefined = np.isnan(z[name])
                outcome.undefined[samples] |= undefined.any(axis=0)
                row, column = np.argwhere(undefined)[0]
                outcome.example = self._undefined(name, row, noise[:, samples][:, [column]])
        return z

    def note_failures(self, margins: list[Array], failed: Array) -> None:
        z = reduce(np.fmax, margins)
        for section, rows in self.section_rows:
            failed[section] |= ~(z[rows].min(axis=0) >= 0)

    def doubts(self, margins: list[Array], failed: Array) -> _Doubts | None:
        is_open = ~failed[[section for section, _ in self.section_rows]].all(axis=0)
        with np.errstate(invalid="ignore", over="ignore"):
            for z in margins:  # none sags by twice all that it varies along the piece
                least = z.min(axis=0)
                is_open &= ~(least >= 2 * (z.max(axis=0) - least))
        if not len(undecided := np.flatnonzero(is_open)):
            return None
        if len(undecided) < 0.7 * failed.shape[1]:
            margins = [z.take(undecided, axis=1) for z in margins]
        else:
            undecided = np.arange(failed.shape[1])
        dips = [self._dip(z) for z in margins]
        close = (np.minimum(z[1:], z[:-1]) < dip for z, dip in zip(margins, dips, strict=True))
        gaps, columns = np.divmod(np.flatnonzero(reduce(np.logical_and, close)), len(undecided))
        doubt = ~failed[self.section[gaps], undecided[columns]]
        if not doubt.any():
            return None
        gaps, fraction, columns = self._doubtful_points(gaps[doubt], columns[doubt], margins, dips)
        return _Doubts(self.indices[gaps], fraction, self.section[gaps], undecided[columns])

    def _dip(self, z: Array) -> Array:
        """How far Z may sag between two grid points: four times as far as a parabola, which covers a kink too."""
        with np.errstate(invalid="ignore", over="ignore"):
            slope, bend = z[1:] - z[:-1], np.zeros(z.shape, z.dtype)
            slope *= 1 / self.gap
            np.abs(np.subtract(slope[1:], slope[:-1], out=bend[1:-1]), out=bend[1:-1])
            bend[1:-1] *= self.bend_scale
            np.maximum(bend[1:], bend[:-1], out=slope)
            slope *= self.gap**2
            return slope

    def _doubtful_points(
        self, gaps: Array, samples: Array, margins: list[Array], dips: list[Array]
    ) -> tuple[Array, Array, Array]:
        """The gap, the fraction of it and the sample wherever all the margins could be negative."""
        counts = self.fine_counts[gaps]
        part = ranges(np.ones_like(counts), counts) / np.repeat(counts + 1, counts)
        possible = np.ones(len(part), dtype=bool)
        with np.errstate(invalid="ignore", over="ignore"):
            for z, dip in zip(margins, dips, strict=True):
                before, after, sag = (np.repeat(values[gaps, samples], counts) for values in (z[:-1], z[1:], dip))
                possible &= ~(before + part * (after - before) >= 4 * part * (1 - part) * sag)
        return np.repeat(gaps, counts)[possible], part[possible], np.repeat(samples, counts)[possible]

    def _undefined(self, mechanism: str, row: int, noise: Array) -> Undefined:
        u_values = {name: product(blocks, noise)[:, 0].astype(float) for name, blocks in self.blocks.items()}
        known = self.batch.values(self.indices[row], {name: u[min(row, len(u) - 1)] for name, u in u_values.items()})
        with np.errstate(all="ignore"):
            values = {name: float(known[name]) for name in self.batch.example.variables([mechanism])}
        grid_point = self.batch.grid_points[self.indices[row]]
        line = self.grid.segments[self.grid.segment[grid_point]].line
        return Undefined(mechanism, line, float(self.grid.chainage[grid_point]), values)
