"""Dependence that follows covariates alone."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from copulamodels.common.aliases import Array
from copulamodels.core.design import DesignColumn
from copulamodels.core.parameter import Parameter, Role
from copulamodels.core.points import Points
from copulamodels.dynamics.loadings import LoadingsRecursion
from copulamodels.dynamics.recursion import Dynamics, Index, Recursion, UnsuitedError
from copulamodels.dynamics.scalar.linked import LinkedFilter, LinkedRecursion
from copulamodels.dynamics.state_filter import Inputs, StateFilter
from copulamodels.families.elliptical.loadings_kernel import Loadings
from copulamodels.families.kernel import Kernel


class _Regression(LinkedRecursion):
    """``psi`` is the argument of each moving parameter's link."""

    only_averages, has_memory = True, False

    def __init__(self, kernel: Kernel, given: Sequence[int]) -> None:
        if kernel.k > 2 and len(kernel.movable) > 1:
            raise UnsuitedError(
                f"On {kernel.k} series, Regression needs a family with one dependence parameter, "
                "or with corr='equi' or corr='factor'."
            )
        super().__init__("Regression", kernel, given, gentle=False)
        symbols = {i: kernel.parameters[i].symbol for i in self.moving}
        self.parameters = [
            Parameter(f"{symbol}.omega", role=Role.INTERCEPT, moves=i)
            for i, symbol in symbols.items()
        ]
        self.indexes = [Index(symbols[i], row, i) for row, i in enumerate(self.moving)]

    def starts(self, anchor: Array, theta: Array, points: Points) -> list[list[Array]]:
        return [[self.first(anchor)]]

    def standing_still(self, values: Array) -> Array:
        return self.first(self.inside(values))

    def filter(self, inputs: Inputs) -> StateFilter:
        return _RegressionFilter(self, inputs)


class _RegressionFilter(LinkedFilter):
    def initial(self) -> Array:
        return self.inputs.psi[:, :1]

    def step(self, state: Array, points: Points, theta: Array, psi: Array) -> Array:
        return psi

    def long_run(self, psi: Array, which: Array) -> Array:
        return self.theta(psi)[which]

    @cached_property
    def states(self) -> Array:
        return self.inputs.psi

    @cached_property
    def transitions(self) -> Array:
        return np.zeros((1, self.n))

    def drive(self, column: DesignColumn) -> Array:
        return np.outer(np.arange(len(self.states)) == column.position, column.values)

    @cached_property
    def in_logits(self) -> Array:
        return self.density.in_logits

    def target_variance(self, sources: Array, slopes: Array) -> Array:
        return np.zeros(slopes.shape[:2])


@dataclass(frozen=True, eq=False, repr=False)
class Regression(Dynamics):
    """Dependence that follows covariates, with no recursion.

    Each dependence parameter that the family leaves out follows::

        theta[t] = link(omega + x[t] d)

    The link is that of :class:`GAS`: for the correlation of two series, ``link(f) = tanh(f / 2)``.
    The family must be bivariate, or have one dependence parameter, or have ``corr="factor"``. There
    each loading is the constant copula's plus ``(x[t] - mean(x)) d``.

    Parameters
    ----------
    x : table, Series, Lags, Midas, or a list of these
        The covariates, which are matched by date as a margin's regressors are. Each date's row
        enters that same date, so lag a table yourself. The coefficients are named
        ``copula.rho.x[<name>]``.

    Examples
    --------
    Whether oil and stocks have moved together more since September 2008:

    >>> import copulamodels as cm
    >>> returns = cm.log_returns(cm.datasets.oil_and_stocks())
    >>> after = (returns.index.to_series() >= "2008-09").rename("after")
    >>> dynamics = cm.dynamics.Regression(after)
    >>> model = cm.CopulaModel(returns, cm.families.Gaussian(), dynamics=dynamics)
    >>> [name for name in model.param_names if name.startswith("copula")]
    ['copula.rho.omega', 'copula.rho.x[after]']
    """

    x: Any = field()

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.x is None:
            raise ValueError("Regression needs covariates. Without any, leave dynamics out.")

    def _bind(self, kernel: Kernel, given: Sequence[int]) -> Recursion:
        if isinstance(kernel, Loadings):
            return LoadingsRecursion(kernel, given, has_memory=False, has_covariates=True)
        return _Regression(kernel, given)
