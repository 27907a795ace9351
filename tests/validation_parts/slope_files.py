"""Prints the figures of docs/slope-files.md: python -m tests.validation_parts.slope_files"""

import time
from dataclasses import replace

import numpy as np
import pandas as pd

from georel.inputs.stix import read_stix
from georel.inspection.slope_file import on_surface, recompute
from georel.mechanisms.soil.dike_water import Aquifer, Dike, dike_water_net
from georel.mechanisms.soil.lines import level_at
from georel.mechanisms.soil.search import BISHOP, UPLIFT_VAN, SearchArea, critical_surface
from tests.conftest import DATA

FOLDER = DATA / "stability"


def stored_results():
    """Each calculation by Bishop or Uplift-Van that has a stored F, with its row of expected.csv."""
    expected = pd.read_csv(FOLDER / "expected.csv").fillna({"note": ""})
    expected = expected[expected["method"].isin([BISHOP, UPLIFT_VAN]) & expected["F"].notna()]
    for name, rows in expected.groupby("file"):
        by_entry = {one.stored.entry: one for one in read_stix(FOLDER / name).calculations if one.stored}
        yield from ((row, by_entry[row.result.lower()]) for row in rows.itertuples())


def recomputed(row, calculation):
    start = time.process_time()
    result = recompute(calculation)
    seconds = time.process_time() - start
    factors = {"stored": result.on_stored_surface, "inside": result.inside_area, "own": result.factor_of_safety}
    area, surface = calculation.area, calculation.stored.surface
    is_outside = area is not None and np.abs(surface - np.clip(surface, *area.bounds)).max() > 0.01
    differences = {key: (factor or np.nan) / row.F - 1 for key, factor in factors.items()}
    return {"file": row.file, "note": row.note[:12], "outside": is_outside, "seconds": seconds, **differences}


def dike_of(stage):
    """In trajectory 38-1, the phreatic line at high water has a corner at each corner of the dike."""
    x, z = stage.water.phreatic.T
    crest = int(np.argmax(z < z[0] - 0.5))
    if not 2 <= crest < len(x) - 2:
        return None
    drained = x[crest + 2 :][np.argmax(z[crest + 2 :] < z[-1] + 0.1)]
    return Dike(x[crest - 2], *x[crest : crest + 3], ditch=drained)


def with_generated_net(stage, dike, relief):
    """From the file only the levels, the damping and the leakage length, and the length of the intrusion."""
    water, daily, toe = stage.water, stage.before.water, dike.inner_toe
    deepest, *higher = sorted(water.references, key=lambda reference: level_at(reference.line, toe))
    top, level = float(level_at(deepest.line, toe)), water.phreatic[0, 1]
    polder_head = float(level_at(min(daily.references, key=lambda line: line.line[0, 1]).head_below, toe))
    near, far = level_at(deepest.head_below, np.array([toe, toe + 50])) - polder_head
    is_daily = bool(higher) and abs(level_at(higher[0].head_below, toe) - polder_head) < 0.01
    aquifer = Aquifer(
        layer=int(stage.layers.layer_at(np.array([toe]), np.array([top - 0.05]))[0]),
        damping=near / (level - polder_head),
        leakage_length=50 / np.log(near / far) if near > far > 0 else np.inf,
        intrusion_length=float(level_at(higher[0].line, toe)) - top if is_daily else 0,
        polder_head=polder_head,
        relief=relief,
    )
    daily_net, net = (
        dike_water_net(stage.layers, stage.soils, dike, outer, polder_head, given.phreatic[-1, 1], aquifer)
        for outer, given in ((daily.phreatic[0, 1], daily), (level, water))
    )
    return replace(stage, water=net, before=replace(stage.before, water=daily_net))


def spread(differences):
    low, median, high = np.percentile(differences, [5, 50, 95])
    return f"{len(differences)} results, median {median:+.1%}, 90 % between {low:+.1%} and {high:+.1%}"


def compare_files(cases):
    table = pd.DataFrame([recomputed(*case) for case in cases])
    print(
        f"{len(table)} results; {table['own'].isna().sum()} not computed; {table['outside'].sum()} outside their area"
    )
    size = table["stored"].abs()
    print(f"On the stored surface: {(size < 0.02).sum()} within 2 %, {(size < 0.01).sum()} within 1 %")
    print(f"  median size of the difference {size.median():.2%}")
    for key in ("inside", "own"):
        print(f"Search, {key}: {spread(table[key].dropna())}; median size {table[key].abs().median():.2%}")
        print(f"  {(table[key] > 0.05).sum()} over 5 % above, {(table[key] < -0.05).sum()} over 5 % below")
    print(f"A calculation takes {table['seconds'].median():.2f} s (median), at most {table['seconds'].max():.1f} s")
    print(table[~(size < 0.02) | (table["own"].abs() > 0.05)].round(3).to_string(index=False))


def compare_generated(cases):
    nets, areas, seconds = [], [], []
    for row, calculation in cases:
        stage, surface = calculation.soil.stage, calculation.stored.surface
        if not (row.file.startswith("RW") and stage.before.water.references and (dike := dike_of(stage))):
            continue
        factor = on_surface(stage, surface).factor_of_safety
        generated = (with_generated_net(stage, dike, relief) for relief in (False, True))
        nets.append([on_surface(other, surface).factor_of_safety / factor - 1 for other in generated])
        area = SearchArea.around(stage.layers, dike.inner_crest, dike.inner_toe, UPLIFT_VAN)
        area = replace(area, entry=calculation.area.entry, forbidden=calculation.area.forbidden)
        start = time.process_time()
        areas.append(critical_surface(stage, area).factor_of_safety / factor - 1)
        seconds.append(time.process_time() - start)
    print(f"With a generated water net, on the stored surface: {spread(np.array(nets)[:, 0])}")
    print(f"  and with relief: {spread(np.array(nets)[:, 1])}")
    print(f"With the automatic area and the quick search: {spread(areas)}, at most {max(areas):+.1%}")
    print(f"  {np.median(seconds):.2f} s a search")


def main():
    cases = list(stored_results())
    compare_files(cases)
    compare_generated(cases)


if __name__ == "__main__":
    main()
