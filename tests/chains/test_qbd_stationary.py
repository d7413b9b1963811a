import math

import numpy as np
import pytest
from numpy.testing import assert_allclose

from qbd_cases import as_probabilities, as_rates, cut_at, dense, null_vector, signed, whole_matrix
from sojourn.chains import Level, finite_qbd_stationary, level_dependent_stationary, qbd_stationary
from sojourn.chains.blocks import generator_block
from sojourn.errors import ConvergenceError, InvalidModelError, UnstableError
from sojourn.numerics.gth import stationary


def birth_death(rising, falling, top=False):
    rising = 0 if top else rising
    return Level([[falling]] if falling else None, [[-rising - falling]], None if top else [[rising]])


def random_levels(sizes):
    """The blocks out of every level but the last of `sizes`, which may be 0."""
    rng, levels = np.random.default_rng(1), []
    for below, size, above in zip([0, *sizes], sizes, sizes[1:], strict=False):
        down, local, up = (rng.random((size, columns)) for columns in (below, size, above))
        levels.append(Level(down if below else None, generator_block(local, down, up), up if above else None))
    return levels


@pytest.mark.parametrize("blocks", [dense(3, 0.5), signed(3, 0.5), as_probabilities(*dense(3, 0.5))])
@pytest.mark.parametrize("method", [None, "shifted"])
def test_an_uneven_boundary_against_the_whole_chain(blocks, method):
    down, local, up = blocks
    shift = round(sum(blocks).sum() / 3)
    boundary = [
        Level(d if d is None else d / 20, within / 20 + shift * np.eye(len(within)), u / 20)
        for d, within, u in random_levels([1, 4, 2, 3, 3])
    ]
    matrix = whole_matrix(boundary + cut_at(90, *blocks)[1:])
    expected = null_vector(matrix - shift * np.eye(len(matrix)))
    chain = qbd_stationary(down, local, up, boundary=boundary, method=method)
    assert_allclose(np.concatenate([chain.level(n) for n in range(94)]), expected, atol=1e-13)
    assert_allclose(chain.tail, expected[10:].reshape(-1, 3).sum(axis=0), atol=1e-13)
    assert_allclose(chain.first, expected[10:13], atol=1e-13)
    assert chain.mean_level == pytest.approx(expected @ np.repeat(range(94), [1, 4, 2] + [3] * 91), rel=1e-10)
    assert len(chain.boundary) == 4 and chain.residual < 1e-14


@pytest.mark.parametrize("phases", [1, 2, 5, 20, 70])
def test_erlang_service_at_load_0_9999(phases):
    load, start = 0.9999, np.eye(phases)[:1]
    ends = phases * np.eye(phases)[:, -1:]
    down, local, up = as_rates(ends @ start, phases * np.eye(phases, k=1), load * np.eye(phases))
    boundary = [Level(None, [[-load]], load * start), Level(ends, local, up)]
    chain = qbd_stationary(down, local, up, boundary=boundary)
    assert chain.mean_level == pytest.approx(load + load**2 * (1 + 1 / phases) / (2 - 2 * load), rel=1e-11)
    assert chain.level(0)[0] == pytest.approx(1 - load, rel=1e-11, abs=0)


def test_thousands_of_servers_neither_overflow_nor_lose_small_probabilities():
    servers, offered = 5000, 3000
    boundary = [birth_death(offered, n) for n in range(servers)]
    chain = qbd_stationary(*birth_death(offered, servers), boundary=boundary)
    for n in (1500, 3000, 4999):
        poisson = math.exp(n * math.log(offered) - offered - math.lgamma(n + 1))
        assert chain.level(n)[0] == pytest.approx(poisson, rel=1e-10, abs=0)
    assert chain.level(5100)[0] == pytest.approx(chain.first[0] * 0.6**100, rel=1e-12, abs=0)
    assert chain.mean_level == pytest.approx(offered, rel=1e-13)
    assert chain.level(10**18)[0] == 0


def test_a_boundary_that_never_reaches_the_repeating_levels():
    chain = qbd_stationary(*birth_death(1, 2), boundary=[birth_death(1, 0), birth_death(0, 3)])
    assert chain.mean_level == pytest.approx(0.25) and chain.tail[0] == 0


def test_faulty_boundaries_are_named():
    blocks = dense(2)
    for boundary, message in [
        ([], "boundary: must be a list"),
        (cut_at(2, *blocks)[0], "boundary: must be a list"),
        ([Level(None, [[-1]], [[1, 0]])], "add level 1 to the boundary"),
        ([Level(None, blocks[1], blocks[2])], "boundary.0: row 0 of the blocks sums to"),
        ([Level(*blocks)], "boundary.0.down: must be None"),
        ([Level(None, blocks[1], None)], "boundary.0.up: is None"),
        (cut_at(2, *as_probabilities(*blocks))[:1], "must sum to 0"),
    ]:
        with pytest.raises(InvalidModelError, match=message):
            qbd_stationary(*blocks, boundary=boundary)
    with pytest.raises(UnstableError):
        qbd_stationary(*birth_death(1, 1), boundary=[birth_death(1, 0)])
    with pytest.raises(InvalidModelError, match="whole number"):
        qbd_stationary(*birth_death(1, 2), boundary=[birth_death(1, 0)]).level(-1)


@pytest.mark.parametrize("sizes", [[3], [1, 1], [2, 5, 1, 8, 4, 4, 3], [3, 70, 66, 2]])
def test_a_finite_chain_against_the_whole_matrix(sizes):
    levels = random_levels([*sizes, 0])
    chain = finite_qbd_stationary(levels)
    assert [len(vector) for vector in chain.levels] == sizes
    assert_allclose(np.concatenate(chain.levels), stationary(whole_matrix(levels)), rtol=1e-13)
    assert chain.residual < 1e-14


