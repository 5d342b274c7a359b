"""Pareto tails, against SciPy's distribution and the jackknife."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import copulamodels as cm
from copulamodels import families as f
from copulamodels.exceptions import DataError, DataWarning, InferenceWarning
from copulamodels.likelihood.tailed_stage import TailedStage
from tests.reference import samples

TAILS = cm.EmpiricalMargin(pareto_tails=0.1)
DATA = pd.DataFrame(stats.t.ppf(samples.t_copula(1000, 0.5, 5, 0), 4), columns=["a", "b"])


@pytest.fixture(scope="module")
def res():
    return cm.CopulaModel(DATA, f.Gaussian(), TAILS).fit()


def lower_tail(values, params):
    threshold = np.sort(values)[values.size // 10]
    return threshold, stats.genpareto(params["xi_lower"], scale=params["scale_lower"])


@pytest.mark.parametrize(("side", "sign"), [("lower", -1), ("upper", 1)])
def test_each_tail_is_scipys_fit_to_its_excesses(res, side, sign):
    ordered = np.sort(sign * DATA["a"])
    xi, _, scale = stats.genpareto.fit(ordered[-100:] - ordered[-101], floc=0)
    assert_allclose(res.params[[f"a.xi_{side}", f"a.scale_{side}"]], [xi, scale], atol=2e-4)


def test_the_uniforms_are_ranks_between_pareto_tails(res):
    a, pit = DATA["a"], res.pit["a"]
    threshold, law = lower_tail(a, res.margins["a"].params)
    assert_allclose(pit[a < threshold], 101 / 1001 * law.sf(threshold - a[a < threshold]))
    centre = a.rank().between(101, 900)
    assert_allclose(pit[centre], a.rank()[centre] / 1001)
    assert (pit.rank() == a.rank()).all()


def test_a_forecast_goes_beyond_the_sample(res):
    forecast = res.forecast(1, 2_000_000, rng=0)
    threshold, law = lower_tail(DATA["a"], res.margins["a"].params)
    var = forecast.value_at_risk([1, 0], 1e-4)
    assert abs(var - (law.isf(1e-4 * 1001 / 101) - threshold)) < 3 * var.std_err
    assert var > -DATA["a"].min()
    margin = res._fitted.likelihood.fitted_margins(res._fitted.x)[0]
    logits = np.linspace(-120, 120, 2_400_001)
    weights, values = stats.logistic.pdf(logits) * 1e-4, margin.quantiles(logits)
    assert_allclose(forecast.mean["a"], weights @ values, atol=1e-6)
    assert_allclose(forecast.variance["a"], weights @ values**2 - (weights @ values) ** 2, 1e-5)


def test_without_tails_a_level_beyond_the_sample_warns():
    model = cm.CopulaModel(DATA, f.Gaussian(), {"a": "empirical", "b": TAILS})
    forecast = model.fit().forecast(1, 200_000, rng=0)
    for measure in (
        lambda: forecast.value_at_risk([1, 1], 1e-4),
        lambda: forecast.expected_shortfall([1, 0], 1e-4),
        lambda: forecast.quantile([0.5, 0.9999]),
        lambda: forecast.co_value_at_risk("a", "b", 0.01, 0.01),
        lambda: cm.backtest(model, [1, 1], 400, refit_every=300, level=0.002, n_paths=5000),
    ):
        with pytest.warns(InferenceWarning, match="beyond the sample of 'a':"):
            measure()
    assert forecast.value_at_risk([0, 1], 1e-4) > forecast.value_at_risk([1, 0], 0.01)


@pytest.mark.slow
@pytest.mark.parametrize(
    "margin", [TAILS, cm.ArchMargin(vol="Constant", dist="empirical", pareto_tails=0.1)], ids=str
)
def test_the_covariance_is_that_of_many_samples(margin):
    def fit(seed):
        data = stats.t.ppf(samples.clayton(4000, 2.0, seed), 5)
        found = cm.CopulaModel(data, f.Clayton(), margin).fit()
        return found.params, found.cov_params()

    params, covs = zip(*map(fit, range(1200)), strict=True)
    spread, cov = pd.DataFrame(params).cov(), sum(covs) / len(covs)
    kept = [name for name in spread if "sigma2" not in name]  # which has a heavy-tailed estimate
    spread, cov = spread.loc[kept, kept].to_numpy(), cov.loc[kept, kept].to_numpy()
    sizes = np.sqrt(np.outer(spread.diagonal(), spread.diagonal()))
    assert np.abs((cov - spread) / sizes).max() < 0.22  # a bias of 10%, and three sampling errors


@pytest.mark.filterwarnings("ignore:.*looks like levels", "ignore:The uniforms are autocorrelated")
def test_the_influence_on_the_logits_is_that_of_moving_a_value():
    """A value that moves from the centre into a tail shifts the threshold and the parameters."""
    n, z = 20_000, stats.t.ppf((np.arange(20_000) + 0.5) / 20_000, 5)

    def logits(values):
        return stats.logistic.ppf(TAILS.fit(values).pit.to_numpy())

    fitted = TAILS.fit(z)._fitted
    (stage,), moved = fitted.likelihood.margins, z.copy()
    assert isinstance(stage, TailedStage)
    sources, targets = np.arange(n // 2, n // 2 + 10), np.arange(305, 315)
    moved[sources] = z[targets] + 1e-9
    weights = np.exp(-np.arange(n) / 1500.0)
    weights[sources] = 0.0
    influence = stage.rank_influence(fitted.x, weights)
    expected = influence[targets].sum() - influence[sources].sum()
    assert_allclose(weights @ (logits(moved) - logits(z)), expected, rtol=0.02)


@pytest.mark.filterwarnings("ignore:The new values")
def test_a_value_beyond_a_bounded_tail_is_named(res):
    bounded = res.model.fit_constrained({"a.xi_lower": -0.05})
    with pytest.warns(DataWarning, match="lie beyond it: 'a' at 1000"):
        longer = bounded.append(pd.DataFrame({"a": [-60.0], "b": [0.0]}))
    assert_allclose(longer.pit["a"].iloc[-1], 0.5 / 1001)
    assert_allclose(longer.pit["a"].iloc[:-1], bounded.pit["a"])


@pytest.mark.filterwarnings("ignore::copulamodels.exceptions.DataWarning")
def test_a_tail_without_a_variance_warns():
    with pytest.warns(InferenceWarning, match="variance is infinite"):
        TAILS.fit(np.random.default_rng(0).standard_cauchy(2000))


def test_tails_leave_the_filter_as_it_was(tmp_path):
    data = samples.returns(1500)
    plain, tailed = (
        cm.CopulaModel(
            data, f.Gaussian(), cm.ArchMargin(dist="empirical", pareto_tails=share)
        ).fit()
        for share in (None, 0.1)
    )
    names = plain.params.index[:-1]
    assert_allclose(tailed.params[names], plain.params[names], rtol=1e-9)
    assert_allclose(tailed.bse[names], plain.bse[names], rtol=1e-5)
    assert tailed.bse.notna().all() and tailed.df_model == plain.df_model
    tailed.save(tmp_path / "tails.zip")
    assert str(cm.load(tmp_path / "tails.zip").summary()) == str(tailed.summary())


def test_what_tails_refuse():
    for share in (0, 0.5, True, "0.1"):
        with pytest.raises(ValueError, match="share of the data in each tail"):
            cm.EmpiricalMargin(pareto_tails=share)
    with pytest.raises(ValueError, match="no effect unless dist is 'empirical'"):
        cm.ArchMargin(dist="t", pareto_tails=0.1)
    with pytest.raises(DataError, match="leaves 5 of the 50 values"):
        TAILS.fit(DATA["a"][:50])
    with pytest.raises(ValueError, match="cannot have a break"):
        cm.CopulaModel(DATA, f.Gaussian(), TAILS, breaks={500: ["a.xi_lower"]})


@pytest.mark.filterwarnings("ignore::copulamodels.exceptions.DataWarning")
def test_rounding_leaves_the_tail_index_alone():
    values = np.random.default_rng(0).standard_t(4, 20_000)
    exact, rounded = (TAILS.fit(v) for v in (values, np.round(values * 8) / 8))
    assert (np.abs(rounded.params - exact.params) < exact.bse).filter(like="xi").all()
