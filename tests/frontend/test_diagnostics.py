"""Each mistake is reported once, at its place, with its fix."""

import pickle

import pytest
from frontend_support import CART, cart, edited, mapping, mistakes

from pfsgd_compile.diagnostics import ProblemError


@pytest.mark.parametrize(
    ("old", "new", "marked", "words"),
    [
        ("sigma*dW", "sigm*dW", "sigm", "did you mean `sigma`?"),
        ("parameters:", "paramters:", "paramters", "did you mean `parameters`?"),
        ("steps", "step", "step", "did you mean `steps`?"),
        ("max: 1", "mx: 1", "mx", "did you mean `max`?"),
        ("20}", "20, integrator: rk45}", "rk45", "did you mean `rk4`?"),
        ("normal(x", "nromal(x", "nromal(x, 0.2)", "did you mean `normal`?"),
        ("  terminal", "terminal", "terminal", "indent it under `cost`"),
        (", steps: 20", "", "time", "has no `steps`"),
        ("  sigma: 0.1", "  sigma: 0.1\n  sigma: 0.2", "sigma", "first is at line 4"),
        ("  sigma: 0.1", "  sigma: 0.1\n  v: 1", "v", "as a parameter and as a state"),
        ("  sigma: 0.1", "  sigma: 0.1\n  dW: 1", "W", "declared twice"),
        ("  sigma: 0.1", "  sigma: 0.1\n  dt: 0.1", "dt", "horizon/steps"),
        ("  y: n", "  u: n", "u", "as a control and as an observation"),
        ("u - x", "u - pull\n  pull: force", "force", "force -> pull -> force"),
        ("  dx: v*dt\n", "", "x", "has no equation"),
        ("dx: v*dt", "dx/dt: v", "dx/dt", "`dx: (...)*dt`"),
        ("v*dt", "v*dt - x", "x", "no `dt`"),
        ("v*dt", "v + x", "v + x", "`(v + x)*dt`"),
        ("v*dt", "(v*dt + 1)*x", "(v*dt + 1)*x", "no `dt`"),
        ("sigma*dW", "sigma*dW^2", "dW^2", "not linear"),
        ("sigma*dW", "sigma*dW*dt", "sigma*dW*dt", "not linear"),
        ("sigma*dW", "sigma/dW", "sigma/dW", "not linear"),
        ("sigma*dW", "sigma*W", "W", "`dW`"),
        ("v*dt", "[v, v]*dt", "[v, v]*dt", "`x` is a scalar, but its change is a vector of 2"),
        ("v^2", "[x, v]", "[x, v]", "must be a scalar"),
        ("x^2 +", "2x +", "2x", "`2*x`"),
        ("min: -1", "min: 2*mass", "2*mass", "above its `max`: 3 > 1"),
        ("max: 1", "max: 1, initial: 2", "2", "outside its bounds"),
        ("0.5)", "0)", "0", "must be positive"),
        ("0.2)", "-sqrt(dt))", "-sqrt(dt)", "must be positive"),
        ("normal(1, 0.5)", "uniform(1, 0.5)", "1", "low below high"),
        ("normal(1, 0.5)", "choice([1, 2], [1, -1])", "[1, -1]", "negative"),
        ("normal(1, 0.5)", "1 + normal(0, 1)", "normal", "cannot be used here"),
        ("normal(x, 0.2)", "x", "x", "`normal(x, 0.1)`"),
        ("normal(x, 0.2)", "normal(x + dW, 0.2)", "dW", "cannot depend on the noise"),
        ("u^2", "dW", "dW", "the running cost cannot depend on the noise `dW`"),
        ("v^2", "force", "force", "the control `u`, as it does through `force`"),
        ("1.5", "x", "x", "a parameter cannot depend on the state `x`"),
        ("1.5", "1/(sigma - 0.1)", "1/(sigma - 0.1)", "must be finite"),
        ("1.5", ".inf", ".inf", "infinity"),
        ("1.5", "1,5", "1,5", "comma"),
        ("1.5", "", "", "a value is missing"),
        ("steps: 20", "steps: 20/3", "20/3", "whole number"),
        ("horizon: 2", "horizon: 0", "0", "above zero"),
        ("horizon: 2", "horizon: 2,5", "5", "comma"),
        ("max: 1", "max: min(1, 2, 3)", "min(1, 2, 3)", "a comma splits this expression"),
        ("max: 1", "max: a[0]", "[", "in quotes"),
        ("  v: 0", "\tv: 0", "\t", "indent with spaces"),
        ("mass: 1.5", "mass:1.5", "mass:1.5", "`mass: 1.5`"),
        ("  sigma:", "   sigma:", ":", "indented"),
        ("[W]", "[W", "[", "the `]` that closes this"),
        ("dt + sigma", "dt  # drift\n    + sigma", "+", "the comment above"),
        ("1.5", "!!python/name:os.system", "!!python/name:os.system", "tag"),
        ("1.5", "*heavy", "*heavy", "refers to nothing"),
        ("time:", "```yaml\ntime:", "`", "Markdown fence"),
        ("v^2\n", "v^2\n---\nb: 1\n", "b: 1\n", "second YAML document"),
        ("dt + sigma", "dt\n    + sigm", "sigm", "did you mean"),
        ("v*dt", "|\n    v*dt # a\n    + w*dt", "w", "unknown name"),
        ("v*dt", "'v*dt + w*dt'", "w", "unknown name"),
        ("v*dt", "[v,  # a\n  max(v, w)][1]*dt", "w", "unknown name"),
    ],
)
def test_mistake(old, new, marked, words):
    (found,) = mistakes(edited(old, new))
    assert found.span.text == marked
    assert words in str(found)


