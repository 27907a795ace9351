"""The commands and their arguments. The work is imported inside each, so that --help answers at once."""

import atexit
import gc
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from importlib import import_module
from pathlib import Path
from typing import Annotated

import typer

from georel.cli.qgis import qgis_init, qgis_plugin
from georel.errors import GeorelError

app = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False, rich_markup_mode=None)
survey_app = typer.Typer(no_args_is_help=True, help="Manage a project's surveys.")
app.add_typer(survey_app, name="survey")

Project = Annotated[Path, typer.Argument(metavar="PROJECT", help="The project file, or its folder.")]
Out = Annotated[
    Path | None, typer.Option(metavar="FOLDER", help="The results folder. [default: results, beside the project]")
]
Crs = Annotated[str | None, typer.Option(help="The coordinate system, such as EPSG:28992, if the file has none.")]
Json = Annotated[bool, typer.Option("--json", help="Print JSON in place of text.")]
Runs = Annotated[int, typer.Option(metavar="N", help="How many runs of the model an emulator rests on.")]
RunCode = Annotated[bool, typer.Option("--run-code", help="Allow the code that the project names to run.")]
Workers = Annotated[int | None, typer.Option(metavar="N", help="How many cores to use. [default: all]")]
Scheduler = Annotated[
    str | None, typer.Option(metavar="ADDRESS", help="Compute on the Dask cluster whose scheduler is there.")
]

WORKERS_NEED = ("georel.outputs.pages.pictures", "georel.outputs.plots.overview_map", "georel.outputs.plots.charts")


def _show_version(wanted: bool) -> None:
    if wanted:
        from importlib.metadata import version

        typer.echo(f"georel {version('georel')}")
        raise typer.Exit


@contextmanager
def _computing(workers: int | None = None, scheduler: str | None = None) -> Iterator[None]:
    """Loading the libraries takes over a second, so the workers do it at the same time."""
    from georel import parallel

    if "georel.cli.commands" in sys.modules:  # called from Python, whose process is the caller's
        yield
        return
    with parallel.workers_loading(WORKERS_NEED, 1 if scheduler else workers):
        with parallel.importing():
            import_module("georel.cli.commands")
        yield


@app.callback()
def overview(
    version: Annotated[bool, typer.Option("--version", callback=_show_version, help="Show the version.")] = False,
) -> None:
    """The yearly failure probability of flood defences, from laser scans to a map. Start with: georel demo"""


@app.command()
def demo(
    folder: Annotated[Path, typer.Argument(metavar="[FOLDER]", help="The folder for the demo.")] = Path("georel-demo"),
) -> None:
    """Write a synthetic example project and run it."""
    with _computing():
        from georel.cli import commands

        commands.demo(folder)


@app.command()
def init(
    line: Annotated[Path, typer.Option(metavar="FILE", help="The defence line.")],
    survey: Annotated[
        list[Path] | None, typer.Option(metavar="FILE...", help="Rasters, point clouds or surface lines.")
    ] = None,
    more: Annotated[list[Path] | None, typer.Argument(hidden=True, metavar="")] = None,
    water_side: Annotated[str | None, typer.Option(metavar="left|right", help="Looking along the line.")] = None,
    date: Annotated[str | None, typer.Option(metavar="YYYY-MM-DD", help="When the survey was measured.")] = None,
    layer: Annotated[str | None, typer.Option(help="The line's layer, if its file has several.")] = None,
    crs: Crs = None,
    survey_crs: Crs = None,
    out: Annotated[Path, typer.Option(metavar="FILE", help="The project file to write.")] = Path("project.toml"),
) -> None:
    """Write a commented project.toml from your own files."""
    from georel.cli import commands

    files = [*(survey or ()), *(more or ())]
    commands.init(
        out,
        {"path": line, "water_side": water_side, "layer": layer, "crs": crs},
        {"path": files, "date": date, "crs": survey_crs} if files else None,
    )


@app.command()
def check(
    project: Project,
    sources: Annotated[bool, typer.Option("--sources", help="Also list where each variable comes from.")] = False,
) -> None:
    """Show what is read from each file, and report every problem. Compute nothing."""
    from georel.cli import commands

    commands.check(project, sources)


