"""Draw the README's figure: ``python examples/readme_figure.py docs/oil-and-stocks.png``."""

import sys

import matplotlib.pyplot as plt

import copulamodels as cm

returns = cm.log_returns(cm.datasets.oil_and_stocks())
margins, moving = cm.ArchMargin(dist="t"), cm.dynamics.GAS()
res = cm.CopulaModel(returns, cm.families.StudentT(), margins, dynamics=moving).fit()

figure, ax = plt.subplots(figsize=(8, 3), layout="constrained")
res.plot_path(window=None, ax=ax)
figure.savefig(sys.argv[1], dpi=100, metadata={"Software": None})
