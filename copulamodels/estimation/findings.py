"""What the user should be told about an estimate, whichever method gave it."""

import numpy as np

from copulamodels._typing import Array
from copulamodels.covariance.inverse import Inverse
from copulamodels.estimation.search import Note
from copulamodels.exceptions import (
    BoundaryWarning,
    DependenceWarning,
    DynamicsWarning,
    InferenceWarning,
    StandardErrorWarning,
)
from copulamodels.families._measures import MEASURES, by_pair
from copulamodels.likelihood.joint import Likelihood
from copulamodels.numerics.correlation import pairs

# Patton's recursion on exchange rates amplifies a disturbance up to 13 times; the knife-edge maxima
# that it finds in data from a constant copula, from 50 times up.
_AMPLIFICATION = 30.0


def _listed(names: list[str]) -> str:
    return ", ".join(names if len(names) <= 12 else [*names[:10], f"and {len(names) - 10} more"])


def boundaries(likelihood: Likelihood, x: Array, matched: bool) -> list[Note]:
    """A warning for each bound or constraint that the estimate meets."""
    region, names, texts = likelihood.region, likelihood.names, []
    on_bounds = region.on_bounds(x)
    if on_bounds.any():
        values = dict(zip(likelihood.structure.names, likelihood.params(x), strict=True))
        found = [f"{names[i]} = {values[names[i]]:.4g}" for i in np.flatnonzero(on_bounds)]
        texts.append(
            f"On the boundary of the parameter space: {_listed(found)}. The normal approximation "
            + (
                "fails there. A finite copula parameter's error is from a one-sided step, and its "
                "interval is conservative; any other has none."
                if matched
                else "fails there, so no standard error is given."
            )
        )
    for row in region.active_rows(x):
        involved = np.flatnonzero(row)
        if not on_bounds[involved].all():
            texts.append(
                f"On the boundary of the parameter space: a joint constraint, such as a "
                f"persistence of one, binds on {_listed([names[i] for i in involved])}. "
                "Their tests and intervals are approximate at best."
            )
    return [Note(text, BoundaryWarning) for text in texts]


def beyond_constraints(likelihood: Likelihood, x: Array) -> list[Note]:
    """A warning for fixed values that break a margin's constraint."""
    notes = []
    for stage, _, own in likelihood.each_margin(x) if likelihood.fixed else []:
        region = stage.chart.whole_region
        at = stage.chart.all_coordinates(stage.chart.params(own))
        for row in region.matrix[region.matrix @ at < region.offset - 1e-6]:
            names = [stage.marginal.names[i] for i in np.flatnonzero(row)]
            text = f"The values of {_listed(names)} break a constraint of {stage.label}, such "
            text += "as a persistence of at most one."
            notes.append(Note(text, BoundaryWarning))
    return notes


def doubtful_margins(likelihood: Likelihood, x: Array) -> list[Note]:
    """What each margin has to say against its own estimates."""
    return [
        Note(*doubt)
        for stage, _, own in likelihood.each_margin(x)
        for doubt in stage.marginal.doubts(stage.chart.params(own), stage.chart.free)
    ]


def no_density(likelihood: Likelihood, x: Array) -> list[Note]:
    """A warning if the fitted copula rules out some of the data."""
    notes = []
    if likelihood.given_margins(x).value(x[likelihood.own]) == -np.inf:
        text = (
            "The copula gives some observations no density, so the log-likelihood is -inf. For "
            "negative dependence use rotation=90 or rotation=270, or another family."
        )
        notes.append(Note(text, DependenceWarning))
    return notes


def composite(likelihood: Likelihood) -> list[Note]:
    """A warning if so many dates lack their copula term that a joint Hessian is no covariance."""
    observed = np.bincount(np.concatenate([stage.places for stage in likelihood.margins]))
    partial = np.count_nonzero(observed > 1) - likelihood.overlap.size
    if partial <= 0.05 * likelihood.overlap.size or not likelihood.own.start:
        return []
    text = (
        f"On {partial} dates some but not all series are observed, and count as independent. The "
        "inverse Hessian then understates the errors. Use cov_type='robust'."
    )
    return [Note(text, InferenceWarning)]


