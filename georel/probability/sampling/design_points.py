"""The sampling centres of a whole model, or of one cross-section."""

from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import partial

import numpy as np

from georel.arrays import Array
from georel.probability.fault_trees import CutSet
from georel.probability.fields.grid import Grid
from georel.probability.fields.random_fields import batches_of
from georel.probability.model import Model, SamplingCentres, Segment, alone
from georel.probability.sampling.point_centres import first_centres
from georel.probability.sampling.point_margins import PointMargins
from georel.probability.sampling.storm_centres import storms_of
from georel.probability.sampling.window_centres import all_centres

__all__ = ["PointMargins", "centred", "likely_points"]


def centred(model: Model, parts_of: Callable[[Segment], Iterable[CutSet]]) -> list[list[Segment]]:
    """The sections, with the centres of those parts of each segment."""
    segments = model.segments
    by_segment: list[list[SamplingCentres]] = [[] for _ in segments]
    for part in sorted({part for segment in segments for part in parts_of(segment)}):
        users = [index for index, segment in enumerate(segments) if part in parts_of(segment)]
        grid = Grid(alone(part, [segments[index] for index in users]))
        for batch in batches_of(grid, model):
            if batch.random_variables(part):
                for segment, centres in all_centres(
                    grid, batch, part, partial(PointMargins, cut_set=part, model=model)
                ):
                    by_segment[users[segment]].append(centres)
    in_order = iter(by_segment)
    return [[replace(segment, centres=tuple(next(in_order))) for segment in section] for section in model.sections]


def likely_points(margins: PointMargins, companions: bool = True) -> tuple[Array, Array]:
    """The centres of a segment without length, as points (centres, variables), and the logarithms of their weights."""
    batch, cut_set = margins.batch, margins.cut_set
    if not storms_of(batch, cut_set):
        return first_centres(margins, companions)
    points, log_weights = [np.zeros((0, len(margins.variables)))], [np.zeros(0)]
    margins_of = partial(PointMargins, cut_set=cut_set, model=margins.model)
    for _, centres in all_centres(Grid([batch.example]), batch, cut_set, margins_of):
        kept = (centres.storm_offset == 0) | companions
        columns = [margins.variables.index(name) for name in centres.variables]
        points.append(centres.mean_shift[kept] @ margins.factor[columns])
        log_weights.append(centres.log_weight[kept])
    return np.vstack(points), np.concatenate(log_weights)
