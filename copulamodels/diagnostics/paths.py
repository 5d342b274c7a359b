"""A copula's parameters and dependence measures by date, with their standard errors."""

from collections.abc import Sequence
from functools import cached_property, partial

import numpy as np
import pandas as pd
from scipy import special

from copulamodels._typing import Array
from copulamodels.diagnostics.dependence import pair_labels
from copulamodels.families._kernel import Kernel
from copulamodels.families._measures import MEASURES
from copulamodels.likelihood.joint import Likelihood
from copulamodels.numerics.derivatives import gradient_steps, jacobian
from copulamodels.numerics.interpolation import at_many

# These are integrals for most families, and so are interpolated along a path.
_COSTLY = ("kendall_tau", "spearman_rho")
# Beyond this logit a quantile function sees a probability of one.
_REACH = 34.0


class Path:
    """``cov`` is that of the coordinates ``x``, with NaN where there is no standard error."""

    def __init__(self, likelihood: Likelihood, x: Array, cov: Array) -> None:
        self._likelihood, self._x, self._cov = likelihood, x, cov
        self.pair, self.thetas = likelihood.copula.kernel.by_pair(self._theta(x))
        self.parameters = [parameter.name for parameter in self.pair.parameters]

    def _theta(self, x: Array) -> Array:
        likelihood = self._likelihood
        theta = likelihood.copula.path(x[likelihood.own], likelihood.points(x))
        return np.broadcast_to(theta, (likelihood.overlap.size, theta.shape[-1]))

    @cached_property
    def _moves(self) -> Array:
        """The derivatives of :attr:`thetas`, along a first axis over the coordinates."""
        kernel, region = self._likelihood.copula.kernel, self._likelihood.region
        return jacobian(
            lambda x: kernel.by_pair(self._theta(x))[1],
            self._x,
            gradient_steps(self._x),
            region.lower,
            region.upper,
        )

    def _evaluate(self, name: str, rows: Array) -> Array:
        if name in self.parameters:
            return self.pair.values(rows)[:, self.parameters.index(name)]
        measure = partial(MEASURES[name], self.pair)
        return at_many(measure, rows) if name in _COSTLY else measure(rows)

    def measure(self, name: str) -> tuple[Array, Array]:
        """Its values by date and pair, and their derivatives in each coordinate before that."""
        values, slopes = self._in_thetas(name)
        return values, (self._moves * slopes).sum(axis=-1)

    def _in_thetas(self, name: str) -> tuple[Array, Array]:
        rows, region = self.thetas.reshape(-1, self.thetas.shape[-1]), self.pair.region
        versions = [rows]
        for move in np.eye(rows.shape[1]):
            step = 5.0 * gradient_steps(rows) * move
            versions += [np.clip(rows + s * step, region.lower, region.upper) for s in (1.0, -1.0)]
        with np.errstate(invalid="ignore"):  # nu may be infinite
            values = self._evaluate(name, np.vstack(versions)).reshape(len(versions), -1)
            widths = np.array(
                [(a - b).sum(axis=1) for a, b in zip(versions[1::2], versions[2::2], strict=True)]
            )
            slopes = np.nan_to_num(
                (values[1::2] - values[2::2]) / widths.reshape(-1, len(rows)), posinf=0, neginf=0
            )
        return values[0].reshape(self.thetas.shape[:-1]), slopes.T.reshape(self.thetas.shape)

    def _plug_in_variance(self) -> Array:
        """By date and pair, the variance of rho that comes from a recursion's sample moments."""
        likelihood, out = self._likelihood, np.zeros(self.thetas.shape[:-1])
        trace = likelihood.copula.run(self._x[likelihood.own], likelihood.points(self._x))[1]
        if trace is not None:
            found = trace.plug_in_variance()
            if found is None:
                out[0] = np.nan  # the first value is given to the recursion, not estimated by it
            else:
                out[: found.shape[1]] = found.T
        return out

    def errors(self, gradients: Array) -> Array:
        """The standard errors of quantities with these derivatives along the first axis.

        All are NaN if a copula parameter has none. A margin's that has none is taken as known.
        """
        if np.isnan(self._cov.diagonal()[self._likelihood.own]).any() or not self._x.size:
            return np.full(gradients.shape[1:], np.nan)
        spread = np.tensordot(np.nan_to_num(self._cov), gradients, axes=1)
        return np.sqrt(np.maximum((spread * gradients).sum(axis=0), 0.0))

    def table(self, names: Sequence[str], alpha: float, dates: pd.Index) -> pd.DataFrame:
        """Each of ``names`` with its error and its band, under each pair where they differ."""
        blocks, added = [], self._plug_in_variance()
        for name in names:
            values, slopes = self._in_thetas(name)
            errors = self.errors((self._moves * slopes).sum(axis=-1))
            errors = np.sqrt(errors**2 + added * slopes[..., 0] ** 2)
            half = -special.ndtri(alpha / 2.0) * errors
            blocks.append(np.stack([values, errors, values - half, values + half], axis=-1))
        levels = {"measure": list(names), None: ["estimate", "std_err", "lower", "upper"]}
        if not self._likelihood.copula.kernel.exchangeable:
            levels = {"pair": pair_labels(self._likelihood.structure.columns), **levels}
        columns = pd.MultiIndex.from_product(list(levels.values()), names=list(levels))
        table = np.stack(blocks, axis=2).reshape(len(dates), -1)
        return pd.DataFrame(table, index=dates, columns=columns)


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


def implied_correlations(likelihood: Likelihood, x: Array) -> Array:
    """The conditional linear correlation by date and pair, by quadrature."""
    structure, laws = likelihood.structure, []
    for stage, _, own in likelihood.each_margin(x):
        params = stage.chart.params(own)
        if not np.isfinite(stage.marginal.moments(params)[1]).all():
            raise ValueError(f"There is no correlation: {stage.label} has no finite variance.")
        laws.append(partial(stage.marginal.quantiles, params))
    path = Path(likelihood, x, np.empty((0, 0)))
    pairs = list(zip(*np.triu_indices(len(laws), 1), strict=True))
    out = np.empty((structure.overlap.size, len(pairs)))
    regime = np.sum([part.regimes.which(structure.overlap) for part in structure.parts], axis=0)
    for dates in (np.flatnonzero(regime == r) for r in np.unique(regime)):
        for number, (i, j) in enumerate(pairs):
            first, second = (
                partial(laws[side], row=structure.overlap[dates[0]]) for side in (i, j)
            )
            for law, side in ((first, i), (second, j)):
                _check_variance(law, likelihood.margins[side].label)
            thetas = path.thetas[dates, number % path.thetas.shape[1]]
            out[dates, number] = at_many(partial(_correlation, path.pair, first, second), thetas)
    return out
