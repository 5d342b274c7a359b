"""Breaks in margins and copulas, variance regressors, and simulation."""

import numpy as np
import pandas as pd
import pytest
from arch import arch_model
from arch import univariate as uv
from numpy.testing import assert_allclose
from scipy import stats

import copulamodels as cm
from copulamodels import families as f
from copulamodels.dynamics import Patton
from copulamodels.exceptions import DataError
from copulamodels.margins.arch.variance_recursion import VarianceRegressors, variance_by_date
from copulamodels.margins.empirical import at
from copulamodels.margins.fitted_margin import rebuilt
from tests.reference import samples

DATA = samples.returns(900)
Y, DATE = DATA["a"].dropna(), "2002-10-01"
AFTER = np.asarray(Y.index >= DATE)


def model(margin, names, family=None, **options):
    breaks = {DATE: names} if names else None
    return cm.CopulaModel(
        DATA, family or f.Independence(), {"a": margin, "b": "empirical"}, breaks=breaks, **options
    )


@pytest.mark.parametrize(
    "process",
    [
        uv.GARCH(2, 1, 2),
        uv.GARCH(1, 2, 1, power=1.3),
        uv.ARCH(2),
        uv.EGARCH(2, 1, 1),
        uv.APARCH(2, 1, 1),
        uv.APARCH(2, 2, 1, delta=1.4, common_asym=True),
        uv.NGARCH(2, 1, 1),
        uv.EWMAVariance(None),
        uv.ConstantVariance(),
    ],
    ids=str,
)
def test_the_compiled_variance_is_archs_while_nothing_changes(process):
    e = Y.to_numpy()
    params = process.starting_values(e) + 0.003 * np.arange(process.num_params)
    backcast, bounds = process.backcast(e), process.variance_bounds(e)
    expected = process.compute_variance(params, e, np.empty(e.size), backcast, bounds)
    assert_allclose(
        variance_by_date(process, np.tile(params, (e.size, 1)), e, backcast), expected, rtol=1e-11
    )


@pytest.mark.parametrize("mean", ["AR", "MA", "ARCHInMean"])
def test_a_margin_with_every_parameter_broken_against_a_plain_loop(mean):
    margin = cm.ArchMargin(mean=mean, lags=1, dist="t")
    kappa = [0.1] * (mean == "ARCHInMean")
    before, after = (
        [0.02, 0.1, *kappa, 0.05, 0.1, 0.85, 7],
        [-0.1, -0.2, *[-k for k in kappa], 0.2, 0.2, 0.6, 4],
    )
    res = model(margin, model(margin, None).param_names).fix(before + after)
    found, held = res.margins["a"], int(mean != "MA")
    variance, shock, terms = found.conditional_volatility.iloc[0] ** 2, 0.0, []
    for t in range(held, Y.size):
        mu, slope, *premium, omega, alpha, beta, nu = after if AFTER[t] else before
        if t > held:
            variance = omega + alpha * shock**2 + beta * variance
        shock = (
            Y.iloc[t]
            - mu
            - slope * (Y.iloc[t - 1] if held else shock)
            - sum(premium) * variance**0.5
        )
        dist = stats.t(nu, scale=np.sqrt(variance * (1 - 2 / nu)))
        terms.append((dist.logpdf(shock), dist.cdf(shock)))
    assert found.llf == pytest.approx(np.sum(terms, axis=0)[0], rel=1e-11)
    assert_allclose(found.pit, np.array(terms)[:, 1], rtol=1e-9)
    marginal, params = res.model._structure.marginals[0], res.params.to_numpy()
    z = np.random.default_rng(0).standard_normal(found.nobs)
    # The new series starts its variance from its own first dates, which has died out by then.
    again = marginal.on(slice(None), rebuilt([at(marginal, params)], [z])[0])
    assert_allclose(at(again, params).innovations[250:], z[250:], atol=1e-7)


