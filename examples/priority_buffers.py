"""Redraws Figures 5.5 to 5.9 of Van Velthoven's thesis, Analyzing queues with customer differentiation
using matrix analytic methods (2008), and prints the values that its section 5.6 quotes.

Classes are numbered from 1 here, as they are there.
"""

from collections.abc import Mapping
from itertools import product
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.figure import Figure

import sojourn as sj

RATES = {1: (0.05, 0.05), 2: (0.03, 0.015), 3: (0.002, 0.001), 4: (0.1, 0.03), 5: (0.06, 0.02)}
CAPACITIES = {1: 5, 2: 6, 3: None, 4: 10, 5: 10}
SERVICES = {
    1: sj.Exponential(mean=0.2),
    2: sj.PhaseType(alpha=[0.5, 0.5], T=[[-1, 0], [0, -2]]),
    3: sj.PhaseType(alpha=[1, 0, 0], T=[[-0.5, 0.45, 0], [0, -0.8, 0.1], [0, 0, -0.75]]),
    4: sj.Exponential(mean=1),
    5: sj.Exponential(mean=4 / 3),
}
MEANS = (1, 2, 4, 6, 8, 10)


def loss(
    of: int = 5,
    rates: Mapping[int, tuple[float, float]] = {},
    stretches: Mapping[int, float] = {},
    capacities: Mapping[int, int] = {},
) -> float:
    """The loss probability of one class, with these changes. The classes below it do not matter."""
    numbers = range(1, of + 1)
    marked = [np.diag(rates.get(k, RATES[k])) for k in numbers]
    classes = [
        sj.JobClass(
            service=SERVICES[k].scaled(stretches.get(k, 1)), capacity=capacities.get(k, CAPACITIES[k])
        )
        for k in numbers
    ]
    arrivals = sj.MarkedMAP(D0=np.array([[-0.5, 0.5], [0.5, -0.5]]) - sum(marked), marked=marked)
    queue = sj.PriorityQueue(preemption="repeat", arrivals=arrivals, classes=classes)
    return queue.solve().classes[-1].loss_probability


def with_means(fourth: float, fifth: float) -> dict[int, float]:
    return {4: fourth, 5: fifth / SERVICES[5].mean()}


def faster(number: int, factor: float) -> dict[int, tuple[float, float]]:
    return {number: (factor * RATES[number][0], factor * RATES[number][1])}


def dimensioning() -> Figure:
    figure, panels = plt.subplots(1, 2, figsize=(10, 4), layout="constrained")
    for number, axes in enumerate(panels, 1):
        axes.semilogy(range(1, 11), [loss(number, capacities={number: n}) for n in range(1, 11)], "o-")
        axes.axhline(1e-10, color="gray")
        axes.set(xlabel=f"capacity of class {number}", ylabel=f"loss of class {number}")
    return figure


def service_times(rates: Mapping[int, tuple[float, float]]) -> Figure:
    figure, panels = plt.subplots(1, 2, figsize=(10, 4), layout="constrained", sharey=True)
    table = np.array([[loss(5, rates, with_means(fourth, fifth)) for fifth in MEANS] for fourth in MEANS])
    for axes, lines, varied, fixed in zip(panels, (table, table.T), (4, 5), (5, 4), strict=True):
        axes.semilogy(MEANS, lines, "o-", label=[str(mean) for mean in MEANS])
        axes.set(xlabel=f"mean service time of class {varied}", ylabel="loss of class 5")
        axes.legend(title=f"of class {fixed}", ncols=2)
    return figure


def arrival_rates() -> Figure:
    """Class k arrives at the rate 1 / (2 n_k,i) in phase i."""
    figure = plt.figure(figsize=(11, 4.6), layout="constrained")
    left, right = (figure.add_subplot(1, 2, place, projection="3d") for place in (1, 2))
    first, second = np.meshgrid(range(1, 6), range(1, 6), indexing="ij")

    def plane(cases: list[dict[int, tuple[float, float]]]) -> np.ndarray:
        return np.log10([loss(5, rates) for rates in cases]).reshape(5, 5)

    pairs = [(0.5 / a, 0.5 / b) for a, b in product(range(1, 6), repeat=2)]
    for varied in (4, 5):
        heights = plane([{4: (0.5, 0.5), 5: (0.5, 0.5), varied: pair} for pair in pairs])
        left.plot_wireframe(first, second, heights, color=f"C{varied - 4}", label=f"k = {varied}")
    right.plot_wireframe(first, second, plane([{4: (0.1, a), 5: (0.1, b)} for a, b in pairs]))
    left.set(xlabel="n_k,1", ylabel="n_k,2", title="log10 of the loss of class 5; the other n are 1")
    right.set(xlabel="n_4,2", ylabel="n_5,2", title="The same, with n_4,1 = n_5,1 = 5")
    left.legend()
    return figure


def higher_traffic() -> Figure:
    figure, (left, right) = plt.subplots(1, 2, figsize=(10, 4), layout="constrained")
    factors = (1, 5, 10, 20, 30, 40, 50)
    for number, of in product((2, 3), (4, 5)):
        room = {2: 30} if number == 2 else {}
        losses = [loss(of, faster(number, factor), capacities=room) for factor in factors]
        left.semilogy(factors, losses, "o-", label=f"loss of class {of}, class {number} varied")
    for number in (2, 3):
        losses = [loss(stretches={number: factor}) for factor in MEANS]
        right.semilogy(MEANS, losses, "o-", label=f"class {number} varied")
    left.set(xlabel="factor on the arrival rate", ylabel="loss probability")
    right.set(xlabel="factor on the service time", ylabel="loss of class 5")
    left.legend()
    right.legend()
    return figure


def main() -> None:
    quoted = {
        "class 1, N1 = 5": ("< 1e-10", loss(1)),
        "class 2, N2 = 6": ("< 1e-10", loss(2)),
        "class 5, means (1, 8)": ("2.72e-5", loss(stretches=with_means(1, 8))),
        "class 5, means (8, 1)": ("1.26e-2", loss(stretches=with_means(8, 1))),
        "class 5, (n42, n52) = (1, 5)": (
            "4.37e-6",
            loss(5, {4: (0.1, 0.5), 5: (0.1, 0.1)}, with_means(1, 1)),
        ),
        "class 5, (n42, n52) = (5, 1)": (
            "2.74e-4",
            loss(5, {4: (0.1, 0.1), 5: (0.1, 0.5)}, with_means(1, 1)),
        ),
        "class 2, N2 = 50, a = 30": ("", loss(2, faster(2, 30), capacities={2: 50})),
        "class 2, N2 = 50, a = 50": ("1.97e-4", loss(2, faster(2, 50), capacities={2: 50})),
    }
    print(f"{'loss probability of':30} {'printed':>8} {'computed':>12}")
    for case, (printed, value) in quoted.items():
        print(f"{case:30} {printed:>8} {value:12.5e}")
    Path("figures").mkdir(exist_ok=True)
    alike = {4: (0.1, 0.02), 5: (0.1, 0.02)}
    figures = dimensioning(), service_times({}), service_times(alike), arrival_rates(), higher_traffic()
    for number, figure in enumerate(figures, 5):
        figure.savefig(f"figures/priority_buffers_5_{number}.png", dpi=110)


if __name__ == "__main__":
    main()
