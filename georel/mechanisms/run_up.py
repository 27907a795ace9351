"""Wave run-up on a composite slope, by TAW 2002 as the Dutch statutory kernel applies it."""

from dataclasses import dataclass
from functools import reduce
from itertools import pairwise

import numpy as np

from georel.arrays import Array
from georel.mechanisms.waves import SHORTEST_PERIOD, SMALLEST_WAVE, breaker_parameter, deep_water_length, reaching_share

LEAST_INFLUENCE = 0.4  # of berm, roughness and obliquity together: the end of the tested range
RUN_UP, OVERTOPPING = 0.0022, 0.0033  # the fall of γβ for each degree

Number = Array | float


@dataclass(frozen=True)
class Face:
    bottom: Number
    top: Number
    cot: Number
    roughness: Number = 1.0

    def length(self, low: Array, high: Array) -> Array:
        return self.cot * np.maximum(np.minimum(high, self.top) - np.maximum(low, self.bottom), 0)


@dataclass(frozen=True)
class Berm:
    level: Number
    width: Number
    roughness: Number = 1.0


@dataclass(frozen=True)
class Slope:
    """Faces from the toe up to the crest, with at most one horizontal berm between them."""

    faces: tuple[Face, ...]
    berm: Berm | None = None
    surface: "Slope | None" = None  # the true surface, for its roughness, where the berm is not quite level

    def length(self, low: Array, high: Array) -> Array:
        """The run of the faces between two levels that lie on the slope."""
        knees = (np.minimum(np.maximum(face.top, low), high) for face in self.faces[:-1])
        parts = zip(self.faces, pairwise([low, *knees, high]), strict=True)
        return reduce(np.add, (face.cot * (top - bottom) for face, (bottom, top) in parts))

    def clipped(self, level: Array) -> Array:
        return np.minimum(np.maximum(level, self.faces[0].bottom), self.faces[-1].top)


@dataclass(frozen=True)
class Attack:
    """The waves on an equivalent plane slope."""

    height: Array
    tan_slope: Array
    xi: Array
    gamma_b: Number
    gamma_f: Number
    gamma_beta: Number


def _anywhere(holds: Array | bool) -> bool:
    """As `np.any`, which takes ten times as long on one number."""
    return bool(holds.any() if isinstance(holds, np.ndarray) else holds)


def relative_run_up(xi: Array, gamma_b: Number) -> Array:
    """z2 over Hm0·γf·γβ. The second branch turns negative for small ξ, where it does not apply."""
    return np.minimum(1.65 * gamma_b * xi, 4.0 - 1.5 / np.sqrt(np.maximum(xi, 1)))


def breaking_limit(gamma_b: Number) -> Number:
    """The ξ at which the two branches of the run-up meet."""
    xi = 1.73384 / gamma_b
    for _ in range(4 if _anywhere(gamma_b != 1) else 0):
        xi = (4.0 - 1.5 / np.sqrt(xi)) / (1.65 * gamma_b)
    return xi


def berm_factor(berm: Berm, berm_length: Array, depth: Array, height: Array, run_up: Array) -> Array:
    """`depth` is that of the water on the berm, and `berm_length` the run from one Hm0 below it to one above."""
    distance = np.minimum(np.abs(depth) / np.where(depth >= 0, 2 * height, run_up), 1)
    return np.maximum(0.6, 1 - berm.width / berm_length * (0.5 + 0.5 * np.cos(np.pi * distance)))


