"""The log-density of the skewed t copulas with its derivatives, on any pattern of gaps.

With ``M`` a date's matrix, ``y = inv(M) x`` and ``e = inv(M) 1``, the three forms are ``x'y``,
``1'y`` and ``1'e``. A correlation's score is then its entry of ``a y' + b e' - inv(M)``, where
``a`` and ``b`` are the sums of ``y`` and ``e`` that :meth:`_SkewedDerivatives._lefts` gives.
"""

from collections.abc import Callable
from functools import cached_property, partial
from typing import Any

import numpy as np

from copulamodels.common.aliases import Array, Real
from copulamodels.core.points import Points
from copulamodels.core.terms import Terms
from copulamodels.families.derivatives import Derivatives, OfMatrices
from copulamodels.families.elliptical.elliptical_kernel import Elliptical
from copulamodels.families.elliptical.precision import ByPattern
from copulamodels.families.skewed.kind import Forms
from copulamodels.families.skewed.shapes import Matrix, Shapes
from copulamodels.numerics.correlation import pair_products, pairs
from copulamodels.numerics.differences import slope


class SkewedLatent:
    """The quantiles as a recursion takes them; if ``standardised``, with a mean square of one."""

    def __init__(self, points: Points, shapes: Shapes, standardised: bool) -> None:
        self._q, self._shapes = shapes.quantiles(points), shapes
        self._observed = points.terms.observed
        self._centre, self._unit = shapes.scaling(standardised)
        self._centred = self._q.x - self._centre[0] * self._observed
        self.x = self._centred * self._unit[0]

    @cached_property
    def in_logits(self) -> Array:
        return self._unit[0] * self._q.in_logits

    @cached_property
    def in_shapes(self) -> Array:
        each = zip(self._q.in_shapes, self._centre[1:], self._unit[1:], strict=True)
        found = [
            (own - c * self._observed) * self._unit[0] + self._centred * u for own, c, u in each
        ]
        return self._shapes.signed(np.array(found))


def solved_ones(layout: Elliptical, rho: Array) -> Array:
    """``inv(M) 1`` for the ``layout``'s correlations, with a column for each row of ``rho``."""
    terms = Terms.complete(layout.k, len(np.atleast_2d(rho)))
    inverse = layout.inverse(rho, terms)
    return inverse.finish_solve(inverse.whiten(1.0 * terms.observed))


class _SkewedDerivatives(Derivatives):
    """``free`` flags the two shapes. ``solve`` takes columns ``x`` to ``inv(M) x`` among each
    date's series, and ``all_ones`` gives ``inv(M) 1`` among all the series."""

    def __init__(
        self,
        points: Points,
        shapes: Shapes,
        solve: Callable[[Array], Array],
        all_ones: Callable[[], Array],
        half_log_det: Real,
        free: Array,
    ) -> None:
        self._points, self._shapes, self._free_shapes = points, shapes, free
        self._q, self._half_log_det, terms = shapes.quantiles(points), half_log_det, points.terms
        x, self._rights = self._q.x, np.array([solve(self._q.x), solve(1.0 * terms.observed)])
        square = np.maximum(np.einsum("kn,kn->n", x, self._rights[0]), 0.0)
        cross, ones = (right.sum(axis=0) for right in self._rights)
        self._forms = Forms(square, cross, ones, terms.sizes)
        is_whole = terms.is_complete or shapes.matrix is not Matrix.MOMENTS
        self._all_ones = self._rights[1] if is_whole else all_ones()
        self._joint = shapes.at(self._forms, self._all_ones.sum(axis=0))

    @cached_property
    def logpdf(self) -> Array:
        with np.errstate(invalid="ignore"):  # a trial matrix may be outside the family
            return self._joint.value - self._half_log_det - self._q.log_density.sum(axis=0)

    def _lefts(self, in_square: Array, in_cross: Array, in_ones: Array) -> Array:
        """``a`` and ``b``, from a function's derivatives in the forms. ``-a`` is that in ``x``."""
        y, e = self._rights
        return np.array([-2.0 * in_square * y - in_cross * e, -in_cross * y - 2.0 * in_ones * e])

    @cached_property
    def _own_lefts(self) -> Array:
        return self._lefts(*self._joint.in_forms)

    @cached_property
    def _all_factors(self) -> tuple[Array, Array]:
        """The vectors on the left and on the right. Any guard adds a third of each."""
        if not np.any(guarded := self._joint.in_all_ones):
            return self._own_lefts, self._rights
        e = self._all_ones[None]
        return np.vstack([self._own_lefts, -2.0 * guarded * e]), np.vstack([self._rights, e])

    @cached_property
    def _shape_scores(self) -> Array:
        if not self._free_shapes.any():
            return np.empty((0, self._points.n))
        q = self._q
        through_x = np.einsum("kn,skn->sn", self._own_lefts[0], q.in_shapes)
        out = np.array(self._joint.in_shapes) - through_x - q.density_in_shapes.sum(axis=1)
        return self._shapes.signed(out)[self._free_shapes]

    @cached_property
    def in_logits(self) -> Array:
        return -self._own_lefts[0] * self._q.in_logits - self._q.density_in_logits


