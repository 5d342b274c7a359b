"""All that follows a fit of a wide model."""

import itertools
import tracemalloc
import warnings
from functools import cache, partial

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import copulamodels as cm
from copulamodels.dynamics import DCC, DECO, GAS
from copulamodels.families import Gaussian, StudentT
from tests.reference import densities, simulations

COLUMNS, MEMBERS = list("abcdefg"), np.array([0, 1, 0, 2, 1, 2, 0])
SECTORS = pd.Series(np.array(["oil", "bank", "food"])[MEMBERS], COLUMNS).iloc[::-1]
TARGET = densities.factor_matrix(MEMBERS, [0.9, 0.7, 1.1], [0.8, 0.7, 0.9])
U = simulations.corrected_dcc(TARGET, 0.07, 0.88, 8, 700, np.random.default_rng(0))
DATA = pd.DataFrame(stats.norm.ppf(U), pd.bdate_range("2010-01-01", periods=700), COLUMNS)
DATA.iloc[:150, 1] = DATA.iloc[40:590:37, 0] = DATA.iloc[[599, 620], 3] = np.nan
EARLY, LATER = DATA.iloc[:600], DATA.iloc[600:]
MARGIN = cm.ArchMargin(mean="Zero", vol="Constant")
FACTORS = StudentT(corr="factor", groups=SECTORS, group_factors=True)
MODELS = {
    "factor": (FACTORS, None, {}),
    "gas": (StudentT(corr="factor", groups=SECTORS), GAS(), {}),
    "deco": (StudentT(), DECO(), {}),
    "blocks": (StudentT(), DECO(SECTORS), {}),
    "shrunken": (Gaussian(), DCC(corrected=True, target="shrinkage"), {}),
    "composite": (
        StudentT(),
        DCC(),
        {"method": "composite", "pairs": [("a", "b"), ("d", "c"), ("e", "g")]},
    ),
    "constant composite": (StudentT(), None, {"method": "composite"}),
}
each_model = pytest.mark.parametrize("name", MODELS)


def model(name, data=EARLY):
    family, dynamics, _ = MODELS[name]
    return cm.CopulaModel(data, family, MARGIN, dynamics=dynamics, overlap="partial")


@cache
def fit(name):
    return model(name).fit(**MODELS[name][2])


def matrices(res):
    return np.broadcast_to(rho_matrix(res.copula), (res.nobs, 7, 7))


def rho_matrix(copula):
    tau = np.asarray(copula.kendall_tau())
    return np.sin(
        np.pi / 2 * (tau if tau.ndim > 1 else tau[:, None, None] * (1 - np.eye(7)) + np.eye(7))
    )


@each_model
def test_a_saved_fit_opens_whole(name, tmp_path):
    res = fit(name)
    res.save(tmp_path / "fit.zip")
    loaded = cm.load(tmp_path / "fit.zip")
    assert str(loaded.summary()) == str(res.summary())
    assert loaded.model.dynamics == res.model.dynamics and loaded.model.copula == res.model.copula
    assert_allclose(loaded.log_score(LATER), res.log_score(LATER), rtol=1e-12)
    assert np.isfinite(loaded.bse).all()


@each_model
def test_log_scores_are_the_whole_copulas_density_given_the_past(name):
    res = fit(name)
    longer = res.append(LATER)
    assert_allclose(matrices(longer)[:600], matrices(res), atol=1e-9)
    assert_allclose(matrices(res.append(LATER[:30])), matrices(longer)[:630], atol=1e-9)
    nu = res.params.get("copula.nu")
    expected = densities.terms(longer.pit.to_numpy()[600:], matrices(longer)[600:], nu)
    assert_allclose(res.log_score(LATER, part="copula"), expected, atol=1e-8)


@each_model
def test_the_correlation_path_averages_the_listed_pairs(name):
    res = fit(name)
    path, rho = res.correlation_path(SECTORS), matrices(res)
    assert list(path) == ["all", "oil", "bank", "food"]
    for t, listed in ((0, [0, 2, 3, 4, 5, 6]), (188, range(7))):  # a has a holiday on the second
        expected = np.mean([rho[t, i, j] for i, j in itertools.combinations(listed, 2)])
        assert path["all"].iloc[t] == pytest.approx(expected)
    assert path["bank"][:150].isna().all()
    assert_allclose(path["bank"][150:], rho[150:, 1, 4])
    assert len(res.plot_correlation(SECTORS).lines) == 4


@each_model
def test_a_pairs_path_has_a_band_around_it(name):
    res = fit(name)
    table = res.dependence_path(measures="rho", series=["a", "c"])
    estimate, error, lower, upper = table.to_numpy().T
    assert_allclose(estimate, matrices(res)[:, 0, 2])
    assert ((lower > -1) & (lower < estimate) & (estimate < upper) & (upper < 1)).all()
    assert np.median((upper - lower) / error) > 3.8


