"""Closed-loop costs over the exact optimum, for each kind of plan, on paired runs."""

from collections.abc import Iterator, Sequence

from benchmarks.gallery.catalogue import folder_optima, model_of
from benchmarks.gallery.tables import header, measured, row
from pfsgd_runtime import simulate

RUNS = 200
PLANS = {
    "from the mean": {"feedback": "mean"},
    "open-loop": {"policy": "open-loop"},
    "feedback": {"policy": "feedback"},
}


def table(names: Sequence[str], runs: int, seed: int) -> Iterator[str]:
    yield header("problem", "optimum", *PLANS)
    for name in names:
        model, best = model_of(name), folder_optima("feedback")[name]["cost"]
        results = [simulate(model, runs=runs, seed=seed, **options) for options in PLANS.values()]
        yield row(name, f"{best:.3g}", *(measured(result.costs / best) for result in results))
