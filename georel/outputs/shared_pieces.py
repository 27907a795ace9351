"""The pieces of earlier runs' files, each kept once however many runs have it.

They lie in zip files, compressed with Zstandard and named by their digest. Such a file is never changed or removed,
so no run depends on the folder of another, and one that was moved away can be brought back.
"""

import hashlib
import itertools
import uuid
import zipfile
from collections.abc import Iterable, Iterator
from contextlib import suppress
from pathlib import Path

import numpy as np
import pyarrow as pa

from georel.cache import DAMAGE
from georel.outputs.showing import sync

PIECE_BITS = 13  # a piece has 2 ** 13 bytes on average
LEAST_PIECE = 1024  # bytes
READ_AT_ONCE = 2**22  # bytes
MOST_OPEN = 64  # files; a long history has more than a process may open
SCRAMBLER = np.uint64(0x9E3779B97F4A7C15)


def pieces_of(path: Path) -> Iterator[bytes]:
    """Cut where eight bytes in a row have a rare hash, so that an insertion changes one piece and shifts no other."""
    with path.open("rb") as file:
        while content := file.read(READ_AT_ONCE):
            words = np.ndarray(max(len(content) - 7, 0), "<u8", content, strides=(1,))
            cuts = [0]
            for cut in np.flatnonzero(words * SCRAMBLER >= 2**64 - 2 ** (64 - PIECE_BITS)).tolist():
                if cut - cuts[-1] >= LEAST_PIECE:
                    cuts.append(cut)
            yield from (content[start:end] for start, end in itertools.pairwise([*cuts, len(content)]))


def _name(piece: bytes) -> str:
    return hashlib.sha256(piece).hexdigest()[:32]


class SharedPieces:
    """Close it after use."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.holders: dict[str, list[Path]] = {}
        self._open: dict[Path, zipfile.ZipFile] = {}
        for path in sorted(folder.glob("*.zip")):
            with suppress(*DAMAGE):
                for name in self._opened(path).namelist():
                    self.holders.setdefault(name, []).append(path)

    def _opened(self, path: Path) -> zipfile.ZipFile:
        if path not in self._open:
            if len(self._open) == MOST_OPEN:
                self.close()
            self._open[path] = zipfile.ZipFile(path)
        return self._open[path]

    def close(self) -> None:
        while self._open:
            self._open.popitem()[1].close()

    def get(self, name: str) -> bytes | None:
        """None if it is missing or damaged."""
        for path in self.holders.get(name, ()):
            with suppress(*DAMAGE):
                piece = pa.input_stream(pa.py_buffer(self._opened(path).read(name)), compression="zstd").read()
                if _name(piece) == name:
                    return piece
        return None

    def add(self, contents: dict[str, Iterable[bytes]], stage: Path) -> dict[str, list[str]]:
        """Gives the names of each content's pieces, once all of them are safely on the disk."""
        names: dict[str, list[str]] = {key: [] for key in contents}
        unfinished, added = stage / f"{uuid.uuid4().hex}.zip", set()
        with zipfile.ZipFile(unfinished, "w") as file:
            for key, pieces in contents.items():
                for piece in pieces:
                    names[key].append(name := _name(piece))
                    if name not in added and self.get(name) is None:
                        file.writestr(name, pa.compress(piece, "zstd", asbytes=True))
                        added.add(name)
        if added:
            self.folder.mkdir(exist_ok=True)
            sync(unfinished)
            unfinished.rename(self.folder / unfinished.name)
            sync(self.folder, self.folder.parent)
        return names
