"""Importance sampling of whole fields: an unbiased probability, with its error, that any of some sections fails."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property, partial
from math import ceil, hypot, nan, sqrt

import numpy as np
from scipy import sparse

from georel import parallel
from georel.arrays import Array
from georel.errors import GeorelError
from georel.probability.fault_trees import CutSet
from georel.probability.fields.grid import Grid
from georel.probability.fields.random_fields import Fields, stream, white_noise
from georel.probability.model import Model, Probability, Segment
from georel.probability.sampling.failures import Failures
from georel.probability.sampling.mixture import Mixture, Shifts
from georel.probability.sampling.pieces import Outcome, Undefined

BLOCK = 1024  # samples that share their random streams, and are one task
FEWEST_BLOCKS = 2  # with fewer, the estimate of the error is itself uncertain
CLEARLY, SURE_ERROR = 0.9, 0.045  # one block will do if its error is below this share of the target, and below this
LEAST_VARIANCE = 1.0  # of a sample's weight, over its mean squared; few problems have less
SAMPLE_BUDGET = 150  # the most samples, in units of 1/target²; ordinary problems take 2 to 10
PLAIN_ABOVE = 0.3  # so likely a failure is sampled best without centres, and then cannot come out above 1
UNDEFINED_SHARE = 0.01  # the share of the failures that may be NaN margins before it is an error
TRIAL_SAMPLES = 24
NOISE_AT_ONCE = 2**21  # values; it bounds the memory, down to the fewest samples that are worth an array
FEWEST_AT_ONCE = 32


@dataclass
class Estimate:
    """A running mean of weighted failures."""

    unit: float = 1.0  # the weights are counted in this, since the square of 1e-200 does not exist
    unit_cov: float = 0.0
    samples: int = 0
    total: float = 0.0
    squares: float = 0.0
    largest: float = 0.0

    def add(self, weights: Array) -> None:
        self.samples += len(weights)
        self.total += float(weights.sum())
        self.squares += float(weights @ weights)
        self.largest = max(self.largest, float(weights.max()))

    @property
    def pf(self) -> float:
        return min(self.unit * self.total / self.samples, 1.0)

    @property
    def cov(self) -> float:
        """Of these samples alone. NaN where no failure was seen."""
        if not self.total:
            return nan
        return sqrt(max(self.squares / self.total / self.total - 1 / self.samples, 0.0))

    @property
    def probability(self) -> Probability:
        return Probability(self.pf, hypot(self.cov, self.unit_cov))

    def sampling_target(self, target: float) -> float:
        """What the unit's error leaves of a target."""
        return sqrt(max(target**2 - self.unit_cov**2, target**2 / 2))

    def meets(self, target: float) -> bool:
        """Also watches the largest weight: one sample that counts for much betrays a poorly covered way to fail."""
        return self.cov <= self.sampling_target(target) and self.largest <= target * self.total


@dataclass(frozen=True)
class SampleBlock:
    unit: float
    weights: Array  # of each sample; zero where nothing fails
    failed: Array  # the section and the sample of each failure
    cut_sets: dict[CutSet, Array]  # whether each occurs in each sample
    undefined: float  # a sum of weights
    example: Undefined | None


@dataclass
class Sampled:
    sections: int  # with the alternatives
    estimate: Estimate
    cut_sets: dict[CutSet, Estimate] = field(default_factory=dict)
    blocks: list[SampleBlock] = field(default_factory=list)

    def add(self, block: SampleBlock) -> None:
        self.blocks.append(block)
        self.estimate.add(block.weights)
        for cut_set, occurs in block.cut_sets.items():
            estimate = self.cut_sets.setdefault(cut_set, Estimate(self.estimate.unit, self.estimate.unit_cov))
            estimate.add(block.weights * occurs)

    @property
    def undefined(self) -> float:
        return sum(block.undefined for block in self.blocks)

    @property
    def example(self) -> Undefined | None:
        return next((block.example for block in self.blocks if block.example), None)

    @cached_property
    def weights(self) -> Array:
        """Of each sample, once sampling is done; zero where nothing fails."""
        return np.concatenate([block.weights for block in self.blocks])

    @cached_property
    def failed(self) -> sparse.csr_array:
        """(sections, samples)."""
        section, number = np.concatenate(
            [block.failed + np.array([0, n * BLOCK]) for n, block in enumerate(self.blocks)]
        ).T
        return sparse.csr_array((np.ones(len(section)), (section, number)), shape=(self.sections, len(self.weights)))


