"""Sensor families, joint normals, restarts and periodic states, from the problem to the result."""

import functools

import numpy as np
import pytest
from scipy import stats

from pfsgd_compile import ProblemError, compile_problem
from pfsgd_compile.frontend.distributions import INITIAL, SENSORS, stand_in
from pfsgd_compile.graph import evaluate, number
from pfsgd_compile.inspection import check_derivatives
from pfsgd_runtime import Controller, InputError, distributions, filter_log, plan, simulate
from pfsgd_runtime.accuracy.refinement import FACTOR, Refinement
from pfsgd_runtime.distributions import initial
from pfsgd_runtime.filtering.periods import common_period

NAN = np.nan
TIME = {"horizon": 4, "steps": 4}


def test_both_packages_know_the_same_families():
    assert SENSORS.keys() == distributions.SENSORS.keys()
    assert {"fixed", *INITIAL} == initial.INITIAL.keys()


@pytest.mark.parametrize(
    ("name", "arguments", "law"),
    [
        ("student_t", (3, 1, 2), lambda m: stats.t(3, m, 2)),
        ("laplace", (1, 2), lambda m: stats.laplace(m, 2)),
        ("gamma", (6, 2), lambda m: stats.gamma(6, scale=m / 6)),
        ("poisson", (3,), stats.poisson),
        ("negative_binomial", (3, 2), lambda m: stats.nbinom(2, 2 / (2 + m))),
        ("binomial", (10, 0.3), lambda m: stats.binom(10, m / 10)),
        ("bernoulli", (0.3,), stats.bernoulli),
    ],
)
def test_a_stand_in_has_the_sensors_fisher_information(name, arguments, law):
    location, spread = evaluate(stand_in(name, [*map(number, arguments)])[:2], {})
    y = law(location).ppf((np.arange(20_000) + 0.5) / 20_000)
    low, high = (
        getattr(d, "logpdf", None) or d.logpmf for d in map(law, location + np.r_[-1, 1] * 1e-6)
    )
    assert np.mean(((high(y) - low(y)) / 2e-6) ** 2) == pytest.approx(spread**-2, rel=0.01)


FAMILIES = {
    "a": ("lognormal(x, 0.5)", 2.0, lambda y, x: stats.lognorm.logpdf(y, 0.5, 0, np.exp(x))),
    "b": ("laplace(x, 0.7)", -0.4, lambda y, x: stats.laplace.logpdf(y, x, 0.7)),
    "c": ("gamma(3, exp(-x))", 5.0, lambda y, x: stats.gamma.logpdf(y, 3, 0, np.exp(x))),
    "d": (
        "negative_binomial(exp(x), 2)",
        4,
        lambda y, x: stats.nbinom.logpmf(y, 2, 2 / (2 + np.exp(x))),
    ),
    "e": (
        "binomial(9, logistic(x))",
        7,
        lambda y, x: stats.binom.logpmf(y, 9, 1 / (1 + np.exp(-x))),
    ),
    "f": (
        "bernoulli(logistic(x))",
        0,
        lambda y, x: stats.bernoulli.logpmf(y, 1 / (1 + np.exp(-x))),
    ),
}


@functools.cache
def sensed():
    observations = {name: family[0] for name, family in FAMILIES.items()}
    states, dynamics = {"x": "normal(0, 1)"}, {"dx": 0}
    return compile_problem(
        {"time": TIME, "states": states, "dynamics": dynamics, "observations": observations}
    )


@pytest.mark.parametrize("sensor", FAMILIES)
def test_one_reading_gives_the_posterior_of_quadrature(sensor):
    _, y, density = FAMILIES[sensor]
    found = filter_log(sensed(), dict.fromkeys(FAMILIES, (NAN,)) | {sensor: [y]}, particles=20_000)
    x, step = np.linspace(-8, 8, 4001, retstep=True)
    joint = np.exp(density(y, x)) * stats.norm.pdf(x) * step
    assert found.log_likelihood == pytest.approx(np.log(joint.sum()), abs=4 * 0.007)
    assert found.mean[0, 0] == pytest.approx(joint @ x / joint.sum(), abs=0.02)


@pytest.mark.parametrize(("sensor", "y"), [("a", 1e9), ("b", 50), ("c", 1e5), ("d", 10**5)])
def test_a_wild_reading_is_an_outlier(sensor, y):
    with pytest.warns(UserWarning, match=f"outlier.*'{sensor}'"):
        found = filter_log(sensed(), dict.fromkeys(FAMILIES, (NAN,)) | {sensor: [y]})
    assert found.ess[0] > 999


