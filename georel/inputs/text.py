"""Text and numbers as editors and spreadsheets save them."""

import codecs
import re
from collections.abc import Iterable
from pathlib import Path

from georel.errors import GeorelError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_POINT = re.compile(r"[+-]?(\d+|[1-9]\d{0,2}(,\d{3})+|(?=\.\d))(\.\d*)?([eE][+-]?\d+)?", re.ASCII)
_COMMA = re.compile(r"[+-]?(\d+|[1-9]\d{0,2}(\.\d{3})+|(?=,\d))(,\d*)?([eE][+-]?\d+)?", re.ASCII)
_GROUPING = re.compile(r"(?<=\d)[ \u00a0\u202f'’](?=\d{3}\b)")
BLANKS = {"", "na", "n/a", "#n/a", "nan", "null", "none", "-"}


def require_file(path: Path) -> None:
    if not path.exists():
        raise GeorelError(f"{path}: no such file. Paths in a project file are relative to that file.")


def read_text(path: Path, nul: str = "\0") -> str:
    """`nul` stands in for NUL characters, in a format that has them by right."""
    require_file(path)
    try:
        raw = path.read_bytes()
    except OSError as error:
        raise GeorelError(f"{path}: cannot be read ({error.strerror}). Name a file that you may open.") from None
    encoding = next((name for mark, name in _MARKS if raw.startswith(mark)), "utf-8-sig")
    if encoding == "utf-8-sig" and raw[:200].count(0) > len(raw[:200]) / 4:
        encoding = "utf-16-le" if raw[1:200:2].count(0) > raw[:200:2].count(0) else "utf-16-be"
    try:
        text = raw.decode(encoding)
    except UnicodeDecodeError:
        text = raw.decode("cp1252", errors="replace")
    if "\0" in (text := text.replace("\0", nul)):
        raise GeorelError(f"{path.name}: this is not a text file. Check the path, or save it again as UTF-8 text.")
    return text.replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a")


def _tidy(cell: str) -> str:
    return _GROUPING.sub("", cell.strip().replace("−", "-"))


def uses_decimal_comma(cells: Iterable[str]) -> bool | None:
    """None where nothing tells: in "1,234" and "1.234" the mark may also group thousands."""
    commas = points = 0
    for cell in map(_tidy, cells):
        comma, point = bool(_COMMA.fullmatch(cell)), bool(_POINT.fullmatch(cell))
        commas += comma and not point
        points += point and not comma
    return None if commas == points else commas > points


def parse_number(cell: str, decimal_comma: bool) -> float | None:
    """The other convention is taken only where the file's own cannot read the cell."""
    cell = _tidy(cell)
    for comma in (decimal_comma, not decimal_comma):
        if (_COMMA if comma else _POINT).fullmatch(cell):
            return float(cell.replace(".", "").replace(",", ".") if comma else cell.replace(",", ""))
    return None


def plain_name(name: object) -> str:
    """A column's name without what people vary: letter case, and spaces for underscores."""
    return re.sub(r"[\s_]+", "_", str(name).strip().casefold())
