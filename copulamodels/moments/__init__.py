"""Rank dependence measures of a sample, and their counterparts under a copula."""
