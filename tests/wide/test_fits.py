"""The wide models' estimates and errors against brute force, and what they refuse."""

import itertools
import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats

import copulamodels as cm
from copulamodels import families as f
from copulamodels.dynamics import DCC, DECO, GAS, Patton
from copulamodels.exceptions import (
    DataError,
    DataWarning,
    DependenceWarning,
    InferenceWarning,
    StandardErrorWarning,
)
from tests.reference import densities, recursions, samples, simulations
from tests.reference.sandwich import assert_same_covariance, derivative

MARGIN = cm.ArchMargin(mean="Zero", vol="Constant")
MEMBERS = np.array([0, 0, 1, 1, 2, 2])
TARGET = densities.factor_matrix(MEMBERS, [0.9, 0.6, 1.1], [0.8, 0.7, 0.9])
U = simulations.corrected_dcc(TARGET, 0.08, 0.85, None, 400, np.random.default_rng(0))
Y = stats.norm.ppf(samples.ragged(U))


def model(data, family, dynamics=None, margins="uniform"):
    return cm.CopulaModel(data, family, margins, dynamics=dynamics, overlap="partial")


def pair_terms(x, rho):
    square = (x[:, 0] ** 2 + x[:, 1] ** 2) * rho**2 - 2 * rho * x[:, 0] * x[:, 1]
    return np.nan_to_num(-0.5 * (np.log1p(-(rho**2)) + square / (1 - rho**2)))


def assert_is_the_sandwich(res, rows_at, values, first=0):
    """``rows_at`` gives every estimating equation by date, with ``first`` targets before params."""
    jacobian, rows = derivative(lambda v: rows_at(v).sum(axis=1), values).T, rows_at(values)
    assert_allclose(np.linalg.solve(jacobian, rows.sum(axis=1))[first:] / res.bse, 0, atol=1e-3)
    assert_same_covariance(res.cov_params(), jacobian, rows, first)


def test_the_constant_composite_sandwich_sums_within_dates_and_carries_the_margins():
    y, pairs = Y[:, :4], list(itertools.combinations(range(4), 2))
    res = model(y, f.Gaussian(), margins=MARGIN).fit("composite")

    def rows_at(values):
        x = y / np.sqrt(values[:4])

        def terms(rho):
            return sum(pair_terms(x[:, pair], r) for pair, r in zip(pairs, rho, strict=True))

        return np.vstack([np.nan_to_num(y**2 - values[:4]).T, derivative(terms, values[4:], 1e-5)])

    assert_is_the_sandwich(res, rows_at, res.params.to_numpy())


def test_the_composite_dccs_sandwich_carries_each_pairs_target():
    y, pairs = Y[:, :3], [(0, 1), (1, 2)]
    res = model(y, f.Gaussian(), DCC(), MARGIN).fit("composite", pairs="adjacent")
    y = res.model.endog.to_numpy()

    def products(x, pair):
        return x[:, pair][:, [0, 1, 0]] * x[:, pair][:, [0, 1, 1]]

    def terms(x, targets, psi):
        out = np.zeros(len(x))
        for pair, target in zip(pairs, targets, strict=True):
            shared, q, rho = ~np.isnan(x[:, pair]).any(axis=1), target, []
            for product in products(x, pair)[shared]:
                rho.append(q[2] / np.sqrt(q[0] * q[1]))
                q = target + psi[0] * (product - target) + psi[1] * (q - target)
            out[shared] += pair_terms(x[shared][:, pair], np.array(rho))
        return out

    def surprises(x, targets):
        gaps = [products(x, pair) - target for pair, target in zip(pairs, targets, strict=True)]
        return np.nan_to_num(np.hstack([gap + 0 * gap[:, 2:] for gap in gaps])).T

    def rows_at(values):
        targets, x = values[:6].reshape(2, 3), y / np.sqrt(values[6:9])
        in_psi = derivative(lambda psi: terms(x, targets, psi), values[9:], 1e-5)
        return np.vstack([surprises(x, targets), np.nan_to_num(y**2 - values[6:9]).T, in_psi])

    sums = surprises(y / np.sqrt(res.params.to_numpy()[:3]), np.zeros((2, 3)))
    targets = sums.sum(axis=1) / np.count_nonzero(sums, axis=1)
    assert_is_the_sandwich(res, rows_at, np.append(targets, res.params), first=6)


