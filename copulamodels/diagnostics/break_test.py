"""Andrews' (1993) test of a break at an unknown date: the largest score statistic over the dates.

For a date ``T``, ``B(T)`` sums the scores before ``T``. Its variance counts the error of every
estimate, the margins' and their ranks' included. On complete data those errors cancel, and ``B`` is
a Brownian bridge. They do not if a series is absent for a time, or a margin has a break.
"""

from collections.abc import Callable
from functools import partial
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import interpolate

from copulamodels.common.aliases import Array
from copulamodels.common.messages import listed, warn_of
from copulamodels.covariance import sandwich
from copulamodels.data.checks import MIN_DATES
from copulamodels.data.dates import show
from copulamodels.diagnostics.outcome import HypothesisTest
from copulamodels.estimation.findings import autocorrelated_uniforms
from copulamodels.estimation.fitted_model import FittedModel
from copulamodels.estimation.methods import METHODS
from copulamodels.likelihood.breaks import read_trim
from copulamodels.numerics.differences import curvature_steps, jacobian
from copulamodels.numerics.suprema import supremum_pvalue

# The variance is computed at so many dates, and is interpolated linearly, which keeps it definite.
_KNOTS = 31


class _Scores(NamedTuple):
    """One parameter's scores by date of the calendar, and what else moves their partial sums.

    ``slopes`` has the scores' derivatives in the coordinates ``which``. ``in_logits`` has the
    derivatives of their sum in each date's logits, and ``of_target`` each date's effect on that sum
    through a target.
    """

    values: Array
    which: slice
    slopes: Array
    in_logits: Array | None = None
    of_target: Array | None = None


def _along(
    f: Callable[[Array], Array], x: Array, direction: Array, step: float, region: Any
) -> Array:
    """The derivative of ``f`` in a direction. It is one-sided at the edge of the ``region``."""

    def at(length: Array) -> Array:
        moved = x + length * direction
        return f(moved) if region.contains(moved, 1e-9) else np.array(np.nan)

    return jacobian(at, np.zeros(1), np.array([step]))[0]


def _scores_of(fitted: FittedModel, coordinate: int) -> _Scores:
    """Mixed derivatives commute, so one difference in the parameter gives all that is needed."""
    likelihood, size = fitted.estimating, fitted.estimating.calendar.size
    part = likelihood.parameters[coordinate].part
    where, stage = likelihood.slices[part], likelihood.stages[part]
    x, own = fitted.x[where], coordinate - where.start
    with np.errstate(all="ignore"):
        direction = stage.chart.coordinates_jacobian(stage.chart.params(x)) @ np.eye(x.size)[own]
    direction /= direction[own]

    def on_calendar(values: Array, positions: Array) -> Array:
        out = np.zeros((*values.shape[:-1], size))
        out[..., positions] = values
        return out

    if part < len(likelihood.margins):
        margin = likelihood.margins[part].criterion(x)
        slopes = _along(margin.scores, x, direction, margin.hessian_steps(x)[0][own], stage.region)
        values, slopes = (on_calendar(v, margin.positions) for v in (margin.scores(x), slopes))
        return _Scores(direction @ values, where, slopes)
    objective, overlap = likelihood.given_margins(fitted.x), likelihood.overlap
    values = direction @ objective.scores(x)
    warm_start = objective.evaluate(x).warm_start

    def derivatives(moved: Array) -> Array:
        found = objective.derivatives_from(warm_start, moved)
        of_target = 0.0 * values if found.target_influence is None else found.target_influence
        return np.vstack([found.scores, found.in_logits, of_target])

    step = curvature_steps(x[[own]], values[None]).item()
    slopes, in_logits, (of_target,) = np.split(
        _along(derivatives, x, direction, step, stage.region), [x.size, -1]
    )
    # Under a recursion, a date's effect on the later scores is counted on that date.
    each = zip(likelihood.each_margin(fitted.x), in_logits, strict=True)
    slopes = np.vstack([*(m.logit_slopes(at) * row for (m, _, at), row in each), slopes])
    values, slopes, of_target = (on_calendar(v, overlap) for v in (values, slopes, of_target))
    return _Scores(values, slice(None), slopes, in_logits, of_target)


