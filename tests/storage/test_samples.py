"""Files that users may hold open for good. Add a folder for a new format; never rewrite one.

``shown.json`` has what each result showed when it was saved.
"""

import json
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import copulamodels as cm
from copulamodels.storage.archive import FORMAT_VERSION

SAMPLES = Path(__file__).parent / "samples"


def test_every_format_has_samples():
    assert all(list(SAMPLES.glob(f"v{v}/*.zip")) for v in range(1, FORMAT_VERSION + 1))


@pytest.mark.parametrize("path", sorted(SAMPLES.glob("*/*.zip")), ids=lambda path: path.stem)
def test_a_saved_file_opens_whole(path):
    res, shown = cm.load(path), json.loads(path.with_name("shown.json").read_text())[path.stem]
    assert (res.params.to_dict(), res.nobs) == (shown["params"], shown["nobs"])
    assert_array_equal(res.bse, np.array(shown["bse"], dtype=float))
    assert_allclose(res.pit.mean(), shown["mean_pit"], rtol=1e-7)
    assert_allclose(res.copula_params.iloc[-1], shown["last_copula_params"], rtol=1e-6)
    assert res.params.index[-1] in str(res.summary())
