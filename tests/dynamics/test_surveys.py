"""The tabulated likelihood against plain loops, and the search for hills against brute force."""

import warnings

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, special, stats

import copulamodels as cm
from copulamodels import families as f
from copulamodels.dynamics import DCC, GAS, Patton
from copulamodels.dynamics.scalar.survey import CoefficientSurvey, coefficient_sets
from copulamodels.dynamics.scalar.tabulated import TabulatedLikelihood
from copulamodels.estimation.pilot import anchored
from copulamodels.likelihood.joint import Likelihood
from copulamodels.optimize.crowd import Crowd, Terrain
from tests import simulate
from tests.dynamics import plain

pytestmark = pytest.mark.filterwarnings("ignore::copulamodels.exceptions.CopulaModelsWarning")

U = simulate.t_copula(400, 0.6, 6, seed=0)


def likelihood_of(family, dynamics, fixed=None, **options):
    model = cm.CopulaModel(U, family, "uniform", dynamics=dynamics, **options)
    return Likelihood(anchored(model._structure), fixed or {})


def tabulated(family, dynamics, psi):
    """The likelihood in the first parameter's coefficients, and every parameter's first value."""
    likelihood, x = likelihood_of(family, dynamics), np.array(psi)
    stage, points = likelihood.copula, likelihood.points(x)
    with np.errstate(all="ignore"):
        tables = stage.part.recursion.landscape(stage.inputs(x, points), stage.trace(x, points), 0)
    moved = np.ones((3, len(U)))
    return TabulatedLikelihood(tables.tables, 0 * moved, moved), stage.part.anchor


@pytest.mark.parametrize(
    ("family", "link", "psi"),
    [
        (f.Gaussian, plain.correlation_link, [0.3, 0.2, 1.5]),
        (f.Clayton, plain.softplus, [0.9, -3.0, 0.6]),
        (f.Plackett, plain.softplus, [5.0, -12.0, 0.7]),
        (f.Frank, lambda a: a, [3.0, -6.0, 0.6]),
    ],
    ids=lambda each: getattr(each, "__name__", ""),
)
def test_pattons_tables_give_the_likelihood_of_a_plain_loop(family, link, psi):
    likelihood, (first,) = tabulated(family(), Patton(), psi)
    is_normal = family is f.Gaussian
    forcing = np.prod(stats.norm.ppf(U), axis=1) if is_normal else np.abs(U[:, 0] - U[:, 1])
    rows = psi + 0.1 * np.random.default_rng(0).standard_normal((20, 3))  # over one pack
    exact = [family(plain.patton(forcing, link, first, row)).logpdf(U).sum() for row in rows]
    # The cells widen away from the constant copula, so the error grows with the gap to the top.
    limits = 0.01 + 0.005 * (np.max(exact) - exact)
    assert (np.abs(likelihood(rows).value - exact) < limits).all()


def test_the_tables_of_one_tail_hold_the_path_of_the_other():
    upper, lower = [0.5, -5.0, 1.0], [-1.0, -2.0, 2.5]
    likelihood, firsts = tabulated(f.SymmetrizedJoeClayton(), Patton(), [0, 0, 0, *lower])
    forcing = np.abs(U[:, 0] - U[:, 1])
    paths = map(plain.patton, [forcing] * 2, [plain.logistic] * 2, firsts, (upper, lower))
    exact = f.SymmetrizedJoeClayton(*paths).logpdf(U).sum()
    assert likelihood(np.array([upper])).value[0] == pytest.approx(exact, abs=0.03)


def test_gas_tables_give_the_likelihood_of_a_plain_loop():
    psi = [0.15, 0.12, 0.9]
    likelihood, (first,) = tabulated(f.Gaussian(), GAS(), psi)
    link, start = plain.correlation_link, [2 * np.arctanh(first)]
    path = plain.gas(f.Gaussian, U, link, start, psi, lambda r: (1 + r * r) / (1 - r * r) ** 2)
    exact = f.Gaussian(path[:, 0]).logpdf(U).sum()
    assert likelihood(np.array([psi])).value[0] == pytest.approx(exact, abs=0.03)


