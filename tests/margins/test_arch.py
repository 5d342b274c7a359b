"""Arch margins against arch itself."""

import pickle
import warnings
from functools import cache

import numpy as np
import pandas as pd
import pytest
from arch import arch_model
from arch import univariate as uv
from numpy.testing import assert_allclose
from scipy import stats

import copulamodels as cm
from copulamodels.exceptions import BoundaryWarning, DataError
from copulamodels.families import Gaussian, Independence
from copulamodels.margins.arch import distributions as arch_distributions
from copulamodels.margins.empirical import at
from copulamodels.margins.fitted_margin import rebuilt
from tests.reference import samples

# arch is given the same table of lags.
pytestmark = pytest.mark.filterwarnings("ignore:The regressor .* 'sp500' 1 row earlier")

DATA = cm.log_returns(cm.datasets.oil_and_stocks())["2009":"2014"]
Y, OTHER = DATA["oil"].dropna(), DATA["sp500"].dropna()
X = pd.DataFrame(
    {"lagged": OTHER.shift().reindex(Y.index).fillna(0), "monday": 1.0 * (Y.index.day_of_week == 0)}
)
T = uv.StudentsT
ARCH_MODELS = {
    "default": lambda y: arch_model(y),
    "zero-gjr-t": lambda y: arch_model(y, mean="Zero", o=1, dist="t"),
    "ar-skewt": lambda y: arch_model(y, mean="AR", lags=[1, 10], dist="skewt"),
    "arx": lambda y: arch_model(y, X, mean="ARX", lags=2, hold_back=5, dist="t"),
    "ls-constant": lambda y: arch_model(y, X, mean="LS", vol="Constant"),
    "har-harch": lambda y: arch_model(y, mean="HAR", lags=[1, 5], vol="HARCH", p=[5, 22], dist="t"),
    "rotated-har": lambda y: uv.HARX(y, X, [1, 5], False, True, volatility=uv.ARCH(2)),
    "ma": lambda y: uv.MAMean(y, 2, volatility=uv.GARCH(), distribution=T()),
    "ma-ngarch": lambda y: uv.MAMean(y, 1, hold_back=3, volatility=uv.NGARCH()),
    "in-mean": lambda y: uv.ARCHInMean(y, lags=1, volatility=uv.GARCH(), distribution=T()),
    "log-in-mean": lambda y: uv.ARCHInMean(y, volatility=uv.GARCH(), form="log"),
    "egarch": lambda y: arch_model(y, mean="Zero", vol="EGARCH", o=1, dist="t"),
    "tarch-ged": lambda y: arch_model(y, mean="Zero", o=1, power=1.0, dist="ged"),
    "aparch": lambda y: arch_model(y, mean="Zero", vol="APARCH", o=1),
    "aparch-fixed": lambda y: uv.ZeroMean(y, volatility=uv.APARCH(delta=1.5)),
    "figarch": lambda y: uv.ConstantMean(y, volatility=uv.FIGARCH(p=0, truncation=100)),
    "fiaparch": lambda y: uv.ZeroMean(y, volatility=uv.FIAPARCH(p=0, truncation=100)),
    "midas": lambda y: uv.ConstantMean(y, volatility=uv.MIDASHyperbolic(asym=True)),
    "ewma": lambda y: uv.ConstantMean(y, volatility=uv.EWMAVariance(None)),
    "riskmetrics": lambda y: uv.ConstantMean(y, volatility=uv.RiskMetrics2006(), distribution=T()),
    "fixed": lambda y: uv.ARX(
        y, lags=1, volatility=uv.FixedVariance(y.ewm(30).var().shift().bfill())
    ),
}
# These two end on arch's stationarity constraint, there as here.
CONSTRAINED = pytest.mark.filterwarnings("ignore:.*a joint constraint")
each_model = pytest.mark.parametrize(
    "name",
    [pytest.param(n, marks=[CONSTRAINED] * (n in ("aparch", "tarch-ged"))) for n in ARCH_MODELS],
)


