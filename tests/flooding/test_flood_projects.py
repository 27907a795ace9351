"""Floods from the project file to the results, on made terrains with known answers."""

import json
from dataclasses import replace

import geopandas as gpd
import numpy as np
import pytest
import rasterio

import georel
from georel.errors import GeorelError
from tests.support import storm_cases
from tests.support.coast import X0, Y0
from tests.support.flood_projects import DAMAGE, FLOOD, OVERFLOW, PLACED, STORM, exceeded, flood_project, read_at
from tests.support.polders import EAST, HILL, SEA, WEST, X, Y, at, polders, write_raster

OWN_SECTIONS = '[sections]\npath = "line.gpkg"\n'
BY_CHANCE = f'[mechanisms.burrow]\nprobability = "chance"\n[trees]\ndefault = "burrow"\n{STORM}'
MEASURE = '[[measures]]\nname = "raise"\nraise_crest = 0.5\ncost = 100\n'


def probabilities(results, *points, situation=0):
    floods = results.context.floods
    return at(floods.floodings[situation].probability, floods.zones.grid, *np.add(points, (X0, Y0)))


def test_each_polder_floods_as_often_as_its_own_dike_fails_however_strong_that_is(tmp_path, cli):
    project = flood_project(
        tmp_path, f"{FLOOD}return_periods = 1000\n[analysis]\ntarget_cov = 0.02\n{OVERFLOW}", crest_level=[4.0, 7.0]
    )
    status, said = cli("run", project)
    assert status == 0 and "first estimate" in said
    west, east, hill, sea = read_at(tmp_path / "results/flood_probability.tif", WEST, EAST, HILL, SEA)
    assert [west, east] == pytest.approx([exceeded(4.0), exceeded(7.0)], rel=0.08)
    assert hill == 0 and np.isnan(sea)

    # A river fills the polder, which lies at 0 m, to its own level.
    level = 3.0 - 0.25 * np.log(-np.log(1 - 1e-3))
    assert read_at(tmp_path / "results/flood_depth_1000.tif", WEST, EAST) == pytest.approx([level, 0], abs=0.06)
    with rasterio.open(tmp_path / "results/flood_depth_1000.tif") as raster:
        assert raster.tags(ns="IMAGE_STRUCTURE")["LAYOUT"] == "COG"
    areas = gpd.read_file(tmp_path / "results/results.gpkg", layer="flooded_areas")
    trapeziums = 390 * (500 + np.array([1, -1]) * 0.3 * 205 - 2.5)
    assert areas.area.tolist() == pytest.approx(trapeziums, rel=0.01)
    assert areas["flooded_ha"].tolist() == pytest.approx(trapeziums / 1e4, rel=0.01)
    assert "land.tif" in json.loads((tmp_path / "results/summary.json").read_text())["checksums"]

    project.write_text(project.read_text().replace(f"{FLOOD}return_periods = 1000\n", ""))
    assert cli("run", project)[0] == 0
    assert not list((tmp_path / "results").glob("*.tif"))


def test_one_polder_behind_two_sections_floods_as_often_as_either_fails(tmp_path, cli):
    project = flood_project(tmp_path, OWN_SECTIONS + FLOOD + BY_CHANCE, inner_dike=None, chance=[0.2, 0.3])
    assert cli("run", project)[0] == 0
    union = 1 - 0.8 * 0.7
    assert read_at(tmp_path / "results/flood_probability.tif", WEST, EAST) == pytest.approx([union, union], rel=0.01)


def test_a_rerun_spreads_no_flood_again_unless_the_terrain_changed(tmp_path, monkeypatch):
    text = OWN_SECTIONS + FLOOD + BY_CHANCE
    project = flood_project(tmp_path, text, chance=[0.2, 0.3])
    georel.run(project)
    with monkeypatch.context() as patch:
        patch.setattr("georel.flooding.estimate.spread", None)
        patch.setattr("georel.flooding.reading.coarsen", None)
        assert probabilities(georel.run(project, write=False), WEST, EAST) == pytest.approx([0.2, 0.3], rel=0.01)
    flood_project(tmp_path, text, inner_dike=None, chance=[0.2, 0.3])
    assert probabilities(georel.run(project, write=False), WEST, EAST) == pytest.approx([1 - 0.8 * 0.7] * 2, rel=0.01)


