"""The stations of each line, read from all its surveys."""

import datetime
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pandas as pd
from scipy import ndimage

from georel.arrays import Array, true_runs
from georel.errors import GeorelError
from georel.inputs.corrections import Corrections, read_corrections
from georel.inputs.lines import Line
from georel.inputs.project import Project
from georel.inputs.schema.settings import StationSettings
from georel.inputs.surveys import Surface, Survey
from georel.mechanisms.definitions import DIKE, DUNE
from georel.parallel import Advance, ignore
from georel.profiles import cross_sections as xs
from georel.profiles import repair
from georel.profiles.corrections import apply_corrections, exclude, unmatched_exclusions
from georel.profiles.cover import coverage, is_covered, is_superseded, wide_gaps
from georel.profiles.cross_sections import CrossSections
from georel.profiles.reading import COLUMNS, NEAR_LINE, read_cross_sections
from georel.profiles.settlement import Epoch, compare_epochs, epoch_of_surface, epoch_of_table
from georel.profiles.store import LevelFile
from georel.profiles.survey_checks import SurveyChecks

__all__ = ["Stations", "coverage", "read_stations"]

MOST_STATIONS = 2_000_000
FURTHEST_REPLACED = 125.0  # m; a surface line replaces no older station that is further away
COARSE_CELL = 2.0  # m
DIP_DEPTH = 0.25  # m below the stations on either side
DUNE_HALF_WIDTH = 500.0  # m; a dune's line may lie far behind its beach

Families = Callable[[Line, Array], Array]


@dataclass(frozen=True, eq=False)
class Stations:
    """A table for each line, in order of chainage.

    Beside the figures it holds `covers_m` (how far to either side the station replaces older ones), `rank` (of its
    survey), `family` (of its defence), `ground` (None, or what `np.asarray` turns into its smoothed cross-section
    over `offsets`), its origin (`x`, `y`), the step on the map for a metre of offset (`east`, `north`), and
    `at_<point>` for each characteristic point.
    A figure that a station does not show is NaN. A station is usable if it has a crest level.
    """

    tables: dict[str, pd.DataFrame]
    offsets: Array
    warnings: list[str]


def read_stations(
    project: Project,
    advance: Advance = ignore,
    family: Families = lambda line, chainage: np.full(len(chainage), DIKE),
) -> Stations:
    """Read every survey along every line, and apply the user's corrections.

    `family` gives the kind of defence at each chainage.
    """
    settings = project.settings.stations
    has_dunes = any(DUNE in family(line, xs.station_chainage(line, 50)) for line in project.lines)
    if has_dunes and "half_width" not in settings.model_fields_set:
        settings = settings.model_copy(update={"half_width": DUNE_HALF_WIDTH})
    total = sum(line.length for line in project.lines)
    if total / settings.spacing > MOST_STATIONS:
        raise GeorelError(
            f"{project.path.name}: {total / 1000:.0f} km at stations.spacing = {settings.spacing:g} makes more than "
            f"{MOST_STATIONS:,} stations. Widen the spacing, or split the project."
        )
    corrections = read_corrections(project)
    stations = _read_surveys(project, settings, family, corrections, advance)
    # An edited copy of the profile points may stem from any earlier state of the project.
    earlier = [
        _read_surveys(replace(project, surveys=project.surveys[:count]), settings, family, [], ignore).tables
        for count in range(1, len(project.surveys))
        if any(block.is_copy for block in corrections)
    ]
    stations.warnings.extend(apply_corrections(corrections, project, stations.tables, earlier, stations.offsets))
    for line_id, table in stations.tables.items():
        stations.warnings.extend(wide_gaps(table, line_id))
    return stations


