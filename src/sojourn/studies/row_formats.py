"""Rows of a sweep as lines of CSV or of JSON."""

import csv
import io
import json
from collections.abc import Iterable, Sequence
from typing import Any

from sojourn.display.neutral import printable
from sojourn.studies.study import Row

STUDY = "study"
_FORMULA_STARTS = ("=", "+", "-", "@", "'")


def widened(columns: Sequence[str], row: Row) -> list[str]:
    """The columns, and each new one of this row placed after the one that it follows there."""
    merged, place = list(columns), 0
    if not row.keys() <= set(columns):
        for name in row:
            if name not in merged:
                merged.insert(place, name)
            place = merged.index(name) + 1
    return merged


def json_line(row: Row) -> str:
    """One strict JSON object."""
    return json.dumps(row, allow_nan=False) + "\n"


def csv_line(cells: Iterable[Any]) -> str:
    """One line. Text that a spreadsheet would take for a formula gets an apostrophe in front."""
    buffer = io.StringIO()
    csv.writer(buffer, lineterminator="\n").writerow(
        _guarded(cell) if isinstance(cell, str) else cell for cell in cells
    )
    return buffer.getvalue()


def csv_cells(line: str) -> list[Any]:
    """What `csv_line` was given."""
    return [_value(cell) for cell in next(csv.reader([line]))]


def _guarded(text: str) -> str:
    text = printable(text)
    return f"'{text}" if text.lstrip().startswith(_FORMULA_STARTS) else text


def _value(cell: str) -> Any:
    if cell.startswith("'"):
        return cell[1:]
    for kind in (int, float):
        try:
            return kind(cell)
        except ValueError:
            continue
    return {"": None, "True": True, "False": False}.get(cell, cell)
