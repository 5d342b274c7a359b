"""The content of a result's summary."""

import copy
import textwrap
from collections import defaultdict

import numpy as np

from copulamodels.common.aliases import Array
from copulamodels.common.labels import COPULA
from copulamodels.common.messages import Note
from copulamodels.data.dates import show
from copulamodels.diagnostics.dependence import ConstantDependence
from copulamodels.diagnostics.outcome import HypothesisTest
from copulamodels.diagnostics.overidentification import j_test
from copulamodels.diagnostics.overview import overview
from copulamodels.estimation.fitted_model import FittedModel
from copulamodels.estimation.methods import METHODS
from copulamodels.families.measures import headline_measures
from copulamodels.inference.intervals import normal_quantile
from copulamodels.numerics.correlation import pairs
from copulamodels.results import members
from copulamodels.results.regime_results import regime_table
from copulamodels.results.report.effects import effects_table
from copulamodels.results.report.estimates import estimates_table, interval_headings, margin_remarks
from copulamodels.results.report.tables import ModelSummary, Table, number
from copulamodels.results.report.vine_edges import edge_table

# A model with more parameters, or more series, than these is summarised in brief.
_MOST_PARAMETERS, _MOST_SERIES = 200, 30
# In brief, the most rows that one kind of thing has.
_FEW = 12
# In brief, the most characters of one note.
_LONGEST_NOTE = 520


def _criteria(fitted: FittedModel, test: HypothesisTest | None) -> list[list[str]]:
    if fitted.fit.pairs is not None:
        pairs = fitted.before_appending.estimating.structure.pairs
        assert pairs is not None
        kind = fitted.fit.pairs if isinstance(fitted.fit.pairs, str) else "listed"
        count, total = f"{len(pairs)} ({kind})", f"{fitted.llf_copula:.3f}"
        return [["Pairs:", count], ["Sum over pairs:", total], ["AIC, BIC:", "none"]]
    if fitted.structure.without_likelihood:
        return [[name, "none"] for name in ("Log-likelihood:", "AIC:", "BIC:")]
    if fitted.fit.match is None:
        values = {"Log-likelihood:": fitted.llf, "AIC:": fitted.aic, "BIC:": fitted.bic}
        return [[name, f"{value:.3f}"] for name, value in values.items()]
    statistic = pvalue = "just identified"
    if test is not None:
        statistic, pvalue = f"{test.statistic:.3f}", f"{test.pvalue:.3f}"
    return [["Q:", number(fitted.fit.match.objective)], ["J:", statistic], ["P>J:", pvalue]]


def _moments(fitted: FittedModel) -> Table:
    rows = [[name, *map(number, row)] for name, *row in members.moments(fitted).itertuples()]
    return Table([["Moment", "sample", "std err", "fitted"], *rows], "lrrr")


def _header(fitted: FittedModel, test: HypothesisTest | None, title: str) -> Table:
    fit, targets = fitted.fit, fitted.structure.n_targets
    method = "Fixed parameters" if fit.method is None else METHODS[fit.method].title
    left = [
        ["Method:", method],
        ["Covariance:", fit.cov_label],
        ["Converged:", "yes" if fit.converged else "NO"],
        ["Observations:", str(fitted.structure.overlap.size)],
    ]
    count = f"{fitted.df_model} ({targets} targeted)" if targets else f"{fitted.df_model}"
    right = [*_criteria(fitted, test), ["Parameters:", count]]
    if fit.match is not None:
        weights = fit.match.options.weights
        left.append(["Weights:", weights if isinstance(weights, str) else "given"])
        right.append(["Simulated dates:", str(fit.match.n_sim or "none")])
    rows = [[*first, *second] for first, second in zip(left, right, strict=True)]
    return Table(rows, "lrlr", headed=False, title=title)


def _models(fitted: FittedModel, brief: bool) -> Table:
    rows = [[marginal.column.name, marginal.label] for marginal in fitted.structure.marginals]
    if brief:
        names = defaultdict(list)
        for name, label in rows:
            names[label].append(name)
        rows = [
            [f"{len(n)} series" if len(n) > 2 else ", ".join(n), label]
            for label, n in names.items()
        ]
    return Table([["Part", "Model"], *rows, ["copula", fitted.structure.copula.label]], "ll")


