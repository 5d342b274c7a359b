"""Each estimator on ragged data, and its covariance, against a brute-force version."""

import itertools

import numpy as np
import pytest
from arch import arch_model
from numpy.testing import assert_allclose
from scipy import stats

import copulamodels as cm
from copulamodels import families as f
from copulamodels.dynamics import DCC
from copulamodels.exceptions import DataError, DataWarning
from tests.reference import densities, recursions, samples, sandwich

DATA = samples.with_gaps(samples.garch_sample(800, 1))
SPECS = {
    "a": {"mean": "Zero"},
    "b": {"vol": "Constant"},
    "c": {"vol": "Constant", "mean": "AR", "lags": 1},
}
SPECS["d"] = {"vol": "Constant", "mean": "Zero"}
BLOCKS = [slice(0, 3), slice(3, 5), slice(5, 8), slice(8, 9), slice(9, 16)]
MODEL = cm.CopulaModel(
    DATA, f.StudentT(), {n: cm.ArchMargin(**s) for n, s in SPECS.items()}, overlap="partial"
)
ARCH = [arch_model(DATA[name].dropna(), **spec) for name, spec in SPECS.items()]
PAIRS = list(itertools.combinations("abcd", 2))


def stage_terms(params):
    """A row for each stage, with zero on the dates where it has no term."""
    out, u = np.zeros((5, len(DATA))), np.zeros(DATA.shape)
    for j, (margin, block) in enumerate(zip(ARCH, BLOCKS, strict=False)):
        fixed = margin.fix(params[block])
        z, spread = (s.reindex(DATA.index) for s in (fixed.std_resid, fixed.conditional_volatility))
        out[j], u[:, j] = np.nan_to_num(stats.norm.logpdf(z) - np.log(spread)), stats.norm.cdf(z)
    out[4] = densities.t_terms(u, params[9:15], params[15])
    return out


def staged_rows(params):
    first = sandwich.derivative(stage_terms, params)
    return np.vstack([first[block, stage] for stage, block in enumerate(BLOCKS)])


def joint_rows(params):
    return sandwich.derivative(stage_terms, params).sum(axis=1)


@pytest.mark.parametrize("method, rows_at", [("msmle", staged_rows), ("fiml", joint_rows)])
@pytest.mark.slow
def test_the_sandwich_is_a_brute_force_one(method, rows_at):
    res = MODEL.fit(method)
    params = res.params.to_numpy()
    rows, jacobian = (
        rows_at(params),
        sandwich.derivative(lambda p: rows_at(p).sum(axis=1), params).T,
    )
    assert res.llf == pytest.approx(stage_terms(params).sum())
    assert_allclose(np.linalg.solve(jacobian, rows.sum(axis=1)) / res.bse, 0, atol=1e-3)
    sandwich.assert_same_covariance(res.cov_params(), jacobian, rows)
    if method == "fiml":  # no date counts as independent, so the inverse Hessian gives no warning
        assert_allclose(
            MODEL.fit("fiml", "oim").bse ** 2, np.linalg.inv(-jacobian).diagonal(), rtol=2e-3
        )


@pytest.mark.parametrize("family", [f.StudentT(), f.Clayton()], ids=repr)
def test_the_sandwich_carries_the_error_of_each_series_ranks(family):
    data = samples.with_gaps(samples.t_sample(240, 2))
    res = cm.CopulaModel(data, family, "empirical", overlap="partial").fit()
    u, params = cm.pseudo_obs(data).to_numpy(), res.params.to_numpy()

    def scores(u, params):
        if params.size == 1:
            return sandwich.derivative(
                lambda p: densities.over_patterns(u, lambda v, _: densities.clayton(v, *p)), params
            )
        return sandwich.derivative(lambda p: densities.t_terms(u, p[:6], p[6]), params)

    rows = scores(u, params)
    for j, move in enumerate(1e-5 * np.eye(4)):  # Genest, Ghoudi and Rivest's terms
        seen = ~np.isnan(u[:, j])
        slopes = ((scores(u + move, params) - scores(u - move, params)) / 2e-5)[:, seen]
        raised = (u[seen, j][:, None] > u[seen, j]) + 0.5 * np.eye(seen.sum())
        effect = slopes @ raised / (seen.sum() + 1)
        rows[:, seen] += effect - effect.mean(axis=1, keepdims=True)
    jacobian = sandwich.derivative(lambda p: scores(u, p).sum(axis=1), params)
    sandwich.assert_same_covariance(res.cov_params(), jacobian, rows)


