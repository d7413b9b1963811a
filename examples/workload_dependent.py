"""Yazici and Akar, The workload-dependent MAP/PH/1 queue with infinite/finite workload capacity, 2013.

Redraws Figures 1 to 5 into figures/, and prints Tables 1 to 3.
"""

import time
from itertools import product
from pathlib import Path
from typing import Any

import matplotlib.pyplot as plt
import numpy as np

import sojourn as sj

SPEED = "1 - 0.5*sin(2*pi*x/10)"
SIZES = {"H2": 100, "Exp": 1, "E10": 0.1}  # The paper's "coefficient of variation 10" is an scv of 100.
LOADS = {"high": 2, "low": 1}
PRINTED = {  # Work lost under partial rejection; work and jobs lost under complete rejection.
    ("high", "H2"): (0.49714, 0.51012, 0.011453),
    ("high", "Exp"): (0.29519, 0.32352, 0.13568),
    ("high", "E10"): (0.26532, 0.26643, 0.23274),
    ("low", "H2"): (0.47235, 0.49944, 0.0048591),
    ("low", "Exp"): (0.059215, 0.10427, 0.032901),
    ("low", "E10"): (0.013103, 0.019091, 0.015654),
}
LEVELS = np.linspace(0, 10, 501)


def ramp(shape: int) -> str:
    return f"(1 - exp({shape}*x/10))/(1 - exp({shape}))"


def two_phases(changes: tuple[str, str], jobs: list[list[str]], load: str) -> dict[str, Any]:
    scaled = [[f"{LOADS[load]}*({rate})" for rate in row] for row in jobs]
    return {"D0": [["auto", changes[0]], [changes[1], "auto"]], "D1": scaled}


def finite(load: str, size: dict[str, Any], rejection: str) -> sj.WorkloadQueue:
    jobs = [[f"2 - {ramp(-4)}", f"1 - {ramp(-3)}"], [f"1 - {ramp(1)}", f"0.5*(1 - {ramp(1)})"]]
    arrivals = two_phases((ramp(2), f"1 + {ramp(-1)}"), jobs, load)
    return sj.WorkloadQueue(arrivals=arrivals, size=size, speed=SPEED, capacity=10, rejection=rejection)


def infinite(load: str, size: dict[str, Any]) -> sj.WorkloadQueue:
    jobs = [["exp(-x)", "2*exp(-x/2)"], ["0.5*exp(-x/10)", "exp(-x/5)"]]
    arrivals = two_phases(("2 - exp(-x)", "3 - exp(-x/2)"), jobs, load)
    return sj.WorkloadQueue(arrivals=arrivals, size=size, speed="3 - 0.5*exp(-x)*cos(2*pi*x)")


def mmpp(count: int) -> sj.WorkloadQueue:
    arrivals = {
        "rates": [f"x/10 + (1 - x/5)*{i}/{count - 1}" for i in range(count)],
        "switching": [["auto" if i == j else i + 1 for j in range(count)] for i in range(count)],
    }
    return sj.WorkloadQueue(arrivals=arrivals, size={"mean": 5, "scv": 100}, speed=SPEED, capacity=10)


def unit_size(name: str) -> dict[str, Any]:
    return {"mean": 1, "scv": SIZES[name]}


def draw(number: int, panels: dict[str, dict[str, sj.WorkloadQueue]]) -> None:
    figure, row = plt.subplots(
        1, len(panels), figsize=(6 * len(panels), 4), squeeze=False, layout="constrained"
    )
    for axes, (title, queues) in zip(row[0], panels.items(), strict=True):
        for label, queue in queues.items():
            axes.plot(LEVELS, queue.solve().workload.pdf(LEVELS), label=label)
        axes.set(title=title, xlabel="workload", ylabel="density", xlim=(0, 10), ylim=(0, None))
        axes.legend()
    figure.savefig(Path("figures") / f"workload_dependent_{number}.png", dpi=110)
    plt.close(figure)


def figures() -> None:
    Path("figures").mkdir(exist_ok=True)
    first = finite("low", {"alpha": [1, 0], "T": [[-2, 2], [0, -3]]}, "complete")
    stepped = {
        f"{k} regimes": first.replace({"method": "regimes", "regimes": k}) for k in (16, 64, 256, 1024)
    }
    draw(1, {"More regimes, closer to the limit": {**stepped, "collocation": first}})
    for number, load in ((2, "low"), (3, "high")):
        panels = {
            f"{rejection.capitalize()} rejection, {load} load": {
                name: finite(load, unit_size(name), rejection) for name in SIZES
            }
            for rejection in ("partial", "complete")
        }
        draw(number, panels)
    draw(
        4,
        {
            f"No capacity, {load} load": {name: infinite(load, unit_size(name)) for name in SIZES}
            for load in ("low", "high")
        },
    )
    draw(5, {"MMPP arrivals": {f"{count} phases": mmpp(count) for count in (5, 20)}})


def losses() -> None:
    print("Tables 1 and 2: losses, with the printed values in brackets")
    print(f"{'':10}{'partial, work':26}{'complete, work':26}complete, jobs")
    for load, name in product(LOADS, SIZES):
        partial, complete = (finite(load, unit_size(name), rule).solve() for rule in ("partial", "complete"))
        ours = partial.work_loss_probability, complete.work_loss_probability, complete.loss_probability
        cells = (
            f"{value:#.8g} ({printed})" for value, printed in zip(ours, PRINTED[load, name], strict=True)
        )
        print(f"{load:5}{name:5}" + "".join(f"{cell:26}" for cell in cells))


def timed(queue: sj.WorkloadQueue) -> tuple[float, float]:
    start = time.process_time()
    return queue.solve().mean_workload, time.process_time() - start


def run_times() -> None:
    print("\nTable 3: seconds for the MMPP, with the relative error of the mean in brackets")
    counts = (256, 512, 768, 1024)
    print(f"{'phases':8}" + "".join(f"{f'{count} regimes':16}" for count in counts) + "collocation")
    for phases in (5, 10, 15, 20):
        exact, quick = timed(mmpp(phases))
        runs = (timed(mmpp(phases).replace({"method": "regimes", "regimes": count})) for count in counts)
        cells = (f"{seconds:.2f} ({abs(mean / exact - 1):.0e})" for mean, seconds in runs)
        print(f"{phases:<8}" + "".join(f"{cell:16}" for cell in cells) + f"{quick:.3f}")


if __name__ == "__main__":
    figures()
    losses()
    run_times()
