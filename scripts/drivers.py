"""The designs of the script of levels for covariates, MIDAS terms and breaks at unknown dates.

Every sample has 2000 dates. "vix" is an autoregression with the coefficient 0.98, and a MIDAS term
weighs twelve months of one with the coefficient 0.5.
"""

from functools import partial

import numpy as np
import pandas as pd
from scipy import stats

import copulamodels as cm
from copulamodels import families as f
from copulamodels.dynamics import DCC, DECO, GAS, MarkovSwitching, Patton, Regression
from scripts.designs import MARGINS, covers
from tests.reference import covariates as plain
from tests.reference import samples

N = 2000
DATES = pd.bdate_range("2000-01-03", periods=N)
BLANK = plain.uniforms(plain.normal_scores(np.full(N, 0.5), np.random.default_rng(0), 4), DATES)


def model(z, margins, rng, family=None, observed=True, **options):
    """The model of normal scores, which with estimated margins are first made into returns."""
    values = z
    if margins == "estimated":
        values = samples.ar_garch(np.vstack([rng.standard_normal((200, z.shape[1])), z]))[200:]
    data = pd.DataFrame(np.where(observed, values, np.nan), DATES, BLANK.columns[: z.shape[1]])
    return cm.CopulaModel(data, family or f.Gaussian(), MARGINS[margins], **options)


