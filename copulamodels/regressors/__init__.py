"""Regressors: the user's tables, and those that the package makes from the model's series."""
