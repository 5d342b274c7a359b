"""All that a backtest found, as plain tables that a file can hold."""

import itertools
from collections import Counter
from collections.abc import Hashable, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from copulamodels.common.aliases import Array
from copulamodels.common.messages import Note, held_at_last, listed, taken_as_known
from copulamodels.exceptions import (
    ConvergenceWarning,
    DependenceWarning,
    DynamicsWarning,
    InferenceWarning,
)
from copulamodels.forecasting.risk import beyond_the_sample
from copulamodels.forecasting.rolling import Forecaster, Outcome, figure_shapes
from copulamodels.regressors.copies import same_date_warnings

# The warnings of a fit that bear on its forecasts, and not only on its standard errors.
_SERIOUS = (InferenceWarning, ConvergenceWarning, DependenceWarning, DynamicsWarning)


@dataclass(frozen=True)
class Record:
    """``figures`` and ``data`` have a row for each date that is forecast.

    Attributes
    ----------
    params, notes
        Each fit's estimates and warnings, by the first date that it forecasts.
    heading : list
        The summary's first rows, each a name and a text.
    title : str
        The copula in words.
    remarks : list of Note
        What is said of the whole backtest.
    """

    data: pd.DataFrame
    figures: dict[str, Array]
    levels: list[float]
    horizon: int
    params: pd.DataFrame
    notes: list[str]
    heading: list[list[str]]
    title: str
    remarks: list[Note]

    def check(self) -> None:
        """Raise unless the tables fit together."""
        (n, k), has_pair = self.data.shape, "co_value_at_risk" in self.figures
        for name, shape in figure_shapes(k, len(self.levels), has_pair).items():
            if self.figures[name].shape != (n, *shape):
                raise ValueError(f"{name} does not match the dates, the series or the levels")
        texts = [self.title, *self.notes, *itertools.chain.from_iterable(self.heading)]
        if not all(isinstance(text, str) for text in texts) or len(self.notes) != len(self.params):
            raise ValueError("its notes do not match its fits")
        has_horizon = type(self.horizon) is int and self.horizon > 0
        if not (has_horizon and all(0 < q <= 0.5 for q in self.levels)):
            raise ValueError("its horizon or its levels are impossible")


def _heading(task: Forecaster, weights: Array) -> list[list[str]]:
    structure, plan = task.structure, task.plan
    portfolio = "chosen from each forecast" if callable(plan.weights) else "weights by date"
    if not callable(plan.weights) and (weights == weights[0]).all():
        held = zip(structure.columns, weights[0], strict=True)
        portfolio = listed([f"{name} {weight:.3g}" for name, weight in held if weight], 30)
    rows = [
        ["Portfolio:", portfolio if plan.units.scale is None else f"{portfolio}, compounded"],
        ["Margins:", " / ".join(dict.fromkeys(m.label for m in structure.marginals))],
        ["Copula:", structure.copula.label],
    ]
    if plan.pair is not None:
        at_risk, given = (structure.columns[j] for j in plan.pair)
        rows.append(["CoVaR:", f"{at_risk}, given {given} in its {plan.distress:g} tail"])
    if plan.keeps_closed:
        rows.append(["Closed markets:", "a return of zero"])
    if plan.horizon > 1:
        rows.append(["Horizon:", f"{plan.horizon} dates"])
    return rows


def _remarks(
    task: Forecaster, outcomes: Sequence[Outcome], figures: dict[str, Array]
) -> list[Note]:
    first, fits = task.windows[0], len(outcomes)
    forecast = ~np.isnan(figures["value_at_risk"][:, 0])
    weights = np.nan_to_num(figures["weights"][:, first.columns]).T
    shortest = itertools.compress(first.sample(task.structure).marginals, map(np.any, weights))
    out = beyond_the_sample(
        min(task.plan.levels), {m.column.name: m.smallest_level for m in shortest}
    )
    if names := task.structure.known_regressors:
        out.append(Note(f"Each forecast {taken_as_known(names)} on its own date."))
        given = [column for x in task.structure.tables for column in x.given_columns()]
        out += [Note(text, InferenceWarning) for text in same_date_warnings(task.panel, given)]
    if task.held:
        out.append(Note(f"Beyond its first date, each forecast {held_at_last(task.held)}."))
    if failed := sum(bool(outcome.failure) for outcome in outcomes):
        text = (
            f"{failed} of {fits} fits failed, or their filters broke down, which leaves "
            f"{(~forecast).sum()} dates without a forecast. Those are often the worst dates, so "
            "the tests flatter the model. See notes."
        )
        out.append(Note(text, InferenceWarning))
    if unknown := (forecast & np.isnan(figures["returns"])).sum():
        text = f"{unknown} forecasts are not tested: a held series ends or halts in their horizon."
        out.append(Note(text, InferenceWarning))
    if idle := (forecast & ~figures["weights"].any(axis=1)).sum():
        out.append(Note(f"The tests leave out the dates without a position: {idle}."))
    kinds = Counter(
        kind for o in outcomes for kind in dict.fromkeys(n.category for n in o.notes) if kind
    )
    for kind, times in kinds.items():
        text = f"{times} of {fits} fits warned ({kind.__name__}), and were used. See notes."
        out.append(Note(text, kind if kind in _SERIOUS else None))
    if skipped := task.windows[-1].rows[-1] + 1 - first.rows[0] - forecast.size:
        text = "Some dates lack a series, or its history. The filters see them, but they have no "
        out.append(Note(f"{text}forecast: {skipped}."))
    return out


def assemble(task: Forecaster, outcomes: Sequence[Outcome], scheme: str, title: str) -> Record:
    """The record of the ``outcomes`` of every window."""
    rows, index = np.concatenate([window.rows for window in task.windows]), task.panel.index
    figures = {
        name: np.concatenate([o.figures[name] for o in outcomes]) for name in outcomes[0].figures
    }
    firsts: Sequence[Hashable] = index[[window.rows[0] for window in task.windows]]
    notes = []
    for outcome in outcomes:
        failure = [f"Failed: {outcome.failure}"] if outcome.failure else []
        notes.append(" ".join(failure + [note.text for note in outcome.notes]))
    return Record(
        task.panel.frame().iloc[rows],
        figures,
        list(task.plan.levels),
        task.plan.horizon,
        pd.DataFrame([outcome.params for outcome in outcomes], firsts, task.structure.names, float),
        notes,
        [*_heading(task, figures["weights"]), ["Estimation:", scheme]],
        title,
        _remarks(task, outcomes, figures),
    )
