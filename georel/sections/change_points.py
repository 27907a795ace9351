"""The exact penalised search for steps in several signals at once."""

from dataclasses import dataclass

import numpy as np

from georel.arrays import Array

STOPS_AT_ONCE = 64
ROUNDING = 1e-9  # of a cost; a bound that is this close rules nothing out


def change_points(values: Array, weight: Array, position: Array, penalty: Array, min_length: float) -> list[int]:
    """The cuts that minimise the weighted squared deviation from each part's mean, plus their penalties.

    A cut k lies between rows k − 1 and k, at `position[k]`, and costs `penalty[k]`, which may be infinite.
    `position` and `penalty` include both ends. The search is optimal partitioning with the pruning of PELT.
    """
    count = len(values)
    if position[-1] - position[0] < 2 * min_length:
        return []
    search = _Search(values, weight, position, penalty, min_length)
    stops = np.append(1 + np.flatnonzero(np.isfinite(penalty[1:-1])), count)
    for first in range(0, len(stops), STOPS_AT_ONCE):
        search.advance(stops[first : first + STOPS_AT_ONCE])
    cuts = [count]
    while search.previous[cuts[-1]]:
        cuts.append(int(search.previous[cuts[-1]]))
    return cuts[:0:-1]


@dataclass(frozen=True)
class _Group:
    """Starts of the last part that are set aside. None of them gave less than `least_cost` at the stop `since`."""

    starts: Array
    since: int
    least_cost: float


class _Search:
    """The best cuts up to each stop.

    Where nothing changes, PELT drops no start, and trying them all at each stop takes quadratic time. But a part
    never fits better than its two halves do. So a start's cost at one stop gives a lower bound of its cost at all later
    ones, and a whole group of starts is tried again only when that bound comes down to the best cost.
    """

    def __init__(self, values: Array, weight: Array, position: Array, penalty: Array, min_length: float) -> None:
        self.position, self.penalty, self.min_length = position, penalty, min_length - 1e-6
        self.sums = np.pad(np.cumsum((values - values.mean(axis=0)) * weight[:, None], axis=0), ((1, 0), (0, 0))).T
        self.mass = np.append(0, np.cumsum(weight))
        self.best, self.previous = np.append(0, np.full(len(values), np.inf)), np.zeros(len(values) + 1, dtype=int)
        self.recent = np.zeros(1, dtype=int)  # the starts that are in no group yet
        self.groups: list[_Group] = []

    def advance(self, stops: Array) -> None:
        """Settle the next few stops."""
        far_enough = np.count_nonzero(self.position[stops[0]] - self.position[self.recent] >= self.min_length)
        leader, first_recent = self.previous[self.recent[-1]], max(int(far_enough) - 1, 0)
        anchor, older = int(self.recent[first_recent]), self.recent[:first_recent]
        while self.groups and 0 < len(self.groups[-1].starts) <= 2 * len(older):  # so that the groups are few
            older = np.append(self.groups.pop().starts, older)
        self.recent = np.append(self.recent[first_recent:], stops)
        starts = np.union1d(self.recent, leader)
        costs = self._settle(starts, stops)

        is_due = [group.least_cost <= self._reach(group.since, stops, costs) for group in self.groups]
        due = [group.starts for group, is_tried in zip(self.groups, is_due, strict=True) if is_tried]
        self.groups = [group for group, is_tried in zip(self.groups, is_due, strict=True) if not is_tried]
        older = np.concatenate([*due, older])
        at_anchor = self.best[older] - self._explained(older, np.array([anchor]))[0]
        # A start that loses to a cut at the anchor loses for ever, as such a cut is allowed from here on.
        older, at_anchor = (kept[at_anchor <= self.best[anchor]] for kept in (older, at_anchor))
        is_rival = at_anchor <= self._reach(anchor, stops, costs)
        if not np.isin(older[is_rival], starts).all():
            self._settle(np.union1d(starts, older[is_rival]), stops)
        if not is_rival.all():
            self.groups.append(_Group(older[~is_rival], anchor, at_anchor[~is_rival].min()))
        self.recent = np.append(np.sort(older[is_rival]), self.recent)

    def _explained(self, starts: Array, stops: Array) -> Array:
        """(stops, starts): how much of the squared deviation the mean of each part takes away."""
        squares = sum((sums[stops, None] - sums[starts]) ** 2 for sums in self.sums)
        mass = self.mass[stops, None] - self.mass[starts]
        return squares / np.where(mass > 0, mass, np.inf)

    def _settle(self, starts: Array, stops: Array) -> Array:
        """The least cost at each stop from these rising starts, before its own penalty."""
        is_allowed = (self.position[stops, None] - self.position[starts] >= self.min_length) & (starts < stops[:, None])
        least = np.empty(len(stops))
        for row, explained in enumerate(np.where(is_allowed, self._explained(starts, stops), -np.inf)):
            costs, stop = self.best[starts] - explained, stops[row]
            least[row] = costs[cheapest := costs.argmin()]
            self.previous[stop], self.best[stop] = starts[cheapest], least[row] + self.penalty[stop]
        return least

    def _reach(self, since: int, stops: Array, costs: Array) -> float:
        """The most that a start may have cost at the stop `since`, if it is to beat any of these costs."""
        reach = float((costs + self._explained(np.array([since]), stops)[:, 0]).max())
        return reach + ROUNDING * abs(reach)
