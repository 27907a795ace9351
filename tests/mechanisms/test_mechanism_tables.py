"""The formulas against values from independent implementations; see reference/README.md."""

from itertools import pairwise
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from georel.mechanisms import dunes, overtopping, piping, revetments, revetments_toe, run_up, walls, waves
from georel.mechanisms.run_up import Attack, Berm, Face, Slope, WavesOnSlope
from georel.mechanisms.soil.equilibrium import safety
from georel.mechanisms.soil.layers import Layers
from georel.mechanisms.soil.search import BISHOP, LEAST_DEPTH, SearchArea, critical_surface
from georel.mechanisms.soil.slices import Limits, cut
from georel.mechanisms.soil.stages import Stage
from georel.mechanisms.soil.strength import Soil
from georel.mechanisms.soil.water import WaterNet

FOLDER = Path(__file__).parents[1] / "reference" / "mechanisms"
TAW = {"f_b": 4.75, "f_n": 2.6, "f_s": 0.92}
EUROTOP = {"a_b": 0.023, "b_b": 2.7, "a_n": 0.09, "b_n": 1.5}


def table(name):
    return {column: values.to_numpy() for column, values in pd.read_csv(FOLDER / f"{name}.csv").items()}


def rows(name):
    return pd.read_csv(FOLDER / f"{name}.csv").to_dict("records")


def listed(cell):
    return np.array(str(cell).split(), dtype=float)


@pytest.mark.parametrize(
    ("name", "formula", "factors"),
    [("taw2002", overtopping.log_taw2002, TAW), ("eurotop2018", overtopping.log_eurotop2018, EUROTOP)],
)
def test_discharge(name, formula, factors):
    t = table(f"overtopping_{name}")
    attack = Attack(t["Hm0"], t["tan_alpha"], t["xi"], t["gamma_b"], t["gamma_f_used"], t["gamma_beta"])
    assert_allclose(
        np.exp(overtopping.log_discharge(t["Rc"], t["Hm0"], formula(t["Rc"], attack, factors))), t["q"], 1e-5
    )


def test_run_up():
    t = table("runup_taw2002")
    assert_allclose(
        t["Hm0"] * t["gamma_f_used"] * t["gamma_beta"] * run_up.relative_run_up(t["xi"], t["gamma_b"]), t["z2"], 1e-6
    )


def composite_slope(x, z, roughness):
    """A sloping berm is made level by running its neighbours on to its mean level."""
    faces = [
        Face(z[i], z[i + 1], (x[i + 1] - x[i]) / max(z[i + 1] - z[i], 1e-9), own) for i, own in enumerate(roughness)
    ]
    index = next((i for i, face in enumerate(faces) if face.cot >= 14.99), None)
    if index is None:
        return Slope(tuple(faces))
    below, flat, above = faces[index - 1 : index + 2]
    level, width = (flat.bottom + flat.top) / 2, x[index + 1] - x[index]
    berm = Berm(level, width - (below.cot + above.cot) * (flat.top - level), flat.roughness)
    faces[index - 1 : index + 2] = (
        Face(below.bottom, level, below.cot, below.roughness),
        Face(level, above.top, above.cot, above.roughness),
    )
    if flat.top == flat.bottom:
        return Slope(tuple(faces), berm)
    surface = (
        Face(a, b, (d - c) / (b - a), own)
        for (a, b), (c, d), own in zip(pairwise(z), pairwise(x), roughness, strict=True)
    )
    return Slope(tuple(faces), berm, Slope(tuple(surface)))


