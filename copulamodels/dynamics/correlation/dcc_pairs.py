"""The composite likelihood of DCC, with the t copula's density or with any other."""

from abc import abstractmethod
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from copulamodels.common.aliases import Array, Real
from copulamodels.core.design import DesignColumn
from copulamodels.dynamics.correlation.dcc_filter import DCCFilter
from copulamodels.dynamics.correlation.matrix_recursion import (
    Adjoint,
    MatrixFilter,
    MatrixRecursion,
)
from copulamodels.dynamics.correlation.pair_loop import (
    BUILT_IN,
    CORRELATIONS,
    DAMPED,
    DETERMINANTS,
    GIVEN,
    IN_DRIVE,
    INFLUENCE,
    LOGS,
    SIZES,
    SMALL,
    SUMS,
    WIDTH,
    each_pair,
)
from copulamodels.dynamics.state_filter import Inputs
from copulamodels.families.elliptical import formulas
from copulamodels.families.elliptical.density import Quantiles, log_constant, log_constant_slope

# About so many of the pairs' dates are evaluated together, which keeps the work in the cache.
_BATCH = 12_000
# Makes the filter of all the series, of which only a moving target is used.
_Whole = Callable[[Inputs], DCCFilter]


class _PairsFilter(MatrixFilter):
    """The sum over ``pairs``, each with this ``weight``. It has no matrix, and so no values."""

    # The t copula's quantiles and 1 / nu, if the loop has the density built in.
    _x: Real = 0.0
    _eta: Real = 0.0

    def __init__(
        self, recursion: MatrixRecursion, whole: _Whole, inputs: Inputs, pairs: Array, weight: float
    ) -> None:
        super().__init__(recursion, inputs)
        self._whole = whole(inputs) if recursion.indexes else None
        self._pairs, self._weight, points = pairs, weight, inputs.points
        self._observed = np.array(points.terms.observed, order="C")
        listed = np.zeros((points.k, points.k))
        listed[*pairs.T] = 1.0
        # By series and date, the number of its pairs that have a term.
        self._partners = ((listed + listed.T) @ self._observed) * self._observed
        self._sums, self._in_xs, _ = self._sweep([])

    def _refuse(self, *arguments: Any, **named: Any) -> Any:
        raise NotImplementedError("Each pair has its own filter, and they share no state.")

    initial = theta = step = _refuse

    @abstractmethod
    def _through_pairs(self, run: Callable[[Array, Array, int], None]) -> None:
        """Take every pair through the loop, of which ``run`` takes the first three arguments."""

    @abstractmethod
    def _direct_slopes(self) -> tuple[Array, Callable[[], Array]]:
        """With the correlations held: the unweighted derivatives in the shapes and the logits."""

    def _sweep(self, columns: Sequence[DesignColumn]) -> tuple[Array, Array, Array]:
        """The sums by date, the derivatives in ``xs``, and the scores through Q for ``columns``."""
        (k, n), size, recursion = self._observed.shape, len(self._coefficients), self._recursion
        # By columns, the loops over dates can do several at once and skip what they do not read.
        psi, sums, in_xs = np.zeros((n, 5)), np.zeros((SUMS, n)).T, np.zeros((k, n, 2))
        psi[:, :size], psi[:, 3] = self._coefficients.T, self._eta
        if self._whole and self._whole.moving_target:
            psi[:, 4] = self._whole.moving_target.drive
        sums[:, [DETERMINANTS, SIZES]] = 1.0
        d_psi, d_xs, scores = (np.zeros((len(columns), *s)) for s in ((4, n), (k, n), (n,)))
        for i, column in enumerate(columns):
            change, d_x = self._changes(column)
            d_psi[i, :size], d_xs[i] = change[:size], 0.0 if d_x is None else d_x
            d_psi[i, 3] = self._whole.drive_change(column) if self._whole else 0.0
        xs = np.stack(np.broadcast_arrays(self._x, self._shocks.x), -1)
        data = self._observed, xs, psi, (recursion.corrected, recursion.asymmetric)
        scratch = np.ones((WIDTH, n)).T, np.empty(n, dtype=np.uint64)
        rest = *data, sums, in_xs, *scratch, d_psi, d_xs, scores
        self._through_pairs(lambda pairs, by_pair, task: each_pair(pairs, by_pair, task, *rest))
        return sums.T, in_xs, scores

    @cached_property
    def adjoint(self) -> Adjoint:
        sums, weight, size = self._sums, self._weight, len(self._coefficients)
        in_psi, in_shocks, influence = np.zeros_like(self.inputs.psi), np.zeros(1), np.zeros(1)
        if self._whole:
            in_psi, in_shocks, influence = self._whole.through_drive(sums[IN_DRIVE])
        in_psi[:size] += sums[:size]
        in_shapes, in_logits = self._direct_slopes()
        return Adjoint(
            weight * in_psi,
            weight * in_shapes,
            lambda: weight * in_logits(),
            weight * (self._in_xs[..., 1] + in_shocks),
            weight * (sums[INFLUENCE] + influence),
        )

    def scores(self, columns: Sequence[DesignColumn]) -> Array:
        out = self._weight * self._sweep(columns)[2]
        for row, column in zip(out, columns, strict=True):
            if (shape := self._shape_of(column)) is not None:
                row += column.values * self.adjoint.in_shapes[shape]
        return out


