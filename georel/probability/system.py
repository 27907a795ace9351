"""The probabilities of sections, of their mechanisms and cut sets alone, and of all of them together."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from math import nan

import numpy as np

from georel.probability.anchors import Anchors, find_anchors
from georel.probability.events import exact_probability
from georel.probability.fields import Fields
from georel.probability.grid import Grid
from georel.probability.model import Model, Reach
from georel.probability.sampling import Sampled, sample
from georel.probability.series import Probability, ditlevsen_bounds, shares, system_probability, within_bounds
from georel.probability.trees import CutSet

NO_FAILURE = "no failure found: the margin stays positive as far into the tails as numbers reach"
NO_CONVERGENCE = "FORM did not converge, so sampling found the design point"
NEGLIGIBLE = 2e-3  # the share of a mechanism's sum over the sections that is added to its total without sampling


@dataclass
class SectionReliability:
    probability: Probability
    parts: dict[CutSet, Probability] = field(default_factory=dict)  # each mechanism alone, and each cut set
    cross_section: dict[CutSet, float] = field(default_factory=dict)  # of each cut set by FORM, at its weakest place
    governing: str | None = None
    influence: dict[str, float] = field(default_factory=dict)  # α², largest first
    share: float = nan  # of the probability of its group, or else of the system
    remarks: list[str] = field(default_factory=list)

    @property
    def mechanisms(self) -> dict[str, Probability]:
        return {part[0]: probability for part, probability in self.parts.items() if len(part) == 1}


@dataclass(frozen=True)
class Reliability:
    sections: list[SectionReliability]
    system: Probability
    mechanisms: dict[str, Probability]  # each alone, in all sections together
    ditlevsen: tuple[float, float]
    remarks: list[str]
    groups: dict[str, Probability]


def fields_of(model: Model) -> Fields:
    """Quick, and raises whatever in the model the engine would refuse."""
    return Fields(Grid(model.reaches), model)


def section_problems(model: Model, grid: Grid, anchors: list[Anchors]) -> Iterator[tuple[Fields, list[Anchors]]]:
    """Each section on fields of its own, so that its figure does not depend on its neighbours' inputs."""
    bounds = np.append(grid.starts, len(grid.chainage))[np.cumsum([0, *map(len, model.sections)])]
    for section, start, stop in zip(model.sections, bounds[:-1], bounds[1:], strict=True):
        yield Fields(Grid(section), model), [part for each in anchors if len((part := each.within(start, stop)).site)]


class _Solver:
    def __init__(self, model: Model, target_cov: float, seed: int) -> None:
        self.model, self.target_cov, self.seed = model, target_cov, seed
        self.fields = fields_of(model)
        self.anchors = find_anchors(self.fields)

    def sections(self) -> Iterator[tuple[list[Anchors], Sampled]]:
        for fields, own in section_problems(self.model, self.fields.grid, self.anchors):
            yield own, sample(fields, np.zeros(len(fields.grid.reaches), dtype=int), own, self.target_cov, self.seed)

    def together(self) -> Sampled:
        section_of_reach = np.repeat(np.arange(len(self.model.sections)), list(map(len, self.model.sections)))
        return sample(self.fields, section_of_reach, self.anchors, self.target_cov, self.seed)


def reliability(
    model: Model, target_cov: float, seed: int, advance: Callable[[float], None] = lambda share: None
) -> Reliability:
    """`advance` is told the share of the work that was just finished."""
    # The sections bound the system, so they are taken to its accuracy: half the target.
    solver, anchors, runs, sections = _Solver(model, target_cov / 2, seed), [], [], []
    for reaches, (own_anchors, run) in zip(model.sections, solver.sections(), strict=True):
        anchors.append(own_anchors)
        runs.append(run)
        sections.append(
            SectionReliability(_exact(reaches) or Probability.of(run.estimate), remarks=_remarks(run, target_cov))
        )
        advance(0.4 / len(model.sections))
    whole = runs[0] if len(runs) == 1 else solver.together()
    each = [section.probability for section in sections]
    system = _exact(model.reaches) or within_bounds(system_probability(whole, runs), each)
    advance(0.2)

    parts = sorted({part for reach in model.reaches for part in reach.tree.parts})
    totals = {}
    for part in parts:
        _add_part(part, model, sections, runs, target_cov, seed)
        if len(part) == 1:
            totals[part[0]] = _consistent(
                part, _total(part, model, sections, whole, target_cov, seed), model.reaches, system
            )
        advance(0.4 / len(parts))
    figures = np.array([probability.pf for probability in each])
    groups, share_of = {}, shares(whole, figures)
    for name, members in model.groups.items():
        own = replace(model, sections=[model.sections[index] for index in members])
        run = runs[members[0]] if len(members) == 1 else _Solver(own, target_cov / 2, seed).together()
        found = system_probability(run, [runs[index] for index in members])
        groups[name] = _exact(own.reaches) or within_bounds(found, [each[index] for index in members])
        share_of[members] = shares(run, figures[members])
    if groups and not _exact(model.reaches):
        system = max(system, *groups.values(), key=lambda probability: probability.pf)
    for reaches, section, own_anchors, share in zip(model.sections, sections, anchors, share_of, strict=True):
        section.share = float(share)
        _explain(section, reaches, own_anchors)
    return Reliability(
        sections, system, totals, ditlevsen_bounds(whole, figures, system.pf), _remarks(whole, target_cov / 2), groups
    )


