"""What two surveys of the same ground say together: the crest's settlement, or an error in a datum."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from georel.arrays import Array
from georel.inputs.surveys import Survey
from georel.profiles.cross_sections import STEP, chunks, smoothing_width
from georel.profiles.reading import crest_level, hinterland_level, smoothed_ground
from georel.profiles.repair import crest_band
from georel.profiles.store import LevelStore

SHORTEST_INTERVAL = 0.5  # years; over less, the rate is only survey error
LEAST_OFFSET = 0.04  # m
FEWEST_STATIONS = 10


@dataclass(frozen=True, eq=False)
class Epoch:
    """The levels that one survey gives by itself."""

    survey: Survey
    cell_size: float
    chainage: Array
    crest: Array
    hinterland: Array

    def at(self, chainage: Array) -> tuple[Array, Array]:
        crest, hinterland = (
            np.interp(chainage, self.chainage, z, np.nan, np.nan) for z in (self.crest, self.hinterland)
        )
        return crest, hinterland


def epoch_of_table(survey: Survey, table: pd.DataFrame) -> Epoch:
    return Epoch(survey, STEP, *(table[name].to_numpy() for name in ("chainage_m", "crest_level", "hinterland_level")))


def epoch_of_surface(
    survey: Survey, cell_size: float, table: pd.DataFrame, rows: Array, levels: LevelStore, offsets: Array
) -> Epoch:
    """`levels` are those of the `rows` that another survey shows too."""
    chainage = table["chainage_m"].to_numpy()
    cells = np.full(len(levels), cell_size)
    width = smoothing_width(levels, cells)
    ground = (z for part in chunks(chainage[rows]) for z in smoothed_ground(levels[part], cells[part], width[part]))
    crest, hinterland = np.full((2, len(table)), np.nan)
    outer, inner = crest_band(table, chainage)
    toe = (table["at_inner_toe"].to_numpy() - offsets[0]) / STEP
    is_read = table["crest_level"].notna().to_numpy() & ~np.isnan(outer)
    for row, smoothed in zip(rows, ground, strict=True):
        if not is_read[row]:
            continue
        profile = smoothed.astype(float)
        band = profile[(offsets >= outer[row]) & (offsets <= inner[row])]
        crest[row] = np.nan if np.isnan(band).any() else crest_level(band)
        if not np.isnan(toe[row]):
            hinterland[row] = hinterland_level(profile, toe[row])
    return Epoch(survey, cell_size, chainage, crest, hinterland)


def compare_epochs(table: pd.DataFrame, epochs: list[Epoch], line: str) -> tuple[Array, list[str]]:
    """The settlement in metres a year, between the two newest surveys that show each station; and any warnings."""
    chainage, width = table["chainage_m"].to_numpy(), table["crest_width"].to_numpy()
    rate, warnings = np.full(len(table), np.nan), []
    dated = sorted(((epoch.survey.date, epoch) for epoch in epochs if epoch.survey.date), key=lambda pair: pair[0])
    for index, (new_date, new) in enumerate(dated):
        for old_date, old in dated[:index]:
            crest, hinterland = np.subtract(new.at(chainage), old.at(chainage))
            if (offset := _uniform_offset(crest, hinterland)) is not None:
                warnings.append(
                    f"Line {line}: {new.survey.name} lies {abs(offset):.2f} m "
                    f"{'higher' if offset > 0 else 'lower'} than "
                    f"{old.survey.name} throughout. Such a uniform offset is more likely a datum error than "
                    "settlement, so no settlement rate is given. Check the vertical datum of both surveys."
                )
                continue
            years = (new_date - old_date).days / 365.25
            # A coarse survey reads a narrow crest low, so it compares only with one as coarse.
            alike = np.isclose(new.cell_size, old.cell_size, rtol=0.2) | (
                2 * max(new.cell_size, old.cell_size) <= width
            )
            if years >= SHORTEST_INTERVAL:
                rate = np.where(alike & ~np.isnan(crest), -crest / years, rate)
    return rate, warnings


def _uniform_offset(crest: Array, hinterland: Array) -> float | None:
    """A dike settles under its own weight. Where the land behind it moved just as much, the surveys differ."""
    crest, hinterland = crest[~np.isnan(crest)], hinterland[~np.isnan(hinterland)]
    witness = hinterland if len(hinterland) >= FEWEST_STATIONS else crest
    if len(witness) < FEWEST_STATIONS:
        return None
    offset = float(np.median(witness))
    if abs(offset) < LEAST_OFFSET or np.mean(np.abs(witness - offset) < 0.75 * abs(offset)) < 0.8:
        return None
    return offset
