"""Risk by date, against closed forms, published values, simulation and the delta method by hand."""

import itertools

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, optimize, stats

import copulamodels as cm
from copulamodels import dynamics as d
from copulamodels import families as f
from copulamodels.exceptions import InferenceWarning, StandardErrorWarning
from tests.reference import samples

DATA, GARCH = samples.returns(), [0.02, 0.05, 0.1, 0.85]
UNIFORMS = pd.DataFrame(samples.t_copula(60, 0.5, 5, 0), columns=["a", "b"])
Z = stats.norm.ppf(0.05)


@pytest.fixture(scope="module")
def normal():
    """A bivariate normal with a moving correlation, and each date's means, deviations and rho."""
    res = cm.CopulaModel(DATA, f.Gaussian(), dynamics=d.GAS()).fix([*GARCH, *GARCH, 0.1, 0.1, 0.9])
    rho = res.copula_params["rho"]
    return res, res.conditional_volatility.loc[rho.index], rho


def test_one_series_has_the_normal_formulas(normal):
    prediction, sd = normal[0].get_prediction(), normal[0].conditional_volatility
    assert_allclose(normal[0].predict(), 0.02 + 0 * sd)
    assert_allclose(prediction.variance, sd**2)
    assert_allclose(prediction.quantile([0.05, 0.5])[0.05], 0.02 + Z * sd)
    a = sd["a"].dropna()
    assert_allclose(prediction.value_at_risk({"a": -2}), 2 * (0.02 - Z * a))
    assert_allclose(prediction.expected_shortfall([1, 0]), stats.norm.pdf(Z) / 0.05 * a - 0.02)
    found = prediction.expected_shortfall([-1, 0], units="log_percent")  # a lognormal's tail mean
    growth = np.exp(0.0002 + (a / 100) ** 2 / 2) * stats.norm.cdf(Z + a / 100) / 0.05
    assert_allclose(found, 100 * (growth - 1))


def test_a_pair_has_the_normal_formulas(normal):
    (res, sd, rho), options = normal, {"alpha": None}
    prediction, a = res.get_prediction(), sd["a"]

    def found(name, **keywords):
        return getattr(prediction, name)("a", "b", **keywords, **options)["estimate"]

    rest = np.sqrt(1 - rho**2)
    assert_allclose(found("co_value_at_risk", condition="at"), -0.02 - a * Z * (rho + rest))
    assert_allclose(
        found("co_value_at_risk", condition="at", tail="upper"), 0.02 - a * Z * (rho + rest)
    )
    assert_allclose(found("delta_co_value_at_risk", condition="at"), -a * Z * rho, atol=1e-8)
    depth = stats.norm.pdf(Z) / 0.05
    expected = -0.02 + a * (rest * depth - rho * Z)
    assert_allclose(found("co_expected_shortfall", condition="at"), expected, rtol=1e-6)
    assert_allclose(found("marginal_expected_shortfall"), a * rho * depth - 0.02, atol=1e-6)
    for t in (0, 77, 300):

        def moment(z, power, t=t):
            def terms(v):
                return (
                    v**power * stats.norm.pdf(v) * stats.norm.cdf(Z, rho.iloc[t] * v, rest.iloc[t])
                )

            return integrate.quad(terms, -12, z, epsabs=1e-14)[0]

        z = optimize.brentq(lambda z: moment(z, 0) - 0.0025, -9, 0, xtol=1e-12)
        assert_allclose(found("co_value_at_risk").iloc[t], -0.02 - a.iloc[t] * z, rtol=1e-8)
        below = moment(z, 1)
        assert_allclose(
            found("co_expected_shortfall").iloc[t], -0.02 - a.iloc[t] * below / 0.0025, 1e-6
        )
    assert_allclose(prediction.cov().xs("a", level=1)["b"], rho * sd.prod(axis=1), atol=1e-5)


