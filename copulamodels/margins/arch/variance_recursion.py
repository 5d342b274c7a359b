"""The GARCH-type recursions with parameters that differ by date, and variance regressors.

arch's own recursions take one parameter vector. These start as arch's do, and equal them while
the parameters stay the same.
"""

from typing import Any, NamedTuple

import numpy as np
from arch import univariate as uv

from copulamodels.common.aliases import Array
from copulamodels.exceptions import DataError
from copulamodels.margins.arch.long_run import LongRunVariance
from copulamodels.numerics.compiled import compiled_with

_THRESHOLD, _POWER, _SHIFTED, _LOG = range(4)


class VarianceEquation(NamedTuple):
    """``form`` is the kind of recursion and its orders p, o and q. Each date's row of ``table`` has
    its power, omega, alphas, asymmetries and betas. ``backcast`` stands for what came before."""

    form: tuple[int, int, int, int]
    table: Array
    backcast: float


def next_variance(
    form: tuple[int, int, int, int],
    table: Array,
    row: int,
    shift: float,
    residuals: Array,
    variances: Array,
    series: int,
    at: int,
    known: int,
    backcast: float,
) -> float:
    """The variance of a ``series`` at the position ``at``, after so many ``known`` dates.

    ``shift`` is added to the intercept.
    """
    (kind, p, o, q), power, total = form, table[row, 0], table[row, 1] + shift
    early = backcast ** (power / 2) if kind == _POWER else backcast
    for j in range(max(p, o)):
        alpha, gamma = table[row, 2 + j] if j < p else 0.0, table[row, 2 + p + j] if j < o else 0.0
        if j >= known:
            if kind == _THRESHOLD:
                total += (alpha + 0.5 * gamma) * early
            elif kind != _LOG:
                total += alpha * early * (1.0 + gamma * gamma * (kind == _SHIFTED))
            continue
        shock = residuals[series, at - 1 - j]
        if kind == _THRESHOLD:
            size = shock * shock if power == 2.0 else abs(shock) ** power
            total += (alpha + gamma * (shock < 0)) * size
        elif kind == _POWER:
            total += alpha * (abs(shock) - gamma * shock) ** power
        elif kind == _SHIFTED:
            total += alpha * (shock - gamma * np.sqrt(variances[series, at - 1 - j])) ** 2
        else:
            shock /= np.sqrt(variances[series, at - 1 - j])
            total += alpha * (abs(shock) - np.sqrt(2 / np.pi)) + gamma * shock
    for j in range(q):
        past = early
        if j < known:
            past = variances[series, at - 1 - j]
            if kind == _LOG:
                past = np.log(past)
            elif power != 2.0:
                past **= power / 2
        total += table[row, 2 + p + o + j] * past
    if kind == _LOG:
        total = np.exp(total)
    return total if power == 2.0 else total ** (2 / power)


@compiled_with(next_variance)
def _filter(
    form: tuple[int, int, int, int], table: Array, backcast: float, residuals: Array, out: Array
) -> None:
    for t in range(len(table)):
        out[0, t] = next_variance(form, table, t, 0.0, residuals, out, 0, t, t, backcast)


def _with_power(process: Any, table: Array) -> Array:
    """The rows of a process's parameters, as its recursion reads them and with the power last."""
    power = process.power if type(process) is uv.GARCH else 2.0
    if isinstance(process, uv.EWMAVariance):
        decay = table if process.num_params else np.full((len(table), 1), process.lam)
        table = np.column_stack([0.0 * decay, 1.0 - decay, decay])
    elif isinstance(process, uv.APARCH):
        repeats, power = np.ones(table.shape[1], dtype=int), process.delta
        if process.common_asym:
            repeats[1 + process.p] = process.o
        table = np.repeat(table, repeats, axis=1)
    # An estimated power is the last parameter already.
    return table if np.isnan(power) else np.column_stack([table, np.full(len(table), power)])


# Each process's kind of recursion.
_FORMS: dict[type, int] = {uv.APARCH: _POWER, uv.NGARCH: _SHIFTED, uv.EGARCH: _LOG}
_FORMS |= dict.fromkeys([uv.GARCH, uv.ARCH, uv.ConstantVariance, uv.EWMAVariance], _THRESHOLD)
# These are functions of the past residuals alone, so each date can take its own parameters' value.
WITHOUT_STATE = (uv.HARCH, uv.MIDASHyperbolic, uv.FIGARCH, uv.FIAPARCH, uv.FixedVariance)


