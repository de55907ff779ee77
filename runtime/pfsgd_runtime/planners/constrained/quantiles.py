"""The augmented Lagrangian of a plan over a fixed sample of paths, with its exact gradient.

A chance constraint bounds a smoothed quantile q of the paths' values c (Pena-Ordieres, Luedtke and
Waechter, SIAM J. Optim. 30, 2020). With a smooth step S, and a width w that is a share of the
values' standard deviation, q solves

    mean of S((q - c) / w) = probability.

Other relations hold for the mean. A first pass over the paths finds each q, and its slope by each
c. A second carries those slopes back through the paths' adjoint.

Under feedback the gains act on the deviation from the plan's own nominal trajectory. The plan then
moves the paths as it would with no gains, and so Newton's metric along that trajectory still fits.
"""

import math

import numpy as np

from pfsgd_runtime.maths import hinge, hinge_area, log
from pfsgd_runtime.native import (
    LANES,
    Floats,
    LaneRows,
    Method,
    Struct,
    as_floats,
    clip,
    count_from,
    jit,
    lane_rows,
    largest,
    maximum,
    minimum,
    pulse,
    smallest,
    splat,
    total,
    where,
)
from pfsgd_runtime.optimise.objective import Objective
from pfsgd_runtime.optimise.vectors import all_finite
from pfsgd_runtime.planners.constrained.form import Form, Tracer, follow
from pfsgd_runtime.planners.policy.paths import (
    PolicyPaths,
    cost_spread,
    mean_cost,
    run_backward,
    run_forward,
)

MEAN = -1.0  # in place of a probability
_WIDTH = 0.5  # it may be wide, because `calibration` takes out the bias
_ALIKE = 1e-13  # of their size: values that differ by less differ by rounding
_MOST_STEPS = 60  # of the search for a quantile, which halves its range where Newton's step fails


class Sample(Struct):
    """Paths, and the relations along them."""

    paths: PolicyPaths
    tracer: Tracer  # the nominal trajectory
    count: int  # of relations
    values: LaneRows  # [step * count + relation, block]
    point: LaneRows  # scratch

    def __init__(self, paths: PolicyPaths, tracer: Tracer, form: Form, steps: int) -> None:
        values = lane_rows((steps + 1) * form.count, len(paths.costs))
        super().__init__(paths=paths, tracer=tracer, count=form.count, values=values)
        self.point = lane_rows(2, form.count)


class Quantiles(Struct):
    """Arrays of `Floats` are [step, relation], or else [relation]."""

    sample: Sample
    objective: Objective
    has_gains: bool
    probabilities: Floats
    is_equality: Floats
    penalties: Floats
    shifts: Floats
    softness: Floats
    barrier: float
    bounds: Floats  # [side, control]; infinite where there is no barrier
    # Of the last evaluation
    cost: float
    found: Floats
    means: Floats
    deviations: Floats
    # Scratch
    G: LaneRows
    Y: LaneRows

    def __init__(self, sample: Sample, steps: int) -> None:
        paths, system, count = sample.paths, sample.paths.system, sample.count
        objective = Objective(paths.host, steps * system.controls, system.controls)
        super().__init__(sample=sample, objective=objective, bounds=np.zeros((2, system.controls)))
        self.probabilities, self.is_equality, self.softness = np.zeros((3, count))
        self.penalties, self.shifts = np.zeros((2, steps + 1, count))
        self.found, self.means, self.deviations = np.zeros((3, steps + 1, count))
        self.G, self.Y = lane_rows(system.substeps, system.controls), lane_rows(1, system.states)
        paths.state_seeds = lane_rows(len(paths.costs) * steps, system.states)
        paths.control_seeds = lane_rows(len(paths.costs) * steps, system.controls)
        paths.has_seeds, objective.evaluate = True, Method(_evaluate, self)


@jit
def _place(paths: PolicyPaths, i: int) -> int:
    """The row of the history that holds time i. At the end its controls are a step's unclipped."""
    return i * (paths.system.substeps + 1) - (i == paths.steps)


@jit
def run_sample(sample: Sample) -> float:
    """Fill `values`, and return the mean cost."""
    paths, system, count = sample.paths, sample.paths.system, sample.count
    for block in range(paths.blocks):
        run_forward(paths, block, 0)
        for i in range(paths.steps + 1):
            at, T = _place(paths, i), system.T[(paths.row + i) * system.substeps :]
            sample.tracer.relations(system.P, T, paths.U[at:], paths.X[at:], sample.point)
            for k in range(count):
                sample.values[i * count + k, block] = sample.point[0, k]
    fine = paths.blocks * paths.steps * system.substeps
    paths.path_steps += LANES * fine
    pulse(paths.host, 3.0 * fine * system.step_work)
    return mean_cost(paths)


