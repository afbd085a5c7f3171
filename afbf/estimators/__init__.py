"""Estimators, and the prediction of their bias and spread.

An estimator is a frozen dataclass that fits one `Raster`, says what it aims at on a model, and may
predict its own moments from a variogram (`base`). `estimate` applies one to a user's array or stack
(`stacks`), and `predict` asks it for its moments on a model, a simulator and an instrument. Each
method has a folder: `whittle` for the spectrum, `radon` for the `projections`, `sheet` for a
Brownian sheet's axes. The `descriptive` measurements need no model. `preparing` takes an
image's artefacts out, once for all of them.
"""
