"""Closed loops on paired runs."""

from collections.abc import Iterator, Sequence

from benchmarks.gallery.catalogue import GALLERY, model_of
from benchmarks.gallery.tables import header, measured, row
from pfsgd_runtime import simulate

MODES = ("none", "mean", "belief", "state")
# More where runs are cheap and their costs vary widely.
RUNS = dict.fromkeys(GALLERY, 30) | {"epidemic": 200, "portfolio": 1000, "ferry": 200}


def table(names: Sequence[str], count: int | None, seed: int) -> Iterator[str]:
    yield header("problem", "runs", *MODES, "belief - none", "belief - mean", "unconverged")
    for name in names:
        model, runs = model_of(name), count or RUNS[name]
        results = [simulate(model, runs=runs, seed=seed, feedback=mode) for mode in MODES]
        none, mean, belief, state = (result.costs for result in results)
        gains = [measured(belief - other, "+") for other in (none, mean)]
        stuck = sum(result.unconverged for result in results) / (runs * (3 * model.steps + 1))
        yield row(
            name, str(runs), *map(measured, (none, mean, belief, state)), *gains, f"{stuck:.1%}"
        )
