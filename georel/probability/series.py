"""From the sections' samples and the system's to the probability of a series system, its bounds and its shares."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.special import ndtri

from georel.arrays import Array
from georel.probability.sampling import Estimate, Sampled

NEARLY_DISJOINT = 1.12  # the mean number of failing sections in a failure
MOST_PAIRED = 400  # sections; the weaker ones enter Ditlevsen's bounds in pairs, the rest as in the elementary ones


@dataclass(frozen=True)
class Probability:
    pf: float
    cov: float  # NaN where no failure was found

    @classmethod
    def of(cls, estimate: Estimate) -> "Probability":
        return cls(estimate.pf, estimate.cov)

    @property
    def beta(self) -> float:
        return float(-ndtri(self.pf))


def within_bounds(system: Probability, parts: list[Probability]) -> Probability:
    """The truth lies between the largest part's probability and their sum, and so must the estimate."""
    capped = Probability(min(system.pf, sum(part.pf for part in parts)), system.cov)
    return max([capped, *parts], key=lambda probability: probability.pf)


def system_probability(whole: Sampled, sections: list[Sampled]) -> Probability:
    total, counted = sum(section.estimate.pf for section in sections), whole.failing_weight().sum()
    if len(sections) == 1 or not total or not 0 < counted < NEARLY_DISJOINT * whole.estimate.total:
        return Probability.of(whole.estimate)
    # So near the sum, cutting a direct estimate off there would bias it low. Take the sum, less what it counts twice.
    weights, counts = whole.weights, whole.failed.sum(axis=0)
    ratio = weights.sum() / counted
    variance = ((weights * (1 - ratio * counts)) ** 2).sum() / weights.sum() ** 2
    # Samples with the same number share their storm, so the sections' errors are added sample by sample.
    deviations = np.zeros(max(section.estimate.samples for section in sections))
    for section in sections:
        own = section.weights
        deviations[: len(own)] += (own - own.mean()) * (section.estimate.unit / total) / len(own)
    return Probability(min(float(total * ratio), 1.0), float(np.sqrt(variance + (deviations**2).sum())))


def shares(whole: Sampled, each: Array) -> Array:
    """A failure is split equally among the sections that fail in it, so that the shares add up to one."""
    if not (whole.estimate.total and each.any()):
        return np.full(len(each), np.nan)
    failing, shared = whole.failing_weight(), whole.failed @ (whole.weights / np.maximum(whole.failed.sum(axis=0), 1))
    # A strong section seldom fails in the system's samples. It then gets the average split, not a share of zero.
    prior = whole.estimate.total / whole.estimate.samples
    parts = each * (shared + prior * shared.sum() / failing.sum()) / (failing + prior)
    return parts / parts.sum()


def ditlevsen_bounds(whole: Sampled, each: Array, pf: float) -> tuple[float, float]:
    """From the system's own samples, in each of which the bounds hold exactly; scaled to its reported probability."""
    if not whole.estimate.total:
        return float(each.max()), min(float(each.sum()), 1.0)
    failing = whole.failing_weight()
    order = np.argsort(-failing, kind="stable")
    rows = whole.failed[order[:MOST_PAIRED]]
    pairs = np.tril((rows @ sparse.diags_array(whole.weights) @ rows.T).toarray(), -1)
    lower = np.maximum(failing[order[:MOST_PAIRED]] - pairs.sum(axis=1), 0).sum()
    upper = failing.sum() - pairs.max(axis=1).sum()
    scale = pf / whole.estimate.total
    return float(np.clip(lower * scale, each.max(), pf)), float(max(min(upper * scale, each.sum(), 1), pf))
