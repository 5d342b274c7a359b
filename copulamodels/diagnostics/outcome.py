"""The one type that every single test returns."""

import textwrap
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

from scipy import stats

from copulamodels._typing import Array


@dataclass(frozen=True, repr=False)
class HypothesisTest:
    """The outcome of a test. It unpacks as ``statistic, pvalue, df``, as statsmodels' do.

    Attributes
    ----------
    name : str
        The test.
    null : str
        The null hypothesis in words.
    statistic, pvalue : float
    df : int or None
        The degrees of freedom, if the reference distribution has any.
    note : str
        How the p-value was found, and what limits it.
    details : dict
        What else the test found.
    """

    name: str
    null: str
    statistic: float
    pvalue: float
    df: int | None = None
    note: str = ""
    details: Mapping[str, Any] = field(default_factory=dict)

    def __iter__(self) -> Iterator[Any]:
        return iter((self.statistic, self.pvalue, self.df))

    def __getitem__(self, position: int) -> Any:
        return tuple(self)[position]

    def __repr__(self) -> str:
        lines = [self.name, f"H0: {self.null}", f"Statistic: {self.statistic:.4f}"]
        lines += [f"Degrees of freedom: {self.df}"] * (self.df is not None)
        lines += [f"P-value: {self.pvalue:.4g}", self.note]
        return "\n".join(textwrap.fill(line, 80) for line in lines if line)


def chi_square_pvalue(statistic: float, df: int, on_boundary: bool = False) -> float:
    """The chi-square tail; ``on_boundary`` mixes it equally with that for ``df - 1``."""
    plain = float(stats.chi2.sf(statistic, df))
    fewer = float(stats.chi2.sf(statistic, df - 1)) if df > 1 else float(statistic == 0)
    return 0.5 * (plain + fewer) if on_boundary else plain


def simulated_pvalue(statistic: float, draws: Array) -> float:
    """The share at or above ``statistic``, which counts as a draw, so that it is never zero."""
    return float(1 + (draws >= statistic).sum()) / (1 + draws.size)