class SkewedOfMatrices(_SkewedDerivatives, OfMatrices):
    """The derivatives where each date has its own matrix."""

    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        self.factors = left, _ = self._all_factors
        self.row_effects = left[0] * self._q.x + left[1:].sum(axis=0)

    @cached_property
    def scores(self) -> Array:
        return self._shape_scores


class SkewedOfLayout(_SkewedDerivatives):
    """The derivatives where ``rho`` is the ``theta`` of the Gaussian kernel ``layout``."""

    def __init__(
        self, points: Points, shapes: Shapes, layout: Elliptical, rho: Array, free: Array
    ) -> None:
        self._layout, self._free_rho = layout, np.flatnonzero(free[:-2])
        self._inverse = inverse = layout.inverse(rho, points.terms)
        if isinstance(inverse, ByPattern):
            self.closed = np.arange(self._free_rho.size)

        def solve(x: Array) -> Array:
            return inverse.finish_solve(inverse.whiten(x))

        all_ones = partial(solved_ones, layout, rho)
        super().__init__(points, shapes, solve, all_ones, inverse.half_log_det, free[-2:])

    @cached_property
    def _rho_scores(self) -> Array:
        out = self._layout.pair_sums(*self._all_factors)
        out -= self._inverse.precision()
        return out if len(out) == self._free_rho.size else out[self._free_rho]

    @cached_property
    def scores(self) -> Array:
        return np.vstack([self._rho_scores, self._shape_scores])

    def some_scores(self, which: Array) -> Array:
        rows = which - self._free_rho.size
        return self._shape_scores[rows] if (rows >= 0).all() else self.scores[which]

    @cached_property
    def _free_pairs(self) -> tuple[Array, Array]:
        first, second = pairs(self._points.k)
        return first[self._free_rho], second[self._free_rho]

    @cached_property
    def gradient(self) -> Array:
        if not self.closed.size:
            return self.scores.sum(axis=1)
        precision = self._inverse.total_precision(self._points.n)[self._free_rho]
        in_rho = (self._own_lefts @ self._rights.mT).sum(axis=0)[self._free_pairs] - precision
        return np.concatenate([in_rho, self._shape_scores.sum(axis=1)])

    @cached_property
    def _curvatures(self) -> Array:
        """The second derivatives in the forms, of shape ``(3, 3, n)``."""
        forms, units = self._forms, np.eye(3)[..., None]
        values, floor = np.array(forms[:3]), self._shapes.kind.floor(self._shapes.skew)
        steps = 1e-5 * np.array([1.0 + forms.square, 1.0 + np.abs(forms.cross), forms.ones])
        steps[2] *= 1.0 - floor * forms.ones

        def moved(unit: Array, change: Array) -> Array:
            return np.array(self._shapes.at(forms.with_values(values + unit * change)).in_forms)

        each = zip(units, steps, strict=True)
        return np.array([slope(partial(moved, unit), 0.0, step) for unit, step in each])

    @property
    def _precisions(self) -> Array:
        assert isinstance(self._inverse, ByPattern)
        return self._inverse.matrices

    def hessian(self, weights: Array) -> Array:
        terms, precisions, (y, e) = self._points.terms, self._precisions, self._rights
        counts = np.bincount(terms.pattern_of_date, weights)[:, None, None]
        outer = sum(map(terms.outer_sums, weights * self._own_lefts, self._rights))
        out = pair_products(precisions, 0.5 * counts * precisions - outer, *self._free_pairs)
        # The forms' derivatives in a pair are -2 y y, -(y e + e y) and -2 e e. The last two differ
        # between the dates of a pattern only through y, so they need no array of pairs by date.
        (first, second), curvatures = self._free_pairs, weights * self._curvatures
        squares = y[first] * y[second]
        out += (4.0 * curvatures[0, 0] * squares) @ squares.T
        for term in terms.by_pattern:
            ones, own, at = e[:, term.positions[0]], y[:, term.dates], curvatures[..., term.dates]
            basis = np.zeros((first.size, len(y) + 1))
            basis[np.arange(first.size), first] = ones[second]
            basis[np.arange(first.size), second] = ones[first]
            basis[:, -1] = 2.0 * ones[first] * ones[second]
            with_cross, with_ones = (np.vstack([at[i, 1] * own, at[i, 2]]) for i in (1, 2))
            inner = np.column_stack([with_cross @ own.T, with_ones.sum(axis=1)])
            across = squares[:, term.dates] @ np.vstack([at[0, 1] * own, at[0, 2]]).T
            half = (2.0 * across + 0.5 * basis @ inner) @ basis.T
            out += half + half.T
        return out

    def _partners(self, column: int) -> Array:
        """Two vectors, such that a pair's score has this slope in the logit: the sum of each one's
        entry for one of the two series times the other series' entry of ``y`` or ``e``."""
        precision = self._precisions[self._points.terms.pattern_of_date, column].T
        (y, e), (in_square, in_cross, _) = self._rights[:, column], self._joint.in_forms
        out = 0.5 * self._lefts(*(2.0 * y * self._curvatures[0] + e * self._curvatures[1]))
        out -= [2.0 * in_square * precision, in_cross * precision]
        return out * self._q.in_logits[column]

    def mixed(self, column: int) -> Array:
        both = [self._partners(column), self._rights]
        return self._layout.pair_sums(np.vstack(both), np.vstack(both[::-1]))[self._free_rho]

    def mixed_along(self, column: int, slopes: Array) -> Array:
        (first, second), partners = self._free_pairs, self._partners(column)
        sums = np.array([((partners * row) @ self._rights.mT).sum(axis=0) for row in slopes])
        return (sums[:, first, second] + sums[:, second, first]).T


