import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose

import copulamodels as cm
from copulamodels import families as f
from copulamodels.dynamics import DCC
from tests.reference import samples

U = samples.t_copula(800, 0.5, 5, 0)


def fit(family, data=U, margins="uniform", **keywords):
    return cm.CopulaModel(data, family, margins, **keywords).fit()


def test_known_margins_give_a_hac_t_test_of_the_log_densities():
    clayton, gumbel = fit(f.Clayton()), fit(f.Gumbel())
    table = cm.compare([clayton, gumbel], baseline=1, maxlags=4)
    gaps = clayton.copula.logpdf(U) - gumbel.copula.logpdf(U)
    options = {"maxlags": 4, "use_correction": False}
    expected = sm.OLS(gaps, np.ones(800)).fit(cov_type="HAC", cov_kwds=options)
    assert table.index.tolist() == ["Clayton", "Gumbel"]
    assert table["test"].tolist() == ["Rivers-Vuong", "baseline"]
    found = table.loc["Clayton", ["statistic", "pvalue", "llf", "bic"]].tolist()
    assert_allclose(found, [*expected.tvalues, *expected.pvalues, clayton.llf, clayton.bic], 1e-6)


@pytest.mark.parametrize(
    "margins", ["empirical", cm.ArchMargin(vol="Constant")], ids=["ranks", "normal"]
)
@pytest.mark.slow
def test_the_variance_has_the_margins_error(margins):
    """The jackknife knows nothing of influence functions."""
    from scipy import stats

    def fits(data):
        return [fit(family, data, margins) for family in (f.Clayton(), f.Gumbel())]

    data = stats.norm.ppf(samples.t_copula(250, 0.8, np.inf, 2))
    gaps = [np.subtract(*(r.llf for r in fits(np.delete(data, t, axis=0)))) for t in range(250)]
    table = cm.compare(fits(data), baseline=1, maxlags=0)
    error = np.subtract(*table["llf"]) / table["statistic"].iloc[0]
    assert error == pytest.approx(np.sqrt(250 * np.var(gaps)), rel=0.1)


def test_nested_models_get_the_likelihood_ratio():
    u = np.vstack([samples.t_copula(150, 0.1 + 0.7 * (i % 2), 5, i) for i in range(8)])
    gas = cm.dynamics.GAS()
    fits = {
        "normal": fit(f.Gaussian(), u),
        "t": fit(f.StudentT(), u),
        "moving": fit(f.StudentT(), u, dynamics=gas),
    }
    table = cm.compare(fits, baseline="t")
    assert table["test"].tolist() == ["likelihood ratio", "baseline", "none"]
    assert table.loc["normal", "pvalue"] == fits["t"].compare_lr_test(fits["normal"]).pvalue
    assert "test_time_variation" in table.loc["moving", "note"]
    moving = fits["moving"].compare_lr_test(fit(f.Gaussian(), u, dynamics=gas))
    assert moving.df == 1 and "on the boundary" in moving.note
    assert cm.compare(fits).loc[min(fits, key=lambda name: fits[name].aic), "test"] == "baseline"


def test_what_cannot_be_compared():
    res = fit(f.Gaussian())
    twice = cm.compare([res, res])
    assert twice.index.tolist() == ["Gaussian (1)", "Gaussian (2)"]
    assert "same density" in twice["note"].iloc[1]
    for other, message in [
        (fit(f.Clayton(), U[1:]), "different samples"),
        (fit(f.Clayton(), U[::-1]), "different samples"),
        (fit(f.Clayton(), U, "empirical"), "not both have a density"),
        (cm.CopulaModel(U, f.Clayton(), "uniform").fit("gmm", reps=50), "matches moments"),
    ]:
        with pytest.raises(ValueError, match=message):
            cm.compare([res, other])
    with pytest.raises(ValueError, match="baseline must be"):
        cm.compare([res, res], baseline="t")
    with pytest.raises(TypeError, match="list or a dict"):
        cm.compare(res)


