"""One sentence on why a section is weak, and a few words on how much of it was assessed."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from georel.mechanisms.definitions import IN_SPACE, PARAMETER
from georel.outputs.labels import mechanism_label, variable_label
from georel.results.layers import PARTLY_ASSESSED

NOTABLE_INFLUENCE = 0.05


@dataclass(frozen=True)
class Figure:
    """A figure of the profile of which less is worse."""

    column: str
    notable: float  # how far below the line's usual value it must be, in its unit
    sentence: str


CREST = Figure("crest_min", 0.2, "its crest is as low as {:.1f} m, against {:.1f} m along most of the line")
OUTER = Figure("outer_slope", 0.4, "its outer slope is steep, at 1 in {:.1f}, against 1 in {:.1f} elsewhere")
INNER = Figure("inner_slope", 0.3, "its inner slope is steep, at 1 in {:.1f}, against 1 in {:.1f} elsewhere")
SEEPAGE = Figure("seepage_length", 4.0, "the path under it is only {:.0f} m, against {:.0f} m along most of the line")
FIGURES_BY_MECHANISM = {
    "overflow": (CREST,),
    "overtopping": (CREST, OUTER),
    "run_up": (CREST, OUTER),
    "inner_stability": (INNER,),
    "outer_stability": (OUTER,),
    "piping": (SEEPAGE,),
}


def usual_figures(sections: pd.DataFrame) -> dict[tuple[str, str], float]:
    """The median over the line's length, by defence type and column."""
    usual = {}
    for defence_type, of_type in sections.groupby("defence_type"):
        for figure in (CREST, OUTER, INNER, SEEPAGE):
            values = of_type["crest_level" if figure is CREST else figure.column]
            if (known := values.notna() & (of_type["length_m"] > 0)).any():
                median = np.quantile(values[known], 0.5, weights=of_type["length_m"][known], method="inverted_cdf")
                usual[str(defence_type), figure.column] = float(median)
    return usual


def why_weak(row: Mapping[str, Any], usual: Mapping[tuple[str, str], float], influences: list[dict[str, Any]]) -> str:
    """From its row, and its influences with the largest first. It names only what the results show."""
    if row["pf"] is None:
        return "It is not assessed, so it may be weaker than any other."
    if not row["governing"]:
        return "No way for it to fail was found."
    start = f"It is weakest against {mechanism_label(row['governing'])}"
    for figure in FIGURES_BY_MECHANISM.get(row["governing"], ()):
        value, elsewhere = row.get(figure.column), usual.get((row["defence_type"], figure.column))
        if value is not None and elsewhere is not None and value <= elsewhere - figure.notable:
            return f"{start}: {figure.sentence.format(value, elsewhere)}."
    notable = [influence for influence in influences if influence["alpha2"] >= NOTABLE_INFLUENCE]
    strengths = [influence for influence in notable if influence["kind"] in (IN_SPACE, PARAMETER)]
    labels = dict.fromkeys(variable_label(influence["variable"]) for influence in notable[:1] + strengths[:1])
    deciding = [label if label.startswith(("the ", "whether ")) else f"the {label}" for label in labels]
    return f"{start}, which depends most on {' and '.join(deciding)}." if deciding else f"{start}."


def coverage(row: Mapping[str, Any], mechanisms: list[str]) -> tuple[str, bool]:
    """What a section was assessed for, and whether that is so little that its figure may mislead."""
    counted = [name for name in mechanisms if row[f"pf_{name}"] is not None]
    if not counted:
        return "nothing", False
    total = len(counted) + len(row["not_assessed"].split(", ") if row["not_assessed"] else ())
    if len(counted) == 1:
        words = f"{mechanism_label(counted[0])} only"
    else:
        words = f"{len(counted)} mechanisms" if total == len(counted) else f"{len(counted)} of {total} mechanisms"
    if (missing := row["to_m"] - row["from_m"] - (row["assessed_length_m"] or 0)) >= 1:
        words += f", without {missing:,.0f} m"
    is_thin = len(counted) == 1 and (total > 1 or counted == ["overflow"])
    return words, is_thin or row["status"] == PARTLY_ASSESSED
