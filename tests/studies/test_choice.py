"""The choice of margins and of copulas, against fits made one by one."""

from functools import partial

import numpy as np
import pandas as pd
import pytest
from arch import arch_model
from numpy.testing import assert_allclose
from scipy import stats

import copulamodels as cm
from copulamodels import families as f
from copulamodels.estimation.fit import Estimator
from copulamodels.estimation.search import Settings
from copulamodels.exceptions import BoundaryWarning, EstimationError
from tests.reference import samples

RETURNS = samples.returns(1200)


def test_margins_are_scored_on_a_common_sample():
    options = {"plain": {}, "t": {"dist": "t"}, "long": {"mean": "AR", "lags": 10, "dist": "t"}}
    candidates = {name: cm.ArchMargin(**given) for name, given in options.items()}
    candidates["iid"] = cm.IIDMargin(stats.norm)
    found = cm.select_margins(10 * RETURNS, candidates, "aic")
    for series, y in (10 * RETURNS).items():
        table = found.table.loc[series]
        assert (table["nobs"] == y.count() - 10).all() and table["aic"].is_monotonic_increasing
        for name, given in options.items():
            theirs = arch_model(y.dropna(), hold_back=10, **given).fit(disp="off")
            assert_allclose(
                table.loc[name, ["aic", "bic"]].tolist(), [theirs.aic, theirs.bic], 1e-7
            )
            assert found.results[series, name].aic == table.loc[name, "aic"]
        later = y.dropna()[10:]
        assert_allclose(
            table.loc["iid", "llf"], stats.norm.logpdf(later, *stats.norm.fit(later)).sum()
        )
    assert found.best == {"a": candidates["t"], "b": candidates["t"]}


def test_the_default_candidates_find_the_true_margin():
    found = cm.select_margins(samples.returns(3000, gaps=False)["a"])
    assert len(found.table) == 27 and found.table["converged"].all()
    assert found.table.index[0][1].endswith(" GARCH(1,1), t")


def test_a_search_that_does_not_converge_is_never_best(monkeypatch):
    hurried = partial(Estimator, settings=Settings(maxiter=2))
    monkeypatch.setattr("copulamodels.studies.candidates.Estimator", hurried)
    constant = cm.ArchMargin(vol="Constant")
    found = cm.select_margins(RETURNS["a"], [cm.ArchMargin(dist="t"), constant])
    assert found.best == {"a": constant} and found.table["converged"].tolist() == [True, False]
    assert found.table["bic"].is_monotonic_decreasing
    assert "did not converge" in found.table["note"].iloc[1]


def test_a_margin_that_fails_stays_in_the_table_and_is_never_best():
    candidates = {
        "positive": cm.IIDMargin(stats.gamma, loc=0),
        "ranks": "empirical",
        "too long": cm.ArchMargin(mean="AR", lags=[1, 5000]),
        "cancels": cm.ArchMargin(mean="ARMA", lags=2, ma_lags=2),
        "plain": cm.ArchMargin(),
    }
    found = cm.select_margins(RETURNS["a"], candidates)
    table = found.table.loc["a"]
    assert table.index[:2].tolist() == ["plain", "cancels"]
    assert table["converged"].tolist() == [True] * 2 + [False] * 3
    assert found.best == {"a": candidates["plain"]}
    reasons = ["nearly cancel", "support", "no density", "too few"]
    assert all(reason in note for reason, note in zip(reasons, table["note"][1:], strict=True))
    with pytest.raises(EstimationError, match=r"(?s)No candidate for column 'a'.*support"):
        cm.select_margins(RETURNS["a"], [candidates["positive"]])


def test_regressors_by_position_follow_their_rows():
    x = np.random.default_rng(0).normal(size=len(RETURNS))
    margin = cm.ArchMargin(x, "LS")
    found = cm.select_margins(RETURNS, [margin])
    alone = cm.CopulaModel(RETURNS, f.Independence(), margin).fit()
    assert_allclose(found.table["llf"], alone.llf_margins)


