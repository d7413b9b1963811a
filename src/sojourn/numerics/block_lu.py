"""Sparse M-matrices of small dense blocks, factored in their given order without a subtraction.

The off-diagonal rates are Σ weight · (source → target) ⊗ blocks[label], over a list of moves. As in
`mmatrix`, the diagonal is rebuilt from them and from each row's slack.
"""

from typing import NamedTuple

import numpy as np

from sojourn.errors import ConvergenceError
from sojourn.numerics.arrays import Array, IntArray
from sojourn.numerics.mmatrix import invert_in_place
from sojourn.runtime.compiled import compiled, step
from sojourn.runtime.limits import require_size

_BY_BLAS = 8


class Moves(NamedTuple):
    """Parallel arrays, with one entry for each move."""

    source: IntArray
    target: IntArray
    weight: Array
    label: IntArray


class SingularError(ConvergenceError):
    """Some states can never be left."""


class BlockPattern:
    """Where the factors have blocks. It is found once, and serves any blocks and slack.

    >>> moves = Moves(np.array([0, 1]), np.array([1, 0]), np.ones(2), np.zeros(2, np.int64))
    >>> BlockPattern(moves, 2).factor(np.ones((1, 1, 1)), np.array([[0.0], [1.0]])).solve(np.eye(2))
    array([[2., 1.],
           [1., 1.]])
    """

    def __init__(self, moves: Moves, states: int) -> None:
        order = np.argsort(moves.source, kind="stable")
        self._firsts = np.searchsorted(moves.source[order], np.arange(states + 1))
        self._moves = moves.target[order], moves.weight[order], moves.label[order]
        self.starts, self.diagonal = np.zeros(states + 1, np.int64), np.zeros(states, np.int64)
        room = 4 * len(order) + 2 * states
        while True:
            require_size("The factors of a sparse chain", floats=room, mend="use fewer places or phases")
            columns = np.empty(room, np.int64)
            if _find_pattern(self._firsts, self._moves[0], self.starts, self.diagonal, columns):
                break
            room *= 3
        self.columns = columns[: self.starts[-1]].copy()

    def factor(self, blocks: Array, slack: Array) -> "BlockFactors":
        """The factors, for `slack` of shape (states, block size). Raises `SingularError`."""
        shape = (len(self.columns), *blocks.shape[1:])
        require_size(
            "The factors of a sparse chain", floats=float(np.prod(shape)), mend="use fewer places or phases"
        )
        values, leaks = np.zeros(shape), np.array(slack, np.float64, order="C")
        pattern = self.starts, self.diagonal, self.columns
        if not _factor(self._firsts, *self._moves, np.array(blocks, order="C"), leaks, *pattern, values):
            raise SingularError("a linear system is singular: some states can never be left.")
        return BlockFactors(*pattern, values)


class BlockFactors(NamedTuple):
    """Each row holds its rates into earlier states, its own inverse, and its chances of leaving for later ones."""

    starts: IntArray
    diagonal: IntArray
    columns: IntArray
    values: Array

    def solve(self, constant: Array) -> Array:
        """M⁻¹ `constant`, for a vector or a matrix with a row for each entry of each state."""
        if (size := self.values.shape[1]) >= _BY_BLAS and constant.ndim == 2:
            matrix = np.array(constant, np.float64, order="C")
            _substitute_by_products(*self, matrix.reshape(len(self.diagonal), size, -1))
            return matrix
        vectors = np.array(constant.T, np.float64, order="C")
        _substitute(*self, vectors.reshape(-1, len(constant)))
        return vectors.T


