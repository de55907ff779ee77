import numpy as np
import pytest
from filter_models import filtered, kalman, model, readings


def compared(problem, state, seed=0, particles=None, **columns):
    """By row, the mean's error in true spreads and the ratio of spreads; the likelihood's error."""
    found = filtered(problem, seed, particles, **columns)
    mean, std, total = kalman(problem, **columns)
    assert all("learnt constant" in text for text in found.warnings)
    error = (found.mean - mean)[:, state] / std[:, state]
    return error, found.std[:, state] / std[:, state], found.log_likelihood - total


@pytest.mark.parametrize("method", ["sgd", "paper"])
@pytest.mark.parametrize("offset", [0, 1e9])
def test_mean_spread_and_likelihood(method, offset):
    problem = model("linear", offset=offset).with_settings({"solver.method": method})
    error, ratio, likelihood = compared(problem, 0, particles=20_000, y=readings(problem, 60, 1))
    assert abs(error).max() < 0.06
    assert abs(ratio - 1).max() < 0.04
    assert abs(likelihood) < 0.15


def test_weights_carry_over_the_steps_that_do_not_resample():
    problem = model("linear", r=2, a=0.1)
    y = readings(problem, 80, 2)
    assert 0.05 < np.mean(filtered(problem, particles=20_000, y=y).ess < 10_000) < 0.5
    error, ratio, likelihood = compared(problem, 0, particles=20_000, y=y)
    assert max(abs(error).max(), abs(ratio - 1).max(), abs(likelihood) / 2) < 0.06


def test_controls_missing_readings_and_uneven_times():
    problem, rng = model("linear"), np.random.default_rng(3)
    y, z = (np.where(rng.random(60) < 0.4, np.nan, rng.normal(size=60)) for _ in range(2))
    t = np.append(0, rng.choice([0.1, 0.7, 1, 3.5], 59).cumsum())
    columns = {"t": t, "y": y, "z": z, "u": rng.normal(0, 0.3, 60)}
    error, ratio, likelihood = compared(problem, 0, particles=20_000, **columns)
    assert max(abs(error).max(), abs(ratio - 1).max(), abs(likelihood) / 2) < 0.06


def test_a_missing_reading_adds_nothing():
    found = filtered(model("linear"), y=[np.nan, np.nan, 0.5, np.nan, np.nan])
    np.testing.assert_allclose(found.ess[:2], 1000, rtol=1e-12)
    np.testing.assert_allclose(found.ess[3:], found.ess[2], rtol=1e-12)
    shorter = filtered(model("linear"), y=[np.nan, np.nan, 0.5])
    assert found.log_likelihood == pytest.approx(shorter.log_likelihood, abs=1e-13)


@pytest.mark.parametrize("particles", [10, 200])
def test_the_likelihood_is_unbiased(particles):
    problem = model("linear")
    y = readings(problem, 8, 4)
    exact = kalman(problem, y=y)[2]
    ratios = np.exp(
        [filtered(problem, s, particles, y=y).log_likelihood - exact for s in range(150)]
    )
    assert abs(ratios.mean() - 1) < 3 * ratios.std() / np.sqrt(len(ratios)) < 0.3


@pytest.mark.parametrize("r", [1e-2, 1e-6])
def test_a_sensor_far_sharper_than_the_prior(r):
    problem = model("linear", r=r, sk=1)
    for seed in range(3):
        y = readings(problem, 10, seed)
        for state in 0, 1:
            error, ratio, likelihood = compared(problem, state, seed, y=y)
            assert abs(error).max() < 0.3
            assert abs(ratio - 1).max() < 0.2
            assert abs(likelihood) < 1


@pytest.mark.parametrize(
    ("state", "parameters"),
    [
        (1, {"sk": 1}),
        (1, {"sk": 1, "q": 0.1}),
        (1, {"sk": 1, "q": 0, "a": 0}),
        (2, {"sc": 1, "e": 1e-6}),
    ],
)
def test_an_unknown_constant_over_a_thousand_steps(state, parameters):
    problem = model("linear", **parameters)
    runs = [compared(problem, state, seed, y=readings(problem, 1000, seed)) for seed in range(6)]
    errors, ratios = (np.array([run[k][-1] for run in runs]) for k in range(2))
    assert np.sqrt(np.mean(errors**2)) < 1
    assert 0.85 < ratios.mean() < 1.35
    assert 0.5 < ratios.min() < ratios.max() < 2
