"""The matrices G, R and U of a QBD: the checks, and the choice of a method."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from sojourn.chains.blocks import Convention, check_rows, generator_block, square_blocks
from sojourn.chains.qbd.drift import is_stable
from sojourn.chains.qbd.reduction import COMPILED_SIZE
from sojourn.chains.qbd.shifted import solve_shifted
from sojourn.chains.qbd.subtraction_free import check_and_solve, solve_unshifted
from sojourn.errors import InvalidModelError, UnsupportedError, suggestion
from sojourn.numerics.arrays import Array
from sojourn.runtime.limits import require_size
from sojourn.runtime.threads import one_blas_thread

SUBTRACTION_FREE, SHIFTED = _METHODS = "subtraction-free", "shifted"
_FLOAT = np.dtype(np.float64)


@dataclass(frozen=True, eq=False)
class QBDSolution:
    """What `solve_qbd` finds. `iterations` counts the steps of cyclic reduction that `method` took."""

    G: Array
    """From each phase (row), the probability of first reaching the level below in each phase."""
    R: Array
    """The mean time in each phase one level up before a return, per unit of time in each phase (row)."""
    iterations: int
    method: str
    _blocks: Array = field(repr=False)

    @cached_property
    def U(self) -> Array:
        """local + up G: the moves within a level once the levels above it are censored."""
        U: Array = self._blocks[1] + self._blocks[2] @ self.G
        return U

    @cached_property
    def residual(self) -> float:
        """The largest row sum of |down + local G + up G²|, as rates, each row over its rate of leaving."""
        down, local, up = self._blocks
        local = generator_block(local, down, up)
        errors = abs(down + (local + up @ self.G) @ self.G).sum(axis=1)
        rates = (abs(down) + abs(local) + abs(up)).sum(axis=1) / 2
        return float((errors / rates).max())


def solve_qbd(
    down: ArrayLike,
    local: ArrayLike,
    up: ArrayLike,
    *,
    method: str | None = None,
    allow_unstable: bool = False,
) -> QBDSolution:
    """The minimal solutions G of down + local G + up G² = 0, and R of up + R local + R² down = 0.

    That is for rates, whose rows sum to 0. For probabilities, whose rows sum to 1, the right-hand
    sides are G and R. The blocks are square and of one size, and the phases need not be irreducible.

    `method` is "subtraction-free", which gives every entry a small relative error, or "shifted",
    which gives a small absolute error, is quicker on large blocks, and takes negative rates. The
    default is the first for up to 64 phases with no negative rate, and otherwise the second.

    Raises `InvalidModelError` for faulty blocks, and `ConvergenceError` if the iteration fails. Raises
    `UnstableError` if the chain is not positive recurrent, unless `allow_unstable` asks for the
    minimal solutions all the same; the rows of G may then sum to less than 1.

    Bini, Latouche and Meini, Numerical Methods for Structured Markov Chains, 2005.

    >>> chain = solve_qbd(down=[[2]], local=[[-3]], up=[[1]])
    >>> chain.G, chain.R, chain.U
    (array([[1.]]), array([[0.5]]), array([[-2.]]))
    """
    if method is None or method == SUBTRACTION_FREE:
        blocks = _small_stack(down, local, up)
        if blocks is not None:
            shape = blocks.shape[1:]
            G, R = np.empty(shape), np.empty(shape)
            if steps := check_and_solve(blocks, G, R):
                return QBDSolution(G, R, steps, SUBTRACTION_FREE, blocks)
    blocks, convention = checked_blocks(down, local, up)
    return solve_checked(blocks, convention.signed, method, allow_unstable=allow_unstable)


def _small_stack(down: Any, local: Any, up: Any) -> Array | None:
    try:
        if not 0 < (size := len(local)) <= COMPILED_SIZE:
            return None
        blocks = np.array((down, local, up), order="C")
    except (TypeError, ValueError, OverflowError):
        return None
    return blocks if blocks.dtype is _FLOAT and blocks.shape == (3, size, size) else None


def checked_blocks(down: Any, local: Any, up: Any) -> tuple[Array, Convention]:
    """A fresh stack of the three blocks, and what they hold."""
    if isinstance(local, np.ndarray) and local.ndim == 2:
        _require_room(len(local))
    blocks = square_blocks({"down": down, "local": local, "up": up})
    return blocks, check_rows(blocks[1], blocks[0], blocks[2])


def _require_room(size: int) -> None:
    what = f"A QBD with {size:,} phases"
    require_size(what, floats=16.0 * size**2, operations=100.0 * size**3, mend="use fewer phases")


def solve_checked(
    blocks: Array, signed: bool, method: str | None, *, allow_unstable: bool = False
) -> QBDSolution:
    """`solve_qbd`, for a stack from `checked_blocks`."""
    if method is not None and method not in _METHODS:
        raise InvalidModelError(f"{method!r} is unknown; {suggestion(method, _METHODS)}", "method")
    if signed and method == SUBTRACTION_FREE:
        raise UnsupportedError(f"the {method} method takes no negative rates; use method='{SHIFTED}'")
    if blocks.shape[1] <= COMPILED_SIZE:
        return _solve(blocks, signed, method or (SHIFTED if signed else SUBTRACTION_FREE), allow_unstable)
    _require_room(blocks.shape[1])
    with one_blas_thread():
        return _solve(blocks, signed, method, allow_unstable)


def _solve(blocks: Array, signed: bool, method: str | None, allow_unstable: bool) -> QBDSolution:
    stable = is_stable(blocks, signed, required=not allow_unstable)
    if not stable and method == SHIFTED:
        raise UnsupportedError(
            f"the {SHIFTED} method needs a positive recurrent chain; use method='{SUBTRACTION_FREE}', "
            "with no negative rates"
        )
    if stable and method != SUBTRACTION_FREE:
        return QBDSolution(*solve_shifted(blocks, signed), SHIFTED, blocks)
    return QBDSolution(*solve_unshifted(blocks, stable=stable), SUBTRACTION_FREE, blocks)


def solve_precisely(blocks: Array, signed: bool, method: str | None) -> QBDSolution:
    """`solve_checked`, but subtraction-free by default at any size."""
    return solve_checked(blocks, signed, SUBTRACTION_FREE if method is None and not signed else method)