@pytest.mark.parametrize(
    ("truth", "label"),
    [
        (f.Clayton(2.0), "Clayton"),
        (f.Gumbel(2.0, rotation=180), "Gumbel, rotated 180"),
        (f.Gumbel(2.0, rotation=270), "Gumbel, rotated 270"),
        (f.StudentT(-0.5, 4), "Student t"),
    ],
)
def test_the_true_copula_is_chosen(truth, label):
    table = cm.select_copula(truth.rvs(2000, rng=0), "uniform", criterion="bic").table
    assert table.index[0] == label and len(table) == 11
    wrong = "180" if truth.kendall_tau() < 0 else "90|270"
    assert not table.index.str.contains(wrong).any()


@pytest.mark.filterwarnings("ignore::copulamodels.exceptions.CopulaModelsWarning")
def test_each_row_is_the_fit_that_a_user_would_make(tmp_path):
    data, margin = samples.returns(700, k=3), cm.ArchMargin(dist="t")
    options = {"overlap": "partial", "breaks": {"2002-06-03": ["a.omega"]}}
    families, dynamics = [f.StudentT(), f.Clayton(), f.Plackett()], [None, cm.dynamics.DCC()]
    found = cm.select_copula(data, margin, families, dynamics, **options)
    assert len(found.table) == 8 and len(found.results) == 4
    assert "two series only" in found.table.loc["Plackett", "note"]
    for label, res in found.results.items():
        model = cm.CopulaModel(
            data, res.model.copula, margin, dynamics=res.model.dynamics, **options
        )
        alone = model.fit()
        assert_allclose([res.params, res.bse], [alone.params, alone.bse], rtol=2e-4, atol=1e-7)
        assert_allclose(found.table.loc[label, ["aic", "bic"]].tolist(), [alone.aic, alone.bic])
    found.best.save(tmp_path / "best.zip")
    assert cm.load(tmp_path / "best.zip").llf == found.best.llf
    shared = cm.select_copula(data, margin, families, dynamics, n_jobs=2, **options)
    pd.testing.assert_frame_equal(shared.table, found.table, rtol=1e-9)


def test_only_the_winner_warns():
    u = samples.t_copula(1000, 0.5, np.inf, 0)
    found = cm.select_copula(u, "uniform", [f.Gaussian(), f.Gumbel(rotation=90)])
    assert "cannot match" in found.table["note"].iloc[1]
    with pytest.warns(Warning) as caught:
        cm.select_copula(u, "uniform", [f.Gumbel(rotation=90)])
    assert BoundaryWarning in {warning.category for warning in caught}


def test_breaks_in_the_copula():
    u, families = samples.clayton(600, 2.0, 0), [f.Gaussian(), f.Frank()]

    def select(*names):
        return cm.select_copula(u, "uniform", families, breaks={300: list(names)})

    for names in (["copula"], ["copula.rho", "copula.theta"]):
        assert select(*names).table["df_model"].tolist() == [2, 2]
    assert "write 'copula' in breaks" in select("copula.rho").table.loc["Frank", "note"]
    with pytest.raises(ValueError, match=r"Unknown parameter 'copula\.rh'"):
        select("copula.rho", "copula.rh")


def test_the_whole_copula_breaks_in_a_model_too():
    data = samples.returns(600, gaps=False).set_axis(["copula", "b"], axis=1)
    options = {"margins": cm.ArchMargin(vol="Constant"), "breaks": {"2002-01-02": ["copula"]}}
    best = cm.select_copula(data, families=[f.Gaussian()], **options).best
    assert list(best.model.breaks.values()) == [["copula.rho"]]
    assert_allclose(cm.CopulaModel(data, f.Gaussian(), **options).fit().params, best.params, 1e-6)


def test_progress_is_shown(capsys):
    cm.select_copula(samples.clayton(200, 2.0, 0), "uniform", [f.Frank()], progress=True)
    cm.select_margins(RETURNS, [cm.ArchMargin()], progress=True)
    shown = capsys.readouterr().err
    assert "1/1" in shown and "2/2" in shown


@pytest.mark.parametrize(
    ("keywords", "error", "message"),
    [
        ({"families": [f.Clayton]}, TypeError, "with its parentheses"),
        ({"families": f.Clayton()}, TypeError, "list or a dict"),
        ({"families": []}, ValueError, "is empty"),
        ({"dynamics": ["GAS"]}, TypeError, "dynamics must be"),
        ({"criterion": "hqic"}, ValueError, "'aic', 'bic'"),
    ],
)
def test_bad_arguments(keywords, error, message):
    with pytest.raises(error, match=message):
        cm.select_copula(RETURNS, **keywords)
