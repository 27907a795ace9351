from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

from georel.mechanisms.seepage import leakage_damping
from georel.mechanisms.soil.dike_water import CORES, Aquifer, dike_water_net
from georel.mechanisms.soil.layers import Layers
from georel.mechanisms.soil.lines import level_at
from georel.mechanisms.soil.stages import Stage
from tests.support.slopes import DIKE, DRAINED, GROUND, LAYERS


def net(level, aquifer=None, core="clay", layers=LAYERS, **more):
    return dike_water_net(layers, DRAINED, replace(DIKE, core=core), level, 0, -0.5, aquifer, **more)


@pytest.mark.parametrize(
    ("core", "x", "expected"),
    [
        ("clay", [-10, -2, 5, 20], [4, 3, 2.5, 0]),
        ("sand_on_clay", [-2.99, 8.5], [2, 1.5]),
        ("sand", [-3, 8.5], [4, 2.5]),
    ],
)
def test_the_phreatic_line_follows_the_rule_of_its_core(core, x, expected):
    assert_allclose(level_at(net(4, core=core).phreatic, np.array([*x, 33])), [*expected, -0.5], atol=0.01)


def test_rain_keeps_the_line_high_in_clay():
    assert level_at(net(0).phreatic, 2) == pytest.approx(-0.5 + 2.3)


def test_after_a_fall_the_water_stays_in_the_dike():
    assert_allclose(level_at(net(4, fallen_to=1).phreatic, np.array([-40, -12, -2])), [1, 2, 3])


def test_the_aquifer_s_head_is_that_of_piping():
    foreland, hinterland, behind = (2e6, 40.0), (8e6, 300.0), np.array([0, 10, 60])
    head = net(1, Aquifer.leaky(3, 0.004, foreland, 42, hinterland)).references[-1].head_below
    assert_allclose(level_at(head, 20 + behind), -0.5 + 1.5 * leakage_damping(0.004, foreland, 42, hinterland, behind))


def test_the_head_is_at_most_what_lifts_the_cover_and_leaves_the_daily_head_above_the_intrusion():
    water = net(5, Aquifer(3, 0.9, leakage_length=500, intrusion_length=1))
    x = np.arange(20.0, 100)
    effective = Stage(LAYERS, DRAINED, water).stresses(x, np.full(len(x), -6.0))
    assert (water.at(x, np.full(len(x), -6.0), level_at(GROUND, x)).pore_pressure < effective.weight + 0.01).all()
    ditch_limit = -6 + (0.7 * 9.81 + 1.8 * 15 + 3 * 11) / 9.81
    assert level_at(water.references[-1].head_below, 32) == pytest.approx(ditch_limit, abs=0.01)
    assert_allclose([level_at(line, 20) for line in vars(water.references[1]).values()], [-5, -0.05, -0.05], atol=0.02)


def test_with_relief_the_head_runs_straight_to_the_ditch():
    free, relieved = (net(5, Aquifer(3, 1, relief=relief)).references[-1].head_below for relief in (False, True))
    at_toe, at_ditch = -6 + (3 * 15 + 3 * 11) / 9.81, -6 + (0.7 * 9.81 + 1.8 * 15 + 3 * 11) / 9.81
    assert_allclose(level_at(free, np.array([-1, 25])), [(5 + at_toe) / 2, at_toe], atol=0.01)
    assert level_at(relieved, 28) == pytest.approx(5 + (at_ditch - 5) * 50 / 54, abs=0.01)


@pytest.mark.parametrize(("core", "bottoms"), list(zip(CORES, ([0, -3, -6], [0, -0.5, -1.5], [0, 0, 0]), strict=True)))
def test_the_pore_pressure_follows_the_water_level_without_jumps(core, bottoms):
    """Over an outer berm, past the start of uplift, and above the crest. Steps of 2 cm are 0.2 kPa of water."""
    layers = Layers.from_bottoms(GROUND, [*bottoms, -20])
    x, z = (grid.ravel() for grid in np.meshgrid(np.arange(-30, 60, 0.25), np.arange(-7.1, 5, 0.5)))
    ground = level_at(GROUND, x)
    aquifer = Aquifer(3, 0.8, leakage_length=100, intrusion_length=1)
    nets = [net(level, aquifer, core, layers) for level in np.arange(-1, 5.3, 0.02)]
    pressure = np.array([water.at(x, z, ground).pore_pressure[z < ground] for water in nets])
    assert np.abs(np.diff(pressure, axis=0)).mean(axis=1).max() < 0.3
