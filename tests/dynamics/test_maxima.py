"""Which maximum of a recursion's likelihood is the estimate, and what is said of the others."""

import re
import warnings

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, special, stats

import copulamodels as cm
from copulamodels import families as f
from copulamodels.dynamics import DCC, GAS, Patton
from copulamodels.exceptions import DynamicsWarning, EstimationError
from tests.reference import recursions, samples

pytestmark = pytest.mark.filterwarnings("ignore::copulamodels.exceptions.CopulaModelsWarning")

U = samples.t_copula(400, 0.6, 6, seed=0)


def alternating_tail(n, rng):
    """A Joe-Clayton sample whose lower tail follows Patton's recursion with a negative beta."""
    u, path = np.empty((n, 2)), [0.3]
    for t in range(n):
        u[t] = f.JoeClayton(0.3, path[-1]).rvs(1, rng=rng)[0]
        average = np.abs(np.diff(u[max(t - 9, 0) : t + 1])).mean()
        path.append(special.expit(4.0 - 10.0 * average - 6.0 * path[-1]))
    return u


def test_a_tail_that_alternates_is_found():
    model = cm.CopulaModel(
        alternating_tail(1000, np.random.default_rng(0)),
        f.JoeClayton(),
        "uniform",
        dynamics=Patton(),
    )
    truth = [special.logit(0.3), 0.0, 0.0, 4.0, -10.0, -6.0]
    res = model.fit()
    assert res.llf >= model.fit(start_params=truth).llf - 1e-6
    assert res.params["copula.tau_lower.beta"] < -4


@pytest.mark.parametrize("seed", range(4))
def test_no_stable_search_by_scipy_from_a_grid_ends_higher(seed):
    u = samples.t_copula(300, 0.4, 8, seed)
    res = cm.CopulaModel(u, f.Gaussian(), "uniform", dynamics=Patton()).fit()
    (x, y), first = stats.norm.ppf(u).T, res.copula_params["rho"].iloc[0]
    averages = [(x * y)[max(t - 10, 0) : t].mean() for t in range(1, len(u))]

    def loss(psi):
        rho = [first]
        for average in averages:
            rho.append(np.tanh((psi[0] + psi[1] * average + psi[2] * rho[-1]) / 2))
        rho = np.clip(rho, -0.999, 0.999)
        square = (rho**2 * (x * x + y * y) - 2 * rho * x * y) / (1 - rho**2)
        return 0.5 * (np.log(1 - rho**2) + square).sum()

    bounds = [(None, None), (None, None), (0.0, 2.0)]  # where the recursion is a contraction
    starts = [[2 * np.arctanh(first) - beta * first, 0.0, beta] for beta in (0, 1, 1.6, 2)]
    best = min(optimize.minimize(loss, start, bounds=bounds).fun for start in starts)
    assert res.llf > -best - 1e-6


def test_a_fit_depends_on_its_data_alone_and_start_params_skip_the_survey():
    def fit(**options):
        return cm.CopulaModel(U, f.JoeClayton(), "uniform", dynamics=Patton()).fit(**options)

    res = fit()
    assert res.params.equals(fit().params)
    lower = res.local_maxima.iloc[-1]
    assert abs(lower["llf"] - res.llf) > 1e-3
    assert fit(start_params=lower.drop("llf")).llf == pytest.approx(lower["llf"], abs=1e-6)


def normal_sample(rho, seed):
    x, own = np.random.default_rng(seed).normal(size=(len(rho), 2)).T
    return stats.norm.cdf(np.column_stack([x, rho * x + np.sqrt(1 - rho**2) * own]))


def test_a_forcing_term_that_never_changes_leaves_the_constant_copula_within_reach():
    rng = np.random.default_rng(0)
    u = rng.integers(130, 890, 200) / 1024
    u = np.column_stack([u, u + rng.choice([-0.125, 0.125], 200)])
    constant = cm.CopulaModel(u, f.Frank(), "uniform").fit()
    with warnings.catch_warnings(action="ignore"):
        res = cm.CopulaModel(u, f.Frank(), "uniform", dynamics=Patton()).fit()
    assert res.llf > constant.llf - 1e-6


