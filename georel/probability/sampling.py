"""Importance sampling of whole fields: an unbiased probability, with its error, that any of some sections fails."""

from dataclasses import dataclass, field
from functools import cached_property
from math import ceil, nan, sqrt

import numpy as np
from scipy import sparse

from georel.arrays import Array
from georel.errors import GeorelError
from georel.probability.anchors import Anchors
from georel.probability.failures import Failures, Outcome, Undefined
from georel.probability.fields import Fields, stream, white_noise
from georel.probability.trees import CutSet

FEWEST_SAMPLES = 2048  # with fewer, the estimate of the error is itself too uncertain
SAMPLE_BUDGET = 150  # the most samples, in units of 1/target²; ordinary problems take 2 to 10
PLAIN_SHARE = 0.05  # samples left where they fall, which bounds every weight and guards against a missed anchor
PLAIN_ABOVE = 0.3  # so likely a failure is sampled best without anchors, and then cannot come out above 1
# Far short of an anchor nothing fails and far past it nothing weighs, so most samples are drawn close to it along
# its own direction. That about halves the samples needed. The others keep the factor on any weight below four.
FOCUS_SHARE, FOCUS_MEAN, FOCUS_SD = 0.75, -0.2, 0.5
NEGLIGIBLE_ANCHORS = 1e-3  # the share of the total weight that is dropped, for speed
UNDEFINED_SHARE = 0.01  # the share of the failures that may be NaN margins before it is an error
VALUES_AT_ONCE = 40_000  # sites times samples in one array, so that the work stays in the processor's cache


@dataclass
class Estimate:
    """A running mean of weighted failures."""

    samples: int = 0
    total: float = 0.0
    squares: float = 0.0
    largest: float = 0.0
    unit: float = 1.0  # the weights are counted in this, since the square of 1e-200 does not exist

    def add(self, weights: Array) -> None:
        self.samples += len(weights)
        self.total += float(weights.sum())
        self.squares += float((weights**2).sum())
        self.largest = max(self.largest, float(weights.max()))

    @property
    def pf(self) -> float:
        return min(self.unit * self.total / self.samples, 1.0)

    @property
    def cov(self) -> float:
        """NaN where no failure was seen."""
        if not self.total:
            return nan
        return sqrt(max(self.squares / self.total / self.total - 1 / self.samples, 0.0))

    def meets(self, target: float) -> bool:
        """Also watches the largest weight: one sample that counts for much betrays a poorly covered way to fail."""
        return self.cov <= target and self.largest <= target * self.total


@dataclass
class Sampled:
    estimate: Estimate
    cut_sets: dict[CutSet, Estimate] = field(default_factory=dict)
    undefined: float = 0.0  # a sum of weights, as `estimate.total` is
    example: Undefined | None = None
    _weights: list[Array] = field(default_factory=list)
    _failed: list[Array] = field(default_factory=list)  # for each batch: the section and the sample of each failure
    _sections: int = 1

    def add(self, outcome: Outcome, failed: Array, weights: Array) -> None:
        self._weights.append(weights)
        self._failed.append(np.argwhere(failed).astype(np.int32) + np.array([0, self.estimate.samples], dtype=np.int32))
        self._sections = len(failed)
        self.estimate.add(weights)
        for cut_set, each in outcome.failed.items():
            self.cut_sets.setdefault(cut_set, Estimate(unit=self.estimate.unit)).add(weights * each.any(axis=0))
        self.undefined += float(weights[outcome.undefined].sum())
        self.example = self.example or outcome.example

    @cached_property
    def weights(self) -> Array:
        """Of each sample, once sampling is done; zero where nothing fails."""
        return np.concatenate(self._weights)

    @cached_property
    def failed(self) -> sparse.csr_array:
        """(sections, samples)."""
        section, number = np.concatenate(self._failed).T
        return sparse.csr_array(
            (np.ones(len(section)), (section, number)), shape=(self._sections, self.estimate.samples)
        )

    def failing_weight(self) -> Array:
        return self.failed @ self.weights