@each_model
def test_a_forecast_starts_from_the_next_dates_matrix(name):
    res = fit(name).append(LATER[:50])
    following = matrices(res.append(LATER[50:51]))[-1]
    first = res.forecast(2, 20_000, rng=0).paths[:, 0]
    tau = stats.kendalltau(first[:, 0], first[:, 2]).statistic
    assert np.sin(np.pi / 2 * tau) == pytest.approx(following[0, 2], abs=0.015)


@each_model
def test_simulations_and_refits_keep_the_gaps_and_the_estimator(name):
    res = fit(name)
    assert res.simulate(rng=0).isna().equals(EARLY.isna())
    assert res.simulate(30, rng=0).notna().all(axis=None)
    expected = model(name, DATA).fit(**MODELS[name][2]).params
    assert_allclose(res.append(LATER, refit=True).params, expected)


@pytest.mark.filterwarnings("ignore::copulamodels.exceptions.BoundaryWarning")
@pytest.mark.parametrize("name", ["gas", "blocks", "composite"])
def test_a_backtest_scores_as_the_fit_does(name):
    data = DATA.iloc[:660].drop(DATA.index[620])
    options = {"refit_every": 100, "n_paths": 2000, "fit_kwds": MODELS[name][2], "rng": 0}
    test = cm.backtest(model(name, data), np.ones(7) / 7, 600, **options)
    assert_allclose(test.log_score(), fit(name).log_score(data[600:]), atol=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["deco", "gas"])
def test_the_first_dates_band_has_the_whole_error_of_a_persistent_target(name):
    """The first value is the target. Its spread is measured on samples at known parameters."""
    members, level, rng = np.zeros(5, int), np.array([[1.0], [0.0]]), np.random.default_rng(0)
    if name == "deco":
        family, dynamics, psi = Gaussian(), DECO(), [0.04, 0.92]
        draw = partial(
            simulations.corrected_dcc, 0.4 + 0.6 * np.eye(5), *psi, None, 1500, rng, True
        )
    else:
        family, dynamics, psi = StudentT(corr="factor", nu=30), GAS(), [0.03, 0.96]
        alphas, betas, observed = np.array([0.03, 0]), np.array([0.96, 0]), np.ones((1500, 5), bool)
        draw = partial(simulations.factor_gas, members, level, alphas, betas, 30, observed, rng)
    firsts = []
    for _ in range(25):
        each = cm.CopulaModel(draw(), family, "uniform", dynamics=dynamics)
        with warnings.catch_warnings(action="ignore"):
            table = each.fit(start_params=psi).dependence_path(measures="rho", method="wald")
        firsts.append(table.iloc[0, :2])
    estimates, errors = np.transpose(firsts)
    # A spread from 25 samples has a relative error of 0.14. Independent dates would give under 0.5.
    assert np.median(errors) / estimates.std(ddof=1) == pytest.approx(1, abs=0.42)


def test_a_derived_correlation_has_the_delta_methods_error():
    res = fit("factor")
    names = [f"copula.{kind}[{g}]" for kind in ("market", "group") for g in ("oil", "bank", "food")]
    values, cov = res.params[names].to_numpy(), res.cov_params().loc[names, names].to_numpy()

    def tau(at):
        return 2 / np.pi * np.arcsin(densities.factor_matrix(MEMBERS, at[:3], at[3:])[0, 1:3])

    slopes = np.array([(tau(values + h) - tau(values - h)) / 2e-6 for h in 1e-6 * np.eye(6)])
    table = res.dependence().xs("kendall_tau", level="measure").loc[["a,b", "a,c"]]
    assert_allclose(table["estimate"], tau(values))
    assert_allclose(table["std_err"], np.sqrt((cov @ slopes * slopes).sum(axis=0)), rtol=1e-5)
    assert_allclose((table["upper"] - table["lower"]) / table["std_err"], 3.92, rtol=0.01)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("family", "dynamics", "options"),
    [
        (Gaussian(), DCC(), {"method": "composite", "pairs": "adjacent"}),
        (Gaussian(), DECO(), {}),
        (Gaussian(corr="factor", groups=np.arange(120) % 4), GAS(), {}),
    ],
    ids=["composite", "deco", "gas"],
)
@pytest.mark.filterwarnings("ignore::copulamodels.exceptions.CopulaModelsWarning")
def test_nothing_holds_every_dates_matrix(family, dynamics, options):
    u = Gaussian(0.3, k_dim=120, corr="equi").rvs(3000, rng=0)
    tracemalloc.start()
    res = cm.CopulaModel(u[:-50], family, "uniform", dynamics=dynamics).fit(**options)
    res.summary(), res.correlation_path(), res.forecast(1, 1000, rng=0)
    res.log_score(pd.DataFrame(u, columns=res.model.endog_names)[-50:])
    res.dependence_path(measures="rho", series=["y1", "y2"])
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8 * 3000 * 120**2
