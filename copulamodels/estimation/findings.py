"""What the user should be told about an estimate, whichever method gave it."""

from collections.abc import Mapping, Sequence

import numpy as np

from copulamodels.common.aliases import Array
from copulamodels.common.messages import Note, about_series, listed, quoted, weighted_sum
from copulamodels.core.parameter import Role
from copulamodels.covariance.inverse import Inverse
from copulamodels.covariance.sandwich import hac_lags
from copulamodels.data.dates import is_dated, show
from copulamodels.estimation.search import Solution
from copulamodels.exceptions import (
    BoundaryWarning,
    DataWarning,
    DependenceWarning,
    DynamicsWarning,
    InferenceWarning,
    StandardErrorWarning,
)
from copulamodels.families.measures import MEASURES, by_pair
from copulamodels.likelihood.covariate_findings import predicted_uniforms
from copulamodels.likelihood.joint import Likelihood
from copulamodels.likelihood.overlap import STRUCTURED
from copulamodels.margins.stationarity import instabilities
from copulamodels.numerics.correlation import pairs
from copulamodels.numerics.serial import autocorrelations
from copulamodels.optimize.multistart import UNSTABLE_LEAD

# From here on, the variance of a correlation is over a tenth larger than under independence.
_CLEAR_AUTOCORRELATION = 0.25


def of_estimate(likelihood: Likelihood, solution: Solution) -> list[Note]:
    """All that there is to say before the covariance is known."""
    x, matched = solution.x, solution.match is not None
    notes = _boundaries(likelihood, x, matched) + _singular_matrix(likelihood, x)
    notes += of_margins(likelihood, x) + beyond_the_tails(likelihood, x)
    notes += _wrong_sign(likelihood, x) + _beyond_plain_uniforms(likelihood, x)
    if not matched:
        notes += likelihood.copula.findings(x[likelihood.copula_slice], likelihood.points(x))
        notes += _no_density(likelihood, x)
    if (covariates := likelihood.copula.covariate_values(x[likelihood.copula_slice])) is not None:
        notes += predicted_uniforms(likelihood.structure, likelihood.points(x), covariates)
    notes += unstable_recursion(likelihood, x, solution.others, solution.from_start_params)
    return notes + _other_maxima(likelihood, x, solution.others)


def idle_regressors(held: Mapping[str, float]) -> list[Note]:
    """What is said of the parameters that a fit holds, since nothing bears on them."""
    zeros, shapes = ([n for n in held if (held[n] == 0) is flag] for flag in (True, False))
    text = (
        f"Held at zero: {listed(zeros)}. On the dates of this fit the regressor is zero, or "
        "repeats other terms, as a dummy does that never switches. Forecasts give it no effect."
    )
    notes = [Note(text, DataWarning)] if zeros else []
    text = f"Held, since the coefficient of its MIDAS term is zero: {listed(shapes)}."
    return [*notes, Note(text)] if shapes else notes


def _is_gjr_alpha(likelihood: Likelihood, params: Array, i: int) -> bool:
    """Whether this is a margin's alpha at zero beside a positive gamma, as most stocks have it."""
    record, records = likelihood.parameters[i], likelihood.parameters
    if (
        record.role is not Role.REACTION
        or record.part == len(likelihood.margins)
        or params[i] > 1e-6
    ):
        return False
    own = range(likelihood.slices[record.part].start, likelihood.slices[record.part].stop)
    return any(records[j].role is Role.ASYMMETRY and params[j] > 0 for j in own)


def _equation(names: Sequence[str], coefficients: Array, params: Array) -> str:
    """A linear constraint that holds with equality at ``params``."""
    used = np.flatnonzero(coefficients).tolist()
    weights = coefficients[used] / np.abs(coefficients).max() * np.sign(coefficients[used[0]])
    left = weighted_sum(weights, (names[i] for i in used))
    return f"{left} = {round(weights @ params[used], 5) + 0.0:.4g}"


