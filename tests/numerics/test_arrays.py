"""The compiled inverses, roots and tables, against NumPy and closed forms."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats

from copulamodels.numerics.inverses import inverses
from copulamodels.numerics.roots import rising_roots
from copulamodels.numerics.tables import tabulated


@pytest.mark.parametrize("k", [1, 2, 5, 8, 23])
def test_the_inverse_of_each_part(k):
    rng = np.random.default_rng(k)
    factors = rng.standard_normal((6, k, k + 3)) * 10.0 ** rng.uniform(-3, 3, (6, k, 1))
    matrices, kept = factors @ factors.swapaxes(1, 2), rng.random((6, k)) < 0.7
    kept[0], kept[1] = True, False
    for matrix, flags, inverse, log_det in zip(
        matrices, kept, *inverses(matrices, kept), strict=True
    ):
        part = matrix[np.ix_(flags, flags)]
        scale = np.sqrt(np.outer(part.diagonal(), part.diagonal()))
        assert_allclose(
            inverse[np.ix_(flags, flags)] * scale, np.linalg.inv(part / scale), atol=1e-9
        )
        assert log_det == pytest.approx(np.linalg.slogdet(part / scale)[1], abs=1e-10)
        assert not inverse[~flags].any()


def test_a_matrix_that_is_not_definite_has_no_log_determinant():
    assert np.isnan(inverses(np.array([[[1.0, 2.0], [2.0, 1.0]]]), np.ones((1, 2), bool))[1]).all()


@pytest.mark.parametrize("shape", [np.sinh, np.cbrt, lambda x: np.tanh(1e4 * x), np.sign])
def test_roots_of_steep_flat_and_broken_functions(shape):
    true = np.random.default_rng(0).uniform(-60, 60, 10_000)
    ends = np.full(true.size, 50.0)
    found = rising_roots(lambda x, rows: shape(x - true[rows]), 0 * true, -ends, ends)
    assert_allclose(found, np.clip(true, -50, 50), rtol=0, atol=1e-10)


def test_a_table_holds_from_zero_to_the_far_tails():
    x = np.append(stats.t(1.5).rvs(20_000, random_state=0), [0.0, -1.0, 3.0, 1e6])
    assert_allclose(tabulated(np.arcsinh, x), np.arcsinh(x), rtol=0, atol=1e-10)
    x[0] = np.inf
    assert_allclose(tabulated(special.expit, x), special.expit(x), rtol=0, atol=0)
