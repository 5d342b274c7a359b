"""A margin alone, statsmodels' habits, and the tables for papers."""

import csv
import pickle
import shutil
import subprocess

import numpy as np
import pytest
from arch import arch_model
from numpy.testing import assert_allclose
from statsmodels.iolib.summary2 import summary_col

import copulamodels as cm
from copulamodels import families as f
from copulamodels.exceptions import DataError
from tests.reference import samples

RETURNS, MARGIN = samples.returns(1500), cm.ArchMargin(mean="AR", lags=1, dist="t")


@pytest.fixture(scope="module")
def res():
    return cm.CopulaModel(RETURNS, f.StudentT(), MARGIN).fit()


@pytest.fixture(scope="module")
def chosen():
    return cm.select_copula(RETURNS, MARGIN)


def rows(summary):
    return list(csv.reader(summary.as_csv().splitlines()))


def test_a_margin_alone_is_archs_fit(res):
    ours = MARGIN.fit(RETURNS["b"])
    theirs = arch_model(RETURNS["b"].dropna(), mean="AR", lags=1, dist="t").fit(disp="off")
    assert_allclose([ours.llf, ours.aic, ours.bic], [theirs.loglikelihood, theirs.aic, theirs.bic])
    assert_allclose(ours.tvalues, theirs.tvalues, rtol=0.01)
    assert_allclose(ours.pvalues, theirs.pvalues, atol=0.005)
    assert_allclose(ours.conf_int(method="wald"), theirs.conf_int(), rtol=0.01, atol=1e-3)
    assert_allclose(ours.cov_params(), res.margins["b"].cov_params(), rtol=1e-9)
    assert str(pickle.loads(pickle.dumps(ours)).summary()) == str(ours.summary())
    assert "Mine" in ours.summary(title="Mine").as_latex()
    started = MARGIN.fit(RETURNS["b"], start_params={"nu": 20.0})
    assert_allclose(started.params, ours.params, rtol=1e-5)
    with pytest.raises(DataError, match="one series"):
        MARGIN.fit(RETURNS)


def test_summary_col_has_readable_headings(res):
    normal = cm.CopulaModel(RETURNS, f.Gaussian(), MARGIN).fit()
    assert summary_col([normal, res]).tables[0].columns.tolist() == [
        "Gaussian (a, b)",
        "Student t (a, b)",
    ]
    assert res.model.endog_names == ["a", "b"]
    table = summary_col([MARGIN.fit(RETURNS["a"]), res.margins["b"]], stars=True).tables[0]
    assert table.columns.tolist() == ["a", "b"]
    assert table.loc["nu", "b"] == f"{res.params['b.nu']:.4f}***"


def test_statsmodels_members(res):
    assert_allclose((res.fittedvalues + res.resid).dropna(), RETURNS.loc[res.resid.dropna().index])
    assert_allclose(res.resid / res.conditional_volatility, res.std_resid)
    a = RETURNS["a"].dropna()
    expected = res.params["a.mu"] + res.params["a.phi[1]"] * a.shift()
    assert_allclose(res.fittedvalues["a"].dropna(), expected.dropna())
    assert res.df_resid == res.nobs - 14
    assert str(res.summary(title="Table 2")).split("\n")[0].strip() == "Table 2"
    with pytest.raises(ValueError, match="margins is method='msmle'"):
        res.model.fit("IFM")


def test_the_summary_separates_the_copula_and_shows_its_dependence(res):
    starts = [line.split(" ")[0] for line in str(res.summary()).splitlines()]
    assert starts.index("Margins") + 1 == starts.index("a.mu")
    assert starts.index("Copula") + 1 == starts.index("copula.rho")
    shown = {row[0]: row[1:] for row in rows(res.summary())}
    assert shown["kendall_tau"][0] == f"{2 / np.pi * np.arcsin(res.params['copula.rho']):.4f}"
    assert shown["tail_lower"][0] == f"{res.copula.tail_dependence()[0]:.4f}"


def test_a_moving_copula_shows_the_range_of_its_dependence():
    u = samples.t_copula(400, 0.5, 5, 0, k=3)
    res = cm.CopulaModel(u, f.Gaussian(), "uniform", dynamics=cm.dynamics.DCC()).fix([0.05, 0.9])
    tau = 2 / np.pi * np.arcsin(res.copula_params.to_numpy())
    shown = {row[0]: row[1:] for row in rows(res.summary())}["kendall_tau"]
    assert shown == [f"{value:.4f}" for value in (tau.mean(), tau.min(), tau.max())]


