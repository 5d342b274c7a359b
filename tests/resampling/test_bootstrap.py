import joblib
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import signal, stats
from statsmodels.stats.sandwich_covariance import S_hac_simple

import copulamodels as cm
from copulamodels import families as f
from copulamodels.common.parallel import seeded_map
from copulamodels.exceptions import EstimationError, InferenceWarning, StandardErrorWarning
from copulamodels.resampling.schemes import Sampler
from tests.reference import samples

KINDS = ["parametric", "nonparametric", "stationary"]
GARCH = cm.CopulaModel(
    samples.returns(), f.Gaussian(), cm.ArchMargin(vol="EGARCH", mean="Zero")
).fit()


def bootstrap(res, kind, reps, **options):
    return res.bootstrap(kind, reps, **({"rng": 0, "progress": False} | options))


@pytest.mark.parametrize("kind", KINDS)
def test_errors_of_normal_data_are_the_closed_forms(kind):
    x = stats.norm.ppf(samples.t_copula(3000, 0.7, np.inf, seed=0))
    x[:2000, 1] = np.nan
    res = cm.CopulaModel(x, f.Gaussian(), cm.ArchMargin(vol="Constant")).fit()
    found = bootstrap(res, kind, 300)
    # The margins are refitted, each on its own count of dates.
    expected = np.sqrt([1 / 3000, 2 / 3000, 1 / 1000, 2 / 1000])
    assert_allclose(found.bse, [*expected, res.bse["copula.rho"]], rtol=0.17)
    assert found.cov_params().loc["y1.mu", "y2.mu"] == pytest.approx(0.7 / 3000, rel=0.5)
    assert (np.abs(found.draws.mean() - res.params) < 0.25 * res.bse).all()


@pytest.mark.parametrize("kind", KINDS)
def test_samples_keep_their_dates_and_their_dependence(kind):
    likelihood = GARCH._fitted.likelihood
    series = Sampler(likelihood, GARCH._fitted.x, 5).draw(kind, np.random.default_rng(0))
    data = GARCH.model.endog
    drawn = data.copy()
    for name, values in zip(data, series, strict=True):
        drawn.loc[data[name].notna(), name] = values
    assert not np.allclose(drawn.dropna(), data.dropna())
    assert drawn.corr("kendall").iloc[0, 1] == pytest.approx(
        data.corr("kendall").iloc[0, 1], abs=0.1
    )


@pytest.mark.filterwarnings("ignore:The uniforms are autocorrelated")
def test_blocks_keep_serial_dependence():
    x = signal.lfilter(
        [1], [1, -0.7], stats.norm.ppf(samples.t_copula(2000, 0.5, np.inf, seed=1)), axis=0
    )
    res = cm.CopulaModel(x, f.Gaussian(), "empirical").fit()
    true = 0.75 / np.sqrt(2000) * np.sqrt(1.49 / 0.51)  # Bartlett's formula
    assert bootstrap(res, "stationary", 300).bse.iloc[0] == pytest.approx(true, rel=0.2)
    assert res.model.fit(cov_type="hac", cov_kwds={"maxlags": 15}).bse.iloc[0] == pytest.approx(
        true, rel=0.2
    )
    assert bootstrap(res, "nonparametric", 300).bse.iloc[0] < 0.7 * true


@pytest.fixture(scope="module")
def skewed():
    x = stats.norm.ppf(samples.t_copula(100, 0.5, np.inf, seed=2))
    x[:, 0] = np.exp(0.5 * x[:, 0])  # skews the estimate of the variance
    margins = {"y1": cm.ArchMargin(vol="Constant"), "y2": "empirical"}
    return x, bootstrap(cm.CopulaModel(x, f.Independence(), margins).fit(), "nonparametric", 999)


@pytest.mark.parametrize("method", ["percentile", "bca"])
def test_intervals_are_scipys_on_the_same_draws(skewed, method):
    x, found = skewed
    draws = type("Draws", (), {"bootstrap_distribution": found.draws["y1.sigma2"].to_numpy()})
    theirs = stats.bootstrap(
        (x[:, 0],),
        np.var,
        n_resamples=0,
        bootstrap_result=draws,
        method=method,
        confidence_level=0.8,
    )
    assert_allclose(
        found.conf_int(0.2, method).loc["y1.sigma2"], theirs.confidence_interval, rtol=0.01
    )


@pytest.mark.parametrize("method", ["msmle", "itau"])
@pytest.mark.parametrize("kind", KINDS[:2])
@pytest.mark.slow
def test_the_bootstraps_of_dakovic_and_czado(method, kind):
    res = cm.CopulaModel(samples.t_copula(1500, 0.5, 3, seed=3), f.StudentT(), "empirical").fit(
        method
    )
    found = bootstrap(res, kind, 199)
    table, delta = found.dependence(method="bca"), res.dependence()
    assert_allclose(table["estimate"], delta["estimate"])
    assert_allclose(table["std_err"], delta["std_err"], rtol=0.25)
    assert (np.abs(table - delta)[["lower", "upper"]].max(axis=1) < 1.2 * delta["std_err"]).all()
    tau = 2 / np.pi * np.arcsin(found.conf_int(method="bca").loc["copula.rho"])
    assert_allclose(table.loc["kendall_tau", ["lower", "upper"]], tau)


