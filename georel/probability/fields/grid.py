"""The points along the line at which margins are evaluated."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from georel.arrays import Array, nearest, ranges
from georel.errors import GeorelError
from georel.probability.distributions.families import Distribution
from georel.probability.model import Segment

# A grid misses failures between its grid points: about 9 % at a pitch of d/4, falling with the pitch squared.
# Every sample is evaluated at the grid points, and at the fine pitch only where it could fail in between.
COARSE_PER_LENGTH = 4
FINE_PER_LENGTH = 24
MOST_GRID_POINTS = 5_000_000


class OnDemand(Mapping[str, Array]):
    """Some variables enter only a rare branch of their formula, and are costly to transform."""

    def __init__(self, names: Sequence[str], value: Callable[[str], Array]) -> None:
        self.names, self.value = names, value
        self.known: dict[str, Array] = {}

    def __getitem__(self, name: str) -> Array:
        if name not in self.known:
            if name not in self.names:
                raise KeyError(name)
            self.known[name] = self.value(name)
        return self.known[name]

    def __contains__(self, name: object) -> bool:
        return name in self.names

    def __iter__(self) -> Iterator[str]:
        return iter(self.names)

    def __len__(self) -> int:
        return len(self.names)


@dataclass(frozen=True, eq=False)
class SegmentBatch:
    """Segments with the same tree, margins and families of distribution: one array call serves them all."""

    example: Segment
    grid_points: Array  # numbers in the grid; `indices` always point into this array
    distributions: Mapping[str, Distribution]

    def random_variables(self, mechanisms: Iterable[str]) -> list[str]:
        """Yearly ones first."""
        names = [name for name in self.example.variables(mechanisms) if self.distributions[name].is_random]
        return sorted(names, key=lambda name: not self.example.fields[name].yearly)

    def values(self, indices: Array, u_values: Mapping[str, Array]) -> OnDemand:
        return OnDemand(
            list(self.distributions), lambda name: self.distributions[name].at(indices).value(u_values.get(name, 0.0))
        )

    def between(self, name: str, indices: Array, fraction: Array) -> Distribution:
        """That far on from each grid point to the next."""
        distribution = self.distributions[name]
        parameters = {
            key: values[indices] + fraction * (values[indices + 1] - values[indices]) if np.ndim(values) else values
            for key, values in distribution.parameters.items()
        }
        return Distribution(distribution.family, parameters)

    def margins(self, mechanisms: Sequence[str], indices: Array, u_values: Mapping[str, Array]) -> list[Array]:
        """Z of each mechanism, in the shape to which the indices and the values of u broadcast."""
        shape = np.broadcast_shapes(indices.shape, *{u.shape for u in u_values.values()})
        return self.evaluate(mechanisms, self.values(indices, u_values), shape)

    def evaluate(self, mechanisms: Sequence[str], values: Mapping[str, Array], shape: tuple[int, ...]) -> list[Array]:
        margins = (self.example.margins[name] for name in mechanisms)
        with np.errstate(all="ignore"):
            results = [margin.function(OnDemand(margin.variables, values.__getitem__)) for margin in margins]
        return [z if np.shape(z) == shape else np.broadcast_to(z, shape) for z in results]


class Grid:
    """The grid points of a list of segments. Both sides of each border have a grid point of their own."""

    def __init__(self, segments: Sequence[Segment], ends_only: bool = False) -> None:
        self.segments = segments
        self.lengths = np.array([segment.shortest_correlation_length(segment.tree.mechanisms) for segment in segments])
        _refuse_if_too_fine(segments, self.lengths)
        layouts = [
            segment.chainage[[0, -1]] if ends_only else _layout(segment, length)
            for segment, length in zip(segments, self.lengths, strict=True)
        ]
        self.counts = np.array(list(map(len, layouts)))
        self.starts = np.cumsum(self.counts) - self.counts
        self.chainage = np.concatenate(layouts)
        self.segment = np.repeat(np.arange(len(segments)), self.counts)

    def nearest(self, segment: int, chainage: Array) -> Array:
        """The grid points of a segment that lie nearest."""
        start = self.starts[segment]
        return start + nearest(chainage, self.chainage[start : start + self.counts[segment]])

    def fine_steps(self, grid_points: Array) -> Array:
        """Into how many steps of the fine pitch the gap after each of them is cut."""
        gaps = self.chainage[grid_points + 1] - self.chainage[grid_points]
        return _steps(gaps, self.lengths[self.segment[grid_points]] / FINE_PER_LENGTH, least=1)

    @cached_property
    def batches(self) -> list[SegmentBatch]:
        members: dict[object, list[int]] = {}
        for index, segment in enumerate(self.segments):
            margins = tuple(segment.margins[name] for name in segment.tree.mechanisms)
            families = tuple(
                segment.fields[name].distribution.family for name in segment.variables(segment.tree.mechanisms)
            )
            members.setdefault((segment.tree, margins, families), []).append(index)
        return [self._batch(indices) for indices in members.values()]

    def _batch(self, indices: list[int]) -> SegmentBatch:
        example = self.segments[indices[0]]
        distributions = {}
        for name in example.variables(example.tree.mechanisms):
            first = example.fields[name].distribution
            parameters = {key: self._parameter(indices, name, key) for key in first.parameters}
            distributions[name] = Distribution(first.family, parameters)
        return SegmentBatch(example, ranges(self.starts[indices], self.counts[indices]), distributions)

    def _parameter(self, indices: list[int], name: str, key: str) -> Array | float:
        """One value for each grid point, or a plain number where all are equal, which spares most of the work."""
        first = self.segments[indices[0]].fields[name].distribution.parameters[key]
        if len(indices) == 1 and not np.ndim(first):
            return float(first)
        parts = []
        for index in indices:
            segment, start, count = self.segments[index], self.starts[index], self.counts[index]
            given = segment.fields[name].distribution.parameters[key]
            if np.ndim(given):
                parts.append(np.interp(self.chainage[start : start + count], segment.chainage, given))
            else:
                parts.append(np.full(count, given, dtype=float))
        stacked = np.concatenate(parts)
        return float(stacked[0]) if (stacked == stacked[0]).all() else stacked


def _refuse_if_too_fine(segments: Sequence[Segment], lengths: Array) -> None:
    spans = np.array([segment.chainage[-1] - segment.chainage[0] for segment in segments])
    if FINE_PER_LENGTH * (spans / lengths).sum() > MOST_GRID_POINTS:
        raise GeorelError(
            f"a correlation_length of {lengths.min():g} m on {spans.sum() / 1000:.1f} km of line needs more than "
            f"{MOST_GRID_POINTS:,} evaluation points. Check that it is in metres, or assess a shorter line."
        )


def _layout(segment: Segment, length: float) -> Array:
    knots = _knots(segment)
    gaps = np.diff(knots)
    # Three grid points at least, since it takes three to see the margin bend.
    steps = _steps(gaps, length / COARSE_PER_LENGTH, least=2 if len(knots) == 2 else 1)
    points = np.repeat(knots[:-1], steps) + ranges(np.zeros_like(steps), steps) * np.repeat(gaps / steps, steps)
    return np.append(points, knots[-1])


def _knots(segment: Segment) -> Array:
    """Its ends, and the chainages at which some parameter bends."""
    knots, needed = np.asarray(segment.chainage, dtype=float), np.zeros(len(segment.chainage), dtype=bool)
    needed[[0, -1]] = True
    for name in segment.variables(segment.tree.mechanisms) if len(knots) > 2 else ():
        for values in segment.fields[name].distribution.parameters.values():
            if np.ndim(values):
                steps = values[1:] != values[:-1]
                needed[1:-1] |= steps[1:] | steps[:-1]
    return knots[needed]


def _steps(gaps: Array, pitch: Array | float, least: int) -> Array:
    return np.maximum(np.ceil(gaps / pitch - 1e-9), least).astype(int)
