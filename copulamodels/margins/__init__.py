"""Margins: one series to log-densities, uniforms and residuals, and back."""
