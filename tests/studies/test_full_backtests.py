"""Longer horizons, strategies, the tests of shortfall and CoVaR, files and checkpoints."""

import json
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from arch.bootstrap import MCS
from numpy.testing import assert_allclose
from scipy import stats

import copulamodels as cm
from copulamodels import dynamics as d
from copulamodels import families as f
from copulamodels.diagnostics import risk_tests
from copulamodels.exceptions import DataError, FormatError
from tests.reference import samples

DATA, W = samples.returns(700, gaps=False), np.array([0.5, 0.5])
IID = cm.CopulaModel(DATA, f.Gaussian(), cm.ArchMargin(vol="Constant"))
SMALL = {"refit_every": 100, "n_paths": 5000, "rng": 0}
HERE = Path(__file__).parent


@pytest.fixture(scope="module")
def bt():
    return cm.backtest(
        cm.CopulaModel(DATA, f.Gaussian()),
        W,
        400,
        co_value_at_risk=("a", "b"),
        distress=0.2,
        **SMALL,
    )


def normal_figures(params, weights):
    mean, sd = params.filter(like="mu") @ weights, np.sqrt(params.filter(like="sigma2")) * weights
    return mean, np.sqrt(sd @ sd + 2 * params["copula.rho"] * sd.prod())


def test_a_longer_horizon():
    options = SMALL | {"horizon": 5, "level": 0.05}
    found = cm.backtest(IID, W, 640, **options)
    sums = (DATA @ W).rolling(5).sum().shift(-4)[640:-4]
    pd.testing.assert_series_equal(found.returns, sums, check_names=False, check_freq=False)
    # Every date has the same forecast, so a few of them show its accuracy.
    last = cm.backtest(IID, W, 688, **options | {"n_paths": 100_000})
    mean, sd = normal_figures(last.params.iloc[0], W)
    law = stats.norm(5 * mean, 5**0.5 * sd)
    assert_allclose(last.value_at_risk[0.05], -law.ppf(0.05), rtol=0.02)
    assert_allclose(last.pit, law.cdf(sums[-8:]), atol=0.007)
    each = (
        stats.binomtest(int(h.sum()), h.size, 0.05).pvalue
        for h in (found.hits[0.05][i::5] for i in range(5))
    )
    assert_allclose(found.test_coverage()["pvalue"][0.05, "coverage"], min(5 * min(each), 1))
    scaled = (found.returns / found.expected_shortfall[0.05])[found.hits[0.05]]
    assert_allclose(
        found.test_shortfall()["statistic"].iloc[2], 1 + scaled.sum() / (0.05 * sums.size)
    )
    assert "Bonferroni" in str(found.summary())


@pytest.mark.filterwarnings("ignore::copulamodels.exceptions.CopulaModelsWarning")
def test_a_strategy_sees_the_forecast_of_earlier_data_alone():
    x = pd.Series(np.random.default_rng(0).normal(size=700), DATA.index, name="x")
    model = cm.CopulaModel(DATA, f.Gaussian(), cm.ArchMargin(x, "ARX", 1), dynamics=d.DCC())
    seen = []

    def strategy(forecast):
        seen.append(forecast)
        return 1 / forecast.variance.loc[1]

    found = cm.backtest(model, strategy, 680, **SMALL)
    res = cm.CopulaModel(DATA[:680], f.Gaussian(), model.margins, dynamics=d.DCC()).fit()
    prediction = res.append(DATA[680:], regressors=x[680:].to_frame()).get_prediction(680)
    assert [forecast.origin for forecast in seen] == DATA.index[679:-1].tolist()
    assert_allclose([forecast.mean.loc[1] for forecast in seen], prediction.mean, atol=1e-9)
    assert_allclose(found.weights, weights := 1 / prediction.variance)
    assert_allclose(found.returns, (weights * DATA[680:]).sum(axis=1))
    assert_allclose(found.turnover[1:], weights.diff().abs().sum(axis=1)[1:])
    longer = cm.backtest(model, W, 680, horizon=2, **SMALL)
    assert "at its last known value" in " ".join(str(longer.summary()).split())
    with pytest.raises(ValueError, match=r"On the forecast after 2003-.*weights must be"):
        cm.backtest(IID, lambda forecast: [1, 2, 3], 680, **SMALL)


def test_weights_by_date():
    table = pd.DataFrame({"b": np.linspace(-1, 1, 700), "a": np.arange(700) % 2}, DATA.index)
    found = cm.backtest(IID, table, 600, refit_every=100, n_paths=100_000, rng=0)
    assert_allclose(found.returns, (table * DATA).sum(axis=1)[600:])
    mean, sd = np.transpose(
        [normal_figures(found.params.iloc[0], w) for w in table[["a", "b"]][600:].values]
    )
    assert_allclose(found.value_at_risk[0.05], -stats.norm.ppf(0.05, mean, sd), rtol=0.02)
    with pytest.raises(DataError, match=r"lacks a value on 50 .*ffill"):
        cm.backtest(IID, table[::2], 600)
    for weights in (
        table[["a"]],
        lambda forecast: [1.0 - DATA.index.get_loc(forecast.origin) % 2, 0],
    ):
        half = cm.backtest(IID, weights, 600, **SMALL)
        assert half.hits.index.equals(DATA.index[601::2]) and (half.turnover[1:] == 1).all()
        assert not half.returns[::2].any() and "without a position: 50" in str(half.summary())


