"""Dune erosion by DUROS+, against the least dune that must remain. Here x is positive towards the sea."""

from dataclasses import dataclass
from functools import cached_property, partial, reduce
from itertools import pairwise
from types import EllipsisType

import numpy as np
from scipy import ndimage

from georel.arrays import Array
from georel.cache import storable
from georel.mechanisms.definitions import (
    DUNE,
    IN_SPACE,
    IN_TIME,
    MODEL,
    SCANNED_GROUND,
    BuiltMargin,
    Ground,
    Pending,
    Profiles,
    Range,
    Readings,
    SegmentView,
    Values,
    branches,
    normal,
    scatter,
)
from georel.mechanisms.definitions import MechanismDefinition as Mechanism
from georel.mechanisms.definitions import VariableDefinition as Variable
from georel.mechanisms.derived import Part, Role
from georel.mechanisms.sand_balance import NODES, STEP, TAIL_SLOPE, Sand, balance
from georel.probability.model import Margin

LEVEL_STEP = 0.25  # m
DEEPEST_BED = -25.0  # m below the lowest ground that the scan shows
WATERLINE = 0.25  # m above the lowest level on the sea side; flatter than this the scan may show water, not sand
WIDEST_VALLEY = 100.0  # m
SEARCHED_LEVELS = (-5.0, 7.0)  # m from the design storm's level; between these each profile's failing level is sought
LOSSES = np.linspace(0, 50, 151) ** 2  # m³ per m; the eroded volumes at which the crest that is left is tabulated
HEIGHT_AS_VOLUME = 50.0  # m; brings a shortage of height to the scale of a shortage of sand
RESERVES = np.array([0, 0.5, 1, 1.5, 2.2, 3.2])  # m more than the least
NEARLY_WEAKEST = 1.0  # m of water
CLOSE_PROFILES = 32.0  # m; between profiles further apart, the dune is uncertain
DESIGN_STORMS = (1e-2, 1e-4, 1e-7)  # the yearly probabilities of the storms by which the weakest profiles are picked


def fall_velocity(d50: Array) -> Array:
    size = np.log10(d50)
    return 10 ** -(0.476 * size**2 + 2.18 * size + 3.226)


@dataclass(frozen=True)
class ErosionProfile:
    """The bed after the storm, from the new dune foot seawards."""

    scale: Array
    k: Array
    length: Array

    @classmethod
    def of(cls, height: Array, period: Array, d50: Array) -> "ErosionProfile":
        reach = (height / 7.6) ** 1.28 * (0.0268 / fall_velocity(d50)) ** 0.56
        return cls(0.4714 * height / 7.6, (12 / np.clip(period, 12, 20)) ** 0.45 / reach, 250 * reach)

    def depth(self, s: Array) -> Array:
        return self.scale * (np.sqrt(self.k * s + 18) - np.sqrt(18))

    def area(self, s: Array) -> Array:
        """Between the surge level and the bed, up to s."""
        root = np.sqrt(self.k * s + 18)
        return self.scale * (2 / 3 * (root * root * root - 18**1.5) / self.k - np.sqrt(18) * s)

    @cached_property
    def at_nodes(self) -> tuple[Array, Array]:
        """The depth at its end, and the area up to each node along a last axis. All dunes in a storm share these."""
        bed = ErosionProfile(*(np.asarray(part, float)[..., None] for part in (self.scale, self.k, self.length)))
        return bed.depth(bed.length)[..., 0], bed.area(bed.length * np.arange(1, NODES + 1) / NODES)


