"""The code in the README, the manual and the examples runs."""

import re
import runpy
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
CODE = re.compile(r"```python\n(.*?)```", re.DOTALL)
PAGES = [p for p in sorted(ROOT.glob("docs/**/*.md")) if CODE.search(p.read_text("utf-8"))]


@pytest.mark.filterwarnings("ignore::copulamodels.exceptions.CopulaModelsWarning")
@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_code_on_a_page(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {}
    exec("\n".join(CODE.findall(page.read_text("utf-8"))), names)
    assert "cm" in names


def test_quickstart_prints_the_summary(capsys):
    runpy.run_path(str(ROOT / "examples" / "quickstart.py"))
    assert re.search(
        r"oil +1986-01-03.*sp500 +1999-01-06.*copula\.nu", capsys.readouterr().out, re.DOTALL
    )


def test_the_readme_shows_what_its_code_prints(capsys):
    text = (ROOT / "README.md").read_text("utf-8")
    exec("\n".join(CODE.findall(text)), {})
    shown = re.search(r"```text\n(.*?)```", text, re.DOTALL).group(1)
    assert capsys.readouterr().out.split() == shown.split()
