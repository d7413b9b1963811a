"""The time that a killed QBD spends in a level before it first leaves downwards, at many points at once.

Marked moves are weighted by z = 1 - `killing`, and the rest of their rate kills. The matrices are
diagonally dominant, so they are held as rates and slack, as in `numerics.mmatrix`. Nothing then
cancels near z = 1, and the accuracy does not fall as the horizon grows.
"""

from typing import NamedTuple

import numpy as np

from sojourn.chains.qbd.reduction import COMPILED_SIZE, not_converged, reduce_levels
from sojourn.chains.transient.chain import DOWN, LOCAL, UP, MarkedQBD
from sojourn.numerics.arrays import Array, ComplexArray, IntArray
from sojourn.numerics.mmatrix import invert_in_place
from sojourn.numerics.products import multiply
from sojourn.runtime.compiled import compiled

AT_ONCE = 1e100
"""The rate of killing in a trap, a set of states that no mark can follow. No time is then spent there."""


class Censored(NamedTuple):
    """The first axis runs over the points."""

    blocks: ComplexArray
    """(points, kinds, 3, m, m): the weighted moves."""
    times: ComplexArray
    """(points, levels, m, m): N_k, the times spent in level k before reaching level k - 1."""
    G: ComplexArray
    """(points, m, m): N down in the repeating levels."""
    lost: ComplexArray
    """(points, m): 1 - G 1 in the repeating levels."""
    killed: ComplexArray
    """(points, m): the part of `lost` that is killed in the level of the start, (I - N up) `lost`."""
    magnified: Array
    """The factor by which rounding has grown."""

    def series(self, vectors: ComplexArray) -> ComplexArray:
        """(I - N up)⁻¹ `vectors`, in the repeating levels.

        In overload the matrix is nearly singular. It maps `lost` to `killed`, both known to full
        relative accuracy, so a change of basis to `lost` takes the cancellation out.
        """
        matrix = np.eye(self.lost.shape[1]) - self.times[:, -1] @ self.blocks[:, -1, UP]
        points, pivots = np.arange(len(matrix)), abs(self.lost).argmax(axis=1)
        useful = (abs(self.lost[points, pivots]) > 1e-200) & self.killed.any(axis=1)
        points, pivots = points[useful], pivots[useful]
        matrix[points, :, pivots] = self.killed[useful]
        solution = np.asarray(np.linalg.solve(matrix, vectors), np.complex128)
        multiples = solution[points, pivots]
        solution[points, pivots] = 0.0
        solution[useful] += self.lost[useful, :, None] * multiples[:, None, :]
        return solution


def point_cost(chain: MarkedQBD) -> tuple[float, float]:
    """The operations and the floats that `censor` needs for one point."""
    square, levels = float(chain.size**2), len(chain.kinds)
    each = 16 * square * chain.size + 300 * square + 5e3
    return (levels + 4 + 25 * (not chain.finite)) * 2 * each, (
        2 * levels + 12 * len(chain.moves) + 30
    ) * square


def censor(chain: MarkedQBD, killing: ComplexArray) -> Censored:
    """The times N_k of every level up to the first repeating one. Raises `ConvergenceError`."""
    blocks = chain.moves + (1 - killing)[:, None, None, None, None] * chain.marks
    blocks[:, :, LOCAL, range(chain.size), range(chain.size)] = 0.0
    dying = killing[:, None, None] * chain.marking + (1 - chain.present)
    if not chain.marking[-1].all():
        exits = chain.marking[-1] + chain.moves[-1, ::2].sum(axis=(0, 2))
        dying[:, -1, trapped(chain.moves[-1, LOCAL], exits) & (chain.present[-1] > 0)] = AT_ONCE
    times = np.empty((len(killing), len(chain.kinds), chain.size, chain.size), np.complex128)
    down, local, up = np.moveaxis(blocks[:, -1], 1, 0).copy()
    pivoting = 2 * chain.size > COMPILED_SIZE
    if chain.finite:
        times[:, -1] = np.eye(chain.size)
    else:
        times[:, -1] = reduce_levels(down, local, up, dying[:, -1].copy(), None, signed=pivoting)[0]
    killed = (times[:, -1] @ dying[:, -1, :, None])[:, :, 0] * chain.present[-1]
    G = times[:, -1] @ down
    lost, magnified = _lost(times[:, -1], G, up, killed, chain.present[-1])
    if pivoting:
        magnified += (abs(times[:, -1]) @ abs(down + local + up).sum(axis=2, keepdims=True)).max(axis=(1, 2))
    if not _censor_levels(blocks, dying, chain.kinds, lost, times):
        raise not_converged()
    return Censored(blocks, times, G, lost, killed, magnified)


