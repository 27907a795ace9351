"""Correlated standard normal fields, as linear maps from white noise to the points of a grid."""

import hashlib
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from georel.arrays import Array
from georel.errors import GeorelError
from georel.probability.fields.blocks import Block, in_blocks, product
from georel.probability.fields.conditioning import Conditioned, given
from georel.probability.fields.grid import Grid, SegmentBatch
from georel.probability.fields.kernels import Lattice
from georel.probability.model import Model

WIDEST_RATIO = 100  # of the correlation lengths of cross-correlated fields, which share one lattice


def stream(seed: int, *key: object) -> np.random.Generator:
    """Random numbers that belong to a variable and a location, whatever else is computed and in which order."""
    digest = hashlib.sha256(repr((seed, *key)).encode()).digest()
    return np.random.Generator(np.random.SFC64(int.from_bytes(digest[:16], "big")))


def white_noise(streams: list[tuple[np.random.Generator, int]], samples: int) -> Array:
    """Standard normals in single precision, for an even number of samples. Box and Muller's, which suits arrays."""
    uniform = np.empty((sum(size for _, size in streams), 2, samples // 2), np.float32)
    row = 0
    for rng, size in streams:
        rng.random(out=uniform[row : row + size], dtype=np.float32)
        row += size
    radius, angle = np.sqrt(-2 * np.log(1 - uniform[:, 0])), 2 * np.pi * uniform[:, 1]
    np.multiply(radius, np.cos(angle), out=uniform[:, 0])
    np.multiply(radius, np.sin(angle), out=uniform[:, 1])
    return uniform.reshape(row, samples)


def cholesky(correlation: Array) -> Array | None:
    """The lower factor, also where some ρ is exactly ±1. None if the matrix is no correlation matrix."""
    try:
        return np.linalg.cholesky((correlation + 1e-12 * np.eye(len(correlation))) / (1 + 1e-12))
    except np.linalg.LinAlgError:
        return None


def point_correlation(model: Model, names: Sequence[str]) -> Array:
    return np.array([[model.correlation(a, b) for b in names] for a in names]).reshape(len(names), len(names))


@dataclass(frozen=True)
class _Variation:
    """How one variable varies along the segments."""

    length: Array  # infinite on a segment where it does not fluctuate
    residual: Array
    per_feature: bool

    @property
    def is_local(self) -> bool:
        return self.per_feature or bool(np.isfinite(self.length).any())


@dataclass(frozen=True)
class _Mixed:
    """A variable's u: a line-wide part and a local part of the noise of each variable that it is correlated with."""

    segment: Array  # of each grid point
    residual: Array  # on each segment
    local: Callable[..., tuple[Array, Array]] | None  # as `Lattice.kernel`, with its width given
    first_columns: Array  # of each of those variables' noise
    shares: Array

    def _entries(self, grid_points: Array, fraction: Array | None = None) -> tuple[Array, Array]:
        if self.local is None:
            return self.first_columns[None], self.shares[None]
        residual = self.residual[self.segment[grid_points], None].astype(np.float32)
        nodes, weights = self.local(grid_points, fraction=fraction)
        columns = 1 + nodes
        if residual.any():
            columns = np.hstack([np.zeros_like(columns[:, :1]), columns])
            weights = np.hstack([np.sqrt(residual), np.sqrt(1 - residual) * weights])
        if len(self.shares) == 1:
            return columns + self.first_columns[0], weights * np.float32(self.shares[0])
        return np.hstack([columns + first for first in self.first_columns]), np.kron(self.shares, weights)

    def block(self, grid_points: Array) -> Block:
        return Block.of(*self._entries(grid_points))

    def between(self, grid_points: Array, fraction: Array, noise: Array, samples: Array) -> Array:
        columns, weights = self._entries(grid_points, fraction)
        return (weights * noise.take(columns * noise.shape[1] + samples[:, None])).sum(axis=1)


class Fields:
    """The values of u of all the random variables of a grid, from white noise (size, samples)."""

    def __init__(self, grid: Grid, model: Model) -> None:
        self.grid, self.model = grid, model
        self.batches = grid.batches
        self.size = 0
        self.is_local: dict[str, bool] = {}
        self._variables: dict[str, _Mixed | Conditioned] = {}
        self._sources: list[tuple[tuple[object, ...], int]] = []  # the key and size of each block of noise
        self._yearly: list[bool] = []  # for each source
        self._lines, line = np.unique([segment.line for segment in grid.segments], return_inverse=True)
        self._line = line[grid.segment]
        names = sorted(
            {name for batch in grid.batches for name in batch.random_variables(batch.example.tree.mechanisms)}
        )
        for group in _correlated_groups(model, names):
            group.sort(key=self._is_yearly)  # so that drawing a new year leaves the fixed ones as they are
            if model.measurements.keys() & set(group):
                self._add_conditioned(group)
            else:
                self._add_group(group)

    def block(self, name: str, grid_points: Array) -> Block:
        """The map to a variable at a few grid points. One row serves them all if it is line-wide."""
        return self._variables[name].block(grid_points)

    def blocks(self, name: str, grid_points: Array) -> list[Block]:
        """The same for any number of grid points."""
        parts = in_blocks(len(grid_points) if self.is_local[name] else 1)
        return [self.block(name, grid_points[part]) for part in parts]

    def at(self, name: str, grid_points: Array, noise: Array) -> Array:
        """(grid points, samples), or one row for them all."""
        return product(self.blocks(name, grid_points), noise)

    def between(self, name: str, grid_points: Array, fraction: Array, noise: Array, samples: Array) -> Array:
        """For one sample each, that far on from a grid point to the next. It goes with the grid's own distributions."""
        return self._variables[name].between(grid_points, fraction, noise, samples)

    def streams(self, seed: int, *more: object, yearly: bool = False) -> list[tuple[np.random.Generator, int]]:
        """Of all the noise, or of the yearly variables' alone."""
        sources = zip(self._sources, self._yearly, strict=True)
        return [
            (stream(seed, *key, *more), size)
            for (key, size), is_yearly in sources
            if size and (is_yearly or not yearly)
        ]

    @property
    def yearly_noise(self) -> Array:
        """Which rows of the noise are drawn anew each year."""
        return np.repeat(np.array(self._yearly, dtype=bool), [size for _, size in self._sources])

    def _is_yearly(self, name: str) -> bool:
        return next(segment.fields[name].yearly for segment in self.grid.segments if name in segment.fields)

    def _variation(self, name: str) -> _Variation:
        fields = [segment.fields.get(name) for segment in self.grid.segments]
        length = np.array([field.correlation_length if field and field.fluctuates else np.inf for field in fields])
        residual = np.array([field.residual_correlation if field and field.fluctuates else 1.0 for field in fields])
        return _Variation(length, residual, any(field.per_feature for field in fields if field))

    def _add_variable(self, name: str, variable: _Mixed | Conditioned, is_local: bool, nodes: int) -> None:
        """Each variable's noise is its line-wide part, then its lattice."""
        self._variables[name], self.is_local[name] = variable, is_local
        self._sources += [((name,), 1), ((name, self.grid.segments[0].line, round(self.grid.chainage[0])), nodes)]
        self._yearly += [self._is_yearly(name)] * 2
        self.size += 1 + nodes

    def _add_group(self, names: list[str]) -> None:
        """Cross-correlated variables mix their white noise, so that each keeps its own ρ(Δ)."""
        grid, variations = self.grid, [self._variation(name) for name in names]
        lead, widths = _common_length(names, variations)
        mixing = self._mixing(names, variations, widths)
        local: list[Callable[..., tuple[Array, Array]] | None] = [None] * len(names)
        nodes = 0
        if variations[0].per_feature:
            features = np.unique([segment.feature for segment in grid.segments], return_inverse=True)[1][grid.segment]
            local, nodes = [partial(_of_feature, features)], features.max() + 1
            variations = [_Variation(lead, np.zeros(len(lead)), True)]
        elif np.isfinite(lead).any():
            lattice = Lattice(self._line, grid.chainage, lead[grid.segment], widths.max(), self._periods(self._lines))
            local, nodes = [partial(lattice.kernel, width=width) for width in widths], lattice.size
        first_columns = self.size + (1 + nodes) * np.arange(len(names))
        for name, variation, kernel, shares in zip(names, variations, local, mixing, strict=True):
            kernel_or_none, is_mixed = kernel if variation.is_local else None, shares != 0
            variable = _Mixed(
                grid.segment, variation.residual, kernel_or_none, first_columns[is_mixed], shares[is_mixed]
            )
            self._add_variable(name, variable, variation.is_local, nodes)

    def _add_conditioned(self, names: list[str]) -> None:
        name, grid = next(name for name in names if name in self.model.measurements), self.grid
        data, variation = self.model.measurements[name], self._variation(name)
        pairs = {(d, r) for d, r in zip(variation.length, variation.residual, strict=True) if np.isfinite(d)}
        if len(names) > 1 or len(pairs) != 1:
            raise GeorelError(
                f"measurements: to be conditioned, {name} needs one correlation_length and residual_correlation for "
                "the whole line, and no entry in [[correlations]]. Change the variable, or remove its measurements."
            )
        length, residual = pairs.pop()
        lines, line = np.unique(np.append(self._lines[self._line], data.line), return_inverse=True)
        points = (line, np.append(grid.chainage, data.chainage), np.full(len(line), length))
        result = Conditioned(Lattice(*points, 1.0, self._periods(lines)), data, length, residual, self.size)

        def updated(batch: SegmentBatch) -> SegmentBatch:
            if name not in batch.distributions:
                return batch
            posterior = given(batch.distributions[name], result.mean[batch.grid_points], result.sd[batch.grid_points])
            return replace(batch, distributions={**batch.distributions, name: posterior})

        self.batches = [updated(batch) for batch in self.batches]
        self._add_variable(name, result, True, result.size - 1)

    def _periods(self, lines: Array) -> list[float]:
        return [self.model.rings.get(line, np.inf) for line in lines]

    def _mixing(self, names: list[str], variations: list[_Variation], widths: Array) -> Array:
        if len(names) == 1:
            return np.ones((1, 1))
        wanted = point_correlation(self.model, names)
        residuals = [variation.residual[np.isfinite(variation.length)] for variation in variations]
        residual = np.array([_single(name, values, 1.0) for name, values in zip(names, residuals, strict=True)])
        overlap = np.sqrt(2 * np.outer(widths, widths) / np.add.outer(widths**2, widths**2))
        largest = np.sqrt(np.outer(residual, residual)) + np.sqrt(np.outer(1 - residual, 1 - residual)) * overlap
        for i, k in zip(*np.nonzero(np.abs(wanted) > largest + 1e-12), strict=True):
            raise GeorelError(
                f"correlations: {names[i]} and {names[k]} vary so differently along the line that their rho can be "
                f"{largest[i, k]:.2f} at most, not {wanted[i, k]:g}. Give them more alike values of "
                "correlation_length and residual_correlation, or lower rho."
            )
        factor = cholesky(np.divide(wanted, largest, out=np.zeros_like(wanted), where=wanted != 0))
        if factor is None:
            raise GeorelError(
                f"correlations: those between {', '.join(names)} contradict each other (the matrix is not positive "
                "definite). A pair that is not listed has rho = 0; list it, or weaken the others."
            )
        return factor


def fields_of(model: Model, ends_only: bool = False) -> Fields:
    return Fields(Grid([*model.segments, *model.survived], ends_only), model)


def check(model: Model) -> None:
    """Quickly raises whatever in the model the engine would refuse."""
    fields_of(model, ends_only=True)


def batches_of(grid: Grid, model: Model) -> list[SegmentBatch]:
    """With the distributions as the measurements leave them."""
    return Fields(grid, model).batches if model.measurements else grid.batches


def _of_feature(features: Array, grid_points: Array, fraction: Array | None) -> tuple[Array, Array]:
    return features[grid_points, None], np.ones((len(grid_points), 1), np.float32)


def _correlated_groups(model: Model, names: list[str]) -> list[list[str]]:
    groups: list[list[str]] = []
    for name in names:
        linked = [group for group in groups if any(model.correlation(name, other) for other in group)]
        groups = [group for group in groups if group not in linked]
        groups.append(sorted([name, *(other for group in linked for other in group)]))
    return groups


def _single(name: str, values: Array, default: float) -> float:
    if len(values) and not np.allclose(values, values[0]):
        raise GeorelError(
            f"correlations: {name} is cross-correlated, so its residual_correlation, and the ratio of its "
            "correlation_length to the other's, must be the same along the whole line. Give numbers, not columns."
        )
    return float(values[0]) if len(values) else default


def _common_length(names: list[str], variations: list[_Variation]) -> tuple[Array, Array]:
    """The shortest correlation length on each segment, and each variable's multiple of it."""
    lead = np.min([variation.length for variation in variations], axis=0)
    widths = np.ones(len(names))
    if len(names) == 1:
        return lead, widths
    # Where only some of the group are in use, the shortest of the others says nothing.
    shared = np.all([np.isfinite(other.length) for other in variations if other.is_local], axis=0)
    for index, (name, variation) in enumerate(zip(names, variations, strict=True)):
        if np.isfinite(variation.length).any():
            widths[index] = _single(name, variation.length[shared] / lead[shared], 1.0)
    if widths.max() > WIDEST_RATIO:
        raise GeorelError(
            f"correlations: the correlation lengths of {', '.join(names)} differ more than {WIDEST_RATIO} times. "
            "Bring them closer, or drop the correlation."
        )
    return np.min(
        [variation.length / width for variation, width in zip(variations, widths, strict=True)], axis=0
    ), widths
