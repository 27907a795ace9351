"""What each command does."""

from pathlib import Path
from typing import Any, TypeVar

from pydantic import ValidationError

from georel import parallel
from georel.api import results_folder, run_with_progress
from georel.cli import terminal
from georel.errors import GeorelError
from georel.flooding.hinterland import check_with_floods
from georel.inputs.accounts import keeping_accounts
from georel.inputs.fault_trees import read_fault_tree
from georel.inputs.history import read_record, read_summary, run_folders
from georel.inputs.project import open_project
from georel.inputs.project_file import explain, find_project_file, parse_settings
from georel.inputs.schema.keys import KeyBlock
from georel.inputs.schema.settings import LineSettings, SurveySettings
from georel.outputs.catalogue import variables_of
from georel.outputs.folder import restore_runs
from georel.outputs.gis import exports
from georel.outputs.gis.geopackage import read_geopackage
from georel.outputs.packing import whole_geopackage
from georel.outputs.palette import swatches
from georel.outputs.starter.demo import write_demo
from georel.outputs.starter.init import check_new_project, replace_text, with_survey, with_works, write_first_project
from georel.profiles.stations import read_stations
from georel.results.layers import change_rows
from georel.sections.changes import compare

Options = dict[str, Any]
SomeBlock = TypeVar("SomeBlock", bound=KeyBlock)


def from_options(block: type[SomeBlock], options: Options) -> SomeBlock:
    try:
        return block.model_validate({key: value for key, value in options.items() if value is not None})
    except ValidationError as error:
        raise GeorelError(*(f"--{explain(problem).replace('_', '-', 1)}" for problem in error.errors())) from None


def demo(folder: Path) -> None:
    terminal.say(f"Writing a synthetic coast into {folder}. It is invented, and describes no real place.")
    with parallel.spread():
        project = write_demo(folder)
    run(project, None)


def init(path: Path, line: Options, survey: Options | None) -> None:
    path = path if path.suffix else path / "project.toml"
    findings = write_first_project(
        path, from_options(LineSettings, line), from_options(SurveySettings, survey) if survey else None
    )
    terminal.say(*findings.facts, "", f"Wrote {path}. Next:")
    terminal.say(*(f"  {number}. {step}" for number, step in enumerate([*findings.to_do, f"georel run {path}"], 1)))


def check(path: Path, with_sources: bool = False) -> None:
    with terminal.progress() as progress:
        study = check_with_floods(path, progress)
    if with_sources:
        rows = [(name, source) for name, sources in study.sources.items() for source in sources]
        terminal.show_table("Where each variable comes from", ["Variable", "Source"], rows)
    terminal.show_check(study)


def run(
    path: Path, out: Path | None, workers: int | None = None, scheduler: str | None = None, details: bool = False
) -> None:
    with terminal.progress() as progress:
        results = run_with_progress(path, results_folder(path, out), True, progress, workers, scheduler)
    terminal.show_results(results, details)


def plan(
    path: Path, budget: float | None, apply: Path | None, out: Path | None, workers: int | None, scheduler: str | None
) -> None:
    path = find_project_file(path)
    if apply:
        check_new_project(path, apply)
    with terminal.progress() as progress:
        results = run_with_progress(path, results_folder(path, out), True, progress, workers, scheduler, True, budget)
    terminal.show_plan(results)
    if apply:
        replace_text(apply, with_works(path, results.plan))
        terminal.say(f"Wrote {apply}. To check the plan: georel run {apply} --out {apply.with_suffix('')}-results")


def add_survey(path: Path, options: Options, out: Path | None, workers: int | None, scheduler: str | None) -> None:
    path, survey = find_project_file(path), from_options(SurveySettings, options)
    assert survey.date is not None
    text = with_survey(
        path, survey.path, survey.date, survey.model_dump(include={"crs", "height_unit"}, exclude_none=True)
    )
    # Read it through first, so that a bad survey leaves the project file as it was.
    settings, folder = parse_settings(text, path), results_folder(path, out)
    with terminal.progress() as progress, parallel.spread(workers, scheduler):
        read_stations(open_project(path, settings), progress("Checking the survey"))
    if len(settings.surveys) > 1 and not run_folders(folder):
        terminal.say("There is no earlier run to compare with, so the project is first run as it was.")
        with terminal.progress() as progress:
            run_with_progress(path, folder, True, progress, workers, scheduler)
    replace_text(path, text)
    terminal.say(f"Added the survey of {survey.date} to {path}.")
    run(path, out, workers, scheduler)


def _runs(path: Path, out: Path | None) -> dict[int, Path]:
    folder = results_folder(path, out)
    if runs := run_folders(folder):
        return runs
    raise GeorelError(f"{folder}: holds no runs yet. Make one with `georel run`, or name their folder with --out.")


def _numbered(runs: dict[int, Path], number: int) -> Path:
    if number not in runs:
        raise GeorelError(f"{runs[max(runs)].parent}: has no run {number}. `georel history` lists them.")
    return runs[number]


def history(path: Path, out: Path | None) -> None:
    runs = _runs(path, out)
    terminal.show_history({number: read_record(folder) for number, folder in runs.items()}, runs[max(runs)].parent)


def restore(path: Path, numbers: list[int], out: Path | None) -> None:
    runs = _runs(path, out)
    wanted = [_numbered(runs, number) for number in numbers or runs]
    restore_runs(results_folder(path, out), wanted)
    terminal.say(*(f"{run} is whole, and stays so." for run in wanted))


def diff(path: Path, before: int | None, after: int | None, out: Path | None) -> None:
    runs = _runs(path, out)
    after = max(runs) if after is None else after
    if before is None and len(runs) == 1:
        terminal.say("There is only one run so far, so nothing to compare it with.")
        return
    before = list(runs)[-2] if before is None else before
    old, new = (read_record(_numbered(runs, number)) for number in (before, after))
    terminal.show_diff(before, after, old, new, change_rows(compare(old, new)))


def export(path: Path, formats: list[str], to: Path | None, out: Path | None) -> None:
    runs = _runs(path, out)
    last = runs[max(runs)]
    classes = swatches(read_summary(last))
    with whole_geopackage(last) as geopackage:
        layers = read_geopackage(geopackage)
    names = [name.strip() for listed in formats for name in listed.split(",")]
    for folder in exports.export(layers, classes, names, to or results_folder(path, out) / "export"):
        terminal.say(f"Wrote {folder}")


def variables(mechanism: str | None) -> None:
    terminal.show_variables(variables_of(mechanism))


def tree(path: Path, more: list[Path]) -> None:
    with keeping_accounts() as accounts:
        imported = read_fault_tree(path, more)
    terminal.show_tree(imported)
    terminal.say("", *accounts.of(path).lines())
