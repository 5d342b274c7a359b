"""Tests of linear restrictions, returned as statsmodels returns them."""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from patsy import DesignInfo, PatsyError
from statsmodels.stats.contrast import ContrastResults

from copulamodels._typing import Array
from copulamodels.likelihood.structure import unknown_parameter


def _restrictions(hypothesis: Any, names: list[str]) -> tuple[Array, Array]:
    """``R`` and ``q`` of ``R params = q``.

    Names such as ``1.mu`` or ``copula.rho[a,b]`` are not tokens that patsy reads reliably, so
    each is swapped for a plain one first.
    """
    plain = {name: f"p{i}_" for i, name in enumerate(names)}
    alternatives = "|".join(re.escape(name) for name in sorted(names, key=len, reverse=True))
    pattern = re.compile(rf"(?<![\w.])({alternatives})(?![\w.\[@])")

    def swap(text: str) -> str:
        swapped = pattern.sub(lambda match: plain[match.group()], text)
        stray = re.search(r"(?<![\w.])(?!p\d+_)[^\W\d][\w.\[\]]*", swapped)
        if stray:
            raise ValueError(unknown_parameter(stray.group(), names))
        return swapped

    given = hypothesis
    if isinstance(hypothesis, str):
        hypothesis = swap(hypothesis)
    elif isinstance(hypothesis, Mapping):
        hypothesis = {swap(name): value for name, value in hypothesis.items()}
    elif isinstance(hypothesis, list | tuple) and all(isinstance(h, str) for h in hypothesis):
        hypothesis = [swap(text) for text in hypothesis]
    try:
        constraint = DesignInfo(list(plain.values())).linear_constraint(hypothesis)
    except (PatsyError, ValueError) as error:
        raise ValueError(
            f"Cannot read {given!r} as linear restrictions on the {len(names)} parameters. Write "
            "them as 'a.nu = b.nu, copula.rho = 0', or give a matrix R or a pair (R, q)."
        ) from error
    return constraint.coefs, constraint.constants.ravel()


def _contrast(hypothesis: Any, params: pd.Series, cov: Array) -> tuple[Array, Array, Array]:
    """The restricted combinations, their values under the null, and their covariance."""
    matrix, null = _restrictions(hypothesis, list(params.index))
    used = matrix.any(axis=0)
    unknown = params.index[used & np.isnan(cov.diagonal())]
    if len(unknown):
        raise ValueError(
            f"{', '.join(unknown)} cannot be tested: it is fixed or has no standard error, as "
            "summary() shows."
        )
    matrix = matrix[:, used]
    return matrix @ params.to_numpy()[used], null, matrix @ cov[np.ix_(used, used)] @ matrix.T


def t_test(hypothesis: Any, params: pd.Series, cov: Array) -> ContrastResults:
    """A z test of each restriction."""
    effect, null, variance = _contrast(hypothesis, params, cov)
    error = np.sqrt(variance.diagonal())
    return ContrastResults(
        effect=effect, statistic=(effect - null) / error, sd=error, distribution="norm"
    )


def wald_test(hypothesis: Any, params: pd.Series, cov: Array) -> ContrastResults:
    """The chi-square test of all restrictions together."""
    effect, null, variance = _contrast(hypothesis, params, cov)
    error = np.sqrt(variance.diagonal())
    z, correlations = (effect - null) / error, variance / np.outer(error, error)
    if np.linalg.eigvalsh(correlations)[0] < 1e-10:
        raise ValueError("The restrictions are redundant: one follows from the others. Remove it.")
    statistic = float(z @ np.linalg.solve(correlations, z))
    return ContrastResults(statistic=statistic, df_denom=z.size, distribution="chi2")