@compiled
def _find_pattern(
    firsts: IntArray, targets: IntArray, starts: IntArray, diagonal: IntArray, columns: IntArray
) -> bool:
    """Fill in the pattern, or give False if `columns` is too short. Pages of 64 speed the search for the next."""
    states = len(diagonal)
    seen, page_seen = np.zeros(states, np.int64), np.zeros(states // 64 + 1, np.int64)
    later, used = np.empty(states, np.int64), 0
    for i in range(states):
        if used + states > len(columns):
            return False
        mark, count, k = i + 1, 0, i
        seen[i] = mark
        for move in range(firsts[i], firsts[i + 1]):
            k = min(k, targets[move])
            count = _note(targets[move], i, seen, page_seen, later, count)
        while k < i:
            if page_seen[k >> 6] != mark:
                k |= 63
            elif seen[k] == mark:
                columns[used] = k
                used += 1
                for entry in range(diagonal[k] + 1, starts[k + 1]):
                    count = _note(columns[entry], i, seen, page_seen, later, count)
            k += 1
        diagonal[i], columns[used] = used, i
        for entry in range(count):
            columns[used + 1 + entry] = later[entry]
        used += 1 + count
        starts[i + 1] = used
    return True


@step
def _note(column: int, row: int, seen: IntArray, page_seen: IntArray, later: IntArray, count: int) -> int:
    if seen[column] != row + 1:
        seen[column] = page_seen[column >> 6] = row + 1
        if column > row:
            later[count] = column
            count += 1
    return count


@compiled(fastmath={"reassoc", "contract"})
def _factor(
    firsts: IntArray,
    targets: IntArray,
    weights: Array,
    labels: IntArray,
    blocks: Array,
    leaks: Array,
    starts: IntArray,
    diagonal: IntArray,
    columns: IntArray,
    values: Array,
) -> bool:
    states, size = leaks.shape
    places, slack, product = np.empty(states, np.int64), np.empty(size), np.empty((size, size))
    for i in range(states):
        own = diagonal[i]
        for entry in range(starts[i], starts[i + 1]):
            places[columns[entry]] = entry
        for move in range(firsts[i], firsts[i + 1]):
            place, label, weight = places[targets[move]], labels[move], weights[move]
            for a in range(size):
                for b in range(size):
                    values[place, a, b] += weight * blocks[label, a, b]
        for entry in range(starts[i], own):
            k = columns[entry]
            for onward in range(diagonal[k] + 1, starts[k + 1]):
                place = places[columns[onward]]
                _multiply(values, entry, onward, product)
                for a in range(size):
                    for b in range(size):
                        values[place, a, b] += product[a, b]
            for a in range(size):
                for b in range(size):
                    leaks[i, a] += values[entry, a, b] * leaks[k, b]
        for a in range(size):
            slack[a] = leaks[i, a]
            for entry in range(own + 1, starts[i + 1]):
                for b in range(size):
                    slack[a] += values[entry, a, b]
        if not invert_in_place(values[own], slack):
            return False
        for entry in range(own + 1, starts[i + 1]):
            _multiply(values, own, entry, product)
            for a in range(size):
                for b in range(size):
                    values[entry, a, b] = product[a, b]
        for a in range(size):
            slack[a] = 0.0
            for b in range(size):
                slack[a] += values[own, a, b] * leaks[i, b]
        for a in range(size):
            leaks[i, a] = slack[a]
    return True


@compiled(fastmath={"contract"}, inline="always")
def _multiply(values: Array, left: int, right: int, product: Array) -> None:
    size = len(product)
    if size >= _BY_BLAS:
        np.dot(values[left], values[right], product)
    else:
        for a in range(size):
            for b in range(size):
                total = 0.0
                for c in range(size):
                    total += values[left, a, c] * values[right, c, b]
                product[a, b] = total


@compiled(fastmath={"reassoc", "contract"})
def _substitute(
    starts: IntArray, diagonal: IntArray, columns: IntArray, values: Array, vectors: Array
) -> None:
    states, size = len(diagonal), values.shape[1]
    sums = np.empty(size)
    for vector in vectors:
        for i in range(states):
            for a in range(size):
                sums[a] = vector[i * size + a] + _gather(values, columns, vector, starts[i], diagonal[i], a)
            for a in range(size):
                total = 0.0
                for b in range(size):
                    total += values[diagonal[i], a, b] * sums[b]
                vector[i * size + a] = total
        for i in range(states - 1, -1, -1):
            for a in range(size):
                vector[i * size + a] += _gather(values, columns, vector, diagonal[i] + 1, starts[i + 1], a)


@step
def _gather(values: Array, columns: IntArray, vector: Array, first: int, last: int, row: int) -> float:
    size, total = np.uint64(values.shape[1]), 0.0
    for entry in range(np.uint64(first), np.uint64(last)):
        offset, part = np.uint64(columns[entry]) * size, 0.0
        for b in range(size):
            part += values[entry, np.uint64(row), b] * vector[offset + b]
        total += part
    return total


@compiled
def _substitute_by_products(
    starts: IntArray, diagonal: IntArray, columns: IntArray, values: Array, matrices: Array
) -> None:
    product = np.empty_like(matrices[0])
    for i in range(len(diagonal)):
        for entry in range(starts[i], diagonal[i] + 1):
            np.dot(values[entry], matrices[columns[entry]], product)
            _add(product, matrices, i, entry < diagonal[i])
    for i in range(len(diagonal) - 1, -1, -1):
        for entry in range(diagonal[i] + 1, starts[i + 1]):
            np.dot(values[entry], matrices[columns[entry]], product)
            _add(product, matrices, i, entry > diagonal[i])


@step
def _add(product: Array, matrices: Array, index: int, keeping: bool) -> None:
    for a in range(product.shape[0]):
        for b in range(product.shape[1]):
            matrices[index, a, b] = product[a, b] + (matrices[index, a, b] if keeping else 0.0)
