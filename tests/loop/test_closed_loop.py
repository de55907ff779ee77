import functools

import numpy as np
import pytest

from pfsgd_compile import compile_problem
from pfsgd_runtime import Controller, InputError, plan, simulate
from pfsgd_runtime.errors import InterruptedRuns

A, B, STEPS, DT = np.array([[0, 1], [-0.5, -0.2]]), np.array([[0.0], [1.0]]), 30, 0.1
Q, R, FINAL, NOISE, SENSOR = np.diag([2, 0.5]), 0.3, np.diag([3, 1]), np.diag([0.1, 0.4]), 0.3


@functools.cache
def linear():
    return compile_problem(
        {
            "time": {"horizon": STEPS * DT, "steps": STEPS},
            "parameters": {"A": A, "push": 1, "slow": 1},
            "states": {"x": "normal([1, 0], 0.5)"},
            "controls": {"u": None},
            "noises": {"W": 2},
            "dynamics": {"dx": "(A*x + [0, push*u])*dt + diag([0.1, 0.4])*dW"},
            "observations": {"y": {"distribution": f"normal(x[0], {SENSOR})", "every": "slow"}},
            "cost": {"running": "2*x[0]^2 + x[1]^2/2 + 0.3*u^2", "terminal": "3*x[0]^2 + x[1]^2"},
        }
    )


def riccati_gains():
    f, g, value, gains = np.eye(2) + A * DT, B * DT, FINAL, []
    for _ in range(STEPS):
        gains.append(np.linalg.solve(R * DT + g.T @ value @ g, g.T @ value @ f))
        value = Q * DT + f.T @ value @ (f - g @ gains[-1])
    return np.array(gains[::-1])


def kalman_means(run):
    f, mean, covariance = np.eye(2) + A * DT, np.array([1.0, 0]), 0.25 * np.eye(2)
    means = [mean]
    for u, (y,) in zip(run.controls, run.observations, strict=True):
        mean, covariance = f @ mean + B @ u * DT, f @ covariance @ f.T + NOISE**2 * DT
        gain = covariance[0] / (covariance[0, 0] + SENSOR**2)
        mean, covariance = mean + gain * (y - mean[0]), covariance - np.outer(gain, covariance[0])
        means.append(mean)
    return np.array(means)


def lqg_cost(run):
    """What Kalman plus Riccati pays on this run's own noise."""
    f, x, mean, covariance = np.eye(2) + A * DT, run.states[0], np.array([1.0, 0]), 0.25 * np.eye(2)
    kicks = run.states[1:] - run.states[:-1] @ f.T - run.controls @ B.T * DT
    errors, cost = run.observations[:, 0] - run.states[1:, 0], 0
    for feedback, kick, error in zip(riccati_gains(), kicks, errors, strict=True):
        u = -feedback @ mean
        cost += (x @ Q @ x + R * u @ u) * DT
        x, mean = f @ x + B @ u * DT + kick, f @ mean + B @ u * DT
        covariance = f @ covariance @ f.T + NOISE**2 * DT
        gain = covariance[0] / (covariance[0, 0] + SENSOR**2)
        mean = mean + gain * (x[0] + error - mean[0])
        covariance = covariance - np.outer(gain, covariance[0])
    return cost + x @ FINAL @ x


@pytest.mark.parametrize("feedback", ["belief", "mean", "state"])
def test_controls_are_riccatis_gain_on_kalmans_mean(feedback):
    for run in simulate(linear(), runs=4, keep=4, feedback=feedback, particles=20_000).runs:
        known = run.states if feedback == "state" else kalman_means(run)
        exact = -np.einsum("nij,nj->ni", riccati_gains(), known[:-1])
        error = np.sqrt(np.mean((run.controls - exact) ** 2) / np.mean(exact**2))
        assert error < (0.08 if feedback == "belief" else 0.05)  # 16 paths stand for the belief


def test_the_cost_is_that_of_kalman_plus_riccati():
    result = simulate(linear(), runs=300, keep=300)
    assert result.warnings == ()
    assert result.cost == pytest.approx(np.mean([lqg_cost(run) for run in result.runs]), rel=5e-3)


def test_a_runs_noise_is_the_same_whatever_steers():
    def noise(run):
        f = np.eye(2) + A * DT
        kicks = run.states[1:] - run.states[:-1] @ f.T - run.controls @ B.T * DT
        return np.r_[run.states[0], kicks.ravel(), run.observations[:, 0] - run.states[1:, 0]]

    first, second = map(noise, simulate(linear(), runs=2, keep=2, seed=5).runs)
    assert abs(np.corrcoef(first, second)[0, 1]) < 0.5
    for options in ({"feedback": "none"}, {"method": "paper", "iterations": 5}, {"particles": 70}):
        other = simulate(linear(), first_run=1, seed=5, **options).runs[0]
        np.testing.assert_allclose(noise(other), second, atol=1e-12)


