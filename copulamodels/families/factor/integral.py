"""Integrals over the common factor of ``X[i] = loading[i] * Z + shock[i]``.

``Z`` has Hansen's skewed t distribution and the shocks a t, all with variance one and ``eta``
the reciprocal of the degrees of freedom.
"""

from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
from numpy.polynomial import legendre
from scipy import interpolate, special

from copulamodels.common.aliases import Array
from copulamodels.core.points import Points
from copulamodels.numerics import student
from copulamodels.numerics.compiled import compiled_with
from copulamodels.numerics.special import logit_from_tail

_NODES, _WEIGHTS = legendre.leggauss(8)
_LOG_WEIGHTS = np.log(0.5 * _WEIGHTS)


@dataclass(frozen=True)
class HansenT:
    """A t stretched by ``1 - skew`` to the left of its mode and by ``1 + skew`` to the right."""

    eta: float
    skew: float = 0.0

    @cached_property
    def _shape(self) -> tuple[float, float]:
        root = np.sqrt(1.0 - 2.0 * self.eta)
        peak = np.exp(student.log_density_constant(self.eta))
        a = 4.0 * self.skew * peak * root / (1.0 - self.eta)
        b = np.sqrt(1.0 + 3.0 * self.skew**2 - a * a)
        return float(-a / b), float(root / b)

    @property
    def mode(self) -> float:
        return self._shape[0]

    @property
    def scale(self) -> float:
        """The scale of the t before it is stretched."""
        return self._shape[1]

    @property
    def log_peak(self) -> float:
        return float(student.log_density_constant(self.eta) - np.log(self.scale))

    def quantile(self, points: Points) -> Array:
        """The quantiles at ``points``."""
        if self.skew == 0:
            return self.scale * points.normal_quantiles * np.exp(points.stretch(self.eta))
        right = points.u > (1.0 - self.skew) / 2.0
        side = np.where(right, 1.0 + self.skew, 1.0 - self.skew)
        g = special.ndtri(np.minimum(np.where(right, points.v, points.u) / side, 0.5))
        size = self.scale * side * g * np.exp(student.StretchTable(g)(self.eta))
        return self.mode + np.where(right, -size, size)

    def log_tail_weights(self) -> Array:
        """The logs of the lower and the upper tail's weight, relative to a symmetric t's."""
        sides = np.log([1.0 - self.skew, 1.0 + self.skew])
        return sides + (sides + np.log(self.scale / np.sqrt(1.0 - 2.0 * self.eta))) / self.eta


class Shocks:
    """Fixed draws of shape ``(k, n)``, as standardized t variables for one ``eta`` after another.

    The quantile is interpolated linearly in the normal quantile, to 2e-6 of its size or of one.
    """

    def __init__(self, normal_quantiles: Array) -> None:
        lowest, position = np.floor(normal_quantiles.min()), normal_quantiles * 1024.0
        position -= lowest * 1024.0
        self._cells = position.astype(np.intp)
        self._offsets = position - self._cells
        self._grid = lowest + np.arange(self._cells.max() + 2) / 1024.0
        self._stretch = student.StretchTable(self._grid)

    def __call__(self, eta: float) -> list[Array]:
        table = HansenT(eta).scale * self._grid * np.exp(self._stretch(eta))
        rises, rows = np.diff(table), zip(self._cells, self._offsets, strict=True)
        # One series at a time stays in the cache, which keeps the cost linear in their number.
        return [table.take(cells) + rises.take(cells) * offsets for cells, offsets in rows]


def _log_integrand(
    gaps: Array, rates: Array, dense: int, eta: float, shock_eta: float, sides: Array, step: float
) -> float:
    excess, kernels = 0.0, 0.0  # one logarithm serves all the shocks
    for i in range(1, dense + 1):
        y = rates[i] * (gaps[i] + step) ** 2
        if excess > 1e4 and (excess > 1e150 or y > 1e150):
            kernels, excess = kernels + np.log1p(excess), 0.0
        excess += y + excess * y
    gap = gaps[0] + step
    of_factor = np.log1p(eta * (gap / sides[int(gap > 0)]) ** 2)
    return -0.5 * ((1 + 1 / shock_eta) * (kernels + np.log1p(excess)) + (1 + 1 / eta) * of_factor)


