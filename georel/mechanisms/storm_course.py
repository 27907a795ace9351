"""How the level and the waves rise and fall in one storm, and the damage that this adds up to on a slope."""

from collections.abc import Callable

import numpy as np

from georel.arrays import Array
from georel.mechanisms.definitions import IN_TIME, Caveat, Keys, Range, Refinement, SegmentView, Values
from georel.mechanisms.definitions import VariableDefinition as Variable
from georel.mechanisms.waves import wave_height_at, wave_period

HOUR = 3600.0
TIDAL_PERIOD = 12.42  # h
STEPS = 12  # from the peak to the end of the storm; the rise mirrors the fall
# In hours: the base and the top of the trapezoid that the level follows, without the tide.
FLOOD_DURATIONS = {"coast": (44.0, 2.0), "lake": (35.0, 4.0), "river": (720.0, 12.0)}


def trapezoid(hours: Array, base: Array, top: Array) -> Array:
    """The share of the peak that is left, so many hours from it."""
    return 1 - np.clip((2 * hours - top) / np.maximum(base - top, 1e-3), 0, 1)


class StormCourse:
    """The storm in `STEPS` steps, which lie along a new first axis of every array.

    The waves follow a trapezoid at constant steepness. The level follows a trapezoid of its own, plus the tide,
    with high water at the peak. Without `low_water_level` and `tide_amplitude` it stays at its peak.

    >>> storm = {"water_level": 4, "wave_height": 1, "storm_duration": 6, "storm_base_duration": 36}
    >>> course = StormCourse({name: np.array(float(value)) for name, value in storm.items()})
    >>> round(float(course.total(course.height)) / HOUR)  # the area of the trapezoid
    21
    """

    def __init__(self, values: Values) -> None:
        self._values = values
        top = values["storm_duration"]
        base = np.maximum(values["storm_base_duration"], top)
        dimensions = max(np.ndim(values[name]) for name in values)
        step_hours = base / (2 * STEPS)
        edges = np.arange(STEPS + 1, dtype=np.float32).reshape(-1, *[1] * dimensions) * step_hours
        self.seconds = 2 * HOUR * step_hours  # each step comes twice
        self._wave_share = trapezoid(edges[:-1] + step_hours / 2, base, top)
        self._is_level_steady = "low_water_level" not in values and "tide_amplitude" not in values
        level = values["water_level"]
        if not self._is_level_steady:
            levels = self._levels(edges)
            self._lowest = np.minimum(levels[:-1], levels[1:])
            self._sweep = np.maximum(np.abs(levels[1:] - levels[:-1]), 1e-3)
            level = self._lowest + self._sweep / 2
        self.height = wave_height_at(level, self._wave_share * values["wave_height"], values)

    @property
    def period(self) -> Array:
        return wave_period(self._values) * np.sqrt(np.maximum(self._wave_share, 0.01))

    def _levels(self, hours: Array) -> Array:
        values = self._values
        level = peak = values["water_level"]
        amplitude = values.get("tide_amplitude", 0)
        if "tide_amplitude" in values:
            level = peak - amplitude * (1 - np.cos(2 * np.pi / TIDAL_PERIOD * hours))
        if "low_water_level" not in values:
            return level
        surge = np.maximum(peak - 2 * amplitude - values["low_water_level"], 0)
        return level - surge * (1 - trapezoid(hours, values["flood_base_duration"], values["flood_top_duration"]))

    def total(self, rate: Array) -> Array:
        """The sum over the storm of something that grows at this rate per second."""
        return self.seconds * rate.sum(axis=0)

    def at_worst_point(self, rate: Array, zone: tuple[float, float]) -> Array:
        """As `total`, for the point of the slope that suffers most.

        A point suffers only while it lies in the `zone`: between these two depths below the level, in wave heights.
        """
        if self._is_level_steady:
            return self.total(rate)
        # The level moves evenly within a step, so the time in the zone is a continuous function of the loads.
        sweep, shallow, deep = self._sweep, zone[0] * self.height, zone[1] * self.height
        enters, leaves = (self._lowest - shallow) / sweep, (self._lowest - deep) / sweep
        # The worst point is one that the zone only just covers throughout some step.
        points = (*(self._lowest + sweep - deep), *(self._lowest - shallow))
        worst = np.zeros((), np.float32)
        for point in points:
            position = point / sweep
            loaded = np.clip(position - leaves, 0, 1) - np.clip(position - enters, 0, 1)
            worst = np.maximum(worst, np.einsum("t...,t...->...", rate, loaded))
        return self.seconds * worst


def water_system(segment: SegmentView) -> str:
    """Without a choice or a tide it is a river, whose level stays high the longest."""
    return segment.choice("water_system") or ("coast" if segment.has("tide_amplitude") else "river")


def _flood_duration(part: int) -> Callable[[SegmentView], Keys]:
    return lambda segment: {"value": FLOOD_DURATIONS[water_system(segment)][part]}


COURSE = ("water_level", "wave_height", "storm_duration", "storm_base_duration")
MOVING_LEVEL = (
    Refinement(("low_water_level", "flood_base_duration", "flood_top_duration")),
    Refinement(("tide_amplitude",)),
)
# In a longer storm the steps are too coarse for the tide.
RESOLVED_TIDE = Range(
    "storm_base_duration, with a tide,",
    0,
    50,
    lambda values: values["storm_base_duration"] * (values["tide_amplitude"] > 0),
)
STEADY_LEVEL = Caveat(
    "the surge is held at its peak for the whole storm, which is cautious; give low_water_level and water_system",
    lambda segment: (
        segment.has("wave_height")
        and segment.choice("water_system") != "river"
        and not (segment.has("low_water_level") and water_system(segment) != "river")
    ),
)
CHOICES = (("water_system", tuple(FLOOD_DURATIONS)),)
_BY_SYSTEM = "by water_system; Hydra-NL's statistics of the Rhine for a river, else an assumption"
VARIABLES = (
    Variable(
        "storm_base_duration",
        "h",
        "Time in which the waves rise from nothing and fall again; 0 leaves only the peak",
        IN_TIME,
        {"value": 35.0},
        "an assumption",
        (0, 300),
    ),
    Variable("tide_amplitude", "m", "Half the tidal range; no tide if not given", IN_TIME, plausible=(0, 9)),
    Variable(
        "flood_base_duration",
        "h",
        "Time in which the surge or the river's flood rises and falls again",
        IN_TIME,
        _flood_duration(0),
        _BY_SYSTEM,
        (3, 5000),
    ),
    Variable(
        "flood_top_duration",
        "h",
        "Time for which the surge or the river's flood stays at its top",
        IN_TIME,
        _flood_duration(1),
        _BY_SYSTEM,
    ),
)
