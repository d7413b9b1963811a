"""Redraws Figures 7.1 to 7.3, 7.5 and 7.6 of Van Velthoven's thesis, Analyzing queues with customer
differentiation using matrix analytic methods (2008), and prints the error of its Erlangization.
"""

from pathlib import Path
from typing import Any

import matplotlib.pyplot as plt
import numpy as np

import sojourn as sj

ARRIVALS = sj.MAP(
    D0=[[0.8982, 0.0018], [0.00075, 0.74925]], D1=[[0.0998, 0.0002], [0.00025, 0.24975]], slotted=True
)
SERVICE = sj.DiscretePhaseType(alpha=[0.75, 0.125, 0.125], T=np.diag([0.8, 0.5, 0.25]))
SHOWN, ALL = [0, 5, 10, 20, 30, 40], list(range(51))


def moments(
    at: list[int], starts: list[int], phase: int, count: str = "slots", phases: int | None = None
) -> Any:
    table = sj.Transient(at=at, count=count, start={"jobs": starts, "phase": phase}, phases=phases)
    queue = sj.FcfsQueue(time="slotted", arrivals=ARRIVALS, service=SERVICE, transient=table)
    return queue.solve(method="erlangization" if phases else None).transient


def means(measure: str, at: list[int], starts: list[int], phase: int, count: str = "slots") -> Any:
    """A row for each start, and a column for each moment."""
    return np.reshape(
        [getattr(entry, measure) for entry in moments(at, starts, phase, count)], (len(starts), -1)
    )


def draw_pmfs(axes: Any, law: str, at: int, phase: int, longest: int, count: str = "slots") -> None:
    for entry in moments([at], SHOWN, phase, count):
        axes.plot(getattr(entry, law).pmf(range(longest)), label=f"from {entry.start_jobs}")
    axes.set(
        title=f"After {at} {count}, from phase {phase}", xlabel=law.replace("_", " "), ylabel="probability"
    )
    axes.legend()


def draw_means(left: Any, right: Any, measure: str, at: list[int], course: list[int], count: str) -> None:
    for phase, style in enumerate(["-", "--"]):
        left.set_prop_cycle(None)
        left.plot(
            ALL,
            means(measure, at, ALL, phase, count),
            style,
            label=[f"{n} {count}, phase {phase}" for n in at],
        )
    left.set(xlabel="jobs at the start", ylabel=measure.replace("_", " "))
    starts = [1, 10, 30, 50]
    gaps = means(measure, course, starts, 1, count) - means(measure, course, starts, 0, count)
    right.semilogx(course, gaps.T, label=[f"from {jobs}" for jobs in starts])
    right.set(xlabel=count, ylabel="from phase 1, less from phase 0")
    left.legend()
    right.legend()


def print_errors() -> None:
    print("Erlangization, worst over starts of 0 to 50 jobs\n     t    k  mean, relative  pmf, absolute")
    for at, phases in [(50, 49), (500, 100), (5000, 100)]:
        pairs = [
            pair
            for phase in (0, 1)
            for pair in zip(moments([at], ALL, phase), moments([at], ALL, phase, phases=phases), strict=True)
        ]
        mean = max(abs(rough.mean_jobs / exact.mean_jobs - 1) for exact, rough in pairs)
        pmf = max(
            abs(rough.jobs.pmf(range(600)) - exact.jobs.pmf(range(600))).max() for exact, rough in pairs
        )
        print(f"{at:6} {phases:4} {mean:15.1e} {pmf:14.1e}")


def main() -> None:
    folder = Path("figures")
    folder.mkdir(exist_ok=True)
    course = np.geomspace(2, 10_000, 30).round().astype(int).tolist()
    figure, axes = plt.subplots(3, 2, figsize=(11, 12), layout="constrained")
    for panel, (at, phase) in zip(axes.flat, [(50, 0), (50, 1), (500, 0), (5000, 0)], strict=False):
        draw_pmfs(panel, "jobs", at, phase, 60)
    draw_means(*axes[2], "mean_jobs", [50, 500, 5000], course, "slots")
    figure.savefig(folder / "transient-jobs.png")
    figure, axes = plt.subplots(2, 2, figsize=(11, 8), layout="constrained")
    for panel, at in zip(axes[0], [10, 50], strict=True):
        draw_pmfs(panel, "waiting_time", at, 0, 200, "arrivals")
        panel.set_ylim(0, 0.05)
    draw_means(*axes[1], "mean_waiting_time", [10, 50, 1000], course[:-3], "arrivals")
    figure.savefig(folder / "transient-waits.png")
    print_errors()


if __name__ == "__main__":
    main()
