"""The density that is sampled: the true one, moved to one of the centres or, for a few samples, not at all."""

from dataclasses import dataclass

import numpy as np
from scipy.special import log_ndtr, ndtr

from georel.arrays import Array, runs
from georel.probability.fields.blocks import Block, in_blocks, product, weighted_sum
from georel.probability.fields.random_fields import Fields
from georel.probability.model import SamplingCentres

PLAIN_SHARE = 0.05  # samples left where they fall, which bounds every weight and guards against a missed centre
# Short of the edge of failure nothing fails, and far past it nothing weighs. So most samples are moved along their
# centre's direction to about the first tangent plane that they meet, which about halves the samples needed.
# A curved margin fails sooner, so some are moved short of that plane. The rest keep the factor on a weight below five.
AT_EDGE, SHORT_OF_EDGE, UNFOCUSED = 0.6, 0.2, 0.2
SHORT_BY, SHORT_SPREAD = 0.35, 0.5  # standard deviations
FOCUS_WIDTH, NARROWEST, WIDEST = 1.2, 0.22, 0.45  # the standard deviation about that plane is this over β, within these
EARLIEST_EDGE = -2.0  # standard deviations short of the sample's own centre
LEAST_COSINE = 0.3  # a plane that lies more aslant of that direction says little about the edge
NEGLIGIBLE_CENTRES = 2e-4  # the share of the total weight that is dropped, for speed
# Centres that fail together stand for less than their sum. Left alone, they would starve the other cut sets of samples.
CROWD_PROBES, CROWD_POWER = 16, 0.75


@dataclass(frozen=True)
class _Alike:
    """The centres of one cut set that have the same variables, from all segments."""

    variables: list[str]
    grid_points: Array
    mean_shift: Array
    numbers: Array  # among all the centres


class Shifts:
    """The centres of a grid as shifts of the noise. The weights of each segment are multiplied by its `emphasis`."""

    def __init__(self, fields: Fields, emphasis: Array) -> None:
        self.fields, grid = fields, fields.grid
        located = [
            (index, centres)
            for index in np.flatnonzero(emphasis).tolist()
            for centres in grid.segments[index].tree_centres
        ]
        empty = [np.zeros(0)]
        self.log_weight = np.concatenate(empty + [c.log_weight + np.log(emphasis[index]) for index, c in located])
        self.cut_set = np.zeros(len(self.log_weight), dtype=int)  # a number for each
        cut_sets = sorted({centres.cut_set for _, centres in located})
        members: dict[tuple[int, tuple[str, ...]], list[tuple[Array, SamplingCentres, Array]]] = {}
        first = 0
        for index, centres in located:
            numbers, first = np.arange(first, first + len(centres.beta)), first + len(centres.beta)
            self.cut_set[numbers] = number = cut_sets.index(centres.cut_set)
            member = grid.nearest(index, centres.chainage), centres, numbers
            members.setdefault((number, tuple(centres.variables)), []).append(member)
        self._alike = []
        for (_, variables), group in sorted(members.items()):
            used = [column for column, name in enumerate(variables) if name in fields.is_local]
            parts = [(points, centres.mean_shift[:, used], numbers) for points, centres, numbers in group]
            columns = map(np.concatenate, zip(*parts, strict=True))
            self._alike.append(_Alike([variables[column] for column in used], *columns))

    def blocks(self, chosen: Array) -> tuple[list[Block], Array]:
        """Of the centres that a mask chooses, by cut set and then along the line; and the centre of each row."""
        blocks, numbers = [], [np.arange(0)]
        for alike in self._alike:
            rows = np.flatnonzero(chosen[alike.numbers])
            for part in (rows[part] for part in in_blocks(len(rows))):
                by_variable = [self.fields.block(name, alike.grid_points[part]) for name in alike.variables]
                blocks.append(weighted_sum(by_variable, alike.mean_shift[part]))
            numbers.append(alike.numbers[rows])
        return blocks, np.concatenate(numbers)

    def heaviest(self, count: int) -> tuple[Array, Array]:
        """The shifts (centres, noise) of so many centres, and the logarithms of their weights."""
        chosen = np.zeros(len(self.log_weight), dtype=bool)
        chosen[np.argsort(-self.log_weight, kind="stable")[:count]] = True
        blocks, numbers = self.blocks(chosen)
        return np.vstack([block.dense(self.fields.size) for block in blocks]), self.log_weight[numbers]


