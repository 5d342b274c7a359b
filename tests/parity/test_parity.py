"""Each case of cases.py against its record, and against R itself where that is installed.

`make parity` sets ``REQUIRE_R``, under which a missing R package is a failure and not a skip.
"""

import os

import numpy as np
import pytest

from r_reference import bridge
from tests.parity.cases import CASES


def record_of(name):
    entry = bridge.recorded(CASES[name].package)[name]
    return entry["call"], {key: np.array(v, dtype=float) for key, v in entry["values"].items()}


@pytest.mark.parametrize("name", CASES)
def test_recorded(name):
    case, (call, values) = CASES[name], record_of(name)
    assert bridge.fingerprint(case.function, case.arguments()) == call, "run `make record`"
    case.check(values)


@pytest.mark.parametrize("name", CASES)
def test_live(name):
    case = CASES[name]
    if bridge.versions(case.package) is None:
        reason = f"R's {case.package} cannot be reached through rpy2; see r_reference/README.md"
        if os.environ.get("REQUIRE_R"):
            pytest.fail(reason, pytrace=False)
        pytest.skip(reason)
    live, record = bridge.call(case.function, case.arguments()), record_of(name)[1]
    case.check(live)
    assert live.keys() == record.keys()
    for key, values in live.items():
        # Numerical Hessians, and fGarch's search, repeat to fewer digits on another machine.
        rtol = 1e-3 if key == "se" or case.package == "fGarch" else 1e-6
        stale = "the record is not current: run `make record`"
        np.testing.assert_allclose(values, record[key], rtol=rtol, atol=1e-9, err_msg=stale)


def test_the_record_has_no_other_cases():
    packages = {case.package for case in CASES.values()}
    assert {name for package in packages for name in bridge.recorded(package)} == set(CASES)
