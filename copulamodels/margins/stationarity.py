"""Whether margins that read each other's past are stationary together."""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np
from scipy import linalg

from copulamodels.common.aliases import Array
from copulamodels.common.messages import Note
from copulamodels.exceptions import DynamicsWarning
from copulamodels.margins.filter import Filter, history_of
from copulamodels.margins.fitted_margin import FittedMargin
from copulamodels.regressors.history import Combination

# Each series' number in the history, its filter, and that filter's parameters on some date.
_System = Sequence[tuple[int, Filter, Array]]


def _radius(matrix: Array) -> float:
    return float(np.abs(np.linalg.eigvals(matrix)).max(initial=0.0))


def _weights(sources: Sequence[Combination], k: int) -> Array:
    out = np.zeros((len(sources), k))
    for row, (columns, weights) in zip(out, sources, strict=True):
        row[list(columns)] = weights or 1.0 / len(columns)
    return out


def _mean_root(system: _System, k: int) -> float:
    """The largest root of the means, on dates that have all ``k`` series.

    The state has each source's lags, and a basis of the relations among the prices. The series are
    ``reads @ state`` plus a shock, and the next state is ``carries @ state + enters @ series``.
    """
    slopes: dict[tuple[Combination, int], Array] = defaultdict(lambda: np.zeros(k))
    for j, one, params in system:
        for lag, value in one.own_lags(params).items():
            slopes[Combination((j,)), lag][j] += value
        for position, term in one.made.items():
            if position < one.n_mean and not term.squared and params[position]:
                slopes[term.source, term.lag][j] += params[position]
    relations = [source for source, lag in slopes if not lag]
    vectors = _weights(relations, k)
    basis = linalg.orth(vectors.T) if relations else np.empty((k, 0))
    of_prices = np.reshape([slopes[source, 0] for source in relations], (-1, k)).T @ vectors
    longest = dict(sorted(slopes))
    lags = [(source, lag) for source in longest for lag in range(1, longest[source] + 1)]
    is_first = np.array([lag == 1 for _, lag in lags], dtype=bool)
    reads = np.hstack([np.reshape([slopes[key] for key in lags], (-1, k)).T, of_prices @ basis])
    enters = np.vstack([_weights([source for source, _ in lags], k) * is_first[:, None], basis.T])
    carries = linalg.block_diag(np.eye(len(lags), k=-1) * ~is_first[:, None], basis.T @ basis)
    return _radius(carries + enters @ reads)


def _variance_root(system: _System, variances: Array) -> float:
    """The persistence of the variances that squared lags link; zero if there are none.

    A squared lag counts as its members' ``variances``, times the ratio that it has to them in the
    data. The root is infinite if a square raises the log of a variance, or a lower power of it.
    """
    links = {}
    for j, one, params in system:
        row, regressors = np.zeros(variances.size), one.regressors
        for position, term in one.made.items():
            if position >= one.n_mean and term.squared and params[position] > 0:
                members = list(term.source.columns)
                ratio = regressors[position].mean() / variances[members].sum()
                row[members] += params[position] * ratio
        if row.any() and not np.isnan(persistence := one.persistence(params)):
            row[j] += persistence
            links[j] = row
    matrix = np.reshape(list(links.values()), (-1, variances.size))[:, list(links)]
    return _radius(matrix) if np.isfinite(matrix).all() else np.inf


def instabilities(margins: Sequence[FittedMargin]) -> list[Note]:
    """A warning if the means or the variances that made regressors link are not stationary."""
    filters = [margin.marginal.filter for margin in margins]
    history = history_of(filters)
    if history is None:
        return []
    of_means = of_variances = 0.0
    variances = np.nanmean(history.values**2, axis=1)
    for one, margin in zip(filters, margins, strict=True):
        residuals = one.values - margin.location_scale()[0]
        variances[history.names.index(one.column.name)] = np.mean(residuals**2)
    for row in {0, *(b.row for margin in margins for b in margin.marginal.segments.breaks)}:
        system = [
            (history.names.index(one.column.name), one, margin.params_on(row)[: one.size])
            for one, margin in zip(filters, margins, strict=True)
        ]
        of_means = max(of_means, _mean_root(system, len(history.names)))
        of_variances = max(of_variances, _variance_root(system, variances))
    texts = []
    # An estimate cannot be told from a unit root that is within 1 / T of it.
    if of_means > 1.0 - 1.0 / max(one.values.size for one in filters):
        state = "explosive" if of_means > 1.0 + 1e-9 else "not, or barely, stationary"
        texts.append(
            f"The means form a VAR that is {state}: its largest root is {of_means:.4f}. Its "
            "simulations and long forecasts do not settle, and its standard errors are not valid."
        )
    if of_variances == np.inf:
        texts.append(
            "A squared lag raises the log of a variance, or a power of it below one. The variance "
            "then grows faster than the square, so simulations and forecasts can explode. With "
            "vol='GARCH' it does not."
        )
    elif of_variances > 1.0:
        texts.append(
            "With their squared lags, the variances are not stationary: their joint persistence "
            f"is {of_variances:.4f}. In simulations and long forecasts they grow without limit."
        )
    return [Note(text, DynamicsWarning) for text in texts]
