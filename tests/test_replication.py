"""The replication scripts run in their quick mode, with real data where there are any."""

import re
import runpy
import sys
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from tests.conftest import REAL_DATA
from tests.reference import samples, simulations

FOLDER = Path(__file__).parents[1] / "examples" / "replication"
# Each script's parts, with a picture that they must give, and a published figure with how near ours
# must come. The distance is one published standard error, or three for the banks, whose data
# differ; for Nguyen and Javed it is our own.
# The ratio of mean squared errors, from two replications, need only be below one.
PARTS = {
    "patton_2006 application three_copulas footnote_16": ("patton-2006-figure-6", "0.279", 0.030),
    "patton_2006 table_1 one_step one_step_grid": ("patton-2006-one-step", "0.16", 0.84),
    "patton_2001 four_copulas rival": ("patton-2001-hits", "0.4560", 0.0167),
    "patton_2001 euro_break": ("patton-2001-break-normal-correlation", "0.5435", 0.0146),
    "dakovic_czado six_methods information simulation": (
        "dakovic-czado-figures-4-6",
        "5.292",
        1e-3,
    ),
    "oh_patton banks tables_1_and_2 table_3 table_4": ("oh-patton-figure-1", "0.650", 0.021),
    "engle_kelly table_3b": ("engle-kelly-DECO", "0.034", 0.005),
    "nguyen_javed table_3 table_4": ("nguyen-javed-path", "2.016", 0.12),
}
# On simulated stand-ins, the copula's correlation is known in place of the published one.
STAND_IN_RHO = pytest.approx(0.5, abs=0.12)
# Three of the spreads in Engle and Kelly's Table 1, at three times their dates.
STAND_IN_ALPHA = pytest.approx(0.034, abs=3 * 0.007 / np.sqrt(3))


def prices(columns, start, end):
    dates = pd.bdate_range(start, end, name="date")
    values = samples.returns(len(dates), k=min(len(columns), 7), gaps=False).to_numpy()
    values = np.column_stack([values, values.mean(axis=1) + values[::-1, 0]])[:, : len(columns)]
    return pd.DataFrame(np.exp(values.cumsum(axis=0) / 100), dates, columns)


@pytest.fixture
def stand_in(tmp_path):
    """Simulated files, in which the yen and the euro come as FRED's downloads do."""
    fx = prices(["jpy_per_usd", "dem_per_usd", "eur_per_usd"], "1997", "2001")
    fx.loc[:"1998", "eur_per_usd"] = fx.iloc[600::50] = np.nan
    fx.to_csv(tmp_path / "fx_boe.csv")
    for name, series in (("DEXJPUS", fx["jpy_per_usd"]), ("DEXUSEU", 1 / fx["eur_per_usd"])):
        series.rename(name).rename_axis("DATE").to_csv(tmp_path / f"{name}.csv", na_rep=".")
    prices(["BAC", "BK", "C", "GS", "JPM", "MS", "WFC", "SP500"], "2008", "2010").to_csv(
        tmp_path / "banks.csv"
    )
    samples.returns(600, gaps=False).to_csv(tmp_path / "sp100_sp600.csv")
    path = simulations.corrected_dcc(
        0.5 + 0.5 * np.eye(5),
        0.034,
        0.95,
        None,
        3000,
        np.random.default_rng(0),
        equicorrelated=True,
    )
    dow = pd.DataFrame(stats.norm.ppf(path), pd.bdate_range("1995", periods=3000), list("abcde"))
    dow.to_csv(tmp_path / "dow_1995_2008_returns.csv")
    market = prices(["sp500", "dgs10"], "1987", "1995")
    market.assign(vix=20 * market["sp500"][::-1].to_numpy()).to_csv(tmp_path / "stock_bond_vix.csv")
    return tmp_path


