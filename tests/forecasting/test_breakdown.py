"""A filter or a simulation that leaves the data's range is never passed on as a number."""

import warnings

import numpy as np
import pandas as pd
import pytest
from arch import univariate as uv
from scipy import stats

import copulamodels as cm
from copulamodels import dynamics, families
from copulamodels.exceptions import DynamicsWarning, EstimationError, InferenceWarning

Y = cm.log_returns(cm.datasets.stock_indices())
EGARCH = {"sp500": cm.ArchMargin(vol="EGARCH", o=1, dist="t"), "nasdaq": cm.ArchMargin()}
QUICK = {"n_paths": 2000, "rng": 0, "progress": False}


def quietly(call):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return call()


def fixed(margin, params, data=Y[:1000]):
    model = cm.CopulaModel(data, families.Gaussian(), margin)
    return quietly(lambda: model.fix([*params, *params, 0.5]))


def test_an_unstable_egarch_gives_a_backtest_no_wild_forecast():
    data = Y.iloc[Y.index.get_loc("2006-12-15") - 1000 :][:1250]  # the fit's alpha is negative
    model = cm.CopulaModel(data, families.Gaussian(), EGARCH)
    bt = quietly(lambda: cm.backtest(model, [1, 0], 1000, refit_every=250, **QUICK))
    assert bt.value_at_risk[0.01].dropna().between(0.4, 20).all()


def test_a_backtest_has_no_forecasts_from_a_breakdown_until_the_next_fit():
    data = Y[:1200].copy()
    data.iloc[1030, 0] = -90.0
    model = quietly(lambda: cm.CopulaModel(data, families.Gaussian(), EGARCH))
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        bt = cm.backtest(model, [1, 0], 1000, refit_every=100, **QUICK)
    assert np.flatnonzero(bt.value_at_risk[0.01].isna()).tolist() == list(range(31, 100))
    assert any(w.category is InferenceWarning and "69 dates" in str(w.message) for w in caught)
    words = f"breaks down on {data.index[1031]:%Y-%m-%d}: the volatility of 'sp500'"
    assert words in bt.notes.iloc[0] and len(bt.log_score()) == len(bt.hits) == 131


@pytest.mark.parametrize(
    ("params", "shock"),
    [([0, 0, 0.2, 0.95], 150.0), ([0, 0.07, -0.02, 0.9], 250.0)],
    ids=["explodes", "collapses"],
)
def test_append_warns_and_what_would_use_the_broken_filter_raises(params, shock, tmp_path):
    res, later = fixed(cm.ArchMargin(vol="EGARCH"), params), Y[1000:1005].copy()
    later.iloc[2, 0] = shock
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        longer = res.append(later)
    words = f"breaks down on {later.index[3]:%Y-%m-%d}: the volatility of 'sp500'"
    assert any(w.category is DynamicsWarning and words in str(w.message) for w in caught)
    longer.save(tmp_path / "fit")
    assert words in " ".join(cm.load(tmp_path / "fit").notes)
    for call in (lambda: longer.forecast(1, rng=0), lambda: res.log_score(later)):
        with pytest.raises(EstimationError, match=words):
            quietly(call)
    with pytest.raises(EstimationError, match=r"first date of the forecast.*'sp500'"):
        quietly(lambda: res.append(later[:3]).forecast(1, rng=0))


def pairs(rhos, seed=0):
    x = np.random.default_rng(seed).normal(size=(2, len(rhos)))
    return pd.DataFrame({"a": x[0], "b": rhos * x[0] + np.sqrt(1 - rhos**2) * x[1]})


def test_a_copula_recursion_that_runs_off_is_caught():
    z = pairs(np.full(700, 0.5))
    z.iloc[510:520] -= 6.0  # ten joint crashes
    u = z.apply(stats.norm.cdf)
    model = cm.CopulaModel(u[:500], families.Gaussian(), "uniform", dynamics=dynamics.Patton())
    res = quietly(lambda: model.fix([0.1, 0.3, 1.7]))
    with pytest.warns(DynamicsWarning, match="takes Kendall's tau to 0.9"):
        longer = res.append(u[500:])
    with pytest.raises(EstimationError, match="Kendall's tau"):
        longer.forecast(1, rng=0)


def test_a_copula_recursion_that_stays_where_the_data_are_not_is_caught():
    z = pairs(np.full(800, 0.8))
    z.iloc[500:515] += [4.0, -4.0]
    u = z.apply(stats.norm.cdf)
    model = cm.CopulaModel(u[:500], families.Gaussian(), "uniform", dynamics=dynamics.Patton())
    res = quietly(lambda: model.fix([0.0, 0.1, 2.6]))  # stable near 0.75, and again near -0.7
    with pytest.warns(DynamicsWarning, match="takes Kendall's tau to -0.[3-6]"):
        res.append(u[500:])


