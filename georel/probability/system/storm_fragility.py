"""Fragility curves against a load that follows from several storms: P(fails in a year | the year's highest load).

Such a load cannot be turned up by itself, since the wind and the waves go with it. So years are sampled, from calm to
extreme, and the curve is the rising function of their highest load that fits their failures best.
"""

import numpy as np
import scipy
from scipy.special import logsumexp

from georel.arrays import Array
from georel.probability.fault_trees import CutSet
from georel.probability.fields.random_fields import Fields, stream, white_noise
from georel.probability.model import Margin, Model, Segment, WorstOfStorms, restricted
from georel.probability.sampling.mixture import Shifts
from georel.probability.sampling.sampler import Sampler
from georel.probability.system.fragility import FEWEST_FAILURES, Fragility

SAMPLES = 3072
MOST_CENTRES = 256
CENTRES_SHARE = 0.4  # these draw the curve's tail; ever stronger storms draw its upper part
STRONGER_BY = (0.0, 0.8, 1.6, 3.0)  # standard deviations past the design point's storm


def highest_load(segments: list[Segment], load: str) -> tuple[Segment, Margin] | None:
    """The longest segment on which the load follows from the storms, and the formula of its highest value in a year."""
    for segment in sorted(segments, key=lambda segment: -np.ptp(segment.chainage)):
        functions = (margin.function for margin in segment.margins.values())
        storms = [function for function in functions if isinstance(function, WorstOfStorms)]
        for function in sorted(storms, key=lambda function: len(function.kinds)):
            if formula := function.highest(load):
                return segment, formula
    return None


def storm_fragility(model: Model, cut_sets: list[CutSet], load: str, seed: int) -> list[Fragility]:
    """That of one centred section, if it has one, against the load in the middle of its longest segment."""
    segments = restricted(model.segments, cut_sets.__contains__)
    if (loaded := highest_load(segments, load)) is None:
        return []
    sampler = Sampler(model.of(segments), seed, plain=False)
    fields = sampler.fields
    if (mixture := _mixture(sampler.shifts)) is None:
        return []
    shift, share = mixture
    offset = (np.log(share) - (shift**2).sum(axis=1) / 2)[:, None]
    streams, parts = fields.streams(seed, "fragility"), []
    even = (np.arange(SAMPLES) + stream(seed, "fragility").random()) / SAMPLES
    for chosen in np.split(np.searchsorted(np.cumsum(share[:-1]), even), SAMPLES // sampler.at_once):
        noise = white_noise(streams, sampler.at_once)
        noise += shift[chosen].T
        noise = np.compress(~sampler.past.anywhere(noise), noise, axis=1)
        if noise.shape[1]:
            weight = np.exp(-logsumexp(shift @ noise + offset, axis=0))
            level = _in_the_middle(fields, segments.index(loaded[0]), loaded[1], noise)
            parts.append((level, sampler.failures.anywhere(noise), weight))
    if not parts:
        return []
    level, fails, weight = (np.concatenate(column) for column in zip(*parts, strict=True))
    integral = float(weight @ fails) / SAMPLES / sampler.survival
    return [Fragility(*_rising_fit(level, fails, weight), integral, is_by_value=True)]


def _mixture(shifts: Shifts) -> tuple[Array, Array] | None:
    """Shifts of the noise (shifts, noise), and the share of each: none, the centres, and their storms made stronger."""
    if not len(shifts.log_weight):
        return None
    centres, log_weight = shifts.heaviest(MOST_CENTRES)
    weight = np.maximum(np.exp(log_weight - log_weight.max()), 1e-12)
    weight /= weight.sum()
    storm = centres[weight.argmax()] * shifts.fields.yearly_noise
    lead = np.eye(1, len(storm), int(storm.argmax()))[0]
    ladder = np.vstack([0 * storm, storm / 2, storm + np.outer(STRONGER_BY, lead)])
    shares = np.full(len(ladder), (1 - CENTRES_SHARE) / len(ladder))
    return np.vstack([ladder, centres]), np.append(shares, CENTRES_SHARE * weight)


def _in_the_middle(fields: Fields, segment: int, formula: Margin, noise: Array) -> Array:
    grid = fields.grid
    grid_point = grid.nearest(segment, grid.segments[segment].chainage[[0, -1]].mean(keepdims=True))
    batch = next(batch for batch in fields.batches if grid_point[0] in batch.grid_points)
    random = (name for name in formula.variables if name in fields.is_local)
    u_values = {name: fields.at(name, grid_point, noise)[0].astype(float) for name in random}
    values = batch.values(np.flatnonzero(batch.grid_points == grid_point[0]), u_values)
    with np.errstate(all="ignore"):
        return np.broadcast_to(formula.function(values), noise.shape[1])


def _rising_fit(level: Array, fails: Array, weight: Array) -> tuple[Array, Array]:
    """The levels and probabilities of the curve: a point for each stretch on which the fit is level."""
    order = np.argsort(level, kind="stable")
    level, fails, weight = level[order], fails[order], np.maximum(weight[order] / weight.max(), 1e-200)
    fit = scipy.optimize.isotonic_regression(fails.astype(float), weights=weight)
    starts = fit.blocks[:-1]
    probability = fit.x[starts]
    middle = np.add.reduceat(weight * level, starts) / np.add.reduceat(weight, starts)
    middle = np.where(probability == 1, level[starts], middle)
    shown = np.cumsum(np.add.reduceat(fails.astype(int), starts)) >= FEWEST_FAILURES
    levels, probabilities = middle[shown], probability[shown]
    if not shown.any():
        return levels, probabilities
    first = starts[shown][0]
    if probabilities[0] == 1 and first:  # a step, as a sure strength gives, needs its foot drawn too
        levels, probabilities = np.append(level[first - 1], levels), np.append(0, probabilities)
    end = max(np.quantile(level, 0.9), levels[-1] + 0.1 * np.ptp(levels))  # the very highest levels are far-fetched
    return np.append(levels, end), np.append(probabilities, probabilities[-1])
