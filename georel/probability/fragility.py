"""Fragility curves: the probability that a section fails, given the load.

Each sample of everything else has a load at which the section first fails, found by bisection. The curve is the
weighted distribution of that critical load, so it includes the length effect and is as sharp as the truth.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
from scipy.special import logsumexp, ndtr

from georel.arrays import Array
from georel.probability.anchors import Anchors, find_anchors
from georel.probability.failures import Failures
from georel.probability.fields import Fields, stream, white_noise
from georel.probability.model import Model
from georel.probability.sampling import batch_size, tilt_matrix
from georel.probability.system import fields_of, section_problems

SAMPLES = 1024
PLAIN_SHARE = 0.3  # these draw the curve's upper part; the anchors draw its tail
MILDEST_SCORE = -3.0
BEYOND_DESIGN_POINT = 4.0  # the strongest load tried, in standard deviations
BISECTIONS = 8  # after which the critical score is known to about 0.04
FEWEST_FAILURES = 3  # the curve is not drawn where fewer samples carry it


@dataclass(frozen=True)
class Fragility:
    """`probability[i]` is that of failure under a load of `score[i]`; both rise."""

    score: Array
    probability: Array
    integral: float  # over the load's own distribution, as a check against the section's probability


def fragilities(model: Model, load: str, seed: int, advance: Callable[[float], None]) -> Iterator[Fragility | None]:
    """For each section; None where the load is not one line-wide random variable there."""
    whole = fields_of(model)
    for fields, anchors in section_problems(model, whole.grid, find_anchors(whole)):
        yield _curve(fields, anchors, load, seed) if fields.is_local.get(load) is False and anchors else None
        advance(1 / len(model.sections))


def _curve(fields: Fields, anchors: list[Anchors], load: str, seed: int) -> Fragility:
    failures = Failures(fields, np.zeros(len(fields.grid.reaches), dtype=int))
    # The load's direction in the noise.
    axis = failures.matrix[failures.rows(load, np.zeros(1, dtype=int))].toarray()[0]
    response = failures.matrix @ axis
    shift, share, strongest = _shifts(failures, anchors, axis)
    streams, batch = fields.streams(seed), min(batch_size(fields), SAMPLES)
    # Evenly spread choices give each anchor its share exactly.
    chosen = np.searchsorted(np.cumsum(share), (np.arange(SAMPLES) + stream(seed, "fragility").random()) / SAMPLES)
    critical, weights = np.zeros((2, SAMPLES))
    for part in np.split(np.arange(SAMPLES), SAMPLES // batch):
        noise = white_noise(streams, batch) + shift[np.minimum(chosen[part], len(share) - 1)].T
        noise -= np.outer(axis, axis @ noise)
        weights[part] = np.exp(
            -logsumexp(shift @ noise + (np.log(share) - (shift**2).sum(axis=1) / 2)[:, None], axis=0)
        )
        scores = failures.matrix @ noise
        safe, failing = np.full(batch, MILDEST_SCORE), np.full(batch, strongest)
        for _ in range(BISECTIONS):
            middle = (safe + failing) / 2
            outcome = failures(noise + np.outer(axis, middle), scores + np.outer(response, middle))
            fails = outcome.failed_sections()[0]
            safe, failing = np.where(fails, safe, middle), np.where(fails, middle, failing)
        critical[part] = np.where(
            failing == strongest, np.inf, np.where(safe == MILDEST_SCORE, safe, (safe + failing) / 2)
        )
    weights /= weights.sum()
    integral = float((weights * np.where(critical == MILDEST_SCORE, 1, ndtr(-critical))).sum())
    return Fragility(*_cumulative(critical, weights, strongest), integral)


def _shifts(failures: Failures, anchors: list[Anchors], axis: Array) -> tuple[Array, Array, float]:
    """The anchors without their load, the share of each, and the strongest load worth trying."""
    log_weight = np.concatenate([each.log_weight for each in anchors])
    weight = np.exp(log_weight - log_weight.max())
    keep = np.sort(np.argsort(-weight, kind="stable")[: SAMPLES // 2])
    shift = (tilt_matrix(failures, anchors)[keep] @ failures.matrix).toarray()
    along = shift @ axis
    share = np.append(PLAIN_SHARE, (1 - PLAIN_SHARE) * np.maximum(weight[keep] / weight[keep].sum(), 1e-12))
    strongest = max(float(along[weight[keep].argmax()]), 3.0) + BEYOND_DESIGN_POINT
    return np.vstack([np.zeros_like(axis), shift - np.outer(along, axis)]), share, strongest


def _cumulative(critical: Array, weights: Array, strongest: float) -> tuple[Array, Array]:
    scores, which = np.unique(critical, return_inverse=True)
    total, count = np.cumsum(np.bincount(which, weights)), np.cumsum(np.bincount(which))
    # A sample stands for the whole interval that the bisection left, so its weight is all in at that interval's end.
    half = (strongest - MILDEST_SCORE) / 2 ** (BISECTIONS + 1)
    shown = np.isfinite(scores) & (count >= FEWEST_FAILURES)
    score, probability = scores[shown] + half, np.minimum(total[shown], 1)
    # A step, as a sure strength gives, needs its foot drawn too.
    if len(score) and count[shown][0] > SAMPLES / 20 and scores[shown][0] > MILDEST_SCORE:
        score, probability = np.append(score[0] - 2 * half, score), np.append(0, probability)
    if len(score):
        score, probability = np.append(score, strongest), np.append(probability, probability[-1])
    return score, probability
