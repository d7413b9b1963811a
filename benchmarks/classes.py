"""Classes with bursty arrivals at one server."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

import sojourn as sj
from benchmarks.harness import Row, against, in_units, solving

TITLE = "Classes at one server"
_SERVICES = [{"mean": 0.6, "scv": 0.5}, {"mean": 1, "scv": 3}, {"mean": 1.2}]
_THREE = {
    "arrivals": {
        "D0": [[-1.5, 0.1], [0.05, -0.45]],
        "marked": [[[0.5, 0.1], [0, 0.05]], [[0.3, 0], [0.05, 0.1]], [[0.4, 0.1], [0, 0.2]]],
    },
    "classes": [{"service": service} for service in _SERVICES],
}
_DISCIPLINES = {
    "fcfs": {"model": "fcfs"},
    "resume": {"model": "priority", "preemption": "resume"},
    "none": {"model": "priority", "preemption": "none"},
}


def _random(phases: int, classes: int, load: float = 0.9) -> dict[str, Any]:
    """Dense marked arrivals, whose phases differ in pace, and two service phases for most classes."""
    rng = np.random.default_rng(1)
    matrices = rng.random((classes + 1, phases, phases)) * np.geomspace(0.2, 5, phases)[:, None]
    np.fill_diagonal(matrices[0], 0)
    np.fill_diagonal(matrices[0], -matrices.sum(axis=(0, 2)))
    services = [_SERVICES[k % 3] for k in range(classes)]
    rates = sj.MarkedMAP(matrices[0], matrices[1:]).class_rates
    matrices *= load / (rates @ [service["mean"] for service in services])
    return {
        "arrivals": {"D0": matrices[0].tolist(), "marked": matrices[1:].tolist()},
        "classes": [{"service": service} for service in services],
    }


def _percentiles(model: dict[str, Any], *levels: float) -> Callable[[], Any]:
    return lambda: [entry.response_time.icdf(levels) for entry in sj.from_dict(model).solve().classes]


def _peer(model: dict[str, Any], *measure: Any) -> Callable[[], Any]:
    """line-solver's non-preemptive queue, whose classes run from the lowest up."""
    from line_solver.lib.thirdparty.butools.queues.npprio import MMAPPH1NPPR

    queue = sj.from_dict(model)
    D0, *marked = (np.asmatrix(matrix.copy()) for matrix in queue.arrivals.matrices)
    services = [entry.service for entry in reversed(queue.classes)]
    starts, Ts = ([np.asmatrix(getattr(law, part).copy()) for law in services] for part in ("alpha", "T"))
    return lambda: MMAPPH1NPPR([D0, *reversed(marked)], starts, Ts, *measure)


def run() -> Iterator[Row]:
    for name, keys in _DISCIPLINES.items():
        yield in_units(
            f"3 classes, {name}, with distributions", solving(_THREE | keys, distributions=True), 60
        )
    for name, keys in _DISCIPLINES.items():
        call = _percentiles(_random(16, 3) | keys, 0.99)
        yield in_units(f"3 classes, 16 arrival phases, {name}, a percentile each", call, 1000)
    three, ten = _THREE | _DISCIPLINES["none"], _random(2, 10) | _DISCIPLINES["none"]
    yield against(
        "3 classes, none, two percentiles each, against line-solver's two points of the cdf",
        _percentiles(three, 0.95, 0.99),
        _peer(three, "stDistr", [5.0, 20.0]),
        at_least=20,
    )
    yield against(
        "10 classes, none, means, against line-solver", solving(ten), _peer(ten, "stMoms", 1), at_least=30
    )
