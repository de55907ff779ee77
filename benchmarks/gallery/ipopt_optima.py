"""Solve the noise-free problems of a folder again with IPOPT, and rewrite its optima.json.

python -m benchmarks.gallery.ipopt_optima classics [PROBLEM ...]
"""

import argparse
import json
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.gallery.casadi_reader import ProblemFile
from benchmarks.gallery.catalogue import CLASSICS, CONSTRAINED, HERE, path_of
from benchmarks.gallery.shooting import Shooting, Solution
from pfsgd_compile import compile_problem
from pfsgd_runtime import plan

FOLDERS = {"classics": CLASSICS, "constrained": CONSTRAINED}
UNITS = {"push": 3e3, "shift": 1e-9, "coolant": 4.0}  # of controls without bounds, if far from 1
FLOORS = {"penicillin": 0.0}  # of states; a negative concentration crosses a pole
# Random guesses seldom find these optima, so the search also starts near the published ones.
PUBLISHED_PLANS = {
    "bifunctional": [[0.666, 0.673, 0.676] + [0.9] * 7],
    "luus_cstr": [np.geomspace(4.5, 0.1, 40).tolist()],
}
# IPOPT starts from our own plan too. No other guess finds the best on park_ramirez or zermelo.
FROM_OUR_PLAN = ("crane", "park_ramirez", "penicillin", "zermelo")
SAME_MINIMUM = 1e-5  # relative difference in cost


def solve(path: Path, guesses: int) -> dict[str, Any]:
    problem = Shooting(ProblemFile(path), UNITS, FLOORS.get(path.stem, -np.inf))
    starts = list(problem.guesses(guesses))
    first = starts[0]

    def start_at(controls: Any, decisions: Any = first.decisions) -> Solution:
        return Solution(problem.roll(controls, decisions)[0], controls, decisions)

    if path.stem in PUBLISHED_PLANS:
        starts.append(start_at(np.array(PUBLISHED_PLANS[path.stem])))
    rough = list(filter(None, map(problem.solve, starts)))
    if path.stem in FROM_OUR_PLAN:
        ours = plan(compile_problem(path))
        starts.append(start_at(ours.controls.T, np.reshape([*ours.decisions.values()], (-1, 1))))
        rough.append(starts[-1])
    # A guess can cost a million times the optimum, so each is solved again at its own scale.
    polished = (problem.solve(start, nearby=True) for start in rough)
    minima = sorted(filter(None, polished), key=lambda solution: solution.cost)
    if not minima:
        raise SystemExit(f"IPOPT failed on {path.name} from every guess")
    best = minima[0]
    others = [s.cost for s in minima if s.cost - best.cost > SAME_MINIMUM * abs(best.cost)]
    entry = {
        "cost": best.cost,
        "first_guess_cost": first.cost,
        "cost_at_a_quarter_step": problem.roll(best.controls, best.decisions, finer=4)[0],
        "guesses": len(starts),
        "reached_by": len(minima) - len(others),
        "other_minima": sorted({float(f"{cost:.5g}") for cost in others}),
    }
    if "constraints" in problem.file.sections:
        decisions = zip(problem.file.decisions, best.decisions.ravel().tolist(), strict=True)
        entry |= {"decisions": dict(decisions), "active": best.active}
    return entry


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", choices=FOLDERS)
    parser.add_argument("problems", nargs="*", help="by default, all")
    parser.add_argument("--guesses", type=int, default=8)
    options = parser.parse_args()
    store = HERE / options.folder / "optima.json"
    entries = json.loads(store.read_text()) if store.exists() else {}
    for name in options.problems or FOLDERS[options.folder]:
        entries[name] = entries.get(name, {}) | solve(path_of(name), options.guesses)
        print(name, json.dumps(entries[name]), flush=True)
        lines = (f"{json.dumps(key)}: {json.dumps(entries[key])}" for key in sorted(entries))
        store.write_text("{\n" + ",\n".join(lines) + "\n}\n")


if __name__ == "__main__":
    main()
