"""Print the table of docs/filtering.md: the filter beside Kalman's, at the last step of 20 logs."""

import numpy as np
from filter_models import filtered, kalman, model, readings

# What is compared, its state, the parameters, the steps and the particles.
CASES = [
    ("x, ordinary sensor", 0, {}, 100, 1000),
    ("x, sensor a million times sharper than the prior", 0, {"r": 1e-6}, 10, 1000),
    ("k, no process noise", 1, {"sk": 1, "q": 0, "a": 0}, 1000, 1000),
    ("k, much process noise", 1, {"sk": 1}, 1000, 1000),
    ("k, much process noise", 1, {"sk": 1}, 1000, 10_000),
    ("k, much process noise and a sharp sensor", 1, {"sk": 1, "q": 1, "r": 0.01}, 1000, 1000),
]


def last_step(problem, state, steps, particles, seed):
    y = readings(problem, steps, seed)
    found, (mean, std, total) = filtered(problem, seed, particles, y=y), kalman(problem, y=y)
    error = (found.mean - mean)[-1, state] / std[-1, state]
    ratio = found.std[-1, state] / std[-1, state]
    return error, ratio, found.log_likelihood - total, bool(found.warnings)


def main():
    for name, state, parameters, steps, particles in CASES:
        problem = model("linear", **parameters)
        runs = [last_step(problem, state, steps, particles, seed) for seed in range(20)]
        errors, ratios, likelihoods, warned = np.transpose(runs)
        print(
            f"| {name} | {steps:,} | {particles:,} | {np.sqrt(np.mean(errors**2)):.2f} "
            f"| {ratios.mean():.2f} ({ratios.min():.2f} to {ratios.max():.2f}) "
            f"| {likelihoods.mean():.2f} ± {likelihoods.std():.2f} | {warned.mean():.0%} |"
        )


if __name__ == "__main__":
    main()
