"""Each message that names another call or option is followed, to a known answer.

The remedies for faults in the data are followed in ``data/test_remedies.py``.
"""

import functools

import numpy as np
import pandas as pd
import pytest
from arch import arch_model
from arch.univariate import EWMAVariance, FixedVariance
from scipy import stats

import copulamodels as cm
from copulamodels import dynamics as d
from copulamodels import families as f
from tests.data.test_quality import said
from tests.reference.spillovers import dated

RHO, TAU = 0.5, 1 / 3
G, PLAIN = f.Gaussian(), cm.ArchMargin(vol="Constant")
U3 = dated(f.Gaussian(RHO, k_dim=3, corr="equi").rvs(600, rng=0))
U, Y3 = U3[["a", "b"]], U3.apply(stats.norm.ppf)
Y, PRICES = Y3[["a", "b"]], np.exp(Y3.cumsum() / 100)
APART = Y3.mask(np.arange(600)[:, None] % 3 == np.arange(3)).set_axis(range(600))
AGAINST = U.assign(b=1 - U["b"])
MID = Y.index[300]


def model(data=Y, family=G, margins=PLAIN, **options):
    return cm.CopulaModel(data, family, margins, **options)


def known(data=U, family=G, **options):
    return model(data, family, "uniform", **options)


@functools.cache
def fit(name="plain"):
    return {
        "plain": lambda: model().fit(),
        "ranks": lambda: model(margins="empirical").fit(),
        "break": lambda: known(breaks={MID: ["copula.rho"]}).fit(),
        "gas": lambda: known(dynamics=d.GAS()).fit(),
        "itau": lambda: known().fit("itau"),
        "gmm": lambda: known().fit("gmm", reps=100, rng=0),
        "composite": lambda: known(U3).fit("composite"),
        "vine": lambda: known(U3, f.Vine.d_vine("abc", G)).fit(),
        "short": lambda: model(Y[:500]).fit(),
        "held": lambda: model().fit_constrained({"copula.rho": RHO}),
    }[name]()


def near(value, true, tolerance=0.08):
    return bool(np.all(np.abs(np.asarray(value, dtype=float) - true) < tolerance))


def finds(built, true=TAU, **options):
    """Whether the fit has the data's Kendall's tau."""
    res = built.fit(**options)
    tau = res.dependence_path(None, measures="kendall_tau", series=list(res.model.endog)[:2])
    return near(tau.mean(), true)


def accepts(test):
    return bool(
        np.all(
            np.asarray(test["pvalue"].dropna() if hasattr(test, "columns") else test.pvalue) > 0.001
        )
    )


def var(forecast, series="a"):
    """Whether a forecast has the standard normal's 5% value at risk."""
    return near(forecast.value_at_risk({series: 1}), 1.645, 0.25)


def backtest(weights=(1, 0), built=None, window=500, **options):
    options = {"refit_every": 100, "n_paths": 2000, "rng": 0, "level": 0.05} | options
    return cm.backtest(built or model(), weights, window, **options)


def has_var(bt):
    return near(bt.value_at_risk.mean(), 1.645, 0.25)


