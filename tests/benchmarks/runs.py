"""Whole commands, each in a new process."""

import io
import json
import subprocess
import sys
import zipfile
from pathlib import Path

import pandas as pd

from tests.benchmarks import coasts
from tests.benchmarks.timing import against, best, command, seconds
from tests.conftest import DATA
from tests.support.cluster import local_cluster
from tests.validation_parts import cuts

LOWERED = (50_500, 50_700, 0.6)
RELEASES = {"a1bb614": "the first release, without floods", "07a8eb9": "the release before this one"}
SURVIVED_AND_MEASURES = """
[standard]
limit = 1e-3
[[survived]]
year = 1953
values = { water_level = 3.9 }
[[measures]]
name = "raise"
raise_crest = 0.5
cost_per_m = 1500
repeat = 3
[[measures]]
name = "berm"
berm_width = 10
cost_per_m = 900
repeat = 3
"""
COUNTRY = """
format = 1
[line]
path = {line}
system = "traject-id"
[trees]
default = "overflow or overtopping or (uplift and heave and piping)"
[variables]
water_level = {{ distribution = "gumbel", loc = 3.0, scale = 0.25, yearly = true }}
wave_height = {{ distribution = "lognormal", mean = 0.9, cov = 0.15, yearly = true }}
wave_period = {{ distribution = "lognormal", mean = 3.8, cov = 0.08, yearly = true }}
crest_level = {{ distribution = "normal", mean = 6.8, sd = 0.1, correlation_length = 300 }}
outer_slope = 4
polder_level = 0
hinterland_level = 0
cover_weight = 17
aquifer_thickness = 15
seepage_length = {{ distribution = "lognormal", mean = 90, cov = 0.1, correlation_length = 3000 }}
cover_thickness = {{ distribution = "lognormal", mean = 5, cov = 0.3, correlation_length = 200 }}
conductivity = {{ distribution = "lognormal", mean = 5e-5, cov = 0.5, correlation_length = 600 }}
d70 = {{ distribution = "lognormal", mean = 2.2e-4, cov = 0.12, correlation_length = 180 }}
[analysis]
fragility = false
"""


def warm_up(folder):
    """numba compiles once, after an installation. That is no part of a run."""
    command("demo", folder / "warm-up")


def help_text(folder):
    own = best(lambda: subprocess.run([sys.executable, "-m", "georel", "--help"], check=True, capture_output=True), 5)[
        0
    ]
    yield "`georel --help`", seconds(own), "", "", against("0.3 s", own < 0.3)


def _run_and_rerun(folder, title, every_mechanism, target):
    tiles, project = coasts.tiles(folder), coasts.project(folder, 100, every_mechanism)
    before, first, after = coasts.decoding(tiles), command("run", project), coasts.decoding(tiles)
    ratio = first.seconds / (decoding := (before + after) / 2)
    found = f"{ratio:.0f} times; {first.profile}"
    yield title, str(first), f"decoding {seconds(decoding)}", found, against(f"{target} times", ratio <= target)

    coasts.write_scan(project.parent / "new", 100_000, [LOWERED], (49_500, 51_500))
    coasts.write_coast(project.parent, 100_000, ["../tiles/*.tif", "new/*.tif"], every_mechanism)
    results, fresh = project.parent / "results", project.parent / "fresh"
    coasts.copy_without_cache(results, fresh)
    again, full = command("run", project), command("run", project, "--out", fresh)
    is_same = pd.read_csv(results / "sections.csv").equals(pd.read_csv(fresh / "sections.csv"))
    ratio = full.seconds / again.seconds
    yield (
        "The same, after a new survey of 2 %",
        seconds(again.seconds),
        f"without the cache {seconds(full.seconds)}",
        f"{ratio:.1f} times faster, {'the same' if is_same else 'another'} result; {again.profile}",
        against("5 times", ratio >= 5 and is_same),
    )


def overtopping(folder):
    return _run_and_rerun(folder, "100 km from tiles to map: overflow and overtopping", False, 10)


