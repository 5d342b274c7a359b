"""Tests of a sequence of forecasts of the value at risk and the expected shortfall.

Each test takes forecasts whose outcomes do not overlap. :func:`allowing_for_overlap` applies one to
forecasts of several dates. A simulated p-value has a fixed seed, so a table repeats.
"""

from collections.abc import Callable

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import stats

from copulamodels.common.aliases import Array
from copulamodels.diagnostics.outcome import simulated_pvalue

_SIMULATIONS, _AT_ONCE = 2000, 100

# A test's ``statistic``, ``df`` and ``pvalue``, and any other figure, by name.
Figures = dict[str, float]
_NO_TEST = dict.fromkeys(("statistic", "df", "pvalue"), np.nan)


def allowing_for_overlap(test: Callable[[Array], Figures], steps: Array, horizon: int) -> Figures:
    """``test`` of forecasts that were made at ``steps``, and each cover ``horizon`` steps.

    Every ``horizon``-th forecast makes a series without overlap. The outcome is that of the series
    that rejects most, with Bonferroni's p-value (Diebold, Gunther and Tay, 1998).
    """
    if horizon == 1:
        return test(np.arange(steps.size))
    found = [test(np.flatnonzero(steps % horizon == first)) for first in np.unique(steps % horizon)]
    exact = "simulated_pvalue" if "simulated_pvalue" in found[0] else "pvalue"
    worst = min(found, key=lambda figures: np.nan_to_num(figures[exact], nan=2.0))
    # The bound needs the far tail of each p-value, where the normal and chi-square limits fail.
    bound = float(np.minimum(len(found) * worst[exact], 1.0))
    return worst | {"pvalue": bound, exact: bound}


