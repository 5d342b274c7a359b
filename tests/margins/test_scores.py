"""The scores in closed form, against differences of arch's own likelihood."""

import numpy as np
import pytest
from arch import arch_model
from arch import univariate as uv
from statsmodels.tools.numdiff import approx_fprime

import copulamodels as cm
from copulamodels.margins import empirical
from copulamodels.margins.arch.volatility import Volatility
from tests.reference import samples


@pytest.mark.parametrize(
    ("options", "params"),
    [
        ({}, [0.02, 0.05, 0.1, 0.85]),
        ({"o": 1, "dist": "t"}, [0.02, 0.05, 0.03, 0.1, 0.85, 6.0]),
        ({"mean": "AR", "lags": 2, "p": 2, "q": 2}, [0.02, 0.1, -0.05, 0.05, 0.1, 0.03, 0.5, 0.3]),
        ({"dist": "skewt"}, [0.02, 0.05, 0.1, 0.85, 6.0, -0.3]),
        ({"vol": "Constant", "dist": "skewt"}, [0.02, 1.3, 4.0, 0.5]),
        ({"vol": "EGARCH", "o": 1, "dist": "ged"}, [0.02, 0.01, 0.2, -0.05, 0.9, 1.4]),
        ({"mean": "AR", "lags": 1, "vol": "EGARCH"}, [0.02, 0.1, 0.01, 0.2, 0.9]),
        ({"mean": "Zero", "vol": "ARCH", "p": 2, "dist": "t"}, [0.5, 0.3, 0.1, 300.0]),
    ],
)
def test_scores_equal_differences_of_archs_likelihood(options, params):
    data = samples.ar_garch(np.random.default_rng(1).standard_normal((400, 2)))
    model = cm.CopulaModel(data, cm.families.Gaussian(), cm.ArchMargin(**options))
    scores = empirical.at(model._structure.marginals[0], np.array(params)).scores()
    peer = arch_model(np.asarray(data)[:, 0], rescale=False, **options)
    steps = np.where(np.array(params) > 100, 0.3, 1e-5)  # the likelihood is flat in a large nu
    expected = approx_fprime(
        np.array(params), lambda p: peer.fix(p).loglikelihood, steps, centered=True
    )
    np.testing.assert_allclose(scores.sum(axis=1), expected, rtol=2e-6, atol=1e-8)


def test_a_variance_that_arch_holds_within_its_bounds_is_differenced():
    data = samples.ar_garch(np.random.default_rng(1).standard_normal((400, 2)))
    model = cm.CopulaModel(data, cm.families.Gaussian(), cm.ArchMargin())
    assert empirical.at(model._structure.marginals[0], np.array([0, 1e-12, 0, 0])).scores() is None


def test_a_variance_that_arch_holds_on_its_bound_has_no_closed_form_slopes_on_later_rows_either():
    residuals, params = np.random.default_rng(0).standard_normal(300), np.array([1e-12, 0.0, 0.0])
    fitted = Volatility(uv.GARCH(), residuals, 0, 0, None)
    for one in (fitted, fitted.lengthened(uv.GARCH(), 300)):
        variance = one.bounds[:, 0].copy()
        assert one.slopes(params, residuals, variance, np.zeros((0, 300))) is None
