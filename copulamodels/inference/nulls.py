"""The z test of each parameter: against zero, or where zero means nothing, a simpler model."""

from collections import defaultdict
from collections.abc import Iterable

import numpy as np
from scipy import special

from copulamodels.common.aliases import Array
from copulamodels.common.messages import Note, listed
from copulamodels.core.parameter import Parameter
from copulamodels.core.region import ACTIVE
from copulamodels.estimation.fitted_model import FittedModel
from copulamodels.inference.midas_tests import searched_pvalues


def _is_one_sided(record: Parameter) -> bool:
    return not record.lower < record.null < record.upper


def z_tests(fitted: FittedModel) -> tuple[Array, Array]:
    """Each parameter's statistic and p-value.

    A simpler model is tested in the coordinate of the search, such as 1/nu. If it lies on the
    boundary the test is one-sided, and an estimate that lies there too has a p-value of one.
    """
    with np.errstate(all="ignore"):
        z = fitted.fit.params / np.sqrt(fitted.fit.cov.diagonal())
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
        Note(f"z and P>|z| test {'each of ' * (len(group) > 1)}{listed(group)} = {null}.")
        for null, group in names.items()
    ] + ([Note(text)] if searched else [])
