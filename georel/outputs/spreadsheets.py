"""Tables for spreadsheets, in which text stays text."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import pandas as pd

FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")


def without_geometry(table: pd.DataFrame) -> pd.DataFrame:
    return pd.DataFrame(table.drop(columns="geometry", errors="ignore"))


def defused(cell: object) -> object:
    """A leading apostrophe keeps a spreadsheet from running the cell as a formula."""
    return f"'{cell}" if isinstance(cell, str) and cell.startswith(FORMULA_STARTS) else cell


def write_csv(table: pd.DataFrame, path: Path) -> None:
    text = without_geometry(table).map(defused).to_csv(index=False, lineterminator="\n", float_format="%.10g")
    # Excel reads UTF-8 only after a byte-order mark, which other readers can do without.
    path.write_text(text, encoding="utf-8" if text.isascii() else "utf-8-sig")


def write_xlsx(tables: Mapping[str, pd.DataFrame], path: Path) -> None:
    from openpyxl.cell.cell import ILLEGAL_CHARACTERS_RE

    with pd.ExcelWriter(path, engine="openpyxl") as book:
        for name, table in tables.items():
            printable = without_geometry(table).map(
                lambda cell: ILLEGAL_CHARACTERS_RE.sub(" ", cell) if isinstance(cell, str) else cell
            )
            printable.to_excel(book, sheet_name=name, index=False, freeze_panes=(1, 0))
            for column in book.sheets[name].iter_cols():
                book.sheets[name].column_dimensions[column[0].column_letter].width = max(len(column[0].value) + 2, 12)
                for cell in column:
                    if cell.data_type in "fe":  # taken for a formula or an error by its first character
                        cell.data_type = "s"


def records(table: pd.DataFrame | None) -> list[dict[str, Any]]:
    """Rows with None where a value is missing."""
    if table is None:
        return []
    plain = without_geometry(table).astype(object)
    return plain.where(plain.notna(), None).to_dict("records")