def test_the_cut_changes_nothing(tmp_path):
    strength = 'crest_level = { distribution = "normal", mean = 5.0, sd = 0.3, correlation_length = 60 }\n'

    def run(name, sections, **line):
        text = f"[sections]\n{sections}\n{FLOOD}{OVERFLOW}{strength}"
        return georel.run(flood_project(tmp_path / name, text, **line), write=False)

    halves = run("halves", "borders = [500]").sections["pf"].tolist()
    for name, sections in (("whole", ""), ("odd", "borders = [130, 720]")):
        assert probabilities(run(name, sections), WEST, EAST) == pytest.approx(halves, rel=0.1)


def test_the_flood_has_the_level_of_a_derived_load_that_no_mechanism_reads(tmp_path):
    text = FLOOD + BY_CHANCE.replace("water_level", "surge") + 'water_level = { expression = "surge + 1" }\n'
    results = georel.run(flood_project(tmp_path, text, chance=[0.01, 0.01]), write=False)
    assert results.floods["water_level"][0] == pytest.approx(4.0 - 0.25 * np.log(np.log(2)), abs=0.05)


def test_a_year_of_several_storms_floods_with_its_highest_level(tmp_path, real_data):
    system = real_data / "hydraulic-loads" / "westerschelde"
    x, y = storm_cases.location_of(system)[["XCoordinate", "YCoordinate"]]
    write_raster(tmp_path / "depth.tif", np.ones(X.shape, "float32"), grid=replace(PLACED, west=x, north=y + 600))
    (tmp_path / "breaches.csv").write_text("raster,chainage_m,water_level\ndepth.tif,5,9\n")
    text = '[flood]\ndepth_rasters = "breaches.csv"\n[trees]\ndefault = "overflow"\n[analysis]\nfragility = false\n'
    results = georel.run(storm_cases.database_project(tmp_path, system, text, crest_level=[5.5]), write=False)
    assert 5.5 < results.floods["water_level"][0] < 6.0
    assert results.summary["flood"]["situations"][0]["highest_probability"] == pytest.approx(results.pf)


def test_land_behind_a_stretch_that_is_not_assessed_is_never_zero(tmp_path):
    results = georel.run(flood_project(tmp_path, FLOOD + OVERFLOW, crest_level=[4.0, None]))
    assert np.isnan(read_at(results.folder / "flood_probability.tif", EAST)[0])
    assert read_at(results.folder / "flood_not_assessed.tif", WEST, EAST, HILL) == [0, 1, 0]
    assert any("were not assessed" in warning for warning in results.summary["warnings"])


def test_the_floods_follow_the_years_and_the_plan_protects_the_village_first(tmp_path):
    time = "[time]\nyear = 2025\nyears = [2050]\n[scenarios.high]\nsea_level_rise = { 2050 = 0.5 }\n"
    project = flood_project(tmp_path, FLOOD + DAMAGE + time + MEASURE + OVERFLOW, crest_level=[4.0, 4.5])
    results = georel.plan(project, budget=100)
    assert results.sections["damage"].tolist() == [1000, 500_000]
    expected = [1000 * exceeded(4.0), 500_000 * exceeded(4.5)]
    assert results.sections["expected_damage"].tolist() == pytest.approx(expected, rel=0.08)
    assert results.summary["risk"]["expected_damage"] == pytest.approx(sum(expected), rel=0.08)
    assert results.plan["section_id"].tolist() == [2]
    assert results.plan["avoided_damage"][0] == pytest.approx(500_000 * (exceeded(4.5) - exceeded(5.0)), rel=0.1)

    later, planned = (results.folder / f"flood_probability_{when}.tif" for when in ("2050_high", "plan"))
    assert read_at(later, WEST, EAST) == pytest.approx([exceeded(3.5), exceeded(4.0)], rel=0.08)
    assert read_at(planned, WEST, EAST) == pytest.approx([exceeded(4.0), exceeded(5.0)], rel=0.08)
    assert results.floods["situation"].unique().tolist() == ["today", "later", "with the plan"]

    project.write_text(project.read_text().replace(time, '[plan]\nrank_by = "probability"\n'))
    assert georel.plan(project, budget=100, write=False).plan["section_id"].tolist() == [1]


