"""A stage of a D-Stability file, as georel's model of the soil."""

import json
import math
from dataclasses import dataclass, field, replace

import numpy as np
import shapely
from scipy.special import ndtri

from georel.arrays import Array
from georel.errors import GeorelError
from georel.inputs.stix_archive import REMEDY, Archive, Document, line, number, points, reading
from georel.mechanisms.soil.layers import Layers
from georel.mechanisms.soil.lines import SAME_PLACE, Polyline, level_at
from georel.mechanisms.soil.stages import Stage, StateLine, UniformLoad
from georel.mechanisms.soil.strength import STEEPEST_FRICTION, Soil
from georel.mechanisms.soil.water import DRY, ReferenceLine, WaterNet

MOST_LAYERS, MOST_CORNERS = 200, 10_000
DESIGN_FRACTILE = 0.05
DRAINED_MODELS = ("CPhi", "MohrCoulombAdvanced", "MohrCoulombClassic")
# georel's name, the file's, and the greatest value.
DRAINED_KEYS = (("cohesion", "Cohesion", 1e6), ("friction_angle", "FrictionAngle", 90), ("dilatancy", "Dilatancy", 90))
UNDRAINED_KEYS = (("strength_ratio", "ShearStrengthRatio", 100), ("strength_exponent", "StrengthIncreaseExponent", 1))


@dataclass(frozen=True)
class Lognormal:
    mean: float
    sd: float

    def fractile(self, probability: float) -> float:
        log_sd = math.sqrt(math.log1p((self.sd / self.mean) ** 2))
        return self.mean * math.exp(log_sd * ndtri(probability) - log_sd**2 / 2)


PopsAtLine = tuple[Polyline, Lognormal | None, Lognormal | None]  # a state line, and the POP above and below it


@dataclass(frozen=True)
class StixStage:
    """`stage` may be used only if `unsupported` is empty: it lacks what is named there."""

    label: str
    stage: Stage
    distributions: dict[tuple[int, str], Lognormal]  # by a layer's number and a field of Soil, where the file has one
    line_distributions: tuple[PopsAtLine, ...]  # of the state lines, in this stage and those before it
    forbidden_lines: tuple[Array, ...]
    unsupported: tuple[str, ...]
    remarks: tuple[str, ...]
    unsupported_later: tuple[str, ...]  # what also changes the yield stress of later stages


