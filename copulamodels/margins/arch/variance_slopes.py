"""The derivatives of the usual conditional variances, which arch would difference.

Each formula takes the process, its parameters, its backcast, the residuals, the variance, and the
residuals' derivatives in the mean's parameters. It has a row for each of those and then its own.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from arch.univariate import ARCH, EGARCH, GARCH, ConstantVariance
from scipy import signal

from copulamodels.common.aliases import Array
from copulamodels.margins.arch.long_run import LongRunVariance
from copulamodels.numerics.recursions import linear_recursion

_Formula = Callable[[Any, Array, float, Array, Array, Array], Array]


def _constant(
    process: Any, params: Array, backcast: float, residuals: Array, variance: Array, of_mean: Array
) -> Array:
    return np.vstack([np.zeros(of_mean.shape), np.ones(residuals.size)])


def _garch(
    process: Any, params: Array, backcast: float, residuals: Array, variance: Array, of_mean: Array
) -> Array:
    p, o, n_mean, falls = process.p, process.o, len(of_mean), np.minimum(residuals, 0.0)
    # For each coefficient after omega: its lag, its term, and that term before the sample.
    terms = [(lag, residuals * residuals, 1.0) for lag in range(1, p + 1)]
    terms += [(lag, falls * falls, 0.5) for lag in range(1, o + 1)]
    terms += [(lag, variance, 1.0) for lag in range(1, process.q + 1)]
    drive = np.zeros((n_mean + params.size, residuals.size))
    drive[n_mean] = 1.0
    for i, (lag, term, share) in enumerate(terms, start=1):
        drive[n_mean + i, :lag], drive[n_mean + i, lag:] = share * backcast, term[:-lag]
        if i <= p + o:
            shock = residuals if i <= p else falls
            drive[:n_mean, lag:] += 2.0 * params[i] * (shock * of_mean)[:, :-lag]
    return signal.lfilter([1.0], np.append(1.0, -params[1 + p + o :]), drive)


def _egarch(
    process: Any, params: Array, backcast: float, residuals: Array, variance: Array, of_mean: Array
) -> Array:
    """EGARCH(1, 1), with or without its asymmetry. The backcast is a log variance."""
    alpha, gamma, beta, n_mean = params[1], params[2] * process.o, params[-1], len(of_mean)
    scale = np.sqrt(variance[:-1])
    z = residuals[:-1] / scale
    in_z, drive = alpha * np.sign(z) + gamma, np.zeros((n_mean + params.size, residuals.size))
    drive[:n_mean, 1:], drive[n_mean] = of_mean[:, :-1] * (in_z / scale), 1.0
    terms = [np.abs(z) - np.sqrt(2.0 / np.pi), *[z] * process.o, np.log(variance[:-1])]
    drive[n_mean + 1 :, 1:], drive[-1, 0] = terms, backcast
    return variance * linear_recursion(np.append(0.0, beta - 0.5 * in_z * z)[None], drive)


def _long_run(
    process: Any, params: Array, backcast: float, residuals: Array, variance: Array, of_mean: Array
) -> Array:
    """The level and the regressors reach ``g`` through its shocks and its backcast."""
    (own, tau), n_mean = process.parts(params), len(of_mean)
    root, short, first = np.sqrt(tau), variance / tau, backcast / tau[0]
    of_logs = np.vstack([np.ones(tau.size), process.x[process.start : process.stop].T])
    shocks, moved = residuals / root, n_mean + len(of_logs)
    of_shocks = np.vstack([of_mean / root, -0.5 * shocks * of_logs])
    rows = _garch(process.base, own, first, shocks, short, of_shocks)
    early = np.full(tau.size, 1e-200)  # a sum that decays through the denormals would be slow
    for lag, weight in zip(process.lags, process.shares * own[1:], strict=True):
        early[:lag] += first * weight
    of_backcast = signal.lfilter([1.0], np.append(1.0, -own[own.size - process.base.q :]), early)
    in_logs = rows[n_mean:moved] - of_logs[:, :1] * of_backcast + short * of_logs
    in_own = rows[moved + 1 :] - process.shares[:, None] * rows[moved]
    return tau * np.vstack([rows[:n_mean], in_logs[:1], in_own, in_logs[1:]])


def formula_of(process: Any) -> _Formula | None:
    """The formula for this very class and its orders, if there is one."""
    if type(process) is LongRunVariance:
        return _long_run
    if type(process) in (GARCH, ARCH) and process.power == 2.0:
        return _garch
    if type(process) is EGARCH and process.p == process.q == 1 >= process.o:
        return _egarch
    return _constant if type(process) is ConstantVariance else None
