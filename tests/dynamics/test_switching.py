"""Markov switching, against a sum over all paths of the regimes and against plain differences."""

import itertools
import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats
from statsmodels.tools.numdiff import approx_fprime

import copulamodels as cm
from copulamodels import families as f
from copulamodels.dynamics import MarkovSwitching
from copulamodels.exceptions import BoundaryWarning, DynamicsWarning, InferenceWarning

P2 = np.array([[0.97, 0.03], [0.05, 0.95]])
P3 = np.array([[0.8, 0.15, 0.05], [0.1, 0.6, 0.3], [0.25, 0.05, 0.7]])
NORMAL = cm.IIDMargin(stats.norm())
R3 = np.array([[1, 0.6, -0.3], [0.6, 1, 0.1], [-0.3, 0.1, 1]])


def long_run(transition):
    return np.linalg.matrix_power(transition, 5000)[0]


def draw(regimes, transition, n, seed=0):
    rng = np.random.default_rng(seed)
    path = [rng.choice(len(regimes), p=long_run(transition))]
    for _ in range(n - 1):
        path.append(rng.choice(len(regimes), p=transition[path[-1]]))
    u = np.array([regime.rvs(n, rng=rng) for regime in regimes])[path, np.arange(n)]
    return pd.DataFrame(u, columns=list("abcd")[: u.shape[1]]), np.array(path)


def named(model, transition, values):
    own = [name for name in model.param_names if not name.startswith("copula.p[")]
    cells = itertools.product(range(len(transition)), repeat=2)
    every = {f"copula.p[{i + 1},{j + 1}]": transition[i, j] for i, j in cells}
    return pd.Series(every | dict(zip(own, values, strict=True)))[model.param_names]


def over_all_paths(densities, transition):
    """The likelihood, and each regime's probability on each date, by brute force."""
    size, n = densities.shape
    paths = np.array(list(itertools.product(range(size), repeat=n)))
    weights = long_run(transition)[paths[:, 0]] * transition[paths[:, :-1], paths[:, 1:]].prod(1)
    weights *= densities[paths, np.arange(n)].prod(axis=1)
    return weights.sum(), np.array([weights @ (paths == k) for k in range(size)]).T / weights.sum()


@pytest.mark.filterwarnings("ignore::copulamodels.exceptions.DataWarning")
@pytest.mark.parametrize(
    ("regimes", "transition", "values"),
    [
        ([f.Gumbel(1.2), f.Gumbel(3)], P2, [1.2, 3]),
        ([f.Clayton(2), f.StudentT(-0.4, 4), f.Frank(5)], P3, [2, -0.4, 4, 5]),
    ],
)
def test_the_filter_is_the_sum_over_all_paths(regimes, transition, values):
    u, _ = draw(regimes, transition, 40)
    family = f.Mixture([regime._without_values() for regime in regimes])
    model = cm.CopulaModel(u, family, "uniform", dynamics=MarkovSwitching(len(regimes)))
    params, densities = named(model, transition, values), np.array([r.pdf(u) for r in regimes])
    found = model.fix(params).regimes
    for t in (1, 4, 10):
        total, shares = over_all_paths(densities[:, :t], transition)
        assert model.loglikeobs(params)[:t].sum() == pytest.approx(np.log(total), abs=1e-11)
        assert_allclose(found.filtered.iloc[t - 1], shares[-1], atol=1e-11)
        assert_allclose(found.predicted.iloc[t], shares[-1] @ transition, atol=1e-11)
    # The last ten dates given all, from the probabilities that the earlier dates leave.
    densities[:, 30] *= found.predicted.iloc[30] / long_run(transition)
    assert_allclose(
        found.smoothed[30:], over_all_paths(densities[:, 30:], transition)[1], atol=1e-11
    )
    assert_allclose(found.transition, transition)
    assert_allclose(found.expected_durations, 1 / (1 - transition.diagonal()))


