"""The fragility curves of each section and of its mechanisms, as a table."""

from dataclasses import replace

import numpy as np
import pandas as pd

from georel.assessment.study import Progress, Study
from georel.probability.fragility import Fragility, fragilities
from georel.probability.model import Reach
from georel.probability.system import Reliability

WHOLE_TREE = "all"
MOST_POINTS = 40
DISAGREEMENT = 1.6  # far beyond sampling error
COLUMNS = {"section_id": "int64", "mechanism": "string", "water_level": "float64", "pf": "float64"}


def fragility_table(study: Study, reliability: Reliability | None, progress: Progress) -> pd.DataFrame:
    """A curve that does not integrate to its section's probability is withheld, with a remark on the section."""
    analysis, rows = study.project.settings.analysis, []
    load = analysis.fragility_variable
    if reliability and analysis.fragility and load in study.plan.variables:
        advance, names = progress("Drawing the fragility curves"), [WHOLE_TREE, *study.mechanisms]
        assessed = list(zip((each for each in study.elements if each.reaches), reliability.sections, strict=True))
        curves: dict[tuple[int, str], Fragility | None] = {}
        for name in names:
            cases = [
                (each, own, reaches) for each, own in assessed if (reaches := _reaches_for(name, each.reaches, load))
            ]
            wanted = [
                (each.section.id, reaches)
                for each, own, reaches in cases
                if name == WHOLE_TREE or len(own.mechanisms) > 1
            ]
            if wanted:
                model = replace(study.model, sections=[reaches for _, reaches in wanted])
                found = fragilities(model, load, analysis.seed, lambda share: advance(share / len(names)))
                curves |= {(number, name): curve for (number, _), curve in zip(wanted, found, strict=True)}
            for each, own, reaches in cases:
                curve = curves.get((each.section.id, name), curves[each.section.id, WHOLE_TREE])
                pf = (own.probability if name == WHOLE_TREE else own.mechanisms[name]).pf
                if curve is None or not pf or not len(curve.score):
                    continue
                if not 1 / DISAGREEMENT < curve.integral / pf < DISAGREEMENT:
                    own.remarks.append(f"no fragility curve for {name}: failure does not simply grow with {load}")
                    continue
                rows += [(each.section.id, name, *point) for point in _points(curve, reaches, load)]
    return pd.DataFrame(rows, columns=list(COLUMNS)).astype(COLUMNS)


def _reaches_for(name: str, reaches: list[Reach], load: str) -> list[Reach]:
    """None for a mechanism that the load does not enter."""
    if name == WHOLE_TREE:
        return reaches
    users = [reach.alone((name,)) for reach in reaches if name in reach.tree.mechanisms]
    return users if any(load in reach.margins[name].variables for reach in users) else []


def _points(curve: Fragility, reaches: list[Reach], load: str) -> list[tuple[float, float]]:
    """Where the load differs within a section, the levels are those of its longest reach."""
    longest = max((each for each in reaches if load in each.fields), key=lambda each: np.ptp(each.chainage))
    levels = np.median(longest.fields[load].distribution.value(curve.score[:, None]), axis=1)
    keep = np.unique(np.append(np.linspace(0, len(levels) - 2, MOST_POINTS).round().astype(int), len(levels) - 1))
    return list(zip(levels[keep].tolist(), curve.probability[keep].tolist(), strict=True))
