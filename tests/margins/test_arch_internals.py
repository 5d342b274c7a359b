"""Each use of arch beyond its documented interface. A failure here means that arch has changed."""

import re
from pathlib import Path

import arch
import numpy as np
import pandas as pd
import pytest
from arch import univariate as uv
from numpy.testing import assert_allclose

import copulamodels as cm
from copulamodels.margins.arch import internals as arch_internals

CHANGED = f"arch {arch.__version__} has changed: mend copulamodels/margins/arch/internals.py."
Y = np.random.default_rng(0).standard_normal(300)


@pytest.mark.parametrize(("form", "power"), [("vol", 1.0), ("var", 2.0), ("log", 0.0)])
def test_the_in_mean_recursion_is_the_documented_model(form, power):
    mu, kappa, omega, alpha, beta = params = np.array([0.1, 0.2, 0.1, 0.1, 0.8])
    process, residuals, variances = uv.GARCH(), [], [omega + alpha + beta]
    for y in Y:
        term = variances[-1] ** (power / 2) if power else np.log(variances[-1])
        residuals.append(y - mu - kappa * term)
        variances.append(omega + alpha * residuals[-1] ** 2 + beta * variances[-1])
    design, bounds = np.ones((Y.size, 1)), process.variance_bounds(Y)
    try:
        found = arch_internals.in_mean_filter(
            process, Y, design, (params[:2], params[2:]), 1.0, bounds, power
        )
    except (AttributeError, TypeError, ValueError) as error:
        pytest.fail(f"{CHANGED} {error!r}")
    assert_allclose(found, [residuals, variances[:-1]], err_msg=CHANGED)


@pytest.mark.parametrize("kind", [uv.ARX, uv.HARX, uv.ARCHInMean])
def test_the_regressors_names_are_found(kind):
    x = pd.DataFrame({"rate": Y[::-1], "y[1]x": np.roll(Y, 7)})
    model = kind(Y, x, lags=[1, 5], volatility=uv.GARCH())
    assert arch_internals.regressor_names(model) == list(x), CHANGED


def test_no_other_file_reaches_into_arch():
    for path in Path(cm.__file__).parent.rglob("*.py"):
        reaches = re.search(r"class \w+\((uv|arch)\.|volatility_updater", path.read_text())
        assert bool(reaches) == (path.name == "internals.py"), path
