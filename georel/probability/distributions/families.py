"""Distributions as maps from a standard normal value u to a value, exact in both tails."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any, Protocol

import numpy as np
from scipy import special
from scipy.special import log_ndtr, ndtr, ndtri, ndtri_exp

from georel.arrays import Array

LARGEST_U = 37.0  # Φ(−37) is about 1e-300, where floating point ends


class Family(Protocol):
    """`value(u, **parameters)` and its inverse `to_u(x, **parameters)`. Like families are equal in every process."""

    @property
    def value(self) -> Callable[..., Array]: ...

    @property
    def to_u(self) -> Callable[..., Array]: ...


@dataclass(frozen=True)
class Formula:
    name: str
    value: Callable[..., Array] = field(compare=False)
    to_u: Callable[..., Array] = field(compare=False)

    def __reduce__(self) -> str:
        return self.name


@dataclass(frozen=True, eq=False)
class Distribution:
    """A family with parameters that are numbers, or arrays with one entry for each point."""

    family: Family
    parameters: Mapping[str, Any]

    @property
    def is_random(self) -> bool:
        return self.family is not CONSTANT

    @property
    def varies(self) -> bool:
        """From point to point."""
        return any(_is_array(parameter) for parameter in self.parameters.values())

    def value(self, u: Array | float) -> Array:
        return self.family.value(u, **self.parameters)

    def rounded(self, precision: type) -> "Distribution":
        """For `value_in`. Only the plainest families are as exact in single precision, far into their tails."""
        if precision is np.float64 or not _is_plain(self.family):
            return self
        return Distribution(
            self.family, {key: np.asarray(parameter, precision) for key, parameter in self.parameters.items()}
        )

    def value_in(self, precision: type, u: Array | float) -> Array:
        return np.asarray(self.value(np.asarray(u, precision if _is_plain(self.family) else float)), precision)

    def to_u(self, x: Array | float) -> Array:
        with np.errstate(all="ignore"):
            return self.family.to_u(x, **self.parameters)

    def at(self, indices: Array) -> "Distribution":
        return Distribution(self.family, {key: p[indices] if _is_array(p) else p for key, p in self.parameters.items()})

    def simplified(self) -> "Distribution":
        """With a plain number for each parameter that is the same at all points, which spares most of the work."""
        plain = {key: float(p.flat[0]) for key, p in self.parameters.items() if _is_array(p) and (p == p.flat[0]).all()}
        return Distribution(self.family, {**self.parameters, **plain})


def _is_array(parameter: Any) -> bool:
    """And not one number. `np.ndim` takes longer over a float than a small array's arithmetic does."""
    return not isinstance(parameter, float) and np.ndim(parameter) > 0


def tail(u: Array) -> Array:
    """−ln Φ(u), kept away from zero so that its logarithm exists."""
    return -log_ndtr(np.asarray(u).clip(-LARGEST_U, LARGEST_U))


def _from_tails(below: Array, above: Array) -> Array:
    """The value u from whichever of the two tail probabilities is the smaller, and so the more exact."""
    return np.copysign(ndtri(np.minimum(below, above)), below - above)


def _lognormal_value(u: Array, mu: Array, sigma: Array, shift: Array) -> Array:
    value = np.exp(mu + sigma * u)
    return value + shift if _is_array(shift) or shift else value


def _gev_value(u: Array, loc: Array, scale: Array, shape: Array) -> Array:
    reduced = -np.log(tail(u))
    return loc + scale * (reduced * special.exprel(shape * reduced))


def reduced_variate(z: Array, shape: Array) -> Array:
    """−ln of the frequency with which a GEV variable passes z, counted in scales from its location."""
    with np.errstate(all="ignore"):
        return np.where(shape == 0, z, np.log1p(np.maximum(shape * z, -1)) / shape)


def _gev_to_u(x: Array, loc: Array, scale: Array, shape: Array) -> Array:
    return ndtri_exp(-np.exp(-reduced_variate(np.asarray((x - loc) / scale), shape)))


def _gamma_value(u: Array, loc: Array, scale: Array, shape: Array) -> Array:
    u, shape = np.broadcast_arrays(np.clip(u, -LARGEST_U, LARGEST_U), shape)
    standard, low = np.empty(u.shape), u < 0
    standard[low] = special.gammaincinv(shape[low], ndtr(u[low]))
    standard[~low] = special.gammainccinv(shape[~low], ndtr(-u[~low]))
    return loc + scale * standard


def _gamma_to_u(x: Array, loc: Array, scale: Array, shape: Array) -> Array:
    z = np.maximum(x - loc, 0) / scale
    return _from_tails(special.gammainc(shape, z), special.gammaincc(shape, z))


def _uniform_to_u(x: Array, lower: Array, upper: Array) -> Array:
    x = np.clip(x, lower, upper)
    return _from_tails((x - lower) / (upper - lower), (upper - x) / (upper - lower))


def _triangular_value(u: Array, lower: Array, mode: Array, upper: Array) -> Array:
    width, below = upper - lower, ndtr(u)
    rising = lower + np.sqrt(below * width * (mode - lower))
    falling = upper - np.sqrt(ndtr(-u) * width * (upper - mode))
    return np.where((below * width <= mode - lower) & (mode > lower), rising, falling)


def _triangular_to_u(x: Array, lower: Array, mode: Array, upper: Array) -> Array:
    x, width = np.clip(x, lower, upper), upper - lower
    rising = ndtri((x - lower) ** 2 / (width * (mode - lower)))
    falling = -ndtri((upper - x) ** 2 / (width * (upper - mode)))
    return np.where((x <= mode) & (mode > lower), rising, falling)


