"""Breaks at unknown dates."""

import itertools

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import optimize

import copulamodels as cm
from copulamodels import families as f
from copulamodels.dynamics import DCC, GAS, Patton, Regression
from copulamodels.estimation.break_dates import best_partitions
from copulamodels.exceptions import InferenceWarning
from copulamodels.numerics.suprema import supremum_pvalue
from tests.reference import covariates as plain

DATES = pd.bdate_range("2000-01-03", periods=1500)


def scores(rhos, seed=0, k=2):
    return plain.normal_scores(np.repeat(rhos, 1500 // len(rhos)), np.random.default_rng(seed), k)


def on_uniforms(z, family=None, **options):
    return cm.CopulaModel(plain.uniforms(z, DATES), family or f.Gaussian(), "uniform", **options)


@pytest.mark.parametrize("df, trim", [(1, 0.15), (3, 0.05), (10, 0.3)])
def test_the_pvalue_is_that_of_simulated_bridges(df, trim):
    n, rng = 400, np.random.default_rng(0)
    shares, largest = np.arange(1, n + 1) / n, []
    kept = (shares >= trim) & (shares <= 1 - trim)
    for _ in range(20):
        walks = rng.standard_normal((1000, df, n)).cumsum(axis=2) / np.sqrt(n)
        bridges = (walks - shares * walks[..., -1:])[..., kept]
        largest.append((np.square(bridges).sum(axis=1) / (shares * (1 - shares))[kept]).max(axis=1))
    for level in (0.5, 0.05, 0.01):
        found = supremum_pvalue(
            np.quantile(largest, 1 - level), df, 2 * np.log(1 / trim - 1), kept.sum()
        )
        assert found == pytest.approx(level, abs=4 * np.sqrt(level / 20_000))


def test_the_pvalue_has_estrellas_critical_values_and_no_step_in_its_tail():
    duration = 2 * np.log(0.85 / 0.15)
    assert_allclose(
        [supremum_pvalue(c, 1, duration) for c in (7.30, 8.86, 12.42)], [0.1, 0.05, 0.01], rtol=0.01
    )
    logs = np.log([supremum_pvalue(c, 2, duration) for c in np.arange(30.0, 45.0)])
    assert_allclose(np.diff(logs), -0.47, atol=0.02)


def test_the_statistic_is_the_plain_one():
    z = scores([0.4, 0.55])
    res = on_uniforms(z).fit()
    test, rho = res.test_break(), res.params.item()
    s = (plain.gaussian_logpdf(z, rho + 1e-6) - plain.gaussian_logpdf(z, rho - 1e-6)) / 2e-6
    h = sum(w * plain.gaussian_logpdf(z, rho + d) for w, d in ((1, 1e-4), (-2, 0), (1, -1e-4)))
    expected = [
        s[:t].sum() ** 2 / np.square(s * ((np.arange(1500) < t) - h[:t].sum() / h.sum())).sum()
        for t in range(225, 1276)
    ]
    assert test.details["path"].index.equals(DATES[225:1276]) and test.df == 1
    assert_allclose(test.details["path"][::35], expected[::35], rtol=1e-3)  # the variance's knots
    assert test.statistic == pytest.approx(max(expected), rel=0.03)
    assert test.details["date"] == test.details["path"].idxmax() and test.pvalue < 0.05


def test_a_break_is_found_beside_a_known_one():
    z = scores([0.1, 0.1, 0.5, 0.8])
    known = {DATES[750]: "copula"}
    test = on_uniforms(z, breaks=known).fit().test_break()
    assert test.pvalue < 1e-6 and abs(DATES.get_loc(test.details["date"]) - 1125) < 40
    assert on_uniforms(z, breaks=known | {DATES[1125]: "copula"}).fit().test_break().pvalue > 0.01


@pytest.mark.parametrize(
    "dynamics, name", [(GAS(), "copula.rho.omega"), (Patton(), "copula.rho.omega")]
)
@pytest.mark.filterwarnings("ignore::copulamodels.exceptions.CopulaModelsWarning")
def test_a_break_is_found_within_a_recursion(dynamics, name):
    held = {"copula.rho.beta": 0.5}
    test = on_uniforms(scores([0.2, 0.7]), dynamics=dynamics).fit_constrained(held).test_break(name)
    assert test.pvalue < 1e-4 and abs(DATES.get_loc(test.details["date"]) - 750) < 80


def test_a_step_dummy_is_a_known_break():
    z, after = scores([0.1, 0.1, 0.5, 0.8]), pd.Series(np.arange(1500) >= 750, DATES, name="after")
    model = on_uniforms(z, dynamics=Regression(after))
    found, expected = (
        m.fit().test_break() for m in (model, on_uniforms(z, breaks={DATES[750]: "copula"}))
    )
    assert found.details["date"] == expected.details["date"] and found.df == 1
    assert found.statistic == pytest.approx(expected.statistic, rel=0.2)
    assert abs(DATES.get_loc(cm.select_breaks(model).dates.loc[1, "date"]) - 1125) < 40
    with pytest.raises(ValueError, match="cannot tell a break in one"):
        model.fit().test_break(model.param_names)


def test_a_test_across_a_chosen_date_warns(tmp_path):
    model = on_uniforms(scores([0.2, 0.6]))
    cm.select_breaks(model).best.save(tmp_path / "best.zip")
    best = cm.load(tmp_path / "best.zip")
    for test in (
        lambda: best.compare_lr_test(model.fit()),
        lambda: best.wald_test(" = ".join(best.params.index)),
    ):
        with pytest.warns(InferenceWarning, match="chosen to make it large.*test_break"):
            test()
    assert (
        model.fit().test_break().pvalue < 1e-6 < best.t_test(f"{best.params.index[1]} = 0.6").pvalue
    )


def test_a_margin_can_be_tested_and_dated():
    data = plain.with_garch(scores([0.5]), DATES)
    data.iloc[900:, 0] += 0.6
    model = cm.CopulaModel(data, f.Gaussian())
    res = model.fit()
    assert res.test_break("a.mu").pvalue < 1e-6 < 0.01 < res.test_break(["b.mu", "b.omega"]).pvalue
    (found,) = cm.select_breaks(model, "a.mu").dates.itertuples()
    assert found.lower <= DATES[900] <= found.upper


@pytest.mark.filterwarnings("ignore::copulamodels.exceptions.CopulaModelsWarning")
@pytest.mark.parametrize("method", ["msmle", "composite"])
def test_a_wide_recursion_on_ragged_ranks(method):
    data = plain.with_garch(scores([0.5], k=4), DATES)
    data.iloc[:500, 1] = np.nan
    model = cm.CopulaModel(
        data, f.StudentT(), cm.ArchMargin(dist="empirical"), dynamics=DCC(), overlap="partial"
    )
    truth = model.fix([0.03, 0.05, 0.1, 0.85] * 4 + [0.04, 0.9, 8])
    test = (
        cm.CopulaModel(
            truth.simulate(rng=0), f.StudentT(), model.margins, dynamics=DCC(), overlap="partial"
        )
        .fit(method)
        .test_break()
    )
    assert test.df == 3 and test.pvalue > 0.01


def test_dynamic_programming_is_a_search_of_every_partition():
    terms = np.random.default_rng(0).standard_normal((4, 22))

    def total(dates):
        spans = list(itertools.pairwise([0, *dates, 22]))
        return sum(terms[:, a:b].sum(axis=1).max() if b - a >= 3 else -np.inf for a, b in spans)

    for count, found in enumerate(best_partitions(terms, 3, 3), start=1):
        assert tuple(found) == max(itertools.combinations(range(1, 22), count), key=total)


@pytest.mark.parametrize("seed", range(4))
def test_one_date_is_that_of_a_refit_for_every_date(seed):
    z = scores([0.3, 0.3, 0.55], seed)
    sums = np.cumsum([np.ones(1500), np.square(z).sum(axis=1), z.prod(axis=1)], axis=1)

    def top(n, squares, products):
        def loss(r):
            return 0.5 * (
                n * np.log(1 - r * r) + (r * r * squares - 2 * r * products) / (1 - r * r)
            )

        return -optimize.minimize_scalar(loss, bounds=(-0.99, 0.99), options={"xatol": 1e-9}).fun

    profile = pd.Series(
        [top(*sums[:, t]) + top(*sums[:, -1] - sums[:, t]) for t in range(224, 1275)],
        DATES[225:1276],
    )
    selection = cm.select_breaks(on_uniforms(z), max_breaks=1)
    assert selection.best.llf == pytest.approx(profile.max(), abs=1e-3)
    assert selection.dates.loc[1, "date"] == profile.idxmax()


@pytest.mark.parametrize("seed", range(4))
def test_a_break_in_a_slope_is_dated_with_the_intercept_fitted_again(seed):
    rng = np.random.default_rng(seed)
    x = 3 + 0.4 * plain.persistent(1500, rng, 0.995)
    z = plain.normal_scores(np.tanh((np.where(np.arange(1500) < 900, 0.4, 0.6) * x - 1) / 2), rng)
    options, name = {"dynamics": Regression(x)}, "copula.rho.x[vix]"
    refits = [
        on_uniforms(z, breaks={date: name}, **options).fit().llf for date in DATES[225:1276:50]
    ]
    assert (
        cm.select_breaks(on_uniforms(z, **options), name, max_breaks=1).results[1].llf
        > max(refits) - 0.05
    )


def test_the_number_and_the_dates_are_found_and_the_result_is_an_ordinary_fit():
    data = plain.with_garch(scores([0.1, 0.8, 0.55]), DATES)
    selection = cm.select_breaks(cm.CopulaModel(data, f.Gaussian()))
    dates, best = selection.dates, selection.best
    assert list(dates) == ["date", "lower", "upper"] and sorted(selection.table.index) == [
        0,
        1,
        2,
        3,
    ]
    assert (dates["lower"] <= DATES[[500, 1000]]).all() and (
        dates["upper"] >= DATES[[500, 1000]]
    ).all()
    by_hand = cm.CopulaModel(
        data, f.Gaussian(), breaks=dict.fromkeys(dates["date"], "copula")
    ).fit()
    assert_allclose([best.params, best.bse], [by_hand.params, by_hand.bse], rtol=1e-4)
    assert selection.table["bic"].iloc[0] == pytest.approx(by_hand.bic + 2 * np.log(1500))
    assert "take the dates as known" in " ".join(str(best.summary()).split())


def test_a_constant_copula_has_no_break():
    selection = cm.select_breaks(on_uniforms(scores([0.5])), trim=0.3)
    assert selection.dates.empty and not selection.best.model.breaks
    assert "do not fit into the sample" in selection.table.loc[3, "note"]


def test_a_break_that_the_trimming_shuts_out_is_warned_of():
    model = on_uniforms(scores([0.9] + [0.0] * 9))
    with pytest.warns(InferenceWarning, match="under 225 dates.*A smaller trim"):
        cm.select_breaks(model, max_breaks=1)
    (found,) = cm.select_breaks(model, trim=0.05).dates.itertuples()
    assert found.lower <= DATES[150] <= found.upper


@pytest.mark.parametrize(
    "call, match",
    [
        (lambda m: m.fit().test_break("copula.nu"), "Unknown parameter 'copula.nu'"),
        (lambda m: m.fit().test_break(trim=15), "trim must be a share"),
        (lambda m: m.fit().test_break([]), "no parameter to break"),
        (lambda m: m.fit("itau").test_break(), "scores of a likelihood"),
        (lambda m: m.fix([0.5]).test_break(), "needs estimated parameters"),
        (lambda m: cm.select_breaks(m, criterion="hqic"), "criterion"),
        (lambda m: cm.select_breaks(m, max_breaks=-1), "max_breaks"),
        (
            lambda m: cm.select_breaks(on_uniforms(scores([0.5]), breaks={DATES[700]: "copula"})),
            "already has the break",
        ),
    ],
)
def test_bad_input(call, match):
    with pytest.raises(ValueError, match=match):
        call(on_uniforms(scores([0.5])))
