"""Constraints in the closed loop and in `Controller`."""

import numpy as np
import pytest
from constraints_support import cart, wall

from pfsgd_runtime import Controller, plan, simulate


def test_with_no_noise_the_loop_follows_the_plan_and_its_decisions():
    model = cart(haste=2, longest=5, top_speed=0.65, jerk=5)
    best, result = plan(model), simulate(model)
    assert result.decisions == pytest.approx(best.decisions)
    assert result.cost == pytest.approx(best.cost, rel=1e-4)
    assert result.unconverged == result.infeasible == 0
    assert not any(shares.any() for shares in result.violations.values())


def test_under_lookahead_a_final_constraint_waits_for_the_end():
    result = plan(cart(force=1000, **{"time.lookahead": 20}))
    assert result.converged
    assert result.controls[:20] == pytest.approx(0, abs=1e-2)
    assert result.states[-1] == pytest.approx([1, 0], abs=1e-5)


@pytest.mark.parametrize("policy", ["feedback", "open-loop"])
def test_the_loop_takes_the_risk_asked(policy):
    result = simulate(wall(p=0.8), runs=20, policy=policy, particles=256)
    shares = result.violations["wall"]
    assert shares.shape == (10,)
    assert result.unconverged == result.infeasible == 0
    assert (0.08 if policy == "feedback" else 0.02) < shares[4:].mean() < 0.24


def test_a_controller_pushed_over_the_wall_steers_back_within_its_limits():
    controller = Controller(wall(s=0.1, s0=1, top=1, slew=4, **{"time.lookahead": 10}))
    x, before, statuses = 0.6, 0.0, []
    for _ in range(16):
        (u,) = controller.act()
        assert abs(u) <= 1 and abs(u - before) <= 4 * 0.1
        x, before = x + 0.1 * u, u
        statuses.append(controller.status)
        controller.observe({"y": x})
    assert statuses[2] == "infeasible"
    assert statuses[-1] == "converged"
    assert x < 0


def test_with_no_time_to_plan_a_controller_says_so_and_keeps_its_bounds_and_rates():
    controller, before = Controller(wall(top=1, slew=4), time_budget=1e-9), 0.0
    for _ in range(4):
        (u,) = controller.act()
        assert abs(u) <= 1 and abs(u - before) <= 4 * 0.1
        assert controller.status == "time_limit"
        before = u
        controller.observe({"y": -0.5})


@pytest.mark.parametrize("model", [lambda: wall(slew=10), lambda: cart(haste=2, longest=5)])
def test_a_saved_controller_goes_on_exactly(model, tmp_path):
    def go(controller):
        controls = []
        for _ in range(3):
            controls.append(controller.act())
            controller.observe({"y": -0.5} if controller.model.observations else {})
        return np.array(controls)

    first = Controller(model())
    go(first)
    first.save(tmp_path / "saved")
    second = Controller.load(tmp_path / "saved", model())
    assert second.model.horizon == first.model.horizon
    assert (go(first) == go(second)).all()
