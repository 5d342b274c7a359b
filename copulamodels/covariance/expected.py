"""Expected information, stage by stage."""

import numpy as np

from copulamodels._typing import Array
from copulamodels.likelihood.joint import Likelihood
from copulamodels.likelihood.stack import Stack, stage_blocks


def expected_equations(likelihood: Likelihood, x: Array) -> Stack:
    """A stack whose Jacobian is minus each stage's Fisher information under the fitted model."""
    information = np.zeros((x.size, x.size))
    for stage, where, margin_x in likelihood.each_margin(x):
        information[where, where] = stage.information(margin_x)
    copula, where = likelihood.copula, likelihood.copula_slice
    if copula.region.size:
        each = copula.kernel.information(copula.chart.filled(x[where]), copula.chart.free)
        information[where, where] = likelihood.overlap.size * each
    return Stack(-information, np.zeros((x.size, 0)), stage_blocks(likelihood))