@storable
@dataclass(eq=False)
class Dune:
    given_x: Array  # zero on the defence line
    given_z: Array

    def __post_init__(self) -> None:
        self.x = np.arange(self.given_x[0], self.given_x[-1], STEP)
        self.z = np.interp(self.x, self.given_x, self.given_z)
        self._sand = Sand.of(self.x, self.z)
        self._levels = np.arange(self.z.min(), self.z.max() + LEVEL_STEP, LEVEL_STEP)
        self._volumes, self._crests = self._left_above(self._levels)

    @classmethod
    def from_scan(cls, ground: Ground, bed_slope: float) -> "Dune":
        """Below the waterline the bed is taken to fall on at one slope."""
        x, z = -ground.offset[::-1], ground.level[::-1]
        top = int(z.argmax())
        last = top + int((z[top:] <= z[top:].min() + WATERLINE).argmax())
        return cls(
            np.append(x[: last + 1], x[last] - DEEPEST_BED * bed_slope), np.append(z[: last + 1], z[last] + DEEPEST_BED)
        )

    def _left_above(self, levels: Array) -> tuple[Array, Array]:
        """The sand above each level, and the highest crest that is left after each of `LOSSES`, (levels, losses).

        Both count up to the first wide low ground behind the line. A narrow valley is part of the dunes.
        """
        above = np.maximum(self.z[::-1] - levels[:, None], 0)  # from the sea inwards
        volume = STEP * np.cumsum(above, axis=1)
        low = (above == 0) & (volume > 0) & (self.x[::-1] < 0)
        wide = ndimage.minimum_filter1d(low, int(WIDEST_VALLEY / STEP), axis=1, mode="constant")
        last = np.where(wide.any(axis=1), wide.argmax(axis=1), len(self.x) - 1)
        # The lowest ground under a crest of 3 m, which runs landward from each point.
        crest = np.minimum(self.z, np.interp(self.x - 3, self.x, self.z))[::-1]
        counted = np.where(np.arange(len(self.x)) <= last[:, None], crest, self.z.min())
        highest_behind = np.maximum.accumulate(counted[:, ::-1], axis=1)[:, ::-1]
        # What is lost when the new face, at 1:1, reaches each point.
        lost = np.maximum.accumulate(np.maximum(volume - above * (STEP + above) / 2, 0), axis=1)
        crests = [np.interp(LOSSES, *rows) for rows in zip(lost, highest_behind, strict=True)]
        return volume[np.arange(len(levels)), last], np.array(crests, np.float32)

    def crest_left(self, level: Array, eroded: Array) -> Array:
        """The level of the highest crest, 3 m wide, that stands when this much sand above the surge is gone."""
        row, column = (level - self._levels[0]) / LEVEL_STEP, np.sqrt(np.maximum(eroded, 0) / LOSSES[1])
        places = np.array(np.broadcast_arrays(row, column))
        crests = ndimage.map_coordinates(self._crests, places.reshape(2, -1), float, order=1, mode="nearest")
        return crests.reshape(places.shape[1:])

    def volume_above(self, level: Array) -> Array:
        return np.interp(level, self._levels, self._volumes)

    def _balance(self, level: Array, profile: ErosionProfile) -> list[Array]:
        shape = np.broadcast(level, profile.scale, profile.k, profile.length).shape
        storms, areas = np.empty((3, *shape)), np.empty((*shape, NODES))
        storms[0], storms[1], storms[2], areas[...] = level, profile.length, *profile.at_nodes
        level, length, end_depth = storms.reshape(3, -1)
        results = balance(self._sand, level, length, areas.reshape(-1, NODES), end_depth)
        return [result.reshape(shape) for result in results]

    def foot(self, level: Array, profile: ErosionProfile) -> Array:
        """Where erosion and deposit balance."""
        return self._balance(level, profile)[0]

    def eroded(self, level: Array, profile: ErosionProfile) -> Array:
        """Above the surge level, in m³ per m."""
        return self._balance(level, profile)[1]

    def after_storm(self, level: float, profile: ErosionProfile) -> Array:
        """The levels at `x`, for drawing."""
        foot = float(self.foot(np.array(level), profile))
        s = self.x - foot
        bed = level - profile.depth(np.clip(s, 0, profile.length)) - TAIL_SLOPE * np.maximum(s - profile.length, 0)
        deposit = np.flatnonzero((s > 0) & (bed > self.z))
        untouched = self.x > self.x[deposit[-1]] if len(deposit) else s > 0
        return np.where(s < 0, np.minimum(self.z, level - s), np.where(untouched, self.z, bed))


def boundary_rise(height: Array, period: Array) -> Array:
    """The crest of the least dune, above the surge level."""
    return np.maximum(2.5, 0.12 * period * np.sqrt(height))