def _null(statistic: Callable[[Array], Array], n: int) -> Array:
    """``statistic`` of many rows of ``n`` independent uniforms."""
    rng = np.random.default_rng(0)
    batches = range(_SIMULATIONS // _AT_ONCE)
    return np.concatenate([statistic(rng.random((_AT_ONCE, n))) for _ in batches])


def _exact_coverage(hits: Array, level: float) -> dict[str, float]:
    """Exact p-values of the hypotheses of Kupiec's and Christoffersen's tests."""
    rate = stats.binomtest(int(hits.sum()), hits.size, level).pvalue
    moves = np.bincount(2 * hits[:-1] + hits[1:], minlength=4).reshape(2, 2)
    independence = stats.fisher_exact(moves).pvalue
    both = min(2.0 * min(rate, independence), 1.0)
    return {"coverage": rate, "independence": independence, "conditional_coverage": both}


def coverage_test(name: str, returns: Array, var: Array, level: float, is_exact: bool) -> Figures:
    """One of ``arch``'s three tests of the hits, with an exact p-value if ``is_exact``."""
    from arch import univariate as uv

    if returns.size < 2:
        return _NO_TEST
    if name == "independence":
        found = uv.christoffersen_independence(returns, var)
    else:
        test = uv.kupiec_pof if name == "coverage" else uv.christoffersen_conditional_coverage
        found = test(returns, var, level)
    pvalue = _exact_coverage(-returns > var, level)[name] if is_exact else found.pval
    return {"statistic": found.stat, "df": found.df, "pvalue": pvalue}


def dynamic_quantile(hits: Array, var: Array, level: float, lags: int) -> Figures:
    """Engle and Manganelli's test: the hits regressed on their lags and on the value at risk.

    The p-value is simulated, since with few hits the chi-square rejects far too often.
    """
    if hits.size < 3 * (lags + 2):
        return _NO_TEST
    fixed = np.ones((1, var.size - lags))
    if np.ptp(var) > 1e-9 * np.abs(var).max():
        fixed = np.vstack([fixed, stats.zscore(var)[lags:]])

    def statistic(flags: Array) -> Array:
        windows = sliding_window_view(flags - level, hits.size - lags, axis=1)
        design = np.hstack([np.broadcast_to(fixed, (len(flags), *fixed.shape)), windows[:, :-1]])
        moments = design @ windows[:, -1, :, None]
        inverse = np.linalg.pinv(design @ design.swapaxes(1, 2), rcond=1e-10, hermitian=True)
        return (moments * (inverse @ moments)).sum(axis=(1, 2)) / (level * (1.0 - level))

    found = statistic(hits[None]).item()
    pvalue = simulated_pvalue(found * (1 - 1e-9), _null(lambda u: statistic(u < level), hits.size))
    return {"statistic": found, "df": len(fixed) + lags, "pvalue": pvalue}


def _centred_violations(pit: Array, level: float) -> Array:
    """Du and Escanciano's cumulative violations, less their mean under the null."""
    return np.maximum(level - pit, 0.0) / level - level / 2.0


def mean_violation(pit: Array, level: float) -> Figures:
    """Du and Escanciano's unconditional test, from the forecasts' transforms of the outcomes."""

    def statistic(u: Array) -> Array:
        variance = level * (1.0 / 3.0 - level / 4.0) / pit.size
        return _centred_violations(u, level).mean(axis=-1) / np.sqrt(variance)

    z, null = float(statistic(pit)), _null(statistic, pit.size)
    simulated = min(2.0 * min(simulated_pvalue(s * z - 1e-9, s * null) for s in (1, -1)), 1.0)
    pvalue = 2.0 * stats.norm.sf(abs(z))
    return {"statistic": z, "df": np.nan, "pvalue": pvalue, "simulated_pvalue": simulated}


def serial_violations(pit: Array, level: float, lags: int) -> Figures:
    """Du and Escanciano's conditional test. Without a violation there is nothing to test."""

    def statistic(u: Array) -> Array:
        centred = _centred_violations(u, level)
        products = [
            (centred[..., j:] * centred[..., :-j]).mean(axis=-1) for j in range(1, lags + 1)
        ]
        found = pit.size * np.square(products / (centred**2).mean(axis=-1)).sum(axis=0)
        return found * (u < level).any(axis=-1)

    if pit.size < 3 * lags or not (pit < level).any():
        return _NO_TEST | {"simulated_pvalue": np.nan}
    found = float(statistic(pit))
    figures = {"statistic": found, "df": lags, "pvalue": stats.chi2.sf(found, lags)}
    return figures | {"simulated_pvalue": simulated_pvalue(found, _null(statistic, pit.size))}


def z2_statistic(losses: Array, var: Array, shortfall: Array, *, level: float) -> float:
    """Acerbi and Székely's Z2; NaN unless every expected shortfall is a loss."""
    if not (shortfall > 0).all():
        return np.nan
    return float(1.0 - np.mean((losses > var) * losses / shortfall) / level)


def acerbi_szekely(
    losses: Array, var: Array, shortfall: Array, tails: Array, level: float
) -> Figures:
    """Z2, which is negative where the shortfall is understated. The test is one-sided.

    ``tails`` has each forecast's equally likely losses beyond its value at risk, over their mean.
    """
    if np.isnan(z2 := z2_statistic(losses, var, shortfall, level=level)):
        return _NO_TEST | {"simulated_pvalue": np.nan}

    def simulated(u: Array) -> Array:
        samples, dates = np.nonzero(u < level)
        sizes = tails[dates, (u[samples, dates] / level * tails.shape[1]).astype(int)]
        return 1.0 - np.bincount(samples, sizes, len(u)) / (level * losses.size)

    pvalue = simulated_pvalue(-z2, -_null(simulated, losses.size))
    return {"statistic": z2, "df": np.nan, "pvalue": pvalue, "simulated_pvalue": pvalue}


def hit_count(hits: Array, level: float) -> Figures:
    """The exact binomial test that the ``hits`` have the rate ``level``."""
    pvalue = stats.binomtest(int(hits.sum()), hits.size, level).pvalue if hits.size else np.nan
    return {"pvalue": pvalue}


def quantile_loss(losses: Array, var: Array, level: float) -> Array:
    """The loss function whose expectation is least at the true value at risk."""
    return ((losses > var) - level) * (losses - var)


def fz_loss(losses: Array, var: Array, shortfall: Array, level: float) -> Array:
    """Fissler and Ziegel's FZ0, which is least at the true value at risk and shortfall."""
    excess = np.maximum(losses - var, 0.0) / level
    return (excess + var) / shortfall + np.log(shortfall) - 1.0


def traffic_light(hits: int, nobs: int) -> str:
    """The Basel zone of so many hits of the 1% value at risk."""
    chance = stats.binom.cdf(hits, nobs, 0.01)
    return "green" if chance < 0.95 or not hits else "yellow" if chance < 0.9999 else "red"