@app.command()
def run(
    project: Project,
    out: Out = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
    details: Annotated[
        bool, typer.Option("--details", help="Also print the tables of years, floods, losses and bounds.")
    ] = False,
) -> None:
    """Assess the project, and write its layers, map and report."""
    with _computing(workers, scheduler):
        from georel.cli import commands

        commands.run(project, out, workers, scheduler, details)


@app.command()
def plan(
    project: Project,
    budget: Annotated[
        float | None,
        typer.Option(metavar="AMOUNT", help="The most that the plan may cost. [default: the project's, or none]"),
    ] = None,
    apply: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Also write a copy of the project with the plan carried out.")
    ] = None,
    out: Out = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
) -> None:
    """Choose measures until the standard or the budget is met."""
    with _computing(workers, scheduler):
        from georel.cli import commands

        commands.plan(project, budget, apply, out, workers, scheduler)


@app.command()
def fit(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="Annual maxima, or a gauge series with dates.")],
    column: Annotated[str | None, typer.Option(metavar="NAME", help="The levels, if the file has several.")] = None,
    family: Annotated[
        str | None,
        typer.Option(metavar="gumbel|gev|pot|average", help="Of the printed block. [default: the best supported]"),
    ] = None,
    threshold: Annotated[float | None, typer.Option(metavar="LEVEL", help="For the peaks over threshold.")] = None,
    separation: Annotated[float, typer.Option(metavar="HOURS", help="Between the peaks of two storms.")] = 72.0,
    plot: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Where the picture is written. [default: NAME-return-levels.png, here]"),
    ] = None,
    as_json: Json = False,
    sheet: Annotated[str | None, typer.Option(metavar="NAME", help="Of a workbook, or a file in a zip.")] = None,
    unit: Annotated[
        str | None,
        typer.Option(metavar="m|cm|mm|ft", help="The unit of the levels. [default: what the file says, or m]"),
    ] = None,
    where: Annotated[
        list[str] | None, typer.Option(metavar="COLUMN=VALUE", help="Use only these rows, such as one station's.")
    ] = None,
    keep_flagged: Annotated[
        bool, typer.Option("--keep-flagged", help="Also use the levels that a quality flag rejects.")
    ] = False,
) -> None:
    """Fit extreme-value distributions to measured water levels."""
    from georel.cli import fitting
    from georel.inputs.gauges import GaugeOptions, open_gauge_file

    request = fitting.Request(column, GaugeOptions(unit, keep_flagged), family, threshold, separation, plot, as_json)
    fitting.fit(file, open_gauge_file(file, sheet, where), request)


@app.command()
def inspect(
    project: Project,
    at: Annotated[float, typer.Option(metavar="CHAINAGE", help="In metres along the line.")],
    mechanism: Annotated[str, typer.Option(metavar="NAME", help='One of the tree, or a cut set such as "a and b".')],
    method: Annotated[
        str | None,
        typer.Option(
            metavar="NAME",
            help="form, sorm, monte-carlo, importance, directional, subset, integration, dynamic-bounds, emulator, "
            "or all to compare them. [default: importance; with --run-code, dynamic-bounds]",
        ),
    ] = None,
    line: Annotated[str | None, typer.Option(metavar="ID", help="If the project has several.")] = None,
    samples: Annotated[int | None, typer.Option(metavar="N", help="For monte-carlo and dynamic-bounds.")] = None,
    tolerance: Annotated[
        float | None,
        typer.Option(metavar="SHARE", help="Let dynamic-bounds add variables only until pf changes by less."),
    ] = None,
    runs: Runs = 200,
    run_code: RunCode = False,
    plot: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Where the picture is written. [default: under inspect, in the results]"),
    ] = None,
    out: Out = None,
    as_json: Json = False,
) -> None:
    """Take one cross-section apart, and check it by other methods."""
    from georel.cli import inspecting
    from georel.inspection.compare_methods import Options
    from georel.inspection.cross_section import Question

    question = Question(at, mechanism, line, method, Options(samples, runs, tolerance), run_code)
    inspecting.inspect(project, question, out, plot, as_json)


@app.command()
def slope(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="A D-Stability file, .stix.")],
    plot: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE",
            help="Where the picture is written. [default: NAME-slip-surfaces.png, here; none with --json]",
        ),
    ] = None,
    as_json: Json = False,
) -> None:
    """Recompute the factors of safety in a D-Stability file."""
    from georel.cli.slope import recompute_file

    recompute_file(file, plot, as_json)


