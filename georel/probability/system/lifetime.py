"""A run of years on the same fields: the chance of failing in any of them, and in each if all before were survived.

    P(period) = Σ over the years t of P(fails in t, and in no year before t)

Samples that fail in some year are drawn by importance sampling. Some of them then live through the years with new
storms, to see in which years their own storm would be their first failure. Both choices favour the ways to fail that
count most over the period (see `periods`), and the weights undo that.
"""

from dataclasses import dataclass, field
from math import nan

import numpy as np

from georel.arrays import Array, nearest
from georel.cache import storable
from georel.probability.fields.random_fields import stream, white_noise
from georel.probability.model import Model, Probability, Segment
from georel.probability.sampling.sampler import BLOCK, FEWEST_BLOCKS, Estimate, Sampler, median_fails
from georel.probability.system.periods import boosts

LIKELY = 0.5  # above this, the chance of surviving is sampled directly and not as one less the failures
FEWEST_LIVES, MOST_LIVES = 64, 1024  # from one block
MOST_BLOCKS = 150
MOST_EVALUATIONS = 4e8  # grid points times years lived


@dataclass(frozen=True)
class Life:
    """A period to be sampled.

    Each "section" of the model is all the segments as they stand in one of the `centred_years`, with their sampling
    centres. Those years include the worst. Years count from 0, and each takes the conditions of the nearest given one.
    """

    model: Model
    years: int
    target_cov: float
    seed: int
    centred_years: tuple[int, ...] = (0,)
    between: dict[int, list[Segment]] = field(default_factory=dict)  # the segments in further years
    first_year: Probability | None = None  # if given, the result is scaled to start at this better-known figure
    each_year: bool = False  # whether the last year's own figure must meet the target too


@storable
@dataclass(frozen=True)
class Lifetime:
    period: Probability
    first_failure: Array  # (years,): the probability that the first failure falls in each year
    cov: Array  # (years,)

    @property
    def yearly(self) -> Array:
        """Each year's probability, given survival until then. NaN where too few samples survive to tell."""
        survival = 1 - np.append(0, np.cumsum(self.first_failure)[:-1])
        return np.where(self.cov < 0.5, self.first_failure / np.maximum(survival, 1e-300), nan)


def lifetime(life: Life) -> Lifetime:
    """Sample the period until its error meets the target, or the budget is spent."""
    if not median_fails(life.model):
        result = _Lives(life, plain=False).run()
        if result.period.pf <= LIKELY:
            return result
    return _Lives(life, plain=True).run()


@dataclass(frozen=True)
class _Chosen:
    """The samples of one block that live through the years. A heavy sample is chosen several times."""

    noise: Array  # (noise, lives)
    sample: Array  # (lives,): which of the block's samples each life starts from; rising
    sample_weight: Array  # (lives,): that sample's weight times its boost, by which it was chosen
    boost: Array  # (lives,)
    life_weight: float  # the share of the block's boosted weight that each life stands for


@dataclass(frozen=True)
class _Lived:
    """Sums over the lives of each chosen sample. Lives of one sample are alike, so the error counts them as one."""

    first_failures: Array  # (years + 1, samples), weighted; the last row is the whole period
    life_weight: Array  # (samples,)
    sample_weight: Array  # (samples,)