@dataclass(frozen=True)
class Draw:
    """Of the samples that are drawn at once, those in which something fails and the past loads are survived."""

    kept: Array  # which of the drawn samples they are
    noise: Array  # (noise, samples)
    weights: Array
    boost: Array
    failed: Array  # (sections, samples)
    outcome: Outcome  # of all the drawn samples


class Sampler:
    """Draws the fields of a model, and of `others`: lists of segments on the same fields that do not count as failures.

    With `worth`, a sample counts for the greatest worth among its failing sections, from 0 to 1.
    `boost` has a factor for each of the `tree_centres` of the model's segments, by which it is drawn more often.
    """

    def __init__(
        self,
        model: Model,
        seed: int,
        plain: bool,
        others: Sequence[list[Segment]] = (),
        worth: Array | None = None,
        boost: Array | None = None,
    ) -> None:
        groups = [*model.sections, *others, model.survived]
        self.group = np.repeat(np.arange(len(groups)), list(map(len, groups)))
        self.fields = Fields(Grid([segment for group in groups for segment in group]), model)
        self.seed, self.worth, self.sections = seed, worth, len(model.sections)
        self.at_once = samples_at_once(self.fields)
        emphasis = np.zeros(len(groups))
        emphasis[: self.sections] = 0 if plain else 1 if worth is None else worth
        self.shifts = Shifts(self.fields, emphasis[self.group])
        self.survival = model.survival.pf
        self.groups = len(groups) - 1  # without the survived loads
        self.mixture = Mixture(self.shifts, boost)
        rng = stream(seed, "precision", "trial")
        self.trial = white_noise([(rng, self.fields.size)], TRIAL_SAMPLES)
        self.mixture.move(self.trial, rng.random((TRIAL_SAMPLES, 2)))
        self.precision: type = np.float64
        self.failures = self.watching(0, self.sections)
        self.past = self.watching(len(groups) - 1, len(groups))
        if self.failures.bears_single_precision() and self.past.bears_single_precision():
            self.precision = self.failures.precision = self.past.precision = np.float32

    @cached_property
    def others(self) -> Failures:
        return self.watching(self.sections, self.groups)

    def watching(self, start: int, stop: int) -> Failures:
        """Of those groups of segments alone."""
        section_of_segment = np.where((self.group >= start) & (self.group < stop), self.group - start, -1)
        return Failures(self.fields, section_of_segment, self.at_once, self.trial, self.precision)

    def draws(self, block: int) -> Iterator[Draw]:
        streams, choices = self.fields.streams(self.seed, block), stream(self.seed, "anchor", "choice", block)
        for _ in range(BLOCK // self.at_once):
            noise = white_noise(streams, self.at_once)
            factor = self.mixture.move(noise, choices.random((self.at_once, 2)))
            outcome = self.failures(noise)
            failed = outcome.failed_sections()
            kept = np.flatnonzero(failed.any(axis=0))
            noise = noise.take(kept, axis=1)
            if self.past.batches:
                survived = ~self.past.anywhere(noise)
                kept, noise = kept[survived], np.compress(survived, noise, axis=1)
            weights, boost = self.mixture.weights(noise)
            weights *= factor[kept]
            if self.worth is not None:
                weights *= (failed[:, kept] * self.worth[:, None]).max(axis=0)
            yield Draw(kept, noise, weights, boost, failed[:, kept], outcome)

    def block(self, number: int) -> SampleBlock:
        weights, pairs, undefined, example = np.zeros(BLOCK), [], 0.0, None
        cut_sets: dict[CutSet, list[Array]] = {}
        for index, draw in enumerate(self.draws(number)):
            samples, failed = index * self.at_once + draw.kept, draw.failed
            if self.groups > self.sections and len(samples):
                failed = np.vstack([failed, self.others(draw.noise).failed_sections()])
            section, column = np.nonzero(failed)
            pairs.append(np.column_stack([section, samples[column]]).astype(np.int32))
            weights[samples] = draw.weights
            undefined += float(draw.weights[draw.outcome.undefined[draw.kept]].sum())
            example = example or draw.outcome.example
            for cut_set, by_section in draw.outcome.failed.items():
                cut_sets.setdefault(cut_set, []).append(np.asarray(by_section.any(axis=0)))
        occurs = {cut_set: np.concatenate(by_section) for cut_set, by_section in cut_sets.items()}
        unit = float(np.exp(self.mixture.log_unit)) / self.survival
        return SampleBlock(unit, weights, np.concatenate(pairs), occurs, undefined, example)


def samples_at_once(fields: Fields) -> int:
    size = NOISE_AT_ONCE / max(fields.size, len(fields.grid.chainage) / 2)
    return int(np.clip(2 ** np.round(np.log2(size)), FEWEST_AT_ONCE, BLOCK))


def median_fails(model: Model) -> bool:
    return any((centres.beta == 0).any() for segment in model.segments for centres in segment.tree_centres)


def _sample_block(sampler: parallel.Shared[Sampler], number: int) -> SampleBlock:
    return sampler.value.block(number)


class Run:
    """Samples of one model, to which more can be added."""

    def __init__(
        self, model: Model, seed: int, plain: bool, others: Sequence[list[Segment]] = (), worth: Array | None = None
    ) -> None:
        self.sampler = parallel.Shared(partial(Sampler, model, seed, plain, others, worth))
        self.result = Sampled(len(model.sections) + len(others), Estimate(unit_cov=model.survival.cov))

    def extend_to(self, samples: float) -> None:
        step = 2 if self.result.sections > 1 and samples > BLOCK else 1  # one long block alone would idle a core
        blocks = range(len(self.result.blocks), step * ceil(samples / BLOCK / step))
        for block in parallel.run(partial(_sample_block, self.sampler), blocks):
            self.result.estimate.unit = block.unit
            self.result.add(block)
        if (example := self.result.example) and self.result.undefined > UNDEFINED_SHARE * self.result.estimate.total:
            values = ", ".join(f"{name} = {value:.4g}" for name, value in example.values.items()) or "any input"
            raise GeorelError(
                f"mechanisms.{example.mechanism}: the margin is not a number (NaN) at {example.chainage:.0f} m on line "
                f"{example.line}, for {values}. That is too likely to ignore, so there is no probability. Guard roots, "
                "logarithms and powers with max(), or give the variable a distribution that keeps it in range."
            )


def first_run(
    model: Model, seed: int, samples: int, others: Sequence[list[Segment]] = (), worth: Array | None = None
) -> Run:
    """Round the centres, unless failure is so likely that plain samples do better."""
    for plain in (True,) if median_fails(model) else (False, True):
        run = Run(model, seed, plain, others, worth)
        run.extend_to(samples)
        if run.result.estimate.pf * model.survival.pf <= PLAIN_ABOVE:
            break
    return run


def sample(
    model: Model, target_cov: float, seed: int, others: Sequence[list[Segment]] = (), worth: Array | None = None
) -> Sampled:
    """Of a model with centres, until the coefficient of variation meets the target or the budget is spent."""
    one_may_do = BLOCK * target_cov**2 > LEAST_VARIANCE
    run = first_run(model, seed, BLOCK * (1 if one_may_do else FEWEST_BLOCKS), others, worth)
    if not run.result.estimate.meets(min(CLEARLY * target_cov, SURE_ERROR)):
        run.extend_to(FEWEST_BLOCKS * BLOCK)
    estimate, without_failure = run.result.estimate, 8 * FEWEST_BLOCKS * BLOCK
    budget = max(SAMPLE_BUDGET / target_cov**2, without_failure)
    while not estimate.meets(target_cov) and estimate.samples < (budget if estimate.total else without_failure):
        # Aim a little past the target: stopping the moment it is met would favour lucky runs.
        growth = (
            np.clip(1.05 * (estimate.cov / estimate.sampling_target(target_cov)) ** 2, 1.1, 8) if estimate.total else 8
        )
        run.extend_to(min(growth * estimate.samples, budget))
    return run.result
