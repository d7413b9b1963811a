"""Cells of text, a batch at a time, into measurements. Only numbers are kept, so memory stays small."""

import datetime as dt
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sojourn.errors import InvalidModelError, TooLargeError
from sojourn.fitting.reading.measurements import MEND_OR_SKIP, Kind, Measurements, name_key, option, skipped
from sojourn.fitting.reading.numbers import plain
from sojourn.fitting.reading.readings import Reading, Spelling, families, kind_of
from sojourn.numerics.arrays import Array

BATCH = 4096
MAX_ROWS = 50_000_000
_HOPELESS = 50
_COLOUR = re.compile(r"\x1b\[[\d;]*m")


class Cells:
    """Collects a column. `usual_decimal` is the mark that the kind of file suggests for 1,234 and 1.234."""

    def __init__(self, spelling: Spelling, usual_decimal: str | None = ".") -> None:
        self._spelling, self._usual_decimal = spelling, usual_decimal
        self._readings: list[Reading] = []
        self._rows: list[NDArray[Any]] = []
        self._waiting: list[tuple[NDArray[Any], list[str]]] = []
        self._labels = Labels()
        self._count = 0
        self._dispute: tuple[int, str] | None = None

    def add(
        self, rows: Sequence[int] | NDArray[Any], cells: list[str], labels: list[str] | None = None
    ) -> None:
        """More cells, with the numbers of their rows and perhaps their classes."""
        self._count += len(cells)
        if self._count > MAX_ROWS:
            raise TooLargeError(f"the data has more rows than the limit of {MAX_ROWS:,}. Use a part of it.")
        self._rows.append(np.array(rows, np.int32))
        if labels is not None:
            self._labels.add(labels)
        self._waiting.append((self._rows[-1], cells))
        self._readings = self._readings or self._suited(cells)
        while self._readings and self._waiting:
            self._read(*self._waiting.pop(0))

    def _suited(self, cells: list[str]) -> list[Reading]:
        """The readings of what most of the first cells are, or none yet if all are empty."""
        filled = [cell for cell in cells if cell.strip()]
        if not filled:
            return []
        votes = Counter(filter(None, map(kind_of, filled[:200])))
        kind: Kind = votes.most_common(1)[0][0] if votes else "numbers"
        return next(family for family in families(self._spelling) if family[0].kind == kind)

    def _read(self, rows: NDArray[Any], cells: list[str]) -> None:
        joined = "\n".join(cells) + "\n"
        for reading in self._readings:
            reading.add(rows, cells, joined)
        fewest = min(reading.faults for reading in self._readings)
        if fewest and not self._spelling.skip_invalid:
            raise self._unusable()
        self._readings = [reading for reading in self._readings if reading.faults <= fewest + _HOPELESS]
        if len(self._readings) > 1 and not self._dispute:
            ours, theirs = (reading.parts[-1] for reading in self._readings)
            if (differing := np.flatnonzero((ours != theirs) & np.isfinite(ours + theirs))).size:
                self._dispute = int(rows[differing[0]]), cells[differing[0]].strip()

    def _unusable(self) -> InvalidModelError:
        reading = min(self._readings, key=lambda way: (way.faults, -way.first_fault[0]))
        row, cell = reading.first_fault
        if any(other.takes(cell) for other in self._readings if other is not reading):
            fault = (
                f"is not written as the other rows are, which read with {option(reading.key, reading.way)}"
            )
        else:
            fault = reading.complaint(cell)
        return InvalidModelError(f"row {row}: {cell[:60]!r} {fault}; {MEND_OR_SKIP}")

    def finish(self) -> Measurements:
        """All that was added. Raises `InvalidModelError` if it can be read in two ways."""
        if not self._readings:
            raise InvalidModelError(
                "has no values" + (" in that column; choose another" if self._count else "")
            )
        reading, values, notes = self._decided()
        data = Measurements(
            values,
            notes,
            _kind=reading.kind,
            _rows=np.concatenate(self._rows),
            _skip_invalid=self._spelling.skip_invalid,
        )
        data = self._labels.attached(data)
        if reading.faults:
            row, cell = reading.first_fault
            data = data._where(~np.isinf(data.values))._noted(
                skipped(reading.faults, "unusable cell", f"row {row}: {cell[:40]!r}")
            )
        data = complete(data)
        if reading.kind == "dates" and len(data):
            return replace(data, values=(data.values - data.values.min()) / 1e6)
        return data

    def _decided(self) -> tuple[Reading, Array, tuple[str, ...]]:
        fewest = min(reading.faults for reading in self._readings)
        first, *rivals = (reading for reading in self._readings if reading.faults == fewest)
        values = np.concatenate(first.parts)
        if not rivals or not self._dispute:
            return first, values, ()
        (row, cell), second = self._dispute, rivals[0]
        theirs = np.concatenate(second.parts)
        known = np.isfinite(values + theirs)
        if first.kind == "dates" and not np.ptp((values - theirs)[known]):
            return first, values, ()  # All on one day, so the gaps are the same either way.
        if first.kind == "numbers" and "." in cell and self._usual_decimal != ",":
            return first, values, ()
        if first.kind == "numbers" and "," in cell and self._usual_decimal:
            chosen, other = (first, second) if self._usual_decimal == "." else (second, first)
            note = f"read {cell!r} (row {row}) as {chosen.one(plain(cell)):g}; else set {option('decimal', other.way)}"
            return chosen, values if chosen is first else theirs, (note,)
        raise InvalidModelError(
            f"row {row}: {cell!r} can be read in two ways, and no row tells which; "
            f"set {option(first.key, first.way)} or {option(second.key, second.way)}"
        )


