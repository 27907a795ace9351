"""georel from Python. Each function takes the path of a project file, and raises `GeorelError` for bad input."""

import os
import warnings
from collections.abc import Callable, Mapping
from functools import partial
from pathlib import Path
from typing import Any

import geopandas as gpd

from georel import cache, parallel
from georel.flooding.hinterland import check_with_floods
from georel.inputs.accounts import keeping_accounts
from georel.inputs.overrides import NO_OVERRIDES, Overrides
from georel.inputs.project import open_project, read_settings
from georel.inputs.project_file import find_project_file
from georel.inspection import external_models
from georel.inspection.compare_methods import Options
from georel.inspection.cross_section import Inspection, Question, inspect_place
from georel.outputs.folder import MEMO_FILE, check_folder, last_records, publish, publish_what_if, what_if_folder
from georel.outputs.hillshade import begin_hillshade
from georel.profiles.cross_sections import offset_grid
from georel.profiles.stations import read_stations
from georel.results import layers
from georel.results.profile_layers import profile_layers
from georel.results.run import Results, Run, assess
from georel.study.prepare import Progress, prepare, silent

AnyPath = str | os.PathLike[str]


def run(
    path: AnyPath,
    out: AnyPath | None = None,
    *,
    overrides: Mapping[str, Any] | None = None,
    write: bool = True,
    workers: int | None = None,
    scheduler: str | None = None,
) -> Results:
    """Assess a project, as `georel run` does.

    Parameters
    ----------
    path
        The project file, or the folder that holds `project.toml`.
    out
        The results folder; by default `results` beside the project file. Sections keep the borders and ids of
        the last run in it.
    overrides
        Settings in place of the project file's, as nested dicts or by dotted keys: `{"variables.water_level.loc": 3}`.
        Such a what-if leaves the project's results and history as they are, and is written to `what-if` among them.
    write
        If false, nothing is written.
    workers
        How many cores to use; by default all.
    scheduler
        The address of a Dask scheduler, whose workers then do the computing.
    """
    folder, write = _destination(path, out, write)
    return run_with_progress(Path(path), folder, write, silent, workers, scheduler, overrides=Overrides.of(overrides))


def plan(
    path: AnyPath,
    out: AnyPath | None = None,
    *,
    budget: float | None = None,
    overrides: Mapping[str, Any] | None = None,
    write: bool = True,
    workers: int | None = None,
    scheduler: str | None = None,
) -> Results:
    """As `run`, and plan the project's measures as `georel plan` does. `budget` overrides that of the project."""
    folder, write = _destination(path, out, write)
    return run_with_progress(
        Path(path), folder, write, silent, workers, scheduler, True, budget, Overrides.of(overrides)
    )


def inspect(
    path: AnyPath,
    at: float,
    mechanism: str,
    method: str | None = None,
    *,
    line: str | None = None,
    samples: int | None = None,
    runs: int = 200,
    tolerance: float | None = None,
    function: Callable[..., float] | None = None,
    run_code: bool = False,
) -> dict[str, Any]:
    """One mechanism at one chainage: what `georel inspect --json` prints.

    A costly model is run if `function` is given, which takes each of its variables by name and returns Z, or if
    `run_code` allows the code that the project names. Otherwise its emulator answers.
    """
    options = Options(samples, runs, tolerance)
    question = Question(at, mechanism, None if line is None else str(line), method, options, run_code, function)
    return inspect_in_folder(Path(path), results_folder(path, None), question).facts


def emulate(
    path: AnyPath, mechanism: str, function: Callable[..., float] | None = None, *, runs: int = 200
) -> dict[str, Any]:
    """Run a costly model until that many runs are saved, and return its emulator's cross-validated `error`.

    Without a `function`, this runs the code that the project names.
    """
    return emulate_with_progress(Path(path), mechanism, function, runs, silent)


def inspect_in_folder(path: Path, folder: Path, question: Question) -> Inspection:
    """The sections are those of the last run in that folder. Nothing is written there."""
    earlier = last_records(folder)
    with parallel.spread(), cache.remembering(folder / MEMO_FILE):
        return inspect_place(prepare(path, earlier[-1] if earlier else None), question)


def emulate_with_progress(
    path: Path, mechanism: str, function: Callable[..., float] | None, runs: int, progress: Progress
) -> dict[str, Any]:
    with parallel.spread():
        return external_models.emulate(
            prepare(path, progress=progress), mechanism, function, runs, progress("Running the model")
        )


def _destination(path: AnyPath, out: AnyPath | None, write: bool) -> tuple[Path, bool]:
    folder = results_folder(path, out)
    if write and out is None and not os.access(folder if folder.exists() else folder.parent, os.W_OK):
        warnings.warn(f"{folder} cannot be written, so the results are only returned.", stacklevel=3)
        return folder, False
    return folder, write


def check(path: AnyPath) -> list[str]:
    """Read all the inputs without computing any probability, and return the warnings."""
    return check_with_floods(Path(path)).warnings


def read_profiles(path: AnyPath) -> tuple[gpd.GeoDataFrame, gpd.GeoDataFrame]:
    """The `stations` and `profile_points` layers alone. They need only a line and a survey, and read all as dike."""
    project = open_project(*read_settings(Path(path)))
    read = read_stations(project) if project.surveys else None
    stations, offsets = layers.all_stations(read), offset_grid(project.settings.stations)
    points = profile_layers(project, stations, offsets)["profile_points"].whole()
    return layers.stations_layer(project, stations).drop(columns="section_id"), points


def cut_sections(path: AnyPath) -> gpd.GeoDataFrame:
    """The `sections` layer as a first run would cut it, with its geometry but no probabilities."""
    return layers.division_layer(prepare(Path(path)))


def results_folder(path: AnyPath, out: AnyPath | None) -> Path:
    return find_project_file(Path(path)).parent / "results" if out is None else Path(out)


def run_with_progress(
    path: Path,
    folder: Path,
    write: bool,
    progress: Progress,
    workers: int | None = None,
    scheduler: str | None = None,
    with_plan: bool = False,
    budget: float | None = None,
    overrides: Overrides = NO_OVERRIDES,
) -> Run:
    path, own = find_project_file(path), results_folder(path, None)
    target = what_if_folder(folder, own) if overrides else folder
    if write:
        check_folder(target)
    earlier = last_records(folder)
    memos = dict.fromkeys(place / MEMO_FILE for place in ([folder, target, own] if overrides else [folder]))
    with (
        keeping_accounts(),
        parallel.spread(workers, scheduler),
        cache.remembering(*memos, from_this_process=bool(overrides)) as remembered,
        parallel.beside() as start,
    ):
        when_read = partial(begin_hillshade, start) if write else id
        with overrides.named_in_errors(path.name):
            results = assess(path, earlier, progress, with_plan, budget, overrides, when_read)
        if write:
            advance = progress("Writing the results")
            if overrides:
                publish_what_if(results, target, advance)
            else:
                publish(results, target, earlier, advance)
            remembered.save(target / MEMO_FILE)
    return results
