"""Anisotropic fractional Brownian fields: simulate them, estimate h(θ), and measure the errors."""

from afbf import examples, profiles, sheets, sweeps
from afbf.core.descriptions import describe, from_description
from afbf.core.errors import AFBFError, AFBFWarning
from afbf.core.version import __version__
from afbf.estimators.estimate import estimate
from afbf.estimators.lines_and_averages import lines_and_averages
from afbf.estimators.predict import predict
from afbf.estimators.project import project
from afbf.estimators.projected_density import projected_density
from afbf.estimators.quadratic import QuadraticVariations
from afbf.estimators.radon import Radon
from afbf.estimators.regions import polygon_mask
from afbf.estimators.sheet.axes import SheetAxes
from afbf.estimators.sheet.study import sheet_study
from afbf.estimators.summary import summary
from afbf.estimators.whittle.estimator import Whittle
from afbf.estimators.whittle.fitted import fitted_model
from afbf.estimators.whittle.isotropy import isotropy_test
from afbf.estimators.whittle.local import local_maps
from afbf.io import read_image, read_volume, write_image
from afbf.models.deformed import Deformed
from afbf.models.densities import DensityField
from afbf.models.fields import AFBF, elementary, isotropic, two_cone
from afbf.models.regularity import regularity
from afbf.models.sheet import BrownianSheet
from afbf.models.tangent import tangent_field
from afbf.models.variogram import variogram
from afbf.models.volumes import VolumeField
from afbf.simulators.accuracy import simulation_error
from afbf.simulators.adequacy import adequacy
from afbf.simulators.band_selection import select_bands
from afbf.simulators.comparison import compare_simulators
from afbf.simulators.convergence import choose_epsilon, convergence
from afbf.simulators.fbm import fbm
from afbf.simulators.points import pseudo_polar_grid, simulate_at
from afbf.simulators.sheet import SheetSimulator
from afbf.simulators.simulate import simulate
from afbf.simulators.spectral import Spectral
from afbf.simulators.stein import Stein
from afbf.simulators.turning_bands import TurningBands
from afbf.simulators.two_scale import TwoScale
from afbf.sweeps import sweep

__all__ = [
    "AFBF",
    "AFBFError",
    "AFBFWarning",
    "BrownianSheet",
    "Deformed",
    "DensityField",
    "QuadraticVariations",
    "Radon",
    "SheetAxes",
    "SheetSimulator",
    "Spectral",
    "Stein",
    "TurningBands",
    "TwoScale",
    "VolumeField",
    "Whittle",
    "__version__",
    "adequacy",
    "choose_epsilon",
    "compare_simulators",
    "convergence",
    "describe",
    "elementary",
    "estimate",
    "examples",
    "fbm",
    "fitted_model",
    "from_description",
    "isotropic",
    "isotropy_test",
    "lines_and_averages",
    "local_maps",
    "polygon_mask",
    "predict",
    "profiles",
    "project",
    "projected_density",
    "pseudo_polar_grid",
    "read_image",
    "read_volume",
    "regularity",
    "select_bands",
    "sheet_study",
    "sheets",
    "simulate",
    "simulate_at",
    "simulation_error",
    "summary",
    "sweep",
    "sweeps",
    "tangent_field",
    "two_cone",
    "variogram",
    "write_image",
]
