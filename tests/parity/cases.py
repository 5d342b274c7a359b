"""Every comparison with R, written once: a call into comparisons.R, and a check of its values.

docs/validation/parity.md explains each tolerance that is not the default.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, partial

import numpy as np
import pandas as pd
from arch import arch_model
from numpy.testing import assert_allclose
from scipy import signal, stats

import copulamodels as cm
from copulamodels import families as f
from r_reference.bridge import sample


@dataclass(frozen=True)
class Case:
    package: str
    function: str
    arguments: Callable[[], dict]
    check: Callable[[dict], None]


CASES = {}
CLASSES = {
    "gaussian": f.Gaussian,
    "t": f.StudentT,
    "clayton": f.Clayton,
    "gumbel": f.Gumbel,
    "frank": f.Frank,
    "joe": f.Joe,
    "plackett": f.Plackett,
    "bb7": f.JoeClayton,
    "galambos": f.Galambos,
    "husler": f.HuslerReiss,
    "tawn": f.Tawn,
}
ARCHIMEDEAN = {"clayton": 2.0, "gumbel": 1.8, "frank": 5.0, "joe": 2.2}


def correlations(k):
    loadings = np.array([0.8, 0.7, -0.5, 0.6, 0.4, 0.75, 0.55])[:k]
    return np.outer(loadings, loadings)[np.triu_indices(k, 1)].tolist()


def ours(family, param, k, rotation=0):
    if family == "independence":
        return f.Independence(k_dim=k)
    if family == "mixture":
        parts = [f.Clayton(param[0]), f.Gumbel(param[1])]
        return f.Mixture(parts, [param[2], 1 - param[2]], k_dim=k)
    if family in ("gaussian", "t"):
        pairs = k * (k - 1) // 2
        param = [param[:pairs] if k > 2 else param[0], *param[pairs:]]
    return CLASSES[family](*param, k_dim=k, rotation=rotation)


def points(k):
    """Spread over the cube by an additive recurrence, with some near the diagonal and corners."""
    spread = np.outer(np.arange(1, 13), np.sqrt([2, 3, 5, 7, 11, 13, 17][:k])) % 1
    centres = np.array([[0.001], [0.1], [0.6], [0.9], [0.998]])
    return np.vstack([spread, centres + 0.001 * spread[:5]])


# name: (family, parameters, dimension)
MODELS = {
    **{f"gaussian{k}": ("gaussian", correlations(k), k) for k in (2, 3, 7)},
    **{f"t{k}": ("t", [*correlations(k), 5.0], k) for k in (2, 3, 7)},
    **{f"{name}{k}": (name, [t], k) for name, t in ARCHIMEDEAN.items() for k in (2, 3, 7)},
    "plackett2": ("plackett", [6.0], 2),
    "plackett2-negative": ("plackett", [0.2], 2),
    "frank2-negative": ("frank", [-4.0], 2),
    "clayton2-negative": ("clayton", [-0.15], 2),
    "galambos2": ("galambos", [1.2], 2),
    "husler2": ("husler", [1.6], 2),
}
# VineCopula's families with two parameters, by its codes: (name, code, its parameters, ours)
PAIRS = [
    ("bb1", 7, [0.8, 1.5], f.BB1(0.8, 1.5)),
    ("bb6", 8, [1.4, 1.8], f.BB6(1.4, 1.8)),  # at a larger theta, R loses digits next to u = 1
    ("bb8", 10, [3.5, 0.8], f.BB8(3.5, 0.8)),
    ("tawn1", 104, [3.0, 0.5], f.Tawn(0.5, 1, 3)),
    ("tawn2", 204, [3.0, 0.5], f.Tawn(1, 0.5, 3)),
    ("bb1-180", 17, [0.8, 1.5], f.BB1(0.8, 1.5, rotation=180)),
    ("bb6-90", 28, [-2.0, -1.5], f.BB6(2.0, 1.5, rotation=90)),
    ("bb8-270", 40, [-3.5, -0.8], f.BB8(3.5, 0.8, rotation=270)),
    ("tawn1-180", 114, [3.0, 0.5], f.Tawn(0.5, 1, 3, rotation=180)),
    # A quarter turn there also swaps the two series, where ours only reflects one.
    ("tawn1-90", 124, [-3.0, 0.5], f.Tawn(1, 0.5, 3, rotation=90)),
    ("tawn1-270", 134, [-3.0, 0.5], f.Tawn(1, 0.5, 3, rotation=270)),
]
SAMPLES = {
    name: {"family": family, "param": param, "dim": k, "n": 400 if k == 7 else 1000, "seed": 1}
    for name, (family, param, k) in (
        MODELS | {"bb7": ("bb7", [1.6, 1.2], 2)} | {n: (n, p, 2) for n, _, p, _ in PAIRS[:4]}
    ).items()
}


# ---- Densities, distribution functions and measures


def check_distribution(copula, r):
    u, k = points(copula.k_dim), copula.k_dim

    def pairs(value):
        return value[np.triu_indices(k, 1)] if np.ndim(value) else value

    assert_allclose(copula.logpdf(u), r["logpdf"], rtol=0, atol=1e-9)
    if "cdf" in r:
        assert_allclose(copula.cdf(u), r["cdf"], rtol=0, atol=1e-9)
    if "simulated_cdf" in r:
        assert_allclose(copula.cdf(u), r["simulated_cdf"], rtol=0, atol=5e-5)
    if "rosenblatt" in r:
        # Below the support of a negative Clayton copula R gives NaN for a probability of zero.
        expected = np.where(
            np.isneginf(r["logpdf"])[:, None] & np.isnan(r["rosenblatt"]), 0, r["rosenblatt"]
        )
        assert_allclose(copula.rosenblatt(u), expected, rtol=0, atol=1e-9)
    if "tau" in r:
        assert_allclose(pairs(copula.kendall_tau()), r["tau"], rtol=0, atol=1e-9)
    if "tails" in r:
        tails = np.hstack([pairs(side) for side in copula.tail_dependence()])
        assert_allclose(tails, r["tails"], rtol=0, atol=1e-9)


def add_distribution(name, family, param, k, rotation=0, without=()):
    cdf = "simulated_cdf" if family in ("gaussian", "t") and k > 3 else "cdf"
    what = [x for x in ("logpdf", cdf, "rosenblatt", "tau", "tails") if x not in without]
    arguments = {"family": family, "param": param, "dim": k, "rotation": rotation}
    CASES[f"distribution-{name}"] = Case(
        "copula",
        "ref_distribution",
        lambda: arguments | {"u": points(k), "what": what},
        partial(check_distribution, ours(family, param, k, rotation)),
    )


# What R lacks, or only approximates. mpmath is the judge of those.
NOT_IN_R = dict.fromkeys(("plackett", "galambos", "husler"), ("rosenblatt", "tau"))
for name, (family, param, k) in MODELS.items():
    add_distribution(name, family, param, k, without=NOT_IN_R.get(family, ()))
add_distribution("t2-fractional", "t", [-0.4, 3.7], 2, without=("cdf",))
add_distribution("tawn2", "tawn", [0.4, 0.85, 3.0], 2, without=("rosenblatt", "tau", "tails"))
add_distribution("independence3", "independence", [0.0], 3)
add_distribution("mixture2", "mixture", [2.0, 1.5, 0.3], 2, without=("tau", "rosenblatt"))
add_distribution("mixture3", "mixture", [2.0, 1.5, 0.3], 3, without=("tau", "rosenblatt"))
for family in ("clayton", "gumbel", "joe"):
    for k, rotation in ((2, 90), (2, 180), (2, 270), (3, 180)):
        name, param = f"{family}{k}-rotated{rotation}", [ARCHIMEDEAN[family]]
        add_distribution(name, family, param, k, rotation, without=("rosenblatt", "tau", "tails"))


def check_pair(copula, r):
    u = points(2)
    assert_allclose(copula.logpdf(u), r["logpdf"], rtol=0, atol=1e-9)
    assert_allclose(copula.cdf(u), r["cdf"], rtol=0, atol=1e-9)
    assert_allclose(copula.rosenblatt(u)[:, 1], r["conditional"], rtol=0, atol=1e-9)
    assert_allclose(copula.tail_dependence(), r["tails"], rtol=0, atol=1e-9)
    # R integrates to its default tolerance.
    assert_allclose(copula.kendall_tau(), r["tau"], rtol=0, atol=1e-5)


for tails in ([0.45, 0.55], [0.1, 0.7], [0.5, 0.05]):
    CASES[f"distribution-bb7-{tails[0]}-{tails[1]}"] = Case(
        "VineCopula",
        "ref_bb7",
        partial(dict, tails=tails, u=points(2)),
        partial(check_pair, f.JoeClayton(*tails)),
    )
for name, code, param, copula in PAIRS:
    CASES[f"distribution-pair-{name}"] = Case(
        "VineCopula",
        "ref_pair",
        partial(dict, code=code, param=param, u=points(2)),
        partial(check_pair, copula),
    )


# ---- Maximum likelihood


def check_maximum(estimate, llf, r):
    assert_allclose(estimate, r["estimate"], rtol=0, atol=1e-5)
    assert_allclose(llf, r["loglik"], rtol=1e-8)
    assert llf >= r["loglik"][0] - 1e-9  # never lower, but for rounding in the sum


def check_ml(name, copula, r):
    res = cm.CopulaModel(sample(name), copula, "uniform").fit(cov_type="oim")
    check_maximum(res.params, res.llf, r)
    assert_allclose(res.bse, r["se"], rtol=0.01)


def fit_arguments(name, method, corr="un", param=None):
    family, start, k = MODELS[name]
    given = {"family": family, "param": param or start, "dim": k, "corr": corr}
    return given | {"u": sample(name), "method": method}


for name, (family, _, _) in MODELS.items():
    CASES[f"ml-{name}"] = Case(
        "copula",
        "ref_fit",
        partial(fit_arguments, name, "ml"),
        partial(check_ml, name, CLASSES[family]()),
    )
CASES["ml-t7-equi"] = Case(
    "copula",
    "ref_fit",
    partial(fit_arguments, "t7", "ml", "ex", [0.2, 4.0]),
    partial(check_ml, "t7", f.StudentT(corr="equi")),
)
CASES["ml-bb7"] = Case(
    "VineCopula",
    "ref_bb7_fit",
    lambda: {"tails": [0.45, 0.55], "u": sample("bb7")},
    partial(check_ml, "bb7", f.JoeClayton()),
)


def pair_fit_arguments(name, code, param):
    swap = code > 100
    return {"code": code, "start": param[:: -1 if swap else 1], "swap": swap, "u": sample(name)}


for name, code, param, copula in PAIRS[:4]:
    CASES[f"ml-{name}"] = Case(
        "VineCopula",
        "ref_pair_fit",
        partial(pair_fit_arguments, name, code, param),
        partial(check_ml, name, f.Tawn(psi2=1) if code > 100 else type(copula)()),
    )


def gamma_and_normal(name):
    u = sample(name)
    return np.column_stack([stats.gamma(3, scale=2).ppf(u[:, 0]), stats.norm(1, 4).ppf(u[:, 1])])


def mvdc_arguments(name):
    family, param, _ = MODELS[name]
    return {"family": family, "start": [3, 2, 1, 4, *param], "x": gamma_and_normal(name)}


def check_mvdc(name, r):
    margins = {"y1": cm.IIDMargin(stats.gamma, loc=0), "y2": cm.IIDMargin(stats.norm)}
    model = cm.CopulaModel(gamma_and_normal(name), CLASSES[MODELS[name][0]](), margins)
    res = model.fit("1smle", "oim")
    check_maximum(res.params, res.llf, r)
    assert_allclose(res.bse, r["se"], rtol=0.01)


for name in ("gumbel2", "clayton2", "t2"):
    CASES[f"mvdc-{name}"] = Case(
        "copula", "ref_mvdc", partial(mvdc_arguments, name), partial(check_mvdc, name)
    )


@cache
def two_stage(family):
    returns = cm.log_returns(cm.datasets.oil_and_stocks())
    return cm.CopulaModel(returns, CLASSES[family](), cm.ArchMargin(dist="t")).fit(cov_type="oim")


def two_stage_arguments(family, start):
    u = two_stage(family).pit.dropna().to_numpy()
    return {"family": family, "param": start, "dim": 2, "corr": "un", "u": u, "method": "ml"}


def check_two_stage(family, r):
    res = two_stage(family)
    # The record was made on another run's uniforms, which agree to the margins' own precision.
    assert_allclose(res.params.filter(like="copula."), r["estimate"], rtol=0, atol=1e-5)
    assert_allclose(res.llf_copula, r["loglik"], rtol=1e-7)
    assert_allclose(res.bse.filter(like="copula."), r["se"], rtol=0.01)


for family, start in (("t", [0.2, 8.0]), ("gumbel", [1.2])):
    CASES[f"two-stage-{family}"] = Case(
        "copula",
        "ref_fit",
        partial(two_stage_arguments, family, start),
        partial(check_two_stage, family),
    )


# ---- Ranks


def tied_data():
    return np.round(10 * points(3) ** 2)


def check_pobs(ties, r):
    assert_allclose(cm.pseudo_obs(tied_data(), ties=ties), r["u"], rtol=1e-14)


for ties in ("average", "min", "max"):
    CASES[f"pobs-{ties}"] = Case(
        "copula", "ref_pobs", partial(dict, x=tied_data(), ties=ties), partial(check_pobs, ties)
    )


def ranked_fit(name, method):
    return cm.CopulaModel(sample(name), CLASSES[MODELS[name][0]](), "empirical").fit(method)


def check_errors(ours, theirs, rtol):
    """R has no error for the t copula's df."""
    known = np.isfinite(theirs)
    assert known.any()
    assert_allclose(np.asarray(ours)[: known.size][known], theirs[known], rtol=rtol)


