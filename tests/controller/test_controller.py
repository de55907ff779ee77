import gc
import json
import pickle
import tracemalloc
from pathlib import Path

import numpy as np
import pytest
from numba.core import event

from pfsgd_compile import compile_problem
from pfsgd_runtime import ComputationError, Controller, InputError
from pfsgd_runtime.loop.budget import Budget

HERE = Path(__file__).parent


@pytest.fixture(scope="module")
def cart():
    return compile_problem(HERE / "cart.yaml")


def drive(controller, steps, state=None):
    """Steer a cart that is simulated here. Returns the controls; `state` is changed in place."""
    state, controls = np.zeros(2) if state is None else state, []
    for _ in range(steps):
        controls.append(controller.act()[0])
        state += 0.1 * np.array([state[1], controls[-1]])
        controller.observe({"y": state + np.random.default_rng(controller.step).normal(0, 0.1, 2)})
    return controls


def test_it_follows_a_changing_set_point_past_the_horizon(cart):
    controller, state = Controller(cart), np.zeros(2)
    for target in (1, -2, 0.5):
        controller.set_parameters(target=target)
        drive(controller, 200, state)
        assert state[0] == pytest.approx(target, abs=0.15)
        assert controller.belief.mean[0] == pytest.approx(state[0], abs=0.15)
    assert (controller.step, controller.t, controller.plan.shape) == (600, 60, (15, 1))


def test_running_on_takes_no_more_memory_and_compiles_nothing(cart):
    controller, state = Controller(cart, particles=50), np.zeros(2)
    with event.install_recorder("numba:compile") as compilations:
        drive(controller, 300, state)
        controller.set_parameters(target=2)
    assert not compilations.buffer
    tracemalloc.start()
    drive(controller, 300, state)
    gc.collect()  # which also empties the free lists
    before = tracemalloc.get_traced_memory()[0]
    drive(controller, 1500, state)
    gc.collect()
    growth = tracemalloc.get_traced_memory()[0] - before
    tracemalloc.stop()
    assert growth < 8 * 1500


def test_the_applied_control_moves_the_belief(cart):
    controller = Controller(cart)
    controller.act()
    controller.observe({}, control={"force": -3})
    assert controller.belief.mean[1] == pytest.approx(-0.3, abs=0.01)
    controller.observe(None, control=[1])  # steered by hand, with no act
    assert controller.belief.mean[1] == pytest.approx(-0.2, abs=0.01)


def test_every_way_to_give_a_measurement_means_the_same(cart):
    def belief_after(measurement):
        controller = Controller(cart)
        controller.act()
        controller.observe(measurement)
        return controller.belief

    beliefs = [
        belief_after(measurement)
        for measurement in (
            {"y[0]": 0.1},
            {"y": [0.1, None], "clicks": None},
            {"y": np.array([0.1, np.nan])},
            [0.1, None, np.nan],
        )
    ]
    assert len({tuple(belief.mean) for belief in beliefs}) == 1
    assert beliefs[0].mean[0] == pytest.approx(0.05, abs=0.01)  # equal spreads meet half way
    np.testing.assert_allclose(beliefs[0].weights @ beliefs[0].particles, beliefs[0].mean)


BAD_CALLS = [
    (lambda c: c.act(), "called twice"),
    (lambda c: c.observe({"click": 1}), "did you mean 'clicks'"),
    (lambda c: c.observe({"y": 1.0}), "has 1 values; give 2"),
    (lambda c: c.observe([1, 2]), "has 2 values; give 3"),
    (lambda c: c.observe({"y": [0, np.inf]}), "give a finite number"),
    (lambda c: c.observe({"y": [0, np.float32("inf")]}), "give a finite number"),
    (lambda c: c.observe({"clicks": 10**400}), "give a finite number"),
    (lambda c: c.observe({"clicks": "3"}), "give a finite number"),
    (lambda c: c.observe({"clicks": -1}), "Poisson count"),
    (lambda c: c.observe({"y": [0, 0], "y[1]": 0}), "both whole and in parts"),
    (lambda c: c.observe({}, control=[np.nan]), "'force' has no value"),
    (lambda c: c.observe({}, control={"froce": 1}), "did you mean 'force'"),
    (lambda c: c.set_parameters(target=np.inf), "give finite numbers"),
    (lambda c: c.set_parameters(taget=1), "did you mean 'target'"),
    (lambda c: c.save(HERE / "cart.yaml" / "under-a-file"), "cannot write"),
]


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("kind", [np.float16, np.float32, np.longdouble, np.int8])
def test_numbers_of_any_width_are_taken_without_a_warning(cart, kind):
    narrow, plain = Controller(cart), Controller(cart)
    for controller, convert in ((narrow, kind), (plain, float)):
        controller.act()
        controller.observe({"y": [convert(0), None], "clicks": convert(2)}, [convert(1)])
    np.testing.assert_array_equal(narrow.belief.mean, plain.belief.mean)


