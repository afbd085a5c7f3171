"""Anisotropic fractional Brownian fields: simulate them, estimate h(θ), and measure the errors."""

from afbf import profiles
from afbf.core.descriptions import describe, from_description
from afbf.core.errors import AFBFError, AFBFWarning
from afbf.core.version import __version__
from afbf.estimators.estimate import estimate
from afbf.estimators.predict import predict
from afbf.estimators.quadratic import QuadraticVariations
from afbf.estimators.radon import Radon
from afbf.models.deformed import Deformed
from afbf.models.fields import AFBF, elementary, isotropic, two_cone
from afbf.models.variogram import variogram
from afbf.simulators.accuracy import simulation_error
from afbf.simulators.adequacy import adequacy
from afbf.simulators.band_selection import select_bands
from afbf.simulators.convergence import choose_epsilon, convergence
from afbf.simulators.fbm import fbm
from afbf.simulators.points import pseudo_polar_grid, simulate_at
from afbf.simulators.simulate import simulate
from afbf.simulators.spectral import Spectral
from afbf.simulators.stein import Stein
from afbf.simulators.turning_bands import TurningBands
from afbf.simulators.two_scale import TwoScale

__all__ = [
    "AFBF",
    "AFBFError",
    "AFBFWarning",
    "Deformed",
    "QuadraticVariations",
    "Radon",
    "Spectral",
    "Stein",
    "TurningBands",
    "TwoScale",
    "__version__",
    "adequacy",
    "choose_epsilon",
    "convergence",
    "describe",
    "elementary",
    "estimate",
    "fbm",
    "from_description",
    "isotropic",
    "predict",
    "profiles",
    "pseudo_polar_grid",
    "select_bands",
    "simulate",
    "simulate_at",
    "simulation_error",
    "two_cone",
    "variogram",
]
