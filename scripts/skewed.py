"""The designs of the script of levels for the skewed t copulas. Each sample has 1500 dates."""

from functools import partial

import numpy as np

from copulamodels import families as f
from copulamodels.dynamics import DCC
from scripts.designs import covers, model
from tests.reference import densities, samples
from tests.reference import skewed as plain

N, NU = 1500, 8.0
SKEWS = {"azzalini": -0.6, "hyperbolic": -0.3}
INNER = densities.matrix([0.5, 0.3, 0.4])


def constant(kind, margins, rng):
    """The intervals on three series."""
    skew = SKEWS[kind]
    u = plain.cdf(plain.draw(INNER, NU, skew, kind, rng, N), NU, skew, kind)
    res = model(u, margins, f.SkewedT(kind=kind)).fit()
    true = [*plain.rho_of(INNER, skew, kind)[np.triu_indices(3, 1)], NU, skew]
    return covers(res.conf_int(), dict(zip(res.params.index[-5:], true, strict=True)))


def dcc(kind, margins, rng):
    """The intervals of the corrected recursion on three series."""
    true = [0.03, 0.94, NU, SKEWS[kind]]
    share = plain.moments(*true[2:], kind)[2]
    u = plain.draw_dcc(share + (1 - share) * INNER, *true, kind, N, rng)
    res = model(u, margins, f.SkewedT(kind=kind), dynamics=DCC(corrected=True)).fit()
    return covers(res.conf_int(), dict(zip(res.params.index[-4:], true, strict=True)))


def no_skew(kind, margins, rng):
    """The tests on data from a t copula of two series, and of five."""
    out = {}
    for k in (2, 5):
        u = samples.t_copula(N, 0.5, NU, rng, k)
        res, t = (
            model(u, margins, family).fit() for family in (f.SkewedT(kind=kind), f.StudentT())
        )
        out[f"test_asymmetry, {k} series"] = res.test_asymmetry().pvalue < 0.05
        out[f"likelihood ratio, {k} series"] = res.compare_lr_test(t).pvalue < 0.05
        out[f"estimate over its error, {k} series"] = (
            abs(res.params.iloc[-1]) > 1.96 * res.bse.iloc[-1]
        )
    return out


DESIGNS = {
    f"{kind}{suffix}": partial(design, kind)
    for kind in plain.KINDS
    for suffix, design in (("", constant), ("-dcc", dcc), ("-null", no_skew))
}
