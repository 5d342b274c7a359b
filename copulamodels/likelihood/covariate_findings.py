"""What is refused of a copula's covariates, and what is said of them and of MIDAS terms."""

from typing import Any

import numpy as np
from scipy import special

from copulamodels.common.aliases import Array
from copulamodels.common.labels import owner_text
from copulamodels.common.messages import Note, listed
from copulamodels.core.points import Points
from copulamodels.data.dates import show
from copulamodels.data.future import series_given
from copulamodels.data.panel import Panel
from copulamodels.exceptions import DataError, DataWarning, InferenceWarning
from copulamodels.likelihood.structure import Structure
from copulamodels.regressors.copies import lag_warnings, same_date_warnings

# The chance that a right model draws the warning of :func:`predicted_uniforms`.
_FALSE_ALARMS = 1e-3


def _dates(count: int) -> str:
    return "date" if count == 1 else f"{count} dates"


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


def check_names(structure: Structure, given: Any) -> None:
    """Raise if one series in the user's ``regressors`` would continue different MIDAS series."""
    readers: dict[str, Any] = {}
    for x in structure.tables:
        for recipe, _ in x.midas.values():
            own = series_given(given, x.column.name, recipe._name, [recipe._name])
            if own is None and series_given(given, "", recipe._name) is not None:
                first = readers.setdefault(recipe._name, recipe)
                if not recipe._agrees_with(first):
                    raise ValueError(
                        f"Different MIDAS series are named {recipe._name!r}. Give regressors= a "
                        "dict with the later values for each column, and for 'copula'."
                    )


def lag_notes(structure: Structure, panel: Panel) -> list[Note]:
    """What each MIDAS term weighs, the dates that lags cost, and covariates with the wrong lag."""
    tables, index = structure.tables, structure.index
    terms = dict.fromkeys(term.recipe._in_words() for x in tables for term in x.midas.values())
    texts = [f"The MIDAS term {term}." for term in terms]
    lost = {x.column.name: x.lost for x in tables if x.lost and x not in structure.copula.tables}
    if costs := [f"{_dates(count)} of {owner_text(name)}" for name, count in lost.items()]:
        texts.append(f"For lack of lags, the likelihood leaves out the first {listed(costs, 6)}.")
    whole = Structure(structure.marginals, structure.copula, index, structure.is_partial)
    if structure.first_row and (count := whole.overlap.size - structure.overlap.size):
        texts.append(
            f"For lack of the covariates' lags, the copula leaves out its first {_dates(count)}, "
            f"and starts on {show(index[structure.overlap[0]])}."
        )
    long_runs = (m.filter.long_run for m in structure.marginals if m.filter.long_run)
    drivers = [c for x in (*long_runs, *structure.copula.tables) for c in x.given_columns()]
    unlagged = same_date_warnings(panel, drivers) if drivers and not structure.look_ahead else []
    doubts = [Note(text, DataWarning) for text in lag_warnings(structure.copula.copies) + unlagged]
    return [Note(" ".join(texts)), *doubts] if texts else doubts


def predicted_uniforms(structure: Structure, points: Points, x: Array) -> list[Note]:
    """A warning if one of the covariates ``x``, by date and name, predicts a margin's uniforms.

    It tests their correlation with each uniform, and with its distance from one half.
    """
    (table,), found = structure.copula.tables, dict[str, list[str]]()
    limit = -special.ndtri(_FALSE_ALARMS / (4 * points.k * x.shape[1]))
    for marginal, u, dates in zip(
        structure.marginals, points.u, points.terms.observed, strict=True
    ):
        own, tables = x[dates] - x[dates].mean(axis=0), marginal.filter.tables
        moments = {"mean": u[dates], "variance": np.abs(u[dates] - 0.5)}
        for number, (moment, values) in enumerate(moments.items()):
            products = own * (values - values.mean())[:, None]
            is_clear = np.abs(products.sum(axis=0)) > limit * np.linalg.norm(products, axis=0)
            names = (table.names[i] for i in np.flatnonzero(is_clear))
            found.setdefault(moment, []).extend(
                f"{name!r} for {marginal.column.name!r}"
                for name in names
                if not (tables and name in tables[number].names)
            )
    arguments = {"mean": "x too, with mean='LS'", "variance": "long_run too"}
    return [
        Note(
            f"A covariate of the copula also predicts the {moment} of a margin's residuals: "
            f"{listed(pairs, 6)}. Its coefficient in the copula then partly measures that, and not "
            "dependence. If it is known before each date, put it in that margin's "
            f"{arguments[moment]}.",
            InferenceWarning,
        )
        for moment, pairs in found.items()
        if pairs
    ]