def test_a_dozen_copulas_give_a_compact_table(chosen):
    table = cm.summary_table(chosen)
    cells = [cell for part in table.tables for row in part.data for cell in row]
    assert np.mean([not cell for cell in cells]) < 0.03
    assert max(map(len, str(table).splitlines())) <= 80
    t, figures = chosen.results["Student t"], {row[0]: row[1:] for row in table.tables[1].data}
    assert list(figures)[1:] == chosen.table.index.tolist()
    measures = t.dependence()["estimate"][["kendall_tau", "tail_lower", "tail_upper"]]
    assert_allclose(
        np.array(figures["Student t"][:3], float), [t.llf_copula, t.aic, t.bic], atol=0.005
    )
    assert_allclose(np.array(figures["Student t"][3:], float), measures, atol=0.0005)
    rho = f"{t.params['copula.rho']:.4f}***", f"({t.bse['copula.rho']:.5f})"
    assert ["Student t", "rho", *rho] in rows(table)


def test_stars_test_independence_and_other_samples_are_named():
    u = np.random.default_rng(1).random((500, 2))
    fits = [cm.CopulaModel(part, f.Plackett(), "uniform").fit() for part in (u, u[:300])]
    table = cm.summary_table(fits)
    assert all(fit.params.item() / fit.bse.item() > 3 for fit in fits)
    assert not any("*" in row[2] for row in table.tables[0].data)
    assert "do not rank them" in table.extra_txt


def test_the_margins_table(res):
    table = {row[0]: row[1:] for row in rows(cm.summary_table(res, "margins"))}
    tests = res.test_margins()["pvalue"]
    assert table["ARCH-LM"] == [f"{tests[series, 'arch_lm']:.3f}" for series in "ab"]
    assert table["BIC"] == [f"{res.margins[series].bic:.2f}" for series in "ab"]
    assert table["nu"][0] == f"{res.params['a.nu']:.4f}***"
    with pytest.raises(TypeError, match="part='margins'"):
        cm.summary_table(res.margins)
    with pytest.raises(TypeError, match="one model's fit"):
        cm.summary_table([res, res], "margins")


def test_chosen_margins_are_shown_as_the_model_fits_them(res):
    chosen = cm.select_margins(RETURNS, [MARGIN, cm.ArchMargin(mean="AR", lags=30)])
    ours, theirs = (cm.summary_table(fits, "margins").tables[0].data for fits in (chosen, res))
    assert ours == theirs


def test_negative_dependence_shows_the_opposite_corners():
    u = f.Clayton(2.0, rotation=90).rvs(500, rng=0)  # the first is high where the second is low
    res = cm.CopulaModel(u, f.Clayton(rotation=90), "uniform").fit()
    tail = 2 ** (-1 / res.params.item())
    assert cm.summary_table(res).tables[2].data[1][1:] == ["0.000", f"{tail:.3f}"]
    assert f"and {tail:.4f} the other way round" in res.summary().extra_txt


@pytest.mark.filterwarnings("ignore::copulamodels.exceptions.CopulaModelsWarning")
def test_a_short_sample_has_fewer_lags():
    table = cm.summary_table(cm.ArchMargin(vol="Constant").fit(RETURNS["a"][:36]), "margins")
    assert all(row[1] for row in table.tables[0].data[-4:]) and "7 lags" in table.extra_txt


@pytest.fixture(scope="module")
def moving():
    family, gas = cm.families.Gaussian(), cm.dynamics.GAS()
    u = np.vstack([cm.families.Gaussian(rho).rvs(200, rng=0) for rho in (0.1, 0.8, 0.3)])
    return cm.summary_table([cm.CopulaModel(u, family, "uniform", dynamics=gas).fit()])


def test_latex_has_a_recursions_coefficients_in_greek(moving):
    assert r"$\alpha_{\mbox{\scriptsize $\rho$}}$" in moving.as_latex()


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="LaTeX is not installed")
def test_the_latex_compiles(res, chosen, moving, tmp_path):
    tables = [cm.summary_table(chosen), cm.summary_table(res, "margins"), res.summary(), moving]
    body = "\n\n".join(table.as_latex() for table in [*tables, res.margins["a"].summary()])
    head = r"\documentclass{article}\usepackage{booktabs}\begin{document}"
    (tmp_path / "tables.tex").write_text(head + body + r"\end{document}")
    command = ["pdflatex", "-interaction=nonstopmode", "-halt-on-error", "tables.tex"]
    assert subprocess.run(command, cwd=tmp_path, capture_output=True, check=False).returncode == 0
