"""Wide correlation matrices: the search, a covariance that waits, limits and the summary."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats

import copulamodels as cm
from copulamodels import families as f
from copulamodels.dynamics import DCC
from copulamodels.estimation import fit as fitting
from copulamodels.exceptions import ConvergenceWarning, InferenceWarning
from copulamodels.families.elliptical.density import EllipticalDerivatives
from copulamodels.optimize.curvature import bends_down
from copulamodels.optimize.objective import Objective
from copulamodels.optimize.scoring import MatrixBlock
from tests.reference import densities, samples


def sample(k, n, seed=0, late=0):
    """Uniforms from a t copula with three factors. The last ``late`` series start late."""
    loadings = np.random.default_rng(seed).uniform(0.1, 0.55, (k, 3))
    u = samples.t_sample(n, seed, rho=(loadings @ loadings.T)[np.triu_indices(k, 1)])
    for j in range(late):
        u[: (j + 1) * n // (2 * late), k - 1 - j] = np.nan
    return u


def model(u, family=None, margins="uniform", **options):
    return cm.CopulaModel(u, family or f.StudentT(), margins, overlap="partial", **options)


def test_the_scoring_step_is_the_inverse_information_when_series_start_late():
    matrix, starts, pairs = (
        densities.matrix(samples.RHO),
        np.array([300, 0, 700, 100]),
        np.triu_indices(4, 1),
    )
    information = np.zeros((6, 6))
    for date in range(0, 1000, 100):
        seen, precision = np.ix_(*[starts <= date] * 2), np.zeros((4, 4))
        precision[seen] = np.linalg.inv(matrix[seen])
        i, j = (side[:, None] for side in pairs)
        information += 100 * (
            precision[i, i.T] * precision[j, j.T] + precision[i, j.T] * precision[j, i.T]
        )
    counts = 1000 - np.maximum(starts[pairs[0]], starts[pairs[1]])
    block = MatrixBlock(np.arange(6), np.zeros(6), counts, np.ones(6, dtype=bool))
    assert_allclose(block.scoring(np.array(samples.RHO))(information), np.eye(6), atol=1e-10)


@pytest.mark.parametrize(
    "rho", [samples.RHO, [0.999, 0.998, 0.1, 0.999, 0.1, 0.1]], ids=["usual", "near one"]
)
def test_the_search_ends_where_scipys_does_on_a_plain_likelihood(rho):
    u = samples.with_gaps(samples.t_sample(300, 0, rho=rho)).to_numpy()

    def correlations(free):
        rows = np.tril(densities.matrix(free))
        rows /= np.linalg.norm(rows, axis=1, keepdims=True)
        return (rows @ rows.T)[np.triu_indices(4, 1)]

    factor = np.linalg.cholesky(densities.matrix(rho))
    start = (factor / factor.diagonal()[:, None]).T[np.triu_indices(4, 1)]
    found = optimize.minimize(
        lambda z: -densities.t_terms(u, correlations(np.sinh(z)), None).sum(), np.arcsinh(start)
    )
    res = model(u, f.Gaussian()).fit()
    assert res.converged and res.llf >= -found.fun - 1e-7
    assert_allclose((res.params - correlations(np.sinh(found.x))) / res.bse, 0, atol=0.01)


@pytest.mark.parametrize(
    "family, options, method",
    [
        (f.StudentT(), {}, "msmle"),
        (f.StudentT(), {}, "fiml"),
        (f.StudentT(), {"breaks": {400: ["copula.rho[y1,y2]"]}}, "msmle"),
        (f.Mixture([f.Gaussian(), f.Clayton(2)], [0.9, 0.1]), {}, "msmle"),
    ],
    ids=["t", "fiml", "break", "mixture"],
)
def test_no_work_is_done_once_for_each_correlation(family, options, method, monkeypatch):
    calls, original = [], EllipticalDerivatives.__init__
    monkeypatch.setattr(
        EllipticalDerivatives, "__init__", lambda *a: calls.append(0) or original(*a)
    )
    margins = cm.ArchMargin(mean="Zero", vol="Constant")
    res = model(stats.norm.ppf(sample(30, 800, late=3)), family, margins, **options).fit(method)
    assert res.converged and np.isfinite(res.bse).all()
    assert len(calls) < 30 * 29 / 2


@pytest.fixture
def waiting(monkeypatch):
    """Twelve series count as wide."""
    monkeypatch.setattr(fitting, "_WIDE", 60)


@pytest.mark.parametrize("method", ["msmle", "itau"])
def test_a_covariance_that_waits_is_the_same_and_changes_no_note(method, request, tmp_path):
    u = stats.norm.ppf(sample(12, 500, late=3))
    wide = model(u[:450], margins=cm.ArchMargin(vol="Constant"))
    at_once = wide.fit(method)
    request.getfixturevalue("waiting")
    res = wide.fit(method)
    longer, twin = res.append(u[450:]), pickle.loads(pickle.dumps(res))
    res.forecast(1, 100, rng=0)
    assert "outcome" not in vars(res._fitted.fit.covariance)
    before = res.converged, res.notes
    res.save(tmp_path / "fit")
    for other in (res, longer, twin, cm.load(tmp_path / "fit")):
        assert_allclose(other.cov_params(), at_once.cov_params(), rtol=1e-6, atol=1e-12)
    assert before == (res.converged, res.notes) == (True, at_once.notes)


def test_a_point_that_is_no_maximum_is_known_at_the_fit(waiting, monkeypatch):
    monkeypatch.setattr(fitting, "bends_down", lambda *_: False)
    with pytest.warns(ConvergenceWarning, match="not a maximum"):
        assert not model(sample(12, 300)).fit().converged


@pytest.mark.parametrize("smallest, expected", [(0.05, True), (-0.05, False), (-1e-3, False)])
def test_the_cheap_check_finds_one_wrong_direction_among_many(smallest, expected):
    p, rng = 435, np.random.default_rng(0)
    basis = np.linalg.qr(rng.standard_normal((p, p)))[0]
    hessian = -1000 * (basis * np.append(rng.uniform(0.5, 2, p - 1), smallest)) @ basis.T

    class Quadratic(Objective):
        matrices = (
            MatrixBlock(np.arange(p), np.zeros(p), np.full(p, 1000), np.ones(p, dtype=bool)),
        )

        def gradient(self, x):
            return hessian @ x

    assert bends_down(Quadratic(), np.zeros(p), np.ones(p, dtype=bool)) == expected


def test_a_wald_test_beyond_the_sandwichs_rank_is_refused():
    res = model(sample(20, 150), f.Gaussian()).fit()
    assert np.linalg.matrix_rank(res.cov_params()) == 149 < res.params.size
    for count in (150, 190):
        with pytest.raises(
            ValueError, match=f"{count} restrictions are beyond the rank.*150 dates"
        ):
            res.wald_test(np.eye(190)[:count])
    with pytest.warns(InferenceWarning, match="60 restrictions are too many"):
        res.wald_test(np.eye(190)[:60])
    assert res.wald_test(np.eye(190)[:1]).statistic == pytest.approx(res.tvalues.iloc[0] ** 2)
    assert res.model.fit(cov_type="oim").wald_test(np.eye(190)).df_denom == 190


def test_past_the_stated_size_a_model_is_refused_before_any_search(monkeypatch):
    x = np.random.default_rng(0).standard_normal((2300, 151))
    with monkeypatch.context() as patched:
        patched.delattr("copulamodels.optimize.multistart.maximize")
        with pytest.raises(ValueError, match=r"11325 correlations.*150 series.*corr='equi'"):
            cm.CopulaModel(x, f.Gaussian(), "empirical").fit()
        with pytest.raises(ValueError, match=r"DCC on 151 series is too large.*composite"):
            cm.CopulaModel(x, f.Gaussian(), "empirical", dynamics=DCC()).fit()
    assert cm.CopulaModel(x, f.Gaussian(corr="equi"), "empirical").fit().converged


def test_workers_and_progress_change_no_number(capsys):
    garch = model(samples.staggered(samples.garch_sample(900, 0)), margins=cm.ArchMargin())
    alone = garch.fit()
    assert not capsys.readouterr().err
    assert garch.fit(n_jobs=2, progress=True).params.equals(alone.params)
    shown = capsys.readouterr()
    assert "4/4" in shown.err and "search for the copula" in shown.err and not shown.out
    with pytest.raises(ValueError, match="n_jobs must be"):
        garch.fit(n_jobs=0)


def test_a_wide_summary_is_brief_and_can_be_had_in_full():
    res = model(
        stats.norm.ppf(sample(25, 400, late=10)), margins=cm.ArchMargin(vol="Constant")
    ).fit()
    lines, rho = str(res.summary()).splitlines(), res.params.filter(like="rho")
    assert len(lines) < 50 and max(map(len, lines)) == 80
    row = next(line.split() for line in lines if line.startswith("copula.rho[*]"))
    assert_allclose(
        np.array(row[1:5], dtype=float), [300, rho.min(), rho.median(), rho.max()], atol=1e-4
    )
    assert any(line.startswith("copula.nu") for line in lines)
    full = str(res.summary(full=True))
    assert all(name in full for name in res.params.index)
