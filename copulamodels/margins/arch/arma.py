"""The ARMA mean, which arch lacks, and the region in which it is stationary and invertible."""

import itertools
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from arch.univariate import MAMean
from scipy import signal

from copulamodels.common.aliases import Array
from copulamodels.common.messages import Note
from copulamodels.core.chart import Transform
from copulamodels.core.parameter import Parameter, Role
from copulamodels.core.region import Region
from copulamodels.core.segments import Piecewise, each_segment
from copulamodels.exceptions import DynamicsWarning, InferenceWarning
from copulamodels.margins.arch.means import LinearMean, MeanSpec
from copulamodels.margins.stepping import RESIDUAL, Lag

# The gap that a search keeps from a unit root.
_GAP = 1e-8
# An AR root and an MA root nearly cancel if together they explain less than this share of the
# variance, or if that share times the dates, about a likelihood ratio, is below the second number.
_LEAST_SHARE, _LEAST_EVIDENCE = 0.01, 25.0
# A maximum is spurious if such roots are within this number over the dates of the unit circle.
_SPURIOUS_GAP = 10.0
# Where a pair of roots cancels, the likelihood has several maxima. Searches start at these roots.
_COMMON_ROOTS = (-0.95, -0.8, -0.4, 0.0, 0.4, 0.8, 0.95)

_CANCELLING = Note(
    "An AR root and an MA root of the mean of {} nearly cancel, so the data barely identify the "
    "ARMA coefficients. Their estimates, standard errors and tests are not reliable. If those "
    "matter, use a mean with one AR lag and one MA lag fewer.",
    InferenceWarning,
)


def _unwind(polynomial_of: Callable[[Array], Array], params: Any, drive: Array) -> Array:
    """``drive`` through the inverse of a lag polynomial that may change between segments."""
    if not isinstance(params, Piecewise):
        return signal.lfilter([1.0], polynomial_of(params), drive)
    out = np.empty(drive.size)
    for values, dates in each_segment(params, drive.size):
        polynomial = polynomial_of(values)
        state = signal.lfiltic([1.0], polynomial, out[: dates.start][::-1][: polynomial.size])
        out[dates] = signal.lfilter([1.0], polynomial, drive[dates], zi=state)[0]
    return out


class _LagPolynomial:
    """``1 + sign * sum(coefficient * L**lag)``, with coefficients at ``positions`` in ``params``.

    An inverse root is one over a root. The polynomial is stable if all are inside the unit circle.
    """

    def __init__(self, lags: Sequence[int], first: int, sign: float) -> None:
        self.lags, self._sign = np.array(lags, dtype=int), sign
        self.positions, self.order = first + np.arange(len(lags)), max(lags, default=0)

    def __call__(self, params: Array) -> Array:
        out = np.append(1.0, np.zeros(max(self.order, 1)))
        out[self.lags] = self._sign * params[self.positions]
        return out

    def inverse_roots(self, params: Array) -> Array:
        return np.roots(self(params)[: self.order + 1])

    def radius(self, params: Array) -> float:
        """The modulus of the largest inverse root."""
        return float(np.abs(self.inverse_roots(params)).max(initial=0.0))

    def coefficients(self, inverse_roots: Array) -> Array:
        """The coefficients, on this polynomial's lags, of the one with these inverse roots."""
        return self._sign * np.atleast_1d(np.poly(inverse_roots)).real[self.lags]

    def stabilised(self, params: Array) -> Array:
        """``params``, with the inverse roots drawn in if one is on or near the unit circle."""
        out = params.copy()
        if (radius := self.radius(params)) > 0.999:
            out[self.positions] *= (0.98 / radius) ** self.lags
        return out

    @property
    def has_linear_region(self) -> bool:
        """Whether :meth:`region` has stable polynomials only."""
        return self.order <= 2 or self.lags.size == 1

    def region(self) -> Region:
        """The linear conditions of stability: the last coefficient is below one in size, and the
        polynomial is positive at L = 1 and at L = -1."""
        bounds = [(-1.0 + _GAP, 1.0 - _GAP)] * self.lags.size
        bounds[:-1] = [(-np.inf, np.inf)] * (self.lags.size - 1)
        box = Region.box(bounds)
        if self.lags.size < 2:
            return box
        rows = np.unique(self._sign * np.array([[1.0], [-1.0]]) ** self.lags, axis=0)
        return Region(box.lower, box.upper, rows, np.full(len(rows), _GAP - 1.0))


