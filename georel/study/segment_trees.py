"""The tree of one segment, with the margins that its data allows."""

from collections.abc import Collection
from dataclasses import dataclass, field
from functools import cache

import numpy as np

from georel.mechanisms.catalogue import MECHANISMS
from georel.mechanisms.definitions import MechanismDefinition, Range
from georel.mechanisms.derived import Aliased
from georel.probability.fault_trees import FaultTree, all_of, any_of, event
from georel.probability.model import Margin
from georel.study.file_slopes import FROM_FILE
from georel.study.segment_inputs import SegmentInputs
from georel.study.variable_sources import Unknown

SEVERE = 1e-3  # the yearly probability of the water level at which ranges of validity are judged


@dataclass
class Composed:
    tree: FaultTree | None = None
    margins: dict[str, Margin] = field(default_factory=dict)  # as functions of their own variables
    definitions: dict[str, MechanismDefinition] = field(default_factory=dict)  # of the built-in ones
    left_out: dict[str, list[str]] = field(default_factory=dict)  # each mechanism, and what it lacks here
    empty_cells: dict[str, str] = field(default_factory=dict)  # of those lacks, where a soil scenario leaves one empty
    remarks: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)  # the remarks that `check` and `run` print too


def compose(inputs: SegmentInputs, among: Collection[tuple[str, ...]]) -> Composed:
    """Of some cut sets of the user's own tree, or some branches of a default tree, each given by its mechanisms.

    The user's own tree is assessed whole or not at all. A default tree goes as far as the data does.
    """
    available, result = inputs.available, Composed()

    def can_assess(name: str) -> bool:
        if name not in result.margins and name not in result.left_out:
            try:
                if lacks := available.lacking(name):
                    raise Unknown(*lacks)
                result.margins[name] = _margin(name, inputs, result)
            except Unknown as unknown:
                result.left_out[name] = list(unknown.args)
        return name in result.margins

    if available.own_tree(inputs.defence_type):
        tree = FaultTree(tuple(sorted(among)))
        assessable = [can_assess(name) for name in tree.mechanisms]  # all of them, to name all that is lacking
        result.tree = tree if all(assessable) else None
        return result
    branches = [branch for branch in available.branches(inputs.defence_type) if (branch.lead, *branch.guards) in among]
    cut_sets = [[branch.lead, *filter(can_assess, branch.guards)] for branch in branches if can_assess(branch.lead)]
    # A mechanism of the user's must not vanish with the built-in one that it guards.
    guards = {name for branch in branches for name in branch.guards if name in available.definitions.margins}
    for name in sorted(guards.difference(*cut_sets)):
        if can_assess(name):
            cut_sets.append([name])
            result.remarks.append(f"{name} counts as a failure by itself, since the rest of its branch lacks data")
    if cut_sets:
        result.tree = any_of(all_of(map(event, names)) for names in cut_sets)
    return result


def _margin(name: str, inputs: SegmentInputs, result: Composed) -> Margin:
    users = inputs.available.definitions
    if name in users.margins:
        inputs.require(users.margins[name].variables)
        curve, files = users.curves.get(name), inputs.available.files
        if name in files.curves:
            curve = files.curve(name, inputs.named_file(files.curves[name]))
        if curve:
            result.remarks += _outside(name, (Range(curve.load, *curve.levels[[0, -1]]),), curve.margin, inputs)
        return curve.margin if curve and name in files.curves else users.margins[name]
    definition = definition_on(inputs, name)
    variables = definition.needs
    for refinement in () if definition.build else definition.refinements:
        if (refinement.applies is None or refinement.applies(inputs)) and not inputs.lacking(refinement.adds):
            joined = dict.fromkeys(variables + refinement.adds)
            variables = tuple(variable for variable in joined if variable not in refinement.replaces)
    inputs.require(variables)
    aliases = tuple(definition.aliases(inputs).items()) if definition.aliases else ()
    margin = definition.build(inputs) if definition.build else _shared_margin(definition, variables, aliases)
    result.definitions[name] = definition
    if definition is FROM_FILE.get(name):
        result.remarks += [f"{name}: {remark}" for remark in inputs.slope_file(name).remarks]
    result.remarks += _outside(name, definition.valid, margin, inputs)
    caveats = [caveat for caveat in definition.caveats if caveat.applies(inputs)]
    result.remarks += [f"{name}: {caveat.text}" for caveat in caveats]
    result.warnings += [f"{name}: {caveat.text}" for caveat in caveats if caveat.is_warning]
    return margin


def definition_on(inputs: SegmentInputs, name: str) -> MechanismDefinition:
    """The formula of a built-in mechanism that holds on a segment."""
    first, files = inputs.available.formulas_of(name)[0], inputs.available.files
    if name in files.slopes:
        column = files.column_of(name)
        # A stretch without a file falls back on the [[soil]] layers.
        if column is None or inputs.attribute(column, as_text=True) or not inputs.available.settings.soil:
            return FROM_FILE[name]
    if first.chosen_by and (choice := inputs.choice(first.chosen_by)):
        return MECHANISMS[name][choice]
    if first.must_be_chosen and name not in inputs.available.definitions.chosen:
        raise Unknown(f"a choice of {first.chosen_by}")
    return first


@cache
def _shared_margin(
    definition: MechanismDefinition, variables: tuple[str, ...], aliases: tuple[tuple[str, str], ...]
) -> Margin:
    """The same object for the same variables, so that the engine can treat their segments together."""
    assert definition.margin is not None
    margin = Margin(variables, definition.margin)
    return Margin(variables, Aliased(margin, aliases)) if aliases else margin


def _outside(name: str, ranges: tuple[Range, ...], margin: Margin, inputs: SegmentInputs) -> list[str]:
    if not ranges:
        return []
    load = inputs.available.settings.analysis.fragility_variable
    values = {
        variable: np.median(inputs.in_span(inputs.exceeded_along(variable, SEVERE if variable == load else 0.5)))
        for variable in filter(inputs.has, margin.variables)
    }
    remarks = []
    for valid in ranges:
        try:
            value = float(valid.value(values) if valid.value else values[valid.what])
        except KeyError:  # it concerns a refinement that is not in use here
            continue
        if not valid.least <= value <= valid.most:
            side, limit = ("below", valid.least) if value < valid.least else ("above", valid.most)
            remarks.append(f"{name}: {valid.what} is {side} {limit:g}, outside the range of its formula")
    return remarks
