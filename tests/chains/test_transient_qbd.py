"""Marked epochs of QBDs, against closed forms, explicit chains and direct propagation."""

import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.linalg import expm
from scipy.special import ive
from scipy.stats import binom, nbinom

import sojourn as sj
from sojourn.chains import Level, qbd_stationary, qbd_transient


def walk(down, local, up):
    """The blocks of a QBD that is reflected at level 0."""
    down, local, up = (np.atleast_2d(block).astype(float) for block in (down, local, up))
    return {"down": down, "local": local, "up": up, "boundary": [Level(None, down + local, up)]}


def random_blocks(rng, size, down=1.0):
    blocks = rng.random((3, size, size)) * np.array([down, 1, 1])[:, None, None]
    return blocks / blocks.sum(axis=(0, 2))[:, None]


def explicit(blocks, levels):
    down, local, up = blocks
    matrix = sum(
        np.kron(np.eye(levels, k=side), block) for side, block in zip((-1, 0, 1), blocks, strict=True)
    )
    size = len(local)
    matrix[:size, :size] += down
    matrix[-size:, -size:] += up
    return matrix


def marking(marks):
    return {"marked": Level(*marks), "marked_boundary": [Level(None, marks[0] + marks[1], marks[2])]}


def assert_same(found, expected, tolerance=2e-9):
    width = min(found.pmf.shape[1], expected.pmf.shape[1])
    np.testing.assert_allclose(found.pmf[:, :width], expected.pmf[:, :width], rtol=0, atol=tolerance)
    assert expected.pmf[:, width:].sum(axis=1).max(initial=0) < 1e-13
    np.testing.assert_allclose(found.mean_level, expected.mean_level, rtol=tolerance, atol=tolerance)
    np.testing.assert_allclose(found.mean_time, expected.mean_time, rtol=tolerance)


def both_ways(**arguments):
    return (qbd_transient(**arguments, method=method) for method in ("inversion", "propagation"))


@pytest.mark.parametrize("method", ["inversion", "propagation", None])
@pytest.mark.parametrize("at", [1, 2, 25])
@pytest.mark.parametrize("rates", [False, True])
def test_marked_epochs_match_an_explicit_chain(method, at, rates):
    rng = np.random.default_rng(at)
    blocks = random_blocks(rng, 3)
    marks = blocks * rng.random(blocks.shape)
    P, M = explicit(blocks, 90), explicit(marks, 90)
    waiting = np.linalg.inv(np.eye(len(P)) - P + M)
    state, time = np.eye(len(P))[[0, 1, 2, 12, 13, 14]], 0
    for _ in range(at):
        spent = state @ waiting
        state, time = spent @ M, time + spent.sum(axis=1)
    expected = (spent * M.sum(axis=1)).reshape(6, 90, 3)
    speed = 1e6 if rates else 1.0
    blocks[1] -= np.eye(3) * rates
    found = qbd_transient(
        **walk(*speed * blocks), **marking(speed * marks), at=at, start_levels=[0, 4], method=method
    )
    assert found.starts.tolist() == [[level, phase] for level in (0, 4) for phase in range(3)]
    np.testing.assert_allclose(found.mean_time * speed, time, rtol=1e-10)
    np.testing.assert_allclose(found.mean_level, expected.sum(axis=2) @ np.arange(90), rtol=1e-10)
    np.testing.assert_allclose(found.pmf[:, :6], expected.sum(axis=2)[:, :6], atol=1e-11)
    for level in (0, 3, 7):
        np.testing.assert_allclose(found.level(level), expected[:, level], atol=1e-11)


@pytest.mark.parametrize("method", ["inversion", "propagation"])
@pytest.mark.parametrize("at", [0, 1e-9, 0.3, 40])
def test_time_matches_the_matrix_exponential(method, at):
    blocks = random_blocks(np.random.default_rng(1), 2, down=1.5)
    blocks[1] -= np.eye(2)
    expected = expm(at * explicit(blocks, 80))[6:8].reshape(2, 80, 2)
    found = qbd_transient(**walk(*blocks), at=at, start_levels=3, method=method)
    np.testing.assert_allclose(found.level(3), expected[:, 3], atol=1e-10)
    np.testing.assert_allclose(found.mean_level, expected.sum(axis=2) @ np.arange(80), rtol=1e-10)
    assert found.mean_time.tolist() == [at, at]


