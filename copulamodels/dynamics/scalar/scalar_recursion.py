"""What the recursions that move each parameter of a bivariate family by itself share."""

from abc import abstractmethod
from collections.abc import Callable, Mapping, Sequence
from functools import partial

import numpy as np

from copulamodels.common.aliases import Array
from copulamodels.core.design import DesignColumn
from copulamodels.core.parameter import Parameter, Role
from copulamodels.dynamics.recursion import Survey, UnsuitedError
from copulamodels.dynamics.scalar.linked import LinkedRecursion
from copulamodels.dynamics.scalar.survey import coefficient_sets, survey
from copulamodels.dynamics.scalar.tabulated import Tables
from copulamodels.dynamics.state_filter import StateFilter
from copulamodels.families.kernel import Kernel


class ScalarRecursion(LinkedRecursion):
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
        super().__init__(label, kernel, given, gentle)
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