def _lost(
    times: ComplexArray, G: ComplexArray, up: ComplexArray, killed: ComplexArray, present: Array
) -> tuple[ComplexArray, Array]:
    """1 - G 1: as a difference where it is large, and else from (I - N up) `lost` = `killed`."""
    lost = (1 - G.sum(axis=2)) * present
    sizes, least = abs(lost).max(axis=1), abs(killed).max(axis=1)
    small = sizes**2 <= np.maximum(least, 1e-20)
    lost[small] = 0.0
    if (rows := small & (least > 0)).any():
        matrix = np.eye(len(present)) - times[rows] @ up[rows]
        lost[rows] = np.linalg.solve(matrix, killed[rows, :, None])[:, :, 0]
    return lost, np.where(small, abs(lost).max(axis=1) / (least + 1e-300), 1 / (sizes + 1e-300))


def trapped(moves: Array, exits: Array) -> np.typing.NDArray[np.bool_]:
    """The states from which `moves` lead to none that has an exit."""
    free = exits > 0
    while (found := ~free & (moves[:, free] > 0).any(axis=1)).any():
        free |= found
    return ~free


@compiled
def _censor_levels(
    blocks: ComplexArray, dying: ComplexArray, kinds: IntArray, lost: ComplexArray, times: ComplexArray
) -> bool:
    """Given N and `lost` in the first repeating level, write the N of the levels below."""
    size = blocks.shape[-1]
    matrices, vectors = np.empty((2, size, size), np.complex128), np.empty((3, size), np.complex128)
    rates, visits, above, escape, slack = matrices[0], matrices[1], vectors[0], vectors[1], vectors[2]
    for point in range(len(blocks)):
        for i in range(size):
            above[i] = lost[point, i]
        for level in range(len(kinds) - 2, -1, -1):
            own = blocks[point, kinds[level]]
            multiply(own[UP], times[point, level + 1], visits)
            multiply(visits, blocks[point, kinds[level + 1], DOWN], rates)
            for i in range(size):
                escape[i], slack[i] = dying[point, kinds[level], i], 0
                for j in range(size):
                    escape[i] += own[UP, i, j] * above[j]
                    slack[i] += own[DOWN, i, j]
                    rates[i, j] += own[LOCAL, i, j]
                slack[i] += escape[i]
            if not invert_with_traps(rates, slack, escape, times[point, level]):
                return False
            for i in range(size):
                above[i] = 0
                for j in range(size):
                    above[i] += times[point, level, i, j] * escape[j]
    return True


@compiled
def invert_with_traps(
    rates: ComplexArray, slack: ComplexArray, killing: ComplexArray, out: ComplexArray
) -> bool:
    """Write the inverse into `out`. States that lead to no slack are killed at once, which `killing` is told."""
    size = len(slack)
    spare = slack.copy()
    for attempt in range(2):
        for i in range(size):
            for j in range(size):
                out[i, j] = rates[i, j]
        if invert_in_place(out, spare):  # type: ignore[arg-type]
            return True
        for i in range(size):
            spare[i] = slack[i] != 0
        for _ in range(size * (1 - attempt)):
            for i in range(size):
                for j in range(size):
                    if rates[i, j] != 0 and spare[j] != 0:
                        spare[i] = 1
        for i in range(size):
            killing[i] += AT_ONCE * (spare[i] == 0)
            spare[i] = slack[i] if spare[i] != 0 else AT_ONCE
    return False
