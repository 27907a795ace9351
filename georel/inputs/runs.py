"""The saved runs of a costly model: a table with a column for each variable, and z."""

import csv
import io
import os
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
from filelock import FileLock

from georel.arrays import Array
from georel.errors import GeorelError
from georel.inputs.tables import Table, read_table
from georel.inputs.text import read_text

MODEL = "model"  # the column with the checksum of the code that made each run
CHECKSUM_LENGTH = 12


def _line(cells: Sequence[object]) -> str:
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerow(cells)
    return text.getvalue()


def _table(path: Path, names: Sequence[str]) -> Table | None:
    if not path.exists():
        return None
    if path.suffix.lower() == ".xlsx":
        return read_table(path)
    text = read_text(path)
    is_ours = text.startswith(_line([*names, "z", MODEL]))
    last = text.rpartition("\n")[2]
    is_cut = (
        is_ours
        and bool(last)
        and (last.count(",") <= len(names) or 0 < len(last.rpartition(",")[2]) < CHECKSUM_LENGTH + 1)
    )
    if len(text.strip().splitlines()) - is_cut < 2:
        return None
    table = read_table(path)
    return replace(table, frame=table.frame.iloc[: len(table.frame) - is_cut])


def read_runs(path: Path, names: Sequence[str]) -> tuple[Array, Array]:
    """The inputs and z. A last row that an interruption cut short is left out."""
    if (table := _table(path, names)) is None:
        return np.zeros((0, len(names))), np.zeros(0)
    columns = [table.require(name) for name in (*names, "z")]
    numbers = np.column_stack([table.numbers(column) for column in columns])
    for row, column in np.argwhere(np.isnan(numbers)):
        raise GeorelError(f"{table.place(row)}: {columns[column]} is empty. Fill it in, or remove the row.")
    return numbers[:, :-1], numbers[:, -1]


class RunsFile:
    """Each run is on disk before the next one starts."""

    def __init__(self, path: Path, names: Sequence[str], checksum: str) -> None:
        self.path, self.header, self.mark = path, _line([*names, "z", MODEL]), f"m{checksum[:CHECKSUM_LENGTH]}"
        if (
            path.exists()
            and path.stat().st_size
            and not path.read_bytes().replace(b"\r", b"").startswith(self.header.encode())
        ):
            raise GeorelError(
                f"{path.name}: runs are added only to a UTF-8 CSV whose first line is {self.header.strip()}. Bring it "
                "into that form, or name a new file."
            )
        table = _table(path, names)
        if table and set(table.optional_texts(MODEL)) - {None, self.mark}:
            raise GeorelError(
                f"{path.name}: holds runs of another version of the model. Move the file away; or, if the results "
                f"are unchanged, empty its column {MODEL}."
            )
        self.rows = len(table.frame) if table else 0
        self.is_mended = False

    def add(self, x: Array, z: float) -> None:
        try:
            self.path.parent.mkdir(parents=True, exist_ok=True)
            with FileLock(self.path.with_name(f".{self.path.name}.lock")), self.path.open("a+b") as file:
                if not self.is_mended:
                    self._mend(file)
                file.write(_line([*map(repr, x.tolist()), repr(z), self.mark]).encode())
                file.flush()
                os.fsync(file.fileno())
        except OSError as error:
            raise GeorelError(
                f"{self.path}: cannot be written ({error.strerror}). Close it, or name another."
            ) from None

    def _mend(self, file: io.BufferedRandom) -> None:
        file.seek(0)
        text, self.is_mended = file.read(), True
        if not text:
            file.write(self.header.encode())
        elif not text.endswith(b"\n") and len([line for line in text.splitlines() if line.strip()]) - 1 > self.rows:
            file.truncate(text.rfind(b"\n") + 1)
        elif not text.endswith(b"\n"):
            file.write(b"\n")
