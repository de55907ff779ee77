"""The likelihood of a log, its error, and the smoother, against exact answers."""

import functools

import numpy as np
import pytest
from filter_models import filtered, kalman, model, readings
from noise_level_models import noisy_model, solved_log
from scipy import stats

from pfsgd_compile import compile_problem
from pfsgd_runtime import InputError, filter_log
from pfsgd_runtime.logs import filtered as filtered_module
from pfsgd_runtime.logs.likelihood import GuidedLog, log_likelihood, pooled
from pfsgd_runtime.logs.reading import read_log
from pfsgd_runtime.native import Host


@functools.cache
def lagged():
    """Noise reaches the sensor only through a lag."""
    return compile_problem(
        {
            "time": {"horizon": 1, "steps": 1, "substeps": 4},
            "parameters": {"q": 0.1, "r": 0.3, "gain": 1},
            "states": {"x": "multivariate_normal([0, 0], [[0.1, 0.05], [0.05, 0.1]])"},
            "controls": {"u": None},
            "noises": ["W"],
            "dynamics": {"dx": "[(gain*u - 0.02*x[0])*dt + q*dW, 0.1*(x[0] - x[1])*dt]"},
            "observations": {"y": "normal(x[1], r)"},
        }
    )


def lagged_paths(p, u):
    """The mean and covariance of all rows' states at once, [row * 2 + state]."""
    step, size = np.array([[1 - 0.005, 0], [0.025, 1 - 0.025]]), 2 + 4 * len(u)
    mean, root, rows = np.zeros(2), np.zeros((2, size)), []
    root[:, :2] = np.linalg.cholesky([[0.1, 0.05], [0.05, 0.1]])
    for k in range(4 * len(u)):
        mean, root = step @ mean + [p["gain"] * u[k // 4] / 4, 0], step @ root
        root[0, 2 + k] = p["q"] / 2
        rows += [(mean, root)] * (k % 4 == 3)
    mean, root = map(np.concatenate, zip(*rows, strict=True))
    return mean, root @ root.T


def lagged_log(gain):
    """A log of the true gain, and the exact answers of a model with this one."""
    rng, u = np.random.default_rng(0), 0.2 * np.sign(np.sin(np.arange(80) / 9 + 1))
    mean, covariance = lagged_paths(lagged().parameters, u)
    y = rng.normal(rng.multivariate_normal(mean, covariance)[1::2], 0.3)
    y[[7, 30, 31]] = np.nan
    seen, problem = 2 * np.flatnonzero(~np.isnan(y)) + 1, lagged().with_parameters(gain=gain)
    mean, covariance = lagged_paths(problem.parameters, u)
    total = covariance[np.ix_(seen, seen)] + 0.09 * np.eye(len(seen))
    miss = y[seen // 2] - mean[seen]
    weights = np.linalg.solve(total, covariance[seen]).T
    std = np.sqrt(np.diag(covariance - weights @ covariance[seen])).reshape(-1, 2)
    exact = stats.multivariate_normal.logpdf(miss, cov=total)
    return problem, {"y": y, "u": u}, exact, (mean + weights @ miss).reshape(-1, 2), std


def test_particles_that_fall_behind_are_reported_and_the_likelihood_is_right():
    problem, log, exact, _, _ = lagged_log(gain=-0.3)
    found = filtered(problem, **log)
    assert any("fell behind" in text for text in found.warnings)
    assert found.log_likelihood == pytest.approx(exact, abs=1e-6)
    assert found.log_likelihood_se < 1e-6


@pytest.mark.parametrize("gain", [1, -0.3])
def test_smoothing_a_linear_model_is_exact_to_sampling_error(gain):
    problem, log, _, mean, std = lagged_log(gain)
    found = filtered(problem, particles=4000, smooth=True, **log)
    assert found.smoothed and found.warnings == ()
    assert abs((found.mean - mean) / std).max() < 4 / np.sqrt(4000)
    assert abs(found.std / std - 1).max() < 4 / np.sqrt(8000)
    np.testing.assert_allclose((found.quantiles[:, -1] - mean) / std, 1.645, atol=0.14)


@pytest.mark.parametrize("parameters", [{"q": 0, "a": 0}, {"r": 1e-6}, {"offset": 1e6}])
def test_a_smoothed_constant_is_its_last_filtered_value(parameters):
    problem = model("linear", sk=1, **parameters)
    y = readings(problem, 60, 0)
    found, (mean, std, total) = filtered(problem, 0, 4000, smooth=True, y=y), kalman(problem, y=y)
    assert abs(found.mean[:, 1] - mean[-1, 1]).max() < 0.07 * std[-1, 1]
    np.testing.assert_allclose(found.std[:, 1], std[-1, 1], rtol=0.05)
    assert found.log_likelihood == pytest.approx(total, abs=1e-3)


@functools.cache
def counts():
    """A population whose noise grows with it, counted, and started from no Gaussian."""
    return compile_problem(
        {
            "time": {"horizon": 1, "steps": 1},
            "parameters": {"growth": 0.1},
            "states": {"n": "uniform(5, 40)"},
            "noises": ["W"],
            "dynamics": {"n_next": "n + growth*n*(1 - n/80) + sqrt(1 + abs(n))*0.5*dW"},
            "observations": {"y": "negative_binomial(abs(n), 50)"},
        }
    )


COUNTED = np.array([12, 15, 25, 22, 38, 41, 60, 55, 81, 70, 92, 75, 60, 84, 79.0])


def on_a_grid(growth):
    """The forward-backward algorithm: the log-likelihood, and the smoothed mean and spread."""
    n = np.arange(0.125, 150, 0.25)
    step = 0.25 * stats.norm.pdf(
        n, (n + growth * n * (1 - n / 80))[:, None], 0.5 * np.sqrt(1 + n)[:, None]
    )
    fits = stats.nbinom.pmf(COUNTED[:, None], 50, 50 / (50 + n))
    forward, backward = [((n > 5) & (n < 40)) / 140], [np.ones_like(n)]
    for early, late in zip(fits, fits[::-1], strict=True):
        forward.append(forward[-1] @ step * early)
        backward.append(step @ (late * backward[-1]))
    weights = (np.array(forward) * backward[::-1])[1:] / forward[-1].sum()
    return np.log(forward[-1].sum()), weights @ n, np.sqrt(weights @ n**2 - (weights @ n) ** 2)


@pytest.mark.parametrize("growth", [0.3, -0.1])
def test_a_nonlinear_model_against_a_grid(growth):
    exact, mean, std = on_a_grid(growth)
    found = filtered(counts().with_parameters(growth=growth), 0, 10_000, smooth=True, y=COUNTED)
    assert abs(found.log_likelihood - exact) < 4 * found.log_likelihood_se < 0.4
    assert abs((found.mean[:, 0] - mean) / std).max() < 0.08
    np.testing.assert_allclose(found.std[:, 0], std, rtol=0.06)


def test_a_guide_serves_nearby_parameters():
    first, second = (counts().with_parameters(growth=growth) for growth in (0.3, 0.25))
    rows = list(read_log(first, {"y": COUNTED}))
    log = GuidedLog(second, rows, Host(), 0, like=GuidedLog(first, rows, Host(), 0))
    assert log.run_once(2000) == pytest.approx(on_a_grid(0.25)[0], abs=0.1)


def test_the_guided_likelihood_is_unbiased():
    problem = counts().with_parameters(growth=0.3)
    rows = list(read_log(problem, {"y": COUNTED}))
    ratios = np.exp(
        [log_likelihood(problem, rows, 8, seed) for seed in range(60)] - on_a_grid(0.3)[0]
    )
    assert abs(ratios.mean() - 1) < 3 * ratios.std() / np.sqrt(60) < 0.3


@pytest.mark.parametrize(("name", "r"), [("volatility", 0.01), ("walk", 0.01)])
def test_the_likelihood_with_a_hidden_noise_level(name, r):
    y, _, _, exact = solved_log(name, r, 0)
    found = filtered(noisy_model(name).with_parameters(r=r), y=y)
    assert abs(found.log_likelihood - exact) < 1 and found.log_likelihood_se < 0.5


def test_a_choice_and_two_modes_keep_their_weights():
    values, problem = np.array([-1, 0.3, 2]), model("shapes")
    shares = stats.norm.pdf(0.5 - values) * [0.25, 0.5, 0.25]
    found = filtered(problem, 0, 4000, smooth=True, mixed=[np.nan, 0.5])
    assert found.log_likelihood == pytest.approx(np.log(shares.sum()), abs=0.1)
    assert found.mean[0, 1] == pytest.approx(values @ shares / shares.sum(), abs=0.08)
    both = stats.norm.logpdf(1) + stats.norm.logpdf(0, 0, 0.02 * np.sqrt(2))
    found = filtered(problem, 0, 4000, square=[1.0, 1.0])
    assert found.log_likelihood == pytest.approx(both, abs=0.35)


@pytest.mark.parametrize("parameters", [{}, {"a": 0.05, "q": 0.2}])
def test_one_run_knows_its_own_error(parameters):
    problem = model("linear", **parameters)
    y = readings(problem, 100, 1)
    runs = [filtered(problem, seed, y=y) for seed in range(60)]
    errors = np.array([run.log_likelihood for run in runs]) - kalman(problem, y=y)[2]
    stated = np.array([run.log_likelihood_se for run in runs])
    assert stated.min() > 0.05
    assert np.sqrt(np.mean((errors / stated) ** 2)) == pytest.approx(1, abs=0.3)


def test_pooled_runs_cover_the_truth():
    rng = np.random.default_rng(0)
    for spread in 0.1, 1, 3:
        value, error = np.transpose(
            [pooled(rng.normal(-(spread**2) / 2, spread, 8)) for _ in range(400)]
        )
        assert np.mean(abs(value) < 3 * error) > 0.98


def test_the_spread_of_a_learnt_constant_is_right_or_warned_of():
    problem, warned = model("linear", sk=1), []
    for seed, particles in enumerate([100, 100, 300, 300, 5000]):
        y = readings(problem, 600, seed)
        found, (_, std, _) = filtered(problem, seed, particles, y=y), kalman(problem, y=y)
        warned.append(any("constant 'k'" in text for text in found.warnings))
    assert warned == [True] * 4 + [False]
    assert found.std[-1, 1] == pytest.approx(std[-1, 1], rel=0.25)


def test_threads_change_no_smoothed_number():
    one, three = (filtered(counts(), 0, 60_000, n, smooth=True, y=COUNTED[:3]) for n in (1, 3))
    for name in "mean", "std", "quantiles", "log_likelihood", "log_likelihood_se":
        np.testing.assert_array_equal(getattr(one, name), getattr(three, name))


def test_a_log_too_long_to_hold_says_that_it_is_unchecked(monkeypatch):
    monkeypatch.setattr(filtered_module, "_MOST_HELD", 10)
    (text,) = filtered(model("linear", r=1e-3), y=[0.1, 0.2]).warnings
    assert "too long" in text


def test_smoothing_passes_over_an_impossible_reading():
    found = filtered(model("edges"), smooth=True, y=[0.3, 0.1], count=[0, 4])
    assert np.isfinite(found.mean).all() and "impossible" in found.warnings[0]
    with pytest.raises(InputError, match="True or False"):
        filter_log(counts(), {"y": COUNTED}, smooth="no")


def test_a_smoother_that_rests_on_few_particles_says_so():
    problem = compile_problem(
        {
            "time": {"horizon": 1, "steps": 1},
            "states": {"x": "normal(0, 1)"},
            "noises": ["W"],
            "dynamics": {"x_next": "5*dW"},
            "observations": {"y": "normal(sin(5*x), 0.01)"},
        }
    )
    assert any(
        "smoothed spreads" in w for w in filtered(problem, smooth=True, y=[0.3] * 6).warnings
    )