def _samples(fitted: FittedModel, brief: bool) -> Table:
    structure = fitted.structure

    def line(name: str, row_sets: list[Array], llf: float | None) -> list[str]:
        first = show(structure.index[min(rows[0] for rows in row_sets)])
        last = show(structure.index[max(rows[-1] for rows in row_sets)])
        sizes = sorted(rows.size for rows in row_sets)
        count = " to ".join(map(str, dict.fromkeys([sizes[0], sizes[-1]])))
        return [name, first, last, count, "" if llf is None else f"{llf:.3f}"]

    each = [
        (m.column.name, [m.rows], llf)
        for m, llf in zip(structure.marginals, fitted.margin_llfs, strict=True)
    ]
    if brief:  # the shortest series by name, and the others together
        each.sort(key=lambda sample: sample[1][0].size)
        named = min(sum(rows[0].size < each[-1][1][0].size for _, rows, _ in each), _FEW // 2)
        _, row_sets, llfs = zip(*each[named:], strict=True)
        name = f"{len(llfs)} other series" if named else f"{len(llfs)} series"
        each[named:] = [(name, [rows for (rows,) in row_sets], sum(llfs))]
    lines = [line(*sample) for sample in each]
    llf = fitted.llf_copula if fitted.has_likelihood else None
    lines.append(line("overlap (copula)", [structure.overlap], llf))
    return Table([["Sample", "First", "Last", "Observations", "Log-likelihood"], *lines], "lrrrr")


def _estimates_by_kind(fitted: FittedModel) -> tuple[list[Table], list[int]]:
    """The ranges of the parameters that many series or pairs have, and the other parameters."""
    kinds, k = defaultdict(list), len(fitted.structure.marginals)
    for i, record in enumerate(fitted.structure.parameters.values()):
        prefix = COPULA if record.part == k else "*"
        name = f"{prefix}.{record.symbol}{'[*]' if record.subscript else ''}"
        kinds[f"{name}@{record.since}" if record.segment else name].append(i)
    rows = [["Across series or pairs", "count", "min", "median", "max", "median std err"]]
    errors, single = fitted.fit.errors, []
    for name, which in kinds.items():
        if len(which) <= _FEW:
            single += which
            continue
        values, known = fitted.fit.params[which], errors[which][~np.isnan(errors[which])]
        error = np.median(known) if known.size else np.nan
        spread = [values.min(), np.median(values), values.max(), error]
        rows.append([name, str(len(which)), *map(number, spread)])
    return ([Table(rows, "lrrrrr")] if len(rows) > 1 else []), sorted(single)


def _dependence(fitted: FittedModel, alpha: float) -> tuple[Table, list[str]] | None:
    """Kendall's tau and tail dependence: with errors if each is one number, and else its range."""
    if (found := overview(fitted)) is None:
        return None
    texts, kernel = [], fitted.likelihood.copula.kernel
    if kernel.has_degenerate_tails:
        texts.append(
            "The limiting tail coefficients of a hyperbolic skewed t copula are 0 and 1 at any "
            "skew but zero. quantile_0.05 is P(U <= 0.05 | V <= 0.05), and quantile_0.95 is "
            "P(U > 0.95 | V > 0.95)."
        )
    if found.opposite is not None and any(found.opposite):
        first, second = fitted.structure.columns
        texts.append(
            f"The dependence is negative. Tail dependence is {found.opposite[0]:.4f} where "
            f"{first!r} is low and {second!r} is high, and {found.opposite[1]:.4f} the other way "
            "round."
        )
    if found.over:
        rows = [
            [name, *map(_share, (values.mean(), values.min(), values.max()))]
            for name, values in found.values.items()
        ]
        member = "dependence_path()" if fitted.structure.copula.varies else "dependence()"
        each = "each tau" if kernel.has_degenerate_tails else "each"
        texts.append(
            f"The table of dependence is over {found.over}. {member} has {each}, with errors."
        )
        return Table([["Dependence", "mean", "min", "max"], *rows], "lrrr"), texts
    measures = headline_measures(kernel)
    table = ConstantDependence(fitted, measures=measures).rows(alpha, None)
    _, error, lower, upper = table[0]  # of Kendall's tau
    if upper - lower > 4.0 * normal_quantile(alpha) * error:
        texts.append(
            "The intervals of dependence follow from those of the parameters, which the data "
            "barely tell apart, so they are conservative. dependence(method='wald') has the "
            "intervals from the standard errors."
        )
    rows = [[name, *map(_share, row)] for name, row in zip(measures, table, strict=True)]
    heading = ["Dependence", "estimate", "std err", *interval_headings(alpha)]
    return Table([heading, *rows], "lrrrr"), texts


def _share(value: float) -> str:
    return f"{value + 0.0:.4f}"


def _remarks(fitted: FittedModel, test: HypothesisTest | None, brief: bool) -> list[Note]:
    structure, texts = fitted.structure, []
    if not structure.terms.is_complete:
        shared = structure.terms.pair_counts[pairs(structure.terms.k)]
        added = "copula of the series" if fitted.fit.pairs is None else "pairs"
        added = "edges" if structure.without_likelihood else added
        texts.append(
            f"The overlap is partial: each date adds the {added} that it has. A pair "
            f"shares from {shared.min()} to {shared.max()} dates, as nobs_pairs shows."
        )
    texts += filter(None, [structure.without_likelihood])
    if (recursion := structure.copula.recursion) is not None and fitted.fit.anchor is not None:
        texts += recursion.remarks(fitted.fit.anchor, structure.terms)
    texts += margin_remarks(fitted, range(len(structure.marginals)))
    if test is not None:
        texts.append(f"J tests the overidentifying restrictions. {test.note}")
    if fitted.fit.match is None and any(marginal.is_empirical for marginal in structure.marginals):
        texts.append(
            "An empirical margin has no density. Its log-likelihood is that of its Gaussian "
            "filter, or zero, and the copula's is a pseudo-likelihood."
        )
    if brief:
        texts.append(
            "A * stands for a series or a pair. summary(full=True) lists each, as do params and "
            "bse."
        )
    return [Note(text) for text in texts]


def summarize(fitted: FittedModel, alpha: float, full: bool, title: str) -> ModelSummary:
    """The summary with intervals of level ``1 - alpha``; brief if wide and not ``full``."""
    if (key := f"summary {alpha} {full} {title}") not in fitted.memo:
        fitted.memo[key] = _content(fitted, alpha, full, title)
    return ModelSummary(*copy.deepcopy(fitted.memo[key]))  # which its user may change


def _content(
    fitted: FittedModel, alpha: float, full: bool, title: str
) -> tuple[list[Table], list[Note]]:
    match, test, size = fitted.fit.match, None, len(fitted.names)
    brief = not full and (size > _MOST_PARAMETERS or len(fitted.structure.marginals) > _MOST_SERIES)
    if match is not None and len(match.names) > match.jacobian.shape[1]:
        test = j_test(fitted)
    tables = [_header(fitted, test, title), _models(fitted, brief), _samples(fitted, brief)]
    ranges, single = _estimates_by_kind(fitted) if brief else ([], list(range(size)))
    tables += ranges
    of_table: list[Note] = []
    if single:
        table, of_table = estimates_table(fitted, single, alpha)
        tables.append(table)
    if match is not None and not (brief and len(match.names) > _MOST_PARAMETERS):
        tables.append(_moments(fitted))
    edges, of_edges = edge_table(fitted, brief)
    effects, of_effects = effects_table(fitted)
    tables += edges + regime_table(fitted) + effects
    of_table += map(Note, of_edges + of_effects)
    if (dependence := _dependence(fitted, alpha)) is not None:
        tables.append(dependence[0])
        of_table += map(Note, dependence[1])
    notes = [*fitted.notes, *fitted.fit.late_notes, *of_table, *_remarks(fitted, test, brief)]
    if brief:
        rest = " ... (summary(full=True) has the rest.)"
        notes = [
            Note(textwrap.shorten(n.text, _LONGEST_NOTE, placeholder=rest), n.category)
            for n in notes
        ]
    return tables, notes