def check_mpl(name, r):
    res = ranked_fit(name, "msmle")
    check_maximum(res.params, res.llf, r)
    check_errors(res.bse, r["se"], rtol=0.15)


def inversion_arguments(name, method):
    family, param, k = MODELS[name]
    return {"family": family, "param": param, "dim": k, "u": sample(name), "method": method}


def check_inversion(name, method, rtol, r):
    res = ranked_fit(name, method)
    assert_allclose(res.params, r["estimate"], rtol=rtol)
    # R has no error for Joe. Its error for Frank's tau is below the Cramer-Rao bound, and 0.4 of
    # the spread of its own estimates; tests/estimation/test_ranks.py checks ours by simulation.
    if not (name.startswith("joe") or (name.startswith("frank") and method == "itau")):
        check_errors(res.bse, r["se"], rtol=0.03)


def check_itau_mpl(name, r):
    assert_allclose(ranked_fit(name, "itau").params, [*r["estimate"][:-1], *r["df"]], atol=1e-5)


for name in [f"{family}{k}" for family in ("gaussian", "t", *ARCHIMEDEAN) for k in (2, 3)]:
    family = MODELS[name][0]
    CASES[f"mpl-{name}"] = Case(
        "copula", "ref_fit", partial(fit_arguments, name, "mpl"), partial(check_mpl, name)
    )
    checks = {"itau": partial(check_inversion, name, "itau", 1e-6)}
    if family == "t":
        checks = {"itau.mpl": partial(check_itau_mpl, name)}
    elif family != "joe" and name not in ("clayton3", "frank3"):  # on these R stops with an error
        # R interpolates Spearman's rho for Clayton and Gumbel.
        rtol = 0.01 if family in ("clayton", "gumbel") else 1e-6
        checks["irho"] = partial(check_inversion, name, "irho", rtol)
    for method, check in checks.items():
        CASES[f"{method}-{name}"] = Case(
            "copula", "ref_inversion", partial(inversion_arguments, name, method), check
        )


