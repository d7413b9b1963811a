import math
import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import brentq

from sojourn import chains
from sojourn.chains import Level
from sojourn.chains.blocks import generator_block
from sojourn.errors import InvalidModelError, TooLargeError, UnstableError, UnsupportedError
from sojourn.numerics.gth import stationary

both_methods = pytest.mark.parametrize("method", ["subtraction-free", "newton"])


def blocks(size, reach, ratio, mixing=1.0, seed=0):
    """A step, local and jumps, whose jumps cover `ratio` times the ground of the steps."""
    rng = np.random.default_rng(seed)
    stack = rng.random((reach + 2, size, size)) * (mixing + (1 - mixing) * np.eye(size))
    stack[2:] *= 0.7 ** np.arange(reach)[:, None, None]
    for _ in range(60):
        weights = stationary(stack.sum(axis=0))
        covered = np.arange(1, reach + 1) @ stack[2:].sum(axis=2) @ weights
        stack[0] *= covered / ratio / (weights @ stack[0]).sum()
    return stack[0], generator_block(stack[1], stack[0], *stack[2:]), stack[2:]


def poisson(mean, count=40):
    return np.array([math.exp(-mean) * mean**k / math.factorial(k) for k in range(count)])


@both_methods
def test_one_jump_gives_the_qbd(method):
    down, local, (up,) = blocks(5, 1, 0.9)
    qbd = chains.solve_qbd(down, local, up)
    mg1 = chains.solve_mg1_type(down, local, up, method=method)
    gim1 = chains.solve_gim1_type([down], local, up, method=method)
    for found, expected in [(mg1.G, qbd.G), (gim1.R, qbd.R), (mg1.U, qbd.U), (gim1.U, qbd.U)]:
        assert_allclose(found, expected, rtol=1e-12)
    assert_allclose([mg1.decay_rate, gim1.decay_rate], max(abs(np.linalg.eigvals(qbd.R))), rtol=1e-12)
    boundary = [Level(None, local + down, up)]
    expected = chains.qbd_stationary(down, local, up, boundary=boundary)
    for solver in (chains.mg1_type_stationary, chains.gim1_type_stationary):
        found = pickle.loads(pickle.dumps(solver(down, local, up, boundary=boundary, method=method)))
        assert_allclose(found.level(700), expected.level(700), rtol=1e-10)
        assert_allclose(found.tail, expected.tail, rtol=1e-12)
        assert found.mean_level == pytest.approx(expected.mean_level, rel=1e-12)


@pytest.mark.parametrize("slotted", [False, True])
def test_passage_moments_are_those_of_the_qbd_that_pairs_the_levels(slotted):
    down, local, up = blocks(3, 2, 0.8)
    if slotted:
        down, local, up = down / 20, local / 20 + np.eye(3), up / 20
    zero = np.zeros((3, 3))
    paired = (
        np.block([[zero, down], [zero, zero]]),
        np.block([[local, up[0]], [down, local]]),
        np.block([[up[1], zero], [up[0], up[1]]]),
    )
    expected = chains.passage_moments(*paired, 6)[:, :3, 3:]
    assert_allclose(chains.mg1_type_passage_moments(down, local, up, 6), expected, rtol=1e-11)


@pytest.mark.parametrize("load", [0.3, 0.95, 1 - 1e-9])
@pytest.mark.parametrize("mixing", [1.0, 1e-3])
def test_the_two_methods_agree_in_few_steps_at_any_load(load, mixing):
    for solver, name, ratio in [(chains.solve_mg1_type, "G", load), (chains.solve_gim1_type, "R", 1 / load)]:
        step, local, jumps = blocks(6, 5, ratio, mixing)
        given = (step, local, jumps) if name == "G" else (jumps, local, step)
        one, other = (solver(*given, method=method) for method in ("subtraction-free", "newton"))
        assert_allclose(getattr(other, name), getattr(one, name), atol=1e-12)
        assert max(one.residual, other.residual) < 1e-14
        assert max(one.iterations, other.iterations) < 60


