"""Tables as HTML. All text is escaped here, and nowhere else."""

import html
from collections.abc import Iterable, Sequence

from sojourn.display.neutral import Table, printable


def escaped(text: str) -> str:
    """Text that shows as typed."""
    return html.escape(printable(text))


def page_html(heading: str, tables: Iterable[Table], notes: Iterable[str] = ()) -> str:
    """A fragment for a notebook. The classes keep its typesetter away from dollar signs."""
    parts = [
        f"<p><b>{escaped(heading)}</b></p>",
        *map(table_html, tables),
        *(f"<p>{escaped(note)}</p>" for note in notes),
    ]
    return '<div class="tex2jax_ignore mathjax_ignore">' + "\n".join(parts) + "</div>"


def table_html(table: Table) -> str:
    """One table, in a box that scrolls sideways on a narrow screen."""

    def row(tag: str, cells: Sequence[str]) -> str:
        sides = ["left" if index < table.labels else "right" for index in range(len(cells))]
        inner = (
            f'<{tag} style="text-align:{side}">{escaped(cell)}</{tag}>'
            for side, cell in zip(sides, cells, strict=True)
        )
        return f"<tr>{''.join(inner)}</tr>"

    caption = f"<caption>{escaped(table.title)}</caption>" if table.title else ""
    body = "\n".join(row("td", cells) for cells in table.rows)
    return (
        f'<div style="overflow-x:auto"><table>{caption}<thead>{row("th", table.columns)}</thead>'
        f"<tbody>{body}</tbody></table></div>"
    )