# ---- Goodness of fit


def gof_arguments(name, method):
    family, param, k = MODELS[name]
    return {"family": family, "param": param, "dim": k, "x": sample(name), "method": method}


def check_gof(name, transform, r):
    family = f.StudentT(nu=5) if name == "t2" else CLASSES[MODELS[name][0]]()
    res = cm.CopulaModel(sample(name), family, "empirical").fit("itau")
    assert_allclose(res.params, r["estimate"], rtol=1e-6)
    found = res.test_gof(reps=1, transform=transform, rng=0)
    assert_allclose(found.statistic, r["statistic"], rtol=1e-6)


for name in ("clayton2", "gumbel2", "frank2", "gaussian2", "t2", "clayton3"):
    for method, transform in (("Sn", "empirical"), ("SnC", "rosenblatt")):
        CASES[f"gof-{transform}-{name}"] = Case(
            "copula",
            "ref_gof",
            partial(gof_arguments, name, method),
            partial(check_gof, name, transform),
        )


# ---- Packages that Debian has


def check_density(name, r):
    assert_allclose(ours(*MODELS[name]).pdf(points(2)), r["pdf"], rtol=1e-9)


for name in ("gaussian2", "t2", "clayton2", "gumbel2", "frank2", "joe2"):
    CASES[f"density-{name}"] = Case(
        "fCopulae",
        "ref_fcopulae_density",
        partial(dict, family=MODELS[name][0], param=MODELS[name][1], u=points(2)),
        partial(check_density, name),
    )


