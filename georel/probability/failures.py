"""Which cut sets fail in which sections, for a batch of sampled fields."""

from dataclasses import dataclass
from functools import reduce

import numpy as np

from georel.arrays import Array, ranges
from georel.probability.fields import Fields
from georel.probability.grid import Zone
from georel.probability.trees import CutSet


@dataclass(frozen=True)
class Undefined:
    """A margin that gave NaN, with the place and the values that led to it."""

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


class Failures:
    """Evaluates the true margins on a grid."""

    def __init__(self, fields: Fields, section_of_reach: Array) -> None:
        self.fields, grid = fields, fields.grid
        self.sections = int(section_of_reach.max()) + 1
        coarse = np.flatnonzero(grid.is_coarse)
        self.coarse_number = np.cumsum(grid.is_coarse) - 1
        rows = [fields.rows(name, coarse) for name in fields.first_row]
        self.first_row = dict(zip(fields.first_row, np.cumsum([0, *map(len, rows)]).tolist(), strict=False))
        self.matrix = fields.matrix[np.concatenate(rows)] if rows else fields.matrix
        self.zones = [_ZoneFailures(self, zone, section_of_reach) for zone in fields.zones]

    def rows(self, name: str, sites: Array) -> Array:
        """The rows of `matrix` that hold a variable at these coarse sites."""
        return self.first_row[name] + self.coarse_number[sites] * self.fields.is_local[name]

    def __call__(self, noise: Array, scores: Array) -> Outcome:
        outcome = Outcome({}, np.zeros(noise.shape[1], dtype=bool))
        for zone in self.zones:
            zone.add_to(outcome, noise, scores)
        return outcome


class _ZoneFailures:
    def __init__(self, owner: Failures, zone: Zone, section_of_reach: Array) -> None:
        self.zone, self.fields, self.sections, grid = zone, owner.fields, owner.sections, owner.fields.grid
        self.tree = zone.example.tree
        self.places = np.flatnonzero(grid.is_coarse[zone.sites])
        sites = zone.sites[self.places]
        self.rows = {}
        for name in zone.random_variables(self.tree.mechanisms):
            rows = owner.rows(name, sites if self.fields.is_local[name] else sites[:1])
            self.rows[name] = slice(rows[0], rows[-1] + 1) if rows[-1] - rows[0] == len(rows) - 1 else rows
        self.section = section_of_reach[grid.reach[sites]]
        self.own_sections, self.section_starts = np.unique(self.section, return_index=True)

        joined = np.diff(grid.reach[sites]) == 0
        self.fine_counts = np.diff(self.places) - 1
        self.gap = np.where(joined, np.maximum(np.diff(grid.chainage[sites]), 1e-9), 1.0)[:, None]
        self.bend_scale = (joined[1:] & joined[:-1])[:, None] / (self.gap[1:] + self.gap[:-1])

    def add_to(self, outcome: Outcome, noise: Array, scores: Array) -> None:
        mechanisms, samples = self.tree.mechanisms, noise.shape[1]
        u = {name: scores[rows] for name, rows in self.rows.items()}
        shape = (len(self.places), samples)
        z = {
            name: np.broadcast_to(margin, shape)
            for name, margin in zip(mechanisms, self.zone.margins(mechanisms, self.places[:, None], u), strict=True)
        }
        fails = {name: ~(margin >= 0) for name, margin in z.items()}
        for name in mechanisms:
            if np.isnan(z[name]).any():
                self._note_undefined(outcome, name, np.isnan(z[name]), u)
        dip = {name: self._dip(margin) for name, margin in z.items()} if self.fine_counts.any() else {}
        close = {name: np.minimum(z[name][1:], z[name][:-1]) < dip[name] for name in dip}
        for cut_set in self.tree.cut_sets:
            failed = outcome.failed.setdefault(cut_set, np.zeros((self.sections, samples), dtype=bool))
            together = reduce(np.logical_and, (fails[name] for name in cut_set))
            failed[self.own_sections] |= np.logical_or.reduceat(together, self.section_starts)
            if close:
                doubt = reduce(np.logical_and, (close[name] for name in cut_set)) & ~failed[self.section[:-1]]
                gaps, places, columns = self._doubtful_places(doubt, [(z[name], dip[name]) for name in cut_set])
                found = self._fails_at(cut_set, places, columns, noise)
                failed[self.section[gaps[found]], columns[found]] = True

    def _dip(self, z: Array) -> Array:
        """How far Z may sag midway between two sites: four times as far as a parabola, which covers a kink too."""
        with np.errstate(invalid="ignore", over="ignore"):
            bend = np.zeros(z.shape)
            bend[1:-1] = np.abs(np.diff(np.diff(z, axis=0) / self.gap, axis=0)) * self.bend_scale
            return np.maximum(bend[1:], bend[:-1]) * self.gap**2

    def _doubtful_places(self, doubt: Array, margins: list[tuple[Array, Array]]) -> tuple[Array, Array, Array]:
        """The gap, fine place and sample wherever all the margins could be negative."""
        gaps, samples = np.nonzero(doubt)
        counts = self.fine_counts[gaps]
        step = ranges(np.ones_like(counts), counts)
        part = step / np.repeat(counts + 1, counts)
        possible = np.ones(len(part), dtype=bool)
        with np.errstate(invalid="ignore", over="ignore"):
            for z, dip in margins:
                before, after, sag = (np.repeat(each[gaps, samples], counts) for each in (z[:-1], z[1:], dip))
                possible &= ~(before + part * (after - before) >= 4 * part * (1 - part) * sag)
        gaps, samples = np.repeat(gaps, counts)[possible], np.repeat(samples, counts)[possible]
        return gaps, self.places[gaps] + step[possible], samples

    def _fails_at(self, cut_set: CutSet, places: Array, samples: Array, noise: Array) -> Array:
        if not len(places):
            return np.zeros(0, dtype=bool)
        u = {name: self._scores(name, places, samples, noise) for name in self.zone.random_variables(cut_set)}
        return np.all([z < 0 for z in self.zone.margins(cut_set, places, u)], axis=0)

    def _scores(self, name: str, places: Array, samples: Array, noise: Array) -> Array:
        """One variable at one place for each sample."""
        matrix = self.fields.matrix
        rows = np.broadcast_to(self.fields.rows(name, self.zone.sites[places]), places.shape)
        counts = matrix.indptr[rows + 1] - matrix.indptr[rows]
        entries = ranges(matrix.indptr[rows], counts)
        terms = matrix.data[entries] * noise[matrix.indices[entries], np.repeat(samples, counts)]
        return np.add.reduceat(terms, np.cumsum(counts) - counts)

    def _note_undefined(self, outcome: Outcome, mechanism: str, undefined: Array, u: dict[str, Array]) -> None:
        outcome.undefined |= undefined.any(axis=0)
        row, sample = np.argwhere(undefined)[0]
        scores = {name: np.broadcast_to(score, undefined.shape)[row, sample] for name, score in u.items()}
        values = self.zone.values([mechanism], self.places[row], scores)
        grid, site = self.fields.grid, self.zone.sites[self.places[row]]
        outcome.example = Undefined(
            mechanism,
            grid.reaches[grid.reach[site]].line,
            float(grid.chainage[site]),
            {name: float(value) for name, value in values.items()},
        )