class ArmaMean(LinearMean):
    """``y[t] = mu + sum(phi[i] y[t-i]) + x[t] b + sum(theta[j] e[t-j]) + e[t]``.

    The likelihood is conditional: the first values start the AR lags, and the residuals before
    them are zero, as in arch's MA mean.
    """

    def __init__(
        self, spec: MeanSpec, y: Array, x: Array, x_names: list[str], hold_back: int
    ) -> None:
        super().__init__(spec, y, x, x_names, hold_back)
        self._ar = _LagPolynomial([stop for _, stop in self._spans], int(spec.constant), -1.0)
        self._ma = _LagPolynomial(spec.ma_lags, self.design.shape[1], 1.0)
        self.lag_coefficients += self._ma.positions.tolist()
        self.parameters += [
            Parameter(f"{spec.ma_symbol}[{lag}]", role=Role.MEAN) for lag in spec.ma_lags
        ]

    def start(self) -> Array:
        """Least squares without the MA terms. A pure MA starts as in arch.

        The variance starts from the residuals at these values, so an ARMA without one of its two
        parts has the very likelihood of arch's AR or MA mean.
        """
        spec, ma = self._spec, self._ma
        if self.design.shape[1] == spec.constant and 0 < ma.order == ma.lags.size:
            start = MAMean(self._y.copy(), lags=ma.order, constant=spec.constant).starting_values()
            return start if ma.radius(start) <= 1.0 else ma.stabilised(start)
        return self._ar.stabilised(np.append(super().start(), np.zeros(ma.lags.size)))

    def coordinates(self, unit: float) -> tuple[list[Transform | None], Region]:
        transforms = [*super().coordinates(unit)[0], *[None] * self._ma.lags.size]
        for position in self._ar.positions:
            transforms[position] = None
        n_regressors = self.design.shape[1] - self._spec.constant - self._ar.lags.size
        constant, regressors = (
            Region.box([(-np.inf, np.inf)] * size) for size in (self._spec.constant, n_regressors)
        )
        return transforms, Region.join([constant, self._ar.region(), regressors, self._ma.region()])

    def admits(self, params: Array, free: Array) -> bool:
        return all(
            part.has_linear_region or not free[part.positions].any() or part.radius(params) < 1.0
            for part in (self._ar, self._ma)
        )

    def residuals(self, params: Array) -> Array:
        return _unwind(self._ma, params, super().residuals(params))

    def slopes(self, params: Array, residuals: Array) -> Array:
        lagged = np.zeros((self._ma.lags.size, residuals.size))
        for row, lag in zip(lagged, self._ma.lags, strict=True):
            row[lag:] = residuals[:-lag]
        return signal.lfilter([-1.0], self._ma(params), np.vstack([self.design.T, lagged]))

    def lags(self, table: Array) -> dict[Lag, Array]:
        each = zip(self._ma.lags.tolist(), self._ma.positions, strict=True)
        of_residuals = {Lag(RESIDUAL, lag): table[:, i] for lag, i in each}
        return super().lags(table) | of_residuals

    def _closest_roots(self, params: Array) -> tuple[float, int, int]:
        """The share of the variance that the closest AR and MA roots explain, and their places.

        For inverse roots a and b, it is ``|a - b|**2 / (1 - min(|a|, |b|)**2)``.
        """
        ar, ma = (enumerate(part.inverse_roots(params)) for part in (self._ar, self._ma))
        shares = (
            (abs(a - b) ** 2 / max(1.0 - min(abs(a), abs(b)) ** 2, _GAP), i, j)
            for (i, a), (j, b) in itertools.product(ar, ma)
        )
        return min(shares, default=(np.inf, 0, 0))

    def _explained(self, params: Array, free: Array) -> float:
        """That share: zero if the roots cancel, and infinite if the estimates have no such pair."""
        is_free = free[self._ar.positions].all() and free[self._ma.positions].all()
        return self._closest_roots(params)[0] if is_free else np.inf

    def has_common_root(self, params: Array, free: Array) -> bool:
        return self._explained(params, free) < 1e-12

    def _nearly_cancels(self, share: float) -> bool:
        return bool(share < max(_LEAST_SHARE, _LEAST_EVIDENCE / self._y.size))

    def is_spurious(self, params: Array, free: Array) -> bool:
        """An MA unit root that the AR part nearly cancels never forgets the first residual, and
        sums up any error in mu. That fits a trend to the sample, and drifts on later dates."""
        if not self._nearly_cancels(self._explained(params, free)):
            return False
        root = self._ma.inverse_roots(params)[self._closest_roots(params)[2]]
        return bool(abs(root) > max(1.0 - _SPURIOUS_GAP / self._y.size, 0.95))

    def further_starts(self, params: Array) -> list[Array]:
        share, i, j = self._closest_roots(params)
        is_simple = self._ar.order + self._ma.order == 2 and not self._nearly_cancels(share)
        if share == np.inf or is_simple:
            return []
        ar, ma, out = self._ar.inverse_roots(params), self._ma.inverse_roots(params), []
        for root in _COMMON_ROOTS:
            start, ar[i], ma[j] = params.copy(), root, 0.99 * root
            start[self._ar.positions] = self._ar.coefficients(ar)
            start[self._ma.positions] = self._ma.coefficients(ma)
            start = self._ma.stabilised(self._ar.stabilised(start))
            if self._spec.constant:
                start[0] += LinearMean.residuals(self, start).mean()
            out.append(start)
        return out

    def doubts(self, params: Array, free: Array) -> list[Note]:
        found = [_CANCELLING] if self._nearly_cancels(self._explained(params, free)) else []
        for part, name, cause in (
            (self._ar, "AR", "stationary. Model the differences or the returns of the series"),
            (self._ma, "MA", "invertible. The series may have been differenced once too often"),
        ):
            # An estimate cannot be told from a unit root that is within 1 / T of it.
            if (radius := part.radius(params)) > 1.0 - 1.0 / self._y.size:
                text = (
                    f"The {name} part of the mean of {{}} has a root of modulus {1 / radius:.4f}, "
                    f"so it is not, or barely, {cause}."
                )
                found.append(Note(text, DynamicsWarning))
        return found
