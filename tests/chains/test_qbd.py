import dataclasses

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.linalg import block_diag

from qbd_cases import as_probabilities, as_rates, dense, iterated_G, load_of, precise_G, signed, slow_mmpp
from sojourn.chains import solve_qbd
from sojourn.chains.qbd import shifted
from sojourn.errors import ConvergenceError, InvalidModelError, TooLargeError, UnstableError, UnsupportedError

METHODS = ["subtraction-free", "shifted"]


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("size", [1, 2, 3, 4, 5, 7, 16, 30, 64, 65, 131])
def test_the_equations_hold(size, method):
    down, local, up = dense(size)
    chain = solve_qbd(down, local, up, method=method)
    G, R, tolerance = chain.G, chain.R, 1e-14 * size
    assert chain.method == method and chain.residual < 1e-14 and 0 < chain.iterations < 15
    assert_allclose(down + local @ G + up @ G @ G, 0, atol=tolerance)
    assert_allclose(up + R @ local + R @ R @ down, 0, atol=tolerance)
    assert_allclose(chain.U, local + R @ down, atol=tolerance)
    assert_allclose(G.sum(axis=1), 1, rtol=1e-14)
    assert abs(np.linalg.eigvals(R)).max() < 1


def test_the_default_depends_on_size_and_sign():
    assert solve_qbd(*dense(64)).method == "subtraction-free"
    assert solve_qbd(*dense(65)).method == solve_qbd(*signed(3)).method == "shifted"


@pytest.mark.parametrize(("size", "method"), [(3, None), (4, None), (18, None), (64, None), (70, METHODS[0])])
def test_every_entry_of_G_keeps_its_digits(size, method):
    blocks = slow_mmpp(size)
    expected = precise_G(*blocks)
    assert size < 64 or expected.min() < 1e-17
    assert_allclose(solve_qbd(*blocks, method=method).G, expected, rtol=1e-13, atol=1e-290)


@pytest.mark.parametrize("size", [3, 9])
@pytest.mark.parametrize("seed", range(8))
def test_rates_of_every_order_of_magnitude(size, seed):
    rng = np.random.default_rng(seed)
    down, local, up = 10 ** rng.uniform(-12, 0, (3, size, size)) * (rng.random((3, size, size)) < 0.4)
    local += 1e-9 * np.roll(np.eye(size), 1, axis=1)
    down[0, 0] += 1e-3
    up[1, 1] += 1e-3
    while load_of(down, local, up) > 0.99:
        up *= 0.5
    blocks = as_rates(down, local, up)
    assert_allclose(solve_qbd(*blocks).G, precise_G(*blocks, steps=70), rtol=1e-13, atol=1e-290)


@pytest.mark.parametrize(
    "blocks", [dense(96), dense(96, columns=9), dense(96, columns=40), slow_mmpp(80), signed(80)]
)
@pytest.mark.parametrize("unit", [1e-40, 1, 1e40])
def test_the_quick_route_for_large_blocks_agrees_with_the_pivoted_one(blocks, unit):
    stack = unit * np.array(blocks)
    for quick, plain in zip(shifted._quickly(stack)[:2], shifted._with_pivoting(stack)[:2], strict=True):
        assert_allclose(quick, plain, atol=1e-9 * abs(plain).max())
    assert solve_qbd(*stack).residual < 1e-14


def test_a_wrong_quick_answer_is_caught(monkeypatch):
    blocks = dense(70)
    right = solve_qbd(*blocks)
    for G, R in [(right.G * (1 + 1e-10), right.R), (right.G, right.R * (1 + 1e-10))]:
        monkeypatch.setattr(shifted, "_solve_full", lambda _, G=G, R=R: (G, R, 1))
        for method, used in [(None, "subtraction-free"), ("shifted", "shifted")]:
            chain = solve_qbd(*blocks, method=method)
            assert chain.method == used
            assert_allclose([chain.G, chain.R], [right.G, right.R], rtol=1e-12)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("size", [3, 10, 70])
def test_probabilities_and_the_unit_of_time_change_only_U(size, method):
    blocks = dense(size)
    chain = solve_qbd(*blocks, method=method)
    for other in (as_probabilities(*blocks), 1e12 * np.array(blocks), 1e-12 * np.array(blocks)):
        again = solve_qbd(*other, method=method)
        assert_allclose(again.G, chain.G, rtol=1e-12)
        assert_allclose(again.R, chain.R, rtol=1e-12)
        assert_allclose(again.U, other[1] + other[2] @ chain.G, rtol=1e-12)


@pytest.mark.parametrize("size", [2, 9, 70])
def test_negative_rates(size):
    blocks = signed(size)
    assert_allclose(solve_qbd(*blocks).G, iterated_G(*blocks, steps=200), atol=1e-13)
    with pytest.raises(UnsupportedError, match="shifted"):
        solve_qbd(*blocks, method="subtraction-free")
    with pytest.raises(UnstableError):
        solve_qbd(*signed(size, load=3))


