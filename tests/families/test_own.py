"""A user's own family, against closed forms and against the built-in family that it repeats."""

import json
import zipfile
from typing import ClassVar

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import copulamodels as cm
from copulamodels import dynamics as d
from copulamodels import families as f
from copulamodels.exceptions import DataWarning, FormatError
from copulamodels.families.custom.plain_kernel import PlainKernel
from tests.families.own import AliMikhailHaq, Logistic, Lopsided, Mirrored, Normal

TWINS = [
    (Logistic(0.5), f.Gumbel(2)),
    (Logistic(0.6, rotation=90), f.Gumbel(1 / 0.6, rotation=90)),
    (Mirrored(-2, rotation=180), f.Clayton(2, rotation=180)),
    (Lopsided(0.5, 3), f.Tawn(0.5, 1, 3)),
    (Lopsided(0.5, 3, rotation=270), f.Tawn(0.5, 1, 3, rotation=270)),
]


@pytest.fixture(autouse=True)
def each_quadrature_once(monkeypatch):
    """Its points are roots, which tau, rho, a table and a summary would each find again."""
    known, compute = {}, PlainKernel.quadrature

    def quadrature(kernel, theta, step=0.06):
        key = (kernel.identity, kernel._is_swapped, *theta, step)
        if key not in known:
            known[key] = compute(kernel, theta, step)
        return known[key]

    monkeypatch.setattr(PlainKernel, "quadrature", quadrature)


def moving(make, values, seed=0):
    """2000 dates whose parameter swings slowly between two ``values``."""
    path = np.interp(np.sin(np.arange(2000) / 100), [-1, 1], values)
    return make(path).rvs(2000, rng=seed), path


# docs/guide/extending.md checks AliMikhailHaq, whose dependence is weak on both sides.
@pytest.mark.parametrize("family", [Logistic, Mirrored, Lopsided, Normal(-0.7)])
def test_a_true_copula_passes_the_checks(family):
    cm.testing.check_family(family)


def test_ali_mikhail_haq_has_its_closed_forms():
    for theta in (-0.9, 0.6):
        tau = 1 - 2 * (theta + (1 - theta) ** 2 * np.log1p(-theta)) / (3 * theta**2)
        assert AliMikhailHaq(theta).kendall_tau() == pytest.approx(tau, abs=1e-8)
        assert AliMikhailHaq(theta).tail_dependence() == (0, 0)


@pytest.mark.parametrize(("own", "twin"), TWINS, ids=lambda c: repr(c))
def test_the_defaults_give_what_a_built_in_family_has(own, twin):
    u = twin.rvs(300, rng=0)
    for method in ("logpdf", "cdf", "rosenblatt", "inverse_rosenblatt"):
        assert_allclose(getattr(own, method)(u), getattr(twin, method)(u), atol=1e-8)
    for method in ("kendall_tau", "spearman_rho"):
        assert getattr(own, method)() == pytest.approx(
            getattr(twin, method)(), abs=1e-5
        )  # as documented
    assert_allclose(own.tail_dependence(), twin.tail_dependence(), atol=1e-4)
    data, normal = pd.DataFrame(stats.norm.ppf(u), columns=["a", "b"]), cm.IIDMargin(stats.norm())
    both = [cm.CopulaModel(data, c, normal).fix([]).get_prediction(-1) for c in (own, twin)]
    for pair in ("ab", "ba"):
        found, expected = (p.co_expected_shortfall(*pair, alpha=None) for p in both)
        assert_allclose(found, expected, atol=1e-5)


def test_a_tail_coefficient_that_does_not_settle_is_not_a_number():
    assert np.isnan(Normal(0.8).tail_dependence()).all()
    res = cm.CopulaModel(f.Gaussian(0.8).rvs(500, rng=0), Normal(), "uniform").fit()
    assert np.isnan(res.dependence().loc["tail_lower"]).all()
    assert "Normal" in str(res.summary())


@pytest.mark.parametrize("method", ["msmle", "fiml", "onestep", "itau", "irho", "composite", "gmm"])
def test_every_estimator_gives_the_built_in_familys_estimate(method):
    data = stats.norm.ppf(f.Gumbel(1.8).rvs(600, rng=1))
    options = {"rng": 0, "reps": 50} if method == "gmm" else {}
    own, twin = (
        cm.CopulaModel(data, family, cm.IIDMargin(stats.norm)).fit(method, **options)
        for family in (Logistic(), f.Gumbel())
    )
    theta, error = twin.params.iloc[-1], twin.bse.iloc[-1]
    # One Newton step depends on the coordinate in which it is taken.
    assert own.params.iloc[-1] == pytest.approx(
        1 / theta, rel=1e-3 if method == "onestep" else 1e-5
    )
    assert own.bse.iloc[-1] == pytest.approx(error / theta**2, rel=5e-3)


def test_the_information_of_a_sharp_family():
    expected = f.Tawn(0.3, 1, 6).fisher_information()[np.ix_([0, 2], [0, 2])]
    assert_allclose(Lopsided(0.3, 6).fisher_information(), expected, rtol=2e-3)


def test_independence_is_found_and_tested():
    res = cm.CopulaModel(f.Gumbel(1.03).rvs(500, rng=2), Logistic(), "uniform").fit()
    z = (res.params.iloc[0] - 1) / res.bse.iloc[0]
    assert res.pvalues.iloc[0] == pytest.approx(stats.norm.cdf(z))


