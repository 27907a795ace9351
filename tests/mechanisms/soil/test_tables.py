from functools import partial

import numpy as np
import pytest

from georel.mechanisms.slope_margins import SlopeFunction
from georel.mechanisms.soil.random_strengths import RandomStrengths
from georel.mechanisms.soil.slices import circle
from georel.mechanisms.soil.tables import tabulate
from tests.support.slopes import DRAINED, UNDRAINED, factor_of_safety, ratio_on_table, soft_dike, strengths_of

SURFACES = np.array([circle(14, 10, 15.9), circle(16, 14, 15), (14, 10, 31, 1, -5.99), (15, 14, 24, 3, -2.9)])
SPREADS = {"cohesion": 0.3, "friction_angle": 0.12, "strength_ratio": 0.2, "strength_exponent": 0.03, "pop": 0.4}


def factor_on(table, levels, dampings, strengths):
    factor = np.ones(len(levels))
    for _ in range(10):
        factor = 1 / ratio_on_table(table, levels, dampings, strengths, factor)
    return factor


@pytest.mark.parametrize("soils", [DRAINED, UNDRAINED], ids=["drained", "undrained"])
def test_the_tables_agree_with_the_full_calculation(soils):
    rng, count = np.random.default_rng(0), 40
    nodes = np.linspace(0, 4.9, 11)  # higher water soaks the whole crest, which no table follows closely
    tables = tabulate(partial(soft_dike, soils=soils), SURFACES, nodes, np.linspace(0.2, 1, 5))
    levels, dampings = rng.uniform(0, 4.9, count), rng.uniform(0.2, 1, count)
    strengths = {
        (layer, name): getattr(soil, name) * rng.lognormal(0, spread, count)
        for layer, soil in enumerate(soils)
        for name, spread in SPREADS.items()
        if getattr(soil, name)
    }
    samples = [strengths_of({key: values[index] for key, values in strengths.items()}, 4) for index in range(count)]
    stages = map(partial(soft_dike, soils=soils), levels, dampings)
    full = np.array(list(map(factor_of_safety, stages, [SURFACES] * count, samples))).T
    error = np.array([factor_on(table, levels, dampings, strengths) for table in tables]) / full - 1
    assert np.abs(error).max() < 0.02
    assert np.abs(error.mean(axis=1)).max() < 0.005
    for table, factor in zip(tables, full, strict=True):
        assert ratio_on_table(table, levels, dampings, strengths, factor) == pytest.approx(1 / factor, rel=0.02)


def margin_of(tables, **more):
    """With the peat's strength ratio random, and given as an average over the layer."""
    strengths = RandomStrengths.of(["S"], [(2, "strength_ratio")], np.array([0.33]), np.array([0.4]), False)
    values = {"ground": np.float32(0), "m_stability": np.float32(1), **more}
    return SlopeFunction(strengths, tables, "ground", [], 0.0)(values)


def test_samples_broadcast_and_keep_single_precision():
    tables = tabulate(soft_dike, SURFACES[2:3], [3, 4], [0.3])
    z = margin_of(tables, water_level=np.float32([[3], [4], [9]]), S=np.float32([[0.2, 0.4]]))
    assert z.dtype == np.float32
    assert z[0, 1] > z[0, 0] > z[1, 0] == z[2, 0]


def test_the_margin_is_that_of_the_worst_surface_and_passes_on_what_is_undefined():
    tables = tabulate(soft_dike, SURFACES, [2, 3, 4], [0.3, 0.6, 0.9])
    factor = factor_of_safety(soft_dike(3, 0.6), SURFACES, strengths_of({(2, "strength_ratio"): 0.25}, 4)).min()
    level, damping, ratio = np.where(np.eye(3, 4, 1), np.nan, [[3], [0.6], [0.25]])
    z = margin_of(tables, water_level=level, damping=damping, S=ratio, m_stability=np.array(factor))
    assert z[0] == pytest.approx(0, abs=0.01)
    assert np.isnan(z[1:]).all()
