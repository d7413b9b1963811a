"""Measures of a result by dotted path. Only the distributions that a path names are computed."""

from collections.abc import Iterator, Mapping
from dataclasses import fields, is_dataclass
from typing import Any

import numpy as np

from sojourn.display.tabulate import HEADER
from sojourn.distributions.base import Distribution, checked_percentiles
from sojourn.errors import InvalidModelError, UnsupportedError, suggestion
from sojourn.models.base.paths import entry_index
from sojourn.models.base.result import Measures, Result

_FIGURES = ("mean", "std", "percentiles", "pmf", "cdf", "ccdf")


class UnknownMeasureError(InvalidModelError):
    """The path names nothing, whatever the values of the model's keys."""


def read(result: Result, path: str) -> Any:
    """The value at a path such as `classes.users.response_time.percentiles.99.9`; None if it is unbounded."""
    try:
        return _read(result, path.strip())
    except InvalidModelError as error:
        culprit = f"'{error.key}': " if error.key not in ("", path) else ""
        raise UnknownMeasureError(culprit + error.problem, path) from None


def means(result: Result) -> dict[str, Any]:
    """Every measure but the distributions, under its path. Classes go by name where they have one."""
    tree = result.to_dict(distributions=False)
    return dict(_flat({key: value for key, value in tree.items() if key not in HEADER}, ""))


def overloaded(result: Result) -> list[str]:
    """The paths of the classes or levels that have no steady state."""
    groups = ((key, value) for key, value in vars(result).items() if isinstance(value, tuple))
    return [
        f"{key}.{getattr(entry, 'name', None) or index}"
        for key, entries in groups
        for index, entry in enumerate(entries)
        if getattr(entry, "stable", True) is False
    ]


def class_names(model: Any) -> list[str]:
    """The names that a model's classes go by in paths."""
    return [entry.name for entry in getattr(model, "classes", None) or () if entry.name]


def _flat(node: Any, path: str) -> Iterator[tuple[str, Any]]:
    if isinstance(node, Mapping):
        for key in node:
            if key not in ("name", "stable"):
                yield from _flat(node[key], f"{path}{key}.")
    elif isinstance(node, list):
        for index, entry in enumerate(node):
            name = entry.get("name") if isinstance(entry, Mapping) else None
            yield from _flat(entry, f"{path}{name or index}.")
    else:
        yield path[:-1], node


def _read(node: Any, path: str) -> Any:
    head, _, rest = path.partition(".")
    if isinstance(node, Distribution):
        return _figure(node, head.lower(), rest)
    if isinstance(node, tuple | list | np.ndarray):
        index, rest = entry_index([getattr(entry, "name", None) for entry in node], path)
        return _read(node[index], rest)
    if is_dataclass(node):
        known = [entry.name for entry in fields(node) if not entry.name.startswith("_")]
        if head.lower() not in known:
            offered = [name for name in known if name not in (*HEADER, "name")]
            raise InvalidModelError(f"there is no such measure; {suggestion(head, offered)}", head)
        if isinstance(node, Measures) and node._lacks(head.lower()):
            raise UnsupportedError(f"{head} is not given for this system by this method. Ask for a mean.")
        return _read(getattr(node, head.lower()), rest)
    if path and node is not None:
        raise InvalidModelError("is inside a single value; leave it off", path)
    return node.item() if isinstance(node, np.generic) else node


def _figure(law: Distribution, figure: str, rest: str) -> Any:
    if figure in ("mean", "std") and not rest:
        return law.mean() if figure == "mean" else law.standard_deviation()
    try:
        number = float(rest)
    except ValueError:
        number = None
    if number is None or figure not in _FIGURES[2:] or not (figure == "percentiles" or hasattr(law, figure)):
        raise InvalidModelError(
            "is a distribution; end the path in mean, std, percentiles.99, cdf.X, ccdf.X or pmf.K"
        )
    if figure == "percentiles":
        return law.iccdf((100 - checked_percentiles([number])[0]) / 100)
    return getattr(law, figure)(number)