@pytest.mark.parametrize(
    ("dynamics", "psi"), [(Patton(), [-0.2, 0.05, 2.6]), (GAS(), [0.15, 0.12, 0.9])], ids=repr
)
def test_the_tables_gradient_and_amplification(dynamics, psi):
    likelihood, x = tabulated(f.Gaussian(), dynamics, psi)[0], np.array([psi])
    above, below = (likelihood(x + sign * 1e-7 * np.eye(3)).value for sign in (1, -1))
    assert_allclose(likelihood(x).gradient[0], (above - below) / 2e-7, rtol=1e-3)
    trace = likelihood_of(f.Gaussian(), dynamics).copula_trace(x[0])
    assert np.log(likelihood(x).amplification[0]) == pytest.approx(
        trace.log_amplification, abs=0.05
    )


def test_coefficients_that_explode_are_far_below_the_rest():
    likelihood = tabulated(f.Frank(), Patton(), [3.0, 0.0, 0.0])[0]
    rows = np.array([[np.nan, 0.0, 0.0], [0.0, 1.0, 50.0], [3.0, 0.0, 0.0]])
    undefined, exploded, constant = likelihood(rows).value
    assert np.isneginf(undefined) and exploded < constant - len(U)


def test_breaks_and_held_coefficients_decide_what_moves_together():
    def sets(fixed=None, **options):
        likelihood = likelihood_of(f.Gaussian(), Patton(), fixed, **options)
        found = coefficient_sets(likelihood.copula.directions, 0)
        return [[likelihood.names[i].removeprefix("copula.rho.") for i in each] for each in found]

    assert sets({"copula.rho.beta": 0.0}) == [["omega", "alpha"]]
    assert sets() == [["omega", "alpha", "beta"]]
    assert sets(breaks={200: ["copula.rho.omega"]}) == [
        ["omega", "alpha", "beta", "omega@200"],
        ["omega", "alpha", "beta"],
        ["alpha", "beta", "omega@200"],
    ]


def two_hills(x):
    """Tops near (-1, 0) and (1, 0), of which the second is higher."""
    a, b = x.T
    gradient = np.column_stack([0.2 - 4 * a * (a * a - 1), -2 * b])
    value, curvature = 0.2 * a - (a * a - 1) ** 2 - b * b, np.tile(np.eye(2), (len(x), 1, 1))
    return Crowd(x, value, gradient, curvature, np.exp(a))


def test_a_crowd_finds_each_hill_once_and_keeps_to_its_limits():
    starts, free = np.random.default_rng(0).normal(size=(40, 2)), np.full(2, np.inf)
    left, _, right = np.sort(np.roots([-4, 0, 4, 0.2]))

    def tops(lower, most_amplification):
        terrain = Terrain(two_hills, lower, free, most_amplification)
        with np.errstate(all="ignore"):
            crowd = terrain.climb(starts, [(40, 30)])
        return crowd.x[terrain.one_on_each_hill(crowd)]

    assert_allclose(tops(-free, np.inf), [[right, 0], [left, 0]], atol=0.01)
    assert_allclose(tops(np.array([-np.inf, 0.5]), np.inf), [[right, 0.5], [left, 0.5]], atol=0.01)
    assert_allclose(tops(-free, 0.6), [[left, 0]], atol=0.01)


def test_stable_points_keep_a_quarter_of_the_places():
    value, x = -np.arange(12.0), np.zeros((12, 1))
    crowd = Crowd(x, value, x, x[..., None], np.where(value > -9, 1e3, 1.0))
    assert crowd.leaders(8).tolist() == [0, 1, 2, 3, 4, 5, 9, 10]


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
    u = simulate.t_copula(300, 0.4, 8, seed)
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
    assert lower["llf"] < res.llf
    assert fit(start_params=lower.drop("llf")).llf == pytest.approx(lower["llf"], abs=1e-6)


def test_the_highest_known_maximum_of_oil_and_stocks_is_reached():
    returns = cm.log_returns(cm.datasets.oil_and_stocks())
    model = cm.CopulaModel(returns, f.JoeClayton(), cm.ArchMargin(dist="t"), dynamics=Patton())
    with warnings.catch_warnings(action="ignore"):
        res = model.fit()
        # Release 562b625 returned this maximum, which is one of many along the lower tail's beta.
        released = [-0.027, -8.874, 2.647, 3.678, -28.888, -36.012]
        known = model.fit(start_params=dict(zip(res.params.index[-6:], released, strict=True)))
    assert res.llf > known.llf - 1e-4


