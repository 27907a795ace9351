"""Cells joined into groups along their faces, from the lowest sill up, as rising water would join them.

A group is a tree in `parent`, and its root holds its figures. Faces are given as the cells on their two sides.
"""

import numpy as np

from georel.arrays import Array
from georel.compiled import formula, in_place

SLIVER_DEPTH = 0.5  # m; a group that leaves its square this far below a sill is the edge of something larger


def grow_marks(marks: Array, first: Array, second: Array) -> Array:
    """Give each cell marked 0 the mark that reaches it first, if the faces open in the order given.

    >>> grow_marks(np.array([1, 0, 0, 2]), first=np.array([0, 2, 1]), second=np.array([1, 3, 2])).tolist()
    [1, 1, 2, 2]
    """
    parent, marks = np.arange(len(marks), dtype=np.int32), marks.astype(np.int8)
    _grow_marks(parent, marks, first.astype(np.int32), second.astype(np.int32))
    return marks[_roots(parent)]


def join_basins(
    level: Array, square: Array, faces: tuple[Array, Array, Array], least_storage: float, piece_share: Array
) -> tuple[Array, Array]:
    """Two group numbers for each cell: its depression, and its basin, which is a depression cut along the squares.

    A depression that holds less than `least_storage` (metres of depth times cells) joins the one that it spills
    into. A piece whose cells' `piece_share` sums to less than 1 joins its lowest neighbour in the same depression.
    """
    first, second, sill = faces
    everywhere = np.ones(len(sill), dtype=bool)
    depression = _depressions(level, faces, everywhere, least_storage)

    within = depression[first] == depression[second]
    first, second, sill = first[within], second[within], sill[within]
    piece = _depressions(level, (first, second, sill), square[first] == square[second], least_storage)
    _join_small(piece, np.bincount(piece, piece_share, minlength=len(piece)), first, second)
    return depression, _roots(piece)


def _depressions(level: Array, faces: tuple[Array, Array, Array], may_join: Array, least_storage: float) -> Array:
    parent = np.arange(len(level), dtype=np.int32)
    count, outlet = np.ones(len(level), dtype=np.int32), np.full(len(level), np.inf, dtype=np.float32)
    _join_shallow(parent, count, level.astype(float), outlet, *faces, may_join, float(least_storage))
    return _roots(parent)


def _roots(parent: Array) -> Array:
    while ((grandparent := parent[parent]) != parent).any():
        parent = grandparent
    return parent


@formula
def _root(parent: Array, cell: int) -> int:
    while parent[cell] != cell:
        parent[cell] = parent[parent[cell]]
        cell = parent[cell]
    return cell


@in_place
def _grow_marks(parent: Array, marks: Array, first: Array, second: Array) -> None:
    for face in range(len(first)):
        one, other = _root(parent, first[face]), _root(parent, second[face])
        if marks[one] == 0:
            parent[one] = other
        elif marks[other] == 0:
            parent[other] = one


@in_place
def _join_shallow(
    parent: Array,
    count: Array,
    level_sum: Array,
    outlet: Array,
    first: Array,
    second: Array,
    sill: Array,
    may_join: Array,
    least_storage: float,
) -> None:
    for face in range(len(first)):
        one, other = _root(parent, first[face]), _root(parent, second[face])
        if one == other:
            continue
        if not may_join[face]:
            outlet[one], outlet[other] = min(outlet[one], sill[face]), min(outlet[other], sill[face])
            continue
        both_hold_water = True
        for group in (one, other):
            storage = count[group] * np.float64(sill[face]) - level_sum[group]
            if storage < least_storage and sill[face] - outlet[group] < SLIVER_DEPTH:
                both_hold_water = False
        if not both_hold_water:
            if count[one] < count[other]:
                one, other = other, one
            parent[other] = one
            count[one] += count[other]
            level_sum[one] += level_sum[other]
            outlet[one] = min(outlet[one], outlet[other])


@in_place
def _join_small(parent: Array, size: Array, first: Array, second: Array) -> None:
    for face in range(len(first)):
        one, other = _root(parent, first[face]), _root(parent, second[face])
        if one != other and min(size[one], size[other]) < 1:
            parent[other] = one
            size[one] += size[other]
