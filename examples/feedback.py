"""Redraws Figures 2 to 4 and Table 1 of Van Houdt, Van Velthoven and Blondia's paper on feedback queues.

They are Figures 6.2 to 6.5 of Van Velthoven's thesis.
"""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes

import sojourn as sj

BATCHES = {
    "A1": [0.88, 0.12],
    "A2": [0.94, 0.03, 0.01, 0.01, 0.01],
    "A3": [0.98, *[0.0] * 5, 0.02],
    "A4": [0.99, *[0.0] * 11, 0.01],
}
SIZES = {
    "S1": [0.1] * 10,
    "S2": [0.05] * 3 + [0.175] * 4 + [0.05] * 3,
    "S3": [0.025] * 4 + [0.4] * 2 + [0.025] * 4,
    "S4": [0.01] * 4 + [0.46] * 2 + [0.01] * 4,
}
PRINTED = {
    "A1": 2.041,
    "A2": 4.65,
    "A3": 8.789,
    "A4": 12.566,
    "S1": 4.65,
    "S2": 4.896,
    "S3": 5.378,
    "S4": 5.732,
}
CAPACITY = 30


def queue(scenario: str) -> sj.FeedbackQueue:
    return sj.FeedbackQueue(
        arrivals=sj.BatchMAP.from_pmf(BATCHES.get(scenario, BATCHES["A2"])),
        service=sj.DiscretePhaseType.from_pmf(SIZES.get(scenario, SIZES["S1"])),
        capacity=CAPACITY,
    )


def queue_lengths(means: Axes, variation: Axes, scenarios: list[str]) -> None:
    for scenario in scenarios:
        laws = [level.jobs for level in queue(scenario).solve().levels if level.jobs is not None]
        means.plot([law.mean() for law in laws], "o-", label=scenario)
        variation.plot([law.standard_deviation() / law.mean() for law in laws], "o-", label=scenario)
    means.set(xlabel="level", ylabel="mean jobs")
    variation.set(xlabel="level", ylabel="coefficient of variation of the jobs")


def response_times(axes: Axes, scenarios: list[str]) -> None:
    for scenario in scenarios:
        times = np.array(queue(scenario).solve().response_time_by_size)
        axes.plot(range(1, 11), times, "o-", label=scenario)
    axes.set(xlabel="job size (slots)", ylabel="mean response time (slots)")


def main() -> None:
    print(f"{'scenario':10}{'mean jobs':>12}{'printed':>10}{'loss rate':>14}{'P[all empty]':>15}")
    for scenario, printed in PRINTED.items():
        result = queue(scenario).solve()
        print(
            f"{scenario:10}{result.mean_jobs:12.6f}{printed:10.3f}{result.loss_rate:14.6e}"
            f"{result.joint_pmf([0] * 10):15.6f}"
        )
    folder = Path("figures")
    folder.mkdir(exist_ok=True)
    titles = {2: "burstier arrivals", 3: "less variable sizes", 4: "response time by job size"}
    for number, title in titles.items():
        figure, (left, right) = plt.subplots(1, 2, figsize=(10, 4), layout="constrained")
        if number == 4:
            response_times(left, list(BATCHES))
            response_times(right, list(SIZES))
        else:
            queue_lengths(left, right, list(BATCHES if number == 2 else SIZES))
        left.legend()
        right.legend()
        figure.suptitle(f"Figure {number}: {title}")
        figure.savefig(folder / f"feedback-{number}.png", dpi=120)


if __name__ == "__main__":
    main()