def test_a_lone_parameter_with_a_negative_beta_is_found(shared_csv):
    returns = shared_csv("us_ragged_returns.csv")[["HON", "ADBE"]].dropna().iloc[-1000:]
    model = cm.CopulaModel(returns, f.Gumbel(), "empirical", dynamics=Patton())
    with warnings.catch_warnings(action="ignore"):
        assert model.fit().llf > model.fit(start_params=[2.0, -2.0, -2.0]).llf - 1e-6


@pytest.mark.parametrize("alpha", [0.05, 0.1])
def test_a_search_from_start_params_does_not_rest_where_alpha_is_zero(shared_csv, alpha):
    returns = shared_csv("us_ragged_returns.csv")["2011":"2015"].iloc[:, :12]
    model = cm.CopulaModel(
        returns, f.Gaussian(), cm.ArchMargin(dist="t"), dynamics=DCC(), overlap="partial"
    )
    res = model.fit(start_params={"copula.dcc.alpha": alpha})
    assert res.llf > model.fit_constrained({"copula.dcc.beta": 0.9}).llf


def is_calm(u, first, omega, alpha, beta):
    """Whether a Gaussian copula's recursion damps a disturbance on average, and never multiplies
    it by more than 30."""
    forcing = stats.norm.ppf(u).prod(axis=1)
    rho = recursions.patton(forcing, recursions.correlation_link, first, [omega, alpha, beta])
    factors, growth, most = np.abs(beta * (1 - rho[1:] ** 2) / 2), 1.0, 1.0
    for factor in factors:
        growth = max(growth, 1.0) * factor
        most = max(most, growth)
    return most <= 30 and np.log(factors).mean() < 0


def test_the_estimate_is_the_highest_stable_maximum_and_a_note_leads_to_any_higher_one():
    followed = 0
    for seed in range(16):
        u = samples.t_copula(500, 0.5, np.inf, seed)
        model = cm.CopulaModel(u, f.Gaussian(), "uniform", dynamics=Patton())
        res = model.fit()
        maxima, first = res.local_maxima, res.copula_params["rho"].iloc[0]
        is_stable = [is_calm(u, first, *row[1:]) for row in maxima.to_numpy()]
        assert_allclose(maxima.iloc[0], [res.llf, *res.params])
        assert maxima["llf"][1:].is_monotonic_decreasing
        if any(is_stable):  # on such data no maximum gains as much as 10
            assert is_stable[0] and res.llf > maxima["llf"][is_stable].max() - 1e-6
        said = re.search(r"higher in.* by ([\d.]+).*iloc\[(\d+)\].drop", " ".join(res.notes))
        if maxima["llf"].max() > res.llf + 1e-3:
            with pytest.warns(DynamicsWarning, match="explosive"):
                higher = model.fit(start_params=maxima.iloc[int(said[2])].drop("llf"))
            assert higher.llf == pytest.approx(maxima["llf"].max(), abs=1e-4)
            assert higher.llf - res.llf == pytest.approx(float(said[1]), abs=0.006)
            followed += 1
    assert followed


def test_a_stable_fit_to_two_stocks_predicts_about_as_well_as_a_constant_copula(shared_csv):
    panel, rng = shared_csv("us_ragged_returns.csv").dropna(axis=1), np.random.default_rng(3)
    pair = panel[rng.choice(panel.columns, 2, replace=False)]
    pair = pair.iloc[rng.integers(0, len(panel) - 2500) :][:2500]
    u = cm.CopulaModel(pair, f.Gaussian(), cm.ArchMargin(o=1, dist="skewt")).fit().pit
    moving, constant = (
        cm.CopulaModel(u[:1500], f.SymmetrizedJoeClayton(), "uniform", dynamics=dynamics).fit()
        for dynamics in (Patton(), None)
    )
    assert moving.bse.notna().all()
    # An explosive maximum is 3.5 higher in the sample, and some 800 lower after it.
    assert moving.log_score(u[1500:]).sum() > constant.log_score(u[1500:]).sum() - 20


