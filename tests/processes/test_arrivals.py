import numpy as np
import pytest

import sojourn as sj
from sojourn.processes.blocks import arrivals

BURSTY = sj.MMPP([4, 0.8], [["auto", 0.2], [0.1, "auto"]])
SLOTTED = sj.MAP([[0.56, 0.24], [0.48, 0.12]], [[0.14, 0.06], [0.32, 0.08]], slotted=True)


def test_rates():
    assert BURSTY.rate == pytest.approx(5.6 / 3)
    assert SLOTTED.rate == pytest.approx(14 / 55)
    assert sj.Renewal(sj.Erlang(2, mean=4)).rate == 0.25
    assert BURSTY.scaled(3).rate == pytest.approx(5.6)


@pytest.mark.parametrize(
    "process",
    [BURSTY, SLOTTED, sj.Bernoulli(0.3), sj.MMPP([0.9, 0.1], [[0.9, 0.1], [0.05, 0.95]], slotted=True)],
)
def test_statistics_match_a_sample(process):
    gaps = process.sample(400_000, rng=1)
    assert process.moment(1) == pytest.approx(1 / process.rate)
    assert gaps.mean() == pytest.approx(process.moment(1), rel=0.02)
    assert gaps.var() / gaps.mean() ** 2 == pytest.approx(process.scv(), rel=0.03)
    for lag in (1, 3):
        assert np.corrcoef(gaps[lag:], gaps[:-lag])[0, 1] == pytest.approx(
            process.autocorrelation(lag), abs=0.01
        )


def test_a_renewal_process_has_no_correlation():
    renewal = sj.Renewal(sj.PhaseType.from_scv(2, 4))
    assert sj.MAP(renewal.D0, renewal.D1).autocorrelation(1) == pytest.approx(0, abs=1e-14)


def test_superposition():
    assert sj.Poisson(1).superpose(sj.Poisson(2)).moment(2) == pytest.approx(2 / 9)
    assert BURSTY.superpose(BURSTY).rate == pytest.approx(2 * BURSTY.rate)
    both = sj.BatchMAP.from_pmf([0.5, 0.5]).superpose(sj.Bernoulli(0.5))
    np.testing.assert_allclose(both.matrices.ravel(), [0.25, 0.5, 0.25])
    pairs = sj.BatchMAP([[[-1]], [[0]], [[1]]], slotted=False)
    assert pairs.superpose(BURSTY).rate == pytest.approx(2 + BURSTY.rate)


def test_marks_and_batches():
    marked = sj.MarkedMAP.from_streams([BURSTY, sj.Poisson(1)])
    np.testing.assert_allclose(marked.class_rates, [BURSTY.rate, 1])
    assert marked.stream(0).autocorrelation(2) == pytest.approx(BURSTY.autocorrelation(2))
    assert marked.first(1).scv() == pytest.approx(BURSTY.scv())
    gaps, classes = marked.sample(200_000, rng=2)
    np.testing.assert_allclose(np.bincount(classes) / gaps.sum(), marked.class_rates, rtol=0.02)
    gaps, sizes = sj.BatchMAP.from_pmf([0.5, 0.25, 0.25]).sample(100_000, rng=3)
    assert sizes.sum() / gaps.sum() == pytest.approx(0.75, rel=0.02)


def test_a_small_miss_is_mended_and_inputs_are_left_alone():
    D0 = np.array([[-1.001, 0.5], [0.5, -1.0]])
    process = sj.MAP(D0, 0.5 * np.eye(2))
    assert D0[0, 0] == -1.001
    np.testing.assert_array_equal((process.D0 + process.D1).sum(axis=1), 0)
    assert "row 0" in process.warnings[0]


@pytest.mark.parametrize(
    ("block", "slotted", "message"),
    [
        ({"D0": [[-1, 0], [1, -2]], "D1": [[1, 0], [0, 2]]}, False, r"D0: row 1 of D0 \+ D1 sums to 1"),
        ({"D0": [[-1, 0], [0, -2]], "D1": [[1, 0], [0, 2]]}, False, "never reach each other"),
        ({"D0": [[-1]], "D1": [[1, 0], [0, 1]]}, False, "D1: has 2 rows"),
        ({"D0": [[1, -1], [1, -2]], "D1": [[0, 0], [0, 1]]}, False, "row 0, entry 1 is -1"),
        ({"D0": [["auto"]], "D1": [[0.5]]}, True, "continuous time"),
        ({"rate": 1.5}, True, "at most 1"),
        ({"rates": [1], "switching": [[-1, 1], [1, -1]]}, False, "one entry for each"),
        ({"gaps": {"mean": 0}}, False, "gaps.mean"),
        (sj.Poisson(0.5), True, "sj.Bernoulli"),
    ],
)
def test_mistakes_are_named(block, slotted, message):
    with pytest.raises(sj.InvalidModelError, match=message):
        arrivals(block, slotted=slotted)
