"""The engine against answers known exactly, or by a plain Monte Carlo that shares no code with it."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import integrate, stats
from scipy.special import ndtr

from georel.cache import digest
from georel.errors import GeorelError
from georel.probability.distributions.families import constant
from georel.probability.fields.random_fields import white_noise
from georel.probability.model import RandomField
from georel.probability.sampling.sampler import Sampler
from georel.probability.system.reliability import reliability
from georel.probability.system.section import NO_CONVERGENCE, NO_FAILURE
from tests.support.engine import agrees, model, solve, variable

X = {"x": variable(), "y": variable()}
STORM = variable("gumbel", loc=3.0, scale=0.25, yearly=True)


def expectation(function):
    return integrate.quad(
        lambda u: function(u) * stats.norm.pdf(u), -12, 12, points=range(-11, 12), epsabs=0, limit=200
    )[0]


@pytest.mark.parametrize("beta", [-1.0, 0.3, 2.0, 5.0, 12.0, 30.0])
def test_a_linear_margin(beta):
    section = solve(f"{beta} - 0.6 * x - 0.8 * y", X).sections[0]
    assert agrees(section.probability, ndtr(-beta))
    assert section.influence == pytest.approx({"y": 0.64, "x": 0.36}, abs=1e-4)


@pytest.mark.parametrize(
    ("margin", "truth"),
    [
        ("4 - abs(x)", 2 * ndtr(-4)),
        ("min(4 - x, 1000 * (4.2 + y))", ndtr(-4) + ndtr(-4.2)),
        ("min(4 - x, 1000 * (4 + 0.6 * x + 0.8 * y))", 2 * ndtr(-4)),
        ("max(3 - x, 2 - y)", ndtr(-3) * ndtr(-2)),
        ("1 - max(x - 3, 0)", ndtr(-4)),  # flat at the origin
        ("8 - x * y", 2 * expectation(lambda u: ndtr(-8 / u) if u > 0 else 0)),
        ("20 - x**2 - y**2", np.exp(-10)),
        ("4 - x - 0.2 * y**2", expectation(lambda u: ndtr(0.2 * u**2 - 4))),
        ("3 - x + 2 * y**2", expectation(lambda u: ndtr(-3 - 2 * u**2))),
    ],
)
def test_margins_on_which_form_alone_goes_wrong(margin, truth):
    assert agrees(solve(margin, X).system, truth)


@pytest.mark.parametrize("idle", [0, 7])
@pytest.mark.parametrize("scale", [0.1, 10, 1000])
def test_a_corner_of_failure_is_found_whatever_the_scale_of_its_margin(scale, idle):
    names = ["x", "y", "w", *(f"v{n}" for n in range(idle))]
    margin = f"min(4.6 - w, {scale} * max(2.6 - x, 2.6 - y)) + 0 * ({' + '.join(names)})"
    assert agrees(solve(margin, dict.fromkeys(names, variable())).system, 1 - ndtr(4.6) * (1 - ndtr(-2.6) ** 2))


def test_a_corner_of_failure_that_shares_the_load_with_another_way_is_found():
    margin = "min(4.6 - w, 17 * max(2.7 - 0.25 * w - x, 2.7 - 0.25 * w - y))"
    truth = ndtr(-4.6) + expectation(lambda u: ndtr(0.25 * u - 2.7) ** 2 * (u < 4.6))
    assert agrees(solve(margin, X | {"w": variable()}).system, truth)


def test_the_error_is_honest_where_failure_curves_round_the_origin():
    truth = expectation(lambda u: ndtr(0.11 * u**2 - 4))
    runs = [solve("4 - x - 0.11 * y**2", X, seed=seed).system for seed in range(40)]
    assert np.mean([abs(run.pf - truth) < 2 * run.cov * run.pf for run in runs]) >= 0.85
    assert np.mean([run.pf for run in runs]) == pytest.approx(truth, rel=0.015)


def test_a_way_to_fail_that_only_one_of_many_stations_has_is_found():
    # FORM from the origin sees only the first way. Each station differs a little, so not all are searched in full.
    chainage = np.arange(0.0, 1000, 10)
    usual, odd = 4 + np.random.default_rng(0).uniform(0, 1, 100), np.where(chainage == 630, 3.5, 9.0)
    idle = {f"c{n}": np.random.default_rng(n).normal(size=100) for n in range(1, 13)}
    line = model(f"min(a - x, 1000 * (b + y)) + 0 * ({' + '.join(idle)})", X | dict.fromkeys([*idle, "a", "b"], 0))
    varying = {name: RandomField(constant(values)) for name, values in ({"a": usual, "b": odd} | idle).items()}
    segment = replace(line.segments[0], chainage=chainage, fields=X | varying)
    assert agrees(reliability(line.of([segment]), 0.05, 0).system, 1 - ndtr(usual.min()) * ndtr(3.5))


def test_failures_between_rough_stations_are_all_seen():
    chainage, fine = np.arange(0.0, 401, 20), np.arange(0.0, 400, 20 / 6)
    rough = np.random.default_rng(0).normal(2.0, 0.1, len(chainage))
    line = model("a - x", {"x": variable(d=80), "a": 0})
    fields = {"x": variable(d=80), "a": RandomField(constant(rough))}
    sampler = Sampler(line.of([replace(line.segments[0], chainage=chainage, fields=fields)]), 0, plain=True)
    noise = white_noise(sampler.fields.streams(0), 10_000)
    points, samples = np.indices((len(fine), 10_000)).reshape(2, -1)
    x = sampler.fields.between("x", points // 6, points % 6 / 6, noise, samples).reshape(len(fine), -1)
    x = np.vstack([x, sampler.fields.at("x", np.array([20]), noise)])
    fails = x > np.interp(np.append(fine, 400), chainage, rough)[:, None]
    assert fails.any(axis=0).sum() > fails[::6].any(axis=0).sum() + 10  # some fail only between the stations
    assert (sampler.failures.anywhere(noise) == fails.any(axis=0)).all()


def test_a_step_without_any_gradient_is_found_by_sampling_and_says_so():
    section = solve("(3.5 - x) / abs(3.5 - x) + 0 * y", X).sections[0]
    assert agrees(section.probability, ndtr(-3.5))
    assert NO_CONVERGENCE in section.remarks


def test_correlated_variables():
    assert agrees(solve("6 - x - y", X, correlations={"xy": 0.7}).system, ndtr(-6 / np.sqrt(3.4)))
    assert agrees(solve("6 - x - y", X, correlations={"xy": 1.0}).system, ndtr(-3))


def test_a_tree_with_its_mechanisms_alone_and_the_governing_one():
    fields = X | {"w": variable()}
    section = solve({"a": "1 - x", "b": "2.5 - y", "c": "3.5 - w"}, fields, tree="(a and b) or c").sections[0]
    assert agrees(section.probability, 1 - (1 - ndtr(-1) * ndtr(-2.5)) * ndtr(3.5))
    for name, beta in {"a": 1, "b": 2.5, "c": 3.5}.items():
        assert agrees(section.mechanisms[name], ndtr(-beta))
    assert section.governing == "b"
    assert sum(section.influence.values()) == pytest.approx(1)


def test_the_length_effect_follows_rice():
    # A field with ρ = exp(−(Δ/d)²) crosses a level β upwards √2/(2π·d)·exp(−β²/2) times a metre.
    expected = ndtr(-5) + 2000 * np.sqrt(2) / (2 * np.pi * 80) * np.exp(-12.5)
    assert agrees(solve("5 - x", {"x": variable(d=80)}, borders=(0, 2000), target_cov=0.02).system, expected, 0.003)


def test_and_means_at_the_same_place():
    x, rng = np.linspace(0, 600, 121), np.random.default_rng(0)
    a, b = (
        rng.multivariate_normal(0 * x, np.exp(-((np.subtract.outer(x, x) / d) ** 2)), 100_000, method="eigh")
        for d in (100, 150)
    )
    truth = ((a > 1.5) & (b > 1.5)).any(axis=1).mean()
    result = solve({"a": "1.5 - x", "b": "1.5 - y"}, {"x": variable(d=100), "y": variable(d=150)}, (0, 600), "a and b")
    assert agrees(result.system, truth, 1 / np.sqrt(truth * 100_000))


def test_shares_split_each_failure_among_the_sections_that_fail():
    # Under one storm the strong section fails only together with the weak one.
    result = solve("R - x", {"R": [3.0, 3.2], "x": variable(yearly=True)}, borders=(0, 100, 200))
    assert agrees(result.system, ndtr(-3))
    assert result.sections[1].share == pytest.approx(ndtr(-3.2) / 2 / ndtr(-3), rel=0.1)
    assert sum(section.share for section in result.sections) == pytest.approx(1)


def test_the_reported_error_is_honest():
    truth = expectation(lambda u: stats.gumbel_r.sf(6.2 + 0.6 * u, 3, 0.25))
    runs = [
        solve("R - h", {"R": variable(mean=6.2, sd=0.6), "h": STORM}, seed=seed, target_cov=0.08).system
        for seed in range(300)
    ]
    assert 0.92 <= np.mean([abs(run.pf - truth) < 2 * run.cov * run.pf for run in runs]) <= 0.98
    assert np.mean([run.pf for run in runs]) == pytest.approx(truth, rel=0.01)


def test_results_repeat_exactly_for_a_seed():
    def run(seed):
        return solve("R - h", {"R": variable(mean=6, sd=0.5, d=100), "h": STORM}, (0, 200, 500), seed=seed)

    assert digest(run(1)) == digest(run(1))
    assert run(1).system != run(2).system


def test_a_section_keeps_its_figure_when_a_neighbour_changes():
    first, second = (
        solve(
            "R - h",
            {"R": [variable(mean=mean, sd=0.5, d=100), variable(mean=6, sd=0.5, d=100)], "h": STORM},
            (0, 200, 500),
        )
        for mean in (6, 5)
    )
    assert second.sections[1].probability == first.sections[1].probability


@pytest.mark.parametrize(
    ("margin", "fields"),
    [("1", {}), ("1 + x**2", X), ("exp(x)", X), ("2 - u", {"u": variable("uniform", d=50, lower=0, upper=1)})],
)
def test_a_margin_that_never_fails(margin, fields):
    result = solve(margin, fields, borders=(0, 100, 200))
    assert result.system.pf == 0
    assert result.sections[0].remarks == [NO_FAILURE]
    assert result.sections[0].governing is None


@pytest.mark.parametrize(("margin", "fields"), [("-1", {}), ("-1 - x**2", X), ("x - 100", {"x": variable(d=50)})])
def test_a_margin_that_always_fails(margin, fields):
    result = solve(margin, fields, borders=(0, 100, 200))
    assert [result.system.pf, *(section.probability.pf for section in result.sections)] == [1, 1, 1]


@pytest.mark.parametrize(
    "margin", ["sqrt(-1)", "log(x - 50)", "sqrt(x) + 1", "0 * sqrt(3.5 + y) + 5 - x", "(x - x) / (y - y)"]
)
def test_a_margin_that_gives_nan_is_an_error(margin):
    with pytest.raises(GeorelError, match=r"mechanisms\.z: the margin is not a number"):
        solve(margin, X)


def test_nan_that_is_far_rarer_than_failure_does_no_harm():
    assert agrees(solve("0 * sqrt(9 + y) + 3 - x", X).system, ndtr(-3))


lines = st.fixed_dictionaries(
    {
        "means": st.lists(st.floats(4.5, 7.5), min_size=2, max_size=4),
        "sd": st.floats(0.05, 0.8),
        "d": st.floats(60, 1000),
        "r": st.sampled_from([0.0, 0.4]),
        "seed": st.integers(0, 1000),
    }
)


def line(means, sd, d, r, seed, borders=None):
    fields = {"R": [variable(mean=mean, sd=sd, d=d, r=r) for mean in means], "h": STORM}
    return solve("R - h", fields, borders or [300 * index for index in range(len(means) + 1)], seed=seed)


def noise(*results):
    return 4 * np.hypot(*(result.system.cov for result in results))


@settings(max_examples=15)
@given(lines, st.floats(5, 295))
def test_cutting_a_section_in_two_changes_the_line_only_by_sampling_error(case, cut):
    means = case["means"]
    whole = line(**case)
    halves = line(**case | {"means": [means[0], *means]}, borders=[0, cut, *range(300, 300 * len(means) + 1, 300)])
    assert abs(np.log(halves.system.pf / whole.system.pf)) < noise(whole, halves)


@settings(max_examples=15)
@given(lines, st.floats(0.01, 1))
def test_a_higher_crest_never_raises_the_probability(case, rise):
    before, after = line(**case), line(**case | {"means": [mean + rise for mean in case["means"]]})
    assert after.system.pf < before.system.pf * (1 if rise > 0.05 else 1 + noise(before, after))


@settings(max_examples=15)
@given(lines)
def test_the_line_lies_between_its_largest_section_and_their_sum(case):
    result = line(**case)
    each = [section.probability.pf for section in result.sections]
    assert max(each) <= result.system.pf <= sum(each)


def test_a_margin_that_cancels_out_in_single_precision_is_still_right():
    found = solve("(R + 1e7) - 1e7 + 3", {"R": variable()}).system
    assert agrees(found, 1.349898e-3)


def test_a_long_line_fails_as_the_crossing_rate_says():
    def fails(level):
        crossings = 100_000 * np.sqrt(2) / 100 / (2 * np.pi) * np.exp(-(max(6 - level, 0) ** 2) / (2 * 0.3**2))
        return stats.gumbel_r.pdf(level, 3, 0.25) * -np.expm1(-crossings)

    fields = {"R": variable(mean=6, sd=0.3, d=100), "h": variable("gumbel", loc=3, scale=0.25, yearly=True)}
    assert agrees(solve("R - h", fields, (0, 100_000)).system, integrate.quad(fails, 2, 9, points=[5])[0], 0.01)
