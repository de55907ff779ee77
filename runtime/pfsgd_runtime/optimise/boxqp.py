"""One step's controls: minimise move . slope + move . matrix move / 2 within bounds.

This is the primal active-set method (Nocedal and Wright, Numerical Optimization, 2006, 16.5).
"""

import math

import numpy as np

from pfsgd_runtime.native import Floats, Struct, jit


class BoxQP(Struct):
    size: int
    matrix: Floats
    slope: Floats
    lowest: Floats  # move
    highest: Floats
    move: Floats
    free: Floats  # one or zero
    step: Floats
    factor: Floats

    def __init__(self, size: int) -> None:
        super().__init__(size=size)
        self.matrix, self.factor = np.zeros((2, size, size))
        self.slope, self.lowest, self.highest, self.move, self.free, self.step = np.zeros((6, size))


@jit
def _pull(problem: BoxQP, j: int) -> float:
    """Minus the gradient at the present move."""
    pull = -problem.slope[j]
    for k in range(problem.size):
        pull -= problem.matrix[j, k] * problem.move[k]
    return float(pull)


@jit
def _newton_step(problem: BoxQP) -> bool:
    """Gaussian elimination over the free controls. False if they do not bend upward."""
    size, factor, step, free = problem.size, problem.factor, problem.step, problem.free
    for j in range(size):
        step[j] = _pull(problem, j) if free[j] else 0.0
        for k in range(size):
            factor[j, k] = problem.matrix[j, k] if free[j] and free[k] else 1.0 * (j == k)
    for j in range(size):
        if not 0.0 < factor[j, j] < math.inf:
            return False
        for i in range(j + 1, size):
            ratio = factor[i, j] / factor[j, j]
            step[i] -= ratio * step[j]
            for k in range(j + 1, size):
                factor[i, k] -= ratio * factor[j, k]
    for j in range(size - 1, -1, -1):
        for k in range(j + 1, size):
            step[j] -= factor[j, k] * step[k]
        step[j] /= factor[j, j]
    return True


@jit
def _go_to_first_bound(problem: BoxQP) -> bool:
    """Take the step, or as much as stays in bounds. Did a bound stop it?"""
    share, blocker, stop = 1.0, -1, 0.0
    for j in range(problem.size):
        bound = problem.lowest[j] if problem.step[j] < 0.0 else problem.highest[j]
        if abs(bound - problem.move[j]) < share * abs(problem.step[j]):
            share, blocker, stop = abs((bound - problem.move[j]) / problem.step[j]), j, bound
    for j in range(problem.size):
        problem.move[j] += share * problem.step[j]
    if blocker >= 0:
        problem.move[blocker], problem.free[blocker] = stop, 0.0
    return blocker >= 0


@jit
def _wants_to_move(problem: BoxQP, j: int) -> bool:
    pull, move = _pull(problem, j), problem.move[j]
    return bool((pull > 0 and move < problem.highest[j]) or (pull < 0 and move > problem.lowest[j]))


@jit
def solve_box(problem: BoxQP) -> bool:
    """The active-set method. False if the problem is not convex where it matters."""
    for j in range(problem.size):
        problem.move[j] = 0.0
    for j in range(problem.size):
        problem.free[j] = _wants_to_move(problem, j) or problem.lowest[j] < 0 < problem.highest[j]
    for _ in range(2 * problem.size + 1):
        if not _newton_step(problem):
            return False
        if _go_to_first_bound(problem):
            continue
        j = 0
        while j < problem.size and (problem.free[j] or not _wants_to_move(problem, j)):
            j += 1
        if j == problem.size:
            break
        problem.free[j] = 1.0
    return True
