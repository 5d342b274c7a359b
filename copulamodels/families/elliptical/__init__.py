"""The Gaussian and t copulas, with any structure of their correlations."""