def boundary_volume(height: Array, period: Array) -> Array:
    """Of the least dune: a crest 3 m wide, with slopes of 1:1 and 1:2."""
    rise = boundary_rise(height, period)
    return 1.5 * rise**2 + 3 * rise


def storm_of(values: Values) -> ErosionProfile:
    return ErosionProfile.of(np.maximum(values["offshore_wave_height"], 0.1), values["peak_period"], values["d50"])


def dune_margin(dunes: list[Dune], values: Values) -> Array:
    """In m³ per m. What the storm leaves must hold the least dune, both in volume and in height."""
    level, profile = values["water_level"], storm_of(values)
    waves = np.maximum(values["offshore_wave_height"], 0.1), values["peak_period"]
    least_volume, least_crest = boundary_volume(*waves), level + boundary_rise(*waves)
    margins = []
    for dune in dunes:
        eroded = values["m_dune"] * dune.eroded(level, profile)
        spare_sand = dune.volume_above(level) - eroded - least_volume
        spare_height = dune.crest_left(level, eroded) - least_crest
        margins.append(np.minimum(spare_sand, HEIGHT_AS_VOLUME * spare_height))
    return reduce(np.minimum, margins)


def design_storm(segment: SegmentView, probability: float) -> Values:
    values = {name: segment.exceeded(name, 0.5) for name in ("d50", "m_dune", "peak_period")}
    values |= {
        "water_level": segment.exceeded("water_level", probability),
        "offshore_wave_height": segment.exceeded("offshore_wave_height", probability**0.5),
    }
    return {name: np.array(value) for name, value in values.items()}


@storable
@dataclass(frozen=True, eq=False)
class _Erosion:
    """A stronger profile fares as the weakest would under water that is so much lower."""

    dunes: list[Dune]

    def __call__(self, values: Values) -> Array:
        storm, reserve = {name: values[name] for name in _STORM}, values[_RESERVE.name]
        distinct, row_of_place = _distinct_rows(storm)
        if np.broadcast(reserve, *storm.values()).size <= len(RESERVES) * np.broadcast(*distinct.values()).size:
            return dune_margin(self.dunes, storm | {"water_level": storm["water_level"] - reserve})
        # Many places meet the same storms. The erosion is worked out for the weakest and a few more, and interpolated.
        is_random = reserve.shape[-1] > 1
        nodes = (reserve.min() + (RESERVES if is_random else RESERVES[[0, 2]])).tolist()
        dimensions = max(value.ndim for value in distinct.values())
        levels = distinct["water_level"] - np.reshape(nodes, (-1, *[1] * dimensions)).astype(
            distinct["water_level"].dtype
        )
        margins = [margin[row_of_place] for margin in dune_margin(self.dunes, distinct | {"water_level": levels})]
        result = margins[0]
        for (low, high), (below, above) in zip(pairwise(nodes), pairwise(margins), strict=True):
            share = np.clip((reserve - low) / (high - low), 0, np.inf if high == nodes[-1] else 1)
            result = result + np.maximum(above - below, 0) * share
        return result


def _distinct_rows(storm: dict[str, Array]) -> tuple[dict[str, Array], Array | EllipsisType]:
    """Of values by place and sample, the rows that differ from the one before, and which of them each place has."""
    shape = np.broadcast(*storm.values()).shape
    if len(shape) != 2 or shape[0] == 1:
        return storm, ...
    whole = {name: np.broadcast_to(value, shape) for name, value in storm.items()}
    is_new = np.append(True, np.any([(rows[1:] != rows[:-1]).any(axis=1) for rows in whole.values()], axis=0))
    return {name: rows[is_new] for name, rows in whole.items()}, np.cumsum(is_new) - 1


def _failing_level(levels: Array, margins: Array) -> float:
    """Where the margins turn negative, as far as that lies among the rising levels."""
    first = int((margins < 0).argmax())
    if first == 0:
        return float(levels[0] if margins[0] < 0 else levels[-1])
    return float(np.interp(0, -margins[first - 1 : first + 1], levels[first - 1 : first + 1]))


