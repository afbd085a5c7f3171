"""Anisotropic fractional Brownian fields: simulate them, estimate h(θ), and measure the errors."""

from afbf import profiles
from afbf.core.descriptions import describe, from_description
from afbf.core.errors import AFBFError, AFBFWarning
from afbf.core.version import __version__
from afbf.estimators.predict import predict
from afbf.models.fields import AFBF, elementary, isotropic, two_cone
from afbf.models.variogram import variogram
from afbf.simulators.simulate import simulate
