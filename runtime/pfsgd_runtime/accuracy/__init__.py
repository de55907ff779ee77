"""Would a finer time step change an answer?"""

from pfsgd_runtime.accuracy.checks import (
    ControllerCheck,
    FilterCheck,
    check_plan,
    check_runs,
    expect_check,
)

__all__ = ["ControllerCheck", "FilterCheck", "check_plan", "check_runs", "expect_check"]
