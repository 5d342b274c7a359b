"""A table of several fits to one sample."""

import warnings
from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd

from copulamodels._options import count
from copulamodels._typing import Array
from copulamodels.diagnostics import nesting
from copulamodels.diagnostics.rivers_vuong import distinguishable, equal_means, loglike_influence
from copulamodels.exceptions import InferenceWarning
from copulamodels.results.core import Fits, labelled
from copulamodels.results.results import CopulaResults

_MEMBERS = ("llf", "llf_copula", "df_model", "aic", "bic")


def _check_comparable(first: CopulaResults, second: CopulaResults) -> None:
    a, b = first._likelihood.structure, second._likelihood.structure
    nesting.check_same_sample(a, b)
    for one, other in zip(a.marginals, b.marginals, strict=True):
        if one.ties is not None and one.label != other.label:
            raise nesting.ranked_differently(one.column.name)


def _terms(res: CopulaResults) -> Array:
    estimated = res.method is not None and res._free.any()
    return loglike_influence(res._likelihood, res._x, res._influence if estimated else None)


def _differing(first: CopulaResults, second: CopulaResults) -> int:
    """The estimates of both fits, less the margins' where those are the same in both."""
    estimates = [set(res.params[res._free].round(8).items()) for res in (first, second)]
    targets = [res._likelihood.structure.targets for res in (first, second)]
    return len(estimates[0] ^ estimates[1]) + abs(targets[0] - targets[1])


def _not_nested(res: CopulaResults, base: CopulaResults, maxlags: int | None) -> tuple[Any, ...]:
    terms = _terms(res) - _terms(base)
    z, pvalue, _ = equal_means(res.llf - base.llf, terms, maxlags)
    if not distinguishable(terms, _differing(res, base)):
        raise ValueError("The fits are too alike to tell apart; the models may be nested.")
    return "Rivers-Vuong", z, pvalue, f"{'better' if z > 0 else 'worse'} than the baseline"


def _nested(small: CopulaResults, large: CopulaResults, role: str) -> tuple[Any, ...]:
    if large.model.dynamics is not None and small.model.dynamics is None:
        free = any(".beta" in name for name in large._likelihood.names[large._likelihood.own])
        why = ", but with beta unidentified" * free
        raise ValueError(f"Nested{why}. See test_time_variation().")
    with warnings.catch_warnings(record=True) as doubts:
        warnings.simplefilter("always", InferenceWarning)
        found = large.compare_lr_test(small)
    note = f"{role} the baseline, {found.df} df"
    if "adjusted_pvalue" in found.details:
        note += f"; adjusted p = {found.details['adjusted_pvalue']:.3g}"
    elif doubts:
        note += f". {str(doubts[0].message).partition('. ')[0]}."
    for doubt in doubts:
        warnings.warn(doubt.message, stacklevel=4)
    return "likelihood ratio", found.statistic, found.pvalue, note


def _test(res: CopulaResults, base: CopulaResults, maxlags: int | None) -> tuple[Any, ...]:
    """The name, statistic, p-value and note of the test that suits the pair."""
    small, large = sorted((res, base), key=lambda fit: nesting.dimension(fit._likelihood))
    sizes = [nesting.dimension(fit._likelihood) for fit in (small, large)]
    wider = sizes[0] < sizes[1] and large.method is not None  # given values contain no model
    marginals = (fit._likelihood.structure.marginals for fit in (small, large))
    try:
        for one, other in zip(*marginals, strict=True):
            if one.ties is not None and one.names != other.names:
                raise nesting.ranked_differently(one.column.name)
        if wider and nesting.contains(large._likelihood, small._likelihood, small._x):
            return _nested(small, large, "within" if small is res else "contains")
        return _not_nested(res, base, maxlags)
    except ValueError as reason:
        return "none", np.nan, np.nan, str(reason)


def compare(
    results: Fits, *, baseline: Hashable | None = None, maxlags: int | None = None
) -> pd.DataFrame:
    """Likelihoods and information criteria of fits to one sample, each tested against a baseline.

    Parameters
    ----------
    results : list or dict of CopulaResults
        A dict's keys name the rows. Results from different samples are refused.
    baseline : label or int, optional
        The row, or its position, that the others are tested against. By default the lowest AIC.
    maxlags : int, optional
        The lags of the Newey-West variance. The default is ``floor(4 (T / 100)**(2 / 9))``.

    Returns
    -------
    DataFrame
        ``llf``, ``llf_copula``, ``df_model``, ``aic`` and ``bic``, and then ``test``,
        ``statistic``, ``pvalue`` and ``note``. Nested models get the likelihood ratio test.
        The others get Rivers and Vuong's two-sided z test, which is positive where the row fits
        better than the baseline.
    """
    fits = labelled(results, "results")
    if len(fits) < 2:
        raise ValueError("compare needs at least two results.")
    labels, first = list(fits), next(iter(fits.values()))
    rows = {label: [getattr(res, name) for name in _MEMBERS] for label, res in fits.items()}
    for res in fits.values():
        res._own_sample("compare")
        _check_comparable(first, res)
    if maxlags is not None and count("maxlags", maxlags, 0) >= first.nobs:
        raise ValueError(f"maxlags must be less than the {first.nobs} dates, not {maxlags}.")
    if baseline is None:
        baseline = min(labels, key=lambda label: fits[label].aic)
    elif baseline not in fits:
        if baseline not in range(len(labels)):
            raise ValueError(f"baseline must be a position or one of {labels}, not {baseline!r}.")
        baseline = dict(enumerate(labels))[baseline]  # type: ignore[index]
    for label, res in fits.items():
        own = label == baseline
        rows[label] += (
            ("baseline", np.nan, np.nan, "") if own else _test(res, fits[baseline], maxlags)
        )
    columns = [*_MEMBERS, "test", "statistic", "pvalue", "note"]
    index = pd.Index(labels, name="model", tupleize_cols=False)
    return pd.DataFrame(list(rows.values()), index=index, columns=columns)
