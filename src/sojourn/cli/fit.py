"""`sojourn fit`."""

from typing import Annotated, Any, Literal

from cyclopts import Parameter

from sojourn.cli.common import File, check_plot, print_json
from sojourn.errors import InvalidModelError

_READING = Parameter(group="Reading the file")


def fit(
    file: File,
    /,
    *,
    column: str | None = None,
    kind: Annotated[Literal["durations", "arrivals", "gaps"] | None, Parameter(name="--as")] = None,
    phases: int | None = None,
    unit: str | None = None,
    class_column: str | None = None,
    only: str | None = None,
    per_class: bool = False,
    slotted: bool = False,
    slot: float | None = None,
    tick: float | None = None,
    no_tune: bool = False,
    seed: int = 1,
    json: bool = False,
    plot: str | None = None,
    sheet: Annotated[str | None, _READING] = None,
    header: Annotated[int | None, _READING] = None,
    delimiter: Annotated[str | None, _READING] = None,
    encoding: Annotated[str | None, _READING] = None,
    decimal: Annotated[str | None, _READING] = None,
    dates: Annotated[str | None, _READING] = None,
    clock: Annotated[str | None, _READING] = None,
    skip_invalid: Annotated[bool, _READING] = False,
) -> None:
    """Fit durations or arrivals to measurements, and print a block for a model file.

    Args:
        file: CSV, TSV, padded text, JSON Lines or xlsx, perhaps gzipped; - is standard input.
        column: Its name, or its index from 0.
        kind: What the column holds: durations, times of arrival or gaps between arrivals. Dates are arrivals.
        phases: The size of the fit; chosen by default.
        unit: What plain numbers count (ms), to get seconds; what to count dates in (min); or "ms to min".
        class_column: The column of classes. Arrivals become one marked process.
        only: Fit just this class.
        per_class: Fit each class by itself, as durations always are.
        slotted: The values count whole slots.
        slot: Count in slots of this length.
        tick: The clock's resolution, over which tied arrivals are spread; found by default.
        no_tune: Keep the likeliest arrival process, without tuning it to the replay.
        seed: The same seed gives the same output.
        json: Print one JSON object.
        plot: Draw the data against the fit in this PNG, SVG or PDF file.
        sheet: The sheet of a workbook, by name or by index from 0.
        header: The row of the columns' names, from 1; 0 if there is none.
        delimiter: One character, or tab, space or none.
        encoding: Such as cp1251.
        decimal: The decimal mark, a point or a comma.
        dates: day-first, month-first or year-first.
        clock: What 03:25 means, mm:ss or hh:mm.
        skip_invalid: Skip and count the rows that cannot be used.
    """
    import sojourn
    from sojourn.files.data_files import read_data

    check_plot(plot)
    if per_class and class_column is None:
        raise InvalidModelError("needs --class-column", "--per-class")
    layout: dict[str, Any] = {"sheet": sheet, "header": header, "delimiter": delimiter, "encoding": encoding}
    spelling: dict[str, Any] = {
        "decimal": decimal,
        "dates": dates,
        "clock": clock,
        "skip_invalid": skip_invalid,
    }
    data = read_data(file, column, class_column=class_column, **layout, **spelling)
    kind = kind or _usual_kind(data)
    if kind == "durations" and (no_tune or tick is not None):
        raise InvalidModelError("is for arrivals; add --as arrivals", "--no-tune" if no_tune else "--tick")
    options: dict[str, Any] = {"phases": phases, "unit": unit, "slotted": slotted, "slot": slot, "rng": seed}

    def fitted(name: str | None) -> Any:
        if kind == "durations":
            return sojourn.fit_durations(data, only=name, **options)
        values = {"gaps" if kind == "gaps" else "times": data}
        return sojourn.fit_arrivals(**values, only=name, tick=tick, tune=not no_tune, **options)  # type: ignore[arg-type]

    if only is None and class_column is not None and (per_class or kind == "durations"):
        from sojourn.fitting.by_class import ClassFits

        result = ClassFits.of(data.class_names, fitted)
    else:
        result = fitted(only)
    if json:
        print_json(result.to_dict())
    else:
        print(result)
    if plot:
        result.plot(plot)


def _usual_kind(data: Any) -> Literal["arrivals", "durations"]:
    """Numbers that only rise may be arrival times or sorted durations, so the user must say."""
    if data._kind == "dates":
        return "arrivals"
    values = data.values
    if len(values) > 4 and values[0] < values[-1] and (values[1:] >= values[:-1]).mean() > 0.99:
        raise data._refusal(
            "the values only rise, as times of arrival do; add --as arrivals, or --as durations"
        )
    return "durations"
