"""Tests of linear restrictions, returned as statsmodels returns them."""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np
from patsy import DesignInfo, PatsyError
from scipy import stats
from statsmodels.stats.contrast import ContrastResults

from copulamodels.common.aliases import Array
from copulamodels.common.messages import listed, warn
from copulamodels.covariance.cov_types import COV_TYPES
from copulamodels.estimation.fitted_model import FittedModel
from copulamodels.exceptions import InferenceWarning
from copulamodels.inference.intervals import has_flat_skew
from copulamodels.inference.midas_tests import (
    cov_given_shapes,
    davies_excess,
    searched_pvalues,
    shapes_searched,
)
from copulamodels.likelihood.structure import unknown_parameter

CHOSEN_DATES = (
    "The date of the break was chosen to make it large, so a test that there is no break then "
    "rejects far too often. Use test_break() on the fit without that break."
)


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


def _warn_if_a_regime_may_go(fitted: FittedModel, matrix: Array, null: Array) -> None:
    """Warn of a null that ties two regimes together, or under which a regime never ends."""
    if (run := fitted.likelihood.markov_filter(fitted.x)) is None:
        return
    part = fitted.structure.copula
    own, records = fitted.positions_by_part[-1], list(fitted.structure.parameters.values())
    ends = [part.offset, *(part.offset + where.stop for where in run.recursion.kernel.slices)]
    regimes = np.searchsorted(ends, [records[i].position for i in own], side="right")
    for row, value in zip(matrix[:, own], null, strict=True):
        used = regimes[row != 0]  # regimes count from 1; 0 marks a transition probability
        is_chance = not row[len(run.recursion.parameters) :].any()
        if len(set(used) - {0}) > 1 or (is_chance and used.size == 1 and value == row.sum()):
            return warn(
                "If this null makes two regimes the same, or keeps the chain in one, the test is "
                "not valid, and rejects far too often. Use test_regimes() for the number of "
                "regimes.",
                InferenceWarning,
            )


def _contrast(hypothesis: Any, fitted: FittedModel) -> tuple[Array, Array, Array, Array]:
    """For ``R params = q``: R's nonzero columns, flags for them, ``R params``, and ``q``."""
    matrix, null = _restrictions(hypothesis, list(fitted.names))
    used = np.asarray(matrix.any(axis=0))
    unknown = fitted.names[used & np.isnan(fitted.fit.cov.diagonal())]
    if len(unknown):
        raise ValueError(
            f"{listed(list(unknown))} cannot be tested: it is fixed or has no standard error, as "
            "summary() shows."
        )
    _warn_if_a_regime_may_go(fitted, matrix, null)
    if (flat := used[fitted.free] & has_flat_skew(fitted)).any():
        warn(
            "The likelihood is far from quadratic in "
            f"{listed(list(fitted.names[fitted.free][flat]))}"
            ", so this test can reject too often. test_asymmetry() and compare_lr_test() do not.",
            InferenceWarning,
        )
    of_dated = matrix[matrix[:, fitted.names.isin(fitted.fit.dated)].any(axis=1)]
    if (np.count_nonzero(of_dated, axis=1) > 1).any():
        warn(CHOSEN_DATES, InferenceWarning)
    return matrix[:, used], used, matrix[:, used] @ fitted.fit.params[used], null


def _unidentified_shapes(
    fitted: FittedModel, matrix: Array, used: Array, null: Array
) -> dict[int, int]:
    """The MIDAS coefficients that the restrictions set to zero, each with its shape."""
    places = np.flatnonzero(used)
    if not (shapes := shapes_searched(fitted, places.tolist())):
        return {}
    inverse = np.linalg.pinv(matrix)
    is_zero = np.isclose((inverse @ matrix).diagonal(), 1.0) & np.isclose(inverse @ null, 0.0)
    return {i: w for i, w in shapes.items() if i in places[is_zero]}


def t_test(fitted: FittedModel, hypothesis: Any) -> ContrastResults:
    """A z test of each restriction."""
    matrix, used, effect, null = _contrast(hypothesis, fitted)
    error = np.sqrt((matrix @ fitted.fit.cov[np.ix_(used, used)] * matrix).sum(axis=1))
    found = ContrastResults(
        effect=effect, statistic=(effect - null) / error, sd=error, distribution="norm"
    )
    for row in range(len(matrix)):
        for i in _unidentified_shapes(fitted, matrix[[row]], used, null[[row]]):
            pvalues = np.array(found.pvalue)
            pvalues.flat[row] = searched_pvalues(fitted, [i]).get(i, np.nan)
            found.pvalue = pvalues
    return found


def _dates_behind(fitted: FittedModel) -> Array:
    """For each parameter, the count of dates of its margin, its pair or the whole copula."""
    structure = fitted.structure
    sizes = [*(marginal.rows.size for marginal in structure.marginals), structure.overlap.size]
    records = structure.parameters.values()
    return np.array(
        [structure.terms.pair_counts[p.pair] if p.pair else sizes[p.part] for p in records]
    )


def wald_test(fitted: FittedModel, hypothesis: Any) -> ContrastResults:
    """The chi-square test of all restrictions together."""
    matrix, used, effect, null = _contrast(hypothesis, fitted)
    count, dates = len(matrix), fitted.likelihood.calendar.size
    is_sandwich = (
        COV_TYPES[str(fitted.fit.cov_type)].spread is not None and fitted.fit.match is None
    )
    beyond_rank = ValueError(
        f"These {count} restrictions are beyond the rank of the covariance. A sandwich is a sum "
        f"over the {dates} dates, so with {fitted.free.sum()} parameters it is singular."
    )
    if is_sandwich and dates <= count <= used.sum():
        raise beyond_rank
    shapes = _unidentified_shapes(fitted, matrix, used, null)
    cov = cov_given_shapes(fitted) if shapes else fitted.fit.cov
    if np.isnan(cov.diagonal()[used]).any():
        raise ValueError("A MIDAS shape cannot be tested beside a coefficient of zero.")
    variance = matrix @ cov[np.ix_(used, used)] @ matrix.T
    error = np.sqrt(variance.diagonal())
    z, correlations = (effect - null) / error, variance / np.outer(error, error)
    if np.linalg.eigvalsh(correlations)[0] < 1e-10:
        if is_sandwich and fitted.free.sum() >= dates and np.linalg.matrix_rank(matrix) == count:
            raise beyond_rank
        raise ValueError("The restrictions are redundant: one follows from the others. Remove it.")
    # A covariance of q estimates from n dates inflates the statistic about n / (n - q) times.
    share = (1.0 / np.where(matrix != 0, _dates_behind(fitted)[used], np.inf).min(axis=1)).sum()
    if is_sandwich and stats.chi2.sf(stats.chi2.isf(0.05, count) * (1.0 - share), count) > 0.1:
        warn(
            f"{count} restrictions are too many for these dates: with an estimated covariance, "
            "the test rejects a true null over twice as often as it should.",
            InferenceWarning,
        )
    statistic = float(z @ np.linalg.solve(correlations, z))
    found = ContrastResults(statistic=statistic, df_denom=count, distribution="chi2")
    if shapes:
        found.pvalue = np.minimum(found.pvalue + davies_excess(fitted, shapes, statistic, count), 1)
    return found
