"""Closed loops on paired runs."""

from collections.abc import Iterator, Sequence

from benchmarks.gallery.catalogue import model_of
from benchmarks.gallery.tables import header, measured, row
from pfsgd_runtime import simulate

MODES = ("none", "mean", "belief", "state")


def table(names: Sequence[str], runs: int, seed: int) -> Iterator[str]:
    yield header("problem", *MODES, "belief - none", "belief - mean", "plans not converged")
    for name in names:
        model = model_of(name)
        results = [simulate(model, runs=runs, seed=seed, feedback=mode) for mode in MODES]
        none, mean, belief, state = (result.costs for result in results)
        gains = [measured(belief - other, "+") for other in (none, mean)]
        stuck = sum(result.unconverged for result in results) / (runs * (3 * model.steps + 1))
        yield row(name, *map(measured, (none, mean, belief, state)), *gains, f"{stuck:.1%}")
