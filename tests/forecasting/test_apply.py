"""A result on revised data, or on other columns."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

import copulamodels as cm
from copulamodels import dynamics
from copulamodels import families as f

pytestmark = pytest.mark.filterwarnings("ignore")
RANKS = cm.ArchMargin(dist="empirical")
DATA = cm.log_returns(cm.datasets.stock_indices()).join(
    cm.log_returns(cm.datasets.oil_and_stocks())["oil"]
)
DATA = DATA.loc["2007":"2008"].dropna()
DATA["mixed"] = DATA["nasdaq"] + np.random.default_rng(0).normal(0, 2, len(DATA))
X = DATA[["oil"]].abs().rolling(20, 1).mean().shift().bfill().set_axis(["x"], axis=1)
RAGGED = DATA.mask((np.arange(len(DATA)) < 80)[:, None] & (DATA.columns == "nasdaq"))
GROUPS = ["a", "a", "b", "b"]

MODELS = {
    "t": lambda: cm.CopulaModel(DATA, f.StudentT(), RANKS),
    "break": lambda: cm.CopulaModel(
        DATA, f.Gaussian(), breaks={"2008-03-03": ["copula", "mixed.mu"]}
    ),
    "dcc": lambda: cm.CopulaModel(DATA, f.StudentT(), RANKS, dynamics=dynamics.DCC()),
    "ragged": lambda: cm.CopulaModel(
        RAGGED, f.Gaussian(), dynamics=dynamics.DCC(asymmetric=True), overlap="partial"
    ),
    "dcc-x": lambda: cm.CopulaModel(DATA, f.Gaussian(), dynamics=dynamics.DCC(x=X)),
    "deco": lambda: cm.CopulaModel(DATA, f.Gaussian(), dynamics=dynamics.DECO(groups=GROUPS)),
    "loadings": lambda: cm.CopulaModel(
        DATA, f.Gaussian(corr="factor", groups=GROUPS), dynamics=dynamics.GAS()
    ),
    "regimes": lambda: cm.CopulaModel(
        DATA, f.Gaussian(corr="equi"), dynamics=dynamics.MarkovSwitching()
    ),
}


@pytest.fixture(scope="module", params=MODELS)
def res(request):
    return MODELS[request.param]().fit()


def revised(data):
    data = data.copy()
    data.iloc[400, 0] += 6.0
    return data


def test_a_revision_changes_nothing_before_its_date(res):
    data = res.model.endog
    same, new = res.apply(data[data.columns[::-1]]), res.apply(revised(data))
    assert_allclose(same.llf_copula, res.llf_copula, 1e-6)
    assert new.params.equals(res.params)
    assert new.cov_params().equals(res.cov_params())
    assert_allclose(new.conf_int(), res.conf_int())
    old_cov, new_cov = (r.get_prediction(end=401).cov(["sp500", "oil"]) for r in (res, new))
    assert_allclose(new_cov.iloc[:-2], old_cov.iloc[:-2], 1e-6)
    assert abs(new_cov.iloc[-2, 0] / old_cov.iloc[-2, 0] - 1) > 0.1
    assert "a fit to other data" in " ".join(str(new.summary()).split())
    with pytest.raises(ValueError, match="applied to it"):
        new.test_gof()


@pytest.mark.parametrize("columns", [["nasdaq", "oil", "mixed"], ["sp500", "oil"]])
def test_fewer_columns_keep_their_estimates(res, columns, tmp_path):
    if len(columns) == 2 and isinstance(res.model.dynamics, dynamics.GAS):
        with pytest.raises(ValueError, match="Two series have one correlation"):
            res.apply(res.model.endog[columns])
        return
    new = res.apply(res.model.endog[columns])
    shared = new.params.index.intersection(res.params.index)
    assert new.params[shared].equals(res.params[shared])
    assert_allclose(new.conf_int().loc[shared], res.conf_int().loc[shared])
    assert set(new.bse.dropna()) <= set(res.bse)
    paths = (r.dependence_path(series=columns[:2]).filter(like="kendall_tau") for r in (new, res))
    ours, theirs = (path.iloc[:, 0].reindex(DATA.index[80:]) for path in paths)
    # A pair's recursion reads the other series only under DECO, GAS and regimes.
    is_own = res.model.dynamics is None or isinstance(res.model.dynamics, dynamics.DCC)
    assert_allclose(ours, theirs, atol=0.02 if is_own else 0.4)
    new.summary()
    new.get_prediction(start=-30).co_value_at_risk(*columns[:2])
    later = pd.DataFrame(1.0, [DATA.index[-1] + pd.offsets.BDay(2)], columns)
    regressors = later.iloc[:, :1].set_axis(["x"], axis=1) if "copula.dcc.x[x]" in shared else None
    longer = new.append(later, regressors=regressors)
    longer.save(tmp_path / "applied.zip")
    for copy in (cm.load(tmp_path / "applied.zip"), pickle.loads(pickle.dumps(longer))):
        assert_frame_equal(copy.cov_params(), new.cov_params())
        assert_allclose(copy.get_prediction().cov(), longer.get_prediction().cov(), 1e-6)
        assert_allclose(copy.copula_params.iloc[:-1], new.copula_params, 1e-6)


def test_later_dates_are_as_if_appended_and_other_dates_keep_the_target():
    res = cm.CopulaModel(DATA.iloc[:400], f.StudentT(), RANKS, dynamics=dynamics.DCC()).fit()
    assert_allclose(res.apply(DATA).copula_params, res.append(DATA.iloc[400:]).copula_params, 1e-6)
    assert_allclose(res.apply(DATA.iloc[400:]).copula_params.iloc[0], res.copula_params.iloc[0])


def test_a_revised_price_keeps_the_cointegrating_vector():
    def model(prices, beta=None):
        x = [cm.ErrorCorrection(prices, beta=beta), cm.Lags(1)]
        return cm.CopulaModel(
            cm.log_returns(prices), f.Gaussian(), cm.ArchMargin(mean="LS", x=x, vol="Constant")
        )

    res, prices = model(cm.datasets.crude_oil()).fit(), cm.datasets.crude_oil()
    prices.iloc[200, 0] *= 1.2
    new, exact = res.apply(cm.log_returns(prices)), model(prices, res.cointegrating_vectors)
    assert_allclose(new.cointegrating_vectors, res.cointegrating_vectors)
    assert_allclose(new.predict(), exact.fix(res.params).predict(), atol=1e-8)
    assert_allclose(res.apply(cm.log_returns(prices), refit=True).llf, model(prices).fit().llf)


def test_a_refit_takes_a_new_series():
    for options in ({}, {"dynamics": dynamics.DCC()}):
        res = cm.CopulaModel(DATA.iloc[:450, :2], f.StudentT(), **options).fit()
        with pytest.raises(ValueError, match=r"no estimates for 'oil', 'mixed'. Use refit=True"):
            res.apply(DATA)
        new, fresh = (
            res.apply(DATA, refit=True),
            cm.CopulaModel(DATA, f.StudentT(), **options).fit(),
        )
        assert_allclose(new.llf, fresh.llf, atol=1e-3)
        assert_allclose(new.bse, fresh.bse, 0.02)
        assert "usual start values" not in " ".join(str(new.summary()).split())


def test_a_series_that_others_read_cannot_be_dropped():
    margin = cm.ArchMargin(mean="LS", x=cm.Lags(1))
    res, fewer = cm.CopulaModel(DATA, f.Gaussian(), margin).fit(), DATA.iloc[:, :3]
    with pytest.raises(ValueError, match=r"'sp500.L1.mixed'.*Use refit=True"):
        res.apply(fewer)
    fresh = cm.CopulaModel(fewer, f.Gaussian(), margin).fit()
    assert_allclose(res.apply(fewer, refit=True).llf, fresh.llf, atol=1e-3)


@pytest.mark.parametrize("moving", [dynamics.DCC(), dynamics.DECO()], ids=repr)
def test_the_bands_carry_over(moving):
    res = cm.CopulaModel(DATA.iloc[:350, :3], f.Gaussian(), dynamics=moving).fit()

    def errors(result):
        path = result.dependence_path(measures="rho", series=["sp500", "nasdaq"], method="wald")
        return path.filter(like="std_err").loc[DATA.index[200:350]]

    assert_allclose(errors(res.apply(res.model.endog)), errors(res), 0.01)
    assert_allclose(errors(res.append(DATA.iloc[350:, :3])), errors(res), 0.01)
    assert_allclose(errors(res.apply(DATA.iloc[1:, :3])), errors(res), 0.02)


def test_another_order_of_columns_is_reported():
    res = cm.CopulaModel(DATA, f.Gaussian()).fit()
    with pytest.warns(cm.exceptions.DataWarning, match="order of columns, 'sp500', 'oil'"):
        new = res.apply(DATA[["oil", "sp500"]])
    risks = (r.get_prediction().value_at_risk({"oil": 1}) for r in (new, res))
    assert_allclose(*risks)
