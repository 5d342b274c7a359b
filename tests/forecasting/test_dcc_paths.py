"""DCC's paths with one factorisation a date, against a matrix for each path."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import copulamodels as cm
from copulamodels.dynamics import DCC
from copulamodels.families import StudentT
from tests.reference.spillovers import dated, shocks

N, HORIZON = 60_000, 5


@pytest.mark.filterwarnings("ignore::copulamodels.exceptions.CopulaModelsWarning")
@pytest.mark.parametrize("has_ended", [False, True])
@pytest.mark.parametrize(
    ("dynamics", "params"),
    [
        (DCC(), [0.3, 0.6]),
        (DCC(corrected=True, target="shrinkage"), [0.3, 0.6]),
        (DCC(asymmetric=True), [0.15, 0.6, 0.25]),
    ],
)
def test_the_paths_have_the_law_of_the_recursion(dynamics, params, has_ended, monkeypatch):
    rng = np.random.default_rng(0)
    data = dated(np.column_stack([rng.standard_normal(300), shocks(300, 3, rng)]), "dabc")
    data.iloc[250 if has_ended else 300 :, 0] = np.nan
    margin = cm.IIDMargin(stats.norm(0, 1))
    model = cm.CopulaModel(data, StudentT(nu=6), margin, dynamics=dynamics, overlap="partial")
    res = model.fix(params)
    shared = res.forecast(HORIZON, N, rng=0)
    monkeypatch.setattr("copulamodels.dynamics.correlation.dcc_filter.shares_factors", lambda *_: 0)
    plain = res.forecast(HORIZON, N, rng=1)
    assert_allclose(shared.copula_params, plain.copula_params, atol=5 * 0.5 * (2 / N) ** 0.5)

    def moments(forecast):
        """The last date's products, alone and times those of each date."""
        products = forecast.paths[..., -1] * forecast.paths[..., -2]
        terms = np.column_stack([products[:, -1], products[:, -1:] * products])
        return terms.mean(axis=0), terms.var(axis=0) / N

    (ours, first), (theirs, second) = moments(shared), moments(plain)
    assert (np.abs(ours - theirs) < 4 * np.sqrt(first + second)).all()
    assert ours[-2] - ours[0] ** 2 > 10 * np.sqrt(first[-2])  # so the test sees the recursion
