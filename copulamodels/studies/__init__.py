"""Work that fits a model many times: backtests, Monte Carlo studies and the choice of a model."""
