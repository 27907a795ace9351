"""From the line to the engine's segments, and to the gaps that cannot be assessed.

The model is made on *pieces*, a division of the line that no setting affects. Where an attribute changes, a piece is
cut into *runs*. The sections then only slice those runs into segments. A slice has a segment for each of its soil
scenarios and exits.
"""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from itertools import pairwise
from operator import call

import numpy as np
import pandas as pd

from georel import cache
from georel.arrays import Array
from georel.inputs.lines import Line
from georel.mechanisms.definitions import SCANNED_GROUND, BuiltMargin, Keys, MechanismDefinition, Pending, Readings
from georel.probability.fault_trees import FaultTree
from georel.probability.model import Margin, Segment
from georel.profiles.stations import Stations, coverage
from georel.sections.borders import GAP, gap_reason
from georel.sections.geometry import SurveyedPiece, bends_of, surveyed_pieces
from georel.sections.sectioning import Section
from georel.study.available_mechanisms import AvailableMechanisms, structure_types
from georel.study.seepage_sources import DITCH_FIGURES
from georel.study.segment_inputs import SegmentInputs
from georel.study.segment_trees import Composed
from georel.study.variants import Variant, compose_variants, in_scenarios, with_windows

SHORTEST_SEGMENT = 0.01  # m
SLIVER = 1.0  # m; an attribute that changes this close to a section's border changes at the border
BETWEEN_STATIONS = 10.0  # m; the same for a step in the ground, whose place between two stations is not known
ORIENTATION_STEP = 25.0  # m; how closely the line's direction is followed where there are no stations


@dataclass(frozen=True)
class Gap:
    start: float
    end: float
    reason: str


@dataclass
class SectionInputs:
    """A section or structure with all that is known of it before any probability."""

    section: Section
    stations: pd.DataFrame | None = None  # its usable ones
    defence_types: list[str] = field(default_factory=list)
    segments: list[Segment] = field(default_factory=list)
    segment_inputs: list[SegmentInputs] = field(default_factory=list)  # one for each segment
    gaps: list[Gap] = field(default_factory=list)
    definitions: dict[str, MechanismDefinition] = field(default_factory=dict)  # of the built-in mechanisms in use
    left_out: dict[str, list[str]] = field(default_factory=dict)  # each mechanism not assessed, and what it lacks
    remarks: list[str] = field(default_factory=list)
    warnings: dict[str, list[SegmentInputs]] = field(default_factory=dict)  # remarks to print too, and where they hold
    trees: list[FaultTree] = field(default_factory=list)  # of each of its stretches, over all scenarios and exits

    @property
    def assessed_length(self) -> float:
        if not self.segment_inputs:
            return 0.0
        return self.section.end - self.section.start - sum(gap.end - gap.start for gap in self.gaps)

    @property
    def pairs(self) -> list[tuple[SegmentInputs, Segment]]:
        return list(zip(self.segment_inputs, self.segments, strict=True))

    def add_gap(self, start: float, end: float, reason: str) -> None:
        if self.gaps and (self.gaps[-1].end, self.gaps[-1].reason) == (start, reason):
            start = self.gaps.pop().start
        self.gaps.append(Gap(start, end, reason))

    def variables_read(self, inputs: SegmentInputs, segment: Segment) -> list[str]:
        """The variables behind a segment's margins, with those that went only into building one."""
        names = list(segment.fields)
        for mechanism in segment.margins.keys() & self.definitions.keys():
            names += inputs.available.built_from(self.definitions[mechanism])
        names += [inputs.graph.owner(name) for name in names]
        return [name for name in inputs.graph.with_inputs(names) if inputs.has(name)]

    def defaults(self) -> Iterator[tuple[str, Keys]]:
        """The defaults and the published scatters in use."""
        for inputs, segment in self.pairs:
            for name in self.variables_read(inputs, segment):
                if keys := inputs.available.sources.of(name, inputs).published(name, inputs):
                    yield name, keys


@dataclass(frozen=True)
class Draft:
    """A segment whose margins may still have to be built."""

    inputs: SegmentInputs
    tree: FaultTree
    margins: Mapping[str, Margin]
    feature: int