def run(command, data, out, monkeypatch):
    script, *parts = command.split()
    monkeypatch.syspath_prepend(FOLDER)
    monkeypatch.setattr(
        sys, "argv", [script, str(data), "--quick", "--out", str(out), "--parts", *parts]
    )
    monkeypatch.setattr("warnings.formatwarning", warnings.formatwarning)  # the script replaces it
    return runpy.run_path(str(FOLDER / f"{script}.py"), run_name="__main__")


@pytest.mark.filterwarnings("ignore::copulamodels.exceptions.CopulaModelsWarning")
@pytest.mark.filterwarnings("ignore::copulamodels.exceptions.ConvergenceWarning")
@pytest.mark.parametrize("command", PARTS)
def test_quick_mode(command, stand_in, monkeypatch, capsys):
    run(command, REAL_DATA or stand_in, stand_in, monkeypatch)
    (picture, figure, distance), printed = PARTS[command], capsys.readouterr().out
    ours = float(re.search(rf" {re.escape(figure)} \| +(\S+?)\*?\s", printed).group(1))
    needs_data = figure not in ("0.16", "5.292")
    if REAL_DATA or not needs_data:
        assert abs(ours - float(figure)) < distance
    elif figure == "2.016":  # the stand-in's constant correlation, on 1300 dates
        ours = float(re.search(r" 674.2 \| +(\S+)", printed).group(1))
        assert ours == pytest.approx(-650 * np.log(1 - 0.5**2), rel=0.5)
    else:
        assert ours == (STAND_IN_ALPHA if figure == "0.034" else STAND_IN_RHO)
    assert "Skipped" not in printed
    assert (stand_in / f"{picture}.png").exists()


def test_missing_files_are_named_and_freds_are_read_as_they_come(stand_in, monkeypatch, capsys):
    (stand_in / "empty").mkdir()
    names = run("patton_2006 application", stand_in / "empty", stand_in, monkeypatch)
    assert "DEXUSEU.csv, is not in the data folder" in capsys.readouterr().out
    options = names["Run"]("", [names["application"]])
    options.options.data = stand_in
    expected = names["prices"](options)
    assert "only part of the paper's period" in capsys.readouterr().out
    (stand_in / "fx_boe.csv").unlink()
    pd.testing.assert_frame_equal(names["prices"](options), expected, check_names=False)


@pytest.fixture
def read_table(tmp_path):
    read = runpy.run_path(str(FOLDER / "files.py"))["read_table"]

    def from_text(text, encoding="utf-8"):
        (tmp_path / "rates.csv").write_text(text, encoding)
        return read(tmp_path / "rates.csv", ["DEXJPUS"])["DEXJPUS"]

    return from_text


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        ("observation_date,DEXJPUS\n1999-01-04,112.15\n1999-01-18,\n", "utf-8"),
        ("DATE, dexjpus ,note,\n1/18/1999, .,holiday,\n,,,\n1/4/1999, 112.15,,\n", "utf-8-sig"),
        ("DEXJPUS\tDate\n112.15\t04/01/1999\n.\t18/01/1999\n", "utf-16"),
        ("DATE;DEXJPUS\n04.01.1999;112.15\n18.01.1999;.\n", "utf-8"),
    ],
)
def test_files_that_a_spreadsheet_saved_again(text, encoding, read_table):
    found = read_table(text, encoding)
    assert found.index.strftime("%Y-%m-%d").tolist() == ["1999-01-04", "1999-01-18"]
    np.testing.assert_array_equal(found, [112.15, np.nan])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("DATE,DEXJPUS\n04/01/1999,112.15\n", "cannot be told apart"),
        ("DATE,DEXJPUS\n1999-01-04,112.15\nTotal,112.15\n", "'Total' is not a date"),
        ("Exchange rates\nDATE,DEXJPUS\n1999-01-04,112.15\n", "first line should name DEXJPUS"),
        ("DATE;DEXJPUS\n1999-01-04;112,15\n", "112,15"),
        ("DATE,DEXJPUS\n", "no rows"),
    ],
)
def test_a_file_that_cannot_be_read_says_why(text, message, read_table):
    with pytest.raises(ValueError, match=message):
        read_table(text)