def _errors(fitted: FittedModel, scores: _Scores, weights: Array) -> Array:
    """Each date's share in the error of the sums of the scores with each row of ``weights``."""
    likelihood = fitted.estimating
    out = weights * scores.values + weights @ scores.slopes.T @ fitted.influence[scores.which]
    if scores.in_logits is not None:
        each = zip(likelihood.each_margin(fitted.x), scores.in_logits, strict=True)
        for (margin, _, at), row in each:
            if margin.marginal.is_empirical:
                in_logits = weights[:, likelihood.overlap] * row
                out[:, margin.positions] += margin.rank_influence(at, in_logits)
    if scores.of_target is not None:  # which moves every date's score alike
        out += np.outer(weights[:, scores.values != 0].mean(axis=1), scores.of_target)
    return out


class _TestWithin(NamedTuple):
    """The test within one segment: the ``path`` of its statistic, by the date of the break."""

    path: pd.Series
    df: int
    pvalue: float


def _in_segment(
    fitted: FittedModel, tested: list[_Scores], dates: Array, trim: float
) -> _TestWithin | None:
    """``dates`` flags the segment. A break leaves each parameter the share ``trim`` of its own."""
    values = np.array([scores.values for scores in tested]) * dates
    counts = np.pad((values != 0).cumsum(axis=1), ((0, 0), (1, 0)))
    fewest = np.maximum(np.ceil(trim * counts[:, -1:]), max(MIN_DATES, 2 * len(tested)))
    is_open = (np.minimum(counts, counts[:, -1:] - counts) >= fewest).all(axis=0)[:-1]
    breaks = np.flatnonzero(is_open & values.any(axis=0))
    if not breaks.size:
        return None
    # The scores sum to zero unless a constraint binds, or the margins were fitted with the copula.
    shares = counts[:, breaks] / counts[:, -1:]
    sums = values.cumsum(axis=1)[:, breaks - 1] - shares * values.sum(axis=1, keepdims=True)
    knots = np.unique(np.linspace(0, breaks.size - 1, _KNOTS).round().astype(int))
    before = np.arange(dates.size) < breaks[knots, None]
    each = zip(tested, shares[:, knots, None], strict=True)
    errors = np.stack([_errors(fitted, s, dates * (before - share)) for s, share in each], axis=1)
    spread = partial(sandwich.for_a_test, cov_type=fitted.fit.cov_type, options=fitted.fit.cov_kwds)
    variances = np.array([spread(terms) for terms in errors])
    if knots.size > 1:
        variances = interpolate.make_interp_spline(knots, variances, 1)(np.arange(breaks.size))
    sizes = np.sqrt(variances.diagonal(0, 1, 2))
    variances /= sizes[:, None] * sizes[..., None]
    if not (np.isfinite(variances).all() and np.linalg.eigvalsh(variances[knots]).min() > 1e-9):
        raise ValueError(
            "The data cannot tell a break in one of these parameters from a break in the others. "
            "Name fewer in params."
        )
    inverses = np.linalg.inv(variances)
    path = np.einsum("ti,tij,tj->t", sums.T / sizes, inverses, sums.T / sizes)
    # The time of the limiting process passes as the new scores add to the variance.
    steps = values[:, breaks].T / sizes
    duration = np.einsum("ti,tij,tj->", steps, inverses, steps) / len(tested)
    if fitted.fit.cov_type == "hac":
        duration *= np.mean(spread(values).diagonal() / np.square(values).sum(axis=1))
    pvalue = supremum_pvalue(path.max(), len(tested), duration, breaks.size)
    labels = fitted.structure.index[fitted.estimating.calendar[breaks]]
    return _TestWithin(pd.Series(path, labels, name="statistic"), len(tested), pvalue)


