"""A user's data, margins, family, dynamics and breaks, checked and put together."""

import copy
import itertools
from collections.abc import Hashable, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from copulamodels.common.labels import COPULA
from copulamodels.common.limits import check_size
from copulamodels.common.messages import Note, listed, warn
from copulamodels.common.options import choose
from copulamodels.data.calendars import calendar_warnings, check_stamps
from copulamodels.data.checks import check_one_series, check_several_series, check_values_vary
from copulamodels.data.dates import is_dated
from copulamodels.data.future import (
    continuity_warnings,
    read_later_rows,
    refuse_unused,
    series_given,
)
from copulamodels.data.leads import lead_notes
from copulamodels.data.missing_codes import CODES, without_codes
from copulamodels.data.panel import REORDERED, Column, Panel, read_panel
from copulamodels.data.quality import LEVELS
from copulamodels.data.stale import RUNS, STILL_END, stale_warnings
from copulamodels.data.wrong_prices import WRONG_VALUES
from copulamodels.dynamics import DCC, DECO, GAS, Dynamics, MarkovSwitching, Patton, Regression
from copulamodels.dynamics.recursion import UnsuitedError
from copulamodels.exceptions import DataWarning
from copulamodels.families import Family, Independence
from copulamodels.likelihood import dynamics_x
from copulamodels.likelihood.breaks import as_label, read_breaks, segments_of
from copulamodels.likelihood.copula_stage import CopulaPart
from copulamodels.likelihood.covariate_findings import check_covariates, check_names, lag_notes
from copulamodels.likelihood.overlap import lost_dates_warnings
from copulamodels.likelihood.structure import Structure, unknown_parameter
from copulamodels.likelihood.switching_stage import SwitchingPart
from copulamodels.likelihood.varying_part import VaryingPart
from copulamodels.margins.assign import assign, bind
from copulamodels.margins.base import Margin
from copulamodels.margins.marginal import Marginal
from copulamodels.regressors.copies import copies_among, lag_warnings
from copulamodels.regressors.history import History, Recipe
from copulamodels.regressors.table import Regressors


def check_kinds(copula: object, dynamics: object) -> None:
    """Raise unless ``copula`` is a family, and ``dynamics`` is a recursion or None."""
    if not isinstance(copula, Family):
        raise TypeError(
            "copula must be a family with its parentheses, such as cm.families.StudentT(); "
            f"got {copula!r}."
        )
    if dynamics is not None and not isinstance(dynamics, Dynamics):
        raise TypeError(
            "dynamics must be cm.dynamics.Patton(), GAS(), DCC(), DECO(), MarkovSwitching() or "
            "Regression(x); "
            f"got {dynamics!r}."
        )