def _boundaries(likelihood: Likelihood, x: Array, matched: bool) -> list[Note]:
    """A warning for each bound or constraint that the estimate meets."""
    region, names, notes = likelihood.region, likelihood.names, []
    on_bounds, rows = region.on_bounds(x), region.active_rows(x)
    if not (on_bounds.any() or rows.size):
        return []
    params = likelihood.free_params(x)
    usual = [i for i in np.flatnonzero(on_bounds).tolist() if _is_gjr_alpha(likelihood, params, i)]
    if usual:
        text = (
            f"At zero, and so without a standard error: {listed([names[i] for i in usual])}. Only "
            "falls then raise the variance, as is common for stocks."
        )
        notes.append(Note(text))
    if found := [
        f"{names[i]} = {params[i]:.4g}" for i in np.flatnonzero(on_bounds) if i not in usual
    ]:
        text = f"On the boundary of the parameter space: {listed(found)}. The normal approximation "
        if matched:
            text += (
                "fails there. A finite copula parameter's error is from a one-sided step, and its "
                "interval is conservative; any other has none."
            )
        else:
            text += "fails there, so no standard error is given."
        notes.append(Note(text, BoundaryWarning))
    if binding := [row for row in rows if not on_bounds[row != 0].all()]:
        slopes = likelihood.coordinates_jacobian(likelihood.params(x)).finite().T
        equations = [_equation(names, slopes @ row, params) for row in binding]
        text = (
            "On the boundary of the parameter space, where a joint constraint binds: "
            f"{listed(equations, 12, '; ')}. The tests and intervals of these parameters are "
            "approximate at best."
        )
        notes.append(Note(text, BoundaryWarning))
    return notes


def _singular_matrix(likelihood: Likelihood, x: Array) -> list[Note]:
    """A warning if the likelihood of ragged data rises all the way to a singular matrix.

    Complete data cannot do that, and neither can any set of series that is seen together.
    """
    terms, notes = likelihood.structure.terms, []
    by_pairs = likelihood.structure.pairs is not None
    for block in [] if terms.is_complete or by_pairs else likelihood.matrices:
        matrix = block.matrix(x)
        values, vectors = np.linalg.eigh(matrix)
        if values[0] < 1e-3 * np.linalg.eigvalsh(terms.submatrices(matrix)).min():
            sizes, columns = np.abs(vectors[:, 0]), likelihood.structure.columns
            names = [columns[j] for j in np.argsort(-sizes) if sizes[j] > 0.2 * sizes.max()]
            text = (
                "The fitted correlation matrix is singular: the correlations among "
                f"{quoted(names)} come from different dates, and do not fit together. The "
                "estimates and their errors are not reliable. Leave one of these series out, or "
                f"use {STRUCTURED}."
            )
            notes.append(Note(text, BoundaryWarning))
    return notes


def of_margins(likelihood: Likelihood, x: Array) -> list[Note]:
    """What the margins have to say of their regressors and their values."""
    structure = likelihood.structure
    notes = about_series(
        (note, stage.marginal.column.name)
        for stage, _, margin_x in likelihood.each_margin(x)
        for note in stage.findings(margin_x)
    )
    notes += [Note(structure.look_ahead, DataWarning)] if structure.look_ahead else []
    notes += [note for term in structure.made_regressors for note in term.findings()]
    return notes + instabilities(likelihood.fitted_margins(x))


def beyond_the_tails(likelihood: Likelihood, x: Array, first_row: int = 0) -> list[Note]:
    """A warning for the values, from ``first_row`` on, that a bounded Pareto tail rules out."""
    found = [
        f"{margin.marginal.column.name!r} at {show(likelihood.structure.index[row])}"
        for margin in likelihood.fitted_margins(x)
        for row in margin.marginal.rows[margin.impossible()]
        if row >= first_row
    ]
    text = (
        f"A Pareto tail with a negative xi has an end, and these values lie beyond it: "
        f"{listed(found)}. The margin gives them no probability, so it understates the risk in "
        "that tail. The copula takes each at the tail probability 0.5 / (n + 1), as ranks would."
    )
    return [Note(text, DataWarning)] if found else []


def _beyond_plain_uniforms(likelihood: Likelihood, x: Array) -> list[Note]:
    """A warning for the uniforms that a user's own formulas cannot tell from one."""
    kernel, structure = likelihood.copula.kernel, likelihood.structure
    if np.isinf(kernel.reach):
        return []
    found = [
        f"{structure.columns[j]!r} at {show(structure.index[structure.overlap[t]])}"
        for j, t in np.argwhere(np.abs(likelihood.points(x).logits) > kernel.reach)
    ]
    text = (
        f"These uniforms lie within 2e-16 of 0 or 1: {listed(found)}. Your own family gets plain "
        "uniforms, of which the largest is 1 - 2e-16, so its density may be wrong there."
    )
    return [Note(text, DataWarning)] if found else []


