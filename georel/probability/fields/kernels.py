"""The kernel exp(−2(Δ/d)²) that smooths white noise on a lattice into a field with ρ(Δ) = exp(−(Δ/d)²)."""

from collections.abc import Sequence

import numpy as np

from georel.arrays import Array, runs

# In correlation lengths. With these two the covariance is exact to 5e-4 at any distance, and far better close by.
LATTICE_PITCH = 0.44
KERNEL_RADIUS = 1.95


class Lattice:
    """The nodes of white noise along some lines, and where some points lie among them."""

    def __init__(self, line: Array, chainage: Array, length: Array, widest: float, periods: Sequence[float]) -> None:
        """For fields of up to `widest` times each point's `length`, which is infinite where none is wanted.

        Lines are numbered; `periods` has the length of each that is a ring, and is infinite for the others.
        """
        self.line, self.position = line, np.zeros(len(line))  # in steps from the first node of its line
        self.nodes, self.pitch = np.zeros(len(periods), dtype=int), np.full(len(periods), LATTICE_PITCH)
        order = np.lexsort((chainage, line))
        order = order[np.isfinite(length[order])]
        apart = 2 * KERNEL_RADIUS * widest  # beyond this two points share no noise
        for start, stop in runs(line[order]):
            points = order[start:stop]
            along, local, number = chainage[points], length[points], line[points[0]]
            # Distance is counted in correlation lengths, so the field runs on smoothly where that length changes.
            position = np.append(0, np.cumsum(np.minimum(np.diff(along) / local[:-1], apart)))
            closing = (periods[number] - along[-1] + along[0]) / local[-1]
            # An open line is a ring whose ends lie too far apart to feel each other.
            opened = LATTICE_PITCH * np.ceil((position[-1] + apart) / LATTICE_PITCH)
            period = position[-1] + closing if closing < apart else opened
            self.nodes[number] = max(int(np.ceil(period / LATTICE_PITCH - 1e-9)), 1)
            self.pitch[number] = period / self.nodes[number]
            self.position[points] = position / self.pitch[number]
        self.size = int(self.nodes.sum())
        self.first_node = np.where(self.nodes > 0, np.cumsum(self.nodes) - self.nodes, 0)
        self.nodes = np.maximum(self.nodes, 1)

    def kernel(self, points: Array, width: float, fraction: Array | None = None) -> tuple[Array, Array]:
        """Nodes and weights (points, entries) of unit norm; with a `fraction`, that far on to each next point."""
        position, line = self.position[points], self.line[points]
        if fraction is not None:
            position = position + fraction * (self.position[points + 1] - position)
        half = int(np.minimum(np.ceil(KERNEL_RADIUS * width / self.pitch - 0.5), 10 * self.nodes).max())
        steps, nearest, nodes = np.arange(-half, half + 1), np.rint(position), self.nodes[line]
        distance = steps[:, None].astype(np.float32) + (nearest - position).astype(np.float32)
        distance *= (self.pitch[line] / width).astype(np.float32)
        weight = np.exp(-2 * distance * distance)
        square = (weight * weight).sum(axis=0)
        for count in np.unique(self.nodes[self.nodes < len(steps)]):  # the kernel runs round a ring and meets itself
            wrapped = np.pad(weight[:, nodes == count], ((0, -len(steps) % count), (0, 0)))
            square[nodes == count] = (wrapped.reshape(len(wrapped) // count, count, -1).sum(axis=0) ** 2).sum(axis=0)
        node = (nearest.astype(np.int32) + steps[:, None].astype(np.int32)) % nodes.astype(np.int32)
        return (node + self.first_node[line]).T, (weight / np.sqrt(square)).T
