"""Survived loads: P(fails next year | survived) = P(fails next year and survived) / P(survived)."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from itertools import groupby
from math import nan

import numpy as np

from georel import cache, parallel
from georel.arrays import Array
from georel.probability.fault_trees import CutSet
from georel.probability.fields.grid import Grid, SegmentBatch
from georel.probability.fields.random_fields import batches_of
from georel.probability.model import Model, Probability, SamplingCentres, Segment, restricted
from georel.probability.sampling.design_points import PointMargins, centred
from georel.probability.sampling.sampler import BLOCK, FEWEST_BLOCKS, SAMPLE_BUDGET, first_run
from georel.probability.sampling.storm_centres import centres_by_storm

INCREDIBLE = 1e-3  # a survival less likely than this contradicts the inputs, and is not used
UNINFORMATIVE = 1e-3  # of a probability: past failures that are together less likely cannot change it by more
SURE_TO_SURVIVE = 1e-4  # what may be left out of the chance of survival
FAR_GRID_POINTS = 600  # of evidence from elsewhere on the line that a section takes in, so that time grows linearly
GUARD_SHARE = 0.25  # of the weight, for the centres that know nothing of the survived loads


class SurvivedLoads:
    """The survived segments of a model, each cut set by itself, from the likeliest to have failed."""

    def __init__(self, model: Model, target_cov: float, seed: int) -> None:
        self.plain, self.target_cov, self.seed = replace(model.of(), survived=[]), target_cov, seed
        pieces = [segment.only([cut_set]) for segment in model.survived for cut_set in segment.tree.cut_sets]
        items = [self.plain.of([piece]) for piece in pieces]
        by_piece = cache.run_in_bundles(_centres_of, items, [1 / 20] * len(items), parallel.ignore)
        pieces = [replace(piece, centres=centres) for piece, centres in zip(pieces, by_piece, strict=True)]
        weights = np.array(list(map(_weight, pieces)))
        order = np.argsort(-weights, kind="stable")[: np.count_nonzero(weights)]
        self.pieces, self.weights = [pieces[index] for index in order], weights[order]
        self.likeliest = self.pieces[0] if self.pieces else None
        self.chance = self.survival([range(len(self.pieces))])[0]
        if self.chance.pf < INCREDIBLE:
            self.pieces, self.weights = [], self.weights[:0]
        grid_points = np.cumsum([len(Grid([piece]).chainage) for piece in self.pieces])
        self.common = int(np.searchsorted(grid_points, FAR_GRID_POINTS)) + 1

    def models(self, cases: list[tuple[Model, float]], in_full: bool = False, own_too: bool = False) -> list[Model]:
        """Each model with the evidence that can change its probability, which is about the one given.

        With `own_too`, also with all that of its own segments, for the sake of its least likely mechanisms.
        """
        chosen = []
        for model, pf in cases:
            count = self._mattering(UNINFORMATIVE * pf)
            fixed = {name for segment in model.segments for name in _fixed(segment, segment.tree.mechanisms)}
            fixed |= {name for pair in model.correlations if pair & fixed for name in pair}
            far = count if in_full else min(count, self.common)
            chosen.append(
                [
                    index
                    for index, piece in enumerate(self.pieces if own_too else self.pieces[:count])
                    if fixed.intersection(piece.fields) and (index < far or any(map(piece.overlaps, model.segments)))
                ]
            )
        return [
            replace(model, survived=_nearest_first([self.pieces[index] for index in indices], model), survival=chance)
            for (model, _), indices, chance in zip(cases, chosen, self.survival(chosen), strict=True)
        ]

    def _mattering(self, negligible: float) -> int:
        return int((np.cumsum(self.weights[::-1]) > negligible).sum())

    def survival(self, choices: Iterable[Iterable[int]]) -> list[Probability]:
        count = self._mattering(SURE_TO_SURVIVE)
        keys = [tuple(index for index in indices if index < count) for indices in choices]
        distinct = [key for key in dict.fromkeys(keys) if key]
        items = [(self.plain.of([self.pieces[n] for n in key]), self.target_cov, self.seed) for key in distinct]
        chances = dict(zip(distinct, cache.run(_chance_of_survival, items), strict=True))
        return [chances.get(key, Probability(1.0, 0.0)) for key in keys]


def _nearest_first(pieces: list[Segment], model: Model) -> list[Segment]:
    """Most samples that the past rules out failed then on the same spot, and need not be looked at elsewhere."""
    if len(model.sections) > 1:
        return pieces
    return sorted(pieces, key=lambda piece: not any(map(piece.overlaps, model.segments)))


def _centres_of(models: list[Model]) -> list[tuple[SamplingCentres, ...]]:
    sections = centred(models[0].of(*(model.segments for model in models)), lambda segment: segment.tree.cut_sets)
    return [section[0].centres for section in sections]


def _weight(piece: Segment) -> float:
    batch = Grid([piece]).batches[0]
    if batch.random_variables(piece.tree.mechanisms):
        return sum(centres.weight for centres in piece.centres)
    margins = batch.margins(piece.tree.mechanisms, np.arange(len(batch.grid_points)), {})
    return float((np.max(margins, axis=0) < 0).any())


def _fixed(segment: Segment, mechanisms: Iterable[str]) -> set[str]:
    fields = ((name, segment.fields[name]) for name in segment.variables(mechanisms))
    return {name for name, field in fields if field.distribution.is_random and not field.yearly}


def _chance_of_survival(item: tuple[Model, float, int]) -> Probability:
    # Its own random numbers, so that its error is independent of the failures' that it divides.
    model, target_cov, seed = item[0], item[1] / 4, -1 - item[2]
    run = first_run(model, seed, FEWEST_BLOCKS * BLOCK)
    estimate = run.result.estimate
    while True:
        survival = 1 - estimate.pf
        if not survival:
            cov = nan
        elif not estimate.total:
            cov = 0.0
        else:
            cov = estimate.cov * estimate.pf / survival
        budget = max(SAMPLE_BUDGET / (2 * target_cov) ** 2, 16 * BLOCK) if survival >= INCREDIBLE else 16 * BLOCK
        if cov <= target_cov or estimate.samples >= budget:
            return Probability(survival, cov)
        growth = np.clip(1.1 * (cov / target_cov) ** 2, 1.2, 8) if survival else 8
        run.extend_to(min(estimate.samples * growth, budget))


@dataclass(frozen=True)
class _Past:
    batch: SegmentBatch
    partner: Array  # its index abreast of each grid point of the present; −1 beyond its ends


class _Survivors(PointMargins):
    """A cut set, and one more margin that is negative where the same grid point survived all its past loads."""

    def __init__(self, batch: SegmentBatch, cut_set: CutSet, model: Model, past: list[_Past]) -> None:
        more = [
            name for earlier in past for name in earlier.batch.random_variables(earlier.batch.example.tree.mechanisms)
        ]
        super().__init__(batch, cut_set, model, more)
        self.past = past

    def margins(self, indices: Array, u_values: dict[str, Array]) -> list[Array]:
        now, weakest = super().margins(indices, u_values), np.full((), 1e6)
        for earlier in self.past:
            partner = earlier.partner[indices]
            z = np.max(earlier.batch.margins(earlier.batch.example.tree.mechanisms, partner, u_values), axis=0)
            weakest = np.minimum(weakest, np.where(partner < 0, 1e6, z))
        return [*now, -weakest]

    def twins(self, grid: Grid, indices: Array) -> Array:
        twins = super().twins(grid, indices)
        keys = np.column_stack([twins, *(earlier.partner[indices] < 0 for earlier in self.past)])
        _, first, inverse = np.unique(keys, axis=0, return_index=True, return_inverse=True)
        return indices[first[inverse.ravel()]]


def given_survival(model: Model) -> list[Segment]:
    """The segments of a model, centred on the ways to fail that its survived loads leave."""
    segments = []
    for segment in model.segments:
        by_cut_set = groupby(segment.centres, key=lambda centres: centres.cut_set)
        moved = (centres for _, before in by_cut_set for centres in _surviving(list(before), segment, model))
        segments.append(replace(segment, centres=tuple(moved)))
    return segments


def _surviving(before: list[SamplingCentres], segment: Segment, model: Model) -> list[SamplingCentres]:
    """Of one cut set, which has centres for each of its storms."""
    part = before[0].cut_set
    fixed = _fixed(segment, part)
    informative = [
        past
        for earlier in filter(segment.overlaps, model.survived)
        for past in restricted([earlier], lambda cut_set: bool(fixed & _fixed(earlier, cut_set)))  # noqa: B023
    ]
    if not informative:
        return before
    grid, past = Grid([segment.only([part])]), []
    for earlier in informative:
        then = Grid([earlier])
        inside = (grid.chainage >= earlier.chainage[0]) & (grid.chainage <= earlier.chainage[-1])
        past.append(_Past(batches_of(then, model)[0], np.where(inside, then.nearest(0, grid.chainage), -1)))
    surviving = centres_by_storm(
        grid, batches_of(grid, model)[0], part, lambda batch: _Survivors(batch, part, model, past)
    )
    joint = [moved for _, moved in surviving]
    if not joint or any((centres.beta == 0).any() for centres in before):
        return joint or before
    share = _log_total(joint) - _log_total(before) + np.log(GUARD_SHARE)
    guards = [
        replace(centres, log_weight=centres.log_weight + share, storm_offset=centres.storm_offset + 0.5)
        for centres in before
    ]
    return joint + guards


def _log_total(all_of: list[SamplingCentres]) -> float:
    return float(np.logaddexp.reduce(np.concatenate([centres.log_weight for centres in all_of])))