def normal_sample(rho, seed):
    x, own = np.random.default_rng(seed).normal(size=(len(rho), 2)).T
    return stats.norm.cdf(np.column_stack([x, rho * x + np.sqrt(1 - rho**2) * own]))


def test_every_parameter_is_surveyed_however_long_the_searches_take(monkeypatch):
    rows, look = [], CoefficientSurvey.__call__
    monkeypatch.setattr(
        CoefficientSurvey, "__call__", lambda s, x: rows.append(s.row) or look(s, x)
    )
    monkeypatch.setattr("copulamodels.estimation.hills._MOST_STEPS", 0)
    cm.CopulaModel(U[:200], f.Tawn(), "uniform", dynamics=Patton()).fit(maxiter=30)
    assert rows[:3] == [0, 1, 2]


@pytest.mark.parametrize(
    ("family", "seed", "breaks"),
    [(f.Tawn(), 3, None), (f.JoeClayton(), 1, {150: ["copula.tau_upper.omega"]})],
    ids=["three parameters", "a break"],
)
def test_the_surveys_go_on_until_a_maximum_survives_rounding(family, seed, breaks):
    u = normal_sample(np.full(300, 0.5), seed)
    model = cm.CopulaModel(u, family, "uniform", dynamics=Patton(), breaks=breaks)
    res = model.fit()
    assert res.converged
    assert model.fix(res.params.round(11)).llf == pytest.approx(res.llf, abs=1e-3)


def test_hills_keep_the_coefficients_of_every_period_within_their_bounds():
    dates, names = np.arange(400), [f"copula.rho.{c}" for c in ("omega", "alpha", "beta")]
    are_inside = []
    for seed in range(5):
        u = normal_sample(0.5 + 0.3 * np.sin(dates / 30) * (dates < 200), seed)
        res = cm.CopulaModel(u, f.Gaussian(), "uniform", dynamics=GAS(), breaks={200: names}).fit()
        likelihood, x = res._fitted.likelihood, res._fitted.x
        with np.errstate(all="ignore"):
            surveys = likelihood.copula.surveys(likelihood.points(x))
            hills = [hill for survey in surveys for hill in survey(x)]
        are_inside += [likelihood.region.contains(hill.x, slack=1e-12) for hill in hills]
    assert are_inside and all(are_inside)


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


@pytest.mark.parametrize(
    ("pair", "start", "dates", "known"),
    [
        (["AMT", "BA"], "2001-07-03", 750, [-2.919, 0.077, -0.988, 0.008, 0.0, 1.0]),
        (["AMZN", "TGT"], "2005-10-14", 2500, [-0.094, 0.148, 0.938, -0.023, 0.067, 0.983]),
    ],
    ids=["a beta next to -1", "the tails trade their persistences"],
)
def test_gas_reaches_a_maximum_that_an_earlier_release_found(shared_csv, pair, start, dates, known):
    returns = shared_csv("us_ragged_returns.csv").loc[start:, pair].iloc[:dates]
    model = cm.CopulaModel(returns, f.JoeClayton(), cm.ArchMargin(dist="t"), dynamics=GAS())
    res = model.fit()
    other = model.fit(start_params=dict(zip(res.params.index[-6:], known, strict=True)))
    assert other.converged and res.llf > other.llf - 1e-4


def test_a_lone_parameter_whose_alternation_barely_dies_out_is_found(shared_csv):
    returns = shared_csv("us_ragged_returns.csv").loc["2002-08-23":, ["NFLX", "LMT"]].iloc[:3500]
    model = cm.CopulaModel(returns, f.StudentT(), cm.ArchMargin(dist="t"), dynamics=Patton())
    known = {"copula.rho.omega": 0.618, "copula.rho.alpha": 0.341, "copula.rho.beta": -2.017}
    assert model.fit().llf > model.fit(start_params=known).llf - 1e-6


@pytest.mark.parametrize("alpha", [0.05, 0.1])
def test_a_search_from_start_params_does_not_rest_where_alpha_is_zero(shared_csv, alpha):
    returns = shared_csv("us_ragged_returns.csv")["2011":"2015"].iloc[:, :12]
    model = cm.CopulaModel(
        returns, f.Gaussian(), cm.ArchMargin(dist="t"), dynamics=DCC(), overlap="partial"
    )
    res = model.fit(start_params={"copula.dcc.alpha": alpha})
    assert res.llf > model.fit_constrained({"copula.dcc.beta": 0.9}).llf
