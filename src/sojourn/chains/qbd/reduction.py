"""Cyclic reduction on rates and slack: the iteration under every QBD solver.

Each step censors every other level. No diagonal is ever updated: it is rebuilt from the rates out of
its row, so with nonnegative rates nothing is subtracted. A chain may be killed, at a rate for each
phase, which is how transforms and the shift enter.

The result is `returns` = up G, the rates of coming back from the levels above, and `escape`, the
rate of being killed in the level or of never coming back to it. Then -U has off-diagonal rates
local + returns and slack down 1 + escape.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from sojourn.errors import ConvergenceError
from sojourn.numerics.inverse import invert_rates, rates_inverse
from sojourn.numerics.products import multiply
from sojourn.runtime.compiled import compiled

COMPILED_SIZE = 64
MOST_STEPS = 100

# The iteration stops when no entry of `returns` grows by more than _NEGLIGIBLE of itself. It stops a
# step sooner if that share falls from over _LARGE to under _SMALL, since it is then being squared.
_LARGE, _SMALL, _NEGLIGIBLE = 1e-6, 1e-9, 2e-16
# Entries under this share of their row's rate of going up are judged by that rate instead.
_FLOOR, _SIGNED_FLOOR = 1e-280, 1e-2


def not_converged() -> ConvergenceError:
    """The error for a reduction that broke down or ran out of steps."""
    return ConvergenceError(
        "cyclic reduction did not converge. Look for phases that trap the chain within a few levels, "
        "and for negative rates that are large beside the others."
    )


def reduce_levels(
    down: NDArray[Any], local: NDArray[Any], up: NDArray[Any], killing: NDArray[Any], signed: bool
) -> tuple[NDArray[Any], NDArray[Any], int]:
    """`returns`, `escape` and the number of steps, for contiguous, writable arrays of one type."""
    if len(local) > COMPILED_SIZE:
        with np.errstate(over="ignore", invalid="ignore"):
            return _reduce_large(down, local, up, killing, signed)
    returns, escape = np.empty_like(local), np.empty_like(killing)
    if not (steps := reduce_small(down, local, up, killing, signed, returns, escape)):
        raise not_converged()
    return returns, escape, steps


def _reduce_large(
    down: NDArray[Any], local: NDArray[Any], up: NDArray[Any], killing: NDArray[Any], signed: bool
) -> tuple[NDArray[Any], NDArray[Any], int]:
    entered = np.flatnonzero(down.any(axis=0))
    columns: Any = entered if len(entered) < len(local) else slice(None)
    floor = (_SIGNED_FLOOR if signed else _FLOOR) * abs(up).sum(axis=1, keepdims=True) + 1e-305
    down, rates, lost = down[:, columns], local.copy(), killing
    returns, was_large = np.zeros_like(down), False
    for step in range(1, MOST_STEPS + 1):
        rising = up.sum(axis=1)
        times = rates_inverse(rates, down.sum(axis=1) + rising + killing, signed)
        falls, killed = times @ down, times @ killing
        increment = up @ falls
        returns += increment
        lost = lost + up @ killed
        share = (abs(increment) / (abs(returns) + floor)).max(initial=0)
        if share <= (_SMALL if was_large else _NEGLIGIBLE):
            whole = np.zeros_like(local)
            whole[:, columns] = returns
            return whole, lost + up @ (times @ rising), step
        if not np.isfinite(share):
            break
        was_large = share > _LARGE
        rises = times @ up
        killing = killing + up @ killed + down @ killed[columns]
        rates += down @ rises[columns]
        rates[:, columns] += increment
        down, up = down @ falls[columns], up @ rises
    raise not_converged()


@compiled(fastmath={"reassoc", "contract"})
def reduce_small(
    down: NDArray[Any],
    local: NDArray[Any],
    up: NDArray[Any],
    killing: NDArray[Any],
    signed: bool,
    returns: NDArray[Any],
    escape: NDArray[Any],
) -> int:
    """Write `returns` and `escape`, and give the number of steps, or 0 on failure."""
    size = len(killing)
    # Each tall matrix holds a block for going down above a block for going up.
    tall = np.empty((6, 2 * size, size), local.dtype)
    moves, visits, then_down, then_up = tall[0], tall[1], tall[2], tall[3]
    falling, rising, rates, times = tall[0, :size], tall[0, size:], tall[4, :size], tall[4, size:]
    vectors = np.empty((4, size), local.dtype)
    slack, dying, died, floor = vectors[0], vectors[1], vectors[2], vectors[3]
    for i in range(size):
        total = 0.0
        for j in range(size):
            falling[i, j], rates[i, j], rising[i, j], returns[i, j] = down[i, j], local[i, j], up[i, j], 0
            total += abs(up[i, j].real) + abs(up[i, j].imag)
        dying[i] = escape[i] = killing[i]
        floor[i] = (_SIGNED_FLOOR if signed else _FLOOR) * total + 1e-305
    enough = _NEGLIGIBLE
    for step in range(1, MOST_STEPS + 1):
        for i in range(size):
            leaving = died[i] = dying[i]
            for j in range(size):
                leaving += falling[i, j] + rising[i, j]
                times[i, j] = rates[i, j]
            slack[i] = leaving
        if not invert_rates(times, slack, signed):
            return 0
        multiply(moves, times, visits)
        multiply(visits, falling, then_down)
        multiply(visits, rising, then_up)
        large = unsettled = 0
        for i in range(size):
            below = above = 0 * died[i]
            least = floor[i].real
            for j in range(size):
                increment = then_down[size + i, j]
                value = returns[i, j] + increment
                returns[i, j] = value
                change = abs(increment.real) + abs(increment.imag)
                scale = abs(value.real) + abs(value.imag) + least
                large += change > _LARGE * scale
                unsettled += not change <= enough * scale
            for j in range(size):
                rates[i, j] += then_down[size + i, j] + then_up[i, j]
            for j in range(size):
                falling[i, j] = then_down[i, j]
            for j in range(size):
                rising[i, j] = then_up[size + i, j]
            for j in range(size):
                below += visits[i, j] * died[j]
                above += visits[size + i, j] * died[j]
            dying[i] += below + above
            escape[i] += above
        if not unsettled:
            for i in range(size):
                for j in range(size):
                    escape[i] += rising[i, j]
            return step
        enough = _SMALL if large else _NEGLIGIBLE
    return 0
