"""Runs that are killed, run out of disk or meet each other; stored results; and input past the limits."""

import errno
import json
import os
import random
import re
import shutil
import sqlite3
import subprocess
import sys
from contextlib import closing
from pathlib import Path

import geopandas as gpd
import pandas as pd
import pytest

import georel
from georel.inputs.history import read_record, run_folders
from georel.outputs import folder as publishing
from georel.outputs.folder import FILES, check_folder, last_records, publish
from georel.outputs.shared_pieces import pieces_of
from georel.results.run import assess
from tests.support.coast import OVERFLOW_ONLY, Dike, plain_project, scanned_project

posix_only = pytest.mark.skipif(os.name != "posix", reason="needs fork and resource limits")


def with_crest(folder, level):
    return plain_project(folder, f"[analysis]\nfragility = false\n{OVERFLOW_ONLY}crest_level = {level}\n")


def contents(folder):
    return {name: (folder / name).read_bytes() for name in FILES}


def assert_consistent(folder):
    pf = json.loads((folder / "summary.json").read_text())["system"]["pf"]
    assert gpd.read_file(folder / "results.gpkg", layer="sections")["pf"][0] == pf
    assert pd.read_csv(folder / "sections.csv")["pf"][0] == pytest.approx(pf)
    assert repr(pf) in (folder / "map.html").read_text(encoding="utf-8")
    assert (folder / "report.html").read_text(encoding="utf-8").rstrip().endswith("</html>")


# Dies without any cleaning up, as under kill -9, just before its n-th change to the results folder.
# The files are written once and then copied, since making them takes a hundred times longer than publishing them.
KILLED = """
import itertools, os, shutil, sys
from pathlib import Path
import pandas as pd
from georel.outputs import folder as publishing
from georel.results.run import assess
source, target, kind = Path(sys.argv[1]), Path(sys.argv[2]), sys.argv[3]
earlier = publishing.last_records(source / "results")
results = assess(source, earlier)
(written := source / "written").mkdir()
publishing._write(results, written, print)
(written / "flood_depth_10.tif").write_text("only in the new run")
publishing._write = lambda results, folder, advance: shutil.copytree(written, folder, dirs_exist_ok=True)
results.plan = pd.DataFrame() if kind == "plan" else None
for moment in itertools.count():
    folder = shutil.copytree(source, target / str(moment), ignore=shutil.ignore_patterns("written"))
    if os.fork() == 0:
        changes = itertools.count()
        def hook(event, arguments):
            is_change = event in ("os.rename", "os.mkdir", "os.remove", "shutil.rmtree")
            if is_change and f"{folder}/results" in str(arguments[0]) and next(changes) == moment:
                os._exit(9)
        sys.addaudithook(hook)
        publishing.publish(results, folder / "results", earlier, print)
        os._exit(0)
    if os.waitstatus_to_exitcode(os.wait()[1]) != 9:
        break
"""


def files_in(folder):
    """Packing a GeoPackage keeps its rows, and not its bytes."""
    names = [path.name for path in folder.iterdir() if path.is_file() and not path.name.startswith(".")]
    files = {name: (folder / name).read_bytes() for name in names if name != "record.json"}
    if "results.gpkg" in files:
        with closing(sqlite3.connect(folder / "results.gpkg")) as database:
            tables = [name for (name,) in database.execute("SELECT table_name FROM gpkg_contents")]
            files["results.gpkg"] = {name: database.execute(f"SELECT * FROM {name}").fetchall() for name in tables}
    return files


def run_with_file(monkeypatch, project, name):
    """A run that writes one more file, as a project with floods does."""
    write = publishing._write

    def write_more(results, folder, advance):
        write(results, folder, advance)
        (folder / name).write_text("only in this run")

    with monkeypatch.context() as patch:
        patch.setattr(publishing, "_write", write_more)
        return georel.run(project).folder


@posix_only
@pytest.mark.parametrize(("kind", "level", "numbers"), [("other inputs", 7, [1, 2]), ("plan", 6, [1])])
def test_a_run_killed_at_any_moment_never_mixes_two_runs(tmp_path, monkeypatch, kind, level, numbers):
    source = tmp_path / "source"
    old = files_in(run_with_file(monkeypatch, with_crest(source, 6), "flood_depth_100.tif"))
    if level != 6:
        with_crest(source, level)
    subprocess.run([sys.executable, "-c", KILLED, source, tmp_path / "killed", kind], check=True)
    new = files_in(source / "written")
    moments = sorted((tmp_path / "killed").iterdir(), key=lambda folder: int(folder.name))
    incomplete = 0
    for folder in (project / "results" for project in moments):
        runs, shown = run_folders(folder), files_in(folder)
        assert list(runs) in ([1], numbers)
        publishing.restore_runs(
            copy := shutil.copytree(folder, folder.with_name("copy")), [*run_folders(copy).values()]
        )
        assert all(files_in(run) in (old, new) for run in run_folders(copy).values())
        has_notice = shown.pop("INCOMPLETE.txt", None) is not None
        assert shown.items() <= old.items() or shown.items() <= new.items()
        assert ("summary.json" in shown) == (shown in (old, new))
        assert has_notice or shown in (old, new)
        incomplete += shown not in (old, new)
        check_folder(folder)  # with which the next run begins
        assert files_in(folder) == (new if has_notice else shown)
    assert incomplete == len(old) + len(new) - 1
    assert files_in(moments[-1] / "results") == new
    folder = georel.run(moments[5]).folder
    assert set(files_in(folder)) == set(FILES)
    assert_consistent(folder)
    assert sorted(path.name for path in (folder / "history").iterdir() if path.name not in (".lock", "shared")) == [
        f"{number:04d}" for number in numbers
    ]


