"""How a family's file declares its mechanisms and variables."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

from georel.arrays import Array

GRAVITY = 9.81

Values = Mapping[str, Array]
# Gives the value of a variable that is exceeded with a given probability, at the place in question.
Exceeded = Callable[[str, float], float]


@dataclass(frozen=True)
class VariableDefinition:
    name: str
    unit: str
    meaning: str
    # Keys as in the project file; or a function that chooses them. None for site data, which has no default.
    default: Mapping[str, Any] | Callable[[Exceeded], Mapping[str, Any]] | None = None
    source: str = ""
    plausible: tuple[float, float] | None = None  # outside this, a median is probably in another unit


@dataclass(frozen=True)
class MechanismDefinition:
    """One formula for a mechanism. The first one listed under a name is its default."""

    name: str
    formula: str
    margin: Callable[[Values], Array]
    needs: tuple[str, ...]
    # Groups of variables that refine the margin where the first of the group is known.
    optional: tuple[tuple[str, ...], ...] = ()
    defence_types: tuple[str, ...] = ("dike",)
    # For flags: the range of a variable's median within which the formula was fitted.
    valid: tuple[tuple[str, float, float], ...] = ()
