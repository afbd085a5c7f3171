"""Measurements of a texture that assume no model, and so exist for every image.

`measure` gathers them all from one prepared image. `cells` lists the cells of its periodogram that
hold texture, `averages` pools them by wavelength and direction and takes the slopes, and
`anisotropy` finds their dominant direction. `variogram` and `heights` (ISO 25178) work on the
pixels. `estimators` offers the two slopes as estimators of h, with predicted moments.
`volumes` gives the same from a volume, whose anisotropy is its `fabric`.
"""