@pytest.mark.parametrize("dynamics", [DECO(), DCC(corrected=True, target="shrinkage")], ids=repr)
def test_the_targets_influence_is_the_effect_of_a_dates_weight_in_the_target(dynamics):
    likelihood = model(U[:120], f.Gaussian(), dynamics).fix([0.06, 0.9])._fitted.likelihood
    x, is_deco = stats.norm.ppf(U[:120]), dynamics == DECO()
    products, q = x[:, :, None] * x[:, None, :], np.ones(6)
    in_target = products.copy()
    for product in [] if is_deco else in_target:
        product *= np.sqrt(np.outer(q, q))
        q = 0.04 + 0.06 * product.diagonal() + 0.9 * q

    def llf(date, weight):
        mean = np.average(in_target, axis=0, weights=1 + weight * (np.arange(120) == date))
        target = recursions.shrunk(
            densities.scaled(mean), 0 if is_deco else likelihood.copula.part.anchor[1]
        )
        path = recursions.dcc_matrices(products, 0.06, 0.9, True, target=target)
        return densities.terms(
            U[:120], [densities.block_means(r, [0] * 6) for r in path] if is_deco else path, None
        ).sum()

    found = likelihood.copula_terms(np.empty(0)).target_influence
    for date in (3, 77):
        assert found[date] == pytest.approx((llf(date, 1e-3) - llf(date, -1e-3)) / 2e-3, abs=1e-7)


def test_the_factor_estimate_is_the_maximum_with_a_positive_market():
    u = samples.ragged(U[:150])
    res = model(1 - u, f.Gaussian(corr="factor", groups=MEMBERS)).fit()
    top = optimize.minimize(
        lambda m: -densities.terms(u, densities.factor_matrix(MEMBERS, m), None).sum(), -np.ones(3)
    )
    assert_allclose(res.params, -top.x, atol=1e-4)
    assert list(res.params.index) == [f"copula.market[{g}]" for g in range(3)]


def test_a_group_of_one_and_the_second_of_two_have_no_factor():
    def names(groups):
        family = f.Gaussian(corr="factor", groups=list(groups), group_factors=True)
        return [n for n in model(U, family).param_names if "group" in n]

    assert names("aabbbc") == ["copula.group[a]", "copula.group[b]"]
    assert names("aaabbb") == ["copula.group[a]"]
    assert names("aaaaaa") == []


def test_empty_text_is_no_grouping():
    with pytest.raises(ValueError, match="groups"):
        cm.dynamics.DECO(groups="")


def test_groups_by_column_are_put_in_the_columns_order():
    data = pd.DataFrame(U, columns=list("uvwxyz"))
    by_name = dict(zip("zyxwvuq", [*"ccbbaa", np.nan], strict=True))
    for family in (f.Gaussian(corr="factor", groups=by_name), f.Factor(groups=pd.Series(by_name))):
        assert model(data, family).copula.groups == tuple("aabbcc")
    assert model(data, f.Gaussian(), DECO(by_name)).dynamics == DECO(list("aabbcc"))


def test_shrinkage_fits_more_series_than_complete_dates():
    u = simulations.corrected_dcc(
        0.4 + 0.6 * np.eye(20), 0.06, 0.9, None, 200, np.random.default_rng(0)
    )
    u[:95, :6] = u[105:, 6:12] = np.nan
    with pytest.raises(DataError, match="target='shrinkage'"):
        model(u, f.Gaussian(), DCC())
    with pytest.warns(DataWarning, match="left out of the composite"):
        res = model(u, f.Gaussian(), DCC(target="shrinkage")).fit("composite")
    assert np.linalg.eigvalsh(res.copula.rho).min() > 0
    assert res.copula.rho[0, :6, 6:12].mean() == pytest.approx(0.4, abs=0.15)
    assert "take that intensity as known" in " ".join(str(res.summary()).split())


