"""Functions of fitted values: measures of dependence, and tests."""
