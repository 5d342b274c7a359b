"""Inference that would mislead: dependent dates, stars, degrees of freedom, and noise."""

import re

import numpy as np
import pandas as pd
import pytest
from arch import arch_model
from numpy.testing import assert_allclose
from scipy import signal, stats

import copulamodels as cm
from copulamodels import families as f
from copulamodels.exceptions import BoundaryWarning, InferenceWarning
from tests.data.test_quality import said
from tests.reference import samples, simulations


def autoregressive(phi, seed, n=200):
    shocks = np.random.default_rng(seed).standard_normal((n + 100, 2))
    return signal.lfilter([1], [1, -phi], shocks, axis=0)[100:]


@pytest.mark.parametrize("phi", [0.5, 0.8])
def test_the_level_of_each_test_on_dependent_dates(phi):
    rejections = []
    for data in (autoregressive(phi, seed) for seed in range(60)):
        model = cm.CopulaModel(data, f.Gaussian(), "empirical")
        res, (text,) = said(model.fit)
        options = eval(f"dict({re.search(r'fit with (.*), which', text).group(1)})")
        margin = cm.ArchMargin(mean="AR", lags=1, vol="Constant")
        followed = model.fit(**options), cm.CopulaModel(data, f.Gaussian(), margin).fit()
        constancy = res.test_constancy(39, rng=0).pvalue
        rejections.append([constancy, *(other.pvalues["copula.rho"] for other in followed)])
    # A true level of 5% gives 9 of 60 in one run in 300. HAC has about 10% on so few dates.
    assert ((np.array(rejections) <= 0.05).sum(axis=0) <= [8, 13, 8]).all()


def test_dependent_multipliers_keep_their_power():
    shocks = np.vstack([f.Gaussian(rho).rvs(400, rng=0) for rho in (-0.6, 0.8)])
    data = signal.lfilter([1], [1, -0.5], stats.norm.ppf(shocks), axis=0)
    res = cm.CopulaModel(data, f.Gaussian(), "empirical").fit(cov_type="hac")
    test = res.test_constancy(99, rng=0)
    assert test.pvalue <= 0.02 and test.details["bandwidth"] > 3


def test_independent_or_sorted_rows_draw_no_warning():
    u = f.Gaussian(0.7).rvs(500, rng=0)
    for rows in (u[u[:, 0].argsort()], u):
        res = cm.CopulaModel(rows, f.Gaussian(), "uniform").fit()
        assert not res.notes
    assert res.test_constancy(1).details["bandwidth"] == 1


@pytest.mark.filterwarnings("ignore::copulamodels.exceptions.CopulaModelsWarning")
def test_stars_agree_with_the_default_intervals():
    u, _ = simulations.draw(simulations.patton(0.3, 0.3, 0.7), 600, np.random.default_rng(0))
    res = cm.CopulaModel(u, f.StudentT(), "uniform", dynamics=cm.dynamics.Patton()).fit()
    table, null = cm.summary_table(res), pd.Series([0, 0, 0, np.inf], res.params.index)
    limits = [res.conf_int(alpha) for alpha in (0.1, 0.05, 0.01)]
    expected = sum((null < each["lower"]) | (each["upper"] < null) for each in limits)
    assert [row[2].count("*") for row in table.tables[0].data[1:]] == expected.tolist()
    assert (expected != sum(res.pvalues < alpha for alpha in (0.1, 0.05, 0.01))).any()
    text = " ".join(str(table).split())
    assert "rho.beta [{:.3g}, {:.3g}]".format(*limits[1].loc["copula.rho.beta"]) in text
    assert all(note.partition(": ")[2] in text for note in res.notes)


@pytest.mark.parametrize(
    ("margin", "name"),
    [
        (cm.ArchMargin(vol="Constant", dist="t"), "nu"),
        (cm.ArchMargin(vol="Constant", dist="skewt"), "eta"),
        (cm.IIDMargin(stats.t), "df"),
    ],
)
def test_a_margins_degrees_of_freedom_are_normal_in_their_inverse(margin, name):
    res = margin.fit(np.random.default_rng(0).standard_t(6, 600))
    inverse, error = 1 / res.params[name], res.bse[name] / res.params[name] ** 2
    assert_allclose(
        1 / res.conf_int().loc[name], inverse + np.array([1, -1]) * 1.959964 * error, 1e-6
    )
    assert res.pvalues[name] == pytest.approx(stats.norm.sf(inverse / error))
    assert f"{name} = inf (normal tails), one-sided" in " ".join(str(res.summary()).split())