@pytest.mark.parametrize("row", rows("overtopping_profile_taw2002"), ids=lambda row: row["kind"])
def test_composite_profiles(row):
    z = listed(row["z"])
    slope = composite_slope(listed(row["x"]), z, listed(row["gamma_f"]))
    on_slope = WavesOnSlope(
        slope, *(np.array(float(each)) for each in (row["h"], row["Hm0"], row["Tm10"], abs(row["beta"]), row["m_z2"]))
    )
    assert on_slope.run_up(overtopping.RUN_UP_ROUNDS) == pytest.approx(row["z2"], abs=0.005)
    attack, freeboard = on_slope.attack(on_slope.run_up(overtopping.BERM_ROUNDS)), np.array(z[-1] - row["h"])
    discharge = overtopping.log_discharge(freeboard, attack.height, overtopping.log_taw2002(freeboard, attack, row))
    assert np.exp(discharge) == pytest.approx(row["q"], rel=0.01, abs=0)


def test_the_margin_gives_the_plane_profiles_from_the_variables():
    plane = [
        row
        for row in rows("overtopping_profile_taw2002")
        if row["kind"] in ("straight", "straight_rough", "oblique", "oblique_over_80")
    ]
    for row in plane:
        (x0, x1), (z0, z1) = listed(row["x"]), listed(row["z"])
        values = {
            "water_level": row["h"],
            "wave_height": min(row["Hm0"], row["h"] - z0),
            "wave_period": row["Tm10"],
            "crest_level": z1,
        }
        values |= {
            "outer_slope": (x1 - x0) / (z1 - z0),
            "roughness": float(row["gamma_f"]),
            "critical_discharge": row["q"],
            **TAW,
        }
        values |= {"wave_direction": 350 + row["beta"] - 360, "orientation": 350}
        margin = overtopping.overtopping_margin(
            overtopping.log_taw2002, {name: np.array(float(each)) for name, each in values.items()}
        )
        assert margin == pytest.approx(0, abs=0.01)
    assert len(plane) == 17


def test_vertical_walls():
    t = table("overtopping_vertical_eurotop2018")
    relative = overtopping.log_vertical_wall(t["Rc"], t["Hm0"], t["Tm10"], t["h_toe"])
    assert_allclose(np.exp(overtopping.log_discharge(t["Rc"], t["Hm0"], relative)), t["q"], 1e-5)


def test_bretschneider():
    t = table("bretschneider")
    assert_allclose(waves.bretschneider(t["U10"], t["F"], t["d"]), [t["Hs"], t["Tp"]], 1e-6)


def test_uplift_and_heave():
    t = table("uplift_heave")
    names = {
        "water_level": "h",
        "polder_level": "h_p",
        "cover_thickness": "d",
        "cover_weight": "gamma_sat",
        "conductivity": "k",
    }
    names |= {
        "aquifer_thickness": "D",
        "foreland_resistance": "c_f",
        "hinterland_resistance": "c_h",
        "foreland_length": "L_f",
    }
    names |= {"dike_base": "B", "hinterland_length": "L_h", "exit_distance": "x_exit"}
    values = {name: t[column] for name, column in names.items()} | {"m_uplift": 1, "critical_gradient": 0.5}
    assert_allclose(piping.excess_head(values), t["r_exit"] * (t["h"] - t["h_p"]), 1e-6)
    assert_allclose(piping.uplift_margin(values), t["dphi_c"] - (t["phi_exit"] - t["h_p"]), 1e-6, 1e-7)
    assert_allclose(piping.heave_margin(values) / t["d"], 0.5 - t["i_exit"], 1e-6, 1e-7)


@pytest.mark.parametrize(("weight", "column"), [(16.19, "Hc_gamma_16_19"), (16.5, "Hc_gamma_16_5")])
def test_sellmeijer(weight, column):
    t = table("sellmeijer")
    assert_allclose(piping.sellmeijer_head(t["L"], t["D"], t["d70"], t["k"], weight), t[column], 1e-6)


def test_rock():
    t = table("rock_vandermeer")
    xi = waves.breaker_parameter(t["Hs"], t["Tm"], 1 / t["cot_alpha"])
    number = revetments.rock_stability_number(xi, t["cot_alpha"], t["P"], t["S"], t["N"], 6.2, 1.0)
    assert_allclose(number * (t["rho_s"] / t["rho_w"] - 1) * t["Dn50"], t["Hs"], 1e-6)


