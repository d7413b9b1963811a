import copy
from itertools import combinations_with_replacement, pairwise

import numpy as np
import pytest
from scipy import sparse
from scipy.sparse.linalg import spsolve

import sojourn as sj
from sojourn.chains import Level, TreeRoot, binomial_tree_stationary, qbd_stationary, solve_binomial_tree


def random_tree(seed, sizes=(2, 3, 1), own=4, pushing=0.1, probabilities=False):
    """Rates, or the probabilities of the same chain uniformised."""
    rng = np.random.default_rng(seed)
    pushing = np.broadcast_to(pushing, len(sizes))

    def rows(sums, columns):
        block = rng.random((len(sums), columns))
        return block * (sums / block.sum(axis=1))[:, None]

    def within(*others):
        block = rng.random((len(others[0]),) * 2)
        return block - np.diag(block.sum(axis=1) + sum(other.sum(axis=1) for other in others))

    popping = [1 + rng.random(size) for size in sizes]
    down = [
        [rows(popping[k], size) if s >= k else None for s, size in enumerate(sizes)]
        for k in range(len(sizes))
    ]
    up = [
        [rows(pushing[s] * rng.random(size), sizes[s]) for s in range(k + 1)] for k, size in enumerate(sizes)
    ]
    local = [within(down[k][k], *up[k]) for k in range(len(sizes))]
    leaving = [rows(rng.random(own), size) for size in sizes]
    root = TreeRoot(within(*leaving), leaving, [rows(sums, own) for sums in popping])
    if probabilities:
        down, up = ([[None if b is None else b / 50 for b in row] for row in table] for table in (down, up))
        local = [np.eye(len(block)) + block / 50 for block in local]
        root = TreeRoot(np.eye(own) + root.local / 50, *([b / 50 for b in blocks] for blocks in root[1:]))
    return down, local, up, root


def explicit_vectors(down, local, up, root, depth):
    """Those of the chain on the nodes of at most this depth."""
    symbols = range(len(local))[::-1]
    nodes = [node for length in range(depth + 1) for node in combinations_with_replacement(symbols, length)]
    index = {node: position for position, node in enumerate(nodes)}
    table = np.full((len(nodes), len(nodes)), None)
    for node, position in index.items():
        table[position, position] = sparse.coo_array(local[node[-1]] if node else root.local)
        if node:
            *rest, k = node
            table[index[node[:-1]], position] = sparse.coo_array(up[rest[-1]][k] if rest else root.up[k])
            table[position, index[node[:-1]]] = sparse.coo_array(down[k][rest[-1]] if rest else root.down[k])
    rates = sparse.block_array(table).tocsr()
    rates = (rates - sparse.diags_array(rates.sum(axis=1))).T.tocsc()
    vector = np.append(1.0, spsolve(rates[1:, 1:], -rates[1:, [0]].toarray().ravel()))
    edges = np.cumsum([block.shape[0] for block in table.diagonal()])
    return dict(zip(nodes, np.split(vector / vector.sum(), edges[:-1]), strict=True))


@pytest.mark.parametrize("seed, probabilities", [(0, False), (1, True), (2, False)])
def test_every_sum_is_that_of_the_explicit_chain(seed, probabilities):
    *blocks, root = random_tree(seed, probabilities=probabilities)
    given = copy.deepcopy((blocks, root))
    tree, vectors = binomial_tree_stationary(*blocks, root=root), explicit_vectors(*blocks, root, 12)
    np.testing.assert_equal((blocks, root), given)
    for node in [(), (0,), (2, 2, 0), (2, 1, 1, 0, 0)]:
        assert tree.node(node) == pytest.approx(vectors[node], rel=1e-9)
    for k in range(3):
        ending = sum(vector for node, vector in vectors.items() if node[-1:] == (k,))
        assert tree.by_last_symbol[k] == pytest.approx(ending, rel=1e-9)
        pmf = np.bincount([node.count(k) for node in vectors], [vector.sum() for vector in vectors.values()])
        assert tree.count_pmf(k, 3) == pytest.approx([*pmf[:3], pmf[3:].sum()], rel=1e-8)
        assert tree.mean_counts[k] == pytest.approx(pmf @ np.arange(13), rel=1e-9)
    assert tree.mean_depth == pytest.approx(sum(len(node) * vector.sum() for node, vector in vectors.items()))


