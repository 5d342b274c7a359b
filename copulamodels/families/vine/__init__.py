"""Vine copulas: a density that is a product of bivariate ones, arranged in trees."""
