"""Earlier runs in little room, and whole again when they are wanted.

A packed run keeps its figures in its own folder. Its bulk, which hardly changes from run to run, goes to the shared
pieces. `packed.json` lists those, and is there from before the first file leaves until after the last is back.
"""

import itertools
import json
import shutil
import sqlite3
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import closing, contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyogrio

from georel.errors import GeorelError
from georel.outputs.shared_pieces import SharedPieces, pieces_of
from georel.outputs.showing import GEOPACKAGE, QGIS_PROJECT, put, sync

SHARED_FOLDER = "shared"
SIZES = ".georel-sizes"  # of the files as they were written; a run without it is never packed
CONTENTS, NOTE = "packed.json", "PACKED.txt"
NOTE_TEXT = """To save disk space, these parts of this run are kept in the folder "shared" beside this one:

    {parts}

This command makes the run whole again. Use it before you take this folder elsewhere.

    georel restore PROJECT {number}
"""
SURVEY_LAYERS = ("stations", "profile_points", "cross_sections")
SPARED = ("report.html", "fragility.csv", "map.html")  # these leave too, in this order, while a run is over its share
SHARE = 1 / 9  # of a run's size; nine such runs take as much as a whole one
PIECE_LENGTH = 500.0  # m of line


def mark_as_written(run: Path) -> None:
    sizes = {path.name: path.stat().st_size for path in run.iterdir()}
    (run / SIZES).write_text(json.dumps(sizes), encoding="utf-8")


def is_packed(run: Path) -> bool:
    return (run / CONTENTS).exists()


@dataclass(frozen=True)
class Packed:
    """A run whose pieces are shared, and whose own folder has not changed yet."""

    run: Path
    stage: Path  # holds what is left of its GeoPackage
    files: dict[str, list[str]]  # the names of the pieces of each
    layers: dict[str, list[str]]


def prepare(run: Path, stage: Path) -> Packed | None:
    """None if the run is to stay as it is. Whatever goes wrong only costs disk space."""
    with suppress(OSError, ValueError, KeyError, RuntimeError, sqlite3.Error, pa.ArrowException):
        if not is_packed(run) and _is_as_written(run, sizes := json.loads((run / SIZES).read_text(encoding="utf-8"))):
            return _share(run, sizes, Path(tempfile.mkdtemp(dir=stage)))
    return None


def _is_as_written(run: Path, sizes: dict[str, int]) -> bool:
    """Not if the user has saved something in it, or has its layers open."""
    now = {path.name: path.stat().st_size for path in run.iterdir()}
    return not _is_open(run) and sizes.items() <= now.items()


def _is_open(run: Path) -> bool:
    """QGIS keeps a journal beside a GeoPackage that it has open, which would spoil any other file in its place."""
    return any(run.glob(f"{GEOPACKAGE}-*"))


def _share(run: Path, sizes: dict[str, int], stage: Path) -> Packed:
    layers = _copy_without_survey(run / GEOPACKAGE, stage / GEOPACKAGE)
    staying = {name: size for name, size in sizes.items() if name != QGIS_PROJECT and not name.endswith(".tif")}
    staying[GEOPACKAGE] = (stage / GEOPACKAGE).stat().st_size
    for name in SPARED:
        if sum(staying.values()) > SHARE * sum(sizes.values()):
            del staying[name]
    files = sorted(sizes.keys() - staying.keys())
    contents: dict[str, Iterable[bytes]] = {name: pieces_of(run / name) for name in files}
    contents |= {name: _layer_in_pieces(run / GEOPACKAGE, name) for name in layers}
    with closing(SharedPieces(run.parent / SHARED_FOLDER)) as shared:
        pieces = shared.add(contents, stage)
    (run / f"{GEOPACKAGE}.aux.xml").unlink(missing_ok=True)  # GDAL leaves it when it reads
    return Packed(run, stage, {name: pieces[name] for name in files}, {name: pieces[name] for name in layers})


def finish(packed: Packed) -> None:
    """Take the shared parts out of the run's folder, unless the user has begun to work in it."""
    run, stage = packed.run, packed.stage
    parts = [*packed.files, *(f"the layer {name} of {GEOPACKAGE}" for name in packed.layers)]
    with suppress(OSError, ValueError):
        if not _is_as_written(run, json.loads((run / SIZES).read_text(encoding="utf-8"))):
            return
        put(json.dumps({"files": packed.files, "layers": packed.layers}), run / CONTENTS, stage)
        put(NOTE_TEXT.format(parts="\n    ".join(parts), number=int(run.name)), run / NOTE, stage)
        sync(stage / GEOPACKAGE)
        (stage / GEOPACKAGE).replace(run / GEOPACKAGE)
        for name in [*packed.files, SIZES]:
            (run / name).unlink()