def every_mechanism(folder):
    return _run_and_rerun(folder, "100 km with every dike mechanism, Uplift-Van and scenarios", True, 30)


def demo(folder):
    ours = command("demo", folder / "demo")
    for commit, title in RELEASES.items():
        archive = subprocess.check_output(["git", "archive", "--format=zip", commit], cwd=Path(__file__).parents[2])
        zipfile.ZipFile(io.BytesIO(archive)).extractall(code := folder / commit)
        theirs = command("demo", folder / f"demo-{commit}", code=code)
        ratio = ours.seconds / theirs.seconds
        found = f"{ratio:.2f} of that" + f"; {ours.profile}" * (commit == next(iter(RELEASES)))
        yield (
            "The demo",
            seconds(ours.seconds),
            f"{title} {seconds(theirs.seconds)}",
            found,
            against("0.5", ratio < 0.5),
        )


def lengths(folder):
    runs = {}
    for kilometres in (10, 100, 1000):
        runs[kilometres] = run = command("run", coasts.project(folder, kilometres))
        baseline, found, target = "", f"{run.seconds / kilometres:.2f} s a km", ""
        if kilometres == 1000:
            ratio = run.gigabytes / runs[100].gigabytes
            baseline, found = f"100 km {runs[100].gigabytes:.1f} GB", f"{found}; {ratio:.1f} times the memory"
            target = f"{against('2 GB', run.gigabytes < 2)}; {against('1.5 times', ratio <= 1.5)}"
        yield f"{kilometres:,} km: overflow and overtopping", str(run), baseline, found, target


def plan(folder):
    (site := folder / "schouwen").mkdir()
    project = cuts.project(site, DATA / "schouwen-dike", "Default")
    project.write_text(project.read_text().replace("fragility = false", "") + SURVIVED_AND_MEASURES)
    plain, planned = command("run", project, "--out", site / "plain"), command("plan", project)
    ratio = planned.seconds / plain.seconds
    yield (
        "`georel plan` on Schouwen, with three mechanisms and a survived load",
        seconds(planned.seconds),
        f"`georel run` {seconds(plain.seconds)}",
        f"{ratio:.1f} times; {planned.profile}",
        against("5 times", ratio < 5),
    )


def history(folder):
    def megabytes(path):
        return sum(file.stat().st_size for file in path.rglob("*") if file.is_file()) / 1e6

    project, surveys, sizes = coasts.project(folder, 10), ["../tiles/*.tif"], []
    for number in range(10):
        if start := 1000 * number:
            coasts.write_scan(
                project.parent / f"{start}", 10_000, [(start + 50, start + 150, 0.3)], (start, start + 200)
            )
            coasts.write_coast(project.parent, 10_000, surveys := [*surveys, f"{start}/*.tif"])
        command("run", project)
        sizes.append(megabytes(project.parent / "results" / "history"))
    ratio = sizes[-1] / sizes[0]
    title = "Ten runs in the history of 10 km, each with a new survey of 2 %"
    yield (
        title,
        f"{sizes[-1]:.1f} MB",
        f"one run {sizes[0]:.1f} MB",
        f"{ratio:.1f} times",
        against("3 times", ratio < 3),
    )


def country(folder):
    (project := folder / "country.toml").write_text(
        COUNTRY.format(line=json.dumps(str(DATA / "lines/normtrajecten.shp")))
    )
    alone = command("run", project, "--out", folder / "alone")
    with local_cluster() as cluster:
        spread = command("run", project, "--out", folder / "spread", "--scheduler", cluster.scheduler_address)
    one, other = (json.loads((folder / name / "summary.json").read_text()) for name in ("alone", "spread"))
    title = f"{one['system']['assessed_length_m'] / 1000:,.0f} km in {len(one['systems'])} systems"
    yield title, str(alone), "", alone.profile, ""
    same = "the same result" if one == other else "another result"
    yield (
        "The same on a local cluster of two workers",
        seconds(spread.seconds),
        "",
        same,
        against("the same", one == other),
    )
