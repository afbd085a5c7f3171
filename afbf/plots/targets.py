"""The statistics of one estimate (h at 0°, h at 90° or their difference) in a sweep's result."""

import math

import numpy as np
import xarray as xr

from afbf.core.errors import AFBFError


def of_target(values: xr.DataArray, target: str) -> xr.DataArray:
    """The value for "h", "v" or their "difference". An estimator without angles has just one."""
    if "angle" not in values.dims:
        return values.isel(parameter=0, drop=True)
    if target == "difference":
        return of_target(values, "h") - of_target(values, "v")
    wanted = 0 if target == "h" else math.pi / 2
    return values.isel(angle=np.abs(np.sin(values["angle"].values - wanted)).argmin(), drop=True)


def statistic(result: xr.Dataset, name: str, target: str) -> xr.DataArray:
    """A target's "bias", "std", "variance" or "rmse"; with _se, its Monte Carlo error."""
    if target != "difference":
        return of_target(result[name], target)
    if "difference_bias" not in result:
        raise AFBFError("This estimator does not read both 0° and 90°. Show another error.")
    if f"difference_{name}" in result:
        return result[f"difference_{name}"]
    bias, std = result["difference_bias"], result["difference_std"]
    rmse = (bias**2 + std**2) ** 0.5
    if name.endswith("_se"):
        of_bias, of_std = bias * result["difference_bias_se"], std * result["difference_std_se"]
        return 2 * of_std if name == "variance_se" else (of_bias**2 + of_std**2) ** 0.5 / rmse
    values, words = (std**2, "variance") if name == "variance" else (rmse, "RMSE")
    return values.assign_attrs(long_name=f"{words} of h − v")


def gap(predicted: xr.Dataset, sampled: xr.Dataset, name: str, target: str) -> xr.DataArray:
    """Monte Carlo less prediction, in the standard errors that the prediction implies.

    The samples' own errors would exaggerate: a variance that comes out low has a low error too.
    Errors are those of normal estimates, σ/√n for the bias and σ²√(2/(n − 1)) for the variance.
    """
    count = (sampled["fits"] - sampled["failed_fits"]).where(lambda n: n > 1)
    variance = statistic(predicted, "variance", target)
    error = np.sqrt(variance / count) if name == "bias" else variance * np.sqrt(2 / (count - 1))
    return (statistic(sampled, name, target) - statistic(predicted, name, target)) / error
