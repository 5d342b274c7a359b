"""Covariances from the variance of the estimating equations themselves."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from copulamodels._options import choose, count
from copulamodels._typing import Array


def influence(inverse: Array, rows: Array) -> Array:
    """Each date's contribution to the error of the estimates, of shape ``(p, n)``."""
    # Equations that failed have a zero row and column in ``inverse``, and must not spread NaN.
    return inverse @ np.where(np.isfinite(rows), rows, 0.0)


def robust(terms: Array, options: Mapping[str, Any]) -> tuple[Array, str]:
    """``H^-1 S'S H^-T`` from the :func:`influence` terms, and its description."""
    return terms @ terms.T, "robust"


def hac_options(options: Mapping[str, Any]) -> None:
    """Raise unless ``options`` are those of :func:`hac`."""
    for name in options:
        choose("entry of cov_kwds", name, ("maxlags",))
    if options:
        count("maxlags", options.get("maxlags"), 0)


def hac(terms: Array, options: Mapping[str, Any]) -> tuple[Array, str]:
    """Newey and West's estimator, with their rule for the lags unless ``maxlags`` is given."""
    from statsmodels.stats.sandwich_covariance import S_hac_simple

    dates = terms.shape[1]
    lags = options.get("maxlags", int(4 * (dates / 100) ** (2 / 9)))
    if lags >= dates:
        raise ValueError(f"maxlags must be less than the {dates} dates, not {lags}.")
    return S_hac_simple(terms.T, nlags=lags), f"HAC, {lags} lags"
