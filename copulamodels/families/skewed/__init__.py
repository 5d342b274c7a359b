"""The skewed t copulas."""