def test_the_layout_of_a_message():
    (found,) = mistakes(edited("sigma*dW", "sigm*dW"))
    assert str(found).split("\n") == [
        "cart.yaml:15:23: unknown name `sigm`",
        "  15 |   dv: force/mass*dt + sigm*dW",
        "     |                       ^^^^",
        "  fix: did you mean `sigma`?",
    ]


def test_independent_mistakes_come_together_and_their_consequences_do_not():
    text = edited("1.5", "1.5.2", "u - x", "u - z*q", "v*dt", "v", "running", "runing", "0.2", "0")
    assert [found.span.line for found in mistakes(text)] == [3, 12, 12, 14, 17, 19]


def test_a_long_line_is_cut_around_the_mistake():
    (found,) = mistakes(edited("v^2", "v + " * 200 + "oops" + " + v" * 200))
    _, line, marker, _ = str(found).split("\n")
    assert len(line) < 120
    assert line[marker.index("^") :].startswith("oops")


def test_a_flood_of_mistakes_is_cut_short():
    assert len(mistakes(edited("v^2", "+".join(f"q{i}" for i in range(500))))) == 50


def test_a_message_holds_no_terminal_codes():
    (found,) = mistakes(edited("sigma: 0.1", 'sigma: 0.1\n  "\\e[31m": 1'))
    assert "\x1b" not in str(found)
    assert "\x1b" not in cart("time:", 'name: "\\e[31m"\ntime:').name


@pytest.mark.parametrize("section", ["time", "states", "dynamics"])
def test_a_required_section(section):
    (found,) = mistakes({key: value for key, value in mapping().items() if key != section})
    assert f"`{section}` is missing" in found.message


def test_files_that_are_no_problem(tmp_path):
    assert "cannot read" in mistakes(tmp_path / "absent.yaml")[0].message
    assert "cannot read" in mistakes(tmp_path)[0].message
    assert "empty" in mistakes("# nothing\n")[0].message
    assert "must be a mapping" in mistakes("t,y\n1,2\n")[0].message
    assert "control character" in mistakes(CART + "\x00")[0].message


def test_an_error_can_cross_between_processes():
    error = ProblemError(mistakes(edited("v*dt", "v")))
    assert str(pickle.loads(pickle.dumps(error))) == str(error)
