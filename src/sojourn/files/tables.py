"""One column out of rows of cells, from a text file or a sheet."""

import csv
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import islice
from operator import itemgetter
from typing import Any

import numpy as np

from sojourn.errors import InvalidModelError
from sojourn.files.layout import Layout, find_layout, is_blank
from sojourn.fitting.reading.cells import BATCH, Cells
from sojourn.fitting.reading.measurements import MEND_OR_SKIP, Measurements, option, skipped
from sojourn.fitting.reading.readings import Spelling

_HEAD = 100
_SUMMARY = re.compile(
    r"\W*(grand |sub)?(totals?|totale|sum|summe|suma|gesamt|итого|合计|合計|average|avg|mean|median|min|max|count)\W*",
    re.IGNORECASE,
)


@dataclass(frozen=True)
class Request:
    """What to take from a table."""

    column: Any
    class_column: Any
    header: Any
    spelling: Spelling


def read_table(
    rows: Iterator[list[str]], request: Request, usual_decimal: str | None = ".", *, padded: bool = False
) -> Measurements:
    """The column asked for. In `padded` text a missing cell shifts the others, so no row may be short."""
    batches = _batches(rows)
    batch = next(batches, [])
    layout = find_layout(batch[:_HEAD], request.column, request.class_column, request.header)
    taker = _Taker(layout, Cells(request.spelling, usual_decimal), padded, request.spelling.skip_invalid)
    number, batch = layout.start + 1, batch[layout.start :]
    for following in batches:
        if len(following) < BATCH and len(batch) < 3 * BATCH:  # The closing rows are judged together.
            batch += following
            continue
        taker.take(number, batch)
        number, batch = number + len(batch), following
    taker.take(number, taker.without_summary(number, batch))
    return taker.cells.finish()._noted(*layout.warnings, *taker.warnings())


def _batches(rows: Iterator[list[str]]) -> Iterator[list[list[str]]]:
    count = 0
    while True:
        batch: list[list[str]] = []
        try:
            batch.extend(islice(rows, BATCH))
        except csv.Error as error:
            raise InvalidModelError(
                f"row {count + len(batch) + 1} cannot be split into cells ({error}); "
                "look for a quote that is not closed"
            ) from None
        if not batch:
            return
        count += len(batch)
        yield batch


class _Taker:
    """Passes the wanted cells on, and counts the rows that it leaves out."""

    def __init__(self, layout: Layout, cells: Cells, padded: bool, skip_invalid: bool) -> None:
        self._layout, self.cells, self._padded, self._skip_invalid = layout, cells, padded, skip_invalid
        self._name = layout.names[layout.column] if layout.names else ""
        self._left_out: dict[str, list[int]] = {}
        self._short: list[int] = []

    def take(self, first: int, rows: list[list[str]]) -> None:
        layout = self._layout
        numbers: Any = np.arange(first, first + len(rows))
        regular = set(map(len, rows)) == {layout.width}
        cells = list(map(itemgetter(layout.column), rows)) if regular else []
        if not regular or self._name in cells or not all(map(str.strip, cells)):
            kept = [at for at, row in enumerate(rows) if self._is_data(first + at, row)]
            numbers, rows = numbers[kept], [rows[at] + [""] * (layout.width - len(rows[at])) for at in kept]
            cells = [row[layout.column] for row in rows]
        labels = None if layout.class_column is None else list(map(itemgetter(layout.class_column), rows))
        self.cells.add(numbers, cells, labels)

    def _is_data(self, number: int, row: list[str]) -> bool:
        layout = self._layout
        if is_blank(row):
            return layout.width == 1 and not "".join(row).strip()  # In a lone column it is an empty cell.
        if layout.names and self._name and [cell.strip() for cell in row] == layout.names:
            return self._leave_out("repeated header", number)
        extra = len(row) > layout.width and "".join(row[layout.width :]).strip()
        if extra or (self._padded and len(row) < layout.width):
            if self._skip_invalid:
                return self._leave_out("ragged row", number)
            cause = (
                "a value may hold the delimiter" if extra else "in padded text it is unclear which is missing"
            )
            raise InvalidModelError(
                f"row {number} has {len(row)} cells where {layout.width} are expected ({cause}); "
                f"set {option('delimiter', 'MARK')} if it was misjudged, or {MEND_OR_SKIP}"
            )
        if layout.column < len(row) < layout.width and any(layout.names[len(row) :] or [True]):
            self._short = [self._short[0] + 1, self._short[1]] if self._short else [1, number]
        return True

    def _leave_out(self, noun: str, number: int) -> bool:
        self._left_out.setdefault(noun, [0, number])[0] += 1
        return False

    def without_summary(self, first: int, rows: list[list[str]]) -> list[list[str]]:
        """The last rows, less the totals and averages that close a spreadsheet."""
        end = len(rows)
        earlier = {cell for row in rows[: max(end - 8, end // 2)] for cell in row}
        while end and (is_blank(rows[end - 1]) or _is_summary(rows[end - 1], earlier)):
            end -= 1
        for at in range(end, len(rows)):
            if not is_blank(rows[at]):
                self._leave_out("summary row", first + at)
        return rows[:end]

    def warnings(self) -> list[str]:
        notes = [skipped(count, noun, f"row {first}") for noun, (count, first) in self._left_out.items()]
        if self._short:
            notes.append(
                f"{self._short[0]:,} of the rows end early (the first is row {self._short[1]}), "
                "and were read as they stand"
            )
        return notes


def _is_summary(row: Sequence[str], earlier: set[str]) -> bool:
    return any(cell not in earlier and _SUMMARY.fullmatch(cell[:40]) for cell in row)
