"""The choice of the family, its rotation and its dynamics by an information criterion."""

from collections.abc import Hashable, Mapping, Sequence
from typing import Any, NamedTuple

from copulamodels import families as f
from copulamodels.common.labels import COPULA
from copulamodels.common.messages import warn_of
from copulamodels.common.options import choose
from copulamodels.common.parallel import check_workers
from copulamodels.dynamics import Dynamics
from copulamodels.estimation import findings
from copulamodels.estimation.fitted_model import FittedModel
from copulamodels.estimation.search import Settings
from copulamodels.likelihood.breaks import read_breaks
from copulamodels.likelihood.specification import Specification, check_kinds
from copulamodels.likelihood.structure import unknown_parameter
from copulamodels.margins.arch.arch_margin import DEFAULT_MARGIN
from copulamodels.margins.base import Margin
from copulamodels.model import results_of
from copulamodels.numerics.correlation import pairs
from copulamodels.results import members
from copulamodels.results.selection import Selection
from copulamodels.studies.candidates import (
    CRITERIA,
    Attempt,
    attempted,
    fit_all,
    fitted_margins,
    named,
    ranked,
)

# This list is fixed: a new family does not join it, so that a script keeps its choice.
DEFAULT_FAMILIES = (
    *(f.Gaussian(), f.StudentT(), f.Clayton(), f.Gumbel(), f.Frank(), f.Joe()),
    *(f.Plackett(), f.SymmetrizedJoeClayton()),
)

_Breaks = Mapping[Any, list[str]]


class _Candidate(NamedTuple):
    """``key`` is the user's name for the family, and ``is_turned`` whether we added a rotation."""

    key: Hashable | None
    family: f.Family
    dynamics: Dynamics | None
    is_turned: bool


def _read_candidates(families: Any, dynamics: Any) -> tuple[list[Any], list[Any]]:
    items = named(
        "families", DEFAULT_FAMILIES if families is None else families, "[cm.families.Clayton()]"
    )
    if dynamics is None or isinstance(dynamics, Dynamics):
        dynamics = [dynamics]
    recursions = [d for _, d in named("dynamics", dynamics, "[None, cm.dynamics.GAS()]")]
    for _, family in items:
        for recursion in recursions:
            check_kinds(family, recursion)
    return items, recursions


def _model(base: Specification, breaks: _Breaks, candidate: _Candidate) -> Specification:
    """The candidate, with a break in those of the named parameters that its copula has."""
    unbroken = base.with_copula(candidate.family, candidate.dynamics, base.breaks)
    if breaks == base.breaks:
        return unbroken
    own, chosen = unbroken.structure.copula_names, {}
    for date, names in breaks.items():
        of_margins = base.breaks.get(date, [])
        asked = [name for name in names if name not in of_margins]
        found = [name for name in asked if name in (*own, COPULA)]
        if asked and not found:
            raise ValueError(
                f"{unknown_parameter(asked[0], own)} To break every parameter of every candidate, "
                f"write {COPULA!r} in breaks."
            )
        chosen[date] = [*of_margins, *found]
    return base.with_copula(candidate.family, candidate.dynamics, chosen)


def _check_break_names(base: Specification, breaks: _Breaks, attempts: list[Attempt]) -> None:
    """Raise for a parameter that no candidate has."""
    models = [model for model in attempts if not isinstance(model, str)]
    known = list(dict.fromkeys(name for model in models for name in model.structure.names))
    for name in (name for names in breaks.values() for name in names):
        is_unknown = name not in (COPULA, *known, *base.structure.names)
        if is_unknown and (models or not str(name).startswith("copula.")):
            raise ValueError(unknown_parameter(name, known or base.structure.names))


def _on_common_dates(attempts: list[Attempt]) -> list[Attempt]:
    """The candidates, without the first dates on which any one's covariates lack their lags."""
    first = max((a.structure.first_row for a in attempts if not isinstance(a, str)), default=0)
    return [
        a if isinstance(a, str) or a.structure.first_row == first else attempted(a.from_row, first)
        for a in attempts
    ]


def _label(candidate: _Candidate, model: Attempt, has_dynamics: bool) -> Hashable:
    key, family, dynamics, is_turned = candidate
    if key is None and not isinstance(model, str):
        return model.structure.copula.label
    if key is not None and not (is_turned or has_dynamics):
        return key
    name = family._label() if key is None else f"{key}"
    if key is not None and is_turned:
        name += f", rotated {family.rotation}"
    return name if dynamics is None else f"{name}; {type(dynamics).__name__}"


def _figures(fitted: FittedModel) -> dict[str, float]:
    return {name: getattr(fitted, name) for name in ("llf", "llf_copula", "df_model", "aic", "bic")}


