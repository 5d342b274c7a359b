"""The members that follow statsmodels, and the summary."""

import csv
import io
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from statsmodels.iolib.summary import Summary
from statsmodels.iolib.summary2 import summary_col

import copulamodels as cm
from copulamodels import families as f
from copulamodels.exceptions import InferenceWarning
from tests.reference import samples

DATA = samples.returns(1500, k=3)
MARGIN = cm.ArchMargin(dist="t")
ODD = cm.CopulaModel(
    DATA.set_axis(["S&P_500", "<a>", 'x,"y" 5%'], axis=1), f.StudentT(), MARGIN, overlap="partial"
).fit()


def fit(copula, data=DATA[["a", "b"]], margins=MARGIN, **options):
    return cm.CopulaModel(data, copula, margins, overlap="partial").fit(**options)


def test_members_agree_with_their_definitions():
    res = fit(f.StudentT())
    assert res.nobs == len(DATA[["a", "b"]].dropna()) == len(res.copula_params)
    assert res.nobs_margins.to_dict() == DATA[["a", "b"]].count().to_dict()
    assert res.llf == pytest.approx(
        res.llf_margins.sum() + res.copula.logpdf(res.pit.dropna()).sum()
    )
    assert (res.df_model, res.aic) == (12, pytest.approx(24 - 2 * res.llf))
    assert res.bic == pytest.approx(12 * np.log(res.nobs) - 2 * res.llf)
    sides = np.where(res.params.index.str.endswith(".nu"), 1, 2)
    assert_allclose(res.pvalues[:-1], (sides * stats.norm.sf(np.abs(res.params / res.bse)))[:-1])
    assert_allclose(res.conf_int(0.1, "wald").T, stats.norm(res.params, res.bse).interval(0.9))
    assert res.copula_params.iloc[-1].to_dict() == {"rho": res.copula.rho, "nu": res.copula.nu}
    a = res.margins["a"]
    assert_allclose(a.conditional_mean + a.conditional_volatility * a.std_resid, DATA["a"].dropna())
    assert res.std_resid.isna().equals(res.model.endog.isna())


def test_contrasts_by_name_and_by_matrix():
    names = ["S&P_500.nu", "<a>.nu", "copula.rho[S&P_500,<a>]"]
    matrix, values = np.array([[1, -1, 0], [0, 0, 2]]), ODD.params[names]
    gap, cov = (
        matrix @ values - [0, 1],
        matrix @ ODD.cov_params().loc[names, names].to_numpy() @ matrix.T,
    )
    text = "S&P_500.nu = <a>.nu, 2 * copula.rho[S&P_500,<a>] = 1"
    wide = np.zeros((2, ODD.params.size))
    wide[:, ODD.params.index.get_indexer(names)] = matrix
    for hypothesis in (text, (wide, [0, 1])):
        wald = ODD.wald_test(hypothesis)
        assert wald.statistic == pytest.approx(gap @ np.linalg.solve(cov, gap))
        assert wald.pvalue == pytest.approx(stats.chi2.sf(wald.statistic, 2))
        assert_allclose(ODD.t_test(hypothesis).tvalue, gap / np.sqrt(cov.diagonal()))
    assert "c1" in str(ODD.t_test(text))
    numbered = fit(f.Gaussian(), DATA[["a", "b"]].set_axis([0, 10], axis=1))
    assert numbered.t_test("0.mu - 10.mu = 1e-3").effect == pytest.approx(
        np.subtract(*numbered.params[["0.mu", "10.mu"]])
    )
    with pytest.raises(ValueError, match=r"Unknown parameter 'yen\.nu'"):
        ODD.wald_test("yen.nu = 4")
    with pytest.raises(ValueError, match="redundant"):
        ODD.wald_test("copula.nu = 4, 2 * copula.nu = 8")


def test_likelihood_ratio_inside_and_on_the_boundary():
    model = cm.CopulaModel(DATA[["a", "b"]], f.StudentT(), MARGIN)
    full, held = model.fit(), model.fit_constrained({"copula.nu": 7})
    statistic, pvalue, df = test = full.compare_lr_test(held)
    assert (statistic, df) == (pytest.approx(2 * (full.llf - held.llf)), 1)
    inflation = (full.bse["copula.nu"] / model.fit(cov_type="oim").bse["copula.nu"]) ** 2
    assert pvalue == pytest.approx(stats.chi2.sf(statistic / inflation, 1), rel=0.02)
    assert test.details["unadjusted_pvalue"] == pytest.approx(stats.chi2.sf(statistic, 1))
    edge = full.compare_lr_test(fit(f.Gaussian()))
    assert edge.details["unadjusted_pvalue"] == pytest.approx(stats.chi2.sf(edge.statistic, 1) / 2)
    assert "boundary" in edge.note
    assert "margins' error" in edge.note
    pooled = fit(f.Gaussian(), DATA).compare_lr_test(fit(f.Gaussian(corr="equi"), DATA))
    assert pooled.details["unadjusted_pvalue"] == pytest.approx(stats.chi2.sf(pooled.statistic, 2))
    with pytest.warns(InferenceWarning, match="nested"):
        full.compare_lr_test(fit(f.Clayton()))
    with pytest.raises(ValueError, match="different samples"):
        full.compare_lr_test(fit(f.Gaussian(), DATA[["a", "b"]][5:]))
    with pytest.raises(ValueError, match="on the larger"):
        held.compare_lr_test(full)