def joint(source):
    return cm.CopulaModel.from_arch({"oil": source, "sp500": arch_model(OTHER)}, Gaussian())


@cache
def fitted(name):
    return joint(ARCH_MODELS[name](Y)).fit()


@each_model
def test_estimates_likelihood_and_errors_equal_archs(name):
    theirs = ARCH_MODELS[name](Y).fit(disp="off", tol=1e-13, show_warning=False)
    model, ours = fitted(name).model, fitted(name).margins["oil"]
    assert ours.nobs == theirs.nobs
    assert ours.llf == pytest.approx(theirs.loglikelihood, abs=1e-6)
    assert (np.abs(ours.params.to_numpy() - theirs.params) < 2e-3 * theirs.std_err).all()
    # arch divides the scores' outer product by n - 1, and takes coarser differences.
    assert_allclose(ours.bse, theirs.std_err, rtol=5e-3)
    at_theirs = model.fix([*theirs.params, 0, 0.1, 0.1, 0.8, 0]).margins["oil"]
    assert_allclose(at_theirs.std_resid, theirs.std_resid.dropna(), rtol=1e-9, atol=1e-12)
    dist = theirs.model.distribution
    shape = theirs.params.to_numpy()[len(theirs.params) - dist.num_params :]
    assert_allclose(at_theirs.pit, dist.cdf(at_theirs.std_resid, shape), rtol=1e-9)


@each_model
@pytest.mark.parametrize("unit", [0.01, 1e-4])
def test_the_units_of_the_data_do_not_matter(name, unit):
    percent, other = fitted(name), joint(ARCH_MODELS[name](unit * Y)).fit()
    assert other.llf + other.nobs_margins["oil"] * np.log(unit) == pytest.approx(
        percent.llf, abs=1e-5
    )
    assert_allclose(other.pit, percent.pit, atol=1e-5)
    assert other.bse["copula.rho"] == pytest.approx(percent.bse["copula.rho"], rel=1e-4)


@each_model
def test_rebuilding_inverts_the_filter_and_results_travel(name, tmp_path):
    res = fitted(name)
    marginal, params = res.model._structure.marginals[0], res.margins["oil"].params.to_numpy()
    margin = at(marginal, params)
    assert_allclose(rebuilt([margin], [margin.innovations])[0], Y, atol=1e-8)
    res.save(tmp_path / "fit")
    twins = cm.load(tmp_path / "fit"), pickle.loads(pickle.dumps(res))
    assert [str(twin.summary()) for twin in twins] == [str(res.summary())] * 2


def test_rebuilding_from_new_innovations_is_a_plain_recursion():
    z = np.random.default_rng(0).standard_normal((Y.size - 1, 1))
    marginal = joint(arch_model(Y, mean="AR", lags=1))._structure.marginals[0]
    (series,) = rebuilt([at(marginal, np.array([0.01, 0.05, 0.05, 0.1, 0.85]))], [z[:, 0]])
    # The two start from different variances, which have died out by then.
    assert_allclose(series[601:], samples.ar_garch(z)[600:, 0], atol=1e-7)


def test_keywords_are_archs_and_names_follow_the_design():
    margins = {
        "oil": cm.ArchMargin(X, "ARX", [1, 10], o=1, dist="t"),
        "sp500": cm.ArchMargin(vol="Constant"),
    }
    model = cm.CopulaModel(DATA, Gaussian(), margins)
    names = [
        "mu",
        "phi[1]",
        "phi[10]",
        "lagged",
        "monday",
        "omega",
        "alpha[1]",
        "gamma[1]",
        "beta[1]",
        "nu",
    ]
    assert model.param_names == [f"oil.{n}" for n in names] + [
        "sp500.mu",
        "sp500.sigma2",
        "copula.rho",
    ]
    theirs = arch_model(Y, X, "ARX", [1, 10], o=1, dist="t").fit(disp="off")
    assert model.fit().llf_margins["oil"] == pytest.approx(theirs.loglikelihood, abs=1e-4)


