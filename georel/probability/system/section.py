"""All that is known of one section: its probability, that of each mechanism and cut set alone, and why.

Each is solved on fields of its own, so that its figure does not depend on its neighbours' inputs.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from math import expm1, log1p, nan

import numpy as np

from georel import cache, parallel
from georel.arrays import Array
from georel.probability.fault_trees import CutSet, FaultTree, any_of
from georel.probability.fields.grid import COARSE_PER_LENGTH
from georel.probability.model import Model, Probability, SamplingCentres, Segment, WorstOfStorms, alone, restricted
from georel.probability.sampling.design_points import centred
from georel.probability.sampling.sampler import Sampled, sample
from georel.probability.system.fragility import Fragility, fragility
from georel.probability.system.storm_fragility import highest_load, storm_fragility
from georel.probability.system.survival import given_survival


def exact_probability(segments: Sequence[Segment]) -> float | None:
    """That any of the segments fails; None unless all their mechanisms are events."""
    features: dict[int, tuple[list[FaultTree], dict[str, float]]] = {}
    for segment in segments:
        trees, chances = features.setdefault(segment.feature, ([], {}))
        trees.append(segment.tree)
        for name in segment.tree.mechanisms:
            variables = segment.margins[name].variables
            chance = segment.fields[variables[0]].chance if len(variables) == 1 else None
            if chance is None or chances.setdefault(name, chance) != chance:
                return None
    by_feature = [any_of(trees).probability(chances) for trees, chances in features.values()]
    return 1.0 if max(by_feature) >= 1 else 0.0 - expm1(sum(log1p(-chance) for chance in by_feature))


NO_FAILURE = "no failure found: the margin stays positive as far into the tails as numbers reach"
NO_CONVERGENCE = "FORM did not converge, so sampling found the design point"
ORDINARY_STORMS = (
    "it fails mostly in ordinary weather, where the year's worst storm can be missed, so pf may be too low"
)
ORDINARY_U = 1.0  # of a storm that comes every few years
NEGLIGIBLE = 2e-3  # the share of a probability that may be added to it as a sum, in place of being sampled with it
WHOLE_TREE = "all"
GRID_POINTS_IN_A_BUNDLE = 2000
SEEMINGLY_MINOR = 0.01  # of the likeliest design point; the sum over a cut set's own is mostly far too high


@dataclass(frozen=True)
class SolverOptions:
    target_cov: float
    seed: int
    parts: bool = True  # each mechanism and cut set alone, too
    load: str | None = None  # of the fragility curves, if any


@cache.storable
@dataclass
class SectionReliability:
    probability: Probability
    centres: list[tuple[SamplingCentres, ...]]  # of each segment
    minor: list[CutSet]  # the cut sets that were only added
    deviations: Array  # what each sample adds to the error, as a share of the probability
    remarks: list[str]
    parts: dict[CutSet, Probability] = field(default_factory=dict)  # each mechanism alone, and each cut set
    curves: dict[str, Fragility] = field(default_factory=dict)  # of the whole tree, and of each mechanism
    cross_section: dict[CutSet, float] = field(
        default_factory=dict
    )  # of each cut set by FORM, at its weakest grid point
    governing: str | None = None
    influence: dict[str, float] = field(default_factory=dict)  # α², largest first
    share: float = nan  # of the probability of its group, or else of the system

    @property
    def mechanisms(self) -> dict[str, Probability]:
        return {part[0]: probability for part, probability in self.parts.items() if len(part) == 1}

    def centre(self, segments: list[Segment]) -> list[Segment]:
        return [replace(segment, centres=centres) for segment, centres in zip(segments, self.centres, strict=True)]


def solve_sections(models: list[Model], wanted: SolverOptions, advance: parallel.Advance) -> list[SectionReliability]:
    """Each model has one section."""
    sizes = [sum(map(_grid_points, model.segments)) / GRID_POINTS_IN_A_BUNDLE for model in models]
    return cache.run_in_bundles(_solve_bundle, [(model, wanted) for model in models], sizes, advance)


def _grid_points(segment: Segment) -> float:
    length = segment.shortest_correlation_length(segment.tree.mechanisms)
    return max(COARSE_PER_LENGTH * np.ptp(segment.chainage) / length, len(segment.chainage), 20)


def _solve_bundle(items: list[tuple[Model, SolverOptions]]) -> list[SectionReliability]:
    """Design points are found for many sections at once."""
    first, wanted = items[0]
    together = replace(first.of(*(model.segments for model, _ in items)), survived=[])
    sections = centred(together, lambda segment: segment.tree.parts if wanted.parts else segment.tree.cut_sets)
    return [_solve(model.of(segments), wanted) for (model, _), segments in zip(items, sections, strict=True)]


def exact(segments: list[Segment]) -> Probability | None:
    pf = exact_probability(segments)
    return None if pf is None else Probability(pf, 0.0)


def _solve(model: Model, wanted: SolverOptions) -> SectionReliability:
    before, segments = model.segments, given_survival(model)
    remarks: list[str] = []

    def of_part(part: CutSet) -> Probability:
        if known := exact(users := alone(part, segments)):
            return known
        run = sample(model.of(users), wanted.target_cov, wanted.seed)
        remarks.extend(
            f"{' and '.join(part)}: {remark}"
            for remark in sampling_remarks(run, wanted.target_cov)
            if run.estimate.total
        )
        return run.estimate.probability

    parts = {cut_set: of_part(cut_set) for cut_set in _seemingly_minor(segments)}
    minor = sorted(parts, key=lambda cut_set: parts[cut_set].pf)
    while True:
        # The sections bound the system, so they are taken to its accuracy: half the target.
        major = model.of(restricted(segments, lambda cut_set: cut_set not in minor))  # noqa: B023
        run = sample(major, wanted.target_cov / 2, wanted.seed)
        added = np.cumsum([0, *(parts[cut_set].pf for cut_set in minor)])
        if added[-1] <= NEGLIGIBLE * run.estimate.pf:
            break
        minor = minor[: int((added[1:] <= NEGLIGIBLE * run.estimate.pf / 2).sum())]
    sampled = run.estimate.probability
    probability = exact(segments) or Probability(min(sampled.pf + float(added[-1]), 1.0), sampled.cov)
    deviations = (run.weights - run.weights.mean()) / (run.estimate.total or 1)
    whole_remarks = sampling_remarks(run, wanted.target_cov)
    section = SectionReliability(
        probability, [segment.centres for segment in segments], minor, deviations.astype(np.float32), whole_remarks
    )
    for part in sorted({part for segment in segments for part in segment.tree.parts}) if wanted.parts else minor:
        in_whole = run.cut_sets.get(part)
        # A cut set that matters is known from the samples of its whole tree.
        if (
            in_whole
            and part not in parts
            and suffices(part, segments)
            and not exact(alone(part, segments))
            and (len(run.cut_sets) == 1 or in_whole.meets(wanted.target_cov))
        ):
            parts[part] = in_whole.probability
        section.parts[part] = consistent(part, parts.get(part) or of_part(part), segments, probability)
    section.remarks += remarks
    if wanted.parts:
        _explain(section, segments, before)
    if wanted.load:
        section.curves = _curves(section, model.of(segments), wanted, run)
    return section


def _seemingly_minor(segments: list[Segment]) -> list[CutSet]:
    """By their design points. Sampling each alone then shows whether that is so."""
    weight = dict.fromkeys(sorted({cut_set for segment in segments for cut_set in segment.tree.cut_sets}), 0.0)
    likeliest = 0.0
    for centres in (centres for segment in segments for centres in segment.tree_centres):
        weight[centres.cut_set] += centres.weight
        likeliest = max(likeliest, float(np.exp(centres.log_weight.max())))
    return [cut_set for cut_set, total in weight.items() if 0 < total < SEEMINGLY_MINOR * likeliest]


def suffices(part: CutSet, segments: list[Segment]) -> bool:
    """Whether it makes a failure wherever it occurs."""
    return all(part in segment.tree.cut_sets for segment in segments if part in segment.tree.parts)


def consistent(part: CutSet, probability: Probability, segments: list[Segment], whole: Probability) -> Probability:
    """Keep sampling error from contradicting the tree."""
    pf = probability.pf
    if suffices(part, segments):
        pf = min(pf, whole.pf)
    if all(set(part) <= set(cut_set) for segment in segments for cut_set in segment.tree.cut_sets):
        pf = max(pf, whole.pf)
    return Probability(float(pf), probability.cov)


def sampling_remarks(sampled: Sampled, target_cov: float) -> list[str]:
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


def _curves(section: SectionReliability, model: Model, wanted: SolverOptions, run: Sampled) -> dict[str, Fragility]:
    """A mechanism that the load does not enter has none."""
    load, seed = wanted.load or "", wanted.seed
    known = {cut_set: estimate.probability for cut_set, estimate in run.cut_sets.items()} | section.parts
    cut_sets = sorted({cut_set for segment in model.segments for cut_set in segment.tree.cut_sets})
    order = sorted(cut_sets, key=lambda cut_set: -known[cut_set].pf)
    curve_of = storm_fragility if highest_load(model.segments, load) else fragility
    whole = curve_of(model, order, load, seed)
    curves = {WHOLE_TREE: whole}
    for name in section.mechanisms if wanted.parts else ():
        users = alone((name,), model.segments)
        if len(section.mechanisms) == 1:
            curves[name] = whole
        elif not (any(load in segment.fields for segment in users) or highest_load(users, load)):
            continue
        elif (
            whole[1:]
            and order[0] == (name,)
            and suffices(order[0], model.segments)
            and known[name,].pf > section.probability.pf / 2
        ):
            curves[name] = whole[1:]  # most of the whole tree's samples were its own
        else:
            curves[name] = curve_of(model.of(users), [(name,)], load, seed)
    return {name: found[0] for name, found in curves.items() if found}


def _design_points(segments: list[Segment], cut_set: CutSet) -> list[SamplingCentres]:
    """The cut set's centres, without those that only guard against an error in the survived loads' centres."""
    every = (centres for segment in segments for centres in segment.centres)
    return [centres for centres in every if centres.cut_set == cut_set and 0 in centres.storm_offset]


def _explain(section: SectionReliability, segments: list[Segment], before: list[Segment]) -> None:
    """The governing mechanism, and α² averaged over the design points by how much each way to fail contributes."""
    cut_sets = {cut_set: section.parts[cut_set].pf for segment in segments for cut_set in segment.tree.cut_sets}
    section.cross_section = dict(cut_sets)
    if not (section.probability.pf and sum(cut_sets.values())):
        return
    # Of mechanisms that must fail together, the least likely is the one that holds.
    section.governing = min(max(cut_sets, key=cut_sets.__getitem__), key=lambda name: section.parts[name,].pf)
    influence: dict[str, float] = {}
    searched, present = 0.0, {name for segment in segments for name in segment.fields}
    for cut_set, pf in cut_sets.items():
        likely, prior = _design_points(segments, cut_set), _design_points(before, cut_set)
        if prior and min(centres.beta.min() for centres in prior) > 0:
            section.cross_section[cut_set] = float(np.exp(max(centres.log_weight.max() for centres in prior)))
        likely = likely or prior
        if not likely:
            continue
        largest = max(centres.log_weight.max() for centres in likely)
        weights = [np.exp(centres.log_weight - largest) * (centres.storm_offset == 0) for centres in likely]
        scale = pf / sum(cut_sets.values()) / sum(weight.sum() for weight in weights)
        for centres, weight in zip(likely, weights, strict=True):
            searched += scale * weight[~centres.converged].sum()
            for name, part in zip(centres.variables, weight @ centres.influence, strict=True):
                if name in present:
                    influence[name] = influence.get(name, 0.0) + scale * float(part)
    if total := sum(influence.values()):
        section.influence = {
            name: float(influence[name] / total) for name in sorted(influence, key=lambda n: -influence[n])
        }
    if searched > 0.5:
        section.remarks.append(NO_CONVERGENCE)
    if _fails_in_ordinary_storms(section, segments):
        section.remarks.append(ORDINARY_STORMS)


def _fails_in_ordinary_storms(section: SectionReliability, segments: list[Segment]) -> bool:
    """The few storms that stand for a year hold every rare one, but not every ordinary one."""
    functions = (
        segment.margins[name].function for segment in segments for name in segment.margins if name == section.governing
    )
    several = [function for function in functions if isinstance(function, WorstOfStorms) and len(function.kinds) > 1]
    leads = {kind.lead for function in several for kind in function.kinds.values()}
    share = sum(section.influence.get(name, 0.0) for name in leads)
    return bool(several) and share * section.probability.beta**2 < ORDINARY_U**2