def ragged_model():
    u, _ = draw([f.Gaussian(R3), f.Clayton(3, k_dim=3)], P2, 300)
    data = u.apply(stats.norm.ppf)
    data.iloc[:60, 0] = data.iloc[250:, 1] = np.nan
    family, margin = f.Mixture([f.Gaussian(), f.Clayton()]), cm.IIDMargin(stats.norm)
    return cm.CopulaModel(data, family, margin, dynamics=MarkovSwitching(), overlap="partial")


def plain_terms(data, params):
    """Each date's log-density of :func:`ragged_model`, in a plain loop."""
    (p, q), rho, theta = params[6:8], params[8:11], params[11]
    transition, matrix = np.array([[p, 1 - p], [1 - q, q]]), np.eye(3)
    matrix[np.triu_indices(3, 1)] = matrix[np.tril_indices(3, -1)] = rho
    z = ((data - params[:6:2]) / params[1:6:2]).to_numpy()
    out = np.nansum(stats.norm.logpdf(z) - np.log(params[1:6:2]), axis=1)
    shares, u = np.array([1 - q, 1 - p]) / (2 - p - q), stats.norm.cdf(z)
    for t, seen in enumerate(~np.isnan(z)):
        x, own, k = z[t, seen], matrix[np.ix_(seen, seen)], seen.sum()
        normal = np.exp((x @ x - x @ np.linalg.solve(own, x)) / 2) / np.sqrt(np.linalg.det(own))
        clayton = np.prod((1 + theta * np.arange(k)) * u[t, seen] ** (-theta - 1))
        clayton *= ((u[t, seen] ** -theta).sum() - k + 1) ** (-k - 1 / theta)
        joint = shares * [normal, clayton]
        out[t], shares = out[t] + np.log(joint.sum()), joint / joint.sum() @ transition
    return out


def test_ragged_data_against_a_plain_loop_with_the_sandwich_by_differences():
    model = ragged_model()
    res, data = model.fit(), model.endog
    params = res.params.to_numpy()
    assert_allclose(model.loglikeobs(params), plain_terms(data, params), atol=1e-10)

    def equations(at):
        z = ((data - at[:6:2]) / at[1:6:2]).fillna(0).to_numpy()
        margins = np.stack([z, z**2 - data.notna().to_numpy()], axis=-1).reshape(len(z), 6)
        copula = approx_fprime(
            at[6:], lambda x: plain_terms(data, np.append(at[:6], x)), 1e-5, centered=True
        )
        return np.hstack([margins, copula])

    rows = equations(params)
    assert_allclose(rows.sum(axis=0), 0, atol=1e-3)
    assert_allclose(model.score_obs(params)[:, 6:], rows[:, 6:], atol=1e-5)
    bread = np.linalg.inv(
        approx_fprime(params, lambda at: equations(at).sum(0), 1e-4, centered=True)
    )
    assert_allclose(res.bse, np.sqrt(np.diag(bread @ rows.T @ rows @ bread.T)), rtol=2e-3)
    moved = params * 0.98
    slopes = approx_fprime(moved, lambda at: plain_terms(data, at).sum(), 1e-6, centered=True)
    assert_allclose(model.score(moved), slopes, rtol=1e-5, atol=1e-5)


@pytest.fixture(scope="module")
def gumbels():
    u, path = draw([f.Gumbel(1.2), f.Gumbel(3)], P2, 1200)
    model = cm.CopulaModel(u.apply(stats.norm.ppf), f.Gumbel(), NORMAL, dynamics=MarkovSwitching())
    return model.fit(), path


def test_a_fit_finds_the_regimes_under_fixed_labels(gumbels):
    res, path = gumbels
    assert (np.abs(res.params - [0.97, 0.95, 1.2, 3]) < 3 * res.bse).all()
    assert ((res.regimes.smoothed[2] > 0.5) == path).mean() > 0.88
    swapped = res.model.fit(start_params=[0.9, 0.9, 4, 1.1])
    assert_allclose(swapped.params, res.params, rtol=1e-5)
    assert_allclose(res.model.fit("fiml").params, res.params, rtol=1e-5)
    assert "expected duration" in str(res.summary())
    limits = res.conf_int()
    assert (limits["lower"] < res.params).all() and (limits["upper"][:2] < 1).all()
    assert len(res.plot_regimes().collections) == 2


