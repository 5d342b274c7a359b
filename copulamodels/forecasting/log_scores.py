"""Log predictive densities of dates after the sample, and the test of their equal means."""

from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd

from copulamodels.common.aliases import Array
from copulamodels.common.options import choose, count
from copulamodels.covariance.sandwich import hac_lags
from copulamodels.data.dates import show
from copulamodels.diagnostics.outcome import HypothesisTest
from copulamodels.diagnostics.rivers_vuong import equal_means
from copulamodels.likelihood.joint import Likelihood


@dataclass(frozen=True)
class Scores:
    """The scores that exist, by date, with the ``data`` and their ``logits`` under the margins."""

    joint: pd.Series | None
    copula: pd.Series | None
    data: pd.DataFrame
    logits: pd.DataFrame
    # Why there is no copula score, if more can be said than that the copula has no density.
    reason: str = ""

    @classmethod
    def of(cls, likelihood: Likelihood, x: Array, rows: Array) -> Self:
        """The scores on those of ``rows`` that have a term."""
        structure, marginals = likelihood.structure, likelihood.structure.marginals

        def by_date(values: Array, value_rows: Array) -> pd.DataFrame:
            kept = np.isin(value_rows, rows)
            return pd.DataFrame(values.T[kept], structure.index[value_rows[kept]])

        joint = copula = None
        reason = structure.without_density(np.intersect1d(rows, structure.overlap))
        if likelihood.copula.kernel.has_density and not reason:
            terms = likelihood.copula_terms(x).logpdf
            copula = by_date(terms, structure.overlap)[0]
            if not any(marginal.is_empirical for marginal in marginals):
                joint = by_date(likelihood.loglikeobs(x), likelihood.calendar)[0]
        data = pd.concat(
            {m.column.name: by_date(m.values, m.rows)[0] for m in marginals}, axis=1, sort=True
        )
        logits = by_date(likelihood.points(x).logits, structure.overlap)
        return cls(joint, copula, data, logits.set_axis(structure.columns, axis=1), reason)

    def series(self, part: str) -> pd.Series:
        """The ``"joint"`` scores, or the ``"copula"``'s alone."""
        found = getattr(self, choose("part", part, ("joint", "copula")))
        if self.copula is None:
            raise ValueError(self.reason or "This copula has no density here, and so no log score.")
        if found is None:
            raise ValueError(
                "An empirical margin has no density, so there is no joint log score. Use "
                "part='copula'."
            )
        return found.rename("log_score")


def accuracy_test(first: Scores, second: Scores, part: str, maxlags: int | None) -> HypothesisTest:
    """Diebold and Mariano's test on the log scores, as in Amisano and Giacomini."""
    ours, theirs = first.series(part), second.series(part)
    if not (
        ours.index.equals(theirs.index)
        and first.data.sort_index(axis=1).equals(second.data.sort_index(axis=1))
    ):
        raise ValueError(
            "The two sets of forecasts are not of the same data on the same dates. Under a partial "
            "overlap, backtests with different windows can also leave out different series."
        )
    if part.lower() == "copula" and ((first.logits - second.logits).abs() > 1e-3).any(axis=None):
        raise ValueError(
            "The copulas' scores are comparable only on the same margins, and these differ. Use "
            "part='joint', or fit both in stages with the same margins and sample."
        )
    gaps = ours - theirs
    if not np.isfinite(gaps).all():
        date = gaps.index[~np.isfinite(gaps)][0]
        raise ValueError(f"One of the models gives the data at {show(date)} no density at all.")
    return equal_loss_test(gaps, "log score", maxlags)


def equal_loss_test(
    gains: pd.Series, name: str, maxlags: int | None, horizon: int = 1
) -> HypothesisTest:
    """The test that one model's ``gains`` over another, in the score ``name``, have mean zero."""
    if not gains.any():
        raise ValueError(f"The two models have the same {name} on every date.")
    if gains.size < 20 * horizon:
        raise ValueError(f"The test needs at least {20 * horizon} dates, not {gains.size}.")
    default = hac_lags({}, gains.size) + 3 * (horizon - 1)
    lags = default if maxlags is None else count("maxlags", maxlags, 0)
    # A quantile loss has the data's units, and equal_means takes tiny terms for none at all.
    terms = gains.to_numpy() / (1.0 if name == "log score" else gains.std() or 1.0)
    z, pvalue, label = equal_means(terms.sum(), terms - terms.mean(), lags)
    return HypothesisTest(
        "Test of equal predictive accuracy",
        f"the two models have the same expected {name}",
        z,
        pvalue,
        None,
        f"This model's mean {name} is better than the other's by {gains.mean():.4g}, over "
        f"{gains.size} dates. The statistic is that over its error ({label}); normal, two-sided.",
        {"difference": float(gains.mean()), "std_err": float(gains.mean() / z), "nobs": gains.size},
    )
