"""The simulated and the exact method of moments."""

import itertools

import numpy as np
import pandas as pd
import pytest
from arch import arch_model
from numpy.testing import assert_allclose
from scipy import stats

import copulamodels as cm
from copulamodels import families as f
from copulamodels.moments.sample import PairMoments, distinct_ranks
from tests.reference import samples

U = samples.clayton(1000, 1.0, seed=0, k=4)
CLAYTON = cm.CopulaModel(U, f.Clayton(), "empirical")
EQUI = f.Gaussian(corr="equi")


def plain_pair(a, b, levels):
    a, b = (stats.rankdata(x) / (len(x) + 1) for x in (a, b))
    tails = [
        np.mean((a <= q) & (b <= q)) / q if q <= 0.5 else np.mean((a > q) & (b > q)) / (1 - q)
        for q in levels
    ]
    return [stats.spearmanr(a, b)[0], stats.kendalltau(a, b)[0], *tails]


@pytest.mark.parametrize(
    ("by", "classes"),
    [
        ("all", [[0, 1, 2, 3, 4, 5]]),
        ("pair", [[i] for i in range(6)]),
        (list("abab"), [[1], [0, 2, 3, 5], [4]]),
    ],
)
def test_sample_moments_against_loops_over_pairs(by, classes):
    tied, levels = np.round(U, 2), (0.1, 0.5, 0.8)
    pairs = np.array([plain_pair(a, b, levels) for a, b in itertools.combinations(tied.T, 2)])
    moments = PairMoments(cm.Moments(("spearman_rho", "kendall_tau"), levels, by), "wxyz")
    expected = np.array([pairs[members].mean(axis=0) for members in classes]).T.ravel()
    assert_allclose(moments(stats.rankdata(tied.T, axis=1) / 1001), expected, atol=1e-12)


def test_fast_ranks():
    x = np.random.default_rng(0).standard_t(1, (3, 4096))
    x[0, :3] = -np.inf, np.inf, 0
    x[1, :400] = np.sign(x[1, :400]) + np.random.default_rng(1).permutation(400) * 2.0**-52
    assert_allclose(distinct_ranks(x.copy()), stats.rankdata(x, axis=1) / 4097)


@pytest.mark.parametrize(
    ("family", "truth"),
    [
        (f.StudentT(), f.StudentT(0.5, 4)),
        (f.Gumbel(rotation=90), f.Gumbel(1.8, rotation=90)),
        (f.Frank(), f.Frank(-4)),
        (f.Joe(), f.Joe(2, k_dim=3)),
        (f.Plackett(), f.Plackett(6)),
        (f.JoeClayton(), f.JoeClayton(0.3, 0.5)),
        (
            f.Mixture([f.Clayton(4), f.Gumbel(2)]),
            f.Mixture([f.Clayton(4), f.Gumbel(2)], [0.5, 0.5]),
        ),
    ],
    ids=lambda family: type(family).__name__,
)
@pytest.mark.slow
def test_simulated_moments_agree_with_exact_ones(family, truth):
    model = cm.CopulaModel(truth.rvs(1500, rng=0), family, "empirical")
    moments = cm.Moments(quantiles=()) if truth.rotation or truth == f.Frank(-4) else None
    smm, gmm = (model.fit(m, moments=moments, reps=200, rng=0) for m in ("smm", "gmm"))
    assert (np.abs(smm.params - gmm.params) < 0.8 * gmm.bse).all()  # 4 simulation errors
    # Whatever the errors say: Kendall's tau of n dates has an error of at most 2 / (3 sqrt(n)).
    taus = [
        np.ravel(copula.kendall_tau())[1 % np.size(copula.kendall_tau())]
        for copula in (truth, gmm.copula, smm.copula)
    ]
    assert (np.abs(np.diff(taus)) < 4 * 2 / (3 * np.sqrt([1500, 25 * 1500]))).all()
    assert_allclose(smm.bse, gmm.bse, rtol=0.35)


def test_one_moment_is_the_inversion_of_tau():
    pair = cm.CopulaModel(U[:, :2], f.Clayton(), "empirical")
    res, tau = (
        pair.fit("gmm", moments=cm.Moments("kendall_tau", ()), rng=0),
        stats.kendalltau(*U.T[:2])[0],
    )
    assert_allclose(res.params, 2 * tau / (1 - tau), rtol=1e-5)
    assert_allclose(res.bse, pair.fit("itau").bse, rtol=0.08)  # 1000 bootstraps err by 2%
    with pytest.raises(ValueError, match="more moments than parameters"):
        res.test_overid()


