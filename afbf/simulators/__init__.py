"""Simulators, band selection and their errors."""