class SkewedPairs:
    """``OfPairs`` for the skewed t copulas."""

    def __init__(self, points: Points, shapes: Shapes) -> None:
        self._q, self._shapes = shapes.quantiles(points), shapes

    def joint(self, first: Array, second: Array, rho: Array) -> tuple[Array, Array, Array, Array]:
        q, e, other = self._q, 1.0 / (1.0 + rho), 1.0 / (1.0 - rho)
        along, across = 0.5 * (q.x[first] + q.x[second]), 0.5 * (q.x[first] - q.x[second])
        mean, gap = along * e, across * other  # y is their sum, and their difference
        found = self._shapes.at(Forms(2.0 * (along * mean + across * gap), 2.0 * mean, 2.0 * e, 2))
        in_square, in_cross, in_ones = found.in_forms
        in_ones = in_ones + found.in_all_ones
        common, apart = 2.0 * in_square * mean + in_cross * e, 2.0 * in_square * gap
        in_rho = (
            apart * gap - common * mean - (in_cross * mean + 2.0 * in_ones * e - rho * other) * e
        )
        in_x = np.array([common + apart, common - apart])
        in_shapes = in_x[0] * q.in_shapes[:, first] + in_x[1] * q.in_shapes[:, second]
        in_shapes = self._shapes.signed(in_shapes + found.in_shapes)
        in_logits = in_x * [q.in_logits[first], q.in_logits[second]]
        return found.value + 0.5 * np.log(e * other), in_rho, in_logits, in_shapes

    def margins(self) -> tuple[Array, Array, Array]:
        q = self._q
        return q.log_density, q.density_in_logits, self._shapes.signed(q.density_in_shapes)
