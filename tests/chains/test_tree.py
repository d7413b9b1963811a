"""Tree-like processes, against closed forms, QBDs and explicit chains."""

import pickle
from itertools import product

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import block_diag

import sojourn as sj
from sojourn.chains import TreeRoot, solve_qbd, solve_tree, tree_stationary
from sojourn.chains.blocks import generator_block
from sojourn.chains.tree.newton import minimal_solution
from sojourn.numerics.gth import stationary

METHODS = ["anderson", "newton", "fixed-point"]


def random_blocks(size, symbols, load, seed=0):
    """Probabilities in which every phase pushes `load` times as often as it pops."""
    rng = np.random.default_rng(seed)
    down, up = rng.random((2, symbols, size, size)) ** 4
    local = rng.random((size, size)) ** 4
    popping = rng.uniform(0.05, 0.3, (size, 1))
    down *= popping / down.sum(axis=2, keepdims=True)
    up *= load * popping / up.sum(axis=(0, 2))[:, None]
    local *= (1 - (1 + load) * popping) / local.sum(axis=1, keepdims=True)
    return down, local, up


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("size", [1, 4, 25])
def test_every_method_solves_the_equation(method, size):
    down, local, up = blocks = random_blocks(size, 3, 0.8)
    copies = [block.copy() for block in blocks]
    chain = solve_tree(down, local, up, method=method)
    N = np.linalg.inv(np.eye(size) - chain.V)
    assert_allclose(chain.V, local + (up @ N @ down).sum(axis=0), rtol=1e-12)
    assert_allclose(chain.G, N @ down, rtol=1e-12)
    assert_allclose(chain.R, up @ N, rtol=1e-12)
    assert_allclose(chain.G.sum(axis=2), 1, rtol=1e-14)
    assert (chain.stable, chain.method) == (True, method)
    assert chain.residual < 1e-13
    assert all((block == copy).all() for block, copy in zip(blocks, copies, strict=True))


@pytest.mark.parametrize("load", [0.3, 0.999, 1 - 1e-9, 1.001, 2])
def test_one_symbol_is_a_qbd(load):
    down, local, up = random_blocks(6, 1, load)
    chain = solve_tree(down, local, up, allow_unstable=True)
    queue = solve_qbd(down[0], local, up[0], allow_unstable=True)
    assert chain.stable == (load < 1)
    assert_allclose(chain.G[0], queue.G, rtol=1e-10)
    assert_allclose(chain.R[0], queue.R, rtol=1e-10)
    assert chain.iterations < 60


@pytest.mark.parametrize("method", [None, "newton"])
@pytest.mark.parametrize("load", [1, 1 + 1e-10, 1.3])
def test_an_unstable_chain_is_refused_or_gets_the_minimal_solution(load, method):
    blocks = random_blocks(5, 2, load)
    with pytest.raises(sj.UnstableError, match="allow_unstable"):
        solve_tree(*blocks, method=method)
    chain = solve_tree(*blocks, method=method, allow_unstable=True)
    assert not chain.stable
    assert_allclose(chain.G.sum(axis=2), 1 / load, rtol=1e-6)


@pytest.mark.parametrize("load", [0.999, 1 - 1e-7, 1.001])
@pytest.mark.parametrize("size", [2, 12])
def test_slow_phases_close_to_instability_keep_the_verdict_and_the_digits(size, load):
    rng = np.random.default_rng(size)
    switching, arrivals = 1e-8 * rng.random((size, size)), rng.uniform(0.1, 1.9, size)
    down, up = np.eye(size), np.diag(arrivals * load / (stationary(switching) @ arrivals))
    local = generator_block(switching, down, up)
    chain = solve_tree([down, down], local, [0.3 * up, 0.7 * up], allow_unstable=True)
    assert chain.stable == (load < 1)
    assert_allclose(chain.G[1], solve_qbd(down, local, up, allow_unstable=True).G, rtol=1e-10)


