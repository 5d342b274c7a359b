"""Several fits side by side, as a paper prints them."""

from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from typing import Any

import numpy as np
from statsmodels.iolib.summary import Summary

from copulamodels.common.labels import label_text
from copulamodels.common.messages import Note, listed, quoted
from copulamodels.common.options import choose
from copulamodels.core.parameter import RECURSION_ROLES, Parameter
from copulamodels.diagnostics.comparison import check_comparable
from copulamodels.diagnostics.overview import overview
from copulamodels.diagnostics.reordering import in_order_of
from copulamodels.diagnostics.residuals import residual_tests
from copulamodels.estimation import findings
from copulamodels.estimation.fitted_model import FittedModel
from copulamodels.exceptions import DependenceWarning, DynamicsWarning
from copulamodels.inference.intervals import parameter_intervals, stars
from copulamodels.inference.profile_notes import profile_notes
from copulamodels.likelihood.specification import SingleSeries
from copulamodels.results import members
from copulamodels.results.margin import MarginResults, summary_lags
from copulamodels.results.report.tables import ModelSummary, PaperTable, number
from copulamodels.results.results import CopulaResults, labelled
from copulamodels.results.selection import Selection

# A kind of parameter that more pairs, or more groups, have than these is shown by its range.
_MOST_PAIRS, _MOST_GROUPS = 6, 12
# The series in one block of the margins' table.
_SERIES_ACROSS = 5
_STARS = (
    "Standard errors are in parentheses. * p < 0.1, ** p < 0.05, *** p < 0.01, by whether the "
    "interval of conf_int() excludes the null."
)
_CORNERS = ["Tail dependence in opposite corners", "first low, second high", "the reverse"]
_TESTS = {
    "ljung_box": "Ljung-Box",
    "ljung_box_squared": "Ljung-Box, squares",
    "arch_lm": "ARCH-LM",
    "anderson_darling": "Anderson-Darling",
}

_Fits = Mapping[Hashable, FittedModel]


def _fixed(value: float, digits: int) -> str:
    return "" if np.isnan(value) else f"{round(value, digits) + 0.0:.{digits}f}"


def _cells(fitted: FittedModel, positions: Sequence[int]) -> list[tuple[str, str]]:
    """For each of these parameters: its estimate with stars, and its error in parentheses."""
    errors, out = fitted.fit.errors, []
    for i, count in zip(positions, stars(fitted, positions).tolist(), strict=True):
        error = "fixed" if not fitted.free[i] else "none" if np.isnan(errors[i]) else None
        out.append((number(fitted.fit.params[i]) + "*" * count, f"({error or number(errors[i])})"))
    return out


def _on_copula(fitted: FittedModel) -> list[Note]:
    of_margins = findings.of_margins(fitted.likelihood, fitted.x)
    return [note for note in fitted.notes if note not in of_margins] + _of_recursion(fitted)


def _on_margins(fitted: FittedModel) -> list[Note]:
    of_margins = findings.of_margins(fitted.likelihood, fitted.x)
    of_copula = (None, DependenceWarning, DynamicsWarning)
    return [n for n in fitted.notes if n in of_margins or n.category not in of_copula]


def _of_recursion(fitted: FittedModel) -> list[Note]:
    """The profile intervals of a recursion's coefficients, which their errors do not convey."""
    records = list(fitted.structure.parameters.values())
    which = [i for i in fitted.positions_by_part[-1].tolist() if records[i].role in RECURSION_ROLES]
    intervals = parameter_intervals(fitted, 0.05, None, which[:_MOST_GROUPS])
    each = zip(which, intervals.limits, strict=False)
    shown = ", ".join(f"{records[i].short_name} [{low:.3g}, {high:.3g}]" for i, (low, high) in each)
    return [
        Note(f"95% intervals: {shown}. {note.text}")
        for note in profile_notes(fitted, 0.05, intervals)
    ]


def _notes(fits: _Fits, of_part: Callable[[FittedModel], list[Note]]) -> list[Note]:
    """Each of the fits' notes on one part once, with the names of the fits that have it."""
    names: dict[Note, list[str]] = defaultdict(list)
    for label, fitted in fits.items():
        for note in of_part(fitted):
            names[note].append(str(label))
    return [
        note
        if len(each) == len(fits)
        else Note(f"In {quoted(each, 6)}: {note.text}", note.category)
        for note, each in names.items()
    ]


def _copula_rows(fitted: FittedModel) -> list[list[str]]:
    records, kinds = list(fitted.structure.parameters.values()), defaultdict(list)
    at = fitted.positions_by_part[-1].tolist()
    for i in at:
        kinds[records[i].symbol, records[i].since].append(i)
    rows = []
    for (symbol, since), which in kinds.items():
        if len(which) <= (_MOST_PAIRS if records[which[0]].pair else _MOST_GROUPS):
            each = zip(which, _cells(fitted, which), strict=True)
            rows += [[records[i].short_name, *cells] for i, cells in each]
        else:
            values, name = fitted.fit.params[which], f"{symbol}@{since}" if since else symbol
            rows.append([f"{name} ({len(which)})", f"{values.min():.3f} to {values.max():.3f}", ""])
    return rows