def test_an_interruption_between_the_renames_puts_the_old_files_back(tmp_path, monkeypatch):
    folder = georel.run(with_crest(tmp_path, 6)).folder
    before, replace = files_in(folder), Path.replace

    def interrupted(path, target):
        if path.parent.name == "new" and path.name == "summary.json":
            raise KeyboardInterrupt
        return replace(path, target)

    monkeypatch.setattr(Path, "replace", interrupted)
    with pytest.raises(KeyboardInterrupt):
        georel.run(with_crest(tmp_path, 7))
    assert files_in(folder) == before


def test_every_file_is_on_the_disk_before_it_is_shown(tmp_path, monkeypatch):
    synced, replace, fsync = set(), Path.replace, os.fsync
    monkeypatch.setattr(os, "fsync", lambda descriptor: (synced.add(os.fstat(descriptor).st_ino), fsync(descriptor)))
    shown = []

    def checked(path, target):
        if Path(target).parent == tmp_path / "results" and path.name in FILES:
            kept = tmp_path / "results/history/0001" / path.name
            shown.append({path.stat().st_ino, kept.stat().st_ino} <= synced)
        return replace(path, target)

    monkeypatch.setattr(Path, "replace", checked)
    georel.run(with_crest(tmp_path, 6))
    assert shown == [True] * len(FILES)


def test_a_saved_qgis_project_is_kept_and_the_user_s_rasters_are_left(tmp_path, monkeypatch):
    folder = georel.run(with_crest(tmp_path, 6)).folder
    (folder / "results.qgz").write_text("with my own layers")
    (folder / "flood_depth_100.tif").write_text("mine")
    assert "results-edited-1.qgz" in georel.run(tmp_path).summary["warnings"][-1]
    assert (folder / "results-edited-1.qgz").read_text() == "with my own layers"
    with pytest.raises(georel.GeorelError, match=r"flood_depth_100\.tif: georel did not write"):
        run_with_file(monkeypatch, tmp_path, "flood_depth_100.tif")
    assert (folder / "flood_depth_100.tif").read_text() == "mine"


@pytest.mark.parametrize("step", ["georel.outputs.folder.write_csv", "shutil.copyfile"])
def test_a_full_disk_leaves_the_last_results(tmp_path, monkeypatch, step):
    folder = georel.run(with_crest(tmp_path, 6)).folder
    before = contents(folder)

    def full(*arguments):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(step, full)
    with pytest.raises(georel.GeorelError, match="No space left"):
        georel.run(with_crest(tmp_path, 7))
    assert contents(folder) == before
    assert list(run_folders(folder)) == [1]


def test_a_run_that_was_overtaken_does_not_overwrite(tmp_path):
    folder = georel.run(with_crest(tmp_path, 6)).folder
    earlier = last_records(folder)
    slow = assess(with_crest(tmp_path, 7), earlier)
    shown = contents(georel.run(with_crest(tmp_path, 8)).folder)
    with pytest.raises(georel.GeorelError, match="another run"):
        publish(slow, folder, earlier, lambda share: None)
    assert contents(folder) == shown


def test_a_geopackage_that_is_open_keeps_the_old_results_and_says_where_the_new_ones_are(tmp_path, monkeypatch):
    folder = georel.run(with_crest(tmp_path, 6)).folder
    before, replace = contents(folder), Path.replace

    def as_on_windows(path, target):
        if Path(target).name == "results.gpkg":
            raise PermissionError(errno.EACCES, "in use", str(path), None, str(target))
        return replace(path, target)

    monkeypatch.setattr(Path, "replace", as_on_windows)
    with pytest.raises(georel.GeorelError, match=r"results\.gpkg: is open .* safe in .*0002"):
        georel.run(with_crest(tmp_path, 7))
    assert contents(folder) == before
    assert_consistent(folder / "history/0002")


def test_files_that_georel_did_not_write_are_never_touched(tmp_path):
    (tmp_path / "sections.csv").write_text("mine")
    with pytest.raises(georel.GeorelError, match="did not write"):
        georel.run(with_crest(tmp_path, 6), tmp_path)
    (tmp_path / "sections.csv").rename(tmp_path / "notes.txt")
    georel.run(tmp_path, tmp_path)
    assert (tmp_path / "notes.txt").read_text() == "mine"


