"""The probabilities of sections, of their mechanisms alone, and of all of them together."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from math import nan

import numpy as np
from scipy.special import ndtri

from georel.probability.anchors import Anchors, find_anchors
from georel.probability.fields import Fields
from georel.probability.grid import Grid
from georel.probability.model import Model, Reach
from georel.probability.sampling import Estimate, Sampled, sample


@dataclass(frozen=True)
class Probability:
    pf: float
    cov: float  # NaN where no failure was found

    @property
    def beta(self) -> float:
        return float(-ndtri(self.pf))


@dataclass
class SectionReliability:
    probability: Probability
    mechanisms: dict[str, Probability] = field(default_factory=dict)
    governing: str | None = None
    influence: dict[str, float] = field(default_factory=dict)  # α², largest first
    share: float = nan  # of the system's probability
    remarks: list[str] = field(default_factory=list)


@dataclass(frozen=True)
class Reliability:
    sections: list[SectionReliability]
    system: Probability
    remarks: list[str]


NEARLY_DISJOINT = 1.12  # the mean number of failing sections in a failure
NO_FAILURE = "no failure found: the margin stays positive as far into the tails as numbers reach"
NO_CONVERGENCE = "FORM did not converge, so sampling found the design point"


def fields_of(model: Model) -> Fields:
    """Quick, and raises whatever in the model the engine would refuse."""
    return Fields(Grid([reach for section in model.sections for reach in section]), model)


def reliability(
    model: Model, target_cov: float, seed: int, advance: Callable[[float], None] = lambda share: None
) -> Reliability:
    """`advance` is told the share of the work that was just finished."""
    fields = fields_of(model)
    anchors = find_anchors(fields)
    # The sections bound the system, so they are taken to its accuracy: half the target.
    runs = []
    for run in _sample_sections(model, fields.grid, anchors, target_cov / 2, seed):
        runs.append(run)
        advance(0.4 / len(model.sections))
    sampled = [run for _, run in runs]
    sections = [SectionReliability(_probability(run.estimate), remarks=_remarks(run, target_cov)) for run in sampled]
    _add_mechanisms(model, sections, sampled, target_cov, seed, advance)
    for section, (own_anchors, section_run) in zip(sections, runs, strict=True):
        _explain(section, own_anchors, section_run)

    section_of_reach = np.repeat(np.arange(len(sections)), [len(section) for section in model.sections])
    whole = sampled[0] if len(sections) == 1 else sample(fields, section_of_reach, anchors, target_cov / 2, seed)
    _add_shares(sections, whole)
    advance(0.3)
    return Reliability(sections, _system_probability(whole, sampled), _remarks(whole, target_cov / 2))


def _probability(estimate: Estimate) -> Probability:
    return Probability(estimate.pf, estimate.cov)


def section_problems(model: Model, grid: Grid, anchors: list[Anchors]) -> Iterator[tuple[Fields, list[Anchors]]]:
    """Each section on fields of its own, so that its figure does not depend on its neighbours' inputs."""
    bounds = np.append(grid.starts, len(grid.chainage))[np.cumsum([0, *map(len, model.sections)])]
    for section, start, stop in zip(model.sections, bounds[:-1], bounds[1:], strict=True):
        yield Fields(Grid(section), model), [part for each in anchors if len((part := each.within(start, stop)).site)]


def _sample_sections(
    model: Model, grid: Grid, anchors: list[Anchors], target_cov: float, seed: int
) -> Iterator[tuple[list[Anchors], Sampled]]:
    for fields, own in section_problems(model, grid, anchors):
        yield own, sample(fields, np.zeros(len(fields.grid.reaches), dtype=int), own, target_cov, seed)


def _add_mechanisms(
    model: Model,
    sections: list[SectionReliability],
    runs: list[Sampled],
    target_cov: float,
    seed: int,
    advance: Callable[[float], None],
) -> None:
    """A mechanism that matters is known from its section's own samples. The others get a run of their own."""
    names = sorted({name for section in model.sections for reach in section for name in reach.tree.mechanisms})
    for name in names:
        wanting: dict[int, list[Reach]] = {}
        for index, (reaches, run) in enumerate(zip(model.sections, runs, strict=True)):
            users = [reach for reach in reaches if name in reach.tree.mechanisms]
            if not users:
                continue
            if _suffices(name, users) and (len(run.cut_sets) == 1 or run.cut_sets[name,].meets(target_cov)):
                sections[index].mechanisms[name] = _probability(run.cut_sets[name,])
            else:
                wanting[index] = [reach.alone(name) for reach in users]
        if wanting:
            alone = replace(model, sections=list(wanting.values()))
            fields = fields_of(alone)
            sampled = _sample_sections(alone, fields.grid, find_anchors(fields), target_cov, seed)
            for index, (_, run) in zip(wanting, sampled, strict=True):
                section = sections[index]
                section.mechanisms[name] = _consistent(name, run.estimate, model.sections[index], section.probability)
                if run.estimate.total:
                    section.remarks += [f"{name}: {remark}" for remark in _remarks(run, target_cov)]
        advance(0.3 / len(names))


