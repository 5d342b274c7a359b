"""Work that fits a model many times: backtests and Monte Carlo studies."""
