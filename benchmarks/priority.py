from benchmarks.harness import in_units, solving

TITLE = "Multiserver priorities"


def system(servers, means, load):
    """Exponential classes that share the load evenly."""
    classes = [
        {"arrivals": {"rate": load * servers / len(means) / mean}, "service": {"mean": mean}}
        for mean in means
    ]
    return {"model": "priority", "servers": servers, "classes": classes}


def run():
    for ratio, load in ((4, 0.5), (1, 0.9), (0.25, 0.8)):
        figure_4 = system(2, [ratio**3, ratio**2, ratio, 1], load)
        yield in_units(f"4 classes on 2 servers, size ratio {ratio}, load {load}", solving(figure_4), 40)
    for classes, servers in ((10, 2), (3, 10), (2, 100)):
        model = system(servers, [2 ** (index / 2) for index in range(classes)], 0.8)
        yield in_units(f"{classes} classes on {servers} servers, load 0.8", solving(model), 1500)
