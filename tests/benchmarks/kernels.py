"""Single steps, each beside another library doing the same."""

import numpy as np
import rasterio

from georel import parallel
from georel.inputs.project import open_project, read_settings
from georel.probability.fields.grid import Grid
from georel.probability.fields.random_fields import fields_of, white_noise
from georel.probability.model import Model, Segment
from georel.probability.sampling import form
from georel.probability.sampling.design_points import PointMargins
from georel.profiles import cross_sections as xs
from georel.sections.change_points import change_points
from georel.study.prepare import compute, prepare
from tests.benchmarks import coasts
from tests.benchmarks.timing import against, best, seconds
from tests.support.engine import model, variable
from tests.support.reference_projects import FOLDER

SAMPLED = 200  # of the slow baselines' cases, whose time is scaled up


def design_points(folder):
    import openturns as ot

    z, lengths = "m * L / C - (h - 0.3 * d - 0.5)", np.linspace(55, 110, 10_000)
    fields = {
        "m": variable("lognormal", mean=1, sd=0.12),
        "L": variable("lognormal", mean=lengths, cov=0.1),
        "C": variable("lognormal", mean=15, sd=2),
        "d": variable("lognormal", mean=3, sd=0.9),
        "h": variable("gumbel", loc=2.8, scale=0.28, yearly=True),
    }
    template = model(z, fields).segments[0]
    segment = Segment("1", np.arange(len(lengths), dtype=float), template.tree, template.margins, fields)
    margins = PointMargins(Grid([segment]).batches[0], ("z",), Model([[segment]]))
    own, found = best(lambda: form.design_points(margins, np.arange(len(lengths)), np.zeros((len(lengths), 5))), 5)
    function, picked = ot.SymbolicFunction(list(fields), [z]), np.arange(0, len(lengths), len(lengths) // SAMPLED)

    def by_openturns(length):
        lognormals = [
            ot.LogNormalMuSigma(*each).getDistribution()
            for each in ((1, 0.12), (length, length / 10), (15, 2), (3, 0.9))
        ]
        joint, solver = ot.JointDistribution([*lognormals, ot.Gumbel(0.28, 2.8)]), ot.AbdoRackwitz()
        solver.setStartingPoint(joint.getMean())
        algorithm = ot.FORM(
            solver, ot.ThresholdEvent(ot.CompositeRandomVector(function, ot.RandomVector(joint)), ot.Less(), 0.0)
        )
        algorithm.run()
        return algorithm.getResult().getHasoferReliabilityIndex()

    other, betas = best(lambda: [by_openturns(length) for length in lengths[picked]])
    other, gap = other * len(lengths) / SAMPLED, np.abs(found.beta[picked] - betas).max()
    yield (
        "10,000 design points",
        seconds(own),
        f"OpenTURNS {seconds(other)}",
        f"{other / own:.0f} times faster; β within {gap:.0e}",
        against("100 times; 0.01", other / own >= 100 and gap < 0.01 and found.converged.all()),
    )


def fields(folder):
    import gstools

    count, length, line = 200, 200.0, model("R", {"R": variable(d=200)}, (0, 100_000))

    def draw():
        own = fields_of(line)
        chainage = own.grid.chainage
        return chainage, own.at("R", np.arange(len(chainage)), white_noise(own.streams(0), count))

    own, (chainage, values) = best(draw)
    generator = gstools.SRF(gstools.Gaussian(dim=1, len_scale=0.886 * length))
    other = best(lambda: [generator(chainage, seed=seed) for seed in range(4)])[0] * count / 4
    lags = np.arange(10)
    found = [np.mean(values[lag:] * values[: len(values) - lag]) for lag in lags]
    gap = np.abs(found - np.exp(-((chainage[lags] / length) ** 2))).max()
    yield (
        f"{count} fields on 100 km",
        seconds(own),
        f"GSTools {seconds(other)}",
        f"{other / own:,.0f} times faster; covariance within {gap:.3f}",
        against("10 times", other / own >= 10 and gap < 0.02),
    )


def sectioning(folder):
    import ruptures

    rng, count, penalty = np.random.default_rng(0), 10_000, 30.0
    values = np.repeat(2 * rng.standard_normal((count // 100, 6)), 100, axis=0) + rng.standard_normal((count, 6))
    position, penalties = np.arange(count + 1.0), np.full(count + 1, penalty)
    own, cuts = best(lambda: change_points(values, np.ones(count), position, penalties, 10))
    for name, search, repeats in (
        ("Pelt", ruptures.Pelt(model="l2", min_size=10, jump=1), 1),
        ("KernelCPD, in C,", ruptures.KernelCPD(kernel="linear", min_size=10), 3),
    ):
        other, theirs = best(lambda search=search: search.fit(values).predict(pen=penalty), repeats)
        is_same = cuts == list(theirs[:-1])
        yield (
            "Sectioning 10,000 stations",
            seconds(own),
            f"ruptures {name} {seconds(other)}",
            f"{other / own:.2g} times as fast; {'the same' if is_same else 'other'} borders",
            against("as fast", own <= other and is_same),
        )


def coast(folder):
    study = prepare(FOLDER / "coast")
    with parallel.spread():
        own = best(lambda: compute(study), 7)[0]
    yield "The `coast` project, computing", seconds(own), "", "", against("1 s", own < 1)


def cross_sections(folder):
    tiles = coasts.tiles(folder)
    project = open_project(*read_settings(coasts.project(folder, 100)))
    line, offsets = project.lines[0], xs.offset_grid(project.settings.stations)
    chainage = xs.station_chainage(line, 10)
    frame = xs.CrossSections(chainage, line.points(chainage), line.landward(chainage, "right"), offsets, *[None] * 2)
    with parallel.spread():
        own, levels = best(lambda: xs.sample_surfaces([project.surveys[0].surface], frame).newest)
    places, decoding = (
        np.dstack(frame.transects(offsets).places())[: SAMPLED // 2].reshape(-1, 2),
        coasts.decoding(tiles),
    )
    with rasterio.open(tiles[0]) as raster:
        other = best(lambda: list(raster.sample(places.tolist())), 1)[0] * len(levels) * levels.width / len(places)
    yield (
        "Cross-sections of 100 km",
        seconds(own),
        f"`rasterio.sample` {seconds(other)}; decoding {seconds(decoding)}",
        f"{other / own:.0f} times faster; {own / decoding:.1f} times decoding",
        against("20 times; 2 times", other / own >= 20 and own <= 2 * decoding),
    )
