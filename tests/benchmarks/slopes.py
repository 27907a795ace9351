"""The search for a slip surface beside pyslope, which must be installed: python -m tests.benchmarks.slopes"""

import contextlib
import io

import numpy as np

from georel.mechanisms.soil.layers import Layers
from georel.mechanisms.soil.search import BISHOP, UPLIFT_VAN, SearchArea, critical_surface
from georel.mechanisms.soil.stages import Stage
from georel.mechanisms.soil.strength import Soil
from georel.mechanisms.soil.tables import tabulate
from georel.mechanisms.soil.water import DRY, WaterNet
from tests.benchmarks.timing import against, best, seconds
from tests.support.slopes import LAYERS, ratio_on_table, soft_dike

# Height and length of the slope; then each layer's unit weight, friction angle, cohesion and depth of its bottom.
SLOPES = {
    "ACADS 1(a)": (10, 20, [(20, 19.6, 3, 15)]),
    "three layers": (6, 15, [(18, 28, 5, 6), (14, 15, 4, 10), (20, 33, 0, 25)]),
}


def with_georel(height, length, layers):
    ground = np.array([(-50, height), (0, height), (length, 0), (length + 50, 0)])
    soils = tuple(Soil("", weight, weight, cohesion, angle) for weight, angle, cohesion, _ in layers)
    stage = Stage(Layers.from_bottoms(ground, [height - layer[3] for layer in layers]), soils, WaterNet(DRY))
    return critical_surface(stage, SearchArea.around(stage.layers, 0, length, BISHOP)).factor_of_safety


def with_pyslope(height, length, layers):
    from pyslope import Material, Slope

    slope = Slope(height=height, angle=None, length=length)
    slope.set_materials(*(Material(*layer) for layer in layers))
    slope.update_analysis_options(slices=50, iterations=2500)
    with contextlib.redirect_stderr(io.StringIO()):
        slope.analyse_slope()
    return slope.get_min_FOS()


def slip_surfaces(folder=None):
    for name, slope in SLOPES.items():
        (own_time, own), (other_time, other) = (
            best(lambda s=slope: with_georel(*s)),
            best(lambda s=slope: with_pyslope(*s)),
        )
        yield (
            f"Bishop search, {name}",
            seconds(own_time),
            f"pyslope, 2,500 circles: {seconds(other_time)}",
            f"{other_time / own_time:.0f} times as fast; F = {own:.3f} against {other:.3f}",
            against("1 s", own_time < 1),
        )
    stage, area = soft_dike(4, 0.7), SearchArea.around(LAYERS, 5, 20, UPLIFT_VAN)
    search_time, critical = best(lambda: critical_surface(stage, area))
    yield "Uplift-Van search, undrained", seconds(search_time), "", "", against("1 s", search_time < 1)
    build_time, (table,) = best(
        lambda: tabulate(soft_dike, critical.surface[None], np.linspace(0, 5, 11), [0.4, 0.7, 1])
    )
    level, damping, *ratios = np.random.default_rng(0).uniform(0.2, 1, (5, 100_000)).astype(np.float32)
    strengths = {(layer, "strength_ratio"): ratio for layer, ratio in enumerate(ratios)}
    sample_time, _ = best(lambda: ratio_on_table(table, 5 * level, damping, strengths, np.ones_like(level)))
    yield "100,000 samples on that surface", seconds(sample_time), "", f"its table takes {seconds(build_time)}", ""


if __name__ == "__main__":
    for row in slip_surfaces():
        print(f"| {' | '.join(row)} |")
