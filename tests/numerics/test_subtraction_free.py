import mpmath
import numpy as np
import pytest

from sojourn.errors import ConvergenceError, InvalidModelError
from sojourn.numerics.gth import stationary
from sojourn.numerics.mmatrix import m_inverse, m_solve_row


def birth_death(size, up, down):
    return np.diag(np.full(size - 1, up), 1) + np.diag(np.full(size - 1, down), -1)


@pytest.mark.parametrize("size", [2, 5, 100, 250])
def test_stationary_keeps_tiny_entries(size):
    expected = 0.1 ** np.arange(size)
    np.testing.assert_allclose(stationary(birth_death(size, 1.0, 10.0)), expected / expected.sum(), 1e-12)


def test_stationary_does_not_overflow_when_the_mass_is_at_the_top():
    vector = stationary(birth_death(400, 1e3, 1.0))
    np.testing.assert_allclose(vector[-2:], [0.999e-3, 0.999], 1e-12)


def test_transient_states_get_nothing():
    rates = np.array([[0, 1, 0], [0, 0, 1], [0, 3, 0.0]])
    np.testing.assert_allclose(stationary(rates), [0, 0.75, 0.25])


def test_two_closed_classes_are_refused():
    with pytest.raises(InvalidModelError, match="states 0 and 2 never reach each other"):
        stationary(np.array([[0, 0, 0], [1, 0, 1], [0, 0, 0.0]]))


@pytest.mark.parametrize("size", [1, 4, 40])
def test_nearly_singular_inverse_has_every_digit(size):
    rng = np.random.default_rng(size)
    rates, slack = rng.random((size, size)), 1e-12 * rng.random(size)
    np.fill_diagonal(rates, 0)
    with mpmath.workdps(40):
        matrix = -mpmath.matrix(rates.tolist())
        for i in range(size):
            matrix[i, i] = mpmath.fsum([slack[i], *rates[i]])
        expected = np.array((matrix**-1).tolist(), dtype=float)
    np.testing.assert_allclose(m_inverse(rates, slack), expected, 1e-14)


def test_singular_matrix_is_refused():
    with pytest.raises(ConvergenceError, match="singular"):
        m_inverse(np.ones((3, 3)), np.zeros(3))


def test_a_row_is_solved_for_as_the_inverse_would():
    rng = np.random.default_rng(0)
    rates, slack, row = rng.random((600, 600)) ** 30, 1e-30 * rng.random(600), rng.random(600)
    np.testing.assert_allclose(m_solve_row(row, rates, slack), row @ m_inverse(rates, slack), rtol=1e-12)
