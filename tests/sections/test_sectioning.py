from itertools import combinations, pairwise

import geopandas as gpd
import numpy as np
import pytest
import rasterio
import shapely
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import ndimage, stats

import georel
from georel.sections.change_points import change_points
from georel.sections.geometry import FALLBACK_LENGTH, estimate_spread
from tests.support.coast import (
    OVERFLOW_ONLY,
    X0,
    Y0,
    Dike,
    piece,
    plain_project,
    scanned_project,
    write_layer,
    write_project,
    write_raster,
)
from tests.support.known_borders import border_score, random_dike


def test_true_borders_are_found(tmp_path):
    assert border_score(tmp_path, range(8)) >= 0.95


def test_cells_as_wide_as_the_crest_miss_only_some_changes_of_slope(tmp_path):
    assert border_score(tmp_path, range(8), cell=5) >= 0.95


@pytest.mark.parametrize("seed", range(4))
def test_a_uniform_dike_stays_one_section(tmp_path, seed):
    assert (
        len(georel.cut_sections(scanned_project(tmp_path, Dike(5000, built=seed), cell=1 + seed % 2, noise=0.04))) == 1
    )


def test_a_short_dip_is_never_averaged_away(tmp_path):
    results = georel.run(scanned_project(tmp_path, Dike(2000, lowered=[(1203, 1223, 1.0)]), noise=0.03), write=False)
    assert results.pf == pytest.approx(stats.gumbel_r.sf(5.0, 3.0, 0.4), rel=0.12)
    assert results.sections["crest_min"].min() == pytest.approx(5, abs=0.05)
    assert results.low_spots[["chainage_m", "depth"]].to_numpy().tolist() == [
        [pytest.approx(1213, abs=10), pytest.approx(1, abs=0.06)]
    ]


def test_each_border_says_why_it_is_there(tmp_path):
    dike = Dike(1600, steps=[(400, {"crest": 7.1}), (800, {"outer": 2.5}), (1200, {"berm": 12})])
    assert georel.cut_sections(scanned_project(tmp_path, dike))["break_reason"].tolist() == [
        "start of the line",
        "crest rises 1.1 m",
        "outer slope steepens from 1:4.0 to 1:2.5",
        "inner berm of 12 m begins",
    ]


@pytest.mark.parametrize(
    ("setting", "starts"),
    [
        ("", [0, 305, 505]),
        ("tolerances = { crest_level = 1.0 }", [0]),
        ("max_length = 400", [0, 305, 505, 852.5]),
        ("borders = [900]", [0, 305, 505, 900]),
        ('path = "own.csv"', [0, 100, 700, 1000]),
        ('path = "own.gpkg"', [0, 450]),
    ],
)
def test_the_user_can_steer_the_division(tmp_path, setting, starts):
    (tmp_path / "own.csv").write_text(
        "\ufeffvaknaam,m_start,m_eind\nA,0,100\nB,100,700\nC,1000,1200\n", encoding="utf-8"
    )
    write_layer(tmp_path / "own.gpkg", [piece(1200, 450, y=6), piece(0, 450, y=6)])
    dike = Dike(1200, steps=[(303, {"crest": 6.7}), (503, {"crest": 6.0})])
    sections = georel.cut_sections(scanned_project(tmp_path, dike, f"[sections]\n{setting}\n{OVERFLOW_ONLY}"))
    assert sections["from_m"].tolist() == pytest.approx(starts)
    assert sections["to_m"].tolist() == pytest.approx([*starts[1:], 1200])


def test_no_section_is_shorter_than_the_minimum(tmp_path):
    project = scanned_project(tmp_path, random_dike(1), f"[sections]\nmin_length = 600\n{OVERFLOW_ONLY}")
    lengths = georel.cut_sections(project)["length_m"]
    assert len(lengths) > 2
    assert lengths.min() >= 600