def _no_density(likelihood: Likelihood, x: Array) -> list[Note]:
    """A warning if the fitted copula rules out some of the data."""
    notes = []
    if likelihood.copula_terms(x).logpdf.sum() == -np.inf:
        text = (
            "The copula gives some observations no density, so the log-likelihood is -inf. For "
            "negative dependence use rotation=90 or rotation=270."
        )
        notes.append(Note(text, DependenceWarning))
    return notes


def of_inverse_hessian(likelihood: Likelihood, joint: bool) -> list[Note]:
    """What a covariance that is no sandwich leaves out."""
    if not joint:
        text = (
            "The copula's standard errors take the margins as known. cov_type='robust' includes "
            "their error."
        )
        return [Note(text)] if likelihood.has_margin_estimates else []
    observed = np.bincount(np.concatenate([stage.positions for stage in likelihood.margins]))
    partial = np.count_nonzero(observed > 1) - likelihood.overlap.size
    if partial <= 0.05 * likelihood.overlap.size or not likelihood.copula_slice.start:
        return []
    text = (
        f"On {partial} dates some but not all series are observed, and count as independent. The "
        "inverse Hessian then understates the errors. Use cov_type='robust', or "
        'overlap="partial".'
    )
    return [Note(text, InferenceWarning)]


def autocorrelated_uniforms(likelihood: Likelihood, x: Array, has_hac: bool) -> list[Note]:
    """A warning if the uniforms are so autocorrelated that errors for independent dates fail."""
    points = likelihood.points(x)
    found, at = autocorrelations(points.u, _CLEAR_AUTOCORRELATION, 1e-4)
    if points.k < 2 or not found.any():
        return []
    structure, steps = likelihood.structure, np.diff(points.logits)
    is_sorted = ~(steps > 0).any(axis=1) | ~(steps < 0).any(axis=1)
    if is_sorted.any() and not is_dated(structure.index):  # the rows are not in time order
        return []
    named, lag = [], int(at[np.abs(found).argmax()])
    for j in np.flatnonzero(found).tolist():
        where = f" at lag {at[j]}" if at[j] > 1 else ""
        named.append(f"{structure.columns[j]!r} ({found[j]:.2f}{where})")
    text = (
        f"The uniforms are autocorrelated in {listed(named)}. The standard errors and most tests "
        "take the dates as independent, and can be far too confident. Give the margins enough "
        f"lags, as in cm.ArchMargin(mean='AR', lags={lag})."
    )
    if has_hac:  # Andrews' lags, for scores that are products of two such series
        rho = min(np.abs(found).max() ** 2, 0.95)
        lags = lag * int(1.1447 * (4.0 * rho**2 / (1.0 - rho**2) ** 2 * points.n / lag) ** (1 / 3))
        options = f", cov_kwds={{'maxlags': {lags}}}" if lags > hac_lags({}, points.n) else ""
        text += f" Or fit with cov_type='hac'{options}, which makes up for most of the error."
    return [Note(text, InferenceWarning)]


def missing_errors(likelihood: Likelihood, x: Array, inverse: Inverse) -> list[Note]:
    """The reason for each NaN standard error that :func:`_boundaries` does not explain."""
    on_bounds, notes = likelihood.region.on_bounds(x), []
    for reason, group in inverse.missing.items():
        records = [likelihood.parameters[i] for i in sorted(group) if not on_bounds[i]]
        if records:
            why = reason.replace("{}", quoted(dict.fromkeys(r.prefix for r in records)))
            text = f"No standard error for {listed([r.name for r in records])}: {why}."
            notes.append(Note(text, StandardErrorWarning))
    return notes + inverse.notes


