"""Print the table of docs/filtering.md: the filter beside Kalman's, at the last step of 40 logs."""

import numpy as np
from filter_models import filtered, kalman, model, readings

# What is compared, its state, the parameters, the steps and the particles.
CASES = [
    ("x, ordinary sensor", 0, {}, 100, 1000),
    ("x, sensor 100 times sharper than the prior", 0, {"r": 0.01}, 10, 1000),
    ("x, sensor 10^6 times sharper", 0, {"r": 1e-6}, 10, 1000),
    ("k, no process noise", 1, {"sk": 1, "q": 0, "a": 0}, 1000, 1000),
    ("k, little process noise", 1, {"sk": 1, "q": 0.1}, 1000, 1000),
    ("k, much process noise", 1, {"sk": 1}, 1000, 1000),
    ("k, much process noise", 1, {"sk": 1}, 1000, 10_000),
    ("k, much process noise and a sharp sensor", 1, {"sk": 1, "q": 1, "r": 0.01}, 1000, 1000),
]


def last_step(problem, state, steps, particles, seed):
    y = readings(problem, steps, seed)
    found, (mean, std, total) = filtered(problem, seed, particles, y=y), kalman(problem, y=y)
    error = (found.mean - mean)[-1, state] / std[-1, state]
    return error, found.std[-1, state] / std[-1, state], found.log_likelihood - total


def main():
    for name, state, parameters, steps, particles in CASES:
        problem = model("linear", **parameters)
        runs = [last_step(problem, state, steps, particles, seed) for seed in range(40)]
        errors, ratios, likelihoods = np.transpose(runs)
        print(
            f"| {name} | {steps:,} | {particles:,} | {np.sqrt(np.mean(errors**2)):.2f} "
            f"| {ratios.mean():.2f} ({ratios.min():.2f} to {ratios.max():.2f}) "
            f"| {likelihoods.mean():.2f} ± {likelihoods.std():.2f} |"
        )


if __name__ == "__main__":
    main()
