"""Redraws Figures 8.2 to 8.6 of Van Velthoven's thesis, Analyzing queues with customer differentiation
using matrix analytic methods (2008), and prints the figures that its section 8.4.3 quotes.
"""

from pathlib import Path
from typing import Any

import matplotlib.pyplot as plt
import numpy as np

import sojourn as sj

BURSTS = {"rates": [0.5, 0.1], "switching": [[0.999, 0.001], [0.001, 0.999]]}


def course(
    measure: str, arrivals: Any, at: list[int], count: str = "slots", jobs: int = 0, phases: int | None = None
) -> list[float]:
    table = sj.Transient(at=at, count=count, start={"jobs": jobs, "phase": 0}, phases=phases)
    result = sj.RandomAccess(arrivals=arrivals, transient=table).solve(
        method="erlangization" if phases else None
    )
    return [getattr(entry, measure) for entry in result.transient]


def spread(last: float, count: int) -> list[int]:
    return sorted(set(np.geomspace(1, last, count).round().astype(int).tolist()))


def draw_erlangized(axes: Any, arrivals: Any, slots: list[int], title: str) -> None:
    axes.plot(slots, course("throughput", arrivals, slots), "k", label="exact")
    for phases in (2, 10):
        axes.plot(slots, course("throughput", arrivals, slots, phases=phases), "--", label=f"{phases} phases")
    axes.set(title=title, xlabel="slot", ylabel="throughput")


def draw_rates(axes: Any, rates: list[float], slots: list[int], title: str) -> None:
    for rate in rates:
        axes.semilogx(slots, course("throughput", {"rate": rate}, slots), label=f"rate {rate}")
    axes.set(title=title, xlabel="slot", ylabel="throughput")


def draw_times(axes: Any, count: str) -> None:
    rates, numbers = np.arange(0.2, 0.61, 0.02), [50, 100, 200]
    times = np.array([course("mean_time", {"rate": rate}, numbers, count) for rate in rates])
    axes.plot(rates, times, label=[f"{number} {count}" for number in numbers])
    axes.set(title=f"Time until so many {count}", xlabel="arrival rate", ylabel="mean slots")
    if count == "successes":
        for number, best in zip(numbers, rates[times.argmin(axis=0)], strict=True):
            print(f"{number} successes come soonest at a rate of about {best:.2f}")


def draw_conflicts(axes: Any) -> None:
    for size in (5, 10, 15, 20):
        numbers = list(range(1, size + 1))
        axes.plot(
            numbers,
            course("mean_time", {"rate": 0}, numbers, "successes", size),
            ".-",
            label=f"{size} senders",
        )
    axes.set(title="One conflict, and no newcomers", xlabel="success", ylabel="mean slots")


def main() -> None:
    print(f"maximum stable rate {sj.RandomAccess(arrivals={'rate': 0}).solve().max_stable_rate:.9f}")
    for rate in (0.36, 0.365):
        exact, rough = (
            course("throughput", {"rate": rate}, [10**7], phases=phases)[0] for phases in (None, 100)
        )
        print(f"throughput in slot 1e7 at rate {rate}: {exact:.8f}; with 100 phases, {rough:.8f}")
    figure, axes = plt.subplots(4, 2, figsize=(11, 15), layout="constrained")
    draw_erlangized(axes[0, 0], {"rate": 0.3}, spread(200, 25), "Rate 0.3")
    draw_rates(axes[0, 1], [0.3, 0.36, 0.365], spread(1e7, 22), "Near the limit")
    draw_rates(axes[1, 0], [0.3, 0.4, 0.5, 0.7], spread(100, 20), "The first slots")
    draw_erlangized(axes[1, 1], BURSTS, [50, 150, 300, 600, 1000, 1350, 2000, 3500, 6000, 10_000], "Bursts")
    draw_times(axes[2, 0], "successes")
    draw_times(axes[2, 1], "collisions")
    draw_conflicts(axes[3, 0])
    axes[3, 1].remove()
    for panel in figure.axes:
        panel.legend()
    Path("figures").mkdir(exist_ok=True)
    figure.savefig("figures/random-access.png")


if __name__ == "__main__":
    main()