def _fit_row(fitted: FittedModel, measures: Sequence[float]) -> list[str]:
    figures = [np.nan] * 3
    if fitted.has_likelihood:
        figures = [fitted.llf_copula, fitted.aic, fitted.bic]
    return [*(_fixed(value, 2) for value in figures), *(_fixed(value, 3) for value in measures)]


def _are_comparable(fits: Sequence[FittedModel]) -> bool:
    try:
        for fitted in fits[1:]:
            check_comparable(fits[0], in_order_of(fitted, fits[0].panel.names))
    except ValueError:
        return False
    return True


def _star_note(records: Iterable[Parameter]) -> str:
    nulls = dict.fromkeys(
        f"{r.symbol} is tested against {r.null_model}" for r in records if r.null_model
    )
    return f"{_STARS} {listed([*nulls, 'other parameters against zero'])}." if nulls else _STARS


def _copula_notes(fits: _Fits, averaged: dict[str, list[str]]) -> list[Note]:
    each = (fitted.likelihood for fitted in fits.values())
    texts = [_star_note(r for one in each for r in one.parameters[one.copula_slice])]
    sizes = [fitted.structure.overlap.size for fitted in fits.values()]
    counts = f"{listed(list(map(str, sizes)), 99)} (by row)" if len(set(sizes)) > 1 else sizes[0]
    texts.append(
        f"logL is the copula's, on {counts} dates. AIC and BIC include the margins. tau is "
        "Kendall's, and lower and upper are the coefficients of tail dependence."
    )
    texts += [
        f"tau, lower and upper are means over {over} for {quoted(names, 6)}."
        for over, names in averaged.items()
    ]
    if some := [n for n, one in fits.items() if one.likelihood.copula.kernel.has_degenerate_tails]:
        texts.append(
            f"For {quoted(some, 6)}, whose limits are 0 and 1, lower and upper are the quantile "
            "dependence at 0.05 and 0.95."
        )
    if not _are_comparable(list(fits.values())):
        texts.append(
            "The fits differ in their data or kind of margins, so AIC and BIC do not rank them."
        )
    if any(fitted.fit.match or fitted.fit.pairs for fitted in fits.values()):
        texts.append("A fit by moments or by composite likelihood has no logL, AIC or BIC.")
    return [*map(Note, texts), *_notes(fits, _on_copula)]


def _copula_table(fits: _Fits, failed: Sequence[Hashable]) -> ModelSummary:
    estimates, figures, corners, averaged = [], [], [], defaultdict(list)
    for label, fitted in fits.items():
        name = f"{label}" if fitted.fit.converged else f"{label} (not converged)"
        found = overview(fitted)
        estimates += [["" if i else name, *row] for i, row in enumerate(_copula_rows(fitted))]
        means = [np.nan] * 3 if found is None else [v.mean() for v in found.values.values()]
        figures.append([name, *_fit_row(fitted, means)])
        if found is not None and found.opposite is not None and any(found.opposite):
            corners.append([name, *(_fixed(value, 3) for value in found.opposite)])
        if found is not None and found.over:
            averaged[found.over].append(str(label))
    panels = (
        (["Copula", "Parameter", "Estimate", "Std err"], estimates, "llrr"),
        (["Copula", "logL", "AIC", "BIC", "tau", "lower", "upper"], figures, "lrrrrrr"),
        (_CORNERS, corners, "lrr"),
    )
    tables = [PaperTable([head, *rows], aligns) for head, rows, aligns in panels if rows]
    notes = _copula_notes(fits, averaged)
    if failed:
        notes.append(Note(f"These candidates failed, and are left out: {quoted(failed)}."))
    return ModelSummary(tables, notes)


def _margin_block(margins: Mapping[Hashable, MarginResults], lags: int) -> PaperTable:
    """Some margins as columns."""
    cells = [
        dict(zip(m.params.index, _cells(m._fitted, m._at.tolist()), strict=True))
        for m in margins.values()
    ]
    names: list[str] = []
    for column in cells:  # a new name goes after the one that it follows in its own margin
        for before, name in zip([None, *column], column, strict=False):
            if name not in names:
                names.insert(0 if before is None else names.index(before) + 1, name)
    rows = [["", *map(label_text, margins)]]
    for name in names:
        estimates, errors = zip(*(column.get(name, ("", "")) for column in cells), strict=True)
        rows += [[name, *estimates], ["", *errors]]
    sections = {len(rows): "Fit"}
    rows.append(["Observations", *(str(m.nobs) for m in margins.values())])
    for name, member in (("Log-likelihood", "llf"), ("AIC", "aic"), ("BIC", "bic")):
        rows.append([name, *(_fixed(getattr(m, member), 2) for m in margins.values())])
    sections[len(rows)] = "P-values of tests of the residuals"
    tests = [residual_tests(m._fitted, m._column, lags) for m in margins.values()]
    rows += [
        [name, *(_fixed(each[test].pvalue, 3) for each in tests)] for test, name in _TESTS.items()
    ]
    return PaperTable(rows, "l" + "r" * len(margins), sections=sections)