def test_normal_tails_are_not_rejected_on_the_bound():
    with pytest.warns(BoundaryWarning):
        res = cm.ArchMargin(vol="Constant", dist="t").fit(np.random.default_rng(0).random(300) * 9)
    assert res.pvalues["nu"] == 1
    assert "500.0000*" not in str(cm.summary_table(res, "margins"))


def test_a_series_that_is_too_short_for_its_margin():
    data = pd.DataFrame(samples.ar_garch(np.random.default_rng(0).standard_normal((600, 2))))
    data.iloc[:570, 1] = np.nan
    texts = said(cm.CopulaModel(data, f.Gaussian()).fit)[1]
    assert sum("The sample of '1' is too short" in text for text in texts) == 1


def test_a_gjr_alpha_of_zero_is_a_note():
    res = cm.ArchMargin(o=1).fit(cm.log_returns(cm.datasets.stock_indices())["sp500"])
    assert res.notes[0].startswith("Note: At zero, and so without a standard error: sp500.alpha[1]")


def test_each_constraint_that_binds_is_printed():
    from statsmodels.datasets import macrodata

    inflation = macrodata.load_pandas().data["infl"][1:]
    with pytest.warns(BoundaryWarning) as caught:
        cm.ArchMargin(mean="ARMA", lags=1, ma_lags=1, o=1, dist="t").fit(inflation)
    text = str(caught[0].message).replace("infl.", "")
    assert "alpha[1] + gamma[1] = 0; alpha[1] + 0.5 gamma[1] + beta[1] = 1." in text


def test_a_scenario_beyond_the_samples_shocks_warns_and_the_units_do_not():
    data = np.random.default_rng(0).multivariate_normal([0, 0], [[1, 0.9], [0.9, 1]], 300)
    margin = cm.ArchMargin(mean="Zero", vol="Constant", dist="t")
    res = cm.CopulaModel(data, f.StudentT(0.9, 4), margin).fix([1, 4, 1, 4])
    chance = stats.t.cdf(-60 * 2**0.5, 4)
    with pytest.warns(InferenceWarning, match=f"-60 standard deviations.* of {chance:.1g}"):
        forecast = res.forecast(1, 1000, given={"y1": -60}, rng=0)
    assert forecast.value_at_risk([0, 1], units="log_percent") > 30


@pytest.mark.filterwarnings("ignore::copulamodels.exceptions.BoundaryWarning")
def test_from_arch_keeps_a_maximum_on_a_cusp():
    data = cm.log_returns(cm.datasets.stock_indices())[-700:]
    theirs = [arch_model(data[name], vol="APARCH", o=1).fit(disp="off") for name in data]
    res = said(cm.CopulaModel.from_arch(theirs, f.Independence()).fit)[0]
    assert (res.llf_margins > [other.loglikelihood - 1e-6 for other in theirs]).all()


def test_a_refit_does_not_end_below_the_last_estimates(shared_csv):
    data = shared_csv("us_ragged_returns.csv").loc["2012":"2020-01-02", ["BIIB", "AMGN", "BMY"]]
    margin = cm.ArchMargin(o=1, dist="skewt")
    old = cm.CopulaModel(data[:"2019-11"], f.StudentT(), margin).fit()
    res = old.append(data["2019-12":], refit=True)
    kept = old.append(data["2019-12":])
    assert all(res.margins[name].llf >= kept.margins[name].llf for name in data)
    assert "started from the last estimates" in res.notes[-1]


def test_seasonal_dependence_is_named_with_its_lag():
    noise = f.Gaussian(0.5).rvs(600, rng=0)
    data = signal.lfilter([1], [1, 0, 0, 0, -0.7], stats.norm.ppf(noise), axis=0)
    with pytest.warns(InferenceWarning, match="at lag 4.*lags=4"):
        res = cm.CopulaModel(data, f.Gaussian(), "empirical").fit()
    assert res.test_constancy(reps=9, rng=0).details["bandwidth"] > 20
    margin = cm.ArchMargin(mean="AR", lags=4, vol="Constant")
    res = cm.CopulaModel(data, f.Gaussian(), margin).fit()
    assert res.params["copula.rho"] == pytest.approx(0.5, abs=0.08) and not res.notes