def _suffices(mechanism: str, reaches: list[Reach]) -> bool:
    return all((mechanism,) in reach.tree.cut_sets for reach in reaches if mechanism in reach.tree.mechanisms)


def _consistent(mechanism: str, estimate: Estimate, reaches: list[Reach], section: Probability) -> Probability:
    """Keep sampling error from contradicting the tree."""
    pf = estimate.pf
    if _suffices(mechanism, reaches):
        pf = min(pf, section.pf)
    if all(mechanism in cut_set for reach in reaches for cut_set in reach.tree.cut_sets):
        pf = max(pf, section.pf)
    return Probability(pf, estimate.cov)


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


def _explain(section: SectionReliability, anchors: list[Anchors], sampled: Sampled) -> None:
    """The governing mechanism, and α² averaged over the design points by how much each way to fail contributes."""
    if not sampled.estimate.total:
        return
    likeliest = max(sampled.cut_sets, key=lambda cut_set: sampled.cut_sets[cut_set].total)
    # Of mechanisms that must fail together, the least likely is the one that holds.
    section.governing = min(likeliest, key=lambda name: section.mechanisms[name].pf)
    influence: dict[str, float] = {}
    searched = 0.0
    for cut_set, estimate in sampled.cut_sets.items():
        own = [each for each in anchors if each.cut_set == cut_set]
        if not own:
            continue
        largest = max(each.log_weight.max() for each in own)
        weights = [np.exp(each.log_weight - largest) * (each.storm_offset == 0) for each in own]
        scale = estimate.total / sampled.estimate.total / sum(weight.sum() for weight in weights)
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


def _add_shares(sections: list[SectionReliability], whole: Sampled) -> None:
    """A failure is split equally among the sections that fail in it, so that the shares add up to one."""
    if not whole.estimate.total:
        return
    # A strong section seldom fails in the system's samples. It then gets the average split, not a share of zero.
    prior = whole.estimate.total / whole.estimate.samples
    split = (whole.shared + prior * whole.shared.sum() / whole.failing.sum()) / (whole.failing + prior)
    parts = np.array([section.probability.pf for section in sections]) * split
    if parts.any():
        for section, share in zip(sections, parts / parts.sum(), strict=True):
            section.share = float(share)


def _system_probability(whole: Sampled, sections: list[Sampled]) -> Probability:
    """The truth lies between the largest section's probability and their sum, and so must the estimate."""
    system = _probability(whole.estimate)
    each = [_probability(section.estimate) for section in sections]
    total = sum(section.pf for section in each)
    if len(sections) > 1 and total and 0 < whole.failing.sum() < NEARLY_DISJOINT * whole.estimate.total:
        system = _from_sum(whole, sections, total)
    return max([Probability(min(system.pf, total), system.cov), *each], key=lambda probability: probability.pf)


def _from_sum(whole: Sampled, sections: list[Sampled], total: float) -> Probability:
    """The sum, less what it counts twice. So near that bound, cutting a direct estimate off at it would bias it low."""
    weights, counts = np.concatenate(whole.weights), np.concatenate(whole.counts)
    ratio = weights.sum() / (weights * counts).sum()
    variance = ((weights * (1 - ratio * counts)) ** 2).sum() / weights.sum() ** 2
    # Samples with the same number share their storm, so the sections' errors are added sample by sample.
    deviations = np.zeros(max(section.estimate.samples for section in sections))
    for section in sections:
        own, estimate = np.concatenate(section.weights), section.estimate
        deviations[: len(own)] += (own - own.mean()) * (estimate.unit / total) / len(own)
    return Probability(min(float(total * ratio), 1.0), float(np.sqrt(variance + (deviations**2).sum())))
