"""Fragility curves from other programs: a table, or D-Stability's JSON."""

import json
from pathlib import Path

import numpy as np
from scipy.special import ndtri

from georel.arrays import Array
from georel.errors import GeorelError
from georel.inputs.tables import read_table
from georel.inputs.text import read_text

LARGEST_BETA = 8.0  # what a probability of exactly 0 or 1 is taken as


def read_fragility_curve(path: Path) -> tuple[Array, Array]:
    """Rising water levels, and the reliability index at each."""
    levels, betas = _from_json(path) if path.suffix.lower() == ".json" else _from_table(path)
    if len(levels) < 2 or len(set(levels.tolist())) < len(levels) or not np.isfinite([levels, betas]).all():
        raise GeorelError(
            f"{path.name}: a curve needs two or more different water levels, each with a figure. Complete it."
        )
    order = np.argsort(levels)
    return levels[order], betas[order]


def _from_json(path: Path) -> tuple[Array, Array]:
    try:
        points = [
            (float(each["WaterLevel"]), float(each["Beta"])) for each in json.loads(read_text(path))["Calculations"]
        ]
    except (ValueError, KeyError, TypeError, RecursionError) as error:
        raise GeorelError(
            f'{path.name}: is no fragility curve of D-Stability ({error}). It needs "Calculations": a list with '
            '"WaterLevel" and "Beta".'
        ) from None
    levels, betas = np.reshape(points, (-1, 2)).T
    return levels, betas


def _from_table(path: Path) -> tuple[Array, Array]:
    table = read_table(path)
    columns = (
        table.require("water_level", "waterlevel", "level", "h"),
        table.find("beta") or table.require("pf", "probability", "p"),
    )
    levels, chances = map(table.numbers, columns)
    for row in np.flatnonzero(np.isnan(levels + chances)):
        raise GeorelError(f"{table.place(row)}: {' or '.join(columns)} is empty. Fill it in, or remove the row.")
    if table.find("beta"):
        return levels, chances
    for row in np.flatnonzero((chances < 0) | (chances > 1)):
        raise GeorelError(f"{table.place(row)}: {chances[row]:g} is no probability. Give a figure from 0 to 1.")
    return levels, np.nan_to_num(-ndtri(chances), posinf=LARGEST_BETA, neginf=-LARGEST_BETA)