@pytest.mark.parametrize("size", [3, 24])
def test_a_stable_and_an_unstable_class_of_phases(size):
    halves = random_blocks(size // 2, 2, 0.5), random_blocks(size - size // 2, 2, 2.0)
    down, up = (
        np.array([block_diag(a, b) for a, b in zip(halves[0][k], halves[1][k], strict=True)]) for k in (0, 2)
    )
    chain = solve_tree(down, block_diag(halves[0][1], halves[1][1]), up, allow_unstable=True)
    assert not chain.stable
    assert_allclose(chain.G[0].sum(axis=1), np.where(np.arange(size) < size // 2, 1, 0.5), rtol=1e-12)


def test_rates_in_any_unit_give_the_same_answer():
    down, local, up = random_blocks(5, 2, 0.9)
    chain = solve_tree(down, local, up)
    for unit in (1e-9, 1e9):
        rates = solve_tree(unit * down, unit * (local - np.eye(5)), unit * up)
        assert_allclose(rates.G, chain.G, rtol=1e-12)
        assert_allclose(rates.V, unit * (chain.V - np.eye(5)), rtol=1e-12)


@pytest.mark.parametrize("z", [0.9, 1 - 1e-5, -0.99, 0.7 + 0.7j, 0.99 * np.exp(3j)])
@pytest.mark.parametrize(("size", "load"), [(3, 0.9), (3, 1.4), (22, 0.7)])
def test_weighted_blocks_give_the_transform(z, size, load):
    down, local, up = (z * block for block in random_blocks(size, 2, load))
    V, N, _ = minimal_solution(down, local, up)
    plain = local
    for _ in range(1500):
        plain = local + (up @ np.linalg.inv(np.eye(size) - plain) @ down).sum(axis=0)
    assert_allclose(V, plain, atol=1e-12)
    assert_allclose(N @ (np.eye(size) - V), np.eye(size), atol=1e-12)


def test_a_start_at_another_solution_is_not_believed():
    down, local, up = np.array([[[0.4]]]), np.zeros((1, 1)), np.array([[[0.6]]])
    assert minimal_solution(down, local, up, start=np.array([[0.6]]))[0] == pytest.approx(0.4)


def test_stationary_vectors_match_an_explicit_chain():
    size, own, deepest = 2, 3, 7
    down, local, up = random_blocks(size, 2, 0.01)
    rng = np.random.default_rng(1)
    leaving = rng.dirichlet(np.ones(own + 2 * size), own)
    root_up = np.array([leaving[:, own : own + size], leaving[:, own + size :]])
    root_down = rng.dirichlet(np.ones(own), (2, size)) * down.sum(axis=2, keepdims=True)
    found = tree_stationary(down, local, up, root=TreeRoot(leaving[:, :own], root_up, root_down))
    nodes = [node for depth in range(1, deepest + 1) for node in product(range(2), repeat=depth)]
    place = {node: slice(own + size * n, own + size * (n + 1)) for n, node in enumerate(nodes)}
    place[()] = slice(own)
    chain = np.zeros((own + size * len(nodes),) * 2)
    chain[:own, :own] = leaving[:, :own]
    for node in nodes:
        pushes, pops = (up, down) if len(node) > 1 else (root_up, root_down)
        chain[place[node], place[node]] = local
        chain[place[node[:-1]], place[node]] = pushes[node[-1]]
        chain[place[node], place[node[:-1]]] = pops[node[-1]]
    vector = stationary(chain)

    def total(chosen):
        return sum(vector[place[node]] for node in nodes if chosen(node))

    for node in [(), (1,), (0, 1), (1, 1, 0)]:
        assert_allclose(found.node(node), vector[place[node]], rtol=1e-8)
    assert_allclose(found.depth(2), total(lambda node: len(node) == 2), rtol=1e-8)
    assert_allclose(found.descendants, total(len), rtol=1e-8)
    counts = [total(lambda node, n=n: min(node.count(1), 2) == n) for n in range(3)]
    assert_allclose(found.by_count(1, 2), counts, rtol=1e-8)
    means = [sum(node.count(k) * vector[place[node]].sum() for node in nodes) for k in range(2)]
    assert_allclose(pickle.loads(pickle.dumps(found)).mean_counts, means, rtol=1e-8)


def test_far_nodes_keep_their_digits():
    stack = tree_stationary([[[4]], [[4]]], [[-7]], [[[1]], [[2]]], root=TreeRoot([[-3]]))
    assert_allclose(stack.depth(1000), 0.25 * 0.75**1000, rtol=1e-11)
    assert_allclose(stack.by_count(0, 200)[-1], 0.5**200, rtol=1e-11)
    assert stack.mean_depth == pytest.approx(3)


def test_a_chain_that_never_pushes_is_stable():
    assert solve_tree([[[1.0]]], [[0.0]], [[[0.0]]]).G == 1


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"down": 3}, "down: must be a list of matrices"),
        ({"up": [[[1]]]}, "up: lists 1 matrices"),
        ({"down": [[[4]], [[3]]]}, "down.1: row 0"),
        ({"up": [[[-1]], [[4]]]}, "up.0: .*negative"),
        ({"root": TreeRoot([[-2]])}, "root: row 0"),
        ({"root": TreeRoot([[-3, 0], [0, -3]])}, "give its up and down"),
        ({"root": TreeRoot([[-3]], down=[[[4]], [[1]]])}, "root.down.1"),
        ({"root": [[-3]]}, "must be a TreeRoot"),
        ({"method": "newtn"}, "did you mean 'newton'"),
    ],
)
def test_faults_are_named(change, message):
    given = {"down": [[[4]], [[4]]], "local": [[-7]], "up": [[[1]], [[2]]], "root": TreeRoot([[-3]])}
    with pytest.raises(sj.InvalidModelError, match=message):
        tree_stationary(**given | change)


def test_a_stack_that_never_pops_is_unstable():
    blocks = [[[0.0]]], [[0.0]], [[[1.0]]]
    with pytest.raises(sj.UnstableError):
        solve_tree(*blocks)
    assert not solve_tree(*blocks, allow_unstable=True).G.any()


def test_many_slow_phases_are_solved_without_the_kronecker_form():
    rng, size = np.random.default_rng(5), 66
    down, up = np.eye(size), np.diag(rng.uniform(0.2, 1.6, size))
    local = generator_block(1e-5 / size * rng.random((size, size)), down, up)
    chain = solve_tree([down, down], local, [0.4 * up, 0.6 * up], method="newton")
    assert_allclose(chain.G[1], solve_qbd(down, local, up, method="subtraction-free").G, rtol=0, atol=1e-10)