def compare_dunes(dunes: list[Dune], storms: list[Values]) -> tuple[list[int], Array]:
    """The profiles that are weakest in some storm, and the level at which each fails under the middle storm's waves."""
    storm = storms[1]
    levels = storm["water_level"] + np.linspace(*SEARCHED_LEVELS, 13)
    cases = [storm, *storms[::2], *({**storm, "water_level": level} for level in levels)]
    values = {name: np.array([case[name] for case in cases]) for name in storm}
    in_storms, by_level = np.split(np.array([dune_margin([dune], values) for dune in dunes]), [len(storms)], axis=1)
    failing = np.array([_failing_level(levels, margins) for margins in by_level])
    for index in np.flatnonzero((failing <= failing.min() + NEARLY_WEAKEST) & (failing < levels[-1])):
        close = failing[index] + np.linspace(-1, 1, 11)
        failing[index] = _failing_level(close, dune_margin([dunes[index]], {**storm, "water_level": close}))
    weakest = in_storms.argmin(axis=0).tolist()
    if failing.min() < failing[weakest].min():
        weakest.append(int(failing.argmin()))
    return list(dict.fromkeys(weakest)), failing


def erosion_margin(segment: SegmentView) -> Margin:
    storms = [design_storm(segment, probability) for probability in DESIGN_STORMS]
    make = partial(_built, segment.dune_profiles(), segment.exceeded("bed_slope", 0.5), storms)
    return Margin((*_STORM, _RESERVE.name), Pending(make))


def _built(profiles: Profiles, bed_slope: float, storms: list[Values]) -> Margin:
    dunes, storm = [Dune.from_scan(ground, bed_slope) for ground in profiles.grounds], storms[1]
    chosen, failing = compare_dunes(dunes, storms)
    # A volume of sand averages the noise of a survey out, so close profiles are taken as they are.
    are_distant = len(dunes) > 1 and np.median(np.diff(profiles.chainage)) >= CLOSE_PROFILES
    reserve = Readings(_RESERVE.owner, _RESERVE.role, profiles.chainage, failing - failing.min(), bool(are_distant))

    dune, level, chainage = dunes[chosen[0]], float(storm["water_level"]), float(profiles.chainage[chosen[0]])
    foot = dune.foot(storm["water_level"], storm_of(storm))
    shown = (dune.x > foot - 150) & (dune.x < foot + 300)
    ground, eroded = (
        np.column_stack([-dune.x, z])[shown][::-1] for z in (dune.z, dune.after_storm(level, storm_of(storm)))
    )
    caption = f"the profile at {chainage:,.0f} m after a surge of {level:.1f} m"
    function = _Erosion([dunes[index] for index in chosen])
    return BuiltMargin((*_STORM, _RESERVE.name), function, caption, ground, eroded, [reserve])


_RESERVE = Part("dune_erosion", Role.GROUND)  # how much more water a station's profile takes than the weakest
_STORM = ("water_level", "offshore_wave_height", "peak_period", "d50", "m_dune")
VARIABLES = (
    Variable("offshore_wave_height", "m", "Significant wave height at about 20 m depth", IN_TIME, plausible=(0.5, 20)),
    Variable("peak_period", "s", "Peak wave period Tp at about 20 m depth", IN_TIME, plausible=(3, 30)),
    Variable(
        "d50",
        "m",
        "Median grain size of the dune sand",
        IN_SPACE,
        None,
        "literature, unchecked",
        (5e-5, 2e-3),
        scatter(0.1),
    ),
    Variable(
        "bed_slope",
        "-",
        "Cotangent of the bed below the scan's waterline",
        IN_SPACE,
        {"value": 50.0},
        "an assumption; steeper gives more erosion",
        (3, 1000),
    ),
    Variable(
        "m_dune",
        "-",
        "Model factor of a dune's eroded volume, the storm's duration included",
        MODEL,
        normal(1, 0.18, lower=0),
        "literature, unchecked",
    ),
)
MECHANISMS = (
    Mechanism(
        "dune_erosion",
        "duros_plus",
        (*_STORM, "bed_slope", SCANNED_GROUND),
        build=erosion_margin,
        built_in=("bed_slope",),
        valid=(Range("peak_period", 12, 20),),
        length_effect=None,
    ),
)
BRANCHES = branches(DUNE, "dune_erosion")
