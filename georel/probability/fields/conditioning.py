"""Conditioning a field on measurements, by kriging its sampled values."""

from dataclasses import dataclass

import numpy as np
from scipy import linalg, sparse

from georel.arrays import Array
from georel.probability.distributions.families import Distribution, Family
from georel.probability.fields.blocks import Block
from georel.probability.fields.kernels import Lattice
from georel.probability.model import Measurements

# No test is exact, and so smooth a field would swing wildly between two close ones that were.
LEAST_ERROR = 0.1  # standard deviations of the variable
NEGLIGIBLE_WEIGHT = 1e-5


class Conditioned:
    """A field given its measurements. Its noise has the line-wide part, the lattice, and a row for each measurement."""

    def __init__(self, lattice: Lattice, data: Measurements, length: float, residual: float, first_column: int) -> None:
        """The points of the lattice are the grid points, and then those abreast of the data."""
        self.lattice, self.residual, self.measured = lattice, residual, data.u
        self.size = 1 + lattice.size + len(data.u)
        self.noise_rows = slice(first_column, first_column + self.size)
        nodes, weights = lattice.kernel(np.arange(len(lattice.line)), 1.0)
        cells = np.repeat(np.arange(len(nodes)), nodes.shape[1]), nodes.ravel()
        local = sparse.csr_array((weights.ravel().astype(float), cells), shape=(len(nodes), lattice.size))
        count = len(nodes) - len(data.u)
        prior, self.observed = _rows(local[:count], local[count:], data, length, residual)
        self.factor = linalg.cho_factor((self.observed @ self.observed.T).toarray())
        gains = linalg.cho_solve(self.factor, (self.observed @ prior.T).toarray()).T
        rows = sparse.csr_array(prior - sparse.csr_array(gains * (np.abs(gains) > NEGLIGIBLE_WEIGHT)) @ self.observed)
        rows.data[np.abs(rows.data) < NEGLIGIBLE_WEIGHT] = 0
        rows.eliminate_zeros()
        self.mean, self.sd = gains @ data.u, np.sqrt(rows.multiply(rows).sum(axis=1))
        self.rows = sparse.csr_array(sparse.diags_array(1 / self.sd) @ rows)

    def block(self, grid_points: Array) -> Block:
        """Of (u − mean) / sd, which is standard normal again."""
        rows = self.rows[grid_points]
        columns = np.unique(rows.indices)
        return Block(self.noise_rows.start + columns, rows[:, columns].toarray().astype(np.float32))

    def between(self, grid_points: Array, fraction: Array, noise: Array, samples: Array) -> Array:
        """Of u itself: the plain field of a noise that is first brought to agree with the measurements."""
        noise = noise[self.noise_rows]
        noise = noise + self.observed.T @ linalg.cho_solve(self.factor, self.measured[:, None] - self.observed @ noise)
        nodes, weights = self.lattice.kernel(grid_points, 1.0, fraction)
        local = (weights * noise[1 + nodes, samples[:, None]]).sum(axis=1)
        return np.sqrt(self.residual) * noise[0, samples] + np.sqrt(1 - self.residual) * local


def _rows(
    grid_points: sparse.csr_array, measured: sparse.csr_array, data: Measurements, length: float, residual: float
) -> tuple[sparse.csr_array, sparse.csr_array]:
    """Of the field and of the measurements, from those of the field's local part on the grid and abreast of them."""
    # Beside the line a measurement sees only part of the field on the line; the rest acts as an error.
    seen = np.exp(-((data.distance / length) ** 2))
    apart = np.exp(-((np.subtract.outer(data.distance, data.distance) / length) ** 2))
    error = (1 - residual) * (measured @ measured.T).toarray() * (apart - np.outer(seen, seen))
    error += np.diag(np.maximum(data.error, LEAST_ERROR) ** 2)

    def whole(local: sparse.csr_array, own_noise: Array | sparse.csr_array) -> sparse.csr_array:
        common = np.full((local.shape[0], 1), np.sqrt(residual))
        return sparse.hstack(
            [sparse.csr_array(common), np.sqrt(1 - residual) * local, sparse.csr_array(own_noise)], "csr"
        )

    prior = whole(grid_points, sparse.csr_array((grid_points.shape[0], len(seen))))
    return prior, whole(sparse.diags_array(seen) @ measured, np.linalg.cholesky(error))


def given(prior: Distribution, mean: Array | float, sd: Array | float) -> Distribution:
    """With that mean and spread of its u."""
    return Distribution(_Updated(prior.family), {**prior.parameters, "u_mean": mean, "u_sd": sd})


@dataclass(frozen=True)
class _Updated:
    prior: Family

    def value(self, u: Array, u_mean: Array, u_sd: Array, **parameters: Array) -> Array:
        return self.prior.value(u_mean + u_sd * u, **parameters)

    def to_u(self, x: Array, u_mean: Array, u_sd: Array, **parameters: Array) -> Array:
        return (self.prior.to_u(x, **parameters) - u_mean) / u_sd
