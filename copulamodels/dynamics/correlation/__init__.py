"""Recursions of a whole correlation matrix: DCC and DECO."""