@pytest.mark.parametrize(
    "margin", [cm.ArchMargin(vol="Constant"), cm.IIDMargin(stats.norm)], ids=repr
)
def test_a_break_in_everything_is_two_fits(margin):
    whole = cm.CopulaModel(DATA, f.StudentT(nu=5), margin)
    res = cm.CopulaModel(DATA, f.StudentT(nu=5), margin, breaks={DATE: whole.param_names}).fit()
    halves = [
        cm.CopulaModel(part, f.StudentT(nu=5), margin).fit()
        for part in (DATA[:"2002-09-30"], DATA[DATE:])
    ]
    later = [f"{name}@{DATE}" for name in whole.param_names]
    for names, half in zip((whole.param_names, later), halves, strict=True):
        assert_allclose(res.params[names], half.params, atol=1e-6)
        assert_allclose(res.bse[names], half.bse, rtol=1e-4)
    assert res.copula_params["rho"].nunique() == 2
    draws = res.bootstrap("nonparametric", 40, rng=0, progress=False).draws
    assert (np.abs(draws.mean() - res.params) < 0.7 * res.bse).all()


def test_a_process_without_state_takes_each_dates_parameters():
    res = model(cm.ArchMargin(vol="HARCH", p=[1, 5]), ["a.omega"]).fix([0, 0.3, 0.1, 0.4, 0.9])
    early, late = (
        arch_model(Y, vol="HARCH", p=[1, 5]).fix([0, w, 0.1, 0.4]).conditional_volatility
        for w in (0.3, 0.9)
    )
    assert_allclose(res.margins["a"].conditional_volatility, np.where(AFTER, late, early))


def test_several_dates_and_a_likelihood_ratio():
    breaks = {pd.Timestamp("2003-06-02"): "copula.rho", DATE: ["copula.rho", "a.nu"]}
    margin = cm.ArchMargin(dist="t")
    res = cm.CopulaModel(DATA, f.Gaussian(), margin, breaks=breaks).fit("fiml")
    assert list(res.params.index[[5, -2, -1]]) == [
        f"a.nu@{DATE}",
        f"copula.rho@{DATE}",
        "copula.rho@2003-06-02",
    ]
    assert res.copula_params["rho"]["2003-05-30":"2003-06-02"].tolist() == res.params[-2:].tolist()
    test = res.compare_lr_test(cm.CopulaModel(DATA, f.Gaussian(), margin).fit("fiml"))
    wald = res.wald_test(
        f"a.nu = a.nu@{DATE}, copula.rho = copula.rho@{DATE} = copula.rho@2003-06-02"
    )
    assert test.df == wald.df_denom == 3
    assert test.pvalue == pytest.approx(stats.chi2.sf(test.statistic, 3))


@pytest.mark.filterwarnings(
    "ignore::copulamodels.exceptions.CopulaModelsWarning"
)  # it barely moves
def test_a_copula_that_moves_and_then_is_constant():
    res = model("empirical", ["copula.rho"], f.Gaussian(), dynamics=Patton()).fit()
    path = res.copula_params["rho"]
    assert path[:"2002-09-30"].nunique() > 100
    assert (path[DATE:] == res.params[f"copula.rho@{DATE}"]).all()
    alone = cm.CopulaModel(res.pit[DATE:], f.Gaussian(), "uniform").fit()
    assert path.iloc[-1] == pytest.approx(alone.copula.rho, abs=1e-6)


@pytest.mark.parametrize(
    ("breaks", "message"),
    [
        ({"1990-01-01": ["a.mu"]}, "outside the sample, which runs from 2001-01-01"),
        ({"2001-06-01": ["copula.rho"]}, "leaves 0 dates for copula.rho,"),
        ({"2001-01-10": ["a.mu"]}, "leaves 7 dates for a.mu,"),
        ({DATE: ["a.mu"], "2002-10-08": ["a.mu"]}, f"leaves 5 dates for a.mu@{DATE}"),
        ({DATE: ["a.nu"]}, "Unknown parameter 'a.nu'"),
        ({"soon": ["a.mu"]}, "not a date"),
        ({"01/10/2002": ["a.mu"]}, "cannot be told apart"),
    ],
)
def test_bad_breaks_are_named(breaks, message):
    with pytest.raises(ValueError, match=message):
        cm.CopulaModel(DATA, f.Gaussian(), breaks=breaks)


