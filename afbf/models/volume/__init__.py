"""Anisotropic fractional Brownian fields in three dimensions.

`directions` holds h and c as functions on the sphere, `variogram` integrates them over it, and
`field` joins the two into a model. `harmonics` are the series in which estimators write them.
"""
