from dataclasses import replace

import numpy as np
import pytest

from georel.mechanisms.soil.equilibrium import safety
from georel.mechanisms.soil.layers import Layers
from georel.mechanisms.soil.search import BISHOP, UPLIFT_VAN, SearchArea, critical_surface
from georel.mechanisms.soil.slices import Limits, circle, cut, surface_level
from georel.mechanisms.soil.stages import Stage
from georel.mechanisms.soil.strength import Soil
from georel.mechanisms.soil.water import DRY, WaterNet
from tests.support.slopes import BISHOP_CASES, LAYERS, UNDRAINED, bishop_case, factor_of_safety, soft_dike, strengths_of


@pytest.mark.parametrize("case", BISHOP_CASES, ids=lambda case: case["id"])
def test_bishop_agrees_with_the_reference_cases(case):
    stage, sign, slope = bishop_case(case)
    given = circle(sign * case["circle"]["xc"], case["circle"]["zc"], case["circle"]["R"])
    critical = critical_surface(stage, SearchArea.around(stage.layers, *slope, BISHOP))
    assert critical.factor_of_safety == pytest.approx(case["F_min"], rel=0.01)

    # The reference lets a base carry tension. D-Stability does not, which adds a little in stiff soil.
    without_tension = factor_of_safety(stage, given[None])[0]
    with_tension = factor_of_safety(replace(stage, is_classic=True), given[None])[0]
    assert with_tension == pytest.approx(case["F_circle"], rel=0.002)
    assert without_tension == pytest.approx(with_tension, rel=0.01)


def test_a_vertical_cut_has_taylor_s_stability_number():
    layers = Layers.from_bottoms(np.array([(-30, 5), (0, 5), (0, 0), (30, 0)]), [-10])
    stage = Stage(layers, (Soil("clay", 20, 20, cohesion=30),), WaterNet(DRY))
    critical = critical_surface(stage, SearchArea((0, 15), (5, 20), (-4, 2)), effort=4)
    assert critical.factor_of_safety == pytest.approx(3.83 * 30 / (20 * 5), rel=0.02)


def test_uplift_van_without_a_bar_is_bishop():
    round_ = circle(14, 10, 15)
    factors = factor_of_safety(soft_dike(4, 0.7), np.array([round_, round_ + np.array([0, 0, 1e-6, 0, 0])]))
    assert factors[1] == pytest.approx(factors[0], rel=1e-5)


def test_a_bar_on_a_boundary_takes_the_weaker_soil():
    surfaces = np.array([(14, 10, 30, 2, tangent) for tangent in (-5.995, -6.0005, -6.005)])
    in_peat, on_boundary, in_sand = factor_of_safety(soft_dike(1, 0.2), surfaces)
    assert abs(on_boundary - in_peat) < 0.25 * abs(in_sand - in_peat)


def test_surfaces_that_cannot_slide_have_no_factor():
    in_the_air, below_the_layers, uphill = circle(10, 30, 5), circle(10, 10, 35), circle(-12, 12, 14)
    assert np.isinf(factor_of_safety(soft_dike(0, 0.5), np.array([in_the_air, below_the_layers, uphill]))).all()


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("method", [BISHOP, UPLIFT_VAN])
def test_the_search_beats_a_dense_sample_on_layered_sections_with_a_berm(method, seed):
    rng = np.random.default_rng(seed)
    berm, level, bottoms = rng.uniform(5, 20), rng.uniform(1, 3.5), -np.cumsum([0, *rng.uniform(0.5, 4, 2)])
    bend = 2.5 * (6 - level)
    ground = np.array([(-60, 6), (0, 6), (bend, level), (bend + berm, level), (15 + berm, 0), (120, 0)])
    strengths = zip(rng.uniform(1, 10, 4) * [1, 1, 1, 0], [*rng.uniform(12, 28, 3), 33], strict=True)
    soils = tuple(Soil("", weight, weight, *pair) for weight, pair in zip((18, 16, 11, 20), strengths, strict=True))
    stage = Stage(Layers.from_bottoms(ground, [*bottoms, -14]), soils, WaterNet(np.array([(0, 3.5), (15 + berm, 0)])))
    surfaces = rng.uniform([0, 1, 0, 0, -10], [40, 40, 15, 15, 4], (8000, 5))
    surfaces[::2, 4] = rng.choice(bottoms + 0.002, 4000)
    surfaces[:, 2] += surfaces[:, 0]
    if method == BISHOP:
        surfaces[:, 2:4] = surfaces[:, :2]
    slices = cut(stage.layers, surfaces, 1, Limits(least_depth=1.0))
    best = surfaces[np.argsort(safety(stage, slices))[:10]]
    critical = critical_surface(stage, SearchArea.around(stage.layers, 0, 15 + berm, method))
    assert critical.factor_of_safety < 1.01 * factor_of_safety(stage, best).min()


def test_the_search_keeps_to_its_zones_and_off_a_forbidden_line():
    stage, area = soft_dike(4, 0.7), SearchArea.around(LAYERS, 5, 20, UPLIFT_VAN)
    free = critical_surface(stage, area)
    wall = np.array([(18, 1), (18, -7)])
    limited = critical_surface(stage, replace(area, entry=(-6, -4), exit=(40, 45), forbidden=(wall,)))
    assert surface_level(free.surface, 18) > -7
    assert surface_level(limited.surface, 18) < -7
    assert -6.001 < limited.outline[0, 0] < -3.999 and 39.999 < limited.outline[-1, 0] < 45.001


def test_the_search_gives_the_same_last_digit_wherever_its_arrays_lie():
    area, factors, kept = SearchArea.around(LAYERS, 5, 20, UPLIFT_VAN), set(), []
    for size in range(1, 9):
        kept += [np.empty(size * 4**power) for power in range(8)]
        factors.add(critical_surface(soft_dike(4, 0.7), area).factor_of_safety)
    assert len(factors) == 1


def test_strengths_may_differ_from_surface_to_surface():
    surfaces, pops = np.array([circle(14, 10, 15)] * 2), np.array([5.0, 30.0])
    together = factor_of_safety(soft_dike(4, 0.7), surfaces, strengths_of({(2, "pop"): pops}, 2))
    for pop, factor in zip(pops, together, strict=True):
        soils = (*UNDRAINED[:2], replace(UNDRAINED[2], pop=pop), UNDRAINED[3])
        assert factor_of_safety(soft_dike(4, 0.7, soils), surfaces[:1])[0] == pytest.approx(factor, rel=1e-4)
