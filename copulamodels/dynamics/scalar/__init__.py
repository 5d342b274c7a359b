"""Recursions that move each parameter of a pair's copula by itself: Patton's and GAS."""
