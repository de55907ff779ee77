"""The search on a noisy likelihood, and fits of models that no Kalman filter has exactly."""

import numpy as np
import pytest
from scipy import stats
from scipy.optimize import minimize

from pfsgd_compile import compile_problem
from pfsgd_runtime import InputError, fit
from pfsgd_runtime.fitting import particles
from pfsgd_runtime.fitting.surface import climb

pytestmark = pytest.mark.filterwarnings("ignore::pfsgd_runtime.PfsgdWarning")


class NoisyQuadratic:
    def __init__(self, top, information, random):
        self.top, self.information, self.random, self.noise = top, information, random, 2.0

    def __call__(self, points):
        offsets = points - self.top
        exact = -0.5 * (offsets @ self.information * offsets).sum(axis=1)
        lost = self.random.random(len(points)) < 0.02
        return exact + self.noise * self.random.standard_normal(len(points)) - 30 * lost

    def sharpen(self, factor):
        before, self.noise = self.noise, max(self.noise / factor**0.5, 0.4)
        return self.noise < before


@pytest.mark.parametrize("size", [1, 3, 6])
def test_the_top_and_curvature_of_a_noisy_quadratic_from_far_off(size):
    random = np.random.default_rng(size)
    root = random.normal(size=(size + 3, size)) * np.geomspace(5, 300, size)
    top, information = random.normal(size=size), root.T @ root
    noisy = NoisyQuadratic(top, information, random)
    found = climb(noisy, np.zeros(size), np.zeros((size, size)), random, lambda _: None)
    errors = np.sqrt(np.diag(np.linalg.inv(information)))
    assert found.status == "converged"
    assert (found.z - top) / errors == pytest.approx(0, abs=0.4)
    assert np.sqrt(np.diag(np.linalg.inv(found.information))) == pytest.approx(errors, rel=0.25)


def test_a_noise_that_is_absent_ends_on_its_bound():
    model = compile_problem(
        {
            "time": {"horizon": 1, "steps": 1},
            "parameters": {"rate": 3, "q": 0.5},
            "states": {"x": 0},
            "noises": ["W"],
            "dynamics": {"x_next": "0.8*x + q*dW"},
            "observations": {"y": "poisson(rate*exp(x))"},
            "fit": {"rate": {"min": 0}, "q": {"min": 0}},
        }
    )
    found = fit(model, {"y": [11, 13, 12] * 10})
    assert found.estimates == {"rate": pytest.approx(12, abs=0.3), "q": 0}
    assert "`q` ends on its bound" in found.warnings[0]


def test_sharp_readings_that_plain_particles_cannot_follow(monkeypatch):
    """The model is linear but for a bound that is never met, so Kalman's fit is the truth."""
    random = np.random.default_rng(0)
    log = {"y": random.normal(0, 1, 200).cumsum() + random.normal(0, 1e-4, 200)}

    def fitted(reading):
        problem = {
            "time": {"horizon": 1, "steps": 1},
            "parameters": {"drift": 1, "q": 3},
            "states": {"x": 0},
            "noises": ["W"],
            "dynamics": {"dx": "drift*dt + q*dW"},
            "observations": {"y": f"normal({reading}, 1e-4)"},
        }
        return fit(compile_problem(problem), log, {"drift": None, "q": {"min": 0}})

    exact, found = fitted("x"), fitted("min(x, 1000)")
    assert (found.method, found.converged, found.warnings) == ("particles", True, ())
    assert found.estimates == pytest.approx(exact.estimates, abs=0.01)
    assert found.standard_errors == pytest.approx(exact.standard_errors, rel=0.1)

    def too_long(*_):
        raise InputError("there is not memory enough to look ahead")

    monkeypatch.setattr(particles, "GuidedLog", too_long)
    monkeypatch.setattr(particles, "_MOST_PARTICLES", 1000)
    rough = fitted("min(x, 1000)")
    assert rough.method == "extended kalman"
    assert "too few to follow" in rough.warnings[0]
    assert rough.estimates == pytest.approx(exact.estimates)


def test_a_volatility_that_the_extended_filter_cannot_see():
    """The truth is a filter on a grid of states."""
    random, x, y = np.random.default_rng(1), 0.0, []
    for _ in range(150):
        x = 0.9 * x + 0.5 * random.normal()
        y.append(2 * np.exp(x / 2) * random.normal())
    grid = np.linspace(-9, 9, 181)

    def cost(logs):
        s, level = np.exp(logs)
        move = stats.norm(0.9 * grid, s).pdf(grid[:, None]) * 0.1
        belief, total = 1.0 * (abs(grid) < 1e-9), 0.0
        for density in stats.norm(0, level * np.exp(grid / 2)).pdf(np.c_[y]):
            belief = move @ belief * density
            total, belief = total - np.log(belief.sum()), belief / belief.sum()
        return total

    best = minimize(cost, np.log([0.5, 2]))
    exact, errors = np.exp(best.x), np.exp(best.x) * np.sqrt(np.diag(best.hess_inv))
    model = compile_problem(
        {
            "time": {"horizon": 1, "steps": 1},
            "parameters": {"s": 0.15, "level": 7},
            "states": {"x": 0},
            "noises": ["W"],
            "dynamics": {"x_next": "0.9*x + s*dW"},
            "observations": {"y": "normal(0, level*exp(x/2))"},
            "fit": {"s": {"min": 0}, "level": {"min": 0}},
        }
    )
    done = []
    found, again = (
        fit(model, {"y": y}, threads=1, progress=done.append),
        fit(model, {"y": y}, threads=3),
    )
    assert (found.method, found.status, found.warnings) == ("particles", "converged", ())
    assert (list(found.estimates.values()) - exact) / errors == pytest.approx(0, abs=0.4)
    assert list(found.standard_errors.values()) == pytest.approx(errors, rel=0.3)
    assert found.log_likelihood == pytest.approx(-best.fun, abs=0.1 + 3 * found.log_likelihood_se)
    assert (again.estimates, again.log_likelihood) == (found.estimates, found.log_likelihood)
    assert done == sorted(done)
    assert done[-1] == 1
