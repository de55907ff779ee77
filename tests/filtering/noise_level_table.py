"""Print the table of hidden noise levels in docs/filtering.md."""

import numpy as np
from filter_models import filtered
from noise_level_models import STEPS, noisy_model, solved_log

# The problem, the sensor's noise, the true level, the particles and the logs.
CASES = [
    ("walk", 0.05, 1, 1000, 16),
    ("walk", 0.05, 1, 10_000, 8),
    ("velocity", 0.001, 1, 10_000, 4),
    ("volatility", 0.01, 1, 1000, 16),
]


def compared(name, r, level, particles, logs):
    """By log: the error in true spreads, the ratio of spreads, the likelihood's error, warnings."""
    problem, rows = noisy_model(name).with_parameters(r=r), []
    for seed in range(logs):
        y, mean, std, likelihood = solved_log(name, r, seed, level)
        found = filtered(problem, seed, particles, y=y)
        error, ratio = (found.mean[-1, -1] - mean) / std, found.std[-1, -1] / std
        rows.append((error, ratio, found.log_likelihood - likelihood, bool(found.warnings)))
    return np.transpose(rows)


def main():
    for name, r, level, particles, logs in CASES:
        errors, ratios, likelihoods, warned = compared(name, r, level, particles, logs)
        print(
            f"| {name}, r = {r} | {STEPS} | {particles:,} "
            f"| {np.sqrt(np.mean(errors**2)):.2f} "
            f"| {ratios.mean():.2f} ({ratios.min():.2f} to {ratios.max():.2f}) "
            f"| {likelihoods.mean():.2f} ± {likelihoods.std():.2f} | {warned.mean():.0%} |"
        )


if __name__ == "__main__":
    main()
