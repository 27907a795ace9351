"""Which cut sets fail in which sections, for many sampled fields at once."""

from dataclasses import replace

import numpy as np

from georel.arrays import Array, even_parts, runs
from georel.probability.fault_trees import CutSet
from georel.probability.fields.grid import SegmentBatch
from georel.probability.fields.random_fields import Fields
from georel.probability.sampling.between import MarginsBetween, Places
from georel.probability.sampling.pieces import Outcome, Piece, Unchanged, in_storms_that_matter

VALUES_AT_ONCE = 60_000  # grid points times samples in one array, so that the work stays in the processor's cache
FEWEST_POINTS, FEWEST_SAMPLES = 128, 16  # in one array
POINTS_BETWEEN_AT_ONCE = 8_000
WORTH_DROPPING = 0.15  # the share of the samples that must be decided before the rest are copied


class Failures:
    """Evaluates the true margins on a grid. A segment whose section is −1 is left out."""

    def __init__(self, fields: Fields, section_of_segment: Array, at_once: int, trial: Array, precision: type) -> None:
        """`at_once` is the usual number of samples, and `trial` is the noise of a few usual ones."""
        self.sections, self.precision = int(section_of_segment.max()) + 1, precision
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
        return all(piece.bears_single_precision() for batch in self.batches for piece in batch.pieces)


class _Batch:
    """The watched segments of one batch, in pieces of whole segments."""

    def __init__(
        self, fields: Fields, batch: SegmentBatch, plain: SegmentBatch, section: Array, points: int, trial: Array
    ) -> None:
        """`plain` is the same batch without the measurements. `section` has that of each of its grid points."""
        grid, indices = fields.grid, np.flatnonzero(section >= 0)
        segment = grid.segment[batch.grid_points[indices]]
        self.tree, self.section = batch.example.tree, section
        segments = (grid.segments[number] for number in np.unique(segment))
        self.between = MarginsBetween(fields, in_storms_that_matter(plain, segments))
        parts = (indices[start:stop] for start, stop in runs(np.searchsorted(segment, segment) // points))
        self.pieces = [Piece(batch, part, section[part], self.between, trial) for part in parts]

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
            for samples in even_parts(count, parts):
                z = piece.checked_margins(outcome, noise, samples, precision, unchanged)
                for cut_set in self.tree.cut_sets:
                    margins, failed = [z[name] for name in cut_set], outcome.failed[cut_set][:, samples]
                    piece.note_failures(margins, failed)
                    if between_points and (places := piece.doubts(cut_set, margins, failed)):
                        doubts.setdefault(cut_set, []).append(replace(places, sample=places.sample + samples.start))
        return doubts

    def look_between(self, doubts: dict[CutSet, list[Places]], outcome: Outcome, noise: Array, precision: type) -> None:
        for cut_set, parts in doubts.items():
            failed, in_doubt = outcome.failed[cut_set], Places.joined(parts)
            rows = np.flatnonzero(~failed[self.section[in_doubt.index], in_doubt.sample])
            for start in range(0, len(rows), POINTS_BETWEEN_AT_ONCE):
                places = in_doubt[rows[start : start + POINTS_BETWEEN_AT_ONCE]]
                fails = np.all([z < 0 for z in self.between(cut_set, places, noise, precision)], axis=0)
                failed[self.section[places.index[fails]], places.sample[fails]] = True
