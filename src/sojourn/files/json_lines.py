"""One key out of JSON Lines, or out of a JSON document."""

import json
import re
from collections.abc import Iterator
from itertools import chain, islice
from typing import Any

from sojourn.errors import InvalidModelError
from sojourn.files.sources import MAX_WHOLE_BYTES, require_modest
from sojourn.files.tables import Request
from sojourn.fitting.reading.cells import BATCH, Cells, as_text
from sojourn.fitting.reading.measurements import (
    MEND_OR_SKIP,
    Measurements,
    column_index,
    skipped,
    which_column,
)
from sojourn.fitting.reading.readings import kind_of

_OPENING = re.compile(r'\s*(\{\s*("|$)|\[\s*([{\["]|$)|\[[\d\s.,eE+-]+(\]\s*$|,\s*$|$|null))')
_Key = tuple[Any, ...]


def is_json(head: list[str]) -> bool:
    """Whether a text that starts with these lines is JSON."""
    return bool(_OPENING.match(next(filter(_holds_json, head), "")[:1000]))


def read_json(lines: Iterator[str], request: Request) -> Measurements:
    """Keys inside keys are columns with dotted names, such as timing.total."""
    broken: list[int] = []
    records = _records(lines, broken if request.spelling.skip_invalid else None)
    batch = list(islice(records, BATCH))
    samples = {key: value for _, record in batch for key, value in _leaves(record) if value is not None}
    keys, names = list(samples), [".".join(map(str, key)) for key in samples]
    if not keys:
        raise InvalidModelError("has no values; check that the export worked")
    valued = [key for key in keys if kind_of(as_text(samples[key]))]
    if request.column is None and len(keys) > 1 and len(valued) != 1:
        raise which_column(names, len(keys))
    key = (
        (valued or keys)[0]
        if request.column is None
        else keys[column_index(request.column, names, len(keys))]
    )
    label = (
        None
        if request.class_column is None
        else keys[column_index(request.class_column, names, len(keys), "class_column")]
    )
    cells = Cells(request.spelling)
    while batch:
        labels = None if label is None else [_cell(record, label) for _, record in batch]
        cells.add([number for number, _ in batch], [_cell(record, key) for _, record in batch], labels)
        batch = list(islice(records, BATCH))
    data = cells.finish()
    return data._noted(skipped(len(broken), "broken line", f"row {broken[0]}")) if broken else data


def _holds_json(line: str) -> bool:
    return bool(line.strip()) and not line.lstrip().startswith(("//", "#"))


def _records(lines: Iterator[str], broken: list[int] | None) -> Iterator[tuple[int, Any]]:
    numbered = ((number, line) for number, line in enumerate(lines, 1) if _holds_json(line))
    head = list(islice(numbered, 2))
    if len(head) == 1 or (
        not any(_parses(line) for _, line in head[:1]) and not head[0][1].rstrip(" ,").endswith("}")
    ):
        yield from enumerate(_document(chain(head, numbered)), 1)
        return
    for number, line in chain(head, numbered):
        try:
            yield number, json.loads(line.rstrip(" ,"))
        except (ValueError, RecursionError) as error:
            if broken is None:
                cause = (
                    "a comma before the closing bracket"
                    if re.search(r",\s*[}\]]", line)
                    else getattr(error, "msg", "too long or deep")
                )
                raise InvalidModelError(f"row {number} is not valid JSON ({cause}); {MEND_OR_SKIP}") from None
            broken.append(number)


def _parses(line: str) -> bool:
    try:
        json.loads(line.rstrip(" ,"))
    except (ValueError, RecursionError):
        return False
    return True


def _document(numbered: Iterator[tuple[int, str]]) -> list[Any]:
    """The records of a list, or of an object that holds lists."""
    parts, size, last = [], 0, 1
    for number, line in numbered:
        parts.append("\n" * (number - last) + line)
        size, last = size + len(line), number
        require_modest(size, size, MAX_WHOLE_BYTES)
    try:
        document = json.loads("".join(parts))
    except (ValueError, RecursionError) as error:
        raise InvalidModelError(
            f"is not valid JSON ({error!s:.100}); mend it, or put each record on a line"
        ) from None
    if isinstance(document, list):
        return document
    lists = {key: value for key, value in document.items() if isinstance(value, list)}
    if len(lists) == 1 and all(isinstance(entry, dict) for entry in next(iter(lists.values()))):
        return next(iter(lists.values()))
    length = max(map(len, lists.values()), default=0)
    return [{key: value[at] for key, value in lists.items() if at < len(value)} for at in range(length)] or [
        document
    ]


def _leaves(node: Any, key: _Key = ()) -> Iterator[tuple[_Key, Any]]:
    if len(key) < 8 and (isinstance(node, dict) or (isinstance(node, list) and not key)):
        for name, value in node.items() if isinstance(node, dict) else enumerate(node[:1000]):
            yield from _leaves(value, (*key, name))
    else:
        yield key, node


def _cell(record: Any, key: _Key) -> str:
    try:
        for name in key:
            record = None if isinstance(record, str) else record[name]
    except (LookupError, TypeError):
        return ""
    return as_text(record)
