"""Correlated standard normal fields, as one sparse linear map from white noise to the sites of a grid."""

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from georel.arrays import Array, runs
from georel.errors import GeorelError
from georel.probability.grid import Grid
from georel.probability.model import Model

# In correlation lengths. With these two the covariance is exact to 2e-4 at any distance, and far better close by.
LATTICE_PITCH = 0.44
KERNEL_REACH = 1.95
WIDEST_RATIO = 100  # of the correlation lengths of cross-correlated fields, which share one lattice


def stream(seed: int, *key: object) -> np.random.Generator:
    """Random numbers that belong to a variable and a place, whatever else is computed and in which order."""
    digest = hashlib.sha256(repr((seed, *key)).encode()).digest()
    return np.random.Generator(np.random.SFC64(int.from_bytes(digest[:16], "big")))


def white_noise(streams: list[tuple[np.random.Generator, int]], samples: int) -> Array:
    """Standard normals, for an even number of samples. Box and Muller's, since on arrays it is three times as fast."""
    uniform = np.empty((sum(size for _, size in streams), samples // 2, 2))
    row = 0
    for rng, size in streams:
        rng.random(out=uniform[row : row + size])
        row += size
    radius = np.sqrt(-2 * np.log(1 - uniform[..., 0]))
    angle = (2 * np.pi * uniform[..., 1]).astype(np.float32)
    np.multiply(radius, np.cos(angle), out=uniform[..., 0])
    np.multiply(radius, np.sin(angle), out=uniform[..., 1])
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
    """How one variable varies along the reaches."""

    length: Array  # infinite on a reach where it does not fluctuate
    residual: Array
    per_feature: bool

    @property
    def is_local(self) -> bool:
        return self.per_feature or bool(np.isfinite(self.length).any())


@dataclass(frozen=True)
class _Block:
    """A sparse matrix as plain triplets. SciPy's own would cost more to assemble than a section does to sample."""

    row: Array
    column: Array
    weight: Array
    columns: int


class Fields:
    """`matrix @ noise` gives the scores: a row for each site of a field, one row for a line-wide variable."""

    def __init__(self, grid: Grid, model: Model) -> None:
        self.grid, self.model = grid, model
        self.first_row: dict[str, int] = {}
        self.is_local: dict[str, bool] = {}
        self._sources: list[tuple[tuple[object, ...], int]] = []  # the key and size of each block of noise
        names = sorted({name for zone in grid.zones for name in zone.random_variables(zone.example.tree.mechanisms)})
        self._rows = self._columns = 0
        blocks = [block for group in _correlated_groups(model, names) for block in self._group(group)] or [_NOTHING]
        row, column, weight = (np.concatenate([vars(b)[key] for b in blocks]) for key in ("row", "column", "weight"))
        self.matrix = sparse.csr_array((weight, (row, column)), shape=(self._rows, self._columns))

    def rows(self, name: str, sites: Array) -> Array:
        """The rows that hold a variable at these sites. One row serves them all if it is line-wide."""
        return self.first_row[name] + (sites if self.is_local[name] else np.zeros(1, dtype=int))

    def streams(self, seed: int) -> list[tuple[np.random.Generator, int]]:
        return [(stream(seed, *key), size) for key, size in self._sources]

    def _variation(self, name: str) -> _Variation:
        fields = [reach.fields.get(name) for reach in self.grid.reaches]
        length = np.array([each.correlation_length if each and each.fluctuates else np.inf for each in fields])
        residual = np.array([each.residual_correlation if each and each.fluctuates else 1.0 for each in fields])
        return _Variation(length, residual, any(each.per_feature for each in fields if each))

    def _group(self, names: list[str]) -> list[_Block]:
        """Cross-correlated variables mix their white noise, so that each keeps its own ρ(Δ)."""
        grid, variations = self.grid, [self._variation(name) for name in names]
        lead, widths = _common_length(names, variations)
        mixing = self._mixing(names, variations, widths)
        sites = np.arange(len(grid.chainage))
        if variations[0].per_feature:
            features = np.unique([reach.feature for reach in grid.reaches], return_inverse=True)[1]
            kernels = [_Block(sites, features[grid.reach], np.ones(len(sites)), features.max() + 1)]
            variations = [_Variation(lead, np.zeros(len(lead)), True)]
        else:
            kernels = _kernels(grid, self.model, lead, widths)
        size = 1 + kernels[0].columns  # each variable's noise: its line-wide part, then its lattice
        blocks = []
        for name, variation, kernel, shares in zip(names, variations, kernels, mixing, strict=True):
            residual = variation.residual[grid.reach] if variation.is_local else np.ones(1)
            common = np.flatnonzero(residual)
            parts = [_Block(common, np.zeros_like(common), np.sqrt(residual[common]), size)]
            if variation.is_local:
                parts.append(
                    _Block(kernel.row, 1 + kernel.column, kernel.weight * np.sqrt(1 - residual)[kernel.row], size)
                )
            blocks += [
                _Block(
                    self._rows + part.row,
                    self._columns + source * size + part.column,
                    shares[source] * part.weight,
                    size,
                )
                for source in np.flatnonzero(shares)
                for part in parts
            ]
            self.first_row[name], self.is_local[name] = self._rows, variation.is_local
            self._rows += len(residual)
            self._sources += [((name,), 1), ((name, grid.reaches[0].line, round(grid.chainage[0])), size - 1)]
        self._columns += size * len(names)
        return blocks

    def _mixing(self, names: list[str], variations: list[_Variation], widths: Array) -> Array:
        if len(names) == 1:
            return np.ones((1, 1))
        wanted = point_correlation(self.model, names)
        residual = np.array([_single(name, each.residual[np.isfinite(each.length)], 1.0) for name, each in
                             zip(names, variations, strict=True)])  # fmt: skip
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


_NOTHING = _Block(np.arange(0), np.arange(0), np.zeros(0), 0)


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
    """The shortest correlation length on each reach, and each variable's multiple of it."""
    lead = np.min([each.length for each in variations], axis=0)
    widths = np.ones(len(names))
    if len(names) == 1:
        return lead, widths
    # Where only some of the group are in use, the shortest of the others says nothing.
    shared = np.all([np.isfinite(other.length) for other in variations if other.is_local], axis=0)
    for index, (name, each) in enumerate(zip(names, variations, strict=True)):
        if np.isfinite(each.length).any():
            widths[index] = _single(name, each.length[shared] / lead[shared], 1.0)
    if widths.max() > WIDEST_RATIO:
        raise GeorelError(
            f"correlations: the correlation lengths of {', '.join(names)} differ more than {WIDEST_RATIO} times. "
            "Bring them closer, or drop the correlation."
        )
    return np.min([each.length / width for each, width in zip(variations, widths, strict=True)], axis=0), widths


def _kernels(grid: Grid, model: Model, length: Array, widths: Array) -> list[_Block]:
    """For each width, the rows of unit norm that smooth the lattice's noise onto the sites."""
    if not np.isfinite(length).any():
        return [_NOTHING] * len(widths)
    # Distance is counted in correlation lengths, so the field runs on smoothly where that length changes.
    known = np.flatnonzero(np.isfinite(length))
    length = length[known[np.maximum(np.searchsorted(known, np.arange(len(length)), side="right") - 1, 0)]][grid.reach]
    apart = 2 * KERNEL_REACH * widths.max()  # beyond this two sites share no noise
    lines = np.array([reach.line for reach in grid.reaches], dtype=object)
    pieces: list[list[_Block]] = []
    nodes = 0
    for first, stop in runs(lines):
        sites = slice(grid.starts[first], grid.starts[stop - 1] + grid.counts[stop - 1])
        chainage, local = grid.chainage[sites], length[sites]
        position = np.append(0, np.cumsum(np.minimum(np.abs(np.diff(chainage)) / local[:-1], apart)))
        closing = (model.rings.get(lines[first], np.inf) - chainage[-1] + chainage[0]) / local[-1]
        # An open line is a ring whose ends lie too far apart to feel each other.
        period = (
            position[-1] + closing
            if closing < apart
            else LATTICE_PITCH * np.ceil((position[-1] + apart) / LATTICE_PITCH)
        )
        own = [_periodic_kernel(position, period, width) for width in widths]
        pieces.append([_Block(sites.start + each.row, nodes + each.column, each.weight, 0) for each in own])
        nodes += own[0].columns
    return [
        _Block(
            np.concatenate([block.row for block in blocks]),
            np.concatenate([block.column for block in blocks]),
            np.concatenate([block.weight for block in blocks]),
            nodes,
        )
        for blocks in zip(*pieces, strict=True)
    ]


def _periodic_kernel(position: Array, period: float, width: float) -> _Block:
    nodes = max(int(np.ceil(period / LATTICE_PITCH - 1e-9)), 1)
    pitch = period / nodes
    half = min(int(np.ceil(KERNEL_REACH * width / pitch - 0.5)), 10 * nodes)
    node = np.rint(position / pitch).astype(int)[:, None] + np.arange(-half, half + 1)
    weight = np.exp(-2 * ((node * pitch - position[:, None]) / width) ** 2)
    if node.shape[1] > nodes:  # the kernel reaches round the ring and meets itself
        weight = np.pad(weight, ((0, 0), (0, -node.shape[1] % nodes))).reshape(len(position), -1, nodes).sum(axis=1)
        node = node[:, :nodes]
    weight /= np.linalg.norm(weight, axis=1, keepdims=True)
    return _Block(np.repeat(np.arange(len(position)), node.shape[1]), node.ravel() % nodes, weight.ravel(), nodes)