def select_copula(
    returns: Any,
    margins: Margin | str | Mapping[Any, Margin | str] = DEFAULT_MARGIN,
    families: Sequence[f.Family] | Mapping[Any, f.Family] | None = None,
    dynamics: Sequence[Dynamics | None] = (None,),
    criterion: str = "aic",
    *,
    overlap: str = "complete",
    breaks: Mapping[Any, Sequence[str]] | None = None,
    n_jobs: int | None = None,
    progress: bool | None = None,
) -> Selection:
    """Fit the margins once, then every family with every dynamics, and choose the best.

    Parameters
    ----------
    returns : DataFrame, array, or dict or list of Series
        A row for each date and a column for each series, with NaN where a series is not observed.
    margins : ArchMargin, IIDMargin, "empirical", "uniform", or a dict of these by column
        The model of each single series. By default a constant mean with GARCH(1,1) variance and
        normal innovations.
    families : list or dict of families, optional
        By default the Gaussian, t, Clayton, Gumbel, Frank, Joe, Plackett and symmetrized
        Joe-Clayton. A family made for one sign, if it has no rotation, is tried at 0 and 180
        degrees; for two series with a negative rank correlation, at 90 and 270. A dict's keys name
        the rows.
    dynamics : list of Dynamics or None
        None is the constant copula: ``[None, cm.dynamics.GAS()]`` tries each family both ways. If
        the lags of one candidate's covariates cost some first dates, every candidate loses those.
    criterion : {"aic", "bic"}
        The information criterion, Akaike's or Schwarz's. The lowest value wins.
    overlap : {"complete", "partial"}
        The dates that the copula uses: those with every series, or those with two or more.
    breaks : dict, optional
        From a date to the names of the parameters that take a second value from that date on. Each
        candidate takes the named copula parameters that it has, and the name ``"copula"`` stands
        for all of them: ``{"2008-09-15": ["copula"]}``.
    n_jobs : int, optional
        The number of workers, or -1 for all cores. The outcome is the same for any number.
    progress : bool, optional
        Whether to show a bar. By default a bar appears on long runs.

    Returns
    -------
    Selection
        ``best`` is the chosen :class:`CopulaResults`; its errors take the choice as given.
        ``table`` has a row for each candidate, best first, and ``results`` has each row's fit. A
        candidate is never chosen if it fails, does not converge, or has a recursion that is
        explosive or stuck at a bound. The ``note`` column has the reason, and each candidate's
        warnings. Only the chosen fit issues its warnings.

    Examples
    --------
    >>> import copulamodels as cm
    >>> u = cm.families.Gumbel(2.0, rotation=180).rvs(1000, rng=0)
    >>> cm.select_copula(u, "uniform").table.index[0]
    'Gumbel, rotated 180'
    """
    criterion = choose("criterion", criterion, CRITERIA)
    check_workers(n_jobs)
    items, recursions = _read_candidates(families, dynamics)
    base = Specification(returns, f.Independence(), margins, None, None, overlap)
    dated = {} if breaks is None else read_breaks(breaks, base.panel.index)
    of_margins = {
        d: [n for n in names if n in base.structure.parameters] for d, names in dated.items()
    }
    base = base.with_copula(base.copula, None, {d: n for d, n in of_margins.items() if n})
    warn_of(base.notes)
    likelihood, solution = fitted_margins(base, Settings(n_jobs=n_jobs, progress=progress))
    points = likelihood.points(solution.x)
    is_negative = points.k == 2 and points.uniform_correlations[pairs(2)][0] < 0
    distinct: dict[Hashable, _Candidate] = {}
    for key, listed in items:
        for family in listed._rotations(is_negative):
            for recursion in recursions:
                candidate = _Candidate(key, family, recursion, family.rotation != listed.rotation)
                distinct.setdefault(candidate[:3], candidate)
    attempts = [attempted(_model, base, dated, c) for c in distinct.values()]
    _check_break_names(base, dated, attempts)
    attempts = _on_common_dates(attempts)
    each = zip(distinct.values(), attempts, strict=True)
    labels = members.numbered_if_repeated([_label(*both, any(recursions)) for both in each])
    starts = likelihood.margin_params(solution.x)
    of_margins_alone = findings.of_estimate(likelihood, solution)
    outcomes = dict(zip(labels, fit_all(attempts, n_jobs, progress, starts), strict=True))
    found = ranked(outcomes, _figures, criterion, "the copula", of_margins_alone)
    warn_of(note for note in found.fits[found.best].notes if note not in base.notes)
    results = {label: results_of(fitted) for label, fitted in found.fits.items()}
    return Selection(found.table, results, results[found.best])
