"""Even functions on the sphere, as series of real spherical harmonics."""

import math

import numpy as np
from numpy.polynomial import Legendre

from afbf.core.grids import Array


def even_harmonics(directions: Array, order: int) -> Array:
    """Those of degrees 0, 2, … 2 × `order`, at unit vectors (x, y, z) that lie along the last axis.

    They lie along the last axis too, 2l + 1 for the degree l, and each has a mean square of 1.
    """
    x, y, z = np.moveaxis(directions, -1, 0)
    turns = [np.ones(x.shape, complex)]
    for _ in range(2 * order):
        turns.append(turns[-1] * (x + 1j * y))
    columns = []
    for degree in range(0, 2 * order + 1, 2):
        for m in range(degree + 1):
            norm = (2 * degree + 1) * (2 if m else 1) / math.perm(degree + m, 2 * m)
            wave = math.sqrt(norm) * Legendre.basis(degree).deriv(m)(z) * turns[m]
            columns += [wave.real, wave.imag] if m else [wave.real]
    return np.stack(columns, -1)


def signed_alike(vectors: Array) -> Array:
    """A direction and its opposite are one, so each row gets a positive largest component."""
    largest = np.take_along_axis(vectors, np.abs(vectors).argmax(-1)[..., None], -1)
    return vectors * np.sign(largest) + 0.0