@pytest.mark.parametrize(
    "margin",
    [
        cm.ArchMargin(),
        cm.ArchMargin(o=1, dist="t"),
        cm.ArchMargin(vol="EGARCH", dist="t"),
        cm.ArchMargin(vol=uv.EWMAVariance()),
        cm.ArchMargin(vol="Constant"),
    ],
    ids=repr,
)
@pytest.mark.parametrize("moving", [None, dynamics.GAS(), dynamics.DCC()], ids=repr)
def test_sound_filters_pass_through_a_crisis(margin, moving):
    returns = cm.log_returns(cm.datasets.oil_and_stocks())
    model = cm.CopulaModel(returns[:"2006"], families.Gaussian(), margin, dynamics=moving)
    assert quietly(model.fit).append(returns["2007":]).forecast(10, n_paths=2000, rng=0)


@pytest.mark.parametrize(("form", "first"), [("var", "2005-06"), ("vol", "2004-06")])
def test_a_mean_that_runs_off_with_its_variance_is_caught(form, first):
    margins = {"sp500": cm.ArchMargin(mean="ARCHInMean", form=form), "nasdaq": cm.ArchMargin()}
    model = cm.CopulaModel(Y[first:"2009"], families.Gaussian(), margins)
    var = quietly(lambda: cm.backtest(model, [1, 0], 500, refit_every=1000, **QUICK)).value_at_risk
    assert var[0.01].isna().any() and var[0.01].dropna().abs().max() < 40


def test_a_variance_may_follow_its_regressor_to_new_heights():
    rng = np.random.default_rng(0)
    x = np.append(rng.uniform(0.5, 1.5, 580), np.full(20, 60.0))
    data = pd.DataFrame(np.sqrt(x)[:, None] * rng.normal(size=(600, 2)))
    model = quietly(
        lambda: cm.CopulaModel(data, families.Gaussian(), cm.ArchMargin(vol="Constant", vol_x=x))
    )
    var = cm.backtest(model, [1, 0], 500, refit_every=100, **QUICK).value_at_risk[0.01]
    assert var.notna().all() and var.iloc[-1] == pytest.approx(2.33 * np.sqrt(60), rel=0.25)


def test_an_egarch_that_a_long_rally_has_calmed_is_sound():
    res = cm.CopulaModel(Y[:"2016"], families.Gaussian(), EGARCH).fit().append(Y["2017":])
    assert res.margins["sp500"].conditional_volatility["2018-01"].min() < 0.25
    assert res.forecast(1, n_paths=2000, rng=0)


def test_paths_that_explode_are_refused_or_named():
    explosive = fixed(cm.ArchMargin(), [0, 0.1, 0.3, 0.85])
    with pytest.raises(EstimationError, match="of the simulated paths the volatility of 'sp500'"):
        explosive.forecast(250, n_paths=2000, rng=0)
    heavy = fixed(cm.ArchMargin(vol="EGARCH", dist="t"), [0, 0, 0.6, 0.9, 2.5])
    with pytest.warns(DynamicsWarning, match="decide the forecast's variance"):
        heavy.forecast(10, n_paths=50_000, rng=0)


@pytest.mark.parametrize("process", [uv.EWMAVariance(), uv.RiskMetrics2006()], ids=str)
def test_every_simulation_of_a_variance_without_an_intercept_warns(process):
    res = cm.CopulaModel(Y[:400], families.Gaussian(), cm.ArchMargin(vol=process)).fit()
    for call in (
        lambda: res.simulate(rng=0),
        lambda: res.simulate(50, rng=0),
        lambda: res.bootstrap("nonparametric", 3, rng=0),
        lambda: res.test_gof(reps=3, rng=0),
        lambda: cm.monte_carlo(res, 300, ["msmle"], 3, rng=0),
    ):
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            call()
        assert sum("'sp500', 'nasdaq' has no intercept" in str(w.message) for w in caught) == 1


@pytest.mark.parametrize("held", [[1e-7, 0.1, 0.85], [0.02, 0.2, 0.84]], ids=["dies", "grows"])
def test_so_does_any_other_whose_samples_leave_the_scale(held):
    margins = {"sp500": cm.ArchMargin(), "nasdaq": cm.ArchMargin()}
    names = ["sp500.omega", "sp500.alpha[1]", "sp500.beta[1]"]
    model = cm.CopulaModel(Y[:2000], families.Gaussian(), margins)
    res = quietly(lambda: model.fit_constrained(dict(zip(names, held, strict=True))))
    with pytest.warns(DynamicsWarning, match="In a simulation, 'sp500' leaves the scale"):
        res.simulate(rng=0)


@pytest.mark.parametrize("name", ["banks.csv", "fx_boe.csv", "fx_fed.csv"])
def test_simulations_of_clean_real_data_draw_no_warning(name, shared_csv):
    returns = cm.log_returns(shared_csv(name)).filter(regex="^(?!dem)")
    model = cm.CopulaModel(
        returns, families.Gaussian(), cm.ArchMargin(o=1, dist="t"), overlap="partial"
    )
    res = quietly(model.fit)
    assert all(len(res.simulate(rng=seed)) == len(returns) for seed in range(20))
    assert res.forecast(60, n_paths=5000, rng=0)
