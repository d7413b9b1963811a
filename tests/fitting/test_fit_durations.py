import json
import pickle

import numpy as np
import pandas as pd
import pytest

import sojourn as sj
from sojourn.fitting.bins import Bins
from sojourn.fitting.branches import Branches
from sojourn.processes import blocks

LOGNORMAL = np.random.default_rng(1).lognormal(size=20_000)


@pytest.mark.parametrize(
    "law",
    [
        sj.Exponential(mean=3),
        sj.Erlang(4, mean=2),
        sj.Erlang(9, mean=1e-6),
        sj.Hyperexponential([0.5, 8], [0.9, 0.1]),
        sj.PhaseType([0.7, 0, 0, 0.3], [[-6, 6, 0, 0], [0, -6, 6, 0], [0, 0, -6, 0], [0, 0, 0, -0.2]]),
        sj.Geometric(mean=4),
        sj.DiscretePhaseType([1, 0, 0], [[0.9, 0.1, 0], [0, 0.9, 0.1], [0, 0, 0.9]]),
    ],
    ids=lambda law: f"{type(law).__name__}{law.phases}",
)
def test_a_known_law_is_recovered_with_its_size(law):
    fit = sj.fit_durations(law.sample(40_000, rng=2), slotted=law.slotted)
    points = law.icdf([0.1, 0.5, 0.9, 0.99])
    assert (fit.process.phases, fit.warnings) == (law.phases, ())
    assert fit.process.ccdf(points) == pytest.approx(law.ccdf(points), rel=0.02, abs=0.0015)
    assert fit.process.mean() == pytest.approx(fit.mean, rel=1e-12)


@pytest.mark.parametrize("slotted", [False, True])
def test_the_likelihood_is_that_of_the_pasted_block_on_the_raw_data(slotted):
    data = np.ceil(20 * LOGNORMAL[:2000]) if slotted else LOGNORMAL[:2000]
    printed = json.loads(
        json.dumps(sj.fit_durations(data, phases=5, slotted=slotted).to_dict(), allow_nan=False)
    )
    law = blocks.duration(printed["fitted"], slotted=slotted)
    densities = law.pmf(data.astype(int)) if slotted else law.pdf(data)
    assert printed["log_likelihood"] == pytest.approx(np.log(densities).mean(), rel=1e-10)
    assert (law.phases, law.warnings, printed["samples"]) == (5, (), 2000)
    assert (printed["mean"], printed["scv"]) == pytest.approx((data.mean(), data.var() / data.mean() ** 2))


def test_binned_em_ends_where_plain_em_on_the_raw_data_does():
    orders, weights, rates = np.array([2, 1]), np.array([0.5, 0.5]), np.array([3.0, 0.3])
    start = Branches(orders, rates, weights[None], np.ones((2, 1)), False)
    data = LOGNORMAL[:3000, None]
    for _ in range(600):
        shares = weights * rates**orders * data ** (orders - 1) * np.exp(-rates * data)
        shares /= shares.sum(axis=1, keepdims=True)
        weights, rates = shares.mean(axis=0), orders * shares.sum(axis=0) / (shares * data).sum(axis=0)
    summit = Bins.of(data[:, 0], False).climb(start, 1e-12).branches
    assert summit.rates == pytest.approx(rates, rel=2e-3)
    assert summit.weights == pytest.approx(weights, rel=2e-3)


def test_more_phases_are_likelier():
    scores = [sj.fit_durations(LOGNORMAL, phases=phases).log_likelihood for phases in (1, 2, 3, 5, 10)]
    assert scores == sorted(scores)
    assert scores[0] == pytest.approx(-1 - np.log(LOGNORMAL.mean()))


def test_the_chosen_fit_has_the_second_moment_of_a_heavy_tail():
    fit = sj.fit_durations(LOGNORMAL**1.8)
    assert 1 + fit.process.scv() == pytest.approx(1 + fit.scv, rel=0.021)


def test_the_unit_of_time_changes_nothing_else():
    fit, other = (sj.fit_durations(LOGNORMAL * scale, phases=4) for scale in (1, 1e6))
    assert pytest.approx(fit.process.T, rel=1e-4) == other.process.T * 1e6
    assert other.log_likelihood + np.log(1e6) == pytest.approx(fit.log_likelihood)


@pytest.mark.parametrize(
    ("data", "unit", "mean", "name"),
    [
        ([100, 300], None, 200, None),
        ([100, 300], "ms", 0.2, "s"),
        ([100, 300], 1e-3, 0.2, "s"),
        ([60_000, 180_000], "ms to min", 2, "min"),
        (["00:01:00", "00:03:00"], None, 120, "s"),
        (["00:01:00", "00:03:00"], "Minutes", 2, "min"),
    ],
)
def test_unit_rescales(data, unit, mean, name):
    fit = sj.fit_durations(data, unit=unit, phases=1)
    assert (fit.mean, fit.process.mean(), fit.unit) == (pytest.approx(mean), pytest.approx(mean), name)


