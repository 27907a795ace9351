"""Slopes for the tests: a dike on soft soil, the reference cases of Bishop's method, and a small D-Stability file."""

import json
import zipfile
from dataclasses import replace
from pathlib import Path

import numpy as np

from georel.mechanisms.soil.dike_water import Aquifer, Dike, dike_water_net
from georel.mechanisms.soil.equilibrium import safety
from georel.mechanisms.soil.layers import Layers
from georel.mechanisms.soil.lookup import Lookup
from georel.mechanisms.soil.slices import cut
from georel.mechanisms.soil.stages import Stage, UniformLoad
from georel.mechanisms.soil.strength import PARAMETERS, Soil
from georel.mechanisms.soil.water import DRY, WaterNet

BISHOP_CASES = json.loads((Path(__file__).parents[1] / "reference/mechanisms/bishop.json").read_text())["cases"]

GROUND = np.array(
    [(-60, 0), (-22, 0), (-16, 2), (-9, 2), (0, 5), (5, 5), (20, 0), (30, 0), (32, -1.2), (34, -1.2), (36, 0), (100, 0)]
)
DIKE = Dike(-22, 0, 5, 20, ditch=31)
LAYERS = Layers.from_bottoms(GROUND, [np.array([(-22, 0), (2, -0.8), (20, 0)]), -3, -6, -20])
DRAINED = (
    Soil("fill", 18, 19, 3, 28),
    Soil("clay", 15, 15, 4, 22),
    Soil("peat", 11, 11, 3, 18),
    Soil("sand", 18, 20, 0, 33),
)
UNDRAINED = (
    replace(DRAINED[0], strength_ratio=0.3, strength_exponent=0.9, pop=25, undrained_below=True),
    replace(DRAINED[1], strength_ratio=0.27, strength_exponent=0.85, pop=20, undrained_below=True),
    replace(DRAINED[2], strength_ratio=0.33, strength_exponent=0.85, pop=12, undrained_below=True),
    replace(DRAINED[3], dilatancy=0),
)


def soft_dike(level, damping, soils=UNDRAINED):
    aquifer = Aquifer(3, damping, leakage_length=200, intrusion_length=1)
    daily, high = (dike_water_net(LAYERS, soils, DIKE, outer, 0, -0.5, aquifer) for outer in (0, level))
    return Stage(LAYERS, soils, daily).then(high, (UniformLoad(2, 4.5, 13),))


def factor_of_safety(stage, surfaces, strengths=None):
    slices = cut(stage.layers, surfaces)
    return safety(stage, slices, None if strengths is None else strengths[slices.is_cut])


def strengths_of(changes, surfaces):
    """For the four layers of that dike, from values by a layer's number and the name of a parameter."""
    strengths = np.full((surfaces, 4, len(PARAMETERS)), np.nan)
    for (layer, name), value in changes.items():
        strengths[:, layer, PARAMETERS.index(name)] = np.tan(np.radians(value)) if name == "friction_angle" else value
    return strengths


def ratio_on_table(table, level, damping, strengths, factor):
    """Of driving to resisting force, with the strengths that differ from the table's by layer and parameter."""
    own = {
        (part.layer, name): part.strengths[PARAMETERS.index(name)] for part in table.parts for name in part.parameters
    }
    own |= {key: np.tan(np.radians(value)) if key[1] == "friction_angle" else value for key, value in strengths.items()}
    level, damping, factor, *rows = np.array(np.broadcast_arrays(level, damping, factor, *own.values()), factor.dtype)
    lookup = Lookup.of([table], {(0, *key): row for row, key in enumerate(own)}, factor.dtype)
    return lookup.driving_over_resisting(level, damping, factor, np.array(rows))


def bishop_case(case):
    """The stage, turned if need be so that it slides towards +x; the sign of that turn; and the crest and the toe."""
    tops = [np.array(layer["top"], dtype=float) for layer in case["layers"]]
    x = np.unique(np.concatenate([top[:, 0] for top in tops]))
    ground = np.column_stack([x, np.max([np.interp(x, *top.T, left=-1e9, right=-1e9) for top in tops], axis=0)])
    soils = tuple(Soil(*(layer[key] for key in ("name", "gamma", "gamma_sat", "c", "phi"))) for layer in case["layers"])
    water = WaterNet(np.array(case["phreatic"] or DRY, dtype=float), water_weight=case["gamma_w"])
    # A point belongs to the last layer whose top is at or above it. A top exists only between its own ends.
    bottoms = [np.vstack([(top[0, 0], case["base"]), top, (top[-1, 0], case["base"])]) for top in tops[1:]]
    stage = Stage(Layers.from_bottoms(ground, [*bottoms, case["base"]]), soils, water)
    centre = case["critical_circle"]["xc"]
    sign = 1 if np.interp(centre - 10, *ground.T) > np.interp(centre + 10, *ground.T) else -1
    stage = stage if sign == 1 else stage.mirrored()
    x, z = stage.layers.ground.T
    top = x[z > z.max() - 1e-6][-1]
    return stage, sign, (top, x[x > top][z[x > top].round(6).argmin()])


def acads_documents(sign=1):
    """The first ACADS problem, whose F is 0.985, as the entries of a .stix. With a sign of 1 it slides towards −x."""
    outline = [(20, 20), (20, 25), (30, 25), (50, 35), (70, 35), (70, 20)]
    links = ("Geometry", "SoilLayers", "Waternet", "State", "Loads", "Decorations", "Reinforcements")
    soil = {"Id": "s", "Name": "fill", "MohrCoulombClassicShearStrengthModel": {"Cohesion": 3, "FrictionAngle": 19.6}}
    for side in ("Above", "Below"):
        soil[f"VolumetricWeight{side}PhreaticLevel"] = 20
        soil[f"ShearStrengthModelType{side}PhreaticLevel"] = "MohrCoulombClassic"
    grid = {"BottomLeft": {"X": sign * 30 - 10, "Z": 40}, "Space": 2, "NumberOfPointsInX": 11, "NumberOfPointsInZ": 11}
    tangents = {"BottomTangentLineZ": 22, "Space": 1, "NumberOfTangentLines": 8}
    return {
        "scenarios/scenario.json": {
            "Label": "ACADS",
            "Stages": [{f"{link}Id": "1" for link in links}],
            "Calculations": [{"CalculationSettingsId": "1", "ResultId": None}],
        },
        "geometries/geometry.json": {
            "Id": "1",
            "Layers": [{"Id": "l", "Points": [{"X": sign * x, "Z": z} for x, z in outline]}],
        },
        "soils.json": {"Soils": [soil]},
        "soillayers/soillayers.json": {"Id": "1", "SoilLayers": [{"LayerId": "l", "SoilId": "s"}]},
        "waternets/waternets.json": {"Id": "1", "PhreaticLineId": None, "HeadLines": [], "ReferenceLines": []},
        **{f"{name}/{name}.json": {"Id": "1"} for name in ("states", "loads", "decorations", "reinforcements")},
        "calculationsettings/calculationsettings.json": {
            "Id": "1",
            "AnalysisType": "BishopBruteForce",
            "BishopBruteForce": {"SearchGrid": grid, "TangentLines": tangents},
        },
    }


def write_stix(path, documents):
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as zipped:
        for name, document in documents.items():
            zipped.writestr(name, document if isinstance(document, str) else json.dumps(document))
    return path