def periodic_blocks(rng, period, leak):
    """The phase goes round a cycle, the level follows a lattice, or both; but for a `leak`."""
    size = period * int(rng.integers(1, 3))
    group = np.arange(size) % period
    by_phase, by_level = rng.integers(period, size=2)
    allowed = [
        (by_phase * (group[None, :] - group[:, None]) + by_level * side - 1) % period == 0
        for side in (-1, 0, 1)
    ]
    allowed = np.array(allowed) & (rng.random((3, size, size)) < rng.choice([0.4, 1.0]))
    for phase in np.flatnonzero(~allowed.any(axis=(0, 2))):
        allowed[rng.integers(3), phase, (phase + 1) % size] = True
    blocks = rng.random((3, size, size)) ** 2 * (allowed + leak)
    return blocks / blocks.sum(axis=(0, 2))[:, None]


@settings(deadline=None)
@given(
    seed=st.integers(0, 2**32),
    period=st.integers(2, 5),
    leak=st.sampled_from([0.0, 0.0, 1e-7, 1e-4, 3e-3]),
    at=st.integers(100, 800),
    start=st.sampled_from([0, 3, 60]),
)
def test_inversion_is_right_on_periodic_chains(seed, period, leak, at, start):
    blocks = periodic_blocks(np.random.default_rng(seed), period, leak)
    assert_same(*both_ways(**walk(*blocks), at=at, start_levels=start))


@settings(deadline=None)
@given(seed=st.integers(0, 2**32), period=st.integers(2, 3), at=st.integers(100, 300))
def test_inversion_is_right_on_periodic_marks(seed, period, at):
    rng = np.random.default_rng(seed)
    marks = 0.5 * periodic_blocks(rng, period, 0.0)
    size = marks.shape[1]
    blocks = marks + np.array([0.3, 0.1, 0.1])[:, None, None] * np.eye(size)
    assert_same(*both_ways(**walk(*blocks), **marking(marks), at=at, start_levels=2))


def test_a_period_that_only_the_level_shows():
    """The simple random walk has one phase, so no eigenvalue warns of its period."""
    chain = {"down": [[0.5]], "local": [[0]], "up": [[0.5]], "boundary": [Level(None, [[0]], [[1]])]}
    for steps in (1_000_000, 1_000_001):
        pmf = qbd_transient(**chain, at=steps).pmf[0]
        levels = np.arange(len(pmf))
        expected = binom.pmf((steps + levels) / 2, steps, 0.5) * np.where(levels, 2, 1)
        np.testing.assert_allclose(pmf, expected, atol=1e-11)


def test_a_period_that_only_the_boundary_shows():
    cycle = np.roll(np.eye(3), 1, axis=1)
    entering = np.array([[0.6, 0, 0]])
    boundary = [Level(None, cycle, np.zeros((3, 1))), Level(entering, [[0.3]], [[0.1]])]
    chain = {"down": [[0.6]], "local": [[0.3]], "up": [[0.1]], "boundary": boundary}
    found = qbd_transient(**chain, at=3 * 10**6 + 1, method="inversion")
    np.testing.assert_allclose(found.level(0), cycle, atol=1e-7)


