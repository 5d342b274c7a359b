"""What a fitted result of arch carries into a copula model."""

import warnings

import numpy as np
import pytest
from arch import arch_model
from arch import univariate as uv
from numpy.testing import assert_allclose

import copulamodels as cm
from copulamodels.exceptions import DataWarning, DynamicsWarning
from copulamodels.families import Gaussian

Y = cm.log_returns(cm.datasets.stock_indices())
YEAR = Y.loc["2009", "sp500"]
QUIET = {"disp": "off", "tol": 1e-13, "show_warning": False}
pytestmark = pytest.mark.filterwarnings("ignore::copulamodels.exceptions.BoundaryWarning")


def joint(result):
    return cm.CopulaModel.from_arch({"a": result, "b": arch_model(Y["nasdaq"])}, Gaussian())


@pytest.mark.parametrize(
    "build",
    [
        lambda: arch_model(YEAR),
        lambda: arch_model(YEAR, mean="AR", lags=2, power=1.0),
        lambda: arch_model(YEAR, mean="Zero", vol="EGARCH"),
        lambda: arch_model(YEAR / 100, rescale=True),
        lambda: uv.ARCHInMean(YEAR, volatility=uv.GARCH()),
        lambda: uv.ConstantMean(YEAR, volatility=uv.FIGARCH(p=0, truncation=50)),
        lambda: uv.ConstantMean(YEAR, volatility=uv.RiskMetrics2006()),
    ],
)
def test_a_results_backcast_is_carried_over(build, tmp_path):
    theirs = build().fit(backcast=1.5, first_obs=3, **QUIET)
    res = joint(theirs).fit()
    ours, scale = res.margins["a"], theirs.scale
    assert res.model.margins["a"]._spec()["backcast"] == pytest.approx(1.5 / scale**2)
    assert ours.llf - ours.nobs * np.log(scale) == pytest.approx(theirs.loglikelihood, abs=1e-5)
    assert abs(build().fit(first_obs=3, **QUIET).loglikelihood - theirs.loglikelihood) > 0.1
    assert ("rescaled" in str(res.summary())) == (scale != 1)
    res.save(tmp_path / "fit")
    assert cm.load(tmp_path / "fit").llf == res.llf


def test_backcast_is_for_the_first_date_and_must_be_a_variance():
    margins = {"sp500": cm.ArchMargin(backcast=25), "nasdaq": cm.ArchMargin()}
    data = Y["2009":"2010"]
    res = cm.CopulaModel(data, Gaussian(), margins).fit()
    theirs = arch_model(data["sp500"]).fit(backcast=25.0, **QUIET)
    assert_allclose(res.margins["sp500"].params, theirs.params, atol=1e-4)
    bt = cm.backtest(res.model, [1, 0], 300, refit_every=150, n_paths=2000, rng=0)
    later = arch_model(data["sp500"][150:450]).fit(**QUIET)
    assert_allclose(bt.params.iloc[1, :4], later.params, atol=1e-4)
    for bad in (0, -1.0, np.nan, "1", True, [1.0, 2.0]):
        with pytest.raises(ValueError, match="backcast must be"):
            cm.ArchMargin(backcast=bad)


def test_options_that_are_not_carried_over_are_named():
    vector = uv.ConstantMean(YEAR, volatility=uv.RiskMetrics2006())
    for result, words in [
        (arch_model(YEAR).fix([0, 0.1, 0.1, 0.8]), "fit_constrained"),
        (arch_model(YEAR).fit(cov_type="classic", **QUIET), "cov_type='oim'"),
        (vector.fit(backcast=np.arange(1.0, 15.0), **QUIET), "backcast="),
    ]:
        with pytest.warns(DataWarning, match=f"'a'.*{words}"):
            model = joint(result)
        assert words in " ".join(str(model.fit().summary()).split())


@pytest.mark.parametrize("unit", [1.0, 0.01])
def test_the_fit_ends_no_lower_than_the_result_that_it_was_given(unit):
    rng = np.random.default_rng(7)
    gains = []
    for _ in range(12):  # without an ARCH effect, GARCH has several maxima
        y = YEAR * 0 + unit * rng.standard_t(5, YEAR.size)
        results = [
            arch_model(y, rescale=True).fit(starting_values=start, **QUIET)
            for start in ([0, 0.01, 0.001, 0.99], [0, 1.0, 0.3, 0.01])
        ]
        best = max(results, key=lambda result: result.loglikelihood)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            ours = joint(best).fit().margins["a"].llf
            gains.append(ours - joint(arch_model(y)).fit().margins["a"].llf)
        assert ours > best.loglikelihood + YEAR.size * np.log(best.scale) - 2e-3
    assert max(gains) > 0.05


def test_an_ngarch_that_is_not_stationary_warns_as_in_arch():
    warned = []
    for year in range(2000, 2019, 2):
        model = arch_model(Y.loc[str(year) : str(year + 1), "sp500"], vol="NGARCH", o=1)
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            joint(model.fit(disp="off", tol=1e-13)).fit()
        theirs = any("not covariance stationary" in str(w.message) for w in caught)
        assert theirs == any(w.category is DynamicsWarning for w in caught)
        warned.append(theirs)
    assert any(warned) and not all(warned)
