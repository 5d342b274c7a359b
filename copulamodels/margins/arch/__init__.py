"""Margins with the means, volatilities and distributions of ``arch``."""
