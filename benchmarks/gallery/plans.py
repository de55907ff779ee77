"""Each plan beside its independent optimum, both judged by the independent model."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from benchmarks.gallery import gallery_models, textbook_models
from benchmarks.gallery.catalogue import GALLERY, model_of, store_optimum, stored_optima
from benchmarks.gallery.optima import noisy_costs, quiet_cost, solve
from benchmarks.gallery.reference import Maker
from benchmarks.gallery.tables import header, mean_and_error, row
from pfsgd_runtime import ComputationError, Plan, plan

FRESH_PATHS = 8192


def maker_of(name: str) -> Maker:
    return getattr(gallery_models if name in GALLERY else textbook_models, name)


def solve_again(names: Sequence[str]) -> Iterator[str]:
    for name in names:
        store_optimum(name, solve(maker_of(name)))
        yield f"stored the optima of {name}"


def table(names: Sequence[str], seed: int) -> Iterator[str]:
    yield header(
        "problem", "optimum, no noise", "gap recovered", "optimum, with noise", "extra cost"
    )
    for name in names:
        try:
            yield row(name, *_quiet(name, seed), *_noisy(name, seed))
        except ComputationError as error:
            yield row(name, "", "", "", str(error).splitlines()[0])


def _quiet(name: str, seed: int) -> tuple[str, str]:
    stored, ours = stored_optima()[name], plan(model_of(name).with_parameters(noise=0), seed=seed)
    cost = quiet_cost(maker_of(name)(0), ours.controls)
    if not math.isclose(cost, ours.cost, rel_tol=1e-7):
        raise SystemExit(f"{name}: one plan costs {ours.cost} by the file and {cost} by CasADi")
    share = (stored["first_guess_cost"] - cost) / (
        stored["first_guess_cost"] - stored["quiet_cost"]
    )
    # The first guess can be so bad that the share says little, so the excess is shown too.
    excess = (cost - stored["quiet_cost"]) / abs(stored["quiet_cost"])
    text = f"{share:.4%} ({excess:+.3%}){_doubt(ours)}"
    return f"{stored['quiet_cost']:.7g}", text


def _noisy(name: str, seed: int) -> tuple[str, str]:
    stored, ours = stored_optima()[name], plan(model_of(name), seed=seed)
    problem, controls = maker_of(name)(1), np.array(stored["noisy_controls"])
    best, costs = (noisy_costs(name, problem, u, FRESH_PATHS) for u in (controls, ours.controls))
    cost, error = mean_and_error(costs)
    if not abs(cost - ours.cost) <= 6 * math.hypot(error, ours.cost_se) + 1e-9 * abs(cost):
        raise SystemExit(f"{name}: one plan costs {ours.cost} by the file and {cost} by CasADi")
    extra, error = mean_and_error((costs - best) / abs(best.mean()))
    text = f"{extra:+.3%}" + (f" ± {error:.3%}" if error else "") + _doubt(ours)
    return f"{stored['noisy_cost']:.4g}", text


def _doubt(result: Plan) -> str:
    return "" if result.converged else ", not converged"