@dataclass
class StageReader:
    """Reads one stage. With `design_values`, each parameter that has a distribution takes its 5 % value."""

    archive: Archive
    design_values: bool
    known_layers: dict[str, Layers]  # stages with the same geometry share it, which makes a search quicker
    unsupported: list[str] = field(default_factory=list)
    unsupported_later: list[str] = field(default_factory=list)
    remarks: list[str] = field(default_factory=list)
    distributions: dict[tuple[int, str], Lognormal] = field(default_factory=dict)
    line_distributions: list[PopsAtLine] = field(default_factory=list)

    def read(self, links: Document, before: StixStage | None) -> StixStage:
        layer_ids, layers = self._layers(links)
        water = self._water(links)
        soils = self._soils(links, layer_ids, _sides_of_phreatic_line(layers, water, len(layer_ids)))
        stage = Stage(layers, soils, water, self._loads(links, layer_ids))
        stage = replace(self._with_state(stage, links, layer_ids), before=before.stage if before else None)
        forbidden_lines = self._reinforcements(links)
        if before:
            self.unsupported_later += before.unsupported_later
            self.line_distributions += before.line_distributions
            self._inherit_pop_distributions(stage, before)
        return StixStage(
            label=str(links.get("Label") or ""),
            stage=stage,
            distributions=self.distributions,
            line_distributions=tuple(self.line_distributions),
            forbidden_lines=forbidden_lines,
            unsupported=tuple(dict.fromkeys(self.unsupported + self.unsupported_later)),
            remarks=tuple(dict.fromkeys(self.remarks)),
            unsupported_later=tuple(self.unsupported_later),
        )

    def _layers(self, links: Document) -> tuple[list[str], Layers]:
        with self.archive.linked("decorations", links["DecorationsId"]) as decorations:
            excavations = [line(excavation["Points"]) for excavation in decorations.get("Excavations") or ()]
        with self.archive.linked("geometries", links["GeometryId"]) as geometry:
            outlines = [points(layer["Points"]) for layer in geometry["Layers"]]
            if not outlines:
                raise GeorelError("a stage has no layers. Draw them in D-Stability.")
            if len(outlines) > MOST_LAYERS or sum(map(len, outlines)) > MOST_CORNERS:
                raise GeorelError(f"a stage has over {MOST_LAYERS} layers or {MOST_CORNERS:,} points. Simplify it.")
            key = json.dumps([[corners.tolist() for corners in group] for group in (outlines, excavations)])
            if key not in self.known_layers:
                self.known_layers[key] = Layers.from_polygons(_excavated(outlines, excavations))
            return [layer["Id"] for layer in geometry["Layers"]], self.known_layers[key]

    def _soils(self, links: Document, layer_ids: list[str], sides: Array) -> tuple[Soil, ...]:
        with self.archive.linked("soillayers", links["SoilLayersId"]) as document:
            soil_of_layer = {layer["LayerId"]: layer["SoilId"] for layer in document["SoilLayers"]}
            soil_ids = [soil_of_layer[layer_id] for layer_id in layer_ids]
        with reading("soils.json"):
            soils = {soil["Id"]: soil for soil in self.archive.documents["soils.json"]["Soils"]}
            if not soils.keys() >= set(soil_ids):
                raise GeorelError(f"a layer has a soil that soils.json lacks. {REMEDY}")
            return tuple(self._soil(soils[soil_id], layer, sides[layer]) for layer, soil_id in enumerate(soil_ids))

    def _soil(self, document: Document, layer: int, sides: Array) -> Soil:
        name = str(document.get("Name") or document.get("Code") or document["Id"])
        with reading(f'The soil "{name}" in soils.json'):
            above, below = (document[f"ShearStrengthModelType{side}PhreaticLevel"] for side in ("Above", "Below"))
            weights = [number(document, f"VolumetricWeight{side}PhreaticLevel", 0, 1e3) for side in ("Above", "Below")]
            values: dict = {}
            for model, is_used in zip((above, below), sides, strict=True):
                if model not in (*DRAINED_MODELS, "Su"):
                    words = f'the strength model {model} of the soil "{name}"'
                    if is_used:
                        self.unsupported.append(words)
                    else:
                        self.remarks.append(f"The phreatic line lies so that {words} applies nowhere.")
                    continue
                parameters = self._parameters(document, model, layer)
                if any(values.get(key, value) != value for key, value in parameters.items()):
                    self.unsupported.append(f'two different drained strengths in the soil "{name}"')
                values |= parameters
        if values.get("friction_angle", 0) > STEEPEST_FRICTION:
            self.unsupported.append(f'a friction angle above {STEEPEST_FRICTION:.0f}° in the soil "{name}"')
        return Soil(
            name, weights[0], weights[1], **values, undrained_above=above == "Su", undrained_below=below == "Su"
        )

    def _parameters(self, soil: Document, model: str, layer: int) -> dict[str, float | None]:
        document = soil.get(f"{model}ShearStrengthModel", soil)  # old files have the values in the soil itself
        keys = UNDRAINED_KEYS if model == "Su" else DRAINED_KEYS[: 2 if model == "MohrCoulombClassic" else 3]
        values: dict[str, float | None] = {}
        for name, key, most in keys:
            values[name], distribution = self._value(document, key, most, bool(soil.get("IsProbabilistic")))
            if distribution:
                self.distributions[layer, name] = distribution
        if model != "Su" and values.get("dilatancy") in (None, values["friction_angle"]):
            values["dilatancy"] = None
        return values

    def _value(self, document: Document, key: str, most: float, may_vary: bool) -> tuple[float, Lognormal | None]:
        stochastic = document.get(f"{key}StochasticParameter") or {}
        if not (may_vary and stochastic.get("IsProbabilistic") and number(stochastic, "Mean", 0) > 0):
            return number(document, key, 0, most), None
        distribution = Lognormal(number(stochastic, "Mean"), number(stochastic, "StandardDeviation", 0))
        value = distribution.fractile(DESIGN_FRACTILE) if self.design_values else number(document, key, 0, most)
        return value, distribution

    def _water(self, links: Document) -> WaterNet:
        if links.get("WaterDefinitionType") not in (None, "WaterLines"):
            self.unsupported_later.append(f"pore pressures that are given as {links['WaterDefinitionType']}")
            return WaterNet(DRY)
        with self.archive.linked("waternets", links["WaternetId"]) as net:
            if net["PhreaticLineId"] is None:
                if net["ReferenceLines"]:
                    self.unsupported_later.append("reference lines without a phreatic line")
                self.remarks.append("The stage has no phreatic line, so its soil is dry.")
                return WaterNet(DRY)
            heads = {head["Id"]: line(head["Points"]) for head in net["HeadLines"] if head["Points"]}
            references = []
            for reference in net["ReferenceLines"]:
                above, below = reference["TopHeadLineId"], reference["BottomHeadLineId"]
                if above is None and below is None:
                    self.remarks.append("A reference line has no head line, and is not used.")
                    continue
                references.append(
                    ReferenceLine(line(reference["Points"]), heads[above or below], heads[below or above])
                )
            return WaterNet(heads[net["PhreaticLineId"]], tuple(references), number(net, "UnitWeightWater", 0, 100))

    def _loads(self, links: Document, layer_ids: list[str]) -> tuple[UniformLoad, ...]:
        with self.archive.linked("loads", links["LoadsId"]) as document:
            for key, words in (("LineLoads", "line loads"), ("Trees", "trees")):
                if document.get(key):
                    self.unsupported_later.append(words)
            if (document.get("Earthquake") or {}).get("IsEnabled"):
                self.unsupported.append("an earthquake")
            if any(min(_consolidation(load, layer_ids)) < 1 for load in document.get("LayerLoads") or ()):
                self.unsupported_later.append("layers that are not consolidated under the weight of other layers")
            loads = []
            for load in document.get("UniformLoads") or ():
                start, end = sorted((number(load, "Start"), number(load, "End")))
                pressure, spread = number(load, "Magnitude", 0), number(load, "Spread", 0, 90)
                if spread > 0:
                    self.remarks.append(
                        "A load spreads with depth. georel's rule for that is not checked against D-Stability."
                    )
                if end > start:
                    loads.append(UniformLoad(start, end, pressure, _consolidation(load, layer_ids), spread))
            return tuple(loads)

    def _reinforcements(self, links: Document) -> tuple[Array, ...]:
        with self.archive.linked("reinforcements", links["ReinforcementsId"]) as document:
            for key, items in document.items():
                if key != "ForbiddenLines" and isinstance(items, list) and items:
                    self.unsupported.append(f"reinforcement by {key.lower()}")
            return tuple(points([wall["Start"], wall["End"]]) for wall in document.get("ForbiddenLines") or ())

    def _with_state(self, stage: Stage, links: Document, layer_ids: list[str]) -> Stage:
        soils = list(stage.soils)
        with self.archive.linked("states", links["StateId"]) as document:
            for point in document.get("StatePoints") or ():
                x, z = points([point["Point"]]).T
                is_linked = point.get("LayerId") in layer_ids
                layer = layer_ids.index(point["LayerId"]) if is_linked else int(stage.layers.layer_at(x, z)[0])
                if soils[layer].pop is not None:
                    self.unsupported_later.append("several state points in one layer")
                stress = float(stage.stresses(x, z).effective[0])
                pop, ocr, distribution = self._state(point["Stress"], bool(point.get("IsProbabilistic")), stress)
                soils[layer] = replace(soils[layer], pop=pop, ocr=ocr)
                if distribution:
                    self.distributions[layer, "pop"] = distribution
            return replace(stage, soils=tuple(soils), state_lines=self._state_lines(document.get("StateLines") or []))

    def _state_lines(self, documents: list[Document]) -> tuple[StateLine, ...]:
        states = []
        for document in documents:
            if len(document["Values"]) != 1:
                self.unsupported_later.append("a state line that has not exactly one pair of values")
                continue
            values = document["Values"][0]
            above, below = (
                self._state(values[side], bool(values.get("IsProbabilistic"))) for side in ("Above", "Below")
            )
            states.append(StateLine(line(document["Points"]), above[:2], below[:2]))
            if above[2] or below[2]:
                self.line_distributions.append((states[-1].line, above[2], below[2]))
        middle = np.mean([state.line[:, 0].mean() for state in states] or [0])
        states.sort(key=lambda state: -float(level_at(state.line, middle)))
        return tuple(states)

    def _state(
        self, state: Document, may_vary: bool, stress: float | None = None
    ) -> tuple[float, float, Lognormal | None]:
        """The POP, the OCR, and the distribution of the POP."""
        if state["StateType"] == "Pop":
            pop, distribution = self._value(state, "Pop", 1e6, may_vary)
            return pop, 1.0, distribution
        if state["StateType"] == "Ocr":
            return 0.0, number(state, "Ocr", 0), None
        if state["StateType"] == "YieldStress" and stress is not None:
            return max(number(state, "YieldStress", 0) - stress, 0), 1.0, None
        self.unsupported_later.append(f"the state {state['StateType']}{' on a state line' * (stress is None)}")
        return 0.0, 1.0, None

    def _inherit_pop_distributions(self, stage: Stage, before: StixStage) -> None:
        """Layers are numbered anew in each stage, so each is matched by the middle of its largest trapezoid."""
        layers = stage.layers
        levels, middles = (layers.left + layers.right) / 2, (layers.edges[:-1] + layers.edges[1:]) / 2
        areas = -np.diff(levels, axis=0) * np.diff(layers.edges)
        for layer, soil in enumerate(stage.soils):
            row, strip = np.unravel_index(np.argmax(areas * (layers.layer == layer)), areas.shape)
            x, z = middles[[strip]], levels[row : row + 2, [strip]].mean(axis=0)
            point = before.stage.layers.points(x, z)
            earlier = int(point.layer[0])
            if soil.pop is None and z <= point.ground and (earlier, "pop") in before.distributions:
                self.distributions[layer, "pop"] = before.distributions[earlier, "pop"]


