import numpy as np
import pytest
from numpy.testing import assert_allclose

from sojourn.numerics.inverse import from_rates, invert_rates, rates_inverse
from sojourn.numerics.products import multiply


@pytest.mark.parametrize("shape", [(1, 1, 1), (3, 5, 2), (4, 4, 4), (24, 12, 8), (9, 8, 8), (8, 68, 68)])
def test_products_of_every_shape(shape):
    rng, (rows, inner, columns) = np.random.default_rng(0), shape
    left, right, product = (
        rng.random((rows, inner)),
        rng.random((inner, columns)),
        np.full((rows, columns), np.nan),
    )
    multiply(left, right, product)
    assert_allclose(product, left @ right, rtol=1e-14)


@pytest.mark.parametrize("signed", [False, True])
@pytest.mark.parametrize("size", [*range(1, 10), 31, 64])
def test_inverses_of_every_size(size, signed):
    rng = np.random.default_rng(size)
    rates, slack = rng.random((size, size)) - 0.5 * signed, rng.random(size)
    expected = np.linalg.inv(from_rates(rates, slack))
    assert_allclose(rates_inverse(rates, slack, signed), expected, rtol=1e-9)
    assert invert_rates(rates, slack, signed)
    assert_allclose(rates, expected, rtol=1e-9)


@pytest.mark.parametrize("signed", [False, True])
@pytest.mark.parametrize("size", [1, 3, 6])
def test_a_state_that_is_never_left_is_reported(size, signed):
    rates, slack = np.ones((size, size)), np.ones(size)
    rates[-1] = slack[-1] = 0
    assert not invert_rates(rates, slack, signed)