def test_a_seed_repeats_and_the_simulation_error_counts():
    first, again, other = (CLAYTON.fit("smm", reps=100, rng=seed) for seed in (0, 0, 1))
    assert first.params.equals(again.params)
    assert first.bse.equals(again.bse)
    assert not first.params.equals(other.params)
    exact, short = CLAYTON.fit("gmm", rng=0), CLAYTON.fit("smm", n_sim=2000, step=0.3, rng=0)
    assert_allclose(short.bse / exact.bse, np.sqrt(1.5), rtol=0.12)


def test_weights_and_the_j_test():
    efficient = CLAYTON.fit("gmm", weights="efficient", rng=0)
    given = CLAYTON.fit("gmm", weights=efficient._fitted.fit.match.weights, rng=0)
    assert (efficient.bse < CLAYTON.fit("gmm", rng=0).bse).all()
    statistic, pvalue, df = efficient.test_overid()
    assert (statistic, df) == (pytest.approx(1000 * efficient.objective), 4)
    assert pvalue == pytest.approx(stats.chi2.sf(statistic, 4))
    assert given.test_overid().pvalue == pytest.approx(pvalue, abs=0.006)  # simulated
    assert cm.CopulaModel(U, EQUI, "empirical").fit("smm", rng=0).test_overid().pvalue < 0.001


@pytest.mark.parametrize(
    ("truth", "family", "value"),
    [(f.Clayton(1), EQUI, 0.543), (f.Gaussian(0.5), f.Clayton(), 0.599)],
)
def test_pseudo_true_values_of_table_4(truth, family, value):
    model = cm.CopulaModel(truth.rvs(300_000, rng=0), family, "empirical")
    res = model.fit("gmm", reps=20, rng=0, progress=False)
    # Three errors: on n dates a correlation's is about 1.1 / sqrt(n), and Clayton's theta's 2.2.
    assert abs(res.params.iloc[0] - value) < 3 * (1.1 if family is EQUI else 2.2) / np.sqrt(3e5)


def test_a_function_of_ones_own(tmp_path):
    def own(u):
        return {"rho": np.corrcoef(u.T)[np.triu_indices(4, 1)].mean()}

    mine, built_in = (
        CLAYTON.fit("smm", moments=moments, reps=50, rng=0)
        for moments in (own, cm.Moments(quantiles=()))
    )
    assert list(mine.moments.index) == ["rho"]
    assert_allclose([mine.params, mine.bse], [built_in.params, built_in.bse], rtol=1e-6)
    with pytest.raises(cm.exceptions.FormatError):
        mine.save(tmp_path / "fit")


def test_group_factors_are_recovered():
    options = {"groups": list("aaabbb"), "group_factors": True}
    u = f.Factor([1, 2], 0.2, -0.3, group_sigma2=[0.8, 0.5], **options).rvs(2000, rng=0)
    model = cm.CopulaModel(u, f.Factor([1, 2], **options), "empirical")
    res = model.fit("smm", moments=cm.Moments(by=options["groups"]), reps=200, rng=0)
    assert (np.abs(res.params - [0.8, 0.5, 0.2, -0.3]) < 3.5 * res.bse).all()
    assert (res.bse < np.array([0.8, 0.5, 0.2, 0.3]) / 2).all()  # each can be told from zero
    assert "copula.group_sigma2[b]" in str(res.summary())


def test_filtered_series_of_unequal_length():
    model = cm.CopulaModel(samples.returns(), f.Gaussian(), cm.ArchMargin(dist="empirical"))
    res, staged = model.fit("smm", rng=0), model.fit()
    assert_allclose([res.params[:-1], res.bse[:-1]], [staged.params[:-1], staged.bse[:-1]])
    assert np.linalg.eigvalsh(res.cov_params())[0] > 0
    assert max(map(len, str(res.summary()).splitlines())) <= 80
    # Each refit repeats the fit's resamples of the moments, which identity weights do not use.
    refits = model.fit("smm", reps=20, rng=0).bootstrap(reps=30, rng=0)
    assert_allclose(refits.bse.iloc[-1], res.bse.iloc[-1], rtol=0.4)
    for member in ("llf", "aic", "bic"):
        with pytest.raises(ValueError, match="mean nothing"):
            getattr(res, member)


@pytest.mark.parametrize(
    ("family", "options", "message"),
    [
        (f.Factor(), {"moments": cm.Moments(quantiles=())}, "fewer moments"),
        (f.Factor(groups=list("aabb")), {}, "do not identify"),
        (f.Factor(), {"moments": cm.Moments(quantiles=(), by="pair")}, "counts once"),
        (f.Clayton(), {"weights": np.eye(3)}, "5 by 5"),
        (f.Clayton(), {"weights": "optimal"}, "'efficient'"),
        (f.Clayton(), {"moments": cm.Moments(quantiles=[0.001])}, "too few"),
        (f.Clayton(), {"moments": lambda u: u.mean(axis=0)}, "do not identify"),
    ],
)
def test_errors(family, options, message):
    with pytest.raises(ValueError, match=message):
        cm.CopulaModel(U, family, "empirical").fit("smm", reps=50, rng=0, **options)


