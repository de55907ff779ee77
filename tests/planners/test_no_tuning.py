"""The default method on problems made to trip it, against optima known by other means."""

import functools

import numpy as np
import pytest

from pfsgd_compile import compile_problem
from pfsgd_runtime import ComputationError, PfsgdWarning, plan, simulate

UNITS = {"kj": 1, "j0": 0, "kx": 1, "x0": 0, "ku": 1, "u0": 0, "kw": 1}


@functools.cache
def oscillator():
    """Van der Pol with two controls, one bounded, in units that the parameters set."""
    return compile_problem(
        {
            "time": {"horizon": 5, "steps": 40},
            "parameters": UNITS | {"s": 0},
            "states": {"X": "x0", "y": 1},
            "controls": {"U": {"min": "u0 - 0.3*ku", "max": "u0 + ku"}, "V": None},
            "noises": ["W"],
            "definitions": {"x": "(X - x0)/kx", "u": "(U - u0)/ku", "w": "V/kw"},
            "dynamics": {"dX": "kx*((1 - y^2)*x - y + u)*dt + kx*s*dW", "dy": "(x + w/5)*dt"},
            "cost": {"running": "kj*(x^2 + y^2 + u^2/10 + w^2) + j0"},
        }
    )


@pytest.mark.parametrize("s", [0, 0.1])
@pytest.mark.parametrize(
    "units",
    [{name: factor} for name in ("kj", "kx", "ku", "kw") for factor in (1e-6, 1e6)]
    + [{"j0": 1e6}, {"x0": 273.15}, {"u0": 273.15}, {"ku": 1e6, "kw": 1e-6, "kj": 1e-6}],
    ids=str,
)
def test_units_do_not_change_the_answer(units, s):
    plain = plan(oscillator().with_parameters(s=s))
    result, u = plan(oscillator().with_parameters(s=s, **units)), UNITS | units
    assert result.converged
    assert plain.controls[:, 0].min() == -0.3
    assert (result.cost - 5 * u["j0"]) / u["kj"] == pytest.approx(
        plain.cost, rel=2e-4 if s else 1e-6
    )
    controls = (result.controls - [u["u0"], 0]) / [u["ku"], u["kw"]]
    np.testing.assert_allclose(controls, plain.controls, atol=0.03 if s else 2e-3)


@functools.cache
def scalar():
    """One state and one control, with costs of many kinds to switch on."""
    weights = dict.fromkeys(("q", "r", "linear", "price", "well", "tilt", "kink", "steep"), 0)
    return compile_problem(
        {
            "time": {"horizon": 2, "steps": 40},
            "parameters": weights | {"a": 0, "start": 0, "doubt": 1e-300, "s": 0, "top": 1e300},
            "states": {"x": "normal(start, doubt)"},
            "controls": {"u": {"min": "-top", "max": "top"}},
            "noises": ["W"],
            "dynamics": {"dx": "(a*x + u)*dt + s*dW"},
            "cost": {
                "running": "q*x^2 + r*u^2 + linear*x + price*u + kink*abs(u) + exp(steep*x) - 1",
                "terminal": "well*(x^2 - 1)^2 + tilt*x",
            },
        }
    ).with_parameters(doubt=0)


def riccati_cost(a, q, r, dt, steps):
    value = 0
    for _ in range(steps):
        value = q * dt + value * (1 + a * dt) ** 2 * r / (r + dt * value)
    return value


@pytest.mark.parametrize(
    ("a", "horizon", "steps"),
    [(-1, 2, 40), (0, 200, 2000), (1, 20, 200), (1, 30, 300), (1, 120, 1200)],
)
def test_long_and_unstable_horizons_reach_riccatis_cost(a, horizon, steps):
    clock = {"time.horizon": horizon, "time.steps": steps}
    result = plan(scalar().with_settings(clock | {"a": a, "q": 1, "r": 0.1, "start": 1}))
    assert result.converged
    assert result.cost == pytest.approx(riccati_cost(a, 1, 0.1, horizon / steps, steps), rel=1e-6)


def test_a_linear_cost_gives_bang_bang():
    result = plan(scalar().with_parameters(linear=1, price=-0.97, top=1))
    # u_i moves x for the rest of the horizon after its step, and earns 0.97.
    assert result.controls[:, 0].tolist() == np.where(2 - result.t[1:] > 0.97, -1, 1).tolist()
    assert result.converged


def test_a_singular_arc_follows_a_bang():
    result = plan(scalar().with_parameters(q=1, start=1, top=1))
    np.testing.assert_allclose(result.controls[:-1, 0], [-1] * 20 + [0] * 19, atol=1e-4)


