"""What the recursions that move each parameter of a bivariate family by itself share."""

from abc import abstractmethod
from collections.abc import Callable, Mapping, Sequence
from functools import partial

import numpy as np

from copulamodels.common.aliases import Array
from copulamodels.core.design import DesignColumn
from copulamodels.core.parameter import Parameter, Role
from copulamodels.core.points import Points
from copulamodels.dynamics.link import Link
from copulamodels.dynamics.recursion import Recursion, Survey, UnsuitedError
from copulamodels.dynamics.scalar.survey import coefficient_sets, survey
from copulamodels.dynamics.scalar.tabulated import Tables
from copulamodels.dynamics.state_filter import StateFilter
from copulamodels.families.kernel import Kernel


class ScalarRecursion(Recursion):
    """``psi`` is each moving parameter's omega, alpha and beta; the anchor, its first value.

    ``bounded`` has the ranges of the coefficients that are not free on the whole line.
    """

    def __init__(
        self,
        label: str,
        kernel: Kernel,
        given: Sequence[int],
        gentle: bool,
        bounded: Mapping[Role, tuple[float, float]],
        is_skewed: bool = False,
    ) -> None:
        if kernel.derives_pairs:
            raise UnsuitedError(f"{label} does not move loadings.")
        if kernel.k != 2:
            raise UnsuitedError(f"{label} is for two series, not {kernel.k}.")
        self.label, self.kernel = label, kernel
        self.moving = [i for i in kernel.movable if i not in given]
        if not self.moving:
            raise UnsuitedError(
                f"{label} has nothing to move in this {kernel.name} copula. It needs a family "
                "other than a mixture or Factor, with its dependence parameter left out."
            )
        self.links = [Link.of(kernel, i, gentle) for i in self.moving]
        roles = {"omega": Role.INTERCEPT, "alpha": Role.REACTION, "beta": Role.PERSISTENCE}
        self.parameters = [
            Parameter(
                f"{kernel.parameters[i].symbol}.{symbol}",
                *bounded.get(role, (-np.inf, np.inf)),
                "[]",
                role=role,
                is_skewed=is_skewed,
                moves=i,
            )
            for i in self.moving
            for symbol, role in roles.items()
        ]

    def link(self, position: int) -> Link:
        return self.links[self.moving.index(position)]

    def anchor(self, theta: Array, points: Points) -> Array:
        # A link never reaches its ends, so an estimate at or beyond one starts just inside.
        ends = np.array(
            [(s.lower + 1e-3, s.upper - (1e-3 if s.reaches_upper else 1e-6)) for s in self.links]
        )
        return np.clip(super().anchor(theta, points), *ends.T)

    def coordinates(self, values: Array) -> Array:
        """The kernel's coordinates from the parameters' values, both of shape ``(m, n)``."""
        return np.array([s.coordinate(row) for s, row in zip(self.links, values, strict=True)])

    @abstractmethod
    def tables(self, run: StateFilter, row: int) -> Tables:
        """The likelihood of the ``row``-th moving parameter, with the others as in ``run``."""

    def surveys(self, columns: Sequence[DesignColumn]) -> list[Survey]:
        def look(row: int, which: list[int], run: StateFilter) -> list[tuple[Array, float]]:
            return survey(self.tables(run, row), self.region(None), run, row, columns, which)

        rows = range(len(self.moving))
        return [
            partial(look, row, which) for row in rows for which in coefficient_sets(columns, row)
        ]

    def start_groups(
        self, at: Callable[[int, float], Array], persistences: Sequence[Sequence[float]]
    ) -> list[list[Array]]:
        """A group of start values for each row of ``persistences``, which has one by parameter.

        ``at(i, persistence)`` has rows of omega, alpha and beta for the ``i``-th moving parameter.
        """
        return [list(np.hstack([at(*each) for each in enumerate(row)])) for row in persistences]
