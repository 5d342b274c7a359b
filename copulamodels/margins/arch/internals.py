"""All that is taken from ``arch`` beyond its documented interface.

``tests/margins/test_arch_internals.py`` checks each use, and says so if a new ``arch`` breaks it.
"""

from typing import Any

import numpy as np
from arch.univariate import recursions

from copulamodels.common.aliases import Array


def in_mean_filter(
    process: Any,
    y: Array,
    design: Array,
    params: tuple[Array, Array],
    backcast: Any,
    bounds: Array,
    power: float,
) -> tuple[Array, Array]:
    """The residuals and variances of ``y = design @ b + kappa * sigma**power + residual``.

    ``params`` is ``(b, kappa)`` and then the variance's parameters. ``arch`` offers this filter
    only through ``ARCHInMean.fix``, which builds a model and a result on each call.
    """
    updater, variance = process.volatility_updater, np.zeros(y.size)
    updater.initialize_update(params[1], backcast, y.size)
    residuals = recursions.ARCHInMeanRecursion(updater).recursion(
        y.copy(), design, *params, variance, bounds, power / 2
    )
    return np.asarray(residuals), variance


def regressor_names(model: Any) -> list[str]:
    """The names of a mean model's ``x``, which ``arch`` keeps only among its parameters' names."""
    return model.parameter_names()[: model.regressors.shape[1]][-model.x.shape[1] :]
