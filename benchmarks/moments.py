"""The factor copula by simulated moments against a plain program, and by maximum likelihood."""

import itertools

import numpy as np
from scipy import optimize, special, stats

import copulamodels as cm
from benchmarks.common import at_most, faster, in_new_process, race, seconds, under
from copulamodels.families import Factor

LEVELS = (0.05, 0.10, 0.90, 0.95)


def model(k):
    u = Factor(1.0, 0.25, -0.5, k_dim=k).rvs(1000, rng=1)
    return cm.CopulaModel(u, Factor(), "empirical"), u


def plain_moments(x):
    u, rows = stats.rankdata(x, axis=0) / (len(x) + 1), []
    for a, b in itertools.combinations(u.T, 2):
        lower = [np.mean((a <= q) & (b <= q)) / q for q in LEVELS[:2]]
        upper = [np.mean((a > q) & (b > q)) / (1 - q) for q in LEVELS[2:]]
        rows.append([np.corrcoef(a, b)[0, 1], *lower, *upper])
    return np.mean(rows, axis=0)


def plain_skewed_t(p, nu, skew):
    c = np.exp(special.gammaln((nu + 1) / 2) - special.gammaln(nu / 2)) / np.sqrt(np.pi * (nu - 2))
    a = 4 * skew * c * (nu - 2) / (nu - 1)
    left = p < (1 - skew) / 2
    side = np.where(left, 1 - skew, 1 + skew)
    t = stats.t.ppf(np.where(left, p, p + skew) / side, nu)
    return (side * np.sqrt(1 - 2 / nu) * t - a) / np.sqrt(1 + 3 * skew**2 - a * a)


def plain_fit(data, seed):
    """The estimate and its Q, with no standard errors, from the library's own random numbers."""
    shape = (1 + data.shape[1], 25 * len(data))
    p = special.expit(np.random.default_rng([seed, 1]).logistic(size=shape)).T
    target = plain_moments(data)

    def objective(theta):
        nu = 1 / theta[1]
        shocks = stats.t.ppf(p[:, 1:], nu) * np.sqrt(1 - 2 / nu)
        x = np.sqrt(theta[0]) * plain_skewed_t(p[:, :1], nu, theta[2]) + shocks
        return np.sum((plain_moments(x) - target) ** 2)

    bounds = [(0.01, 10), (0.001, 0.49), (-0.99, 0.99)]
    simplex = np.array([0.8, 0.15, 0]) + np.vstack([np.zeros(3), np.diag([0.2, 0.05, -0.2])])
    options = {"initial_simplex": simplex, "xatol": 1e-2, "fatol": 1e-5}
    return optimize.minimize(
        objective, simplex[0], method="Nelder-Mead", bounds=bounds, options=options
    )


def factor_smm():
    (ours, data), found = model(10), []
    res = ours.fit("smm", rng=0)
    plain = seconds(lambda: found.append(plain_fit(data, res._fitted.fit.match.options.seed)))
    name = "Factor by SMM, 10 series, against a plain program"
    name += f" (Q {res.objective:.2e}, {found[0].fun:.2e})"
    faster(name, *race(lambda: ours.fit("smm", rng=0).bse, repeats=3), plain, 25)


def factor_mle():
    ours = model(10)[0]
    under(
        "Factor by maximum likelihood, 10 series", *race(lambda: ours.fit().bse, repeats=3), 5, "s"
    )


def _smm_times():
    models = [model(k)[0] for k in (100, 10)]
    return race(*(lambda m=m: m.fit("smm", rng=0, progress=False).bse for m in models), repeats=3)


def hundred_series():
    times, memory = in_new_process(_smm_times)
    at_most("Factor by SMM, 100 series against 10", *times, 12)
    under("The same: peak memory", memory, 2, "GB")


BENCHMARKS = [factor_smm, factor_mle, hundred_series]
