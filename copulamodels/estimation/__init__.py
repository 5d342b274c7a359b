"""Estimators. None of them knows any one family or margin."""