def _exact(reaches: list[Reach]) -> Probability | None:
    pf = exact_probability(reaches)
    return None if pf is None else Probability(pf, 0.0)


def _alone(part: CutSet, reaches: list[Reach]) -> list[Reach]:
    return [reach.alone(part) for reach in reaches if part in reach.tree.parts]


def _known(part: CutSet, reaches: list[Reach], run: Sampled, target_cov: float) -> Probability | None:
    """A cut set that matters is known from the samples of its whole tree."""
    if exact := _exact(_alone(part, reaches)):
        return exact
    if _suffices(part, reaches) and (len(run.cut_sets) == 1 or run.cut_sets[part].meets(target_cov)):
        return Probability.of(run.cut_sets[part])
    return None


def _add_part(
    part: CutSet, model: Model, sections: list[SectionReliability], runs: list[Sampled], target_cov: float, seed: int
) -> None:
    wanting = {}
    for index, (reaches, section, run) in enumerate(zip(model.sections, sections, runs, strict=True)):
        if users := _alone(part, reaches):
            if known := _known(part, reaches, run, target_cov):
                section.parts[part] = _consistent(part, known, reaches, section.probability)
            else:
                wanting[index] = users
    if wanting:
        solver = _Solver(replace(model, sections=list(wanting.values())), target_cov, seed)
        for index, (_, run) in zip(wanting, solver.sections(), strict=True):
            section = sections[index]
            section.parts[part] = _consistent(
                part, Probability.of(run.estimate), model.sections[index], section.probability
            )
            if run.estimate.total:
                section.remarks += [f"{' and '.join(part)}: {remark}" for remark in _remarks(run, target_cov)]


def _total(
    part: CutSet, model: Model, sections: list[SectionReliability], whole: Sampled, target_cov: float, seed: int
) -> Probability:
    own = {index: section.parts[part] for index, section in enumerate(sections) if part in section.parts}
    if known := _known(part, model.reaches, whole, target_cov):
        return within_bounds(known, list(own.values()))
    order = sorted(own, key=lambda index: own[index].pf)
    running = np.cumsum([own[index].pf for index in order])
    minor = min(int(np.searchsorted(running, NEGLIGIBLE * running[-1], "right")), len(order) - 1)
    found = own[order[-1]]
    if len(order) - minor > 1:
        major = replace(model, sections=[_alone(part, model.sections[index]) for index in sorted(order[minor:])])
        found = Probability.of(_Solver(major, target_cov, seed).together().estimate)
    return within_bounds(
        Probability(min(found.pf + (running[minor - 1] if minor else 0), 1), found.cov), list(own.values())
    )


def _suffices(part: CutSet, reaches: list[Reach]) -> bool:
    return all(part in reach.tree.cut_sets for reach in reaches if part in reach.tree.parts)


def _consistent(part: CutSet, probability: Probability, reaches: list[Reach], whole: Probability) -> Probability:
    """Keep sampling error from contradicting the tree."""
    pf = probability.pf
    if _suffices(part, reaches):
        pf = min(pf, whole.pf)
    if all(set(part) <= set(cut_set) for reach in reaches for cut_set in reach.tree.cut_sets):
        pf = max(pf, whole.pf)
    return Probability(float(pf), probability.cov)


def _remarks(sampled: Sampled, target_cov: float) -> list[str]:
    estimate = sampled.estimate
    if not estimate.total:
        return [NO_FAILURE]
    remarks = []
    if not estimate.meets(target_cov):
        remarks.append(
            f"sampling stopped short of its target, with an error of {estimate.cov:.0%} and one sample "
            f"giving {estimate.largest / estimate.total:.0%} of the figure"
        )
    if sampled.example and sampled.undefined > 1e-4 * estimate.total:
        remarks.append(
            f"{sampled.undefined / estimate.total:.2%} of the figure is samples where the margin of "
            f"{sampled.example.mechanism} is not a number, counted as failures"
        )
    return remarks


def _explain(section: SectionReliability, reaches: list[Reach], anchors: list[Anchors]) -> None:
    """The governing mechanism, and α² averaged over the design points by how much each way to fail contributes."""
    cut_sets = {cut_set: section.parts[cut_set].pf for reach in reaches for cut_set in reach.tree.cut_sets}
    section.cross_section = dict(cut_sets)
    if not (section.probability.pf and sum(cut_sets.values())):
        return
    # Of mechanisms that must fail together, the least likely is the one that holds.
    section.governing = min(max(cut_sets, key=cut_sets.__getitem__), key=lambda name: section.parts[name,].pf)
    influence: dict[str, float] = {}
    searched = 0.0
    for cut_set, pf in cut_sets.items():
        if not (own := [each for each in anchors if each.cut_set == cut_set]):
            continue
        largest = max(each.log_weight.max() for each in own)
        if min(each.beta.min() for each in own) > 0:
            section.cross_section[cut_set] = float(np.exp(largest))
        weights = [np.exp(each.log_weight - largest) * (each.storm_offset == 0) for each in own]
        scale = pf / sum(cut_sets.values()) / sum(weight.sum() for weight in weights)
        for each, weight in zip(own, weights, strict=True):
            searched += scale * weight[~each.converged].sum()
            for name, part in zip(each.variables, weight @ each.influence, strict=True):
                influence[name] = influence.get(name, 0.0) + scale * float(part)
    if total := sum(influence.values()):
        section.influence = {
            name: float(influence[name] / total) for name in sorted(influence, key=lambda n: -influence[n])
        }
    if searched > 0.5:
        section.remarks.append(NO_CONVERGENCE)
