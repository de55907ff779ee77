"""A particle fit beside pypomp's IF2, from the same wrong start, on a simulated outbreak."""

from typing import Any

import numpy as np

from benchmarks.measuring import duration, heading, race, ratio, row, use_one_core
from benchmarks.peers.pypomp_measles import (
    POPULATION,
    RECOVERY,
    SIZE,
    SUBSTEPS,
    SUSCEPTIBLE,
    Measles,
)
from pfsgd_compile import compile_problem
from pfsgd_runtime import filter_log, fit

ROUNDS, WEEKS = 5, 50
START, TRUTH = {"beta": 11.0, "rho": 0.5}, {"beta": 16.0, "rho": 0.25}
PEER_SETTINGS = ((1000, 10), (1000, 30), (2000, 100))  # particles and iterations
PROBLEM = {
    "time": {"horizon": 1, "steps": 1, "substeps": SUBSTEPS},
    "parameters": START,
    "states": {"S": SUSCEPTIBLE, "I": 2, "H": {"initial": 0, "reset": "cases"}},
    "noises": ["W1", "W2"],
    "definitions": {"a": f"beta*max(S, 0)*max(I, 0)/{POPULATION}", "b": f"{RECOVERY}*max(I, 0)"},
    "dynamics": {
        "dS": "-a*dt - sqrt(a)*dW1",
        "dI": "(a - b)*dt + sqrt(a)*dW1 - sqrt(b)*dW2",
        "dH": "b*dt + sqrt(b)*dW2",
    },
    "observations": {"cases": f"negative_binomial(rho*max(H, 0) + 1e-3, {SIZE})"},
    "fit": {"beta": {"min": 0}, "rho": {"min": 0, "max": 1}},
}


def outbreak() -> Any:
    """The weekly reports of the first simulated outbreak that does not die out."""
    random = np.random.default_rng(0)
    while True:
        well, ill, recovered = SUSCEPTIBLE, 2.0, np.zeros(WEEKS)
        for step in range(WEEKS * SUBSTEPS):
            means = np.array([TRUTH["beta"] * well / POPULATION, RECOVERY]) * max(ill, 0) / SUBSTEPS
            caught, cured = random.normal(means, np.sqrt(means))
            well, ill = well - caught, ill + caught - cured
            recovered[step // SUBSTEPS] += cured
        if recovered.sum() > SUSCEPTIBLE / 4:
            reported = TRUTH["rho"] * np.maximum(recovered, 0) + 1e-3
            return random.negative_binomial(SIZE, SIZE / (SIZE + reported))


def main() -> None:
    use_one_core()
    model, log = compile_problem(PROBLEM), {"cases": outbreak()}
    peer = Measles(log["cases"], START)
    rivals = {"pfsgd": lambda seed: fit(model, log, seed=seed, threads=1).estimates}
    for particles, iterations in PEER_SETTINGS:
        name = f"pypomp, {particles:,} particles, {iterations} iterations"
        rivals[name] = lambda seed, j=particles, m=iterations: peer.fitted(j, m, seed)  # type: ignore[misc]
    seconds, answers = race(rivals, ROUNDS)

    def judged(values: Any) -> float:
        plain = model.with_settings({**values, "solver.method": "paper"})
        return filter_log(plain, log, particles=100_000).log_likelihood

    heading("fit", "time", "over pfsgd's", "log-likelihood reached: mean, worst")
    for name, found in answers.items():
        reached = np.array([judged(values) for values in found])
        times = duration(seconds[name]), ratio(seconds[name], seconds["pfsgd"])
        row(name, *times, f"{reached.mean():.2f}, {reached.min():.2f}")


if __name__ == "__main__":
    main()