@pytest.mark.parametrize(
    "options",
    [
        {"runs": 5},
        {"runs": 20, "method": "paper", "iterations": 20, "particles": 50},
        {"particles": 60_000},
        {"batch": 16_384},
        {"method": "full-gradient", "iterations": 2, "batch": 16},
    ],
    ids=str,
)
def test_one_seed_gives_the_same_numbers_on_any_threads(options):
    one, two = (simulate(linear(), seed=3, threads=threads, **options) for threads in (1, 2))
    for name in ("costs", "controls", "estimates", "spreads"):
        np.testing.assert_array_equal(getattr(one, name), getattr(two, name))


def test_plans_are_the_same_on_any_threads():
    one, three = (plan(linear(), threads=threads) for threads in (1, 3))
    assert (one.cost, one.controls.tolist()) == (three.cost, three.controls.tolist())


@pytest.mark.parametrize("options", [{}, {"method": "paper", "iterations": 30}], ids=str)
def test_a_run_does_not_depend_on_those_beside_or_before_it(options):
    together = simulate(linear(), runs=19, threads=1, **options).costs
    for number in (7, 18):
        assert simulate(linear(), first_run=number, **options).cost == together[number]


def test_no_feedback_applies_the_plan():
    np.testing.assert_array_equal(
        simulate(linear(), feedback="none").controls, plan(linear()).controls
    )


def test_the_plant_alone_takes_its_parameters():
    right, wrong = (simulate(linear(), plant=plant).runs[0] for plant in (None, {"push": 3}))
    assert wrong.controls[0] == right.controls[0]
    assert wrong.states[1, 1] - right.states[1, 1] == pytest.approx(2 * right.controls[0, 0] * DT)


def test_a_slow_sensor_reads_every_few_steps():
    taken = ~np.isnan(simulate(linear().with_parameters(slow=4)).observations[:, 0])
    assert (np.flatnonzero(taken) + 1).tolist() == list(range(4, STEPS + 1, 4))


@pytest.mark.parametrize("options", [{}, {"feedback": "mean"}, {"method": "paper"}], ids=str)
def test_a_controller_repeats_a_run_from_its_measurements(options):
    run, controller = simulate(linear(), seed=2, **options), Controller(linear(), seed=2, **options)
    for step in range(STEPS):
        assert controller.act().tolist() == run.controls[step].tolist()
        controller.observe(run.observations[step])
        assert controller.belief.mean.tolist() == run.estimates[step + 1].tolist()


@pytest.mark.parametrize(
    "options",
    [{"method": "paper", "iterations": 30_000}, {"method": "full-gradient", "iterations": 2000}],
)
def test_progress_keeps_pace_with_the_work_though_plans_get_shorter(options):
    fractions = []  # a report comes after each fixed amount of counted work
    simulate(linear(), particles=256, threads=1, progress=fractions.append, **options)
    assert len(fractions) > 15
    np.testing.assert_allclose(fractions, np.linspace(0, 1, len(fractions) + 1)[1:], atol=0.1)


def test_an_interrupt_keeps_the_finished_runs():
    def interrupt(done):
        if done > 0:
            raise KeyboardInterrupt

    with pytest.raises(InterruptedRuns) as caught:
        simulate(linear(), runs=100_000, threads=2, progress=interrupt)
    finished = caught.value.finished
    assert finished.costs[-1] == simulate(linear(), first_run=int(finished.numbers[-1])).cost


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"runs": 0}, "runs is 0; give a whole number"),
        ({"runs": 10**11}, "GiB of memory"),
        ({"seed": 1.5}, "seed is 1.5"),
        ({"threads": "two"}, "threads is 'two'"),
        ({"feedback": "beleif"}, "did you mean 'belief'"),
        ({"partciles": 9}, "did you mean 'particles'"),
        ({"particles": 10**9}, "above the limit"),
        ({"method": "adam"}, "choose from: sgd, paper, full-gradient"),
        ({"step_size": -1}, "above zero"),
        ({"plant": {"psuh": 1}}, "did you mean 'push'"),
        ({"plant": {"A": 1}}, r"give shape \(2, 2\)"),
        ({"plant": {"push": np.nan}}, "give finite numbers"),
    ],
)
def test_mistakes_name_their_cause(options, message):
    with pytest.raises(InputError, match=message):
        simulate(linear(), **options)