def _read_surveys(
    project: Project, settings: StationSettings, family: Families, corrections: list[Corrections], advance: Advance
) -> Stations:
    side, total = project.settings.line.water_side or "right", sum(line.length for line in project.lines)
    warnings: list[str] = []
    surveyed = {}
    for survey in project.surveys:
        if survey.surface_lines:
            surveyed[survey], strays = xs.from_surface_lines(survey.surface_lines, project.lines, side, settings)
            if strays:
                warnings.append(
                    f"{survey.name}: {len(strays)} of {len(survey.surface_lines)} profiles do not cross the line, "
                    "or lie on top of another, and "
                    f"were left out ({', '.join(strays[:5])}{', …' if len(strays) > 5 else ''})."
                )
    tables, checks, grounds = {}, SurveyChecks(project.surveys), LevelFile()
    for line in project.lines:
        reader = _LineReader(project, line, side, settings, family, checks, grounds)
        reader.read_surfaces([survey for survey in project.surveys if survey.surface])
        for survey, by_line in surveyed.items():
            if line.id in by_line:
                reader.read_surface_lines(survey, by_line[line.id])
        for part in reader.parts:
            exclude(corrections, part, line, project)
        table = reader.combined()
        table["settlement_rate"], remarks = compare_epochs(table, reader.epochs, line.id)
        tables[line.id] = table.copy()  # which joins its columns into few blocks, so that slices are quick
        warnings += remarks
        advance(line.length / total)
    warnings += checks.conclude(list(tables.values()))
    warnings += unmatched_exclusions(corrections, tables, project)
    return Stations(tables, xs.offset_grid(settings), warnings)


