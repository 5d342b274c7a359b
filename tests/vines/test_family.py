"""A vine as a distribution: against its recursion, mpmath, the Gaussian and pyvinecopulib."""

import itertools
import pickle
import sys

import mpmath as mp
import numpy as np
import pandas as pd
import pytest
import pyvinecopulib as pv
from numpy.testing import assert_allclose
from scipy import stats

import copulamodels as cm
from copulamodels import families as f
from copulamodels.core.points import Points
from tests.families.own import Lopsided
from tests.reference import exact
from tests.reference.vines import FIVE, THREE, edge_terms, sample

COLUMNS = list("abcde")
R = np.array([[1, 0.6, 0.4, -0.2], [0.6, 1, 0.5, 0.1], [0.4, 0.5, 1, 0.3], [-0.2, 0.1, 0.3, 1]])


def gaussian_vine(keys):
    """The vine of partial correlations, which is the Gaussian copula with the matrix R."""
    inverses = {key: np.linalg.inv(R[np.ix_(key, key)]) for key in keys}
    return f.Vine(
        {k: f.Gaussian(-m[0, 1] / np.sqrt(m[0, 0] * m[1, 1])) for k, m in inverses.items()}
    )


def test_the_density_is_the_product_over_the_edges():
    u = sample(FIVE, 200)
    vine = f.Vine(FIVE)  # whose own order is b, a, c, d, e
    assert_allclose(vine.logpdf(u), edge_terms(FIVE, u).sum(axis=1), atol=1e-5)
    assert_allclose(
        vine.inverse_rosenblatt(pd.DataFrame(vine.rosenblatt(u), columns=COLUMNS)), u, atol=1e-9
    )
    own = f.Vine(FIVE | {("e", "b", "d"): Lopsided(0.4, 2)})
    twin = f.Vine(FIVE | {("e", "b", "d"): f.Tawn(0.4, 1, 2)})
    assert_allclose(own.logpdf(u), twin.logpdf(u), atol=1e-5)
    assert pickle.loads(pickle.dumps(vine)) == vine


@pytest.mark.parametrize("build", [f.Vine.c_vine, f.Vine.d_vine])
def test_a_vine_of_partial_correlations_is_the_gaussian_copula(build):
    vine, whole = gaussian_vine(build([2, 0, 3, 1], f.Gaussian()).edges), f.Gaussian(R)
    u = np.random.default_rng(0).choice([1e-15, 1e-7, 0.3, 0.6, 1 - 1e-7, 1 - 1e-15], (60, 4))
    assert_allclose(vine.logpdf(u), whole.logpdf(u), rtol=1e-9, atol=1e-9)
    order, inside = list(vine.order), whole.rvs(5, rng=0)
    expected = f.Gaussian(R[np.ix_(order, order)]).rosenblatt(inside[:, order])
    assert_allclose(vine.rosenblatt(inside)[:, order], expected, atol=1e-10)
    assert_allclose(vine.cdf(inside), whole.cdf(inside), atol=2e-4)
    assert_allclose(vine.kendall_tau(), whole.kendall_tau(), atol=1e-3)
    assert_allclose(vine.spearman_rho(), whole.spearman_rho(), atol=1e-3)
    levels = [0.01, 0.999]
    assert_allclose(vine.quantile_dependence(levels), whole.quantile_dependence(levels), atol=1e-3)
    assert np.isnan(vine.tail_dependence()[0]).sum() == 6


@pytest.mark.parametrize("held", [[0], [3], [0, 1], [0, 3], [0, 2, 3]])
def test_draws_given_any_series_have_the_normal_conditional_law(held):
    kernel, theta = gaussian_vine(f.Vine.d_vine(range(4), f.Gaussian()).edges)._complete()
    z, free, logits = (
        np.array([-1.5, 0.5, 1.0])[: len(held)],
        np.delete(range(4), held),
        np.full(4, np.nan),
    )
    logits[held] = stats.norm.logcdf(z) - stats.norm.logsf(z)
    drawn = Points(
        kernel.draw_given(logits[:, None], 40_000, theta, np.random.default_rng(0))
    ).normal_quantiles
    slopes = np.linalg.solve(R[np.ix_(held, held)], R[np.ix_(held, free)]).T
    assert_allclose(drawn[free].mean(axis=1), slopes @ z, atol=0.03)
    expected = R[np.ix_(free, free)] - slopes @ R[np.ix_(held, free)]
    assert_allclose(np.cov(drawn[free]), expected.squeeze(), atol=0.035)
    assert_allclose(drawn[held].std(axis=1), 0, atol=1e-9)


@pytest.mark.slow
def test_the_density_is_exact_where_a_conditional_is_next_to_one():
    edges = {(0, 1): f.Gumbel(3), (1, 2): f.Clayton(4, rotation=180), (0, 2, 1): f.Joe(2)}
    u = np.array(list(itertools.product([1e-12, 0.4, 1 - 1e-12], repeat=3)))

    def expected(point):
        with mp.workdps(900):
            a, b, c = map(mp.mpf, point)
            first = exact.mixed_derivative(exact.gumbel_cdf, [b, a], 1, 3)
            rest = exact.mixed_derivative(exact.clayton_cdf, [1 - b, 1 - c], 1, 4)
            # A difference has 24 digits, so each tail is taken where it is the small one.
            if first > 0.5:
                first = 1 - exact.mixed_derivative(
                    lambda w: w[0] - exact.gumbel_cdf(w, mp.mpf(3)), [b, a], 1
                )
            if rest > 0.5:
                rest = 1 - exact.mixed_derivative(
                    lambda w: w[0] - exact.clayton_cdf(w, mp.mpf(4)), [1 - b, 1 - c], 1
                )
            density = exact.mixed_derivative(exact.gumbel_cdf, [a, b], 2, 3)
            density *= exact.mixed_derivative(exact.clayton_cdf, [1 - b, 1 - c], 2, 4)
            return float(
                mp.log(density * exact.mixed_derivative(exact.joe_cdf, [first, 1 - rest], 2, 2))
            )

    assert_allclose(f.Vine(edges).logpdf(u), [expected(point) for point in u], rtol=1e-8, atol=1e-8)