@jit
def _smoothed_quantile(values: LaneRows, blocks: int, probability: float, width: float) -> float:
    lowest, highest = values[0], values[0]
    for block in range(blocks):
        lowest, highest = minimum(lowest, values[block]), maximum(highest, values[block])
    low, high = smallest(lowest) - width, largest(highest) + width
    # Half a path off a whole number, so that the answer is never in a gap between the values
    wanted, q = int(probability * LANES * blocks) + 0.5, low + probability * (high - low)
    for _ in range(_MOST_STEPS):
        below, density = splat(0.0), splat(0.0)
        for block in range(blocks):
            z = clip((q - values[block]) * (1.0 / width), -1.0, 1.0)
            square = z * z
            below += 0.5 + z * (0.9375 + square * (0.1875 * square - 0.625))
            density += (1.0 - square) * (1.0 - square)
        excess = total(below) - wanted
        low, high = (low, q) if excess > 0.0 else (q, high)
        step = excess * width / (0.9375 * total(density) + 1e-300)
        if abs(step) <= 1e-7 * width:  # the next step would be below rounding
            return float(q - step)
        q = q - step if low < q - step < high else 0.5 * (low + high)
    return float(q)


@jit
def _summarise(quantiles: Quantiles, row: int, probability: float) -> None:
    """Find one relation's q at one step, and replace its values by the slopes of q by them."""
    values, blocks = quantiles.sample.values[row:], quantiles.sample.paths.blocks
    count, first, sums, squares = LANES * blocks, as_floats(values)[0], splat(0.0), splat(0.0)
    for block in range(blocks):
        sums += values[block] - first
    mean = first + total(sums) / count
    for block in range(blocks):
        squares += (values[block] - mean) * (values[block] - mean)
    deviation = math.sqrt(total(squares) / count)
    quantiles.found[row] = quantiles.means[row] = mean
    quantiles.deviations[row] = deviation
    if probability == MEAN or not deviation > _ALIKE * abs(mean):
        for block in range(blocks):
            values[block] = splat(1.0 / count)
        return
    width, weights, moments = _WIDTH * deviation, splat(0.0), splat(0.0)
    q = quantiles.found[row] = _smoothed_quantile(values, blocks, probability, width)
    for block in range(blocks):
        z = clip((q - values[block]) * (1.0 / width), -1.0, 1.0)
        weights += (1.0 - z * z) * (1.0 - z * z)
        moments += (1.0 - z * z) * (1.0 - z * z) * z
    inverse = 1.0 / total(weights)
    by_width = total(moments) * inverse * _WIDTH / (count * deviation)
    for block in range(blocks):
        z = clip((q - values[block]) * (1.0 / width), -1.0, 1.0)
        values[block] = (1.0 - z * z) * (1.0 - z * z) * inverse + by_width * (values[block] - mean)


@jit
def _penalise(quantiles: Quantiles) -> float:
    """Returns the penalty terms. The sample's values become each path's factors in the adjoint."""
    sample, terms = quantiles.sample, 0.0
    for row in range((sample.paths.steps + 1) * sample.count):
        k, penalty, force = row % sample.count, quantiles.penalties[row], 0.0
        if penalty > 0.0:
            _summarise(quantiles, row, quantiles.probabilities[k])
            excess = quantiles.found[row] + quantiles.shifts[row]
            area, softness = 0.5 * excess * excess, splat(quantiles.softness[k])
            if not quantiles.is_equality[k]:
                area = largest(hinge_area(splat(excess), softness))
                excess = largest(hinge(splat(excess), softness))
            terms, force = terms + penalty * area, penalty * excess * LANES * sample.paths.blocks
        for block in range(sample.paths.blocks):
            sample.values[row, block] = sample.values[row, block] * force if force else splat(0.0)
    return terms


