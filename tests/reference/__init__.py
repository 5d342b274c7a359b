"""Independent references for the tests and scripts: plain loops, SciPy and mpmath."""
