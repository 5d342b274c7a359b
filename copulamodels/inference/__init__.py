"""Intervals for a fit's parameters and for functions of them, and their tests."""
