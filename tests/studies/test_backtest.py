import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import copulamodels as cm
from copulamodels import dynamics as d
from copulamodels import families as f
from tests.reference import samples

DATA = samples.returns()
W = np.array([0.5, 0.5])


@pytest.fixture(scope="module")
def rolling():
    return cm.backtest(cm.CopulaModel(DATA, f.Gaussian()), W, 350, refit_every=80, rng=0)


@pytest.mark.parametrize("expanding", [False, True])
def test_each_figure_is_that_of_a_fit_to_the_window(expanding):
    dates = DATA.dropna().index
    found = cm.backtest(
        cm.CopulaModel(DATA, f.Gaussian()),
        W,
        350,
        expanding=expanding,
        refit_every=80,
        n_paths=400_000,
        rng=0,
    )
    assert found.returns.index.equals(dates[350:]) and found.params.index.equals(dates[350::80])
    assert_allclose(found.returns, DATA.loc[dates[350:]] @ W)
    res = cm.CopulaModel(
        DATA[None if expanding else dates[80] : dates[430]][:-1], f.Gaussian()
    ).fit()
    assert_array_equal(found.params.iloc[1], res.params)
    new, own = DATA[dates[430] : dates[509]], dates[430:510]
    margins = res.append(new).margins.values()
    a, b = (0.5 * m.conditional_volatility[own] for m in margins)
    sd, mean = (
        np.sqrt(a * a + b * b + 2 * res.params["copula.rho"] * a * b),
        res.params.filter(like="mu") @ W,
    )
    z = stats.norm.isf(0.05)
    assert_allclose(found.value_at_risk[0.05][own], z * sd - mean, rtol=0.01)
    assert_allclose(
        found.expected_shortfall[0.05][own], stats.norm.pdf(z) / 0.05 * sd - mean, rtol=0.01
    )
    assert_allclose(found.log_score()[own], res.log_score(new)[own])


@pytest.mark.filterwarnings("ignore::copulamodels.exceptions.CopulaModelsWarning")
@pytest.mark.parametrize(
    "margins, dynamics, method",
    [
        (cm.ArchMargin(mean="AR", lags=1, dist="empirical"), d.DCC(), "msmle"),
        ("empirical", d.Patton(), "msmle"),
        (cm.ArchMargin(vol="Constant", dist="t"), d.GAS(), "msmle"),
        (cm.ArchMargin(mean="AR", lags=1), None, "1smle"),
        ("empirical", None, "smm"),
    ],
    ids=["dcc", "patton", "gas", "1smle", "smm"],
)
def test_no_look_ahead(margins, dynamics, method):
    date, changed = DATA.dropna().index[470], DATA.copy()
    changed.loc[date:] = 3 * samples.returns(seed=9, gaps=False).loc[DATA[date:].index]
    before, after = (
        cm.backtest(
            cm.CopulaModel(data, f.Gaussian(), margins, dynamics=dynamics),
            W,
            400,
            refit_every=50,
            n_paths=1000,
            fit_kwds={"method": method} | ({"reps": 50} if method == "smm" else {}),
            rng=0,
        )
        for data in (DATA, changed)
    )
    for member in ("value_at_risk", "expected_shortfall", "params"):  # the date's own too
        assert_allclose(getattr(before, member)[:date], getattr(after, member)[:date], rtol=1e-10)
    assert_allclose(before.log_score("copula")[:date][:-1], after.log_score("copula")[:date][:-1])
    assert not np.allclose(before.value_at_risk.iloc[-1], after.value_at_risk.iloc[-1])


def test_a_true_model_is_hit_at_its_rates_and_a_wrong_one_is_not():
    data = samples.ar_garch(stats.norm.ppf(samples.clayton(12_000, 2, 0)))
    true, wrong = (
        cm.backtest(
            cm.CopulaModel(data, family, cm.ArchMargin(mean="AR", lags=1)),
            W,
            2000,
            expanding=True,
            refit_every=2000,
            n_paths=10_000,
            rng=0,
        )
        for family in (f.Clayton(), f.Frank())
    )
    for level, hits in true.hits.items():
        assert abs(hits.mean() - level) < 3 * np.sqrt(level * (1 - level) / 10_000)
    assert wrong.test_coverage().loc[(0.01, "coverage"), "pvalue"] < 0.001
    assert true.compare_accuracy(wrong, part="copula").statistic > 5


