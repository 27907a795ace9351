"""The true margins on a few segments at a time, for many sampled fields at once."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from functools import reduce

import numpy as np

from georel.arrays import Array, runs
from georel.probability.distributions.families import Distribution
from georel.probability.fault_trees import CutSet
from georel.probability.fields.blocks import product, sharing_equal
from georel.probability.fields.grid import OnDemand, SegmentBatch
from georel.probability.model import Segment, WorstOfStorms
from georel.probability.sampling.between import Gaps, MarginsBetween, Places, may_sag_below_zero

AGREEMENT = 1e-3  # of a margin in single precision with the same in double, as a share of its usual size
WHOLE = np.ones((1, 1), np.float32)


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


def in_storms_that_matter(batch: SegmentBatch, segments: Iterable[Segment]) -> SegmentBatch:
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


class Piece:
    """The grid points of a few segments of one batch."""

    def __init__(
        self, batch: SegmentBatch, indices: Array, section: Array, between: MarginsBetween, trial: Array
    ) -> None:
        """`section` has that of each grid point, and `trial` is the noise of a few usual samples."""
        fields, grid, grid_points = between.fields, between.fields.grid, batch.grid_points[indices]
        self.batch = in_storms_that_matter(batch, (grid.segments[n] for n in np.unique(grid.segment[grid_points])))
        self.indices, self.section, self.between, self.trial = indices, section, between, trial
        self.mechanisms = batch.example.tree.mechanisms
        self.blocks = sharing_equal(
            {name: fields.blocks(name, grid_points) for name in batch.random_variables(self.mechanisms)}
        )
        plain = {name: along.at(indices[:, None]).simplified() for name, along in batch.distributions.items()}
        self.distributions: dict[type, dict[str, Distribution]] = {
            np.float64: plain,
            np.float32: {name: distribution.rounded(np.float32) for name, distribution in plain.items()},
        }
        self.section_rows = [(self.section[start], slice(start, stop)) for start, stop in runs(self.section)]
        self.gaps = Gaps(grid, grid_points)
        # A margin without a field is straight between its grid points.
        self.sagging = {
            name
            for name in self.mechanisms
            if self.gaps.fine_counts.any() and any(map(fields.is_local.get, batch.random_variables([name])))
        }
        self.dip_shares: dict[CutSet, list[Array]] = {}

    def bears_single_precision(self) -> bool:
        """Single precision is several times as fast, but a user's formula may overflow in it, or cancel out."""
        single = self.margins(self.trial, np.float32)
        for name, z in self.margins(self.trial, np.float64).items():
            size = np.abs(z)
            usual = np.sort(size, axis=1)[:, z.shape[1] // 2, None]
            with np.errstate(invalid="ignore"):
                is_far = (size > usual / 5) & ((z < 0) == (single[name] < 0))
                if not (is_far | (np.abs(single[name] - z) <= AGREEMENT * usual)).all():
                    return False
        return True

    def margins(
        self,
        noise: Array,
        precision: type,
        samples: slice = slice(None),
        unchanged: Unchanged | None = None,
        mechanisms: Sequence[str] = (),
    ) -> dict[str, Array]:
        """By default of all its mechanisms."""
        mechanisms = mechanisms or self.mechanisms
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
        z = self.batch.evaluate(mechanisms, OnDemand(list(distributions), value), shape)
        return dict(zip(mechanisms, z, strict=True))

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
            distributions = self.distributions[np.float64]
            has_stations = any(distributions[name].varies for name in self.batch.example.variables(cut_set))
            self.dip_shares[cut_set] = self._measured_shares(cut_set) if has_stations else [WHOLE] * len(cut_set)
        return self.dip_shares[cut_set]

    def _measured_shares(self, cut_set: CutSet) -> list[Array]:
        noise = self.trial
        gaps, samples = np.indices((len(self.indices) - 1, noise.shape[1] // 2)).reshape(2, -1)
        middles = Places(self.indices[gaps], np.where(self.gaps.fine_counts[gaps], 0.5, 0), 2 * samples)
        halfway = self.between(cut_set, middles, noise, np.float64)
        on_grid = self.margins(noise, np.float64, slice(None, None, 2), mechanisms=cut_set).values()
        return [
            self.gaps.true_share(z, middle.reshape(-1, z.shape[1])) for z, middle in zip(on_grid, halfway, strict=True)
        ]

    def _undefined(self, mechanism: str, row: int, noise: Array) -> Undefined:
        u_values = {name: product(blocks, noise)[:, 0].astype(float) for name, blocks in self.blocks.items()}
        known = self.batch.values(self.indices[row], {name: u[min(row, len(u) - 1)] for name, u in u_values.items()})
        with np.errstate(all="ignore"):
            values = {name: float(known[name]) for name in self.batch.example.variables([mechanism])}
        grid_point = self.batch.grid_points[self.indices[row]]
        grid = self.between.fields.grid
        return Undefined(
            mechanism, grid.segments[grid.segment[grid_point]].line, float(grid.chainage[grid_point]), values
        )
