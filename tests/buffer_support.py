"""Random small priority systems with limited room, and their plain chains, built from the rules alone."""

from collections import defaultdict

import numpy as np
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import sojourn as sj
from sojourn.numerics.gth import stationary

SEEDS = st.integers(0, 2**32)


def random_model(seed, kind, *, unlimited=1, most_classes=4, most_room=3, load=None):
    """A `priority` or `slotted-priority` model with up to `unlimited` unlimited classes, and some zero rates."""
    rng, slotted = np.random.default_rng(seed), kind == "slotted-priority"
    count, m = rng.integers(1, most_classes + 1), rng.integers(1, 4 - (most_classes > 3))
    services = [_random_service(rng, slotted) for _ in range(count)]
    marked = rng.random((count, m, m)) * (rng.random((count, m, m)) < 0.7)
    marked[:, 0, 0] += 0.05
    quiet = rng.random((m, m)) + 0.01
    means = np.array([mean for _, mean in services])
    marked *= (load or rng.uniform(0.2, 1.3)) / (means @ marked.sum(axis=2)).max()
    if slotted:
        marked /= max(marked.sum(axis=(0, 2)).max() / 0.95, 1)
        quiet *= ((1 - marked.sum(axis=(0, 2))) / quiet.sum(axis=1))[:, None]
    else:
        quiet -= np.diag(quiet.sum(axis=1) + marked.sum(axis=(0, 2)))
    free = rng.integers(0, count + 1, unlimited)
    room = "waiting_room" if slotted else "capacity"
    classes = [
        {"service": service} | ({} if k in free else {room: int(rng.integers(1, most_room + 1))})
        for k, (service, _) in enumerate(services)
    ]
    preemption = str(rng.choice(["resume", "none"] if slotted else ["repeat", "repeat", "resume"]))
    arrivals = {"D0": quiet.tolist(), "marked": marked.tolist()}
    return {"model": kind, "preemption": preemption, "arrivals": arrivals, "classes": classes}


def _random_service(rng, slotted):
    phases = rng.choice([1, 1, 2])
    alpha, rows = rng.dirichlet(np.ones(phases)), rng.dirichlet(np.ones(phases + 1), phases)
    T = 0.8 * rows[:, :phases] * (rng.random((phases, phases)) < 0.7)
    generator = (T - np.eye(phases)) * (1 if slotted else rng.uniform(0.3, 3))
    block = {"alpha": alpha.tolist(), "T": (T if slotted else generator).tolist()}
    return block, alpha @ np.linalg.solve(-generator, np.ones(phases))


def counts_of(entry):
    return entry.waiting_jobs if hasattr(entry, "waiting_jobs") else entry.jobs


def assert_same(one, other, rtol=1e-9):
    """Two results have the same measures and distributions."""
    for ours, theirs in zip(one.classes, other.classes, strict=True):
        for name, value in vars(ours).items():
            if isinstance(value, float):
                scale = abs(ours.mean_response_time) if name == "mean_delay" else 0
                assert_allclose(value, getattr(theirs, name), rtol=rtol, atol=1e-13 * scale, err_msg=name)
            elif not isinstance(value, sj.distributions.Distribution):
                assert value == getattr(theirs, name), name
        if ours.stable:
            laws = counts_of(ours), counts_of(theirs)
            assert_allclose(*(law.pmf(np.arange(8)) for law in laws), rtol=rtol, atol=1e-16)
            assert_allclose(*(law.variance() for law in laws), rtol=rtol, atol=1e-14)


def assert_matches_plain_chain(spec, cut=0, rtol=1e-9):
    """The default method against the chain of all the queues, with unlimited rooms cut at `cut`."""
    model = sj.from_dict(spec)
    for entry, (pmf, loss) in zip(model.solve().classes, plain_chain(model, cut), strict=True):
        if entry.stable:
            assert_allclose(counts_of(entry).pmf(np.arange(len(pmf))), pmf, rtol=rtol, atol=rtol * bool(cut))
            assert_allclose(
                entry.loss_probability, loss if entry.loss_probability or not cut else 0, rtol=rtol
            )


def plain_chain(model, cut):
    """Each class's pmf and loss probability. A state is (jobs, phase of each head job, class served, arrival phase)."""
    slotted, matrices = model.kind == "slotted-priority", model.arrivals.matrices
    rooms = [(entry.waiting_room if slotted else entry.capacity) or cut for entry in model.classes]
    count = len(rooms)
    states, moves, lost = [((0,) * count, (None,) * count, None, 0)], defaultdict(float), defaultdict(float)
    index = {states[0]: 0}
    for row, state in enumerate(states):
        for jobs, phases, serving, phase, weight, loser in _events(model, rooms, state, slotted):
            lost[row, loser] += weight
            for target, chance in _allocate(model, jobs, phases, serving):
                if index.setdefault((*target, phase), len(states)) == len(states):
                    states.append((*target, phase))
                moves[row, index[(*target, phase)]] += weight * chance
    rates = np.zeros((len(states),) * 2)
    rates[tuple(zip(*moves, strict=True))] = list(moves.values())
    vector = stationary(rates)
    for k, room in enumerate(rooms):
        counts = [jobs[k] - (slotted and serving == k) for jobs, _, serving, _ in states]
        offered = vector @ matrices[k + 1].sum(axis=1)[[state[3] for state in states]]
        yield (
            np.bincount(counts, vector, room + 1),
            vector @ [lost[row, k] for row in range(len(states))] / offered,
        )


def _events(model, rooms, state, slotted):
    jobs, phases, serving, phase = state
    service = [] if serving is None else list(_service(model.classes[serving].service, phases[serving]))
    events = [
        (mark - 1, after, progress, rate * chance)
        for mark, matrix in enumerate(model.arrivals.matrices)
        for after, rate in enumerate(matrix[phase])
        for progress, chance in (service if slotted and service else [("same", 1)])
        if rate > 0
    ]
    events += [(-1, phase, progress, rate) for progress, rate in service if not slotted]
    for kind, after, progress, weight in events:
        present, heads, served, loser = list(jobs), list(phases), serving, None
        if kind >= 0 and present[kind] - (slotted and served == kind) == rooms[kind]:
            loser = kind
        elif kind >= 0:
            present[kind] += 1
        if progress != "same":
            heads[served] = progress
        if progress is None:
            present[served], served = present[served] - 1, None
        if served is not None and 0 <= kind < served and model.preemption != "none":
            if present[served] > rooms[served]:
                present[served], loser = rooms[served], served
            if model.preemption == "repeat":
                heads[served] = None
            served = None
        yield tuple(present), tuple(heads), served, after, weight, loser


def _service(service, phase):
    return (
        (to, rate) for to, rate in [*enumerate(service.T[phase]), (None, service.exits[phase])] if rate > 0
    )


def _allocate(model, jobs, phases, serving):
    if serving is None and any(jobs):
        serving = next(k for k, present in enumerate(jobs) if present)
    if serving is None or phases[serving] is not None:
        return [((jobs, phases, serving), 1.0)]
    starts = enumerate(model.classes[serving].service.alpha)
    return [((jobs, (*phases[:serving], p, *phases[serving + 1 :]), serving), a) for p, a in starts if a > 0]
