"""A project: its settings, with every file that they name opened."""

import os
from dataclasses import dataclass, field, replace
from pathlib import Path

import shapely
from pyproj import CRS

from georel.errors import GeorelError, Problems
from georel.inputs.accounts import Accounts, account_of, current_accounts, keeping_accounts
from georel.inputs.checksums import Checksums
from georel.inputs.crs import is_true_to_scale, metric_crs
from georel.inputs.lines import Line, chain
from georel.inputs.overrides import NO_OVERRIDES, Overrides
from georel.inputs.project_file import find_project_file, parse_settings, project_text
from georel.inputs.schema.keys import Layer
from georel.inputs.schema.settings import LineSettings, SectionSettings, Settings
from georel.inputs.surveys import Survey, open_survey
from georel.inputs.tables import Table
from georel.inputs.vectors import read_located, read_vector


@dataclass(frozen=True, eq=False)
class Network:
    """The defence lines, and the layer that they were chained from."""

    lines: list[Line]
    layer: Table
    crs: CRS  # in true metres; all the work is done in it
    file_crs: CRS
    output_crs: CRS

    @property
    def systems(self) -> dict[str | None, list[Line]]:
        systems: dict[str | None, list[Line]] = {}
        for line in self.lines:
            systems.setdefault(line.system, []).append(line)
        return systems

    def corridor(self, half_width: float) -> shapely.Geometry:
        area = shapely.union_all([line.geometry.simplify(2).buffer(half_width + 5, quad_segs=4) for line in self.lines])
        shapely.prepare(area)
        return area


@dataclass(eq=False)
class Project:
    path: Path
    settings: Settings
    network: Network
    surveys: list[Survey] = field(default_factory=list)  # oldest first
    attributes: list[Table] = field(default_factory=list)
    measurements: list[Table] = field(default_factory=list)
    structures: list[Table] = field(default_factory=list)
    division: Table | None = None
    border_points: Table | None = None
    other_files: list[Path] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    accounts: Accounts = field(default_factory=current_accounts)
    overrides: Overrides = NO_OVERRIDES  # what the settings have other than the file

    @property
    def name(self) -> str:
        name = self.settings.name or self.path.resolve().parent.name
        return f"{name} (what-if)" if self.overrides else name

    @property
    def text(self) -> str:
        return project_text(self.path)

    @property
    def lines(self) -> list[Line]:
        return self.network.lines

    def checksums(self) -> dict[str, str]:
        """SHA-256 of every input, by its path from the project file."""
        settings = self.settings
        layers: list[Layer | SectionSettings] = [
            settings.line,
            *settings.corrections,
            *settings.attributes,
            *settings.measurements,
            *settings.structures,
            settings.sections,
            *filter(None, [settings.sections.border_points]),
        ]
        named = [
            self.path,
            *(layer.path for layer in layers if layer.path),
            *(f for s in self.surveys for f in s.files),
        ]
        parts = [path.with_suffix(part) for path in named if path.suffix == ".shp" for part in (".dbf", ".prj")]
        # While QGIS has a GeoPackage open, the edits that were saved lie in a journal beside it.
        journals = [path.with_name(f"{path.name}-wal") for path in named if path.suffix == ".gpkg"]
        parts += [journal for journal in journals if journal.is_file() and journal.stat().st_size]
        sums = Checksums()
        for survey in self.surveys:
            sums.known |= survey.checksums.known
        files = sums.of(path for path in named + parts + self.other_files if path.is_file())
        return {relative_path(path, self.path.parent): checksum for path, checksum in files.items()}


def relative_path(path: Path, folder: Path) -> str:
    try:
        return Path(os.path.relpath(path, folder)).as_posix()
    except ValueError:  # on another drive
        return path.resolve().as_posix()


def read_network(settings: LineSettings) -> Network:
    layer = read_vector(settings)
    file_crs, crs = layer.frame.crs, metric_crs(layer.frame)
    output_crs = file_crs if is_true_to_scale(layer.frame) else crs
    layer = replace(layer, frame=layer.frame.to_crs(crs))
    return Network(chain(layer, settings.max_gap, settings.system), layer, crs, file_crs, output_crs)


def read_settings(
    path: Path, problems: Problems | None = None, overrides: Overrides = NO_OVERRIDES
) -> tuple[Path, Settings]:
    path = find_project_file(path)
    return path, parse_settings(project_text(path), path, problems, overrides)


def open_project(path: Path, settings: Settings) -> Project:
    """Raises the problems of all the files together. Its warnings include those of the files' accounts."""
    problems = Problems()
    project = open_what_opens(path, settings, problems)
    problems.stop_if_any()
    project.warnings += project.accounts.warnings
    return project


@keeping_accounts()
def open_what_opens(path: Path, settings: Settings, problems: Problems) -> Project:
    """Without the files that have problems. Only the line cannot be done without."""
    account_of(path).took("the project file")
    if settings.surveys and not settings.line.water_side:
        problems.add(
            f'{path.name}: line.water_side is missing, and a survey needs it. Set it to "left" or "right", '
            "as seen looking along the line."
        )
    if settings.corrections and not settings.surveys:
        problems.add(f"{path.name}: [[corrections]] correct a survey, and there is none. Add one, or remove them.")
    if sum(survey.date is None for survey in settings.surveys) > 1:
        problems.add(f"{path.name}: with several surveys, all but the oldest need a date, such as date = 2024-03-31.")
    try:
        project = Project(path, settings, read_network(settings.line))
    except GeorelError as error:
        raise GeorelError(*problems.found, *error.problems) from None
    with problems.gather():
        _open_files(project, problems)
    project.surveys.sort(key=lambda survey: survey.date.toordinal() if survey.date else 0)
    _warn_of_mixed_datums(project)
    return project


def _open_files(project: Project, problems: Problems) -> None:
    settings, network = project.settings, project.network
    corridor = network.corridor(settings.stations.half_width) if settings.surveys else None
    for survey in settings.surveys:
        with problems.gather():
            project.surveys.append(open_survey(survey, network.crs, network.file_crs, corridor))
    for layers, tables in (
        (settings.attributes, project.attributes),
        (settings.measurements, project.measurements),
        (settings.structures, project.structures),
    ):
        for layer in layers:
            with problems.gather():
                tables.append(read_located(layer, network.crs, network.file_crs))
    if points := settings.sections.border_points:
        project.border_points = read_located(points, network.crs, network.file_crs, may_be_empty=True)
    if (sections := settings.sections).path:
        division = Layer(path=sections.path, layer=sections.layer, crs=sections.crs, columns=sections.columns)
        project.division = read_located(division, network.crs, network.file_crs)


def _warn_of_mixed_datums(project: Project) -> None:
    systems = [survey.surface.crs for survey in project.surveys if survey.surface]
    datums = {part.datum.name for crs in systems for part in crs.sub_crs_list if part.is_vertical and part.datum}
    if len(datums) > 1:
        project.warnings.append(
            f"The surveys are in different vertical datums ({', '.join(sorted(datums))}), and heights are not "
            "converted. Bring them all to the datum of the water levels."
        )
