"""The transform of the whole distribution at the marked epochs of a QBD.

The chain first enters level k from above with the weights y_k, and spends the times
π_k = (y_k + π_(k-1) up_(k-1)) N_k there. Above the boundary and the starts, π_(k+1) = π_k R.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from sojourn.chains.transient.censoring import Censored, censor, point_cost
from sojourn.chains.transient.chain import DOWN, UP, MarkedQBD, Starts
from sojourn.chains.transient.horizon import Horizon
from sojourn.chains.transient.inversion import Transform
from sojourn.numerics.arrays import Array, ComplexArray, IntArray
from sojourn.numerics.products import multiply
from sojourn.runtime.compiled import compiled

_PROBES = 3
_UNDERFLOW = 1e-290


class _Spent(NamedTuple):
    """The times spent in each state of the levels up to the top start, (points, levels, rows, m), and R."""

    times: ComplexArray
    R: ComplexArray
    censored: Censored


def top_level(chain: MarkedQBD, starts: Starts) -> int:
    """The level above which the distribution's transform is matrix-geometric."""
    return max(chain.base, int(starts.levels.max()))


def spending_cost(chain: MarkedQBD, starts: Starts, rows: int) -> tuple[float, float]:
    """The operations and floats for one point, with this many rows of starts."""
    operations, floats = point_cost(chain)
    states = (top_level(chain, starts) + 1.0) * rows * chain.size
    return operations + states * (50 * chain.size + 500), floats + 4 * states


def levels_needed(chain: MarkedQBD, starts: Starts, horizon: Horizon, tail: float) -> int:
    """A number of levels above which the chain is found with a probability under `tail`, up to the horizon.

    This is Chernoff's bound: a sum of probabilities is at most z⁻ⁿ times their transform at a real z.
    """
    top = top_level(chain, starts)
    if chain.finite or not chain.marking[-1].any():
        return top + 1
    exponents = 4.0 ** np.arange(-1, 11)
    if not horizon.continuous:  # 1 - z must still tell z from 0.
        exponents = np.unique(np.minimum(exponents, 16 * (horizon.length or 1)))
    killing = horizon.killing_at(exponents)
    spent = _spend(chain, starts, killing, np.ones(len(starts.levels)))
    beyond = spent.censored.series(spent.censored.times[:, -1] @ chain.marking[-1, :, None])
    # From each phase of a level, the marks in the levels above it: R (I - R)⁻¹ = up (I - N up)⁻¹ N.
    above = abs(spent.censored.blocks[:, -1, UP] @ beyond)
    wanted = math.log(tail / horizon.thinning) - exponents * (horizon.length > 0)
    return top + 1 + _least_power(abs(spent.times[:, -1]) + 1e10 * _UNDERFLOW, abs(spent.R), above, wanted)


def _least_power(rows: Any, R: Any, columns: Any, wanted: Array) -> int:
    """The least k for which, at some point, log(`rows` Rᵏ `columns`) <= `wanted`. Scales are kept as logarithms."""

    def scaled(matrix: Array, logs: Array) -> tuple[Array, Array]:
        sizes = matrix.max(axis=(1, 2)) + 1e-305
        return matrix / sizes[:, None, None], logs + np.log(sizes)

    def small(state: tuple[Array, Array]) -> bool:
        return bool((np.log((state[0] @ columns)[:, 0, 0] + 1e-305) + state[1] <= wanted).any())

    def moved(state: tuple[Array, Array], power: tuple[Array, Array]) -> tuple[Array, Array]:
        return scaled(state[0] @ power[0], state[1] + power[1])

    state, powers = (rows, np.zeros(len(rows))), [(R, np.zeros(len(rows)))]
    while not small(moved(state, powers[-1])) and len(powers) < 62:
        powers.append(moved(powers[-1], powers[-1]))
    count = 1
    for bit in reversed(range(max(len(powers) - 7, 0), len(powers) - 1)):
        if not small(further := moved(state, powers[bit])):
            state, count = further, count + 2**bit
    return count + (1 << max(len(powers) - 7, 0))


def probe(chain: MarkedQBD, starts: Starts, count: int, horizon: Horizon) -> Transform:
    """A few sums of all the probabilities, with scattered weights: what is rough in any is rough in these."""
    rng = np.random.default_rng(0)
    top, size = top_level(chain, starts), chain.size
    bits = max(count - top - 1, 0).bit_length()

    def phased(*shape: int) -> ComplexArray:
        turns = np.exp(2j * np.pi * rng.random((*shape, _PROBES)))
        return np.concatenate([turns, turns.conj()], axis=-1)

    share = len(starts.levels) ** -0.5
    mixture = share * rng.choice([-1.0, 1.0], len(starts.levels)) * rng.uniform(0.7, 1.4, len(starts.levels))
    by_state = phased(top + 2, size) * chain.marking[chain.kinds_to(top + 2), :, None]
    by_bit = phased(bits)

    def evaluate(killing: ComplexArray) -> tuple[ComplexArray, Array]:
        spent = _spend(chain, starts, killing, mixture)
        columns, power = spent.R @ by_state[-1], spent.R
        for turns in by_bit:  # The weight of a level is a product over the bits of its height.
            columns, power = columns + turns * (power @ columns), power @ power
        listed = spent.times.reshape(len(killing), -1) @ by_state[:-1].reshape(-1, 2 * _PROBES)
        sums = listed + (spent.times[:, -1] @ columns)[:, 0]
        return (sums[:, :_PROBES] + sums[:, _PROBES:]) / 2, spent.censored.magnified + count / 8

    operations, floats = spending_cost(chain, starts, 1)
    length = horizon.length or 1
    hints = chain.angles(length), chain.bandwidth(length)
    return Transform(evaluate, operations * (1 + bits / 30), floats, *hints, floor=0.1 * share)