def _margin_table(margins: Mapping[Hashable, MarginResults]) -> ModelSummary:
    items, models = list(margins.items()), defaultdict(list)
    lags = summary_lags(min(margin.nobs for margin in margins.values()))
    blocks = np.array_split(np.arange(len(items)), -(-len(items) // _SERIES_ACROSS))
    tables = [_margin_block(dict(items[i] for i in block), lags) for block in blocks]
    for label, margin in items:
        models[str(margin.model)].append(label_text(label))
    texts = [f"{listed(names, len(names))}: {model}." for model, names in models.items()]
    texts += [
        _star_note(
            r for _, m in items for r in m._fitted.structure.marginals[m._column].parameters
        ),
        f"Ljung-Box and ARCH-LM have {lags} lags. The two tests of squares reject a true "
        "model too often if its tails are heavy. Anderson-Darling's rejects it too seldom.",
    ]
    fits = {id(margin._fitted): (label, margin._fitted) for label, margin in items}
    return ModelSummary(tables, [*map(Note, texts), *_notes(dict(fits.values()), _on_margins)])


def _on_all_dates(candidate: MarginResults) -> MarginResults:
    """A margin that was chosen on a common sample, as a model with it would be fitted."""
    fitted = candidate._fitted
    whole = fitted.specification
    assert isinstance(whole, SingleSeries)
    whole = whole.with_margin(*whole.margins.values())
    fit = fitted.estimator()(whole.structure)
    return members.margin(FittedModel(whole, fit), 0)


def _read_margins(results: Any) -> Mapping[Hashable, MarginResults]:
    if isinstance(results, Selection) and isinstance(results.best, CopulaResults):
        results = results.best
    elif isinstance(results, Selection) and isinstance(results.best, dict):
        firsts = results.table.index[~results.table.index.droplevel(-1).duplicated()]
        results = {label[0]: _on_all_dates(results.results[label]) for label in firsts}
    each = list(results.values()) if isinstance(results, Mapping) else results
    each = list(each) if isinstance(each, Sequence) else [each]
    if len(each) == 1 and isinstance(each[0], CopulaResults):
        return each[0].margins
    if not each or not all(isinstance(margin, MarginResults) for margin in each):
        raise TypeError(
            "With part='margins', results must be one model's fit, or a list or a dict of what "
            "margin.fit() returns."
        )
    names = members.numbered_if_repeated([margin.pit.name for margin in each])
    return dict(zip(results if isinstance(results, Mapping) else names, each, strict=True))


def _read_fits(results: Any) -> _Fits:
    each = list(results.values()) if isinstance(results, Mapping) else results
    if any(
        isinstance(one, MarginResults) for one in (each if isinstance(each, Sequence) else [each])
    ):
        raise TypeError("These are fitted margins, which have no copula. Pass part='margins'.")
    fits = labelled([results] if isinstance(results, CopulaResults) else results, "results")
    if not fits:
        raise ValueError("results is empty. Give at least one fit.")
    return fits


def summary_table(results: Any, part: str = "copula", *, title: str | None = None) -> Summary:
    """Several copulas, or several margins, in one table for a paper.

    Parameters
    ----------
    results : a result, a list or dict of results, or what a ``select_`` function returns
        The fits to show. A dict's keys name the fits.
    part : {"copula", "margins"}
        "copula" gives two panels. The first has each copula parameter with its stars and standard
        error. The second has each fit's log-likelihood, AIC, BIC, Kendall's tau and tail
        dependence.

        "margins" shows the models of the single series. It gives a column for each series of one
        fit, or for each :class:`MarginResults`, with the estimates, the information criteria and
        tests of the residuals. The margins that ``select_margins`` chose are fitted again on all
        their dates.
    title : str, optional
        A line above the table.

    Returns
    -------
    statsmodels.iolib.summary.Summary
        Print the table, or export it with ``as_latex()``, ``as_html()`` or ``as_csv()``. One, two
        and three stars mark a parameter whose 90, 95 and 99% interval from ``conf_int()`` excludes
        its null.

    Examples
    --------
    >>> import copulamodels as cm
    >>> u = cm.families.Clayton(2.0).rvs(500, rng=0)
    >>> table = cm.summary_table(cm.select_copula(u, "uniform"))
    >>> table.tables[1].data[1][0]
    'Clayton'
    """
    if choose("part", part, ("copula", "margins")) == "margins":
        summary = _margin_table(_read_margins(results))
    elif isinstance(results, Selection):
        failed = [label for label in results.table.index if label not in results.results]
        summary = _copula_table(_read_fits(results.results), failed)
    else:
        summary = _copula_table(_read_fits(results), [])
    summary.tables[0].title = "" if title is None else str(title)
    return summary