START = np.array([[2, 1.2, 0], [1.2, 1, 0.3], [0, 0.3, 1]])
NOISE = np.array([[1, 0.8, -0.3], [0.8, 2, 0.5], [-0.3, 0.5, 1]])


def joint_problem(start=START, noise=NOISE):
    return {
        "time": {"horizon": 3000, "steps": 3000},
        "parameters": {"P": np.asarray(start).tolist(), "R": np.asarray(noise).tolist()},
        "states": {"x": "multivariate_normal([1, 0, -1], P)"},
        "dynamics": {"dx": "zeros(3)"},
        "observations": {"y": "multivariate_normal(x, R)"},
    }


@functools.cache
def joint():
    return compile_problem(joint_problem())


@pytest.mark.parametrize("seen", [(0, 1, 2), (1, 2), (0, 2), (2,), (0, 1)])
def test_a_multivariate_normal_with_parts_missing(seen):
    y, seen, mean = np.full((1, 3), NAN), list(seen), np.array([1, 0, -1])
    y[0, seen] = np.array([2, -0.5, 0.3])[seen]
    block = np.ix_(seen, seen)
    exact = filter_log(joint().with_parameters(P=np.zeros((3, 3))), {"y": y}).log_likelihood
    assert exact == pytest.approx(
        stats.multivariate_normal.logpdf(y[0, seen], mean[seen], NOISE[block])
    )
    found = filter_log(joint(), {"y": y}, particles=50_000)
    gain = START[:, seen] @ np.linalg.inv((START + NOISE)[block])
    np.testing.assert_allclose(found.mean[0], mean + gain @ (y[0] - mean)[seen], atol=0.04)
    np.testing.assert_allclose(found.std[0] ** 2, np.diag(START - gain @ START[seen]), rtol=0.06)


def test_simulated_readings_have_their_covariance():
    run = simulate(joint().with_settings({"P": np.zeros((3, 3)), "solver.particles": 16}))
    np.testing.assert_allclose(np.cov(run.observations.T), NOISE, atol=0.15)


def test_a_singular_start_keeps_its_relation():
    x = Controller(joint().with_parameters(P=np.outer([1, 2, 0], [1, 2, 0]))).belief.particles
    np.testing.assert_allclose(x[:, 1:], np.c_[2 * (x[:, 0] - 1), -np.ones(len(x))], atol=1e-7)
    assert x[:, 0].std() == pytest.approx(1, abs=0.1)


def test_a_matrix_that_is_no_covariance_is_refused():
    crossed = START + 2 * np.eye(3)[::-1] - np.diag([0, 2, 0])
    for matrix, text in (
        (crossed, "positive definite"),
        (np.triu(START), "symmetric"),
        (np.eye(2), "square"),
    ):
        with pytest.raises(ProblemError, match=text):
            compile_problem(joint_problem(noise=matrix))
    with pytest.raises(InputError, match="semi-definite"):
        joint().with_parameters(P=crossed)


@functools.cache
def counter(integrator="euler"):
    return compile_problem(
        {
            "time": {"horizon": 6, "steps": 6, "substeps": 2, "integrator": integrator},
            "parameters": {"n": 1},
            "states": {"total": {"initial": 1, "reset": "y"}},
            "controls": {"u": None},
            "dynamics": {"dtotal": "u*dt"},
            "observations": {"y": {"distribution": "normal(total, 1)", "every": "n"}},
            "cost": {"running": "u^2", "terminal": "(total - 5)^2"},
        }
    )


def test_a_state_restarts_after_each_time_for_its_sensor():
    log = {"t": [1, 3.5, 3.5, 4, 6], "y": [2, NAN, 1, NAN, 3], "u": np.ones(5)}
    np.testing.assert_allclose(filter_log(counter(), log).mean[:, 0], [2, 3.5, 1, 1.5, 3])
    log = {"y": [NAN, NAN, NAN, 2, NAN, NAN], "u": np.ones(6)}
    found = filter_log(counter().with_parameters(n=3), log)
    np.testing.assert_allclose(found.mean[:, 0], [2, 3, 4, 2, 2, 3])


@pytest.mark.parametrize("integrator", ["euler", "rk4", "implicit"])
def test_a_plan_knows_that_the_state_restarts(integrator):
    model = counter(integrator).with_parameters(n=3)
    np.testing.assert_allclose(plan(model).controls[:, 0], [0, 0, 0, 1, 1, 1], atol=1e-4)