def test_measures_by_date_are_those_of_the_mixture(gumbels):
    res = gumbels[0]
    shares, regimes = res.regimes.predicted.iloc[700], [f.Gumbel(t) for t in res.params[2:]]
    mixture, table = f.Mixture(regimes, shares), res.dependence_path().iloc[700]
    u = mixture.rvs(400_000, rng=0)
    assert table["kendall_tau", "estimate"] == pytest.approx(stats.kendalltau(*u.T)[0], abs=0.003)
    assert (
        table["kendall_tau", "lower"]
        < table["kendall_tau", "estimate"]
        < table["kendall_tau", "upper"]
    )
    root = optimize.brentq(lambda w: shares @ [r.cdf([0.05, w]) for r in regimes] - 0.0025, 1e-6, 1)
    prediction = res.get_prediction(700, 700, n_paths=400_000, rng=0)
    covar = prediction.co_value_at_risk("a", "b").iloc[0]
    assert covar["estimate"] == pytest.approx(-stats.norm.ppf(root), abs=1e-7)
    assert 0 < covar["std_err"] < 0.1
    expected = np.quantile(stats.norm.ppf(u) @ [1, -1], 0.99)
    assert prediction.value_at_risk([-1, 1], 0.01).iloc[0] == pytest.approx(expected, rel=0.015)


def test_forecasts_follow_the_chain(gumbels):
    res = gumbels[0]
    forecast, regimes = res.forecast(8, 60_000, rng=0), res.regimes
    last, transition = regimes.filtered.iloc[-1].to_numpy(), regimes.transition.to_numpy()
    shares = np.array([last @ np.linalg.matrix_power(transition, h) for h in range(1, 9)])
    assert_allclose(forecast.copula_params["r1.weight"], shares[:, 0], atol=0.005)
    corner = np.array([f.Gumbel(theta).cdf([0.5, 0.5]) for theta in res.params[2:]])
    both = (forecast.paths < 0).all(axis=2)
    assert_allclose(both.mean(axis=0), shares @ corner, atol=0.008)
    sample = (res.simulate(200_000, rng=0) < 0).all(axis=1)
    weights = long_run(transition)
    assert sample.mean() == pytest.approx(weights @ corner, abs=0.006)
    lagged = (weights * corner) @ transition @ corner - (weights @ corner) ** 2
    assert sample.cov(sample.shift(1, fill_value=False)) == pytest.approx(lagged, abs=0.0017)


def test_appended_dates_and_files(gumbels, tmp_path):
    res = gumbels[0]
    data = res.model.endog
    first = cm.CopulaModel(data[:1000], f.Gumbel(), NORMAL, dynamics=MarkovSwitching()).fit()
    whole = res.model.fix(first.params)
    assert_allclose(first.append(data[1000:]).regimes.predicted, whole.regimes.predicted)
    assert first.log_score(data[1000:]).sum() == pytest.approx(whole.llf - first.llf)
    res.save(tmp_path / "regimes.zip")
    assert str(cm.load(tmp_path / "regimes.zip").summary()) == str(res.summary())
    bt = cm.backtest(res.model, [0.5, 0.5], 1100, refit_every=50, n_paths=4000, rng=0)
    assert bt.value_at_risk.notna().all(axis=None)


def test_the_number_of_regimes_is_tested_by_bootstrap(gumbels):
    res = gumbels[0]
    constant = cm.CopulaModel(res.model.endog, f.Gumbel(), NORMAL).fit()
    with pytest.raises(ValueError, match=r"not chi-square.*test_regimes"):
        res.compare_lr_test(constant)
    assert "test_regimes" in cm.compare([res, constant])["note"].iloc[1]
    test = res.test_regimes(19, rng=0)
    assert test.statistic == pytest.approx(2 * (res.llf - constant.llf))
    assert test.pvalue == 0.05 and 0 < np.median(test.details["draws"]) < 8


