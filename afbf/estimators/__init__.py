"""Estimators and their predicted moments."""
