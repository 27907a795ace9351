"""The results folder. A run is first written whole into the history, and only then shown at the top."""

import json
import shutil
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from filelock import FileLock, Timeout
from pyogrio.errors import DataLayerError, DataSourceError

from georel import parallel
from georel.errors import GeorelError
from georel.inputs.history import HISTORY_FOLDER, RECORD_FILE, REPLACED, Record, read_record, run_folders
from georel.outputs import packing, showing
from georel.outputs.gis.flood_rasters import write_flood_rasters
from georel.outputs.gis.geopackage import write_geopackage
from georel.outputs.gis.qgis_project import write_qgis_project
from georel.outputs.gis.qgis_rasters import HILLSHADE, write_hillshade
from georel.outputs.hillshade import hillshade
from georel.outputs.pages.details import Details
from georel.outputs.pages.land_and_water import Backdrop, land_relief, water_area
from georel.outputs.pages.pictures import start_figures, start_overview
from georel.outputs.pages.report import write_report
from georel.outputs.showing import GEOPACKAGE, QGIS_PROJECT, SUMMARY, sync
from georel.outputs.spreadsheets import write_csv
from georel.parallel import Advance
from georel.results.run import Run

FILES = (*showing.FIRST_RELEASE_FILES, QGIS_PROJECT)  # those that every run writes
MEMO_FILE = ".cache"  # spares a rerun the work that has not changed; it may be deleted
WHAT_IF_FOLDER = "what-if"
UNFINISHED = ".unfinished-"
SIDECARS = (".aux.xml", "-wal", "-shm")  # left by programs that read the results
PATIENCE = 120  # seconds to wait for another run to finish writing


def last_records(folder: Path) -> list[Record]:
    """Those of the last two runs."""
    return [read_record(run) for run in list(run_folders(folder).values())[-2:]]


def check_folder(folder: Path) -> None:
    """Before any work is done: refuse to replace the user's files, and complete what a killed run left half shown."""
    if folder.exists() and not folder.is_dir():
        raise GeorelError(f"{folder}: is a file, but the results need a folder. Choose another with --out.")
    showing.refuse_foreign_files(folder, FILES)
    if showing.is_incomplete(folder):
        with _staging(folder) as stage:
            # It may have been another run at work, which has now finished.
            if showing.is_incomplete(folder) and (runs := run_folders(folder)):
                if packing.is_packed(runs[max(runs)]):  # a later one was removed
                    packing.restore(runs[max(runs)], stage)
                _copy_for_showing(runs[max(runs)], stage)
                _show(stage, folder, runs[max(runs)])


def publish(results: Run, folder: Path, earlier: list[Record], advance: Advance) -> None:
    """Write a run into the history, and show it at the top. `earlier` are the records that it was made from."""
    with _staging(folder) as stage:
        runs = run_folders(folder)
        last = read_record(runs[max(runs)]) if runs else None
        is_repeat = last is not None and last.fingerprint == results.context.record.fingerprint
        if last != (earlier[-1] if earlier else None) and not is_repeat:
            raise GeorelError(
                f"{folder}: another run put its results here in the meantime. Run again, to carry on from those."
            )
        superseded = list(runs.values())[: -1 if is_repeat else None]
        with parallel.beside() as start:
            prepared = start(list, (packing.prepare(run, stage) for run in superseded))
            written = _write_for_showing(results, folder, stage, advance)
        if not is_repeat:
            kept = _add_to_history(written, folder / HISTORY_FOLDER)
        elif results.plan is None:
            kept = runs[max(runs)]
        else:  # the same figures, now with a plan, which exports read from the history
            kept = _replace_in_history(written, runs[max(runs)])
        _warn_of_saved_project(results, _show(stage, folder, kept))
        for packed in filter(None, prepared()):
            packing.finish(packed)
    results.folder = folder


def restore_runs(folder: Path, runs: list[Path]) -> None:
    with _staging(folder) as stage:
        for run in runs:
            packing.restore(run, stage)


def what_if_folder(folder: Path, default: Path) -> Path:
    """The folder that was asked for, unless it is or will be the place of a project's own results."""
    if folder.resolve() == default.resolve() or run_folders(folder) or showing.shows_own_result(folder):
        return folder / WHAT_IF_FOLDER
    return folder


def publish_what_if(results: Run, folder: Path, advance: Advance) -> None:
    """It joins no history, so that no later run carries on from it."""
    with _staging(folder) as stage:
        if run_folders(folder):
            raise GeorelError(f"{folder}: holds a project's own runs, which a what-if leaves. Choose another `out`.")
        _write_for_showing(results, folder, stage, advance)
        _warn_of_saved_project(results, _show(stage, folder, None))
    results.folder = folder


def _write_for_showing(results: Run, folder: Path, stage: Path, advance: Advance) -> Path:
    written = stage / "written"
    written.mkdir()
    _write(results, written, advance)
    _refuse_to_replace_inputs(results, folder, written)
    # Copied before anything is replaced, so that a full disk leaves the last results as they are.
    _copy_for_showing(written, stage)
    return written