def test_summary_gives_each_span_and_count():
    summary = ODD.summary()
    assert isinstance(summary, Summary)
    lines = [line.split() for line in str(summary).splitlines()]
    for name, dates in (
        ("<a>", DATA["b"].dropna().index),
        ("(copula)", DATA.dropna(thresh=2).index),
    ):
        row = [name, str(dates[0].date()), str(dates[-1].date()), str(len(dates))]
        assert any(line[-5:-1] == row for line in lines)


def test_long_names_and_tiny_numbers_fit_in_80_columns():
    names = ["Deutsche Bank Aktiengesellschaft, Frankfurt", "日経平均株価" * 4, "c"]
    data = (DATA * 1e-4).set_axis(names, axis=1).shift(30, freq="min").tz_localize("Asia/Tokyo")
    text = str(fit(f.StudentT(), data).summary())
    assert max(len(line) + sum(ord(c) > 0x2E80 for c in line) for line in text.splitlines()) == 80
    assert f"{names[0]}.omega" in text


def test_exports_escape_the_names():
    summary = ODD.summary()
    summary.add_extra_txt(["<b> & 5%"])
    cells = [cell.text for cell in ElementTree.fromstring(f"<x>{summary.as_html()}</x>").iter()]
    rows = {row[0]: row for row in csv.reader(io.StringIO(summary.as_csv()))}
    for name, value in ODD.params.items():
        assert name in cells
        assert float(rows[name][1]) == pytest.approx(value, rel=1e-3)
    assert "<b> & 5%" in cells
    latex = summary.as_latex()
    assert r"S\&P\_500.mu" in latex
    assert r"\textless{}a\textgreater{}.mu" in latex
    assert "%" not in latex.replace(r"\%", "")


def test_results_go_side_by_side_in_statsmodels():
    results = [fit(f.Gaussian()), fit(f.StudentT())]
    info = {"N": lambda res: str(res.nobs)}
    table = summary_col(results, model_names=["normal", "t"], stars=True, info_dict=info).tables[0]
    assert table.loc["copula.nu"].tolist() == ["", f"{results[1].copula.nu:.4f}***"]
    assert table.loc["N", "t"] == str(results[1].nobs)


def test_likelihood_ratio_says_where_the_chi_square_fails():
    u = samples.clayton(2000, 2.5, seed=0)
    model = cm.CopulaModel(u, f.Clayton(), "empirical")
    test = model.fit().compare_lr_test(model.fit_constrained({"copula.theta": 2.4}))
    ratio = model.fit().bse / model.fit(cov_type="oim").bse
    assert test.details["inflation"] == pytest.approx(ratio.iloc[0] ** 2)
    assert (
        test.pvalue
        == test.details["adjusted_pvalue"]
        == pytest.approx(model.fit().wald_test("copula.theta = 2.4").pvalue, abs=0.02)
    )
    mixed = cm.CopulaModel(DATA[["a", "b"]], f.Mixture([f.Clayton(), f.Gaussian()]), "empirical")
    with pytest.raises(ValueError, match=r"does not identify copula\.c2\.rho"):
        mixed.fit().compare_lr_test(
            fit(f.Mixture([f.Clayton(), f.Gaussian(0)], [1, 0]), margins="empirical")
        )


def test_csv_keeps_a_name_that_looks_like_a_formula_as_text():
    names = ["=1+1", "+a", "-b", "@c"]
    data = pd.DataFrame(np.random.default_rng(0).normal(size=(200, 4)) - 1, columns=names)
    res = cm.CopulaModel(data, cm.families.Gaussian(), cm.ArchMargin(vol="Constant")).fit()
    rows = {row[0]: row[1:] for row in csv.reader(res.summary().as_csv().splitlines())}
    assert not any(first.startswith(("=", "+", "-", "@")) for first in rows)
    for name in names:
        assert float(rows[f"'{name}.mu"][0]) == pytest.approx(res.params[f"{name}.mu"], abs=1e-4)


def test_a_second_summary_computes_nothing_and_is_its_own_object(monkeypatch):
    res = fit(f.StudentT())
    first = res.summary()
    text = str(first)
    first.tables.pop()
    monkeypatch.setattr("copulamodels.results.report.summary.overview", None)
    assert str(res.summary()) == text