def test_a_pair_that_never_meets_has_no_band_and_says_so():
    u = U.copy()
    u[:200, 0] = u[200:, 1] = np.nan
    res = model(u, f.Gaussian(), DCC(target="shrinkage")).fit("composite", pairs=[("y3", "y4")])
    with pytest.warns(StandardErrorWarning, match="never saw together has no band"):
        assert (
            res.dependence_path(measures="rho", series=["y1", "y2"])
            .iloc[:, 1:]
            .isna()
            .all(axis=None)
        )


def test_a_full_likelihood_dcc_says_when_its_alpha_is_biased():
    rng = np.random.default_rng(0)
    u = simulations.corrected_dcc(0.4 + 0.6 * np.eye(30), 0.05, 0.9, None, 300, rng)
    wide = model(u, f.Gaussian(), DCC(corrected=True))
    with pytest.warns(InferenceWarning, match="alpha is biased towards zero"):
        full = wide.fit()
    assert full.conf_int().iloc[0, 1] < 0.05
    lower, upper = wide.fit("composite").conf_int().iloc[0]
    assert lower < 0.05 < upper


def test_decos_default_interval_is_a_profile_at_any_size():
    rng = np.random.default_rng(0)
    u = simulations.corrected_dcc(0.4 + 0.6 * np.eye(12), 0.1, 0.8, None, 500, rng, True)
    wide = model(u, f.Gaussian(), DECO())
    res = wide.fit(cov_type="oim")
    for limit in res.conf_int().loc["copula.deco.alpha"]:
        held = wide.fit_constrained({"copula.deco.alpha": limit})
        # An end is found to 1% of its distance, which is 2% of the likelihood ratio.
        assert 2 * (res.llf - held.llf) == pytest.approx(stats.chi2.ppf(0.95, 1), rel=0.02)


def notes_of(model, *arguments):
    with warnings.catch_warnings(action="ignore"):
        res = model.fit(*arguments)
    return res, " ".join(res.notes)


@pytest.mark.parametrize("dynamics", [None, DCC(), DCC(target="shrinkage")], ids=repr)
def test_a_composite_fit_says_when_its_whole_matrix_is_nearly_singular(dynamics):
    u = f.Gaussian(0.4, k_dim=25, corr="equi").rvs(22, rng=0)
    notes = notes_of(model(u, f.Gaussian(), dynamics), "composite")[1]
    assert ("nearly singular" in notes) == (dynamics != DCC(target="shrinkage"))


def test_independent_series_get_no_confident_loadings_or_beta():
    u = np.random.default_rng(0).random((600, 9))
    for groups, dynamics in (("aaabbbccc", None), ("aaabbbcca", GAS())):
        res, notes = notes_of(model(u, f.Gaussian(corr="factor", groups=list(groups)), dynamics))
        assert res.bse.isna().all() and "No standard error" in notes
    dcc = model(u, f.Gaussian(), DCC(corrected=True, target="shrinkage"))
    assert "any beta fits" in notes_of(dcc, "composite")[1]


@pytest.mark.parametrize("method", ["msmle", "composite"])
def test_a_margins_alpha_is_not_taken_for_the_copulas(method):
    rng = np.random.default_rng(0)
    u = simulations.corrected_dcc(0.4 + 0.6 * np.eye(12), 0.05, 0.9, None, 300, rng)
    garch = cm.CopulaModel(stats.norm.ppf(u), f.Gaussian(), dynamics=DCC(corrected=True))
    res = notes_of(garch, method)[0]
    assert (res.tvalues.filter(like=".alpha[1]") < 1.96).any()
    about_alpha = [note for note in res.notes if "any beta fits" in note or "is biased" in note]
    assert not any("alpha[1]" in note for note in about_alpha)


