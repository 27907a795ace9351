"""Errors where a block names something that the project lacks, and warnings of input that is probably a slip."""

from collections import Counter, defaultdict
from collections.abc import Iterator

import numpy as np

from georel.arrays import median
from georel.errors import GeorelError, suggestion
from georel.inputs.lines import Line
from georel.inputs.schema.decision_keys import Extent
from georel.inputs.text import plain_name
from georel.mechanisms.catalogue import GROUPS, MECHANISMS, definition_of
from georel.probability.distributions.parameters import check_form
from georel.study.alterations import covers
from georel.study.available_mechanisms import AvailableMechanisms
from georel.study.characteristic_values import as_mean
from georel.study.definitions import FIELD_KEYS
from georel.study.load_checks import load_doubts, load_problems
from georel.study.segment_inputs import SegmentInputs, length_of
from georel.study.segments import SectionInputs
from georel.study.time import Timeline

HIGHEST_DEFENCE = 25.0  # m
FASTEST_SETTLEMENT = 0.1  # m a year
RARE = 1e-3  # a year


def check_references(available: AvailableMechanisms, lines: list[Line]) -> None:
    problems = [*_variables(available), *_places(available, lines), *_names(available), *load_problems(available)]
    if problems:
        raise GeorelError(*problems)


def _variables(available: AvailableMechanisms) -> Iterator[str]:
    settings, graph = available.settings, available.graph
    known = sorted(name for name in graph.upstream(available.variables) if name.isidentifier())
    moved = [(f"deterioration[{n}].variable", wear.variable) for n, wear in enumerate(settings.deterioration, 1)]
    fixed = [(f"survived[{n}].values", name) for n, event in enumerate(settings.survived, 1) for name in event.values]
    for n, measure in enumerate(settings.measures, 1):
        moved += [(f"measures[{n}]", name) for name in (*measure.add, *measure.multiply)]
        if measure.raise_crest and "crest_level" not in known:
            yield (
                f'measures[{n}].raise_crest: no mechanism that is assessed uses "crest_level". Change the variable '
                "that does count, such as add = { strength = 0.5 }."
            )
        fixed += [(f"measures[{n}]", name) for name in measure.set]
    for key, name in moved + fixed:
        if name not in known and not (key.startswith("survived") and graph.follows_storms(name)):
            yield f'{key}: no mechanism that is assessed uses "{name}". {suggestion(name, known)}'
    for load in graph.block_loads:
        for key, name in fixed:
            if name in graph.with_inputs(graph.inputs_of(load)) and any(map(graph.is_random, graph.sampled([name]))):
                yield f"{key}: {name} is a part of a load in time blocks. Name {load} in its place."
    sea = settings.sea_variables
    if any(scenario.sea_level_rise for scenario in settings.scenarios.values()) and not set(sea) & set(known):
        yield f'scenarios: no mechanism uses {sea[0]}, so nothing would rise. Under [time], give sea_variables = ["…"].'
    if settings.time and "sea_variables" in settings.time.model_fields_set:
        for name in (name for name in sea if name not in {*known, *settings.variables} and not definition_of(name)):
            yield f'time.sea_variables: no mechanism that is assessed uses "{name}". {suggestion(name, known)}'
    if graph.loads.future_levels and (sea[0] not in known or sea[0] in graph.formulas.keys() - graph.origins.keys()):
        yield f"scenarios: their tables are of {sea[0]}, which must be a distribution or a table that a mechanism uses."
    for n, event in enumerate(settings.survived, 1):
        for name, value in event.values.items():
            try:
                if value.distribution:
                    check_form(value.distribution, as_mean(value.numbers.keys() - set(FIELD_KEYS)))
            except GeorelError as error:
                yield f"survived[{n}].values.{name}: {error}"


