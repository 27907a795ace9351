"""Soil scenarios against exact sums and plain Monte Carlo."""

import numpy as np
import pytest
from scipy import stats

import georel
from georel import GeorelError
from tests.support.coast import plain_project

TABLE = '[[soil_scenarios]]\npath = "scenarios.csv"\nkey = "unit"\n[analysis]\nfragility = false\n'
LINEAR = """
[variables]
water_level = { distribution = "normal", mean = 0, sd = 0.6, yearly = true }
strength = { distribution = "normal", mean = "height", sd = 0.8 }
[mechanisms.slide]
z = "strength - water_level"
"""
PIPING = """
[variables]
water_level = { distribution = "gumbel", loc = 3.0, scale = 0.3, yearly = true }
polder_level = 0
cover_weight = 16
aquifer_thickness = 20
seepage_length = 50
d70 = 2.1e-4
cover_thickness = { distribution = "lognormal", mean = "cover", cov = 0.2 }
conductivity = { distribution = "lognormal", mean = "permeability", cov = 0.5 }
[trees]
default = "uplift and heave and piping"
"""


def run(folder, rows, text=LINEAR, header="height", borders=(0, 300), unit=("a",)):
    (folder / "scenarios.csv").write_text("\n".join([f"unit,scenario,probability,{header}", *rows]))
    return georel.run(plain_project(folder, text + TABLE, borders, unit=list(unit)), write=False)


@pytest.mark.parametrize(("rare", "height"), [(0.3, 3.0), (0.01, 2.5), (0.001, 1.5), (0.001, -3.0)])
def test_a_rare_weak_scenario_is_found_behind_strong_ones(tmp_path, rare, height):
    chances, heights = np.array([0.6 - rare, rare, 0.3995, 0.0005]), np.array([6.0, height, 4.6, 9.0])
    results = run(tmp_path, [f"a,s{n},{chances[n]},{heights[n]}" for n in range(4)])
    parts = chances * stats.norm.cdf(-heights)
    assert results.pf == pytest.approx(parts.sum(), rel=0.1)
    table = results.soil_scenarios.set_index("soil_scenario").sort_index()
    assert table["pf"].to_numpy() == pytest.approx(parts, rel=0.35, abs=0)


def test_no_storm_is_lost_in_a_rare_scenario(tmp_path):
    sectors = {0: (18, 1.8), 90: (14, 1.2), 180: (16, 1.5), 270: (20, 1.7)}  # the yearly speed, and its scale
    rows = [
        f"{to},{loc + scale * np.log(period)},{period}" for to, (loc, scale) in sectors.items() for period in (1, 1e4)
    ]
    (tmp_path / "wind.csv").write_text("\n".join(["direction,wind_speed,return_period", *rows]))
    text = (
        '[wind]\npath = "wind.csv"\n[mechanisms.m]\nz = "strength - water_level - 0.001 * wind_speed**2"\n'
        '[trees]\ndefault = "m"\n[variables]\nfetch = 5000\nfetch_depth = 5\n'
        'strength = { distribution = "normal", mean = "height", sd = 0.3 }\n'
        'water_level = { distribution = "gumbel", loc = 2.5, scale = 0.25, yearly = true }\n'
    )
    edges = np.linspace(10, 60, 501)
    below = np.exp(-sum(np.exp((loc - edges) / scale) for loc, scale in sectors.values()))
    u, weights = np.polynomial.hermite_e.hermegauss(40)
    room = 0.3 * u[:, None] - 0.001 * ((edges[1:] + edges[:-1]) / 2) ** 2
    good, bad = (weights @ stats.gumbel_r.sf(height + room, 2.5, 0.25) @ np.diff(below) for height in (6.0, 4.6))
    truth = (0.9 * good + 0.1 * bad) / weights.sum()
    assert run(tmp_path, ["a,good,0.9,6.0", "a,bad,0.1,4.6"], text).pf == pytest.approx(truth, rel=0.1)


