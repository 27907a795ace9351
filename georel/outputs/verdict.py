"""The result in plain words."""

from dataclasses import dataclass

import pandas as pd

from georel.assessment.classes import in_words
from georel.assessment.plausibility import length_in_words
from georel.assessment.results import Results
from georel.outputs.details import elements, records, whereabouts

NOTABLE_GAP = 0.01  # of the length


@dataclass(frozen=True)
class Verdict:
    tone: str  # meets, fails, or open where no more can be said
    headline: str
    sentence: str
    weakest: str
    omissions: list[str]


def weakest_sections(results: Results, count: int) -> pd.DataFrame:
    return elements(results).dropna(subset="pf").sort_values("pf", ascending=False, kind="stable").head(count)


def verdict(results: Results) -> Verdict:
    system, standard = results.summary["system"], results.summary["standard"]
    pf, missing = system["pf"], system["length_m"] - system["assessed_length_m"]
    omissions = [f"{length_in_words(missing)} of the {length_in_words(system['length_m'])}"] if missing >= 0.5 else []
    if count := results.structures["pf"].isna().sum():
        omissions.append(f"{count} of the {len(results.structures)} structures")
    if left_out := results.summary["not_assessed"]:
        omissions.append(", ".join(name + " in places" * (name in results.summary["mechanisms"]) for name in left_out))
    if pf is None:
        return Verdict(
            "open", "Not assessed", "No part of the line could be assessed; the warnings say why.", "", omissions
        )
    chance = f"about {in_words(pf)} a year" if pf >= 1e-9 else f"{in_words(pf)} a year"
    sentence = (
        f"The chance that the line fails somewhere is {chance}" if pf else "No way for the line to fail was found"
    )
    weakest = _weakest(results)
    if standard is None:
        return Verdict(
            "open",
            chance.capitalize() if pf else "No failure found",
            f"{sentence}. The project sets no standard.",
            weakest,
            omissions,
        )
    sentence += f"; the standard is {in_words(standard['limit'], digits=4)}."
    if abs(pf - standard["limit"]) < 2 * pf * (system["pf_cov"] or 0):
        return Verdict("open", "At the standard: too close to call", sentence, weakest, omissions)
    if pf > standard["limit"]:
        return Verdict("fails", "Does not meet the standard", sentence, weakest, omissions)
    if missing > NOTABLE_GAP * system["length_m"] or results.summary["not_assessed"]:
        return Verdict("open", "Meets the standard only as far as assessed", sentence, weakest, omissions)
    return Verdict("meets", "Meets the standard", sentence, weakest, omissions)


def _weakest(results: Results) -> str:
    worst = records(weakest_sections(results, 1))[0]
    if not worst["pf"]:
        return ""
    where = whereabouts(worst, results.sections["line_id"].nunique() > 1)
    return f"Weakest is {worst['noun']} {worst['section_id']} ({where}), mainly by {worst['governing']}: {in_words(worst['pf'])}."
