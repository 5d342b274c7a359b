"""The choice of a vine's trees and families, which pyvinecopulib makes."""

import itertools
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import joblib
import numpy as np
from scipy import special

from copulamodels import families as f
from copulamodels.common.aliases import Array
from copulamodels.common.labels import label_text
from copulamodels.common.messages import Note, listed, quoted, warn_of
from copulamodels.common.options import choose, count
from copulamodels.common.parallel import check_workers
from copulamodels.core.points import Points
from copulamodels.core.terms import Terms
from copulamodels.data.checks import MIN_DATES
from copulamodels.estimation.fit import Estimator
from copulamodels.estimation.fitted_model import FittedModel
from copulamodels.estimation.search import Settings
from copulamodels.exceptions import DataWarning
from copulamodels.families.vine import conversion
from copulamodels.families.vine.vine_family import check_edges, edge_name
from copulamodels.likelihood.specification import Specification
from copulamodels.margins.arch.arch_margin import DEFAULT_MARGIN
from copulamodels.margins.base import Margin
from copulamodels.model import results_of
from copulamodels.results.results import CopulaResults
from copulamodels.studies.candidates import CRITERIA, fitted_margins, named
from copulamodels.studies.copula_choice import DEFAULT_FAMILIES


def _read_families(families: Any) -> list[Any]:
    given = DEFAULT_FAMILIES[:6] if families is None else families  # pyvinecopulib has these six
    out = []
    for _, family in named("families", given, "[cm.families.Clayton()]"):
        if not isinstance(family, f.Family):
            raise TypeError(
                "families must list families with their parentheses, such as Gumbel(); got "
                f"{family!r}."
            )
        out.append(conversion.their_family(family, "select_vine"))
        if family != type(family)():
            raise ValueError(
                "select_vine chooses each edge's rotation and values, so it cannot take "
                f"{family!r}. List {type(family).__name__}(), or give such edges in a Vine."
            )
    return out


def _roots(correlations: Array, observed: Array) -> list[int]:
    """For a C-vine: each root has the strongest partial correlations, given the roots before it.

    Every later edge needs the root, so each correlation is weighted by the pair's dates.
    """
    out, left, cov = [], list(range(len(correlations))), correlations.copy()
    while left:
        dates = observed[left] @ observed[left].T + 1e-9
        sizes = np.sqrt(np.maximum(cov.diagonal()[left], 1e-12))
        strengths = (dates * np.abs(cov[np.ix_(left, left)] / np.outer(sizes, sizes))).sum(axis=1)
        out.append(root := left.pop(int(strengths.argmax())))
        cov -= np.outer(cov[root], cov[root]) / max(cov[root, root], 1e-12)
        observed = observed * observed[root]
    return out


def _path(correlations: Array, observed: Array) -> list[int]:
    """For a D-vine: a path of strong correlations, which no reversed stretch makes stronger.

    A series within the path breaks it on the dates that it lacks, so an edge loses the share of
    the dates that each of its ends lacks.
    """
    k, lacking = len(correlations), 1.0 - observed.mean(axis=1)
    strengths = np.abs(correlations) * np.sqrt(observed @ observed.T / observed.shape[1])
    strengths = np.pad(strengths - lacking - lacking[:, None], (0, 1))  # the last is no series

    def from_start(start: int) -> list[int]:
        path = [k, start]
        while len(path) <= k:
            path.append(max(set(range(k)) - set(path), key=strengths[path[-1]].__getitem__))
        return [*path, k]

    path = max(map(from_start, range(k)), key=lambda p: strengths[p[:-1], p[1:]].sum())
    is_better = True
    while is_better:
        is_better = False
        for i, j in itertools.combinations(range(1, k + 1), 2):
            before, after = path[i - 1], path[j + 1]
            gain = strengths[before, path[j]] + strengths[path[i], after]
            if gain > strengths[before, path[i]] + strengths[path[j], after] + 1e-12:
                path[i : j + 1], is_better = path[i : j + 1][::-1], True
    return path[1:-1]


def _trees(kind: str, order: list[int] | None, points: Points) -> Any:
    """pyvinecopulib's structure of a C- or D-vine; None for it to choose a regular one."""
    if kind == "R":
        return None
    correlations = points.correlations(points.padded.normal_quantiles)
    build, find = (f.Vine.c_vine, _roots) if kind == "C" else (f.Vine.d_vine, _path)
    edges = build(order or find(correlations, 1.0 * points.terms.observed), f.Independence()).edges
    return f.Vine(edges).to_pyvinecopulib().structure


def _with_enough_dates(vine: f.Vine, terms: Terms) -> tuple[f.Vine, list[Note]]:
    """``vine`` without its values, and with independence on each edge that has too few dates."""
    edges, thin = dict(vine._without_values().edges), []
    for key, edge in zip(list(edges), vine._numbered, strict=True):
        if terms.shared(list(edge.span)).size < MIN_DATES:
            edges[key] = f.Independence()
            thin.append(edge_name(key))
    text = (
        f"Under {MIN_DATES} dates have all the series of these edges, which are therefore taken "
        f"as independent: {listed(thin, 6, '; ')}."
    )
    return f.Vine(edges, columns=vine.columns), [Note(text, DataWarning)] if thin else []


