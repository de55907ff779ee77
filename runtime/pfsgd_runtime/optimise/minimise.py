"""`minimise`: descend until one scaled test of optimality holds.

A step is L-BFGS's. Where that is slow, and the objective is a plan with a `Ddp`, it is Newton's,
damped as Levenberg and Marquardt do; L-BFGS then supplies only what noise adds to the curvature.

The test: the decrease that a quadratic model predicts is at most `share` of the cost scale. A
damped or quasi-Newton model can predict far too little, so with `verifies` the model is Newton's
own, with no damping. With noise that model is only a guide, so its step must also be seen to gain.
"""

import math

from pfsgd_runtime.native import (
    LANES,
    Floats,
    Method,
    Struct,
    as_floats,
    as_lanes,
    call_method,
    count_from,
    jit,
    largest,
    smallest,
    where,
)
from pfsgd_runtime.optimise.ddp import (
    FULL_STEP,
    Ddp,
    add_to_feedforward,
    roll_out,
    solve,
    sweep,
    trace_nominal,
)
from pfsgd_runtime.optimise.lbfgs import (
    MOST_PAIRS,
    History,
    first_loop,
    forget,
    remember,
    row_at,
    second_loop,
)
from pfsgd_runtime.optimise.linesearch import search_line
from pfsgd_runtime.optimise.objective import (
    ROUNDING,
    Descent,
    Objective,
    cost_size,
    keep_trial,
    mark_free,
    note_blocked,
)
from pfsgd_runtime.optimise.scaling import lacks_a_scale, measure_scales
from pfsgd_runtime.optimise.status import (
    CONVERGED,
    ITERATION_LIMIT,
    NOT_FINITE,
    STALLED,
    TIME_LIMIT,
)
from pfsgd_runtime.optimise.vectors import add_scaled, copy, dot, fill, runs_of

_EASY_ITERATIONS = 15  # a problem that needs more is worth Newton's steps, or a long history
_FEW_PAIRS = 8
_STIFF = 300.0  # beyond this range of curvatures, L-BFGS's prediction means little
_FIRST_DAMPING, _LEAST_DAMPING, _MOST_DAMPING = 1e-3, 1e-300, 1e3  # of the steepest curvature
_GAUSS_NEWTON_SWEEPS = 3  # after the exact Hessian proves indefinite, before it is tried again
_DOUBTED, _STUCK = 1e-4, 30.0  # of the tolerance: what a doubted step, or a failed one, may predict
_SHRUNK = 0.05  # an L-BFGS scaling below this says that the scales are out of date
_ACCEPTABLE = 1e-4  # of the cost: enough for the test, once no step makes progress
_UNBOUNDED = 1e60  # a cost or a variable beyond this has no limit but overflow


class Options(Struct):
    share: float  # of the cost scale, that may be left
    start_cost: float  # of the first guess
    least_scale: float  # a cost scale from an earlier problem, or zero
    limit: int  # on `Minimiser.iterations`
    verifies: bool


class Minimiser(Struct):
    """`run()` minimises `descent.x`, whose cost and gradient must be current, to a status."""

    descent: Descent
    options: Options
    history: History
    ddp: Ddp
    has_ddp: bool
    run: Method[[], int]
    iterations: int
    predicted: float  # the decrease that the last model predicted
    is_hard: bool  # L-BFGS proved slow or unreliable
    damping: float
    gauss_newton_for: int  # sweeps

    def __init__(self, objective: Objective, x: Floats, ddp: Ddp | None = None) -> None:
        super().__init__(descent=Descent(objective, x), options=Options(), history=History(len(x)))
        self.run, self.damping = Method(_minimise, self), _FIRST_DAMPING
        if ddp is not None and ddp.is_affordable:
            self.ddp, self.has_ddp = ddp, True


@jit
def restart(minimiser: Minimiser) -> None:
    """Assume nothing of the cost's shape at x, whose cost must be finite."""
    measure_scales(minimiser.descent)
    forget(minimiser.history)
    minimiser.damping, minimiser.gauss_newton_for = _FIRST_DAMPING, 0


