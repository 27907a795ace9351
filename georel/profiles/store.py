"""The levels of all cross-sections, kept in a temporary file, since those of a long line would fill the memory."""

import tempfile
import threading
import weakref
from dataclasses import dataclass
from typing import Any

import numpy as np

from georel.arrays import Array, runs
from georel.errors import GeorelError

MOST_IN_MEMORY = 2**23  # bytes; a short line needs no file


class LevelFile:
    """It is deleted when nothing refers to it any more."""

    def __init__(self) -> None:
        self.size, self._lock = 0, threading.Lock()
        self._file = tempfile.SpooledTemporaryFile(MOST_IN_MEMORY)  # noqa: SIM115
        weakref.finalize(self, self._file.close)

    def append(self, content: bytes) -> None:
        try:
            with self._lock:
                self._file.seek(self.size)
                self.size += self._file.write(content)
                self._file.flush()
        except OSError as error:
            raise GeorelError(
                f"The cross-sections cannot be kept in a temporary file ({error}). Free some disk space, or name "
                "another folder in the environment variable TMPDIR."
            ) from None

    def read(self, start: int, into: Array) -> None:
        with self._lock:
            self._file.seek(start)
            self._file.readinto(into.data)


class LevelStore:
    """Rows of equal length, of which only those asked for are in memory.

    Stores may share a file, if each is complete before the next is made.

    >>> store = LevelStore(width=2)
    >>> store.append(np.array([[1.0, 2], [3, 4], [5, 6]]))
    >>> store[1:].tolist(), np.asarray(store.rows()[0]).tolist()
    ([[3.0, 4.0], [5.0, 6.0]], [1.0, 2.0])
    """

    def __init__(self, width: int, file: LevelFile | None = None) -> None:
        self.width, self._file = width, file or LevelFile()
        self._start, self._count = self._file.size, 0

    def __len__(self) -> int:
        return self._count

    def _place(self, row: int) -> int:
        return self._start + row * self.width * np.float32().itemsize

    def append(self, levels: Array) -> None:
        assert self._file.size == self._place(self._count)
        self._file.append(levels.astype(np.float32, copy=False).tobytes())
        self._count += len(levels)

    def __getitem__(self, rows: int | slice | Array) -> Array:
        if isinstance(rows, slice):
            rows = np.arange(*rows.indices(self._count))
        if not isinstance(rows, np.ndarray):
            return self._read(int(rows), np.empty((1, self.width), np.float32))[0]
        levels = np.empty((len(rows), self.width), np.float32)
        for start, stop in runs(rows - np.arange(len(rows))):
            self._read(int(rows[start]), levels[start:stop])
        return levels

    def _read(self, first: int, into: Array) -> Array:
        if not 0 <= first <= self._count - len(into):
            raise IndexError(first)
        self._file.read(self._place(first), into)
        return into

    def rows(self) -> Array:
        """A stand-in for each row, to put in a table."""
        return np.fromiter((StoredRow(self, row) for row in range(self._count)), object, self._count)


@dataclass(frozen=True, eq=False, slots=True)
class StoredRow:
    """NumPy takes it for its levels, and a copy or a pickle of it is those levels."""

    store: LevelStore
    row: int

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Array:
        return np.asarray(self.store[self.row], dtype)

    def __reduce__(self) -> tuple[Any, ...]:
        return np.array, (self.store[self.row],)


def levels_of(grounds: Array) -> Array:
    """(stations, offsets), from one or more cells of a table's column `ground`, of which none is empty."""
    store = getattr(grounds[0], "store", None)
    if store is not None and all(getattr(ground, "store", None) is store for ground in grounds):
        return store[np.array([ground.row for ground in grounds])]
    return np.array([np.asarray(ground) for ground in grounds])


Levels = Array | LevelStore  # (stations, offsets), NaN in holes
