"""Reads a column of measurements from a file, as people and programs really save them."""

import os
from collections.abc import Iterator
from dataclasses import replace
from itertools import chain, islice
from pathlib import Path
from typing import Any

from sojourn.errors import InvalidModelError, located
from sojourn.files import delimiters
from sojourn.files.json_lines import is_json, read_json
from sojourn.files.sources import byte_blocks, line_batches, opened, size_of
from sojourn.files.tables import Request, read_table
from sojourn.files.text import checked_encoding, decoded, encoding_of
from sojourn.files.workbooks import read_workbook
from sojourn.fitting.reading.frames import measured
from sojourn.fitting.reading.measurements import Measurements, option
from sojourn.fitting.reading.readings import Spelling
from sojourn.runtime.progress import Progress

_OTHER_FORMATS = {
    b"\xd0\xcf\x11\xe0": "an old or encrypted Excel file",
    b"PAR1": "a Parquet file",
    b"\x93NUMPY": "a NumPy file",
    b"%PDF": "a PDF file",
    b"BZh9": "a bzip2 file",
    b"\xfd7zXZ": "an xz file",
    b"\x28\xb5\x2f\xfd": "a zstd file",
}
_USUAL_DECIMAL = {",": ".", ";": ","}


def read_data(
    source: Any,
    /,
    column: str | int | None = None,
    *,
    class_column: str | int | None = None,
    sheet: str | int | None = None,
    header: int | None = None,
    delimiter: str | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    dates: str | None = None,
    clock: str | None = None,
    skip_invalid: bool = False,
) -> Measurements:
    """One column of numbers, dates or lengths of time, for `fit_durations` or `fit_arrivals`.

    `source` is the path of a CSV, TSV, space-padded, JSON Lines or xlsx file, perhaps gzipped; "-"
    for standard input; or a list, an array or a data frame. `column` and `class_column` are names,
    in any letter case, or indices from 0.

    The rest settle what the file leaves open: the `sheet`; the row of the `header`, from 1, or 0
    for none; the `delimiter`; the `encoding`; the `decimal` mark, "." or ","; `dates` as
    "day-first", "month-first" or "year-first"; and a `clock` of "mm:ss" or "hh:mm" for 03:25.
    `skip_invalid` leaves out what cannot be read. All that is skipped is counted in `warnings`.

    Raises `InvalidModelError`, naming the row and the option that settles it.

    >>> read_data(["00:03:25", "", "1m30s"]).values
    array([205.,  90.])
    """
    spelling = Spelling(decimal, dates, clock, skip_invalid)
    if not isinstance(source, str | os.PathLike):
        return measured(source, column, class_column, spelling)
    request, name = Request(column, class_column, header, spelling), str(os.fspath(source))
    shown = "standard input" if name == "-" else name
    with (
        located(file=shown),
        opened(Path(name)) as file,
        Progress("Reading", size := size_of(file), show=size > 0) as progress,
    ):
        blocks = byte_blocks(file, progress)
        head = next(blocks, b"")
        if head.startswith(b"PK\x03\x04"):
            data = read_workbook(chain([head], blocks), request, sheet)
        elif sheet is not None:
            raise InvalidModelError("is for xlsx workbooks, and this is not one; leave it out", "sheet")
        else:
            data = _read_text(head, blocks, request, delimiter, encoding)
    return replace(data, _file=shown)


def _read_text(
    head: bytes, blocks: Iterator[bytes], request: Request, delimiter: Any, encoding: Any
) -> Measurements:
    for magic, what in _OTHER_FORMATS.items():
        if head.startswith(magic):
            raise InvalidModelError(
                f"is {what}; save it as CSV or xlsx, or load it in Python and pass the values"
            )
    words = [word for word in (request.column, request.class_column) if isinstance(word, str)]
    encoding, guessed = encoding_of(head, words) if encoding is None else (checked_encoding(encoding), False)
    if next(decoded([head[:4096]], encoding)).count("\0") > max(min(len(head), 4096) / 2, 8):
        raise InvalidModelError("is not text; save it as CSV or xlsx")
    lines = chain.from_iterable(line_batches(decoded(chain([head], blocks), encoding)))
    first = list(islice(lines, 100))
    if delimiter is None and is_json(first):
        data = read_json(chain(first, lines), request)
    else:
        table = delimiters.split(chain(first, lines), delimiter, request.spelling.decimal)
        padded = table.delimiter in (delimiters.SPACES, delimiters.WIDE_SPACES)
        data = read_table(table.rows, request, _USUAL_DECIMAL.get(table.delimiter), padded=padded)._noted(
            *table.warnings
        )
    if guessed and not "".join(data.class_names).isascii():
        return data._noted(
            f"read the text as {encoding}; if the classes' names look wrong, set {option('encoding', 'NAME')}"
        )
    return data