def test_du_and_escancianos_published_figures(shared_csv):
    pit = shared_csv("tstests_garch_forecast.csv")["pit"].to_numpy()
    data = np.random.default_rng(0).random((350, 2))
    data[100:, 0] = pit
    model = cm.CopulaModel(data, f.Independence(), "uniform")
    table = cm.backtest(model, [1, 0], 100, refit_every=250).test_shortfall().loc[0.05]
    mean = 0.025 + table["statistic"]["unconditional"] * np.sqrt(0.05 * (1 / 3 - 0.05 / 4) / 250)
    found = [mean, table["statistic"]["conditional"], *table["pvalue"][:2]]
    assert_allclose(found, [0.0277, 2.7680, 0.7377, 0.5974], atol=1e-4)


def test_z2_and_the_dynamic_quantile_test(bt):
    var, shortfall, hits = bt.value_at_risk[0.05], bt.expected_shortfall[0.05], bt.hits[0.05]
    z2 = 1 + (bt.returns / shortfall)[hits].sum() / (0.05 * hits.size)
    found = bt.test_shortfall().loc[(0.05, "z2")]
    assert_allclose(found["statistic"], z2)
    # Under normal forecasts, a loss over its shortfall is that of a standard normal.
    z = np.random.default_rng(0).standard_normal((20_000, hits.size))
    null = 1 - (z * (z > stats.norm.isf(0.05))).mean(axis=1) / stats.norm.pdf(stats.norm.isf(0.05))
    assert_allclose(found["pvalue"], (null <= z2).mean(), atol=0.035)
    centred = hits - 0.05
    design = pd.concat([centred.shift(lag) for lag in range(1, 5)], axis=1).assign(c=1, v=var)[4:]
    explained = design @ np.linalg.lstsq(design, centred[4:])[0]
    expected = [explained @ explained / (0.05 * 0.95), 6]
    assert_allclose(bt.test_coverage().loc[(0.05, "dynamic_quantile")][:2], expected)


def test_the_tests_see_a_tail_that_is_too_thin():
    rng = np.random.default_rng(0)
    data = rng.standard_normal((3500, 2))
    data[500:] = rng.standard_t(3, (3000, 2))
    found = cm.backtest(
        cm.CopulaModel(data, f.Gaussian(), IID.margins["a"]),
        W,
        500,
        **SMALL | {"refit_every": 3000},
    )
    assert (
        found.test_shortfall()["simulated_pvalue"].drop("conditional", level="test") < 0.01
    ).all()
    clustered = np.where(np.arange(2000) % 100 < 5, 0.01, 0.5)
    assert risk_tests.serial_violations(clustered, 0.05, 4)["simulated_pvalue"] < 0.001


def test_covar_on_the_dates_of_distress(bt):
    res = cm.CopulaModel(DATA[:400], f.Gaussian()).fit().append(DATA[400:500])
    prediction = res.get_prediction(400)
    covar = prediction.co_value_at_risk("a", "b", distress=0.2)["estimate"]
    assert_allclose(bt.co_value_at_risk[0.05][:100], covar, rtol=0.06)
    found = cm.backtest(
        res.model,
        W,
        400,
        co_value_at_risk=("a", "b"),
        distress=0.2,
        level=0.25,
        **SMALL | {"n_paths": 400_000},
    )
    later, covar = DATA[400:500], prediction.co_value_at_risk("a", "b", 0.25, 0.2)["estimate"]
    distress = later["b"] <= prediction.quantile(0.2)["b"]
    n, hits = distress.sum(), (-later["a"] > covar)[distress].sum()
    expected = [n, hits, 0.25 * n, stats.binomtest(hits, n, 0.25).pvalue]
    assert_allclose(found.test_co_value_at_risk().loc[0.25], expected)
    with pytest.raises(ValueError, match="has no CoVaR"):
        cm.backtest(IID, W, 600, **SMALL).test_co_value_at_risk()


def test_losses_compare_models(bt):
    y, v, e = bt.returns, -bt.value_at_risk[0.05], -bt.expected_shortfall[0.05]
    assert_allclose(bt.losses("quantile", 0.05), (0.05 - (y <= v)) * (y - v))
    assert_allclose(bt.losses("fz", 0.05), (y <= v) * (y - v) / (0.05 * e) + v / e + np.log(-e) - 1)
    other = cm.backtest(IID, W, 400, **SMALL)
    gains = other.losses("fz", 0.05) - bt.losses("fz", 0.05)
    test = bt.compare_accuracy(other, loss="fz", level=0.05, maxlags=0)
    assert_allclose(test.statistic, gains.mean() / gains.sem(ddof=0))
    confidence_set = MCS(pd.DataFrame({"garch": bt.losses(), "iid": other.losses()}), 0.1, seed=0)
    confidence_set.compute()
    assert "garch" in confidence_set.included
    with pytest.raises(ValueError, match="different returns"):
        bt.compare_accuracy(cm.backtest(IID, [1, 0], 400, **SMALL), "quantile")


