"""Both priority models with limited room: the default method in units, and `tree` beside it."""

import time
import tracemalloc
from collections.abc import Iterator

import numpy as np

from benchmarks.harness import Row, figure, in_units, one_unit, seconds, solving
from sojourn import TooLargeError

TITLE = "Priority queues with limited room, all classes"


def three_classes(room):
    """Van Houdt and Blondia's example, with x = 10."""
    switching = np.array([[1 - 1 / 500, 1 / 500], [1 / 250, 1 - 1 / 250]])
    marked = np.array([[1 / 8, 1 / 30], [1 / 20, 1 / 15], [1 / 20, 1 / 10]])[:, :, None] * switching
    return {
        "model": "slotted-priority",
        "arrivals": {"D0": (switching - marked.sum(axis=0)).tolist(), "marked": marked.tolist()},
        "classes": [
            {"service": {"mean": 3}, "waiting_room": room},
            {"service": {"mean": 5}},
            {"service": {"mean": 6}, "waiting_room": room},
        ],
    }


def repeating(rates, services, capacities):
    return {
        "model": "priority",
        "preemption": "repeat",
        "arrivals": {
            "D0": [["auto", 0.5], [0.5, "auto"]],
            "marked": [np.diag(pair).tolist() for pair in rates],
        },
        "classes": [
            {"service": service} | ({"capacity": capacity} if capacity else {})
            for service, capacity in zip(services, capacities, strict=True)
        ],
    }


def five_classes():
    """Section 5.6 of Van Velthoven's thesis."""
    rates = [(0.05, 0.05), (0.03, 0.015), (0.002, 0.001), (0.1, 0.03), (0.06, 0.02)]
    services = [
        {"mean": 0.2},
        {"alpha": [0.5, 0.5], "T": [[-1, 0], [0, -2]]},
        {"alpha": [1, 0, 0], "T": [[-0.5, 0.45, 0], [0, -0.8, 0.1], [0, 0, -0.75]]},
        {"mean": 1},
        {"mean": 4 / 3},
    ]
    return repeating(rates, services, [5, 6, None, 10, 10])


def seven_classes(unlimited=3):
    """The sizes of the thesis's Figure 5.3: two arrival phases, and three phases of service."""
    rates = [(0.12, 0.04), (0.05, 0.11)] * 3 + [(0.1, 0.06)]
    capacities = [None if index == unlimited else 5 for index in range(7)]
    return repeating(rates, [{"mean": 1, "scv": 1 / 3}] * 7, capacities)


def by_tree(case, model) -> Row:
    """Timed once, after a small model has warmed it, since it takes seconds."""
    solving(three_classes(2) | {"method": "tree"})()
    start = time.process_time()
    try:
        solving(model | {"method": "tree"})()
    except TooLargeError:
        return Row(f"{case}, by `tree`", "refused as too large")
    taken = time.process_time() - start
    return Row(f"{case}, by `tree`", f"{figure(taken / seconds(one_unit)[0])} units")


def peak_memory(case, model) -> Row:
    tracemalloc.start()
    solving(model)()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return Row(f"{case}, peak memory of the solve", f"{peak / 1e6:,.0f} MB", "< 1,000 MB", peak < 1e9)


def run() -> Iterator[Row]:
    for case, model, target in [
        ("`slotted-priority`, three classes, K = 100", three_classes(100), 150),
        ("`slotted-priority`, three classes, K = 1000", three_classes(1000), 6000),
        ("`priority`, the thesis's five classes", five_classes(), 150),
        ("`priority`, seven classes, capacities of 5, the fourth unlimited", seven_classes(), 3000),
    ]:
        yield in_units(case, solving(model), target)
        yield by_tree(case, model)
    yield peak_memory("The same", seven_classes())
    yield in_units("`priority`, seven classes, all with capacities of 5", solving(seven_classes(None)), 3000)
    for index, place in {0: "first", 1: "second", 2: "third", 4: "fifth", 5: "sixth", 6: "last"}.items():
        yield in_units(f"The same, but the {place} unlimited", solving(seven_classes(index)), 3000)
