"""Dynamics that move each parameter of a copula by itself: Patton, GAS and Regression."""
