"""Figures 4 to 7 of the paper that introduces recursive dimensionality reduction for M/GI/k priorities.

The paper measures its errors against simulation. Here they are measured against the default method.
"""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import matplotlib.pyplot as plt
import numpy as np

import sojourn as sj

RATIOS = (0.25, 1.0, 4.0)


def system(servers: int, load: float, means: Sequence[float], scvs: Sequence[float]) -> sj.PriorityQueue:
    """Classes that share the load evenly."""
    share = load * servers / len(means)
    classes = [
        sj.JobClass(arrivals=sj.Poisson(share / mean), service=sj.PhaseType.from_scv(mean, scv))
        for mean, scv in zip(means, scvs, strict=True)
    ]
    return sj.PriorityQueue(servers=servers, classes=classes)


def delays(queues: Sequence[sj.PriorityQueue], method: str | None = None) -> Any:
    return np.array([[entry.mean_delay for entry in queue.solve(method=method).classes] for queue in queues])


def validation(
    name: str, label: str, x: Sequence[float], columns: Sequence[Sequence[sj.PriorityQueue]]
) -> None:
    figure, axes = plt.subplots(2, 3, figsize=(12, 6), sharex=True, layout="constrained")
    for (top, bottom), ratio, queues in zip(axes.T, RATIOS, columns, strict=True):
        true, rdr = delays(queues), delays(queues, "rdr")
        top.semilogy(x, true, label=[f"class {index + 1}" for index in range(true.shape[1])])
        bottom.plot(x, 100 * (rdr / true - 1), ".-")
        top.set(title=f"size ratio {ratio:g}", ylabel="mean delay")
        bottom.set(xlabel=label, ylabel="error of RDR, %", xscale="log" if x[-1] > 1 else "linear")
        print(f"{name}, size ratio {ratio:g}: RDR errs by at most {abs(rdr / true - 1).max():.2%}")
    axes[0, 0].legend()
    figure.savefig(f"figures/multiserver-priority-{name}.png")


def approximations() -> None:
    """The paper's rows with an scv of 8 are drawn for three classes, as four take seconds a point."""
    figure, axes = plt.subplots(4, 3, figsize=(12, 11), sharex=True, layout="constrained")
    ratios = np.geomspace(0.25, 4, 5)
    for row, (scv, load) in zip(axes, [(1, 0.3), (1, 0.8), (8, 0.3), (8, 0.8)], strict=True):
        count = 4 if scv == 1 else 3
        queues = [system(2, load, ratio ** np.arange(count)[::-1], [scv] * count) for ratio in ratios]
        true = delays(queues)
        for method in ("rdr-a", "mitrani-king", "buzen-bondi"):
            errors = 100 * (delays(queues, method) / true - 1)
            print(
                f"figure-6, scv {scv}, load {load}: {method} errs by at most {abs(errors[:, 1:]).max():.0f}%"
            )
            for index, panel in enumerate(row[: count - 1], 1):
                panel.plot(np.log2(ratios), errors[:, index], ".-", label=method)
                panel.set(
                    title=f"class {index + 1}, scv {scv}, load {load}",
                    xlabel="log2 of size ratio",
                    ylabel="error, %",
                )
        for panel in row[count - 1 :]:
            panel.remove()
    axes[0, 0].legend()
    figure.savefig("figures/multiserver-priority-figure-6.png")


def slower_servers() -> None:
    """k servers, each k times as slow. The paper's sizes are not known; these are ours."""
    figure, axes = plt.subplots(1, 2, figsize=(10, 4), layout="constrained")
    servers = range(1, 11)
    for panel, low in zip(axes, (10, 0.1), strict=True):
        results = [system(k, 0.6, [k, low * k], [8, 1]).solve() for k in servers]
        times = np.array([[entry.mean_response_time for entry in result.classes] for result in results])
        panel.plot(servers, times, ".-", label=["high", "low"])
        panel.plot(servers, times @ [low, 1] / (low + 1), "k--", label="all jobs")
        panel.set(
            title=f"low-priority jobs {low:g} times as long", xlabel="servers", ylabel="mean response time"
        )
    axes[0].legend()
    figure.savefig("figures/multiserver-priority-figure-7.png")


if __name__ == "__main__":
    Path("figures").mkdir(exist_ok=True)
    loads, scvs = np.linspace(0.1, 0.9, 9).tolist(), [1, 2, 4, 8, 16, 32, 64, 128]
    by_load = [[system(2, load, [r**3, r**2, r, 1], [1] * 4) for load in loads] for r in RATIOS]
    validation("figure-4", "load", loads, by_load)
    by_scv = [[system(2, 0.6, [r, 1], [scv, 1]) for scv in scvs] for r in RATIOS]
    validation("figure-5", "scv of class 1", scvs, by_scv)
    approximations()
    slower_servers()