def test_md1_meets_pollaczek_and_khinchine():
    load = 0.8
    a = poisson(load)[:, None, None]
    queue = chains.mg1_type_stationary(a[0], a[1], a[2:], boundary=[Level(None, a[0], a[1:])])
    assert queue.level(0) == pytest.approx(1 - load, rel=1e-13)
    assert queue.level(1) == pytest.approx((1 - load) * math.expm1(load), rel=1e-13)
    assert queue.mean_level == pytest.approx(load + load**2 / (2 * (1 - load)), rel=1e-13)
    root = brentq(lambda z: load * (z - 1) - math.log(z), 1.1, 5, xtol=1e-15)
    assert queue.decay_rate == pytest.approx(1 / root, rel=1e-13)
    assert queue.level(501) / queue.level(500) == pytest.approx(1 / root, rel=1e-12)
    _, mean, square = chains.mg1_type_passage_moments(a[0], a[1], a[2:], 2).ravel()
    assert (mean, square - mean**2) == pytest.approx((1 / (1 - load), load / (1 - load) ** 3), rel=1e-12)


@both_methods
def test_bmap_d_1_meets_the_closed_forms(method):
    """Seen at each slot, with batches D_k. The mean follows from E[X'²] = E[X²] and Poisson's equation."""
    D = np.random.default_rng(2).random((5, 3, 3)) * np.array([8, 2, 1, 0.5, 0.2])[:, None, None]
    D /= D.sum(axis=(0, 2))[:, None]
    queue = chains.mg1_type_stationary(D[0], D[1], D[2:], boundary=[Level(None, D[0], D[1:])], method=method)
    phases, sizes = stationary(D.sum(axis=0)), np.arange(5)
    first, second = np.tensordot(sizes, D, 1), np.tensordot(sizes**2, D, 1)
    load = (phases @ first).sum()
    empty = (1 - load) * stationary(queue.G)
    assert_allclose(queue.level(0), empty, rtol=1e-12)
    assert_allclose(queue.level(0) + queue.tail, phases, rtol=1e-12)
    change = phases @ first - (phases - empty) @ D.sum(axis=0)
    spread = change @ np.linalg.inv(np.eye(3) - D.sum(axis=0) + phases)
    known = load + (phases @ second).sum() + 2 * ((spread - phases + empty) @ first).sum()
    assert queue.mean_level == pytest.approx(known / (2 * (1 - load)), rel=1e-12)


@both_methods
def test_dm1_is_geometric_at_arrivals(method):
    a = poisson(1.25)[:, None, None]
    root = brentq(lambda x: math.exp(-1.25 * (1 - x)) - x, 0.1, 0.99, xtol=1e-15)
    queue = chains.gim1_type_stationary(
        a[2:], a[1], a[0], boundary=[Level(None, 1 - a[0], a[0])], method=method
    )
    for n in (0, 1, 300):
        assert_allclose(queue.level(n), (1 - root) * root**n, rtol=1e-11)
    assert (queue.decay_rate, queue.mean_level) == pytest.approx((root, root / (1 - root)), rel=1e-13)


def level_of(down, local, up):
    others = [side for side in (down, up) if side is not None]
    return Level(down, generator_block(local, *others), up)


def test_any_boundary_matches_a_long_finite_chain():
    rng = np.random.default_rng(4)
    step, local, jumps = blocks(3, 3, 0.5)
    boundary = [
        level_of(None, rng.random((1, 1)), rng.random((1, 2 + 3 * 7))),
        level_of(rng.random((2, 1)), rng.random((2, 2)), None),
        level_of(rng.random((3, 2)), rng.random((3, 3)), rng.random((3, 3))),
    ]
    rest = [level_of(step, local, np.hstack(jumps[:left]) if left else None) for left in range(300)]
    found = chains.mg1_type_stationary(step, local, jumps, boundary=boundary)
    assert_same(found, chains.finite_mg1_type_stationary(boundary + rest[::-1]))

    step, local, jumps = blocks(3, 2, 2.0)
    boundary = [
        level_of(None, rng.random((2, 2)), rng.random((2, 3))),
        level_of(rng.random((3, 2)), rng.random((3, 3)), rng.random((3, 3))),
        level_of(rng.random((3, 5)), rng.random((3, 3)), rng.random((3, 3))),
    ]
    rest = [Level(jumps, local, step)] * 300 + [Level(jumps, local + step, None)]
    found = chains.gim1_type_stationary(jumps, local, step, boundary=boundary)
    assert_same(found, chains.finite_gim1_type_stationary(boundary + rest))


def assert_same(found, finite):
    for n in (0, 1, 2, 3, 4, 100, 9):
        assert_allclose(found.level(n), finite.levels[n], rtol=1e-12)
    assert found.mean_level == pytest.approx(finite.mean_level, rel=1e-12)
    assert found.residual < 1e-14


