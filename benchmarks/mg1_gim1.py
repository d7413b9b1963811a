"""`solve_mg1_type` against line-solver's cyclic reduction, and the other solvers of both shapes in units."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from benchmarks.harness import Row, against, in_units
from sojourn import chains
from sojourn.numerics.gth import stationary

TITLE = "M/G/1-type and GI/M/1-type chains"
BLOCKS = 20


def probabilities(size, load, mixing):
    """Blocks for changes of -1, 0, 1, ... levels. A phase is left with a probability of about `mixing`."""
    rng = np.random.default_rng(size)
    stack = rng.random((BLOCKS, size, size)) * (mixing / size + (1 - mixing) * np.eye(size))
    stack *= 0.6 ** np.arange(BLOCKS)[:, None, None]
    for _ in range(40):
        stack /= stack.sum(axis=(0, 2))[:, None]
        flows = stack.sum(axis=2) @ stationary(stack.sum(axis=0))
        stack[0] *= np.arange(BLOCKS - 1) @ flows[1:] / (load * flows[0])
    return stack / stack.sum(axis=(0, 2))[:, None]


def against_peer(name, size, mixing) -> Row:
    from line_solver.lib.thirdparty.smc import mg1_cr

    stack = probabilities(size, 0.9, mixing)
    ours = partial(chains.solve_mg1_type, stack[0], stack[1], stack[2:])
    case = f"`solve_mg1_type`, {name}, m = {size}, {BLOCKS} blocks, load 0.9"
    row = against(case, ours, partial(mg1_cr, np.hstack(stack)), at_least=2)
    residual = ours().residual
    return Row(row.case, f"{row.measured}, residual {residual:.0e}", row.target, row.met and residual < 1e-14)


def run() -> Iterator[Row]:
    for size in (16, 128):
        yield against_peer("dense", size, 1.0)
        yield against_peer("slow phases", size, 0.1)
    for size in (16, 128):
        stack = probabilities(size, 1 / 0.9, 1.0)
        solve = partial(chains.solve_gim1_type, stack[2:], stack[1], stack[0])
        yield in_units(f"`solve_gim1_type`, dense, m = {size}, {BLOCKS} blocks, load 0.9", solve)
    down, local, *up = probabilities(16, 0.9, 1.0)
    boundary = [chains.Level(None, down + local, up)]
    solve = partial(chains.mg1_type_stationary, down, local, up, boundary=boundary)
    yield in_units(f"`mg1_type_stationary`, dense, m = 16, {BLOCKS} blocks", solve)