def _copy_without_survey(source: Path, target: Path) -> list[str]:
    """Gives the layers that the copy lacks."""
    shutil.copyfile(source, target)
    with closing(sqlite3.connect(target, isolation_level=None)) as database:  # pyogrio cannot remove a layer
        database.executescript("PRAGMA journal_mode = OFF; PRAGMA synchronous = OFF; PRAGMA secure_delete = OFF")
        layers = [name for name in SURVEY_LAYERS if database.execute(f"SELECT 1 FROM {name} LIMIT 1").fetchall()]
        for name in layers:
            database.executescript(f"DROP TABLE {name}; DROP TABLE rtree_{name}_geom")
            for register in ("gpkg_contents", "gpkg_geometry_columns", "gpkg_extensions", "gpkg_ogr_contents"):
                database.execute(f"DELETE FROM {register} WHERE table_name = ?", [name])
        database.executescript("PRAGMA page_size = 512; VACUUM")  # most of its many tables are small
    return layers


def _layer_in_pieces(path: Path, name: str) -> Iterator[bytes]:
    """As an Arrow stream, cut at fixed chainages. The bytes of the GeoPackage would all shift with one more point."""
    with pyogrio.open_arrow(path, layer=name, use_pyarrow=True) as (about, rows):
        yield rows.schema.with_metadata({key: about[key] for key in ("geometry_type", "crs")}).serialize().to_pybytes()
        for batch in rows:
            stretch = batch["chainage_m"].to_numpy() // PIECE_LENGTH
            for start, end in itertools.pairwise([0, *(np.flatnonzero(np.diff(stretch)) + 1).tolist(), len(batch)]):
                # Copied, so that no byte of the neighbouring rows comes along.
                columns = [pa.concat_arrays([column]) for column in batch.slice(start, end - start).columns]
                yield pa.record_batch(columns, schema=batch.schema).serialize().to_pybytes()


def restore(run: Path, stage: Path) -> None:
    """Make it whole, for good."""
    (run / SIZES).unlink(missing_ok=True)
    if not is_packed(run):
        return
    if _is_open(run):
        raise GeorelError(f"{run / GEOPACKAGE}: is open in another program, such as QGIS. Close it, and try again.")
    for path in _unpack(run, Path(tempfile.mkdtemp(dir=stage))):
        sync(path)
        path.replace(run / path.name)
    sync(run)
    (run / NOTE).unlink(missing_ok=True)
    (run / CONTENTS).unlink()


@contextmanager
def whole_geopackage(run: Path) -> Iterator[Path]:
    """With all its layers, and without a change to the history."""
    if not is_packed(run):
        yield run / GEOPACKAGE
        return
    with tempfile.TemporaryDirectory() as stage:
        _unpack(run, Path(stage))
        yield Path(stage) / GEOPACKAGE


def _unpack(run: Path, stage: Path) -> list[Path]:
    """Write what the run lacks into `stage`, and give those files."""
    try:
        listed: dict[str, Any] = json.loads((run / CONTENTS).read_text(encoding="utf-8"))
        files, layers = listed["files"].items(), listed["layers"].items()
    except (ValueError, KeyError, TypeError, AttributeError) as error:
        raise GeorelError(f"{run / CONTENTS}: is damaged ({error}). Restore it from a backup.") from None
    with closing(SharedPieces(run.parent / SHARED_FOLDER)) as shared:

        def joined(names: list[str]) -> bytes:
            pieces = [piece for name in names if (piece := shared.get(name)) is not None]
            if len(pieces) < len(names):
                raise GeorelError(
                    f"{shared.folder}: lacks parts of run {run.name}, or is damaged. Restore it from a backup. The "
                    f"figures that are in {run} are not affected."
                )
            return b"".join(pieces)

        # A results folder may come from anyone, so no name may lead out of it.
        lacking = {stage / Path(name).name: names for name, names in files if not (run / Path(name).name).exists()}
        for path, names in lacking.items():
            path.write_bytes(joined(names))
        shutil.copyfile(run / GEOPACKAGE, stage / GEOPACKAGE)
        present = pyogrio.list_layers(stage / GEOPACKAGE)[:, 0]
        for name, names in (pair for pair in layers if pair[0] not in present):
            rows = pa.ipc.open_stream(joined(names))
            kind, crs = (rows.schema.metadata[key].decode() for key in (b"geometry_type", b"crs"))
            pyogrio.write_arrow(rows, stage / GEOPACKAGE, name, geometry_name="geom", geometry_type=kind, crs=crs)
    return [*lacking, stage / GEOPACKAGE]
