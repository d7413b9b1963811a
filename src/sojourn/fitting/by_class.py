"""One fit for each class, shown together."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

from sojourn.display.neutral import Chart, Table
from sojourn.display.shown import Shown
from sojourn.errors import InvalidModelError, located
from sojourn.fitting.result import Fit
from sojourn.models.base.result import FORMAT
from sojourn.runtime.limits import MAX_CLASSES


@dataclass(frozen=True)
class ClassFits(Shown):
    """Fits by the name of their class."""

    fits: dict[str, Fit[Any]]

    @classmethod
    def of(cls, names: Sequence[str], fitted: Callable[[str], Fit[Any]]) -> Self:
        """Fit each of these classes."""
        if not 1 <= len(names) <= MAX_CLASSES:
            raise InvalidModelError(
                f"needs from 1 to {MAX_CLASSES} classes, and has {len(names):,}", "class_column"
            )
        fits = {}
        for name in names:
            with located(f"class {name}"):
                fits[name] = fitted(name)
        return cls(fits)

    def to_dict(self) -> dict[str, Any]:
        """What `sojourn fit --json` prints."""
        entries = [{"name": name, **fit.to_dict()} for name, fit in self.fits.items()]
        return {
            "format": FORMAT,
            "classes": [{key: entry[key] for key in entry if key != "format"} for entry in entries],
        }

    def _page(self) -> tuple[str, list[Table], list[str]]:
        tables, notes = [], []
        for name, fit in self.fits.items():
            heading, (first, *rest), closing = fit._page()
            tables += [replace(first, title=f"Class {name}: {heading}"), *rest]
            notes += ["", f"Class {name}", *filter(None, closing)]
        return "", tables, notes[1:]

    def _charts(self) -> list[Chart]:
        return [replace(fit._charts()[1], title=f"Tail of {name}") for name, fit in self.fits.items()]
