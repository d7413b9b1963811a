"""Redraws Figures 3.1 and 3.2, and prints the tables of Figures 3.3 and 3.4, of Van Velthoven's thesis,
Analyzing queues with customer differentiation using matrix analytic methods (2008).
"""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

import sojourn as sj

ARRIVALS = sj.MAP(D0=[[0.76, 0.19], [0.09, 0.81]], D1=[[0.04, 0.01], [0.01, 0.09]], slotted=True)
SERVICE = sj.DiscretePhaseType(
    alpha=[1, 0, 0, 0, 0, 0],
    T=[
        [0, 1, 0, 0, 0, 0],
        [0, 0, 1, 0, 0, 0],
        [0, 0, 0, 0.4, 0.4, 0.2],
        [0, 0, 0, 0.8, 0, 0],
        [0, 0, 0, 0, 0.9, 0],
        [0, 0, 0, 0, 0, 0.95],
    ],
)
PATIENCES = {
    "Xa: 50 or 500": [50, 500],
    "Xb: five values": [50, 175, 275, 375, 500],
    "Xc: 50 to 500": list(range(50, 501)),
    "Xd: 275": [275],
}
STYLES = {"sojourn": "-.", "aware": "-", "waiting": "--"}
SLOTS = np.arange(1, 551)


def queue(patience: str, impatience: str) -> sj.ImpatientQueue:
    return sj.ImpatientQueue(
        time="slotted",
        arrivals=ARRIVALS,
        service=SERVICE,
        patience=sj.DiscretePhaseType.from_values(PATIENCES[patience]),
        impatience=impatience,
    )


def print_table(title: str, measure: str) -> None:
    print(f"\n{title}\n{'':16}" + "".join(f"{sense:>10}" for sense in STYLES))
    for patience in PATIENCES:
        values = (getattr(queue(patience, sense).solve(), measure) for sense in STYLES)
        print(f"{patience:16}" + "".join(f"{value:10.4f}" for value in values))


def draw(axes: plt.Axes, patience: str, impatience: str, label: str, style: str = "-") -> None:
    pmf = queue(patience, impatience).solve().response_time.pmf(SLOTS)
    axes.semilogy(SLOTS, np.where(pmf > 0, pmf, np.nan), style, label=label)
    axes.set(xlabel="response time (slots)", ylabel="probability, given completion", ylim=(1e-8, 0.1))
    axes.legend(loc="lower left")


def main() -> None:
    folder = Path("figures")
    folder.mkdir(exist_ok=True)

    figure, axes = plt.subplots(layout="constrained")
    for patience in PATIENCES:
        draw(axes, patience, "sojourn", patience)
    axes.set_title("Jobs that are impatient throughout")
    figure.savefig(folder / "impatient-3.1.png")

    figure, panels = plt.subplots(2, 2, figsize=(10, 7), layout="constrained")
    for axes, patience in zip(panels.flat, PATIENCES, strict=True):
        for sense, style in STYLES.items():
            draw(axes, patience, sense, sense, style)
        axes.set_title(patience)
    figure.savefig(folder / "impatient-3.2.png")

    print_table("Figure 3.3: abandonment probability", "abandonment_probability")
    print_table("Figure 3.4: mean response time of the jobs that complete", "mean_response_time")


if __name__ == "__main__":
    main()
