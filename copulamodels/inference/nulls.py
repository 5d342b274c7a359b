"""The z test of each parameter: against zero, or where zero means nothing, a simpler model."""

from collections import defaultdict
from collections.abc import Iterable

import numpy as np
from scipy import special

from copulamodels.common.aliases import Array
from copulamodels.common.messages import Note, listed
from copulamodels.core.parameter import Parameter, Role
from copulamodels.core.region import ACTIVE
from copulamodels.estimation.fitted_model import FittedModel
from copulamodels.inference.intervals import has_flat_skew, profiled_by_default
from copulamodels.inference.midas_tests import searched_pvalues
from copulamodels.inference.stage_profile import stage_profile


def _is_one_sided(record: Parameter) -> bool:
    return not record.lower < record.null < record.upper


def profiled_skews(fitted: FittedModel) -> list[int]:
    """The coordinates of the skews whose z is the signed root of the likelihood ratio."""
    skews = [i for i, p in enumerate(fitted.likelihood.parameters) if p.role is Role.SKEW]
    flags = profiled_by_default(fitted, 2.0) if skews and fitted.fit.method else None
    return [i for i in skews if flags is not None and flags[i]]


def skew_notes(fitted: FittedModel) -> list[Note]:
    """What the z of each skew is, where that needs saying."""
    names, profiled, notes = fitted.likelihood.names, profiled_skews(fitted), []
    if profiled:
        text = (
            "The likelihood is flat at no skew, so the z of "
            f"{listed([names[i] for i in profiled])} "
            "is the signed root of the likelihood ratio, and not the estimate over its error."
        )
        notes.append(Note(text))
    if fitted.fit.method and (flat := set(np.flatnonzero(has_flat_skew(fitted))) - set(profiled)):
        text = (
            f"The z test and the interval of {listed([names[i] for i in sorted(flat)])} are not "
            "valid: near no skew, z can be three times too large. A converged fit by "
            "method='msmle' has valid ones."
        )
        notes.append(Note(text))
    return notes


def z_tests(fitted: FittedModel) -> tuple[Array, Array]:
    """Each parameter's statistic and p-value.

    A simpler model is tested in the coordinate of the search, such as 1/nu. If it lies on the
    boundary the test is one-sided, and an estimate that lies there too has a p-value of one.
    """
    with np.errstate(all="ignore"):
        z = fitted.fit.params / fitted.fit.errors
    pvalues = 2.0 * special.ndtr(-np.abs(z))
    for i, record in enumerate(fitted.structure.parameters.values()):
        if not (record.null_model and fitted.free[i]):
            continue
        value = fitted.fit.params[i]
        if record.transform is not None:
            place = int(fitted.free[:i].sum())
            gap = fitted.x[place] - record.transform.to_coordinate(record.null, None)
            variance = fitted.coordinates_cov[place, place]
        elif record.null == np.inf:  # a margin's degrees of freedom, which end at a finite bound
            gap, variance = 1.0 / value, fitted.fit.cov[i, i] / value**4
            gap *= 1.0 / value - 1.0 / record.upper > ACTIVE
        else:
            gap, variance = value - record.null, fitted.fit.cov[i, i]
        if _is_one_sided(record) and abs(gap) <= ACTIVE:
            z[i], pvalues[i] = 0.0, 1.0
            continue
        z[i] = gap / np.sqrt(variance)
        pvalues[i] = special.ndtr(-abs(z[i])) * (1.0 if _is_one_sided(record) else 2.0)
    for place in profiled_skews(fitted):
        i, (profile, position) = np.flatnonzero(fitted.free)[place], stage_profile(fitted, place)
        z[i] = profile.signed_root(position, 0.0)
        pvalues[i] = 2.0 * special.ndtr(-abs(z[i]))
    for i, pvalue in searched_pvalues(fitted, range(z.size)).items():
        pvalues[i] = pvalue
    return z, pvalues


def null_notes(records: Iterable[Parameter]) -> list[Note]:
    """A sentence on each null that is not a two-sided zero."""
    names, records = defaultdict(list), list(records)
    searched = [f"{record.prefix}.{record.shapes}" for record in records if record.shapes]
    text = (
        f"P>|z| of {listed(searched)} allows for the search over the MIDAS shape, which a "
        "coefficient of zero leaves unidentified (Davies' bound)."
    )
    for record in (record for record in records if record.null_model):
        sides = "one-sided and conservative" if _is_one_sided(record) else "two-sided"
        names[f"{record.null:g} ({record.null_model}), {sides}"].append(record.name)
    return [
        Note(f"z and P>|z| test {'each of ' if len(group) > 1 else ''}{listed(group)} = {null}.")
        for null, group in names.items()
    ] + ([Note(text)] if searched else [])