@pytest.mark.filterwarnings("ignore::copulamodels.exceptions.DynamicsWarning")
@pytest.mark.parametrize("dynamics", [d.GAS(), d.Patton()], ids=repr)
@pytest.mark.parametrize(
    ("family", "values"),
    [(AliMikhailHaq, (-0.95, 0.1)), (Logistic, (0.3, 0.8)), (Mirrored, (-4, -0.4))],
)
def test_dynamics_reach_the_whole_range(family, values, dynamics):
    u, path = moving(family, values)
    constant, res = (
        cm.CopulaModel(u, family(), "uniform", dynamics=x).fit() for x in (None, dynamics)
    )
    found = res.copula_params.iloc[:, 0]
    assert res.converged and res.llf > constant.llf > 10
    assert abs(found.mean() - path.mean()) < 0.15 * np.ptp(values)
    assert np.isfinite(res.forecast(3, 1000, rng=0).paths).all()


def test_gas_on_a_mirrored_parameter_is_gas_on_the_built_in_one():
    u, _ = moving(f.Clayton, (0.4, 4))
    own, twin = (
        cm.CopulaModel(u, c, "uniform", dynamics=d.GAS()).fit() for c in (Mirrored(), f.Clayton())
    )
    assert_allclose(own.params * [-1, 1, 1], twin.params, rtol=2e-3)
    assert own.llf == pytest.approx(twin.llf, abs=1e-2)
    assert "copula.a.beta" in str(own.summary())


class WrongDensity(AliMikhailHaq):
    @staticmethod
    def log_density(u, v, theta):
        return np.log1p(theta * (1 - 2 * u) * (1 - 2 * v))


class TooWide(AliMikhailHaq):
    parameters: ClassVar = {"theta": (-4, 1)}


class Scalar(AliMikhailHaq):
    @staticmethod
    def distribution_function(u, v, theta):
        return u * v if theta == 0 else AliMikhailHaq.distribution_function(u, v, theta)


def test_wrong_formulas_are_named():
    with pytest.raises(AssertionError, match="density is the derivative"):
        cm.testing.check_family(WrongDensity)
    with pytest.raises(AssertionError, match=r"Fréchet|NaN"):
        cm.testing.check_family(TooWide)
    with pytest.raises(ValueError, match="density is not the derivative"):
        cm.CopulaModel(f.Frank(2).rvs(100, rng=0), WrongDensity(), "uniform")
    with pytest.raises(ValueError, match="log-density is NaN near a corner"):
        cm.CopulaModel(f.Frank(2).rvs(100, rng=0), TooWide(), "uniform")
    with pytest.raises(TypeError, match=r"Scalar\.distribution_function.*arrays"):
        cm.testing.check_family(Scalar)


@pytest.mark.parametrize(
    ("parameters", "match"),
    [
        (["theta"], "dict of ranges"),
        ({"theta": (1, -1)}, "lower < upper"),
        ({"theta": (0, 1, "closed")}, "include an end"),
        ({"theta": 1}, "must be"),
        ({"rotation": (0, 1)}, "uses that name"),
        ({"cdf": (0, 1)}, "uses that name"),
    ],
)
def test_a_bad_declaration_is_refused_at_once(parameters, match):
    with pytest.raises(TypeError, match=match):
        type("Bad", (AliMikhailHaq,), {"parameters": parameters})


def test_bad_arguments():
    with pytest.raises(ValueError, match=r"must lie in \[-1, 1\)"):
        AliMikhailHaq(1)
    for arguments, named in (((0.1, 0.2), {}), ((0.1,), {"theta": 0.1}), ((), {"rho": 0.1})):
        with pytest.raises(TypeError, match="at most once: theta"):
            AliMikhailHaq(*arguments, **named)


def test_a_uniform_that_rounds_to_one_is_reported():
    data = stats.norm.ppf(f.Frank(2).rvs(300, rng=0))
    data[7, 0] = 9.0
    with pytest.warns(DataWarning, match="within 2e-16 of 0 or 1: 'y1' at 7"):
        cm.CopulaModel(data, AliMikhailHaq(), cm.IIDMargin(stats.norm())).fit()


def test_a_registered_family_saves_and_a_file_imports_nothing(tmp_path, monkeypatch):
    monkeypatch.setattr("copulamodels.storage.codec.REGISTERED", registered := {})
    monkeypatch.setattr("copulamodels.families.custom.pair_family.REGISTERED", registered)
    u, path = AliMikhailHaq(0.5).rvs(500, rng=0), tmp_path / "own.zip"
    res = cm.CopulaModel(u, AliMikhailHaq(rotation=180), "uniform").fit()
    with pytest.raises(FormatError, match=r"register\(AliMikhailHaq\)"):
        res.save(path)
    assert f.register(AliMikhailHaq) is AliMikhailHaq and "AliMikhailHaq" in registered
    res.save(path)
    assert cm.load(path).copula == res.copula
    assert "tests" not in json.dumps(json.loads(zipfile.ZipFile(path).read("result.json")))
    registered.clear()  # the class could still be imported
    with pytest.raises(FormatError, match=r"own family 'AliMikhailHaq'\. Define that class"):
        cm.load(path)