def same(first, second):
    for member in ("value_at_risk", "expected_shortfall", "weights", "params"):
        pd.testing.assert_frame_equal(
            getattr(first, member), getattr(second, member), check_exact=True
        )
    return str(first.summary()) == str(second.summary()) and first.log_score().equals(
        second.log_score()
    )


def test_a_backtest_saves_and_loads(bt, tmp_path):
    bt.save(path := tmp_path / "backtest.zip")
    assert same(cm.load(path), bt)
    with zipfile.ZipFile(path) as archive:
        members = {name: archive.read(name) for name in archive.namelist()}
    members["result.json"] = json.dumps(json.loads(members["result.json"]) | {"levels": [0.01]})
    with zipfile.ZipFile(path, "w") as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    with pytest.raises(FormatError, match="does not match"):
        cm.load(path)


def test_the_sample_files_open(tmp_path):
    saved = cm.load(HERE / "backtest-v1.zip")
    assert saved.hits.shape == (40, 2) and "CoVaR" in str(saved.summary())
    (path := tmp_path / "copy.jsonl").write_bytes(
        (HERE / "backtest-checkpoint-v1.jsonl").read_bytes()
    )
    options = {"refit_every": 20, "n_paths": 20_000, "co_value_at_risk": ("a", "b"), "rng": 0}
    resumed = cm.backtest(IID, W, 660, checkpoint=path, **options)
    assert_allclose(resumed.value_at_risk[:20], saved.value_at_risk[:20], rtol=0)


def test_a_killed_backtest_resumes_with_the_same_result(tmp_path):
    path, options = tmp_path / "run.jsonl", {"refit_every": 10, "n_paths": 1000}
    calls = []

    def strategy(forecast):
        calls.append(forecast.origin)
        if len(calls) == 25:
            raise KeyboardInterrupt
        return forecast.optimal_weights("variance")

    with pytest.raises(KeyboardInterrupt):
        cm.backtest(IID, strategy, 660, checkpoint=path, rng=0, **options)
    path.write_bytes(path.read_bytes() + b'{"replication": 2, "fi')
    resumed = cm.backtest(IID, strategy, 660, checkpoint=path, **options)
    assert len(calls) == 25 + 20 + 20  # the two stored fits are checked, by calling it again
    assert same(resumed, cm.backtest(IID, strategy, 660, rng=0, **options))
    for changed, cause in [
        ({"weights": W}, "its weights"),
        ({"weights": lambda forecast: W}, "do not repeat"),
        ({"weights": lambda f: strategy(f) if f.origin < DATA.index[690] else W}, "do not repeat"),
        ({"rng": 1}, "rng"),
        ({"window": 650}, "its windows"),
        ({"model": cm.CopulaModel(1.001 * DATA, f.Gaussian(), IID.margins)}, "its data"),
    ]:
        arguments = {"model": IID, "weights": strategy, "window": 660, **options, **changed}
        with pytest.raises(ValueError, match=cause):
            cm.backtest(**arguments, checkpoint=path)


@pytest.mark.filterwarnings("ignore::copulamodels.exceptions.CopulaModelsWarning")
def test_refits_of_dcc_reach_the_same_maximum_on_any_workers():
    returns = cm.log_returns(cm.datasets.oil_and_stocks())["2007":"2011"].dropna()
    model = cm.CopulaModel(returns, f.Gaussian(), dynamics=d.DCC())
    one, two = (cm.backtest(model, W, 1000, n_paths=1000, rng=0, n_jobs=n) for n in (1, 2))
    assert len(one.params) > 10 and same(one, two)
    fresh = cm.CopulaModel(returns[100:1100], f.Gaussian(), dynamics=d.DCC()).fit()
    assert_allclose(one.params.iloc[5], fresh.params, rtol=1e-5)


@pytest.mark.filterwarnings("ignore::copulamodels.exceptions.CopulaModelsWarning")
def test_log_scores_of_different_series_are_not_compared():
    data = samples.returns(700, k=3, gaps=False)
    data.iloc[:450, 2] = np.nan
    model = cm.CopulaModel(data, f.Gaussian(), IID.margins["a"], overlap="partial")
    short, long = (
        cm.backtest(model, [1, 1, 0], n, start=data.index[600], **SMALL) for n in (200, 600)
    )
    with pytest.raises(ValueError, match="leave out different series"):
        short.compare_accuracy(long)


def test_a_checkpoint_is_refused_after_a_value_that_the_strategy_reads_has_changed(tmp_path):
    changes = {"from": DATA.index[-1]}

    def strategy(forecast):
        return [w if forecast.origin < changes["from"] else 0.5 * w for w in W]

    options = {"refit_every": 10, "n_paths": 1000, "checkpoint": tmp_path / "run.jsonl"}
    cm.backtest(IID, strategy, 660, rng=0, **options)
    changes["from"] = DATA.index[-3]
    with pytest.raises(ValueError, match="do not repeat"):
        cm.backtest(IID, strategy, 660, **options)
