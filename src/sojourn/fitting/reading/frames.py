"""Measurements from what Python users hold: lists, arrays, series and data frames."""

import os
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sojourn.errors import InvalidModelError
from sojourn.fitting.reading.cells import BATCH, Cells, Labels, as_text, complete
from sojourn.fitting.reading.measurements import Measurements, column_index, which_column
from sojourn.fitting.reading.readings import Spelling


def measured(
    data: Any,
    column: Any = None,
    class_column: Any = None,
    spelling: Spelling | None = None,
    classes: Any = None,
) -> Measurements:
    """One column of `data`, with the classes in `class_column` or the labels in `classes`. Rows count from 0."""
    spelling = spelling or Spelling()
    if isinstance(data, str | bytes | os.PathLike):
        raise InvalidModelError(
            f"takes values, not a file's name; pass sj.read_data({str(data)!r:.60}, column=...)"
        )
    if isinstance(data, Measurements):
        if not (column is None and class_column is None and classes is None):
            raise InvalidModelError("the data is one column already; give the columns to sj.read_data")
        return replace(data, _skip_invalid=data._skip_invalid or spelling.skip_invalid)
    names, columns = _table(data)
    if column is None and len(columns) != 1:
        raise which_column(names, len(columns)) if columns else InvalidModelError("has no values")
    values = _vector(columns[0 if column is None else column_index(column, names, len(columns))])
    if class_column is not None:
        classes = columns[column_index(class_column, names, len(columns), "class_column")]
    labels = None if classes is None else _vector(classes)
    if labels is not None and len(labels) != len(values):
        raise InvalidModelError(
            f"has {len(labels):,} labels for {len(values):,} values; give one for each", "classes"
        )
    if values.dtype.kind in "iufmM":
        return _from_array(values, labels, spelling)
    cells = Cells(spelling)
    for first in range(0, len(values), BATCH):
        texts = _texts(values, first)
        cells.add(range(first, first + len(texts)), texts, None if labels is None else _texts(labels, first))
    return cells.finish()


def _table(data: Any) -> tuple[list[str], list[Any]]:
    if isinstance(data, Mapping):
        return [str(name) for name in data], list(data.values())
    if hasattr(data, "columns"):
        names = list(getattr(data, "column_names", data.columns))
        columns = [data.iloc[:, at] if hasattr(data, "iloc") else data[name] for at, name in enumerate(names)]
        return [str(name) for name in names], columns
    array = _array(data)
    if array.dtype.names:
        return list(array.dtype.names), [array[name] for name in array.dtype.names]
    if array.ndim == 1 and len(array) and isinstance(array[0], Mapping):
        keys = list(dict.fromkeys(key for record in array if isinstance(record, Mapping) for key in record))
        rows = [record if isinstance(record, Mapping) else dict.fromkeys(keys, record) for record in array]
        return [str(key) for key in keys], [[record.get(key) for record in rows] for key in keys]
    if array.ndim == 2:
        return [], list(array.T)
    return [str(getattr(data, "name", None) or "")], [array]


def _array(data: Any) -> NDArray[Any]:
    if isinstance(data, np.ma.MaskedArray):
        return np.where(np.ma.getmaskarray(data), None, data.data)  # type: ignore[call-overload,no-any-return]
    if getattr(getattr(data, "dtype", None), "tz", None) is not None:
        return np.asarray(data, dtype=f"datetime64[{data.dtype.unit}]")  # pandas gives these in UTC.
    if isinstance(data, Iterable) and not hasattr(data, "__array__") and not isinstance(data, str):
        data = list(data)
    try:
        return np.asarray(data)
    except (ValueError, TypeError):
        raise InvalidModelError("has rows of different lengths; give one column of values") from None


def _vector(column: Any) -> NDArray[Any]:
    if (array := _array(column)).ndim != 1:
        raise InvalidModelError(f"must be a list, an array, a series or a data frame, not {column!r:.40}")
    return array


def _texts(array: NDArray[Any], first: int) -> list[str]:
    return [as_text(cell) for cell in array[first : first + BATCH].tolist()]


def _from_array(array: NDArray[Any], labels: NDArray[Any] | None, spelling: Spelling) -> Measurements:
    data = Measurements(np.zeros(0), _skip_invalid=spelling.skip_invalid)
    if array.dtype.kind in "mM":
        dated, known = array.dtype.kind == "M", array[~np.isnat(array)]
        try:
            seconds = array - (
                known.min() if dated and len(known) else array.dtype.type("NaT") if dated else 0
            )
            data = replace(
                data, values=seconds / np.timedelta64(1, "s"), _kind="dates" if dated else "lengths"
            )
        except TypeError:
            raise InvalidModelError(
                "counts months or years, whose lengths vary; convert it to days"
            ) from None
    else:
        data = replace(data, values=array.astype(np.float64))
    collected = Labels()
    for first in range(0, 0 if labels is None else len(labels), BATCH):
        collected.add(_texts(np.asarray(labels), first))
    data = collected.attached(data)
    return complete(data._without(np.isinf(data.values), "is not a finite number"))