@pytest.mark.parametrize("method", ["1smle", "fiml", "onestep", "irho"])
def test_any_estimator_with_fixed_parameters(method):
    model = cm.CopulaModel(
        samples.returns(), f.Gumbel(), cm.ArchMargin(mean="AR", lags=1, vol="Constant")
    )
    res = model.fit_constrained({"a.mu": 0.0}, method)
    found = bootstrap(res, "parametric", 12)
    assert (found.draws["a.mu"] == 0).all()
    assert found.bse.isna().tolist() == res.bse.isna().tolist()
    assert (np.abs(found.draws.mean() - res.params) < 1.5 * res.bse).iloc[1:].all()


def test_failed_refits_are_counted_and_reported():
    u = samples.t_copula(25, 0.993, np.inf, seed=4)  # samples with identical ranks cannot be fitted
    res = cm.CopulaModel(u, f.Gaussian(), "empirical").fit()
    with pytest.warns(InferenceWarning, match="refits failed.*perfectly dependent"):
        found = bootstrap(res, "nonparametric", 400)
    assert found.n_failed == sum(found.failures.values()) == 400 - len(found.draws) > 0
    assert "perfectly dependent" in str(found.summary())


@pytest.mark.filterwarnings("ignore")
def test_refits_that_run_out_of_iterations_name_the_limit():
    res = GARCH.model.fit(start_params=GARCH.params, maxiter=1)
    with pytest.raises(EstimationError, match=r"3 times: .* within fit\(\)'s maxiter=1\)"):
        bootstrap(res, "parametric", 3)


def test_draws_at_infinity_leave_an_interval_and_no_error():
    res = cm.CopulaModel(samples.t_copula(300, 0.5, 8, seed=0), f.StudentT(), "uniform").fit()
    found = bootstrap(res, "parametric", 199)
    with pytest.warns(StandardErrorWarning, match="copula.nu"):
        assert found.bse.isna().tolist() == [False, True]
    assert found.conf_int().loc["copula.nu", "upper"] == np.inf


def test_the_numbers_are_the_same_for_any_workers():
    from distributed import Client

    expected = bootstrap(GARCH, "parametric", 8).draws
    pd.testing.assert_frame_equal(
        bootstrap(GARCH, "parametric", 8, n_jobs=2).draws, expected, check_exact=True
    )
    assert_array_equal(
        bootstrap(GARCH, "parametric", 4, rng=np.random.default_rng(0)).draws, expected[:4]
    )
    cluster = {
        "host": "127.0.0.1",
        "n_workers": 2,
        "threads_per_worker": 2,
        "dashboard_address": "127.0.0.1:0",
    }
    with Client(**cluster) as client, joblib.parallel_config(backend="dask"):
        found = bootstrap(GARCH, "parametric", 8, n_jobs=-1).draws
        assert sum(client.run(lambda dask_worker: dask_worker.state.executed_count).values()) > 0
    pd.testing.assert_frame_equal(found, expected, check_exact=True)


@pytest.mark.filterwarnings("ignore:.*fork")
@pytest.mark.parametrize("backend", ["multiprocessing", "threading"])
def test_so_are_they_on_joblibs_other_back_ends(backend):
    def numbers(n_jobs):
        matched = GARCH.model.fit("gmm", reps=40, rng=0, n_jobs=n_jobs)
        return [bootstrap(GARCH, "parametric", 12, n_jobs=n_jobs).draws, matched.cov_params()]

    with joblib.parallel_config(backend=backend):
        found = numbers(2)
    for ours, expected in zip(found, numbers(1), strict=True):
        pd.testing.assert_frame_equal(ours, expected, check_exact=True)


@pytest.mark.parametrize(("progress", "shown"), [(True, True), (None, False), (False, False)])
def test_a_short_run_shows_a_bar_only_when_asked(progress, shown, capsys):
    assert seeded_map(lambda i, rng: i, 5, 0, None, progress, "counting") == [0, 1, 2, 3, 4]
    assert ("5/5" in capsys.readouterr().err) == shown


@pytest.mark.filterwarnings("ignore:The uniforms are autocorrelated")
def test_blocks_run_through_another_series_gaps():
    x = signal.lfilter([1], [1, -0.8], np.random.default_rng(5).standard_normal((4000, 2)), axis=0)
    x[::2, 1] = np.nan
    res = cm.CopulaModel(x, f.Independence(), cm.IIDMargin(stats.norm)).fit()
    found = bootstrap(res, "stationary", 300, block_length=50).bse["y1.loc"]
    # Both estimate this sample's long-run variance, which is itself noisy.
    hac = S_hac_simple(x[:, 0] - x[:, 0].mean(), nlags=80)
    assert found == pytest.approx(np.sqrt(hac.item()) / 4000, rel=0.13)