def test_efficient_weights_need_dates_in_the_tails():
    def fit(rho):
        u = samples.t_copula(1000, rho, np.inf, seed=0)
        return cm.CopulaModel(u, f.Gaussian(), "empirical").fit("gmm", weights="efficient", rng=0)

    with pytest.raises(ValueError, match="did not vary"):
        fit(-0.7)
    with pytest.warns(cm.exceptions.InferenceWarning, match="five dates"):
        fit(0)


@pytest.mark.parametrize(
    "truth", [f.Gaussian(0.97), f.Gaussian(0.995), f.Gumbel(8), f.Clayton(30)], ids=repr
)
def test_the_step_suits_strong_dependence(truth):
    model = cm.CopulaModel(truth.rvs(1000, rng=3), type(truth)(), "empirical")
    smm, gmm = (model.fit(method, reps=200, rng=0) for method in ("smm", "gmm"))
    assert_allclose(smm.bse, gmm.bse, rtol=0.3)


def test_estimates_on_a_bound():
    def fit(family):
        return cm.CopulaModel(u, family, "empirical").fit("gmm", rng=0)

    u = f.Frank(4).rvs(1000, rng=0)  # its tails are lighter than the Gaussian copula's
    with pytest.warns(cm.exceptions.BoundaryWarning):
        t = fit(f.StudentT())
    normal = fit(f.Gaussian())
    assert_allclose(t.bse, [normal.bse.iloc[0], np.nan], rtol=1e-3)
    assert t.test_overid().pvalue == pytest.approx(normal.test_overid().pvalue, abs=1e-3)
    u[:, 0] = 1 - u[:, 0]
    with pytest.warns(cm.exceptions.CopulaModelsWarning) as caught:
        assert 0 < fit(f.Gumbel()).bse.iloc[0] < 0.1
    assert any("one-sided step" in str(warning.message) for warning in caught)


def test_sample_dependence_warns():
    with pytest.warns(cm.exceptions.DataWarning, match="under 200 dates"):
        assert cm.sample_dependence(U[:150])["tail"].isna().all(axis=None)
    with pytest.warns(cm.exceptions.DataWarning, match="price levels"):
        cm.sample_dependence(U.cumsum(axis=0) + U[::-1] * 9)


def test_a_small_step_warns():
    with pytest.warns(cm.exceptions.InferenceWarning, match="too small"):
        CLAYTON.fit("smm", step=0.01, reps=50, rng=0)


def test_sample_dependence_uses_each_pairs_own_dates():
    data = samples.returns(k=3)
    tables = cm.sample_dependence(data, tail=0.05)
    for a, b in itertools.combinations(data, 2):
        x, y = data[[a, b]].dropna().to_numpy().T
        rho, _, *tails = plain_pair(x, y, (0.05, 0.95, 0.1, 0.9))
        expected = [np.corrcoef(x, y)[0, 1], rho, np.mean(tails[:2]), tails[3] - tails[2]]
        assert_allclose([table.loc[b, a] for table in tables.values()], expected, atol=1e-12)


@pytest.mark.filterwarnings("ignore::copulamodels.exceptions.BoundaryWarning")
def test_the_seven_banks(shared_csv):
    banks = cm.log_returns(shared_csv("banks.csv"))
    market = banks.pop("SP500")
    shocks = arch_model(market, mean="AR", lags=1, o=1).fit(disp="off").resid
    e = shocks.fillna(market.iloc[0] - market.mean()).shift()
    by_sign = pd.DataFrame({"up": e**2 * (e > 0), "down": e**2 * (e <= 0)})
    margin = cm.ArchMargin(market.shift(), "ARX", 1, o=1, dist="empirical", vol_x=by_sign)
    z = cm.CopulaModel(banks, f.Independence(), margin).fit().std_resid
    normal, clayton, factor = (
        cm.CopulaModel(z, family, "empirical").fit("smm", rng=0)
        for family in (EQUI, f.Clayton(), f.Factor())
    )
    # The tolerances are the spread over seeds.
    assert_allclose(normal.params, 0.69, atol=0.01)
    assert_allclose(clayton.params, 1.18, atol=0.03)
    assert (np.abs(factor.params - [2.09, 0.075, -0.03]) < [0.04, 0.015, 0.015]).all()
    assert 100 * clayton.objective == pytest.approx(19.9, abs=0.6)
    assert clayton.test_overid().pvalue < 0.001 < 0.1 < factor.test_overid().pvalue
    mle = cm.CopulaModel(z, f.Factor(), "empirical").fit(cov_type="oim")
    # Table 6, to a tenth of the first two parameters, and with the sign of the skew.
    assert (np.abs(mle.params - [1.995, 0.159, -0.021]) < [0.2, 0.016, 0.021]).all()