def test_toe_rock():
    t = table("toe_rock")
    number = revetments_toe.toe_stability_number(t["h_t"] / t["h"], t["N_od"])
    assert_allclose(number * (t["rho_s"] / t["rho_w"] - 1) * t["Dn50"], t["Hs"], 1e-6)


@pytest.mark.parametrize("row", rows("grass_impact"))
def test_grass(row):
    level, height = listed(row["h"]), listed(row["Hm0"])
    loaded = (level - height / 2 <= row["z"]) & (row["z"] <= level)
    damage = np.cumsum(
        loaded
        * row["dt"]
        / revetments.grass_standing_time(height, np.abs(listed(row["beta"])), row["a"], row["b"], row["c"])
    )
    assert damage[-1] == pytest.approx(row["damage"], rel=1e-9)
    assert np.interp(1, damage, row["dt"] * np.arange(1, len(damage) + 1)) == pytest.approx(row["t_fail"], abs=1)


def test_dune_erosion_profile():
    t = table("duros_profile")
    profile = dunes.ErosionProfile.of(t["H0s"], t["Tp"], t["D50"])
    assert_allclose(t["h"] - profile.depth(t["x"]), t["z"], atol=1e-4)
    assert_allclose(profile.length, 325.079, atol=1e-3)


def test_dune_erosion_volume():
    (row,) = rows("duros_volume")
    dune, profile = (
        dunes.Dune(listed(row["x"]), listed(row["z"])),
        dunes.ErosionProfile.of(*(np.array(float(row[key])) for key in ("H0s", "Tp", "D50"))),
    )
    assert dune.eroded(np.array(5.0), profile) == pytest.approx(row["A"], rel=5e-3)
    assert dune.foot(np.array(5.0), profile) == pytest.approx(-47.17, abs=0.1)
    assert (dune.after_storm(5.0, profile) - dune.z).sum() * dunes.STEP == pytest.approx(0, abs=3)  # no sand is lost


def test_shear_resistance():
    # From VRdc of structuralcodes 0.7.2 (EN 1992-1-1:2004), with a partial factor of one.
    resistance = walls.shear_resistance(
        np.array([0.3, 0.15, 0.8]), np.array([1500, 200, 20000]) / 1e6, np.array([30, 45, 25])
    )
    assert_allclose(resistance, [241.912753, 99.611746, 795.750804], 1e-6)


@pytest.mark.parametrize("seed", range(6))
def test_the_search_finds_the_global_minimum_on_layered_sections_with_a_berm(seed):
    rng = np.random.default_rng(seed)
    berm, level, (first, second) = rng.uniform(5, 20), rng.uniform(1, 3.5), -np.cumsum(rng.uniform(0.5, 4, 2))
    ground = np.array(
        [(-60, 6), (0, 6), (2.5 * (6 - level), level), (2.5 * (6 - level) + berm, level), (15 + berm, 0), (120, 0)]
    )
    layers = Layers.from_bottoms(ground, [0, first, second, -14])
    strengths = rng.uniform(1, 10, 4) * [1, 1, 1, 0], [*rng.uniform(12, 28, 3), 33]
    soils = tuple(map(Soil, "abcd", [18, 16, 11, 18], [18, 16, 11, 20], *strengths))
    stage = Stage(layers, soils, WaterNet(np.array([(-60, 4.0), (0, 3.5), (15 + berm, 0), (120, 0)])))

    depths = np.append(np.arange(-10, 4, 0.5), np.array([0, first, second]) + 2e-3)
    everywhere = np.stack(np.meshgrid(np.arange(0, 40, 1.0), np.arange(1, 40, 1.5), depths), axis=-1).reshape(-1, 3)
    slices = cut(layers, everywhere[:, [0, 1, 0, 1, 2]], 1, Limits(least_depth=LEAST_DEPTH))
    least = safety(stage, slices).min()
    assert critical_surface(stage, SearchArea.around(layers, 0, 15 + berm, BISHOP)).factor_of_safety < 1.01 * least