def test_bad_calls_change_nothing(cart):
    troubled, calm = Controller(cart), Controller(cart)
    with pytest.raises(InputError, match="before act"):
        troubled.observe({})
    assert troubled.act() == calm.act()
    for call, message in BAD_CALLS:
        with pytest.raises(InputError, match=message):
            call(troubled)
    troubled.set_parameters(rate=-1)
    with pytest.raises(ComputationError, match="lost every particle"):
        troubled.observe({"clicks": 1})
    troubled.set_parameters(rate=1)
    for controller in (troubled, calm):
        controller.observe({"clicks": 1})
    troubled.set_parameters(target=1e200)
    with pytest.raises(ComputationError, match="no plan with a finite cost"):
        troubled.act()
    for controller in (troubled, calm):
        controller.set_parameters(target=1)
    assert drive(troubled, 10) == drive(calm, 10)


def test_without_lookahead_it_ends_at_the_horizon(cart):
    controller = Controller(cart.with_settings({"time.lookahead": None}))
    drive(controller, 20)
    with pytest.raises(InputError, match=r"set time\.lookahead"):
        controller.act()


def test_a_spent_budget_gives_the_best_so_far_and_says_so(cart):
    hurried, calm = Controller(cart, time_budget=1e-9), Controller(cart, time_budget=1e3)
    assert -5 <= hurried.act()[0] <= 5
    calm.act()
    assert (hurried.timed_out, hurried.converged) == (True, False)
    assert (calm.timed_out, calm.converged) == (False, True)


@pytest.mark.parametrize("delay", [0.001, 0.3, 0.55])
def test_a_budget_holds_back_the_time_that_stopping_takes_and_returns_it_after_a_pause(delay):
    budget = Budget(1.0)
    budget.note_delay(60.0)
    assert budget.allowance() > 0
    for _ in range(200):
        budget.note_delay(delay)
        assert budget.allowance() + delay <= 1
    assert budget.allowance() + delay > 0.8


@pytest.mark.parametrize(
    "options", [{}, {"feedback": "mean"}, {"method": "paper", "iterations": 50}], ids=str
)
@pytest.mark.parametrize("lookahead", [15, None])
def test_a_saved_controller_resumes_with_identical_results(cart, tmp_path, options, lookahead):
    original = Controller(cart.with_settings({"time.lookahead": lookahead}), seed=4, **options)
    state = np.zeros(2)
    drive(original, 3, state)
    original.set_parameters(target=3)
    state += 0.1 * np.array([state[1], original.act()[0]])
    original.save(tmp_path / "state")
    resumed = Controller.load(tmp_path / "state", cart)
    for controller in (original, resumed):
        controller.observe({"clicks": 0})
        controller.set_parameters(target=2)  # `aim` must still follow
    assert drive(resumed, 16, state.copy()) == drive(original, 16, state)


def test_a_file_of_format_1_opens(cart):
    controller = Controller.load(HERE / "format-1.npz", cart)
    assert (controller.step, controller.model.parameters["aim"]) == (5, 3)
    stored = np.load(HERE / "format-1.npz")
    np.testing.assert_array_equal(controller.belief.particles, stored["filter.particles"])
    np.testing.assert_array_equal(controller.plan[:, 0], stored["planner.plan"][:15])
    assert controller.act()[0] > 0


def test_files_that_cannot_be_resumed(cart, tmp_path):
    good = (HERE / "format-1.npz").read_bytes()
    arrays = dict(np.load(HERE / "format-1.npz"))
    newer = json.loads(str(arrays["header"])) | {"version": 99}
    np.savez(tmp_path / "newer.npz", **arrays | {"header": json.dumps(newer)})
    np.savez(tmp_path / "short.npz", **arrays | {"filter.weights": np.ones(3)})
    np.save(tmp_path / "array.npy", np.ones(3))
    for name, content in {"cut": good[:-99], "empty": b"", "pickle": pickle.dumps({})}.items():
        (tmp_path / name).write_bytes(content)
    for name in ("cut", "empty", "pickle", "short.npz", "array.npy"):
        with pytest.raises(InputError, match="damaged"):
            Controller.load(tmp_path / name, cart)
    with pytest.raises(InputError, match="upgrade pfsgd"):
        Controller.load(tmp_path / "newer.npz", cart)
    with pytest.raises(InputError, match="cannot read"):
        Controller.load(tmp_path / "absent", cart)
    with pytest.raises(InputError, match="the model that it was saved from"):
        Controller.load(HERE / "format-1.npz", compile_problem("dubins"))
