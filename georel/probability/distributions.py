"""Distributions as maps from a standard normal score to a value, exact in both tails."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special
from scipy.special import log_ndtr, ndtr, ndtri, ndtri_exp

from georel.arrays import Array

LARGEST_SCORE = 37.0  # Φ(−37) is about 1e-300, where floating point ends


@dataclass(frozen=True, eq=False)
class Family:
    """`value(u, **parameters)` and its inverse `score(x, **parameters)`."""

    value: Callable[..., Array]
    score: Callable[..., Array]


@dataclass(frozen=True, eq=False)
class Distribution:
    """A family with parameters that are numbers, or arrays with one entry for each place."""

    family: Family
    parameters: Mapping[str, Any]

    @property
    def is_random(self) -> bool:
        return self.family is not CONSTANT

    def value(self, u: Array | float) -> Array:
        return self.family.value(u, **self.parameters)

    def score(self, x: Array | float) -> Array:
        with np.errstate(all="ignore"):
            return self.family.score(x, **self.parameters)

    def at(self, places: Array) -> "Distribution":
        return Distribution(self.family, {key: p[places] if np.ndim(p) else p for key, p in self.parameters.items()})


def _tail(u: Array) -> Array:
    """−ln Φ(u), kept away from zero so that its logarithm exists."""
    return -log_ndtr(np.clip(u, -LARGEST_SCORE, LARGEST_SCORE))


def _from_tails(below: Array, above: Array) -> Array:
    """The score from whichever of the two tail probabilities is the smaller, and so the more exact."""
    return np.copysign(ndtri(np.minimum(below, above)), below - above)


def _gev_value(u: Array, loc: Array, scale: Array, shape: Array) -> Array:
    reduced = -np.log(_tail(u))
    return loc + scale * (reduced * special.exprel(shape * reduced))


def _gev_score(x: Array, loc: Array, scale: Array, shape: Array) -> Array:
    z = np.asarray((x - loc) / scale)
    reduced = np.where(shape == 0, z, np.log1p(np.maximum(shape * z, -1)) / shape)
    return ndtri_exp(-np.exp(-reduced))


def _gamma_value(u: Array, loc: Array, scale: Array, shape: Array) -> Array:
    u, shape = np.broadcast_arrays(np.clip(u, -LARGEST_SCORE, LARGEST_SCORE), shape)
    standard, low = np.empty(u.shape), u < 0
    standard[low] = special.gammaincinv(shape[low], ndtr(u[low]))
    standard[~low] = special.gammainccinv(shape[~low], ndtr(-u[~low]))
    return loc + scale * standard


def _gamma_score(x: Array, loc: Array, scale: Array, shape: Array) -> Array:
    z = np.maximum(x - loc, 0) / scale
    return _from_tails(special.gammainc(shape, z), special.gammaincc(shape, z))


def _uniform_score(x: Array, lower: Array, upper: Array) -> Array:
    x = np.clip(x, lower, upper)
    return _from_tails((x - lower) / (upper - lower), (upper - x) / (upper - lower))


def _triangular_value(u: Array, lower: Array, mode: Array, upper: Array) -> Array:
    width, below = upper - lower, ndtr(u)
    rising = lower + np.sqrt(below * width * (mode - lower))
    falling = upper - np.sqrt(ndtr(-u) * width * (upper - mode))
    return np.where((below * width <= mode - lower) & (mode > lower), rising, falling)


def _triangular_score(x: Array, lower: Array, mode: Array, upper: Array) -> Array:
    x, width = np.clip(x, lower, upper), upper - lower
    rising = ndtri((x - lower) ** 2 / (width * (mode - lower)))
    falling = -ndtri((upper - x) ** 2 / (width * (upper - mode)))
    return np.where((x <= mode) & (mode > lower), rising, falling)


CONSTANT = Family(lambda u, value: np.asarray(value, float), lambda x, value: np.zeros_like(x))
NORMAL = Family(lambda u, mean, sd: mean + sd * u, lambda x, mean, sd: np.divide(x - mean, sd))
LOGNORMAL = Family(
    lambda u, mu, sigma, shift: shift + np.exp(mu + sigma * u),
    lambda x, mu, sigma, shift: (np.log(np.maximum(x - shift, 0)) - mu) / sigma,
)
GEV = Family(_gev_value, _gev_score)
WEIBULL = Family(
    lambda u, loc, scale, shape: loc + scale * _tail(-u) ** (1 / shape),
    lambda x, loc, scale, shape: -ndtri_exp(-((np.maximum(x - loc, 0) / scale) ** shape)),
)
GAMMA = Family(_gamma_value, _gamma_score)
UNIFORM = Family(lambda u, lower, upper: lower * ndtr(-u) + upper * ndtr(u), _uniform_score)
TRIANGULAR = Family(_triangular_value, _triangular_score)


def _squeezed(u: Array, u_lower: Array, u_upper: Array) -> Array:
    """The parent's score for a score of the truncated distribution."""

    def exact(u: Array) -> Array:
        mass, small = mass_between(u_lower, u_upper), ndtr(-np.minimum(np.abs(u), LARGEST_SCORE))
        below = ndtr(u_lower) + mass * np.where(u < 0, small, 1 - small)
        above = ndtr(-u_upper) + mass * np.where(u < 0, 1 - small, small)
        return _from_tails(below, above)

    if np.ndim(u_lower) or np.ndim(u_upper) or not u.ndim:
        return exact(u)
    # Model factors are cut off so far out that most scores move by less than 1e-10 of their tail probability.
    least, most = ndtri(np.minimum(1e10 * ndtr([u_lower, -u_upper]), 1)) * [1, -1]
    near, squeezed = (u < least) | (u > most), u.astype(float)
    squeezed[near] = exact(u[near])
    return squeezed


def _truncated(parent: Family) -> Family:
    """The parent between two bounds. The bounds travel with their scores, which are costly to find."""

    def value(u: Array, lower: Array, upper: Array, u_lower: Array, u_upper: Array, **parameters: Array) -> Array:
        return np.clip(parent.value(_squeezed(np.asarray(u), u_lower, u_upper), **parameters), lower, upper)

    def score(x: Array, lower: Array, upper: Array, u_lower: Array, u_upper: Array, **parameters: Array) -> Array:
        u, mass = parent.score(np.clip(x, lower, upper), **parameters), mass_between(u_lower, u_upper)
        return _from_tails(mass_between(u_lower, u) / mass, mass_between(u, u_upper) / mass)

    return Family(value, score)


TRUNCATED = {parent: _truncated(parent) for parent in (NORMAL, LOGNORMAL, GEV, WEIBULL, GAMMA)}


def mass_between(u_lower: Array, u_upper: Array) -> Array:
    return np.where(u_lower > 0, ndtr(-u_lower) - ndtr(-u_upper), ndtr(u_upper) - ndtr(u_lower))


def constant(value: Array | float) -> Distribution:
    return Distribution(CONSTANT, {"value": value})