def test_breaks_on_other_calendars_and_under_the_cut():
    for data in (DATA.tz_localize("Asia/Tokyo"), DATA.to_period("D")):
        built = cm.CopulaModel(data, f.Gaussian(), "empirical", breaks={DATE: ["copula.rho"]})
        assert (built.fix([0.1, 0.2]).copula_params["rho"] == 0.2).sum() == len(
            DATA[DATE:].dropna()
        )
    with pytest.raises(DataError, match="1smle"):
        cm.CopulaModel(DATA, f.Gaussian(), breaks={"2001-06-01": ["a.mu"]}).fit("1smle")


def garch_x(n, seed):
    """Equation 18 of Oh and Patton: GJR-GARCH with the market's last squared shock."""
    rng = np.random.default_rng(seed)
    market, z = rng.standard_normal((2, n))
    x = pd.DataFrame({"market": market**2, "fall": market**2 * (market <= 0)}).shift(fill_value=1.0)
    variance, shock, y = 1.0, 0.0, np.empty(n)
    for t, (square, fall) in enumerate(x.to_numpy()):
        variance = (
            0.05
            + (0.05 + 0.08 * (shock < 0)) * shock**2
            + 0.75 * variance
            + 0.05 * square
            + 0.1 * fall
        )
        y[t] = shock = np.sqrt(variance) * z[t]
    return pd.DataFrame({"y": y, "m": market}), x


@pytest.mark.parametrize("unit", [1, 0.01])
def test_variance_regressors(unit):
    data, x = garch_x(8000, seed=0)
    margins = {"y": cm.ArchMargin(mean="Zero", o=1, vol_x=x * unit**2), "m": "empirical"}
    with pytest.warns(cm.exceptions.DataWarning, match="cm.Lags"):
        built = cm.CopulaModel(data * unit, f.Independence(), margins)
    res, truth = built.fit(), [0.05 * unit**2, 0.05, 0.08, 0.75, 0.05, 0.1]
    assert list(res.params.index[-2:]) == ["y.market", "y.fall"]
    assert (np.abs(res.params - truth) < 3 * res.bse).all()
    z = np.random.default_rng(0).standard_normal((2, 8000))[1]
    assert_allclose(built.fix(truth).std_resid["y"][100:], z[100:], atol=1e-9)
    if unit == 1:  # it is a process that arch itself can fit

        class ForArch(VarianceRegressors, uv.GARCH):
            num_params, start, stop = 6, 0, 0

        process = ForArch(uv.GARCH(1, 1, 1), x.to_numpy(), list(x))
        uv.GARCH.__init__(process)
        with np.errstate(invalid="ignore"):  # SLSQP may step outside its bounds
            theirs = uv.ZeroMean(data["y"], volatility=process).fit(disp="off", tol=1e-12)
        assert res.llf == pytest.approx(theirs.loglikelihood, abs=1e-5)
        assert_allclose(res.bse, theirs.std_err, rtol=5e-3)
        assert res.simulate(30, regressors=x[:30], rng=0).shape == (30, 2)
        with pytest.raises(ValueError, match="'market', 'fall'"):
            res.simulate(30)
        with pytest.raises(DataError, match="negative values"):
            cm.CopulaModel(data, f.Independence(), cm.ArchMargin(vol_x=x - 1))


def test_simulate_gives_returns_from_the_model():
    margins = {"a": cm.ArchMargin(mean="AR", lags=1, dist="t"), "b": cm.IIDMargin(stats.logistic)}
    built = cm.CopulaModel(DATA, f.Clayton(), margins, breaks={DATE: ["copula.theta"]})
    res = built.fix([0.1, 0.3, 0.05, 0.1, 0.85, 7, 2, 3, 0.2, 2.0])
    drawn = res.simulate(10_000, rng=0)
    again = cm.CopulaModel(drawn, f.Clayton(), margins).fit()
    assert (
        np.abs(again.params - res.params.drop("copula.theta").to_numpy()) < 3.5 * again.bse
    ).all()
    on_dates = res.simulate(rng=0)
    assert on_dates.isna().equals(built.endog.isna())
    assert (
        on_dates[:DATE].corr("kendall").iloc[0, 1]
        < 0.25
        < on_dates[DATE:].corr("kendall").iloc[0, 1]
    )