class WavesOnSlope:
    def __init__(
        self, slope: Slope, level: Array, height: Array, period: Array, angle: Array, model_factor: Number = 1.0
    ) -> None:
        height = np.minimum(height, level - slope.faces[0].bottom)
        if _anywhere(angle > 80):
            reaching = reaching_share(angle)
            height, period = height * reaching, period * np.sqrt(reaching)
        self.slope, self.level, self.angle, self.model_factor = slope, level, np.minimum(angle, 80), model_factor
        self.height, self.period = np.maximum(height, SMALLEST_WAVE), np.maximum(period, SHORTEST_PERIOD)
        surface = slope.surface or slope
        parts: list[Face | Berm] = [*surface.faces, *filter(None, [surface.berm])]
        first = parts[0].roughness
        self.is_even = not any(part.roughness is not first and _anywhere(part.roughness != first) for part in parts)
        self.is_smooth = self.is_even and not _anywhere(first != 1)

    def run_up(self, rounds: int) -> Array:
        """z2. The number of rounds is fixed, so that the result is a smooth function of its inputs."""
        z2 = np.maximum(self.slope.faces[-1].top - self.level, 1.5 * self.height)
        for _ in range(rounds):
            tan_slope, xi = self._equivalent_slope(z2)
            z2 = self._run_up(self._attack(tan_slope, xi, 1.0, 1.0, RUN_UP))
            if not self.is_smooth:
                z2 = self._run_up(self._attack(tan_slope, xi, 1.0, self._roughness(z2), RUN_UP))
            if self.slope.berm:
                z2 = self._run_up(self._attack(tan_slope, xi, self._berm(z2), self._roughness(z2), RUN_UP))
        return z2

    def attack(self, z2: Array) -> Attack:
        """For the overtopping discharge."""
        return self._attack(*self._equivalent_slope(z2), self._berm(z2), self._roughness(z2), OVERTOPPING)

    def _run_up(self, attack: Attack) -> Array:
        return (
            self.model_factor
            * self.height
            * attack.gamma_f
            * attack.gamma_beta
            * relative_run_up(attack.xi, attack.gamma_b)
        )

    def _equivalent_slope(self, z2: Array) -> tuple[Array, Array]:
        tan_slope = 1 / np.asarray(self.slope.faces[0].cot)
        if len(self.slope.faces) > 1:
            high = self.slope.clipped(self.level + z2)
            low = np.minimum(self.level - 1.5 * self.height, high - SMALLEST_WAVE)
            low = np.maximum(low, self.slope.faces[0].bottom)
            tan_slope = (high - low + 1e-9) / (self.slope.length(low, high) + 1e-9 / tan_slope)
        return tan_slope, breaker_parameter(self.height, self.period, tan_slope)

    def _berm(self, z2: Array) -> Number:
        if (berm := self.slope.berm) is None:
            return 1.0
        # A wider one is a foreshore, for which the rule does not hold. Counting only this much errs on the safe side.
        berm = Berm(berm.level, np.minimum(berm.width, deep_water_length(self.period) / 4))
        length = berm.width + self.slope.length(
            *(self.slope.clipped(berm.level + way * self.height) for way in (-1, 1))
        )
        return berm_factor(berm, length + 1e-9, self.level - berm.level, self.height, z2)

    def _roughness(self, run_up: Array) -> Number:
        surface = self.slope.surface or self.slope
        if self.is_even:
            return surface.faces[0].roughness
        low, high = surface.clipped(self.level - run_up / 4), surface.clipped(self.level + run_up / 2)
        parts = [(face.length(low, high), face.roughness) for face in surface.faces]
        if berm := surface.berm:
            parts.append((berm.width * ((low <= berm.level) & (berm.level <= high)), berm.roughness))
        total = sum(length for length, _ in parts)
        return (sum(length * roughness for length, roughness in parts) + 1e-9) / (total + 1e-9)

    def _attack(self, tan_slope: Array, xi: Array, gamma_b: Number, gamma_f: Number, per_degree: float) -> Attack:
        gamma_beta: Number = 1 - per_degree * self.angle
        if _anywhere(gamma_f != 1):  # else the product cannot fall below its limit
            limit = breaking_limit(gamma_b)
            # Roughness loses its effect as the waves stop breaking.
            gamma_f = gamma_f + (1 - gamma_f) * np.clip(gamma_b * (xi - limit) / (10 - gamma_b * limit), 0, 1)
            counted_berm = np.where(xi < limit, gamma_b, 1.0)
            product = counted_berm * gamma_f * gamma_beta
            if (product < LEAST_INFLUENCE).any():
                weights = ((1 - counted_berm) / 0.4, (1 - gamma_f) / 0.5, self.angle / 80)
                lift = np.log(np.maximum(LEAST_INFLUENCE / product, 1)) / (sum(weights) + 1e-12)
                gamma_b, gamma_f, gamma_beta = (
                    gamma * np.exp(lift * weight)
                    for gamma, weight in zip((gamma_b, gamma_f, gamma_beta), weights, strict=True)
                )
        return Attack(self.height, tan_slope, xi, gamma_b, gamma_f, gamma_beta)
