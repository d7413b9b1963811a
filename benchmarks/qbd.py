"""`solve_qbd` against line-solver's two QBD solvers, and the other QBD solvers in units."""

from collections.abc import Iterator
from functools import partial
from math import isqrt

import numpy as np

from benchmarks.harness import Row, against, in_units
from sojourn.chains import Level, finite_qbd_stationary, passage_transform, solve_qbd
from sojourn.chains.blocks import generator_block
from sojourn.numerics.gth import stationary

TITLE = "QBDs"
SIZES = (4, 16, 64, 256, 1024)


def at_load(down, local, up, load):
    for _ in range(3):  # Scaling `up` moves the phases' weights too.
        weights = stationary(down + local + up)
        up = up * load * (weights @ down).sum() / (weights @ up).sum()
    return down, generator_block(local, down, up), up


def dense(size):
    return at_load(*np.random.default_rng(size).random((3, size, size)), 0.9)


def near_critical_mmpp(size):
    """MMPP/M/1 at load 0.999, whose phase changes at a rate of about 1e-4."""
    rng = np.random.default_rng(size)
    switching = 2e-4 / size * rng.random((size, size))
    return at_load(np.eye(size), switching, np.diag(rng.uniform(0.2, 1.8, size)), 0.999)


def map_ph_1(size):
    """A dense MAP and a Coxian service time, of √size phases each, at load 0.9."""
    rng, phases = np.random.default_rng(size), isqrt(size)
    silent, arriving = rng.random((2, phases, phases)) / phases
    rates, identity = rng.uniform(1, 3, phases), np.eye(phases)
    onward = np.diag(0.7 * rates[:-1], 1)
    restart = np.outer(rates - onward.sum(axis=1), identity[0])
    load = (stationary(silent + arriving) @ arriving).sum() / (stationary(onward + restart) @ restart).sum()
    onward, restart = onward * load / 0.9, restart * load / 0.9
    down, up = np.kron(identity, restart), np.kron(arriving, identity)
    return down, generator_block(np.kron(silent, identity) + np.kron(identity, onward), down, up), up


FAMILIES = {
    "dense": (dense, (50, 10, 1.8, 2.5, 2)),
    "near-critical MMPP": (near_critical_mmpp, (50, 10, 1.8, 1.5, 1.25)),
    "MAP/PH/1": (map_ph_1, (50, 10, 1.8, 6, 6)),
}


def against_peers(name, size) -> Row:
    from line_solver.lib.thirdparty.butools.mam import QBDFundamentalMatrices
    from line_solver.lib.thirdparty.smc import qbd_cr

    family, targets = FAMILIES[name]
    blocks = family(size)
    row = against(
        f"`solve_qbd`, {name}, m = {size}",
        partial(solve_qbd, *blocks),
        partial(QBDFundamentalMatrices, *map(np.asmatrix, blocks), "GR"),
        partial(qbd_cr, *blocks),
        at_least=targets[SIZES.index(size)],
    )
    residual = solve_qbd(*blocks).residual
    return Row(row.case, f"{row.measured}, residual {residual:.0e}", row.target, row.met and residual < 1e-14)


def run() -> Iterator[Row]:
    for name in FAMILIES:
        for size in SIZES:
            yield against_peers(name, size)
    down, local, up = dense(4)
    levels = [
        Level(None, local + down, up),
        *[Level(down, local, up)] * 99_998,
        Level(down, local + up, None),
    ]
    yield in_units(
        "`finite_qbd_stationary`, 100,000 levels of 4 states", partial(finite_qbd_stationary, levels)
    )
    points = 0.1 + 1j * np.arange(100)
    yield in_units(
        "`passage_transform`, 100 complex points, m = 16", partial(passage_transform, *dense(16), points)
    )
