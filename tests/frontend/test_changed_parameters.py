"""A parameter changed after compiling means, and is checked, as one changed in the file."""

import pickle

import pytest
import sympy
from frontend_support import mapping

from pfsgd_compile import ProblemError, compile_problem
from pfsgd_compile.cli.loading import runnable
from pfsgd_runtime import InputError

TEXT = """
time: {horizon: 1, steps: 4}
parameters: {a: 2, k: 3*a, s: 0.5, v: [1, 2]}
states: {x: 0}
dynamics:
  dx: (clip(x, a, k) + interp(t, v, [0, 1]))*dt
observations:
  y: normal(x, s/sqrt(dt))
"""


@pytest.fixture
def files(tmp_path):
    (tmp_path / "p.yaml").write_text(TEXT)
    (tmp_path / "p.py").write_text(compile_problem(tmp_path / "p.yaml").source)
    return str(tmp_path / "p.yaml"), str(tmp_path / "p.py")


@pytest.mark.parametrize(
    ("settings", "expected"),
    [
        (["k=2*k"], (2, 12, 0.5, 4)),
        (["k=2*k", "a=a/2"], (1, 6, 0.5, 4)),
        (["s=k", "a=5", "time.steps=s"], (5, 15, 15, 15)),
        (["v=2*v", "s=v[1]", "log.time=Time (s)"], (2, 6, 4, 4)),
    ],
)
def test_set_means_the_same_for_a_file_and_a_module(files, settings, expected):
    for model in (runnable(file, settings) for file in files):
        assert (*(model.parameters[name] for name in "aks"), model.steps) == expected


def test_both_refuse_a_cycle(files):
    for file in files:
        with pytest.raises((InputError, ProblemError), match="cycle"):
            runnable(file, ["a=k + 1", "k=a + s"])


@pytest.mark.parametrize(
    ("values", "fault"),
    [
        ({"s": -0.5}, "std of `y` is negative"),
        ({"k": 1}, r"low end of `clip\(x, a, k\)` \(line 6"),
        ({"v": [2, 1]}, "knots of .* do not increase"),
    ],
)
def test_with_parameters_keeps_the_files_rules(files, values, fault):
    with pytest.raises(InputError, match=fault):
        runnable(files[1], None).with_parameters(**values)


def test_a_model_from_sympy_is_pickled_as_it_was_compiled():
    x, dt = sympy.symbols("x dt")
    problem = mapping(states={x: sympy.Function("normal")(0, 1)}, dynamics={"dx": x**2 * dt})
    model = compile_problem(problem)
    problem["dynamics"]["dx"] = 0
    assert str(pickle.loads(pickle.dumps(model)).as_sympy("b_x")[0]) == "2*x"
