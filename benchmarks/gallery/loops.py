"""Closed loops on paired runs."""

from collections.abc import Iterator, Sequence

from benchmarks.gallery.catalogue import GALLERY, model_of
from benchmarks.gallery.tables import header, measured, row
from pfsgd_runtime import simulate

MODES = {
    "none": {"feedback": "none"},
    "mean": {"feedback": "mean"},
    "open-loop": {"policy": "open-loop"},
    "default": {},
    "state": {"feedback": "state"},
}
# More where runs are cheap and their costs vary widely.
RUNS = dict.fromkeys(GALLERY, 20) | {"epidemic": 50, "portfolio": 200, "ferry": 200, "quadrotor": 8}


def table(names: Sequence[str], count: int | None, seed: int) -> Iterator[str]:
    yield header("problem", "runs", *MODES, "default - mean", "default - open-loop")
    for name in names:
        model, runs = model_of(name), count or RUNS[name]
        results = [simulate(model, runs=runs, seed=seed, **mode) for mode in MODES.values()]
        _, mean, open_loop, default, _ = costs = [result.costs for result in results]
        gains = [measured(default - other, "+") for other in (mean, open_loop)]
        yield row(name, str(runs), *map(measured, costs), *gains)
