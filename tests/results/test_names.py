"""A parameter's meaning is in its record, so no name of a column or a regressor can change it."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import copulamodels as cm
from copulamodels import families as f
from copulamodels.core.parameter import Role
from tests.reference import samples

DATA = samples.returns(500, k=3, gaps=False)
pytestmark = pytest.mark.filterwarnings("ignore::copulamodels.exceptions.CopulaModelsWarning")


def outcomes(data):
    normal, t = (
        cm.CopulaModel(data, family, "empirical").fit() for family in (f.Gaussian(), f.StudentT())
    )
    table = cm.compare([normal, t])
    numbers = [*t.compare_lr_test(normal), *normal.test_time_variation(), *table["pvalue"].dropna()]
    path = t.plot_path(series=list(data.columns[1:]), window=None).lines[0].get_ydata()
    return [*numbers, path[0], len(t.notes), len(normal.notes)]


@pytest.mark.parametrize(
    "names", [["low.beta", "high.beta", "x.alpha"], ["a@1", "dcc.gamma", "b[1]"], ["a,b", "a", "b"]]
)
def test_the_columns_names_change_no_outcome(names):
    assert_allclose(outcomes(DATA.set_axis(names, axis=1)), outcomes(DATA))


def test_a_regressors_name_changes_no_outcome():
    found = []
    for name in ("x", "sigma2", "beta[2]"):
        x = pd.Series(np.sin(np.arange(500)), DATA.index, name=name)
        small, large = (
            cm.CopulaModel(DATA[["a", "b"]], f.Gaussian(), cm.ArchMargin(x=x, mean="LS", o=o)).fit(
                "fiml"
            )
            for o in (0, 1)
        )
        found.append(large.compare_lr_test(small))
    assert len({(round(test.pvalue, 9), test.note) for test in found}) == 1


def test_records_have_the_part_role_pair_regime_range_and_null():
    breaks = {"2002-01-01": ["copula.rho[b,c]"]}
    records = cm.CopulaModel(
        DATA, f.StudentT(), cm.ArchMargin(dist="t"), breaks=breaks
    )._structure.parameters
    later, nu, beta = records["copula.rho[b,c]@2002-01-01"], records["b.nu"], records["c.beta[1]"]
    assert (later.part, later.pair, later.segment, later.lower, later.upper) == (
        3,
        (1, 2),
        1,
        -1,
        1,
    )
    assert (nu.part, nu.role, nu.null) == (1, Role.DEGREES_OF_FREEDOM, np.inf)
    assert (nu.lower, nu.upper) == pytest.approx((2.05, 500))
    assert (beta.role, beta.lower, beta.upper, beta.null) == (Role.PERSISTENCE, 0, 1, 0)