class Specification:
    """The arguments of a ``CopulaModel`` as they were read, and the ``structure`` that they give.

    It gives no warning itself: :attr:`notes` has what looks wrong in the data. The copula has no
    term before ``first_row``, which a selection sets to compare its candidates on the same dates.
    """

    _check_width = staticmethod(check_several_series)

    def __init__(
        self,
        endog: Any,
        copula: Family,
        margins: Margin | str | Mapping[Any, Margin | str],
        dynamics: Dynamics | None,
        breaks: Mapping[Any, Sequence[str]] | None,
        overlap: str,
        first_row: int = 0,
    ) -> None:
        check_kinds(copula, dynamics)
        self.first_row = first_row
        self.overlap = choose("overlap", overlap, ("complete", "partial"))
        self.panel = panel = endog if isinstance(endog, Panel) else read_panel(endog)
        self._check_width(panel)
        check_values_vary(panel)
        self.copula = copula._for_columns(panel.names)
        self.dynamics = None if dynamics is None else dynamics._for_columns(panel.names)
        self.margins: dict[Hashable, Margin] = dict(
            zip(panel.labels, assign(margins, panel), strict=True)
        )
        check_stamps(panel.columns(), panel.index)
        self._unbroken = self._bound(list(self.margins.values()))
        self.breaks = self._spelled_out({} if breaks is None else read_breaks(breaks, panel.index))
        self.structure = self._assembled(self.breaks)
        self.structure.check()
        check_covariates(self.structure)
        self.notes = tuple(self._doubts())

    def _bound(self, margins: Sequence[Margin]) -> list[Marginal]:
        marginals = bind(margins, self.panel, self.panel)
        found = copies_among(self.panel, [x for m in marginals for x in m.filter.tables])
        return [
            replace(m, copies=tuple(c for c in found if c.owner == m.column.name))
            for m in marginals
        ]

    def _spelled_out(self, breaks: Mapping[Any, list[str]]) -> dict[Any, list[str]]:
        """``breaks``, with the names of the copula's parameters in place of "copula"."""
        if not any(COPULA in names for names in breaks.values()):
            return dict(breaks)
        unbroken, out = self._assembled({}), {}
        own = [name for name in unbroken.copula_names if not unbroken.parameters[name].shapes]
        for date, names in breaks.items():
            each = (own if name == COPULA else [name] for name in names)
            out[date] = list(dict.fromkeys(itertools.chain.from_iterable(each)))
        return {date: names for date, names in out.items() if names}

    def _copula_part(self, dynamics: Dynamics | None, x: Regressors | None) -> VaryingPart:
        """The copula under these ``dynamics``, with room for breaks."""
        family = self.copula if dynamics is None else dynamics._family(self.copula)
        if family._has_free_matrix:
            limit, remedy = "series with free correlations", "Use corr='equi' or corr='factor'."
            if isinstance(dynamics, DCC):
                limit, remedy = "series with moving correlations", "Use DECO()."
            subject = "The number of series in an unstructured correlation matrix"
            check_size(limit, len(self.panel.labels), subject, remedy)
        kind = SwitchingPart if isinstance(dynamics, MarkovSwitching) else VaryingPart
        part = kind(CopulaPart.of(family, self.panel.names), dynamics, x)
        part.copies = copies_among(self.panel, part.tables)
        return part

    def _checked_copula_part(self, x: Regressors | None) -> VaryingPart:
        """The same under the model's dynamics. If it cannot have them, the error names others."""
        try:
            return self._copula_part(self.dynamics, x)
        except UnsuitedError as error:
            names, others = [], [Patton(), GAS(), DCC(), DECO(), MarkovSwitching()]
            for other in others if x is None else [Regression(x.values), *others]:
                with suppress(ValueError):
                    self._copula_part(other, None)
                    names.append(f"{type(other).__name__}()")
            takes = f"the dynamics {listed(names)}" if names else "no dynamics"
            raise ValueError(f"{error} On these series, this copula takes {takes}.") from None

    def _assembled(self, breaks: Mapping[Any, list[str]]) -> Structure:
        marginals, index, is_partial = self._unbroken, self.panel.index, self.overlap == "partial"
        x, first_row = dynamics_x.bound(self.dynamics, self.panel, is_partial)
        varying = self._checked_copula_part(x)
        part = varying.constant
        if self.dynamics is not None or breaks:
            valid = Structure(tuple(marginals), varying, index).names
            valid += [f"copula.{part.parameters[i].short_name}" for i in varying.moving]
            if unknown := [n for names in breaks.values() for n in names if n not in valid]:
                raise ValueError(unknown_parameter(unknown[0], valid))
            varying = varying.with_segments(
                segments_of(breaks, index, "copula", varying.parameters)
            )
            part = varying if varying.varies else part
            marginals = [
                m.with_segments(segments_of(breaks, index, m.column.name, m.parameters))
                for m in marginals
            ]
        structure = Structure(
            tuple(marginals), part, index, is_partial, max(first_row, self.first_row)
        )
        _ = structure.parameters  # two with one name are refused now
        return structure

    def _doubts(self) -> list[Note]:
        structure, index = self.structure, self.panel.index
        marginals = structure.marginals
        texts = CODES.warnings([marginal.column for marginal in marginals], index)
        columns = [
            without_codes(marginal.column) if texts else marginal.column for marginal in marginals
        ]
        for check in dict.fromkeys(check for marginal in marginals for check in marginal.checks):
            each = zip(columns, marginals, strict=True)
            texts += check.warnings([column for column, m in each if check in m.checks], index)
        texts += stale_warnings(columns, index)
        texts += (of_calendar := calendar_warnings([m.column for m in marginals], index))
        texts += lag_warnings([found for marginal in marginals for found in marginal.copies])
        shared = (replace(structure, first_row=0) if structure.first_row else structure).overlap
        if not structure.is_partial and len(marginals) > 2 and shared.size < len(index):
            terms = structure.terms_on(np.arange(len(index)))
            texts += lost_dates_warnings(structure.columns, terms, shared.size)
        in_order = self.dynamics or any(m.filter.is_dynamic or m.segments.breaks for m in marginals)
        texts += [REORDERED] if self.panel.reordered and in_order else []
        notes = [Note(text, DataWarning) for text in texts] + lag_notes(structure, self.panel)
        are_levels = any(LEVELS.find(column, index) for column in columns)
        if of_calendar or are_levels or not (in_order or is_dated(index)):
            return notes
        residuals = [Column(m.column.name, m.filter.start_residuals(), m.rows) for m in marginals]
        return notes + lead_notes(residuals, index, any(m.filter.made for m in marginals))

    def with_copula(
        self, copula: Family, dynamics: Dynamics | None, breaks: Mapping[Any, list[str]]
    ) -> "Specification":
        """Another copula on the same data and margins, which are not read and checked again."""
        other, names = copy.copy(self), self.panel.names
        other.copula = copula._for_columns(names)
        other.dynamics = None if dynamics is None else dynamics._for_columns(names)
        other.breaks = other._spelled_out(breaks)
        other.structure = other._assembled(other.breaks)
        other.structure.check_copula()
        check_covariates(other.structure)
        outdated = lag_notes(self.structure, self.panel)
        other.notes = (
            *(n for n in self.notes if n not in outdated),
            *lag_notes(other.structure, self.panel),
        )
        if dynamics and self.panel.reordered and Note(REORDERED, DataWarning) not in self.notes:
            other.notes += (Note(REORDERED, DataWarning),)
        return other

    def check_can_break(self, names: list[str]) -> None:
        """Raise unless these parameters can break, and the rows' labels have an order."""
        self._assembled({as_label(self.panel.index[-1], self.panel.index): names})

    def from_row(self, first_row: int) -> "Specification":
        """The model whose copula has no term before this row."""
        other = copy.copy(self)
        other.first_row = first_row
        return other.with_copula(self.copula, self.dynamics, self.breaks)

    def portable_dynamics(self) -> Dynamics | None:
        """The dynamics, with any tables in it aligned to the data's dates."""
        return dynamics_x.portable(self.dynamics, self.panel)

    def portable_margins(self) -> list[dict[str, Any]]:
        """Each margin's arguments, with any data in them aligned to its series' dates."""
        each = zip(self.margins.values(), self.structure.marginals, strict=True)
        return [margin._portable_spec(self.panel, bound.column) for margin, bound in each]

    def portable_margin_objects(self) -> list[Margin]:
        """The margins that have those arguments."""
        each = zip(self.margins.values(), self.portable_margins(), strict=True)
        return [type(margin)(**spec) for margin, spec in each]

    def changed(self, endog: pd.DataFrame | Panel, **changes: Any) -> "Specification":
        """The model on other data with the same columns, and with some other arguments."""
        arguments = {n: getattr(self, n) for n in ("copula", "breaks", "overlap", "first_row")}
        arguments["dynamics"] = self.portable_dynamics()
        if "margins" not in changes:
            arguments["margins"] = dict(
                zip(self.margins, self.portable_margin_objects(), strict=True)
            )
        return Specification(endog, **(arguments | changes))

    def simulated(self, sample: pd.DataFrame, history: History, **changes: Any) -> "Specification":
        """:meth:`changed`, for a ``sample`` from the last rows of a simulated ``history``."""
        given = (
            assign(changes["margins"], self.panel)
            if "margins" in changes
            else self.portable_margin_objects()
        )

        def simulated(recipe: Recipe) -> Recipe:
            return recipe._simulated(self.panel, history, sample.index)

        margins = {j: m._with_recipes(simulated) for j, m in zip(self.margins, given, strict=True)}
        dynamics = dynamics_x.with_recipes(
            changes.get("dynamics", self.portable_dynamics()), simulated
        )
        first_row = self.first_row if sample.index.equals(self.panel.index) else 0
        changes |= {"margins": margins, "dynamics": dynamics, "first_row": first_row}
        return self.changed(sample, **changes)

    def extended(self, new_data: Any, regressors: Any) -> "Specification":
        """The model on its own data and then ``new_data``."""
        later, structure = read_later_rows(self.panel, new_data), self.structure
        marginals, taken = structure.marginals, structure.known_regressors
        if not any(term.source.weights for term in structure.made_regressors):  # which take prices
            refuse_unused(regressors, structure.reads(regressors))
        check_names(structure, regressors)

        def updated(owner: str, recipe: Recipe) -> Recipe:
            newer = partial(series_given, regressors, owner, taken=taken)
            return recipe._updated(self.panel.index, newer)

        margins = {}
        for (label, margin), bound in zip(self.margins.items(), marginals, strict=True):
            margins[label] = margin._continued(self.panel, bound.column, later, regressors)
            if any(x.midas for x in bound.filter.tables):
                margins[label] = margins[label]._with_recipes(partial(updated, bound.column.name))
        dynamics = dynamics_x.with_recipes(self.dynamics, partial(updated, COPULA))
        dynamics = dynamics_x.continued(
            dynamics, self.panel, later, regressors, structure.is_partial
        )
        longer = self.changed(self.panel.followed_by(later), margins=margins, dynamics=dynamics)
        earlier, columns, index = self.panel.columns(), longer.panel.columns(), longer.panel.index
        texts = CODES.new_warnings(earlier, columns, index) or continuity_warnings(
            self.panel, later
        )
        if not texts:  # values in other units would all be named as wrong prices
            checked = [j for j, m in enumerate(marginals) if WRONG_VALUES in m.checks]
            texts += WRONG_VALUES.new_warnings(
                [earlier[j] for j in checked], [columns[j] for j in checked], index
            )
            texts += STILL_END.new_warnings(earlier, columns, index)
        if regressors is None:
            for term in longer.structure.made_regressors:
                texts += term.doubts_of_last(len(later.index))
        for old, x in zip(structure.tables, longer.structure.tables, strict=True):
            x.warn_if_far(x.values[len(old.values) :, x.given], len(old.values))
        for text in texts + RUNS.new_warnings(earlier, columns, index):
            warn(text, DataWarning)
        return longer