def holds_sparse(weights):
    return (backtest(weights).weights["a"] == 1 + np.arange(500, 600) // 10).all()


def has_pareto_tail(res):
    """Whether the 0.1% value at risk is that of SciPy's fit to the lowest tenth."""
    losses = np.sort(-Y["a"])
    tail = stats.genpareto(*stats.genpareto.fit(losses[-60:] - losses[-61], floc=0))
    found = res.forecast(rng=0).value_at_risk([1, 0], 0.001)
    return near(found, losses[-61] + tail.isf(0.01), 0.3)


TREND = pd.Series(np.linspace(-1, 1, 600), Y.index, name="trend")
WITH_TREND = cm.ArchMargin(TREND, "LS", vol="Constant")
EARLY_END = Y.assign(b=Y["b"][:560])
ONE_SHORT = Y.assign(b=Y["b"][:598])
SPARSE = pd.DataFrame({"a": np.arange(1.0, 61), "b": 0.0}, Y.index[::10])
SCRAMBLED = Y.set_axis(np.random.default_rng(0).permutation(600))
TEXT = Y.set_axis(Y.index.strftime("%y/%m/%d"))
NOON = {name: Y[name].shift(12, freq="h") for name in Y}
EWMA, ONES = EWMAVariance(), FixedVariance(np.ones(600))
LONG = Y.T.stack().rename_axis(["ticker", "date"]).to_frame("close").assign(volume=1.0)
MIXTURE = f.Mixture([f.Clayton(), f.Gumbel()])
ARCH = {name: arch_model(Y[name], vol="Constant") for name in Y}

# The call that draws the message, the remedy's words, and what follows from the remedy.
CASES = [
    ("model(APART)", 'overlap="partial"', "finds(model(APART, overlap='partial'))"),
    ("model(Y[['a']])", "margin.fit(series)", "near(PLAIN.fit(Y['a']).params['sigma2'], 1, 0.15)"),
    ("PLAIN.fit(Y)", "returns['a']", "near(PLAIN.fit(Y['a']).params['mu'], 0, 0.1)"),
    ("model(Y.to_numpy().T)", "Transpose", "finds(model(Y.to_numpy()))"),
    ("model(Y.assign(c=1.0))", "Remove it", "finds(model(Y))"),
    ("model(Y.assign(c=2 * Y['a']))", "Remove one", "finds(model(Y))"),
    ("model(LONG)", "['close'].unstack('ticker')", "finds(model(LONG['close'].unstack('ticker')))"),
    (
        "model(TEXT)",
        "format=",
        "finds(model(Y.set_axis(pd.to_datetime(TEXT.index, format='%y/%m/%d'))))",
    ),
    (
        "model([NOON['a'].tz_localize('UTC'), NOON['b']])",
        "tz_localize()",
        "finds(model([s.tz_localize('UTC') for s in NOON.values()]))",
    ),
    (
        "model(SCRAMBLED)",
        "reset_index(drop=True)",
        "(model(SCRAMBLED.reset_index(drop=True)).endog.values == Y.values).all()",
    ),
    (
        "model([Y['a'], Y['b'].rename('a')])",
        "pass a dict",
        "finds(model({'x': Y['a'], 'y': Y['b']}))",
    ),
    ("model(U)", "margins='uniform'", "finds(known())"),
    ("known(Y)", "margins='empirical'", "finds(model(margins='empirical'))"),
    ("model(PRICES)", "cm.log_returns(prices)", "finds(model(cm.log_returns(PRICES)))"),
    (
        "cm.log_returns([PRICES['a'][:99], PRICES['b'][99:]], 'shared')",
        "dates='own'",
        "near(cm.log_returns([PRICES['a'][:99], PRICES['b'][99:]], 'own')['a'].dropna(), "
        "Y['a'][1:99], 1e-9)",
    ),
    ("fit('short').append(Y)", "only the later rows", "fit('short').append(Y[500:]).nobs == 600"),
    (
        "known(AGAINST, f.Gumbel()).fit()",
        "rotation=90",
        "finds(known(AGAINST, f.Gumbel(rotation=90)), -TAU)",
    ),
    ("known(U, f.Gumbel(rotation=90)).fit()", "such as StudentT", "finds(known(U, f.StudentT()))"),
    (
        "known(U3, f.Gumbel(rotation=90))",
        "rotation=180",
        "finds(known(U3, f.Gumbel(rotation=180)))",
    ),
    (
        "known(U3, dynamics=d.Patton())",
        "DCC(), DECO(), MarkovSwitching()",
        "all(finds(known(U3, dynamics=k())) for k in (d.DCC, d.DECO, d.MarkovSwitching))",
    ),
    (
        "known(U, f.Frank(), dynamics=d.DCC())",
        "Patton(), GAS(), MarkovSwitching()",
        "finds(known(U, f.Frank(), dynamics=d.GAS()))",
    ),
    (
        "known(U3, MIXTURE, dynamics=d.DCC())",
        "takes the dynamics MarkovSwitching().",
        "finds(known(U3, MIXTURE, dynamics=d.MarkovSwitching()))",
    ),
    (
        "known(U3, f.Gaussian(corr='equi'), dynamics=d.DCC())",
        "Leave rho and corr out",
        "finds(known(U3, dynamics=d.DCC()))",
    ),
    ("d.DECO('series')", "DCC(corrected=True)", "finds(known(U3, dynamics=d.DCC(corrected=True)))"),
    (
        "known(U, f.Tawn(), dynamics=d.GAS())",
        "Give the others their values",
        "finds(known(U, f.Tawn(1, 1), dynamics=d.GAS()))",
    ),
    (
        "known(U3, dynamics=d.DECO()).fit('composite')",
        "method='msmle'",
        "finds(known(U3, dynamics=d.DECO()))",
    ),
    ("known(dynamics=d.GAS()).fit('itau')", "method='msmle'", "finds(known(dynamics=d.GAS()))"),
    ("known(U, f.BB1()).fit('itau')", "method='msmle'", "finds(known(U, f.BB1()))"),
    ("known().fit('stepwise')", "method='msmle'", "finds(known())"),
    (
        "fit('vine').model.fit('itau')",
        "method='stepwise'",
        "finds(fit('vine').model, method='stepwise')",
    ),
    (
        "model(margins='empirical').fit('fiml')",
        "'itau' or 'irho'",
        "all(finds(fit('ranks').model, method=m) for m in ('msmle', 'itau', 'irho'))",
    ),
    (
        "known(U3).fit(cov_type='eim')",
        "'oim' or 'robust'",
        "near(known(U3).fit(cov_type='oim').bse, 0.75 / 750**0.5, 0.005)",
    ),
    (
        "known(U3).fit('composite', pairs=[('a', 'b')])",
        "pairs='all'",
        "finds(known(U3), method='composite')",
    ),
    (
        "known().fit('gmm', moments=lambda u: [u.prod(1).mean()])",
        "method='smm'",
        "finds(known(), method='smm', moments=lambda u: [u.prod(1).mean()], reps=50, rng=0)",
    ),
    ("model().fit(maxiter=0)", "larger maxiter", "finds(model(), maxiter=100)"),
    ("fit('gmm').llf", "test_overid()", "accepts(fit('gmm').test_overid())"),
    (
        "fit('gmm').bootstrap('stationary', 5)",
        "give block_length",
        "near(fit('gmm').bootstrap('stationary', 5, block_length=3, rng=0).draws.mean(), RHO)",
    ),
    (
        "fit('composite').aic",
        "log_score()",
        "near(known(U3[:300]).fit('composite').log_score(U3[300:]).mean(), 0.5 * np.log(2), 0.1)",
    ),
    (
        "fit('itau').conf_int(method='profile')",
        "Leave method out",
        "near(fit('itau').conf_int(), RHO, 0.12)",
    ),
    (
        "fit('itau').compare_lr_test(fit('itau'))",
        "wald_test()",
        "accepts(fit('itau').wald_test('copula.rho = 0.5'))",
    ),
    (
        "fit('held').compare_lr_test(fit())",
        "large.compare_lr_test(small)",
        "accepts(fit().compare_lr_test(fit('held')))",
    ),
    (
        "fit().compare_lr_test(model().fit_constrained({'a.mu': 0}))",
        "method='fiml'",
        "accepts(model().fit('fiml').compare_lr_test(model().fit_constrained({'a.mu': 0}, "
        "'fiml')))",
    ),
    (
        "fit('gas').compare_lr_test(known().fit())",
        "test_time_variation()",
        "accepts(known().fit().test_time_variation())",
    ),
    (
        "model(margins=cm.ArchMargin(mean='AR', lags=1, "
        "vol='Constant')).fit().compare_lr_test(fit())",
        "same hold_back",
        "accepts(model(margins=cm.ArchMargin(mean='AR', lags=1, "
        "vol='Constant')).fit('fiml').compare_lr_test(model(margins=cm.ArchMargin(vol='Constant', "
        "hold_back=1)).fit('fiml')))",
    ),
    (
        "fit().test_regimes()",
        "MarkovSwitching()",
        "accepts(known(U[:150], dynamics=d.MarkovSwitching()).fit().test_regimes(4, rng=0))",
    ),
    (
        "fit().test_asymmetry()",
        "SymmetrizedJoeClayton()",
        "accepts(known(U, f.SymmetrizedJoeClayton()).fit().test_asymmetry())",
    ),
    (
        "known(U3).fit().test_asymmetry()",
        "Mixture([Clayton(), Gumbel()])",
        "accepts(known(U3, MIXTURE).fit().test_asymmetry())",
    ),
    ("fit('break').dependence()", "dependence_path()", "finds(fit('break').model)"),
    (
        "fit('break').test_gof(reps=9, transform='empirical')",
        "transform='rosenblatt'",
        "accepts(fit('break').test_gof(reps=9, transform='rosenblatt', rng=0))",
    ),
    ("fit().test_margins(500)", "smaller lags", "accepts(fit().test_margins(5))"),
    (
        "model().fix(fit().params).bootstrap()",
        "fit() in place of fix()",
        "near(fit().bootstrap(reps=5, rng=0).draws['copula.rho'].mean(), RHO)",
    ),
    (
        "fit('short').append(Y[500:]).bootstrap()",
        "refit=True",
        "near(fit('short').append(Y[500:], True).params, fit().params, 1e-6)",
    ),
    (
        "fit('gas').bootstrap('stationary')",
        "kind='parametric'",
        "len(fit('gas').bootstrap('parametric', 2, rng=0).draws) == 2",
    ),
    (
        "model(margins=cm.ArchMargin(vol=EWMA)).fit().simulate(rng=0)",
        "vol='GARCH'",
        "near(model(margins=cm.ArchMargin()).fit().simulate(rng=0).std(), 1, 0.15)",
    ),
    (
        "model(margins=cm.ArchMargin(vol=ONES)).fit().simulate(9)",
        "Leave nobs out",
        "near(model(margins=cm.ArchMargin(vol=ONES)).fit().simulate(rng=0).std(), 1, 0.15)",
    ),
    (
        "cm.ArchMargin(vol='GJR')",
        "vol='GARCH', o=1",
        "'gamma[1]' in cm.ArchMargin(vol='GARCH', o=1).fit(Y['a']).params",
    ),
    (
        "model(margins=cm.ArchMargin(vol_x=TREND))",
        "vol='EGARCH'",
        "finds(model(margins=cm.ArchMargin(vol='EGARCH', q=0, vol_x=TREND)))",
    ),
    (
        "model(margins=cm.IIDMargin(stats.Normal() if hasattr(stats, 'Normal') else 0))",
        "scipy.stats.norm",
        "finds(model(margins=cm.IIDMargin(stats.norm)))",
    ),
    ("model(margins=ARCH)", "CopulaModel.from_arch", "finds(cm.CopulaModel.from_arch(ARCH, G))"),
    (
        "model(margins=cm.select_margins(Y, [PLAIN]))",
        "selection.best",
        "finds(model(margins=cm.select_margins(Y, [PLAIN]).best))",
    ),
    (
        "model(margins=cm.EmpiricalMargin(pareto_tails=0.01))",
        "Raise pareto_tails",
        "finds(model(margins=cm.EmpiricalMargin(pareto_tails=0.1)))",
    ),
    ("fit().get_prediction(end='2020')", "forecast()", "var(fit().forecast(rng=0))"),
    (
        "fit().forecast(1, 100).value_at_risk([1, 0], 0.01)",
        "n_paths to 1000",
        "near(fit().forecast(1, 1000, rng=0).value_at_risk([1, 0], 0.01), 2.33, 0.4)",
    ),
    ("fit().forecast().value_at_risk([1, 0], 0.95)", "write 0.05", "var(fit().forecast(rng=0))"),
    (
        "fit().get_prediction().value_at_risk([1, 1], alpha=0.05)",
        "leave alpha out",
        "near(fit().get_prediction(rng=0).value_at_risk([1, 1]), 1.645 * 3**0.5, 0.3)",
    ),
    (
        "fit('ranks').forecast(rng=0).value_at_risk([1, 0], 0.001)",
        "pareto_tails=0.1",
        "has_pareto_tail(model(margins=cm.EmpiricalMargin(pareto_tails=0.1)).fit())",
    ),
    (
        "model(EARLY_END).fit().forecast()",
        "Cut the data at 2003-02-21",
        "var(model(EARLY_END[:'2003-02-21']).fit().forecast(rng=0))",
    ),
    (
        "model(ONE_SHORT).fit().forecast(given={'b': -1})",
        "Cut the data at 2003-04-16",
        "near(model(ONE_SHORT[:'2003-04-16']).fit().forecast(given={'b': -1}, rng=0).mean['a'], "
        "-RHO, 0.15)",
    ),
    (
        "model(Y[:500], G, 'empirical').fit().log_score(Y[500:])",
        "part='copula'",
        "near(model(Y[:500], G, 'empirical').fit().log_score(Y[500:], part='copula').mean(), "
        "0.144, 0.12)",
    ),
    (
        "model(margins=WITH_TREND).fit().forecast()",
        "Give regressors=",
        "var(model(margins=WITH_TREND).fit().forecast(regressors={'trend': [0]}, rng=0))",
    ),
    ("backtest(window=600)", "smaller window", "has_var(backtest())"),
    (
        "backtest(SPARSE)",
        "weights.sort_index().ffill().reindex(returns.index, method='ffill')",
        "all(holds_sparse(w.sort_index().ffill().reindex(Y.index, method='ffill')) "
        "for w in (SPARSE, SPARSE[::-1], SPARSE.reindex(Y.index)[::-1]))",
    ),
    (
        "backtest().test_co_value_at_risk()",
        "co_value_at_risk=(",
        "accepts(backtest(co_value_at_risk=('a', 'b'), distress=0.2).test_co_value_at_risk())",
    ),
    (
        "cm.monte_carlo(fit('break'), 100)",
        "nobs=None",
        "near(cm.monte_carlo(fit('break'), None, reps=4, rng=0).table()['bias'], 0)",
    ),
    (
        "cm.summary_table(PLAIN.fit(Y['a']))",
        "part='margins'",
        "'sigma2' in str(cm.summary_table(PLAIN.fit(Y['a']), 'margins'))",
    ),
    (
        "f.Vine.d_vine(range(300), G)",
        "truncation=",
        "len(f.Vine.d_vine(range(300), G, 2).edges) == 597",
    ),
    (
        "model(np.random.default_rng(0).random((310, 301)), G, 'uniform')",
        "corr='equi'",
        "near(known(np.random.default_rng(0).random((310, 301)), "
        "f.Gaussian(corr='equi')).fit().params, 0)",
    ),
]


def messages(code):
    try:
        return said(lambda: eval(code))[1]
    except (ValueError, TypeError, RuntimeError) as error:
        return [str(error)]


@pytest.mark.parametrize(("call", "remedy", "followed"), CASES, ids=[case[0] for case in CASES])
def test_a_remedy_leads_to_the_right_answer(call, remedy, followed):
    (text, *_) = [text for text in messages(call) if remedy in text]
    is_right, afterwards = said(lambda: eval(followed))
    assert is_right
    assert text not in afterwards


def test_weekly_returns_where_few_dates_have_every_series():
    rng = np.random.default_rng(0)
    steps = rng.normal(size=(5000, 1)) + rng.normal(size=(5000, 8))  # all correlations are 0.5
    prices = pd.DataFrame(np.exp(steps.cumsum(axis=0) / 100), pd.bdate_range("2000", periods=5000))
    prices = prices.mask(rng.random(prices.shape) < 0.08)
    with pytest.warns(cm.exceptions.DataWarning, match="Only .* dates have every series.*W-WED"):
        cm.log_returns(prices)
    weekly = cm.log_returns(prices, freq="W-WED").corr().to_numpy()
    assert abs(weekly[np.triu_indices(8, 1)].mean() - 0.5) < 0.05
