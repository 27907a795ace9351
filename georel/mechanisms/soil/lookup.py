"""The tables of a slope's surfaces, read for many samples at once. `tables.py` gives their formulas."""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from georel.arrays import Array
from georel.compiled import formula, in_place
from georel.mechanisms.soil.strength import EXPONENT, PARAMETERS, POP, TAN_PHI, with_dilatancy
from georel.mechanisms.soil.tables import FRICTION_RANGE, MOST_POP, TINY, SurfaceTable

COLUMN, IS_UNDRAINED, ENDS_SURFACE = 3, 4, 5  # of a part, after the rows of its two or three parameters
DILATANCY = len(PARAMETERS)
# The weights of two values and their two gradients on a cubic curve, as polynomials in the share of the way.
HERMITE = np.array([[1, 0, -3, 2], [0, 0, 3, -2], [0, 1, -2, 1], [0, 0, -1, 1]])


class Lookup(NamedTuple):
    """The tables side by side. The columns of each surface are those of its parts, and then its driving force."""

    levels: Array
    dampings: Array
    level_weights: Array  # (intervals, 4, 4): of the four nodes around each interval, as polynomials
    damping_weights: Array
    columns: Array  # (levels, dampings, columns)
    parts: Array  # (parts, 6)
    own: Array  # (parts, 6): each parameter as it was tabulated, and the dilatancy

    @classmethod
    def of(
        cls, tables: Sequence[SurfaceTable], rows: Mapping[tuple[int, int, str], int], precision: np.dtype
    ) -> "Lookup":
        """`rows` says where a sample's strengths have each parameter, by the numbers of the surface and the layer."""
        levels, dampings = tables[0].levels, tables[0].dampings
        columns: list[Array] = []
        parts, own = [], []
        for surface, table in enumerate(tables):
            for part in table.parts:
                first, second, *third = (rows[surface, part.layer, name] for name in part.parameters)
                parts.append([first, second, *(third or [0]), len(columns), part.is_undrained, part is table.parts[-1]])
                own.append([*part.strengths, part.dilatancy])
                columns += [*part.table]
            columns.append(table.driving)
        # The head stops rising where the cover lifts. Straight lines would have kinks there, at which FORM sticks.
        of_level, of_damping = (_weights(nodes, is_cubic=len(dampings) > 1) for nodes in (levels, dampings))
        joined = np.array(columns, precision).T.reshape(len(levels), len(dampings), -1).copy()
        return cls(levels, dampings, of_level, of_damping, joined, np.array(parts, np.int64), np.array(own))

    def driving_over_resisting(self, level: Array, damping: Array, factor: Array, strengths: Array) -> Array:
        """On the worst surface, when 1/`factor` of the strength is in use. It exceeds 1/`factor` just when 1/F does.

        The arrays are (samples) and (rows, samples), in the precision of the tables. It is quickest where equal storms
        follow each other. A level or a damping beyond the tables' ends counts as that end.
        """
        if not len(level) == len(damping) == len(factor) == strengths.shape[1]:
            raise ValueError("the variables differ in their number of samples")
        precision, worst = self.columns.dtype, np.zeros_like(factor)
        at_nodes = np.empty((len(self.dampings) + 1, 1, self.columns.shape[2]), precision)
        _worst(
            self, level, damping, 1 / factor, strengths, at_nodes, np.empty(4, precision), np.zeros_like(factor), worst
        )
        return worst


def _weights(nodes: Array, is_cubic: bool) -> Array:
    weights = np.zeros((max(len(nodes) - 1, 1), 4, 4))
    if not is_cubic:
        weights[:, 1:3, :2] = [[1, -1], [0, 1]]
        return weights
    values = np.pad(np.eye(len(nodes)), ((0, 0), (1, 1)))
    gradients = np.gradient(values, nodes, axis=0)
    for interval, width in enumerate(np.diff(nodes)):
        ends = np.vstack([values[interval : interval + 2], width * gradients[interval : interval + 2]])
        weights[interval] = ends[:, interval : interval + 4].T @ HERMITE
    return weights


