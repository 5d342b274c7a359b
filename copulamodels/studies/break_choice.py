"""The number and the dates of breaks, by an information criterion."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from copulamodels.common.aliases import Array
from copulamodels.common.messages import Note, listed, warn_of
from copulamodels.common.options import choose, count
from copulamodels.data.checks import MIN_DATES, common_rows
from copulamodels.data.dates import show
from copulamodels.estimation.break_dates import Segment, best_partitions, cutoff, date_profile
from copulamodels.estimation.fit import Estimator
from copulamodels.estimation.fitted_model import FittedModel
from copulamodels.exceptions import InferenceWarning
from copulamodels.likelihood.breaks import read_trim
from copulamodels.likelihood.specification import Specification
from copulamodels.model import CopulaModel, results_of
from copulamodels.results.selection import BreakSelection, FittedOnDemand
from copulamodels.studies.candidates import CRITERIA, attempted, ranked

# What a date counts for in Akaike's criterion, in parameters (Ninomiya 2015).
_DATE_IN_AIC = 3
# The most times that a set of dates is moved to where its own estimates put it.
_MOST_MOVES = 4
# With more other parameters than this, a profile of the dates holds them at their estimates.
_MOST_SHARED = 100
# The gain in log-likelihood by which one date rejects another at the 5% level.
_CLEARLY = -np.log1p(-np.sqrt(0.95))


class _Partition(NamedTuple):
    """A fit with breaks at these places among the search's dates, and its segments."""

    places: tuple[int, ...]
    fitted: FittedModel
    segments: list[Segment]