def select_vine(
    returns: Any,
    margins: Margin | str | Mapping[Any, Margin | str] = DEFAULT_MARGIN,
    families: Sequence[f.Family] | None = None,
    criterion: str = "aic",
    truncation: int | None = None,
    *,
    structure: str = "R",
    order: Sequence[Hashable] | None = None,
    overlap: str = "complete",
    n_jobs: int | None = None,
    progress: bool | None = None,
) -> CopulaResults:
    """Fit the margins, choose a vine for their uniforms, and fit the vine tree by tree.

    The *uniforms* are the series after each has been passed through its own conditional
    distribution function.

    pyvinecopulib makes the choice, by the algorithm of Dißmann and others: each tree has the
    largest sum of absolute Kendall's taus, and each edge the family with the best ``criterion``.
    On ragged data it weights a pair's tau by the root of the pair's share of the dates.

    Parameters
    ----------
    returns : DataFrame, array, or dict or list of Series
        A row for each date and a column for each series, with NaN where a series is not observed.
    margins : ArchMargin, IIDMargin, "empirical", "uniform", or a dict of these by column
        The model of each single series. By default a constant mean with GARCH(1,1) variance and
        normal innovations.
    families : list of families, optional
        By default the Gaussian, t, Clayton, Gumbel, Frank and Joe, each in its rotations. The
        others that may be listed are Independence, BB1, BB6, JoeClayton, BB8 and Tawn.
    criterion : {"aic", "bic"}
        The information criterion, Akaike's or Schwarz's. The lowest value wins.
    truncation : int, optional
        The number of trees. The edges of later trees are independent.
    structure : {"R", "C", "D"}
        A regular vine, one whose trees are stars, or one whose trees are paths.
    order : sequence, optional
        For "C", the centres of the stars in turn, and for "D", the path of the first tree. List
        every series. By default the order follows from the correlations of the uniforms' normal
        quantiles, and keeps a series with few dates away from the centre.
    overlap : {"complete", "partial"}
        The dates that the copula uses: those with every series, or those with two or more.
    n_jobs : int, optional
        The number of workers, or -1 for all cores.
    progress : bool, optional
        Whether to show a bar. By default a bar appears on long runs.

    Returns
    -------
    CopulaResults
        The fit by ``method="stepwise"``. Its ``copula`` is the :class:`~families.Vine`, and its
        errors take the choice as given. ``res.model.fit()`` estimates all the edges at once.

    Examples
    --------
    >>> import copulamodels as cm
    >>> u = cm.families.Gumbel(2.0, k_dim=3).rvs(500, rng=0)
    >>> len(cm.select_vine(u, "uniform", truncation=1).copula.edges)
    2
    """
    pv, kinds = conversion.library(), _read_families(families)
    criterion = choose("criterion", criterion, CRITERIA)
    kind = choose("structure", structure, "RCD")
    depth = {} if truncation is None else {"trunc_lvl": count("truncation", truncation, 1)}
    check_workers(n_jobs)
    if order is not None and kind == "R":
        raise ValueError("order has no effect unless structure is 'C' or 'D'.")
    base = Specification(returns, f.Independence(), margins, None, None, overlap)
    labels = base.panel.labels
    check_edges(len(labels), depth.get("trunc_lvl", len(labels)))
    if order is not None and sorted(map(label_text, order)) != sorted(base.panel.names):
        raise ValueError(f"order must have each of {quoted(labels, 40)} once; got {order!r}.")
    places = (
        None if order is None else [base.panel.names.index(label_text(label)) for label in order]
    )
    warn_of(base.notes)
    settings = Settings(n_jobs=n_jobs, progress=progress)
    likelihood, solution = fitted_margins(base, settings)
    points = likelihood.points(solution.x)
    controls = pv.FitControlsVinecop(
        family_set=kinds,
        selection_criterion=criterion,
        preselect_families=False,  # which would drop families by a rule of thumb, unfitted
        num_threads=joblib.effective_n_jobs(n_jobs),
        **depth,
    )
    chosen = pv.Vinecop.from_data(
        special.expit(points.logits).T, controls=controls, structure=_trees(kind, places, points)
    )
    vine, notes = _with_enough_dates(f.Vine.from_pyvinecopulib(chosen, labels), points.terms)
    model = base.with_copula(vine, None, {})
    sample = replace(model.structure, margin_starts=likelihood.margin_params(solution.x))
    fit = Estimator("stepwise", settings=settings)(sample)
    fit = replace(fit, notes=(*notes, *fit.notes))
    warn_of(fit.notes)
    return results_of(FittedModel(model, fit))