@pytest.mark.parametrize("size", [1, 4, 10, 66])
@pytest.mark.parametrize("load", [1, 1 + 1e-9, 1.5])
def test_unstable_chains_are_refused_or_give_the_minimal_solution(size, load):
    blocks = dense(size, load)
    with pytest.raises(UnstableError, match=r"rises at rate .* falls at rate .* allow_unstable"):
        solve_qbd(*blocks)
    chain = solve_qbd(*blocks, allow_unstable=True)
    assert chain.residual < 1e-14
    if load > 1.1 or size < 66:
        assert_allclose(
            chain.G, iterated_G(*blocks, 150) if load > 1.1 else precise_G(*blocks, 70), rtol=1e-12
        )
    with pytest.raises(UnsupportedError, match="positive recurrent"):
        solve_qbd(*blocks, allow_unstable=True, method="shifted")


def test_the_refusal_gives_both_drifts():
    with pytest.raises(UnstableError, match="rises at rate 3 and falls at rate 2"):
        solve_qbd([[2]], [[-5]], [[3]])


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("size", [1, 3, 25])
def test_reducible_phases(size, method):
    """An overloaded transient class leads to two closed classes."""

    def joined(last_load):
        parts = zip(dense(size, 3), dense(size, 0.5), dense(size, last_load), strict=True)
        down, local, up = (block_diag(*blocks) for blocks in parts)
        local[0, size] = local[0, 2 * size] = size
        return as_rates(down, local, up)

    assert_allclose(solve_qbd(*joined(0.6), method=method).G, iterated_G(*joined(0.6), 1500), atol=1e-12)
    with pytest.raises(UnstableError, match=f"from phase {2 * size}"):
        solve_qbd(*joined(1.1), method=method)


@pytest.mark.parametrize("size", [2, 8, 70])
@pytest.mark.parametrize("method", METHODS)
def test_a_chain_that_never_rises(size, method):
    down, local, up = dense(size)
    down, local, up = as_rates(down, local, 0 * up)
    chain = solve_qbd(down, local, up, method=method)
    assert_allclose(chain.G, np.linalg.solve(-local, down), rtol=1e-12)
    assert not chain.R.any()


def test_a_chain_trapped_between_two_levels_is_refused():
    blocks = [[0, 0], [1, 0]], -np.eye(2), [[0, 1], [0, 0]]
    with pytest.raises(UnstableError):
        solve_qbd(*blocks)
    with pytest.raises(ConvergenceError, match="trap"):
        solve_qbd(*blocks, allow_unstable=True)


@pytest.mark.filterwarnings("ignore::PendingDeprecationWarning")
@pytest.mark.parametrize("size", [2, 6, 66])
def test_any_array_type_is_taken_and_left_alone(size):
    down, local, up = np.random.default_rng(0).integers(1, 5, (3, size, size))
    blocks = np.array(as_rates(down + 3.0, local + 0.0, up + 0.0))
    expected = solve_qbd(*blocks)

    def frozen(block):
        return np.broadcast_to(block, block.shape)

    for convert in (np.ndarray.tolist, np.asmatrix, np.asfortranarray, np.int32, np.float32, frozen):
        given = [convert(block) for block in blocks.copy()]
        chain = solve_qbd(*given)
        assert type(chain.G) is np.ndarray
        assert_allclose(chain.G, expected.G, rtol=1e-13)
        assert_array_equal(given, blocks)
    blocks[:] = 0
    assert expected.residual < 1e-14
    with pytest.raises(dataclasses.FrozenInstanceError):
        expected.G = None


@pytest.mark.parametrize(
    ("blocks", "message"),
    [
        (([[2.0]], [[-2.5]], [[1.0]]), "row 0 of the blocks sums to 0.5"),
        ((np.eye(2), np.diag([-1.0, 0.0]), np.zeros((2, 2))), "row 1 .* sums to 1, and must sum to 0"),
        (([[2.0]], [[np.nan]], [[1.0]]), "local: row 0, entry 0"),
        (([[np.inf]], [[-3.0]], [[1.0]]), "down: row 0, entry 0"),
        (([[2.0]], [[-3.0]], [[1j]]), "up: row 0"),
        ((np.eye(2), [[-3.0]], [[1.0]]), "down: is 2 by 2, and must be 1 by 1"),
        (([[1, 1]], [[-3, 0]], [[1, 0]]), "must be square"),
        ((2, -3, 1), "down: must be a list of rows"),
        ((None, [[-3]], [[1]]), "down: must be a list of rows"),
        (([], [], []), "down: must be a list of rows"),
        (([["2"]], [[-3]], [[1]]), "down: row 0"),
    ],
)
def test_faulty_blocks_are_named(blocks, message):
    with pytest.raises(InvalidModelError, match=message):
        solve_qbd(*blocks)


def test_an_unknown_method_gets_a_suggestion():
    with pytest.raises(InvalidModelError, match="did you mean 'shifted'"):
        solve_qbd(*dense(2), method="shift")


def test_huge_blocks_are_refused_before_they_are_copied():
    with pytest.raises(TooLargeError, match="fewer phases"):
        solve_qbd(*[np.broadcast_to(0.0, (50_000, 50_000))] * 3)


def test_blocks_in_the_wrong_order_are_refused():
    down, local, up = [[2.0]], [[-3.0]], [[1.0]]
    for blocks in ((down, up, local), (local, down, up)):
        with pytest.raises(InvalidModelError, match="order down, local, up"):
            solve_qbd(*blocks)