def test_earlier_runs_are_packed_and_come_back_whole_in_any_order(tmp_path, cli):
    project, runs = scanned_project(tmp_path, Dike(), f"[analysis]\nfragility = false\n{OVERFLOW_ONLY}"), []
    history, text = tmp_path / "results/history", project.read_text()
    for level in (3.0, 3.1, 3.2, 3.3):
        project.write_text(re.sub(r"loc = [\d.]+", f"loc = {level}", text))
        runs.append(files_in(georel.run(project).folder))
        if level == 3.2:
            (history / "0003/results.qgz").write_text("with my own layers")
    assert "georel restore PROJECT 2" in (history / "0002/PACKED.txt").read_text()
    assert files_in(history / "0002")["results.gpkg"]["sections"] == runs[1]["results.gpkg"]["sections"]
    assert files_in(history / "0003") == runs[2] | {"results.qgz": b"with my own layers"}
    first, second = sorted((history / "shared").iterdir(), key=lambda path: path.stat().st_mtime_ns)
    assert second.stat().st_size < first.stat().st_size / 2

    (history / "0001").rename(tmp_path / "moved")
    shutil.rmtree(history / "0003")
    shutil.rmtree(history / "0004")
    assert cli("export", project, "--format", "geoparquet")[0] == 0
    stations = pd.read_parquet(tmp_path / "results/export/geoparquet/stations.parquet")
    assert len(stations) == len(runs[1]["results.gpkg"]["stations"]) > 0

    packed, intact = files_in(history / "0002"), first.read_bytes()
    first.write_bytes(intact[:500] + bytes(5000) + intact[5500:])
    status, said = cli("restore", project, 2)
    assert status == 2 and "lacks parts of run 0002" in said and files_in(history / "0002") == packed
    first.write_bytes(intact)
    (tmp_path / "moved").rename(history / "0001")
    assert cli("restore", project)[0] == 0
    georel.run(project)
    assert [files_in(history / name) for name in ("0001", "0002")] == runs[:2]


def test_an_insertion_changes_one_piece_of_a_file(tmp_path):
    content = random.Random(0).randbytes(300_000)
    (tmp_path / "old").write_bytes(content)
    (tmp_path / "new").write_bytes(content[:1000] + b"more" + content[1000:])
    old, new = (list(pieces_of(tmp_path / name)) for name in ("old", "new"))
    assert b"".join(old) == content and len(old) > 20 and len(set(new) - set(old)) == 1


def test_results_of_format_1_open_whole(tmp_path, cli):
    project = shutil.copytree(Path(__file__).parents[1] / "format1", tmp_path / "project")
    stored = read_record(project / "results/history/0002")
    assert "2024.tif" in cli("history", project)[1]
    assert "split, lowered" in cli("diff", project)[1]
    assert cli("export", project)[0] == 0
    assert len(gpd.read_file(project / "results/export/geojson/sections.geojson")) == len(stored.sections)
    history = {run: files_in(run) for run in run_folders(project / "results").values()}
    sections = georel.run(project).sections
    assert history == {run: files_in(run) for run in history}
    assert sections[["section_id", "from_m"]].to_numpy().tolist() == [[each.id, each.start] for each in stored.sections]
    assert sections["pf"].tolist() == pytest.approx([each.pf for each in stored.sections], rel=0.15)


FIELD = 'R = { distribution = "normal", mean = 6, sd = 1, correlation_length = 1e-4 }\n'
OVER_THE_LIMIT = {
    "longer than": f'[mechanisms.m]\nz = "{"1+" * 100_000}1"',
    "operations deep": f'[mechanisms.m]\nz = "{"-" * 900}1"',
    "nested more than": f'[trees]\ndefault = "{"(" * 5000}"',
    "minimal cut sets": f'[trees]\ndefault = "atleast(30, {", ".join(f"a{n}" for n in range(60))})"',
    "evaluation points": f'[mechanisms.m]\nz = "R"\n[variables]\n{FIELD}',
    "target_cov": "[analysis]\ntarget_cov = 1e-9",
    "stations": "[stations]\nspacing = 1e-6",
    "MB": "#" * 2_000_000,
}
CAPPED = """
import resource, sys
resource.setrlimit(resource.RLIMIT_DATA, (10**9, 10**9))
import georel
for project in sys.argv[1:]:
    try:
        georel.run(project)
    except georel.GeorelError as error:
        print(error)
"""


@posix_only
def test_input_past_the_limits_is_refused_within_a_gigabyte(tmp_path):
    projects = [plain_project(tmp_path / str(number), text) for number, text in enumerate(OVER_THE_LIMIT.values())]
    projects.append(scanned_project(tmp_path / "far", Dike(), f"[stations]\nspacing = 1\n{OVERFLOW_ONLY}"))
    gpd.read_file(tmp_path / "far/line.gpkg").scale(1e4, 1).to_file(tmp_path / "far/line.gpkg")
    said = subprocess.run([sys.executable, "-c", CAPPED, *projects], capture_output=True, text=True, check=True).stdout
    for words, line in zip([*OVER_THE_LIMIT, "2,000,000 stations"], said.splitlines(), strict=True):
        assert words in line
