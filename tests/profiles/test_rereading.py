"""A second run decodes only the files whose content changed, and misses no change."""

import os
import pickle

import numpy as np
import pytest

from georel import cache
from georel.inputs import rasters
from georel.inputs.accounts import keeping_accounts
from georel.inputs.project import open_project, read_settings
from georel.profiles import cross_sections, store
from georel.profiles.stations import read_stations
from georel.study.prepare import prepare
from tests.support.coast import CRS, LOADS, X0, Y0, Dike, piece, write_layer, write_project, write_raster

WEST, EAST = (-20, 300), (300, 620)


@pytest.fixture
def crests(tmp_path, monkeypatch):
    """Reads a dike of 6 m in two tiles. Gives the crest in each, the tiles that were decoded, and the warnings."""
    monkeypatch.setattr(cross_sections, "CHUNK", 200.0)
    write_layer(tmp_path / "line.gpkg", [piece(0, 600)])
    Dike().scan(tmp_path / "west.tif", span=WEST, noise=0.01)
    Dike().scan(tmp_path / "east.tif", span=EAST, noise=0.01)
    decoded, read_rows = set(), rasters._read_rows
    monkeypatch.setattr(rasters, "_read_rows", lambda tile, *rest: decoded.add(tile.name) or read_rows(tile, *rest))

    def read(survey="*.tif"):
        decoded.clear()
        with keeping_accounts() as accounts, cache.remembering(tmp_path / ".cache") as memo:
            stations = read_stations(open_project(*read_settings(write_project(tmp_path, "", surveys=[survey]))))
            memo.save(tmp_path / ".cache")
        levels = stations.tables["1"].set_index("chainage_m")["crest_level"]
        return levels[[100, 500]].round(1).tolist(), set(decoded), accounts.warnings

    return read


def test_a_tile_with_the_same_name_size_and_date_is_read_again_only_if_it_changed(tmp_path, crests):
    assert crests() == ([6, 6], {"west.tif", "east.tif"}, [])
    assert crests() == ([6, 6], set(), [])
    before = (east := tmp_path / "east.tif").stat()
    Dike(shape={"crest": 5.0}).scan(east, span=EAST)
    os.utime(east, ns=(before.st_atime_ns, before.st_mtime_ns))
    assert east.stat().st_size == before.st_size
    assert crests()[0] == [6, 5]


def test_a_new_file_beside_a_tile_counts(tmp_path, crests):
    crests()
    halved = '<PAMDataset><PAMRasterBand band="1"><Scale>0.5</Scale></PAMRasterBand></PAMDataset>'
    (tmp_path / "east.tif.aux.xml").write_text(halved)
    assert crests()[0] == [6, 3]


def test_a_change_behind_a_virtual_raster_counts(tmp_path, crests):
    Dike().scan(tmp_path / "whole.tif")
    (tmp_path / "all.vrt").write_text(
        f'<VRTDataset rasterXSize="640" rasterYSize="200"><SRS>{CRS}</SRS>'
        f"<GeoTransform>{X0 - 20}, 1, 0, {Y0 + 100}, 0, -1</GeoTransform>"
        '<VRTRasterBand dataType="Float32" band="1"><SimpleSource>'
        '<SourceFilename relativeToVRT="1">whole.tif</SourceFilename></SimpleSource></VRTRasterBand></VRTDataset>'
    )
    assert crests("all.vrt")[0] == [6, 6]
    Dike(shape={"crest": 5.0}).scan(tmp_path / "whole.tif")
    assert crests("all.vrt")[0] == [5, 5]


def test_a_warning_is_given_again_without_decoding(tmp_path, crests):
    levels, transform = Dike().grid(span=EAST, noise=0.01)
    levels[95:105, 100:110] = 0
    write_raster(tmp_path / "east.tif", levels, transform, nodata=None)
    (warning,) = crests()[2]
    assert "exact zeros in east.tif" in warning
    assert crests() == ([6, 6], set(), [warning])


def test_a_new_survey_leaves_the_segments_far_from_it_as_they_were_to_the_last_bit(tmp_path):
    def segments(*surveys):
        study = prepare(write_project(tmp_path, LOADS, surveys=surveys))
        return [cache.digest(segment) for segment in study.model.segments]

    dike = Dike(1200, steps=[(400, {"crest": 6.6}), (800, {"crest": 6.0})], built=1, ditch=True)
    write_layer(tmp_path / "line.gpkg", [piece(0, dike.length)])
    dike.scan(tmp_path / "old.tif", noise=0.05)
    dike.scan(tmp_path / "new.tif", noise=0.03, seed=1, span=(100, 200))
    before, after = segments("old.tif"), segments("old.tif", "new.tif")
    assert [old == new for old, new in zip(before, after, strict=True)] == [False, True, True]


def test_levels_come_back_from_the_disk_as_they_were(monkeypatch):
    monkeypatch.setattr(store, "MOST_IN_MEMORY", 100)
    store.LevelStore(3, file := store.LevelFile()).append(np.ones((2, 3)))
    levels, kept = np.arange(60, dtype=np.float32).reshape(12, 5), store.LevelStore(5, file)
    for part in np.split(levels, [2, 2, 9]):
        kept.append(part)
        assert (kept[0] == levels[0]).all()
    for rows in (7, slice(3, 11), np.array([0, 4, 5, 6, 11, 2])):
        assert np.array_equal(kept[rows], levels[rows])
    assert np.array_equal(pickle.loads(pickle.dumps(kept.rows()[3])), levels[3])
