"""The variables that every estimate of a sheet's axes carries."""

from typing import Any

import xarray as xr

from afbf.core.grids import Array, labelled

PARAMETERS = ("theta", "a", "b")
LONG_NAMES = (
    "angle θ of the axes",
    "image x of the sheet's origin",
    "image y of the sheet's origin",
)


def parameter_variables(
    dims: Any, estimate: Array, se: Array, interval: tuple[Array, Array], units: str = "1"
) -> dict[str, xr.Variable]:
    """θ, a and b with standard errors and 95 % intervals, from arrays with a row for each."""
    variables = {}
    for index, (name, long_name) in enumerate(zip(PARAMETERS, LONG_NAMES, strict=True)):
        unit = "rad" if name == "theta" else units
        for suffix, values, label in (
            ("", estimate, long_name),
            ("_se", se, f"standard error of {name}"),
            ("_lower", interval[0], f"lower end of the 95 % interval of {name}"),
            ("_upper", interval[1], f"upper end of the 95 % interval of {name}"),
        ):
            variables[name + suffix] = labelled(dims, values[index], label, unit)
    return variables


def quadrant_variable(dims: Any, quadrant: Any) -> xr.Variable:
    return labelled(dims, quadrant, "quadrant of the sheet that holds the window, 1 to 4")
