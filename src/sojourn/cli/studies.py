"""`sojourn sweep`, `sojourn size` and `sojourn report`."""

import sys
from collections.abc import Iterator
from contextlib import closing
from pathlib import Path
from typing import Annotated, Any

from cyclopts import Parameter

import sojourn
from sojourn.cli.common import File, Words, check_plot, print_json, shape
from sojourn.errors import InvalidModelError, located

_PAGE = 200


def sweep(
    file: File,
    /,
    *,
    vary: Annotated[list[str], Parameter(json_list=False)],
    measure: Words = None,
    out: str | None = None,
    resume: bool = False,
    json: bool = False,
    plot: str | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
) -> None:
    """Solve a model over a grid of values.

    Args:
        file: A model file, TOML or JSON.
        vary: PATH=VALUES, such as servers=1:10, load=0.1:0.9:0.05 or capacity=2,4,8. Repeat it for a grid.
        measure: A column, such as response_time.percentiles.99. Repeat it for more; by default, all means.
        out: Save the rows in this .csv or .jsonl file, as they finish.
        resume: Do only the points that the file lacks.
        json: Print JSON Lines.
        plot: Draw the measures in this PNG, SVG or PDF file.
        workers: How many processes to use; one for each core by default.
        scheduler: The address of a Dask scheduler to run on.
    """
    from sojourn.runtime.clusters import cluster
    from sojourn.studies.study import Study
    from sojourn.studies.sweeping import Sweep, solved_rows

    model, axes = sojourn.load(file), _axes(vary)
    measures = [path for given in measure or () for path in _split_measures(given, model)]
    check_plot(plot)
    with cluster(scheduler) as executor:
        if out or resume:
            result = _save_sweep(
                model,
                axes,
                json,
                measures=measures,
                out=out,
                resume=resume,
                workers=workers,
                executor=executor,
            )
        else:
            study, kept = Study(model, axes, measures), list[dict[str, Any]]()
            with closing(
                solved_rows(study, 0, workers, executor, progress=not (json and sys.stdout.isatty()))
            ) as rows:
                _print_rows(study, rows, json, kept if plot else None)
            result = Sweep(study, kept)
    if plot:
        result.plot(plot)


def _axes(given: list[str]) -> dict[str, str]:
    axes: dict[str, str] = {}
    for text in given:
        path, _, values = text.rpartition("=")
        if not path.strip() or path.strip() in axes:
            raise InvalidModelError(
                f"{text!r} must be a path that is not yet varied, and its values: servers=1:10", "--vary"
            )
        axes[path.strip()] = values
    return axes


def _split_measures(text: str, model: Any) -> list[str]:
    """Commas part several measures, unless a class's name holds one."""
    from sojourn.studies.measures import class_names

    if any("," in name and name in text for name in class_names(model)):
        return [text]
    return [path.strip() for path in text.split(",")]


def _save_sweep(model: Any, axes: dict[str, str], json: bool, **options: Any) -> Any:
    try:
        result = sojourn.sweep(model, axes, **options)
    except KeyboardInterrupt:
        print("The finished rows are saved. Add --resume to do the rest.", file=sys.stderr)
        raise
    if json:
        for row in result:
            print_json(row)
    troubled = sum(row["status"] != "ok" for row in result)
    remark = f"; {troubled:,} of them with a reason in place of some measures" if troubled else ""
    print(f"Saved {len(result):,} rows in {options['out']}{remark}.", file=sys.stderr)
    return result


def _print_rows(
    study: Any, rows: Iterator[dict[str, Any]], json: bool, kept: list[dict[str, Any]] | None
) -> None:
    """A long sweep is printed a page at a time, and what is finished is printed even after Ctrl-C."""
    from sojourn.display.text import page_text
    from sojourn.studies.sweep_views import rows_table

    page: list[dict[str, Any]] = []

    def turn_page(end: str) -> None:
        if page:
            table, notes = rows_table(study, page)
            page.clear()
            print(page_text("", [table], notes), end=end)

    try:
        for row in rows:
            if kept is not None:
                kept.append(row)
            if json:
                print_json(row)
                continue
            if len(page) == _PAGE:
                turn_page("\n\n")
            page.append(row)
    finally:
        turn_page("\n")


def size(
    file: File,
    /,
    *,
    vary: str,
    target: Annotated[list[str], Parameter(json_list=False)],
    greatest: Annotated[bool | None, Parameter(negative="--least")] = None,
    json: bool = False,
    means_only: bool = False,
    percentiles: Words = None,
) -> None:
    """Find the least value (for a rate, the greatest) that meets targets.

    Args:
        file: A model file, TOML or JSON.
        vary: The path of one parameter, such as servers, classes.1.capacity or load.
        target: Such as "classes.users.mean_delay <= 0.5". Repeat it for more.
        greatest: Look for the greatest value, or the least, whatever the parameter.
        json: Print one JSON object.
        means_only: Leave the distributions out of the JSON.
        percentiles: Which percentiles the JSON gives, such as 50,99,99.9.
    """
    options, model = shape(means_only, percentiles), sojourn.load(file)
    with located(file=file):
        found = sojourn.size(model, vary, target, greatest=greatest)
    if json:
        print_json(found.to_dict(**options))
    else:
        print(found)


def report(
    file: File, /, *, out: str | None = None, title: str | None = None, simulate: bool = False, seed: int = 1
) -> None:
    """Write one self-contained HTML page about a model.

    Args:
        file: A model file, TOML or JSON.
        out: Where to write it; by default, the model's name ending in .html.
        title: The page's title.
        simulate: Report a simulation, for a model that has no exact method.
        seed: The seed for --simulate.
    """
    from sojourn.files.parsing import read_text

    model = sojourn.load(file)
    out = out or ("report.html" if file == "-" else str(Path(file).with_suffix(".html")))
    if Path(out).resolve() == Path(file).resolve():
        raise InvalidModelError("is the model file itself; choose another --out", file=out)
    source = read_text(Path(file)) if Path(file).is_file() else None
    result = model.simulate(rng=seed) if simulate else model.solve()
    sojourn.report(
        model,
        out,
        result=result,
        title=title or (source and f"Queue report: {Path(file).stem}"),
        source=source,
    )
    print(f"Wrote {out}.", file=sys.stderr)
