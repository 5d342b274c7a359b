"""Two checks of gaps to the papers, which docs/validation/replications.md cites.

python -m scripts.gaps holidays
python -m scripts.gaps chance
"""

import sys
import warnings

import numpy as np
import pandas as pd

import copulamodels as cm
from benchmarks.common import YEN_AND_EURO, table


def holidays():
    """Whether zero returns on holidays explain the degrees of freedom in Patton's Table II."""
    names = {"jpy_per_usd": "yen", "eur_per_usd": "euro"}
    prices, rows = table("fx_boe.csv")[list(names)].rename(columns=names), {}
    filled = prices.reindex(pd.bdate_range(prices.index[0], prices.index[-1])).ffill()
    margins = {name: cm.ArchMargin(**spec) for name, spec in YEN_AND_EURO.items()}
    for name, data in {"as they are": prices, "holidays filled": filled}.items():
        returns, breaks = cm.log_returns(data), {"1999-01-01": ["yen.nu"]}
        res = cm.CopulaModel(returns, cm.families.StudentT(), margins, breaks=breaks).fit()
        rows[name] = {
            "returns of the yen": returns["yen"].count(),
            **res.params[["yen.nu", "yen.nu@1999-01-01", "euro.nu"]],
            "p: the margins have one nu": float(
                res.wald_test("yen.nu@1999-01-01 = euro.nu").pvalue
            ),
        }
    print(pd.DataFrame(rows).round(2))


def chance(reps=1000):
    """The normal copula's coverage in Oh and Patton's Table 3, from ten times their samples."""
    fitted = cm.ArchMargin(mean="AR", lags=1, dist="empirical")
    smm = {"method": "smm", "margins": fitted, "reps": 200}
    specs = {str(step): smm | {"step": step} for step in (0.1, 0.01, 0.001)}
    for k in (2, 3, 10):
        start = np.random.default_rng(0).standard_normal((100, k))
        family, margin = cm.families.Gaussian(corr="equi"), cm.ArchMargin(mean="AR", lags=1)
        truth = cm.CopulaModel(start, family, margin).fix(
            [0.01, 0.05, 0.05, 0.10, 0.85] * k + [0.5]
        )
        mc = cm.monte_carlo(truth, 1000, specs, reps, rng=k, n_jobs=-1, progress=False)
        print(f"N={k}", (100 * mc.table()["coverage"].xs("copula.rho", level=1)).round(1).to_dict())


if __name__ == "__main__":
    checks = {"holidays": holidays, "chance": chance}
    if len(sys.argv) != 2 or sys.argv[1] not in checks:
        sys.exit(__doc__)
    warnings.simplefilter("ignore")
    checks[sys.argv[1]]()
