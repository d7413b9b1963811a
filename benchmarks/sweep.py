import tempfile
import time
from pathlib import Path

import sojourn as sj
from benchmarks.harness import Row, figure
from benchmarks.priority import system

TITLE = "Sweep and size"


def run():
    model = sj.from_dict(system(2, [4, 2, 1, 0.5], 0.8))
    model.solve()
    with tempfile.TemporaryDirectory() as folder:
        taken = []
        for workers in (1, 2):
            start = time.perf_counter()
            sj.sweep(model, {"load": "0.1:0.9:0.001"}, out=Path(folder) / f"{workers}.csv", workers=workers)
            taken.append(time.perf_counter() - start)
    one, two = taken
    measured = f"{figure(one / two)}× ({two:.1f} s against {one:.1f} s)"
    yield Row(
        "801 points of 4 classes on 2 servers, two cores against one", measured, "≥ 1.6×", one >= 1.6 * two
    )
    for erlangs in (10, 10_000):
        centre = sj.ImpatientQueue(arrivals={"rate": erlangs}, service={"mean": 1}, patience={"mean": 1})
        found = sj.size(centre, "servers", "abandonment_probability <= 0.01")
        met = found.solves <= 2 * found.value.bit_length() + 4
        yield Row(f"`size` finds {found.value:,} agents", f"{found.solves} solves", "logarithmic", met)
