"""Special functions, quadrature, interpolation and differences. Knows no model."""