def coefficients(kind, true, k, margins, rng, ragged=False, method="msmle"):
    """The intervals of the coefficients, of which that of "noise" is zero."""
    vix = plain.persistent(N, rng)
    dynamics = kind(x=[vix, plain.persistent(N, rng, 0.0).rename("noise")])
    truth = cm.CopulaModel(BLANK.iloc[:, :k], f.Gaussian(), "uniform", dynamics=dynamics).fix(true)
    observed = np.arange(N)[:, None] >= np.array([0, 0, N // 2, N // 4])[:k] * ragged
    z = stats.norm.ppf(truth.simulate(rng=rng))
    res = model(z, margins, rng, observed=observed, dynamics=dynamics, overlap="partial").fit(
        method
    )
    true = truth.params.filter(like=".x[")
    out = covers(res.conf_int(), true.to_dict())
    return out | {"z test of noise": res.pvalues[true.index[1]] < 0.05}


def midas(kind, d, margins, rng):
    """The interval of a MIDAS term's coefficient ``d``, and if that is zero its tests."""
    macro = plain.monthly(DATES, rng)
    index, dynamics = d * plain.midas(macro, DATES, 12, 4.0), kind(x=cm.Midas(macro, 12))
    z = plain.normal_scores(np.tanh((1.0 + index) / 2), rng)
    if kind is DCC:
        built = cm.CopulaModel(BLANK.iloc[:, :2], f.Gaussian(), "uniform", dynamics=dynamics)
        z = stats.norm.ppf(built.fix([0.04, 0.9, d, 4.0]).simulate(rng=rng))
    built = model(z, margins, rng, dynamics=dynamics)
    res, (name, shape) = built.fit(), built.param_names[-2:]
    if d:
        return covers(res.conf_int(), {name: d, shape: 4.0})
    ratio = res.compare_lr_test(built.fit_constrained({name: 0.0}))
    return covers(res.conf_int(), {name: 0.0}) | {
        "z test": res.pvalues[name] < 0.05,
        "likelihood ratio": ratio.pvalue < 0.05,
        "likelihood ratio as if w were known": stats.chi2.sf(ratio.statistic, 1) < 0.05,
    }


def garch_midas(d, margins, rng):
    """The same for a long-run variance. Under "ranks" the innovations are t with 8 degrees."""
    macro, z = plain.monthly(DATES, rng), rng.standard_normal((N, 1))
    z = z if margins == "estimated" else rng.standard_t(8, (N, 1)) * np.sqrt(0.75)
    series = (plain.with_garch(z, DATES)["a"] - 0.03) * np.exp(
        0.5 * d * plain.midas(macro, DATES, 12, 4.0)
    )
    dist = "normal" if margins == "estimated" else "empirical"
    res = cm.ArchMargin(long_run=cm.Midas(macro, 12), dist=dist).fit(series)
    out = covers(res.conf_int(), {"x[macro]": d})
    return out if d else out | {"z test": res.pvalues["x[macro]"] < 0.05}


def no_break(margins, rng):
    """``test_break`` of true nulls, and how often ``select_breaks`` finds a break that is none."""
    z = plain.normal_scores(np.full(N, 0.5), rng, 3)
    pair, heavy = model(z[:, :2], margins, rng), stats.norm.ppf(f.StudentT(0.5, 6).rvs(N, rng=rng))
    late = np.arange(N)[:, None] >= [0, 0, N // 2]
    ragged = model(z, margins, rng, f.Gaussian(corr="equi"), late, overlap="partial")
    broken = plain.normal_scores(np.repeat([0.2, 0.7], N // 2), rng)
    fits = {
        "Gaussian": pair.fit(),
        "t": model(heavy, margins, rng, f.StudentT()).fit(),
        "Gaussian on t data": model(heavy, margins, rng).fit(),
        "three series": model(z, margins, rng).fit(),
        "a series that starts late": ragged.fit(),
        "beside a known break": model(broken, margins, rng, breaks={DATES[N // 2]: "copula"}).fit(),
    }
    out = {name: res.test_break().pvalue < 0.05 for name, res in fits.items()}
    if margins == "estimated":
        out["a margin's mean"] = fits["Gaussian"].test_break("a.mu").pvalue < 0.05
        out["a margin's omega"] = fits["Gaussian"].test_break("a.omega").pvalue < 0.05
    return out | {"select_breaks": len(cm.select_breaks(pair).dates) > 0}


def no_break_in_a_recursion(margins, rng):
    out = {}
    for dynamics, true, k in ((GAS(), [0.05, 0.1, 0.95], 2), (DCC(), [0.04, 0.92], 3)):
        truth = cm.CopulaModel(BLANK.iloc[:, :k], f.Gaussian(), "uniform", dynamics=dynamics)
        z = stats.norm.ppf(truth.fix(true).simulate(rng=rng))
        res, name = model(z, margins, rng, dynamics=dynamics).fit(), type(dynamics).__name__
        out[name] = res.test_break().pvalue < 0.05
        out[f"{name}, {truth.param_names[0]}"] = res.test_break(truth.param_names[0]).pvalue < 0.05
    return out


def dates(rhos, margins, rng):
    """How often the number of breaks is right, and how often the intervals then cover."""
    places = N * np.arange(1, len(rhos)) // len(rhos)
    z = plain.normal_scores(np.array(rhos)[np.searchsorted(places, np.arange(N), "right")], rng)
    found = cm.select_breaks(model(z, margins, rng)).dates
    if len(found) != len(places):
        return {"right number": False}
    inside = (found["lower"] <= DATES[places]) & (DATES[places] <= found["upper"])
    return {"right number": True, "date": inside.mean()}


DESIGNS = {
    "regression": partial(coefficients, Regression, [1.0, 0.4, 0.0], 2),
    "gas-x": partial(coefficients, GAS, [0.1, 0.1, 0.9, 0.4, 0.0], 2),
    "patton-x": partial(coefficients, Patton, [0.4, 0.3, 0.8, 0.2, 0.0], 2),
    "dcc-x": partial(coefficients, DCC, [0.04, 0.9, 0.4, 0.0], 4),
    "dcc-x-ragged": partial(coefficients, DCC, [0.04, 0.9, 0.4, 0.0], 4, ragged=True),
    "dcc-x-composite": partial(coefficients, DCC, [0.04, 0.9, 0.4, 0.0], 4, method="composite"),
    "deco-x": partial(coefficients, DECO, [0.04, 0.9, 0.4, 0.0], 4),
    "switching-x": partial(
        coefficients, MarkovSwitching, [0.95, 0.95, -0.5, 0, 0.5, 0, 0, 0.85], 2
    ),
    "midas": partial(midas, Regression, 0.8),
    "midas-null": partial(midas, Regression, 0.0),
    "dcc-midas-null": partial(midas, DCC, 0.0),
    "garch-midas": partial(garch_midas, 0.8),
    "garch-midas-null": partial(garch_midas, 0.0),
    "no-break": no_break,
    "no-break-in-a-recursion": no_break_in_a_recursion,
    "small-break": partial(dates, [0.3, 0.5]),
    "two-breaks": partial(dates, [0.2, 0.7, 0.45]),
}
