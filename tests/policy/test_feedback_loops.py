"""The closed loop with feedback plans, against exact laws on the same estimates."""

import numpy as np
import pytest
from policy_problems import SENSOR, STEPS, A, B, balance, riccati, scalar

from pfsgd_compile import compile_problem
from pfsgd_runtime import Controller, simulate
from pfsgd_runtime.loop.divergence import outlying, runaway

pytestmark = pytest.mark.filterwarnings("ignore:the time step is too coarse")


def regret(runs, gains, curvatures, seen="estimates"):
    """What the controls cost over those of the optimal linear law, for each run."""
    errors = [r.controls - np.einsum("ijk,ik->ij", gains, getattr(r, seen)[:-1]) for r in runs]
    return np.mean([np.einsum("ij,ijk,ik", error, curvatures, error) for error in errors])


@pytest.mark.parametrize(("feedback", "seen"), [("belief", "estimates"), ("state", "states")])
def test_an_unstable_linear_plant_is_steered_by_riccatis_law(feedback, seen):
    result, (gains, values) = simulate(balance(), runs=4, keep=4, feedback=feedback), riccati()
    curvatures = [np.diag([0.04, 0.2]) + B.T @ S @ B for S in values[1:]]
    assert regret(result.runs, gains, np.array(curvatures), seen) < 1e-3 * result.cost
    assert result.unconverged == 0


def test_noise_in_proportion_to_the_control_is_met_with_the_generalised_riccati_law():
    """From rest both kinds of plan are zero, so only their gains tell that feedback matters."""
    model, dt, S = scalar("(x/2 + u)*dt + 0.3*u*dW + 0.3*dV", "x^2 + u^2/20", "x^2"), 1 / 8, 1
    gains, curvatures = np.zeros((2, 16, 1, 1))
    for i in reversed(range(16)):
        curvatures[i], cross = dt / 20 + S * (dt**2 + 0.09 * dt), S * dt * (1 + dt / 2)
        gains[i] = -cross / curvatures[i]
        S = dt + S * (1 + dt / 2) ** 2 + cross * gains[i].item()
    ours, blind = (simulate(model, runs=6, keep=6, policy=p) for p in (None, "open-loop"))
    assert regret(ours.runs, gains, curvatures) < 0.02 * ours.cost
    assert regret(blind.runs, gains, curvatures) > 0.06 * ours.cost


def test_a_loop_probes_an_actuator_that_may_be_wired_either_way():
    states = {"x": 1, "b": "choice([-1, 1])"}
    dynamics = {"dx": "b*u*dt + 0.1*dW", "db": 0}
    model = scalar(
        "", "u^2/10", "10*x^2", sensor="normal(x, 0.02)", steps=8, states=states, dynamics=dynamics
    )
    result = simulate(model, runs=6, keep=6)
    # Knowing the sign would cost 0.076, and doing nothing 10.2.
    assert min(abs(run.controls[0, 0]) for run in result.runs) > 0.1
    assert result.cost < 0.25


def test_where_gains_change_nothing_the_plans_are_the_open_loop_ones():
    model = compile_problem("dubins")
    ours, blind = (simulate(model, runs=3, policy=policy) for policy in (None, "open-loop"))
    assert (ours.costs == blind.costs).all()


def test_a_long_swing_up_needs_no_lookahead():
    model = compile_problem("pendulum").with_settings({"time.horizon": 8, "time.steps": 80})
    angles = simulate(model, batch=128).states[:, 0]
    assert np.cos(angles[40:]).max() < -0.95


@pytest.mark.parametrize(
    ("sensor", "run", "between"), [(0.05, 6, 2.2), (1.2, 1, 6.0)], ids=["at once", "slowly"]
)
def test_a_pendulum_that_starts_anywhere_is_planned_afresh_as_it_is_found(sensor, run, between):
    """A loop that keeps to the plan made for the wide belief takes more swings: 2.9 and 7.2."""
    settings = {
        "states.theta": "uniform(-pi, pi)",
        "observations.angle": f"wrapped_normal(theta, {sensor})",
    }
    assert simulate(compile_problem("pendulum", settings), first_run=run).cost < between


