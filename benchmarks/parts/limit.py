"""The Dubins path step, piece by piece, beside the least time that its multiplications allow."""

import math
from typing import Any

import numpy as np

from benchmarks.machine_code import MULTIPLY, assembly_of, count, instructions_in, usual_loops
from benchmarks.measuring import PROBLEMS, duration, figure, heading, race, row, use_one_core
from benchmarks.parts.scalar import sixteen_descents
from pfsgd_compile import compile_problem
from pfsgd_runtime import Model
from pfsgd_runtime.native import LANES, LaneRows, View, jit, lane_rows, multiply_add
from pfsgd_runtime.native.kernels import CostlessKernel
from pfsgd_runtime.planners.paper import SharedLanes, _descend, iterate
from pfsgd_runtime.randomness import fill_normals
from pfsgd_runtime.randomness.streams import _cartesian, _next, _polar, _two_rows

REPEATS, ROUNDS, CHAINS = 10_000, 15, 4
PIECES = ("noise", "forward", "adjoint", "update")
_STORE = r"v?mov\w+\t%[xyz]mm\d+, .*\((?!%rsp)"
_OTHER = rf"(?!{MULTIPLY}|v?mov|v?p?broadcast).*%[xyz]mm"


@jit
def only_multiply(rows: LaneRows, repeats: int) -> None:
    """Independent chains that keep every multiplier busy, and just fit AVX2's registers."""
    a, b, c, d = rows[0], rows[1], rows[2], rows[3]
    for _ in range(repeats):
        a, b = multiply_add(a, a, a), multiply_add(b, b, b)
        c, d = multiply_add(c, c, c), multiply_add(d, d, d)
    rows[0] = a + b + c + d


@jit
def repeat_piece(lanes: SharedLanes, piece: int, repeats: int) -> None:
    system, paths, steps = lanes.system, lanes.paths, lanes.steps
    P, T, U, dW, X, kept = system.P, system.T, paths.U, paths.dW, paths.X, paths.kept
    for _ in range(repeats):
        if piece == 0:
            fill_normals(lanes.streams, dW, steps * system.noises, math.sqrt(system.dt))
        elif piece == 1:
            lanes.forward(steps, P, T, U, dW, X, kept, lanes.costs)
        elif piece == 2:
            system.backward_paper(steps, P, T, U, dW, X, kept, paths.G)
        else:
            _descend(lanes, 0)


@jit
def two_normals(rows: LaneRows) -> None:
    """One turn of each loop of `fill_normals`, with no unrolling to confuse the count."""
    bits, rows[0], rows[1], rows[2], rows[3] = _next(rows[0], rows[1], rows[2], rows[3])
    rows[4], rows[5] = _two_rows(_cartesian(_polar(bits)), rows[6])


def tally(instructions: list[str]) -> Any:
    return np.array([count(instructions, pattern) for pattern in (MULTIPLY, _OTHER, _STORE)], float)


def count_pieces(model: Model, rows: Any) -> dict[str, Any]:
    """The instructions of one step. A loop may be unrolled, so it is scaled by what it stores."""
    two_normals(rows)
    noise = tally(instructions_in(assembly_of(two_normals)))
    width = noise[2] / 6  # vectors to one Lanes
    noise[2] = 5 * width  # not the state, but three rows that wait between the loops

    def loop_of(assembly: str, stored_rows: int) -> Any:
        found = tally(usual_loops(assembly))
        return found * (stored_rows * width / found[2])

    forward = model._module.forward.assembly(CostlessKernel)
    return {
        "noise": noise * len(model.noises) / 2,
        "forward": loop_of(forward, len(model.states) + model._layout.kept),
        "adjoint": loop_of(model._module.backward_paper.assembly(), len(model.controls)),
        "update": width * np.array([1, 2, 1]),  # a multiply-add, two bounds and a store
    }


def main() -> None:
    use_one_core()
    model = compile_problem(PROBLEMS / "dubins.yaml")
    zeros: Any = View(lane_rows(7), LaneRows)  # as many rows as `two_normals` uses
    lanes, apart = sixteen_descents(model), sixteen_descents(model)
    apart.schedule[0] = math.inf  # steps of zero, since the pieces repeat one gradient
    rivals = {name: lambda _, k=k: repeat_piece(apart, k, REPEATS) for k, name in enumerate(PIECES)}
    together = {"whole": lambda _: iterate(lanes, REPEATS)}
    peak = {"peak": lambda _: only_multiply(zeros, REPEATS * model.steps)}
    seconds, _ = race(rivals | together | peak, ROUNDS)
    step = {name: np.median(s) / (REPEATS * model.steps * LANES) for name, s in seconds.items()}
    counts = count_pieces(model, zeros)
    per_multiply = step["peak"] / (CHAINS * counts["update"][0])
    counts["whole"] = sum(counts.values())
    heading("piece", "multiplications", "other operations", "stores", "limit", "measured", "ratio")
    for name, (multiplies, *others) in counts.items():
        limit = multiplies * per_multiply
        times = duration(limit), duration(step[name]), figure(step[name] / limit)
        row(name, *(f"{n:.0f}" for n in (multiplies, *others)), *times)
    print(
        f"\nCounts are vector instructions for {LANES} paths, and times are for one path.", end=" "
    )
    print(f"This core needs {duration(per_multiply * LANES)} for a vector multiplication.")


if __name__ == "__main__":
    main()