def test_an_unstable_fit_is_not_selected():
    # No tail dependence can follow the negative dependence of the first half.
    u = np.vstack([f.Gaussian(-0.5).rvs(300, rng=0), f.Gumbel(3).rvs(300, rng=1)])
    options = {"margins": "uniform", "families": [f.JoeClayton()]}
    found = cm.select_copula(u, dynamics=[None, Patton()], **options)
    assert found.best.model.dynamics is None
    moving = found.table[found.table.index.str.contains("Patton")]
    assert moving["aic"].min() < found.best.aic
    assert moving["note"].str.contains("explosive|sticks at a bound").all()
    with pytest.raises(EstimationError, match="that is stable"):
        cm.select_copula(u, dynamics=Patton(), **options)


def test_a_break_in_every_coefficient_leaves_each_period_within_its_bounds():
    dates, names = np.arange(400), [f"copula.rho.{c}" for c in ("omega", "alpha", "beta")]
    u = normal_sample(0.5 + 0.3 * np.sin(dates / 30) * (dates < 200), 0)
    res = cm.CopulaModel(u, f.Gaussian(), "uniform", dynamics=GAS(), breaks={200: names}).fit()
    assert res.llf > cm.CopulaModel(u, f.Gaussian(), "uniform", dynamics=GAS()).fit().llf
    assert (res.local_maxima.filter(like="alpha") >= 0).all(axis=None)
    assert (res.local_maxima.filter(like="beta").abs() <= 1).all(axis=None)


def test_a_held_beta_that_makes_the_recursion_explode_still_reaches_the_constant_copula():
    u = f.Gaussian(0.5).rvs(400, rng=0)
    model = cm.CopulaModel(u, f.Clayton(), "uniform", dynamics=Patton())
    res = model.fit_constrained({"copula.theta.beta": 1.5})
    constant = cm.CopulaModel(u, f.Clayton(), "uniform").fit()
    assert res.converged
    assert res.llf >= constant.llf  # which alpha = 0 gives at any beta


def test_two_long_run_levels_of_a_tail_are_where_a_plain_loop_settles():
    model = cm.CopulaModel(U, f.JoeClayton(tau_upper=0.3), "uniform", dynamics=Patton())
    omega, alpha, beta, levels = -2.8, -1.0, 6.0, np.array([0.0, 1.0])
    for _ in range(200):
        levels = special.expit(omega + beta * levels + alpha * np.abs(np.diff(U)).mean())
    said = "two long-run levels, near tau_lower = {:.2f} and {:.2f}".format(*levels)
    assert said in " ".join(model.fix([omega, alpha, beta]).notes)
    assert not model.fix([omega, alpha, 3.9]).notes


def test_a_fit_without_start_params_finds_the_stable_maximum_that_they_hid():
    u = samples.t_copula(500, 0.5, np.inf, seed=11)
    model = cm.CopulaModel(u, f.Gaussian(), "uniform", dynamics=Patton())
    assert (
        "a fit without them looks further" in model.fit(start_params=[-0.15, 0.03, 2.47]).notes[0]
    )
    res = model.fit()
    assert is_calm(u, res.copula_params["rho"].iloc[0], *res.params)


def test_a_likelihood_ratio_against_a_higher_unstable_maximum_is_refused_with_its_cause():
    model = cm.CopulaModel(
        samples.t_copula(500, 0.5, np.inf, seed=5), f.Gaussian(), "uniform", dynamics=Patton()
    )
    res = model.fit()
    higher = res.local_maxima.iloc[1].drop("llf")
    restricted = model.fit_constrained({"copula.rho.beta": higher.iloc[2]}, start_params=higher[:2])
    with pytest.raises(ValueError, match="restricted fit is explosive or stuck"):
        res.compare_lr_test(restricted)