class Labels:
    """Collects the class of each row. Names that differ only in letter case or padding are one class."""

    def __init__(self) -> None:
        self._codes: dict[str, int] = {}
        self._parts: list[NDArray[Any]] = []

    def add(self, labels: list[str]) -> None:
        """The classes of more rows."""
        codes = self._codes
        self._parts.append(np.array([codes.setdefault(label, len(codes)) for label in labels], np.int32))
        if len(codes) > 10_000:
            raise InvalidModelError(
                "has over 10,000 different values, so they are not classes", "class_column"
            )

    def attached(self, data: Measurements) -> Measurements:
        """The measurements with these classes, if any were added. An empty class is -1."""
        if not self._parts:
            return data
        tidy = [re.sub(r"^(\d+)\.0$", r"\1", plain(_COLOUR.sub("", label))) for label in self._codes]
        codes = np.concatenate(self._parts)
        by_use = np.argsort(-np.bincount(codes, minlength=len(tidy)), kind="stable")
        names = {name_key(tidy[code]): tidy[code] for code in by_use[::-1] if tidy[code]}
        keys = sorted(names, key=lambda key: key.zfill(20) if key.isdecimal() else key)
        places = {key: index for index, key in enumerate(keys)}
        indices = np.array([places.get(name_key(label), -1) for label in tidy], np.int32)[codes]
        return replace(data, class_names=tuple(names[key] for key in keys), class_indices=indices)


def complete(data: Measurements) -> Measurements:
    """Without the rows whose value (NaN) or class is empty, and with their count."""
    empty = np.isnan(data.values)
    if data.class_indices is not None:
        empty |= data.class_indices < 0
    if empty.any():
        note = skipped(int(empty.sum()), "empty cell", f"row {data._row(int(np.argmax(empty)))}")
        data = data._where(~empty)._noted(note)
    if data.class_indices is None:
        return data
    present = np.bincount(data.class_indices, minlength=len(data.class_names)) > 0
    names = tuple(name for name, seen in zip(data.class_names, present, strict=True) if seen)
    return replace(
        data, class_names=names, class_indices=(np.cumsum(present, dtype=np.int32) - 1)[data.class_indices]
    )


def as_text(cell: Any) -> str:
    """A cell of a workbook, of JSON or of a Python list, spelt so that it has just one reading."""
    if isinstance(cell, str):
        return cell
    if isinstance(cell, float):
        return (
            "" if cell != cell else repr(float(cell)).removesuffix(".0") + "e0" * (f"{cell}"[-4:-3] == ".")
        )  # 1.234 is not 1234.
    if cell is None or str(cell) in ("NaT", "<NA>", "nan", "--"):
        return ""
    if isinstance(cell, dt.timedelta):
        return f"{cell.total_seconds()!r}s"
    if isinstance(cell, np.timedelta64):
        return f"{cell / np.timedelta64(1, 's'):.17g}s"
    return cell.decode(errors="replace") if isinstance(cell, bytes) else str(cell)
