import numpy as np
import pytest
from scipy import stats

from georel.errors import GeorelError
from georel.probability.fields.random_fields import fields_of, stream, white_noise
from georel.probability.model import Measurements
from tests.support.engine import model, variable


def covariance(fields, first, second):
    grid_points, unit_noise = np.arange(len(fields.grid.chainage)), np.eye(fields.size)
    return fields.at(first, grid_points, unit_noise) @ fields.at(second, grid_points, unit_noise).T


def halfway(fields, name, noise):
    """Between the grid points of a single segment: (gaps, samples)."""
    gaps, samples = np.indices((len(fields.grid.chainage) - 1, noise.shape[1])).reshape(2, -1)
    return fields.between(name, gaps, np.full(len(gaps), 0.5), noise, samples).reshape(-1, noise.shape[1])


def distances(fields):
    return np.abs(np.subtract.outer(fields.grid.chainage, fields.grid.chainage))


def test_the_field_has_its_correlation_across_section_borders():
    fields = fields_of(model("a", {"a": variable(d=120, r=0.3)}, borders=(0, 130, 135, 900)))
    np.testing.assert_allclose(
        covariance(fields, "a", "a"), 0.3 + 0.7 * np.exp(-((distances(fields) / 120) ** 2)), atol=5e-4
    )


def test_the_field_has_its_correlation_between_the_grid_points_too():
    both = {"a": variable(d=100, r=0.3), "b": variable(d=250)}
    fields = fields_of(model("a + b", both, borders=(0, 700), correlations={"ab": 0.4}))
    x, unit_noise = fields.grid.chainage, np.eye(fields.size)
    apart = np.subtract.outer((x[1:] + x[:-1]) / 2, x)
    for name, rho in {"a": 0.3 + 0.7 * np.exp(-((apart / 100) ** 2)), "b": np.exp(-((apart / 250) ** 2))}.items():
        on_grid = fields.at(name, np.arange(len(x)), unit_noise)
        np.testing.assert_allclose(halfway(fields, name, unit_noise) @ on_grid.T, rho, atol=5e-4)


def test_the_field_runs_on_round_a_ring():
    fields = fields_of(model("a", {"a": variable(d=100)}, borders=(0, 400, 1000), rings={"1": 1000.0}))
    round_the_ring = np.minimum(distances(fields), 1000 - distances(fields))
    np.testing.assert_allclose(covariance(fields, "a", "a"), np.exp(-((round_the_ring / 100) ** 2)), atol=5e-4)


def test_a_ring_much_shorter_than_the_correlation_length_has_one_value():
    fields = fields_of(model("a", {"a": variable(d=3000)}, borders=(0, 200), rings={"1": 200.0}))
    np.testing.assert_allclose(covariance(fields, "a", "a"), 1, rtol=1e-6)


def test_cross_correlated_fields_keep_their_own_correlation_lengths():
    both = {"a": variable(d=100), "b": variable(d=250, r=0.2)}
    fields = fields_of(model("a + b", both, borders=(0, 700), correlations={"ab": -0.5}))
    np.testing.assert_allclose(np.diag(covariance(fields, "a", "b")), -0.5, atol=1e-4)
    np.testing.assert_allclose(
        covariance(fields, "b", "b"), 0.2 + 0.8 * np.exp(-((distances(fields) / 250) ** 2)), atol=5e-4
    )


def test_the_correlation_length_may_change_along_the_line():
    fields = fields_of(model("a", {"a": [variable(d=50), variable(d=200)]}, borders=(0, 300, 900)))
    x = fields.grid.chainage
    lengths = np.where(x <= 300, x / 50, 6 + (x - 300) / 200)
    np.testing.assert_allclose(
        covariance(fields, "a", "a"), np.exp(-(np.subtract.outer(lengths, lengths) ** 2)), atol=5e-4
    )


def test_correlations_that_no_fields_can_have_are_refused():
    with pytest.raises(GeorelError, match=r"can be 0\.00 at most"):
        fields_of(model("a + b", {"a": variable(d=100), "b": variable()}, correlations={"ab": 0.5}))
    with pytest.raises(GeorelError, match="contradict"):
        fields_of(model("a + b + c", dict.fromkeys("abc", variable()), correlations={"ab": 0.9, "ac": 0.9, "bc": -0.9}))


def test_measurements_condition_the_field_as_kriging_does():
    at, beside, u, error = np.array([[200, 260, 900], [0, 60, 0], [1.5, 0.4, -1], [0.2, 0.3, 0.1]], dtype=float)
    data = Measurements(np.array(["1"] * 3), at, beside, u, error)
    fields = fields_of(model("a", {"a": variable(d=150, r=0.2)}, borders=(0, 700), measurements={"a": data}))

    def rho(x, y, other_x, other_y):
        return 0.2 + 0.8 * np.exp(-(np.subtract.outer(x, other_x) ** 2 + np.subtract.outer(y, other_y) ** 2) / 150**2)

    x = fields.grid.chainage
    cross = rho(x, 0 * x, at, beside)
    weights = cross @ np.linalg.inv(rho(at, beside, at, beside) + np.diag(error**2))
    posterior = fields.batches[0].distributions["a"]
    mean, sd = posterior.value(0.0), posterior.value(1.0) - posterior.value(0.0)
    np.testing.assert_allclose(mean, weights @ u, atol=3e-3)
    np.testing.assert_allclose(
        covariance(fields, "a", "a") * np.outer(sd, sd), rho(x, 0 * x, x, 0 * x) - weights @ cross.T, atol=2e-3
    )
    middles = (x[1:] + x[:-1]) / 2
    cross = rho(middles, 0 * middles, at, beside)
    weights = cross @ np.linalg.inv(rho(at, beside, at, beside) + np.diag(error**2))
    mean = halfway(fields, "a", np.zeros((fields.size, 1)))
    np.testing.assert_allclose(mean[:, 0], weights @ u, atol=3e-3)
    variance = ((halfway(fields, "a", np.eye(fields.size)) - mean) ** 2).sum(axis=1)
    np.testing.assert_allclose(variance, 1 - (weights * cross).sum(axis=1), atol=2e-3)


def test_white_noise_is_standard_normal_and_independent():
    noise = white_noise([(stream(0, "a"), 3), (stream(0, "b"), 1)], 200_000)
    assert stats.kstest(noise.ravel(), "norm").pvalue > 0.01
    np.testing.assert_allclose(np.corrcoef(np.vstack([noise[:, ::2], noise[:, 1::2]])), np.eye(8), atol=0.015)