def test_the_checks_of_the_generated_code_pass():
    for model in sensed(), joint(), counter(), counter("rk4"):
        assert [each.name for each in check_derivatives(model) if not each.passed] == []


@functools.cache
def dial():
    return compile_problem(
        {
            "time": TIME,
            "parameters": {"turn": 360},
            "states": {"heading": "uniform(-turn/2, turn/2)"},
            "noises": ["W"],
            "dynamics": {"dheading": "1e-4*turn*dW"},
            "observations": {"y": "wrapped_normal(2*pi*heading/turn, 0.1)"},
        }
    )


@pytest.mark.parametrize("turn", [360, 24, 1, 2 * np.pi])
def test_a_periodic_state_is_averaged_on_its_circle_in_any_unit(turn):
    found = filter_log(
        dial().with_parameters(turn=turn), {"y": [3.13, -3.13, 3.14]}, particles=4000
    )
    spread = 0.1 / np.sqrt(3) * turn / (2 * np.pi)
    assert abs(found.mean[-1, 0]) == pytest.approx(turn / 2, abs=0.15 * spread)
    assert found.std[-1, 0] == pytest.approx(spread, rel=0.1)
    assert np.ptp(found.quantiles[-1, :, 0]) == pytest.approx(3.29 * spread, rel=0.1)


@pytest.mark.parametrize(
    ("periods", "common"),
    [((24, 12, 8), 24), ((12, -8), 24), ((1, 2**0.5), 0), ((5, np.inf), 5), ((), 0), ((NAN,), 0)],
)
def test_the_common_period(periods, common):
    assert common_period(periods) == common


def test_a_state_that_its_own_map_wraps_is_an_angle():
    problem = {"time": TIME, "states": {"a": 0}, "dynamics": {"a_next": "wrap(a + 1)"}}
    assert compile_problem(problem)._layout.angles == ("a",)


@pytest.mark.parametrize(("sensor", "y"), [("a", 0), ("c", -1), ("d", 0.5), ("f", 2)])
def test_a_reading_outside_the_support_is_refused(sensor, y):
    with pytest.raises(InputError, match=f"column '{sensor}'"):
        filter_log(sensed(), dict.fromkeys(FAMILIES, (NAN,)) | {sensor: [y]})


def test_the_papers_method_knows_that_the_state_restarts():
    model = counter().with_settings({"n": 3, "solver.method": "paper", "solver.iterations": 5000})
    np.testing.assert_allclose(plan(model).controls[:, 0], [0, 0, 0, 1, 1, 1], atol=0.05)


@pytest.mark.parametrize("smooth", [False, True])
def test_a_map_is_not_applied_between_rows_at_one_time(smooth):
    states = {"x": 1, "n": {"initial": 0, "reset": "y"}}
    dynamics = {"x_next": "2*x", "n_next": "n + 1"}
    model = compile_problem(
        {
            "time": TIME,
            "states": states,
            "dynamics": dynamics,
            "observations": {"y": "normal(x, 9)"},
        }
    )
    found = filter_log(model, {"t": [0, 1, 1, 3], "y": np.ones(4)}, smooth=smooth)
    np.testing.assert_allclose(found.mean.T, [[1, 2, 2, 8], [0, 1, 0, 2]])


def test_ctrl_c_in_observe_can_be_retried():
    hit, calm = Controller(joint()), Controller(joint())
    host, reading = hit._host, {"y": [2, None, 0.3]}

    def interrupt(_):
        host.progress = None
        raise KeyboardInterrupt

    host.progress, host.work = interrupt, np.inf
    with pytest.raises(KeyboardInterrupt):
        hit.observe(reading)
    for each in hit, calm:
        assert each.step == 0 and each.belief.ess == 1000
        each.observe(reading)
    np.testing.assert_array_equal(hit.belief.particles, calm.belief.particles)
    np.testing.assert_array_equal(hit.belief.weights, calm.belief.weights)


def test_a_restart_is_not_taken_for_an_error_of_the_time_step():
    model = counter().with_settings({"n": 3, "time.substeps": 1})
    assert filter_log(model, {"t": [3, 6, 9], "y": [4, 4, 4], "u": np.ones(3)}).warnings == ()
    check = Refinement(model, "advance", 0.1)
    check.load(model, np.arange(6.0), np.ones(6))
    assert check.factor == FACTOR