@in_place
def _worst(
    lookup: Lookup,
    level: Array,
    damping: Array,
    in_use: Array,
    strengths: Array,
    at_nodes: Array,
    weights: Array,
    room: Array,
    worst: Array,
) -> None:
    parts, dampings = lookup.parts, len(lookup.dampings)
    here, stop = at_nodes[dampings if dampings > 1 else 0, 0], 0
    while stop < len(worst):
        start, stop = stop, stop + 1
        while stop < len(worst) and level[stop] == level[start] and damping[stop] == damping[start]:
            stop += 1
        if start == 0 or level[start] != level[start - 1]:
            interval = _weigh(lookup.levels, lookup.level_weights, level[start], weights)
            for node in range(dampings):
                _blend(lookup.columns, node, interval, weights, at_nodes[node, 0])
        if dampings > 1:
            interval = _weigh(lookup.dampings, lookup.damping_weights, damping[start], weights)
            _blend(at_nodes[:dampings], 0, interval, weights, here)

        resisting, greatest = room[start:stop], worst[start:stop]
        for part in range(len(parts)):
            terms, own, rows = here[parts[part, COLUMN] :], lookup.own[part], parts[part]
            first, second = strengths[rows[0]][start:stop], strengths[rows[1]][start:stop]
            if parts[part, IS_UNDRAINED]:
                _add_undrained(terms, own, first, second, strengths[rows[2]][start:stop], resisting)
            else:
                _add_drained(terms, own, first, second, in_use[start:stop], resisting)
            if parts[part, ENDS_SURFACE]:
                driving = terms[5 if parts[part, IS_UNDRAINED] else 6]
                for sample in range(len(greatest)):
                    greatest[sample] = np.maximum(greatest[sample], driving / np.maximum(resisting[sample], TINY))
                    resisting[sample] = 0


@formula
def _weigh(nodes: Array, polynomials: Array, value: float, weights: Array) -> int:
    """Gives the interval that holds a value, and fills in the weights of the four nodes around it."""
    interval = 0
    for node in range(1, len(nodes) - 1):
        interval += value > nodes[node]
    share = np.minimum(np.maximum((value - nodes[interval]) / (nodes[interval + 1] - nodes[interval]), 0.0), 1.0)
    for node in range(4):
        terms = polynomials[interval, node]
        weights[node] = terms[0] + share * (terms[1] + share * (terms[2] + share * terms[3]))
    return interval


@formula
def _blend(table: Array, middle: int, interval: int, weights: Array, blend: Array) -> None:
    """Along the first of the table's three axes."""
    before, after = max(interval - 1, 0), min(interval + 2, len(table) - 1)
    first, second, third, fourth = weights[0], weights[1], weights[2], weights[3]
    for column in range(len(blend)):
        blend[column] = (
            first * table[before, middle, column]
            + second * table[interval, middle, column]
            + third * table[interval + 1, middle, column]
            + fourth * table[after, middle, column]
        )


@formula
def _add_drained(terms: Array, own: Array, cohesion: Array, tan_phi: Array, in_use: Array, resisting: Array) -> None:
    a0, a1, a2, b0, b1, b2 = terms[0], terms[1], terms[2], terms[3], terms[4], terms[5]
    least, most, dilatancy = own[TAN_PHI] * FRICTION_RANGE[0], own[TAN_PHI] * FRICTION_RANGE[1], own[DILATANCY]
    for sample in range(len(resisting)):
        c, t = with_dilatancy(cohesion[sample], tan_phi[sample], dilatancy)
        used = min(max(t * in_use[sample], least), most)
        resisting[sample] += c * (a0 + used * (a1 + used * a2)) + t * (b0 + used * (b1 + used * b2))


@formula
def _add_undrained(terms: Array, own: Array, ratio: Array, exponent: Array, pops: Array, resisting: Array) -> None:
    c0, c1, c2, d0, d1 = terms[0], terms[1], terms[2], terms[3], terms[4]
    for sample in range(len(resisting)):
        pop = np.minimum(pops[sample] / own[POP], MOST_POP) if own[POP] > TINY else 1.0
        more = np.minimum(exponent[sample], 1.0) - own[EXPONENT]
        resisting[sample] += ratio[sample] * (c0 + pop * (c1 + pop * c2)) * math.exp(more * (d0 + pop * d1))
