"""The elementary field by its half-width, so that one axis can open or close the cone."""

import numpy as np

from afbf.core import checks
from afbf.core.descriptions import register
from afbf.core.errors import AFBFError
from afbf.models.fields import AFBF, NARROWEST_CONE, elementary

# π/2 typed to four decimals, 1.5708, is a little too large.
_ROUNDING = 1e-4


@register("model", "symmetric_elementary")
def symmetric_elementary(hurst: float, alpha: float) -> AFBF:
    """h = `hurst`, with c = 1 on |θ| ≤ `alpha`: Biermé, Moisan and Richard (2012), §4.1."""
    alpha = checks.number("alpha", alpha, above=NARROWEST_CONE)
    if alpha > np.pi / 2 + _ROUNDING:
        raise AFBFError(f"alpha must be at most π/2, not {alpha:g}. Angles are in radians.")
    alpha = min(alpha, np.pi / 2)
    return elementary(hurst, -alpha, alpha)
