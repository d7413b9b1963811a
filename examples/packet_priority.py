"""Redraws Figures 4.2 to 4.4 of Van Velthoven's thesis: five estimates of a packet buffer's loss, and the truth."""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes

import sojourn as sj

STYLES = {
    "exact": "k-",
    "infinite-high": "o",
    "infinite-low": "--",
    "infinite-low-tail": "-.",
    "infinite-both": "x",
    "infinite-both-tail": ":",
}
TRANSITION = 0.20806075027
TARGET = 1e-5


def solve(method: str, low_rate: float = 0.2, low_room: int = 20) -> sj.Result:
    arrivals = sj.PacketArrivals(inlets=16, rates=[0.4, low_rate])
    rooms = [sj.PacketClass(waiting_room=25), sj.PacketClass(waiting_room=low_room)]
    return sj.PacketPriorityQueue(arrivals=arrivals, classes=rooms, method=method).solve()


def loss(method: str, low_rate: float = 0.2, low_room: int = 20, index: int = 1) -> float:
    return float(
        solve(method, low_rate, low_room).to_dict(distributions=False)["classes"][index]["loss_rate"]
    )


def decay(method: str, low_rate: float) -> float:
    """The singularity z behind an estimate that falls as L^-p z^-L, from three rooms that double."""
    first, second, third = (np.log(loss(method, low_rate, room)) for room in (80, 160, 320))
    return float(np.exp((2 * second - first - third) / 80))


def against_rate(axes: Axes) -> None:
    rates = np.linspace(0.1, 0.4, 61)
    for method, style in STYLES.items():
        axes.semilogy(rates, [loss(method, rate) for rate in rates], style, label=method, markersize=3)
    axes.plot(TRANSITION, loss("infinite-both-tail", TRANSITION), "k*", label="at the transition")
    axes.set(title="Figure 4.2: H = 25, L = 20", xlabel="low-priority rate", ylabel="low packets lost a slot")


def against_room(axes: Axes) -> None:
    rooms = range(1, 31)
    for method, style in STYLES.items():
        losses = [loss(method, low_room=room) for room in rooms]
        axes.semilogy(rooms, losses, style, label=method, markersize=3)
        enough = next(room for room, lost in zip(rooms, losses, strict=True) if lost < TARGET)
        print(f"{method:20}{losses[7]:12.4g}{losses[19]:12.4g}{enough:8}")
    axes.axhline(TARGET, color="grey", linewidth=0.5)
    axes.set(title="Figure 4.3: low-priority rate 0.2", xlabel="low room L", ylabel="low packets lost a slot")


def singularities(axes: Axes) -> None:
    rates = np.linspace(0.1, 0.4, 31)
    for method, style in (("infinite-low-tail", "-"), ("infinite-both-tail", "--")):
        axes.plot(rates, [decay(method, rate) for rate in rates], style, label=method)
    totals = [(np.polynomial.Polynomial([15.6 - rate, 0.4 + rate]) / 16) ** 16 - [0, 1] for rate in rates]
    roots = [min(z.real for z in total.roots() if z.real > 1.01 and not z.imag) for total in totals]
    axes.plot(rates, roots, ":", label="the root of A(z, z) = z")
    axes.axvline(TRANSITION, color="grey", linewidth=0.5)
    axes.set(title="Figure 4.4: the tail falls as 1 / z^k", xlabel="low-priority rate", ylabel="z")


def main() -> None:
    folder = Path("figures")
    folder.mkdir(exist_ok=True)
    print(f"High-priority packets lost a slot: {loss('exact', index=0):.4g}\n")
    print(f"{'low loss rate':20}{'L = 8':>12}{'L = 20':>12}  L for {TARGET:g}")
    for number, draw in enumerate((against_rate, against_room, singularities), 2):
        figure, axes = plt.subplots(layout="constrained")
        draw(axes)
        axes.legend()
        figure.savefig(folder / f"packet-priority-4-{number}.png", dpi=120)
        plt.close(figure)


if __name__ == "__main__":
    main()
