"""D-Stability files (.stix): their stages, their calculations with the limits of each search, and stored results."""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from georel.arrays import Array
from georel.errors import GeorelError, located
from georel.inputs.stix_archive import Archive, Document, is_given, number, open_archive, points, reading
from georel.inputs.stix_stages import StageReader, StixStage
from georel.mechanisms.soil.layers import Layers
from georel.mechanisms.soil.search import BISHOP, UPLIFT_VAN, SearchArea
from georel.mechanisms.soil.slices import ANYWHERE, Range, circle

MOST_STAGES = 100
METHODS = {
    "Bishop": BISHOP,
    "BishopBruteForce": BISHOP,
    "UpliftVan": UPLIFT_VAN,
    "UpliftVanParticleSwarm": UPLIFT_VAN,
    "Spencer": "Spencer",
    "SpencerGenetic": "Spencer",
}


@dataclass(frozen=True)
class StoredResult:
    entry: str
    factor_of_safety: float | None
    reliability_index: float | None
    surface: Array | None  # (5), with the left centre first
    outline: Array  # (points, 2); there may be none


@dataclass(frozen=True)
class Calculation:
    """It has one given `surface`, or an `area` to search, or neither if the file does not say where to look."""

    scenario: str
    label: str
    method: str
    values: str  # Deterministic, Design, Mean or Probabilistic
    soil: StixStage
    model_factor: tuple[float, float] | None  # mean and standard deviation
    surface: Array | None = None
    area: SearchArea | None = None  # its entry and exit are the file's zones A and B
    may_leave_area: bool = False  # D-Stability's swarm always may; its grid may if the file says so
    stored: StoredResult | None = None

    @property
    def name(self) -> str:
        return ", ".join(dict.fromkeys(filter(None, (self.scenario, self.soil.label, self.label))))


@dataclass(frozen=True)
class StixFile:
    scenarios: tuple[tuple[StixStage, ...], ...]  # the stages of each; an old file has one scenario
    calculations: tuple[Calculation, ...]  # in the file's order
    remarks: tuple[str, ...]


def read_stix(path: Path) -> StixFile:
    """Everything in a file of either generation. Each stage knows those before it, which give its yield stress."""
    with located(str(path)):
        archive = open_archive(path)
        reader = _Reader(archive, {}, [], [])
        if scenarios := archive.in_folder("scenarios"):
            stages = tuple(reader.scenario(entry, scenario) for entry, scenario in scenarios)
        elif old_stages := archive.in_folder("stages"):
            stages = (reader.old_stages(old_stages),)
        else:
            raise GeorelError("has neither scenarios nor stages, so it is no D-Stability file. Give a .stix file.")
        return StixFile(stages, tuple(reader.calculations), tuple(reader.remarks))


@dataclass
class _Reader:
    archive: Archive
    known_layers: dict[str, Layers]
    calculations: list[Calculation]
    remarks: list[str]

    def scenario(self, entry: str, scenario: Document) -> tuple[StixStage, ...]:
        with reading(entry):
            links = [(entry, stage) for stage in scenario["Stages"]]
            stages = self._stages(links)
            for calculation in scenario.get("Calculations") or ():
                self._add(str(scenario.get("Label") or ""), calculation, links, stages[-1])
        return stages

    def old_stages(self, links: list[tuple[str, Document]]) -> tuple[StixStage, ...]:
        stages = self._stages(links)
        for index, (entry, stage) in enumerate(links):
            with reading(entry):
                self._add("", stage, links[: index + 1], stages[index])
        return stages

    def _stages(self, links: list[tuple[str, Document]], design_values: bool = False) -> tuple[StixStage, ...]:
        if len(links) > MOST_STAGES:
            raise GeorelError(f"has over {MOST_STAGES} stages in one scenario. Save a copy with fewer.")
        stages: list[StixStage] = []
        for entry, stage in links:
            with reading(entry):
                reader = StageReader(self.archive, design_values, self.known_layers)
                stages.append(reader.read(stage, stages[-1] if stages else None))
        return tuple(stages)

    def _add(self, scenario: str, links: Document, stages: list[tuple[str, Document]], soil: StixStage) -> None:
        stored = self._stored(links.get("ResultId"))
        with self.archive.linked("calculationsettings", links["CalculationSettingsId"]) as settings:
            analysis, values = str(settings["AnalysisType"]), str(settings.get("CalculationType") or "Deterministic")
            if values == "Design":
                soil = self._stages(stages, design_values=True)[-1]
            factor = settings.get("ModelFactorMean"), settings.get("ModelFactorStandardDeviation")
            calculation = Calculation(
                scenario=scenario,
                label=str(links.get("Label") or ""),
                method=METHODS.get(analysis, analysis),
                values=values,
                soil=soil,
                model_factor=(float(factor[0] or 0), float(factor[1] or 0)) if all(map(is_given, factor)) else None,
                stored=stored,
            )
            calculation = _with_limits(calculation, analysis, settings.get(analysis) or {})
        has_limits = calculation.area or calculation.surface is not None
        if has_limits or stored or calculation.method not in (BISHOP, UPLIFT_VAN):
            self.calculations.append(calculation)
        else:
            self.remarks.append(f'"{calculation.name}" has no search limits and no result, so it is no calculation.')

    def _stored(self, identifier: object) -> StoredResult | None:
        for entry, result in self.archive.in_folder("results"):
            if identifier is not None and result.get("Id") == identifier:
                with reading(entry):
                    factor, beta = (
                        float(result[key]) if is_given(result.get(key)) and np.isfinite(float(result[key])) else None
                        for key in ("FactorOfSafety", "ReliabilityIndex")
                    )
                    return StoredResult(
                        entry, factor, beta, _stored_surface(result), points(result.get("Points") or [])
                    )
        return None