class TPairsFilter(_PairsFilter):
    """For the Gaussian and t copulas, whose density is in the loop."""

    def __init__(
        self, recursion: MatrixRecursion, whole: _Whole, inputs: Inputs, pairs: Array, weight: float
    ) -> None:
        shapes = inputs.theta[:, inputs.kernel.n_rho :]
        self._eta = shapes.sum(axis=1)
        self._latent = Quantiles(inputs.points, self._eta if np.ptp(self._eta) else self._eta[0])
        self._x = self._latent.x
        super().__init__(recursion, whole, inputs, pairs, weight)
        self._kernels = formulas.log_kernel(self._x**2, self._eta)
        self._over_eta = 1.0 / np.maximum(self._eta, 1e-100)
        self._logs = np.log(self._sums[[DETERMINANTS, SIZES]]) + self._sums[LOGS : LOGS + 2]
        self._joint = self._logs[1] * self._over_eta + self._sums[SMALL]

    def _through_pairs(self, run: Callable[[Array, Array, int], None]) -> None:
        run(self._pairs, np.empty((0, 0)), BUILT_IN)

    @cached_property
    def logpdf(self) -> Array:
        eta = self._eta
        of_margins = self._partners * (log_constant(eta, 2) + (1.0 + eta) * self._kernels)
        total = self._logs[0] - (1.0 + 2.0 * eta) * self._joint + of_margins.sum(axis=0)
        return 0.5 * self._weight * total

    def _direct_slopes(self) -> tuple[Array, Callable[[], Array]]:
        sums, x, eta, latent = self._sums, self._x, self._eta, self._latent
        in_x = self._in_xs[..., 0] + self._partners * (1.0 + eta) * x / (1.0 + eta * x * x)
        slope = (sums[DAMPED] - self._logs[1] * self._over_eta) * self._over_eta + sums[SMALL + 1]
        in_eta = -self._joint - 0.5 * (1.0 + 2.0 * eta) * slope
        if self.inputs.free.any():
            bends = formulas.log_kernel_slope(x * x, eta, 0.0, self._kernels)
            of_margins = 0.5 * (log_constant_slope(eta, 2, 2) + self._kernels + (1.0 + eta) * bends)
            in_eta += (self._partners * of_margins + in_x * latent.in_shapes[0]).sum(axis=0)
        return in_eta[None], lambda: in_x * latent.in_logits


class AnyPairsFilter(_PairsFilter):
    """The loop runs twice on each batch of pairs: for their correlations, and then with the
    kernel's derivatives in those."""

    def _through_pairs(self, run: Callable[[Array, Array, int], None]) -> None:
        density = self.kernel.of_pairs(self.inputs.points, self.inputs.theta)
        assert density is not None
        value, in_logits, in_shapes = (-self._partners * part for part in density.margins())
        value, in_shapes = value.sum(axis=0), in_shapes.sum(axis=1)
        for pairs in np.array_split(self._pairs, 1 + len(self._pairs) // (1 + _BATCH // self.n)):
            rho, shared = np.zeros((len(pairs), self.n)), self._observed[pairs].all(axis=1)
            run(pairs, rho, CORRELATIONS)
            with np.errstate(all="ignore"):
                joint, in_rho, of_logits, of_shapes = density.joint(pairs[:, 0], pairs[:, 1], rho)
            run(pairs, in_rho, GIVEN)
            value += np.einsum("pn,pn->n", joint, shared)
            in_shapes += np.einsum("spn,pn->sn", of_shapes, shared)
            for series, row in zip(
                pairs.T.flat, (of_logits * shared).reshape(-1, self.n), strict=True
            ):
                in_logits[series] += row
        self._totals = value, in_shapes, in_logits

    @cached_property
    def logpdf(self) -> Array:
        return self._weight * self._totals[0]

    def _direct_slopes(self) -> tuple[Array, Callable[[], Array]]:
        return self._totals[1], lambda: self._totals[2]