def test_a_constant_factor_copula_is_tested_against_gas():
    level, observed = np.array([[0.9, 0.6, 1.1], [0.0, 0.0, 0.0]]), np.ones((1500, 6), dtype=bool)
    rng, alphas, betas = np.random.default_rng(0), np.array([0.1, 0.0]), np.array([0.5, 0.5])
    u = simulations.factor_gas(MEMBERS, level, alphas, betas, 8, observed, rng)
    res = model(u, f.StudentT(corr="factor", groups=MEMBERS)).fit()
    assert res.test_time_variation().pvalue < 0.01


def test_a_composite_fit_is_tested_for_time_variation_on_its_pairs():
    def test(u, **options):
        return model(u, f.Gaussian()).fit("composite").test_time_variation(**options)

    draws = [f.Gaussian(0.5, k_dim=4, corr="equi").rvs(300, rng=seed) for seed in range(40)]
    assert sum(test(u).pvalue < 0.05 for u in draws) <= stats.binom.isf(0.001, 40, 0.05)
    moving = simulations.corrected_dcc(TARGET, 0.3, 0.3, None, 400, np.random.default_rng(0))
    assert test(moving).pvalue < 0.001 and list(test(moving).details) == ["alpha"]
    with pytest.raises(ValueError, match="counts each series many times"):
        test(moving, statistic="lr")


def test_pairwise_correlations_that_do_not_fit_together_are_repaired_and_reported():
    u = np.full((300, 3), np.nan)
    for start, pair, rho in ((0, [0, 1], 0.9), (100, [1, 2], 0.9), (200, [0, 2], -0.5)):
        u[start : start + 100, pair] = f.Gaussian(rho).rvs(100, rng=start)
    with pytest.warns(DependenceWarning, match="repaired"):
        res = model(u, f.Gaussian()).fit("composite")
    assert np.linalg.eigvalsh(res.copula.rho)[0] > 0


def test_a_composite_fit_has_no_plain_criteria():
    res = model(U, f.Gaussian(corr="equi")).fit("composite")
    x, rho = stats.norm.ppf(U), res.params.iloc[0]
    pairs = itertools.combinations(range(6), 2)
    assert res.llf_copula == pytest.approx(sum(pair_terms(x[:, p], rho).sum() for p in pairs))
    for member in ("llf", "aic", "bic"):
        with pytest.raises(ValueError, match="counts each series many times"):
            getattr(res, member)
    larger = model(U, f.Gaussian()).fit("composite")
    with pytest.raises(ValueError, match="full likelihood"):
        larger.compare_lr_test(res)
    with pytest.raises(ValueError, match="counts each series many times"):
        cm.compare([larger, res])


def test_select_groups_finds_known_groups_and_reports_their_likelihood():
    members = np.arange(12) % 3
    u = samples.ragged(
        samples.elliptical(
            500, densities.factor_matrix(members, [1, 0.6, 1], [0.8, 0.7, 0.6]), 8, 0
        )
    )
    chosen = cm.select_groups(u, "uniform")
    assert chosen.best.tolist() == (members + 1).tolist() and chosen.table.index[0] == 3
    for number in (1, 2, 3):
        res = chosen.results[number]
        assert chosen.table.loc[number, "llf_copula"] == pytest.approx(res.llf, abs=1e-4)
        assert chosen.table.loc[number, "bic"] == pytest.approx(res.bic, abs=1e-3)
    assert cm.select_groups(u, "uniform", 3, rng=1).best.equals(chosen.best)


