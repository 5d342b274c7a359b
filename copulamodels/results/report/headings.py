"""What statsmodels' ``summary_col`` reads from a result's ``model``.

It heads each column with ``str(model.endog_names)``, and labels the rows ``model.exog_names``.
"""

from collections.abc import Iterable
from typing import Self

# A heading with more series than this counts them.
_MOST_NAMED = 3


class Heading(list[str]):
    """The names of the series. As text it is a heading, such as ``Student t (oil, sp500)``."""

    def __init__(self, names: Iterable[str] = (), copula: str = "") -> None:
        super().__init__(names)
        self._copula = copula

    def __str__(self) -> str:
        series = ", ".join(self) if len(self) <= _MOST_NAMED else f"{len(self)} series"
        return f"{self._copula} ({series})"


class MarginLabel(str):
    """A margin's specification in words, with the names of its series and its parameters."""

    endog_names: str
    exog_names: list[str]

    @classmethod
    def of(cls, label: str, series: str, parameters: list[str]) -> Self:
        """The label with both attributes."""
        self = cls(label)
        self.endog_names, self.exog_names = series, parameters
        return self