def finished(drafts: list[Draft]) -> list[Segment]:
    """Builds the pending margins, all at once so that every core can help, and gives each segment its fields."""
    pending = [m.function for draft in drafts for m in draft.margins.values() if isinstance(m.function, Pending)]
    built = iter(cache.run(call, [function.make for function in pending]))
    ready = [
        {name: next(built) if isinstance(m.function, Pending) else m for name, m in draft.margins.items()}
        for draft in drafts
    ]
    bends, segments = _bends_by_line(drafts, ready), []
    for draft, own in zip(drafts, ready, strict=True):
        inputs = draft.inputs
        margins = {name: inputs.graph.evaluable(in_scenarios(m, inputs.scenarios)) for name, m in own.items()}
        fields = with_windows(inputs.fields_of(margins.values(), bends.get(inputs.line.id)), inputs.scenarios)
        whole = Segment(inputs.line.id, inputs.chainage, draft.tree, margins, fields, draft.feature)
        segments.append(whole if inputs.length == np.ptp(inputs.chainage) else whole.between(*inputs.ends))
    return segments


def _bends_by_line(drafts: list[Draft], margins: list[dict[str, Margin]]) -> dict[str, dict[str, Array]]:
    """Of what each built mechanism read at the stations. The segments of a run count once, however it is cut."""
    surveyed: dict[tuple[str, str], list[Readings]] = defaultdict(list)
    wanted = set()
    for draft, own in zip(drafts, margins, strict=True):
        for margin in own.values():
            for readings in margin.readings if isinstance(margin, BuiltMargin) else ():
                if readings.are_surveyed:
                    surveyed[draft.inputs.line.id, readings.owner].append(readings)
                    if readings.owner not in draft.inputs.line_bends:  # in later years it has them already
                        wanted.add((draft.inputs.line.id, readings.owner))
    bends: dict[str, dict[str, Array]] = defaultdict(dict)
    for line, owner in wanted:
        parts = [bends_of(readings.chainage, readings.values) for readings in surveyed[line, owner]]
        bends[line][owner] = np.unique(np.vstack(parts), axis=0)
    return bends


def prepare_sections(
    sections: list[Section], pieces: list[Section], stations: Stations | None, available: AvailableMechanisms
) -> list[SectionInputs]:
    """The model along the line, sliced by the sections."""
    elements = list(map(SectionInputs, sections))
    on_line: dict[str, list[SectionInputs]] = defaultdict(list)
    pieces_of: dict[str, list[Section]] = defaultdict(list)
    drafts: list[tuple[SectionInputs, Draft]] = []
    for piece in (piece for piece in pieces if not piece.structure):
        pieces_of[piece.line.id].append(piece)
    for element in elements:
        if element.section.structure:
            drafts += _draft_structure(element, available)
        else:
            on_line[element.section.line.id].append(element)
    for name, along in on_line.items():
        drafts += _LineModel(along, pieces_of[name], stations, available).drafts()
    for (element, _), segment in zip(drafts, finished([draft for _, draft in drafts]), strict=True):
        element.segments.append(segment)
    for element in elements:
        element.left_out |= available.in_no_tree
    return elements


def _draft_structure(element: SectionInputs, available: AvailableMechanisms) -> list[tuple[SectionInputs, Draft]]:
    section = element.section
    assert section.structure is not None
    table, row = section.structure
    defence_type = structure_types(table)[row]
    element.defence_types.append(defence_type)
    place = np.full(2, section.start)
    inputs = SegmentInputs(available, section.line, place, structure=section.structure, defence_type=defence_type)
    return _draft(element, inputs, *compose_variants(inputs), -section.id)


