"""Which code makes the figures."""

import hashlib
from functools import cache
from importlib.metadata import version
from pathlib import Path


@cache
def code_version() -> str:
    """Of the source itself, since a checkout changes between releases."""
    digest = hashlib.sha256(repr([version("numpy"), version("scipy")]).encode())
    for path in sorted(Path(__file__).parent.rglob("*.py"), key=Path.as_posix):
        digest.update(path.read_bytes().replace(b"\r\n", b"\n"))
    return digest.hexdigest()
