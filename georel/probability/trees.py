"""Fault trees: which combinations of mechanisms, at one place, make a failure."""

import re
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property

from georel.errors import GeorelError

CutSet = tuple[str, ...]

LONGEST_TEXT = 20_000
DEEPEST_NESTING = 50
MOST_CUT_SETS = 500


@dataclass(frozen=True)
class FaultTree:
    """A tree in its one canonical form: it is true where every mechanism of some minimal cut set fails."""

    cut_sets: tuple[CutSet, ...]

    @cached_property
    def mechanisms(self) -> tuple[str, ...]:
        return tuple(sorted({name for cut_set in self.cut_sets for name in cut_set}))

    def __str__(self) -> str:
        several = len(self.cut_sets) > 1
        return " or ".join(
            f"({' and '.join(cut_set)})" if several and len(cut_set) > 1 else " and ".join(cut_set)
            for cut_set in self.cut_sets
        )


def event(name: str) -> FaultTree:
    return FaultTree(((name,),))


def any_of(trees: Iterable[FaultTree]) -> FaultTree:
    return _minimal(frozenset(cut_set) for tree in trees for cut_set in tree.cut_sets)


def all_of(trees: Iterable[FaultTree]) -> FaultTree:
    product = FaultTree(((),))
    for tree in trees:
        product = _minimal(frozenset(a + b) for a in product.cut_sets for b in tree.cut_sets)
    return product


def _minimal(cut_sets: Iterable[frozenset[str]]) -> FaultTree:
    kept: list[frozenset[str]] = []
    for cut_set in sorted(set(cut_sets), key=len):
        if not any(smaller <= cut_set for smaller in kept):
            kept.append(cut_set)
        if len(kept) > MOST_CUT_SETS:
            raise GeorelError(f"the tree has more than {MOST_CUT_SETS} minimal cut sets. Simplify it.")
    return FaultTree(tuple(sorted(tuple(sorted(cut_set)) for cut_set in kept)))


def parse_tree(text: str) -> FaultTree:
    """Read `a or (b and c)`. `and` binds tighter than `or`."""
    if len(text) > LONGEST_TEXT:
        raise GeorelError(f"the tree is longer than {LONGEST_TEXT} characters. Simplify it.")
    parser = _Parser(re.findall(r"\w+|\S", text))
    tree = parser.alternatives(depth=0)
    if parser.tokens:
        raise parser.unexpected('"and" or "or"')
    return tree


class _Parser:
    def __init__(self, tokens: list[str]) -> None:
        self.tokens = tokens[::-1]

    def take(self, word: str) -> bool:
        found = bool(self.tokens) and self.tokens[-1].lower() == word
        if found:
            self.tokens.pop()
        return found

    def unexpected(self, wanted: str) -> GeorelError:
        found = f'"{self.tokens[-1]}"' if self.tokens else "the end"
        return GeorelError(f'expected {wanted} but found {found}. Write a tree like "a or (b and c)".')

    def alternatives(self, depth: int) -> FaultTree:
        if depth > DEEPEST_NESTING:
            raise GeorelError(f"the tree is nested more than {DEEPEST_NESTING} deep. Simplify it.")
        branches = [self.conjunction(depth)]
        while self.take("or"):
            branches.append(self.conjunction(depth))
        return any_of(branches)

    def conjunction(self, depth: int) -> FaultTree:
        branches = [self.branch(depth)]
        while self.take("and"):
            branches.append(self.branch(depth))
        return all_of(branches)

    def branch(self, depth: int) -> FaultTree:
        if self.take("("):
            tree = self.alternatives(depth + 1)
            if not self.take(")"):
                raise self.unexpected('")"')
            return tree
        if not self.tokens or not self.tokens[-1].isidentifier() or self.tokens[-1].lower() in ("and", "or", "not"):
            raise self.unexpected("a mechanism's name")
        return event(self.tokens.pop())
