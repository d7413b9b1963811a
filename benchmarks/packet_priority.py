"""The packet buffer with 16 inlets: its target, its growth with each room, and its estimates."""

from collections.abc import Iterator

from benchmarks.harness import Row, figure, in_units, seconds, solving

TITLE = "Packet buffers with two priorities"


def link(high, low, rates=(0.4, 0.2), **keys):
    classes = [{} if room is None else {"waiting_room": room} for room in (high, low)]
    return {
        "model": "packet-priority",
        "arrivals": {"inlets": 16, "rates": rates},
        "classes": classes,
        **keys,
    }


def growth(case, small, large) -> Row:
    less, more = seconds(solving(small), solving(large))
    return Row(case, f"{figure(more / less)} times as long", "≤ 13 times", more / less <= 13)


def run() -> Iterator[Row]:
    # At a load of 1 no level underflows, so none is skipped.
    busy = (0.6, 0.4)
    yield in_units("H = 25, L = 20", solving(link(25, 20)))
    yield in_units("H = L = 1000, load 0.6", solving(link(1000, 1000)), 150)
    yield in_units("H = L = 1000, load 1", solving(link(1000, 1000, busy)), 150)
    yield growth("H = 200, L from 1000 to 10,000", link(200, 1000, busy), link(200, 10_000, busy))
    yield growth("L = 1000, H from 200 to 2000", link(200, 1000, busy), link(2000, 1000, busy))
    yield in_units("both rooms unlimited, with distributions", solving(link(None, None), distributions=True))
    for method in (
        "infinite-high",
        "infinite-low",
        "infinite-low-tail",
        "infinite-both",
        "infinite-both-tail",
    ):
        yield in_units(f"`{method}`, H = 25, L = 20", solving(link(25, 20, method=method)))