class _Mixture:
    """The density that is sampled: the true one, moved to one of the anchors or, for a few samples, not at all."""

    def __init__(self, failures: Failures, anchors: list[Anchors]) -> None:
        anchors = [each for each in anchors if len(each.site)]
        tilts = [
            sparse.csr_array((1, failures.matrix.shape[0])),
        ]
        share, self.log_unit = np.ones(1), 0.0
        keep = np.zeros(1, dtype=int)
        if anchors:
            tilts.append(tilt_matrix(failures, anchors))
            log_weight = np.concatenate([each.log_weight for each in anchors])
            self.log_unit = float(log_weight.max())
            weight = np.exp(log_weight - self.log_unit)
            ascending = np.sort(weight)
            least = ascending[np.searchsorted(np.cumsum(ascending), NEGLIGIBLE_ANCHORS * weight.sum())]
            # In the same order everywhere, so that the sections and the line meet the same storms.
            order = np.argsort(np.concatenate([each.storm_offset for each in anchors]), kind="stable")
            order = order[weight[order] >= least]
            share = np.append(PLAIN_SHARE, (1 - PLAIN_SHARE) * weight[order] / weight[order].sum())
            keep = np.append(0, order + 1)
        self.tilt = sparse.vstack(tilts, format="csr")[keep]
        self.shift = sparse.csr_array(self.tilt @ failures.matrix)
        self.dense = self.shift.T.toarray(order="C") if np.prod(self.shift.shape) < 2_000_000 else None
        self.bounds = np.cumsum(share)[:-1]
        self.beta = np.sqrt(self.shift.multiply(self.shift).sum(axis=1))
        self.offset = np.log(share) - self.beta**2 / 2 + self.log_unit

    def move(self, noise: Array, choice: Array) -> Array:
        """Move each column of noise to an anchor. Returns the factor that makes up for the focusing."""
        chosen = np.searchsorted(self.bounds, choice[:, 0])
        shift = self.shift[chosen].toarray().T if self.dense is None else self.dense.take(chosen, axis=1)
        beta = np.maximum(self.beta[chosen], 1e-9)
        along = np.einsum("ij,ij->j", shift, noise) / beta
        anchored = self.beta[chosen] > 0
        focused = np.where(anchored & (choice[:, 1] < FOCUS_SHARE), FOCUS_MEAN + FOCUS_SD * along, along)
        shift *= 1 + (focused - along) / beta
        noise += shift
        gain = np.exp((focused**2 - ((focused - FOCUS_MEAN) / FOCUS_SD) ** 2) / 2) / FOCUS_SD
        return np.where(anchored, 1 / (1 - FOCUS_SHARE + FOCUS_SHARE * gain), 1.0)

    def weights(self, scores: Array) -> Array:
        """The true density over the sampled one, in units of exp(log_unit)."""
        exponent = self.tilt @ scores
        exponent += self.offset[:, None]
        # The bounds are far beyond any weight that matters, and keep its square finite.
        return 1 / np.maximum(np.exp(np.clip(exponent, -340, 340, out=exponent), out=exponent).sum(axis=0), 1e-140)


def tilt_matrix(failures: Failures, anchors: list[Anchors]) -> sparse.csr_array:
    """A row for each anchor, a column for each row of the scores."""
    columns = [np.column_stack([failures.rows(name, each.site) for name in each.variables]) for each in anchors]
    widths = np.concatenate([np.full(len(each), each.shape[1]) for each in columns])
    data = np.concatenate([each.tilt.ravel() for each in anchors])
    indices = np.concatenate([each.ravel() for each in columns])
    return sparse.csr_array(
        (data, indices, np.append(0, np.cumsum(widths))), shape=(len(widths), failures.matrix.shape[0])
    )


def batch_size(fields: Fields) -> int:
    return int(2 ** np.clip(np.round(np.log2(VALUES_AT_ONCE / fields.grid.is_coarse.sum())), 4, 10))


class _Sampler:
    def __init__(self, failures: Failures, anchors: list[Anchors], seed: int) -> None:
        self.failures, self.mixture = failures, _Mixture(failures, anchors)
        self.streams, self.choices = failures.fields.streams(seed), stream(seed, "anchor", "choice")
        self.result = Sampled(Estimate(unit=float(np.exp(self.mixture.log_unit))))
        self.batch = batch_size(failures.fields)

    def run_to(self, samples: int) -> None:
        while self.result.estimate.samples < samples:
            noise = white_noise(self.streams, self.batch)
            factor = self.mixture.move(noise, self.choices.random((self.batch, 2)))
            scores = self.failures.matrix @ noise
            outcome = self.failures(noise, scores)
            failed = outcome.failed_sections()
            weights, counted = np.zeros(self.batch), failed.any(axis=0)
            weights[counted] = self.mixture.weights(np.compress(counted, scores, axis=1))
            self.result.add(outcome, failed, weights * factor)
            self._refuse_if_undefined()

    def _refuse_if_undefined(self) -> None:
        result, example = self.result, self.result.example
        settled = result.estimate.samples >= FEWEST_SAMPLES
        if settled and example and result.undefined > UNDEFINED_SHARE * result.estimate.total:
            values = ", ".join(f"{name} = {value:.4g}" for name, value in example.values.items()) or "any input"
            raise GeorelError(
                f"mechanisms.{example.mechanism}: the margin is not a number (NaN) at {example.chainage:.0f} m on line "
                f"{example.line}, for {values}. That is too likely to ignore, so there is no probability. Guard roots, "
                "logarithms and powers with max(), or give the variable a distribution that keeps it in range."
            )


def sample(fields: Fields, section_of_reach: Array, anchors: list[Anchors], target_cov: float, seed: int) -> Sampled:
    """Sample until the coefficient of variation meets the target, or the budget is spent."""
    failures = Failures(fields, section_of_reach)
    median_fails = any((each.beta == 0).any() for each in anchors)
    sampler = _Sampler(failures, [] if median_fails else anchors, seed)
    sampler.run_to(FEWEST_SAMPLES)
    if sampler.result.estimate.pf > PLAIN_ABOVE and not median_fails:
        sampler = _Sampler(failures, [], seed)
        sampler.run_to(FEWEST_SAMPLES)
    estimate = sampler.result.estimate
    budget = max(SAMPLE_BUDGET / target_cov**2, 8 * FEWEST_SAMPLES)
    while not estimate.meets(target_cov) and estimate.samples < (budget if estimate.total else 8 * FEWEST_SAMPLES):
        # Aim a little past the target: stopping the moment it is met would favour lucky runs.
        growth = np.clip(1.1 * (estimate.cov / target_cov) ** 2, 1.2, 8) if estimate.total else 8
        sampler.run_to(ceil(min(growth * estimate.samples, budget)))
    return sampler.result
