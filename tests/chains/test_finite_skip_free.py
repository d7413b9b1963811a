import pickle

import numpy as np
import pytest

from sojourn.chains import Level, finite_gim1_type_stationary, finite_mg1_type_stationary
from sojourn.errors import InvalidModelError
from sojourn.numerics.gth import stationary

SOLVERS = {"down": finite_gim1_type_stationary, "up": finite_mg1_type_stationary}
both_shapes = pytest.mark.parametrize("far", SOLVERS)


def random_chain(rng, far, density=1.0):
    """A generator with levels of several sizes and reaches, and its levels with lists of blocks."""
    sizes = rng.integers(1, 5, rng.integers(1, 9))
    edges = np.concatenate([[0], np.cumsum(sizes)])
    matrix = rng.random((edges[-1],) * 2) * (rng.random((edges[-1],) * 2) < density)
    levels = []
    for n in range(len(sizes)):
        reach = rng.integers(1, 6)
        low, high = (max(n - reach, 0), n + 1) if far == "down" else (max(n - 1, 0), n + reach)
        row = matrix[edges[n] : edges[n + 1]]
        blocks = np.split(row, edges[1:-1], axis=1)
        for block in blocks[:low] + blocks[high + 1 :]:
            block[:] = 0
        blocks[n] -= np.diag(row.sum(axis=1))
        down, up = blocks[low:n][::-1], blocks[n + 1 : high + 1]
        near = (up if far == "down" else down) or [None]
        levels.append(Level(down, blocks[n], near[0]) if far == "down" else Level(near[0], blocks[n], up))
    return matrix, levels


@both_shapes
@pytest.mark.parametrize("density", [1.0, 0.4])
def test_matches_the_whole_matrix_reducible_or_not(far, density):
    rng = np.random.default_rng(5)
    for _ in range(60):
        matrix, levels = random_chain(rng, far, density)
        try:
            expected = stationary(matrix)
        except InvalidModelError:
            with pytest.raises(InvalidModelError, match="never reach each other"):
                SOLVERS[far](levels)
            continue
        found = SOLVERS[far](levels)
        np.testing.assert_allclose(found.vector, expected, rtol=1e-13)
        assert found.residual < 1e-14


@both_shapes
def test_blocks_side_by_side_and_probabilities_give_the_same(far):
    _, levels = random_chain(np.random.default_rng(3), far)
    other = []
    for level in levels:
        blocks = getattr(level, far)[:: -1 if far == "down" else 1]
        down, local, up = level._replace(**{far: np.hstack(blocks) if blocks else None})
        scaled = [None if block is None else block / 100 for block in (down, local, up)]
        other.append(Level(scaled[0], scaled[1] + np.eye(len(local)), scaled[2]))
    found = pickle.loads(pickle.dumps(SOLVERS[far](other)))
    np.testing.assert_allclose(found.vector, SOLVERS[far](levels).vector, rtol=1e-13)


@both_shapes
def test_a_valley_deeper_than_floating_point_is_crossed(far):
    rising = [1e-10] * 50 + [1e10] * 50 + [0]
    levels = [
        Level([[1]] if n else None, [[-rate - (n > 0)]], [[rate]] if rate else None)
        for n, rate in enumerate(rising)
    ]
    found = SOLVERS[far](levels).level_probabilities
    np.testing.assert_allclose(found[[0, 20, 80, 100]], [0.5, 0.5e-200, 0.5e-200, 0.5], rtol=1e-9)


@pytest.mark.parametrize(
    ("top", "message"),
    [
        (Level([[[1]], [[1]]], [[-2]], None), r"levels.1.down: has 2 blocks, but only 1"),
        (Level([[[1, 1]]], [[-2]], None), r"levels.1.down.0: is 1 by 2"),
        (Level([[1, 1]], [[-2]], None), r"levels.1.down: is 1 by 2"),
        (Level([[1]], [[-2]], [[1]]), r"levels.1.up: must be None"),
        (Level([[1]], [[-2]], None), r"levels.1: row 0 of the blocks sums to -1"),
        (Level([[-1]], [[1]], None), r"levels.1.down: row 0, entry 0 is -1"),
        (Level(np.array([[np.nan]]), [[1]], None), r"levels.1.down: .*finite"),
        (Level("x", [[1]], None), r"levels.1.down: must be a list of rows"),
        (None, r"levels: must be a list"),
    ],
)
def test_faulty_blocks_are_named(top, message):
    with pytest.raises(InvalidModelError, match=message):
        finite_gim1_type_stationary([Level(None, [[-1]], [[1]]), top])
