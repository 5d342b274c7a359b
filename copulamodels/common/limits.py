"""The largest sizes that the package takes. Each lies well above real use."""

# docs/limits.md lists them.
MOST = {
    "n_paths": 100_000_000,
    "horizon": 100_000,
    "nobs": 100_000_000,
    "n_sim": 100_000_000,
    "reps": 10_000_000,
    "k_dim": 5_000,
    "series": 5_000,
    "n_paths times horizon times the series": 2_000_000_000,
    "nobs times the series": 500_000_000,
    "terms": 1_000,
    "lag": 100_000,
    "edges": 20_000,
    "series with free correlations": 300,
    "series with moving correlations": 1_000,
}


def check_size(limit: str, amount: float, subject: str = "", remedy: str = "") -> None:
    """Raise if ``amount`` passes one of the limits. ``subject`` names it, if its key does not."""
    if amount > MOST.get(limit, amount):
        text = f"{subject or limit} is {amount:,.0f}, and the limit is {MOST[limit]:,}. {remedy}"
        raise ValueError(text.strip())