class _Search:
    """Fits of one model with breaks in the parameters ``names``."""

    def __init__(self, model: Specification, names: list[str], trim: float) -> None:
        self._model, self._names = model, names
        self._base = base = FittedModel(model, Estimator().without_errors()(model.structure))
        likelihood, structure = base.likelihood, base.structure
        self._which = np.flatnonzero(np.isin(likelihood.names, names))
        self._starts = likelihood.margin_params(base.x)
        parts = {structure.parameters[name].part for name in names}
        shared = [
            i
            for i, p in enumerate(likelihood.parameters)
            if p.part in parts and p.name not in names
        ]
        self._shared = np.array(shared if len(shared) <= _MOST_SHARED else [], dtype=int)
        row_sets = [*(marginal.rows for marginal in structure.marginals), structure.overlap]
        self.rows = common_rows([row_sets[part] for part in parts], len(parts))
        self._dates = np.searchsorted(likelihood.calendar, self.rows)
        self.shortest = max(int(np.ceil(trim * self.rows.size)), MIN_DATES)
        self._tried: dict[tuple[int, ...], _Partition | str] = {}

    def fit(self, places: Sequence[int], estimator: Estimator) -> FittedModel:
        """The ordinary fit with breaks at these places."""
        model, breaks = self._model, dict(self._model.breaks)
        for date in model.panel.index[self.rows[list(places)]]:
            breaks[date] = [*breaks.get(date, []), *self._names]
        broken = model.with_copula(model.copula, model.dynamics, dict(sorted(breaks.items())))
        structure = broken.structure
        if set(self._names) <= set(structure.copula_names):
            structure = replace(structure, margin_starts=self._starts)
        return FittedModel(broken, estimator(structure))

    def _partition(self, places: tuple[int, ...]) -> _Partition:
        base = self._base
        fitted = self.fit(places, Estimator().without_errors()) if places else base
        whole, segments = fitted.likelihood.by_part(fitted.fit.params), []
        for row in self.rows[[0, *places]]:
            params = base.fit.params.copy()
            for i, (name, record) in enumerate(base.structure.parameters.items()):
                record = fitted.structure.parameters[name]
                layout, position = fitted.structure.parts[record.part].segments, record.position
                if name in self._names and layout.breaks:
                    position = layout.members[layout.which(row), position]
                params[i] = whole[record.part][position]
            x = base.likelihood.coordinates(params)
            segments.append(Segment(base.likelihood, x, self._which, self._shared, self._dates))
        return _Partition(places, fitted, segments)

    def at(self, places: Sequence[int]) -> _Partition | str:
        """The partition with these breaks, or why there is none."""
        if (key := tuple(places)) not in self._tried:
            self._tried[key] = attempted(self._partition, key)
        return self._tried[key]

    def profile(self, found: _Partition, number: int) -> tuple[Array, Array]:
        """The places for one break between its neighbours, and their log-likelihoods."""
        edges = [0, *found.places, self.rows.size]
        dates = np.arange(edges[number] + 1, edges[number + 2])
        return dates, date_profile(found.segments, edges, number)

    def _top(self, found: _Partition, number: int) -> tuple[float, int]:
        """The highest allowed point of that profile, and its place."""
        dates, values = self.profile(found, number)
        inside = slice(self.shortest - 1, dates.size + 1 - self.shortest)
        return values[inside].max(), int(dates[inside][values[inside].argmax()])

    def _moved(self, found: _Partition) -> list[int]:
        """Each break at the top of its profile, unless its neighbour has come too near."""
        places = [0, *found.places, self.rows.size]
        for number in range(len(found.places)):
            if (place := self._top(found, number)[1]) - places[number] >= self.shortest:
                places[number + 1] = place
        return places[1:-1]

    def _split(self, found: _Partition) -> list[list[int]]:
        """The breaks with one more, where the scores speak most for it, if there is room."""
        tops, segments = [], found.segments
        for number, (start, stop) in enumerate(pairwise([0, *found.places, self.rows.size])):
            if stop - start >= 2 * self.shortest:
                places = tuple(sorted([*found.places, (start + stop) // 2]))
                twice = [*segments[: number + 1], *segments[number:]]
                tops.append(self._top(_Partition(places, found.fitted, twice), number))
        return [sorted([*found.places, max(tops)[1]])] if tops else []

    def settled(self, places: Sequence[int]) -> _Partition | str:
        """The partition that is reached from these places."""
        found = self.at(places)
        for _ in range(_MOST_MOVES):
            if isinstance(found, str) or isinstance(other := self.at(self._moved(found)), str):
                break
            if not other.fitted.llf > found.fitted.llf:
                break
            found = other
        return found

    def _candidates(self, found: _Partition) -> list[Segment]:
        """Its segments, and rough estimates on stretches of one and of two shortest segments."""
        out, n = list(found.segments), self.rows.size
        for length in (self.shortest, 2 * self.shortest):
            for start in np.linspace(0, n - length, 3 * n // (2 * length)).astype(int).tolist():
                segment = found.segments[
                    np.searchsorted(found.places, start + length // 2, "right")
                ]
                out.append(segment.towards(slice(start, start + length)))
        return out

    def partitions(self, most: int) -> dict[int, _Partition | str]:
        """The best partition found for each number of breaks.

        The dynamic programme holds the shared parameters, so the partition before is also split. A
        second round starts from the finest partition, in which a large break hides no small one.
        """
        best, terms = {0: self.at(())}, list[Array]()
        for _ in range(2 if most else 0):
            fitted = [found for found in best.values() if not isinstance(found, str)]
            terms += [segment.terms for found in fitted[:-1] for segment in found.segments]
            terms += [segment.terms for segment in self._candidates(fitted[-1])]
            for size, places in enumerate(best_partitions(np.array(terms), most, self.shortest), 1):
                fewer = best[size - 1]
                starts = [places, *([] if isinstance(fewer, str) else self._split(fewer))]
                found = [*([best[size]] if size in best else []), *map(self.settled, starts)]
                best[size] = max(
                    found, key=lambda p: -np.inf if isinstance(p, str) else p.fitted.llf
                )
        return best

    def is_shut_out(self, found: _Partition) -> bool:
        """Whether a break is clearly likelier on a date that would leave a segment too short."""
        profiles = (self.profile(found, i) for i in range(len(found.places)))
        each = zip(profiles, found.places, strict=True)
        return any(values.max() > values[at - dates[0]] + _CLEARLY for (dates, values), at in each)

    def intervals(self, found: _Partition) -> pd.DataFrame:
        """Each date with its 95% interval."""
        edges, rows = [0, *found.places, self.rows.size], []
        for number, (before, after) in enumerate(pairwise(found.segments)):
            dates, values = self.profile(found, number)
            start, date, stop = edges[number : number + 3]
            floor = values[date - start - 1] - cutoff(before, after, start, date, stop, 0.05)
            rows.append(self.rows[[date, *dates[values >= floor][[0, -1]]]])
        columns = zip(("date", "lower", "upper"), np.reshape(rows, (-1, 3)).T, strict=True)
        table = pd.DataFrame({n: self._model.panel.index[at.astype(int)] for n, at in columns})
        return table.set_axis(pd.RangeIndex(1, len(rows) + 1, name="break"))


def _figures(known: int, fitted: FittedModel) -> dict[str, float]:
    extra = len(fitted.specification.breaks) - known
    return {
        "llf": fitted.llf,
        "df_model": fitted.df_model,
        "aic": fitted.aic + 2.0 * _DATE_IN_AIC * extra,
        "bic": fitted.bic + np.log(fitted.structure.overlap.size) * extra,
    }


def _result(task: _Search, partitions: dict[int, Any], names: list[str], number: int) -> Any:
    found: _Partition = partitions[number]
    fitted = task.fit(found.places, Estimator())
    if number:
        dates = task.intervals(found).itertuples(index=False)
        shown = [f"{show(date)} ({show(lower)} to {show(upper)})" for date, lower, upper in dates]
        notes = [
            Note(
                f"select_breaks dated the breaks in {listed(names)}, with these 95% intervals: "
                f"{listed(shown)}. The standard errors and tests take the dates as known."
            )
        ]
        if task.is_shut_out(found):
            text = (
                f"A break is clearly likelier where it leaves a regime under {task.shortest} "
                "dates, which trim forbids. A smaller trim can find it."
            )
            notes.append(Note(text, InferenceWarning))
        dated = tuple(name for name in fitted.names if name.rpartition("@")[0] in names)
        fit = replace(fitted.fit, notes=(*fitted.fit.notes, *notes), dated=dated)
        fitted = FittedModel(fitted.specification, fit)
    return results_of(fitted)


def select_breaks(
    model: CopulaModel,
    params: str | Sequence[str] | None = None,
    max_breaks: int = 3,
    trim: float = 0.15,
    criterion: str = "bic",
) -> BreakSelection:
    """Find how many times some parameters break, and when.

    For each number of breaks, the dates are those with the highest likelihood. They are found by
    dynamic programming on each date's log-likelihood, as in Bai and Perron (2003). An information
    criterion then chooses the number.

    Parameters
    ----------
    model : CopulaModel
        The model. It may have known breaks in other parameters.
    params : str or list of str, optional
        The parameters that take a new value at each break. By default all the copula's.
    max_breaks : int
        The most breaks that are tried.
    trim : float
        The least share of the dates that a regime has.
    criterion : {"bic", "aic"}
        The information criterion. Each date counts as one parameter in "bic", and as three in
        "aic" (Ninomiya 2015).

    Returns
    -------
    BreakSelection
        ``best`` is the chosen :class:`CopulaResults`, an ordinary fit with ``breaks``. ``dates``
        has the first ``date`` of each later regime, and the ``lower`` and ``upper`` end of its 95%
        interval. ``table`` and ``results`` are by the number of breaks.

    Examples
    --------
    >>> import copulamodels as cm
    >>> u = cm.families.Gaussian([0.1] * 400 + [0.8] * 600).rvs(1000, rng=0)
    >>> selection = cm.select_breaks(cm.CopulaModel(u, cm.families.Gaussian(), "uniform"))
    >>> (first,) = selection.dates.itertuples()
    >>> first.lower <= 400 <= first.upper
    True
    """
    if not isinstance(model, CopulaModel):
        raise TypeError(f"model must be a CopulaModel, such as res.model; got {model!r}.")
    criterion, trim = choose("criterion", criterion, CRITERIA), read_trim(trim)
    max_breaks, specification = count("max_breaks", max_breaks, 0), model._specification
    names, structure = specification.structure.breaking(params)[0], specification.structure
    if broken := [name for name in names if structure.parameters[name].segment]:
        raise ValueError(
            f"The model already has the break {broken[0]}. select_breaks dates all the breaks of "
            "its parameters, so leave that one out of the model, or name others in params."
        )
    specification.check_can_break(names)
    task = _Search(specification, names, trim)
    most = min(max_breaks, task.rows.size // task.shortest - 1)
    partitions = task.partitions(max(most, 0))
    outcomes: dict[Any, FittedModel | str] = {
        number: found if isinstance(found, str) else found.fitted
        for number, found in partitions.items()
    }
    if most < max_breaks:
        outcomes[most + 1] = f"So many regimes of {task.shortest} dates do not fit into the sample."
    figures = partial(_figures, len(specification.breaks))
    ranking = ranked(outcomes, figures, criterion, "the number of breaks")
    results = FittedOnDemand(list(ranking.fits), partial(_result, task, partitions, names))
    best, chosen = results[ranking.best], partitions[int(ranking.table.index[0])]
    assert not isinstance(chosen, str)
    warn_of(best._fitted.fit.notes)
    return BreakSelection(
        ranking.table.rename_axis("breaks"), results, best, task.intervals(chosen)
    )