def test_dccs_sandwich_carries_the_margins_and_the_target():
    true = cm.CopulaModel(samples.t_sample(400, 0), f.Gaussian(), "uniform", dynamics=DCC()).fix(
        [0.08, 0.85]
    )
    data = samples.staggered(stats.norm.ppf(true.simulate(400, rng=1)))[["a", "c", "d"]]
    data = data[data.count(axis=1) > 1]
    margin, upper = cm.ArchMargin(mean="Zero", vol="Constant"), np.triu_indices(3)
    res = cm.CopulaModel(data, f.Gaussian(), margin, dynamics=DCC(), overlap="partial").fit()
    y, seen = data.to_numpy(), data.notna().to_numpy()

    def copula_terms(x, target, psi):
        path = np.where(
            seen[:, :, None] & seen[:, None, :], recursions.dcc(x, *psi, target=target), np.eye(3)
        )
        z = np.nan_to_num(x)
        square = np.einsum("ti,tij,tj->t", z, np.linalg.inv(path) - np.eye(3), z)
        return -0.5 * (np.linalg.slogdet(path)[1] + square)

    def rows_at(values):  # the target is estimated too, and comes first
        target, x = np.zeros((3, 3)), y / np.sqrt(values[6:9])
        target[upper] = target[upper[::-1]] = values[:6]
        in_psi = sandwich.derivative(lambda psi: copula_terms(x, target, psi), values[9:], 1e-5)
        moments = (recursions.completed(x, target) - target)[:, *upper]
        return np.vstack([moments.T, np.nan_to_num(y**2 - values[6:9]).T, in_psi])

    values = np.append(
        recursions.long_run(y / np.sqrt(res.params.to_numpy()[:3]))[upper], res.params
    )
    jacobian = sandwich.derivative(lambda v: rows_at(v).sum(axis=1), values).T
    sandwich.assert_same_covariance(res.cov_params(), jacobian, rows_at(values), first=6)


def ranks(family, data=DATA):
    return cm.CopulaModel(data, family, "empirical", overlap="partial")


def by_pair(statistic, data=DATA):
    return np.array([statistic(*data[list(pair)].dropna().to_numpy().T)[0] for pair in PAIRS])


def test_inversions_take_each_pair_on_its_own_dates():
    tau, counts = by_pair(stats.kendalltau), [len(DATA[list(pair)].dropna()) for pair in PAIRS]
    res = ranks(f.Gaussian()).fit("itau")
    assert_allclose(res.params, np.sin(np.pi / 2 * tau))
    assert_allclose(
        ranks(f.Gaussian()).fit("irho").params, 2 * np.sin(np.pi / 6 * by_pair(stats.spearmanr))
    )
    assert ranks(f.Clayton()).fit("itau").params.item() == pytest.approx(
        np.average(2 * tau / (1 - tau), weights=counts)
    )
    # The U-statistic's own terms, by comparing all dates with one another.
    terms = np.zeros((6, len(DATA)))
    for row, pair, value in zip(terms, PAIRS, tau, strict=True):
        shared = DATA[list(pair)].notna().all(axis=1).to_numpy()
        x, y = DATA[list(pair)].to_numpy()[shared].T
        concordance = np.sign((x - x[:, None]) * (y - y[:, None])).sum(axis=1) / (x.size - 1)
        row[shared] = 2 * (concordance - value) / x.size * np.pi / 2 * np.cos(np.pi / 2 * value)
    sandwich.assert_same_covariance(res.cov_params(), np.eye(6), terms)


def tail(x, y, q):
    u, v = (stats.rankdata(z) / (z.size + 1) for z in (x, y))
    return [np.mean(((u > q) == (q > 0.5)) & ((v > q) == (q > 0.5))) / min(q, 1 - q)]