class Mixture:
    """q(noise) = Σ share·p(noise − shift) over the centres, and a plain share without a shift."""

    def __init__(self, shifts: Shifts, boost: Array | None = None) -> None:
        log_weight = shifts.log_weight if boost is None else shifts.log_weight + np.log(boost)
        self.log_unit = float(log_weight.max()) if len(log_weight) else 0.0
        weight = np.exp(log_weight - self.log_unit)
        ascending = np.sort(weight)
        dropped = ascending[np.cumsum(ascending) < NEGLIGIBLE_CENTRES * weight.sum()]
        least = ascending[len(dropped)] if len(weight) else 0.0
        self.blocks, order = shifts.blocks(weight >= least)
        self.first_rows = np.cumsum([0, *(len(block.matrix) for block in self.blocks)])
        squares = [np.zeros(0), *(np.square(block.matrix, dtype=float).sum(axis=1) for block in self.blocks)]
        self.beta = np.sqrt(np.concatenate(squares))
        self.boost = None if boost is None else boost[order]
        self.plain_boost = 1.0 if boost is None else boost.max(initial=1.0)
        self.plain_share, share = 1.0, weight[order]
        if len(order):
            of_cut_sets = runs(shifts.cut_set[order])
            for rows in (slice(*ends) for ends in of_cut_sets) if len(of_cut_sets) > 1 else ():
                share[rows] *= self._uncrowded(rows, shifts.log_weight[order[rows]], shifts.fields.size)
            self.plain_share, share = PLAIN_SHARE, (1 - PLAIN_SHARE) * share / share.sum()
        self.bounds = np.cumsum(np.append(self.plain_share, share))[:-1]
        self.offset = (np.log(share) - self.beta**2 / 2 + self.log_unit).astype(np.float32)

    def _uncrowded(self, rows: slice, log_weight: Array, size: int) -> float:
        """About the probability of one cut set over the sum of its centres' weights, by their tangent planes."""
        first, stop = np.searchsorted(self.first_rows, [rows.start, rows.stop])
        beta, weight = np.maximum(self.beta[rows], 0.5), np.cumsum(np.exp(log_weight - log_weight.max()))
        probes = np.searchsorted(weight, (np.arange(CROWD_PROBES) + 0.5) / CROWD_PROBES * weight[-1])
        directions = np.zeros((size, CROWD_PROBES), np.float32)
        for column, centre in enumerate(rows.start + probes):
            number = np.searchsorted(self.first_rows, centre, "right") - 1
            block = self.blocks[number]
            directions[block.columns, column] = block.matrix[centre - self.first_rows[number]] / beta[probes[column]]
        rho = np.clip(product(self.blocks[first:stop], directions) / beta[:, None], -0.999, 0.999)
        fails_too = ndtr((rho * (beta + 1 / beta)[probes] - beta[:, None]) / np.sqrt(1 - rho**2))
        crowd = np.exp(np.minimum(log_weight - log_ndtr(-beta), 0)) @ fails_too
        return float(np.mean(np.maximum(crowd, 1) ** -CROWD_POWER))

    def move(self, noise: Array, choice: Array) -> Array:
        """Move each column of noise to a centre. Returns the factor that makes up for the focusing.

        `choice` has two uniform numbers for each. The samples are alike, so they may take their centres in order.
        """
        chosen = np.searchsorted(self.bounds, np.sort(choice[:, 0])) - 1
        first_samples, shift = np.searchsorted(chosen, self.first_rows), np.zeros_like(noise)
        for number in np.flatnonzero(np.diff(first_samples)).tolist():
            block, samples = self.blocks[number], slice(*first_samples[number : number + 2])
            shift[block.columns, samples] = block.matrix[chosen[samples] - self.first_rows[number]].T
        beta = np.append(self.beta, 0)[chosen]
        distance = np.maximum(beta, 1e-9)
        direction = np.multiply(shift, (1 / distance).astype(np.float32), out=shift)
        along = np.einsum("ij,ij->j", direction, noise)
        edge = self._edge(noise, direction, beta - along)
        spread = np.clip(FOCUS_WIDTH / distance, NARROWEST, WIDEST)
        kinds = [(AT_EDGE, edge, spread), (SHORT_OF_EDGE, edge - SHORT_BY, SHORT_SPREAD), (UNFOCUSED, 0.0, 1.0)]
        kind = np.searchsorted([AT_EDGE, AT_EDGE + SHORT_OF_EDGE], choice[:, 1])
        focused = np.choose(kind, [mean + sd * along for _, mean, sd in kinds])
        noise += np.multiply(direction, (beta + focused - along).astype(np.float32), out=direction)
        gain = sum(share * np.exp((focused**2 - ((focused - mean) / sd) ** 2) / 2) / sd for share, mean, sd in kinds)
        return np.where(beta > 0, 1 / gain, 1.0)

    def _edge(self, noise: Array, direction: Array, to_own_plane: Array) -> Array:
        """Where each sample first meets a centre's tangent plane along its direction, counted from its own centre's.

        It does not depend on how far along that direction the sample lies, and so cannot bias the weights.
        """
        edge = np.zeros(noise.shape[1])
        for number, block in enumerate(self.blocks):
            beta = self.beta[slice(*self.first_rows[number : number + 2]), None].astype(np.float32)
            steepness, short = block @ direction, block @ noise
            np.subtract(beta**2, short, out=short)
            short /= np.maximum(steepness, 1e-9)
            nearest = short.min(axis=0, where=steepness > LEAST_COSINE * beta, initial=np.inf)
            np.minimum(edge, nearest - to_own_plane, out=edge)
        return np.maximum(edge, EARLIEST_EDGE)

    def weights(self, noise: Array) -> tuple[Array, Array]:
        """For each sample the true density over the sampled one, in units of exp(log_unit); and its boost.

        The boost of a sample is how much more often it is drawn than it would be if no centre had one.
        """
        # A row for each block, and one for the plain share: the largest exponent, and the sums relative to that.
        largest, totals, unboosted = np.ones((3, len(self.blocks) + 1, noise.shape[1]))
        largest[-1], unboosted[-1] = np.log(self.plain_share) + self.log_unit, 1 / self.plain_boost
        for number, block in enumerate(self.blocks):
            rows, exponent = slice(*self.first_rows[number : number + 2]), block @ noise
            exponent += self.offset[rows, None]
            largest[number] = of_block = exponent.max(axis=0)
            exponent -= of_block
            densities = np.exp(np.maximum(exponent, -60, out=exponent), out=exponent)
            totals[number] = densities.sum(axis=0)
            if self.boost is not None:
                unboosted[number] = (1 / self.boost[rows]) @ densities
        scale = np.exp(largest - largest.max(axis=0))
        total = (scale * totals).sum(axis=0)
        boost = np.ones(len(total)) if self.boost is None else total / (scale * unboosted).sum(axis=0)
        # The bounds are far beyond any weight that matters, and keep its square finite.
        return np.exp(-np.clip(largest.max(axis=0), -320, 340)) / total, boost
