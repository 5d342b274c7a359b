"""A vine's selection against pyvinecopulib's, and Markov switching against the constant fit."""

import itertools
from functools import partial

import numpy as np

import copulamodels as cm
from benchmarks.common import Unavailable, at_most, race, returns, table
from copulamodels import families as f


def _uniforms(file):
    return table(file, index_col=None, parse_dates=False)


def vine_choice():
    try:
        import pyvinecopulib as pv
    except ImportError:
        raise Unavailable("pyvinecopulib is not installed") from None
    names = ("gaussian", "student", "clayton", "gumbel", "frank", "joe")
    kinds = [getattr(pv.BicopFamily, name) for name in names]
    controls = pv.FitControlsVinecop(
        family_set=kinds, selection_criterion="aic", preselect_families=False
    )
    samples = {file: _uniforms(file) for file in ("daxreturns.csv", "worldindices.csv")}
    samples["ranks of banks.csv"] = cm.pseudo_obs(returns("banks.csv"))
    for name, u in samples.items():
        theirs = partial(pv.Vinecop.from_data, np.asfortranarray(u), controls=controls)
        ours = partial(cm.select_vine, u, "empirical", progress=False)
        at_most(f"select_vine on {name}, with errors", *race(ours, theirs, repeats=3), 1.5)


def _fit(u, dynamics):
    return cm.CopulaModel(u, f.Gumbel(), "uniform", dynamics=dynamics).fit(progress=False).bse


def regimes():
    dax = _uniforms("daxreturns.csv")
    samples = {" and ".join(pair): dax[list(pair)] for pair in itertools.pairwise(dax.columns[:11])}
    samples["one simulated regime"] = f.Gumbel(1.6).rvs(len(dax), rng=0)
    for name, u in samples.items():
        times = race(partial(_fit, u, cm.dynamics.MarkovSwitching()), partial(_fit, u, None))
        at_most(f"Two Gumbel regimes on {name}, against the constant fit", *times, 100)


def _work(kind, n, k):
    u = f.StudentT(0.5, 6, k_dim=k, corr="equi").rvs(n, rng=0)
    if kind == "select_vine":
        return lambda: cm.select_vine(u, "uniform", truncation=2, progress=False).bse
    if kind == "two t regimes":
        u[n // 2 :] = f.StudentT(0.2, 6, k_dim=k, corr="equi").rvs(n - n // 2, rng=1)
        family, dynamics = f.StudentT(corr="equi"), cm.dynamics.MarkovSwitching()
        return lambda: cm.CopulaModel(u, family, "uniform", dynamics=dynamics).fit().bse
    vine = f.Vine.d_vine([f"y{j + 1}" for j in range(k)], f.StudentT(), 2)
    return lambda: cm.CopulaModel(u, vine, "uniform").fit("stepwise", progress=False).bse


def vine_and_regime_growth():
    for kind in ("a t vine of two trees", "select_vine", "two t regimes"):
        jobs = (_work(kind, n, k) for n, k in ((1000, 5), (10_000, 5), (1000, 50)))
        small, longer, wider = race(*jobs, repeats=2)
        at_most(f"{kind}, 5 series on 1000 dates: at ten times the dates", longer, small, 15)
        at_most("At ten times the series", wider, small, 20)


BENCHMARKS = [vine_choice, regimes, vine_and_regime_growth]
