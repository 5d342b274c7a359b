"""The content of a result's summary."""

from typing import TYPE_CHECKING

import numpy as np

from copulamodels._typing import Array
from copulamodels.data.dates import show
from copulamodels.diagnostics.outcome import HypothesisTest
from copulamodels.estimation.methods import METHODS
from copulamodels.results.tables import ModelSummary, Table

if TYPE_CHECKING:
    from copulamodels.results.core import Estimates


def number(value: float) -> str:
    """Four decimals, or four significant digits where that would hide or waste them."""
    if value == 0 or 0.1 <= abs(value) < 1e4:
        return f"{value:.4f}"
    return f"{value:#.4g}" if 1e-3 <= abs(value) < 0.1 else f"{value:.3e}"


def _criteria(results: "Estimates", test: HypothesisTest | None) -> list[list[str]]:
    if results._fit.match is None:
        values = {"Log-likelihood:": results.llf, "AIC:": results.aic, "BIC:": results.bic}
        return [[name, f"{value:.3f}"] for name, value in values.items()]
    statistic = pvalue = "just identified"
    if test is not None:
        statistic, pvalue = f"{test.statistic:.3f}", f"{test.pvalue:.3f}"
    return [["Q:", number(results.objective)], ["J:", statistic], ["P>J:", pvalue]]


def _moments(results: "Estimates") -> Table:
    rows = [[name, *map(number, row)] for name, *row in results.moments.itertuples()]
    return Table([["Moment", "sample", "std err", "fitted"], *rows], "lrrr")


def _header(results: "Estimates", test: HypothesisTest | None) -> Table:
    fit = results._fit
    method = "Fixed parameters" if fit.method is None else METHODS[fit.method].title
    left = [
        ["Method:", method],
        ["Covariance:", fit.cov_label],
        ["Converged:", "yes" if fit.converged else "NO"],
        ["Observations:", str(results.nobs)],
    ]
    targets = results._likelihood.structure.targets
    count = f"{results.df_model}" + f" ({targets} targeted)" * bool(targets)
    right = [*_criteria(results, test), ["Parameters:", count]]
    if fit.match is not None:
        weights = fit.match.options.weights
        left.append(["Weights:", weights if isinstance(weights, str) else "given"])
        right.append(["Simulated dates:", str(fit.match.n_sim or "none")])
    rows = [[*first, *second] for first, second in zip(left, right, strict=True)]
    return Table(rows, "lrlr", headed=False, title="Copula Model Results")


def _parts(results: "Estimates") -> list[Table]:
    structure = results._likelihood.structure

    def sample(name: str, rows: Array, llf: float | None) -> list[str]:
        first, last = (show(structure.index[row]) for row in rows[[0, -1]])
        return [name, first, last, str(rows.size), "" if llf is None else f"{llf:.3f}"]

    models = [[marginal.column.name, marginal.label] for marginal in structure.marginals]
    samples = [
        sample(marginal.column.name, marginal.rows, llf)
        for marginal, llf in zip(structure.marginals, results.llf_margins, strict=True)
    ]
    llf = None if results._fit.match else results.llf_copula
    samples.append(sample("overlap (copula)", structure.overlap, llf))
    return [
        Table([["Part", "Model"], *models, ["copula", structure.copula.label]], "ll"),
        Table([["Sample", "First", "Last", "Observations", "Log-likelihood"], *samples], "lrrrr"),
    ]


def _parameters(results: "Estimates", alpha: float) -> Table:
    rows = [["", "coef", "std err", "z", "P>|z|", f"[{alpha / 2:g}", f"{1 - alpha / 2:g}]"]]
    columns = [results.params, results.bse, results.tvalues, results.pvalues]
    table = np.column_stack([*columns, results.conf_int(alpha)])
    for name, (value, error, z, p, lower, upper) in zip(results.params.index, table, strict=True):
        if name in results._fit.fixed:
            rows.append([name, number(value), "(fixed)", "", "", "", ""])
        else:
            statistic = f"{z:.3f}" if abs(z) < 1e4 else f"{z:.2e}"
            bounds = [number(lower), number(upper)]
            rows.append([name, number(value), number(error), statistic, f"{p:.3f}", *bounds])
    return Table(rows, "lrrrrrr")


def summarize(results: "Estimates", alpha: float) -> ModelSummary:
    """The summary of ``results``, with intervals of level ``1 - alpha``."""
    summary, marginals = ModelSummary(), results._likelihood.structure.marginals
    match, test = results._fit.match, None
    if match is not None and len(match.names) > match.jacobian.shape[1]:
        test = results.test_overid()
    summary.tables = [_header(results, test), *_parts(results)]
    if results.params.size:
        summary.tables.append(_parameters(results, alpha))
    if match is not None:
        summary.tables.append(_moments(results))
    notes = list(results.notes)
    lagged = [f"{m.hold_back} of {m.column.name!r}" for m in marginals if m.hold_back]
    if lagged:
        notes.append(f"Note: The first values start the lags, uncounted: {', '.join(lagged)}.")
    if test is not None:
        notes.append(f"Note: J tests the overidentifying restrictions. {test.note}")
    if match is None and any(marginal.ties is not None for marginal in marginals):
        notes.append(
            "Note: An empirical margin has no density. Its log-likelihood is that of its Gaussian "
            "filter, or zero, and the copula's is a pseudo-likelihood."
        )
    if notes:
        summary.add_extra_txt([" ".join(note.splitlines()) for note in notes])
    return summary