class SingleSeries(Specification):
    """One series and its margin: a model whose copula has no pair and no parameter.

    If the series is a column of a ``whole`` table, the margin may have lags of the others.
    """

    _check_width = staticmethod(check_one_series)

    def __init__(self, series: Any, margin: Margin, whole: Panel | None = None) -> None:
        self._whole = whole
        super().__init__(series, Independence(), margin, None, None, "complete")

    def _bound(self, margins: Sequence[Margin]) -> list[Marginal]:
        if self._whole is None:
            return super()._bound(margins)
        return bind(margins, self.panel, self._whole)

    def with_margin(self, margin: Margin) -> "SingleSeries":
        """The series under another margin. The data are checked again only if the checks differ."""
        (marginal,), earlier = self._bound([margin]), self.structure.marginals[0]
        kinds = [(m.checks, m.filter.is_dynamic) for m in (marginal, earlier)]
        if kinds[0] != kinds[1]:
            return SingleSeries(self.panel, margin, self._whole)
        other = copy.copy(self)
        other.margins, other._unbroken = dict.fromkeys(self.margins, margin), [marginal]
        other.structure = other._assembled({})
        return other

    def without_first(self, count: int) -> "SingleSeries":
        """The model without the first ``count`` values of its series."""
        if not count:
            return self
        other, cut = copy.copy(self), self.structure.marginals[0].on(slice(count, None))
        other.structure = replace(self.structure, marginals=(cut,))
        other.structure.check()
        return other