class _LineReader:
    def __init__(
        self,
        project: Project,
        line: Line,
        water_side: str,
        settings: StationSettings,
        family: Families,
        checks: SurveyChecks,
        grounds: LevelFile,
    ) -> None:
        self.line, self.side, self.settings, self.family, self.checks = line, water_side, settings, family, checks
        self.grounds = grounds
        self.rank = {survey: rank for rank, survey in enumerate(project.surveys)}
        self.parts: list[pd.DataFrame] = []
        self.epochs: list[Epoch] = []

    def read_surfaces(self, surveys: list[Survey]) -> None:
        surfaces = [survey.surface for survey in surveys if survey.surface]
        chainage = xs.station_chainage(self.line, self.settings.spacing)
        if not surfaces:
            return
        reached = xs.within_reach(surfaces, self.line.points(chainage), self.settings.crest_search)
        self.parts.append(self._unread(chainage[~reached]))
        if not reached.any():
            return
        frame = self._frame(chainage[reached])
        sampled = xs.sample_surfaces(surfaces, frame)
        frame, source = replace(frame, levels=sampled.newest), sampled.source
        cells = np.array([surface.cell_size for surface in surfaces])
        walk = partial(self._crest_envelope, surfaces=surfaces)
        for index, survey in enumerate(surveys):
            self.checks.look_at(survey, frame, np.flatnonzero(source == index))
        table = self._read(frame, cells[source], [surveys[index] for index in source], walk)
        table["covers_m"] = self.settings.spacing * 0.65
        if len(surveys) > 1:
            self.epochs += [
                epoch_of_surface(survey, cell, table, sampled.shared_rows, overlap, frame.offsets)
                for survey, cell, overlap in zip(surveys, cells, sampled.shared_levels, strict=True)
            ]
        self.parts.append(self._with_narrow_dips(table, surfaces))

    def read_surface_lines(self, survey: Survey, sections: CrossSections) -> None:
        count = len(sections.chainage)
        self.checks.look_at(survey, sections, np.arange(count))
        table = self._read(sections, np.full(count, xs.STEP), [survey] * count)
        spacing = np.median(np.diff(sections.chainage)) if count > 1 else self.settings.spacing
        table["covers_m"] = min(1.25 * spacing, FURTHEST_REPLACED)
        self.parts.append(table)
        self.epochs.append(epoch_of_table(survey, table))

    def combined(self) -> pd.DataFrame:
        """Where a newer survey shows the crest, the stations of an older one give way."""
        parts = [part for part in self.parts if len(part)]
        if not parts:
            parts = [self._unread(xs.station_chainage(self.line, self.settings.spacing))]
        kept = []
        for part in parts:
            chainage, usable = part["chainage_m"].to_numpy(), part["crest_level"].notna().to_numpy()
            hidden = np.zeros(len(part), dtype=bool)
            for other in parts:
                if other is not part and other["crest_level"].notna().any():
                    hidden |= np.where(usable, is_superseded(part, other), is_covered(other, chainage))
            kept.append(part[~hidden])
        table = pd.concat(kept).sort_values(["chainage_m", "rank"]).drop_duplicates("chainage_m", keep="last")
        # Between the profiles of two surveys, a station that only stands for the lack of a scan says nothing.
        unread = (table["rank"] < 0) & is_covered(table, table["chainage_m"].to_numpy())
        table = table[~unread].reset_index(drop=True)
        table["orientation"] = self.line.facing(table["chainage_m"].to_numpy(), self.side)
        return table

    def _frame(self, chainage: Array) -> CrossSections:
        origin, landward = self.line.points(chainage), self.line.landward(chainage, self.side)
        count = len(chainage)
        offsets = xs.offset_grid(self.settings)
        return CrossSections(chainage, origin, landward, offsets, np.zeros(0), np.full(count, None))

    def _unread(self, chainage: Array) -> pd.DataFrame:
        numbers = [*COLUMNS, "crest_error", "cell_size"]
        table = pd.DataFrame(np.nan, range(len(chainage)), numbers).assign(**_whereabouts(self._frame(chainage)))
        table["family"] = self.family(self.line, chainage)
        return table.assign(
            quality=repair.NO_DATA, rank=-1, survey_date=None, ground=None, covers_m=self.settings.spacing * 0.65
        )

    def _read(
        self,
        sections: CrossSections,
        cell_size: Array,
        surveys: list[Survey],
        walk: Callable[[pd.DataFrame], Array] | None = None,
    ) -> pd.DataFrame:
        reading = read_cross_sections(sections, cell_size, self.settings.crest_search, self.grounds)
        table = reading.table.assign(**_whereabouts(sections), cell_size=cell_size)
        table["family"] = self.family(self.line, sections.chainage)
        repair.repair(table, reading.ground, sections.offsets, walk)
        repair.read_dunes(table, reading.ground, sections.offsets)
        table["rank"] = [self.rank[survey] for survey in surveys]
        table["survey_date"] = [_iso(survey.date) for survey in surveys]
        table["ground"] = reading.ground.rows()
        return table

    def _crest_envelope(self, table: pd.DataFrame, surfaces: list[Surface]) -> Array:
        """Stations can all fall where coarse cells read the crest low, so look at every cell along the crest."""
        stations, cells = table["chainage_m"].to_numpy(), table["cell_size"].to_numpy()
        envelope, across = np.full(len(table), np.nan), np.arange(-8, 8 + xs.STEP, xs.STEP)
        for start, stop in true_runs(table["crest_level"].notna().to_numpy() & (cells > COARSE_CELL)):
            cell = float(np.median(cells[start:stop]))
            chainage = np.append(np.arange(stations[start], stations[stop - 1], cell), stations[stop - 1])
            middle = np.mean(repair.crest_band(table, chainage), axis=0)
            if np.isnan(middle).any():
                continue
            levels = self._walked(surfaces, chainage, middle[:, None] + across)
            levels = xs.smooth(levels.astype(float), np.full(len(levels), 1.3 * xs.STEP))  # as a station's crest is
            highest = np.nan_to_num(levels, nan=-1e4).max(axis=1)
            closed = ndimage.grey_closing(highest, repair.DIP_CELLS + 1, mode="nearest")
            envelope[start:stop] = np.interp(stations[start:stop], chainage, closed)
        return envelope

    def _walked(self, surfaces: list[Surface], chainage: Array, offsets: Array) -> Array:
        """The newest levels at offsets of shape (chainages, n)."""
        frame = self._frame(chainage)
        return np.vstack(
            xs.newest_along(surfaces, [frame.transects(offsets[rows], rows) for rows in xs.chunks(chainage)])
        )

    def _highest_across(self, surfaces: list[Surface], chainage: Array, outer: Array, inner: Array) -> Array:
        """The highest ground on a band and a metre beside it. Each row holds the places between two stations."""
        shares, highest = np.linspace(0, 1, 15), []
        for batch in xs.batches(chainage[:, 0], chainage.shape[1] * len(shares) * len(surfaces)):
            parts = []
            for rows in batch:
                first, last = outer[rows].reshape(-1, 1), inner[rows].reshape(-1, 1)
                parts.append(self._frame(chainage[rows].ravel()).transects(first - 1 + (last - first + 2) * shares))
            highest += [levels.max(axis=1) for levels in xs.newest_along(surfaces, parts)]
        return np.concatenate(highest).reshape(chainage.shape)

    def _with_narrow_dips(self, table: pd.DataFrame, surfaces: list[Surface]) -> pd.DataFrame:
        """Water finds a cut of a few metres, so walk the crest between the stations too."""
        stations, level = table["chainage_m"].to_numpy(), table["crest_level"].to_numpy()
        fine = (
            ~np.isnan(level)
            & (table["family"] == DIKE).to_numpy()
            & (table["cell_size"].to_numpy() <= self.settings.spacing / 3)
        )
        gaps = np.flatnonzero(fine[1:] & fine[:-1] & (np.diff(stations) < 1.3 * self.settings.spacing))
        if not len(gaps):
            return table
        parts = np.linspace(0, 1, max(round(self.settings.spacing), 3) + 1)[1:-1]
        chainage = (stations[gaps, None] + np.diff(stations)[gaps, None] * parts).ravel()
        outer, inner = repair.crest_band(table, chainage)
        if np.isnan(outer).any():
            return table
        highest = self._highest_across(
            surfaces, *(of_gap.reshape(len(gaps), -1) for of_gap in (chainage, outer, inner))
        )
        highest = np.maximum(highest[:, 1:], highest[:, :-1])  # one low cell is noise; two in a row are a dip
        highest = np.nan_to_num(highest, nan=np.inf)
        beside = np.minimum(level[gaps], level[gaps + 1]) - DIP_DEPTH - 2 * table["crest_error"].to_numpy()[gaps]
        dipping = np.flatnonzero(highest.min(axis=1) < beside)
        if not len(dipping):
            return table
        middles = (chainage.reshape(len(gaps), -1)[:, 1:] + chainage.reshape(len(gaps), -1)[:, :-1]) / 2
        at = middles[dipping, highest[dipping].argmin(axis=1)]
        # The walk is only as wide as the crest beside it. A crest that swerves between two stations is no dip.
        swerve = np.arange(-NEAR_LINE, NEAR_LINE + xs.STEP, xs.STEP)
        outer, inner = repair.crest_band(table, at)
        around = np.hstack([outer[:, None] + swerve, inner[:, None] + swerve])
        nearby = np.nan_to_num(self._walked(surfaces, at, around), nan=-np.inf).max(axis=1)
        is_dip = nearby < beside[dipping]
        dipping, at = dipping[is_dip], at[is_dip]
        dips = table.iloc[gaps[dipping]].assign(
            **_whereabouts(self._frame(at)),
            **dict.fromkeys(COLUMNS[1:], np.nan),
            crest_level=highest[dipping].min(axis=1),
            quality=repair.NARROW_DIP,
            ground=None,
        )
        return pd.concat([table, dips]).sort_values("chainage_m").reset_index(drop=True)


def _iso(date: datetime.date | None) -> str | None:
    return date.isoformat() if date else None


def _whereabouts(sections: CrossSections) -> dict[str, Array]:
    return {
        "chainage_m": sections.chainage,
        "profile_id": sections.names,
        **dict(zip(("x", "y"), sections.origin.T, strict=True)),
        **dict(zip(("east", "north"), sections.landward.T, strict=True)),
    }
