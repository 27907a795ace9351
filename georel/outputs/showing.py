"""Putting one run's files at the top of the results folder, in place of those of another.

Several files cannot be renamed at once. So all the old ones leave before the first new one comes, and `summary.json`
leaves first and comes last. The top then never holds files of two runs, and is whole if it holds `summary.json`.
"""

import filecmp
import hashlib
import itertools
import json
import os
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

from georel.errors import GeorelError
from georel.inputs.history import run_folders

SUMMARY, GEOPACKAGE, QGIS_PROJECT = "summary.json", "results.gpkg", "results.qgz"
FIRST_RELEASE_FILES = (GEOPACKAGE, "sections.csv", "fragility.csv", "map.html", "report.html", SUMMARY)
MANIFEST = ".georel-files"
NOTICE = "INCOMPLETE.txt"
NOTICE_TEXT = """georel was stopped while it replaced the results in this folder, so some files may be missing.
Nothing is lost: the folder with the highest number in "history" holds the newest results, whole.
The next `georel run` completes this folder, and removes this note.
"""

Move = tuple[Path, Path]


@dataclass(frozen=True)
class Manifest:
    """What georel wrote at the top of a results folder, and so may take away."""

    files: list[str]
    project_checksums: list[str]  # a QGIS project with another one was saved by the user


def read_manifest(folder: Path) -> Manifest:
    with suppress(OSError, ValueError, TypeError):
        return Manifest(**json.loads((folder / MANIFEST).read_text(encoding="utf-8")))
    # The first release wrote none, and a copy of the folder may have lost it.
    runs = list(run_folders(folder).values())
    names = list(FIRST_RELEASE_FILES) if runs or _our_summary(folder) else []
    for kept in runs[-1].iterdir() if runs else ():
        if (folder / kept.name).is_file() and filecmp.cmp(kept, folder / kept.name, shallow=False):
            names.append(kept.name)
    return Manifest(names, _project_checksums(folder))


def _our_summary(folder: Path) -> dict[str, Any]:
    """Empty if there is none that georel wrote."""
    try:
        summary = json.loads((folder / SUMMARY).read_text(encoding="utf-8"))
        return summary if "georel" in summary["versions"] else {}
    except (OSError, ValueError, KeyError, TypeError):
        return {}


def shows_own_result(folder: Path) -> bool:
    """Whether the files at its top are those of a project, and not of a what-if."""
    summary = _our_summary(folder)
    return bool(summary) and not summary.get("overrides")


def _project_checksums(folder: Path) -> list[str]:
    path = folder / QGIS_PROJECT
    return [hashlib.sha256(path.read_bytes()).hexdigest()] if path.is_file() else []


def refuse_foreign_files(folder: Path, names: Iterable[str]) -> None:
    ours = read_manifest(folder).files
    for name in names:
        if name not in ours and (folder / name).exists():
            raise GeorelError(
                f"{folder / name}: georel did not write this file, and will not replace it. "
                "Move it, or choose another folder with --out."
            )


def is_incomplete(folder: Path) -> bool:
    return (folder / NOTICE).is_file() and (folder / MANIFEST).is_file()


def sync(*paths: Path) -> None:
    """Have the system put these files, or the entries of these folders, on the disk."""
    for path in paths:
        if not path.is_dir():
            with path.open("rb+") as file:
                os.fsync(file.fileno())
            continue
        with suppress(OSError):  # Windows and some network drives cannot sync a folder
            descriptor = os.open(path, os.O_RDONLY)
            try:
                os.fsync(descriptor)
            finally:
                os.close(descriptor)


def show(new: Path, folder: Path, scratch: Path) -> Path | None:
    """Move the files in `new` to the top of `folder`, and those of the last run from there into `scratch`.

    After any error, the old files are back. A QGIS project that the user has saved over georel's is kept under
    another name, which is returned.
    """
    new_names = sorted((path.name for path in new.iterdir()), key=lambda name: name == SUMMARY)
    refuse_foreign_files(folder, new_names)
    before, after = read_manifest(folder), Manifest(new_names, _project_checksums(new))
    old_files = [path for path in folder.iterdir() if path.name in before.files]
    _refuse_open_files(folder, old_files)

    targets = {path: scratch / path.name for path in sorted(old_files, key=lambda path: path.name != SUMMARY)}
    saved_project = None
    if folder / QGIS_PROJECT in targets and not set(_project_checksums(folder)) <= set(before.project_checksums):
        free_names = (folder / f"results-edited-{number}.qgz" for number in itertools.count(1))
        saved_project = targets[folder / QGIS_PROJECT] = next(path for path in free_names if not path.exists())
    leaving, coming = list(targets.items()), [(new / name, folder / name) for name in new_names]

    was_incomplete = is_incomplete(folder)
    both = Manifest([*before.files, *after.files], [*before.project_checksums, *after.project_checksums])
    put(json.dumps(asdict(both)), folder / MANIFEST, scratch)
    put(NOTICE_TEXT, folder / NOTICE, scratch)
    begun: list[Move] = []
    try:
        for moves in (leaving[:1], leaving[1:], coming[:-1], coming[-1:]):
            for source, target in moves:
                begun.append((source, target))
                source.replace(target)
            sync(folder)  # so that the order also holds if the power fails
    except BaseException:
        _undo(begun)
        if not was_incomplete:
            _finish(before, folder, scratch)
        raise
    _finish(after, folder, scratch)
    return saved_project


def _refuse_open_files(folder: Path, files: list[Path]) -> None:
    for path in files:
        path.open("ab").close()  # Windows refuses this if another program holds the file
    journal = folder / f"{GEOPACKAGE}-wal"  # unsaved edits, which would be applied to the wrong file
    if journal.exists() and journal.stat().st_size:
        raise PermissionError(None, None, str(folder / GEOPACKAGE))


def put(text: str, path: Path, scratch: Path) -> None:
    """Write a file so that it is there whole, or not at all."""
    unfinished = scratch / path.name
    unfinished.write_text(text, encoding="utf-8")
    sync(unfinished)
    unfinished.replace(path)
    sync(path.parent)


def _undo(moves: list[Move]) -> None:
    for source, target in reversed(moves):
        if not source.exists():
            target.replace(source)


def _finish(manifest: Manifest, folder: Path, scratch: Path) -> None:
    put(json.dumps(asdict(manifest)), folder / MANIFEST, scratch)
    (folder / NOTICE).unlink()
    sync(folder)
