"""One series of a skewed t distribution: its quantiles and distribution function, from one table.

The table's axis is ``s = arcsinh((x - centre) / scale)``. A tail's probability over the density,
``r``, changes slowly in ``s`` however fast the density falls, and solves ``r' + r (log f)' = 1``.
That equation is solved by collocation on each piece, from the far end inwards. With a score in
place of the 1, it gives the quantile's derivative in that parameter. The error is near 1e-11.
"""

from collections.abc import Callable, Iterator
from functools import cached_property, lru_cache

import numpy as np

from copulamodels.common.aliases import Array, Real
from copulamodels.core.points import Points
from copulamodels.families.skewed.kind import Forms, Kind
from copulamodels.numerics.polynomials import (
    NODES,
    Polynomials,
    differentiation,
    halved,
    nodes_between,
    roughness,
)
from copulamodels.numerics.recursions import linear_recursion
from copulamodels.numerics.special import log1mexp
from copulamodels.numerics.tables import tabulated

# The pieces' edges while the log-density bends, and the last one: beyond it x**2 would overflow.
_EDGES, _END = np.append(np.arange(0.0, 4.0, 0.5), np.arange(4.0, 66.0)), 320.0
# A light tail's table ends once the log-density has fallen this far.
_LOWEST = -1e6
# A piece is halved while it is rougher than this, as where a strong skew cuts one tail short.
_ROUGH, _MOST_HALVINGS = 1e-9, 12


def _squeezed(logits: Array) -> Array:
    """The logits on a scale that is nearly linear in ``s``."""
    return np.arcsinh(0.25 * logits)


def _edges(log_density: Array) -> Array:
    """One tail's edges. Where its ``log_density`` at ``_EDGES`` has become linear, they spread."""
    if (fallen := np.flatnonzero(log_density < _LOWEST)).size:
        return _EDGES[: fallen[0] + 1]
    bends = np.abs(np.diff(np.diff(log_density) / np.diff(_EDGES))) > 1e-4
    near = _EDGES[: np.flatnonzero(bends)[-1] + 3]
    far = near[-1] + np.cumsum(2.0 ** np.arange(1, 7))
    return np.concatenate([near, far, [_END]])


class _Margin:
    """The distribution of one series, at one ``eta`` and one ``skew``."""

    def __init__(self, kind: type[Kind], eta: float, skew: float) -> None:
        skew, self._centre, self._scale = kind.axis(skew)

        def at(s: Array) -> Kind:
            x = self._centre + self._scale * np.sinh(s)
            return kind(Forms(x * x, x, 1.0, 1), eta, skew)

        # Each tail runs from its far end to the centre, the lower one first.
        low, high = (_edges(row)[::-1] for row in at(np.array([-_EDGES, _EDGES])).value)
        s = np.vstack([nodes_between(-low), nodes_between(high)])
        for _ in range(_MOST_HALVINGS):
            if not (is_rough := roughness((density := at(s)).value) > _ROUGH).any():
                break
            s = halved(s, is_rough)
        else:
            density = at(s)
        is_lower, stretch = s[:, 0] < 0, np.log(self._scale * np.cosh(s))
        sign, widths = np.where(is_lower, 1.0, -1.0)[:, None], np.abs(s[:, -1:] - s[:, :1])
        in_s = (density.value - density.value[:, :1]) @ differentiation().T / widths
        rates, scores = in_s + sign * np.tanh(s), np.array(density.in_shapes)
        ratio, *moves = self._solved(rates, widths, scores, [0, int(is_lower.sum())])
        tail = density.value + stretch + np.log(ratio)
        rest = log1mexp(tail)
        # The log of the logit's derivative in x, and the total derivatives of the log-density.
        columns = [s, -np.log(ratio) - rest - stretch, *(-sign * moves)]
        columns += [*(scores - in_s * moves), sign * in_s * ratio * np.exp(rest)]
        table = np.array([_squeezed(sign * (tail - rest)), *columns])
        table = np.concatenate([table[:, is_lower], table[:, ~is_lower][:, ::-1, ::-1]], axis=1)
        self._table, self._by_logit = table[:2], Polynomials(table[0], table[1:])

    @staticmethod
    def _solved(rates: Array, widths: Array, scores: Array, firsts: list[int]) -> Array:
        """The solutions of ``r' + rates r = 1``, and with each of the ``scores`` for the 1."""
        system = differentiation() / widths[..., None] + rates[..., None] * np.eye(NODES)
        system[:, 0] = np.eye(NODES)[0]
        sides = np.stack([np.ones(rates.shape), *scores, np.zeros(rates.shape)], axis=-1)
        starts = np.zeros((3, len(rates)))
        far = sides[firsts, 0, :3].T / rates[firsts, 0]
        sides[:, 0] = [0.0, 0.0, 0.0, 1.0]
        solved = np.linalg.solve(system, sides).transpose(2, 0, 1)
        # Each piece starts where the one before it ends.
        carried = np.roll(solved[3:, :, -1], 1, axis=1)
        starts[:, 1:], starts[:, firsts], carried[:, firsts] = solved[:3, :-1, -1], far, 0.0
        return solved[:3] + linear_recursion(carried, starts)[..., None] * solved[3]

    def quantiles(self, squeezed: Array) -> Array:
        """``x`` and the log of the logit's derivative in it, along a new first axis."""
        out = self._by_logit(squeezed, slice(2))
        out[0] = self._centre + self._scale * np.sinh(out[0])
        return out

    def slopes(self, squeezed: Array, x: Array) -> Array:
        """In the two shapes, the derivatives of ``x`` and then of its log-density; and last that of
        the log-density in the logit."""
        out = self._by_logit(squeezed, slice(2, None))
        out[:2] *= np.sqrt(self._scale**2 + (x - self._centre) ** 2)
        return out

    @cached_property
    def _by_quantile(self) -> Polynomials:
        return Polynomials(self._table[1], self._table[:1])

    def logits(self, x: Array) -> Array:
        """The logit of the distribution function, and that of the table's end beyond it."""
        s = np.clip(np.arcsinh((x - self._centre) / self._scale), *self._table[1].flat[[0, -1]])
        return 4.0 * np.sinh(self._by_quantile(s)[0])