def oil():
    return cm.log_returns(cm.datasets.oil_and_stocks())["oil"].dropna()


def check_garch(r):
    y = oil()
    data = pd.DataFrame({"oil": y, "u": np.random.default_rng(0).random(y.size)})
    model = cm.CopulaModel(data, f.Independence(), {"oil": cm.ArchMargin(dist="t"), "u": "uniform"})
    # fGarch starts the variance at the sample's, and arch near the first dates'. That moves the
    # estimates, by as much as it moves arch's own, but has died out by the end.
    res, start = model.fit(), arch_model(y, dist="t")
    moved = start.fit(disp="off", backcast=y.var()).params - start.fit(disp="off").params
    assert (np.abs(res.params + moved.to_numpy() - r["estimate"]) < 0.01 * res.bse).all()
    margin = model.fix(r["estimate"]).margins["oil"]
    assert_allclose(margin.conditional_volatility[-20:], r["volatility"], rtol=1e-9)
    assert_allclose(margin.pit[-20:], r["pit"], rtol=1e-9)


CASES["garch-oil"] = Case("fGarch", "ref_garch", lambda: {"y": oil().to_numpy()}, check_garch)


def arma_oil():
    """Oil's returns as the shocks of an ARMA(1,1) whose roots are far apart."""
    return np.round(signal.lfilter([1.0, 0.3], [1.0, -0.6], oil() + 0.2), 8)


