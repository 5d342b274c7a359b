"""The t distribution's tails and quantiles, against mpmath."""

import mpmath as mp
import numpy as np
import pytest

from copulamodels.numerics import student
from copulamodels.numerics.special import log_gamma_ratio
from tests.reference import exact

SCORES = [1e-7, 0.01, 0.3, 0.6, 1.0, 2.5, 5.0, 7.9, 12.0, 19.0, 21.0, 40.0]


@pytest.mark.parametrize("nu", [0.2, 1, 2.05, 4.5, 30, 199, 1000, 3e4, 1e6])
def test_quantile_is_exact_from_the_centre_to_forty_sigma(nu):
    stretch = student.log_stretch(np.array(SCORES), 1 / nu)
    with mp.workdps(50):
        for g, found in zip(SCORES, stretch, strict=True):
            expected = mp.log(-exact.t_quantile(mp.ncdf(-g), nu) / g)
            assert found == pytest.approx(float(expected), rel=1e-13, abs=5e-14)


@pytest.mark.parametrize("nu", [1, 4.5, 500, 1e6])
def test_log_tail_is_exact_where_the_probability_underflows(nu):
    x = np.array([0.0, 0.5, 8.0, 25.0, 60.0, 1e4, 1e100])
    with mp.workdps(50):
        expected = [float(mp.log(exact.t_cdf(-mp.mpf(value), nu))) for value in x]
    np.testing.assert_allclose(student.log_tail(x, 1 / nu), expected, rtol=1e-12)


@pytest.mark.parametrize("eta", [0.0, 1e-6, 1e-3, 0.02, 0.2, 0.5, 1.0])
def test_table_is_within_its_stated_error(eta):
    g = np.random.default_rng(0).uniform(-9, 9, (2, 4000))
    table = student.StretchTable(g)
    np.testing.assert_allclose(table(eta), student.log_stretch(g, eta), rtol=0, atol=1e-13)
    np.testing.assert_allclose(table(eta, slope=True), student.log_stretch_slope(g, eta), rtol=1e-7)


@pytest.mark.parametrize("eta", [1e-5, 0.003, 0.25, 1.0])
def test_slope_in_eta(eta):
    scores = [0.2, 1.5, 6.0, 40.0]
    with mp.workdps(50):

        def stretch(g, e):
            return mp.log(-exact.t_quantile(mp.ncdf(-g), 1 / e) / g)

        h = mp.mpf("1e-15")
        expected = [float((stretch(g, eta + h) - stretch(g, eta - h)) / (2 * h)) for g in scores]
    found = student.log_stretch_slope(np.array(scores), eta)
    np.testing.assert_allclose(found, expected, rtol=1e-7)


@pytest.mark.parametrize("a", [0.3, 19.9, 20.1, 1e3, 1e12])
@pytest.mark.parametrize("shift", [0.5, 3.5])
def test_log_gamma_ratio(a, shift):
    with mp.workdps(60):
        a_ = mp.mpf(a)
        expected = mp.loggamma(a_ + shift) - mp.loggamma(a_) - shift * mp.log(a_)
    assert log_gamma_ratio(1 / a, shift) == pytest.approx(float(expected), abs=3e-14)