def test_regressors_follow_the_rows_of_the_data():
    def llf(data, x):
        margins = {"oil": cm.ArchMargin(x, "LS"), "sp500": "empirical"}
        return cm.CopulaModel(data, Independence(), margins).fit().llf

    expected, on_all_rows = llf(DATA, X), X.reindex(DATA.index).to_numpy()
    assert llf(DATA, X[::-1]) == llf(DATA, X.to_numpy()) == llf(DATA, on_all_rows) == expected
    assert llf(DATA[::-1], on_all_rows[::-1]) == llf(DATA[::-1], X.to_numpy()[::-1]) == expected
    with pytest.raises(DataError, match="'lagged' of column 'oil' has no value at 2009-01-02"):
        llf(DATA, X[1:])
    with pytest.raises(DataError, match="collinear"):
        llf(DATA, X.assign(one=1.0))
    with pytest.raises(DataError, match="no dates"):
        llf(DATA, X.to_numpy()[5:])


def test_a_fitted_result_brings_its_sample_and_its_own_units():
    source = arch_model(Y / 100, mean="AR", lags=2, rescale=True)
    theirs = source.fit(disp="off", first_obs=100, last_obs=1200)
    before = theirs.params.copy()
    res = cm.CopulaModel.from_arch([theirs, arch_model(OTHER)], Gaussian()).fit()
    assert res.margins["oil"].nobs == theirs.nobs
    assert res.params["oil.omega"] == pytest.approx(
        theirs.params["omega"] / theirs.scale**2, rel=1e-3
    )
    pd.testing.assert_series_equal(theirs.params, before)
    with pytest.raises(DataError, match="newest to oldest"):
        joint(arch_model(Y[::-1]))


def test_a_zero_coefficient_leaves_the_other_errors_as_archs():
    theirs = arch_model(OTHER, o=1).fit(disp="off", tol=1e-13)
    res = cm.CopulaModel.from_arch({"a": theirs, "b": arch_model(Y)}, Gaussian()).fit()
    assert any(note.startswith("Note") and "a.alpha[1]" in note for note in res.notes)
    expected = theirs.std_err.mask(theirs.std_err.index == "alpha[1]")
    assert_allclose(res.margins["a"].bse, expected, rtol=5e-3)


def test_errors_at_a_kink_are_the_spread_of_the_estimates():
    # Near nu = 1 the GED's mean is nearly a median, and arch's narrow differences are erratic.
    rng, estimates, errors = np.random.default_rng(0), [], []
    margins = {"y1": cm.ArchMargin(vol="Constant", dist="ged"), "y2": "uniform"}
    for _ in range(150):
        data = np.column_stack([stats.gennorm(1.15).rvs(1500, rng), rng.random(1500)])
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", BoundaryWarning)
            res = cm.CopulaModel(data, Independence(), margins).fit()
        estimates.append(res.params["y1.mu"])
        errors.append(res.bse["y1.mu"])
    assert_allclose(np.quantile(errors, [0.02, 0.98]), np.std(estimates), rtol=0.5)
    assert np.mean(errors) == pytest.approx(np.std(estimates), rel=0.15)


@pytest.mark.parametrize(
    ("dist", "shape"),
    [(uv.Normal, []), (T, [400]), (uv.SkewStudent, [9, -0.3]), (uv.GeneralizedError, [1.9])],
)
def test_tails_equal_the_integral_of_archs_density(dist, shape):
    class UsersOwn(dist):
        """Takes the route for unknown distributions, which integrates the density."""

    z, shape = np.array([-45.0, -9, -0.2, 0.4, 9, 45]), np.array(shape, dtype=float)
    expected = arch_distributions.ArchDistribution(UsersOwn()).to_logits(shape, z)
    assert_allclose(
        arch_distributions.ArchDistribution(dist()).to_logits(shape, z), expected, rtol=1e-8
    )


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"mean": "ARIMA"}, "valid options are 'Constant'"),
        ({"vol": "GJR"}, "'GARCH', 'ARCH'"),
        ({"dist": "laplace"}, "'skewt'"),
        ({"lags": 2}, "lags has no effect.*'AR'"),
        ({"mean": "AR", "x": X}, "x has no effect.*'ARX'"),
        ({"vol": "ARCH", "o": 1}, "o has no effect"),
        ({"vol": uv.GARCH(), "p": 2}, "p has no effect"),
        ({"mean": "AR", "lags": 3, "hold_back": 1}, "at least 3"),
        ({"mean": "ARCHInMean", "vol": "APARCH"}, "cannot put"),
    ],
)
def test_no_keyword_is_dropped_in_silence(keywords, message):
    with pytest.raises(ValueError, match=message):
        cm.ArchMargin(**keywords)


