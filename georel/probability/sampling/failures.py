"""Which cut sets fail in which sections, for many sampled fields at once."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, reduce

import numpy as np

from georel.arrays import Array, runs
from georel.probability.distributions.families import Distribution
from georel.probability.fault_trees import CutSet
from georel.probability.fields.blocks import product
from georel.probability.fields.grid import OnDemand, SegmentBatch
from georel.probability.fields.random_fields import Fields
from georel.probability.model import Segment, WorstOfStorms
from georel.probability.sampling.between import Gaps, Places, joined, may_sag_below_zero

VALUES_AT_ONCE = 60_000  # grid points times samples in one array, so that the work stays in the processor's cache
FEWEST_POINTS, FEWEST_SAMPLES = 128, 16  # in one array
POINTS_BETWEEN_AT_ONCE = 8_000
WORTH_DROPPING = 0.15  # the share of the samples that must be decided before the rest are copied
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


class Failures:
    """Evaluates the true margins on a grid. A segment whose section is −1 is left out."""

    def __init__(self, fields: Fields, section_of_segment: Array, at_once: int, trial: Array, precision: type) -> None:
        """`at_once` is the usual number of samples, and `trial` is the noise of a few usual ones."""
        self.sections, self.trial, self.precision = int(section_of_segment.max()) + 1, trial, precision
        grid, points = fields.grid, max(VALUES_AT_ONCE // at_once, FEWEST_POINTS)
        self.batches: list[_Batch] = []
        for batch, plain in zip(fields.batches, grid.batches, strict=True):
            section = section_of_segment[grid.segment[batch.grid_points]]
            if (section >= 0).any():
                self.batches.append(_Batch(fields, batch, plain, section, points, trial))

    def __call__(self, noise: Array, between_points: bool = True, unchanged: Unchanged | None = None) -> Outcome:
        cut_sets = (cut_set for batch in self.batches for cut_set in batch.tree.cut_sets)
        failed = {cut_set: np.zeros((self.sections, noise.shape[1]), dtype=bool) for cut_set in cut_sets}
        outcome, noise = Outcome(failed, np.zeros(noise.shape[1], dtype=bool)), np.ascontiguousarray(noise)
        doubts = [batch.on_grid(outcome, noise, self.precision, between_points, unchanged) for batch in self.batches]
        for batch, of_batch in zip(self.batches, doubts, strict=True):
            batch.look_between(of_batch, outcome, noise, self.precision)
        return outcome

    def anywhere(self, noise: Array) -> Array:
        """For each sample, whether anything fails. It is quickest if the likeliest segments come first."""
        fails, samples = np.zeros(noise.shape[1], dtype=bool), np.arange(noise.shape[1])
        for batch in self.batches:
            if fails.all():
                break
            if (is_decided := fails[samples]).mean() > WORTH_DROPPING:
                samples, noise = samples[~is_decided], np.compress(~is_decided, noise, axis=1)
            failed = np.tile(fails[samples], (self.sections, 1))
            outcome = Outcome(dict.fromkeys(batch.tree.cut_sets, failed), np.zeros(len(samples), dtype=bool))
            batch.look_between(batch.on_grid(outcome, noise, self.precision), outcome, noise, self.precision)
            fails[samples] = failed.any(axis=0)
        return fails

    def bears_single_precision(self) -> bool:
        """Single precision is several times as fast, but a user's formula may overflow in it, or cancel out."""
        for piece in (piece for batch in self.batches for piece in batch.pieces):
            single = piece.margins(self.trial, np.float32)
            for name, z in piece.on_trial.items():
                size = np.abs(z)
                usual = np.sort(size, axis=1)[:, z.shape[1] // 2, None]
                with np.errstate(invalid="ignore"):
                    is_far = (size > usual / 5) & ((z < 0) == (single[name] < 0))
                    if not (is_far | (np.abs(single[name] - z) <= AGREEMENT * usual)).all():
                        return False
        return True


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

    def __init__(
        self, fields: Fields, batch: SegmentBatch, plain: SegmentBatch, section: Array, points: int, trial: Array
    ) -> None:
        """`plain` is the same batch without the measurements. `section` has that of each of its grid points."""
        grid, indices = fields.grid, np.flatnonzero(section >= 0)
        segment = grid.segment[batch.grid_points[indices]]
        self.fields, self.tree, self.section, self.trial = fields, batch.example.tree, section, trial
        self.plain = _in_storms_that_matter(plain, (grid.segments[number] for number in np.unique(segment)))
        parts = (indices[start:stop] for start, stop in runs(np.searchsorted(segment, segment) // points))
        self.pieces = [_Piece(self, batch, part) for part in parts]

    def on_grid(
        self,
        outcome: Outcome,
        noise: Array,
        precision: type,
        between_points: bool = True,
        unchanged: Unchanged | None = None,
    ) -> dict[CutSet, list[Places]]:
        """Notes the failures at the grid points, and gives the places in between that are still in doubt."""
        doubts: dict[CutSet, list[Places]] = {}
        count = noise.shape[1]
        for piece in self.pieces:
            parts = max(min(round(len(piece.indices) * count / VALUES_AT_ONCE), count // FEWEST_SAMPLES), 1)
            for samples in (slice(count * part // parts, count * (part + 1) // parts) for part in range(parts)):
                z = piece.checked_margins(outcome, noise, samples, precision, unchanged)
                for cut_set in self.tree.cut_sets:
                    margins, failed = [z[name] for name in cut_set], outcome.failed[cut_set][:, samples]
                    piece.note_failures(margins, failed)
                    if between_points and (places := piece.doubts(cut_set, margins, failed)):
                        doubts.setdefault(cut_set, []).append(replace(places, sample=places.sample + samples.start))
        return doubts

    def look_between(self, doubts: dict[CutSet, list[Places]], outcome: Outcome, noise: Array, precision: type) -> None:
        for cut_set, parts in doubts.items():
            failed, in_doubt = outcome.failed[cut_set], joined(parts)
            rows = np.flatnonzero(~failed[self.section[in_doubt.index], in_doubt.sample])
            for start in range(0, len(rows), POINTS_BETWEEN_AT_ONCE):
                places = in_doubt[rows[start : start + POINTS_BETWEEN_AT_ONCE]]
                fails = np.all([z < 0 for z in self.margins_at(cut_set, places, noise, precision)], axis=0)
                failed[self.section[places.index[fails]], places.sample[fails]] = True

    def margins_at(self, mechanisms: Sequence[str], places: Places, noise: Array, precision: type) -> list[Array]:
        batch, grid_points = self.plain, self.plain.grid_points[places.index]

        def value(name: str) -> Array:
            distribution, u = batch.between(name, places.index, places.fraction), np.zeros(())
            if distribution.is_random:
                u = self.fields.between(name, grid_points, places.fraction, noise, places.sample)
            return distribution.rounded(precision).value_in(precision, u)

        return batch.evaluate(mechanisms, OnDemand(list(batch.distributions), value), places.index.shape)


class _Piece:
    """The grid points of a few segments of one batch."""

    def __init__(self, owner: _Batch, batch: SegmentBatch, indices: Array) -> None:
        fields, grid, grid_points = owner.fields, owner.fields.grid, batch.grid_points[indices]
        self.batch = _in_storms_that_matter(batch, (grid.segments[n] for n in np.unique(grid.segment[grid_points])))
        self.owner, self.indices, self.mechanisms = owner, indices, batch.example.tree.mechanisms
        self.blocks = {name: fields.blocks(name, grid_points) for name in batch.random_variables(self.mechanisms)}
        plain = {name: along.at(indices[:, None]).simplified() for name, along in batch.distributions.items()}
        self.distributions: dict[type, dict[str, Distribution]] = {
            np.float64: plain,
            np.float32: {name: distribution.rounded(np.float32) for name, distribution in plain.items()},
        }
        self.section = owner.section[indices]
        self.section_rows = [(self.section[start], slice(start, stop)) for start, stop in runs(self.section)]
        self.gaps = Gaps(grid, grid_points)
        # A margin without a field is straight between its grid points.
        self.sagging = {
            name
            for name in self.mechanisms
            if self.gaps.fine_counts.any() and any(map(fields.is_local.get, batch.random_variables([name])))
        }
        self.dip_shares: dict[CutSet, list[Array]] = {}

    @cached_property
    def on_trial(self) -> dict[str, Array]:
        return self.margins(self.owner.trial, np.float64)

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

    def doubts(self, cut_set: CutSet, margins: list[Array], failed: Array) -> Places | None:
        if self.sagging.isdisjoint(cut_set):
            return None
        is_open = ~failed[[section for section, _ in self.section_rows]].all(axis=0)
        samples = np.flatnonzero(reduce(np.logical_and, map(may_sag_below_zero, margins), is_open))
        if not len(samples):
            return None
        margins, is_open = [z.take(samples, axis=1) for z in margins], ~failed[:, samples][self.section[:-1]]
        dips = [self.gaps.dip(z) * share for z, share in zip(margins, self._dip_shares(cut_set), strict=True)]
        places = self.gaps.doubtful(margins, dips, is_open)
        return Places(self.indices[places.index], places.fraction, samples[places.sample])

    def _dip_shares(self, cut_set: CutSet) -> list[Array]:
        if cut_set not in self.dip_shares:
            shares = [np.ones((1, 1), np.float32)] * len(cut_set)
            if any(self.distributions[np.float64][name].varies for name in self.batch.example.variables(cut_set)):
                trial, shape = self.owner.trial, (len(self.indices) - 1, self.owner.trial[:, ::2].shape[1])
                gaps, samples = np.indices(shape).reshape(2, -1)
                middles = Places(self.indices[gaps], np.where(self.gaps.fine_counts[gaps], 0.5, 0), 2 * samples)
                halfway = self.owner.margins_at(cut_set, middles, trial, np.float64)
                pairs = zip(cut_set, halfway, strict=True)
                shares = [self.gaps.true_share(self.on_trial[name][:, ::2], z.reshape(shape)) for name, z in pairs]
            self.dip_shares[cut_set] = shares
        return self.dip_shares[cut_set]

    def _undefined(self, mechanism: str, row: int, noise: Array) -> Undefined:
        u_values = {name: product(blocks, noise)[:, 0].astype(float) for name, blocks in self.blocks.items()}
        known = self.batch.values(self.indices[row], {name: u[min(row, len(u) - 1)] for name, u in u_values.items()})
        with np.errstate(all="ignore"):
            values = {name: float(known[name]) for name in self.batch.example.variables([mechanism])}
        grid_point = self.batch.grid_points[self.indices[row]]
        grid = self.owner.fields.grid
        return Undefined(
            mechanism, grid.segments[grid.segment[grid_point]].line, float(grid.chainage[grid_point]), values
        )
