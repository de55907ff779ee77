"""The sections `constraints` and `decisions`, and a control's `rate`, as they are read."""

import pytest
import sympy

from pfsgd_compile import ProblemError, graph
from pfsgd_compile.frontend import read_problem, read_problem_text

BASE = """\
time: {horizon: 1, steps: 10}
states: {x: 0, clock: 0}
noises: [W]
controls: {u: {min: -1, max: 1}}
dynamics: {dx: u*dt + dW, dclock: dt}
"""
X = graph.symbol("state", "x")


def values_at(problem, x):
    relations = [r for constraint in problem.constraints for r in constraint.relations]
    return graph.evaluate([r.value for r in relations], {X: x})


@pytest.mark.parametrize(
    ("written", "values"),
    [
        ("x <= 1", [2]),
        ("x > 1", [-2]),
        ("-1 <= x < 2", [-4, 1]),
        ("5 >= x >= 1 and x == 4", [-2, -2, -1]),
        ("[x <= 1, x == 2]", [2, 1]),
        ("'[x, 2*x, 3*x] <= [1, inf, 2]'", [2, 7]),
    ],
)
def test_each_relation_is_a_value_that_must_not_be_positive(written, values):
    assert values_at(read_problem_text(f"{BASE}constraints:\n  c: {written}"), 3) == values


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("constraints: {c: x + 1}", "`x + 1` is not a relation"),
        ("constraints: {c: x = 1}", "write `==`"),
        ("constraints: {c: x + dW <= 1}", "cannot depend on the noise"),
        ("constraints: {c: x <= 1 or x >= 2}", "min(a, b)"),
        ("constraints: {c: (x == 1) <= 1}", "can only join"),
        ("constraints: {c: x == inf}", "infinity"),
        ("constraints: {c: {final: u <= 1}}", "cannot depend on the control"),
        ("constraints: {c: {always: x <= 1, final: x <= 1}}", "both"),
        ("constraints: {c: {probability: 0.9}}", "neither"),
        ("constraints: {c: {always: x <= 1, probability: 95}}", "0.95"),
        ("constraints: {c: {always: x <= 1, probability: 1}}", "certainty"),
        ("constraints: {c: clock <= 1}", "no control or decision can affect `c`"),
        ("decisions: {n: {initial: 2}}\nsolver: {particles: n}", "is a decision"),
        ("decisions: {a: , b: {min: a}}", "relate decisions"),
        ("decisions: {a: {min: 2, max: 1}}", "swap"),
        ("decisions: {x: }", "declared twice"),
    ],
)
def test_a_mistake_has_a_position_and_a_fix(text, words):
    with pytest.raises(ProblemError) as caught:
        read_problem_text(BASE + text, "p.yaml")
    assert words in str(caught.value)
    assert "p.yaml:" in str(caught.value)
    assert "fix:" in str(caught.value)


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"controls.u.rate": -1}, "negative"),
        ({"controls.u.rate": 1, "controls.u.previous": 2}, "outside its bounds"),
    ],
)
def test_a_rate_is_checked(settings, words):
    with pytest.raises(ProblemError, match=words):
        read_problem_text(BASE, settings=settings)


def test_a_free_horizon_can_affect_a_clock():
    text = BASE + "decisions: {T: {min: 0, max: 4}}\nconstraints: {c: clock <= 1}"
    problem = read_problem_text(text, settings={"time.horizon": "T"})
    assert problem.parameters[0].values[0].value == 2


def test_settings_reach_constraints_and_decisions():
    text = BASE + "decisions: {d: {initial: 1}}\nconstraints: {c: x <= 2, e: x >= d}"
    problem = read_problem_text(text, settings={"constraints.c.probability": 0.5, "d": 3})
    assert [c.probability.value for c in problem.constraints] == [0.5, 0.95]
    assert problem.decisions[0].initial.value == 3


def test_sympy_relations_are_read():
    x = sympy.Symbol("x")
    problem = read_problem(
        {
            "time": {"horizon": 1, "steps": 2},
            "states": {"x": 0},
            "controls": ["u"],
            "dynamics": {"dx": "u*dt"},
            "constraints": {"a": x >= 1, "b": {"final": sympy.Eq(x, 2)}},
        }
    )
    assert values_at(problem, 3) == [-2, 1]
    assert problem.constraints[1].relations[0].is_equality