@compiled_with(_log_integrand)
def _march(
    centres: Array, scales: Array, dense: int, etas: Array, sides: Array, depth: float, kept: Array
) -> tuple[Array, Array]:
    """The log of the integral of the factor's and the first ``dense`` shocks' kernels.

    Row 0 of ``centres`` is the factor's mode, and row ``i`` the factor value that leaves shock
    ``i`` at zero; ``scales`` are the shocks' in units of the factor. Gauss-Legendre pieces march
    out from the mode, each as wide as the local curvature allows. Positions are held relative
    to the nearest centre, so one that lies at 1e60 is resolved like any other. They end
    where the log of the integrand is ``depth`` below its peak. The rows of ``kept`` receive the
    nodes and the logs of their terms, as far as they fit; each point's end there is returned too.
    """
    m, n = centres.shape
    out, ends, gaps, count = np.empty(n), np.empty(n, np.int64), np.empty(m), 0
    eta, shock_eta = max(etas[0], 1e-100), max(etas[1], 1e-100)
    rates = np.empty(m)
    for i in range(m):
        rates[i] = shock_eta / (scales[i] * scales[i])

    def place(t: int, nearest: int, offset: float) -> None:
        for i in range(m):
            gaps[i] = (centres[nearest, t] - centres[i, t]) + offset

    def integrand(step: float) -> float:
        return _log_integrand(gaps, rates, dense, eta, shock_eta, sides, step)

    for t in range(n):
        # The height at the likely peaks: heavy tails put one at a centre, light ones at a mean.
        best = -np.inf
        for trial in range(4 if dense else 1):
            place(t, min(trial, 1), 0.0)
            mass = shock_eta / sides[int(gaps[0] > 0)] ** 2 if trial == 3 else 0.0
            moment = mass * gaps[0]
            for i in range(1, dense + 1):
                moment, mass = moment + rates[i] * gaps[i], mass + rates[i]
            best = max(best, integrand(-moment / mass if trial > 1 else 0.0))
        top, total = best, 0.0
        for direction in (-1.0, 1.0):
            scale, nearest, offset = sides[int(direction > 0)], 0, 0.0
            for _ in range(20_000):
                place(t, nearest, offset)
                precision, reach, slope, ahead = 0.0, np.inf, 0.0, False
                for i in range(m):
                    # A shock's distribution function, unlike its density, is flat far away.
                    tail = eta if i == 0 else (shock_eta if i <= dense else max(shock_eta, 0.03))
                    spread = (scale if i == 0 else scales[i]) ** 2 + tail * gaps[i] ** 2
                    precision += (1.0 + tail) / spread
                    reach = min(reach, spread / tail)  # the squared distance to a pole
                    if i <= dense:
                        slope += (1.0 + tail) * abs(gaps[i]) / spread
                        ahead = ahead or gaps[i] * direction < 0
                    if abs(gaps[i]) < abs(gaps[nearest]):
                        nearest = i
                offset, reach = gaps[nearest], 0.6 * np.sqrt(reach)
                width = min(2.5 / np.sqrt(precision), reach)
                # Where the integrand cannot climb to anything that counts, stride over it.
                deficit = best - integrand(0.0) - np.log1p(abs(offset) * precision**0.5) - depth
                if not deficit <= 0 and not ahead:
                    break
                if 0.3 * deficit > slope * width:
                    offset += direction * min(
                        0.3 * deficit / slope, reach, 0.5 * abs(offset) + width
                    )
                    continue
                log_width = np.log(width)
                for q in range(8):
                    step = direction * width * 0.5 * (1.0 + _NODES[q])
                    value = integrand(step)
                    best = max(best, value)
                    value += log_width + _LOG_WEIGHTS[q]
                    if value > top:
                        total, top = total * np.exp(top - value), value
                    total += np.exp(value - top)
                    if count < kept.shape[1]:
                        kept[0, count], kept[1, count] = centres[nearest, t] + offset + step, value
                    count += 1
                offset += direction * width
        out[t], ends[t] = top + np.log(total), count
    return out, ends


@dataclass(frozen=True)
class OneFactor:
    """The laws of the factor and of the shocks."""

    factor: HansenT
    shock: HansenT

    def _integrate(
        self, x: Array, loadings: Array, dense: int, depth: float, capacity: int
    ) -> tuple[Array, ...]:
        factor, loadings = self.factor, np.maximum(loadings, 1e-8)
        centres = np.vstack([np.full(x.shape[1], factor.mode), x / loadings[:, None]])
        scales = np.append(1.0, self.shock.scale / loadings)
        sides = factor.scale * np.array([1.0 - factor.skew, 1.0 + factor.skew])
        etas, kept = np.array([factor.eta, self.shock.eta]), np.empty((2, capacity))
        whole, ends = _march(np.ascontiguousarray(centres), scales, dense, etas, sides, depth, kept)
        if capacity and ends[-1] > capacity:
            return self._integrate(x, loadings, dense, depth, ends[-1])
        return whole, ends, *kept[:, : ends[-1]]

    def logpdf(self, x: Array, loadings: Array) -> Array:
        """The joint log-density of ``x``, of shape ``(k, n)``."""
        constant = self.factor.log_peak + len(x) * self.shock.log_peak
        return constant + self._integrate(x, loadings, len(x), 30.0, 0)[0]

    def log_probability(self, x: Array, loadings: Array, given: int, logit: float) -> Array:
        """``log P(X[given:] <= x[given:] | X[:given] = x[:given])``.

        ``logit`` is the lowest among the margins' probabilities, and sets how far out to look.
        """
        out, depth = np.empty(x.shape[1]), 60.0 + 1.5 * max(-logit, 0.0)
        for start in range(0, out.size, 1000):
            part = x[:, start : start + 1000]
            whole, ends, z, logs = self._integrate(
                part, loadings, given, depth, 2000 * part.shape[1]
            )
            owner = np.repeat(np.arange(ends.size), np.diff(ends, prepend=0))
            terms = np.exp(logs - whole[owner])
            for row, loading in zip(part[given:], loadings[given:], strict=True):
                gap = (row[owner] - loading * z) / self.shock.scale
                terms *= special.expit(student.logit_cdf(gap, self.shock.eta))
            with np.errstate(divide="ignore"):
                out[start : start + 1000] = np.log(np.bincount(owner, terms))
        return np.minimum(out, 0.0)


