"""New dates from a model: the regressors that the user gives for them, and the copula's draws."""

from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from copulamodels.common.aliases import Array
from copulamodels.common.labels import COPULA, label_text
from copulamodels.common.messages import held_at_last, quoted, warn
from copulamodels.data.future import needed_table, refuse_unused
from copulamodels.data.panel import Column
from copulamodels.exceptions import DataWarning
from copulamodels.likelihood.covariate_findings import check_names
from copulamodels.likelihood.feedback import Feedback, Later
from copulamodels.likelihood.joint import Likelihood
from copulamodels.likelihood.structure import Structure
from copulamodels.margins.fitted_margin import in_sample
from copulamodels.margins.stepping import Equations, Schedule
from copulamodels.regressors.table import Regressors


class Known(NamedTuple):
    """The known inputs of some margins and of the copula, with a row for each new date."""

    of_margins: list[Array]
    of_copula: Array

    @classmethod
    def of(
        cls, structure: Structure, columns: Array, size: int, inputs: Callable[[Any], Array]
    ) -> "Known":
        """For the margins of these ``columns``, from the ``inputs`` of each table."""
        owners = [*(structure.marginals[j].filter for j in columns), structure.copula]
        found = [np.hstack([np.empty((size, 0)), *map(inputs, one.tables)]) for one in owners]
        return cls(found[:-1], found[-1])

    @classmethod
    def given(
        cls, structure: Structure, columns: Array, given: Any, size: int, after: pd.Index | None
    ) -> "Known":
        """From the user's ``regressors``, for dates ``after`` the data's or of a new sample."""
        refuse_unused(given, structure.reads(given))
        check_names(structure, given)
        if isinstance(given, Mapping | pd.DataFrame) and (held := structure.midas_names(given)):
            read = {COPULA, *structure.columns, *(n for x in structure.tables for n in x.names)}
            if unread := [name for name in map(label_text, given) if name not in read]:
                text = f"Nothing reads {quoted(unread)} in regressors, and the forecast "
                warn(f"{text}{held_at_last(held)}.", DataWarning)
        needed: dict[str, list[str]] = defaultdict(list)  # one message names all of an owner's

        def note(table: Regressors) -> Array:
            needed[table.column.name] += [table.names[i] for i in table.given]
            return np.empty((size, table.n_known))

        cls.of(structure, columns, size, note)
        for owner, names in needed.items():
            if names:
                needed_table(given, owner, names, f"of {size} rows")
        taken = structure.known_regressors
        return cls.of(structure, columns, size, lambda t: t.ahead(given, size, after, taken))


def later_covariates(
    structure: Structure,
    known: Array,
    start: int,
    margins: Callable[[], Sequence[Equations]],
    schedule: Callable[[], Schedule],
    to_innovations: Callable[[int, Array, int], Array],
) -> Later | None:
    """Any covariates of the copula, on dates from the row ``start`` on that have these margins."""
    if not structure.copula.tables:
        return None
    (x,), rows = structure.copula.tables, start + np.arange(len(known))
    if x.history is None:
        return Later(known)
    equations, steps = margins(), schedule()
    history = x.history.with_series((Column(m.name, 0.0 * rows, rows) for m in equations), start)
    dates = np.append(x.rows[x.rows < start], rows), rows, rows[-1] + 2 - len(steps.seen)
    return Feedback(x, known, history, dates, equations, steps, to_innovations)


def _with_feedback(likelihood: Likelihood, x: Array, logits: Array) -> Feedback:
    """The covariates on the model's own dates, given the ``logits`` outside the overlap."""
    margins, (table,) = likelihood.fitted_margins(x), likelihood.structure.copula.tables
    assert table.history is not None
    (columns, schedule), rows = in_sample(margins), likelihood.structure.overlap
    each = zip(margins, likelihood.margins, logits, strict=True)
    return Feedback(
        table,
        table.inputs[np.searchsorted(table.rows, rows), : table.n_known],
        table.history.with_series(columns),
        (table.rows, rows, int(likelihood.calendar[0])),
        [m.equations(m.quantiles(row[stage.positions])) for m, stage, row in each],
        schedule,
        lambda j, drawn, row: margins[j].quantiles(drawn, row),
    )


def draw(likelihood: Likelihood, x: Array, rng: np.random.Generator) -> Array:
    """Logits from the copula at ``x`` for every date of the calendar, of shape ``(k, n)``.

    A date outside the overlap has the parameters of the next date in it, or of the last. If the
    covariates are made from the series, those are the fitted parameters.
    """
    stage, overlap, size = likelihood.copula, likelihood.overlap, likelihood.calendar.size
    out, others = np.zeros((len(likelihood.margins), size)), np.delete(np.arange(size), overlap)
    like, later = likelihood.structure.nearest_in_overlap(likelihood.calendar[others]), None
    if any(table.made for table in stage.part.tables):
        if others.size:
            out[:, others] = stage.kernel.draw(
                others.size, likelihood.copula_path(x, None, like), rng
            )
        later = _with_feedback(likelihood, x, out)
    out[:, overlap], theta = stage.draw(
        x[likelihood.copula_slice], likelihood.points(x), rng, kept=like, later=later
    )
    if others.size and later is None:
        out[:, others] = stage.kernel.draw(others.size, theta, rng)
    return out