def test_moments_take_each_pair_on_its_own_dates():
    data = DATA.round(1)  # with ties
    each = [by_pair(s, data) for s in (stats.spearmanr, stats.kendalltau)]
    each += [by_pair(lambda x, y, q=q: tail(x, y, q), data) for q in (0.1, 0.9)]
    counts = [len(data[list(pair)].dropna()) for pair in PAIRS]
    for by, expected in (
        ("pair", np.concatenate(each)),
        ("all", np.average(each, axis=1, weights=counts)),
    ):
        moments = cm.Moments(("spearman_rho", "kendall_tau"), (0.1, 0.9), by)
        family = f.Gaussian(corr="equi" if by == "all" else "unstructured")
        res = ranks(family, data).fit("gmm", moments=moments, reps=20, rng=0)
        assert_allclose(res.moments["sample"], expected)


@pytest.mark.parametrize("method", ["gmm", "smm"])
def test_matching_spearmans_rho_is_its_inversion(method):
    inverted = ranks(f.Gaussian()).fit("irho")
    res = ranks(f.Gaussian()).fit(method, moments=cm.Moments(quantiles=(), by="pair"), rng=0)
    # The simulation's error is under a fifth of the estimate's, and the bootstrap's is 2.2%.
    assert_allclose(res.params, inverted.params, atol=1e-6 if method == "gmm" else 0.02)
    assert_allclose(res.bse, inverted.bse, rtol=0.1)


def test_the_copulas_moments_are_averaged_as_the_samples_are():
    data = samples.staggered(samples.t_sample(900, 4))
    model, moments = ranks(f.Gaussian(), data), cm.Moments(quantiles=(0.1,))
    held = dict(zip(model.param_names[1:], samples.RHO[1:], strict=True))
    counts = [len(data[list(pair)].dropna()) for pair in PAIRS]
    for method, options, tolerance in (("gmm", {}, 1e-9), ("smm", {"n_sim": 200_000}, 0.005)):
        res = model.fit_constrained(held, method, moments=moments, reps=20, rng=0, **options)
        expected = np.average(6 / np.pi * np.arcsin(res.params / 2), weights=counts)
        assert res.moments["fitted"].iloc[0] == pytest.approx(expected, abs=tolerance)


APART = samples.staggered(samples.clayton(900, 2.0, 0, k=4))
APART.iloc[:595, 2] = np.nan  # c starts five dates before d ends


@pytest.mark.parametrize("method", ["msmle", "itau", "irho", "gmm", "smm"])
def test_a_structured_copula_fits_where_a_pair_hardly_meets(method):
    options = {"rng": 0, "reps": 200} if "mm" in method else {}
    res = ranks(f.Clayton(), APART).fit(method, **options)
    assert res.params.item() == pytest.approx(2.0, abs=0.35)  # three times the largest error
    assert 0.05 < res.bse.item() < 0.2
    assert any("leave out 1 pairs" in note for note in res.notes) == bool(options)


def test_moments_that_need_the_pair_refuse_it():
    with pytest.raises(DataError, match="share 40 dates, but 'c' and 'd' share 5"):
        ranks(f.Clayton(), APART).fit("gmm", moments=cm.Moments(by="pair"))
    with pytest.raises(ValueError, match="needs every series on every date"):
        ranks(f.Clayton(), APART).fit("smm", moments=lambda u: u.prod(axis=1).mean())
    with pytest.warns(DataWarning, match="under 20 dates has NaN: 'c' and 'd'"):
        table = cm.sample_dependence(APART, tail=0.05)["spearman_rho"]
    assert np.isnan(table.loc["c", "d"])
    assert table.loc["a", "d"] == pytest.approx(APART.corr("spearman").loc["a", "d"])


def test_a_pairs_own_dates_decide_its_correlation(shared_csv):
    banks = cm.log_returns(shared_csv("banks.csv")).drop(columns="SP500")
    for name, year in zip(banks.columns[1:6], range(2002, 2009), strict=False):
        banks.loc[: str(year), name] = np.nan
    banks.loc["2008-01":, banks.columns[6]] = np.nan
    alone = cm.CopulaModel(banks[["BAC", "BK"]], f.Gaussian(), "empirical").fit()
    res = ranks(f.Gaussian(), banks).fit()
    assert res.nobs == 2515
    assert res.nobs_pairs.loc["BAC", "BK"] == alone.nobs
    assert res.params["copula.rho[BAC,BK]"] == pytest.approx(alone.params.item(), abs=0.03)
