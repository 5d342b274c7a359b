"""What ``select_vine`` chooses on awkward data, and vines at the limits of their families."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import copulamodels as cm
from copulamodels import families as f


def test_no_family_is_dropped_before_it_is_fitted():
    u = f.Clayton(3).rvs(500, rng=0)
    expected = cm.CopulaModel(u, f.Frank(), "uniform").fit().llf
    assert cm.select_vine(u, "uniform", [f.Frank()]).llf == pytest.approx(expected)


@pytest.mark.filterwarnings("ignore::copulamodels.exceptions.CopulaModelsWarning")
@pytest.mark.parametrize("structure", ["C", "D"])
def test_a_short_series_stays_at_the_edge(structure):
    loadings = np.array([0.99, 0.6, 0.6, 0.6])
    matrix = np.outer(loadings, loadings) + np.diag(1 - loadings**2)
    u = pd.DataFrame(f.Gaussian(matrix).rvs(800, rng=0), columns=list("abcd"))
    u.iloc[40:, 0] = np.nan
    res = cm.select_vine(u, "uniform", [f.Gaussian()], structure=structure, overlap="partial")
    assert not any("a" in key[2:] for key in res.copula.edges)


@pytest.mark.parametrize(
    "family",
    [
        f.BB1(0.0, 2.0),
        f.BB1(0.0, 2.0, rotation=90),
        f.Frank(0.0),
        f.Tawn(0, 0, 2),
        f.Clayton(0.0),
        f.JoeClayton(0.4, 0.0),
        f.StudentT(0.5, np.inf),
    ],
)
def test_an_edge_at_a_limit_is_exported_with_its_density(family):
    u = np.random.default_rng(0).random((20, 2))
    assert_allclose(f.Vine({(0, 1): family}).to_pyvinecopulib().pdf(u), family.pdf(u), rtol=1e-5)