def _places(available: AvailableMechanisms, lines: list[Line]) -> Iterator[str]:
    lengths = {line.id: line.length for line in lines}
    for key in ("survived", "deterioration", "works"):
        extents: list[Extent] = getattr(available.settings, key)
        for n, extent in enumerate(extents, 1):
            if extent.line is not None and extent.line not in lengths:
                yield f'{key}[{n}]: there is no line "{extent.line}". {suggestion(extent.line, lengths)}'
            elif extent.line is None and len(lines) > 1 and (extent.from_m or extent.to_m is not None):
                yield f'{key}[{n}]: the project has {len(lines)} lines, so a chainage is not enough. Add line = "1".'
            elif extent.from_m > lengths[extent.line or lines[0].id] + 1:
                yield f"{key}[{n}]: from_m lies past the line's end. Count chainages in metres from its start."


def _names(available: AvailableMechanisms) -> Iterator[str]:
    settings = available.settings
    measures = Counter(measure.name for measure in settings.measures)
    types = {*available.types, *map(available.family, available.types)}
    for name in (name for name, count in measures.items() if count > 1):
        yield f'measures: several are called "{name}". Rename all but one.'
    for n, work in enumerate(settings.works, 1):
        if work.measure not in measures:
            yield f'works[{n}]: there is no measure "{work.measure}". {suggestion(work.measure, measures)}'
    for key, blocks in (("measures", settings.measures), ("deterioration", settings.deterioration)):
        for n, wanted in enumerate((block.defence_type for block in blocks), 1):
            if wanted is not None and plain_name(wanted) not in types:
                yield f'{key}[{n}]: nothing has the defence_type "{wanted}". {suggestion(wanted, types)}'
    groups = {*GROUPS.values(), *MECHANISMS, *available.definitions.margins, "other"}
    for name in sorted(set((settings.standard and settings.standard.shares) or ()) - groups):
        yield f'standard.shares: there is no mechanism or group "{name}". {suggestion(name, groups)}'


def length_in_words(metres: float) -> str:
    return f"{metres:.0f} m" if metres < 1000 else f"{metres / 1000:,.1f} km"


def doubts(available: AvailableMechanisms, sections: list[SectionInputs], timeline: Timeline) -> list[str]:
    """Warnings of input that is valid but probably not what was meant, and of what the totals leave out."""
    warnings = [
        *available.doubts(),
        *_gaps(sections),
        *_caveats(sections),
        *_units(sections),
        *_datum(sections),
        *_depth_limit(sections),
        *_settlement(sections, timeline),
        *_works(sections, timeline),
        *load_doubts(available, sections),
    ]
    return list(dict.fromkeys(warnings))


def _settlement(sections: list[SectionInputs], timeline: Timeline) -> Iterator[str]:
    if timeline.settings.time is None:
        return
    settling = [
        inputs
        for section in sections
        for inputs, segment in section.pairs
        if "crest_level" in inputs.graph.upstream(map(inputs.graph.owner, segment.fields))
    ]
    if not settling and timeline.settings.time.settlement_rate:
        yield "time.settlement_rate lowers crest_level, which no mechanism uses. Use [[deterioration]] in its place."
    rates = list(map(timeline.settlement_rate, settling))
    if length := length_of(inputs for inputs, rate in zip(settling, rates, strict=True) if rate is None):
        yield (
            f"On {length_in_words(length)} no settlement is counted: it is neither measured between two surveys, nor "
            "given as time.settlement_rate."
        )
    largest = max((float(np.median(rate)) for rate in rates if rate is not None), key=abs, default=0.0)
    if not 0 <= largest <= FASTEST_SETTLEMENT:
        yield f"The crest settles {largest:.2g} m a year in places. Check that this is in metres, and downward."


def _works(sections: list[SectionInputs], timeline: Timeline) -> Iterator[str]:
    for number, work in enumerate(timeline.settings.works, 1):
        if not any(
            covers(work, inputs.line.id, inputs.middle) and work.measure in (done.name for done in inputs.works)
            for section in sections
            for inputs in section.segment_inputs
        ):
            where = "no assessed stretch or structure that suits its measure"
            yield f"works[{number}] lies on {where}, so it does not count."