def test_a_portfolio_has_the_same_error_on_every_date(normal):
    res, sd, rho = normal
    a, b = 0.7 * sd["a"], -0.3 * sd["b"]
    spread, prediction = np.sqrt(a * a + b * b + 2 * rho * a * b), res.get_prediction(rng=0)
    errors = prediction.value_at_risk([0.7, -0.3]) / (-Z * spread - 0.008) - 1
    assert errors.abs().max() < 0.02 and errors.diff().std() < 0.003
    expected = stats.norm.pdf(Z) / 0.05 * spread - 0.008
    assert_allclose(prediction.expected_shortfall([0.7, -0.3]), expected, rtol=0.02)


@pytest.mark.parametrize(
    ("rho", "nu", "level"), [(0.4773018, 14.75944, 0.005570633), (0.0362176, 9.74001, 0.02334617)]
)
def test_the_published_values_of_the_t(rho, nu, level):
    res = cm.CopulaModel(UNIFORMS, f.StudentT(), "uniform").fix([rho, nu])
    found = res.get_prediction().co_value_at_risk("b", "a")
    assert_allclose(-found["estimate"], level, rtol=1e-6)
    assert found["std_err"].isna().all()


@pytest.mark.parametrize(
    "family",
    [
        f.Clayton(2.0, rotation=90),
        f.Gumbel(3.0),
        f.Frank(-4.0),
        f.Plackett(5.0),
        f.StudentT(0.95, 3.0),
        f.SymmetrizedJoeClayton(0.2, 0.5),
        f.Mixture([f.Clayton(3.0, rotation=270), f.Joe(2.0)], [0.4, 0.6]),
        f.Factor([0.5, 4.0], 0.2, -0.3, groups=["x", "y"]),
    ],
    ids=repr,
)
def test_every_family_agrees_with_its_draws(family):
    if isinstance(family, f.Factor):  # whose conditional quantiles are roots of integrals
        u = family.rvs(1_000_000, rng=0)
    else:  # these points err less than a million random ones
        u = family.inverse_rosenblatt(stats.qmc.Sobol(2, seed=0).random_base2(17))
    data, z = UNIFORMS.apply(stats.norm.ppf), stats.norm.ppf(u)
    prediction = cm.CopulaModel(data, family, cm.IIDMargin(stats.norm())).fix([]).get_prediction()
    for tail, (at_risk, given) in itertools.product(["lower", "upper"], [(0, 1), (1, 0)]):
        sizes = z if tail == "upper" else -z
        arguments, options = (
            (data.columns[at_risk], data.columns[given]),
            {"distress": 0.1, "tail": tail},
        )
        losses = sizes[sizes[:, given] > stats.norm.isf(0.1), at_risk]
        var = np.quantile(losses, 0.8)
        found = [
            prediction.co_value_at_risk(*arguments, 0.2, **options),
            prediction.co_expected_shortfall(*arguments, 0.2, **options),
            prediction.marginal_expected_shortfall(*arguments, **options),
        ]
        expected = [var, losses[losses > var].mean(), losses.mean()]
        assert_allclose([table.iloc[0, 0] for table in found], expected, atol=0.02)


@pytest.mark.parametrize(
    ("family", "params"),
    [
        (f.Clayton(), [0.0, 0.1, 0.9]),
        (f.Gumbel(rotation=90), [0.0, 0.05, 0.9]),
        (f.StudentT(rotation=90), [0.1, 0.1, 0.9, 4.0]),
    ],
    ids=repr,
)
def test_a_moving_portfolio_is_the_next_forecast(family, params):
    data, margin = samples.returns(300, gaps=False), cm.ArchMargin(dist="skewt")
    model = cm.CopulaModel(data[:299], family, margin, dynamics=d.GAS())
    res = model.fix([*GARCH, 5.0, -0.2, *GARCH, 8.0, 0.1, *params])
    forecast = res.forecast(1, 400_000, rng=0)
    prediction = res.append(data[299:]).get_prediction(-1, n_paths=400_000, rng=1)
    theirs = forecast.expected_shortfall([1, -0.5])
    assert abs(prediction.expected_shortfall([1, -0.5]).item() - theirs) < 5 * theirs.std_err
    for condition in ("beyond", "at"):
        for name in (
            "co_value_at_risk",
            "delta_co_value_at_risk",
            "co_expected_shortfall",
            "marginal_expected_shortfall",
        ):
            options = {"condition": condition, "tail": "upper"}
            theirs = getattr(forecast, name)("b", "a", **options)
            ours = getattr(prediction, name)("b", "a", **options).iloc[0, 0]
            assert abs(ours - theirs) < 4 * theirs.std_err


