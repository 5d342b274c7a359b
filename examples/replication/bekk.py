"""The rival model of Patton's slides: AR means, a BEKK(1, 1) covariance, and normal or t errors.

    H[t] = C C' + A e[t - 1] e[t - 1]' A' + B H[t - 1] B'

Neither arch nor multiarch has this model, so it is fitted here. Its copula is a Gaussian or t whose
correlation is known date by date, which no public class takes. The hit tests of the copula
therefore call the package's own code below its public names.
"""

import numba
import numpy as np
import pandas as pd
import statsmodels.api as sm
from scipy import optimize, special, stats

import copulamodels as cm
from copulamodels.diagnostics.hits import HitTests
from copulamodels.diagnostics.regions import Regions


@numba.njit
def carried(h, matrix):
    """``h``, once each row has gained ``matrix`` times the row before."""
    for t, i, j in np.ndindex(len(h) - 1, 4, 4):
        h[t + 1, i] += matrix[i, j] * h[t, j]
    return h


def standardized(p, e):
    """The residuals over their volatilities, those volatilities, and the correlation."""
    c, a, b = np.array([[p[0], 0.0], [p[1], p[2]]]), p[3:7].reshape(2, 2), p[7:11].reshape(2, 2)
    shocks, start = e[:-1] @ a.T, e.T @ e / len(e)
    h = np.vstack([[start], c @ c.T + shocks[:, :, None] * shocks[:, None]])
    first, both, _, second = carried(h.reshape(-1, 4), np.kron(b, b)).T
    scales = np.sqrt([first, second])
    return e.T / scales, scales, both / scales.prod(axis=0)


def loglike(p, e):
    (x, y), scales, rho = standardized(p, e)
    form = (x * x - 2 * rho * x * y + y * y) / (1 - rho**2)
    terms = -np.log(2 * np.pi * scales.prod(axis=0) * np.sqrt(1 - rho**2))
    if p.size == 11:
        return np.sum(terms - form / 2)
    nu = p[11]
    return np.sum(terms + np.log(nu / (nu - 2)) - (nu / 2 + 1) * np.log1p(form / (nu - 2)))


def residuals(returns, lags):
    """Of each series' autoregression by least squares, on the dates that both have."""

    def of(name):
        y = returns[name].dropna()
        past = pd.concat([y.shift(lag) for lag in lags[name]], axis=1, keys=lags[name])
        return sm.OLS(y, sm.add_constant(past), missing="drop").fit().resid

    return pd.concat({name: of(name) for name in returns}, axis=1, sort=True).dropna()


def fit(e, heavy):
    """The uniforms, and the copula with a correlation for each date."""
    values = np.ascontiguousarray(e)
    start = [
        *0.1 * np.linalg.cholesky(e.cov())[np.tril_indices(2)],
        0.2,
        0,
        0,
        0.2,
        0.97,
        0,
        0,
        0.97,
    ]
    bounds = [(-2, 2)] * 7 + [(-1.1, 1.1)] * 4 + [(2.1, 100)] * heavy
    with np.errstate(all="ignore"):
        found = optimize.minimize(
            lambda p: np.nan_to_num(-loglike(p, values) / len(e), nan=1e3, posinf=1e3),
            start + [6.0] * heavy,
            method="SLSQP",
            bounds=bounds,
            options={"ftol": 1e-10, "maxiter": 500},
        )
    if not found.success:
        raise RuntimeError(f"The BEKK fit did not converge: {found.message}")
    z, _, rho = standardized(found.x, values)
    if not heavy:
        return pd.DataFrame(special.ndtr(z.T), e.index, e.columns), cm.families.Gaussian(rho)
    nu = found.x[11]
    u = stats.t.cdf(z.T * np.sqrt(nu / (nu - 2)), nu)
    return pd.DataFrame(u, e.index, e.columns), cm.families.StudentT(rho, nu)


def pvalues(u, copula):
    """Of the margins' LM, K-S and joint hit tests, and of the copula's hit tests by region."""
    margins = cm.CopulaModel(u.clip(1e-15, 1 - 1e-15), cm.families.Independence(), "uniform").fit()
    found = {" ".join(key): p for key, p in margins.test_margins()["pvalue"].items()}
    found |= {f"{name} hits, joint": margins.test_hits(name).loc["joint", "pvalue"] for name in u}
    hits = HitTests(Regions.read(None, 2), (1, 5, 22), np.empty((0, len(u))), estimated=True).table(
        u.to_numpy().T, lambda a, b: copula.cdf(np.tile([a, b], (len(u), 1)))
    )
    return pd.Series(found | {f"copula hits, {region}": p for region, p in hits["pvalue"].items()})