def test_a_slow_oscillation_in_continuous_time():
    size = 16
    turning = size * (np.roll(np.eye(size), 1, axis=1) - np.eye(size))
    up = np.diag((np.arange(size) < size // 2) * 0.5)
    chain = walk(np.eye(size), turning - np.eye(size) - up, up)
    found, expected = both_ways(**chain, at=12.0)
    np.testing.assert_allclose(found.mean_level, expected.mean_level, rtol=1e-9)


@pytest.mark.parametrize("blocks", [(0.45, 0.5, 0.05), (1.0, 0.0, 0.0), (0.0, 0.01, 0.99)])
@pytest.mark.parametrize("at", [270, 750])
def test_sharp_fronts(blocks, at):
    assert_same(*both_ways(**walk(*blocks), at=at, start_levels=300))


def test_the_far_future_is_the_steady_state():
    chain = walk(*random_blocks(np.random.default_rng(2), 4, down=1.6))
    steady, found = qbd_stationary(**chain), qbd_transient(**chain, at=10**15, start_levels=[0, 500])
    np.testing.assert_allclose(found.mean_level, steady.mean_level, rtol=1e-9)
    np.testing.assert_allclose(found.level(2), np.tile(steady.level(2), (8, 1)), rtol=1e-8)


@pytest.mark.parametrize("time", [1e4, 1e8, 1e12])
def test_overload_and_a_load_of_one_keep_their_digits(time):
    overloaded = qbd_transient(**walk(1, -3, 2), at=time)
    assert overloaded.mean_level[0] == pytest.approx(time + 1, rel=1e-10)
    if time <= 1e8:
        expected = (2 * time + 0.5) * ive(0, 2 * time) + 2 * time * ive(1, 2 * time) - 0.5
        assert qbd_transient(**walk(1, -2, 1), at=time).mean_level[0] == pytest.approx(expected, rel=1e-9)


def test_a_start_far_above_the_boundary():
    found = qbd_transient(**walk(2, -3, 1), at=1e5, start_levels=[10**6, 10**6 + 37])
    np.testing.assert_allclose(found.mean_level, [900_000, 900_037], rtol=1e-8)


def test_tiny_probabilities_keep_their_digits():
    found = qbd_transient(**walk(0.0, 0.99, 0.01), at=100)
    np.testing.assert_allclose(found.pmf[0], binom.pmf(np.arange(101), 100, 0.01), rtol=1e-12)


def test_erlangization_is_a_negative_binomial_horizon():
    blocks, steps, phases = random_blocks(np.random.default_rng(3), 2), 39, 8
    P, state, expected = explicit(blocks, 120), np.eye(240)[:2], 0
    for step in range(400):
        expected += nbinom.pmf(step + 1 - phases, phases, phases / (steps + 1)) * state
        state = state @ P
    found = qbd_transient(**walk(*blocks), at=steps, method="erlangization", phases=phases)
    np.testing.assert_allclose(found.level(3), expected[:, 6:8], atol=1e-11)


def test_erlangization_in_continuous_time():
    blocks = random_blocks(np.random.default_rng(4), 2)
    blocks[1] -= np.eye(2)
    stage = np.linalg.inv(np.eye(200) - explicit(blocks, 100) * 12 / 5)
    found = qbd_transient(**walk(*blocks), at=12, method="erlangization", phases=5)
    np.testing.assert_allclose(found.level(1), np.linalg.matrix_power(stage, 5)[:2, 2:4], atol=1e-11)


@pytest.mark.parametrize("method", ["inversion", "propagation"])
@pytest.mark.parametrize(
    ("up", "probability", "time"), [(1, 1, 5 + 2 * 2), (2, 1, np.inf), (4, 2.0**-7, np.inf)]
)
def test_marks_at_the_boundary_alone(method, up, probability, time):
    """The third return to level 0, from level 5."""
    repeating = Level([[2]], [[-2 - up]], [[up]])
    found = qbd_transient(
        *repeating,
        boundary=[Level(None, [[-up]], [[up]]), repeating],
        marked_boundary=[None, Level([[2]], None, None)],
        at=3,
        start_levels=5,
        method=method,
    )
    assert found.probability[0] == pytest.approx(probability, rel=1e-7)
    assert found.mean_time[0] == pytest.approx(time, rel=1e-9)


@pytest.mark.parametrize("method", ["inversion", "propagation"])
def test_marks_that_run_out(method):
    marks = {"marked": Level([[2]], None, None), "marked_boundary": [None]}
    found = qbd_transient(**walk(2, -2, 0), **marks, at=4, start_levels=[3, 4, 9], method=method)
    np.testing.assert_allclose(found.probability, [0, 1, 1], atol=1e-10)
    np.testing.assert_allclose(found.mean_time, [np.inf, 2, 2], rtol=1e-10)


def test_a_result_pickles():
    found = pickle.loads(pickle.dumps(qbd_transient(**walk(0, 0.5, 0.5), at=2)))
    assert found.pmf.tolist() == [[0.25, 0.5, 0.25]]


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"at": 2.5}, "at: must be a whole number"),
        ({"at": 1e18}, "at: is past the limit"),
        ({"method": "inverse"}, "did you mean 'inversion'"),
        ({"phases": 10}, "phases: needs method"),
        ({"method": "erlangization"}, "phases: is missing"),
        ({"start_levels": []}, "start_levels"),
        ({"start_levels": -1}, "start_levels"),
        ({"marked": Level(None, None, [[0.2]])}, "marked_boundary: is missing"),
        ({"marked_boundary": [None, None]}, "marked_boundary: must list 1"),
        ({"marked_boundary": [Level(None, None, [[0.9]])]}, "marked_boundary.0.up: row 0, entry 0 is 0.9"),
        ({"marked_boundary": [Level([[0.1]], None, None)]}, "must be None"),
        ({"marked_boundary": [None], "at": 0}, "at least 1"),
        ({"down": [[0.9]], "local": [[-0.1]]}, "must not be negative"),
    ],
)
def test_bad_arguments(changes, message):
    with pytest.raises(sj.InvalidModelError, match=message):
        qbd_transient(**{**walk(0.5, 0.3, 0.2), "at": 5, **changes})


