"""What DCC and DECO share: a matrix of all the series, with an alpha and a beta."""

from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

import numpy as np

from copulamodels.common.aliases import Array
from copulamodels.core.design import DesignColumn
from copulamodels.core.parameter import Parameter, Role
from copulamodels.core.points import Points
from copulamodels.core.region import Region
from copulamodels.dynamics.correlation.moving_target import MovingTarget
from copulamodels.dynamics.recursion import Index, Recursion
from copulamodels.dynamics.state_filter import (
    STUCK_SHARE,
    Inputs,
    StateFilter,
    Targets,
    with_moving,
)
from copulamodels.exceptions import EstimationError
from copulamodels.families.derivatives import Derivatives
from copulamodels.families.kernel import Kernel, Latent
from copulamodels.numerics.differences import with_entry

# The least 1 - alpha - beta at which a corrected recursion has standard errors. Its target changes
# on the scale of that gap, which must therefore span many differencing steps.
_LEAST_SLACK = 1e-4
NEEDS_A_MATRIX = "needs a Gaussian, StudentT or SkewedT copula with no rotation."
_ROLES = {"alpha": Role.REACTION, "beta": Role.PERSISTENCE, "gamma": Role.ASYMMETRY}


class MatrixRecursion(Recursion):
    """``psi`` is alpha, beta and any gamma, named after ``prefix``, and then any index."""

    has_matrix = only_averages = True

    def __init__(
        self, kernel: Kernel, prefix: str, corrected: bool, asymmetric: bool, has_covariates: bool
    ) -> None:
        self.kernel = kernel.moved_by(moments=True)
        self.corrected, self.asymmetric = corrected, asymmetric
        self.moving, self.n_targets = list(kernel.movable), kernel.k * (kernel.k - 1) // 2
        records = [Parameter(f"{prefix}.{s}", 0.0, 1.0, "[]", role=r) for s, r in _ROLES.items()]
        self.parameters = records if asymmetric else records[:2]
        self.indexes = [Index(prefix, len(self.parameters))] if has_covariates else []

    def shocks(self, points: Points, theta: Array) -> Latent:
        """The quantiles that drive the recursion."""
        latent = self.kernel.latent(points, theta, standardised=self.corrected)
        assert latent is not None
        return latent

    def _check_variance(self, theta: Array) -> None:
        """Raise if the correction cannot standardise the quantiles of the constant copula."""
        if self.corrected and (value := self.kernel.lacks_variance(theta)):
            raise EstimationError(
                "The corrected recursion needs quantiles with a variance, and so nu above 2, but "
                f"the constant copula has {value}. Use cm.dynamics.DCC() without corrected."
            )

    def irregularity(self, slack: Array) -> str | None:
        if self.corrected and (slack < _LEAST_SLACK).any():
            return (
                f"alpha + beta is one to within {_LEAST_SLACK:g}, where the likelihood is too "
                "steep to be differenced"
            )
        return None

    def region(self, anchor: Array | None) -> Region:
        """Under ``asymmetric``, the anchor starts with gamma's weight in the persistence."""
        box = Region.box([(0.0, 1.0)] * len(self.parameters))
        row = np.array([1.0, 1.0, 0.0 if anchor is None else anchor[0]])[: len(self.parameters)]
        return Region(box.lower, box.upper, -row[None], np.array([-1.0]))

    def starts(self, anchor: Array, theta: Array, points: Points) -> list[list[Array]]:
        low = [(0.02, 0.5), (0.08, 0.7)]
        high = [(0.005, 0.99), (0.015, 0.97), (0.04, 0.93)]
        size = len(self.parameters)
        return [[np.array([a, b, a / 4])[:size] for a, b in group] for group in (high, low)]


class Adjoint(NamedTuple):
    """The derivatives of the summed log-density, by date."""

    in_psi: Array
    # In the shape parameters and the logits, other than through the driving quantiles.
    in_shapes: Array
    in_logits: Callable[[], Array]  # which a search does not need
    in_shocks: Array
    target_influence: Array


