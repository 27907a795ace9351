"""The outer water level during a storm, and the settings of a breach that grows in it."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from georel.arrays import Array
from georel.compiled import formula
from georel.errors import GeorelError

GRAVITY = 9.81
HOUR = 3600.0
TIDAL_PERIOD = 12.42  # hours

StormTerms = tuple[float, float, float, float]  # the mean level, the surge, the duration and the tidal amplitude


@dataclass(frozen=True)
class StormCourse:
    """A surge on top of a tide, whose peaks fall together at t = 0:

        level(t) = mean_level + surge · cos²(π t / duration) + tidal_amplitude · cos(2π t / 12.42 h)

    >>> StormCourse.coast(mean_level=0.0, tidal_amplitude=1.5).levels(np.array([0, 24.84]), peak=4.0, sill=-1).tolist()
    [4.0, 1.5]
    """

    duration: float  # hours from the start of the surge to its end
    opens: float  # hours before the peak at which the breach opens
    mean_level: float | None = None  # m, without a storm; by default the ground behind the breach
    tidal_amplitude: float = 0.0  # m, half the tidal range

    def __post_init__(self) -> None:
        if not (self.duration > 0 and 0 <= self.opens <= self.duration / 2 and self.tidal_amplitude >= 0):
            raise GeorelError(
                f"A storm of {self.duration:g} hours, with a tidal amplitude of {self.tidal_amplitude:g} m and a "
                f"breach {self.opens:g} hours before its peak, cannot be. Give a positive duration, an amplitude "
                "of zero or more, and a breach in the first half of the storm."
            )

    @classmethod
    def coast(cls, mean_level: float, tidal_amplitude: float, duration: float = 44.0) -> "StormCourse":
        """A storm surge on a sea, or on a lake if the tidal amplitude is zero."""
        return cls(duration, min(1.0, duration / 2), mean_level, tidal_amplitude)

    @classmethod
    def river(cls, mean_level: float | None = None, duration: float = 480.0) -> "StormCourse":
        """A long flood wave."""
        return cls(duration, duration / 40, mean_level)

    def levels(self, hours: Array, peak: float, sill: float) -> Array:
        """The outer level at these hours after the peak."""
        return outer_level(hours, self.terms(peak, sill))

    def terms(self, peak: float, sill: float) -> StormTerms:
        mean_level = min(sill if self.mean_level is None else self.mean_level, peak - self.tidal_amplitude)
        surge = peak - self.tidal_amplitude - mean_level
        return float(mean_level), float(surge), float(self.duration), float(self.tidal_amplitude)


@formula
def outer_level(hours: Any, storm: StormTerms) -> Any:
    mean_level, surge, duration, tidal_amplitude = storm
    shape = (np.abs(hours) < duration / 2) * np.cos(np.pi * hours / duration) ** 2
    return mean_level + surge * shape + tidal_amplitude * np.cos(2 * np.pi * hours / TIDAL_PERIOD)


@formula
def highest_to_come(hours: float, storm: StormTerms) -> float:
    """A bound on the outer level from these hours after the peak on. Each later tide is lower than the next."""
    highest = outer_level(hours, storm)
    for step in range(1, 25):
        highest = max(highest, outer_level(hours + step * TIDAL_PERIOD / 24, storm))
    return highest + 0.02 * storm[3]  # high water may fall between two steps


@dataclass(frozen=True)
class BreachGrowth:
    """A breach is as deep as the ground behind it at once, and widens after Verheij and Van der Knaap:

    dB = 1.3 · √g · head^1.5 / critical_velocity · d log₁₀(1 + 0.04 g t / critical_velocity), with t in hours
    """

    first_width: float = 10.0  # m
    critical_velocity: float = 0.2  # m/s; 0.2 for sand, 0.5 for clay

    def __post_init__(self) -> None:
        if not (self.first_width > 0 and self.critical_velocity > 0):
            raise GeorelError("A breach's first width and its critical velocity must be more than zero.")


@formula
def widening(head: float, from_hour: float, to_hour: float, critical_velocity: float) -> float:
    """The metres by which a breach grows between two times after it opened.

    >>> round(widening(head=4.0, from_hour=0, to_hour=24, critical_velocity=0.2))
    274
    """
    pace = 0.04 * GRAVITY / critical_velocity
    slowing = math.log10((1 + pace * to_hour) / (1 + pace * from_hour))
    return 1.3 * math.sqrt(GRAVITY) * head**1.5 / critical_velocity * slowing
