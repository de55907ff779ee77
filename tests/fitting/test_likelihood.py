"""The Kalman likelihood against a joint density and SciPy's; its gradient against differences."""

import numpy as np
import pytest
from fit_support import joint_log_density, lag, lag_log, likelihood_of
from scipy import stats

from pfsgd_compile import compile_problem
from pfsgd_compile.backend.moments import MOMENTS, SCORES
from pfsgd_compile.frontend.distributions import INITIAL, JOINT, SENSORS
from pfsgd_runtime.logs import pieces

pytestmark = pytest.mark.filterwarnings("ignore::pfsgd_runtime.PfsgdWarning")


def checked_value(likelihood):
    z = likelihood.free.start
    point, steps = likelihood(z), 1e-5 * np.eye(len(z))
    slopes = [(likelihood(z + h).value - likelihood(z - h).value) / 2e-5 for h in steps]
    assert point.gradient == pytest.approx(slopes, rel=1e-6, abs=1e-6)
    return point.value


def test_vectors_correlated_sensors_gaps_inputs_and_more_parameters_than_lanes():
    random = np.random.default_rng(0)
    A, H, b = random.normal(size=(3, 3)) / 2, random.normal(size=(2, 3)), random.normal(size=3)
    model = compile_problem(
        {
            "time": {"horizon": 1, "steps": 1},
            "parameters": {"A": A, "H": H, "b": b, "c": 0.3, "twice": "2*c", "base": 0.7},
            "inputs": {"w": "base"},
            "states": {"x": "multivariate_normal(b, [[1, c, 0], [c, 1, 0], [0, 0, twice]])"},
            "noises": ["W"],
            "dynamics": {"dx": "(A*x + b*w)*dt + [c, twice, 0]*dW"},
            "observations": {"y": "multivariate_normal(H*x, [[1, c], [c, twice]])"},
        }
    )
    t, y = np.array([0, 0.5, 1.5, 1.5, 2.25, 3]), random.normal(size=(6, 2))
    y[1, 0] = y[4] = np.nan
    log = {"t": t, "y[0]": y[:, 0], "y[1]": y[:, 1]}
    likelihood = likelihood_of(model, log, "A,H,b,c,base")
    g, start = np.array([0.3, 0.6, 0]), np.array([[1, 0.3, 0], [0.3, 1, 0], [0, 0, 0.6]])
    steps = [(np.eye(3) + A * h, 0.7 * b * h, np.outer(g, g) * h) for h in np.diff(t, prepend=0)]
    expected = joint_log_density(b, start, steps, H, np.array([[1, 0.3], [0.3, 0.6]]), y)
    assert likelihood.linear.exact
    assert len(likelihood.free.names) == 20
    assert checked_value(likelihood) == pytest.approx(expected, rel=1e-11)


def test_every_family_on_a_state_that_is_certain():
    x = 2 * np.array([0.75, 0.75**2, 0.75**3])
    sensors = {
        "normal(x, s)": (stats.norm(x, 0.8).logpdf, [1, 2, 0]),
        "lognormal(x, s)": (stats.lognorm(0.8, scale=np.exp(x)).logpdf, [1, 2, 3]),
        "student_t(4*s, x, s)": (stats.t(3.2, x, 0.8).logpdf, [1, 7, 0]),
        "poisson(x)": (stats.poisson(x).logpmf, [0, 2, 1]),
        "negative_binomial(x, s)": (stats.nbinom(0.8, 0.8 / (0.8 + x)).logpmf, [0, 4, 1]),
        "binomial(5, x/2)": (stats.binom(5, x / 2).logpmf, [5, 2, 0]),
        "bernoulli(x/2)": (stats.bernoulli(x / 2).logpmf, [1, 0, 1]),
        "gamma(x, s)": (stats.gamma(x, scale=1 / 0.8).logpdf, [1, 2, 0.5]),
        "laplace(x, s)": (stats.laplace(x, 0.8).logpdf, [1, 2, 0]),
        "wrapped_normal(x, 2*s)": (
            lambda y: np.log(sum(stats.norm(x + 2 * np.pi * k, 1.6).pdf(y) for k in range(-5, 6))),
            [-3, 2, 3],
        ),
    }
    model = compile_problem(
        {
            "time": {"horizon": 1, "steps": 1},
            "parameters": {"x0": 2, "k": 0.25, "s": 0.8, "none": 0},
            "states": {"x": "x0"},
            "noises": ["W"],
            "dynamics": {"dx": "-k*x*dt + none*x*dW"},
            "observations": {f"y{k}": text for k, text in enumerate(sensors)},
        }
    )
    log = {f"y{k}": y for k, (_, y) in enumerate(sensors.values())}
    likelihood = likelihood_of(model, log, ["x0", "k", "s"])
    assert likelihood.linear.exact
    expected = sum(density(np.array(y)).sum() for density, y in sensors.values())
    assert checked_value(likelihood) == pytest.approx(expected, rel=1e-11)
    assert {text.partition("(")[0] for text in sensors} == set(SCORES) == set(SENSORS) - {JOINT}
    assert set(MOMENTS) == {"fixed", *INITIAL}


@pytest.mark.parametrize("integrator", ["rk4", "implicit"])
def test_the_extended_filter_has_an_exact_gradient(integrator):
    model = compile_problem(
        {
            "time": {"horizon": 1, "steps": 2, "integrator": integrator},
            "parameters": {"k": 0.7, "s": 0.3},
            "states": {"x": "lognormal(k, s)", "count": {"initial": 0, "reset": "y"}},
            "noises": ["W"],
            "dynamics": {"dx": "-k*x^2*dt + s*sqrt(max(x, 0))*dW", "dcount": "9*x*dt"},
            "observations": {"y": "poisson(count)"},
        }
    )
    likelihood = likelihood_of(model, {"t": [1, 2, 3], "y": [9, 5, 4]}, "k,s")
    assert not likelihood.linear.exact
    assert np.isfinite(checked_value(likelihood))


def test_a_log_in_several_stretches_gives_the_same(monkeypatch):
    model, log = lag(**{"time.horizon": 5}), lag_log(60) | {"t": np.arange(1.0, 61)}
    whole = likelihood_of(model, log)
    monkeypatch.setattr(pieces, "_TABLE_ROWS", 7)
    cut = likelihood_of(model, log)
    for ours, theirs in zip(cut(cut.free.start), whole(whole.free.start), strict=True):
        assert ours == pytest.approx(theirs, rel=1e-12)
    z = cut.free.start
    assert (cut.innovations(z)[0].residuals == whole.innovations(z)[0].residuals).all()


def test_a_vague_start_does_not_swamp_a_fine_sensor():
    model = compile_problem(
        {
            "time": {"horizon": 1, "steps": 1},
            "parameters": {"r": 1e-3},
            "states": {"x": "normal(0, 1e7/3)"},
            "dynamics": {"dx": 0},
            "observations": {"y": "normal(x, r)"},
        }
    )
    likelihood = likelihood_of(model, {"y": [5.0, 5.001]}, ["r"])
    expected = stats.norm(0, 1e7 / 3).logpdf(5) + stats.norm(5, 2**0.5 * 1e-3).logpdf(5.001)
    assert likelihood(likelihood.free.start).value == pytest.approx(expected, rel=1e-9)