def test_absent_edges_are_independent():
    u = sample(FIVE, 50)
    for kept in np.random.default_rng(0).random((40, len(FIVE))) < 0.5:
        some = dict(itertools.compress(FIVE.items(), kept))
        full = dict.fromkeys(FIVE, f.Independence()) | some
        vine = f.Vine(some, columns=COLUMNS)
        assert_allclose(vine.logpdf(u), f.Vine(full).logpdf(u), atol=1e-12)
        assert_allclose(
            vine.logpdf(u), np.log(vine.to_pyvinecopulib().pdf(u.to_numpy())), atol=1e-5
        )


def test_to_pyvinecopulib_and_back():
    odd = {
        ("c", "d", "b"): f.Frank(3, rotation=90),
        ("b", "c"): f.StudentT(0.6, np.inf, rotation=270),
    }
    odd |= {("d", "e"): f.BB8(3, 0.8, rotation=270), ("d", "b"): f.BB6(1.3, 1.3, rotation=180)}
    for edges, columns in itertools.product([FIVE, FIVE | odd], [COLUMNS, COLUMNS[::-1]]):
        vine = f.Vine(edges, columns=columns)
        theirs, u = vine.to_pyvinecopulib(), vine.rvs(200, rng=0)
        assert_allclose(np.log(theirs.pdf(u)), vine.logpdf(u), atol=1e-6)
        assert_allclose(
            f.Vine.from_pyvinecopulib(theirs, columns).logpdf(u), vine.logpdf(u), atol=1e-9
        )
    drawn = theirs.sample(20_000, seeds=[1])
    assert_allclose(pd.DataFrame(drawn).corr("spearman"), vine.spearman_rho(), atol=0.025)
    with pytest.raises(ValueError, match="no Plackett family, for the edge 0,1"):
        f.Vine({(0, 1): f.Plackett(2)}).to_pyvinecopulib()
    with pytest.raises(ValueError, match=r"cannot hold Clayton\(theta=-0.2\)"):
        f.Vine({(0, 1): f.Clayton(-0.2)}).to_pyvinecopulib()
    with pytest.raises(ValueError, match="no parameters"):
        controls = pv.FitControlsVinecop(family_set=[pv.BicopFamily.tll])
        f.Vine.from_pyvinecopulib(pv.Vinecop.from_data(u, controls=controls))


def test_without_pyvinecopulib_a_given_vine_works_and_a_selection_says_what_to_install(monkeypatch):
    monkeypatch.setitem(sys.modules, "pyvinecopulib", None)
    u = sample(THREE, 200)
    assert cm.CopulaModel(u, f.Vine(THREE)._without_values(), "uniform").fit().converged
    with pytest.raises(ImportError, match=r"copulamodels\[vine\]"):
        cm.select_vine(u, "uniform")


@pytest.mark.parametrize(
    ("keys", "match"),
    [
        (["ab", "bc", "ca"], "c,a repeats another, or closes a cycle in tree 1"),
        (["ab", "ba"], "b,a repeats another"),
        (["ab", "ac", "acb"], "a,c;b does not fit the trees below"),
        (["ab", "bc", "cd", "adb"], "a,d;b does not fit"),
        (["ab", "ac", "ad", "bca", "cda", "dba"], "cycle in tree 2"),
        (["aa"], "different series"),
    ],
)
def test_edges_of_no_vine_are_refused(keys, match):
    with pytest.raises(ValueError, match=match):
        f.Vine({tuple(key): f.Frank() for key in keys})


def test_other_refusals():
    u = sample(THREE, 100)
    with pytest.raises(TypeError, match="with its parentheses"):
        f.Vine({("a", "b"): f.Frank})
    with pytest.raises(ValueError, match="edges for 'x', but the series are 'a', 'b', 'c'"):
        cm.CopulaModel(u, f.Vine({("a", "x"): f.Frank()}), "uniform")
    with pytest.raises(ValueError, match="positions run from 0 to 2"):
        cm.CopulaModel(u, f.Vine.d_vine([1, 2, 3], f.Frank()), "uniform")
    vine = f.Vine.d_vine([0, 1, 2], f.Frank())
    for name in ("Patton", "GAS", "DCC", "DECO", "MarkovSwitching"):
        with pytest.raises(ValueError):
            cm.CopulaModel(u, vine, "uniform", dynamics=getattr(cm.dynamics, name)())
    for method in ("itau", "irho", "composite", "smm", "gmm"):
        with pytest.raises(ValueError, match="'stepwise' or 'msmle'"):
            cm.CopulaModel(u, vine, "uniform").fit(method)
    with pytest.raises(ValueError, match="is for a Vine"):
        cm.CopulaModel(u, f.Frank(), "uniform").fit("stepwise")
