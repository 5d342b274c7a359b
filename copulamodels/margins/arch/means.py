"""arch's mean models as filters from a series to its residuals, and back."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from arch.univariate import ARX, HARX

from copulamodels.common.aliases import Array
from copulamodels.core.chart import Transform, scaled
from copulamodels.core.parameter import Parameter, Role
from copulamodels.core.region import Region
from copulamodels.core.segments import Piecewise, select
from copulamodels.margins.arch.internals import in_mean_filter
from copulamodels.margins.arch.volatility import Volatility
from copulamodels.margins.guide import MaximumChecks
from copulamodels.margins.stepping import PREMIUM, VALUE, Lag
from copulamodels.numerics.collinearity import redundant


@dataclass(frozen=True)
class MeanSpec:
    """A mean model. ``kind`` is "AR", "HAR", "ARMA" or "in-mean"; a constant is an AR(0).

    ``lags`` are the lags of the series itself, and ``ma_lags`` those of its residuals.
    """

    kind: str
    lags: Any
    constant: bool
    use_rotated: bool
    form: str | float
    ma_lags: tuple[int, ...] = ()
    ma_symbol: str = "theta"

    @property
    def longest_lag(self) -> int:
        """The number of values that the lags use up."""
        return int(np.max(self.lags))


def own_terms(spec: MeanSpec, y: Array) -> tuple[Array, list[tuple[int, int]]]:
    """The terms of an AR or HAR mean on ``y``. Each ``(a, b)`` averages lags ``a + 1`` to ``b``."""
    if not spec.longest_lag:
        return np.empty((y.size, 0)), []
    if spec.kind == "HAR":
        model = HARX(y, lags=spec.lags, constant=False, use_rotated=spec.use_rotated)
    else:
        model = ARX(y, lags=spec.lags, constant=False)
    lags = np.asarray(model.lags)
    if lags.ndim == 2:  # ranges, which is also how arch holds an AR's lags
        return model.regressors, sorted((first - 1, last) for first, last in lags.T.tolist())
    ends = np.unique(lags).tolist() if lags.ndim else list(range(1, int(lags) + 1))
    starts = [0, *ends] if spec.use_rotated else [0] * len(ends)
    return model.regressors, list(zip(starts, ends, strict=False))


class LinearMean(MaximumChecks):
    """A constant, own lags and regressors."""

    # The power of the volatility in any risk premium, with zero for the log.
    premium_power = np.nan

    def __init__(
        self, spec: MeanSpec, y: Array, x: Array, x_names: list[str], hold_back: int
    ) -> None:
        self._spec, self._y = spec, y[hold_back:]
        (lagged, self._spans), symbols = own_terms(spec, y), ["mu"] if spec.constant else []
        symbols += [
            f"phi[{start}:{stop}]" if spec.kind == "HAR" else f"phi[{stop}]"
            for start, stop in self._spans
        ]
        self.lag_coefficients = list(range(spec.constant, len(symbols)))
        self.parameters = [Parameter(symbol, role=Role.MEAN) for symbol in symbols]
        self.parameters += [Parameter(name, role=Role.REGRESSOR) for name in x_names]
        ones = np.ones((y.size, int(spec.constant)))
        self.design = np.ascontiguousarray(np.hstack([ones, lagged, x])[hold_back:])
        self.redundant = redundant(self.design)

    def _sizes(self) -> Array:
        sizes = np.sqrt(np.mean(self.design**2, axis=0))
        return np.where(sizes > 0, sizes, 1.0)

    def start(self) -> Array:
        """Least squares, as in arch, with zero for each :attr:`redundant` term."""
        sizes, used = self._sizes(), ~self.redundant
        return np.linalg.lstsq(self.design * used / sizes, self._y)[0] * used / sizes

    def coordinates(self, unit: float) -> tuple[list[Transform | None], Region]:
        """Transforms and region, for residuals of typical size ``unit``."""
        transforms: list[Transform | None] = [scaled(unit / size) for size in self._sizes()]
        return transforms, Region.box([(-np.inf, np.inf)] * len(transforms))

    def residuals(self, params: Array) -> Array:
        """The series less the part of its mean that does not depend on the variance."""
        return self._y - select(params[: self.design.shape[1]], self.design.dot)

    def slopes(self, params: Array, residuals: Array) -> Array | None:
        """The derivatives of the filter's residuals in ``params``, if they have a closed form."""
        return -self.design.T

    def filter(self, params: Array, vol_params: Array, vol: Volatility) -> tuple[Array, Array]:
        """The residuals and their conditional variance."""
        residuals = self.residuals(params)
        return residuals, vol.variance(vol_params, residuals)

    def level(self, params: Array, x: Array) -> Array:
        """The constant and the regressors' part of the mean, for each row of ``x``."""
        width = self.design.shape[1]
        return params[: int(self._spec.constant)].sum() + x @ params[width - x.shape[1] : width]

    def lags(self, table: Array) -> dict[Lag, Array]:
        """The terms in the series' own past, with a coefficient by row of ``table``."""
        out: dict[Lag, Array] = {}
        for position, (start, stop) in enumerate(self._spans, start=self._spec.constant):
            for lag in (Lag(VALUE, lag + 1) for lag in range(start, stop)):
                out[lag] = out.get(lag, 0.0) + table[:, position] / (stop - start)
        return out


class InMean(LinearMean):
    """A linear mean plus ``kappa`` times a power, or the log, of the volatility."""

    def __init__(
        self, spec: MeanSpec, y: Array, x: Array, x_names: list[str], hold_back: int
    ) -> None:
        super().__init__(spec, y, x, x_names, hold_back)
        self.parameters.append(Parameter("kappa", role=Role.MEAN))
        powers = {"log": 0.0, "vol": 1.0, "var": 2.0}
        self.premium_power = float(powers.get(str(spec.form), spec.form))

    def start(self) -> Array:
        return np.append(super().start(), 0.0)

    def coordinates(self, unit: float) -> tuple[list[Transform | None], Region]:
        transforms = [*super().coordinates(unit)[0], scaled(unit ** (1.0 - self.premium_power))]
        return transforms, Region.box([(-np.inf, np.inf)] * len(transforms))

    def filter(self, params: Array, vol_params: Array, vol: Volatility) -> tuple[Array, Array]:
        by_date = isinstance(params, Piecewise) or isinstance(vol_params, Piecewise)
        if by_date or not vol.process.updateable:
            return self._settle(params, vol_params, vol)
        return in_mean_filter(
            vol.process,
            self._y,
            self.design,
            (params, vol_params),
            vol.backcast,
            vol.bounds,
            self.premium_power,
        )

    def lags(self, table: Array) -> dict[Lag, Array]:
        return super().lags(table) | {Lag(PREMIUM, 0): table[:, -1]}

    def slopes(self, params: Array, residuals: Array) -> None:
        return None

    def _premium(self, params: Array, variance: Array) -> Array:
        term = variance ** (self.premium_power / 2) if self.premium_power else np.log(variance)
        return select(params[-1:], lambda kappa: kappa * term)

    def _settle(self, params: Array, vol_params: Array, vol: Volatility) -> tuple[Array, Array]:
        """The filter by repetition, where arch has no joint recursion. Each pass settles at least
        one more date, and in practice all of them soon."""
        residuals = plain = self.residuals(params)
        for _ in range(plain.size):
            variance, previous = vol.variance(vol_params, residuals), residuals
            residuals = plain - self._premium(params, variance)
            if not np.abs(residuals - previous).max() > 1e-14 * plain.std():
                break
        return residuals, variance
