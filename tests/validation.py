"""Prints the measured figures of docs/validation.md: python -m tests.validation DATA_FOLDER"""

import sys
import tempfile
import time
from pathlib import Path

import numpy as np

import georel
from georel.assessment.study import prepare
from georel.probability.system import reliability
from tests.browser import show, start_browser
from tests.coast import LOADS, Dike, piece, write_layer, write_project
from tests.test_real_data import label_distances, schouwen
from tests.test_reference_projects import FOLDER, expected
from tests.test_sectioning import border_score

SEEDS = 40


def length_effect():
    print("| Project | True | Line, seed 0 | Worst section, seed 0 | Mean of the line | Within 2 errors | Seconds |")
    print("|---|---|---|---|---|---|---|")
    covered = []
    for name in sorted(each.name for each in FOLDER.iterdir()):
        model, truth, start = prepare(FOLDER / name).model, expected(name), time.perf_counter()
        runs = [reliability(model, 0.05, seed) for seed in range(SEEDS)]
        seconds = (time.perf_counter() - start) / SEEDS
        found = [[run.system, *(section.probability for section in run.sections)] for run in runs]
        ratio = np.array([[own.pf for own in row] for row in found]) / [
            each["pf"] for each in (truth["system"], *truth["sections"])
        ]
        inside = np.abs(ratio - 1) < 2 * ratio * [[own.cov for own in row] for row in found]
        covered.append((inside[:, 0].mean(), inside[:, 1:].mean()))
        errors = (ratio[0, 0] - 1, max(ratio[0, 1:] - 1, key=abs), ratio[:, 0].mean() - 1)
        shown = " | ".join(f"{error:+.1%}" for error in errors)
        print(f"| {name} | {truth['system']['pf']:.3g} | {shown} | {inside.mean():.0%} | {seconds:.2f} |")
    print("Within two errors: lines {:.1%}, sections {:.1%}".format(*np.mean(covered, axis=0)))


def surveys(folder, data):
    print("Median distance to the labels (m):", label_distances(folder, data).round(2).to_dict())
    for cell in (1, 5):
        score = border_score(folder, range(100, 140), cell)
        print(f"F1 of the borders on 40 generated dikes, {cell} m cells: {score:.3f}")
    for length in (50, 100, 500):
        results = georel.run(schouwen(folder, data, f"[sections]\nmin_length = {length}"), write=False)
        system, borders = results.summary["system"], results.sections["from_m"].round().tolist()
        assessed = system["assessed_length_m"] / system["length_m"]
        print(f"Schouwen at {length} m: {results.pf:.2e}, {assessed:.1%} assessed, borders {borders}")


def long_coast(folder):
    """100 km of 1 m cells, with a step in the crest every 400 m."""
    dike = Dike(100_000, steps=[(at, {"crest": 6 + 0.6 * (at // 400 % 3)}) for at in range(400, 100_000, 400)], built=1)
    for start in range(-1000, 101_000, 2000):
        dike.scan(
            folder / f"tiles/{start}.tif", noise=0.03, seed=start + 1000, span=(start, start + 2000), half_width=150
        )
    write_layer(folder / "line.gpkg", [piece(0, dike.length)])
    project, start = write_project(folder, LOADS, surveys=["tiles/*.tif"]), time.perf_counter()
    results = georel.run(project)
    seconds, page = time.perf_counter() - start, results.folder / "map.html"
    with start_browser() as browser:
        start = time.perf_counter()
        show(browser, page)
        opening = time.perf_counter() - start
    print(f"100 km, {len(results.sections)} sections: {seconds:.0f} s")
    print(f"Its map: {page.stat().st_size / 1e6:.1f} MB, open in {opening:.1f} s")


if __name__ == "__main__":
    length_effect()
    with tempfile.TemporaryDirectory() as scratch:
        surveys(Path(scratch), Path(sys.argv[1]).resolve())
        long_coast(Path(scratch))
