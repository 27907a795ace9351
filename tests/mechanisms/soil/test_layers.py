import numpy as np
import pytest
import shapely
from numpy.testing import assert_allclose

from georel.errors import GeorelError
from georel.mechanisms.soil.layers import Layers
from georel.mechanisms.soil.lines import level_at
from georel.mechanisms.soil.stages import Stage, StateLine, UniformLoad
from georel.mechanisms.soil.strength import Soil
from georel.mechanisms.soil.water import DRY, ReferenceLine, WaterNet

FLAT = Layers.from_bottoms(np.array([(0, 0), (50, 0)]), [-4, -10])


def at(stage, x, z):
    return stage.stresses(*np.broadcast_arrays(np.atleast_1d(x).astype(float), z))


def level(z):
    return np.array([(0.0, z)])


def test_a_lens_overrides_the_polygon_around_it():
    layers = Layers.from_polygons([shapely.box(4, -3, 6, -2), shapely.box(0, -5, 10, 0)])
    stage = Stage(layers, (Soil("peat", 10, 10), Soil("clay", 16, 16)), WaterNet(DRY))
    assert_allclose(at(stage, [2, 5], -4).weight, [64, 3 * 16 + 10])


def test_a_gap_between_layers_is_an_error():
    with pytest.raises(GeorelError, match=r"gap at x = 5\.00"):
        Layers.from_polygons([shapely.box(0, -2, 10, 0), shapely.box(0, -5, 10, -3)])


def test_the_ground_cuts_layers_off_and_the_first_reaches_up_to_it():
    layers = Layers.from_bottoms(np.array([(-10, 3), (10, 3), (30, -7), (70, -7)]), [-4, -10])
    stage = Stage(layers, (Soil("clay", 10, 10), Soil("sand", 20, 20)), WaterNet(DRY))
    assert_allclose(at(stage, [-5, 20, 26, 60], -8).weight, [70 + 80, 20 + 80, 60, 20])
    assert_allclose(level_at(layers.top_of(1), np.array([0, 24, 28])), [-4, -4, -6])


def test_weight_above_and_below_the_phreatic_line_and_under_free_water():
    soils = Soil("clay", 14, 16), Soil("sand", 18, 20)
    stage = Stage(FLAT, soils, WaterNet(np.array([(10, 2), (20, -1)]), water_weight=10))
    stresses = at(stage, [5, 30], -6)
    assert_allclose(stresses.weight, [20 + 64 + 40, 14 + 48 + 40])
    assert_allclose(stresses.effective, [124 - 80, 102 - 50])


def test_the_head_may_differ_on_the_two_sides_of_a_reference_line():
    lines = ReferenceLine(level(-8), level(4), level(4)), ReferenceLine(level(-4), level(0), level(2))
    pressure = WaterNet(level(0), lines, 10).at(np.zeros(3), np.array([-3, -6, -9]), np.zeros(3)).pore_pressure
    assert_allclose(pressure, [30, 90, 130], atol=1e-4)


def test_undrained_soil_gains_no_strength_from_traffic_and_keeps_its_yield_stress():
    clay = Soil("clay", 15, 15, strength_ratio=0.3, strength_exponent=0.8, pop=20, undrained_below=True)
    daily = Stage(FLAT, (clay, Soil("sand", 20, 20, 0, 30)), WaterNet(level(-1), water_weight=10))
    wet = daily.then(WaterNet(level(0), water_weight=10), (UniformLoad(10, 20, 13),))
    stresses = at(wet, 15, [[-3, -5]])
    assert_allclose(stresses.effective, [[15, 30 + 13]])
    (cohesion,), (friction,) = wet.strength(stresses)
    assert_allclose(cohesion, [0.3 * 15 * ((25 + 20) / 15) ** 0.8, 0])
    assert_allclose(friction, [0, np.tan(np.radians(30))])


def test_a_load_spreads_with_depth():
    stage = Stage(FLAT, (Soil("sand", 20, 20),) * 2, WaterNet(DRY), (UniformLoad(10, 12, 12, spread=45),))
    assert at(stage, [8.5, 7.5], -2).effective == pytest.approx([40 + 4, 40])


def test_compiled_code_is_never_given_a_layer_without_a_soil_or_a_ground_without_ends():
    with pytest.raises(ValueError, match="no soil"):
        at(Stage(FLAT, (Soil("sand", 20, 20),), WaterNet(DRY)), 5, -6)
    with pytest.raises(ValueError, match="cannot reach"):
        Layers.from_bottoms(np.array([(0, 0), (np.nan, 0)]), [-4])


def test_the_pop_runs_linearly_between_state_lines():
    clay = Soil("clay", 15, 15, undrained_above=True)
    lines = StateLine(level(-2), (5, 1), (10, 1)), StateLine(level(-6), (30, 1), (0, 1))
    stage = Stage(FLAT, (clay, clay), WaterNet(DRY), state_lines=lines)
    assert_allclose(at(stage, 5, [-1, -3, -7]).pop, [5, 15, 0])