class _Lives:
    def __init__(self, life: Life, plain: bool) -> None:
        self.life, self.plain = life, plain
        self.first_year = None if plain else life.first_year
        boost = None if plain else boosts(life.model.segments, life.years, by_year=life.first_year is not None)
        self.sampler = sampler = Sampler(life.model, life.seed, plain, list(life.between.values()), boost=boost)
        state_years = np.array([*life.centred_years, *life.between])
        self.states = [sampler.watching(group, group + 1) for group in np.argsort(state_years).tolist()]
        self.state_of_year = nearest(np.arange(life.years), np.sort(state_years))
        self.yearly_rows = sampler.fields.yearly_noise
        self.grid_points = len(sampler.fields.grid.chainage) / len(self.states)
        self.evaluations = 0.0
        # The boosted weights of all the samples, whether or not they are chosen to live.
        self.failing = Estimate(float(np.exp(sampler.mixture.log_unit)) / sampler.survival, life.model.survival.cov)

    def run(self) -> Lifetime:
        life, lives = self.life, FEWEST_LIVES
        lived: list[_Lived] = []
        result = Lifetime(Probability(0.0, nan), *np.zeros((2, life.years)))
        for block in range(MOST_BLOCKS):
            chosen = self._survivors(block) if self.plain else self._failing(block, lives)
            if chosen and len(chosen.sample):
                lived.append(self._live(chosen, block))
            if block + 1 < FEWEST_BLOCKS:
                continue
            error = 1.0
            if lived:
                result, error = self._estimate(lived)
            is_hopeless = block >= 4 * FEWEST_BLOCKS and error >= 0.5
            if error <= life.target_cov or is_hopeless or self.evaluations > MOST_EVALUATIONS:
                break
            lives = int(np.clip(lives * (error / life.target_cov) ** 2, FEWEST_LIVES, MOST_LIVES))
        return result

    def _survivors(self, block: int) -> _Chosen:
        """Plain samples that survived the past loads."""
        noise = white_noise(self.sampler.fields.streams(self.life.seed, block), min(2 * self.sampler.at_once, BLOCK))
        noise = np.compress(~self.sampler.past.anywhere(noise), noise, axis=1)
        count = noise.shape[1]
        return _Chosen(noise, np.arange(count), np.ones(count), np.ones(count), 1.0)

    def _failing(self, block: int, lives: int) -> _Chosen | None:
        """Failing samples, chosen in proportion to what they are expected to add to the period."""
        draws = [(draw.noise, draw.weights, draw.boost) for draw in self.sampler.draws(block)]
        noise, weights, boost = (np.hstack(parts) for parts in zip(*draws, strict=True))
        weights = weights * boost
        self.failing.add(np.pad(weights, (0, BLOCK - len(weights))))
        self.evaluations += BLOCK * self.grid_points * self.sampler.sections
        if not weights.any():
            return None
        lives = min(lives, 4 * self.sampler.at_once)
        evenly = (np.arange(lives) + stream(self.life.seed, "lives", block).random()) / lives
        sample = np.searchsorted(np.cumsum(weights)[:-1], evenly * weights.sum())
        return _Chosen(noise.take(sample, axis=1), sample, weights[sample], boost[sample], weights.sum() / lives)

    def _live(self, chosen: _Chosen, block: int) -> _Lived:
        first = self._first_failures(chosen.noise, block)
        weighted = np.vstack([first, first.sum(axis=0)]) * (chosen.life_weight / chosen.boost)
        _, starts, lives = np.unique(chosen.sample, return_index=True, return_counts=True)
        by_sample = np.add.reduceat(weighted, starts, axis=1)
        return _Lived(by_sample, lives * chosen.life_weight, chosen.sample_weight[starts])

    def _first_failures(self, noise: Array, block: int) -> Array:
        """(years, lives): whether each life's own storm would be its first failure, if it came in that year.

        A plain life has no storm of its own, and simply fails in the year in which it does.
        """
        count = noise.shape[1]
        by_own_storm = None if self.plain else np.array([state.anywhere(noise) for state in self.states])
        first = np.zeros((self.life.years, count), dtype=bool)
        alive = np.arange(count)
        streams = self.sampler.fields.streams(self.life.seed, "later", block, yearly=True)
        year = 0
        while year < self.life.years and len(alive):
            state = self.state_of_year[year]
            span = self._years_at_once(year, len(alive))
            storms = span * len(alive)
            years_noise = np.tile(noise, span)
            years_noise[self.yearly_rows] = white_noise(streams, storms + storms % 2)[:, :storms]
            fails = self.states[state].anywhere(years_noise).reshape(span, len(alive))
            self.evaluations += storms * self.grid_points
            is_standing = np.cumsum(fails, axis=0) - fails == 0  # at the start of each year
            would_fail = fails if by_own_storm is None else by_own_storm[state, alive]
            first[year : year + span, alive] = is_standing & would_fail
            survives = ~fails.any(axis=0)
            alive, noise = alive[survives], np.compress(survives, noise, axis=1)
            year += span
        return first

    def _years_at_once(self, year: int, lives: int) -> int:
        """Few lives go through several like years in one array call. Not at first, when many of them end."""
        like_years = int((self.state_of_year[year:] == self.state_of_year[year]).sum())
        return max(min(like_years, year, 2 * self.sampler.at_once // lives), 1)

    def _estimate(self, lived: list[_Lived]) -> tuple[Lifetime, float]:
        """The result so far, and the error by which to judge whether more samples are needed."""
        first_failures = np.hstack([block.first_failures for block in lived])
        totals = first_failures.sum(axis=1)
        # Each figure is a ratio of two sums over the lives, times a scale that is known better.
        if self.first_year and totals[0]:
            base, scale = first_failures[0], self.first_year
        else:
            base = np.concatenate([block.life_weight for block in lived])
            scale = Probability(1.0, 0.0) if self.plain else self._mean_weight()
        errors = first_failures / np.where(totals > 0, totals, nan)[:, None] - base / base.sum()
        variance = (errors**2).sum(axis=1)
        if not (self.plain or scale is self.first_year):
            # The scale comes from the same samples, so the two errors are correlated.
            sample_weight = np.concatenate([block.sample_weight for block in lived])
            covariance = errors @ sample_weight / self.failing.total
            variance = np.maximum(variance + 2 * covariance, variance / 4)
        pf, cov = scale.pf * totals / base.sum(), np.sqrt(variance + scale.cov**2)
        result = Lifetime(Probability(min(float(pf[-1]), 1.0), float(cov[-1])), pf[:-1], cov[:-1])
        # More lives do nothing about the error of a first year that was given.
        reducible = (
            np.sqrt(variance + min(scale.cov, self.life.target_cov / 2) ** 2) if scale is self.first_year else cov
        )
        judged = reducible[-2:] if self.life.each_year else reducible[-1:]
        return result, float(np.nan_to_num(judged, nan=1).max())

    def _mean_weight(self) -> Probability:
        """With the boosts it is no probability, and may exceed 1."""
        failing = self.failing
        return Probability(failing.unit * failing.total / failing.samples, failing.probability.cov)