@pytest.mark.parametrize(
    ("action", "message"),
    [
        (lambda: f.Gaussian(groups=[1, 2]), "no effect unless corr is 'factor'"),
        (lambda: f.Gaussian(0.5, corr="factor"), "loadings give rho"),
        (lambda: f.Gaussian(corr="factor", group_factors=True), "needs groups"),
        (lambda: f.Gaussian(corr="factor", groups=[1, None, 2]), "missing value"),
        (lambda: f.Gaussian(corr="factor", groups={"a", "b", "c"}), "cannot be a set"),
        (lambda: DECO({"banks": pd.Index(["y1", "y2"])}), "wrong way round"),
        (lambda: f.Gaussian(corr="factor", groups=[1, 2], group_factors="no"), "True or False"),
        (lambda: f.Mixture([f.Gaussian(corr="factor"), f.Clayton()]), "cannot have corr='factor'"),
        (
            lambda: model(U, f.Gaussian(corr="factor", groups={"y1": 1, "y2": 2})),
            "no entry for 'y3'",
        ),
        (lambda: model(U[:, :2], f.Gaussian(corr="factor", groups="series")), "one loading"),
        (lambda: model(U[:, :2], f.Gaussian(corr="factor"), Patton()), "does not move loadings"),
        (lambda: model(U, f.Gaussian(corr="factor")).fit("itau"), "not found pair by pair"),
        (lambda: model(U, f.Gaussian(corr="factor"), DCC()), "Leave rho and corr out"),
        (lambda: model(U, f.Clayton(), DECO()), "Gaussian, StudentT or SkewedT"),
        (lambda: model(U, f.Gaussian(), DECO([1, 2])), "2 entries, but there are 6"),
        (lambda: model(U, f.StudentT(nu=2), DECO()).fit(), "nu above 2"),
        (lambda: DCC(asymmetric=True, corrected=True), "no asymmetric form"),
        (lambda: model(U, f.Gaussian()).fit(pairs="adjacent"), "unless method is 'composite'"),
        (lambda: model(U, f.Gaussian()).fit("composite", pairs="adjacent"), "No pair bears on"),
        (lambda: model(U, f.Gaussian()).fit("composite", pairs=[("y1", "y9")]), "Unknown series"),
        (lambda: model(U, f.Gaussian()).fit("composite", pairs=["y1", "y2"]), "list of pairs"),
        (lambda: model(U, f.Gaussian()).fit("composite", "oim"), "no full likelihood"),
        (
            lambda: model(U, f.Gaussian(corr="factor"), GAS()).fit("composite"),
            "constant copulas and DCC",
        ),
        (
            lambda: model(U, f.Gaussian(corr="factor", groups="series")).fit(
                "composite", pairs="adjacent"
            ),
            "too few",
        ),
        (lambda: cm.select_groups(U, "uniform", 7), "between 1 and the 6"),
    ],
)
def test_refusals(action, message):
    with pytest.raises((ValueError, cm.exceptions.EstimationError), match=message):
        action()


@pytest.mark.filterwarnings("ignore::copulamodels.exceptions.CopulaModelsWarning")
@pytest.mark.parametrize("fixed", [{}, {"copula.nu": 9.0}])
def test_a_dcc_that_starts_from_ten_series_ends_where_the_usual_starts_do(fixed, monkeypatch):
    dynamics = cm.dynamics.DCC(corrected=True, target="shrinkage")
    u = cm.families.StudentT(0.4, 9, k_dim=20, corr="equi").rvs(400, rng=0)
    model = cm.CopulaModel(u, cm.families.StudentT(), "uniform", dynamics=dynamics)
    u = model.fix([0.03, 0.9, 9]).simulate(rng=0)
    u.iloc[:100, 3] = np.nan
    model = cm.CopulaModel(u, model.copula, "uniform", dynamics=dynamics, overlap="partial")
    res = model.fit_constrained(fixed) if fixed else model.fit()
    monkeypatch.setattr("copulamodels.dynamics.correlation.dcc._SUBSAMPLE", 99)
    usual = model.fit_constrained(fixed) if fixed else model.fit()
    assert res.llf == pytest.approx(usual.llf, abs=1e-5)
    assert res.params.iloc[0] == pytest.approx(0.03, abs=0.01)


@pytest.mark.parametrize("k", [3, 20])
def test_beta_is_not_identified_where_alpha_is_held_at_zero(k):
    u = cm.families.Gaussian(0.4, k_dim=k, corr="equi").rvs(600, rng=0)
    model = cm.CopulaModel(u, cm.families.Gaussian(), "uniform", dynamics=cm.dynamics.DCC())
    with pytest.warns(cm.exceptions.StandardErrorWarning, match="do not identify"):
        assert model.fit_constrained({"copula.dcc.alpha": 0.0}).converged
