"""The layout of the parameters, and the per-date terms of each stage."""
