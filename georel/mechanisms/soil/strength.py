"""A soil's weight and strength: drained, or undrained by SHANSEP.

Both give the shear strength as τ = c + t·σn, with σn the effective stress normal to the slip surface.
"""

import math
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple, TypeVar

import numpy as np

from georel.arrays import Array
from georel.compiled import formula

Value = TypeVar("Value", float, Array)  # a formula takes numbers in compiled code, and arrays outside it

STEEPEST_FRICTION = 60.0  # degrees; a sample from the far tail of a distribution is cut off here
LEAST_M_ALPHA = 0.2
LEAST_STRESS = 1e-9  # kPa

DRAINED_PARAMETERS = ("cohesion", "friction_angle")
UNDRAINED_PARAMETERS = ("strength_ratio", "strength_exponent", "pop")

# (surfaces, layers, parameters): values that replace those of the soils, and NaN for those that stay.
Strengths = Array
PARAMETERS = (*DRAINED_PARAMETERS, *UNDRAINED_PARAMETERS)
COHESION, TAN_PHI, RATIO, EXPONENT, POP = range(len(PARAMETERS))  # a friction angle counts by its tangent
STEEPEST_TAN_PHI = math.tan(math.radians(STEEPEST_FRICTION))


@dataclass(frozen=True)
class Soil:
    """The soil of one layer, in kN/m³, kPa and degrees. Above and below refer to the phreatic line."""

    name: str
    weight: float
    saturated_weight: float
    cohesion: float = 0.0
    friction_angle: float = 0.0
    dilatancy: float | None = None  # None: equal to the friction angle, which gives the usual c + σn·tan φ
    strength_ratio: float = 0.0  # S
    strength_exponent: float = 1.0  # m
    pop: float | None = None  # None: the layer keeps the yield stress that earlier stages gave it
    ocr: float = 1.0  # with a POP, the yield stress is OCR·σ' + POP
    undrained_above: bool = False
    undrained_below: bool = False


class SoilTable(NamedTuple):
    """The soils of a stage as compiled code takes them, with a row for each layer and NaN for None."""

    weights: Array  # (layers, 2): above and below the phreatic line
    is_undrained: Array  # (layers, 2)
    strengths: Array  # (layers, parameters)
    dilatancy: Array
    ocr: Array
    has_undrained: bool


@lru_cache(maxsize=64)
def soil_table(soils: tuple[Soil, ...], layers: int) -> SoilTable:
    if layers > len(soils):  # compiled code does not check its indices
        raise ValueError("a layer has no soil")

    def of(*names: str) -> Array:
        return np.array([[getattr(soil, name) for name in names] for soil in soils], float)

    strengths, is_undrained = of(*PARAMETERS), of("undrained_above", "undrained_below") > 0
    strengths[:, TAN_PHI] = tan_of(strengths[:, TAN_PHI])
    dilatancy, ocr = of("dilatancy").ravel(), of("ocr").ravel()
    return SoilTable(
        of("weight", "saturated_weight"), is_undrained, strengths, dilatancy, ocr, bool(is_undrained.any())
    )


def tan_of(friction_angle: Array) -> Array:
    phi = np.clip(friction_angle, 0, STEEPEST_FRICTION) * (np.pi / 180)
    return np.sin(phi) / np.cos(phi)  # NumPy's tangent is ten times as slow in single precision


@formula
def with_dilatancy(cohesion: Value, tan_phi: Value, dilatancy: float | None) -> tuple[Value, Value]:
    """c and t of a drained soil, which are c'·k·cos φ and k·sin φ with k = cos ψ / (1 − sin ψ·sin φ). ψ is at most φ.

    >>> [round(float(value), 3) for value in with_dilatancy(10, tan_of(np.array(30)), dilatancy=0)]
    [8.66, 0.5]
    """
    if dilatancy is None or math.isnan(dilatancy):
        return cohesion, tan_phi
    cos_phi = 1 / np.sqrt(1 + tan_phi * tan_phi)
    sin_phi = tan_phi * cos_phi
    sin_psi = np.minimum(math.sin(math.radians(dilatancy)), sin_phi)
    k = np.sqrt(1 - sin_psi * sin_psi) / (1 - sin_psi * sin_phi)
    return cohesion * k * cos_phi, k * sin_phi


@formula
def undrained_strength(stress: float, yield_stress: float, ratio: float, exponent: float) -> float:
    """su = S·σ'·(σy/σ')^m, which is zero where the effective stress σ' is.

    >>> round(undrained_strength(10, 40, ratio=0.3, exponent=0.5), 9)
    6.0
    """
    ocr = max(yield_stress / max(stress, LEAST_STRESS), 1.0)
    return max(ratio, 0.0) * stress * math.exp(min(max(exponent, 0.0), 1.0) * math.log(ocr))


@formula
def base_factor(mobilised: Value, tan_base: Value, is_classic: bool) -> Value:
    """1/(1 + t/F·tan α). A base has this times c + t·σ' as its strength, when 1/F of that strength is in use.

    A base that rises more steeply than a passive wedge counts as that wedge, or its normal stress would have no bound.
    The classic method only keeps m_α from coming near zero.
    """
    if is_classic:
        return 1 / np.maximum(1 + mobilised * tan_base, LEAST_M_ALPHA * np.sqrt(1 + tan_base * tan_base))
    return 1 / (1 + mobilised * np.maximum(tan_base, mobilised - np.sqrt(1 + mobilised * mobilised)))