def add_states(
    chain: MarkedQBD, starts: Starts, killing: ComplexArray, weights: ComplexArray, out: Array
) -> None:
    """Add Re Σ `weights` F(`killing`) to `out`, (starts, levels, m), or (starts, levels, 1) to sum over phases."""
    spent = _spend(chain, starts, killing, None)
    points, listed, rows, size = spent.times.shape
    found = np.tensordot(weights, spent.times, 1).real * chain.marking[chain.kinds_to(listed), None, :]
    out[:, :listed] += (found if out.shape[2] == size else found.sum(axis=2, keepdims=True)).swapaxes(0, 1)
    if not (height := out.shape[1] - listed):
        return
    # Level top + a stride + b is the product of row a and column b, so one real product sums all points.
    view = np.diag(chain.marking[-1]) if out.shape[2] == size else chain.marking[-1, :, None]
    columns, power = spent.R @ view, spent.R
    while columns.shape[2] < min(math.sqrt(height * rows * out.shape[2]), height * out.shape[2]):
        columns, power = _flushed(np.concatenate([columns, power @ columns], axis=2)), _flushed(power @ power)
    left = weights[:, None, None] * spent.times[:, -1]
    strides = -(-height * out.shape[2] // columns.shape[2])
    while left.shape[1] < strides * rows:
        more = left[:, : strides * rows - left.shape[1]] @ power
        left, power = _flushed(np.concatenate([left, more], axis=1)), _flushed(power @ power)
    left = np.ascontiguousarray(left.swapaxes(0, 1)).reshape(-1, points * size)
    right = np.ascontiguousarray(columns.conj().transpose(2, 0, 1)).reshape(-1, points * size)
    sums = (left.view(np.float64) @ right.view(np.float64).T).reshape(strides, rows, -1, out.shape[2])
    out[:, listed:] += sums.swapaxes(0, 1).reshape(rows, -1, out.shape[2])[:, :height]


def _flushed(matrix: ComplexArray) -> ComplexArray:
    """Without the entries whose products would be subnormal, and slow."""
    parts = matrix.view(np.float64)
    parts[abs(parts) < 1e-140] = 0.0
    return matrix


def _spend(chain: MarkedQBD, starts: Starts, killing: ComplexArray, mixture: Array | None) -> _Spent:
    """With a `mixture`, the starts are summed into one row."""
    censored = censor(chain, killing)
    count = len(starts.levels)
    shape = (top_level(chain, starts) + 1, count if mixture is None else 1, chain.size)
    times = np.zeros((len(killing), *shape), np.complex128)
    if mixture is None:
        times[:, starts.levels, np.arange(count)] = starts.vectors
    else:
        np.add.at(times[0, :, 0], starts.levels, mixture[:, None] * starts.vectors)
        times[1:] = times[0]
    _sweep(censored.blocks, censored.times, chain.kinds, times)
    return _Spent(times, censored.blocks[:, -1, UP] @ censored.times[:, -1], censored)


@compiled
def _sweep(blocks: ComplexArray, times: ComplexArray, kinds: IntArray, spent: ComplexArray) -> None:
    """Turn the starts in `spent` into y, and that into π."""
    _, levels, rows, size = spent.shape
    flow, G = np.empty((rows, size), np.complex128), np.empty((size, size), np.complex128)
    base = len(kinds) - 1
    for point in range(len(blocks)):
        own = spent[point]
        for level in range(levels - 1, 0, -1):
            if level < base or level == levels - 1:
                multiply(times[point, min(level, base)], blocks[point, kinds[min(level, base)], DOWN], G)
            multiply(own[level], G, flow)
            _gather(flow, own[level - 1], own[level - 1])
        for level in range(levels):
            if level:
                multiply(own[level - 1], blocks[point, kinds[min(level - 1, base)], UP], flow)
            else:
                flow.fill(0)
            _gather(flow, own[level], flow)
            multiply(flow, times[point, min(level, base)], own[level])


@compiled
def _gather(first: ComplexArray, second: ComplexArray, out: ComplexArray) -> None:
    for i in range(out.shape[0]):
        for j in range(out.shape[1]):
            total = first[i, j] + second[i, j]
            out[i, j] = total if abs(total.real) + abs(total.imag) > _UNDERFLOW else 0j