def test_a_further_break_and_a_wider_margin_are_nested():
    from scipy import stats

    one, two = ({date: ["copula.rho"] for date in dates} for dates in ([300], [300, 600]))
    table = cm.compare([fit(f.Gaussian(), breaks=breaks) for breaks in (one, two)], baseline=0)
    assert (
        table.index[0] == "Gaussian; break at 300" and table["test"].iloc[1] == "likelihood ratio"
    )
    for small, large in (("normal", "ged"), ("t", "skewt")):
        margins = (cm.ArchMargin(vol="Constant", dist=dist) for dist in (small, large))
        fits = [cm.CopulaModel(stats.t.ppf(U, 6), f.Gaussian(), m).fit("fiml") for m in margins]
        assert cm.compare(fits, baseline=0)["note"].iloc[1] == "contains the baseline, 2 df"


@pytest.mark.filterwarnings("ignore::copulamodels.exceptions.CopulaModelsWarning")
def test_what_is_not_nested_or_not_identified():
    negative = samples.t_copula(500, -0.3, 5, 0)  # Gumbel ends at independence, which the t has
    table = cm.compare([fit(f.Gumbel(), negative), fit(f.StudentT(), negative)])
    assert table["test"].tolist() == ["Rivers-Vuong", "baseline"]
    model = cm.CopulaModel(samples.returns(gaps=False), f.Gaussian())
    joint = model.fit("fiml")
    assert "too alike" in cm.compare([joint, model.fit()], baseline=0)["note"].iloc[1]
    with pytest.raises(ValueError, match=r"does not identify a\.beta"):
        joint.compare_lr_test(model.fit_constrained({"a.alpha[1]": 0}, "fiml"))


def test_ranks_of_a_series_and_of_its_residuals_are_not_compared():
    y, filtered = samples.returns(gaps=False), cm.ArchMargin(dist="empirical")
    with pytest.raises(ValueError, match="ranked after different filters"):
        cm.compare([fit(f.Gaussian(), y, margins) for margins in ("empirical", filtered)])


@pytest.mark.filterwarnings("ignore::copulamodels.exceptions.BoundaryWarning")
@pytest.mark.filterwarnings("ignore::copulamodels.exceptions.StandardErrorWarning")
@pytest.mark.parametrize("k", [2, 5])
def test_dcc_pays_for_its_long_run_correlations(k):
    u, pairs = f.Gaussian(0.5, k_dim=k).rvs(800, rng=0), k * (k - 1) // 2
    model = cm.CopulaModel(u, f.Gaussian(), "uniform", dynamics=DCC())
    constant, moving = fit(f.Gaussian(), u), model.fit()
    assert (constant.df_model, moving.df_model) == (pairs, pairs + 2)
    assert f"{pairs + 2} ({pairs} targeted)" in str(moving.summary())
    assert moving.bic == pytest.approx((pairs + 2) * np.log(800) - 2 * moving.llf)
    table = cm.compare([constant, moving])
    assert table["test"].tolist() == ["baseline", "none"]
    assert "test_time_variation" in table["note"].iloc[1]
    with pytest.raises(ValueError, match="test_time_variation"):
        moving.compare_lr_test(constant)
    with pytest.raises(ValueError, match="Call the test on the larger"):
        constant.compare_lr_test(moving)
    with pytest.warns(cm.exceptions.InferenceWarning, match="conservative. test_time_variation"):
        assert model.fit_constrained({"copula.dcc.beta": 0.9}).compare_lr_test(constant).df == 1


@pytest.mark.filterwarnings("error", "ignore:The uniforms are autocorrelated")
def test_a_shorter_autoregression_is_nested():
    y = samples.returns(gaps=False)
    y += 0.3 * y.shift(fill_value=0.0)  # so that the two variances start from other residuals
    margins = cm.ArchMargin(hold_back=1), cm.ArchMargin(mean="AR", lags=1)
    small, large = (cm.CopulaModel(y, f.Gaussian(), m).fit("fiml") for m in margins)
    row = cm.compare([small, large]).iloc[0]
    assert (row["test"], row["note"]) == ("likelihood ratio", "within the baseline, 2 df")
    assert row["statistic"] == pytest.approx(2 * (large.llf - small.llf))


