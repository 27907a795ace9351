"""What files hold, in short. A name, a size and a date can all stay the same while the content changes."""

import hashlib
from collections.abc import Iterable
from pathlib import Path

from georel import parallel


class Checksums:
    """SHA-256 of files, each of which is read once. One of these must not outlive its run."""

    def __init__(self) -> None:
        self.known: dict[Path, str] = {}

    def of(self, paths: Iterable[Path]) -> dict[Path, str]:
        paths = list(dict.fromkeys(paths))
        new = [path for path in paths if path not in self.known]
        self.known |= zip(new, parallel.in_threads(_checksum, new), strict=True)
        return {path: self.known[path] for path in paths}


def _checksum(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()
