"""A cut set at single grid points, as FORM needs it, and which grid points can stand for others."""

from collections.abc import Iterable

import numpy as np

from georel.arrays import Array, runs
from georel.probability.distributions.families import Distribution
from georel.probability.fault_trees import CutSet
from georel.probability.fields.grid import Grid, SegmentBatch
from georel.probability.fields.random_fields import cholesky, point_correlation
from georel.probability.model import Margin, Model
from georel.probability.sampling import form

POINTS_AT_ONCE = 30_000
ALIKE = 0.5  # standard deviations; grid points of one segment that differ by less share their centres
ALIKE_CONSTANT = 0.02  # the same for a constant, as a share of its largest value
ALIKE_PLACE = 0.5  # the same in steps from one location to the next


class PointMargins:
    """One cut set at single grid points of a batch of segments, as functions of independent standard normals."""

    def __init__(self, batch: SegmentBatch, cut_set: CutSet, model: Model, more: Iterable[str] = ()) -> None:
        self.batch, self.cut_set, self.model = batch, cut_set, model
        self.condition: Margin | None = None  # one more margin that must be negative
        self.places: tuple[str, ...] = ()  # variables that count locations, of which no two are alike
        in_cut_set = batch.random_variables(cut_set)
        self.variables = list(dict.fromkeys([*in_cut_set, *more]))
        self.yearly = np.array([name in in_cut_set and batch.example.fields[name].yearly for name in self.variables])
        factor = cholesky(point_correlation(model, self.variables))
        assert factor is not None, "the fields have checked the correlations"
        self.factor = factor

    def __call__(self, indices: Array, points: Array) -> Array:
        if not len(indices):
            return np.zeros((*points.shape[:2], len(self.cut_set)))
        parts, rows = [], max(POINTS_AT_ONCE // points.shape[1], 1)
        for start in range(0, len(indices), rows):
            part = slice(start, start + rows)
            u_values = dict(zip(self.variables, np.tensordot(self.factor, points[part], (1, 2)), strict=True))
            margins = self.margins(indices[part, None], u_values)
            if self.condition:
                counts = self.condition.function(self.batch.values(indices[part, None], u_values))
                margins = [*margins, np.broadcast_to(counts, margins[0].shape)]
            parts.append(np.stack(margins, axis=2))
        return np.concatenate(parts)

    def margins(self, indices: Array, u_values: dict[str, Array]) -> list[Array]:
        return self.batch.margins(self.cut_set, indices, u_values)

    def traits(self, grid: Grid, indices: Array) -> Array:
        """(grid points, traits): the median and spread of each variable that varies, in steps too small to matter."""
        varying = self._varying(indices)
        if not varying:
            return np.zeros((len(indices), 0))
        medians, spreads = (np.column_stack([along.value(u) for along in varying.values()]) for u in (0.0, 1.0))
        spreads = np.abs(spreads - medians)
        steps = np.empty_like(medians)
        for start, stop in runs(grid.segment[self.batch.grid_points[indices]]):
            least, largest = spreads[start:stop].min(axis=0), np.abs(medians[start:stop]).max(axis=0)
            steps[start:stop] = np.where(least > 0, ALIKE * least, ALIKE_CONSTANT * largest) + 1e-300
        steps[:, np.isin(list(varying), self.places)] = ALIKE_PLACE
        return np.hstack([medians / steps, spreads / steps])

    def _varying(self, indices: Array) -> dict[str, Distribution]:
        distributions = {name: self.batch.distributions[name] for name in self.batch.example.variables(self.cut_set)}
        return {name: distribution.at(indices) for name, distribution in distributions.items() if distribution.varies}

    def twins(self, grid: Grid, indices: Array) -> Array:
        """For each grid point, one whose centres will do for it. A section's never depend on another's inputs."""
        traits = self.traits(grid, indices)
        if not traits.size:
            return np.full(len(indices), indices[0])
        segment = grid.segment[self.batch.grid_points[indices]]
        order = np.lexsort(traits.T[::-1])  # the lowest stands for the others, as suits a crest
        alike = np.arange(len(indices))
        alike[order] = order[_first_equal(np.column_stack([segment, np.floor(traits) + 0.0])[order])]
        parameters = (values for along in self._varying(indices).values() for values in along.parameters.values())
        return indices[alike[_first_equal(np.column_stack(list(filter(np.ndim, parameters)))[alike])]]

    def mean_shift(self, points: Array) -> Array:
        return np.linalg.solve(self.factor.T, points.T).T

    def influence(self, indices: Array, points: Array) -> Array:
        """α² from the gradient to the correlated values of u, so that it does not depend on the variables' order."""
        direction = points.copy()
        at_origin = ~points.any(axis=1)
        if at_origin.any():
            z, gradient = form.linearise(self, indices[at_origin], points[at_origin])
            direction[at_origin] = np.nan_to_num(gradient[np.arange(len(z)), z.argmax(axis=1)], posinf=0, neginf=0)
        squares = self.mean_shift(direction) ** 2
        return squares / np.maximum(squares.sum(axis=1, keepdims=True), np.finfo(float).tiny)


def _first_equal(rows: Array) -> Array:
    seen: dict[bytes, int] = {}
    return np.array([seen.setdefault(row.tobytes(), index) for index, row in enumerate(rows)])