def test_a_wide_belief_costs_its_variance_and_no_more():
    result = plan(scalar().with_parameters(q=1, r=0.1, start=1, doubt=30))
    certain = plan(scalar().with_parameters(q=1, r=0.1, start=1))
    assert result.converged
    np.testing.assert_allclose(result.controls, certain.controls, atol=0.3)
    assert result.cost == pytest.approx(certain.cost + 2 * 30**2, rel=3e-3)


@pytest.mark.parametrize(("start", "tilt", "end"), [(0, 0, 1), (0.9, 0.3, -1)])
def test_neither_a_stationary_guess_nor_a_nearby_minimum_traps_it(start, tilt, end):
    result = plan(scalar().with_parameters(well=1, r=0.01, start=start, tilt=tilt))
    x = np.linspace(-2, 2, 400_001)  # a constant control is the cheapest way to any end
    best = ((x**2 - 1) ** 2 + tilt * x + 0.01 * (x - start) ** 2 / 2).min()
    assert result.cost == pytest.approx(best, abs=1e-6)
    final = result.states[-1, 0]
    assert (final if tilt else abs(final)) == pytest.approx(end, abs=0.05)


def test_steps_that_overflow_are_backed_off():
    result = plan(scalar().with_parameters(steep=500, linear=-1000, r=1e-9, start=-1))
    assert result.converged
    np.testing.assert_allclose(result.states[2:-1, 0], np.log(2) / 500, atol=1e-6)


@pytest.mark.parametrize("s", [0, 0.3])
def test_kinks_at_the_optimum(s):
    result = plan(scalar().with_parameters(kink=1, r=0.5, linear=1, s=s))
    assert result.converged
    exact = -np.maximum(2 - result.t[1:] - 1, 0)
    np.testing.assert_allclose(result.controls[:, 0], exact, atol=0.03 if s else 0.005)


@pytest.mark.parametrize("s", [0, 0.1])
def test_a_cost_with_no_minimum_is_not_called_converged(s):
    with pytest.warns(PfsgdWarning, match="did not converge"):
        assert not plan(scalar().with_parameters(linear=1, top=1.7e308, s=s)).converged


@pytest.mark.parametrize(
    "settings",
    [
        {"iterations": 0},
        {"iterations": 1},
        {"step_size": 1e-4},
        {"method": "paper", "iterations": 3},
    ],
)
def test_too_little_work_is_not_called_converged(settings):
    with pytest.warns(PfsgdWarning, match="did not converge"):
        result = plan(compile_problem("dubins"), **settings)
    assert not result.converged
    assert result.iterations == settings.get("iterations", 1000)


def test_a_given_step_size_multiplies_the_gradient_density():
    model = scalar().with_parameters(r=1, price=3)
    with pytest.warns(PfsgdWarning):
        result = plan(model, step_size=0.1, iterations=1)
    np.testing.assert_allclose(result.controls, -0.3)


def test_a_step_size_that_diverges_is_named():
    with pytest.raises(ComputationError, match="step_size is too large"):
        plan(scalar().with_parameters(q=1, r=1, start=1), step_size=1e3)


def test_later_plans_need_few_steps():
    model = compile_problem("dubins")
    assert simulate(model).runs[0].iterations < 3 * model.steps


def test_lookahead_makes_work_proportional_to_length():
    def work(steps):
        clock = {"time.steps": steps, "time.horizon": steps / 10, "time.lookahead": 10}
        model = scalar().with_settings(clock | {"q": 1, "r": 0.1, "s": 0.3})
        return simulate(model, feedback="state", particles=1).runs[0].path_steps

    assert 7 < work(2000) / work(200) < 13


def test_lookahead_plans_each_step_in_its_own_window():
    model = scalar().with_parameters(q=1, r=0.1, start=1)
    result = plan(model.with_settings({"time.lookahead": 5}))
    value = riccati_cost(0, 1, 0.1, 0.05, 4)
    gain = value / (0.1 + 0.05 * value)
    np.testing.assert_allclose(result.controls[:20], -gain * result.states[:20], rtol=0.02)
    assert result.controls.shape == (40, 1)


def test_a_longer_horizon_does_not_lose_an_unstable_plant():
    pendulum = compile_problem("pendulum").with_parameters(noise=0)
    longer = {"time.horizon": 10, "time.steps": round(10 / pendulum.dt)}
    # Once it is upright, staying there costs next to nothing.
    assert plan(pendulum.with_settings(longer)).cost == pytest.approx(plan(pendulum).cost, rel=0.01)