def _wrong_sign(likelihood: Likelihood, x: Array) -> list[Note]:
    """A warning if a pair moves against the direction that the family is made for."""
    kernel, points = likelihood.copula.kernel, likelihood.points(x)
    if not kernel.direction:
        return []
    first, second = pairs(kernel.k)
    signed = kernel.direction * points.uniform_correlations[first, second]
    if signed.min() >= 0:
        return []
    # Noise, in standard errors, must not raise the alarm: least of all among several pairs.
    reached, noise = 0.0, 2.0 if kernel.k == 2 and not kernel.two_sided else 3.0
    if kernel.two_sided:
        theta = likelihood.copula_path(x)
        typical = theta if theta.ndim == 1 else np.median(theta, axis=0)
        reached = min(
            kernel.direction * by_pair(MEASURES["spearman_rho"], kernel, typical).min(), 0
        )
    shortfall = (signed - reached) * np.sqrt(points.terms.pair_counts[first, second])
    worst = int(np.argmin(shortfall))
    if shortfall[worst] >= -noise:
        return []
    columns = likelihood.structure.columns
    advice = "Use rotation=90 or rotation=270" if kernel.direction > 0 else "Use rotation=0 or 180"
    if kernel.k > 2:
        advice = "Change the sign of the series that move the other way (a rotation of those)"
    text = (
        f"Columns {columns[first[worst]]!r} and {columns[second[worst]]!r} have "
        f"{'negative' if kernel.direction > 0 else 'positive'} dependence (their uniforms have "
        f"the correlation {kernel.direction * signed[worst]:.3f}), which this {kernel.name} "
        f"copula cannot match. {advice}, or a family with both signs, such as StudentT."
    )
    return [Note(text, DependenceWarning)]


def _take(row: int) -> str:
    """How to fit at a row of ``local_maxima``."""
    return f"fit with start_params=res.local_maxima.iloc[{row}].drop('llf')"


def unstable_recursion(
    likelihood: Likelihood, x: Array, others: Sequence[Array] = (), from_start_params: bool = False
) -> list[Note]:
    """A warning if the recursion is unstable, which names the best of ``others`` that is not."""
    texts = likelihood.copula.instabilities(x[likelihood.copula_slice], likelihood.points(x))
    if not texts:
        return []
    recursion = likelihood.copula.part.recursion
    kind = "recursion" if recursion and recursion.has_memory else "regression"
    text = f"The fitted {kind} {f' The {kind} also '.join(texts)}"
    if x.size:
        text += " The standard errors are not reliable."
    whole = likelihood.by_part(likelihood.params(x))[-1]
    records = zip(likelihood.copula.part.parameters, whole, strict=True)
    alphas = [value for record, value in records if record.role in (Role.REACTION, Role.ASYMMETRY)]
    if alphas and not any(alphas):
        advice = "With alpha at zero the path does not react to the data. Use a constant copula."
        return [Note(f"{text} {advice}", DynamicsWarning)]
    if not x.size:
        return [Note(text, DynamicsWarning)]
    stage, where = likelihood.copula, likelihood.copula_slice
    best, advice = "The best", "The search met no stable maximum."
    if is_stable := likelihood.is_stable(x):  # so that its only fault is in its long-run level
        best = "Of those with one long-run level, the best"
        advice = "The search met no stable maximum with one long-run level."
    if from_start_params:
        advice += " It began at start_params alone, and a fit without them looks further."
    for row, other in enumerate(others, start=1):
        if likelihood.is_stable(other) and not (
            is_stable and stage.instabilities(other[where], likelihood.points(other))
        ):
            each = zip(likelihood.names[where], likelihood.free_params(other)[where], strict=True)
            named = [f"{name} = {value:.4g}" for name, value in each]
            advice = (
                f"{best} stable maximum is {likelihood.value(x) - likelihood.value(other):.2f} "
                f"lower in log-likelihood, at {listed(named)}. To take it, {_take(row)}."
            )
            break
    return [Note(f"{text} {advice}", DynamicsWarning)]


def _other_maxima(likelihood: Likelihood, x: Array, others: list[Array]) -> list[Note]:
    """The other maxima that the search met, in order of height. Any higher one is unstable."""
    if not others:
        return []
    level, weight, notes = likelihood.value(x), likelihood.copula.weight, []
    gains = [(likelihood.value(other) - level) / weight for other in others]
    if higher := [f"{gain:.2f}" for gain in gains if gain > 0]:
        subject, which = "a maximum that is", "it"
        if len(higher) > 1:
            subject, which = "maxima that are", "the highest"
        text = (
            f"The search met {subject} higher in log-likelihood by {', '.join(higher)}, where the "
            f"recursion is explosive or stuck at a bound. Such a maximum usually owes a lead of "
            f"under {UNSTABLE_LEAD:g} to noise, so the estimate is the highest stable maximum. "
            f"To take {which} instead, {_take(1)}."
        )
        notes.append(Note(text))
    if lower := [f"{-gain:.2f}" for gain in gains if gain <= 0]:
        text = (
            f"The search met other maxima, lower in log-likelihood by {', '.join(lower)}. "
            "local_maxima has their parameters, and start_params picks one."
        )
        notes.append(Note(text))
    return notes
