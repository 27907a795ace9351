import numpy as np
import pytest
from scipy import ndimage
from scipy.integrate import solve_ivp

from georel.flooding.breach import BreachGrowth, StormCourse
from georel.flooding.estimate import EstimatedFloods
from georel.flooding.floods import breach_flood
from georel.flooding.grid import Grid
from georel.flooding.reading import read_ground
from georel.flooding.terrain import land_behind
from tests.support.polders import GRID, MadeSurface, X, Y, at, line_through, polders, terrain_of

COAST = StormCourse.coast(mean_level=0.0, tidal_amplitude=1.0)
NARROW = BreachGrowth(first_width=2.0, critical_velocity=100.0)
FIXED = BreachGrowth(first_width=30.0, critical_velocity=1e6)


def spread(floods, level, chainage=200.0):
    return floods.spread(floods.places(np.array([0]), np.array([chainage]))[0], level)


@pytest.mark.parametrize("storm", [COAST, StormCourse.river(), StormCourse(duration=3, opens=0.5)])
@pytest.mark.parametrize("seed", [1, 2])
def test_the_water_on_the_map_is_what_came_through_the_breach(storm, seed):
    hills = ndimage.gaussian_filter(np.random.default_rng(seed).normal(size=GRID.shape), 4) * 12 - (Y - 100) / 100
    floods = EstimatedFloods(terrain_of(polders(inner_dike=3.0) + hills * (Y > 110)), storm)
    result = spread(floods, 3.0)
    assert result.inflow > 1e5
    assert np.nansum(floods.zones.depth(result.last_depth)) * 25 == pytest.approx(result.inflow, rel=0.01)


def test_a_polder_fills_as_the_equations_of_one_reservoir_say():
    grid = Grid(0, 2100, 20, 105, 100)
    line = line_through((0, 90), (2000, 90))
    terrain = land_behind(read_ground([MadeSurface(np.full(grid.shape, -1.0), grid)], [line], []), [line], ["right"])
    result = spread(EstimatedFloods(terrain, COAST, FIXED, roughness=0.005), 3.0, chainage=1000.0)

    def rise(seconds, state):
        inner, hours = state[0], seconds / 3600 - 1
        outer = 1 + 2 * np.cos(np.pi * hours / 44) ** 2 + np.cos(2 * np.pi * hours / 12.42)
        high, low = max(inner, outer), min(inner, outer)
        flow = 1.705 * high**1.5 if low < 2 / 3 * high else low * np.sqrt(2 * 9.81 * (high - low))
        return [np.sign(outer - inner) * flow * 30 / 4e6]

    exact = solve_ivp(rise, (0, 23 * 3600), [0.0], max_step=300)
    assert exact.y[0].max() < 3.6  # the tide falls before the polder is full
    assert np.median(result.flood) == pytest.approx(exact.y[0].max(), abs=0.05)


def test_depressions_fill_in_order():
    level = polders()
    level[(Y > 110) & (Y < 500) & np.isin(X, [302.5, 602.5])] = 1.0  # two roads
    floods = EstimatedFloods(terrain_of(level), StormCourse(duration=8, opens=4.0), NARROW)
    result = spread(floods, 3.0, chainage=150.0)
    first, second, third = at(floods.zones.depth(result.flood), GRID, (150, 300), (450, 300), (800, 300))
    assert (first, third) == pytest.approx((1, 0), abs=0.12)
    (left_in_first,) = at(floods.zones.depth(result.last_depth), GRID, (150, 300))
    assert (300 * left_in_first + 295 * second) * 390 == pytest.approx(result.inflow, rel=0.01)
    assert 0.1 < second < 0.9


def test_a_terrain_of_one_basin_floods():
    grid, line = Grid(0, 60, 5, 12, 12), line_through((0, 7), (60, 7))
    terrain = land_behind(read_ground([MadeSurface(np.ones(grid.shape), grid)], [line], []), [line], ["right"])
    assert breach_flood(EstimatedFloods(terrain, COAST), 0, 30.0, 3.0) == pytest.approx([2], abs=0.02)


def test_no_water_comes_in_below_the_ground_behind_the_breach():
    floods = EstimatedFloods(terrain_of(polders()), COAST)
    assert not breach_flood(floods, 0, 200.0, -0.1).any()


def test_a_breach_at_the_head_of_an_inner_dike_floods_a_polder():
    level = polders()
    level[(np.abs(X - 500) < 15) & (Y > 100) & (Y < 500)] = 5.0
    floods = EstimatedFloods(terrain_of(level), COAST)
    for chainage in range(470, 531, 10):
        assert floods.zones.area(breach_flood(floods, 0, chainage, 3.0)) == 485 * 390


def test_only_an_open_polder_reaches_the_edge():
    closed = np.where((X < 20) | (X > 980), 10.0, polders())
    for level, reaches in ((polders(), True), (closed, False)):
        floods = EstimatedFloods(terrain_of(level), COAST)
        depth = floods.zones.depth(breach_flood(floods, 0, 200.0, 3.0))
        assert (depth[floods.zones.is_edge] > 0).any() == reaches
