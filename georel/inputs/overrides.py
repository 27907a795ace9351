"""The settings that a what-if changes, laid over those of the project file."""

import datetime
import os
import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from copy import deepcopy
from dataclasses import dataclass, field
from math import isfinite
from typing import Any, Self

import numpy as np

from georel.errors import GeorelError

Key = tuple[str | int, ...]  # the names of tables and keys, and places in lists from 0

_NAME = r'"[^"]+"|[^."\[\]]+'
_DOTTED = re.compile(rf"(?:{_NAME})(?:\.(?:{_NAME})|\[[1-9]\d*\])*")


@dataclass(frozen=True)
class Overrides:
    """Tables are merged key by key, any other value replaces the file's, and None removes it.

    >>> overrides = Overrides.of({"a.b": 2, "a": {"c": None}, "d[1].e": 5})
    >>> overrides.applied_to({"a": {"b": 1, "c": 1, "f": 1}, "d": [{"e": 4}]})
    {'a': {'b': 2, 'f': 1}, 'd': [{'e': 5}]}
    >>> str(overrides)
    'a.b = 2, a.c removed, d[1].e = 5'
    """

    values: dict[Key, Any] = field(default_factory=dict)

    @classmethod
    def of(cls, given: Mapping[str, Any] | None) -> Self:
        """From nested tables, dotted keys, or both."""
        if not isinstance(given, Mapping | None):
            raise GeorelError('overrides: must be a dict, such as {"variables.water_level.loc": 3.2}.')
        values: dict[Key, Any] = {}
        for dotted, table in (given or {}).items():
            for key, value in _leaves(_parse(dotted), table):
                if twice := [other for other in values if other[: len(key)] == key[: len(other)]]:
                    raise GeorelError(f"override {_dotted(key)}: is also set by {_dotted(twice[0])}. Give it once.")
                values[key] = _as_in_toml(value, key)
        return cls(values)

    def __bool__(self) -> bool:
        return bool(self.values)

    def __str__(self) -> str:
        listed = self.by_dotted_key().items()
        return ", ".join(f"{key} removed" if value is None else f"{key} = {value!r}" for key, value in listed)

    def by_dotted_key(self) -> dict[str, Any]:
        """In the types of JSON."""
        return {_dotted(key): _as_in_json(value) for key, value in self.values.items()}

    def applied_to(self, document: dict[str, Any]) -> dict[str, Any]:
        changed = deepcopy(document)
        # Removals come last and from the end, so that a place in a list is always that in the file.
        removed = [key for key, value in self.values.items() if value is None]
        removed.sort(key=lambda key: (len(key), key[-1] if isinstance(key[-1], int) else 0), reverse=True)
        for key, value in self.values.items():
            if value is None:
                continue
            holder = _holder(changed, key)
            is_there = isinstance(holder, dict) and isinstance(holder.get(key[-1]), dict)
            if not (value == {} and is_there):
                holder[key[-1]] = deepcopy(value)
        for key in removed:
            holder = _holder(changed, key)
            if isinstance(holder, dict) and key[-1] not in holder:
                raise GeorelError(f"override {_dotted(key)}: None removes a key, but the project file has no such key.")
            del holder[key[-1]]
        return changed

    @contextmanager
    def named_in_errors(self, project_file: str) -> Iterator[None]:
        """The readers take the settings for the file's, and would send the user there."""
        try:
            yield
        except GeorelError as error:
            if not self:
                raise
            raise GeorelError(*(self._blamed(problem, project_file) for problem in error.problems)) from None

    def _blamed(self, problem: str, project_file: str) -> str:
        if problem.startswith("override "):
            return problem
        said = problem.removeprefix(f"{project_file}: ")
        subject = said.partition(" ")[0].removesuffix(":")
        keys = [key for key in self.by_dotted_key() if _is_within(key, subject) or _is_within(subject, key)]
        if not keys:
            return f"{problem} (With the overrides: {self}.)"
        return f"override {', '.join(keys)}{said.removeprefix(subject) if keys == [subject] else f': {said}'}"


def _is_within(key: str, table: str) -> bool:
    return key == table or key.startswith((f"{table}.", f"{table}["))


def _parse(dotted: object) -> Key:
    if not isinstance(dotted, str) or not _DOTTED.fullmatch(dotted):
        raise GeorelError(
            f"override {dotted}: is not a key. Write it as variables.water_level.loc, or as surveys[1].date for the "
            "first of several blocks."
        )
    parts = re.findall(rf"\[(\d+)\]|({_NAME})", dotted)
    return tuple(int(place) - 1 if place else name.strip('"') for place, name in parts)


def _dotted(key: Key) -> str:
    parts = (f"[{part + 1}]" if isinstance(part, int) else f'."{part}"' if "." in part else f".{part}" for part in key)
    return "".join(parts).removeprefix(".")


def _leaves(key: Key, value: Any) -> Iterator[tuple[Key, Any]]:
    if isinstance(value, Mapping) and value:
        for name, inner in value.items():
            yield from _leaves((*key, str(name)), inner)
    else:
        yield key, value


def _as_in_toml(value: Any, key: Key) -> Any:
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {str(name): _as_in_toml(inner, key) for name, inner in value.items() if inner is not None}
    if isinstance(value, list | tuple | range):
        return [_as_in_toml(inner, key) for inner in value]
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    if not isinstance(value, str | int | float | datetime.date | None):
        raise GeorelError(
            f"override {_dotted(key)}: a project file cannot hold a {type(value).__name__}. Give a number, text, a "
            "date, a list or a dict."
        )
    return value


def _as_in_json(value: Any) -> Any:
    if isinstance(value, dict):
        return {name: _as_in_json(inner) for name, inner in value.items()}
    if isinstance(value, list):
        return list(map(_as_in_json, value))
    return (
        str(value) if isinstance(value, datetime.date) or (isinstance(value, float) and not isfinite(value)) else value
    )


def _holder(document: dict[str, Any], key: Key) -> Any:
    """The table or list that holds the key's last part. Tables that the file lacks are added."""
    holder: Any = document
    for depth, part in enumerate(key):
        above = _dotted(key[:depth])
        if isinstance(part, int) and not (isinstance(holder, list) and part < len(holder)):
            count = len(holder) if isinstance(holder, list) else "no"
            raise GeorelError(
                f"override {_dotted(key)}: the project file lists {count} {above}. To add one, give the whole list."
            )
        if isinstance(part, str) and isinstance(holder, list):
            raise GeorelError(f"override {_dotted(key)}: {above} is a list. Name its first entry as {above}[1].")
        if depth < len(key) - 1:
            if isinstance(part, str):
                holder.setdefault(part, {})
            if not isinstance(holder[part], dict | list):  # such as a number that becomes a distribution
                holder[part] = {}
            holder = holder[part]
    return holder


NO_OVERRIDES = Overrides()
