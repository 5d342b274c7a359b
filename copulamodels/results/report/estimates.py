"""The table of estimates and the remarks that a model's summary and a margin's share."""

from collections.abc import Sequence

from copulamodels.common.messages import Note, listed, quoted
from copulamodels.core.parameter import Role
from copulamodels.estimation.fitted_model import FittedModel
from copulamodels.inference.intervals import parameter_intervals
from copulamodels.inference.nulls import null_notes, skew_notes, z_tests
from copulamodels.inference.profile_notes import profile_notes
from copulamodels.results.report.effects import long_run_variances
from copulamodels.results.report.tables import Table, number

# On fewer dates, the 95% intervals of GARCH's alpha and beta cover under 92% (scripts.levels).
_FEWEST_GARCH_DATES = 1000


def interval_headings(alpha: float) -> list[str]:
    """The headings of the two limits of an interval of level ``1 - alpha``."""
    return [f"[{alpha / 2:g}", f"{1 - alpha / 2:g}]"]


def estimates_table(
    fitted: FittedModel, which: Sequence[int], alpha: float, prefixed: bool = True
) -> tuple[Table, list[Note]]:
    """The table of these parameters, and what its tests and intervals are.

    If the names are ``prefixed`` with their part's, the margins and the copula each have a section.
    """
    rows = [["", "coef", "std err", "z", "P>|z|", *interval_headings(alpha)]]
    sections: dict[str, int] = {}
    errors, (statistics, pvalues) = fitted.fit.errors, z_tests(fitted)
    intervals = parameter_intervals(fitted, alpha, which=which)
    records = list(fitted.structure.parameters.values())
    for i, limits in zip(which, intervals.limits, strict=True):
        record, value, z = records[i], fitted.fit.params[i], statistics[i]
        is_copula = record.part == len(fitted.structure.marginals)
        sections.setdefault("Copula" if is_copula else "Margins", len(rows))
        row = [record.name if prefixed else record.short_name, number(value)]
        if not fitted.free[i]:
            rows.append([*row, "(fixed)", "", "", "", ""])
            continue
        test = [f"{z:.3f}" if abs(z) < 1e4 else f"{z:.2e}", f"{pvalues[i]:.3f}"]
        rows.append([*row, number(errors[i]), *test, *map(number, limits)])
    tested = null_notes(records[i] for i in which if fitted.free[i])
    titles = {row: title for title, row in sections.items() if prefixed}
    notes = (
        tested
        + (skew_notes(fitted) if "Copula" in sections else [])
        + profile_notes(fitted, alpha, intervals)
    )
    return Table(rows, "lrrrrrr", sections=titles), notes


def margin_remarks(fitted: FittedModel, columns: Sequence[int]) -> list[str]:
    """What the samples of these margins leave out, and where they are short for their errors."""
    likelihood, texts, lagged, short = fitted.likelihood, [], [], []
    for j in columns:
        marginal = fitted.structure.marginals[j]
        records = likelihood.parameters[likelihood.slices[j]]
        if marginal.filter.hold_back:
            lagged.append(f"{marginal.filter.hold_back} of {marginal.column.name!r}")
        is_garch = any(record.role is Role.PERSISTENCE for record in records)
        if is_garch and marginal.sample_size < _FEWEST_GARCH_DATES:
            short.append(marginal.column.name)
    if lagged:
        texts.append(
            f"These first values only start the lags, and have no likelihood: {listed(lagged)}."
        )
    if short:
        texts.append(
            f"The variance of {quoted(short)} is fitted to under {_FEWEST_GARCH_DATES} dates, so "
            "the intervals of its coefficients cover less often than their level. In simulations "
            "of GARCH(1,1) on 500 to 750 dates, 95% intervals of alpha and beta covered about 90%."
        )
    return texts + long_run_variances(fitted, columns)