@jit
def cost_scale(minimiser: Minimiser) -> float:
    """What counts as a large difference of cost.

    The spread over paths and the gain so far do not change when a constant is added to the cost.
    The cost itself only ever lowers the result, for when the first guess was absurdly bad.
    """
    descent, options = minimiser.descent, minimiser.options
    size, spread = cost_size(descent), descent.spread
    gain = max(options.start_cost - descent.cost, 0.0)
    own = min(max(size, 0.05 * spread), spread + 0.01 * gain)
    return max(own, min(options.least_scale, 3.0 * size + spread))


@jit
def tolerance(minimiser: Minimiser) -> float:
    rounding = 4.0 * ROUNDING * abs(minimiser.descent.cost)
    return max(minimiser.options.share * cost_scale(minimiser), rounding)


@jit
def uses_newton(minimiser: Minimiser) -> bool:
    return minimiser.is_hard and minimiser.has_ddp


@jit
def _precondition(minimiser: Minimiser, out: Floats, factor: float, vector: Floats) -> None:
    """out = factor H0 vector, over the free variables."""
    descent, is_newton = minimiser.descent, uses_newton(minimiser)
    for k in range(runs_of(descent.objective.size)):
        free = factor * as_lanes(vector)[k] * as_lanes(descent.free)[k]
        as_lanes(out)[k] = free if is_newton else free * as_lanes(descent.scale)[k]
    if is_newton:
        solve(minimiser.ddp, out)


@jit
def _quasi_newton_direction(minimiser: Minimiser) -> None:
    descent, history, size = minimiser.descent, minimiser.history, minimiser.descent.objective.size
    direction, history.depth = descent.direction, MOST_PAIRS if minimiser.is_hard else _FEW_PAIRS
    fill(direction, 0.0, size)
    add_scaled(direction, -1.0, descent.gradient, size)
    newest = first_loop(history, direction, descent.free, size)
    if newest >= 0:
        change = history.changes[row_at(history, newest) :]
        _precondition(minimiser, descent.trial, history.factors[newest, 0], change)
        inverse = dot(descent.trial, change, size)
        history.scaling = 1.0 / inverse if inverse > 0.0 else history.scaling
    _precondition(minimiser, direction, history.scaling, direction)
    second_loop(history, direction, descent.free, size)


@jit
def _factorise(minimiser: Minimiser) -> float:
    """Sweep with the exact Hessian; if it is indefinite, with Gauss-Newton's and more damping."""
    descent, ddp, box = minimiser.descent, minimiser.ddp, minimiser.descent.objective.box
    if not ddp.is_prepared:
        call_method(ddp, "prepare", ())
    trace_nominal(ddp, descent.x, descent.gradient, descent.spread > 0.0)
    fill(descent.free, 0.0, descent.objective.size)
    minimiser.gauss_newton_for = max(minimiser.gauss_newton_for - 1, 0)
    while minimiser.damping <= _MOST_DAMPING:
        ddp.expansion.is_gauss_newton = minimiser.gauss_newton_for > 0
        decrease = sweep(ddp, descent.x, box, descent.scales, minimiser.damping, descent.free)
        if math.isfinite(decrease):
            return decrease
        if minimiser.gauss_newton_for:
            minimiser.damping = max(30.0 * minimiser.damping, 1e-4 * math.sqrt(minimiser.damping))
        minimiser.gauss_newton_for = _GAUSS_NEWTON_SWEEPS
    return math.nan


