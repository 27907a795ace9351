"""What changed between two runs, section by section."""

from dataclasses import dataclass
from math import hypot

import numpy as np
from pyproj import CRS
from scipy import ndimage

from georel.arrays import Array
from georel.inputs.history import Record, SectionRecord
from georel.sections.borders import SAME_PLACE
from georel.sections.resectioning import counterparts, recorded_lines, relocated

LEAST_LEVEL_CHANGE = 0.1  # m, over a whole section
LEAST_LOCAL_CHANGE = 0.35  # m, over two stations or more
LEAST_PROBABILITY_CHANGE = 0.1


@dataclass(frozen=True)
class Change:
    section: SectionRecord  # the new one; the old one if it was removed
    words: list[str]
    previous: list[SectionRecord]
    crest_change: float | None = None

    @property
    def pf_before(self) -> float | None:
        """Of several earlier sections, the weakest."""
        return max((old.pf for old in self.previous if old.pf is not None), default=None)

    @property
    def pf(self) -> float | None:
        return None if "removed" in self.words else self.section.pf


def compare(before: Record, after: Record) -> list[Change]:
    """Only the sections that changed."""
    moved = relocated(before, recorded_lines(after), CRS.from_wkt(after.crs))
    links = counterparts(moved.sections, [(new.line, new.start, new.end) for new in after.sections])
    heirs = np.bincount([index for linked in links for index in linked], minlength=len(moved.sections))
    differences = {line: _crest_differences(moved, after, line) for line in after.lines}
    changes = []
    for section, linked in zip(after.sections, links, strict=True):
        previous = [moved.sections[index] for index in linked]
        words = [] if linked else ["new"]
        if any(heirs[linked] > 1):
            words.append("split")
        if len(linked) > 1:
            words.append("merged")
        if not words and max(abs(section.start - previous[0].start), abs(section.end - previous[0].end)) >= SAME_PLACE:
            words.append("moved")
        if crest := _crest_change(*differences[section.line], section):
            words.append("raised" if crest > 0 else "lowered")
        if not words and _probability_moved(previous[0], section):
            words.append("reassessed")
        if words:
            changes.append(Change(section, words, previous, crest))
    return changes + [
        Change(old, ["removed"], [old]) for old, count in zip(before.sections, heirs, strict=True) if not count
    ]


def _crest_differences(before: Record, after: Record, line: str) -> tuple[Array, Array]:
    """The chainages at which both runs saw the crest, and how much it rose there."""
    old, new = before.stations.get(line), after.stations.get(line)
    if not (old and new and len(old["chainage_m"]) > 1):
        return np.zeros(0), np.zeros(0)
    chainage, known = np.array(new["chainage_m"]), np.array(old["chainage_m"])
    gaps = np.append(np.diff(known), np.inf)
    index = np.searchsorted(known, chainage, "right") - 1
    seen = (gaps[index] <= 2.5 * np.median(gaps)) | (known[index] == chainage)
    return chainage[seen], np.array(new["crest_level"])[seen] - np.interp(chainage[seen], known, old["crest_level"])


def _crest_change(chainage: Array, rise: Array, section: SectionRecord) -> float | None:
    if not len(difference := rise[(chainage >= section.start) & (chainage <= section.end)]):
        return None
    if abs(usual := float(np.median(difference))) >= LEAST_LEVEL_CHANGE:
        return usual
    local = ndimage.median_filter(difference, 3, mode="constant")
    return next((float(step) for step in (local.min(), local.max()) if abs(step) >= LEAST_LOCAL_CHANGE), None)


def _probability_moved(old: SectionRecord, new: SectionRecord) -> bool:
    if not old.pf or not new.pf:
        return old.pf != new.pf
    noise = 3 * hypot(old.pf_cov or 0, new.pf_cov or 0)
    return abs(np.log(new.pf / old.pf)) > max(noise, LEAST_PROBABILITY_CHANGE)
