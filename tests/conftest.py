import os
import sys
from pathlib import Path

import pandas as pd
import pytest

_FOLDER = os.environ.get("COPULAMODELS_DATA")
REAL_DATA = Path(_FOLDER).resolve() if _FOLDER and Path(_FOLDER).is_dir() else None
os.environ["MPLBACKEND"] = "agg"


@pytest.fixture(autouse=True)
def close_figures():
    yield
    if sys.modules.get("matplotlib.pyplot"):
        sys.modules["matplotlib.pyplot"].close("all")


@pytest.fixture(scope="session")
def shared_csv():
    """Reads a file of real data, and skips the test where that folder is absent."""

    def read(name, **options):
        if not (REAL_DATA and (REAL_DATA / name).exists()):
            pytest.skip(f"COPULAMODELS_DATA names no folder with {name}")
        return pd.read_csv(REAL_DATA / name, **({"index_col": 0, "parse_dates": True} | options))

    return read


def pytest_terminal_summary(terminalreporter):
    passed = [report.nodeid for report in terminalreporter.stats.get("passed", [])]
    live, recorded = (
        sum(f"test_parity.py::test_{way}[" in node for node in passed)
        for way in ("live", "recorded")
    )
    if live or recorded:
        terminalreporter.write_line(
            f"R parity: {live} cases ran live through rpy2, and {recorded} from the record."
        )