@pytest.mark.filterwarnings("ignore::copulamodels.exceptions.CopulaModelsWarning")
@pytest.mark.filterwarnings("ignore::statsmodels.tools.sm_exceptions.ConvergenceWarning")
def test_doubtful_regimes_are_reported():
    u = f.Gaussian(0.4).rvs(1000, rng=0)
    with pytest.warns(DynamicsWarning, match="nearly empty|collapsed|hardly identify"):
        cm.CopulaModel(u, f.Gaussian(), "uniform", dynamics=MarkovSwitching()).fit()
    u[500:512, 1] = u[500:512, 0] + 1e-4 * (-1.0) ** np.arange(12)
    notes = " ".join(
        cm.CopulaModel(u, f.Gaussian(), "uniform", dynamics=MarkovSwitching()).fit().notes
    )
    assert "Regime 2 is nearly empty" in notes and "Regime 2 has collapsed" in notes


def test_a_constraint_neither_swaps_the_regimes_nor_removes_one_from_a_test(gumbels):
    res = gumbels[0]
    held = res.model.fit_constrained({"copula.p[1,1]": 0.9})
    assert held.params["copula.r1.theta"] < held.params["copula.r2.theta"]
    lower = res.conf_int().loc["copula.p[1,1]", "lower"]
    edge = res.model.fit_constrained({"copula.p[1,1]": lower})
    assert res.compare_lr_test(held).pvalue < 1e-3 < res.compare_lr_test(edge).pvalue < 0.06
    for constraints in ({"copula.p[1,1]": 1}, {"copula.r1.theta": 1.5, "copula.r2.theta": 1.5}):
        with warnings.catch_warnings(action="ignore"):
            restricted = res.model.fit_constrained(constraints)
        with pytest.raises(ValueError, match="not chi-square"):
            res.compare_lr_test(restricted)
    with pytest.warns(InferenceWarning, match="two regimes the same"):
        res.wald_test("copula.r1.theta = copula.r2.theta")


def test_a_transition_that_never_happens_leaves_the_other_errors():
    cycle = np.array([[0.97, 0.03, 0], [0, 0.97, 0.03], [0.03, 0, 0.97]])
    u, _ = draw([f.Gaussian(rho) for rho in (-0.6, 0.2, 0.9)], cycle, 1500)
    model = cm.CopulaModel(u, f.Gaussian(), "uniform", dynamics=MarkovSwitching(3))
    with pytest.warns(BoundaryWarning) as caught:
        res = model.fit()
    assert any("copula.p[1,1] + copula.p[1,2] = 1" in str(w.message) for w in caught)
    assert res.converged and res.regimes.transition.loc[1, 3] < 1e-9
    assert (np.abs(res.params[-3:] - [-0.6, 0.2, 0.9]) < 3 * res.bse[-3:]).all()
    assert np.isfinite(res.dependence_path()["kendall_tau"]).all(axis=None)


def test_refusals(gumbels):
    data, two = gumbels[0].model.endog, MarkovSwitching()
    for family, options, match in [
        (f.Gumbel(2), {}, "Every regime would be"),
        (f.Mixture([f.Gumbel()] * 3), {}, r"MarkovSwitching\(3\)"),
        (f.Mixture([f.Gumbel(), f.Joe()], [0.5, 0.5]), {}, "Leave weights out"),
        (f.Gumbel(), {"breaks": {600: ["copula.r1.theta"]}}, "cannot also break"),
    ]:
        with pytest.raises(ValueError, match=match):
            cm.CopulaModel(data, family, NORMAL, dynamics=two, **options)
    with pytest.raises(ValueError, match="at least 2"):
        MarkovSwitching(1)
    with pytest.raises(ValueError, match="test_regimes"):
        gumbels[0].test_time_variation()
    assert not hasattr(cm.CopulaModel(data, f.Gumbel(), NORMAL).fit(), "regimes")