def missing_errors(likelihood: Likelihood, x: Array, inverse: Inverse) -> list[Note]:
    """The reason for each NaN standard error that :func:`boundaries` does not explain."""
    on_bounds, notes = likelihood.region.on_bounds(x), []
    for reason, group in inverse.missing.items():
        names = [likelihood.names[i] for i in sorted(group) if not on_bounds[i]]
        if names:
            notes.append(
                Note(f"No standard error for {_listed(names)}: {reason}.", StandardErrorWarning)
            )
    return notes + [Note(text) for text in inverse.notes]


def wrong_sign(likelihood: Likelihood, x: Array) -> list[Note]:
    """A warning if a pair moves against the direction that the family is made for."""
    kernel, points = likelihood.copula.kernel, likelihood.points(x)
    if not kernel.direction:
        return []
    moments, (first, second) = points.comoments, pairs(kernel.k)
    signed = kernel.direction * moments[first, second]
    signed /= np.sqrt(moments[first, first] * moments[second, second])
    worst = int(np.argmin(signed))
    if signed[worst] >= 0:
        return []
    # Among several pairs, or for a family that has some reach, noise must not raise the alarm.
    reached, noise = 0.0, 0.0 if kernel.k == 2 and not kernel.two_sided else 3.0
    if kernel.two_sided:
        theta = likelihood.copula.path(x[likelihood.own], points)
        typical = theta if theta.ndim == 1 else np.median(theta, axis=0)
        reached = min(
            kernel.direction * by_pair(MEASURES["spearman_rho"], kernel, typical).min(), 0
        )
    if signed[worst] >= reached - noise / np.sqrt(points.n):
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


def unstable_recursion(likelihood: Likelihood, x: Array) -> list[Note]:
    """A warning if the fitted recursion is explosive, sticks at a bound, or does not settle."""
    trace = likelihood.copula.run(x[likelihood.own], likelihood.points(x))[1]
    if trace is None:
        return []
    (average, worst), texts = trace.growth(), []
    if average >= -1e-9:
        texts.append(
            f"is explosive: a disturbance is multiplied by {np.exp(average):.4f} a date on "
            "average, so the path never forgets its start."
        )
    elif worst > np.log(_AMPLIFICATION):
        texts.append(
            f"is explosive over a stretch of dates, where a disturbance grows {np.exp(worst):.3g} "
            "times. Such maxima are often spurious."
        )
    if trace.stuck() > 0.1:
        texts.append(
            f"sticks at a bound: a parameter is at an end of its range on {trace.stuck():.0%} of "
            "the dates."
        )
    if unsettled := trace.unsettled():
        texts.append(f"{unsettled} A simulation can drift far from the data's dependence.")
    advice = "Its standard errors are not reliable. Compare local_maxima, or simplify the dynamics."
    text = " It also ".join(texts)
    if texts:
        return [Note(f"The fitted recursion {text} {advice}", DynamicsWarning)]
    weak = any(".beta" in name and ".dcc." not in name for name in likelihood.names[likelihood.own])
    caution = (
        "The recursion's beta is often weakly identified, and then the intervals of omega, alpha "
        "and beta are too narrow. bootstrap() gives a check."
    )
    return [Note(caution)] * weak


def other_maxima(likelihood: Likelihood, x: Array, others: list[Array]) -> list[Note]:
    """The other maxima that the search met."""
    if not others:
        return []
    best = likelihood.value(x)
    gaps = ", ".join(f"{best - likelihood.value(other):.2f}" for other in others)
    text = (
        f"The search met other maxima, lower in log-likelihood by {gaps}. local_maxima has their "
        "parameters, and start_params picks one."
    )
    return [Note(text)]
