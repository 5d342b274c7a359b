"""Estimators, the warnings about their estimates, and the record of a fit."""