@pytest.mark.filterwarnings("ignore::copulamodels.exceptions.CopulaModelsWarning")
@pytest.mark.parametrize(
    ("margin", "family", "dynamics", "k"),
    [
        (cm.ArchMargin(dist="empirical", pareto_tails=0.1), f.Gaussian(), d.DCC(), 3),
        (cm.ArchMargin(mean="AR", lags=1, dist="t"), f.Frank(), d.GAS(), 2),
    ],
)
def test_an_appended_date_knows_no_later_one(margin, family, dynamics, k):
    data = samples.returns(700, k=k)
    res = cm.CopulaModel(data[:500], family, margin, dynamics=dynamics, overlap="partial").fit()
    changed, date = data[500:650].copy(), data.index[600]
    changed.loc[date:] *= [-1.3, 0.8, 1.1][:k]
    first, second = (
        res.append(new).get_prediction(500, n_paths=5000, rng=0) for new in (data[500:650], changed)
    )
    for measure in (
        lambda p: p.co_value_at_risk("a", "b"),
        lambda p: p.value_at_risk([1] * k),
        lambda p: p.mean,
    ):
        assert_allclose(measure(first)[:date], measure(second)[:date], rtol=1e-4, atol=1e-9)
    assert not np.allclose(first.variance.iloc[-1], second.variance.iloc[-1])


@pytest.mark.filterwarnings("ignore::copulamodels.exceptions.CopulaModelsWarning")
@pytest.mark.parametrize(
    "options", [{"breaks": {"2003-06-02": ["copula.rho", "a.nu"]}}, {"dynamics": d.GAS()}], ids=str
)
def test_the_band_is_the_delta_method_through_both_stages(options):
    res = cm.CopulaModel(
        samples.returns(1200), f.StudentT(), cm.ArchMargin(dist="t"), **options
    ).fit()

    def measure(params):
        prediction = res.model.fix(params).get_prediction()
        return prediction.co_expected_shortfall("a", "b", alpha=None)["estimate"].to_numpy()

    steps = np.diag(1e-3 * res.bse)
    slopes = np.array([measure(res.params + h) - measure(res.params - h) for h in steps]).T / (
        2e-3 * res.bse.to_numpy()
    )
    expected = np.sqrt((slopes @ res.cov_params().to_numpy() * slopes).sum(axis=1))
    table = res.get_prediction().co_expected_shortfall("a", "b", alpha=0.1)
    assert_allclose(table["std_err"], expected, rtol=2e-3)
    assert_allclose(table["upper"] - table["estimate"], -Z * expected, rtol=2e-3)


def test_the_band_of_an_empirical_quantile():
    data = np.random.default_rng(0).standard_normal((20_000, 2))
    res = cm.CopulaModel(data, f.Gaussian(), cm.ArchMargin(vol="Constant", dist="empirical")).fit()
    table = res.get_prediction().value_at_risk([1, 0], 0.2, alpha=0.05)
    expected = np.sqrt(0.2 * 0.8 / 20_000) / stats.norm.pdf(stats.norm.ppf(0.2))
    assert_allclose(table["std_err"], expected, rtol=0.25)  # a bootstrap's error falls as n**-0.25
    with pytest.warns(InferenceWarning, match="beyond the sample"):
        res.get_prediction().value_at_risk([1, 0], 1e-5)