@jit
def _pull_back(quantiles: Quantiles, block: int) -> None:
    sample, paths, G, Y = quantiles.sample, quantiles.sample.paths, quantiles.G, quantiles.Y
    system, count = paths.system, sample.count
    run_forward(paths, block, 0)
    for i in range(paths.steps + 1):
        at, seed = _place(paths, i), block * paths.steps + i
        for k in range(count):
            sample.point[k] = sample.values[i * count + k, block]
        by_control = paths.control_seeds[seed:] if i < paths.steps else G
        by_state = paths.state_seeds[seed - 1 :] if i > 0 else Y
        for j in range(system.controls):
            by_control[j] = 0.0
        for j in range(system.states):
            by_state[j] = 0.0
        T, U, X = system.T[(paths.row + i) * system.substeps :], paths.U[at:], paths.X[at:]
        sample.tracer.relations_adjoint(system.P, T, U, X, sample.point, by_control, by_state)
    run_backward(paths, block, 0, paths.sums)


@jit
def set_policy(quantiles: Quantiles, plan: Floats) -> None:
    """The plan is the feedforward, and its nominal trajectory the reference."""
    paths, tracer, system = (
        quantiles.sample.paths,
        quantiles.sample.tracer,
        quantiles.sample.paths.system,
    )
    for k in range(paths.steps * system.controls):
        paths.policy.terms[k, system.states] = plan[k]
    if quantiles.has_gains:
        follow(tracer, plan, paths.row, paths.steps)
        for i in range(paths.steps):
            for j in range(system.states):
                paths.policy.reference[i, j] = as_floats(tracer.X[i * system.substeps :])[j, 0]


@jit
def _through_reference(quantiles: Quantiles, gradient: Floats) -> None:
    """Add the plan's effect by way of the reference. Lane 1 has the cost alone, to subtract."""
    paths, tracer, G, Y = quantiles.sample.paths, quantiles.sample.tracer, quantiles.G, quantiles.Y
    system, fine, seeded = paths.system, paths.system.substeps, where(count_from(0) == 0, 1.0, 0.0)
    for j in range(system.states):
        Y[j] = 0.0
    for i in range(paths.steps - 1, -1, -1):
        at, T = i * fine, system.T[(paths.row + i) * fine :]
        U, X = tracer.U[at:], tracer.X[at:]
        system.backward(fine, system.P, T, U, tracer.dW, X, tracer.kept[at:], G, Y, True)
        for j in range(system.states):
            Y[j] = seeded * (as_floats(Y)[j, 0] - as_floats(Y)[j, 1])
        for j in range(system.controls):
            k = i * system.controls + j
            for state in range(system.states):
                Y[state] -= seeded * (paths.policy.terms[k, state] * gradient[k])
            for row in range(fine):
                gradient[k] += as_floats(G[row:])[j, 0] - as_floats(G[row:])[j, 1]


@jit
def _add_barrier(quantiles: Quantiles, plan: Floats, gradient: Floats) -> float:
    controls, term = quantiles.sample.paths.system.controls, 0.0
    for k in range(quantiles.objective.size):
        for side in range(2):
            bound, sign = quantiles.bounds[side, k % controls], 1.0 - 2.0 * side
            if math.isfinite(bound):
                gap = sign * (plan[k] - bound)
                if not gap > 0.0:
                    return math.inf
                term -= quantiles.barrier * largest(log(splat(gap)))
                gradient[k] -= sign * quantiles.barrier / gap
    return term


@jit
def summarise(quantiles: Quantiles, plan: Floats) -> float:
    """The first pass. Returns the cost with the penalties."""
    set_policy(quantiles, plan)
    quantiles.cost = run_sample(quantiles.sample)
    return quantiles.cost + _penalise(quantiles)


@jit
def _evaluate(quantiles: Quantiles, plan: Floats, gradient: Floats) -> float:
    paths, size = quantiles.sample.paths, quantiles.objective.size
    width, cost = paths.system.states + 1, summarise(quantiles, plan)
    # Any spread at all tells the minimiser that the nominal trajectory is only a guide.
    quantiles.objective.spread = max(cost_spread(paths), 1e-300)
    for k in range(size * width):
        paths.sums[k] = 0.0
    for block in range(paths.blocks if math.isfinite(cost) else 0):
        _pull_back(quantiles, block)
    for k in range(size):
        gradient[k] = paths.sums[k * width + width - 1] / (LANES * paths.blocks)
    if quantiles.has_gains:
        _through_reference(quantiles, gradient)
    cost += _add_barrier(quantiles, plan, gradient)
    return cost if math.isfinite(cost) and all_finite(gradient, size) else math.inf
