"""The outcome of a Monte Carlo study, with the errors that its finite size leaves."""

from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from copulamodels.common.aliases import Array
from copulamodels.common.options import choose, probability
from copulamodels.inference.intervals import normal_quantile

_MEASURES = ("bias", "std", "median", "mse", "coverage")


def _mean(values: Array) -> tuple[float, float]:
    return values.mean(), values.std(ddof=1) / np.sqrt(values.size)


def _measures(values: Array, errors: Array, true: float, z: float) -> list[float]:
    """Each of ``_MEASURES`` and its Monte Carlo error."""
    n = values.size
    if n < 2:
        return [np.nan] * (2 * len(_MEASURES))
    spread = values.std(ddof=1)
    spread_error = _mean((values - values.mean()) ** 2)[1] / (2.0 * spread)
    # The median's error is from the order statistics two binomial errors either side of it.
    levels = np.clip(0.5 + np.array([-1.0, 1.0]) / np.sqrt(n), 0.0, 1.0)
    low, high = np.quantile(values, levels, method="nearest")
    covered = float(np.mean(np.abs(values - true) <= z * errors))
    if np.isnan(true) or np.isnan(errors).all():
        covered = np.nan
    return [
        *_mean(values - true),
        *(spread, spread_error),
        *(float(np.median(values)), (high - low) / 4.0),
        *_mean((values - true) ** 2),
        *(covered, np.sqrt(covered * (1.0 - covered) / n)),
    ]


class MonteCarloResults:
    """The estimates from each sample of a Monte Carlo study, and their accuracy.

    :func:`monte_carlo` returns this object. ``params``, ``bse``, ``extra`` and ``seconds`` have a
    row for each replication, with NaN where a fit failed.

    Attributes
    ----------
    params, bse : DataFrame
        The estimates and standard errors, with columns by estimator and parameter.
    extra : DataFrame
        What the ``extra`` function returned, by estimator and name.
    seconds : DataFrame
        The time of each fit, by estimator.
    failures : Series
        The count of failed fits, by estimator and reason.

    Examples
    --------
    >>> import copulamodels as cm
    >>> u = cm.families.Clayton(2.0).rvs(200, rng=0)
    >>> truth = cm.CopulaModel(u, cm.families.Clayton(), "empirical").fix({"copula.theta": 2.0})
    >>> mc = cm.monte_carlo(truth, 200, ["msmle", "itau"], reps=10, rng=0)
    >>> mc.params.shape
    (10, 2)
    >>> mc.mse_ratio("itau", "msmle").columns.tolist()
    ['ratio', 'ratio_se']
    """

    def __init__(
        self,
        names: Mapping[str, Sequence[str]],
        true: Mapping[str, Mapping[str, float]],
        records: Sequence[Mapping[str, Mapping[str, Any]]],
    ) -> None:
        self._true, index = true, pd.RangeIndex(len(records), name="replication")

        def table(key: str, level: str) -> pd.DataFrame:
            parts = {}
            for name, columns in names.items():
                rows = [record[name].get(key, {}) for record in records]
                if key != "extra":
                    rows = [dict(zip(columns, row, strict=False)) for row in rows]
                parts[name] = pd.DataFrame(rows, index, None if key == "extra" else columns, float)
            return pd.concat(parts, axis=1, names=["estimator", level])

        self.params, self.bse = table("params", "parameter"), table("bse", "parameter")
        self.extra = table("extra", "name")
        times = {name: [r[name].get("seconds", np.nan) for r in records] for name in names}
        self.seconds = pd.DataFrame(times, index).rename_axis(columns="estimator")
        failed = Counter((n, r[n]["failure"]) for n in names for r in records if "failure" in r[n])
        reasons = pd.MultiIndex.from_tuples(list(failed), names=["estimator", "reason"])
        self.failures = pd.Series(list(failed.values()), reasons, int, "failures")

    def __repr__(self) -> str:
        return f"<MonteCarloResults of {len(self.params)} replications; mc.table() shows them>"

    def table(self, alpha: float = 0.05) -> pd.DataFrame:
        """Each estimator's bias, spread and coverage, over the fits that did not fail.

        Parameters
        ----------
        alpha : float
            The coverage is that of normal confidence intervals of level ``1 - alpha``.

        Returns
        -------
        DataFrame
            A row for each estimator and parameter. After the ``true`` value come ``bias``, ``std``,
            ``median``, ``mse`` and ``coverage``, each followed by its Monte Carlo error, as in
            ``bias_se``. ``failures`` counts the failed fits. ``no_std_err`` counts the fits that
            had no interval, which count as not covering.
        """
        z, rows = normal_quantile(probability("alpha", alpha)), []
        for (estimator, name), values in self.params.items():
            kept, true = values.notna(), self._true[estimator].get(name, np.nan)
            errors = self.bse[estimator, name][kept].to_numpy()
            with np.errstate(all="ignore"):  # an estimate of nu can be infinite
                found = _measures(values[kept].to_numpy(), errors, true, z)
            rows.append([true, *found, int((~kept).sum()), int(np.isnan(errors).sum())])
        measures = [measure + suffix for measure in _MEASURES for suffix in ("", "_se")]
        columns = ["true", *measures, "failures", "no_std_err"]
        return pd.DataFrame(rows, self.params.columns, columns)

    def mse_ratio(self, numerator: str, denominator: str) -> pd.DataFrame:
        """The ratio of two estimators' mean squared errors, on the samples where neither failed.

        Parameters
        ----------
        numerator, denominator : str
            The names of the two estimators.

        Returns
        -------
        DataFrame
            ``ratio`` and its Monte Carlo error ``ratio_se``, for each parameter that both
            estimators have. A ratio below one favours ``numerator``.
        """
        names = [choose("estimator", name, self.seconds) for name in (numerator, denominator)]
        both = [self.params[name] for name in names]
        rows = {}
        for name in both[0].columns.intersection(both[1].columns):
            gaps = pd.concat([table[name] for table in both], axis=1).dropna()
            true = [self._true[estimator].get(name, np.nan) for estimator in names]
            first, second = (gaps.to_numpy() - true).T ** 2
            with np.errstate(all="ignore"):
                ratio = first.sum() / second.sum()
                error = np.linalg.norm(first - ratio * second) / second.sum()
            rows[name] = ratio, error
        table = pd.DataFrame(list(rows.values()), list(rows), ["ratio", "ratio_se"])
        return table.rename_axis("parameter")