def test_measures_that_only_help_together_are_one_step(tmp_path):
    text = OWN_SECTIONS + FLOOD + DAMAGE + MEASURE + OVERFLOW
    results = georel.plan(flood_project(tmp_path, text, None, crest_level=[4.5, 4.5]), budget=200, write=False)
    assert results.summary["risk"]["expected_damage"] == pytest.approx(501_000 * exceeded(4.5), rel=0.08)
    assert results.plan["step"].tolist() == [1, 1]
    assert results.plan["avoided_damage"][0] == pytest.approx(501_000 * (exceeded(4.5) - exceeded(5.0)), rel=0.1)


def test_depth_rasters_take_the_place_of_the_estimate_and_the_sea_is_left_out(tmp_path):
    flood = '[flood]\nterrain = "land.tif"\ndepth_rasters = "breaches.csv"\n'
    project = flood_project(tmp_path, flood + OVERFLOW, crest_level=[4.0, 5.0])
    write_raster(tmp_path / "west.tif", ((X < 300) & (Y < 400)).astype("float32"), grid=PLACED)
    write_raster(tmp_path / "east.tif", ((X > 700) & (Y < 400)).astype("float32"), grid=PLACED)
    (tmp_path / "breaches.csv").write_text("raster,chainage_m,water_level\nwest.tif,250,9\neast.tif,750,9\n")
    results = georel.run(project, write=False)
    west, east, between, sea = probabilities(results, WEST, EAST, (400, 300), (200, 40))
    assert [west, east, between] == pytest.approx([exceeded(4.0), exceeded(5.0), 0], rel=0.08) and np.isnan(sea)
    assert not results.summary["flood"]["is_estimate"] and "east.tif" in results.summary["checksums"]


def test_the_block_alone_floods_a_point_cloud_beyond_the_profiles(tmp_path):
    laspy = pytest.importorskip("laspy")
    text = f'[[surveys]]\npath = "scan.las"\ncrs = 28992\n[flood]\n{OVERFLOW}crest_level = 4.0\n'
    project = flood_project(tmp_path, text)
    cloud = laspy.create(point_format=3)
    cloud.x, cloud.y, cloud.z = X.ravel() + X0, Y.ravel() + Y0, polders().ravel()
    cloud.classification = np.full(X.size, 2)
    cloud.write(tmp_path / "scan.las")
    results = georel.run(project, write=False)
    assert probabilities(results, (500, 450), HILL) == pytest.approx([exceeded(4.0), 0], rel=0.08)
    assert any("assume a river" in warning for warning in results.summary["warnings"])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (f"[flood]\n{OVERFLOW}", "needs the height of the land"),
        (f'[flood]\nterrain = "lost.tif"\n{OVERFLOW}', "lost.tif: no such"),
        (FLOOD + BY_CHANCE.replace(STORM, ""), "needs the outer water level"),
        (f'{FLOOD}buildings = {{ path = "houses.csv", value = 1 }}\n{OVERFLOW}', "needs a depth-damage curve"),
        (FLOOD + DAMAGE.replace("1.0", "40") + OVERFLOW, "Write 40 % as 0.4"),
        (f'{FLOOD}depth_rasters = "breaches.csv"\n{OVERFLOW}', "water_system has no effect"),
        (f'[[base_maps]]\nname = "ours"\nurl = "javascript:{{z}}{{x}}{{y}}"\n{OVERFLOW}', "address of map tiles"),
    ],
)
def test_check_refuses_what_floods_cannot_use(tmp_path, text, message):
    with pytest.raises(GeorelError, match=message):
        georel.check(flood_project(tmp_path, text, crest_level=[4.0, 4.0], chance=[0.1, 0.1]))
