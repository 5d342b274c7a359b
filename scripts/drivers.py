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


def model(z, margins, rng, family=None, observed=True, **options):
    """The model of normal scores, which with estimated margins are first made into returns."""
    values = z
    if margins == "estimated":
        values = samples.ar_garch(np.vstack([rng.standard_normal((200, z.shape[1])), z]))[200:]
    data = pd.DataFrame(np.where(observed, values, np.nan), DATES, list("abcd")[: z.shape[1]])
    return cm.CopulaModel(data, family or f.Gaussian(), MARGINS[margins], **options)


def draw(kind, index, rng, k=4):
    """Normal scores from plain loops. Only DCC and DECO have ``k`` series."""
    if kind in (DCC, DECO):
        return plain.draw_dcc(index, 0.04, 0.9, k, rng, equicorrelated=kind is DECO)
    if kind is GAS:
        return plain.draw_gas(index, 0.1, 0.1, 0.9, rng)
    if kind is Patton:
        return plain.draw_patton(index, 0.4, 0.3, 0.8, rng)
    if kind is MarkovSwitching:
        return plain.normal_scores(0.85 * plain.regimes(index, rng), rng)
    return plain.normal_scores(np.tanh((1.0 + index) / 2), rng)


def coefficients(kind, margins, rng, ragged=False, method="msmle"):
    """The intervals of the coefficients of "vix", which is 0.4, and of "noise", which is zero."""
    vix, noise = plain.persistent(N, rng), plain.persistent(N, rng, 0.0).rename("noise")
    z = draw(kind, 0.4 * vix.to_numpy(), rng)
    observed = np.arange(N)[:, None] >= [0, 0, N // 2, N // 4] if ragged else True
    built = model(
        z, margins, rng, observed=observed, dynamics=kind(x=[vix, noise]), overlap="partial"
    )
    res, names = built.fit(method), [name for name in built.param_names if ".x[" in name][-2:]
    out = covers(res.conf_int(), dict(zip(names, (0.4, 0.0), strict=True)))
    return out | {"z test of noise": res.pvalues[names[1]] < 0.05}


def midas(kind, d, margins, rng):
    """The interval of a MIDAS term's coefficient ``d``, and if that is zero its tests."""
    macro = plain.monthly(DATES, rng)
    index, dynamics = d * plain.midas(macro, DATES, 12, 4.0), kind(x=cm.Midas(macro, 12))
    built = model(draw(kind, index, rng, 2), margins, rng, dynamics=dynamics)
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
        "Gaussian, by hac": pair.fit(cov_type="hac"),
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
    for kind, name in ((GAS, "copula.rho.omega"), (DCC, "copula.dcc.alpha")):
        res = model(draw(kind, np.zeros(N), rng), margins, rng, dynamics=kind()).fit()
        out[kind.__name__] = res.test_break().pvalue < 0.05
        out[f"{kind.__name__}, {name}"] = res.test_break(name).pvalue < 0.05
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
    "regression": partial(coefficients, Regression),
    "gas-x": partial(coefficients, GAS),
    "patton-x": partial(coefficients, Patton),
    "dcc-x": partial(coefficients, DCC),
    "dcc-x-ragged": partial(coefficients, DCC, ragged=True),
    "dcc-x-composite": partial(coefficients, DCC, method="composite"),
    "deco-x": partial(coefficients, DECO),
    "switching-x": partial(coefficients, MarkovSwitching),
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
