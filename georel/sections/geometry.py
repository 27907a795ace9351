"""The figures of the ground as random fields conditioned on the stations.

At a station a figure is that station's reading less its noise. Between distant stations it returns to the mean of
its piece of line, and its spread grows to that of the variogram. A stretch that stands out from the noise keeps its
own readings, however short it is.
"""

from bisect import bisect_left, bisect_right
from dataclasses import dataclass, replace
from functools import cache as once
from itertools import pairwise

import numpy as np
import pandas as pd
import scipy
from numpy.lib.stride_tricks import sliding_window_view

from georel import cache
from georel.arrays import Array, median, nearest, robust_sd, running_median, true_runs
from georel.profiles import repair
from georel.profiles.reading import FIGURES

FALLBACK_LENGTH = 100.0  # m, where a piece is too short or too even to tell
CANDIDATE_LENGTHS = np.geomspace(40, 640, 17)
FEWEST_STATIONS = 20
MOST_LAGS = 60

NOISE_LAG = 20.0  # m; what changes back and forth within this distance counts as the noise of reading
CLOSE = 32.0  # m; readings further apart than this say nothing of their noise, and are taken as they are
NOISE_WINDOW = 600.0  # m to either side
FEWEST_BENDS, ENOUGH_FOR_NOISE = 3, 30  # stations
INDEPENDENT_AT = 10.0  # m; closer readings share cells and smoothing, and so their noise
NEIGHBOURS = 16  # stations from which each place is kriged
LEAST_NOISE = 0.1  # of the field's spread; so smooth a field would swing wildly between readings that were exact
SIGNIFICANT = 4.5  # standard errors; the noise of a whole coast hardly ever reaches this
DEPARTURE_WINDOWS = (0.0, 10.5, 21.0)  # m to either side
JUMP, JUMP_WIDTH = 8.0, 0.5  # times the usual step between two stations; and the metres over which it is made
USUAL_WITHIN = 100.0  # m to either side
KNOT_PITCH = 25.0  # m between the places at which the growing spread is given

# How long a run of stations may lack a figure, which is then only less certain there. Beyond that it is unknown.
# A hole in front of the dike is open water, and no marsh may be drawn across it.
LONGEST_BRIDGE = dict.fromkeys(FIGURES, 300.0) | {"foreshore_level": 0.0, "hinterland_level": 30.0}
# These matter only where a berm or a break in the slope is, so any value will do elsewhere.
LONGEST_BRIDGE |= dict.fromkeys(("outer_berm_level", "inner_berm_level", "outer_break_level"), np.inf)


@cache.storable
@dataclass(frozen=True)
class Spread:
    mean: float
    sd: float
    correlation_length: float
    is_fitted: bool  # False: all the scatter counts as real, with the fallback length