def _draft(
    element: SectionInputs, inputs: SegmentInputs, variants: list[Variant], composed: Composed, feature: int
) -> list[tuple[SectionInputs, Draft]]:
    """Notes on the element what the segment has and lacks. Gives no draft where nothing can be assessed."""
    for name, lacks in composed.left_out.items():
        element.left_out[name] = list(dict.fromkeys(element.left_out.get(name, []) + lacks))
    if composed.tree is None:
        element.add_gap(*inputs.ends, _why_not_assessed(inputs, composed))
        return []
    element.segment_inputs += [variant.inputs for variant in variants]
    element.trees.append(composed.tree)
    element.definitions |= composed.definitions
    element.remarks[:] = dict.fromkeys(element.remarks + composed.remarks)
    for warning in composed.warnings:
        element.warnings.setdefault(warning, []).append(inputs)
    return [(element, Draft(variant.inputs, variant.tree, variant.margins, feature)) for variant in variants]


def _why_not_assessed(inputs: SegmentInputs, composed: Composed) -> str:
    if not composed.left_out:
        return f'the defence type "{inputs.defence_type}" has no tree'
    empty = composed.empty_cells
    name, lacks = min(composed.left_out.items(), key=lambda pair: (empty.keys().isdisjoint(pair[1]), len(pair[1])))
    said = (f"{lack}, which is empty in {empty[lack]}" if lack in empty else lack for lack in lacks)
    return f"{name} needs {', '.join(said)}"


class _LineModel:
    def __init__(
        self,
        elements: list[SectionInputs],
        pieces: list[Section],
        stations: Stations | None,
        available: AvailableMechanisms,
    ) -> None:
        self.elements, self.available, self.line = elements, available, pieces[0].line
        self.table = stations.tables[self.line.id] if stations else None
        # Pieces and sections hold slices of this table, which take no memory of their own.
        self.usable = _usable(self.table)
        self.chainage = self.usable["chainage_m"].to_numpy()
        self.covered = np.zeros(0) if self.table is None else coverage(self.table, self.line.length).ravel()
        self.borders = np.array([element.section.start for element in elements[1:]])
        self.piece_edges = np.r_[0.0, self._steps_at_borders([piece.start for piece in pieces[1:]]), self.line.length]
        self.surveys: dict[int, SurveyedPiece] = {}
        if stations:
            seen = {
                index: (start, end, rows)
                for index, (piece, (start, end)) in enumerate(zip(pieces, pairwise(self.piece_edges), strict=True))
                if piece.border.kind != GAP and (rows := self._stations_between(start, end))
            }
            made = surveyed_pieces(self.usable, stations.offsets, list(seen.values()), available.survey_figures)
            self.surveys = dict(zip(seen, made, strict=True))
            if not set(DITCH_FIGURES).isdisjoint(available.variables):
                available.sources.ditch.measure(made)

    def _steps_at_borders(self, steps: list[float]) -> Array:
        """A step lies somewhere between two stations. If a section's border does too, it is taken to lie there."""
        chainage = np.zeros(0) if self.table is None else self.table["chainage_m"].to_numpy()
        moved = _snapped(np.array(steps), self.borders, BETWEEN_STATIONS)
        passes_no_station = np.searchsorted(chainage, steps) == np.searchsorted(chainage, moved)
        return np.where(passes_no_station, moved, steps)

    def _stations_between(self, start: float, end: float) -> slice | None:
        """Of the usable ones. A neighbour's stations speak for a stretch only if it lies between two and has none."""
        first, stop = np.searchsorted(self.chainage, [start, end if end < self.line.length else np.inf]).tolist()
        if stop > first:
            return slice(first, stop)
        inside = np.searchsorted(self.covered, [start, end], "right")
        if inside[0] == inside[1] and inside[0] % 2 == 0:
            return None
        return slice(max(first - 1, 0), first + 1)

    def _runs(self) -> list[SegmentInputs]:
        available, line = self.available, self.line
        changes = [
            available.attributes.steps(line, *column).borders for column in available.attribute_columns().items()
        ]
        steps = np.unique(np.concatenate([np.zeros(0), *changes]))
        steps = _snapped(steps, np.r_[0.0, self.borders, line.length], SLIVER)
        # A piece's border that an attribute put there goes where the attribute changes.
        piece_edges = _snapped(self.piece_edges, steps, SLIVER)
        edges = _distinct(0.0, line.length, np.concatenate([piece_edges, steps, self.covered]))
        runs, types = [], available.types_along(line)
        for start, end in pairwise(edges):
            middle = (start + end) / 2
            is_covered = np.searchsorted(self.covered, middle) % 2
            survey = self.surveys.get(int(np.searchsorted(piece_edges, middle)) - 1) if is_covered else None
            knots = _knots(line, start, end, survey, available)
            runs.append(SegmentInputs(available, line, knots, survey, defence_type=types.at(middle)))
        return runs

    def _cuts(self, run: SegmentInputs) -> Array:
        """Where a run's segments must end, apart from the sections' borders."""
        cuts = [np.array(self.available.cuts(self.line))]
        if self.available.graph.events.keys() & set(self.available.variables):
            cuts.append(self.line.piece_borders)
        cuts = [_snapped(np.unique(np.concatenate(cuts)), self.borders, SLIVER)]
        if run.survey:
            cuts += [stretches.ravel() for stretches in run.survey.unknown.values()]
        return np.concatenate(cuts)

    def drafts(self) -> list[tuple[SectionInputs, Draft]]:
        drafts = []
        for element in self.elements:
            section = element.section
            if section.border.kind != GAP and (rows := self._stations_between(section.start, section.end)):
                element.stations = self.usable.iloc[rows]
        for run in self._runs():
            for start, end in pairwise(_distinct(*run.ends, np.append(self._cuts(run), self.borders))):
                element = self.elements[int(np.searchsorted(self.borders, (start + end) / 2))]
                drafts += self._draft_segment(element, run.within(start, end))
        return drafts

    def _draft_segment(self, element: SectionInputs, inputs: SegmentInputs) -> list[tuple[SectionInputs, Draft]]:
        if inputs.defence_type not in element.defence_types:
            element.defence_types.append(inputs.defence_type)
        variants, composed = compose_variants(inputs)
        # What little could be assessed without the survey must not pass for the whole.
        if self.table is not None and inputs.survey is None and not inputs.is_wall:
            from_survey = {*self.available.sources.survey.figures, SCANNED_GROUND}
            if any(set(lacks) <= from_survey for lacks in composed.left_out.values()):
                element.add_gap(*inputs.ends, gap_reason(self.table, *inputs.ends))
                return []
        feature = self.line.piece_features[np.searchsorted(self.line.piece_borders, inputs.middle) - 1]
        return _draft(element, inputs, variants, composed, int(feature))