@pytest.mark.parametrize("size", [4, 66])
def test_a_finite_chain_with_negative_rates(size):
    levels = cut_at(4, *signed(size))
    assert_allclose(finite_qbd_stationary(levels).vector, null_vector(whole_matrix(levels)), atol=1e-14)


@pytest.mark.parametrize("load", [1e-6, 0.5, 1, 2, 1e6])
def test_100_000_levels_at_any_load(load):
    switching, top = np.array([[0.0, 1.0], [3.0, 0.0]]), 100_000
    chain = finite_qbd_stationary(cut_at(top, *as_rates(np.eye(2), switching, load * np.eye(2))))
    expected = min(load, 1 / load) ** np.arange(top + 1.0)[:: 1 if load < 1 else -1]
    assert_allclose(chain.vector, np.kron(expected / expected.sum(), [0.75, 0.25]), rtol=1e-10, atol=1e-300)


def test_two_peaks_across_a_valley_too_deep_for_floating_point():
    levels = [
        birth_death(1 if n < 500 else 1e3, (1e3 if n <= 500 else 1) * (n > 0), n == 1000) for n in range(1001)
    ]
    assert_allclose(
        finite_qbd_stationary(levels).level_probabilities[[0, 500, -1]], [0.4995, 0, 0.4995], rtol=1e-12
    )


def test_transient_levels_and_phases_get_zero():
    levels = [birth_death(1, 0), Level([[0]], [[-1]], [[1]]), birth_death(0, 3, top=True)]
    assert_allclose(finite_qbd_stationary(levels).vector, [0, 0.75, 0.25])
    overloaded_start = as_rates(np.eye(2), np.array([[0, 1e-3], [0, 0]]), np.diag([50, 0.5]))
    assert_allclose(finite_qbd_stationary(cut_at(600, *overloaded_start)).levels[0], [0, 0.5])


def test_two_closed_classes_are_named():
    with pytest.raises(InvalidModelError, match="state 0 of level 0 and state 3 of level 0 never reach"):
        finite_qbd_stationary(cut_at(3, *(np.kron(np.eye(2), block) for block in signed(3))))
    with pytest.raises(InvalidModelError, match="state 0 of level 0 and state 1 of level 0 never reach"):
        finite_qbd_stationary(cut_at(3, *as_rates(np.eye(2), np.zeros((2, 2)), np.eye(2))))


def test_underflow_that_would_hide_most_of_the_probability_is_refused():
    """Phase 1 is overloaded, and is entered only at the top level and left only at level 0."""
    levels = cut_at(400, *as_rates(np.eye(2), np.zeros((2, 2)), np.diag([0.1, 100])))
    levels[0] = levels[0]._replace(local=levels[0].local + np.array([[0, 0], [1, -1]]))
    levels[-1] = levels[-1]._replace(local=levels[-1].local + np.array([[-1, 1], [0, 0]]))
    with pytest.raises(ConvergenceError, match="too small for floating point"):
        finite_qbd_stationary(levels)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"up": np.ones((2, 3))}, "levels.2.up: is 2 by 3, and must be 2 by 2"),
        ({"local": np.zeros((2, 2))}, "levels.2: row 0 of the blocks sums to"),
        ({"down": np.full((2, 2), np.nan)}, "levels.2.down: row 0, entry 0"),
        ({"down": [[1, 2], [3]]}, "levels.2.down: row 1 has 1 entries"),
        ({"local": None}, "levels.2.local: is None"),
    ],
)
def test_faulty_levels_are_named(change, message):
    levels = cut_at(4, *dense(2))
    levels[2] = levels[2]._replace(**change)
    with pytest.raises(InvalidModelError, match=message):
        finite_qbd_stationary(levels)


@pytest.mark.parametrize("offered", [1e-9, 5, 3000])
def test_the_cut_follows_infinitely_many_servers(offered):
    chain = level_dependent_stationary(lambda n: birth_death(offered, n))
    assert chain.mean_level == pytest.approx(offered, rel=1e-12, abs=0)
    assert chain.error_estimate <= 1e-12


def test_the_cut_agrees_with_the_matrix_geometric_solution():
    levels = cut_at(2, *dense(3))
    chain = level_dependent_stationary(lambda n: levels[min(n, 1)])
    assert chain.mean_level == pytest.approx(
        qbd_stationary(*dense(3), boundary=levels[:1]).mean_level, rel=1e-12
    )


def test_a_cut_that_matters_is_refused():
    with pytest.raises(ConvergenceError, match="level 500 still matters"):
        level_dependent_stationary(lambda n: birth_death(1, min(n, 1)), max_level=500)
    with pytest.raises(ConvergenceError):  # The probabilities are tiny at the first cuts, but rising.
        level_dependent_stationary(lambda n: birth_death(1e-40 if n == 0 else 1.1, min(n, 1)), max_level=2000)


def test_a_function_may_end_the_chain():
    chain = level_dependent_stationary(lambda n: birth_death(1, min(n, 1), top=n == 99))
    assert_allclose(chain.vector, np.full(100, 0.01))


@pytest.mark.parametrize("options", [{"tolerance": 0}, {"min_level": 1}, {"max_level": 40}, {"blocks": abs}])
def test_faulty_options_are_named(options):
    with pytest.raises(InvalidModelError, match=f"^{next(iter(options))}: "):
        level_dependent_stationary(**{"blocks": lambda n: birth_death(1, n), **options})