@pytest.mark.filterwarnings("ignore")
def test_a_variance_with_no_arch_effect_is_doubted():
    def notes(y, vol, **held):
        margins = {"y1": cm.ArchMargin(vol=vol), "y2": cm.ArchMargin(vol="Constant")}
        model = cm.CopulaModel(np.column_stack([y, y[::-1]]), Independence(), margins)
        return " ".join((model.fit_constrained(held) if held else model.fit()).notes)

    # Large and small values take turns, the opposite of clustering.
    calm = np.random.default_rng(0).standard_normal(600) * np.tile([2.0, 1.0], 300)
    assert "Warning: The variance of 'y1' falls after a large shock" in notes(calm, "EGARCH")
    assert "falls after" not in notes(calm, "EGARCH", **{"y1.alpha[1]": -0.01})
    calm *= np.linspace(2, 1, 600)  # a drift, for beta to fit
    assert "Note: No shock moves the variance of 'y1'" in notes(calm, "GARCH")
    assert "No shock" not in notes(calm, "GARCH", **{"y1.beta[1]": 0.99})
    assert all("shock" not in notes(OTHER.to_numpy(), vol) for vol in ("GARCH", "EGARCH"))


@pytest.mark.filterwarnings("ignore")
def test_a_beta_that_one_regime_identifies_is_not_doubted():
    y, variance = np.random.default_rng(1).standard_normal((3000, 2)), 1.0
    for t in range(1, 2000):
        variance = 0.1 + 0.2 * y[t - 1, 0] ** 2 + 0.7 * variance
        y[t, 0] *= np.sqrt(variance)
    y[2000:, 0] *= np.tile([0.8, 0.4], 500)  # the opposite of clustering
    margins = {"y1": cm.ArchMargin(), "y2": cm.ArchMargin(vol="Constant")}
    for broken, doubted in ((["y1.alpha[1]"], False), (["y1.alpha[1]", "y1.beta[1]"], True)):
        res = cm.CopulaModel(y, Independence(), margins, breaks={2000: broken}).fit()
        assert res.params["y1.alpha[1]@2000"] < 1e-9 < 0.1 < res.params["y1.alpha[1]"]
        assert ("No shock" in " ".join(res.notes)) == doubted


@each_model
def test_a_series_rebuilt_from_new_innovations_has_them_under_archs_filter(name):
    source = ARCH_MODELS[name](Y)
    params = source.fit(disp="off", show_warning=False).params.to_numpy()
    margin = at(joint(source)._structure.marginals[0], params)
    z = np.random.default_rng(0).permutation(margin.innovations / margin.innovations.std())
    series = pd.Series(rebuilt([margin], [z])[0], Y.index)
    again = ARCH_MODELS[name](series)
    if name == "fixed":
        again = uv.ARX(series, lags=1, volatility=source.volatility)
    # The two filters start from different variances, which RiskMetrics' longest lag remembers.
    close = 0.02 if name == "riskmetrics" else 1e-6
    assert_allclose(again.fix(params).std_resid[-200:], z[-200:], rtol=close)


def test_egarch_without_a_lagged_variance_is_archs():
    y = pd.Series(3 * np.random.default_rng(0).standard_t(6, 500), name="a")
    ours = cm.ArchMargin(vol="EGARCH", q=0).fit(y)
    theirs = arch_model(y, vol="EGARCH", q=0).fit(disp="off")
    assert_allclose(ours.params, theirs.params, atol=2e-3)