def check_arma_garch(r):
    y = arma_oil()
    options = {"mean": "ARMA", "lags": 1, "ma_lags": 1, "dist": "t"}
    # fGarch starts the variance at the residuals' own, and counts a first residual of zero.
    res = cm.ArchMargin(**options, backcast=oil().var()).fit(y)
    assert (np.abs(res.params - r["estimate"]) < 0.05 * res.bse).all()
    data = pd.DataFrame({"y": y, "u": np.random.default_rng(0).random(y.size)})
    model = cm.CopulaModel(data, f.Independence(), {"y": cm.ArchMargin(**options), "u": "uniform"})
    margin = model.fix(r["estimate"]).margins["y"]
    assert_allclose(margin.resid[-20:], r["residuals"], rtol=1e-9)
    assert_allclose(margin.conditional_volatility[-20:], r["volatility"], rtol=1e-9)


CASES["arma-garch"] = Case("fGarch", "ref_arma_garch", lambda: {"y": arma_oil()}, check_arma_garch)


def skewed_t(k, nu, skew):
    rho = skew**2 + (1 - skew**2) * ours("gaussian", correlations(k), k).rho
    rho = np.array([[1, rho], [rho, 1]]) if k == 2 else rho
    return {"x": skew + stats.t.ppf(points(k), nu), "rho": rho, "nu": nu, "skew": skew}


def check_skewed_t(arguments, r):
    family = f.SkewedT(*list(arguments().values())[1:])
    assert_allclose(family.logpdf(r["u"]), r["logpdf"], rtol=1e-8, atol=1e-8)


for values in ((2, 8, -0.6), (3, 3, 0.5), (7, 15, -0.3)):
    arguments = partial(skewed_t, *values)
    CASES[f"skewed-t{values[0]}"] = Case(
        "sn", "ref_skewed_t", arguments, partial(check_skewed_t, arguments)
    )
