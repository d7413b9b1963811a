"""The workload model on the examples of Yazici and Akar, Psi against line-solver, and the cost of regimes."""

from collections.abc import Iterator
from functools import partial
from itertools import product

import numpy as np

from benchmarks.harness import Row, against, in_units, solving
from sojourn.chains import fluid_stationary, solve_fluid
from sojourn.chains.blocks import generator_block
from sojourn.numerics.gth import stationary

TITLE = "Workload-dependent and fluid queues"
COMMON = {"model": "workload", "speed": "1 - 0.5*sin(2*pi*x/10)", "capacity": 10}
SIZES = {"H2": 100, "exponential": 1, "Erlang-10": 0.1}


def ramp(shape):
    return f"(1 - exp({shape}*x/10))/(1 - exp({shape}))"


def table_model(rejection, factor, scv):
    jobs = [[f"2 - {ramp(-4)}", f"1 - {ramp(-3)}"], [f"1 - {ramp(1)}", f"0.5*(1 - {ramp(1)})"]]
    arrivals = {
        "D0": [["auto", ramp(2)], [f"1 + {ramp(-1)}", "auto"]],
        "D1": [[f"{factor}*({rate})" for rate in row] for row in jobs],
    }
    return {**COMMON, "arrivals": arrivals, "size": {"mean": 1, "scv": scv}, "rejection": rejection}


def mmpp(count):
    phases = range(count)
    arrivals = {
        "D0": [["auto" if i == j else i + 1 for j in phases] for i in phases],
        "D1": [[f"x/10 + (1 - x/5)*{i}/{count - 1}" if i == j else 0 for j in phases] for i in phases],
    }
    return {**COMMON, "arrivals": arrivals, "size": {"mean": 5, "scv": 100}}


def dense_fluid(size, load):
    """Half the phases rise and half fall, at speed 1."""
    rates = np.random.default_rng(size).random((size, size))
    weights = stationary(rates)
    rates[: size // 2] *= weights[: size // 2].sum() / weights[size // 2 :].sum() / load
    return generator_block(rates), np.repeat([1.0, -1.0], size // 2)


def psi_against_peer(size, load) -> Row:
    from line_solver.lib.thirdparty.butools.mam import FluidFundamentalMatrices

    generator, drifts = dense_fluid(size, load)
    blocks = [np.asmatrix(block) for rows in np.vsplit(generator, 2) for block in np.hsplit(rows, 2)]
    peers = [partial(FluidFundamentalMatrices, *blocks, "P", method=name) for name in ("CR", "ADDA", "SDA")]
    assert np.allclose(solve_fluid(generator, drifts).Psi, peers[0](), rtol=1e-6)
    case = f"Psi, {size} phases at load {load}, against line-solver's fastest method"
    return against(case, partial(solve_fluid, generator, drifts), *peers, at_least=1.5)


def run() -> Iterator[Row]:
    for rejection, (load, factor), (size, scv) in product(
        ("partial", "complete"), (("low", 1), ("high", 2)), SIZES.items()
    ):
        yield in_units(
            f"{rejection} rejection, {load} load, {size} sizes",
            solving(table_model(rejection, factor, scv)),
            20,
        )
    yield in_units("MMPP with 20 phases", solving(mmpp(20)), 50)
    yield in_units("MMPP with 100 phases", solving(mmpp(100)), 1500)
    yield in_units("MMPP with 20 phases, with distributions", solving(mmpp(20), distributions=True))
    yield in_units("MMPP with 20 phases, by 1,024 regimes", solving({**mmpp(20), "method": "regimes"}))
    for size, load in ((256, 0.5), (256, 0.9), (256, 0.9999), (512, 0.9)):
        yield psi_against_peer(size, load)
    for count in (1_000, 10_000):
        call = partial(fluid_stationary, *dense_fluid(8, 0.9), thresholds=np.arange(1, count) / count)
        yield in_units(f"A fluid of 8 phases in {count:,} regimes", call)
