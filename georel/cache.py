"""Results of tasks, kept by a digest of all their inputs, so that a rerun computes only what changed.

A results folder may come from anyone, so nothing in it is unpickled: the file holds JSON and plain numbers.

>>> with remembering() as memo:
...     run(abs, [-1, -2, -1]), len(memo.used)
([1, 2, 1], 2)
"""

import dataclasses
import hashlib
import itertools
import json
import os
import sqlite3
import threading
import uuid
import zipfile
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from functools import cache, partial
from pathlib import Path
from types import FunctionType
from typing import Any, TypeVar

import numpy as np

from georel import parallel
from georel.parallel import Item, Result
from georel.version import code_version

Class = TypeVar("Class", bound=type)
_Described = dict[int, tuple[Any, str]]  # by its id, an object and its digest; holding it keeps the id its own

FEWEST_BUNDLES = 8  # so that the workers finish at about the same time
RUNS_REMEMBERED = 4  # by a process; a result that none of them used is dropped
DAMAGE = (OSError, zipfile.BadZipFile, EOFError, RuntimeError, ValueError)  # a missing or damaged file only costs time

_STORABLE: dict[str, type] = {}
_MISSING = object()
_PLAIN = (str, float, int, type(None), bytes, np.generic)


def storable(cls: Class) -> Class:
    """Marks a dataclass that may be part of a remembered result."""
    _STORABLE[f"{cls.__module__}.{cls.__qualname__}"] = cls
    return cls


class _Scratch:
    """The results that this process has computed in its last few runs, in a temporary file that ends with it."""

    def __init__(self) -> None:
        self.lock, self.runs = threading.Lock(), itertools.count()
        self.database = sqlite3.connect("", isolation_level=None, check_same_thread=False)
        self._ask("CREATE TABLE results (key TEXT PRIMARY KEY, packed BLOB)")
        self._ask("CREATE TABLE uses (key TEXT PRIMARY KEY, run INTEGER)")

    def _ask(self, statement: str, *values: Any) -> Any:
        with self.lock, suppress(sqlite3.Error, OverflowError):  # a full disk only costs time
            return (self.database.execute(statement, values).fetchone() or [None])[0]

    def begin_run(self) -> int:
        run = next(self.runs)
        self._ask("DELETE FROM uses WHERE run < ?", run - RUNS_REMEMBERED)
        self._ask("DELETE FROM results WHERE key NOT IN (SELECT key FROM uses)")
        return run

    def get(self, key: str, run: int) -> bytes | None:
        self._ask("UPDATE uses SET run = ? WHERE key = ?", run, key)
        return self._ask("SELECT packed FROM results WHERE key = ?", key)

    def put(self, key: str, packed: bytes, run: int) -> None:
        self._ask("REPLACE INTO uses VALUES (?, ?)", key, run)
        self._ask("REPLACE INTO results VALUES (?, ?)", key, packed)


@cache
def _scratch_of(process: int) -> _Scratch:
    """A forked process must not share its parent's file."""
    return _Scratch()


class Memo:
    """What one run can recall. All of it stays on the disk until it is asked for."""

    def __init__(self, paths: Sequence[Path], from_this_process: bool) -> None:
        self.used: dict[str, None] = {}
        self.from_this_process = from_this_process
        self.scratch = _scratch_of(os.getpid())
        self.run = self.scratch.begin_run()
        self.files: list[zipfile.ZipFile] = []
        for path in paths:
            with suppress(*DAMAGE):
                self.files.append(zipfile.ZipFile(path))

    def get(self, key: str) -> bytes | None:
        if (self.from_this_process or key in self.used) and (packed := self.scratch.get(key, self.run)):
            self.used[key] = None
            return packed
        for file in self.files:
            with suppress(KeyError, *DAMAGE):
                if file.getinfo(key).compress_type == zipfile.ZIP_STORED:
                    packed = file.read(key)
                    self.used[key] = None
                    return packed
        return None

    def put(self, key: str, packed: bytes) -> None:
        self.scratch.put(key, packed, self.run)
        self.used[key] = None

    def save(self, path: Path) -> None:
        """Only what this run used, so that the file does not grow."""
        unfinished = path.with_name(f".unfinished-{uuid.uuid4().hex}")
        with suppress(OSError):
            try:
                with zipfile.ZipFile(unfinished, "w") as file:
                    for key in list(self.used):
                        if packed := self.get(key):
                            file.writestr(key, packed)
                self.close()  # Windows replaces no file that is open
                unfinished.replace(path)
            finally:
                unfinished.unlink(missing_ok=True)

    def close(self) -> None:
        while self.files:
            self.files.pop().close()


_MEMO: ContextVar[Memo | None] = ContextVar("memo", default=None)


@contextmanager
def remembering(*paths: Path, from_this_process: bool = False) -> Iterator[Memo]:
    """Within it no task is done twice, nor one that the files hold, nor if asked one of this process's last runs."""
    token = _MEMO.set(memo := Memo(paths, from_this_process))
    try:
        yield memo
    finally:
        memo.close()
        _MEMO.reset(token)


def run(
    function: Callable[[Item], Result], items: Sequence[Item], advance: parallel.Advance = parallel.ignore
) -> list[Result]:
    """As `parallel.run`, for a function whose result depends on its argument alone."""
    return _recall(function, items, lambda wanted: parallel.run(function, [items[n] for n in wanted], advance))


