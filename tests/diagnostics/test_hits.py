"""The hit tests against a statsmodels GLM, and the slides' multinomial likelihood itself."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy import optimize, special, stats

import copulamodels as cm
from copulamodels import families as f
from tests.reference import samples

U = samples.t_copula(1500, 0.4, 6, 1)
CORNER = ((0, 0.25), (0, 0.25))


@pytest.fixture(scope="module")
def moving():
    model = cm.CopulaModel(U, f.Clayton(), "uniform", dynamics=cm.dynamics.Patton())
    return model.fix([0.8, -2.0, 0.1])


@pytest.fixture(scope="module")
def constant():
    return cm.CopulaModel(U, f.Gaussian(), "uniform").fit()


def design(hits):
    past = pd.Series(hits.astype(float)).shift(fill_value=0.0)
    return sm.add_constant(np.array([past.rolling(w, min_periods=1).sum() for w in (1, 5, 22)]).T)


def glm_ratio(hits, x, chance):
    fit = sm.GLM(hits * 1.0, x, sm.families.Binomial(), offset=special.logit(chance)).fit()
    return 2 * (fit.llf - stats.bernoulli.logpmf(hits, chance).sum())


def clayton_cdf(res, u, v):
    theta = res.copula_params["theta"].to_numpy()
    return (u**-theta + v**-theta - 1) ** (-1 / theta)


def test_one_region_is_a_glm_with_an_offset(moving):
    hits, chance = (U <= 0.25).all(axis=1), clayton_cdf(moving, 0.25, 0.25)
    row = moving.test_hits(regions={"crash": CORNER}).loc["crash"]
    expected = glm_ratio(hits, design(hits), chance)
    assert_allclose([row.hits, row.expected], [hits.sum(), chance.sum()])
    assert_allclose([row.statistic, row.df, row.pvalue], [expected, 4, stats.chi2.sf(expected, 4)])


def test_the_joint_test_is_the_slides_multinomial(moving):
    hits = np.array([(U <= 0.25).all(axis=1), (U > 0.6).all(axis=1)])
    p = np.array([clayton_cdf(moving, 0.25, 0.25), clayton_cdf(moving, 0.6, 0.6) - 0.2])
    z = [design(row) for row in hits]

    def minus_loglike(beta):
        first = special.expit(z[0] @ beta[:4] - np.log((1 - p[0]) / p[0]))
        second = (1 - first) * special.expit(z[1] @ beta[4:] - np.log((1 - p.sum(axis=0)) / p[1]))
        return -np.log(np.select(hits, [first, second], 1 - first - second)).sum()

    expected = 2 * (minus_loglike(np.zeros(8)) - optimize.minimize(minus_loglike, np.zeros(8)).fun)
    row = moving.test_hits(regions=[CORNER, ((0.6, 1), (0.6, 1))]).loc["joint"]
    assert_allclose([row.statistic, row.df], [expected, 8], rtol=1e-6)


def test_the_default_regions(constant):
    table, rho = constant.test_hits(), constant.params.iloc[0]
    low = np.array(
        [[0, 0], [0.9, 0.9], [0.1, 0.1], [0.75, 0.75], [0.25, 0.25], [0, 0.75], [0.75, 0]]
    )
    high = low + np.array([[0.1], [0.1], [0.15], [0.15], [0.5], [0.25], [0.25]])
    normal = stats.multivariate_normal(cov=[[1, rho], [rho, 1]])
    for (a, b), row in zip(zip(low, high, strict=True), table.itertuples(), strict=False):
        assert row.hits == ((a < U) & (b >= U)).all(axis=1).sum()
        chance = normal.cdf(stats.norm.ppf(b), lower_limit=stats.norm.ppf(a))
        assert row.expected == pytest.approx(1500 * chance, rel=1e-3)
    assert table["df"].tolist() == [4] * 7 + [28]


def test_a_margin_on_all_its_dates_with_the_users_regressors():
    data = samples.returns()
    res = cm.CopulaModel(data, f.Gaussian()).fit()
    table, u = res.test_hits("a"), res.pit["a"].dropna()
    assert_allclose(table["expected"], len(u) * np.array([0.1, 0.15, 0.5, 0.15, 0.1, 1]))
    assert table.loc["joint", "df"] == 16
    size, hits = data["a"].ffill().abs().shift(fill_value=0.0), (u <= 0.1).to_numpy()
    x, chance = size[u.index].to_numpy(), np.full(len(u), 0.1)
    alone, both = (
        res.test_hits("a", regressors=size, windows=w).loc[1] for w in (None, [1, 5, 22])
    )
    assert_allclose(alone.statistic, glm_ratio(hits, sm.add_constant(x), chance))
    assert_allclose(both.statistic, glm_ratio(hits, np.column_stack([design(hits), x]), chance))
    assert (alone.df, both.df) == (2, 5)
    with pytest.raises(cm.exceptions.DataError, match="has no value at 2001-01-01"):
        res.test_hits("a", regressors=size[1:])


def test_pairs_of_three_series_and_their_order():
    copula = f.Gaussian([0.7, -0.4, 0.0], k_dim=3)
    res = cm.CopulaModel(copula.rvs(600, rng=0), copula, "uniform").fit()
    table = res.test_hits(regions=[((0, 0.5), (0, 0.5))])["expected"] / 600
    assert table.index.unique("pair").tolist() == ["y1,y2", "y1,y3", "y2,y3"]
    assert_allclose(table, 0.25 + np.arcsin([0.7, -0.4, 0.0]) / (2 * np.pi))
    turned = f.Clayton(3, rotation=90)
    res = cm.CopulaModel(turned.rvs(600, rng=0), turned, "uniform").fit()
    forward, back = res.test_hits(), res.test_hits(["y2", "y1"])
    assert_allclose(
        forward.loc[6, ["hits", "expected"]].tolist(), back.loc[7, ["hits", "expected"]].tolist()
    )


def test_a_region_without_hits_has_no_pvalue_but_counts_in_the_joint_test():
    res = cm.CopulaModel(samples.t_copula(400, 0.97, np.inf, 0), f.Gaussian(0.3), "uniform").fit()
    table = res.test_hits(regions=[((0, 0.25), (0.75, 1)), ((0.75, 1), (0, 0.25)), CORNER])
    assert table.loc[1, "hits"] == 0 and np.isnan(table.loc[1, "pvalue"])
    assert table.loc[1, "note"].startswith("no hits")
    assert table.loc["joint", "df"] == 6 and "no hits in 1, 2" in table.loc["joint", "note"]
    assert table.loc["joint", "statistic"] > 2 * table["expected"].iloc[:2].sum()


def test_separation(constant):
    hits = (U <= 0.25).all(axis=1)
    table = constant.test_hits(regions=[CORNER, ((0.5, 1), (0.5, 1))], regressors=hits * 1.0)
    assert table.loc[[1, "joint"], "pvalue"].isna().all()
    assert all("perfect separation" in note for note in table.loc[[1, "joint"], "note"])
    # A dummy that rules out a hit on some dates: the limit has a closed form.
    safe = ~hits & (np.arange(1500) % 10 == 0)
    row = constant.test_hits(regions=[CORNER], regressors=safe * 1.0).loc[1]
    best = stats.bernoulli.logpmf(hits[~safe], hits[~safe].mean()).sum()
    assert_allclose(
        row.statistic, 2 * (best - stats.bernoulli.logpmf(hits, row.expected / 1500).sum())
    )
    assert row.note == "partial separation; conservative"


def test_unions_overlaps_and_bad_regions(constant):
    tails = constant.test_hits("y1", regions={"tails": [(0, 0.05), (0.95, 1)], "low": (0, 0.5)})
    assert tails.loc["tails", "expected"] == pytest.approx(150)
    assert tails.loc["joint", "note"] == "the regions overlap"
    for regions, message in [
        ([(0, 0.1)], "must be \\(\\(u_low"),
        ([((0, 10), (0, 10))], "probabilities"),
        ([[CORNER, CORNER]], "overlap"),
        ([], "list or a dict"),
    ]:
        with pytest.raises(ValueError, match=message):
            constant.test_hits(regions=regions)
    with pytest.raises(ValueError, match="Unknown series 'z'"):
        constant.test_hits("z")
