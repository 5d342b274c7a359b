"""GARCH-MIDAS: a long-run variance that follows regressors, times a GARCH process of mean one."""

from typing import Any

import numpy as np
from arch import univariate as uv

from copulamodels.common.aliases import Array


def check_long_run_fits(process: Any) -> None:
    """Raise unless ``process`` can be the short-run part."""
    if type(process) not in (uv.GARCH, uv.ARCH) or process.power != 2.0:
        raise ValueError(
            f"long_run needs a GARCH or GJR variance with power=2.0, and this is {process.name}."
        )


class LongRunVariance:
    """``tau[t] g[t]``, with ``log(tau[t]) = level + x[t] @ d``, and ``g`` the process ``base`` on
    the residuals over the root of ``tau``. The level takes the place of that process's intercept.

    It has those members of an arch process that differ from the base's. Before the first date,
    ``tau`` is that date's, so with ``d`` at zero the variance is exactly the base's.
    """

    updateable = False

    def __init__(self, base: Any, x: Array, names: list[str]) -> None:
        self.base, self.x, self.x_names = base, x, [f"x[{name}]" for name in names]
        self.num_params = base.num_params + len(names)
        self.start, self.stop = 0, len(x)
        # Each coefficient's weight in the persistence, and its lag.
        self.shares = np.repeat([1.0, 0.5, 1.0], orders := [base.p, base.o, base.q])
        self.lags = np.concatenate([np.arange(1, order + 1) for order in orders])

    def parameter_names(self) -> list[str]:
        return ["level", *self.base.parameter_names()[1:], *self.x_names]

    def starting_values(self, resids: Array) -> Array:
        level, slopes = np.log(np.mean(resids**2)), np.zeros(len(self.x_names))
        return np.concatenate([[level], self.base.starting_values(resids)[1:], slopes])

    def bounds(self, resids: Array) -> list[tuple[float, float]]:
        free = [(-np.inf, np.inf)]
        return free + list(self.base.bounds(resids)[1:]) + free * len(self.x_names)

    def constraints(self) -> tuple[Array, Array]:
        matrix, offset = self.base.constraints()
        kept = matrix[:, 0] == 0
        return np.pad(matrix[kept], ((0, 0), (0, len(self.x_names)))), offset[kept]

    def parts(self, params: Array) -> tuple[Array, Array]:
        """The base's parameters, and each date's ``tau``."""
        own, slopes = np.split(params, [self.base.num_params])
        tau = np.exp(own[0] + self.x[self.start : self.stop] @ slopes)
        return np.append(1.0 - self.shares @ own[1:], own[1:]), tau

    def compute_variance(
        self, parameters: Array, resids: Array, sigma2: Array, backcast: float, var_bounds: Array
    ) -> Array:
        own, tau = self.parts(parameters)
        bounds = np.empty((resids.size, 2))  # those given are for the whole variance
        bounds[:, 0], bounds[:, 1] = 0.0, np.finfo(float).max
        self.base.compute_variance(own, resids / np.sqrt(tau), sigma2, backcast / tau[0], bounds)
        sigma2 *= tau
        return sigma2

    def by_date(self, table: Array, x: Array, continues: bool) -> Array:
        """The base's parameters on each date, with which it gives the whole variance.

        ``table`` and ``x`` have a row for each date. The dates may continue the sample's.
        """
        own, slopes = np.hsplit(table, [self.base.num_params])
        logs, depth = own[:, 0] + np.einsum("nm,nm->n", slopes, x), self.lags.max()
        before = np.full(depth, logs[0])
        if continues:
            before = own[0, 0] + self.x[self.stop - depth : self.stop] @ slopes[0]
        earlier = np.append(before, logs)[depth + np.arange(logs.size)[:, None] - self.lags]
        intercept = np.exp(logs) * (1.0 - own[:, 1:] @ self.shares)
        return np.column_stack([intercept, own[:, 1:] * np.exp(logs[:, None] - earlier)])
