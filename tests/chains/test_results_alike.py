"""One QBD, posed to every solver: the results give the same things under the same names."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import block_diag

from qbd_cases import dense
from sojourn import chains
from sojourn.chains import Level, TreeRoot
from sojourn.errors import InvalidModelError


@pytest.mark.parametrize("arrivals", [1.0, 4.0])
def test_solutions(arrivals):
    down, local, up = [[2.0]], [[-2.0 - arrivals]], [[arrivals]]
    solutions = [
        chains.solve_qbd(down, local, up, allow_unstable=True),
        chains.solve_mg1_type(down, local, [up], allow_unstable=True),
        chains.solve_gim1_type([down], local, up, allow_unstable=True),
        chains.solve_tree([down], local, [up], allow_unstable=True),
        chains.solve_binomial_tree([[down]], [local], [[up]], allow_unstable=True),
    ]
    for solution in solutions:
        assert solution.stable is (arrivals < 2)
        assert solution.residual < 1e-14
        assert isinstance(solution.method, str)
        assert solution.iterations >= 0
    assert_allclose([solution.decay_rate for solution in solutions[:3]], min(arrivals / 2, 1))


def test_stationary_distributions():
    down, local, up, empty = [[2.0]], [[-3.0]], [[1.0]], Level(None, [[-1.0]], [[1.0]])
    root = TreeRoot(empty.local, [up], [down])
    levelled = [
        chains.qbd_stationary(down, local, up, boundary=[empty]),
        chains.mg1_type_stationary(down, local, [up], boundary=[empty]),
        chains.gim1_type_stationary([down], local, up, boundary=[empty]),
    ]
    trees = [
        chains.tree_stationary([down], local, [up], root=root),
        chains.binomial_tree_stationary([[down]], [local], [[up]], root=root),
    ]
    cut = chains.level_dependent_stationary(lambda n: Level(down, local, up) if n else empty)
    assert_allclose([found.level(3) for found in (*levelled, cut)], 1 / 16)
    assert_allclose([found.node(stack=[0, 0, 0]) for found in trees], 1 / 16)
    assert_allclose([found.decay_rate for found in levelled], 0.5)
    assert all(found.solution.stable and found.residual < 1e-14 for found in (*levelled, *trees))
    with pytest.raises(InvalidModelError, match="top level"):
        cut.level(np.int64(10**6))


@pytest.mark.parametrize("sizes", [(1, 2), (2, 3), (4, 3), (5, 5)])
def test_rounding_does_not_join_closed_classes(sizes):
    down, local, up = map(block_diag, *(dense(size, 0.99) for size in sizes))
    empty = [Level(None, local + down, up)]
    with pytest.raises(InvalidModelError, match="never reach each other"):
        chains.qbd_stationary(down, local, up, boundary=empty, method="shifted")
    with pytest.raises(InvalidModelError, match="never reach each other"):
        chains.mg1_type_stationary(down, local, [up], boundary=empty, method="newton")
    with pytest.raises(InvalidModelError, match="never reach each other"):
        chains.gim1_type_stationary([down], local, up, boundary=empty, method="newton")
