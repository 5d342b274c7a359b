"""A table of several fits to one sample."""

import warnings
from collections.abc import Hashable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from copulamodels.common.messages import warn
from copulamodels.common.options import count
from copulamodels.core.parameter import Role
from copulamodels.diagnostics import nesting
from copulamodels.diagnostics.likelihood_ratio import likelihood_ratio
from copulamodels.diagnostics.reordering import in_order_of
from copulamodels.diagnostics.rivers_vuong import distinguishable, equal_means, loglike_influence
from copulamodels.estimation.fitted_model import FittedModel
from copulamodels.exceptions import InferenceWarning
from copulamodels.families import Mixture
from copulamodels.likelihood.copula_stage import CopulaPart
from copulamodels.likelihood.joint import Likelihood


def check_comparable(first: FittedModel, second: FittedModel) -> None:
    """Raise unless the two likelihoods are of the same data, and of the same kind."""
    nesting.check_same_sample(first.structure, second.structure)
    for one, other in zip(first.structure.marginals, second.structure.marginals, strict=True):
        if one.is_empirical and one.label != other.label:
            raise nesting.ranked_differently(one.column.name)


def _differing(first: FittedModel, second: FittedModel) -> int:
    """The estimates of both fits, less the margins' where those are the same in both."""
    a, b = (
        set(zip(f.names[f.free], f.fit.params[f.free].round(8), strict=True))
        for f in (first, second)
    )
    return len(a ^ b) + abs(first.structure.n_targets - second.structure.n_targets)


def _not_nested(fitted: FittedModel, base: FittedModel, maxlags: int | None) -> tuple[Any, ...]:
    terms = loglike_influence(fitted) - loglike_influence(base)
    z, pvalue, _ = equal_means(fitted.llf - base.llf, terms, maxlags)
    if not distinguishable(terms, _differing(fitted, base)):
        raise ValueError("The fits are too alike to tell apart; the models may be nested.")
    return "Rivers-Vuong", z, pvalue, f"{'better' if z > 0 else 'worse'} than the baseline"


def _nested(small: FittedModel, large: FittedModel, relation: str) -> tuple[Any, ...]:
    recursion = large.structure.copula.recursion
    if recursion and recursion.has_memory and small.specification.dynamics is None:
        of_copula = large.likelihood.parameters[large.likelihood.copula_slice]
        has_beta = any(p.role is Role.PERSISTENCE for p in of_copula)
        why = ", but with beta unidentified" if has_beta else ""
        raise ValueError(f"Nested{why}. See test_time_variation().")
    with warnings.catch_warnings(record=True) as doubts:
        warnings.simplefilter("always", InferenceWarning)
        found = likelihood_ratio(large, small)
    note = f"{relation} the baseline, {found.df} df"
    if doubts:
        note += f". {str(doubts[0].message).partition('. ')[0]}."
    for doubt in doubts:
        warn(str(doubt.message), doubt.category)
    return "likelihood ratio", found.statistic, found.pvalue, note


def _has_fewer_regimes(small: FittedModel, large: FittedModel) -> bool:
    """Whether ``large`` has more regimes, which may all be those of ``small``."""
    part, own = large.structure.copula, small.structure.copula
    if own.k_regimes >= part.k_regimes:
        return False
    if own.varies or isinstance(own.family, Mixture):
        return own.k_regimes > 1 or not own.varies
    regimes = (CopulaPart.of(family, small.structure.columns) for family in part.regime_families)
    return any(
        nesting.contains(
            Likelihood(replace(small.structure, copula=r), {}), small.likelihood, small.x
        )
        for r in regimes
    )


def _test(fitted: FittedModel, base: FittedModel, maxlags: int | None) -> tuple[Any, ...]:
    """The name, statistic, p-value and note of the test that suits the pair."""
    small, large = sorted((fitted, base), key=lambda f: nesting.n_estimated(f.likelihood))
    sizes = [nesting.n_estimated(f.likelihood) for f in (small, large)]
    wider = sizes[0] < sizes[1] and large.fit.method is not None  # a result of fix() nests nothing
    try:
        for one, other in zip(small.structure.marginals, large.structure.marginals, strict=True):
            names = [[p.short_name for p in marginal.parameters] for marginal in (one, other)]
            if one.is_empirical and names[0] != names[1]:
                raise nesting.ranked_differently(one.column.name)
        if _has_fewer_regimes(small, large) or _has_fewer_regimes(large, small):
            raise ValueError(
                "Nested, or nearly so, with a regime unidentified. See test_regimes()."
            )
        if wider and nesting.contains(large.likelihood, small.likelihood, small.x):
            return _nested(small, large, "within" if small is fitted else "contains")
        return _not_nested(fitted, base, maxlags)
    except ValueError as reason:
        return "none", np.nan, np.nan, str(reason)


def comparison_table(
    fits: Mapping[Hashable, FittedModel], baseline: Any, maxlags: int | None
) -> pd.DataFrame:
    """What ``cm.compare`` returns, with a row under each label of ``fits``."""
    if len(fits) < 2:
        raise ValueError("compare needs at least two results.")
    labels, first = list(fits), next(iter(fits.values()))
    nobs = first.structure.overlap.size
    rows: dict[Hashable, list[Any]]
    rows = {label: [f.llf, f.llf_copula, f.df_model, f.aic, f.bic] for label, f in fits.items()}
    for fitted in fits.values():
        fitted.check_own_sample("compare")
    fits = {label: in_order_of(fitted, first.panel.names) for label, fitted in fits.items()}
    for fitted in fits.values():
        check_comparable(first, fitted)
    if maxlags is not None and count("maxlags", maxlags, 0) >= nobs:
        raise ValueError(f"maxlags must be less than the {nobs} dates, not {maxlags}.")
    if baseline is None:
        baseline = min(labels, key=lambda label: fits[label].aic)
    elif baseline not in fits:
        if baseline not in range(len(labels)):
            raise ValueError(f"baseline must be a position or one of {labels}, not {baseline!r}.")
        baseline = labels[int(baseline)]
    for label, fitted in fits.items():
        if label == baseline:
            rows[label] += ("baseline", np.nan, np.nan, "")
        else:
            rows[label] += _test(fitted, fits[baseline], maxlags)
    columns = ["llf", "llf_copula", "df_model", "aic", "bic", "test", "statistic", "pvalue", "note"]
    index = pd.Index(labels, name="model", tupleize_cols=False)
    return pd.DataFrame(list(rows.values()), index=index, columns=columns)
