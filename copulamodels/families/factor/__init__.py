"""The factor copula of Oh and Patton (2013)."""
