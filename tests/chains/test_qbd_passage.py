import math

import numpy as np
import pytest
from numpy.testing import assert_allclose

from qbd_cases import as_probabilities, cut_at, dense, iterated_G, signed, whole_matrix
from sojourn.chains import passage_moments, passage_transform, solve_qbd
from sojourn.chains.qbd.batched import killed_passage
from sojourn.errors import ConvergenceError, InvalidModelError, UnstableError
from sojourn.numerics.sylvester import SteinEquation


@pytest.mark.parametrize("load", [1e-9, 0.5, 0.9999])
@pytest.mark.parametrize("unit", [1e-6, 1e6])
def test_the_moments_of_an_exponential_busy_period(load, unit):
    moments = passage_moments([[unit]], [[-unit - load * unit]], [[load * unit]], 3).ravel()
    idle = 1 - load
    expected = [1, 1 / idle, 2 / idle**3, 6 * (1 + load) / idle**5]
    assert_allclose(moments * unit ** np.arange(4), expected, rtol=3e-11)


@pytest.mark.parametrize("blocks", [dense(3, 0.4), signed(3, 0.4)])
def test_moments_against_a_deep_absorbing_chain(blocks):
    times = np.linalg.inv(-whole_matrix(cut_at(120, *blocks))[3:, 3:])
    expected = [
        math.factorial(r) * np.linalg.matrix_power(times, r + 1)[:3, :3] @ blocks[0] for r in range(5)
    ]
    assert_allclose(passage_moments(*blocks, 4), expected, rtol=1e-11)


def test_slots_against_the_distribution_slot_by_slot():
    blocks = as_probabilities(*dense(2, 0.3))
    moves, exits = whole_matrix(cut_at(50, *blocks))[2:, 2:], np.zeros((100, 2))
    exits[:2] = blocks[0]
    pmf, slots = [], np.arange(1.0, 2000)
    for _ in slots:
        pmf.append(exits[:2])
        exits = moves @ exits
    assert_allclose(passage_moments(*blocks, 4), np.tensordot(slots ** np.c_[:5], pmf, 1), rtol=1e-11)
    for s in ([0, 0.3, 500, 1e4], [2j, 0.1 + 3j, math.pi * 1j]):
        assert_allclose(
            passage_transform(*blocks, s), np.tensordot(np.exp(-np.outer(s, slots)), pmf, 1), rtol=1e-11
        )


@pytest.mark.parametrize("load", [0.5, 1, 3])
@pytest.mark.parametrize("s", [[0, 1e-12, 1, 1e12], [1e-3j, 1 + 5j, 1e9j]])
def test_the_transform_of_an_exponential_busy_period(load, s):
    s = np.array(s)
    root = np.sqrt(s + (1 - load**0.5) ** 2) * np.sqrt(s + (1 + load**0.5) ** 2)
    transform = passage_transform([[1]], [[-1 - load]], [[load]], s)
    assert transform.dtype == s.dtype
    assert_allclose(transform.ravel(), 2 / (1 + load + s + root), rtol=1e-13)


@pytest.mark.parametrize("blocks", [dense(4), signed(7), dense(33), dense(66, columns=20), signed(66)])
def test_the_transform_solves_its_equation(blocks):
    down, local, up = blocks
    size = len(local)
    for s in (0.5 * size, (0.5 + 1j) * size):
        expected = iterated_G(down, local - s * np.eye(size), up, 40)
        assert_allclose(passage_transform(*blocks, s), expected, atol=1e-14)
    assert_allclose(passage_transform(*blocks, 0), solve_qbd(*blocks).G, atol=1e-13)


def test_the_transform_has_the_shape_of_its_points():
    assert passage_transform(*dense(2), np.ones((3, 4))).shape == (3, 4, 2, 2)
    assert passage_transform(*dense(2), []).shape == (0, 2, 2)


@pytest.mark.parametrize("z", [np.array([0, 0.5, 0.9]), np.array([0.9j, -0.5])])
def test_a_stack_of_weighted_blocks(z):
    down, local, up = dense(6, 1.2)
    stack = z[:, None, None] * up
    G, N = killed_passage(down, local, stack, np.outer(1 - z, up.sum(axis=1)))
    for weighted, one_G, one_N in zip(stack, G, N, strict=True):
        assert_allclose(one_G, iterated_G(down, local + 0 * weighted, weighted, 300), atol=1e-14)
        assert_allclose(one_N, np.linalg.inv(-local - weighted @ one_G), atol=1e-14)


def test_faulty_requests():
    for s in (-1, [np.nan], "1", [[1], [1, 2]]):
        with pytest.raises(InvalidModelError, match=r"^s: "):
            passage_transform(*dense(2), s)
    for order in (-1, 1.5, 101):
        with pytest.raises(InvalidModelError, match=r"^order: "):
            passage_moments(*dense(2), order)
    with pytest.raises(UnstableError):
        passage_moments(*dense(2, 1.0), 1)
    with pytest.raises(ConvergenceError, match="moments overflow"):
        passage_moments(*1e-9 * np.array(dense(2)), 60)


def test_a_stack_of_sylvester_equations():
    rng = np.random.default_rng(0)
    A, B, C = rng.normal(0, 0.2, (5, 3, 3)), rng.normal(0, 0.4, (2, 2)), rng.normal(size=(5, 3, 2))
    X = SteinEquation(A, B).solve(C)
    assert_allclose(X, C + A @ X @ B, atol=1e-14)
    with pytest.raises(ConvergenceError):
        SteinEquation(np.eye(2), np.eye(2)).solve(np.eye(2))
