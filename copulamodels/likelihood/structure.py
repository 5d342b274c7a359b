"""A model's parts on their samples, and the records of its parameters."""

import difflib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from copulamodels.common.aliases import Array
from copulamodels.common.labels import COPULA
from copulamodels.core.parameter import Parameter, Role
from copulamodels.core.terms import Terms
from copulamodels.data.checks import (
    check_distinct_movement,
    check_overlap,
    common_rows,
)
from copulamodels.data.dates import show
from copulamodels.data.future import series_given
from copulamodels.data.panel import row_flags
from copulamodels.exceptions import DataError
from copulamodels.likelihood import overlap
from copulamodels.likelihood.breaks import check_dates
from copulamodels.likelihood.copula_stage import CopulaPart
from copulamodels.margins.filter import history_of
from copulamodels.margins.marginal import Marginal
from copulamodels.margins.schedule import history_with
from copulamodels.numerics.correlation import pair_number
from copulamodels.regressors.copies import look_ahead
from copulamodels.regressors.history import History, MadeRegressor
from copulamodels.regressors.table import Regressors


@dataclass(frozen=True)
class Structure:
    """The margins and the copula of one model. ``index`` labels the rows that they refer to.

    The copula's dates are the overlap: the rows with every series, or if ``is_partial`` those with
    two or more. A value that a margin or the family was given is no parameter of the model.
    """

    marginals: tuple[Marginal, ...]
    copula: CopulaPart
    index: pd.Index
    is_partial: bool = False
    # The copula has no term before this row, since its covariates or a rival's lack their lags.
    first_row: int = 0
    # The margins' multi-stage estimates, where an earlier fit has found them.
    margin_starts: tuple[Array, ...] = ()
    # For the composite likelihood: the pairs of columns that it sums over, of shape (m, 2).
    pairs: Array | None = None
    # What is costly to derive from this very structure.
    memo: dict[str, Any] = field(default_factory=dict, init=False, repr=False, compare=False)

    @property
    def columns(self) -> list[str]:
        """The names of the series."""
        return [marginal.column.name for marginal in self.marginals]

    @property
    def parts(self) -> list[Marginal | CopulaPart]:
        """The margins, and then the copula."""
        return [*self.marginals, self.copula]

    def _enough_of(self, row_sets: Sequence[Array]) -> Array:
        rows = common_rows(row_sets, 2 if self.is_partial else len(row_sets))
        return rows[np.searchsorted(rows, self.first_row) :]

    @cached_property
    def overlap(self) -> Array:
        """The rows on which the copula has a term."""
        return self._enough_of([marginal.rows for marginal in self.marginals])

    @cached_property
    def observed_together(self) -> Array:
        """The overlap as it would be if no values were held back to start the margins' own lags."""
        lost = (max((x.lost for x in m.filter.tables), default=0) for m in self.marginals)
        return self._enough_of(
            [m.column.rows[n:] for m, n in zip(self.marginals, lost, strict=True)]
        )

    def terms_on(self, rows: Array) -> Terms:
        """Which margins have a term on each of ``rows``."""
        observed = row_flags([marginal.rows for marginal in self.marginals], len(self.index))
        return Terms(observed[:, rows])

    @cached_property
    def terms(self) -> Terms:
        """The terms of the copula's likelihood, on the overlap."""
        if self.is_partial:
            return self.terms_on(self.overlap)
        return Terms.complete(len(self.marginals), self.overlap.size)

    def nearest_in_overlap(self, rows: Array) -> Array:
        """The place in the overlap of each of ``rows``, or else of its next date, or its last."""
        return np.minimum(np.searchsorted(self.overlap, rows), self.overlap.size - 1)

    def segment_of(self, rows: Array) -> Array:
        """For each of ``rows``, a number that rises at each break of any part."""
        return np.sum([part.segments.which(rows) for part in self.parts], axis=0)

    def in_overlap(self, column: int) -> tuple[Array | slice, Array | slice]:
        """Where a series' dates in the copula lie: among its own rows, and in the overlap."""
        rows, everywhere = self.marginals[column].rows, slice(None)
        in_overlap = everywhere if self.terms.is_complete else self.terms.shared([column])
        used = self.overlap[in_overlap]
        return everywhere if used.size == rows.size else np.searchsorted(rows, used), in_overlap

    @cached_property
    def parameters(self) -> dict[str, Parameter]:
        """Each parameter's record by its name, in order."""
        found: dict[str, Parameter] = {}
        for number, (prefix, part) in enumerate(
            zip([*self.columns, COPULA], self.parts, strict=True)
        ):
            for position, record in enumerate(part.parameters):
                if position in part.given:
                    continue
                record = replace(record, part=number, prefix=prefix, position=position)
                if found.setdefault(record.name, record) is not record:
                    raise DataError(
                        f"Two parameters would be named '{record.name}'. Rename the column."
                    )
        return found

    @property
    def names(self) -> list[str]:
        """The names of the parameters, in order."""
        return list(self.parameters)

    @property
    def copula_names(self) -> list[str]:
        """Those of the copula's parameters."""
        return [name for name, p in self.parameters.items() if p.part == len(self.marginals)]

    @property
    def idle(self) -> dict[str, float]:
        """Zero for each coefficient whose regressor adds nothing on this sample, such as a dummy
        that never switches. A fit holds them."""
        found = {(j, i) for j, marginal in enumerate(self.marginals) for i in marginal.idle}
        found |= {(len(self.marginals), i) for i in self.copula.idle(self.overlap)}
        records = self.parameters.items() if found else ()
        zeros = {name: 0.0 for name, record in records if (record.part, record.position) in found}
        return zeros | self.shapeless(zeros)

    @cached_property
    def midas_shapes(self) -> dict[str, str]:
        """The name of each MIDAS term's shape, by that of its coefficient, unless that breaks."""
        shapes = [record for record in self.parameters.values() if record.shapes]
        broken = (
            {(p.part, p.symbol) for p in self.parameters.values() if p.segment} if shapes else ()
        )
        return {
            f"{w.prefix}.{w.shapes}": w.name for w in shapes if (w.part, w.shapes) not in broken
        }

    def shapeless(self, held: Mapping[str, float]) -> dict[str, float]:
        """A value for each MIDAS shape whose coefficient is ``held`` at zero."""
        names = (w for d, w in self.midas_shapes.items() if held.get(d) == 0 and w not in held)
        return {name: self.parameters[name].null for name in names}

    @property
    def n_targets(self) -> int:
        """The number of parameters that have no name, since sample moments estimate them."""
        return self.copula.recursion.n_targets if self.copula.recursion else 0

    @property
    def targets_pairs(self) -> bool:
        """Whether each pair's long-run correlation comes from that pair's dates alone."""
        return bool(self.copula.recursion and self.copula.recursion.needs_every_pair)

    @cached_property
    def without_likelihood(self) -> str:
        """Why the copula has no exact likelihood on these ragged data; empty if it has one."""
        return self.without_density(self.overlap)

    def without_density(self, rows: Array) -> str:
        """Why one of these rows of the overlap has no exact density; empty if all have one."""
        terms = self.terms if rows is self.overlap else self.terms_on(rows)
        if (found := self.copula.kernel.lacks_density(terms)) is None:
            return ""
        date, name = show(self.index[rows[found[0]]]), self.columns[found[1]]
        return (
            f"This vine has no exact likelihood on these data. At {date} column {name!r} is "
            "absent, and the vine joins other series through it, so their copula has no closed "
            "form. Use overlap='complete', or a vine with that series at an end of its trees."
        )

    def steps(self) -> dict[str, Array]:
        """The coefficients of dummies that act as known breaks, each with the rows of those."""
        out, owners = {}, [*(m.filter.tables for m in self.marginals), self.copula.tables]
        by_part = [{n: rows for x in tables for n, rows in x.steps().items()} for tables in owners]
        for name, record in self.parameters.items():
            for dummy, rows in (
                by_part[record.part].items() if record.role is Role.REGRESSOR else ()
            ):
                if record.symbol == dummy or record.symbol.endswith(f"x[{dummy}]"):
                    out[name] = rows
        return out

    def breaking(self, params: Any) -> tuple[list[str], bool]:
        """The parameters that a user's ``params`` stand for, with their values after any breaks;
        and whether each was named. None, like "copula", stands for all the copula's but MIDAS
        shapes and the coefficients of :meth:`steps`."""
        given = list(params) if np.iterable(params) and not isinstance(params, str) else [params]
        records, found = self.parameters, list[str]()
        for name in given:
            if name is None or name == COPULA:
                steps = self.steps()
                found += [n for n in self.copula_names if not records[n].shapes and n not in steps]
            elif name not in self.names:
                raise ValueError(unknown_parameter(name, self.names))
            else:
                found += [other for other in records if name in (other, other.rpartition("@")[0])]
        if not found:
            raise ValueError(
                "There is no parameter to break: params is empty, or the copula has none."
            )
        return list(dict.fromkeys(found)), not {None, COPULA} & set(given)

    def by_part(self, values: Mapping[str, float]) -> list[dict[int, float]]:
        """Values by name as values by position, for each part."""
        out: list[dict[int, float]] = [{} for _ in self.parts]
        for name, value in values.items():
            if name not in self.parameters:
                raise ValueError(unknown_parameter(name, self.names))
            out[self.parameters[name].part][self.parameters[name].position] = value
        return out

    def check(self) -> None:
        """Raise unless the overlap can identify the copula, and every segment has its dates."""
        row_sets = [marginal.rows for marginal in self.marginals]
        check_overlap(self.columns, row_sets, self.overlap, self.index, self.is_partial)
        for name, marginal in zip(self.columns, self.marginals, strict=True):
            check_dates(marginal.segments, marginal.rows, name, marginal.parameters, self.index)
        self.check_copula()
        values = np.full((len(row_sets), self.overlap.size), np.nan)
        for j, marginal in enumerate(self.marginals):
            among_rows, in_overlap = self.in_overlap(j)
            values[j, in_overlap] = marginal.values[among_rows]
        check_distinct_movement(self.columns, values)

    def check_copula(self) -> None:
        """The part of :meth:`check` that depends on the family, the dynamics and their breaks."""
        check_dates(
            self.copula.segments, self.overlap, "copula", self.copula.parameters, self.index
        )
        if not self.terms.is_complete:
            overlap.check_each_series_meets(self.columns, self.terms)
            self._check_pairs()
            self.copula.kernel.check_sample(self.terms)

    def _check_pairs(self) -> None:
        """Raise unless each pair or group with a parameter of its own has enough of its segment."""
        k, segments = len(self.marginals), self.copula.segments
        in_force = segments.masks(self.overlap) if segments.breaks else None
        everywhere = np.ones(self.overlap.size, dtype=bool)
        # Some dates, and flags for the pairs that have a value for just those dates.
        by_dates = {
            everywhere.tobytes(): (everywhere, np.full(k * (k - 1) // 2, self.targets_pairs))
        }
        for position, record in enumerate(self.copula.parameters):
            if record.pair is not None and position not in self.copula.given:
                dates = everywhere if in_force is None else in_force[position]
                if dates.tobytes() not in by_dates:
                    by_dates[dates.tobytes()] = dates, np.zeros(k * (k - 1) // 2, dtype=bool)
                by_dates[dates.tobytes()][1][pair_number(*record.pair, k)] = True
            elif record.group is not None and in_force is not None:
                seen = self.terms.observed[list(record.group)].any(axis=0) & in_force[position]
                overlap.check_group_is_seen(f"copula.{record.short_name}", int(seen.sum()))
        for dates, needed in by_dates.values():
            first, last = (show(self.index[row]) for row in self.overlap[dates][[0, -1]])
            period = "" if dates.all() else f" from {first} to {last}, between its breaks"
            overlap.check_pairs_meet(self.columns, self.terms.on(dates).pair_counts, needed, period)

    def _with(self, marginals: Sequence[Marginal], copula: CopulaPart) -> "Structure":
        return Structure(tuple(marginals), copula, self.index, self.is_partial, self.first_row)

    def of_columns(self, columns: Array) -> "Structure":
        """The model of some of the series, whose parameters keep their names."""
        if columns.size == len(self.marginals):
            return self
        return self._with([self.marginals[j] for j in columns], self.copula.subset(columns))

    def _history_between(self, start: int, stop: int) -> History | None:
        history = history_of(marginal.filter for marginal in self.marginals)
        return history and history.between(start, stop)

    def between(self, start: int, stop: int) -> "Structure":
        """Every series on the rows from ``start`` up to ``stop``, which is left out."""
        history = self._history_between(start, stop)
        cut = [
            m.on(slice(*np.searchsorted(m.column.rows, [start, stop]).tolist()), None, history)
            for m in self.marginals
        ]
        structure = self._with(cut, self.copula.with_history(lambda h: h.between(start, stop)))
        structure.check()
        return structure

    def cut_to_overlap(self) -> "Structure":
        """Every series from the first to the last date of :attr:`observed_together`."""
        return self.between(self.observed_together[0], self.observed_together[-1] + 1)

    def started_on(self, stop: int) -> "Structure":
        """The model as it was fitted to the rows before ``stop``, and carried on over the rest."""
        history = self._history_between(0, stop)
        marginals = [
            m.started_on(int((m.column.rows < stop).sum()), history) for m in self.marginals
        ]
        copula = self.copula.with_history(lambda whole: whole.between(0, stop))
        return self._with(marginals, copula.started_on(int((self.overlap < stop).sum())))

    def with_series(self, series: Sequence[Array]) -> "Structure":
        """The same model on other values for the same dates."""
        each = list(zip(self.marginals, series, strict=True))
        columns = (replace(marginal.column, values=values) for marginal, values in each)
        history = history_with((marginal.filter for marginal in self.marginals), columns)
        other = self._with([m.on(slice(None), values, history) for m, values in each], self.copula)
        return other.with_copula(self.copula)

    def with_copula(self, part: CopulaPart) -> "Structure":
        """The model with another copula, whose made covariates then follow these series."""
        columns = [marginal.column for marginal in self.marginals]
        return replace(self, copula=part.with_history(lambda old: old.with_series(columns)))

    @property
    def look_ahead(self) -> str:
        """Why a regressor keeps the model from forecasting; empty if none does."""
        return look_ahead([found for part in self.parts for found in part.copies])

    def check_can_forecast(self) -> None:
        """Raise if a regressor gives away the outcome."""
        if self.look_ahead:
            raise DataError(self.look_ahead)

    @property
    def tables(self) -> list[Regressors]:
        """The regressors of every margin, and then the copula's."""
        return [*(x for m in self.marginals for x in m.filter.tables), *self.copula.tables]

    @property
    def known_regressors(self) -> list[str]:
        """The names of the user's regressors, which every forecast takes as known."""
        return list(dict.fromkeys(x.names[i] for x in self.tables for i in x.given))

    def midas_names(self, given: Any = None) -> list[str]:
        """The names of the MIDAS terms for which the user's ``regressors`` have no values."""
        terms = [(x, x.names[i]) for x in self.tables for i in x.midas]
        taken = self.known_regressors
        names = (n for x, n in terms if series_given(given, x.column.name, n, taken) is None)
        return list(dict.fromkeys(names))

    @property
    def outside_regressors(self) -> list[str]:
        """The names of the user's regressors and MIDAS series, which no simulation can make."""
        return list(dict.fromkeys([*self.known_regressors, *self.midas_names()]))

    def reads(self, given: Any) -> bool:
        """Whether the model has any use for the user's ``regressors``."""
        return bool(self.known_regressors) or self.midas_names(given) != self.midas_names()

    @property
    def made_regressors(self) -> list[MadeRegressor]:
        """The distinct regressors that the package makes."""
        terms = (term for x in self.tables for term in x.made.values())
        return list({(term.name, term.source): term for term in terms}.values())


def unknown_parameter(name: object, names: Sequence[str]) -> str:
    """The message for a name that is not among ``names``."""
    shown = names if len(names) <= 40 else difflib.get_close_matches(str(name), names, 10, 0.0)
    kind = "valid" if len(names) <= 40 else "nearest valid"
    return f"Unknown parameter {name!r}. The {kind} names are {', '.join(shown) or 'none'}."
