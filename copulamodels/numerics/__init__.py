"""Special functions, quadrature, derivatives and the optimizer. Knows no model."""
