"""Figures, drawn from numbers that are computed elsewhere. matplotlib is loaded on first use."""
