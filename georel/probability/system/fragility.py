"""Fragility curves: the probability that a section fails, given the load.

Each sample of everything else has a load at which the section first fails, found by bisection. The curve is the
weighted distribution of that critical load, so it includes the length effect and is as sharp as the truth.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import logsumexp, ndtr

from georel.arrays import Array
from georel.cache import storable
from georel.probability.fault_trees import CutSet
from georel.probability.fields.random_fields import stream, white_noise
from georel.probability.model import Model, alone
from georel.probability.sampling.failures import Failures
from georel.probability.sampling.pieces import Unchanged
from georel.probability.sampling.sampler import Sampler

SAMPLES = 1024
MOST_ROUNDS = 16  # of that many samples, where few of them survived the past loads
PLAIN_SHARE = 0.3  # these draw the curve's upper part; the centres draw its tail
MILDEST_U = -3.0
BEYOND_DESIGN_POINT = 4.0  # the strongest load tried, in standard deviations
STEPS = 256  # from the mildest load to the strongest, so that the critical u is known to about 0.04
COARSE_ABOVE = 8  # steps; over a wider bracket, what fails only between two grid points hardly ever decides
FEWEST_FAILURES = 3  # the curve is not drawn where fewer samples carry it


@storable
@dataclass(frozen=True)
class Fragility:
    """`probability[i]` is that of failure under the load whose standard normal value is `u[i]`; both rise."""

    u: Array
    probability: Array
    integral: float  # over the load's own distribution, as a check against the section's probability
    is_by_value: bool = False  # whether `u` holds the load's own values, as for one that follows from several storms


def fragility(model: Model, cut_sets: list[CutSet], load: str, seed: int) -> list[Fragility]:
    """Of one centred section, and then of its likeliest cut set alone, which must come first.

    There are none unless the load is one line-wide variable.
    """
    sampler = Sampler(model.of(*(alone(cut_set, model.segments) for cut_set in cut_sets)), seed, plain=False)
    fields = sampler.fields
    if fields.is_local.get(load) is not False or not len(sampler.shifts.log_weight):
        return []
    axis = fields.block(load, np.zeros(1, dtype=int)).dense(fields.size)[0]  # the load's direction in the noise
    shift, share, strongest = _shifts(*sampler.shifts.heaviest(SAMPLES // 2), axis)
    u_values = np.linspace(MILDEST_U, strongest, STEPS + 1)
    by_cut_set = (
        [sampler.watching(index, index + 1) for index in range(len(cut_sets))] if cut_sets[1:] else [sampler.failures]
    )
    offset = (np.log(share) - (shift**2).sum(axis=1) / 2)[:, None]
    steps, weights = [np.zeros((2, 0), dtype=int)], [np.zeros(0)]
    for round_ in range(MOST_ROUNDS):
        streams = fields.streams(seed, round_)
        # Evenly spread choices give each centre its share exactly.
        even = (np.arange(SAMPLES) + stream(seed, "fragility", round_).random()) / SAMPLES
        for chosen in np.split(np.searchsorted(np.cumsum(share[:-1]), even), SAMPLES // sampler.at_once):
            noise = white_noise(streams, sampler.at_once)
            noise += shift[chosen].T
            noise -= np.outer(axis, axis @ noise)
            noise = np.compress(~sampler.past.anywhere(noise), noise, axis=1)
            if noise.shape[1]:
                weights.append(np.exp(-logsumexp(shift @ noise + offset, axis=0)))
                steps.append(_first_failing(by_cut_set, noise, axis, u_values))
        if sum(map(len, weights)) >= 0.9 * SAMPLES:
            break
    weight = np.concatenate(weights)
    if not len(weight):
        return []
    weight /= weight.sum()
    middles = np.concatenate([[-np.inf, -np.inf], (u_values[2:] + u_values[1:-1])[:-1] / 2, [np.inf]])
    return [
        Fragility(*_cumulative(step, weight, u_values), float(weight @ ndtr(-middles[step])))
        for step in np.hstack(steps)
    ]


def _first_failing(by_cut_set: list[Failures], noise: Array, axis: Array, u_values: Array) -> Array:
    """The step at which each sample first fails: by any cut set, and by the first."""
    by_first = _Loaded(by_cut_set[0], noise, axis).critical(u_values, np.full(noise.shape[1], STEPS))
    critical = by_first.copy()
    for failures in by_cut_set[1:]:  # a later one is followed up only where it comes first
        is_earlier = _Loaded(failures, noise, axis).fails(u_values[critical - 1], between_points=True)
        if len(samples := np.flatnonzero(is_earlier & (critical > 1))):
            loaded = _Loaded(failures, noise.take(samples, axis=1), axis)
            critical[samples] = loaded.critical(u_values, critical[samples] - 1)
    return np.array([critical, by_first])


class _Loaded:
    """Samples whose load is turned up and down. Only a few of their rows change with it."""

    def __init__(self, failures: Failures, noise: Array, axis: Array) -> None:
        self.failures, self.noise, self.unchanged = failures, noise.copy(), Unchanged(axis != 0)
        self.unloaded, self.direction = noise[axis != 0], axis[axis != 0, None]

    def fails(self, load: Array, between_points: bool) -> Array:
        self.noise[self.unchanged.moving_rows] = self.unloaded + self.direction * load
        return self.failures(self.noise, between_points, self.unchanged).failed_sections()[0]

    def critical(self, u_values: Array, failing: Array) -> Array:
        """By bisection, from a step at which each sample is taken to fail."""
        safe = np.zeros_like(failing)
        while (widest := (failing - safe).max()) > 1:
            middle = (safe + failing + 1) // 2
            fails = self.fails(u_values[middle], between_points=widest <= COARSE_ABOVE) | (middle == failing)
            safe, failing = np.where(fails, safe, middle), np.where(fails, middle, failing)
        return failing


def _shifts(shift: Array, log_weight: Array, axis: Array) -> tuple[Array, Array, float]:
    """The centres without their load, the share of each, and the strongest load worth trying."""
    weight, along = np.exp(log_weight - log_weight.max()), shift @ axis
    share = np.append(PLAIN_SHARE, (1 - PLAIN_SHARE) * np.maximum(weight / weight.sum(), 1e-12))
    strongest = max(float(along[weight.argmax()]), 3.0) + BEYOND_DESIGN_POINT
    return np.vstack([np.zeros_like(axis), shift - np.outer(along, axis)]), share, strongest


def _cumulative(step: Array, weight: Array, u_values: Array) -> tuple[Array, Array]:
    """The last step stands for the samples that never fail."""
    count = np.bincount(step, minlength=STEPS + 1)[:STEPS]
    shown = np.flatnonzero((count > 0) & (np.cumsum(count) >= FEWEST_FAILURES))
    if not len(shown):
        return np.zeros(0), np.zeros(0)
    u, probability = u_values[shown], np.minimum(np.cumsum(np.bincount(step, weight))[shown], 1)
    # A step, as a sure strength gives, needs its foot drawn too.
    if count[: shown[0] + 1].sum() > len(step) / 20 and shown[0] > 1:
        u, probability = np.append(u_values[shown[0] - 1], u), np.append(0, probability)
    return np.append(u, u_values[-1]), np.append(probability, probability[-1])
