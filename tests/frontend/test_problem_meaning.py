"""What a whole problem means once it is checked."""

import numpy as np
import pytest
from frontend_support import GALLERY, cart, mapping, meaning, mistakes, values

from pfsgd_compile import graph
from pfsgd_compile.frontend import read_problem
from pfsgd_compile.frontend.numeric import evaluate
from pfsgd_compile.problem import Group, Origin


def test_the_cart():
    problem = cart()
    assert (problem.name, problem.noises, problem.warnings) == ("cart", ("W",), ())
    assert [(s.name, s.distribution) for s in problem.states] == [("x", "normal"), ("v", "fixed")]
    assert values(problem, problem.drift, x=1, v=2, u=4).tolist() == [2, 2]
    assert problem.diffusion == {(1, 0): graph.symbol("parameter", "sigma")}
    assert values(problem, [problem.running, problem.terminal], x=1, v=2, u=4).tolist() == [17, 4]
    assert values(problem, problem.observations[0].arguments, x=3).tolist() == [3, 0.2]


def test_drift_and_diffusion_add_up_to_the_equation():
    problem = read_problem(
        mapping(
            parameters={"A": [[1, 2], [3, 4]], "S": [[1, 0, 2], [0, 3, 5]]},
            states={"Y": "zeros(2)"},
            controls={"u": None},
            noises={"W": 3, "V": None},
            definitions={"kick": "u*dV - t*dt", "twice": "kick + kick/Y[1]"},
            dynamics={"dY": "-(A*Y*dt - S*dW)/2 + where(Y > 1, twice, dW[2])*u - kick"},
        )
    )
    Y, u, t, dt, dW, dV = np.array([0.5, 2]), 1.5, 0.7, 0.1, np.array([0.3, -0.2, 0.9]), 0.4
    A, S, kick = np.array([[1, 2], [3, 4]]), np.array([[1, 0, 2], [0, 3, 5]]), u * dV - t * dt
    expected = -(A @ Y * dt - S @ dW) / 2 + np.where(Y > 1, kick + kick / Y[1], dW[2]) * u - kick
    point = {"Y[0]": Y[0], "Y[1]": Y[1], "u": u, "t": t}
    change = values(problem, problem.drift, **point) * dt
    for (i, k), node in problem.diffusion.items():
        change[i] += values(problem, [node], **point)[0] * [*dW, dV][k]
    assert problem.noises == ("W[0]", "W[1]", "W[2]", "V")
    np.testing.assert_allclose(change, expected, rtol=1e-14)


def test_nested_definitions_stay_small_when_split():
    levels = {f"g{i}": f"g{i - 1}*x + g{i - 1}" for i in range(1500, 0, -1)} | {"g0": "dt + dW"}
    problem = read_problem(mapping(noises=["W"], definitions=levels, dynamics={"dx": "g1500"}))
    assert len(graph.ordered(problem.drift)) < 4 * 1500
    results = values(problem, [problem.drift[0], problem.diffusion[0, 0]], x=0.001)
    np.testing.assert_allclose(results, 1.001**1500, rtol=1e-12)


def test_a_long_sum():
    problem = read_problem(mapping(dynamics={"dx": " + ".join(f"{i}*x*dt" for i in range(2000))}))
    assert values(problem, problem.drift, x=1) == sum(range(2000))


@pytest.mark.parametrize("matrix", ["[[0, 1, 2], [1, 0, 3], [4, 5, 0]]", "eye(3) + 1e-18"])
def test_an_inverse_pivots_for_the_values_that_it_meets(matrix):
    problem = read_problem(mapping(parameters={"B": "inv(A)", "A": matrix}))
    A, B = (values(problem, p.values).reshape(3, 3) for p in problem.parameters)
    np.testing.assert_allclose(A @ B, np.eye(3), atol=1e-14)


def test_interp_is_numpys_and_keeps_nan():
    knots, heights = [0, 1, 2.5, 3, 7], [1, -2, 0, 4, 5]
    problem = read_problem(mapping(cost={"running": f"interp(x, {knots}, {heights})"}))
    x = np.array([*np.linspace(-1, 8, 37), np.nan])
    (result,) = evaluate([problem.running], {graph.symbol("state", "x"): x})
    np.testing.assert_allclose(result, np.interp(x, knots, heights), atol=1e-14)


@pytest.mark.parametrize("draw", ["normal(1, s)", "lognormal(0, 2*s)", "uniform(1 - s, 1 + s)"])
def test_a_parameter_can_switch_the_initial_doubt_off_but_not_reverse_it(draw):
    problem = mapping(parameters={"s": 1}, states={"x": draw})
    assert read_problem(problem, {"s": 0}).states == read_problem(problem).states
    assert len(mistakes(problem, {"s": -1})) == 1
    assert len(mistakes(problem, {"states.x": draw.replace("s", "0")})) == 1


