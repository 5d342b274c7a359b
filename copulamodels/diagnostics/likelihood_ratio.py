"""The likelihood ratio test, also for a null on the boundary."""

import warnings

import numpy as np
from scipy import stats

from copulamodels._typing import Array
from copulamodels.diagnostics.outcome import HypothesisTest
from copulamodels.exceptions import InferenceWarning
from copulamodels.likelihood.joint import Likelihood
from copulamodels.likelihood.structure import Structure


def check_same_sample(first: Structure, second: Structure) -> None:
    """Raise unless both likelihoods have terms for the same values on the same dates."""
    if len(first.marginals) != len(second.marginals):
        raise ValueError("The results are from different samples: they differ in their series.")
    for a, b in zip(first.marginals, second.marginals, strict=True):
        same = a.rows.size == b.rows.size and first.index[a.rows].equals(second.index[b.rows])
        if not (same and np.array_equal(a.values, b.values)):
            raise ValueError(
                f"The results are from different samples: column {a.column.name!r} has "
                f"{a.rows.size} terms in one and {b.rows.size} in the other, or other values. Fit "
                "both to the same data, with the same hold_back where their lags differ."
            )
        if (a.ties is None) != (b.ties is None) or bool(a.names) != bool(b.names):
            raise ValueError(
                f"The likelihoods are not comparable: the margins of column {a.column.name!r} do "
                "not both have a density."
            )


def _embedded(full: Likelihood, restricted: Likelihood, x: Array) -> Array:
    """The restricted estimate as parameters of the full model, if it is nested by its names."""
    known = [
        dict(zip(part.names, stage.chart.params(x[where]), strict=True))
        for part, stage, where in zip(
            restricted.structure.parts, restricted.stages, restricted.slices, strict=True
        )
    ]
    parts, values = full.structure.parts, []
    for part, i in full.structure.places.values():
        name, own = parts[part].names[i], known[part]
        in_copula = part == len(parts) - 1
        default = full.structure.copula.implied(i, own) if in_copula else 0.0
        values.append(own.get(name, default))
    return np.array(values)


def likelihood_ratio(
    full: tuple[Likelihood, Array], restricted: tuple[Likelihood, Array], staged: bool
) -> HypothesisTest:
    """The test of the ``restricted`` model and its estimate against the ``full`` one."""
    (large, x_large), (small, x_small) = full, restricted
    check_same_sample(large.structure, small.structure)
    df, null_value = x_large.size - x_small.size, small.value(x_small)
    if df <= 0:
        raise ValueError(
            f"The restricted model estimates {x_small.size} parameters and this one "
            f"{x_large.size}. Call the test on the larger: large.compare_lr_test(small)."
        )
    statistic = 2.0 * (large.value(x_large) - null_value)
    if statistic < -1e-5:
        raise ValueError(
            f"The restricted model's log-likelihood is higher, by {-statistic / 2:.4g}. The models "
            "are not nested, or a margin was restricted and the fits were made in stages; "
            "method='fiml' or wald_test() can test that."
        )
    statistic = statistic if statistic > 1e-9 else 0.0
    with np.errstate(all="ignore"):
        null = large.coordinates(_embedded(large, small, x_small))
        nested = large.region.contains(null, 1e-9) and abs(large.value(null) - null_value) < 1e-4
    pvalue, notes = float(stats.chi2.sf(statistic, df)), []
    if not nested:
        notes.append(
            "The parameters' names do not show that the models are nested. The test is valid only "
            "if they are, and conservative if the null is on a boundary."
        )
        warnings.warn(notes[0], InferenceWarning, stacklevel=3)
    else:
        on_bounds = np.array(large.names)[large.region.on_bounds(null)]
        edge = [name for name in on_bounds if name not in small.names]
        if edge:
            fewer = stats.chi2.sf(statistic, df - 1) if df > 1 else float(statistic == 0)
            pvalue = 0.5 * (pvalue + float(fewer))
            notes.append(
                f"The null puts {', '.join(edge)} on the boundary, so the p-value is from an equal "
                f"mixture of chi-squares with {df - 1} and {df} degrees of freedom"
                + (", which is an upper bound." if len(edge) > 1 else ".")
            )
    if staged:
        notes.append(
            "The chi-square is approximate: the fits were made in stages, and the statistic does "
            "not allow for the margins' error."
        )
    null_words = "the restricted model is true"
    return HypothesisTest(
        "Likelihood ratio test", null_words, statistic, pvalue, df, " ".join(notes)
    )