def test_a_scenario_is_drawn_for_its_unit_and_not_for_a_section(tmp_path):
    rows = [f"{unit},{row}" for unit in "ab" for row in ("strong,0.9,20", "weak,0.1,-20")]
    layout = {"borders": (0, 300, 600, 900), "unit": "aba"}
    assert run(tmp_path, rows, **layout).pf == pytest.approx(1 - 0.9**2, rel=0.08)
    assert run(tmp_path, rows, LINEAR + "[sections]\nmax_length = 100\n", **layout).pf == pytest.approx(0.19, rel=0.08)


def piping_fails(level, cover, conductivity, rng):
    """Sellmeijer's rule, uplift and heave as published, with the default model factors. `level` may have rows."""

    def lognormal(mean, sd):
        variance = np.log1p((sd / mean) ** 2)
        return mean * np.exp(np.sqrt(variance) * rng.standard_normal(level.shape[-1]) - variance / 2)

    cover, conductivity = lognormal(cover, 0.2 * cover), lognormal(conductivity, 0.5 * conductivity)
    scale = 2.08e-4 / np.cbrt(1.33e-6 / 9.81 * conductivity * 50) * (2.1 / 2.08) ** 0.4
    critical = 50 * 0.25 * 16.19 / 9.81 * np.tan(np.radians(37)) * scale * 0.91 * 0.4 ** (0.28 / (0.4**2.8 - 1) + 0.04)
    head = lognormal(0.7, 0.1) * level
    lifts = (lognormal(1, 0.1) * cover * (16 - 9.81) / 9.81 < head) & (lognormal(0.7, 0.1) * cover < head)
    return lifts & (lognormal(1, 0.12) * critical < level - 0.3 * cover)


@pytest.mark.parametrize(("rare", "survived"), [(0.001, None), (0.01, 3.6), (0.3, 3.6)])
def test_piping_agrees_with_plain_monte_carlo(tmp_path, rare, survived):
    soils = {"thick": (1 - rare, 6.0, 4e-5), "thin": (rare, 2.0, 2.5e-4)}
    text = PIPING + (f"[[survived]]\nyear = 1995\nvalues = {{ water_level = {survived} }}\n" if survived else "")
    rows = [f"a,{name},{','.join(map(str, soil))}" for name, soil in soils.items()]
    results = run(tmp_path, rows, text, "cover,permeability", borders=(0, 0.5))

    rng, held, failed = np.random.default_rng(0), [], []
    levels = np.array([rng.gumbel(3, 0.3, 200_000), np.full(200_000, survived or 0.0)])
    for chance, cover, conductivity in soils.values():
        now, then = piping_fails(levels, cover, conductivity, rng)
        held.append(chance * np.mean(~then))
        failed.append(chance * np.mean(now & ~then))
    assert results.pf == pytest.approx(sum(failed) / sum(held), rel=0.12)
    if survived:
        assert results.soil_scenarios["probability_updated"].tolist() == pytest.approx(
            np.divide(held, sum(held)), rel=0.1
        )


def test_a_scenario_without_data_leaves_its_section_partly_assessed(tmp_path):
    results = run(tmp_path, ["a,known,0.7,3", "a,unknown,0.3,"])
    assert results.sections["status"].tolist() == ["partly assessed"]
    assert "slide is not assessed in soil scenario unknown of a" in results.sections["remarks"][0]
    assert "(see scenarios.csv, row 3)" in results.sections["remarks"][0]


def test_a_gap_names_the_scenario_and_the_row_with_the_empty_cell(tmp_path):
    results = run(tmp_path, ["a,sand,0.7,3,1e-4", "a,peat,0.3,,1e-4"], PIPING, "cover,permeability")
    assert results.gaps["reason"].tolist() == [
        "heave needs cover, which is empty in soil scenario peat of a (scenarios.csv, row 3)"
    ]


@pytest.mark.parametrize(
    ("rows", "said"),
    [
        (["a,1,0.5,3", "a,2,0.4,3"], "of a add up to 0.9"),
        (["a,1,,3"], "row 2: the probability is empty"),
        (["a,1,1,3", "a,1,1,4"], "the same scenario, but differ in height"),
        (["b,1,1,3"], "none of its keys"),
    ],
)
def test_a_faulty_table_is_refused(tmp_path, rows, said):
    with pytest.raises(GeorelError, match=said):
        run(tmp_path, rows)
