"""Copula fits with standard errors, against pyvinecopulib's and R's, and at scale."""

import warnings
from functools import partial

import numpy as np

import copulamodels as cm
from benchmarks.common import (
    Unavailable,
    at_most,
    faster,
    in_new_process,
    r_seconds,
    race,
    returns,
    under,
)
from copulamodels import families as f

# Each family that pyvinecopulib has, by its name there.
TRUE = {
    "student": f.StudentT(0.5, 5),
    "gaussian": f.Gaussian(0.5),
    "clayton": f.Clayton(2),
    "gumbel": f.Gumbel(2),
    "frank": f.Frank(5),
    "joe": f.Joe(2),
    "bb7": f.JoeClayton(0.4, 0.5),
}


def fit(u, family, margins="uniform", method="msmle"):
    return cm.CopulaModel(u, family, margins).fit(method).bse


def bivariate():
    try:
        import pyvinecopulib as pv
    except ImportError:
        raise Unavailable("pyvinecopulib is not installed") from None

    def theirs(u, name):
        pv.Bicop(family=getattr(pv.BicopFamily, name)).fit(u)

    for name, true in TRUE.items():
        u = np.asfortranarray(true.rvs(4500, rng=0))
        times = race(
            partial(fit, u, type(true)()),
            partial(theirs, u, name),
            repeats=25 if name == "student" else 200,
        )
        label = f"{type(true).__name__}, 4500 rows, against pyvinecopulib"
        faster(label, *times, 5 if name == "student" else 1)


def seven_banks():
    banks = returns("banks.csv").drop(columns="SP500")
    with warnings.catch_warnings(action="ignore"):  # some margins have a persistence of one
        u = cm.CopulaModel(banks, f.Independence(), cm.ArchMargin(dist="empirical")).fit().pit
    peer = r_seconds("time_t_fit", u=u.to_numpy(), method="ml")
    faster(
        "Seven banks, unstructured t, against R", *race(partial(fit, u, f.StudentT())), peer, 200
    )


def pseudo_likelihood():
    u = cm.pseudo_obs(TRUE["student"].rvs(4500, rng=0))
    peer = min(r_seconds("time_t_fit", u=u, method="mpl") for _ in range(3))
    ours = race(partial(fit, u, f.StudentT(), "empirical"))
    faster("Pseudo-ML of the t, 4500 rows, against R", *ours, peer, 20)


def _growth(method):
    samples = [TRUE["student"].rvs(n, rng=0) for n in (1_000_000, 100_000)]
    return race(*[partial(fit, u, f.StudentT(), "empirical", method) for u in samples], repeats=3)


def million_rows():
    for method in ("msmle", "itau"):
        times, memory = in_new_process(_growth, method)
        at_most(f"t on ranks by {method}, a million rows against 100,000", *times, 15)
        under("The same: peak memory", memory, 2, "GB")


BENCHMARKS = [bivariate, seven_banks, pseudo_likelihood, million_rows]
