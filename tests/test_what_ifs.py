"""Overrides from Python give the figures of an edited file, and never pass for the project's own result."""

import json
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import georel
from georel.inputs.history import run_folders
from georel.inputs.overrides import Overrides
from georel.profiles import reading
from tests.support.coast import OVERFLOW_ONLY, Dike, plain_project, scanned_project

HIGHER = {"variables.water_level.loc": 3.25}
TEXT = f"[analysis]\nfragility = false\n{OVERFLOW_ONLY}"


def all_files(folder):
    files = (path for path in folder.rglob("*") if path.is_file() and "what-if" not in path.parts)
    return {path: path.read_bytes() for path in files}


def test_a_what_if_is_the_edited_file_and_repeats_no_reading(tmp_path, monkeypatch):
    project = scanned_project(tmp_path, Dike(), TEXT)
    own = georel.run(project, write=False, workers=1)
    with monkeypatch.context() as patch:
        patch.setattr(reading, "read_side", None)
        what_ifs = [
            georel.run(project, write=False, workers=1, overrides=overrides)
            for overrides in (HIGHER, {"variables": {"water_level": {"loc": np.float32(3.25)}}})
        ]
    assert not (tmp_path / "results").exists()
    project.write_text(re.sub(r"loc = [\d.]+", "loc = 3.25", project.read_text()))
    edited = georel.run(project, write=False, workers=1)
    for what_if in what_ifs:
        assert what_if.pf == edited.pf != own.pf
        pd.testing.assert_frame_equal(what_if.sections, edited.sections, check_exact=True)


def test_a_what_if_leaves_the_project_s_results_and_says_what_it_is(tmp_path):
    project = plain_project(tmp_path, f"{TEXT}crest_level = 6\n")
    own = georel.run(project)
    before = all_files(tmp_path)
    what_if = georel.run(project, own.folder, overrides=HIGHER)
    assert all_files(tmp_path) == before
    assert what_if.folder == own.folder / "what-if" and not run_folders(what_if.folder)
    assert what_if.context.record.fingerprint != own.context.record.fingerprint
    assert json.loads((what_if.folder / "summary.json").read_text())["overrides"] == HIGHER
    assert what_if.changes["pf_before"].tolist() == [own.pf]
    for page in ("map.html", "report.html"):
        assert "<code>variables.water_level.loc</code> = 3.25" in (what_if.folder / page).read_text(encoding="utf-8")
        assert "what-if" not in (own.folder / page).read_text(encoding="utf-8")
    assert georel.run(project, tmp_path / "apart", overrides=HIGHER).folder == tmp_path / "apart"


@pytest.mark.parametrize(
    ("overrides", "said"),
    [
        ({"analysis.sed": 1}, 'override analysis.sed is not a known key. Did you mean "seed"?'),
        ({"analysis": {"target_cov": -1}}, "override analysis.target_cov: must be"),
        ({"variables.crest_level.sd": 0.1}, "override variables.crest_level.sd: variables.crest_level: needs a dis"),
        ({"variables.water_level.distribution": "normal"}, "override variables.water_level.distribution: "),
        ({"variables.water_levle.loc": None}, "override variables.water_levle.loc: None removes a key, but"),
        ({"surveys[1].date": "2020-01-01"}, "override surveys[1].date: the project file lists no surveys"),
        ({"surveys[0]": None}, "override surveys[0]: is not a key"),
        ({"analysis.seed": 1, "analysis": {"seed": 2}}, "override analysis.seed: is also set by"),
        ({"analysis.seed": {1}}, "override analysis.seed: a project file cannot hold a set"),
        ({"line.path": Path("nowhere.gpkg")}, "(With the overrides: line.path = 'nowhere.gpkg'.)"),
        (["analysis.seed"], "overrides: must be a dict"),
    ],
)
def test_an_error_names_the_override(tmp_path, overrides, said):
    with pytest.raises(georel.GeorelError, match=re.escape(said)):
        georel.run(plain_project(tmp_path, f"{TEXT}crest_level = 6\n"), overrides=overrides)


def test_places_in_a_list_are_those_of_the_file():
    overrides = Overrides.of({"a[1]": None, "a[2].x": 7, "a[3]": None, 'b."c.d"': {2050: (1, 2)}, "e": {}})
    document = {"a": [{"x": 1}, {"x": 2}, {"x": 3}], "e": {"f": 1}}
    assert overrides.applied_to(document) == {"a": [{"x": 7}], "b": {"c.d": {"2050": [1, 2]}}, "e": {"f": 1}}
