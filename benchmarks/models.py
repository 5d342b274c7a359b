"""Whole models against the bare arch fits of their margins."""

import compileall
import subprocess
import sys

from arch import arch_model

import copulamodels as cm
from benchmarks.common import YEN_AND_EURO, at_most, race, yen_and_euro

MARGINS = {name: cm.ArchMargin(**spec) for name, spec in YEN_AND_EURO.items()}


def bare_arch(data):
    return [
        arch_model(data[n].dropna(), **s).fit(disp="off").std_err for n, s in YEN_AND_EURO.items()
    ]


def constant_t():
    data = yen_and_euro()

    def fit(method):
        return cm.CopulaModel(data, cm.families.StudentT(), MARGINS).fit(method).bse

    peer, staged, joint = race(lambda: bare_arch(data), lambda: fit("msmle"), lambda: fit("1smle"))
    at_most("Yen and euro, t copula, MSMLE, against arch", staged, peer, 2)
    at_most("Yen and euro, t copula, 1SMLE, against arch", joint, peer, 10)


def importing():
    compileall.compile_dir(cm.__path__[0], quiet=1)  # as an install does, and did for arch

    def start(package):
        return lambda: subprocess.run([sys.executable, "-c", f"import {package}"], check=True)

    at_most("Import, against arch", *race(start("copulamodels"), start("arch")), 1.15)


BENCHMARKS = [constant_t, importing]
