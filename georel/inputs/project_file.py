"""Reading the project file, with errors that name the key."""

import json
import re
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any, get_args, get_origin

from pydantic import BaseModel, ValidationError

from georel.errors import GeorelError, Problems, suggestion
from georel.inputs.overrides import NO_OVERRIDES, Overrides
from georel.inputs.schema.settings import FORMAT, Settings
from georel.inputs.text import read_text

MOST_RETRIES = 3
LARGEST_FILE = 1_000_000  # bytes
# Names from other programs that are too unlike ours for a guess by spelling.
SYNONYMS = {"min": "lower", "max": "upper", "low": "lower", "high": "upper", "std": "sd", "sigma": "sd", "mu": "mean"}


def json_schema() -> str:
    return json.dumps(Settings.model_json_schema() | {"title": f"georel project, format {FORMAT}"}, indent=1)


def find_project_file(path: Path) -> Path:
    path = path / "project.toml" if path.is_dir() else path
    if not path.exists():
        raise GeorelError(f"{path}: no such project file. Write one with `georel init`, or try `georel demo`.")
    return path


def project_text(path: Path) -> str:
    """The file as valid TOML: a Windows path in double quotes would read \\t and \\n as escapes."""
    if path.stat().st_size > LARGEST_FILE:
        raise GeorelError(
            f"{path.name}: is over {LARGEST_FILE // 10**6} MB, so it is no project file. Put data in attribute tables."
        )
    return re.sub(
        r"(?mi)^[ \t]*([^#\n]*\b(path|fragility|tables?|runs|python|program)[ \t]*=.*|[^#\n]*\.(fta|xml)\".*)$",
        lambda line: re.sub(r'\\\\|\\(?!u[0-9a-fA-F]{4}|")', "/", line[0]),
        _with_plain_spaces(read_text(path)),
    )


def _with_plain_spaces(text: str) -> str:
    """Text pasted from a web page brings no-break spaces along. Within quotes they may be meant."""
    return re.sub(
        r"""("(?:[^"\\\n]|\\.)*"|'[^'\n]*'|#.*)|[\u00a0\u2000-\u200b\u202f\u3000\ufeff]""",
        lambda match: match[1] or " ",
        text,
    )


def parse_settings(
    text: str, path: Path, problems: Problems | None = None, overrides: Overrides = NO_OVERRIDES
) -> Settings:
    """Given `problems`, faults go there and the rest of the file is returned, so that it can be checked too."""
    try:
        document = tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        raise GeorelError(
            f"{path.name}: {error}. Put text in straight quotes, write decimals with a point, and give each key once."
        ) from None
    document = overrides.applied_to(document)
    if isinstance(document.get("format"), int) and document["format"] > FORMAT:
        raise GeorelError(
            f"{path.name}: format {document['format']} is newer than this georel, which reads {FORMAT}. Upgrade georel."
        )
    faults: list[str] = []
    for _ in range(MOST_RETRIES):
        try:
            settings = Settings.model_validate(document, context={"folder": path.parent})
        except ValidationError as error:
            faults = faults or [f"{path.name}: {explain(problem)}" for problem in error.errors()]
            if problems is None:
                break
            for problem in reversed(error.errors()):
                _leave_out(document, problem["loc"])
        else:
            if problems is not None:
                problems.found += faults
            return settings
    raise GeorelError(*faults)


def _leave_out(document: dict[str, Any], location: tuple[str | int, ...]) -> None:
    """A faulty variable or mechanism gives way to a harmless one, so that nothing else seems to lack it."""
    stand_ins = {"variables": {"distribution": "normal", "mean": 1, "sd": 1}, "mechanisms": {"z": "1"}}
    holder: Any = document
    try:
        if len(location) > 1 and location[0] in stand_ins:
            document[str(location[0])][location[1]] = stand_ins[str(location[0])]
            return
        for part in location[:-1]:
            holder = holder[part]
        del holder[location[-1]]
    except (KeyError, IndexError, TypeError):
        pass  # it is missing, and cannot be done without


def explain(problem: Mapping[str, Any]) -> str:
    location = problem["loc"]
    key = "".join(f"[{part + 1}]" if isinstance(part, int) else f".{part}" for part in location).lstrip(".")
    if problem["type"] == "extra_forbidden":
        known = _keys_of(location[:-1])
        word = SYNONYMS[location[-1]] if SYNONYMS.get(location[-1]) in known else location[-1]
        return f"{key} is not a known key. {suggestion(word, known)}"
    if location[-1:] == ("[key]",):
        return f"{key.removesuffix('.[key]')}: must be a year, as in {{ 2050 = 0.3, 2100 = 0.85 }}."
    if problem["type"] == "missing":
        return f"{key} is missing. Add it."
    if problem["type"] in ("model_type", "dict_type"):
        return f"{key} must be a table of keys, such as a [{key}] block."
    message = problem["msg"].removeprefix("Value error, ").replace("Input should", "must")
    found = "" if isinstance(problem["input"], dict) else f" (found {problem['input']!r:.60})"
    return f"{key}: {message}{found}."


def _keys_of(location: tuple[str | int, ...]) -> list[str]:
    block: type[BaseModel] = Settings
    is_users_name = False
    for part in location:
        if is_users_name or isinstance(part, int):
            is_users_name = False
            continue
        annotation = block.model_fields[part].annotation
        block, is_users_name = _block_in(annotation) or block, get_origin(annotation) is dict
    return list(block.model_fields)


def _block_in(annotation: Any) -> type[BaseModel] | None:
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        return annotation
    return next((block for argument in get_args(annotation) if (block := _block_in(argument))), None)