def test_a_run_is_the_same_whatever_came_before_it_and_on_any_threads():
    model = scalar(
        "u*dt + 0.5*dW", "x^2 + u^2/2", "100*max(0, x)^2", sensor="normal(x, 0.1)", steps=8
    )
    together = simulate(model, runs=3, threads=1).costs
    assert (simulate(model, runs=3, threads=3).costs == together).all()
    assert simulate(model, first_run=2, threads=2).cost == together[2]


def drive(controller, steps, x, random):
    controls = []
    for _ in range(steps):
        controls.append(controller.act())
        x[:] = A @ x + B @ controls[-1] + random.normal(size=2) * [0, 0.18]
        controller.observe([random.normal(x[0], SENSOR)])
    return np.array(controls)


@pytest.mark.parametrize("saved_at", [0, 5])
def test_a_controller_with_lookahead_and_bounds_resumes_bit_for_bit(saved_at, tmp_path):
    bounded = {"u": {"min": -4, "max": 4}, "w": {"min": -3, "max": 3}}
    model = balance(controls=bounded).with_settings({"time.lookahead": 14})
    controller, x = Controller(model, seed=3), np.array([0.5, 0])
    drive(controller, saved_at, x, np.random.default_rng(0))
    controller.save(tmp_path / "saved.npz")
    resumed = Controller.load(tmp_path / "saved.npz", model)
    after = [
        drive(each, STEPS, x.copy(), np.random.default_rng(1)) for each in (controller, resumed)
    ]
    assert (after[0] == after[1]).all()
    assert abs(after[0][:, 0]).max() <= 4
    assert abs(controller.belief.mean[0]) < 0.5


def test_with_no_time_to_plan_a_controller_still_gives_a_control():
    controller = Controller(balance(), time_budget=1e-9)
    assert np.isfinite(drive(controller, 3, np.array([0.5, 0]), np.random.default_rng(0))).all()
    assert controller.status == "time_limit"


def test_a_plan_whose_cost_rests_on_one_path_says_so():
    controller = Controller(
        scalar(
            "u*dt + dW",
            "u^2",
            "exp(30*x)",
            sensor="normal(x, 5)",
            steps=4,
            controls={"u": {"min": -0.1, "max": 0.1}},
        )
    )
    with pytest.warns(Warning, match="rests on one of its"):
        controller.act()
    assert not controller.converged


def test_a_loop_that_loses_its_plant_says_so():
    model = scalar(
        "(5*x + u)*dt + 0.1*dW",
        "x^2",
        start="1",
        sensor="normal(x, 0.1)",
        controls={"u": {"min": -1, "max": 1}},
    )
    with pytest.warns(Warning, match="the loop diverges: x grew a hundredfold"):
        simulate(model)
    controller, x = Controller(model), 1.0
    with pytest.warns(Warning, match="the loop diverges"):
        for _ in range(16):
            x += (5 * x + controller.act()[0]) / 8
            controller.observe([x])


def test_only_exponential_growth_counts_as_diverging():
    t = np.linspace(0, 1, 101)
    wander = np.random.default_rng(0).normal(size=(500, 101)).cumsum(axis=1)
    calm = [t, t**2, t**3, np.maximum(t - 0.9, 1e-9), 1 - np.exp(-5 * t), *(wander - wander[:, :1])]
    assert not any(runaway(["x"], series[:, None]) for series in calm)
    for series in (np.exp(6 * t), -1 - 1e-3 * np.exp(30 * t), np.exp(9 * t**2)):
        assert runaway(["x"], series[:, None])


def test_a_mean_that_rests_on_one_lost_run_is_named():
    costs = np.random.default_rng(0).lognormal(size=200)
    assert outlying(range(200), costs) == []
    costs[7] = 1e5
    assert "diverged in 1 of 200 runs" in outlying(range(200), costs)[0]
