"""The joint search in short samples, where a margin's own maximum can lead to a lower one."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats

import copulamodels as cm
from copulamodels import families as f
from copulamodels.estimation.pilot import anchored
from copulamodels.likelihood.joint import Likelihood
from tests.reference import samples

TRUE = [0.01, 0.05, 0.05, 0.10, 0.85] * 2 + [2.5]
pytestmark = pytest.mark.filterwarnings("ignore::copulamodels.exceptions.BoundaryWarning")


@pytest.fixture(scope="module")
def misleading():
    """One of about a hundred such samples: alone, the second series shows no ARCH effect."""
    rng = np.random.default_rng(108)
    u = (1 + rng.exponential(size=(2, 2000)) / rng.gamma(0.4, size=2000)) ** -0.4
    data = samples.ar_garch(stats.norm.ppf(u.T))[-375:]
    return cm.CopulaModel(data, f.Clayton(), cm.ArchMargin(mean="AR", lags=1))


def test_it_reaches_the_maximum_that_a_search_from_the_true_values_does(misleading):
    bounds = [(-1, 1), (-1, 1), (0.01, 1), (0.01, 0.12), (0.5, 0.879)] * 2 + [(1, 5)]
    plain = optimize.minimize(lambda p: -misleading.loglike(p), TRUE, method="SLSQP", bounds=bounds)
    res = misleading.fit("1smle")
    assert res.llf == pytest.approx(-plain.fun, abs=1e-4)
    assert_allclose(res.params, plain.x, atol=2e-3)
    assert res.llf - res.local_maxima["llf"].iloc[1] > 20
    assert "The search met other maxima" in str(res.summary())


def test_start_values_still_pick_the_lower_maximum(misleading):
    lower = misleading.fit("1smle").local_maxima.iloc[1]
    for start in (lower.drop("llf"), lower.filter(like="y2.")):
        assert misleading.fit("1smle", start_params=start).llf == pytest.approx(lower["llf"])


@pytest.mark.parametrize(
    "margin, breaks",
    [
        (cm.ArchMargin(p=2, o=1, q=2), None),
        (cm.ArchMargin(o=1, power=1.0, dist="t"), None),
        (cm.ArchMargin(vol="EGARCH", o=1), None),
        (cm.ArchMargin(vol="APARCH", o=1), None),
        (cm.ArchMargin(dist="t"), {300: ["y1.omega", "y1.nu"]}),
    ],
    ids=["gjr", "tarch", "egarch", "aparch", "break"],
)
@pytest.mark.parametrize("unit", [0.01, 30.0])
def test_restarts_are_valid_and_near_the_datas_variance(margin, breaks, unit):
    data = unit * samples.returns(600, gaps=False).to_numpy()
    model = cm.CopulaModel(data, f.Gaussian(), margin, breaks=breaks)
    stage = Likelihood(anchored(model._structure), {}).margins[0]
    restarts = stage.other_persistences(stage.start())
    assert len(restarts) == 3
    for x in restarts:
        assert stage.region.contains(x)
        spread = stage.at(x).moments()[1]
        assert np.median(spread) == pytest.approx(data[:, 0].std(), rel=0.3)


@pytest.mark.parametrize("dist", ["normal", "t", "skewt", "ged"])
def test_the_logits_slopes_are_their_plain_differences(dist):
    margin = cm.ArchMargin(mean="AR", lags=1, o=1, dist=dist)
    stage = Likelihood(
        anchored(cm.CopulaModel(samples.returns(), f.Gaussian(), margin)._structure), {}
    ).margins[0]
    x = stage.start()
    expected = [(stage.logits(x + h) - stage.logits(x - h)) / 2e-6 for h in 1e-6 * np.eye(x.size)]
    assert_allclose(stage.logit_slopes(x), expected, rtol=1e-5, atol=1e-6)


@pytest.mark.parametrize(
    "margin, values",
    [
        (cm.ArchMargin(mean="AR", lags=1, vol="APARCH"), {"y1.delta": 1.5, "y2.delta": 1.5}),
        (cm.ArchMargin(mean="AR", lags=1, vol="EGARCH"), {"y1.beta[1]": 0.95, "y2.beta[1]": 0.95}),
    ],
    ids=["aparch", "egarch"],
)
@pytest.mark.filterwarnings("ignore::copulamodels.exceptions.DataWarning")
def test_held_or_started_values_leave_the_fit_free_of_the_units(misleading, margin, values):
    found = []
    for unit in (1.0, 0.01):
        model = cm.CopulaModel(unit * misleading.endog, f.Clayton(), margin)
        # Alone, that sample's second series has no EGARCH maximum, so the start gets another.
        usual = cm.CopulaModel(unit * samples.returns(gaps=False).to_numpy(), f.Clayton(), margin)
        fits = model.fit_constrained(values, "1smle"), usual.fit(start_params=values, maxiter=40)
        found.append([res.llf + 2 * res.nobs * np.log(unit) for res in fits])
        assert all(res.converged for res in fits)
    assert_allclose(*found, atol=1e-3)