@app.command()
def emulate(
    project: Project,
    mechanism: Annotated[str, typer.Option(metavar="NAME", help="A costly model of the project.")],
    runs: Runs = 200,
    run_code: RunCode = False,
) -> None:
    """Run a costly model, to make an emulator for the whole line."""
    from georel.cli import inspecting

    inspecting.emulate(project, mechanism, runs, run_code)


@survey_app.command()
def add(
    project: Project,
    files: Annotated[list[Path], typer.Argument(metavar="FILE...", help="Rasters, point clouds or surface lines.")],
    date: Annotated[str, typer.Option(metavar="YYYY-MM-DD", help="When it was measured.")],
    crs: Crs = None,
    height_unit: Annotated[
        str | None, typer.Option(metavar="m|cm|mm|ft|us-ft", help="The unit of the heights.")
    ] = None,
    out: Out = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
) -> None:
    """Add a survey to the project file, and run again."""
    survey = {"path": files, "date": date, "crs": crs, "height_unit": height_unit}
    with _computing(workers, scheduler):
        from georel.cli import commands

        commands.add_survey(project, survey, out, workers, scheduler)


@app.command()
def history(project: Project, out: Out = None) -> None:
    """List the earlier runs."""
    from georel.cli import commands

    commands.history(project, out)


@app.command()
def restore(
    project: Project,
    runs: Annotated[
        list[int] | None, typer.Argument(metavar="[RUN]...", help="The numbers of the runs. [default: all]")
    ] = None,
    out: Out = None,
) -> None:
    """Make earlier runs in the history whole again."""
    from georel.cli import commands

    commands.restore(project, runs or [], out)


@app.command()
def diff(
    project: Project,
    before: Annotated[
        int | None, typer.Argument(metavar="[BEFORE]", help="A run's number. [default: the last but one]")
    ] = None,
    after: Annotated[
        int | None, typer.Argument(metavar="[AFTER]", help="The number of the later run. [default: the last]")
    ] = None,
    out: Out = None,
) -> None:
    """Show what changed between two runs."""
    from georel.cli import commands

    commands.diff(project, before, after, out)


@app.command()
def export(
    project: Project,
    formats: Annotated[
        list[str] | None,
        typer.Option(
            "--format", metavar="NAME", help="geojson, shapefile, kml, geoparquet, xlsx or riskeer. [default: all]"
        ),
    ] = None,
    to: Annotated[
        Path | None,
        typer.Option(metavar="FOLDER", help="Where the files are written. [default: export, in the results folder]"),
    ] = None,
    out: Out = None,
) -> None:
    """Write the last results in other formats."""
    from georel.cli import commands

    commands.export(project, formats or [], to, out)


@app.command()
def variables(
    mechanism: Annotated[str | None, typer.Argument(metavar="[MECHANISM]", help="Only those of this one.")] = None,
) -> None:
    """List the variables of the built-in mechanisms, with their units and defaults."""
    from georel.cli import commands

    commands.variables(mechanism)


@app.command()
def tree(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="An OpenFTA .fta or Open-PSA .xml file.")],
    more: Annotated[
        list[Path] | None, typer.Argument(metavar="[MORE]...", help="Further Open-PSA files, such as its events.")
    ] = None,
) -> None:
    """Show a fault tree's exact top event and its minimal cut sets."""
    from georel.cli import commands

    commands.tree(file, more or [])


@app.command()
def schema() -> None:
    """Print the JSON Schema of the project file, for completion in editors."""
    from georel.inputs.project_file import json_schema

    typer.echo(json_schema())


app.command()(qgis_plugin)
app.command(hidden=True)(qgis_init)


def main() -> None:
    atexit.register(gc.freeze)  # sweeping up just before the end takes most of a second
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):  # a console in a legacy code page must not stop a finished run
            stream.reconfigure(errors="replace")
    if "--help" not in sys.argv:
        from georel.parallel import keep_freed_memory

        keep_freed_memory()
    try:
        app(prog_name="georel")
    except GeorelError as error:
        for problem in error.problems:
            typer.echo(f"{typer.style('error:', fg='red', bold=True)} {problem}", err=True)
        sys.exit(2)