def _gaps(sections: list[SectionInputs]) -> Iterator[str]:
    lengths: dict[str, float] = defaultdict(float)
    first: dict[str, str] = {}
    for element in (element for element in sections if not element.section.structure):
        for gap in element.gaps:
            lengths[gap.reason] += gap.end - gap.start
            first.setdefault(gap.reason, f"{gap.start:.0f} m on line {element.section.line.id}")
    for reason, length in lengths.items():
        yield f"{length_in_words(length)} not assessed, first at {first[reason]}: {reason}."
    for element in (element for element in sections if element.section.structure and element.gaps):
        yield f"Structure {element.section.id} is not assessed: {element.gaps[0].reason}."


def _caveats(sections: list[SectionInputs]) -> Iterator[str]:
    stretches: dict[str, list[SegmentInputs]] = defaultdict(list)
    for element in sections:
        for warning, segments in element.warnings.items():
            stretches[warning] += segments
    for warning, segments in stretches.items():
        yield f"On {length_in_words(length_of(segments))}, {warning}."


def _units(sections: list[SectionInputs]) -> list[str]:
    warnings = {}
    for section in sections:
        for inputs, segment in section.pairs:
            for name in section.variables_read(inputs, segment):
                definition = definition_of(name)
                if name in warnings or not (definition and definition.plausible):
                    continue
                usual = median(inputs.median(name))
                if not definition.plausible[0] <= usual <= definition.plausible[1]:
                    unit = "" if definition.unit == "-" else f", in {definition.unit}"
                    warnings[name] = (
                        f"{name} is about {usual:.3g}, which is unlikely. Check its unit{unit}: {definition.meaning}."
                    )
    return [warnings[name] for name in sorted(warnings)]


def _datum(sections: list[SectionInputs]) -> Iterator[str]:
    """Water that tops the crest in most years, or never reaches the toe, is probably in another datum or unit."""
    above, below = [], []
    for section in sections:
        toes = [] if section.stations is None else section.stations["outer_toe_level"].dropna()
        for inputs, segment in section.pairs:
            if {"water_level", "crest_level"} <= set(map(inputs.graph.owner, segment.fields)):
                crest = inputs.exceeded("crest_level", 0.5)
                toe = max(np.median(toes) if len(toes) else -np.inf, crest - HIGHEST_DEFENCE)
                above.append(inputs.exceeded("water_level", 0.5) - crest)
                below.append(toe - inputs.exceeded("water_level", RARE))
    advice = (
        "Check that the water levels and the terrain share one vertical datum, and are in metres (see height_unit)."
    )
    if above and np.median(above) > 0:
        yield f"In an ordinary year the water stands {np.median(above):.1f} m above the crest. {advice}"
    elif below and np.median(below) > 0:
        yield f"Even once in 1,000 years the water stays {np.median(below):.1f} m below the defence. {advice}"


def _depth_limit(sections: list[SectionInputs]) -> Iterator[str]:
    lengths = {}  # by stretch, which may have a segment for each soil scenario
    for section in sections:
        for inputs, segment in section.pairs:
            limits_waves = {"breaker_index", "foreshore_level"} <= segment.fields.keys()
            if limits_waves and inputs.is_surveyed("foreshore_level") and inputs.has("wave_height"):
                depth = inputs.exceeded_along("water_level", RARE) - inputs.median("foreshore_level")
                is_limited = inputs.median("breaker_index") * depth < inputs.exceeded_along("wave_height", 0.16)
                lengths[inputs.line.id, inputs.ends] = inputs.length * np.mean(inputs.in_span(is_limited.astype(float)))
    if (length := sum(lengths.values())) >= 1:
        yield (
            f"On {length_in_words(length)} the waves are reduced by the foreshore that the survey shows. If that is a "
            "water surface and the bed lies deeper, give foreshore_level under [variables]."
        )
