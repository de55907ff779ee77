"""`Objective`: the cost of one flat vector. `Descent`: a vector on its way to the least cost."""

from pfsgd_runtime.native import Floats, Host, Method, Struct, as_lanes, jit, where
from pfsgd_runtime.optimise.vectors import copy, new_vector, new_vectors, runs_of

ROUNDING = 1e-15  # of a cost, relative to its size


class Objective(Struct):
    """What the vector means is its owner's business. Vectors are laid out as in `vectors`."""

    host: Host
    size: int
    groups: int  # variable k is in group k % groups, and a group has one unit
    box: Floats  # two rows: the lower and the upper bounds, and zeros in the padding
    # evaluate(x, gradient) returns the cost, or infinity if it or the gradient is not finite.
    evaluate: Method[[Floats, Floats], float]
    spread: float  # the standard deviation of the samples whose mean was the last cost
    constant: float  # the part of the cost that is known not to depend on the vector

    def __init__(self, host: Host, capacity: int, groups: int) -> None:
        super().__init__(host=host, size=capacity, groups=groups, box=new_vectors(2, capacity))


class Descent(Struct):
    objective: Objective
    x: Floats
    cost: float
    spread: float
    gradient: Floats
    free: Floats  # one where no bound holds the variable, else zero
    direction: Floats
    trial: Floats
    trial_gradient: Floats
    found: Floats  # two rows: the best trial of a line search, and its gradient
    found_spread: float
    is_blocked: bool  # the last line search met a trial with no finite cost
    blocked: Floats  # the nearest such trial
    scales: Floats  # [group], the step that suits a gradient of one; zero if none is known
    scale: Floats  # the same for each variable

    def __init__(self, objective: Objective, x: Floats) -> None:
        names = ("gradient", "free", "direction", "trial", "trial_gradient", "blocked", "scale")
        rows = new_vectors(len(names) + 2, len(x))
        super().__init__(objective=objective, x=x, **dict(zip(names, rows, strict=False)))
        self.found, self.scales = rows[-2:], new_vector(objective.groups)


@jit
def refresh(descent: Descent) -> None:
    """Evaluate x, after it or the objective has changed."""
    descent.cost = descent.objective.evaluate(descent.x, descent.gradient)
    descent.spread = descent.objective.spread


@jit
def cost_size(descent: Descent) -> float:
    """The cost's magnitude, leaving out a constant that only inflates it."""
    return min(abs(descent.cost), abs(descent.cost - descent.objective.constant))


@jit
def keep_trial(descent: Descent) -> None:
    """Set aside the trial that was just evaluated, as the one to move to."""
    copy(descent.found, descent.trial, descent.objective.size)
    copy(descent.found[1:], descent.trial_gradient, descent.objective.size)
    descent.found_spread = descent.objective.spread


@jit
def note_blocked(descent: Descent) -> None:
    descent.is_blocked = True
    copy(descent.blocked, descent.trial, descent.objective.size)


@jit
def mark_free(descent: Descent) -> None:
    """A variable is held when it is on a bound and the gradient presses it there."""
    lower, upper = as_lanes(descent.objective.box), as_lanes(descent.objective.box[1:])
    for k in range(runs_of(descent.objective.size)):
        x, gradient = as_lanes(descent.x)[k], as_lanes(descent.gradient)[k]
        held = ((x <= lower[k]) & (gradient >= 0.0)) | ((x >= upper[k]) & (gradient <= 0.0))
        as_lanes(descent.free)[k] = where(held, 0.0, 1.0)
