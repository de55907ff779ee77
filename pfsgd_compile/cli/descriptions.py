"""Results in words, for a person at a terminal."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, cast

import numpy as np

from pfsgd_compile.cli.sketch import sketch
from pfsgd_compile.cli.terminal import counted, table
from pfsgd_runtime.reports.curves import plane_of
from pfsgd_runtime.reports.text import one_line
from pfsgd_runtime.results import Array, Plan, Result, Simulation

if TYPE_CHECKING:
    from pfsgd_runtime import FilterResult

_MOST_STATES, _MOST_CONTROLS, _MOST_TIMES = 12, 6, 6
_FEEDBACK = {
    "belief": "feedback from the belief",
    "mean": "feedback from the belief's mean",
    "state": "feedback from the true state",
    "none": "no feedback",
}


def describe(result: Result) -> str:
    if isinstance(result, Plan):
        parts = _plan(result)
    elif isinstance(result, Simulation):
        parts = _simulation(result)
    else:
        parts = _filtered(cast("FilterResult", result))
    return f"{one_line(result.model.name)}: " + "\n\n".join(parts)


def _cost(cost: float, error: float | None) -> str:
    return f"cost {cost:.6g}" + (f" +- {error:.2g} (standard error)" if error else "")


def _plan(plan: Plan) -> list[str]:
    status = "converged" if plan.converged else f"NOT converged ({plan.status.replace('_', ' ')})"
    if plan.status == "infeasible":
        status = "INFEASIBLE; this is the least violating one,"
    kind = "plan" if plan.gains is None else "feedback plan"
    heading = f"a {kind} of {counted(len(plan.controls), 'step')}, {status}"
    parts = [
        f"{heading} after {counted(plan.iterations, 'iteration')}\n{_cost(plan.cost, plan.cost_se)}"
    ]
    parts += _decisions(plan.decisions) + _constraints(plan)
    if names := plan.model.controls:
        held = np.repeat(plan.t, 2)[1:-1], np.repeat(plan.controls[:, 0], 2)
        parts += [sketch(*held, "t", names[0]), _some_controls(plan)]
    if plan.gains is not None:
        parts += [
            "The control is clip(controls + gains (estimate - reference)); see --json or --out."
        ]
    return parts


def _decisions(decisions: Mapping[str, Any]) -> list[str]:
    rows = [
        (name, ", ".join(f"{v:.6g}" for v in np.ravel(value))) for name, value in decisions.items()
    ]
    return [table([("decision", "value"), *rows])] if rows else []


def _constraints(plan: Plan) -> list[str]:
    """The worst first, in case some are left out."""
    ranked = sorted(plan.constraints.items(), key=lambda pair: -pair[1].violation)
    is_random = any(each.probability is not None for _, each in ranked)
    rows = [("constraint", "missed by", "tightest at t", "lowest chance" * is_random)]
    for name, each in ranked[:_MOST_STATES]:
        chance = "" if each.probability is None else f"{each.probability:.4g}"
        rows.append((name, f"{each.violation:.2g}", f"{each.t:.5g}", chance))
    return [table(rows) + _more(len(ranked) - _MOST_STATES)] if ranked else []


def _violations(result: Simulation) -> list[str]:
    ranked = sorted(result.violations.items(), key=lambda pair: -pair[1].max())
    rows = [(name, f"{shares.max():.1%}") for name, shares in ranked[:_MOST_STATES]]
    heading = ("constraint", "runs that broke it at the worst step")
    return [table([heading, *rows]) + _more(len(ranked) - _MOST_STATES)] if ranked else []


def _some_controls(plan: Plan) -> str:
    names = plan.model.controls
    steps = sorted({round(n) for n in np.linspace(0, len(plan.controls) - 1, _MOST_TIMES)})
    rows = [(plan.t[n], *plan.controls[n, :_MOST_CONTROLS]) for n in steps]
    return table([("t", *names[:_MOST_CONTROLS]), *rows]) + _more(len(names) - _MOST_CONTROLS)


def _simulation(result: Simulation) -> list[str]:
    count, steps = len(result.costs), result.model.steps
    heading = f"{counted(count, 'run')} of {counted(steps, 'step')}, {_FEEDBACK[result.feedback]}"
    ends = {"true": result.states, "estimate": result.estimates, "std": result.spreads}
    return [
        f"{heading}\n{_cost(result.cost, result.cost_se)}",
        *_decisions(result.decisions),
        *_violations(result),
        _first_run(result),
        _at_the_end(result, result.t, ends),
    ]


def _first_run(result: Simulation) -> str:
    match plane_of(result):
        case (x, y) if x.truth is not None and y.truth is not None:
            picture = sketch(x.truth, y.truth, x.name, y.name, is_path=True)
            return f"The plant's path in the first run, from o to @:\n{picture}"
    picture = sketch(result.t, result.states[:, 0], "t", result.model.states[0])
    return f"The plant in the first run:\n{picture}"


def _filtered(result: "FilterResult") -> list[str]:
    heading = f"{counted(len(result.t), 'row')} {'smoothed' if result.smoothed else 'filtered'}"
    heading += f"\nlog-likelihood {result.log_likelihood:.6g}"
    if result.log_likelihood_se > 1e-9:  # less is rounding
        heading += f" +- {result.log_likelihood_se:.2g} (standard error)"
    ess = f"{np.median(result.ess):.0f} at the median, {result.ess.min():.0f} at the lowest"
    return [
        f"{heading}\neffective sample size {ess}",
        sketch(result.t, result.mean[:, 0], "t", result.model.states[0]),
        _at_the_end(result, result.t, {"mean": result.mean, "std": result.std}),
    ]


def _at_the_end(result: Result, t: Array, columns: Mapping[str, Array]) -> str:
    names = result.model.states
    rows = list(zip(names, *(values[-1] for values in columns.values()), strict=True))
    shown = table([(f"at t = {t[-1]:g}", *columns), *rows[:_MOST_STATES]])
    return shown + _more(len(names) - _MOST_STATES)


def _more(count: int) -> str:
    return f"\nand {count} more" if count > 0 else ""