def test_the_waits_are_the_queues_own():
    fit = sj.fit_durations(LOGNORMAL)
    for wait in fit.waits:
        queue = sj.FcfsQueue(arrivals=sj.Poisson(wait.load / fit.mean), service=fit.process).solve()
        assert wait.fitted_mean * fit.mean == pytest.approx(queue.mean_waiting_time, rel=1e-9)
        assert wait.replayed_mean == pytest.approx(wait.load / (1 - wait.load) * (1 + fit.scv) / 2, rel=0.08)


def test_a_fit_that_misleads_says_why():
    assert "more `phases`" in sj.fit_durations(LOGNORMAL, phases=1).warnings[0]
    in_runs = np.sort(LOGNORMAL.reshape(-1, 50), axis=1).ravel()
    assert "successive rows have a correlation" in sj.fit_durations(in_runs).warnings[0]


def test_a_few_sizes_in_slots_are_kept_exactly():
    assert sj.fit_durations([2, 2, 2, 30] * 100, slotted=True).process.pmf([2, 30]).tolist() == [0.75, 0.25]
    assert sj.fit_durations([50, 500] * 100, slotted=True, phases=500).process.longest == 500


def test_durations_round_up_to_slots_and_say_so():
    fit = sj.fit_durations([0.3, 0.25, 0.0, 0.1] * 30, slot=0.1)
    assert fit.mean == 2
    assert "rounded 60 durations up" in fit.warnings[0]


@pytest.mark.parametrize(
    ("data", "warning"),
    [
        ([3.0] * 500, "all durations are equal"),
        ([1, 2], "only 2 durations"),
        ([0, 0, 1, 5] * 50, "100 of the durations are 0"),
        (10 ** np.linspace(-300, 30, 200), "under a billionth"),
        ([*LOGNORMAL[:200], np.nan], "skipped 1 empty cell"),
        ([*LOGNORMAL[:200], LOGNORMAL[:200].sum()], "row 200 is the sum"),
    ],
)
def test_degenerate_data_gives_a_fit_and_a_warning(data, warning):
    fit = sj.fit_durations(data)
    assert any(warning in note for note in fit.warnings)
    assert fit.process.mean() == pytest.approx(np.nanmean(data))
    assert json.dumps(fit.to_dict(), allow_nan=False) and str(fit) and fit._charts()


@pytest.mark.parametrize(
    ("data", "options", "message"),
    [
        ([1, -2, 3], {}, "row 1: -2 is a negative duration.*skip_invalid"),
        ([1, np.inf], {}, "row 1"),
        ([1, "x", 2], {}, "row 1: 'x'"),
        ([], {}, "at least 2"),
        ([4], {}, "at least 2"),
        (4, {}, "must be a list"),
        ([0, 0], {}, "all the times are 0"),
        ([1e300, 1e308], {}, "too large"),
        ([1e-200, 2e-200], {}, "unit"),
        ([1, 2.5], {"slotted": True}, "row 1.*--slot"),
        ([1, 2], {"phases": 0}, "phases"),
        ([1, 2], {"phases": 1000}, "limit of 100"),
        ([1, 2], {"unit": "weeks"}, "unit"),
        (["2024-01-01", "2024-01-02"], {}, "holds dates"),
        ("jobs.csv", {}, "read_data"),
        ({"a": [1, 2], "b": [1, 2]}, {}, "several columns"),
        ({"a": [1, 2], "b": "xy"}, {"column": "a", "class_column": "b"}, "must be a list"),
        ({"a": [1, 2], "b": ["x", "y"]}, {"column": "a", "class_column": "b"}, "one class at a time"),
    ],
)
def test_bad_input_is_refused_with_its_mend(data, options, message):
    with pytest.raises(sj.InvalidModelError, match=message):
        sj.fit_durations(data, **options)


def test_one_class_of_a_data_frame_is_fitted_without_its_unusable_rows():
    frame = pd.DataFrame({"ms": [1, 100, 3, -1, 300], "Kind": ["a", "b", "A", "a", "b"]})
    fit = sj.fit_durations(frame, column="ms", class_column="kind", only="a", skip_invalid=True)
    assert (fit.samples, fit.mean) == (2, 2)
    assert fit.warnings[0] == "skipped 1 unusable value (row 3: -1 is a negative duration)"


def test_a_fit_repeats_pickles_and_leaves_its_data_alone():
    data = LOGNORMAL[:1000].copy()
    fit = sj.fit_durations(data)
    assert np.array_equal(data, LOGNORMAL[:1000])
    data[:] = 1
    assert pickle.loads(pickle.dumps(fit)).to_dict() == sj.fit_durations(LOGNORMAL[:1000]).to_dict()
