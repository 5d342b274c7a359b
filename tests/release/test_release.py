"""Programs written against a release keep working, and its sample files stay as they were."""

import hashlib
import json
from pathlib import Path

import pytest

from tests.release.surface import surface

HERE = Path(__file__).parent
# Defaults that changed on purpose. A rolling window of 125 dates was an error on a shorter sample.
NEW_DEFAULTS = {"keyword_only window=125": "keyword_only window='auto'"}


def keeps(old, new):
    """Whether every call that suited the arguments ``old`` means the same under ``new``."""
    if isinstance(old, str) or not isinstance(new, list):
        return old == new
    old = [NEW_DEFAULTS.get(argument, argument) for argument in old]
    positional = [argument for argument in old if argument.startswith("positional")]
    # A keyword may come to be taken by position too.
    new = [*new, *(a.replace("positional_or_keyword", "keyword_only") for a in new if "=" in a)]
    optional = all("=" in argument for argument in set(new) - set(old))
    return new[: len(positional)] == positional and set(old) <= set(new) and optional


@pytest.mark.parametrize("release", sorted(HERE.glob("*.json")), ids=lambda path: path.stem)
def test_no_public_name_or_argument_has_gone_or_changed(release):
    released, today = json.loads(release.read_text()), surface()
    assert len(released) > 300
    broken = {
        name: today.get(name) for name, old in released.items() if not keeps(old, today.get(name))
    }
    assert not broken


def test_the_comparison_sees_each_kind_of_break():
    a, b, c = "positional_or_keyword a", "positional_or_keyword b=1", "keyword_only c=None"
    assert keeps([a, b], [a, b, c])
    assert keeps([a, "keyword_only b=1"], [a, b])
    for changed in (None, "attribute", [a], [b, a], [a, b[:-1] + "2"], [a, b, "keyword_only c"]):
        assert not keeps([a, b], changed)


def test_no_released_sample_file_has_gone_or_changed():
    lines = (HERE / "samples.sha256").read_text().splitlines()
    assert len(lines) >= 28
    for digest, name in map(str.split, lines):
        assert hashlib.sha256((HERE.parents[1] / name).read_bytes()).hexdigest() == digest, name
