"""The implicit integrator, against SciPy's Radau, closed forms and finite differences."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from time_support import failed_checks, model_of, path

import pfsgd_runtime as rt
from pfsgd_compile import graph
from pfsgd_compile.backend.calculus import gradient
from pfsgd_compile.backend.derive import derive
from pfsgd_compile.backend.elimination import factorise
from pfsgd_runtime.errors import ComputationError


def radau(slope, start, times):
    options = {"method": "Radau", "rtol": 1e-8, "atol": 1e-13, "t_eval": times}
    return solve_ivp(slope, (times[0], times[-1]), start, **options).y.T


def test_it_has_order_two_in_the_state_and_the_cost():
    dynamics = {"dx": "v*dt", "dv": "((1 - x^2)*v - x + cos(3*t))*dt"}
    model = model_of(dynamics, {"x": 1, "v": 0}, 2, 10, "implicit", cost={"running": "t*x^2"})

    def slope(t, y):
        return [y[1], (1 - y[0] ** 2) * y[1] - y[0] + np.cos(3 * t), t * y[0] ** 2]

    errors = []
    for steps in (200, 400, 800):
        states, costs = path(model.with_settings({"time.steps": steps}))
        errors.append(np.r_[states[-1], costs[0]] - radau(slope, [1, 0, 0], [0, 2])[-1])
    assert -np.diff(np.log2(np.abs(errors)), axis=0) == pytest.approx(2, abs=0.1)


def test_a_linear_step_is_the_stability_function_and_damps_the_noise():
    z = np.array([2, -0.1, -3, -1e6])
    dynamics = {"dx": "multiply(z, x)*dt + dW"}
    sections = {"parameters": {"z": z}, "noises": ["W"]}
    model = model_of(dynamics, {"x": "ones(4)"}, 1, 1, "implicit", **sections)
    assert "any_lane" not in model.source  # a linear drift needs no iteration
    assert path(model)[0][1] == pytest.approx(1 / (1 - z + z**2 / 2), abs=1e-15)
    response = path(model, dW=1.0)[0][1] - path(model)[0][1]
    assert response[[1, 3]] == pytest.approx((np.expm1(z) / z)[[1, 3]], rel=0.01)


def test_newton_finds_the_true_root_of_hard_rates():
    rates = [
        "-1e6*x[0]^2",  # a diagonally implicit method has no root here
        "0.1 - tanh(x[1]/1e-5)",  # undamped steps would cycle
        "-x[2]/(1e-4 + x[2])",  # there is a false root beyond the pole
        "1 - 1e-12*exp(x[3]/0.025)",
        "-1e3*log(1 + x[4])",  # ends as rounding error
        "-5*sqrt(max(x[5], 0))",
        "-3*sin(x[6])/x[6] - 1e3*x[6] - 100",  # passes through a harmless 0/0
    ]
    start = [1, 0.93, 0.93, 0, 1, 1, 1]
    model = model_of({"dx": f"[{', '.join(rates)}]*dt"}, {"x": start}, 2, 7, "implicit")
    expected = [5e-7, 1e-5 * np.arctanh(0.1), 0, 0.025 * np.log(1e12), 0, 0, -0.1029947]
    assert path(model)[0][-1] == pytest.approx(expected, abs=3e-7)


def test_a_state_may_decay_until_it_underflows():
    dynamics = {"da": "-1e6*a*b*dt", "db": "(0.01 - 1e6*a*b)*dt"}
    model = model_of(dynamics, {"a": 1, "b": 0.7}, 90, 150, "implicit")
    assert path(model)[0][-1] == pytest.approx([0, 0.6])


@pytest.mark.filterwarnings("ignore:.*the dynamics jump")
def test_a_step_with_no_solution_is_an_error():
    sections = {"controls": {"u": {"min": 0, "max": 0.1}}, "cost": {"running": "x^2"}}
    model = model_of({"dx": "(u - sign(x))*dt"}, {"x": 0.93}, 2, 7, "implicit", **sections)
    with pytest.raises(ComputationError, match="implicit integrator finds no next state"):
        rt.plan(model)


@pytest.fixture(scope="module")
def noisy():
    dynamics = {"dx": "(u*v - 30*x^3)*dt + x*u*dW", "dv": "(sin(x) - k*v)*dt + dW", "dk": "v*dW"}
    sections = {"controls": ["u"], "noises": ["W"], "cost": {"running": "(x*u)^2 + v"}}
    return model_of(dynamics, {"x": 1, "v": 0.5, "k": 20}, 1, 5, "implicit", **sections)


def test_the_adjoint_is_exact(noisy):
    assert failed_checks(noisy) == []


def test_the_step_can_be_differentiated_twice(noisy):
    derivation = derive(noisy._read_problem())
    value = graph.total([derivation.step_cost, *derivation.next_state.values()])
    variables = [s for s in graph.symbols([value]) if s is not graph.DT]
    point = np.random.default_rng(0).uniform(0.5, 1, len(variables))

    def slopes(node):
        found = {
            s: d for r in ("state", "control", "noise") for s, d in gradient(node, "H", r).items()
        }
        return [found[s] for s in variables]

    def at(nodes, point):
        return np.array(
            graph.evaluate(nodes, {graph.DT: 0.2, **dict(zip(variables, point, strict=True))})
        )

    first, shifts = slopes(value), 1e-5 * np.eye(len(point))
    hessian = at([second for slope in first for second in slopes(slope)], point)
    differences = [(at(first, point + h) - at(first, point - h)) / 2e-5 for h in shifts]
    assert hessian == pytest.approx(np.ravel(differences), rel=1e-5, abs=1e-8)


def test_sparse_elimination_solves_random_systems():
    random = np.random.default_rng(0)
    for size in range(1, 9):
        pattern = (random.random((size, size)) < 0.3) | np.eye(size, dtype=bool)
        dense = random.normal(size=(size, 2, size, 2)) * pattern[:, None, :, None]
        blocks = {
            (i, j): [list(map(graph.number, row)) for row in dense[i, :, j]]
            for i, j in np.argwhere(pattern).tolist()
        }
        right = random.normal(size=(size, 2))
        found = factorise(blocks, int).solve([tuple(map(graph.number, row)) for row in right])
        expected = np.linalg.solve(dense.reshape(2 * size, -1), right.ravel())
        assert [node.value for pair in found for node in pair] == pytest.approx(expected)


@pytest.fixture(scope="module")
def robertson():
    """Its rates run from 0.04 to 1e4 and beyond: rk4 would need steps of under 1e-3."""
    return model_of(
        {"da": "-first*dt", "db": "(first - second)*dt", "dc": "second*dt", "dk": 0},
        {"a": 1, "b": 0, "c": 0, "k": "normal(0.04, doubt)"},
        40,
        4,
        "implicit",
        parameters={"doubt": 0},
        controls={"u": {"min": 0, "max": 5}},
        definitions={"first": "k*(1 + u)*a - 1e4*b*c", "second": "3e7*b^2"},
        observations={"y": "normal(c, 0.002)"},
        cost={"running": "u^2/400", "terminal": "-c"},
    ).with_settings({"time.substeps": 10})


def products(controls, k=0.04):
    states = [[1, 0, 0]]
    for u in controls:

        def slope(t, y, u=u):
            first, second = k * (1 + u) * y[0] - 1e4 * y[1] * y[2], 3e7 * y[1] ** 2
            return [-first, first - second, second]

        states.append(
            solve_ivp(slope, (0, 10), states[-1], "Radau", rtol=1e-6, atol=1e-10).y[:, -1]
        )
    return np.array(states)[1:, 2]


def test_robertson_is_planned_as_radau_would(robertson):
    def cost(u):
        return u @ u / 40 - products(u)[-1]

    plan = rt.plan(robertson)
    u = plan.controls[:, 0]
    assert plan.converged
    assert plan.cost == pytest.approx(cost(u), rel=1e-3)
    slopes = [(cost(u + h) - cost(u - h)) / 0.04 for h in 0.02 * np.eye(4)]
    assert np.abs(slopes).max() < 2e-4 < 0.01 * u.min()


def test_robertson_is_filtered(robertson):
    u = [0, 2, 1, 0]
    log = {"y": products(u, k=0.05), "u": u}
    result = rt.filter_log(robertson.with_parameters(doubt=0.01), log)
    assert result.mean[-1, 3] == pytest.approx(0.05, abs=2e-4)
    assert result.mean[-1, 2] == pytest.approx(log["y"][-1], abs=5e-4)