_cached_margin = lru_cache(maxsize=256)(_Margin)


def by_shapes(eta: Real, skew: Real) -> Iterator[tuple[float, float, slice | Array]]:
    """Each distinct pair of shapes, with its places along a last axis."""
    if not (np.ndim(eta) or np.ndim(skew)):
        yield float(eta), float(skew), slice(None)
        return
    distinct, back = np.unique(eta + 1j * skew, return_inverse=True)
    for number, both in enumerate(distinct.tolist()):
        yield both.real, both.imag, np.flatnonzero(back == number)


def _each_margin(
    kind: type[Kind], eta: Real, skew: Real, method: Callable[..., Array], *arrays: Array
) -> Array:
    """A ``method`` of :class:`_Margin`, where the shapes may differ along the arrays' last axis."""
    found = [
        (at, method(_cached_margin(kind, *shapes), *(array[..., at] for array in arrays)))
        for *shapes, at in by_shapes(eta, skew)
    ]
    if len(found) == 1:
        return found[0][1]
    out = np.empty((*found[0][1].shape[:-1], arrays[0].shape[-1]))
    for at, values in found:
        out[..., at] = values
    return out


def _logits(x: Array, kind: type[Kind], eta: Real, skew: Real) -> Array:
    return _each_margin(kind, eta, skew, _Margin.logits, x)


def logit_cdf(x: Array, kind: type[Kind], eta: Real, skew: Real) -> Array:
    """The logits of the quantiles ``x``."""
    if np.ndim(eta) or np.ndim(skew):
        return _logits(x, kind, eta, skew)
    return tabulated(_logits, x, kind, float(eta), float(skew))


class Quantiles:
    """The quantiles ``x`` of some ``points``, their log-densities, and the derivatives of both.

    All are zero for an absent series.
    """

    def __init__(self, points: Points, kind: type[Kind], eta: Real, skew: Real) -> None:
        padded, self._shapes, self._terms = points.padded, (kind, eta, skew), points.terms
        self._squeezed = padded.remember("squeezed", lambda: _squeezed(padded.logits))
        x, self._steepness = _each_margin(*self._shapes, _Margin.quantiles, self._squeezed)
        self.x = self._observed(x)
        self.log_density = self._observed(self._steepness + padded.log_u + padded.log_v)

    @classmethod
    def of(cls, points: Points, kind: type[Kind], eta: Real, skew: Real) -> "Quantiles":
        """The quantiles, which are kept until the shapes change."""
        key = kind, np.asarray(eta).tobytes(), np.asarray(skew).tobytes()
        return points.remember("skewed_quantiles", lambda: cls(points, kind, eta, skew), key)

    def _observed(self, values: Array) -> Array:
        return values if self._terms.is_complete else values * self._terms.observed

    @cached_property
    def _slopes(self) -> Array:
        return self._observed(_each_margin(*self._shapes, _Margin.slopes, self._squeezed, self.x))

    @cached_property
    def in_logits(self) -> Array:
        """The derivative of each quantile in its logit."""
        return self._observed(np.exp(-self._steepness))

    @property
    def in_shapes(self) -> Array:
        """Its derivatives in the two shapes."""
        return self._slopes[:2]

    @property
    def density_in_shapes(self) -> Array:
        """Those of the log-density, with the uniform held."""
        return self._slopes[2:4]

    @property
    def density_in_logits(self) -> Array:
        """The derivative of the log-density in the logit."""
        return self._slopes[4]
