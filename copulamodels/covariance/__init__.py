"""Covariances of the estimates, in the coordinates of the search."""
