"""The years in which a line fails, each with every piece that fails in it and the water level there.

The line's own estimate draws only the sections that matter to its total. A strong section may have a polder to itself,
so here half of the samples are shared equally by all segments. The weights undo that, and are then fitted to the
probabilities that are known already.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import pairwise
from math import ceil

import numpy as np

from georel import parallel
from georel.arrays import Array
from georel.cache import storable
from georel.probability.fields.blocks import product
from georel.probability.fields.random_fields import Fields
from georel.probability.model import Model, SamplingCentres, Segment
from georel.probability.sampling.sampler import BLOCK, FEWEST_BLOCKS, Sampler

RAREST = 1e-12  # per year; no samples are spent on a segment that fails less often
SAMPLES, SAMPLES_A_SEGMENT = 8.0, 0.25  # in units of 1 / target²
MOST_BLOCKS = 64
SHORTEST_PIECE = 10.0  # m; a border between two floods is known no better, so it moves to a segment's end
FITTING_ROUNDS = 8


@dataclass(frozen=True)
class BreachCase:
    """The model's sections are pieces: short segments, each of which floods one place if it fails."""

    model: Model
    levels: list[Segment]  # for each piece, one whose only margin is minus the water level
    boost: Array  # as `even_boost` gives it
    samples: float
    seed: int
    alternatives: list[tuple[int, Segment]] = field(default_factory=list)  # a piece, and what a measure makes of it


@storable
@dataclass(frozen=True)
class Breaches:
    """A breach is one piece that fails in one sample. They are sorted by sample."""

    weight: Array  # (samples,) the yearly probability that each stands for
    sample: Array  # (breaches,)
    piece: Array  # (breaches,)
    level: Array  # (breaches,)
    mended: Array  # (pairs, 2) an alternative, and a breach that it prevents


def cut_up(segment: Segment, borders: Array) -> list[Segment]:
    """The pieces of a segment between rising chainages, each with the sampling centres that lie on it."""
    start, end = segment.chainage[[0, -1]]
    inner = borders[(borders > start + SHORTEST_PIECE) & (borders < end - SHORTEST_PIECE)]
    if not len(inner):
        return [replace(segment, centres=tuple(segment.tree_centres))]
    pieces = []
    for number, ends in enumerate(pairwise([start, *inner, end])):
        on_piece = (
            _some(centres, np.searchsorted(inner, centres.chainage) == number) for centres in segment.tree_centres
        )
        pieces.append(replace(segment.between(*ends), centres=tuple(some for some in on_piece if len(some.beta))))
    return pieces


def _some(centres: SamplingCentres, chosen: Array) -> SamplingCentres:
    arrays = {name: values[chosen] for name, values in vars(centres).items() if isinstance(values, np.ndarray)}
    return replace(centres, **arrays)  # type: ignore[arg-type]


def even_boost(segments: Sequence[Segment]) -> Array:
    """A factor for each centre, by which every segment gets an equal part of half the samples."""
    weight = np.array([sum(centres.weight for centres in segment.tree_centres) for segment in segments])
    counts = [sum(len(centres.beta) for centres in segment.tree_centres) for segment in segments]
    is_drawn = weight >= RAREST
    equal_part = weight.sum() / max(is_drawn.sum(), 1)
    return np.repeat(1 + is_drawn * equal_part / np.maximum(weight, RAREST), counts)


def samples_for(segments: int, target_cov: float) -> float:
    return (SAMPLES + SAMPLES_A_SEGMENT * segments) / target_cov**2