def runs_by_date(process: Any) -> bool:
    """Whether :func:`variance_by_date` knows the process."""
    return type(process) in _FORMS or isinstance(process, WITH_REGRESSORS)


def variance_equation(
    process: Any, table: Array, backcast: float, x: Array | None = None, continues: bool = False
) -> VarianceEquation:
    """From each date's row of parameters. Any regressors are ``x``, or else the process's own.

    The dates are the sample's, unless the equation ``continues`` it.
    """
    if isinstance(process, WITH_REGRESSORS):
        x = process.x[process.start : process.stop] if x is None else x
        process, table = process.base, process.by_date(table, x, continues)
    p, o, q = (int(getattr(process, name, 0)) for name in ("p", "o", "q"))
    if isinstance(process, uv.EWMAVariance):
        p, q = 1, 1
    table = np.ascontiguousarray(np.roll(_with_power(process, table), 1, axis=1))
    return VarianceEquation((_FORMS[type(process)], p, o, q), table, float(backcast))


def variance_by_date(process: Any, table: Array, residuals: Array, backcast: float) -> Array:
    """The variance when each date has its own row of parameters."""
    out = np.empty((1, residuals.size))
    _filter(*variance_equation(process, table, backcast), np.array([residuals]), out)
    return out[0]


def check_regressors_fit(process: Any) -> None:
    """Raise unless regressors can be added to the intercept of ``process``."""
    if type(process) not in _FORMS or isinstance(process, uv.EWMAVariance):
        raise ValueError(
            f"vol_x cannot be added to {process.name}. The valid options for vol are 'GARCH', "
            "'ARCH', 'EGARCH', 'APARCH', 'NGARCH' and 'Constant'."
        )


class VarianceRegressors:
    """The process ``base`` with ``x[t] @ coefficients`` added to its intercept.

    It has those members of an arch process that the regressors change, and ``x_names`` name their
    coefficients. Unless ``base`` is in logs, the regressors and coefficients are not negative.
    """

    updateable = False

    def __init__(self, base: Any, x: Array, names: list[str]) -> None:
        self.base, self.x, self.x_names = base, x, names
        self.in_logs = isinstance(base, uv.EGARCH)
        self.num_params = base.num_params + len(names)
        self.start, self.stop = 0, len(x)

    def check_signs(self, column: str, x: Array) -> None:
        """Raise if the regressors' values ``x`` could make the variance negative."""
        negative = np.flatnonzero((x < 0).any(axis=0))
        if negative.size and not self.in_logs:
            raise DataError(
                f"The variance regressor {self.x_names[negative[0]]!r} of column {column!r} has "
                "negative values. Use vol='EGARCH'."
            )

    def parameter_names(self) -> list[str]:
        return [*self.base.parameter_names(), *self.x_names]

    def starting_values(self, resids: Array) -> Array:
        return np.append(self.base.starting_values(resids), np.zeros(len(self.x_names)))

    def bounds(self, resids: Array) -> list[tuple[float, float]]:
        of_regressor = (-np.inf if self.in_logs else 0.0, np.inf)
        return [*self.base.bounds(resids), *[of_regressor] * len(self.x_names)]

    def constraints(self) -> tuple[Array, Array]:
        matrix, offset = self.base.constraints()
        return np.pad(matrix, ((0, 0), (0, len(self.x_names)))), offset

    def compute_variance(
        self, parameters: Array, resids: Array, sigma2: Array, backcast: float, var_bounds: Array
    ) -> Array:
        table = np.broadcast_to(parameters, (resids.size, self.num_params))
        sigma2[:] = variance_by_date(self, table, resids, backcast)
        return sigma2

    def by_date(self, table: Array, x: Array, continues: bool) -> Array:
        """The base's parameters on each date, from a row of ours and of ``x`` for each."""
        own, slopes = np.hsplit(table, [self.base.num_params])
        return np.column_stack([own[:, 0] + np.einsum("nm,nm->n", slopes, x), own[:, 1:]])


WITH_REGRESSORS = (VarianceRegressors, LongRunVariance)
