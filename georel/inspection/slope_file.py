"""The calculations of a D-Stability file, made again with georel's own search."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from georel.arrays import Array
from georel.inputs.stix import Calculation
from georel.mechanisms.soil.equilibrium import safety
from georel.mechanisms.soil.lines import mirrored
from georel.mechanisms.soil.search import BISHOP, UPLIFT_VAN, Critical, SearchArea
from georel.mechanisms.soil.slices import cut, mirrored_surface
from georel.mechanisms.soil.stages import Stage
from georel.mechanisms.soil.two_way_search import search_both_ways

NOTABLE = 0.03  # a difference in F that gets a remark
KNOWN_VALUES = ("Deterministic", "Design", "Probabilistic")


@dataclass(frozen=True)
class Recomputed:
    calculation: Calculation
    critical: Critical | None  # None if there is something `unsupported`, or no surface can slide
    inside_area: float | None  # the least F before the search area was widened
    on_stored_surface: float | None
    unsupported: tuple[str, ...]
    remarks: tuple[str, ...]

    @property
    def factor_of_safety(self) -> float | None:
        return _factor(self.critical)

    @property
    def stored_factor(self) -> float | None:
        return self.calculation.stored.factor_of_safety if self.calculation.stored else None


def recompute(calculation: Calculation) -> Recomputed:
    """Search within the file's limits, for a slide in either direction. What georel cannot honour gives no number."""
    unsupported = list(calculation.soil.unsupported)
    if calculation.method not in (BISHOP, UPLIFT_VAN):
        unsupported.insert(0, f"the method {calculation.method}")
    if calculation.values not in KNOWN_VALUES:
        unsupported.append(f"the calculation type {calculation.values}")
    if unsupported:
        return Recomputed(calculation, None, None, None, tuple(unsupported), ())

    stage, stored = calculation.soil.stage, calculation.stored
    critical = inside = None
    if calculation.area:
        inside, critical = _search(stage, calculation.area, calculation.may_leave_area)
    elif calculation.surface is not None:
        inside = critical = on_surface(stage, calculation.surface)
    on_stored = on_surface(stage, stored.surface) if stored and stored.surface is not None else None
    result = Recomputed(calculation, critical, _factor(inside), _factor(on_stored), (), ())
    return replace(result, remarks=(*calculation.soil.remarks, *_remarks(result)))


def on_surface(stage: Stage, surface: Array) -> Critical | None:
    """F of one surface with its left centre first, in the direction in which it slides."""

    def towards_plus_x(stage: Stage, surface: Array) -> Critical | None:
        slices = cut(stage.layers, surface[None])
        factor = float(safety(stage, slices)[0])
        return Critical(factor, surface, slices.outline(0)) if np.isfinite(factor) else None

    leftwards = towards_plus_x(stage.mirrored(), mirrored_surface(surface[[2, 3, 0, 1, 4]]))
    slides = filter(None, [towards_plus_x(stage, surface), _turned_back(leftwards)])
    return min(slides, key=lambda critical: critical.factor_of_safety, default=None)


def _factor(critical: Critical | None) -> float | None:
    return critical.factor_of_safety if critical else None


def _turned_back(critical: Critical | None) -> Critical | None:
    return critical and Critical(
        critical.factor_of_safety, mirrored_surface(critical.surface), mirrored(critical.outline)
    )


def _search(stage: Stage, area: SearchArea, may_leave: bool) -> tuple[Critical | None, Critical | None]:
    """The critical surface inside the area, and that after widening it."""
    if (slide := search_both_ways(stage, area, may_leave)) is None:
        return None, None
    return (_turned_back(slide.inside), _turned_back(slide.best)) if slide.is_turned else (slide.inside, slide.best)


def _remarks(result: Recomputed) -> Iterator[str]:
    calculation, stored, on_stored = result.calculation, result.stored_factor, result.on_stored_surface
    if calculation.area is None and calculation.surface is None:
        yield "The file gives neither search limits nor a slip surface. Set them in D-Stability."
    elif result.critical is None:
        yield "No slip surface within the file's limits can slide. Check the limits in D-Stability."
    elif calculation.area is None:
        yield "The file gives one slip surface, so there is no search."
    elif result.inside_area != result.factor_of_safety:
        yield (
            f"Inside the file's search area the least F is {result.inside_area:.3f}, on its edge. "
            "The search went on past that edge, as D-Stability's does."
        )
    if calculation.values == "Design":
        yield "Each parameter with a distribution has its 5 % value, because the file asks for design values."
    if calculation.values == "Probabilistic":
        yield "The file asks for a reliability index, which georel does not recompute. F is for the fixed values."
    if stored is None:
        return
    if on_stored is None or abs(on_stored - stored) > NOTABLE * stored:
        yield (
            "On the stored slip surface georel does not find the stored F. The file may have been changed after its "
            "last calculation; calculate it again in D-Stability."
        )
    elif result.critical and result.critical.factor_of_safety < (1 - NOTABLE) * on_stored:
        yield "georel finds a weaker slip surface than the stored one."
    elif result.critical and result.critical.factor_of_safety > (1 + NOTABLE) * on_stored:
        yield "The stored slip surface is weaker than any that georel finds. It may lie outside the file's limits."
