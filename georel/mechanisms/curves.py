"""A fragility curve from another model, as a margin."""

from functools import partial

from georel.arrays import Array, extended
from georel.mechanisms.definitions import Values
from georel.probability.model import Margin


def curve_margin(levels: Array, betas: Array, load: str, strength: str) -> Margin:
    """β is linear between the levels, and runs straight on beyond them. `strength` is a standard normal field."""
    return Margin((load, strength), partial(_margin, levels, betas, load, strength))


def _margin(levels: Array, betas: Array, load: str, strength: str, values: Values) -> Array:
    return extended(values[load], levels, betas) + values[strength]