def test_a_short_hole_makes_no_border_and_a_long_one_is_not_assessed(tmp_path):
    project = scanned_project(tmp_path, Dike(1000))
    levels, transform = Dike(1000).grid()
    levels[:, 205:235] = levels[:, 615:815] = np.nan
    write_raster(tmp_path / "scan.tif", levels, transform)
    results = georel.run(project, write=False)
    assert results.sections["from_m"].tolist() == pytest.approx([0, 595, 795])
    assert results.sections["status"].tolist() == ["assessed", "not assessed", "assessed"]
    assert results.sections.loc[1, ["pf", "beta", "pf_overflow", "share"]].isna().all()
    assert results.summary["system"]["assessed_length_m"] == pytest.approx(770)
    assert results.gaps[["from_m", "to_m"]].to_numpy().ravel().tolist() == pytest.approx([185, 215, 595, 795])


FROM_COLUMN = f'{OVERFLOW_ONLY}crest_level = "level"\n'


@pytest.mark.parametrize("kind", ["polygons", "lines", "points", "table", "xy table", "other crs"])
def test_attributes_of_every_kind_are_joined(tmp_path, kind):
    source, level = tmp_path / ("a.csv" if "table" in kind else "a.gpkg"), [6.0, 5.0]
    boxes = [shapely.box(X0 + a, Y0 - 50, X0 + b, Y0 + 50) for a, b in ((-50, 400), (401, 1050))]
    if kind == "table":
        source.write_text("from_m;to_m;LEVEL\n0;400;6,0\n400;1000;5,0\n")
    elif kind == "xy table":
        source.write_text(f"x,y,level\n{X0 + 100},{Y0 + 30},6\n{X0 + 700},{Y0},5\n")
    elif kind == "other crs":
        write_layer(source, gpd.GeoSeries(boxes, crs=28992).to_crs(4326), crs=4326, level=["6", "5.0"])
    else:
        shapes = {
            "polygons": boxes,
            "lines": [piece(0, 400, 8), piece(1000, 400, -8)],
            "points": shapely.points([X0 + 100, X0 + 700], Y0 + 20),
        }
        write_layer(source, shapes[kind], level=level)
    sections = georel.cut_sections(plain_project(tmp_path, f'[[attributes]]\npath = "{source.name}"\n{FROM_COLUMN}'))
    assert sections["from_m"].tolist() == pytest.approx([0, 400], abs=1.1)
    assert sections["crest_level"].tolist() == level
    assert sections["break_reason"][1] == "level changes from 6 to 5"


def test_only_columns_in_use_make_borders(tmp_path):
    project = plain_project(tmp_path, FROM_COLUMN, (0, 300, 600, 900), level=[6, 6, 5], owner=["a", "b", "c"])
    assert georel.cut_sections(project)["from_m"].tolist() == [0, 600]


def test_a_stretch_without_a_value_or_without_mechanisms_is_not_assessed(tmp_path):
    text = '[variables]\nwater_level = { distribution = "gumbel", loc = 3.0, scale = 0.4 }\n'
    columns = {"crest_level": [6, None, 6], "defence_type": ["Dike", "dike", "pontoon"]}
    results = georel.run(plain_project(tmp_path, text, (0, 300, 600, 900), **columns), write=False)
    assert results.sections["status"].tolist() == ["assessed", "not assessed", "not assessed"]
    assert results.sections["pf_overtopping"].isna().all()
    assert results.summary["system"]["assessed_length_m"] == 300
    assert "wave_height" in results.summary["not_assessed"]["overtopping"]


def test_overlapping_attributes_that_disagree_are_refused(tmp_path):
    (tmp_path / "a.csv").write_text("from_m,to_m,level\n0,600,6\n400,1000,5\n")
    with pytest.raises(georel.GeorelError, match=r"a\.csv, row 2 and row 3 overlap from 400 m"):
        georel.check(plain_project(tmp_path, f'[[attributes]]\npath = "a.csv"\n{FROM_COLUMN}'))


