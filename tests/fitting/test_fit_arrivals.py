import json

import numpy as np
import pytest
from scipy.linalg import expm

import sojourn as sj
from sojourn.fitting.branches import Branches
from sojourn.fitting.replay import Replay
from sojourn.fitting.waits import model_waits
from sojourn.processes import blocks

BURSTY = sj.MMPP([3, 0.5], [[-0.1, 0.1], [0.05, -0.05]])
GAPS = BURSTY.sample(3000, rng=1)


def rough_trace(size=10_000):
    """Gaps with a floor, whose pace drifts at several time scales: no small MAP."""
    rng = np.random.default_rng(3)
    pace = sum(np.repeat(rng.normal(0, 0.35, size // span), span) for span in (4, 20, 100))
    return (0.2 + rng.gamma(2, size=size)) * np.exp(pace)


def lindley(gaps, service, passes=200):
    rng, waits = np.random.default_rng(0), []
    for _ in range(passes):
        walk = np.cumsum(rng.exponential(service, len(gaps)) - gaps)
        waits.append(walk - np.minimum(np.minimum.accumulate(walk), 0))
    return np.mean(waits), np.quantile(waits, 0.99)


@pytest.mark.parametrize(
    "process",
    [
        sj.Poisson(rate=2),
        sj.Renewal(sj.Erlang(6, mean=1)),
        BURSTY,
        sj.MAP([[-5, 0], [0, -0.5]], [[0.5, 4.5], [0.45, 0.05]]),
        sj.MMPP([0.5, 0.05], [[0.95, 0.05], [0.02, 0.98]], slotted=True),
    ],
    ids=["poisson", "erlang", "bursty", "alternating", "slotted"],
)
def test_a_known_process_is_recovered_with_its_size(process):
    fit = sj.fit_arrivals(gaps=process.sample(15_000, rng=4), slotted=process.slotted)
    assert (fit.process.phases, fit.warnings) == (process.phases, ())
    assert fit.process.rate == pytest.approx(1 / fit.mean, rel=1e-9)
    assert fit.process.scv() == pytest.approx(process.scv(), rel=0.06)
    for lag in (1, 2, 10):
        assert fit.process.autocorrelation(lag) == pytest.approx(process.autocorrelation(lag), abs=0.02)


def test_the_tuned_fit_queues_as_a_rough_trace_does():
    gaps = rough_trace()
    fit = sj.fit_arrivals(1.7e9 + np.cumsum(gaps))
    for wait in fit.waits:
        service = wait.load * fit.mean
        mean, tail = lindley(gaps, service, passes=100)
        queue = sj.FcfsQueue(arrivals=fit.process, service=sj.Exponential(mean=service)).solve()
        assert queue.mean_waiting_time == pytest.approx(mean, rel=0.05)
        assert queue.waiting_time.icdf(0.99) == pytest.approx(
            tail, rel=0.2
        )  # A trace has no tail past its end.
        assert (wait.replayed_mean * service, wait.replayed_p99 * service) == pytest.approx(
            (mean, tail), rel=0.04
        )
    assert "in a replay; leave `phases` out" in sj.fit_arrivals(gaps=gaps, phases=1).warnings[0]


@pytest.mark.parametrize("slotted", [False, True])
def test_the_quick_waits_are_those_of_the_fcfs_model_and_of_a_long_replay(slotted):
    chain = np.array([[0.95, 0.04, 0.01], [0.2, 0.7, 0.1], [0.1, 0.3, 0.6]])
    branches = Branches(np.array([2, 1, 3]), np.array([0.6, 0.08, 0.3]), chain, np.ones((3, 1)), slotted)
    process = sj.MAP(*branches.matrices(), slotted=slotted)
    replay = Replay.of_gaps(
        process.sample(1_000_000, rng=1), [0.3, 0.6], slotted, 1, np.random.default_rng(2)
    )
    means, tails = model_waits(branches, replay.services)
    assert (branches.mean(), branches.second_moment()) == pytest.approx(
        (process.moment(1), process.moment(2))
    )
    assert means == pytest.approx(replay.means, rel=0.03)
    assert tails == pytest.approx(replay.tails, rel=0.08)
    for service, mean, tail in zip(replay.services, means, tails, strict=True):
        time = "slotted" if slotted else "continuous"
        queue = sj.FcfsQueue(time=time, arrivals=process, service={"mean": service}).solve()
        assert mean * service == pytest.approx(queue.mean_waiting_time, rel=1e-5)
        point = np.ceil(tail * service) if slotted else tail * service
        assert point == pytest.approx(queue.waiting_time.icdf(0.99), rel=1e-5)


def test_the_likelihood_is_that_of_the_pasted_block_and_beats_the_true_process():
    def likelihood(process):
        belief, total = process._after_arrival, 0.0
        for move in expm(GAPS[:, None, None] * process.D0) @ process.D1:
            total += np.log((belief := belief @ move).sum())
            belief /= belief.sum()
        return total / len(GAPS)

    printed = json.loads(json.dumps(sj.fit_arrivals(gaps=GAPS, phases=3).to_dict(), allow_nan=False))
    pasted = blocks.arrivals(printed["fitted"], slotted=False)
    assert (pasted.phases, pasted.warnings, printed["samples"]) == (3, (), 3000)
    assert printed["log_likelihood"] == pytest.approx(likelihood(pasted), rel=1e-9)
    assert printed["log_likelihood"] > likelihood(BURSTY)


def test_the_stages_of_a_branch_have_the_very_same_rate():
    for seed in range(5):
        fitted = sj.fit_arrivals(gaps=np.random.default_rng(seed).lognormal(size=2000), phases=3).process
        assert len(set(np.diag(blocks.arrivals(fitted.to_dict(), slotted=False).D0))) == 2


def test_neither_the_order_of_rows_nor_the_unit_matters():
    times = np.round(np.cumsum(GAPS), 1)
    fit = sj.fit_arrivals(times, phases=2)
    shuffled = sj.fit_arrivals(np.random.default_rng(1).permutation(times), phases=2)
    assert shuffled.process == fit.process == sj.fit_arrivals(times[::-1], phases=2).process
    assert "--as gaps" in shuffled.warnings[0]
    assert pytest.approx(fit.process.D1, rel=1e-4) == sj.fit_arrivals(times * 1e6, phases=2).process.D1 * 1e6


@pytest.mark.parametrize("nudge", [0, 1e-6], ids=["ties", "ties parted by a microsecond"])
def test_a_coarse_clock_does_not_become_a_branch(nudge):
    ticks = np.floor(np.cumsum(sj.Poisson(rate=600).sample(5000, rng=1)) * 1024) / 1024
    fit = sj.fit_arrivals(1.7e9 + ticks + nudge * (np.arange(5000) - np.searchsorted(ticks, ticks)))
    assert fit.process.phases == 1
    assert "over a tick of 0.000976" in fit.warnings[0]


def test_true_batches_stay_together():
    times = np.repeat(np.cumsum(sj.Poisson(rate=1).sample(1000, rng=1)), 3)
    assert sj.fit_arrivals(times).process.scv() == pytest.approx(5, rel=0.1)
    periodic = np.repeat(np.arange(300) * 60.0, 3)
    assert sj.fit_arrivals(periodic, tick=0.01, phases=3).process.scv() > 1.9


def test_classes_give_a_marked_process_that_keeps_their_bursts():
    truth = sj.MarkedMAP([["auto", 0.02], [0.02, "auto"]], [[[1.8, 0], [0, 0.2]], [[0.2, 0], [0, 1.8]]])
    gaps, marks = truth.sample(10_000, rng=1)
    times, labels = np.cumsum(gaps), np.array(["web", "batch"])[marks]
    fit = sj.fit_arrivals(times, classes=labels, class_names=["Web", "batch"], phases=2)
    assert fit.class_names == ("Web", "batch")
    assert fit.process.class_rates * fit.mean == pytest.approx(np.bincount(marks) / len(marks), rel=1e-9)
    assert fit.process.stream(0).scv() == pytest.approx(truth.stream(0).scv(), rel=0.15)
    alone = sj.fit_arrivals(times, classes=labels, only="web", phases=2)
    assert alone.process == sj.fit_arrivals(times[marks == 0], phases=2).process


def test_arrivals_that_share_slots_come_in_batches():
    truth = sj.BatchMAP.from_pmf([0.7, 0.2, 0.1])
    gaps, sizes = truth.sample(5000, rng=1)
    fit = sj.fit_arrivals(np.repeat(np.cumsum(gaps), sizes) * 0.01 + 0.004, slot=0.01)
    assert fit.process.matrices == pytest.approx(truth.matrices, abs=0.01)


@pytest.mark.parametrize(
    ("times", "options"),
    [
        ([1, 2, 4], {}),
        ([0, 0, 0, 1], {}),
        (np.arange(200.0), {}),
        (np.arange(200), {"slotted": True}),
        (np.arange(200) * 3, {"slotted": True, "phases": 4}),
        (10 ** np.linspace(-30, 30, 60), {"phases": 4}),
        ([1, 2, 4, 9], {"classes": list("abca"), "phases": 5}),
    ],
)
def test_degenerate_traces_give_a_process_with_their_rate(times, options):
    fit = sj.fit_arrivals(times, **options)
    assert fit.process.rate == pytest.approx((len(times) - 1) / np.ptp(times), rel=1e-6)
    assert json.dumps(fit.to_dict(), allow_nan=False) and str(fit) and fit._charts()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "give either"),
        ({"times": [1, 2]}, "at least 3"),
        ({"times": [5, 5, 5]}, "all the arrivals are at one time"),
        ({"gaps": [1, -1, 2]}, "row 1: -1 is a negative gap"),
        ({"times": ["23:59:50", "23:59:58", "00:00:03", "00:00:09"]}, "row 2.*passes midnight"),
        ({"times": [20240314125958, 20240314130001, 20240314130002]}, "a date with no separators"),
        ({"times": [1, 2, 3], "classes": ["a", "b"]}, "2 labels for 3 values"),
        ({"times": [1, 2, 3], "classes": list("abc"), "class_names": ["a", "b"]}, "row 2.*classes a, b, c"),
        ({"times": [1, 2, 3], "classes": list("abc"), "only": "d"}, "no row is of the class 'd'"),
        ({"times": [1, 1, 3], "classes": list("aba"), "slotted": True}, "slot 1 has several"),
        ({"times": [1, 2, 3], "phases": 99}, "limit of 32"),
    ],
)
def test_bad_input_is_refused_with_its_mend(options, message):
    with pytest.raises(sj.InvalidModelError, match=message):
        sj.fit_arrivals(**options)