class _LatentMargin:
    """The distribution of one ``X``, tabulated out to the normal quantile ``reach``.

    The grid is the quantiles of a slightly wider t, on which its own normal quantile and its
    log-density are smooth and nearly linear or quadratic.
    """

    def __init__(self, model: OneFactor, loading: float, reach: float) -> None:
        factor = model.factor
        self._centre, self._eta = loading * factor.mode, factor.eta
        self._scale = np.hypot(loading * factor.scale * (1.0 + abs(factor.skew)), model.shock.scale)
        edges = [0.0]
        while edges[-1] < np.sqrt(reach**2 + 70.0):
            edges.append(edges[-1] + min(0.25, 1.6 / max(edges[-1], 1.0)))
        bounds = np.concatenate([-np.array(edges[:0:-1]), edges])
        nodes, weights = legendre.leggauss(10)
        half = np.diff(bounds)[:, None] / 2.0
        g = bounds[:-1, None] + half * (1.0 + nodes)
        t = g * np.exp(student.log_stretch(g, self._eta))
        log_pdf = model.logpdf((self._centre + self._scale * t).reshape(1, -1), np.array([loading]))
        eta = max(self._eta, 1e-100)
        log_t = student.log_density_constant(eta) - 0.5 * (1 + 1 / eta) * np.log1p(eta * t * t)
        # The density of the grid's own coordinate, each piece's over its largest value.
        logs = log_pdf.reshape(g.shape) + np.log(self._scale * half) - log_t
        logs -= 0.5 * (g * g + np.log(2 * np.pi))
        tops = logs.max(axis=1, keepdims=True)
        values = np.exp(logs - tops)
        basis = np.linalg.inv(legendre.legvander(nodes, 9))
        running = legendre.legvander(nodes, 10) @ legendre.legint(basis, lbnd=-1)
        pieces = tops[:, 0] + np.log(values @ weights)
        tails = []
        for step in (1, -1):  # from below, and from above
            before = np.append(-np.inf, np.logaddexp.accumulate(pieces[::step])[:-1])[::step]
            within = np.maximum(values[:, ::step] @ running.T, 1e-300)[:, ::step]
            tails.append(np.logaddexp(before[:, None], tops + np.log(within)).ravel())
        logits = logit_from_tail(np.minimum(*tails), tails[1] < tails[0])
        normal_quantiles = Points(logits[None]).normal_quantiles[0]
        rising = np.append(
            True, normal_quantiles[1:] > np.maximum.accumulate(normal_quantiles)[:-1]
        )
        kept = rising & (np.abs(g.ravel()) < np.sqrt(reach**2 + 30.0))
        table = np.column_stack([g.ravel(), log_pdf])[kept]
        self._from_normal = interpolate.make_interp_spline(normal_quantiles[kept], table, k=5)
        self._to_normal = interpolate.make_interp_spline(table[:, 0], normal_quantiles[kept], k=5)

    def quantile(self, normal_quantiles: Array) -> tuple[Array, Array]:
        """The quantiles at these normal quantiles, and the log-density there."""
        g, log_pdf = self._from_normal(normal_quantiles).T
        return self._centre + self._scale * g * np.exp(student.StretchTable(g)(self._eta)), log_pdf

    def normal_quantiles(self, x: Array) -> Array:
        """The normal quantile of the distribution function."""
        logits = student.logit_cdf((x - self._centre) / self._scale, self._eta)
        g = Points(logits.reshape(1, -1)).normal_quantiles.reshape(x.shape)
        ends = self._to_normal.t[[0, -1]]
        return self._to_normal(np.clip(g, *ends)) + g - np.clip(g, *ends)


@lru_cache(maxsize=128)
def margin(model: OneFactor, loading: float, reach: float) -> _LatentMargin:
    """A :class:`_LatentMargin`, kept for the next call."""
    return _LatentMargin(model, loading, reach)
