"""Weighted averages of copulas."""