def test_a_bend_makes_a_border(tmp_path):
    line = shapely.LineString([(X0, Y0), (X0 + 400, Y0), (X0 + 400, Y0 + 400)])
    x, y = np.meshgrid(np.arange(-100, 500, 2) + 1, np.arange(500, -100, -2) - 1)
    levels = np.clip(6 - (shapely.distance(line, shapely.points(x + X0, y + Y0)) - 3) / 3, 0, 6)
    write_raster(tmp_path / "scan.tif", levels, rasterio.Affine(2, 0, X0 - 100, 0, -2, Y0 + 500))
    write_layer(tmp_path / "line.gpkg", [line])
    sections = georel.cut_sections(write_project(tmp_path, OVERFLOW_ONLY, surveys=["scan.tif"]))
    assert sections["from_m"].tolist() == pytest.approx([0, 400], abs=10)
    assert sections["break_reason"][1] == "turns 90 degrees to face east"


@settings(max_examples=60)
@given(st.integers(0, 10_000), st.integers(1, 4), st.floats(0.1, 6))
def test_the_search_finds_the_true_optimum(seed, min_length, penalty):
    rng = np.random.default_rng(seed)
    values, weight = (
        rng.normal(size=(10, 2)) + 2 * rng.integers(0, 2, (5, 1)).repeat(2, axis=0),
        rng.uniform(0.5, 2, 10),
    )

    def cost(cuts):
        parts = [slice(a, b) for a, b in pairwise([0, *cuts, 10])]
        if min(part.stop - part.start for part in parts) < min_length:
            return np.inf
        deviations = (values[part] - np.average(values[part], 0, weight[part]) for part in parts)
        return (weight @ np.vstack(list(deviations)) ** 2).sum() + penalty * len(cuts)

    best = min(cost(cuts) for count in range(10) for cuts in combinations(range(1, 10), count))
    assert cost(change_points(values, weight, np.arange(11.0), np.full(11, penalty), min_length)) == pytest.approx(best)


@pytest.mark.parametrize(("wander", "min_length"), [(0.0, 5), (0.15, 1), (0.3, 10), (0.3, 90), (1.0, 10)])
def test_setting_starts_aside_gives_the_cuts_of_trying_them_all(wander, min_length):
    rng, count = np.random.default_rng(min_length), 700
    values = wander * rng.normal(size=(count // 50, 3)).repeat(50, axis=0) + 0.5 * rng.normal(size=(count, 3))
    penalty = np.r_[0, rng.choice([2.0, 4.0, np.inf], count - 1), 0]
    sums, squares = (np.pad(np.cumsum(part, axis=0), ((1, 0), (0, 0))) for part in (values, values**2))
    best, cuts = np.r_[0, np.full(count, np.inf)], {0: []}
    for stop in range(min_length, count + 1):
        starts = np.arange(stop - min_length + 1)
        deviations = squares[stop] - squares[starts] - (sums[stop] - sums[starts]) ** 2 / (stop - starts)[:, None]
        costs = best[starts] + deviations.sum(axis=1)
        best[stop], cuts[stop] = costs.min() + penalty[stop], [*cuts[costs.argmin()], stop]
    assert change_points(values, np.ones(count), np.arange(count + 1.0), penalty, min_length) == cuts[count][:-1]


def test_spread_and_correlation_length_are_recovered_without_the_reading_noise():
    rng, chainage = np.random.default_rng(0), np.arange(0, 20_000, 10.0)
    field = ndimage.gaussian_filter1d(rng.standard_normal(len(chainage)), 6)  # a correlation length of 120 m
    spread = estimate_spread(chainage, 4 + 0.3 * field / field.std() + rng.normal(0, 0.15, len(chainage)))
    assert spread.is_fitted
    assert (spread.mean, spread.sd, spread.correlation_length) == pytest.approx((4, 0.3, 120), rel=0.15)


def test_too_few_stations_give_the_stated_fallback():
    spread = estimate_spread(np.arange(8) * 10.0, np.array([4, 4.1, 3.9, 4, 9, 4.2, 3.8, 4]))
    assert not spread.is_fitted
    assert (spread.mean, spread.correlation_length) == (4, FALLBACK_LENGTH)
    assert spread.sd < 0.2