def _has_point(point: Document | None) -> bool:
    return point is not None and is_given(point["X"]) and is_given(point["Z"])


def _circle(document: Document | None) -> Array | None:
    if not (document and _has_point(document["Center"]) and is_given(document["Radius"])):
        return None
    x, z = points([document["Center"]])[0]
    return circle(x, z, number(document, "Radius", 0))


def _stored_surface(result: Document) -> Array | None:
    if _has_point(result.get("LeftCenter")) and _has_point(result.get("RightCenter")):
        return np.append(points([result["LeftCenter"], result["RightCenter"]]), number(result, "TangentLine"))
    return _circle(result.get("Circle"))


def _with_limits(calculation: Calculation, analysis: str, settings: Document) -> Calculation:
    area = None
    if analysis == "Bishop":
        return replace(calculation, surface=_circle(settings["Circle"]))
    if analysis == "UpliftVan":
        plane = settings["SlipPlane"]
        centres = [plane["FirstCircleCenter"], plane["SecondCircleCenter"]]
        if all(map(_has_point, centres)):
            tangent = number(centres[0], "Z") - number(plane, "FirstCircleRadius", 0)
            return replace(calculation, surface=np.append(sorted(points(centres).tolist()), tangent))
    elif analysis == "BishopBruteForce":
        area = _grid(settings["SearchGrid"], settings["TangentLines"])
    elif analysis == "UpliftVanParticleSwarm":
        area = _swarm_area(settings)
    if area is None:
        return calculation
    area = _constrained(area, settings.get("SlipPlaneConstraints") or {})
    may_leave = area.method == UPLIFT_VAN or bool(
        (settings.get("GridEnhancements") or {}).get("ExtrapolateSearchSpace")
    )
    return replace(
        calculation, area=replace(area, forbidden=calculation.soil.forbidden_lines), may_leave_area=may_leave
    )


def _grid(grid: Document, tangents: Document) -> SearchArea | None:
    if not (_has_point(grid["BottomLeft"]) and is_given(tangents["BottomTangentLineZ"])):
        return None

    def span(start: float, document: Document, count: str) -> Range:
        return start, start + number(document, "Space", 0) * (number(document, count, 1) - 1)

    x, z = points([grid["BottomLeft"]])[0].tolist()
    tangent = span(number(tangents, "BottomTangentLineZ"), tangents, "NumberOfTangentLines")
    return SearchArea(span(x, grid, "NumberOfPointsInX"), span(z, grid, "NumberOfPointsInZ"), tangent)


def _swarm_area(settings: Document) -> SearchArea | None:
    boxes, tangent = [settings["SearchAreaA"], settings["SearchAreaB"]], settings["TangentArea"]
    if not (all(_has_point(box["TopLeft"]) for box in boxes) and is_given(tangent["TopZ"])):
        return None
    ranges = []
    for box in boxes:
        x, z = points([box["TopLeft"]])[0].tolist()
        ranges.append(((x, x + number(box, "Width", 0)), (z - number(box, "Height", 0), z)))
    top = number(tangent, "TopZ")
    return SearchArea(*ranges[0], (top - number(tangent, "Height", 0), top), *ranges[1])


def _constrained(area: SearchArea, constraints: Document) -> SearchArea:
    def zone(letter: str) -> Range:
        if not constraints.get(f"IsZone{letter}ConstraintsEnabled"):
            return ANYWHERE
        start = number(constraints, f"XLeftZone{letter}")
        return start, start + number(constraints, f"WidthZone{letter}", 0)

    depth, length = (
        number(constraints, f"MinimumSlipPlane{size}", 0) if constraints.get("IsSizeConstraintsEnabled") else 0.0
        for size in ("Depth", "Length")
    )
    return replace(area, entry=zone("A"), exit=zone("B"), least_depth=depth, least_length=length)