def run_in_bundles(
    function: Callable[[list[Item]], list[Result]],
    items: Sequence[Item],
    sizes: Sequence[float],
    advance: parallel.Advance,
) -> list[Result]:
    """For a function that is quicker on several items at once. The sizes in a bundle add up to one at most."""

    def compute(wanted: list[int]) -> list[Result]:
        bundles: list[list[Item]] = []
        filled = full = min(1.0, sum(sizes[index] for index in wanted) / FEWEST_BUNDLES)
        for index in wanted:
            if filled >= full:
                bundles.append([])
                filled = 0
            bundles[-1].append(items[index])
            filled += sizes[index]
        return [result for results in parallel.run(function, bundles, advance) for result in results]

    return _recall(function, items, compute)


def run_in_threads(
    function: Callable[[Item], Result],
    items: Sequence[Item],
    describe: Callable[[Sequence[Item]], Sequence[Any] | None] = list,
) -> list[Result]:
    """As `parallel.in_threads`. `describe` gives for each item all that its result depends on, or None if it cannot."""
    if _MEMO.get() is None or (described := describe(items)) is None:
        return parallel.in_threads(function, items)
    name = f"{function.__module__}.{function.__qualname__}"
    return _recall(name, described, lambda wanted: parallel.in_threads(function, [items[n] for n in wanted]))


def _recall(function: object, items: Sequence[Any], compute: Callable[[list[int]], list[Any]]) -> list[Any]:
    if (memo := _MEMO.get()) is None:
        return compute(list(range(len(items))))
    head = digest((code_version(), function))
    keys = [digest((head, item)) for item in items]
    results = [_unpack(packed) if (packed := memo.get(key)) else _MISSING for key in keys]
    wanted: dict[str, list[int]] = {}
    for index in (index for index, result in enumerate(results) if result is _MISSING):
        wanted.setdefault(keys[index], []).append(index)
    computed = compute([indices[0] for indices in wanted.values()])
    for key, indices in reversed(wanted.items()):
        memo.put(key, packed := _pack(computed.pop()))
        for index in indices:  # unpacked like a stored one, so that no figure can depend on the cache
            results[index] = _unpack(packed)
    return results


def digest(thing: Any, described: _Described | None = None) -> str:
    """The same for equal content in any process, which a pickle is not."""
    hashed = hashlib.sha256()
    _describe(thing, lambda part: hashed.update(part + b"\0"), {} if described is None else described)
    return hashed.hexdigest()


def _describe(thing: Any, say: Callable[[bytes], None], described: _Described) -> None:
    inner: Any = ()
    if id(thing) in described:
        say(described[id(thing)][1].encode())
    elif isinstance(thing, _PLAIN) or _is_plain_dict(thing):
        say(repr(thing).encode())
    elif isinstance(thing, np.ndarray) and thing.dtype != object:
        say(f"{thing.dtype.str}{thing.dtype.names}{thing.shape}".encode())
        say(thing.tobytes())
    elif isinstance(thing, (tuple, list, Mapping)):
        say(f"[{len(thing)}".encode())
        inner = [part for pair in thing.items() for part in pair] if isinstance(thing, Mapping) else thing
    elif isinstance(thing, set | frozenset):
        inner = [sorted(map(digest, thing))]
    elif isinstance(thing, type | FunctionType):
        say(f"{thing.__module__}.{thing.__qualname__}".encode())
        if isinstance(thing, FunctionType):
            inner = [thing.__code__.co_firstlineno, [cell.cell_contents for cell in thing.__closure__ or ()]]
    elif dataclasses.is_dataclass(thing):
        parts = [type(thing), *(getattr(thing, field.name) for field in dataclasses.fields(thing))]
        described[id(thing)] = thing, digest(parts, described)  # the stations of a stretch share one soil
        inner = [thing]
    elif isinstance(thing, partial):
        inner = [thing.func, thing.args, thing.keywords]
    else:
        inner = [thing.__name__ if callable(thing) and hasattr(thing, "__text_signature__") else thing.__reduce_ex__(4)]
    for part in inner:
        _describe(part, say, described)


def _is_plain_dict(thing: Any) -> bool:
    return type(thing) is dict and all(isinstance(part, _PLAIN) for pair in thing.items() for part in pair)


def _pack(thing: Any) -> bytes:
    numbers = bytearray()

    def plain(part: Any) -> Any:
        if isinstance(part, np.ndarray):
            numbers.extend(bytes(-len(numbers) % 8) + part.tobytes())
            return {"array": [part.dtype.str, part.shape, len(numbers) - part.nbytes]}
        if dataclasses.is_dataclass(part):
            name = f"{type(part).__module__}.{type(part).__qualname__}"
            return {name: [plain(getattr(part, field.name)) for field in dataclasses.fields(part)]}
        if isinstance(part, dict | tuple):
            return {type(part).__name__: list(map(plain, part.items() if isinstance(part, dict) else part))}
        if isinstance(part, list):
            return list(map(plain, part))
        return part.item() if isinstance(part, np.generic) else part

    return json.dumps(plain(thing)).encode() + b"\n" + numbers


def _unpack(packed: bytes) -> Any:
    text, _, numbers = packed.partition(b"\n")

    def built(tagged: dict[str, Any]) -> Any:
        ((tag, parts),) = tagged.items()
        if tag == "array":
            dtype, shape, offset = parts
            return np.frombuffer(numbers, dtype, int(np.prod(shape)), offset).reshape(shape).copy()
        if tag == "tuple":
            return tuple(parts)
        return dict(parts) if tag == "dict" else _STORABLE[tag](*parts)

    return json.loads(text, object_hook=built)