def _usable(table: pd.DataFrame | None) -> pd.DataFrame:
    if table is None:
        return pd.DataFrame({"chainage_m": []})
    return table[table["crest_level"].notna()] if table["crest_level"].hasnans else table


def _snapped(places: Array, targets: Array, distance: float) -> Array:
    """The rising places, of which the nearest to each target moves onto it if it lies that close."""
    places = places.astype(float)
    if len(places) and len(targets):
        nearest = np.rint(np.interp(targets, places, np.arange(len(places)))).astype(int)
        gaps = np.abs(places[nearest] - targets)
        order = np.argsort(-gaps)  # so that the nearest target has the last word
        close = order[gaps[order] < distance]
        places[nearest[close]] = targets[close]
    return places


def _distinct(start: float, end: float, places: Array) -> list[float]:
    """The ends, and the places between them that do not coincide."""
    inner = np.unique(places[(places > start + SHORTEST_SEGMENT) & (places < end - SHORTEST_SEGMENT)])
    return [start, *inner[np.diff(inner, prepend=-np.inf) > SHORTEST_SEGMENT].tolist(), end]


def _knots(line: Line, start: float, end: float, survey: SurveyedPiece | None, available: AvailableMechanisms) -> Array:
    knots = [np.zeros(0), *(along.chainages(line) for along in available.graph.loads.tables)]
    if survey:
        knots.append(survey.knots)
    elif "orientation" in available.variables:
        knots.append(np.arange(start, end, ORIENTATION_STEP))
    return np.array(_distinct(start, end, np.concatenate(knots)))