def test_any_pair_of_a_wide_ragged_model():
    data = samples.returns(700, k=4)
    family = f.Gaussian(corr="factor", groups=list("xxyy"))
    res = cm.CopulaModel(data, family, overlap="partial").fit()
    table = res.get_prediction().co_value_at_risk("d", "b", condition="at")
    assert table.index.equals(data[["b", "d"]].dropna().index) and (table["std_err"] > 0).all()
    rho = np.sin(np.pi / 2 * res.copula.kendall_tau()[1, 3])
    sd = res.conditional_volatility["d"][table.index]
    assert_allclose(table["estimate"], -res.params["d.mu"] - sd * Z * (rho + np.sqrt(1 - rho**2)))


def test_a_copula_without_formulas_is_simulated():
    data = np.random.default_rng(0).standard_normal((200, 4))
    family = f.Factor(
        [1.0, 1.0],
        nu_inv=0.0,
        skew=0.0,
        group_sigma2=[1.0, 2.0],
        groups=list("xxyy"),
        group_factors=True,
        shocks="normal",
    )
    res = cm.CopulaModel(data, family, cm.IIDMargin(stats.norm, scale=1)).fix([0.0] * 4)
    prediction = res.get_prediction(n_paths=400_000, rng=0)
    found = prediction.marginal_expected_shortfall("y1", "y2")["estimate"]
    assert_allclose(found, 2 / 3 * stats.norm.pdf(Z) / 0.05, atol=0.02)
    with pytest.raises(ValueError, match="only be simulated"):
        prediction.co_value_at_risk("y1", "y2", condition="at")


def test_start_and_end(normal):
    res = normal[0]
    assert res.predict("2003", "2003-02").index.equals(DATA.loc["2003":"2003-02"].index)
    assert res.predict(5, 9).index.equals(DATA.index[5:10])
    for span, message in [
        ((None, "2030"), "use append"),
        ((0, 5000), "use append"),
        (("2003", "2002"), "No date"),
        (("soon", None), "must be a label"),
    ]:
        with pytest.raises(ValueError, match=message):
            res.predict(*span)
    with pytest.raises(ValueError, match=r"no date from .* with all of 'a', 'b'"):
        res.get_prediction(0, 10).co_value_at_risk("a", "b")


def test_what_has_no_answer_is_refused():
    data = UNIFORMS.apply(stats.norm.ppf)
    res = cm.CopulaModel(data, f.Gaussian(0.5), cm.IIDMargin(stats.cauchy())).fix([])
    with pytest.raises(ValueError, match="mean is infinite"):
        res.get_prediction().co_expected_shortfall("a", "b")
    with pytest.raises(ValueError, match="Only a position in one series"):
        res.get_prediction().value_at_risk([1, 1], alpha=0.05)
    with pytest.raises(ValueError, match="each once"):
        res.get_prediction().co_value_at_risk("a", "a")
    with pytest.warns(StandardErrorWarning):
        fit = cm.CopulaModel(
            UNIFORMS, f.Mixture([f.Gaussian(0.5), f.Gaussian(0.5)]), "uniform"
        ).fit()
    with pytest.warns(StandardErrorWarning, match="no band"):
        assert fit.get_prediction().co_value_at_risk("a", "b")["lower"].isna().all()


def test_the_plot_has_the_measures_as_returns(normal):
    prediction = normal[0].get_prediction()
    lines = {line.get_label(): line.get_ydata() for line in prediction.plot("a", "b").lines}
    covar = prediction.co_value_at_risk("a", "b")["estimate"]
    assert_allclose(lines["5% CoVaR"], -covar)
    assert_allclose(lines["5% value at risk"], prediction.quantile(0.05)["a"][covar.index])
    assert_allclose(lines["Return"], DATA["a"][covar.index])