@pytest.mark.filterwarnings("ignore::copulamodels.exceptions.CopulaModelsWarning")
def test_held_values_can_exclude_the_constant_copula():
    u = f.Gaussian(0.5, k_dim=3).rvs(800, rng=0)
    constant = fit(f.Gaussian(), u)
    model = cm.CopulaModel(u, f.StudentT(), "uniform", dynamics=DCC())
    heavy = model.fit_constrained({"copula.nu": 3, "copula.dcc.beta": 0.9})
    with pytest.raises(ValueError, match="not nested"):
        heavy.compare_lr_test(constant)
    moving = model.fit_constrained({"copula.dcc.alpha": 0.2, "copula.dcc.beta": 0.7})
    for other in (heavy, moving, model.fix([0.1, 0.85, 30])):
        assert cm.compare([constant, other])["test"].iloc[1] == "Rivers-Vuong"
    still = model.fit_constrained({"copula.dcc.beta": 0.9})
    assert cm.compare([constant, still], baseline=0)["note"].iloc[1].startswith("Nested. See")


@pytest.mark.filterwarnings("ignore::copulamodels.exceptions.CopulaModelsWarning")
def test_a_coefficient_at_zero_is_not_taken_for_absent():
    y = samples.returns(gaps=False)
    calm = (y["a"].abs() < 0.3).astype(float).rename("calm")  # it could only lower the variance
    margins = cm.ArchMargin(vol_x=calm, hold_back=2), cm.ArchMargin(mean="AR", lags=2)
    fits = [fit(f.Gaussian(), y, {"a": m, "b": cm.ArchMargin()}) for m in margins]
    assert (fits[0].params.filter(like="calm").abs() < 1e-9).tolist() == [True]
    assert cm.compare(fits, baseline=0)["test"].iloc[1] != "likelihood ratio"


def test_ranks_after_other_regressors_get_no_test():
    y = samples.returns(gaps=False)
    x = pd.DataFrame(np.random.default_rng(0).standard_normal(y.shape), y.index, ["p", "q"])
    fits = [fit(f.Gaussian(), y, cm.ArchMargin(z, "LS", dist="empirical")) for z in (x[["p"]], x)]
    row = cm.compare(fits, baseline=0).iloc[1]
    assert row["test"] == "none" and "different filters" in row["note"]


@pytest.mark.filterwarnings("ignore::copulamodels.exceptions.CopulaModelsWarning")
def test_columns_are_matched_by_name():
    data = samples.returns(600, k=3)

    def fits(order):
        options = [
            {"copula": f.Gaussian()},
            {"copula": f.Clayton()},
            {"copula": f.Gaussian(), "dynamics": cm.dynamics.DCC()},
            {"copula": f.Gaussian(), "breaks": {"2002-06-03": ["a.omega"]}},
        ]
        return [cm.CopulaModel(data[order], **given).fit() for given in options]

    t = cm.CopulaModel(data, f.StudentT()).fit()
    same, shuffled = fits(["a", "b", "c"]), fits(["c", "a", "b"])
    tables = [cm.compare([t, *others], baseline=0) for others in (same, shuffled)]
    pd.testing.assert_frame_equal(*tables, rtol=1e-3)
    assert_allclose(*(t.compare_lr_test(others[0]).pvalue for others in (same, shuffled)), 1e-3)


def test_a_quarter_turn_changes_with_the_order_of_the_columns():
    u = pd.DataFrame(samples.clayton(400, 2, 0) * [-1, 1] + [1, 0], columns=["a", "b"])
    normal, turned = fit(f.Gaussian(), u), fit(f.Clayton(rotation=90), u)
    swapped = fit(f.Clayton(rotation=270), u[["b", "a"]])
    found = (
        cm.compare([normal, other], baseline=0)["statistic"].iloc[1] for other in (turned, swapped)
    )
    assert_allclose(*found, rtol=1e-6)
