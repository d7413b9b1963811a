"""Marked epochs of tree-like processes, against an explicit tree, QBDs and the steady state."""

from itertools import product

import numpy as np
import pytest
from scipy.linalg import expm

import sojourn as sj
from sojourn.chains import Level, TreeRoot, qbd_transient, tree_stationary, tree_transient


def random_tree(rng, popping=1.0):
    """Two symbols and two phases, under a root of one phase."""
    down, root_down = rng.random((2, 2, 2)), rng.random((2, 2, 1))
    down, root_down = (popping * block / block.sum(axis=2, keepdims=True) for block in (down, root_down))
    local, up = rng.random((2, 2)) / 2, rng.random((2, 2, 2)) / 4
    sums = (popping + local.sum(axis=1) + up.sum(axis=(0, 2)))[:, None]
    root_up = rng.random((2, 1, 2)) / 4
    return [down / sums, local / sums, up / sums, np.array([[1 - root_up.sum()]]), root_up, root_down / sums]


def explicit(parts, depth):
    down, local, up, root_local, root_up, root_down = parts
    nodes = [stack for size in range(1, depth + 1) for stack in product(range(2), repeat=size)]
    place = {stack: slice(1 + 2 * index, 3 + 2 * index) for index, stack in enumerate(nodes)} | {
        (): slice(0, 1)
    }
    matrix = np.zeros((1 + 2 * len(nodes),) * 2)
    matrix[0, 0] = root_local[0, 0]
    for stack in nodes:
        own, parent, deep = place[stack], place[stack[:-1]], len(stack) > 1
        matrix[own, own] = local
        matrix[own, parent] = (down if deep else root_down)[stack[-1]]
        matrix[parent, own] = (up if deep else root_up)[stack[-1]]
    return matrix, place


def assert_matches(found, state, place):
    counts = sum(state[own].sum() * np.bincount(stack, minlength=2) for stack, own in place.items() if stack)
    np.testing.assert_allclose(found.root[0], state[:1], atol=1e-10)
    np.testing.assert_allclose(found.descendants[0], state[1:].reshape(-1, 2).sum(axis=0), atol=1e-10)
    np.testing.assert_allclose(found.mean_counts[0], counts, atol=1e-10)
    for stack in [(1,), (0, 1, 1)]:
        np.testing.assert_allclose(found.node(stack)[0], state[place[stack]], atol=1e-10)


@pytest.mark.parametrize("at", [0, 1, 6])
def test_steps_match_an_explicit_tree(at):
    parts = random_tree(np.random.default_rng(0))
    matrix, place = explicit(parts, 6)
    found = tree_transient(*parts[:3], root=TreeRoot(*parts[3:]), at=at)
    assert_matches(found, np.linalg.matrix_power(matrix, at)[0], place)
    assert found.mean_time.tolist() == [at]


def test_time_matches_an_explicit_tree():
    parts = random_tree(np.random.default_rng(1))
    parts[1], parts[3] = parts[1] - np.eye(2), parts[3] - 1
    matrix, place = explicit(parts, 7)
    assert_matches(
        tree_transient(*parts[:3], root=TreeRoot(*parts[3:]), at=0.4), expm(0.4 * matrix)[0], place
    )


def test_marked_epochs_match_an_explicit_tree():
    rng = np.random.default_rng(2)
    parts = random_tree(rng)
    marks = [part * (1 if index in (2, 4) else rng.random(part.shape)) for index, part in enumerate(parts)]
    (P, place), (M, _) = explicit(parts, 6), explicit(marks, 6)
    waiting, state, time = np.linalg.inv(np.eye(len(P)) - P + M), np.eye(len(P))[0], 0
    for _ in range(5):
        spent = state @ waiting
        state, time = spent @ M, time + spent.sum()
    found = tree_transient(
        *parts[:3], root=TreeRoot(*parts[3:]), marked=marks[:3], marked_root=TreeRoot(*marks[3:]), at=5
    )
    assert_matches(found, spent * M.sum(axis=1), place)
    assert found.mean_time[0] == pytest.approx(time, rel=1e-10)


@pytest.mark.parametrize("options", [{}, {"method": "erlangization", "phases": 20}])
def test_a_periodic_overloaded_tree_with_one_symbol_is_a_qbd(options):
    cycle = np.roll(np.eye(3), 1, axis=1)
    down, local, up = cycle * [[0.5], [0], [0]], cycle * [[0.5], [0.4], [1]], cycle * [[0], [0.6], [0]]
    tree = tree_transient([down], local, [up], root=TreeRoot(down + local), at=700, **options)
    options = options or {"method": "propagation"}
    line = qbd_transient(down, local, up, boundary=[Level(None, down + local, up)], at=700, **options)
    np.testing.assert_allclose(tree.mean_depth, line.mean_level, rtol=1e-9)
    np.testing.assert_allclose(tree.root, line.level(0), atol=1e-9)


def test_the_far_future_is_the_steady_state():
    parts = random_tree(np.random.default_rng(3), popping=2.0)
    steady = tree_stationary(*parts[:3], root=TreeRoot(*parts[3:]))
    found = tree_transient(*parts[:3], root=TreeRoot(*parts[3:]), at=10**5)
    np.testing.assert_allclose(found.mean_counts[0], steady.mean_counts, rtol=1e-8)
    assert abs(found.root[0] - steady.root) < found.error < 1e-7


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"marked": (None, None, [[[1]]])}, "marked_root: must be a TreeRoot"),
        (
            {"marked": (None, None, [[[3]]]), "marked_root": TreeRoot(None)},
            "marked.up.0: row 0, entry 0 is 3",
        ),
        ({"method": "propagation"}, "method: 'propagation' is unknown"),
    ],
)
def test_bad_arguments(changes, message):
    with pytest.raises(sj.InvalidModelError, match=message):
        tree_transient([[[2]]], [[-3]], [[[1]]], root=TreeRoot([[-1]]), at=3, **changes)


def test_a_stack_may_be_held_between_two_depths_with_no_mark():
    """Phase 0 pushes, with a mark, and leads with probability 0.1 to two phases that push and pop in turn."""
    down, local, marks = np.zeros((3, 3, 3))
    marks[0, :2], down[2, 1] = [0.9, 0.1], 1
    up = marks + np.diag([0, 1], 1)
    found = tree_transient(
        [down],
        local,
        [up],
        root=TreeRoot(down),
        at=6,
        marked=(None, None, [marks]),
        marked_root=TreeRoot(None),
    )
    np.testing.assert_allclose(found.probability, [0.9**5, 0, 0], atol=1e-9)
    np.testing.assert_allclose(found.mean_depth, [5 * 0.9**5, 0, 0], atol=1e-8)