def test_a_written_zero_and_a_sensor_still_need_a_spread():
    problem = mapping(parameters={"s": 0})
    for section in ({"states": {"x": "normal(s, 0)"}}, {"observations": {"y": "normal(x, s)"}}):
        assert "must be positive" in mistakes(problem | section)[0].message


@pytest.mark.parametrize("path", GALLERY, ids=lambda path: path.stem)
def test_shipped_problems_can_be_made_deterministic(path):
    problem = read_problem(path)
    settings = {p.name: 0 for p in problem.parameters if p.name == "noise"}
    assert read_problem(path, settings).states == problem.states


def test_shapes_and_distributions():
    problem = read_problem(
        mapping(
            parameters={"n": "m + 1", "m": 1, "top": [1, 2]},
            states={"Y": "normal(zeros(n), 0.1)", "Z": "[uniform(0, 1), 3]", "k": "choice([4, 5])"},
            controls={"u": {"max": "top", "min": "-inf"}, "w": {"size": 1, "initial": 2}},
            dynamics={"dY": "u*w*dt", "dZ": 0, "dk": 0},
            observations={"M": {"distribution": "student_t(3, Y, dt)", "every": 5}},
        )
    )
    assert [(p.name, p.structural) for p in problem.parameters] == [
        ("m", True),
        ("n", True),
        ("top", False),
    ]
    kinds = [state.distribution for state in problem.states]
    assert kinds == ["normal", "normal", "uniform", "fixed", "choice"]
    assert values(problem, problem.states[-1].arguments).tolist() == [4, 5, 1, 1]
    assert problem.groups["controls"] == (Group("u", (2,)), Group("w", (1,)))
    assert [control.min for control in problem.controls] == [None] * 3
    assert values(problem, [control.max for control in problem.controls[:2]]).tolist() == [1, 2]
    assert [(o.name, o.every.value) for o in problem.observations] == [("M[0]", 5), ("M[1]", 5)]


NAMES = "E I S N T gamma lambda on no null true np θ x₁ sin sum normal d dx delta inf not and"


@pytest.mark.parametrize("name", NAMES.split())
def test_any_name_is_the_users(name):
    problem = cart("mass:", f"{name}:", "force/mass", f"sin(force)/{name}")
    assert values(problem, problem.drift[1:], x=0, u=1) == pytest.approx(np.sin(1) / 1.5)


def test_origins_survive_the_split():
    problem = cart("force/mass*dt", "log(x + 1)*dt/mass")
    origins = {
        n.op: problem.origins[n] for n in graph.ordered(problem.drift) if n in problem.origins
    }
    assert origins["log1p"] == Origin("line 15, column 7", "log(x + 1)")
    assert origins["div"].text == "log(x + 1)*dt/mass"


@pytest.mark.parametrize(
    ("settings", "changes"),
    [
        ({"mass": "2*sigma"}, ("1.5", "2*sigma")),
        ({"parameters.mass": np.float32(2)}, ("1.5", "2")),
        ({"time.steps": "40", "time.integrator": "rk4"}, ("20", "40, integrator: rk4")),
        ({"time.substeps": 2, "time.lookahead": 5}, ("20", "20, substeps: 2, lookahead: 5")),
        ({"solver.particles": "1e3"}, ("cost:", "solver: {particles: 1000}\ncost:")),
        ({"controls.u.max": 3}, ("max: 1", "max: 3")),
        ({"controls.u.max": "inf"}, (", max: 1", "")),
        ({"states.v": "uniform(0, 1)"}, ("v: 0", "v: uniform(0, 1)")),
        ({"cost.terminal": "x^4"}, ("v^2", "x^4")),
        (
            {"observations.y.every": 3},
            ("normal(x, 0.2)", '{distribution: "normal(x, 0.2)", every: 3}'),
        ),
    ],
)
def test_a_setting_is_the_same_as_an_edit(settings, changes):
    assert meaning(cart(settings=settings)) == meaning(cart(*changes)) != meaning(cart())


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"sigm": 1}, "did you mean `sigma`?"),
        ({"steps": 1}, "did you mean `time.steps`?"),
        ({"time.step": 1}, "did you mean `time.steps`?"),
        ({"solvr.particles": 1}, "did you mean `solver.particles`?"),
        ({"controls.u.maxx": 1}, "did you mean `controls.u.max`?"),
        ({"sigma[0]": 1}, "set the whole of `sigma`"),
        ({"sigma": "0,5"}, "comma"),
        ({"sigma": float("nan")}, "NaN"),
        ({"sigma": object()}, "`object` cannot be part of a problem"),
        ({"time.steps": 2.5}, "whole number"),
    ],
)
def test_a_bad_setting(settings, words):
    (found,) = mistakes(mapping(parameters={"sigma": 1}, controls={"u": None}), settings)
    assert str(found).startswith(f"--set {next(iter(settings))}: ")
    assert words in str(found)
