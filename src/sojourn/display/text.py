"""Tables as plain text. No figure is ever cut or wrapped, and no text is read as markup."""

from collections.abc import Iterable, Sequence

from sojourn.display.neutral import Table, printable


def page_text(heading: str, tables: Iterable[Table], notes: Iterable[str] = ()) -> str:
    """A heading, tables and closing notes, with blank lines between."""
    parts = [printable(heading), *map(table_text, tables), "\n".join(map(printable, notes))]
    return "\n\n".join(part for part in parts if part)


def table_text(table: Table) -> str:
    """Labels to the left, figures to the right."""
    from rich.cells import cell_len

    grid = [[printable(cell) for cell in row] for row in (table.columns, *table.rows)]
    widths = [max(map(cell_len, column)) for column in zip(*grid, strict=True)]

    def line(cells: Sequence[str]) -> str:
        pads = [" " * (width - cell_len(cell)) for cell, width in zip(cells, widths, strict=True)]
        placed = (cell + pads[at] if at < table.labels else pads[at] + cell for at, cell in enumerate(cells))
        return "  ".join(placed).rstrip()

    lines = [line(grid[0]), line(["-" * width for width in widths]), *map(line, grid[1:])]
    return "\n".join([printable(table.title)] * bool(table.title) + lines)
