"""Redraws Figure 3 of Van Houdt and Blondia, Analyzing priority queues with 3 classes using tree-like
processes (2006), and prints the losses behind it.
"""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

import sojourn as sj

SWITCHING = np.array([[1 - 1 / 500, 1 / 500], [1 / 250, 1 - 1 / 250]])
ROOMS = range(5, 101, 5)
PRINTED = (5, 20, 100)


def queue(x: int, room: int) -> sj.SlottedPriorityQueue:
    """In the second phase, a job of the third class arrives once in `x` slots."""
    marked = [
        np.diag(chances) @ SWITCHING for chances in ([1 / 8, 1 / 30], [1 / 20, 1 / 15], [1 / 20, 1 / x])
    ]
    return sj.SlottedPriorityQueue(
        arrivals=sj.MarkedMAP(D0=SWITCHING - sum(marked), marked=marked, slotted=True),
        classes=[
            sj.SlottedClass(service=sj.Geometric(mean=3), waiting_room=room),
            sj.SlottedClass(service=sj.Geometric(mean=5)),
            sj.SlottedClass(service=sj.Geometric(mean=6), waiting_room=room),
        ],
    )


def main() -> None:
    figure, (losses, contents) = plt.subplots(1, 2, figsize=(11, 4.2), layout="constrained")
    print("Loss probability of the third class")
    print(f"{'x':>3} {'load':>7}", *(f"{f'K = {room}':>12}" for room in PRINTED))
    for x in (6, 8, 10, 12, 15):
        lowest = {room: queue(x, room).solve().classes[2] for room in ROOMS}
        load, waiting = queue(x, 1).offered_load(), lowest[100].waiting_jobs
        assert waiting is not None
        print(f"{x:3} {load:7.4f}", *(f"{lowest[room].loss_probability:12.6g}" for room in PRINTED))
        label = f"x = {x}, load {load:.3f}"
        losses.semilogy(ROOMS, [entry.loss_probability for entry in lowest.values()], label=label)
        contents.semilogy(waiting.pmf(np.arange(101)))
    losses.set(title="(a) Loss of the third class", xlabel="waiting room K", ylabel="loss probability")
    contents.set(title="(b) Its waiting jobs, for K = 100", xlabel="jobs", ylabel="probability")
    losses.legend()
    Path("figures").mkdir(exist_ok=True)
    figure.savefig("figures/three_class_priority_3.png", dpi=110)


if __name__ == "__main__":
    main()