def estimate_spread(chainage: Array, values: Array) -> Spread:
    """Fit nugget + sd²·(1 − exp(−(Δ/d)²)) to the variogram. The nugget is the noise of reading, and is left out."""
    mean, scatter = median(values), robust_sd(values)
    fallback = Spread(mean, scatter, FALLBACK_LENGTH, is_fitted=False)
    if len(values) < FEWEST_STATIONS or scatter < 1e-6:
        return fallback
    values = np.clip(values, mean - 3 * scatter, mean + 3 * scatter)
    steps = np.arange(1, min(len(values) // 3, MOST_LAGS) + 1)
    pairs, sums = len(values) - steps, np.cumsum(np.append(0, chainage - chainage[0]))
    lags = (sums[-1] - sums[steps] - sums[pairs]) / pairs
    later = sliding_window_view(np.append(values, np.full(len(steps), np.nan)), len(values))[1:]
    variogram = np.nansum((later - values) ** 2, axis=1) / pairs / 2
    weight = 1 / np.sqrt(steps) / np.maximum(variogram, 0.05 * scatter**2)  # the short lags are the well known ones
    lengths = CANDIDATE_LENGTHS[(lags[0] <= CANDIDATE_LENGTHS) & (lags[-1] >= CANDIDATE_LENGTHS)]
    rises = -np.expm1(-((lags / lengths[:, None]) ** 2))
    fits = []
    for length, design in zip(lengths, np.stack([np.ones_like(rises), rises], axis=2) * weight[:, None], strict=True):
        (nugget, sill), misfit = scipy.optimize.nnls(design, variogram * weight)
        fits.append((misfit, length, nugget, sill))
    if not fits:
        return fallback
    _, length, nugget, sill = min(fits)
    if sill < 0.25 * (sill + nugget):
        return fallback
    return Spread(mean, float(np.sqrt(min(sill, values.var()))), float(length), is_fitted=True)


def section_spreads(stations: list[pd.DataFrame], names: tuple[str, ...]) -> list[dict[str, Spread]]:
    """Describes each section by its usable stations. A figure that most of them lack is left out."""
    cases = []
    for table in stations:
        good = (table["quality"] == repair.GOOD).to_numpy()
        figures = np.array([table[name] for name in ("chainage_m", *names)])
        cases.append((names, figures[:, good] if good.sum() >= len(table) / 2 else figures))
    return cache.run(_spreads, cases)


def _spreads(case: tuple[tuple[str, ...], Array]) -> dict[str, Spread]:
    names, (chainage, *figures) = case
    return {
        name: estimate_spread(chainage[seen], values[seen])
        for name, values in zip(names, figures, strict=True)
        if (seen := ~np.isnan(values)).sum() > len(values) / 2
    }


@dataclass(frozen=True, eq=False)
class StationReadings:
    """One figure at the stations that show it. All arrays have one entry for each."""

    chainage: Array
    values: Array
    noise: Array  # the standard deviation of a reading; zero where it is taken as it is
    step: Array  # how much distant neighbours differ, as the standard deviation of one; zero where they lie close

    @classmethod
    def of(cls, chainage: Array, values: Array, bends: Array | None = None) -> "StationReadings":
        """The noise and the step are judged on windows that move along the stations, so no border affects them.

        Readings of a short stretch need the `bends` of their whole line, since a few say little of the noise.
        """
        seen = ~np.isnan(values)
        chainage, values = chainage[seen], values[seen]
        bends = bends_of(chainage, values) if bends is None else bends
        return cls(chainage, values, _noise(chainage, bends), _step(chainage, values))

    def around(self, start: float, end: float, reach: float) -> "StationReadings":
        """Those between two chainages. If there are none, the nearest on either side that lie within reach."""
        first, stop = int(np.searchsorted(self.chainage, start)), int(np.searchsorted(self.chainage, end, "right"))
        rows = np.arange(first, stop)
        if not len(rows):
            rows = np.arange(max(first - FEWEST_BENDS, 0), min(first + FEWEST_BENDS, len(self.chainage)))
            rows = rows[(self.chainage[rows] >= start - reach) & (self.chainage[rows] <= end + reach)]
        return StationReadings(self.chainage[rows], self.values[rows], self.noise[rows], self.step[rows])


def bends_of(chainage: Array, values: Array) -> Array:
    """(n, 2): a reading's chainage, and how far it bends away from two neighbours. A trend or a step hardly shows."""
    own = np.arange(len(values))
    before = np.minimum(np.searchsorted(chainage, chainage - 1.1 * NOISE_LAG), own - 1)
    after = np.maximum(np.searchsorted(chainage, chainage + 1.1 * NOISE_LAG, "right") - 1, own + 1)
    inner = own[(before >= 0) & (after < len(values))]
    inner = inner[
        np.maximum(chainage[inner] - chainage[before[inner]], chainage[after[inner]] - chainage[inner]) < CLOSE
    ]
    return np.column_stack([chainage[inner], np.abs(values[before[inner]] - 2 * values[inner] + values[after[inner]])])


def _noise(chainage: Array, bends: Array) -> Array:
    """The bends are in order of chainage."""
    if len(chainage):
        first = bisect_left(bends[:, 0], chainage[0] - NOISE_WINDOW)
        bends = bends[first : bisect_right(bends[:, 0], chainage[-1] + NOISE_WINDOW)]
    if len(bends) < FEWEST_BENDS:
        return np.zeros(len(chainage))
    at, sizes = bends.T
    noise = 1.4826 / np.sqrt(6) * running_median(at, sizes, NOISE_WINDOW)
    return np.where(_nearest_gap(chainage) < CLOSE, np.interp(chainage, at, noise), 0.0)


def _nearest_gap(chainage: Array) -> Array:
    gaps = np.concatenate([[np.inf], chainage[1:] - chainage[:-1], [np.inf]])
    return np.minimum(gaps[1:], gaps[:-1])


def _step(chainage: Array, values: Array) -> Array:
    distant = np.flatnonzero(np.diff(chainage) >= CLOSE)
    if not len(distant):
        return np.zeros(len(values))
    steps = 1.4826 / np.sqrt(2) * running_median(distant, np.abs(np.diff(values))[distant], 8)
    return np.where(_nearest_gap(chainage) >= CLOSE, np.interp(chainage, chainage[distant], steps), 0.0)


@cache.storable
@dataclass(frozen=True, eq=False)
class FigureField:
    """The mean and the standard deviation at each knot."""

    mean: Array
    sd: Array
    correlation_length: float


def conditioned(readings: StationReadings, knots: Array) -> FigureField:
    """Simple kriging with ρ(Δ) = exp(−(Δ/d)²), apart from the stations that depart from it.

    Noise is filtered out, and a short weak stretch is kept:

    >>> chainage = np.arange(0.0, 1000, 10)
    >>> slopes = np.where(np.abs(chainage - 500) < 15, 2.2, 3.0) + np.random.default_rng(1).normal(0, 0.05, 100)
    >>> field = conditioned(StationReadings.of(chainage, slopes), chainage)
    >>> field.mean[[10, 47, 50, 90]].round(1).tolist()
    [3.0, 3.0, 2.2, 3.0]
    """
    chainage, values = readings.chainage, readings.values
    sill = _real_spread(readings)
    step = median(readings.step)
    # A few distant profiles cannot show how the ground runs between them.
    length = estimate_spread(chainage, values).correlation_length if sill and not step else FALLBACK_LENGTH
    noise = np.maximum(readings.noise, LEAST_NOISE * sill + 1e-9)

    places = np.union1d(chainage, knots)
    at_stations, at_knots = np.searchsorted(places, chainage), np.searchsorted(places, knots)
    departs = np.zeros(len(values), dtype=bool)
    mean, sd = _kriged(chainage, values, noise, sill, length, places)
    for _ in range(2):  # a weak stretch pulls the first fit towards itself, and so makes its neighbours depart too
        residuals, before = values - mean[at_stations], departs
        departs = _departing(chainage, residuals, noise) | (readings.noise == 0) & (np.abs(residuals) > noise)
        departs[np.abs(residuals).argmin()] = False
        if (departs == before).all():
            break
        mean, sd = _kriged(chainage[~departs], values[~departs], noise[~departs], sill, length, places)

    mean, sd = mean[at_knots], sd[at_knots]
    if departs.any():
        kept, error = _pooled(chainage[departs], values[departs], readings.noise[departs])
        offsets, errors = np.zeros((2, len(values)))
        offsets[departs], errors[departs] = kept - np.interp(chainage[departs], knots, mean), error
        # Among close stations each speaks up to halfway, so that a short weak stretch keeps its length.
        closest = nearest(knots, chainage)
        is_close = np.abs(knots - chainage[closest]) < CLOSE / 2
        mean = mean + np.where(is_close, offsets[closest], np.interp(knots, chainage, offsets))
        sd = np.where(is_close & departs[closest], errors[closest], sd)  # the others' spread does not apply there
    distance = np.abs(knots - chainage[nearest(knots, chainage)])
    sd = np.maximum(sd, step * np.sqrt(-np.expm1(-2 * (distance / length) ** 2)))
    return FigureField(np.clip(mean, values.min(), values.max()), sd, length)


def _window_means(chainage: Array, values: Array, half_width: float) -> tuple[Array, Array]:
    """The mean within that distance of each station, and how many independent readings it rests on."""
    first, stop = chainage.searchsorted(chainage - half_width), chainage.searchsorted(chainage + half_width, "right")
    sums, count = np.concatenate([[0], values.cumsum()]), stop - first
    independent = np.minimum(count, 1 + (chainage[stop - 1] - chainage[first]) / INDEPENDENT_AT)
    return (sums[stop] - sums[first]) / count, independent


def _real_spread(readings: StationReadings) -> float:
    """The standard deviation of the figure itself: that of its running mean, less what noise leaves in that."""
    centred = readings.values - median(readings.values)
    limit = 3 * robust_sd(centred)
    smooth, count = _window_means(readings.chainage, np.clip(centred, -limit, limit), NOISE_LAG + 1)
    variance = robust_sd(smooth) ** 2 - np.mean(readings.noise**2 / count)
    return float(max(np.sqrt(max(variance, 0)), median(readings.step)))


def _kriged(
    chainage: Array, values: Array, noise: Array, sill: float, length: float, places: Array
) -> tuple[Array, Array]:
    """The mean and the standard deviation at each place, from its nearest stations."""
    centre, error_of_centre = median(values), median(noise) / np.sqrt(len(values))
    if not sill:
        return np.full(len(places), centre), np.full(len(places), error_of_centre)
    count = min(NEIGHBOURS, len(values))
    first = np.clip(np.searchsorted(chainage, places) - count // 2, 0, len(values) - count)
    near = first[:, None] + np.arange(count)
    crowding = np.maximum(INDEPENDENT_AT / np.maximum(_nearest_gap(chainage), 2.0), 1)
    apart = (chainage[near] - places[:, None]) / length
    between = np.exp(-np.square(apart[:, :, None] - apart[:, None]))
    between[:, range(count), range(count)] += (crowding * (noise / sill) ** 2)[near]
    towards = np.exp(-np.square(apart))
    weights = np.linalg.solve(between, towards[..., None])[..., 0]
    unexplained = np.maximum(1 - (weights * towards).sum(axis=1), 0)
    return centre + (weights * (values[near] - centre)).sum(axis=1), sill * np.sqrt(unexplained)


def _departing(chainage: Array, residuals: Array, noise: Array) -> Array:
    """The stations that take part in a departure which noise cannot explain, over one station or a few."""
    departs, scaled = np.zeros(len(residuals), dtype=bool), residuals / noise
    for half_width in DEPARTURE_WINDOWS:
        mean, count = _window_means(chainage, np.where(departs, 0, scaled), half_width)
        for sign in (-1, 1):
            if (is_significant := sign * mean * np.sqrt(count) > SIGNIFICANT).any():
                departs |= (_window_means(chainage, is_significant, half_width)[0] > 0) & (sign * scaled > 1)
    return departs


def _pooled(chainage: Array, values: Array, noise: Array) -> tuple[Array, Array]:
    """Each departing reading averaged with those close by that agree with it, and the error that is left."""
    near = np.arange(len(values))[:, None] + np.arange(-4, 5)
    exists = (near >= 0) & (near < len(values))
    near = np.clip(near, 0, len(values) - 1)
    agrees = exists & (np.abs(chainage[near] - chainage[:, None]) <= DEPARTURE_WINDOWS[-1])
    agrees &= np.abs(values[near] - values[:, None]) <= 3 * noise[:, None]
    count = agrees.sum(axis=1)
    return (values[near] * agrees).sum(axis=1) / count, noise / np.sqrt(count)


@dataclass(frozen=True, eq=False)
class SurveyedPiece:
    """What the survey shows of a homogeneous piece of line."""

    stations: pd.DataFrame  # its usable ones
    offsets: Array  # of their ground
    knots: Array  # its ends, its stations, and places between distant stations
    figures: dict[str, FigureField]
    unknown: dict[str, Array]  # for each figure, the stretches (n, 2) whose stations do not show it

    def shows(self, name: str, chainage: float) -> bool:
        return name in self.figures and not any(start <= chainage <= end for start, end in self.unknown[name].tolist())


@dataclass(frozen=True, eq=False)
class _PieceReadings:
    """All on which the fields of a piece depend."""

    start: float
    end: float
    chainage: Array
    is_sure: Array
    # Its own stations' values; or, if those are too few to show their noise, readings taken from the whole line.
    figures: dict[str, Array | StationReadings]


def surveyed_pieces(
    usable: pd.DataFrame, offsets: Array, pieces: list[tuple[float, float, slice]], names: list[str]
) -> list[SurveyedPiece]:
    """The fields of the named figures on pieces of one line, each given by its start, its end and its stations."""
    chainage, figures = usable["chainage_m"].to_numpy(), {name: _figure(usable, name) for name in names}
    # A dip that the walk along the crest found, or a reading that the engineer gave, is no noise.
    is_sure = usable["quality"].isin((repair.NARROW_DIP, repair.CORRECTED)).to_numpy()

    @once
    def on_the_line(name: str) -> StationReadings:
        return _readings(chainage, figures[name], is_sure)

    def of_piece(name: str, rows: slice) -> Array | StationReadings:
        # A long piece shows its own noise, and so keeps its figures when a neighbour is surveyed again.
        if np.count_nonzero(~np.isnan(figures[name][rows])) >= ENOUGH_FOR_NOISE:
            return figures[name][rows]
        return on_the_line(name).around(chainage[rows][0], chainage[rows][-1], LONGEST_BRIDGE[name])

    cases = [
        _PieceReadings(start, end, chainage[rows], is_sure[rows], {name: of_piece(name, rows) for name in names})
        for start, end, rows in pieces
    ]
    unknown = {name: _unknown(chainage, np.isnan(values), LONGEST_BRIDGE[name]) for name, values in figures.items()}
    return [
        SurveyedPiece(
            usable.iloc[rows],
            offsets,
            knots,
            fields,
            {name: _overlapping(unknown[name], start, end) for name in fields},
        )
        for (start, end, rows), (knots, fields) in zip(pieces, cache.run(_fields, cases), strict=True)
    ]


def _fields(piece: _PieceReadings) -> tuple[Array, dict[str, FigureField]]:
    """The knots, and the field of each figure that has any reading."""
    readings = {
        name: figure if isinstance(figure, StationReadings) else _readings(piece.chainage, figure, piece.is_sure)
        for name, figure in piece.figures.items()
    }
    readings = {name: figure for name, figure in readings.items() if len(figure.values)}
    jumps = np.unique(np.concatenate([_jumps(figure) for figure in readings.values()]))
    knots = _knots(piece.start, piece.end, piece.chainage, jumps)
    return knots, {name: conditioned(figure, knots) for name, figure in readings.items()}


def _figure(stations: pd.DataFrame, name: str) -> Array:
    if name in ("outer_upper_slope", "outer_lower_slope"):  # a slope without a break has one steepness
        return stations[name].fillna(stations["outer_slope"]).to_numpy(float)
    if name == "seepage_length" and stations[name].hasnans:
        return stations[name].fillna(_from_one_toe(stations)).to_numpy(float)
    return stations[name].to_numpy(float)


def _from_one_toe(stations: pd.DataFrame) -> pd.Series:
    """The dike's base where only one toe is seen. The other slope is taken to be as long as at the stations around."""
    along = stations.set_index("chainage_m")
    runs = pd.DataFrame(
        {side: (along[f"at_{side}_toe"] - along[f"at_{side}_crest"]).abs() for side in ("outer", "inner")}
    )
    usual = runs.apply(lambda run: _running_median_of_seen(run.index.to_numpy(), run.to_numpy(float)))
    base = runs.fillna(usual).sum(axis=1, skipna=False) + along["at_inner_crest"] - along["at_outer_crest"]
    return base.where(runs.notna().any(axis=1)).set_axis(stations.index)


def _running_median_of_seen(chainage: Array, values: Array) -> Array:
    seen = ~np.isnan(values)
    if not seen.any():
        return values
    return np.interp(chainage, chainage[seen], running_median(chainage[seen], values[seen], USUAL_WITHIN))


def _readings(chainage: Array, values: Array, is_sure: Array) -> StationReadings:
    readings = StationReadings.of(chainage, values)
    return replace(readings, noise=np.where(is_sure[~np.isnan(values)], 0.0, readings.noise))


def _jumps(readings: StationReadings) -> Array:
    """The places halfway between close stations whose readings differ far more than is usual there."""
    middles, steps = (readings.chainage[1:] + readings.chainage[:-1]) / 2, np.abs(np.diff(readings.values))
    usual = np.maximum(
        running_median(middles, steps, NOISE_WINDOW / 4), 0.005 * np.ptp(readings.values) if len(steps) else 0
    )
    return middles[(steps > JUMP * usual) & (np.diff(readings.chainage) < CLOSE)]


def _knots(start: float, end: float, stations: Array, jumps: Array) -> Array:
    given = np.union1d(stations, [start, end])
    jumps = jumps[(jumps > stations[0]) & (jumps < stations[-1])]
    between = [
        np.linspace(before, after, 2 * min(int(np.ceil((after - before) / KNOT_PITCH / 2)), 4) + 1)
        for before, after in pairwise(given)
        if after - before >= CLOSE
    ]
    return np.unique(np.concatenate([given, *between, jumps - JUMP_WIDTH / 2, jumps + JUMP_WIDTH / 2]))


def _unknown(chainage: Array, is_lacking: Array, longest_bridge: float) -> Array:
    """Each run of stations that lack a figure speaks up to halfway to the next station that has it."""
    halfway = np.concatenate([[-np.inf], (chainage[1:] + chainage[:-1]) / 2, [np.inf]])
    stretches = [
        (halfway[first], halfway[stop])
        for first, stop in true_runs(is_lacking)
        if chainage[stop - 1] - chainage[first] >= longest_bridge
    ]
    return np.reshape(stretches, (-1, 2))


def _overlapping(stretches: Array, start: float, end: float) -> Array:
    return stretches[(stretches[:, 1] > start) & (stretches[:, 0] < end)]
