"""Tiles: 4-by-4 matrices held as tuples, which stay in the processor's registers. For use inside kernels only."""

from typing import Any, TypeAlias

from numpy.typing import NDArray

from sojourn.runtime.compiled import compiled

Row: TypeAlias = tuple[float, float, float, float]
Tile: TypeAlias = tuple[Row, Row, Row, Row]

_INLINED = {"fastmath": {"contract"}, "forceinline": True, "no_cfunc_wrapper": True}


@compiled(**_INLINED)
def load(matrix: NDArray[Any], first: int) -> Tile:
    """The tile on the diagonal from row `first`, with zeros where it overhangs."""
    a, b = _load_row(matrix, first, first), _load_row(matrix, first + 1, first)
    return a, b, _load_row(matrix, first + 2, first), _load_row(matrix, first + 3, first)


@compiled(**_INLINED)
def _load_row(matrix: NDArray[Any], i: int, j: int) -> Row:
    left = len(matrix) - j if i < len(matrix) else 0
    a, b = matrix[i, j] if left > 0 else 0.0, matrix[i, j + 1] if left > 1 else 0.0
    return a, b, matrix[i, j + 2] if left > 2 else 0.0, matrix[i, j + 3] if left > 3 else 0.0


@compiled(**_INLINED)
def row_plus(a: Row, b: Row) -> Row:
    """The sum of two rows."""
    return a[0] + b[0], a[1] + b[1], a[2] + b[2], a[3] + b[3]


@compiled(**_INLINED)
def plus(a: Tile, b: Tile) -> Tile:
    """The sum of two tiles."""
    return row_plus(a[0], b[0]), row_plus(a[1], b[1]), row_plus(a[2], b[2]), row_plus(a[3], b[3])


@compiled(**_INLINED)
def apply(tile: Tile, column: Row) -> Row:
    """A tile times a column."""
    a, b, c, d = tile
    w, x, y, z = column
    return (
        a[0] * w + a[1] * x + a[2] * y + a[3] * z,
        b[0] * w + b[1] * x + b[2] * y + b[3] * z,
        c[0] * w + c[1] * x + c[2] * y + c[3] * z,
        d[0] * w + d[1] * x + d[2] * y + d[3] * z,
    )


@compiled(**_INLINED)
def times(left: Tile, right: Tile) -> Tile:
    """The product of two tiles."""
    a, b, c, d = right
    flipped = (
        (a[0], b[0], c[0], d[0]),
        (a[1], b[1], c[1], d[1]),
        (a[2], b[2], c[2], d[2]),
        (a[3], b[3], c[3], d[3]),
    )
    return apply(flipped, left[0]), apply(flipped, left[1]), apply(flipped, left[2]), apply(flipped, left[3])


@compiled(**_INLINED)
def invert(rates: Tile, slack: Row) -> tuple[Tile, bool]:
    """The inverse of an M-matrix (see `mmatrix`), and whether it has one.

    Each pivot is the first entry, and its row and column then go last.
    """
    regular = True
    for left in range(3, -1, -1):
        a, b, c, d = rates
        pivot = slack[0] + (
            (a[1] if left > 0 else 0.0) + (a[2] if left > 1 else 0.0) + (a[3] if left > 2 else 0.0)
        )
        regular &= pivot.real > 1e-300
        scale = 1.0 / (pivot if regular else 1.0)
        row, leak = (a[1] * scale, a[2] * scale, a[3] * scale, scale), slack[0] * scale
        rates = _eliminate(b, row), _eliminate(c, row), _eliminate(d, row), row
        slack = slack[1] + b[0] * leak, slack[2] + c[0] * leak, slack[3] + d[0] * leak, leak
    return rates, regular


@compiled(**_INLINED)
def _eliminate(row: Row, pivot: Row) -> Row:
    weight = row[0]
    return (
        row[1] + weight * pivot[0],
        row[2] + weight * pivot[1],
        row[3] + weight * pivot[2],
        weight * pivot[3],
    )
