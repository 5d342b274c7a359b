"""The linear correlation that a copula and its margins imply together."""

from functools import partial

import numpy as np
import pandas as pd

from copulamodels.common.aliases import Array
from copulamodels.diagnostics.dependence import pair_labels
from copulamodels.diagnostics.dependence_path import Path
from copulamodels.estimation.fitted_model import FittedModel
from copulamodels.families.kernel import Kernel
from copulamodels.numerics.correlation import pairs
from copulamodels.numerics.interpolation import at_many, on_a_grid

# Beyond this logit a quantile function sees a probability of one.
_REACH = 34.0
# The draws for pairs that have no formulas. The error is then about 0.003.
_DRAWS = 100_000
# A grid of this step errs no more than the quadrature over an empirical margin's kinks.
_STEP = 0.01


def _correlation(pair: Kernel, first: partial[Array], second: partial[Array], rows: Array) -> Array:
    out = np.empty(len(rows))
    for i, theta in enumerate(rows):
        points, weights = pair.quadrature(theta, step=0.1)
        kept = np.abs(points.logits).max(axis=0) < _REACH
        draws = [law(z[kept]) for law, z in zip((first, second), points.logits, strict=True)]
        moments = np.cov(draws, aweights=weights[kept], ddof=0)
        out[i] = moments[0, 1] / np.sqrt(moments[0, 0] * moments[1, 1])
    return out


def _check_variance(law: partial[Array], label: str) -> None:
    """Raise if more than about 0.1% of the variance lies beyond the quadrature's reach."""
    logits = np.linspace(-_REACH, _REACH, 137)
    values = law(logits)
    terms = (values - np.median(values)) ** 2 / np.cosh(logits / 2.0) ** 2
    if terms[np.abs(logits) > 26.0].sum() > 0.005 * terms.sum():
        raise ValueError(
            f"The correlation cannot be computed: the tails of {label} are so heavy that its "
            "variance barely exists. Use the rank correlations of dependence_path()."
        )


def implied_correlation(fitted: FittedModel, columns: Array) -> pd.Series | pd.DataFrame:
    """The conditional correlation of each pair of ``columns`` by date, by quadrature."""
    structure, margins = fitted.structure, fitted.likelihood.fitted_margins(fitted.x)
    labels = [stage.label for stage in fitted.likelihood.margins]
    for j in columns:
        if not np.isfinite(margins[j].moments()[1]).all():
            raise ValueError(f"There is no correlation: {labels[j]} has no finite variance.")
    kernel, sources = fitted.likelihood.copula.kernel.subset(columns)
    is_simulated = fitted.likelihood.copula.kernel.has_density and not kernel.has_pairs
    path, (first, second) = None if is_simulated else Path(fitted, columns), pairs(columns.size)
    out = np.empty((structure.overlap.size, first.size))
    segment = structure.segment_of(structure.overlap)
    for dates in (np.flatnonzero(segment == r) for r in np.unique(segment)):
        laws = [partial(margins[j].quantiles, row=structure.overlap[dates[0]]) for j in columns]
        for law, j in zip(laws, columns, strict=True):
            _check_variance(law, labels[j])
        if path is None:  # a vine
            theta = np.atleast_2d(fitted.likelihood.copula_path(fitted.x, sources, dates[:1]))[0]
            draws = kernel.draw(_DRAWS, theta, np.random.default_rng(0))
            values = [law(np.clip(z, -_REACH, _REACH)) for law, z in zip(laws, draws, strict=True)]
            out[dates] = np.corrcoef(values)[first, second]
            continue
        for number, (i, j) in enumerate(zip(first, second, strict=True)):
            thetas = path.thetas[np.unique(path.row_of_date[dates]), number % path.thetas.shape[1]]
            function = partial(_correlation, path.pair, laws[i], laws[j])
            has_kinks = any(margins[column].marginal.is_empirical for column in columns[[i, j]])
            if has_kinks and structure.copula.recursion and path.pair.movable == range(1):
                ends = np.array([path.pair.region.lower[0], path.pair.region.upper[0]])
                out[dates, number] = on_a_grid(function, thetas, ends, _STEP)
            else:
                out[dates, number] = at_many(function, thetas)
    frame = pd.DataFrame(out, fitted.dates, pair_labels([structure.columns[j] for j in columns]))
    return frame.iloc[:, 0] if first.size == 1 else frame