CONSTANT = Formula("CONSTANT", lambda u, value: np.asarray(value, float), lambda x, value: np.zeros_like(x))
NORMAL = Formula("NORMAL", lambda u, mean, sd: mean + sd * u, lambda x, mean, sd: np.divide(x - mean, sd))
LOGNORMAL = Formula(
    "LOGNORMAL",
    _lognormal_value,
    lambda x, mu, sigma, shift: (np.log(np.maximum(x - shift, 0)) - mu) / sigma,
)
GEV = Formula("GEV", _gev_value, _gev_to_u)
WEIBULL = Formula(
    "WEIBULL",
    lambda u, loc, scale, shape: loc + scale * tail(-u) ** (1 / shape),
    lambda x, loc, scale, shape: -ndtri_exp(-((np.maximum(x - loc, 0) / scale) ** shape)),
)
GAMMA = Formula("GAMMA", _gamma_value, _gamma_to_u)
UNIFORM = Formula("UNIFORM", lambda u, lower, upper: lower * ndtr(-u) + upper * ndtr(u), _uniform_to_u)
TRIANGULAR = Formula("TRIANGULAR", _triangular_value, _triangular_to_u)


def _squeezed(u: Array, u_lower: Array, u_upper: Array) -> Array:
    """The parent's u for a u of the truncated distribution."""
    if _is_array(u_lower) or _is_array(u_upper) or not u.ndim:
        return _exactly_squeezed(u, u_lower, u_upper)
    least, most = _unmoved(float(u_lower), float(u_upper), u.dtype == np.float32)
    if not u.size or (least <= u.min() and (most == np.inf or u.max() <= most)):
        return u
    near, squeezed = (u < least) | (u > most), u.copy()
    squeezed[near] = _exactly_squeezed(u[near], u_lower, u_upper)
    return squeezed


def _exactly_squeezed(u: Array, u_lower: Array, u_upper: Array) -> Array:
    u, u_lower, u_upper = u.astype(float), np.asarray(u_lower, float), np.asarray(u_upper, float)
    mass, small = mass_between(u_lower, u_upper), ndtr(-np.minimum(np.abs(u), LARGEST_U))
    below = ndtr(u_lower) + mass * np.where(u < 0, small, 1 - small)
    above = ndtr(-u_upper) + mass * np.where(u < 0, 1 - small, small)
    return _from_tails(below, above)


@lru_cache(maxsize=1024)
def _unmoved(u_lower: float, u_upper: float, is_single: bool) -> tuple[float, float]:
    """Model factors are cut off so far out that most values of u hardly move.

    Between these two, a tail probability changes by less than 1e-10 of itself, or by 1e-7 in single precision.
    """
    least, most = ndtri(np.minimum((1e7 if is_single else 1e10) * ndtr([u_lower, -u_upper]), 1)) * [1, -1]
    return float(least), float(most)


@dataclass(frozen=True)
class Truncated:
    """The parent between two bounds. The bounds travel with their values of u, which are costly to find."""

    parent: Family

    def value(self, u: Array, lower: Array, upper: Array, u_lower: Array, u_upper: Array, **parameters: Array) -> Array:
        u = np.asarray(u)
        u = u if u.dtype == np.float32 else u.astype(float, copy=False)
        return np.asarray(self.parent.value(_squeezed(u, u_lower, u_upper), **parameters)).clip(lower, upper)

    def to_u(self, x: Array, lower: Array, upper: Array, u_lower: Array, u_upper: Array, **parameters: Array) -> Array:
        u, mass = self.parent.to_u(np.clip(x, lower, upper), **parameters), mass_between(u_lower, u_upper)
        return _from_tails(mass_between(u_lower, u) / mass, mass_between(u, u_upper) / mass)


@dataclass(frozen=True)
class _Moved:
    parent: Family

    def value(self, u: Array, factor: Array, offset: Array, **parameters: Array) -> Array:
        return self.parent.value(u, **parameters) * factor + offset

    def to_u(self, x: Array, factor: Array, offset: Array, **parameters: Array) -> Array:
        return self.parent.to_u((x - offset) / factor, **parameters)


def _is_plain(family: Family) -> bool:
    if isinstance(family, Truncated):
        return family.parent is NORMAL
    if isinstance(family, _Moved):
        return family.parent is LOGNORMAL
    return family is CONSTANT or family is NORMAL or family is LOGNORMAL


def moved(given: Distribution, offset: Array | float = 0.0, factor: Array | float = 1.0) -> Distribution:
    """Of factor·x + offset, for a factor above zero."""
    parameters = dict(given.parameters)
    if not given.is_random:
        return constant(parameters["value"] * factor + offset)
    if given.family is NORMAL:
        return Distribution(NORMAL, {"mean": parameters["mean"] * factor + offset, "sd": parameters["sd"] * factor})
    if isinstance(given.family, _Moved):
        return Distribution(
            given.family,
            parameters | {"factor": parameters["factor"] * factor, "offset": parameters["offset"] * factor + offset},
        )
    return Distribution(_Moved(given.family), parameters | {"factor": factor, "offset": offset})


def mass_between(u_lower: Array, u_upper: Array) -> Array:
    return np.where(u_lower > 0, ndtr(-u_lower) - ndtr(-u_upper), ndtr(u_upper) - ndtr(u_lower))


def constant(value: Array | float) -> Distribution:
    return Distribution(CONSTANT, {"value": value})
