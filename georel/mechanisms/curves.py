"""A fragility curve from another model, as a margin."""

import scipy

from georel.arrays import Array
from georel.probability.model import Margin


def curve_margin(levels: Array, betas: Array, load: str, strength: str) -> Margin:
    """β is linear between the levels, and runs straight on beyond them. `strength` is a standard normal field."""
    beta = scipy.interpolate.make_interp_spline(levels, betas, k=1)
    return Margin((load, strength), lambda values: beta(values[load]) + values[strength])