def sample_breaches(case: BreachCase) -> Breaches:
    """Importance sampling of whole fields. The weights add up to an estimate of the line's probability.

    >>> from georel.probability.distributions.parameters import distribution
    >>> from georel.probability.fault_trees import event
    >>> from georel.probability.model import Margin, RandomField
    >>> fields = {"h": RandomField(distribution("normal", mean=0.0, sd=1.0), yearly=True)}
    >>> def dike(margin):
    ...     return Segment("dike", np.array([0.0, 100.0]), event("z"), {"z": Margin(("h",), margin)}, fields)
    >>> model, level = Model([[dike(lambda values: 1 - values["h"])]]), dike(lambda values: -values["h"])
    >>> breaches = sample_breaches(BreachCase(model, [level], np.ones(0), samples=8000, seed=0))
    >>> round(float(breaches.weight.sum()), 2), round(float(breaches.level.min()), 1)
    (0.16, 1.0)
    """
    others = [[segment] for _, segment in case.alternatives] + [case.levels]
    sampler = parallel.Shared(partial(Sampler, case.model, case.seed, False, others, None, case.boost))
    count = min(max(ceil(case.samples / BLOCK), FEWEST_BLOCKS), MOST_BLOCKS)
    replaced = np.array([piece for piece, _ in case.alternatives], dtype=int)
    blocks = parallel.run(partial(_block, sampler, replaced), range(count))
    breaches = joined(blocks)
    return replace(breaches, weight=breaches.weight / (count * BLOCK))


def joined(parts: Sequence[Breaches]) -> Breaches:
    """The samples of one part after those of another."""
    first_sample = np.cumsum([0, *(len(part.weight) for part in parts)])
    first_breach = np.cumsum([0, *(len(part.sample) for part in parts)])
    return Breaches(
        np.concatenate([part.weight for part in parts]),
        np.concatenate([part.sample + first_sample[n] for n, part in enumerate(parts)]).astype(np.int32),
        np.concatenate([part.piece for part in parts]).astype(np.int32),
        np.concatenate([part.level for part in parts]).astype(np.float32),
        np.concatenate([part.mended + np.array([0, first_breach[n]]) for n, part in enumerate(parts)]).astype(np.int32),
    )


def _block(shared: parallel.Shared[Sampler], replaced: Array, number: int) -> Breaches:
    sampler = shared.value
    unit = float(np.exp(sampler.mixture.log_unit)) / sampler.survival
    gauges = _Gauges(sampler.fields, np.flatnonzero(sampler.group == sampler.groups - 1))
    parts = []
    for draw in sampler.draws(number):
        sample, piece = np.nonzero(draw.failed.T)
        level, mended = np.zeros(0), np.zeros((0, 2), dtype=int)
        if len(sample):
            level = gauges.levels(draw.noise)[piece, sample]
        if len(sample) and len(replaced):
            still_fails = sampler.others(draw.noise).failed_sections()[: len(replaced)]
            alternative, column = np.nonzero(draw.failed[replaced] & ~still_fails)
            breach = np.zeros(draw.failed.shape, dtype=np.int32)
            breach[piece, sample] = np.arange(len(sample))
            mended = np.column_stack([alternative, breach[replaced[alternative], column]])
        parts.append(Breaches(draw.weights * unit, sample, piece, level, mended))
    return joined(parts)


class _Gauges:
    """The water levels of some segments, each at its middle."""

    def __init__(self, fields: Fields, segments: Array) -> None:
        grid, self.count, self.batches = fields.grid, len(segments), []
        middles = grid.starts[segments] + grid.counts[segments] // 2
        for batch in fields.batches:
            _, indices, gauges = np.intersect1d(batch.grid_points, middles, return_indices=True)
            if len(gauges):
                names = batch.random_variables(batch.example.tree.mechanisms)
                blocks = {name: fields.blocks(name, middles[gauges]) for name in names}
                self.batches.append((batch, indices, gauges, blocks))

    def levels(self, noise: Array) -> Array:
        """(segments, samples)."""
        levels = np.empty((self.count, noise.shape[1]))
        for batch, indices, gauges, blocks in self.batches:
            u_values = {name: product(blocks[name], noise).astype(float) for name in blocks}
            levels[gauges] = -batch.margins(batch.example.tree.mechanisms, indices[:, None], u_values)[0]
        return levels


def fitted(weight: Array, known: Sequence[tuple[Array, float]]) -> Array:
    """Scale the weights in turn, so that each set of samples adds up to its known probability. The last set is exact.

    >>> fitted(np.array([1.0, 1.0, 2.0]), [(np.array([0]), 0.1), (np.array([1, 2]), 0.6)]).round(2).tolist()
    [0.1, 0.2, 0.4]
    """
    weight = weight.copy()
    for _ in range(FITTING_ROUNDS):
        for samples, probability in known:
            if (total := weight[samples].sum()) > 0:
                weight[samples] *= probability / total
    return weight