class MatrixFilter(StateFilter):
    """The gradient comes from one pass backwards, and the scores from one pass forwards."""

    def __init__(self, recursion: MatrixRecursion, inputs: Inputs) -> None:
        super().__init__(inputs)
        self._recursion, (self._alpha, self._beta) = recursion, inputs.psi[:2]
        self._shocks = recursion.shocks(inputs.points, inputs.theta)
        self._coefficients = inputs.psi[: len(recursion.parameters)]

    def _moved_by_covariates(self, target: Array) -> MovingTarget | None:
        """The moving form of this ``target``, if there are covariates."""
        recursion, inputs = self._recursion, self.inputs
        if not recursion.indexes:
            return None
        shares = -recursion.region(inputs.anchor).matrix[0]
        index = None if inputs.targets is None else inputs.targets.indexes
        return MovingTarget(target, inputs.psi, shares, inputs.n_fitted, index)

    def _target_matrices(self) -> list[Array]:
        """The matrices of :meth:`targets`, of all the series in their order."""
        raise NotImplementedError

    def targets(self, columns: Array) -> Targets:
        matrices = [matrix[np.ix_(columns, columns)] for matrix in self._target_matrices()]
        return Targets(self.inputs.n_fitted, matrices, self.inputs.psi[-1, : self.inputs.n_fitted])

    @cached_property
    def adjoint(self) -> Adjoint:
        """All the first derivatives of the sum."""
        raise NotImplementedError

    def _shape_of(self, column: DesignColumn) -> int | None:
        """Which shape parameter a column belongs to; None for a coefficient of the recursion."""
        shape = column.position - len(self.inputs.psi) - self.kernel.n_rho
        return None if shape < 0 else shape

    def _in_shapes(self, density: Derivatives) -> Array:
        """A density's derivatives in every shape parameter, with zero for one that is held."""
        n_rho, scores = self.kernel.n_rho, density.scores
        out = np.zeros((self.kernel.n_shapes, scores.shape[1]))
        free = self.inputs.free[n_rho:]
        out[free] = scores[len(scores) - free.sum() :]
        return out

    def _changes(self, column: DesignColumn) -> tuple[Array, Array | None]:
        """The derivatives in one parameter: of ``psi``, and of the shocks if it moves those."""
        d_psi = np.zeros_like(self.inputs.psi)
        if (shape := self._shape_of(column)) is None:
            return with_entry(d_psi, column.position, column.values, axis=0), None
        return d_psi, column.values * self._shocks.in_shapes[shape]

    def gradient(self, column: DesignColumn) -> float:
        adjoint = self.adjoint
        if (shape := self._shape_of(column)) is None:
            return float(adjoint.in_psi[column.position] @ column.values)
        through_shocks = np.einsum("kn,kn->n", adjoint.in_shocks, self._shocks.in_shapes[shape])
        return float((adjoint.in_shapes[shape] + through_shocks) @ column.values)

    @cached_property
    def in_logits(self) -> Array:
        return self.adjoint.in_logits() + self.adjoint.in_shocks * self._shocks.in_logits

    @cached_property
    def target_influence(self) -> Array:
        return self.adjoint.target_influence

    def log_growth(self) -> Array:
        return np.log(self._beta[None, 1:] + 1e-300)

    def stuck(self) -> float:
        every = np.arange(self.kernel.n_rho)
        counts = sum((np.abs(values) > 0.998).sum(axis=1) for _, values in self.blocks(every))
        return float(np.max(counts) / self.n)

    def instabilities(self) -> list[str]:
        texts, inputs, count = super().instabilities(), self.inputs, 0
        if not self.kernel.is_lifted:
            return texts
        for dates, values in self.blocks(np.array(inputs.moving)):
            theta = with_moving(inputs.theta[dates], inputs.moving, values)
            count += np.sum(self.kernel.is_guarded(theta))
        if count > STUCK_SHARE * self.n:
            texts.append(
                f"sticks at a bound: on {count / self.n:.0%} of the dates the skew needs higher "
                "correlations than the recursion gives, and they were raised."
            )
        return texts
