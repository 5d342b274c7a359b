"""What the coefficient of a covariate means, for a summary."""

from collections.abc import Sequence

import numpy as np

from copulamodels.common.messages import listed
from copulamodels.dynamics.state_filter import with_moving
from copulamodels.estimation.fitted_model import FittedModel
from copulamodels.families.measures import MEASURES, by_pair
from copulamodels.likelihood.varying_stage import VaryingStage
from copulamodels.results.report.tables import Table, number


def effects_table(fitted: FittedModel) -> tuple[list[Table], list[str]]:
    """The long-run Kendall's tau as each of any covariates rises by a standard deviation."""
    fitted = fitted if fitted.fit.source else fitted.before_appending
    stage, x = fitted.likelihood.copula, fitted.x[fitted.likelihood.copula_slice]
    if not isinstance(stage, VaryingStage) or (covariates := stage.covariates) is None:
        return [], []
    values, run = stage.covariate_values(x), fitted.likelihood.copula_filter(fitted.x)
    assert values is not None and run is not None
    values, last = values[: run.n], stage.coefficients(x, slice(run.n - 1, run.n))
    is_dummy = np.isin(values, (0.0, 1.0)).all(axis=0)
    means = values.mean(axis=0)
    ends = np.where(is_dummy, [[0.0], [1.0]], [means, means + values.std(axis=0)])
    # To raise a regressor, raise each input that it weighs.
    rises = covariates.x.weights(np.ones(len(covariates.x.shaped)))[0].T > 0
    inputs = covariates.centre + ((ends - means)[..., None] * rises).reshape(-1, rises.shape[1])
    moving = stage.part.moving
    with np.errstate(all="ignore"):
        settled = run.long_run(covariates.psi(last, inputs), np.arange(len(moving)))
        thetas = with_moving(held := run.inputs.theta[-1], moving, run.in_family(settled, held))
        taus = by_pair(MEASURES["kendall_tau"], stage.kernel, thetas).mean(axis=-1).reshape(2, -1)
    each = zip(covariates.x.names, *ends, *taus, taus[1] - taus[0], strict=True)
    rows = [
        [name, number(a), number(b), *(f"{tau:.4f}" for tau in rest)] for name, a, b, *rest in each
    ]
    heading = ["Covariate", "from", "to", "tau from", "tau to", "change"]
    kind = "the mean Kendall's tau of the pairs" if stage.kernel.k > 2 else "Kendall's tau"
    assert stage.part.recursion is not None
    when = " in the long run" if stage.part.recursion.has_memory else ""
    text = (
        f"The table of covariates has {kind}{when}, as each rises from its mean by one standard "
        "deviation, or a dummy from 0 to 1. The others stay at their means."
    )
    if stage.part.segments.breaks:
        text += " The parameters are those after the breaks."
    return [Table([heading, *rows], "lrrrrr")], [text]


def long_run_variances(fitted: FittedModel, columns: Sequence[int]) -> list[str]:
    """The effects of the regressors of these margins' long-run variances."""
    margins, found = fitted.likelihood.fitted_margins(fitted.x), []
    for margin in (margins[j] for j in columns):
        factors = margin.marginal.filter.long_run_effects(
            margin.params_on(margin.marginal.rows[-1])
        )
        name = margin.marginal.column.name
        found += [f"by {factor:.3g} for {x!r} in {name!r}" for x, factor in factors.items()]
    text = "A regressor's rise of one standard deviation multiplies the long-run variance "
    return [f"{text}{listed(found, 6)}."] if found else []