def test_a_moving_gumbel_near_independence_keeps_its_tails():
    data, margin = samples.returns(60, gaps=False), cm.IIDMargin(stats.t(5))
    moving = cm.CopulaModel(data, f.Gumbel(), margin, dynamics=d.GAS()).fix([np.log(0.1), 0, 0])
    assert_allclose(moving.copula_params["theta"].iloc[-1], 1.1)
    found = moving.get_prediction(-1, n_paths=2_000_000, rng=0).expected_shortfall([-1, -1], 0.01)
    u = f.Gumbel(1.1).rvs(2_000_000, rng=1)
    sums = np.sort(stats.t.ppf(u[u.max(axis=1) > 0.95], 5).sum(axis=1))
    assert sums[-20_000] > 2 * stats.t.ppf(0.95, 5)  # so no large sum was left out
    assert_allclose(found, sums[-20_000:].mean(), rtol=0.015)


def test_a_mean_at_the_edge_of_a_negative_claytons_support():
    res = cm.CopulaModel(UNIFORMS, f.Clayton(-0.7), cm.IIDMargin(stats.norm())).fix([])
    found = res.get_prediction().marginal_expected_shortfall("a", "b", condition="at")
    mean = integrate.quad(
        lambda p: stats.norm.ppf(((p ** (7 / 3) - 1) * 0.05**0.7 + 1) ** (1 / 0.7)), 0, 1
    )
    assert_allclose(found["estimate"], -mean[0], rtol=1e-6)


def test_a_band_on_few_values_says_so():
    res = cm.CopulaModel(DATA, f.Gaussian(), "empirical").fit()
    with pytest.warns(InferenceWarning, match="band is too narrow"):
        res.get_prediction().value_at_risk([1, 0], 0.004, alpha=0.05)


def test_the_band_of_an_empirical_tails_mean_covers_and_is_skewed(monkeypatch):
    """With 1000 values of t(5), the mean beyond the 1% quantile rests on ten of them."""
    monkeypatch.setattr("copulamodels.forecasting.bands._RESAMPLES", 2)  # for std_err alone
    law, rng, covered = stats.t(5), np.random.default_rng(0), []
    true = -law.expect(ub=law.ppf(0.01), conditional=True)
    for _ in range(60):
        data = pd.DataFrame(law.rvs((1000, 2), random_state=rng), columns=["a", "b"])
        prediction = cm.CopulaModel(data, f.Gaussian(), "empirical").fit().get_prediction(-1)
        row = prediction.expected_shortfall([1, 0], 0.01, alpha=0.05).iloc[0]
        covered.append([row["lower"] < true < row["upper"], *(row - row["estimate"]).iloc[2:]])
    share, below, above = np.mean(covered, axis=0)
    assert share > stats.binom.ppf(0.01, 60, 0.95) / 60
    assert above > -1.5 * below


@pytest.mark.parametrize(("dist", "horizon"), [("t", 1), ("normal", 3)])
def test_a_short_positions_infinite_shortfall_says_so(dist, horizon):
    res = cm.CopulaModel(DATA.dropna(), f.Gaussian(), cm.ArchMargin(dist=dist)).fit()
    forecast, options = res.forecast(horizon, n_paths=20_000, rng=0), {"units": "log_percent"}
    calls = [
        lambda: forecast.expected_shortfall([1, -1], **options),
        lambda: forecast.co_expected_shortfall("b", "a", tail="upper", **options),
    ]
    if horizon == 1:
        calls.append(lambda: res.get_prediction(-2).expected_shortfall([1, -1], **options))
    for call in calls:
        with pytest.warns(InferenceWarning, match="gain of 'b' has an infinite mean"):
            call()
    # These exist, and any warning fails the test.
    forecast.expected_shortfall([1, 1], **options)
    forecast.value_at_risk([1, -1], **options)
    forecast.expected_shortfall([1, -1], units="simple_percent")
    with pytest.warns(InferenceWarning, match="fits warned"):
        bt = cm.backtest(
            res.model, [1, -1], res.nobs - 8, horizon=horizon, n_paths=2000, rng=0, **options
        )
    assert "infinite mean" in bt.notes.iloc[0]