@pytest.mark.parametrize("method", ["subtraction-free", "shifted"])
@pytest.mark.parametrize("probabilities", [False, True])
def test_the_equations_hold(method, probabilities):
    down, local, up, _ = random_tree(3, (5, 70, 2, 9), pushing=2.0, probabilities=probabilities)
    chain = solve_binomial_tree(down, local, up, method=method)
    assert chain.stable
    assert chain.residual < 1e-13
    times = [np.linalg.inv(probabilities * np.eye(len(V)) - V) for V in chain.V]
    for k in range(4):
        for s in range(k + 1):
            assert chain.R[k][s] == pytest.approx(up[k][s] @ times[s])
            assert chain.G[s][k] == pytest.approx(times[s] @ down[s][k])
            assert chain.G[s][k].sum(axis=1) == pytest.approx(1, abs=1e-13)


def test_one_symbol_is_a_qbd():
    down, local, up, root = random_tree(4, (3,), pushing=1.5)
    tree = binomial_tree_stationary(down, local, up, root=root)
    boundary = [Level(None, root.local, root.up[0]), Level(root.down[0], local[0], up[0][0])]
    strip = qbd_stationary(down[0][0], local[0], up[0][0], boundary=boundary)
    assert tree.node([0] * 5) == pytest.approx(strip.level(5), rel=1e-12)
    assert tree.mean_depth == pytest.approx(strip.mean_level, rel=1e-12)


@pytest.mark.parametrize("unit", [1.0, 1e-9, 1e9])
def test_tiny_probabilities_keep_their_digits(unit):
    """With one phase the chain is reversible, and the count of each symbol is geometric."""
    pop, pushes = 4 * unit, [[[1e-3 * unit]], [[3 * unit]]]
    down, up = [[[[pop]], [[pop]]], [None, [[pop]]]], [pushes[:1], pushes]
    root = TreeRoot([[-3.001 * unit]], pushes, [[[pop]]] * 2)
    tree = binomial_tree_stationary(down, [[[-4.001 * unit]], [[-7.001 * unit]]], up, root=root)
    for symbol, ratio in enumerate([2.5e-4, 0.75]):
        geometric = [*(1 - ratio) * ratio ** np.arange(20), ratio**20]
        assert tree.count_pmf(symbol, 20) == pytest.approx(geometric, rel=1e-12, abs=0)


@pytest.mark.parametrize("symbol", range(3))
def test_the_verdict_names_the_symbol_that_fails(symbol):
    down, local, up, root = random_tree(5, pushing=[20.0 if k == symbol else 0.5 for k in range(3)])
    with pytest.raises(sj.UnstableError, match=f"symbol {symbol} "):
        binomial_tree_stationary(down, local, up, root=root)
    chain = solve_binomial_tree(down, local, up, allow_unstable=True)
    assert (chain.stable, chain.unstable_symbol) == (False, symbol)
    minimal = list(local)
    for _ in range(500):
        times = [np.linalg.inv(-V) for V in minimal]
        minimal = [local[k] + sum(up[k][s] @ times[s] @ down[s][k] for s in range(k + 1)) for k in range(3)]
    for found, expected in zip(chain.V, minimal, strict=True):
        assert found == pytest.approx(expected, rel=1e-10)


def test_no_drift_is_unstable():
    assert solve_binomial_tree([[[[1]]]], [[[-2]]], [[[[1]]]], allow_unstable=True).unstable_symbol == 0


@pytest.mark.parametrize(
    "path, value, words",
    [
        ((0, 1), [None], "down.1: must list a block, or None, for each symbol"),
        ((0, 1, 0), np.ones((3, 2)), "down.1.0: must be None"),
        ((0, 0, 2), np.ones((2, 1)), "down.0.2: row 0 of the blocks sums"),
        ((2, 1, 0), np.ones((2, 3)), "up.1.0: is 2 by 3, and must be 3 by 2"),
        ((2, 2, 2), [[-1.0]], "up.2.2: .* must not be negative"),
        ((1, 0), [[np.nan, 0], [0, 0]], "local.0"),
        ((2,), [], "up: must be a list"),
        ((3,), TreeRoot([[0]]), "root: must be a TreeRoot"),
    ],
)
def test_faulty_blocks_are_named(path, value, words):
    blocks = holder = list(random_tree(6))
    for step, _ in pairwise(path):
        holder = holder[step]
    holder[path[-1]] = value
    with pytest.raises(sj.InvalidModelError, match=words):
        binomial_tree_stationary(*blocks[:3], root=blocks[3])


def test_faulty_questions_are_named():
    *blocks, root = random_tree(7)
    tree = binomial_tree_stationary(*blocks, root=root)
    for symbols, words in (([0, 1], "largest first"), ([3], "no symbol"), (2, "must be a list")):
        with pytest.raises(sj.InvalidModelError, match=words):
            tree.node(symbols)
    with pytest.raises(sj.TooLargeError):
        tree.count_pmf(0, 10**12)
