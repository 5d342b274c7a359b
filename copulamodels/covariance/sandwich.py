"""Covariances from the variance of the estimating equations themselves."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy import ndimage

from copulamodels.common.aliases import Array
from copulamodels.common.options import count


def influence(inverse: Array, rows: Array) -> Array:
    """Each date's contribution to the error of the estimates, of shape ``(p, n)``."""
    # Equations that failed have a zero row and column in ``inverse``, and must not spread NaN.
    finite = np.isfinite(rows)
    return inverse @ (rows if finite.all() else np.where(finite, rows, 0.0))


def robust(terms: Array, options: Mapping[str, Any]) -> Array:
    """``H^-1 S'S H^-T`` from the :func:`influence` terms."""
    return terms @ terms.T


def hac_options(options: Mapping[str, Any]) -> None:
    """Raise unless ``options`` are those of :func:`hac`."""
    for name in options:
        if name != "maxlags":
            raise ValueError(f"Unknown entry of cov_kwds {name!r}. The valid option is 'maxlags'.")
    if options:
        count("maxlags", options.get("maxlags"), 0)


def hac_lags(options: Mapping[str, Any], dates: int) -> int:
    """``maxlags`` if it is given, and otherwise Newey and West's rule."""
    lags = options.get("maxlags", int(4 * (dates / 100) ** (2 / 9)))
    if lags >= dates:
        raise ValueError(f"maxlags must be less than the {dates} dates, not {lags}.")
    return lags


def hac(terms: Array, options: Mapping[str, Any]) -> Array:
    """Newey and West's estimator.

    Smoothing the terms first takes one matrix product, where statsmodels takes one for each lag.
    """
    lags = hac_lags(options, terms.shape[1])
    weights = 1.0 - np.abs(np.arange(-lags, lags + 1)) / (lags + 1.0)
    return terms @ ndimage.convolve1d(terms, weights, axis=1, mode="constant").T


def for_a_test(terms: Array, cov_type: str | None, options: Mapping[str, Any]) -> Array:
    """The covariance behind a test: :func:`hac` if the fit's is, and otherwise :func:`robust`."""
    return (hac if cov_type == "hac" else robust)(terms, options)
