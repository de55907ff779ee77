"""`inspect` shows the limits, and `check` tests their kernels."""

from constraints_support import cart

from pfsgd_compile.inspection import as_latex, as_text, check_derivatives
from pfsgd_runtime import Model


def test_inspect_shows_each_limit_and_its_derivatives():
    text = as_text(cart())
    for line in (
        "T is a decision, at least shortest, at most longest",
        "a changes at a rate of at most jerk, from 0",
        "arrive: x == goal at the end",
        "c[speed, 1] = v - top_speed",
        "c_x[speed, 0, v] = -1",
    ):
        assert f"  {line}\n" in text
    assert "Constraints and their derivatives" in as_latex(cart())


def test_check_passes_the_kernels_and_finds_a_wrong_slope():
    model = cart(longest=2)
    found = {each.name: each.passed for each in check_derivatives(model)}
    assert found["c_x"] and found["c_u"] and found["constraints"]
    head, name, tail = model.source.partition("def relations_adjoint")
    broken = Model(head + name + tail.replace("Y_x +", "Y_x + 1.01 *", 1))
    failed = [each for each in check_derivatives(broken) if not each.passed]
    assert [each.name for each in failed] == ["c_x"]