def test_a_rank_one_down_needs_no_iteration():
    _, local, up = blocks(4, 3, 0.5)
    down = np.outer([30.0, 0, 11, 70], [0.1, 0.2, 0, 0.7])
    local = generator_block(local, down, *up)
    found = chains.solve_mg1_type(down, local, up)
    assert (found.method, found.iterations) == ("rank-one", 0)
    assert_allclose(found.G, chains.solve_mg1_type(down, local, up, method="subtraction-free").G, rtol=1e-13)


@both_methods
def test_sparse_periodic_and_reducible_phases_at_any_speed(method):
    rng, solved = np.random.default_rng(8), 0
    for _ in range(80):
        stack = rng.random((5, 4, 4)) * (rng.random((5, 4, 4)) < 0.15) * 10.0 ** rng.integers(-6, 7, (4, 1))
        stack[0] *= 4
        local = generator_block(stack[1], stack[0], *stack[2:])
        speeds = np.maximum(-local.diagonal(), 1e-300)
        for solver, given in [
            (chains.solve_mg1_type, (stack[0], local, stack[2:])),
            (chains.solve_gim1_type, (stack[2:], local, stack[0])),
        ]:
            try:
                found = solver(*given, method=method)
            except UnstableError:
                continue
            solved += 1
            assert found.residual < 1e-13
            assert found.decay_rate < 1
            assert_allclose(found.U / speeds[:, None], solver(*given).U / speeds[:, None], atol=1e-12)
    assert solved > 50


def test_an_unstable_chain_is_refused_or_gets_its_minimal_solution():
    given = [[3.0]], [[-7.0]], [None, [[4.0]]]
    with pytest.raises(UnstableError, match="rises at rate 8 and falls at rate 3"):
        chains.solve_mg1_type(*given)
    found = chains.solve_mg1_type(*given, allow_unstable=True)
    assert (found.G[0, 0], found.decay_rate) == pytest.approx((0.5, 1), rel=1e-14)
    assert chains.solve_gim1_type([[[1]]], [[-3]], [[2]], allow_unstable=True).R[0, 0] == pytest.approx(1)
    with pytest.raises(UnsupportedError, match="subtraction-free"):
        chains.solve_mg1_type(*given, allow_unstable=True, method="newton")


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"up": [[[1]], [[1, 0], [0, 1]]]}, "up.1: is 2 by 2"),
        ({"up": [[[3]], [[-1]]]}, "up.1: row 0, entry 0 is -1"),
        ({"up": [[1], [1]]}, "up: is 2 by 1"),
        ({"up": 2}, "up: must be a list"),
        ({"down": None}, "down: must be a list"),
        ({"local": [[-9]]}, "row 0 of the blocks sums to -1"),
        ({"method": "newtn"}, "did you mean 'newton'"),
        ({"boundary": []}, "boundary: must be a list"),
        ({"boundary": [Level(None, -np.eye(2), np.ones((2, 1)))]}, "list the levels up to 1"),
        ({"boundary": [Level(None, [[0.5]], [[0.5]])]}, "boundary.0: row 0 .* must sum to 0"),
    ],
)
def test_faulty_input_is_named(changes, message):
    given = {"down": [[6]], "local": [[-8]], "up": [[1, 1]], "boundary": [Level(None, [[-1]], [[1]])]}
    with pytest.raises(InvalidModelError, match=message):
        chains.mg1_type_stationary(**given | changes)


def test_work_past_the_limits_is_refused():
    up = np.full((20_000, 1, 1), 1e-9)
    with pytest.raises(TooLargeError, match="newton"):
        chains.solve_mg1_type([[1]], [[-1 - 2e-5]], up, method="subtraction-free")
    queue = chains.mg1_type_stationary([[2]], [[-3]], [[1]], boundary=[Level(None, [[-1]], [[1]])])
    with pytest.raises(TooLargeError, match="decay_rate"):
        queue.level(10**12)


def test_blocks_side_by_side_are_refused_where_their_order_is_in_doubt():
    with pytest.raises(InvalidModelError, match="give a list"):
        chains.solve_gim1_type(down=[[0, 4]], local=[[-7]], up=[[3]])
    assert pytest.approx(0.75) == chains.solve_gim1_type(down=[[4]], local=[[-7]], up=[[3]]).R
    assert chains.solve_mg1_type([[6]], [[-9]], [[2, 1]]).decay_rate == pytest.approx((3 + 33**0.5) / 12)
