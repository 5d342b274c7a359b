"""The choice of each series' margin by an information criterion."""

import itertools
from collections.abc import Callable, Hashable, Mapping, Sequence
from functools import partial
from typing import Any

import pandas as pd

from copulamodels.common.messages import Note, about_series, warn_of
from copulamodels.common.options import choose
from copulamodels.common.parallel import check_workers
from copulamodels.data.checks import check_values_vary
from copulamodels.data.panel import Panel, read_panel
from copulamodels.estimation.fitted_model import FittedModel
from copulamodels.likelihood.specification import SingleSeries
from copulamodels.margins.arch.arch_margin import ArchMargin
from copulamodels.margins.assign import read_margin
from copulamodels.margins.base import Margin
from copulamodels.results import members
from copulamodels.results.margin import MarginResults, margin_criteria
from copulamodels.results.selection import FittedOnDemand, Selection
from copulamodels.studies.candidates import CRITERIA, Attempt, attempted, fit_all, named, ranked

_MEANS: list[dict[str, Any]] = [{}, {"mean": "AR", "lags": 1}]
_MEANS += [{"mean": "ARMA", "lags": 1, "ma_lags": 1}]
_VARIANCES: list[dict[str, Any]] = [{"vol": "Constant"}, {}, {"o": 1}]
_DISTRIBUTIONS = ("normal", "t", "skewt")


def _default_candidates() -> list[Margin]:
    choices = itertools.product(_MEANS, _VARIANCES, _DISTRIBUTIONS)
    return [ArchMargin(**mean, **variance, dist=dist) for mean, variance, dist in choices]


def _models(panel: Panel, column: int, margins: Sequence[Margin]) -> list[Attempt]:
    """One series under each margin."""
    out: list[Attempt] = []
    build: Callable[[Margin], SingleSeries] = partial(
        SingleSeries, panel.of_column(column), whole=panel
    )
    for margin in margins:
        out.append(model := attempted(build, margin))
        build = model.with_margin if isinstance(model, SingleSeries) else build
    return out


def _on_a_common_sample(attempts: list[Attempt]) -> list[Attempt]:
    """One series' candidates, with likelihoods of one kind over the same dates."""
    marginals = [a.structure.marginals[0] for a in attempts if isinstance(a, SingleSeries)]
    has_density = any(m.has_likelihood and not m.is_empirical for m in marginals)
    longest = max((m.filter.hold_back for m in marginals), default=0)

    def comparable(model: Attempt) -> Attempt:
        if not isinstance(model, SingleSeries):
            return model
        marginal = model.structure.marginals[0]
        if not marginal.has_likelihood or (marginal.is_empirical and has_density):
            return "This margin has no density, so its criterion cannot be compared with others."
        return attempted(model.without_first, longest - marginal.filter.hold_back)

    return [comparable(model) for model in attempts]


def _labels(
    candidates: list[tuple[Hashable | None, Margin]], attempts: list[list[Attempt]]
) -> list[Hashable]:
    """The user's keys, or each margin in words."""
    names = []
    for (_, margin), models in zip(candidates, zip(*attempts, strict=True), strict=True):
        bound = (m.structure.marginals[0].label for m in models if not isinstance(m, str))
        names.append(next(bound, repr(margin)))
    each = zip(candidates, members.numbered_if_repeated(names), strict=True)
    return [name if key is None else key for (key, _), name in each]


def _figures(fitted: FittedModel) -> dict[str, float]:
    return {"nobs": fitted.structure.marginals[0].rows.size, **margin_criteria(fitted, 0)}


def _result(fits: Mapping[Hashable, FittedModel], label: Hashable) -> MarginResults:
    return members.margin(fits[label], 0)


def _winners_warnings(winners: Sequence[FittedModel]) -> list[Note]:
    """The warnings of the chosen margins, with one for all the series that have the same cause."""
    return about_series(
        (Note(note.text.replace(repr(name), "{}"), note.category), name)
        for fitted in winners
        for name in fitted.panel.names
        for note in fitted.notes
    )


def select_margins(
    returns: Any,
    candidates: Sequence[Margin] | Mapping[Any, Margin] | None = None,
    criterion: str = "bic",
    *,
    n_jobs: int | None = None,
    progress: bool | None = None,
) -> Selection:
    """Fit every candidate margin to every series, and choose each series' best.

    A *margin* is the model of a single series. A series' candidates are all scored on the same
    dates: the dates after the longest lag of any candidate.

    Parameters
    ----------
    returns : DataFrame, array, Series, or dict or list of Series
        A row for each date and a column for each series, with NaN where a series is not observed.
    candidates : list or dict of margins, optional
        A dict's keys name the rows. By default there are 27: a constant, AR(1) or ARMA(1,1) mean;
        a constant, GARCH(1,1) or GJR-GARCH(1,1,1) variance; and normal, t or skewed t innovations.
        Margins with ``dist="empirical"`` can be compared with each other only.
    criterion : {"bic", "aic"}
        The information criterion, Akaike's or Schwarz's. The lowest value wins.
    n_jobs : int, optional
        The number of workers, or -1 for all cores. The outcome is the same for any number.
    progress : bool, optional
        Whether to show a bar. By default a bar appears on long runs.

    Returns
    -------
    Selection
        ``best`` is a dict by column, for ``CopulaModel``'s ``margins``. ``table`` has a row for
        each series and candidate, with each series' best first, and ``results[series, candidate]``
        is that row's :class:`MarginResults`. A candidate that fails or does not converge is never
        chosen. The ``note`` column has the reason, and each candidate's warnings. Only the chosen
        margins issue their warnings.

    Examples
    --------
    >>> import copulamodels as cm
    >>> returns = cm.log_returns(cm.datasets.oil_and_stocks())
    >>> candidates = {"normal": cm.ArchMargin(), "t": cm.ArchMargin(dist="t")}
    >>> cm.select_margins(returns, candidates).table.loc["oil"].index.tolist()
    ['t', 'normal']
    """
    criterion, panel = choose("criterion", criterion, CRITERIA), read_panel(returns)
    check_workers(n_jobs)
    check_values_vary(panel)
    given = _default_candidates() if candidates is None else candidates
    items = [
        (key, read_margin(margin, "candidate"))
        for key, margin in named("candidates", given, "[cm.ArchMargin(dist='t')]")
    ]
    margins = [margin for _, margin in items]
    bound = [_models(panel, j, margins) for j in range(len(panel.labels))]
    labels = _labels(items, bound)
    attempts = [model for models in bound for model in _on_a_common_sample(models)]
    outcomes = iter(fit_all(attempts, n_jobs, progress))
    rankings = {
        series: ranked(
            dict(zip(labels, outcomes, strict=False)), _figures, criterion, f"column {series!r}"
        )
        for series in panel.labels
    }
    warn_of(_winners_warnings([found.fits[found.best] for found in rankings.values()]))
    fits: dict[Hashable, FittedModel] = {
        (series, label): fit
        for series, found in rankings.items()
        for label, fit in found.fits.items()
    }
    table = pd.concat([found.table for found in rankings.values()])
    series = pd.Index(list(rankings), tupleize_cols=False).repeat(len(labels))
    index = pd.MultiIndex.from_arrays([series, table.index], names=["series", "candidate"])
    return Selection(
        table.set_axis(index),
        FittedOnDemand(list(fits), partial(_result, fits)),
        {series: margins[labels.index(found.best)] for series, found in rankings.items()},
    )