@jit
def predict(minimiser: Minimiser) -> float:
    """Find the next step, and return the decrease that its model predicts."""
    descent, size = minimiser.descent, minimiser.descent.objective.size
    decrease = _factorise(minimiser) if uses_newton(minimiser) else math.nan
    if math.isnan(decrease):
        if minimiser.has_ddp:
            minimiser.is_hard, minimiser.damping = False, _FIRST_DAMPING
        mark_free(descent)
        _quasi_newton_direction(minimiser)
        decrease = -0.5 * dot(descent.gradient, descent.direction, size)
    elif descent.spread > 0.0:
        _quasi_newton_direction(minimiser)
        correction = descent.trial  # L-BFGS's step less Newton's
        _precondition(minimiser, correction, 1.0, descent.gradient)
        add_scaled(correction, 1.0, descent.direction, size)
        add_to_feedforward(minimiser.ddp, correction)
        decrease = max(decrease - 0.5 * dot(descent.gradient, correction, size), 0.0)
    else:
        forget(minimiser.history)
    minimiser.predicted = decrease
    return decrease


@jit
def _load_rollout(minimiser: Minimiser, lane: int) -> None:
    descent = minimiser.descent
    fill(descent.trial, 0.0, descent.objective.size)
    for k in range(descent.objective.size):
        descent.trial[k] = as_floats(minimiser.ddp.rollouts)[k, lane]


@jit
def _search_rollouts(minimiser: Minimiser) -> float:
    """As `search_line`, over Newton's rollouts. The damping falls while full steps hold."""
    descent, objective = minimiser.descent, minimiser.descent.objective
    costs, lane = roll_out(minimiser.ddp, descent.x, objective.box), FULL_STEP
    if descent.spread == 0.0:  # the nominal trajectory is the only one, so the best is known
        lane = int(smallest(where(costs == smallest(costs), count_from(0), LANES)))
        blocked = int(largest(where(costs == math.inf, count_from(0), -1.0)))
        if blocked >= FULL_STEP:
            _load_rollout(minimiser, blocked)
            note_blocked(descent)
    while lane < LANES and not objective.host.late:
        _load_rollout(minimiser, lane)
        cost = objective.evaluate(descent.trial, descent.trial_gradient)
        if cost < descent.cost - ROUNDING * abs(descent.cost):
            keep_trial(descent)
            trust = 2.0 ** (FULL_STEP - lane) * min(minimiser.history.scaling, 1.0)
            factor = 0.1 if trust >= 0.5 else 1.0 if trust > 0.2 else 5.0
            minimiser.damping = min(max(factor * minimiser.damping, _LEAST_DAMPING), 10.0)
            return cost
        if cost == math.inf:
            note_blocked(descent)
        lane += 2 if descent.spread > 0.0 else LANES
    minimiser.damping = max(100.0 * minimiser.damping, 1e-4 * math.sqrt(minimiser.damping))
    return descent.cost


@jit
def _step(minimiser: Minimiser) -> float:
    """Take the step that `predict` found, or a part of it. Returns the decrease."""
    descent, size = minimiser.descent, minimiser.descent.objective.size
    minimiser.iterations += 1
    cost = _search_rollouts(minimiser) if uses_newton(minimiser) else search_line(descent)
    decrease = descent.cost - cost
    if decrease > 0.0:
        remember(minimiser.history, descent.x, descent.gradient, descent.found, size)
        copy(descent.x, descent.found, size)
        copy(descent.gradient, descent.found[1:], size)
        descent.cost, descent.spread = cost, descent.found_spread
    return decrease


@jit
def _stiffness(minimiser: Minimiser) -> float:
    """After a sweep: the steepest curvature, over that of the first controls under feedback."""
    ddp, scales, stiffness = minimiser.ddp, minimiser.descent.scales, 0.0
    for j in range(ddp.system.controls):
        if scales[j] > 0.0:
            stiffness = max(stiffness, ddp.gains[j, ddp.system.states + j] / scales[j])
    return stiffness


