"""The exact penalised search for steps in several signals at once."""

import numpy as np

from georel.arrays import Array


def change_points(values: Array, weight: Array, position: Array, penalty: Array, min_length: float) -> list[int]:
    """The cuts that minimise the weighted squared deviation from each part's mean, plus their penalties.

    A cut k lies between rows k − 1 and k, at `position[k]`, and costs `penalty[k]`, which may be infinite.
    `position` and `penalty` include both ends. The search is optimal partitioning with the pruning of PELT.
    """
    count = len(values)
    if position[-1] - position[0] < 2 * min_length:
        return []
    sums = np.vstack([np.zeros(values.shape[1]), np.cumsum((values - values.mean(axis=0)) * weight[:, None], axis=0)])
    mass = np.append(0, np.cumsum(weight))
    best, previous = np.full(count + 1, np.inf), np.zeros(count + 1, dtype=int)
    best[0] = 0.0
    # A start that loses here loses for ever, but only once a cut here is far enough back to be allowed.
    useless_from = np.full(count + 1, np.inf)
    starts = np.zeros(1, dtype=int)
    for stop in [*(1 + np.flatnonzero(np.isfinite(penalty[1:-1]))), count]:
        starts = starts[useless_from[starts] > position[stop]]
        allowed = starts[position[stop] - position[starts] >= min_length - 1e-6]
        if not len(allowed):
            continue
        cost = best[allowed] - ((sums[stop] - sums[allowed]) ** 2).sum(axis=1) / (mass[stop] - mass[allowed])
        previous[stop], best[stop] = allowed[cost.argmin()], cost.min() + penalty[stop]
        losers = allowed[cost > best[stop]]
        useless_from[losers] = np.minimum(useless_from[losers], position[stop] + min_length)
        starts = np.append(starts, stop)
    cuts = [count]
    while previous[cuts[-1]]:
        cuts.append(int(previous[cuts[-1]]))
    return cuts[:0:-1]
