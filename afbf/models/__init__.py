"""Profiles, densities and variograms."""
