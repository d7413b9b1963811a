"""The multilevel feedback queue: its targets, the paper's tree beside them, and no capacity."""

from collections.abc import Iterator

import sojourn as sj
from benchmarks.harness import Row, in_units, solving

TITLE = "Multilevel feedback queues"

PAPER = {"batch_pmf": [0.94, 0.03, 0.01, 0.01, 0.01]}
BURSTS = {"rates": [0.04, 0.44], "switching": [[0.98, 0.02], [0.08, 0.92]]}
LONG_QUANTA = {
    "model": "feedback",
    "arrivals": {"batch_pmf": [0.99, 0.008, 0.002]},
    "service": {"values": [5, 40, 150, 600], "probabilities": [0.6, 0.25, 0.1, 0.05]},
    "capacity": 20,
    "quanta": [10, 40, 160, 640],
}


def uniform(levels, arrivals=None, capacity=30):
    """Sizes from 1 to `levels` are equally likely, and the load is 0.66."""
    rate = 1.32 / (levels + 1)
    arrivals = arrivals or {"batch_pmf": [1 - 0.75 * rate, 0.5 * rate, 0.25 * rate]}
    return {
        "model": "feedback",
        "arrivals": arrivals,
        "service": {"pmf": [1 / levels] * levels},
        "capacity": capacity,
    }


def by_tree(case, model) -> Row:
    try:
        return in_units(f"{case}, by `tree`", solving({**model, "method": "tree"}))
    except sj.TooLargeError:
        return Row(f"{case}, by `tree`", "refused as too large")


def run() -> Iterator[Row]:
    for case, model, target in (
        ("10 levels of 30 places", uniform(10, PAPER), 20),
        ("50 levels of 30 places", uniform(50), 100),
        ("200 levels of 30 places", uniform(200), 500),
        ("quanta of up to 640 slots", LONG_QUANTA, 20),
    ):
        yield in_units(case, solving(model), target)
        yield by_tree(case, model)
    yield in_units("10 levels of 300 places", solving(uniform(10, PAPER, 300)))
    for words, arrivals in (("independent batches", PAPER), ("2 arrival phases", BURSTS)):
        case, model = f"10 levels, no capacity, {words}", uniform(10, arrivals, None)
        yield in_units(case, solving(model))
        yield in_units(f"{case}, with distributions", solving(model, distributions=True))
    busy = uniform(10, {**BURSTS, "rates": [0.0576, 0.6333]}, None)
    yield in_units("the same at a load of 0.95, with distributions", solving(busy, distributions=True))
