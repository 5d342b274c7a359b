"""Record R's values for the parity cases: ``python -m r_reference.record [package ...]``.

Without a package, it draws the samples again and records every case.
"""

import json
import sys

import numpy as np

from r_reference import bridge
from tests.parity.cases import CASES, SAMPLES


def main():
    packages = sys.argv[1:] or sorted({case.package for case in CASES.values()})
    missing = [package for package in packages if bridge.versions(package) is None]
    if missing:
        sys.exit(f"Cannot reach {', '.join(missing)} through rpy2. See r_reference/README.md.")
    for name, arguments in () if sys.argv[1:] else SAMPLES.items():
        u = bridge.call("ref_draw", arguments)["u"]
        np.savetxt(bridge.sample_path(name), u, fmt="%.8f", delimiter=",")
    for package in packages:
        lines = []
        for name, case in CASES.items():
            if case.package == package:
                print(name, flush=True)
                arguments = case.arguments()
                values = bridge.call(case.function, arguments)
                entry = {
                    "call": bridge.fingerprint(case.function, arguments),
                    "values": {
                        key: np.where(np.isnan(v), None, v).tolist() for key, v in values.items()
                    },
                }
                lines.append(f"{json.dumps(name)}: {json.dumps(entry)}")
        head = f'{{"versions": {json.dumps(bridge.versions(package))},\n"cases": {{\n'
        bridge.record_path(package).write_text(head + ",\n".join(lines) + "\n}}\n")


if __name__ == "__main__":
    main()
