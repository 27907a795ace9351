from functools import partial

import numpy as np
import pytest

from georel.mechanisms.soil.equilibrium import factor_of_safety
from georel.mechanisms.soil.slices import circle
from georel.mechanisms.soil.tables import tabulate
from tests.support.slopes import DRAINED, UNDRAINED, soft_dike, strengths_of

SURFACES = np.array([circle(14, 10, 15.9), circle(16, 14, 15), (14, 10, 31, 1, -5.99), (15, 14, 24, 3, -2.9)])
SPREADS = {"cohesion": 0.3, "friction_angle": 0.12, "strength_ratio": 0.2, "strength_exponent": 0.03, "pop": 0.4}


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
    for (layer, name), angles in list(strengths.items()):
        if name == "friction_angle":
            strengths[layer, "tan_phi"] = np.tan(np.radians(angles))
    error = np.array([table.factor_of_safety(levels, dampings, strengths) for table in tables]) / full - 1
    assert np.abs(error).max() < 0.02
    assert np.abs(error.mean(axis=1)).max() < 0.005
    for table, factor in zip(tables, full, strict=True):
        ratio = table.driving_over_resisting(table.lookup(levels, dampings, factor.dtype), strengths, factor)
        assert ratio == pytest.approx(1 / factor, rel=0.02)


def test_samples_broadcast_and_keep_single_precision():
    (table,) = tabulate(soft_dike, SURFACES[2:3], [3, 4], [0.3])
    levels, ratios = np.float32([[3], [4], [9]]), np.float32([[0.2, 0.4]])
    ratio = table.factor_of_safety(levels, 0.3, {(2, "strength_ratio"): ratios})
    assert ratio.dtype == np.float32
    assert ratio[0, 1] > ratio[0, 0] > ratio[1, 0] == ratio[2, 0]
