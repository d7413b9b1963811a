"""Finds the table among the first rows of a file: past titles and details, under its header."""

import re
from collections import Counter
from dataclasses import dataclass
from typing import Any

from sojourn.distributions.base import whole_number
from sojourn.errors import InvalidModelError
from sojourn.fitting.reading.measurements import column_index, name_key, option, which_column
from sojourn.fitting.reading.numbers import SECONDS, plain
from sojourn.fitting.reading.readings import kind_of

_UNIT = re.compile(
    rf"[(\[].*[)\]]|{'|'.join(SECONDS)}|units?|text|date|utc|bytes|[kmg]b|kg|%|hh:mm.*|yyyy.*|[-=:+| ]*"
)


@dataclass(frozen=True)
class Layout:
    """The data starts at the index `start` among the rows. `names` is empty without a header."""

    start: int
    names: list[str]
    width: int
    column: int
    class_column: int | None
    warnings: tuple[str, ...]


def is_blank(row: list[str]) -> bool:
    """Whether a row holds nothing, or only a rule."""
    joined = "".join(row)
    return not joined.strip(" \t\0\x1a\xa0") or (len(joined) > 2 and not joined.strip("-=+:| "))


def find_layout(head: list[list[str]], column: Any, class_column: Any, header: Any) -> Layout:
    """The layout of a table that starts with these rows. `header` is its row from 1, 0 for none, or None to find it."""
    rows = {at: [plain(cell) for cell in row] for at, row in enumerate(head) if not is_blank(row)}
    if not rows:
        raise InvalidModelError("is empty; check that the export worked")
    valued = {at: {place for place, cell in enumerate(row) if kind_of(cell)} for at, row in rows.items()}
    later = list(rows)[len(rows) // 2 :]
    width = Counter(len(rows[at]) for at in later).most_common(1)[0][0]
    counts = Counter(place for at in later for place in valued[at])
    typical = {place for place, count in counts.items() if 2 * count >= len(later)} or set(counts)
    first = next((at for at in rows if typical and typical <= valued[at]), len(head))
    top = _named_header(rows, valued, first, column, width) if header is None else _given_header(header, rows)
    names = [] if top is None else rows[top]
    width = max(width, len(names)) if top is None else len(names)
    if column is None and width > 1 and len(counts.keys() - {class_column}) != 1:
        raise which_column(names, width)
    chosen = (
        column_index(column, names, width) if column is not None else min(counts, default=0) * (width > 1)
    )
    classes = None if class_column is None else column_index(class_column, names, width, "class_column")
    start = 0 if top is None else top + 1
    passed = [at for at in rows if at < start - 1 and header is None and (valued[at] or width == 1)]
    if header is None:
        start = next(
            (at for at in rows if at >= start and not _is_preamble(rows[at], valued[at], top, width)),
            len(head),
        )
    lost = [at for at in passed if _filled(rows[at]) == width and (chosen in valued[at] or at + 1 == top)]
    note = f"skipped what is above the header in row {(top or 0) + 1}; if that is data, set {option('header', 'ROW')}"
    return Layout(start, names, width, chosen, classes, (note,) * bool(lost))


def _given_header(header: Any, rows: dict[int, list[str]]) -> int | None:
    number = int(header) if isinstance(header, bool) else whole_number(header, "header", least=0)
    if number and number - 1 not in rows:
        raise InvalidModelError(
            f"row {number} holds no names; give the header's row from 1, or 0 for none", "header"
        )
    return number - 1 if number else None


def _named_header(
    rows: dict[int, list[str]], valued: dict[int, set[int]], first: int, column: Any, width: int
) -> int | None:
    """The row that holds the column's name; or the fullest row of words above the data, the lowest of equals."""
    if isinstance(column, str) and not column.strip().isdecimal():
        named = [at for at, row in rows.items() if name_key(column) in map(name_key, row)]
        if named := [at for at in named if at <= first] or [at for at in named[:1] if not valued[at]]:
            return max(named, key=lambda at: (_filled(rows[at]), -at))
    wordy = [at for at, row in rows.items() if at < first and not valued[at] and 2 * _filled(row) >= width]
    wordy = [at for at in wordy if at == wordy[0] or at - 1 not in wordy or not _is_units(rows[at])]
    fitting = [at for at in wordy if len(rows[at]) == width] or [at for at in wordy if _filled(rows[at]) > 1]
    return max(fitting, key=lambda at: (_filled(rows[at]), at), default=None)


def _is_preamble(row: list[str], valued: set[int], top: int | None, width: int) -> bool:
    """Whether a row before the data is a row of units, or a title where there is no header."""
    return not valued and (_is_units(row) if top is not None else _filled(row) == 1 < width)


def _is_units(row: list[str]) -> bool:
    return all(_UNIT.fullmatch(cell.lower()) for cell in row)


def _filled(row: list[str]) -> int:
    return sum(map(bool, row))
