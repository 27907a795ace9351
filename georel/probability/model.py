"""What the engine is asked: random fields and limit states on the reaches of one or more lines."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, replace
from math import inf

from georel.arrays import Array
from georel.probability.distributions import Distribution
from georel.probability.trees import CutSet, FaultTree


@dataclass(frozen=True)
class Margin:
    """Z as a function of arrays that broadcast against each other. Failure is Z < 0."""

    variables: tuple[str, ...]
    function: Callable[[Mapping[str, Array]], Array]


@dataclass(frozen=True, eq=False)
class RandomField:
    """A standard normal field with ρ(Δ) = r + (1 − r)·exp(−(Δ/d)²), mapped through a distribution."""

    distribution: Distribution
    correlation_length: float = inf
    residual_correlation: float = 0.0
    yearly: bool = False
    per_feature: bool = False  # one independent value for each feature of the line, in place of ρ(Δ)
    chance: float | None = None  # that it is negative, if it only stands for an event of that probability

    @property
    def fluctuates(self) -> bool:
        return self.distribution.is_random and self.correlation_length < inf and self.residual_correlation < 1


@dataclass(frozen=True, eq=False)
class Reach:
    """A stretch with one tree, along which no distribution jumps.

    `chainage` runs from its start to its end. A parameter given as an array has one entry for each
    chainage, and is linear in between.
    """

    line: str
    chainage: Array
    tree: FaultTree
    margins: Mapping[str, Margin]
    fields: Mapping[str, RandomField]
    feature: int = 0

    def variables(self, mechanisms: Iterable[str]) -> list[str]:
        return sorted({name for mechanism in mechanisms for name in self.margins[mechanism].variables})

    def shortest_correlation_length(self, mechanisms: Iterable[str]) -> float:
        fields = (self.fields[name] for name in self.variables(mechanisms))
        return min((each.correlation_length for each in fields if each.fluctuates), default=inf)

    def alone(self, cut_set: CutSet) -> "Reach":
        return replace(self, tree=FaultTree((cut_set,)))


@dataclass(frozen=True)
class Measurements:
    """Of one field, as standard normal scores with their errors."""

    line: Array
    chainage: Array
    distance: Array  # from the line
    score: Array
    error: Array


@dataclass(frozen=True)
class Model:
    """Sections as lists of reaches, in order along each line, and what ties them together."""

    sections: list[list[Reach]]
    correlations: Mapping[frozenset[str], float] = field(default_factory=dict)
    rings: Mapping[str, float] = field(default_factory=dict)  # the length of each line that is closed
    groups: Mapping[str, list[int]] = field(default_factory=dict)  # sections that also form a system of their own
    measurements: Mapping[str, Measurements] = field(default_factory=dict)

    @property
    def reaches(self) -> list[Reach]:
        return [reach for section in self.sections for reach in section]

    def correlation(self, first: str, second: str) -> float:
        return 1.0 if first == second else self.correlations.get(frozenset((first, second)), 0.0)
