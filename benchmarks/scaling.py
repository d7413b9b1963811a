import tracemalloc

from benchmarks.harness import Row, figure, one_unit, seconds, solving
from benchmarks.priority import system

TITLE = "Ten times the usual size"

VARIABLE = {"mean": 1, "scv": 4}


def bursts(rate):
    return {"rates": [2 * rate, rate / 2], "switching": [["auto", 0.2], [0.1, "auto"]]}


def classes(count, **keys):
    return [{"arrivals": {"rate": 0.8 / count}, "service": VARIABLE, **keys}] * count


def slotted(rooms):
    marked = {"D0": [[0.7]], "marked": [[[0.1]]] * 3}
    return {"arrivals": marked, "classes": [{"service": {"mean": 3}, "waiting_room": room} for room in rooms]}


def moments(at):
    return {"at": [at], "count": "slots", "start": {"jobs": 5}}


CASES = [
    ("fcfs", "places", 1000, lambda n: {"capacity": n, "arrivals": bursts(0.9), "service": VARIABLE}),
    ("fcfs", "servers", 200, lambda n: {"servers": n, "arrivals": bursts(0.8 * n), "service": {"mean": 1}}),
    ("fcfs", "classes", 5, lambda n: {"classes": classes(n)}),
    (
        "fcfs",
        "slots from the start",
        10_000,
        lambda n: {
            "time": "slotted",
            "arrivals": {"rate": 0.2},
            "service": {"mean": 4},
            "transient": moments(n),
        },
    ),
    ("priority", "servers", 10, lambda n: system(n, [1, 2], 0.8)),
    ("priority", "classes on 2 servers", 3, lambda n: system(2, [1 + k / n for k in range(n)], 0.8)),
    ("priority", "classes without preemption", 5, lambda n: {"preemption": "none", "classes": classes(n)}),
    (
        "priority",
        "places for each of 2 classes",
        30,
        lambda n: {"preemption": "repeat", "classes": classes(2, capacity=n)},
    ),
    ("slotted-priority", "places in two rooms", 30, lambda n: slotted([n, None, n])),
    (
        "packet-priority",
        "places in each room",
        100,
        lambda n: {"arrivals": {"inlets": 16, "rates": [0.5, 0.45]}, "classes": [{"waiting_room": n}] * 2},
    ),
    (
        "impatient",
        "slots of patience",
        500,
        lambda n: {
            "time": "slotted",
            "arrivals": {"rate": 0.2},
            "service": {"mean": 5},
            "patience": {"values": [n]},
        },
    ),
    (
        "impatient",
        "agents",
        200,
        lambda n: {
            "servers": n,
            "arrivals": bursts(0.8 * n),
            "service": {"mean": 1},
            "patience": {"mean": 1},
        },
    ),
    (
        "feedback",
        "places",
        30,
        lambda n: {"arrivals": {"rate": 0.15}, "service": {"pmf": [0.1] * 10}, "capacity": n},
    ),
    (
        "feedback",
        "levels",
        20,
        lambda n: {"arrivals": {"rate": 1.5 / n}, "service": {"pmf": [1 / n] * n}, "capacity": 30},
    ),
    (
        "workload",
        "mean sizes of room",
        10,
        lambda n: {"arrivals": bursts(0.9), "size": VARIABLE, "speed": "1 + 0.5*sin(x)", "capacity": n},
    ),
    (
        "random-access",
        "slots from the start",
        10_000,
        lambda n: {"arrivals": {"rate": 0.3}, "transient": moments(n)},
    ),
]


def cost(model):
    """Units, and the most megabytes that Python and NumPy hold at once."""
    call = solving(model, distributions=True)
    taken, unit = seconds(call, one_unit, budget=0.2)
    tracemalloc.start()
    call()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return figure(taken / unit), figure(peak / 1e6)


def run():
    for kind, what, usual, keys in CASES:
        times, memory = zip(
            *(cost({"model": kind, **keys(size)}) for size in (usual, 10 * usual)), strict=True
        )
        yield Row(
            f"`{kind}`, {usual:,} → {10 * usual:,} {what}",
            f"{' → '.join(times)} units, {' → '.join(memory)} MB",
        )
