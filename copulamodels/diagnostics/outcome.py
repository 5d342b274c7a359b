"""The one type that every single test returns."""

import textwrap
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

from scipy import stats

from copulamodels.common.aliases import Array


@dataclass(frozen=True, repr=False)
class HypothesisTest:
    """The outcome of a test, which unpacks as ``statistic, pvalue, df``.

    That order is the same as in statsmodels' ``compare_lr_test``.

    Attributes
    ----------
    name : str
        The name of the test.
    null : str
        The null hypothesis in words.
    statistic, pvalue : float
        The test statistic and its p-value.
    df : int or None
        The degrees of freedom, if the reference distribution has any.
    note : str
        How the p-value was found, and what limits its accuracy.
    details : dict
        Further findings, which differ by test.

    Examples
    --------
    >>> import copulamodels as cm
    >>> u = cm.families.Clayton(2.0).rvs(500, rng=0)
    >>> model = cm.CopulaModel(u, cm.families.Clayton(), "uniform")
    >>> test = model.fit().compare_lr_test(model.fit_constrained({"copula.theta": 2.0}))
    >>> statistic, pvalue, df = test
    >>> print(f"{statistic:.2f} {pvalue:.2f} {df}")
    0.56 0.45 1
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
        if self.df is not None:
            lines.append(f"Degrees of freedom: {self.df}")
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
