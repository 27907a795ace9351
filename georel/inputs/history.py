"""Earlier runs, as kept in the results folder."""

import json
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from georel.errors import GeorelError
from georel.inputs.schema.settings import FORMAT

HISTORY_FOLDER = "history"
RECORD_FILE = "record.json"
REPLACED = ".replaced"  # ends the name of a run's folder while the same run with a plan takes its place


@dataclass(frozen=True)
class SectionRecord:
    id: int
    line: str
    start: float
    end: float
    border: str  # the kind of border at its start
    reason: str
    pf: float | None = None
    pf_cov: float | None = None


@dataclass(frozen=True)
class Record:
    """What a later run needs of this one, to keep its sections and to say what changed."""

    created: str
    fingerprint: str  # of the inputs and the version: a run with the same one adds nothing
    sectioning: dict[str, Any]  # the settings by which it was cut
    crs: str
    lines: dict[str, str]  # as hexadecimal WKB
    surveys: list[dict[str, str | None]]
    system: dict[str, float | None]
    sections: list[SectionRecord]
    next_id: int
    # For each line, by `chainage_m`: `crest_level`, and under `reference` the figures from which its sections were cut.
    stations: dict[str, dict[str, Any]]

    def to_json(self) -> str:
        return json.dumps({"format": FORMAT, **vars(self)}, default=vars, allow_nan=False, separators=(",", ":"))


def run_folders(results: Path) -> dict[int, Path]:
    """By run number, oldest first."""
    history = results / HISTORY_FOLDER
    runs: dict[int, Path] = {}
    for folder in sorted(history.iterdir()) if history.is_dir() else ():
        number = folder.name.removesuffix(REPLACED)
        if number.isdecimal() and (folder / RECORD_FILE).exists():
            runs.setdefault(int(number), folder)
    return dict(sorted(runs.items()))


def read_record(folder: Path) -> Record:
    path = folder / RECORD_FILE
    try:
        fields = json.loads(path.read_text(encoding="utf-8"))
        if (version := fields.pop("format")) > FORMAT:
            raise GeorelError(
                f"{path}: has format {version}, from a newer georel. Upgrade, or use another --out folder."
            )
        return Record(**{**fields, "sections": [SectionRecord(**section) for section in fields["sections"]]})
    except (OSError, ValueError, KeyError, TypeError, AttributeError) as error:
        raise GeorelError(
            f"{path}: this record of an earlier run is damaged ({error}). Restore it from a backup, or move the "
            f"folder {folder.name} out of {HISTORY_FOLDER} to carry on from the run before it."
        ) from None


def read_summary(folder: Path) -> dict[str, Any]:
    read_record(folder)  # which refuses a newer format
    try:
        return json.loads((folder / "summary.json").read_text(encoding="utf-8"))
    except (OSError, ValueError) as error:
        raise GeorelError(f"{folder / 'summary.json'}: cannot be read ({error}). Restore it from a backup.") from None
