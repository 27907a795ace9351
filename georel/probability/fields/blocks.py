"""Linear maps from white noise, in which each row reads only a few rows of the noise."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from georel.arrays import Array, even_parts

BLOCK_ROWS = 128  # more would mostly multiply zeros, and fewer would mostly wait for Python


@dataclass(frozen=True)
class Block:
    """Rows that read nearly the same noise. As a small dense matrix they are several times as fast as a sparse one."""

    columns: Array  # the rows of the noise that they read, rising
    matrix: Array  # (rows, columns)

    @classmethod
    def of(cls, columns: Array, weights: Array) -> "Block":
        """From each row's own columns and weights, both (rows, entries). A column may occur twice in a row."""
        first = columns.min()
        is_read = np.bincount((columns - first).ravel()) > 0
        read = np.flatnonzero(is_read)
        cells = (np.cumsum(is_read) - 1)[columns - first] + len(read) * np.arange(len(columns))[:, None]
        matrix = np.bincount(cells.ravel(), weights.ravel(), len(columns) * len(read))
        return cls(first + read, matrix.reshape(len(columns), -1).astype(np.float32))

    def __matmul__(self, noise: Array) -> Array:
        return self.matrix @ noise[self.columns]

    def dense(self, size: int) -> Array:
        """(rows, size), with a column for each row of the noise."""
        matrix = np.zeros((len(self.matrix), size), np.float32)
        matrix[:, self.columns] = self.matrix
        return matrix


def weighted_sum(blocks: Sequence[Block], factors: Array) -> Block:
    """Row by row, with `factors` (rows, blocks). A block of one row serves all rows."""
    columns = np.unique(np.concatenate([block.columns for block in blocks]))
    matrix = np.zeros((len(factors), len(columns)), np.float32)
    for block, factor in zip(blocks, factors.T, strict=True):
        matrix[:, np.searchsorted(columns, block.columns)] += block.matrix * factor[:, None]
    return Block(columns, matrix)


def sharing_equal(by_name: dict[str, list[Block]]) -> dict[str, list[Block]]:
    """Fields of one correlation length have the same matrices, which a long line should hold only once."""
    matrices: dict[tuple[object, ...], Array] = {}

    def shared(block: Block) -> Block:
        return Block(block.columns, matrices.setdefault((block.matrix.shape, block.matrix.tobytes()), block.matrix))

    return {name: list(map(shared, blocks)) for name, blocks in by_name.items()}


def in_blocks(count: int) -> Iterator[slice]:
    """So many rows, in even parts of a good size."""
    return even_parts(count, -(-count // BLOCK_ROWS))


def product(blocks: Sequence[Block], noise: Array) -> Array:
    """(rows, samples) of the blocks, one below the other."""
    return blocks[0] @ noise if len(blocks) == 1 else np.vstack([block @ noise for block in blocks])