def _warn_of_saved_project(results: Run, saved_project: Path | None) -> None:
    if saved_project:
        results.summary["warnings"].append(
            f"You had saved changes in {QGIS_PROJECT}. That project is now {saved_project.name}."
        )


@contextmanager
def _staging(folder: Path) -> Iterator[Path]:
    """An empty folder on the same disk as the results. Meanwhile, no other run writes to those."""
    history = folder / HISTORY_FOLDER
    try:
        history.mkdir(parents=True, exist_ok=True)
        with FileLock(history / ".lock", timeout=PATIENCE):
            _tidy(history)
            stage = history / f"{UNFINISHED}{uuid.uuid4().hex}"
            try:
                stage.mkdir()
                yield stage
            finally:
                _tidy(history)
    except Timeout:
        raise GeorelError(f"{folder}: another run is still writing here. Run again when it has finished.") from None
    except (OSError, DataSourceError, DataLayerError) as error:
        raise GeorelError(
            f"{folder}: the results could not be written ({error}). Earlier results are untouched. Free some disk "
            "space, or choose a folder that you may write to with --out."
        ) from None


def _tidy(history: Path) -> None:
    for replaced in list(history.glob(f"*{REPLACED}")):
        run = replaced.with_suffix("")
        replaced.rename(history / f"{UNFINISHED}{uuid.uuid4().hex}" if run.exists() else run)
    for leftover in list(history.glob(f"{UNFINISHED}*")):
        shutil.rmtree(leftover, ignore_errors=True)


def _refuse_to_replace_inputs(results: Run, folder: Path, written: Path) -> None:
    names = [*(path.name for path in written.iterdir()), *showing.read_manifest(folder).files]
    replaced = {(folder / name).resolve() for name in names}
    for name in results.summary["checksums"]:
        if (path := (results.context.project.path.parent / name).resolve()) in replaced:
            raise GeorelError(
                f"{path}: is an input, and the results would replace it. Copy it elsewhere and name the copy."
            )


def _add_to_history(written: Path, history: Path) -> Path:
    numbers = [int(run.name) for run in history.iterdir() if run.name.isdecimal()]
    packing.mark_as_written(written)
    sync(*written.iterdir(), written)
    kept = written.rename(history / f"{max(numbers, default=0) + 1:04d}")
    sync(history, history.parent)
    return kept


def _replace_in_history(written: Path, kept: Path) -> Path:
    """Between the two renames, the history reads the run under its other name."""
    shutil.copyfile(kept / RECORD_FILE, written / RECORD_FILE)
    packing.mark_as_written(written)
    sync(*written.iterdir(), written)
    kept.rename(kept.with_suffix(REPLACED))
    written.rename(kept)
    sync(kept.parent)
    return kept


def _copy_for_showing(run: Path, stage: Path) -> None:
    (stage / "new").mkdir()
    for path in run.iterdir():
        is_result = path.name != RECORD_FILE and not path.name.startswith(".") and not path.name.endswith(SIDECARS)
        if path.is_file() and is_result:
            shutil.copyfile(path, stage / "new" / path.name)
            sync(stage / "new" / path.name)


def _show(stage: Path, folder: Path, kept: Path | None) -> Path | None:
    try:
        return showing.show(stage / "new", folder, stage)
    except PermissionError as error:
        safe = f" The new results are safe in {kept}." if kept else ""
        raise GeorelError(
            f"{folder / Path(error.filename).name}: is open in another program, such as QGIS or Excel, so the results "
            f"there are still the old ones.{safe} Close the file and run again."
        ) from None


def _write(results: Run, folder: Path, advance: Advance) -> None:
    """Every file that is written into this folder is published."""
    floods, project = results.context.floods, results.context.project
    with parallel.beside() as start:  # GDAL, GEOS and the picture formats leave Python free for the rest
        relief = start(hillshade, project)
        water, land = start(water_area, floods, project), start(land_relief, floods, project)
        flood_rasters = start(write_flood_rasters, results, folder)
        details = Details.of(results)
        drawn = start_figures(results, details)
        _write_tables(results, folder)
        advance(0.4)
        backdrop = Backdrop([*land(), *relief()], water())
        flood_rasters()
    overview = start_overview(results, backdrop)
    write_hillshade(relief(), folder / HILLSHADE)
    write_qgis_project(results, folder / QGIS_PROJECT)  # after the rasters, since it takes in those that lie beside it
    advance(0.3)
    from georel.outputs.pages.web_map import write_map  # a project that is refused should not wait for folium

    figures = drawn()
    write_map(results, details, backdrop, figures.side_charts, folder / "map.html")
    write_report(results, details, figures, overview(), folder / "report.html")
    advance(0.3)


def _write_tables(results: Run, folder: Path) -> None:
    write_geopackage(results, folder / GEOPACKAGE)
    write_csv(results.sections, folder / "sections.csv")
    write_csv(results.fragility, folder / "fragility.csv")
    (folder / SUMMARY).write_text(json.dumps(results.summary, indent=2, allow_nan=False) + "\n", encoding="utf-8")
    (folder / RECORD_FILE).write_text(results.context.record.to_json(), encoding="utf-8")