@jit
def _verify(minimiser: Minimiser, allowed: float) -> float:
    """Returns what Newton's undamped model predicts, having taken its step if that is too much.

    A step that fails may only be too long, so the least damping that predicts too much is tried.
    """
    was_hard, damping, before = minimiser.is_hard, minimiser.damping, minimiser.descent.cost
    minimiser.is_hard, minimiser.damping = True, _LEAST_DAMPING
    predicted = predict(minimiser)
    stiffness = _stiffness(minimiser) if minimiser.is_hard else 0.0
    if minimiser.is_hard and minimiser.damping < ROUNDING:
        predicted = max(predicted - minimiser.ddp.rounding_cost, 0.0)  # the least may be zero
    has_failed = predicted > allowed and _step(minimiser) <= allowed
    lowered = _FIRST_DAMPING if has_failed and minimiser.descent.spread == 0.0 else 0.0
    while lowered > _LEAST_DAMPING and minimiser.is_hard:
        minimiser.damping = lowered
        if predict(minimiser) > 10.0 * allowed:
            _step(minimiser)
            break
        lowered = min(1e-2 * lowered, lowered**1.2) if minimiser.damping == lowered else 0.0
    if before - minimiser.descent.cost <= 10.0 * allowed:  # the steps in use were good enough
        minimiser.is_hard, minimiser.damping = was_hard, min(damping, 10.0)
        if not was_hard and _STIFF < stiffness < 1e-10 / _LEAST_DAMPING:
            minimiser.is_hard, minimiser.damping = True, _FIRST_DAMPING / stiffness
    return predicted


@jit
def _is_outdated(minimiser: Minimiser, first_cost: float) -> bool:
    """Pairs from a cliff that x has since left make every prediction tiny."""
    descent = minimiser.descent
    fell_far = first_cost - descent.cost > 3.0 * (cost_size(descent) + descent.spread)
    return fell_far or minimiser.history.scaling < _SHRUNK


@jit
def _descend(minimiser: Minimiser, first: int) -> bool:
    """One iteration. False if the model in use has nothing more to give."""
    descent, done = minimiser.descent, minimiser.iterations - first
    if lacks_a_scale(descent):
        restart(minimiser)
    if done == _EASY_ITERATIONS and not minimiser.is_hard:
        minimiser.is_hard = True
        forget(minimiser.history)
    predicted, allowed = predict(minimiser), tolerance(minimiser)
    # L-BFGS can predict far too little: at first, and where Newton's model cannot check it.
    is_doubted = done == 0 or (minimiser.options.verifies and not minimiser.has_ddp)
    if predicted <= allowed * (_DOUBTED if is_doubted else 1.0):
        return False
    decrease = _step(minimiser)
    descent.is_blocked &= decrease <= allowed
    return decrease > 0.0 or (uses_newton(minimiser) and predicted > allowed)  # to damp it more


@jit
def _minimise(minimiser: Minimiser) -> int:
    descent, options, first = minimiser.descent, minimiser.options, minimiser.iterations
    first_cost, verified_cost, verified, descent.is_blocked = descent.cost, math.inf, 0.0, False
    while not descent.objective.host.late:
        if minimiser.iterations >= options.limit:
            return ITERATION_LIMIT
        squares = dot(descent.x, descent.x, descent.objective.size)
        if not -_UNBOUNDED < descent.cost < math.inf or squares > _UNBOUNDED**2:
            return NOT_FINITE
        if _descend(minimiser, first):
            continue
        allowed = tolerance(minimiser)
        is_stuck = minimiser.predicted > _STUCK * allowed
        if verified_cost - descent.cost <= allowed:  # no step of either kind makes progress
            is_near = verified <= max(allowed, _ACCEPTABLE * cost_size(descent))
            minimiser.predicted = max(minimiser.predicted, verified)
            if is_near or (descent.spread > 0.0 and not is_stuck):
                return CONVERGED
            return NOT_FINITE if descent.is_blocked else STALLED
        is_suspect = is_stuck or _is_outdated(minimiser, first_cost)
        if not (options.verifies or is_suspect):
            return CONVERGED
        if is_suspect or not minimiser.has_ddp:
            restart(minimiser)
        first_cost = verified_cost = descent.cost
        verified = _verify(minimiser, allowed) if minimiser.has_ddp else predict(minimiser)
        if verified <= allowed and minimiser.has_ddp and descent.spread == 0.0:
            return CONVERGED
    return TIME_LIMIT