def _tested(fitted: FittedModel, params: Any) -> tuple[list[int], list[str]]:
    """The coordinates to test, with their values after known breaks; and those left out."""
    likelihood = fitted.estimating
    names, is_named = fitted.structure.breaking(params)
    known = np.isfinite(fitted.coordinates_cov.diagonal())
    coordinates = {p.name: i for i, p in enumerate(likelihood.parameters) if known[i]}
    lacking = [name for name in names if name not in coordinates]
    if lacking and (is_named or len(lacking) == len(names)):
        raise ValueError(
            f"{listed(lacking)} cannot be tested: it is fixed or has no standard error, as "
            "summary() shows."
        )
    left_out = [name for name in lacking if name not in likelihood.fixed]
    return [coordinates[name] for name in names if name in coordinates], left_out


def break_test(fitted: FittedModel, params: Any, trim: float) -> HypothesisTest:
    """The test that these parameters have no break, beyond any known ones."""
    method, trim = fitted.estimated_by("test_break"), read_trim(trim)
    if not (METHODS[method].maximises or fitted.fit.pairs):
        raise ValueError(
            f"test_break needs the scores of a likelihood, and method={method!r} has none. Fit "
            "with method='msmle'."
        )
    (coordinates, left_out), likelihood = _tested(fitted, params), fitted.estimating
    records, in_force = [likelihood.parameters[i] for i in coordinates], []
    for record in records:
        segments = fitted.structure.parts[record.part].segments
        in_force.append(
            segments.masks(likelihood.calendar, np.array([record.position]))[0]
            if segments.breaks
            else np.ones(likelihood.calendar.size, dtype=bool)
        )
    if 4 * len(records) > likelihood.calendar.size:
        raise ValueError(
            f"{len(records)} parameters are too many for these dates. Name fewer in params."
        )
    with np.errstate(all="ignore"):
        scores = [_scores_of(fitted, i) for i in coordinates]
    edges = np.flatnonzero(np.diff(np.array(in_force), prepend=False, append=False).any(axis=0))
    parts, known = {record.part for record in records}, fitted.structure.parameters
    for name, rows in fitted.structure.steps().items():
        if known[name].part in parts:
            inside = np.searchsorted(likelihood.calendar, rows).clip(edges[0], edges[-1])
            edges = np.union1d(edges, inside)
    by_segment: list[_TestWithin] = []
    for start, stop in pairwise(edges.tolist()):
        dates = np.isin(np.arange(likelihood.calendar.size), np.arange(start, stop))
        each = zip(scores, in_force, strict=True)
        if tested := [s for s, flags in each if flags[start] and s.values[dates].any()]:
            by_segment += filter(None, [_in_segment(fitted, tested, dates, trim)])
    if not by_segment:
        raise ValueError(
            f"No date leaves each of {listed([record.name for record in records])} enough of its "
            f"own dates on both sides, with trim={trim:g}."
        )
    best = min(by_segment, key=lambda segment: (segment.pvalue, -segment.path.max()))
    date, names = best.path.idxmax(), listed([record.name for record in records])
    notes = [
        f"The statistic is the largest score statistic over the dates, which is on {show(date)}. "
        f"Each regime keeps {trim:.0%} of the dates. The p-value allows for that search."
    ]
    if len(by_segment) > 1:
        notes.append(
            f"The search is within each of the {len(by_segment)} periods of the known breaks."
        )
    if left_out:
        notes.append(f"Without a standard error, and so not tested: {listed(left_out)}.")
    if fitted.fit.cov_type != "hac":
        warn_of(doubts := autocorrelated_uniforms(likelihood, fitted.x, True))
        notes += [note.text for note in doubts]
    with np.errstate(divide="ignore"):
        pvalue = float(-np.expm1(len(by_segment) * np.log1p(-best.pvalue)))
    return HypothesisTest(
        "Test of a break at an unknown date",
        f"no{' further' if len(by_segment) > 1 else ''} break in {names}",
        float(best.path.max()),
        pvalue,
        best.df,
        " ".join(notes),
        {"date": date, "path": pd.concat([segment.path for segment in by_segment])},
    )
