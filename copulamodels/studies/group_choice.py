"""The choice of the series' groups from the data."""

from collections.abc import Iterable, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from copulamodels.common.aliases import Seed
from copulamodels.common.messages import warn, warn_of
from copulamodels.common.options import count
from copulamodels.common.parallel import Progress, check_workers
from copulamodels.estimation import findings
from copulamodels.estimation.grouping import Grouping, GroupSearch
from copulamodels.estimation.search import Settings, fit_margins
from copulamodels.exceptions import BoundaryWarning
from copulamodels.families import Gaussian, Independence
from copulamodels.likelihood.joint import Likelihood
from copulamodels.likelihood.specification import Specification
from copulamodels.margins.arch.arch_margin import DEFAULT_MARGIN
from copulamodels.margins.base import Margin
from copulamodels.model import CopulaModel
from copulamodels.results.selection import FittedOnDemand, Selection

# By default the search stops once so many further groups have not lowered the BIC.
_PATIENCE, _MOST_GROUPS = 3, 40


def _counts(n_groups: Any, k: int) -> list[int]:
    """The numbers of groups to try, in rising order."""
    if k < 3:
        raise ValueError(f"select_groups needs at least three series, not {k}.")
    if n_groups is None:
        return list(range(1, min(k, _MOST_GROUPS) + 1))
    given = n_groups if isinstance(n_groups, Iterable) else [n_groups]
    counts = sorted({count("n_groups", number, 1) for number in given})
    if not counts or counts[-1] > k:
        raise ValueError(f"n_groups must lie between 1 and the {k} series; got {n_groups!r}.")
    return counts


def _fit(specification: Specification, found: Mapping[int, Grouping], number: int) -> Any:
    family = Gaussian(corr="factor", groups=found[number].members + 1, group_factors=number > 1)
    return CopulaModel._of(specification.changed(specification.panel.frame(), copula=family)).fit()


def select_groups(
    returns: Any,
    margins: Margin | str | Mapping[Any, Margin | str] = DEFAULT_MARGIN,
    n_groups: int | Sequence[int] | None = None,
    *,
    overlap: str = "partial",
    rng: Seed = 0,
    n_jobs: int | None = None,
    progress: bool | None = None,
) -> Selection:
    """Sort the series into groups that share their loadings, and choose the number by BIC.

    The model is the constant ``Gaussian(corr="factor", group_factors=True)``. The margins are
    fitted once. From several starts, the search alternates between fitting the loadings and moving
    each series to its best group. The BIC is ``log(dates) * loadings - 2 * llf_copula``.

    Parameters
    ----------
    returns : DataFrame, array, or dict or list of Series
        A row for each date and a column for each series, with NaN where a series is not observed.
    margins : ArchMargin, IIDMargin, "empirical", "uniform", or a dict of these by column
        The model of each single series. By default a constant mean with GARCH(1,1) variance and
        normal innovations.
    n_groups : int or list of int, optional
        The numbers of groups to try. By default they rise from one until three in a row have not
        lowered the BIC, and at most to 40.
    overlap : {"partial", "complete"}
        The dates that the copula uses: those with two or more series, or those with every series.
    rng : int or Generator
        The seed of the random starts.
    n_jobs : int, optional
        The number of workers that fit the margins, or -1 for all cores.
    progress : bool, optional
        Whether to show a bar. By default a bar appears on long runs.

    Returns
    -------
    Selection
        ``best`` is a Series with each column's group, numbered from 1, for any ``groups=``.
        ``table`` has ``llf_copula``, ``loadings``, ``bic`` and the ``smallest`` and ``largest``
        group, by the number of groups. ``results[n]`` fits the model with ``n`` groups.

    Examples
    --------
    >>> import copulamodels as cm
    >>> truth = cm.families.Gaussian(
    ...     corr="factor", groups=list("aabbbccc"), group_factors=True, market=1.0, group=1.0
    ... )
    >>> cm.select_groups(truth.rvs(500, rng=0), "uniform").best.tolist()
    [1, 1, 2, 2, 2, 3, 3, 3]
    """
    check_workers(n_jobs)
    specification = Specification(returns, Independence(), margins, None, None, overlap)
    structure, counts = specification.structure, _counts(n_groups, len(specification.margins))
    likelihood = Likelihood(structure, structure.idle)
    solution = fit_margins(likelihood, Settings(n_jobs=n_jobs, progress=progress))
    warn_of([*specification.notes, *solution.notes, *findings.of_margins(likelihood, solution.x)])
    search = GroupSearch(likelihood.points(solution.x), np.random.default_rng(rng))
    found: dict[int, Grouping] = {}
    rows: dict[int, dict[str, float]] = {}
    with Progress("groups", progress) as bar:
        for number in counts:
            top = found[number] = search.best(number, found.get(number - 1))
            bic = np.log(structure.overlap.size) * top.n_loadings - 2.0 * top.llf
            rows[number] = {"llf_copula": top.llf, "loadings": top.n_loadings, "bic": bic}
            rows[number] |= {"smallest": top.sizes.min(), "largest": top.sizes.max()}
            chosen = min(rows, key=lambda n: rows[n]["bic"])
            bar.tick()
            if n_groups is None and number >= chosen + _PATIENCE:
                break
    if n_groups is None and chosen == _MOST_GROUPS < len(structure.marginals):
        warn(
            f"The BIC still falls at {_MOST_GROUPS} groups. Try more with n_groups.",
            BoundaryWarning,
        )
    table = pd.DataFrame.from_dict(rows, orient="index").rename_axis("n_groups").sort_values("bic")
    best = pd.Series(found[chosen].members + 1, pd.Index(specification.panel.labels), name="group")
    return Selection(
        table, FittedOnDemand(list(table.index), partial(_fit, specification, found)), best
    )