def test_a_distribution_that_is_too_wide_is_refused():
    with pytest.raises(sj.TooLargeError, match="earlier moment"):
        _ = qbd_transient(**walk(1, -3, 2), at=1e12).pmf


def test_a_period_that_shows_only_when_a_distant_front_arrives():
    """The mean has no early trace of the period 3, which matters just as the boundary is reached."""
    chain = walk(
        np.diag([0.5, 0.5, 0.5]) @ np.roll(np.eye(3), 1, axis=1),
        np.roll(np.eye(3), 1, axis=1) / 2,
        np.zeros((3, 3)),
    )
    chain["down"][1:], chain["local"][1:] = 0, np.roll(np.eye(3), 1, axis=1)[1:]
    found = qbd_transient(**chain, at=120_001, start_levels=20_000, method="inversion")
    drained = np.arange(20_000)
    expected = [binom.pmf(drained, tries, 0.5) @ (20_000 - drained) for tries in (40_001, 40_000, 40_000)]
    np.testing.assert_allclose(found.mean_level, expected, rtol=1e-7)


@pytest.mark.parametrize("method", ["inversion", "propagation"])
def test_a_chain_may_be_held_between_two_levels_with_no_mark(method):
    """Phase 0 is marked, and leads with probability 0.1 to the phases 1 and 2, which rise and fall in turn."""
    down, local, up = np.zeros((3, 3, 3))
    local[0, :2], up[1, 2], down[2, 1] = [0.9, 0.1], 1, 1
    marks = Level(None, local, None)
    blocks = walk(down, local, up) | {"marked": marks, "marked_boundary": [marks]}
    found = qbd_transient(**blocks, at=6, start_levels=4, method=method)
    np.testing.assert_allclose(found.probability, [0.9**5, 0, 0], atol=1e-10)
    np.testing.assert_allclose(found.mean_level, [4 * 0.9**5, 0, 0], atol=1e-9)
    assert np.isinf(found.mean_time).all()


def test_a_probability_of_staying_may_round_to_below_zero():
    found = qbd_transient(**walk(0.6, -1e-16, 0.4), at=2, start_levels=5)
    np.testing.assert_allclose(found.pmf[0, 3:], [0.36, 0, 0.48, 0, 0.16], rtol=1e-14)
