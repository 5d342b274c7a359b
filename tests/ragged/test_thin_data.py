"""Designs in which some series, pair or pattern has few dates."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import copulamodels as cm
from copulamodels import families as f
from copulamodels.exceptions import DataError, DataWarning, InferenceWarning, StandardErrorWarning


def uniforms(n, k, seed=0):
    x = np.random.default_rng(seed).multivariate_normal(np.zeros(k), 0.5 + 0.5 * np.eye(k), n)
    return pd.DataFrame(stats.norm.cdf(x), columns=[f"s{j}" for j in range(k)])


def model(data, family, margins="uniform", **options):
    return cm.CopulaModel(data, family, margins, overlap="partial", **options)


@pytest.mark.parametrize("share", [0.15, 0.5])
@pytest.mark.parametrize("kind", ["nonparametric", "stationary"])
def test_a_bootstrap_with_too_few_dates_to_draw_from_is_refused(kind, share):
    data = uniforms(500, 30).mask(np.random.default_rng(0).random((500, 30)) < share)
    res = model(data, f.Gaussian(corr="equi")).fit()
    with pytest.raises(ValueError, match="kind='parametric'"):
        res.bootstrap(kind, 20)
    parametric = res.bootstrap("parametric", 60, rng=0)
    assert parametric.bse.iloc[0] == pytest.approx(res.bse.iloc[0], rel=0.3)


def test_dcc_s_band_stays_wide_until_a_late_series_has_data():
    data = uniforms(1200, 3)
    data.iloc[:800, 0] = np.nan
    dcc = model(data, f.Gaussian(), dynamics=cm.dynamics.DCC())
    res = dcc.fit_constrained({"copula.dcc.beta": 0.9})
    errors = res.dependence_path(measures=["rho"])["s0,s1", "rho", "std_err"]
    assert errors.iloc[:800].median() == pytest.approx(errors.iloc[0], rel=0.2)
    assert errors.iloc[0] == pytest.approx((1 - 0.5**2) / 400**0.5, rel=0.4)


def test_loadings_of_pairs_that_never_meet_have_no_errors():
    data = uniforms(600, 4)
    data.iloc[:300, :2] = data.iloc[300:, 2:] = np.nan
    with pytest.warns(StandardErrorWarning, match="do not identify"):
        res = model(data, f.Factor(groups="series", nu_inv=0, skew=0)).fit()
    assert res.bse.isna().all()


def test_a_break_needs_dates_of_its_own_series():
    data = uniforms(600, 4)
    data.iloc[:297, 0] = np.nan
    with pytest.raises(DataError, match=r"sigma2\[s0\] are observed on 3 of"):
        model(data, f.Factor(groups="series"), breaks={300: ["copula.sigma2[s0]"]})


def test_a_short_series_beside_many_is_warned_of_and_itau_is_not():
    data = uniforms(500, 20)
    data.iloc[:460, 3] = np.nan
    with pytest.warns(InferenceWarning, match="'s3' has 40 dates beside 19 series"):
        model(data, f.Gaussian()).fit()
    assert not any("beside" in note for note in model(data, f.Gaussian()).fit("itau").notes)
    res = model(data, f.Gaussian(corr="equi")).fit()
    with pytest.warns(DataWarning, match="NaN at 0.025"):
        table = res.quantile_dependence([0.025, 0.1], series=["s0", "s3"], reps=20, rng=0)
    assert table["sample"].isna().tolist() == [True, False]


@pytest.mark.parametrize("method", ["gmm", "smm"])
def test_many_short_pairs_do_not_bias_the_tails(method):
    """Each of 105 pairs has 58 dates to itself, and so two ranks below the level 0.05."""
    pairs = np.transpose(np.triu_indices(15, 1))
    observed = np.zeros((len(pairs), 15), dtype=bool)
    np.put_along_axis(observed, pairs, True, axis=1)
    data = uniforms(58 * len(pairs), 15).where(np.repeat(observed, 58, axis=0))
    options = {"n_sim": 20_000} if method == "smm" else {}
    res = model(data, f.Gaussian(corr="equi"), "empirical").fit(method, reps=40, rng=0, **options)
    assert abs(res.params.iloc[0] - 0.5) < 3 * res.bse.iloc[0] < 0.07
    rho, level = res.params.iloc[0], stats.norm.ppf(2 / 58)
    both = stats.multivariate_normal([0, 0], [[1, rho], [rho, 1]]).cdf([level, level])
    assert res.moments["fitted"]["quantile_0.05"] == pytest.approx(both / 0.05, abs=0.01)
