"""What is refused of a copula's covariates, and what is said of them and of MIDAS terms."""

import numpy as np
from scipy import special

from copulamodels.common.aliases import Array
from copulamodels.common.labels import owner_text
from copulamodels.common.messages import Note, listed
from copulamodels.core.points import Points
from copulamodels.data.dates import show
from copulamodels.exceptions import DataError, DataWarning, InferenceWarning
from copulamodels.likelihood.structure import Structure
from copulamodels.regressors.copies import lag_warnings

# The chance that a right model draws the warning of :func:`predicted_uniforms`.
_FALSE_ALARMS = 1e-3


def check_covariates(structure: Structure) -> None:
    """Raise for a covariate that lacks a value, or repeats other terms. One all zero may stay."""
    part, rows = structure.copula, structure.overlap
    if part.covariates is None:
        return
    x = part.covariates.x
    x.check_complete(int(np.searchsorted(x.rows, rows[0])), structure.index)
    first, values = part.covariates.blocks[0].slopes, x.values[np.searchsorted(x.rows, rows)]
    for j in (i - first.start for i in part.idle(rows) if i < first.stop):
        if values[:, j].any():
            raise DataError(
                f"The regressor {x.names[j]!r} of the copula is collinear with the terms before "
                "it, of which the constant is one. Remove that regressor."
            )


def lag_notes(structure: Structure) -> list[Note]:
    """What each MIDAS term weighs, the dates that lags cost, and the tables that are lags."""
    tables, index = structure.tables, structure.index
    terms = dict.fromkeys(term.recipe._in_words() for x in tables for term in x.midas.values())
    texts = [f"The MIDAS term {term}." for term in terms]
    lost = {x.column.name: x.lost for x in tables if x.lost and x not in structure.copula.tables}
    if costs := [f"{count} dates of {owner_text(name)}" for name, count in lost.items()]:
        texts.append(f"The MIDAS lags cost the first {listed(costs, 6)}.")
    whole = Structure(structure.marginals, structure.copula, index, structure.is_partial)
    if structure.first_row and (count := whole.overlap.size - structure.overlap.size):
        texts.append(
            f"Lags of covariates cost the copula its first {count} dates, so it starts on "
            f"{show(index[structure.overlap[0]])}."
        )
    doubts = [Note(text, DataWarning) for text in lag_warnings(structure.copula.copies)]
    return [Note(" ".join(texts)), *doubts] if texts else doubts


def predicted_uniforms(structure: Structure, points: Points, x: Array) -> list[Note]:
    """A warning if one of the covariates ``x``, by date and name, predicts a margin's uniforms.

    It tests their correlation with each uniform, and with its distance from one half.
    """
    (table,), found = structure.copula.tables, dict[str, list[str]]()
    limit = -special.ndtri(_FALSE_ALARMS / (4 * points.k * x.shape[1]))
    for name, u, dates in zip(structure.columns, points.u, points.terms.observed, strict=True):
        own = x[dates] - x[dates].mean(axis=0)
        for moment, values in (("mean", u[dates]), ("variance", np.abs(u[dates] - 0.5))):
            products = own * (values - values.mean())[:, None]
            is_clear = np.abs(products.sum(axis=0)) > limit * np.linalg.norm(products, axis=0)
            found.setdefault(moment, []).extend(
                f"{table.names[i]!r} for {name!r}" for i in np.flatnonzero(is_clear)
            )
    arguments = {"mean": "x", "variance": "long_run"}
    return [
        Note(
            f"A covariate of the copula also predicts the {moment} that a margin leaves: "
            f"{listed(pairs, 6)}. Its coefficient in the copula then partly measures that, and not "
            f"dependence. Put the covariate in that margin's {arguments[moment]} too.",
            InferenceWarning,
        )
        for moment, pairs in found.items()
        if pairs
    ]
