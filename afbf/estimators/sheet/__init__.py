"""Estimators of the axes of a Brownian sheet."""