def test_coverage_summary_and_plot(rolling):
    hits = -rolling.returns > rolling.value_at_risk[0.05]
    ratio = 2 * np.subtract(*(stats.bernoulli.logpmf(hits, p).sum() for p in (hits.mean(), 0.05)))
    table = rolling.test_coverage().loc[0.05]
    assert_allclose(table.loc["coverage"], [ratio, 1, stats.chi2.sf(ratio, 1)])
    assert_allclose(table["statistic"].iloc[2], table["statistic"].iloc[:2].sum())
    assert table.index[3] == "dynamic_quantile"
    text = str(rolling.summary())
    assert f"{hits.mean():.4f}" in text and "dates lack a series" in text
    assert max(map(len, text.splitlines())) <= 80
    ax = rolling.plot(0.05)
    ax.figure.canvas.draw()
    assert_allclose(ax.lines[1].get_ydata(), -rolling.returns[hits])


def test_the_figures_do_not_depend_on_the_workers(rolling):
    start = str(DATA.dropna().index[350].date())
    model = cm.CopulaModel(DATA, f.Gaussian())
    again = cm.backtest(
        model, {"a": 0.5, "b": 0.5}, 350, refit_every=80, start=start, rng=0, n_jobs=2
    )
    assert again.value_at_risk.equals(rolling.value_at_risk)


def test_a_failed_fit_leaves_its_dates_without_a_forecast():
    data = pd.DataFrame(stats.norm.ppf(samples.clayton(400, 2, 0)))
    data.iloc[100:200, 1] = data.iloc[100:200, 0]
    with pytest.warns(cm.exceptions.InferenceWarning, match="1 of 3 fits failed"):
        found = cm.backtest(cm.CopulaModel(data, f.Frank(), "empirical"), W, 100, refit_every=100)
    assert found.value_at_risk[0.01].isna().tolist() == [False] * 100 + [True] * 100 + [False] * 100
    assert len(found.hits) == 200 and found.notes[200].startswith("Failed")


def test_a_shock_that_breaks_the_filter_keeps_the_forecasts_up_to_it():
    calm = cm.log_returns(cm.datasets.oil_and_stocks())["2015":].dropna()[:560]
    crash = calm.copy()
    crash.iloc[550] = [0, -22.9]

    def run(data):
        model = cm.CopulaModel(data, f.Gaussian(), dynamics=d.GAS())
        return cm.backtest(
            model, W, 500, start=data.index[530], refit_every=30, n_paths=1000, rng=0
        )

    with pytest.warns(cm.exceptions.InferenceWarning, match="without a forecast"):
        broken = run(crash)
    assert_allclose(broken.value_at_risk[:21], run(calm).value_at_risk[:21], rtol=1e-9)
    assert broken.hits.iloc[20].all() and "the copula's recursion" in broken.notes.iloc[0]


def test_what_is_refused_at_once():
    model = cm.CopulaModel(DATA, f.Gaussian())
    broken = cm.CopulaModel(DATA, f.Gaussian(), breaks={"2004-01-01": ["copula.rho"]})
    for call, message in [
        (lambda: cm.backtest(model, W, 800), "too few to forecast"),
        (lambda: cm.backtest(model, W, 300, start="2002-06-01"), "come before start"),
        (lambda: cm.backtest(model, W, 300, level=0.95), "write 0.05"),
        (lambda: cm.backtest(model, W, 300, fit_kwds={"method": "mle"}), "Unknown method"),
        (lambda: cm.backtest(broken, W, 300), "window before .* The break at 2004-01-01"),
    ]:
        with pytest.raises(ValueError, match=message):
            call()


def test_the_plot_expects_hits_only_on_dates_with_a_position():
    data = pd.DataFrame(np.random.default_rng(0).standard_normal((300, 2)))
    weights = pd.DataFrame(1.0, data.index, data.columns)
    weights.iloc[250:] = 0.0
    model = cm.CopulaModel(data, cm.families.Gaussian(), cm.ArchMargin(vol="Constant"))
    with warnings.catch_warnings(action="ignore"):
        bt = cm.backtest(model, weights, 200, refit_every=100, n_paths=1000, rng=0)
    assert "against 2.5 expected" in bt.plot(0.05).lines[1].get_label()
