"""Margins with no parameters: data that are uniform already, and ranks."""

from typing import Any

import numpy as np

from copulamodels._options import choose
from copulamodels.data.checks import looks_like_levels, many_ties
from copulamodels.data.dates import show
from copulamodels.data.panel import Column, Panel
from copulamodels.exceptions import DataError
from copulamodels.margins.base import Margin, Marginal
from copulamodels.numerics.ranks import TIE_RULES


class _UniformMarginal(Marginal):
    label = "Uniform"


class UniformMargin(Margin):
    """What ``"uniform"`` stands for."""

    def _spec(self) -> dict[str, Any]:
        return {}

    def _bind(self, panel: Panel, column: Column) -> Marginal:
        outside = np.flatnonzero((column.values <= 0) | (column.values >= 1))
        if outside.size:
            first = outside[0]
            raise DataError(
                f"Column {column.name!r} has a uniform margin, but {outside.size} of its values "
                f"lie outside (0, 1), ends excluded: the first is {column.values[first]:g} at "
                f"{show(panel.index[column.rows[first]])}. Use margins='empirical' to rank the "
                "data, which divides by n + 1, or give the column a parametric margin."
            )
        return _UniformMarginal(column)


class _EmpiricalMarginal(Marginal):
    label = "Empirical"

    def __init__(self, column: Column, ties: str) -> None:
        super().__init__(column)
        self.ties = ties

    def warnings(self) -> list[str]:
        return [text for text in (looks_like_levels(self.column), many_ties(self.column)) if text]


class EmpiricalMargin(Margin):
    """The ranks of the data, ``rank / (n + 1)``. ``"empirical"`` is this with its default.

    Parameters
    ----------
    ties : {"average", "min", "max"}
        The rank that equal values share.
    """

    def __init__(self, ties: str = "average") -> None:
        self._ties = choose("ties", ties, TIE_RULES)

    def _spec(self) -> dict[str, Any]:
        return {"ties": self._ties}

    def _bind(self, panel: Panel, column: Column) -> Marginal:
        return _EmpiricalMarginal(column, self._ties)
