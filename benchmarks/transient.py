"""Transient analysis: the queue and the protocol of the thesis's chapters 7 and 8."""

from collections.abc import Iterator
from typing import Any

import numpy as np

import sojourn as sj
from benchmarks.harness import Row, in_units, solving
from sojourn.models.random_access.limit import max_stable_rate

TITLE = "Transient analysis"

D0, D1 = np.array([[0.8982, 0.0018], [0.00075, 0.74925]]), np.array([[0.0998, 0.0002], [0.00025, 0.24975]])
ALPHA, T = np.array([[0.75, 0.125, 0.125]]), np.diag([0.8, 0.5, 0.25])
QUEUE = {
    "model": "fcfs",
    "time": "slotted",
    "arrivals": {"D0": D0.tolist(), "D1": D1.tolist()},
    "service": {"alpha": ALPHA[0].tolist(), "T": T.tolist()},
}
BURSTS = {"rates": [0.5, 0.1], "switching": [[0.999, 0.001], [0.001, 0.999]]}


def from_all_starts(at: int) -> Any:
    exits = 1 - T.sum(axis=1, keepdims=True)
    local, up = np.kron(D0, T) + np.kron(D1, exits @ ALPHA), np.kron(D1, T)
    boundary = [sj.chains.Level(None, D0, np.kron(D1, ALPHA)), sj.chains.Level(np.kron(D0, exits), local, up)]
    down = np.kron(D0, exits @ ALPHA)
    return sj.chains.qbd_transient(down, local, up, boundary=boundary, at=at, start_levels=range(51))


def protocol(arrivals: dict[str, Any], at: int | None = None) -> Any:
    solve = solving({"model": "random-access", "arrivals": arrivals, "transient": at and {"at": [at]}})
    return lambda: (max_stable_rate.cache_clear(), solve())


def run() -> Iterator[Row]:
    yield in_units(
        "Thesis's queue, t = 5000, pmfs from all 302 starts", lambda: from_all_starts(5000).pmf, 150
    )
    yield in_units(
        "The same, n = 1e7, means from all 302 starts", lambda: from_all_starts(10**7).mean_level, 10
    )
    for count in ("slots", "arrivals"):
        model = {**QUEUE, "transient": {"at": [10**7], "count": count}}
        yield in_units(f"The same as a model, means after 1e7 {count}", solving(model), 10)
    overloaded = {**QUEUE, "arrivals": {"rate": 0.288}, "transient": {"at": [10**7]}}
    yield in_units("Its service at load 1.2, means after 1e7 slots", solving(overloaded), 10)
    for rate in (0.36, 0.365):
        yield in_units(f"Tree protocol, rate {rate}, slot 1e7", protocol({"rate": rate}, 10**7), 30)
    yield in_units("Tree protocol, rate 0.36, steady state", protocol({"rate": 0.36}))
    yield in_units("Tree protocol, two-phase MMPP, slot 1000", protocol(BURSTS, 1000))