def _sides_of_phreatic_line(layers: Layers, water: WaterNet, count: int) -> Array:
    """(layers, 2): whether each has soil above the line, and below it."""
    x = np.concatenate([layers.edges - SAME_PLACE, layers.edges + SAME_PLACE, water.phreatic[:, 0]])
    levels, layer = layers.levels_at(x) - level_at(water.phreatic, x), layers.layer[:, layers.strip_at(x)]
    has_soil = levels[:-1] > levels[1:]
    sides = layer[has_soil & (levels[:-1] > 0)], layer[has_soil & (levels[1:] < 0)]
    return np.column_stack([np.isin(np.arange(count), side) for side in sides])


def _consolidation(load: Document, layer_ids: list[str]) -> tuple[float, ...]:
    degrees = {entry["LayerId"]: number(entry, "Degree", 0, 100) / 100 for entry in load.get("Consolidations") or ()}
    return tuple(degrees.get(layer_id, 1.0) for layer_id in layer_ids)


def _excavated(outlines: list[Array], excavations: list[Array]) -> list[shapely.Geometry]:
    polygons = [_polygon(outline) for outline in outlines]
    sky = max(corners[:, 1].max() for corners in (*outlines, *excavations)) + 1
    for bottom in excavations:
        removed = _polygon(np.vstack([bottom, (bottom[-1, 0], sky), (bottom[0, 0], sky)]))
        polygons = [polygon.difference(removed) for polygon in polygons]
    return polygons


def _polygon(corners: Array) -> shapely.Geometry:
    return shapely.make_valid(shapely.Polygon(corners), method="structure", keep_collapsed=False)
