"""arch's mean models as filters from a series to its residuals, and back."""

import re
from dataclasses import dataclass
from typing import Any

import numpy as np
from arch.univariate import ARX, HARX, MAMean, recursions
from scipy import signal

from copulamodels._typing import Array
from copulamodels.margins.arch_volatility import Volatility
from copulamodels.numerics.chart import Link, scaled
from copulamodels.numerics.region import Region


@dataclass(frozen=True)
class MeanSpec:
    """A mean model. ``kind`` is "AR", "HAR", "MA" or "in-mean"; a constant is an AR(0)."""

    kind: str
    lags: Any
    constant: bool
    use_rotated: bool
    form: str | float

    @property
    def longest_lag(self) -> int:
        """The number of values that the lags use up."""
        return 0 if self.kind == "MA" else int(np.max(self.lags))

    def build(self, y: Array, x: Array, x_names: list[str], hold_back: int) -> "LinearMean":
        """The filter of ``y`` with regressors ``x``, of shape ``(n, m)``."""
        return {"MA": MovingAverage, "in-mean": InMean}.get(self.kind, LinearMean)(
            self, y, x, x_names, hold_back
        )


class LinearMean:
    """A constant, own lags and regressors."""

    def __init__(
        self, spec: MeanSpec, y: Array, x: Array, x_names: list[str], hold_back: int
    ) -> None:
        self._spec, self._history, self._y = spec, y[:hold_back], y[hold_back:]
        self._spans: list[tuple[int, int]] = []
        self.names, own = ["mu"] * spec.constant, np.empty((y.size, 0))
        if spec.longest_lag:
            if spec.kind == "HAR":
                model = HARX(y, lags=spec.lags, constant=False, use_rotated=spec.use_rotated)
            else:
                model = ARX(y, lags=spec.lags, constant=False)
            own = model.regressors
            for name in model.parameter_names():  # they end in [lag] or [start:stop]
                ends = [int(end) for end in re.findall(r"\d+", name[name.rindex("[") :])]
                self._spans.append((ends[0] - (len(ends) == 1), ends[-1]))
                self.names.append("phi" + name[name.rindex("[") :])
        self.names += x_names
        ones = np.ones((y.size, int(spec.constant)))
        self.design = np.ascontiguousarray(np.hstack([ones, own, x])[hold_back:])

    def _sizes(self) -> Array:
        return np.sqrt(np.mean(self.design**2, axis=0))

    def is_collinear(self) -> bool:
        """Whether a term of the mean is a combination of the others."""
        sizes = self._sizes()
        if sizes.size < 2 or not sizes.all():
            return not sizes.all()
        return bool(np.linalg.matrix_rank(self.design / sizes, tol=1e-7) < sizes.size)

    def start(self) -> Array:
        """Least squares, as in arch."""
        sizes = self._sizes()
        return np.linalg.lstsq(self.design / sizes, self._y)[0] / sizes

    def coordinates(self, unit: float) -> tuple[list[Link | None], Region]:
        """Links and region, for residuals of typical size ``unit``."""
        links: list[Link | None] = [scaled(unit / size) for size in self._sizes()]
        return links, Region.box([(-np.inf, np.inf)] * len(links))

    def residuals(self, params: Array) -> Array:
        """The series less the part of its mean that does not depend on the variance."""
        return self._y - self.design @ params[: self.design.shape[1]]

    def filter(self, params: Array, vol_params: Array, vol: Volatility) -> tuple[Array, Array]:
        """The residuals and their conditional variance."""
        residuals = self.residuals(params)
        return residuals, vol.variance(vol_params, residuals)

    def rebuild(self, params: Array, residuals: Array, variance: Array) -> Array:
        """The whole series with these residuals, from the same first values and regressors."""
        lags = slice(int(self._spec.constant), self._spec.constant + len(self._spans))
        polynomial = np.zeros(self._spec.longest_lag + 1)
        polynomial[0] = 1.0
        for (start, stop), phi in zip(self._spans, params[lags], strict=True):
            polynomial[start + 1 : stop + 1] -= phi / (stop - start)
        # The model is linear, so the change in the series is the filtered change in the residuals.
        change = signal.lfilter([1.0], polynomial, residuals - self.residuals(params))
        return np.concatenate([self._history, self._y + change])


class InMean(LinearMean):
    """A linear mean plus ``kappa`` times a power, or the log, of the volatility."""

    def __init__(
        self, spec: MeanSpec, y: Array, x: Array, x_names: list[str], hold_back: int
    ) -> None:
        super().__init__(spec, y, x, x_names, hold_back)
        self.names.append("kappa")
        self._power = float({"log": 0.0, "vol": 1.0, "var": 2.0}.get(str(spec.form), spec.form))

    def start(self) -> Array:
        return np.append(super().start(), 0.0)

    def coordinates(self, unit: float) -> tuple[list[Link | None], Region]:
        links = [*super().coordinates(unit)[0], scaled(unit ** (1.0 - self._power))]
        return links, Region.box([(-np.inf, np.inf)] * len(links))

    def filter(self, params: Array, vol_params: Array, vol: Volatility) -> tuple[Array, Array]:
        updater, variance = vol.process.volatility_updater, np.zeros(self._y.size)
        updater.initialize_update(vol_params, vol.backcast, variance.size)
        residuals = recursions.ARCHInMeanRecursion(updater).recursion(
            self._y.copy(), self.design, params, vol_params, variance, vol.bounds, self._power / 2
        )
        return np.asarray(residuals), variance

    def rebuild(self, params: Array, residuals: Array, variance: Array) -> Array:
        premium = variance ** (self._power / 2) if self._power else np.log(variance)
        return super().rebuild(params, residuals + params[-1] * premium, variance)


class MovingAverage(LinearMean):
    """A constant and lagged residuals."""

    def __init__(
        self, spec: MeanSpec, y: Array, x: Array, x_names: list[str], hold_back: int
    ) -> None:
        super().__init__(spec, y, x, x_names, hold_back)
        self._model = MAMean(self._y.copy(), lags=spec.lags, constant=spec.constant)
        self.names = list(self._model.parameter_names())

    def start(self) -> Array:
        return self._model.starting_values()

    def coordinates(self, unit: float) -> tuple[list[Link | None], Region]:
        box, (matrix, offset) = Region.box(self._model.bounds()), self._model.constraints()
        links = [*super().coordinates(unit)[0], *[None] * self._spec.lags]
        return links, Region(box.lower, box.upper, matrix, offset)

    def residuals(self, params: Array) -> Array:
        return self._model.resids(params)

    def rebuild(self, params: Array, residuals: Array, variance: Array) -> Array:
        constant = int(self._spec.constant)
        moving = signal.lfilter(np.append(1.0, params[constant:]), [1.0], residuals)
        return np.concatenate([self._history, params[:constant].sum() + moving])
