"""The contract between a generated module and the runtime.

A generated module imports from this file, the runtime's `maths`, `distributions` and `errors`, and
NumPy. It defines:

    CONTRACT             the version below
    LAYOUT               a `Layout`
    parameters(given)    every parameter by name, as np.float64 or an array: the given value, or
                         else the file's, computed from the others. This is the `p` below.
    setup(p)             a `Setup`
    constants(p)         the numbers that kernels read as `P[k]`: terms of parameters alone
    time_terms(t, dt, p) the columns that kernels read as `T[i, k]`: terms of time and parameters.
                         `t` and `dt` are arrays with one entry for each integrator step.
    sensor_terms(t, dt, p)  the same for the two sensor kernels, with one entry for each measurement
                         time; here `dt` is the time since the row before
    hazards(t, dt, x, u, p)  a `Hazard` for each operation with a limited domain, inner ones first

In the last three, `p` also holds each input's values at `t`: NaN where the default is to be used.

These run as plain Python, with NumPy's floating-point warnings off. The kernels below are compiled,
each when first needed. `P`, `T` and `y` hold plain numbers. Every other array is [row, component]
or [row] of `Lanes`: 16 independent paths or particles. Kernels know nothing of `substeps`: a step
is an integrator step, and the runtime repeats the rows of `U`. `dW` has variance dt.

    forward(steps, P, T, U, dW, X, kept, J)
        From X[0], fill X[1..steps], kept[i] (values that `backward` reuses), J[0] (the running cost
        over all steps) and J[1] (the terminal cost, at row T[steps]).
    backward(steps, P, T, U, dW, X, kept, G, Y, resume)
        After `forward`, fill G[i] with d (J[0] + J[1]) / d U[i], which is Psi_i dt, and Y[j] with
        the adjoint of state j at the first step. If `resume`, the adjoint at the last step is read
        from Y, in place of h_x. `steps` may be zero.
    backward_paper(steps, P, T, U, dW, X, kept, G)
        Fill G by the paper's adjoint.
    advance(blocks, P, T, U, dW, X)
        Move each X[block] in place by one step, under T[0], U[0] and dW[block].
    log_likelihood(blocks, P, T, U, X, y, out)
        Set out[block] to the log density of y, constants included, at X[block], T[0] and U[0].
        A NaN in y is a missing measurement, and adds exactly zero.
    sensors(blocks, P, T, U, X, out)
        Set out[block, SENSOR_ARGUMENTS * k + a] to argument a of measurement k's distribution.
        A part of a multivariate_normal has a mean and a spread given the readings of the parts
        before it. The caller puts those, or NaN, in the place of each one's last argument.

From contract 2, a problem with controls has two more, unless it has over `MOST_CURVATURE_VARIABLES`
states and controls. They follow a path with no noise, whose X `forward` has filled. A row of
`tangents` is a change of the states and then of the controls. A row of `adjoints` is a gradient by
them, and then its change.

    tangent(steps, P, T, U, X, tangents)
        From the states of tangents[0] and the controls of every row, fill the later states.
    hessian(steps, P, T, U, X, tangents, adjoints, resume)
        Fill adjoints[i] from the states' part of adjoints[i + 1]. Unless `resume`, the last row is
        first filled from the terminal cost.

With `LAYOUT.kinks`, a class `smoothed` holds these two, `forward` and `backward` again, with each
kink rounded off over a width. The runtime writes the widths at the start of P. The class also has:

    kinks(P, T, U, X, out)
        Set out[k] to the distance of kink k from T[0], U[0] and X[0].

A problem with constraints, rates or decisions also has a class `constrained`: the same problem with
none, for planning. It holds a `LAYOUT`, kernels and functions as the module does, and three more:

    limits(p)            a `Limits`
    relations(P, T, U, X, out)
        At T[0], U[0] and X[0], set out[0, k] to relation k's left side less its right, and
        out[1, k] to the size of the larger side.
    relations_adjoint(P, T, U, X, J, G, Y)
        There, add the gradient of the sum of J[0, k] times relation k to G[0] and Y[0].

From version 2, a module with controls and sensors also has the kernels of a feedback plan. Its
estimate M is a state with no noise and no cost. Sensors are replaced by Gaussians of location g and
spread s.

    predict(steps, P, T, U, M, kept)
    predict_adjoint(steps, P, T, U, M, kept, G, Y)
        As `forward`, and as `backward` with `resume`, for the estimate.
    innovations(P, T, U, X, M, out)
        Set out[0] to g(X[0]) - g(M[0]), wrapped if it is an angle, and out[1] to s(X[0]).
    innovations_adjoint(P, T, U, X, M, weights, draws, G, Y)
        Set Y[0], Y[1] and G[0] to the slopes of weights[0] . (out[0] + out[1] draws[0]) by X[0],
        M[0] and U[0].

Modules of every earlier version must keep running, so fields are only ever added, with defaults.
"""

from collections.abc import Mapping
from types import MappingProxyType
from typing import Any, NamedTuple

from pfsgd_runtime.native.kernels import kernel
from pfsgd_runtime.native.primitives import any_lane

__all__ = [
    "VERSION",
    "Control",
    "Free",
    "Hazard",
    "Initial",
    "Layout",
    "Limits",
    "Rate",
    "Relation",
    "Sensor",
    "Setup",
    "any_lane",
    "kernel",
]

VERSION = 2
MOST_CURVATURE_VARIABLES = 64  # the work of a Newton step grows as the cube
SENSOR_ARGUMENTS = 3
RESTART = "restart after "  # with a sensor's name, a key of `p`: one for each step that restarts


class Sensor(NamedTuple):
    """One scalar measurement."""

    name: str
    distribution: str


class Layout(NamedTuple):
    """What no parameter can change. A vector's parts are named `Y[0]`, `Y[1]`."""

    name: str
    description: str
    states: tuple[str, ...]
    controls: tuple[str, ...]
    noises: tuple[str, ...]
    sensors: tuple[Sensor, ...]
    integrator: str
    kept: int  # the width of the kernels' `kept`
    angles: tuple[str, ...] = ()  # states that dynamics and sensors use, and only with period 2 pi
    constant_states: tuple[str, ...] = ()  # states with no drift and no noise
    noiseless_states: tuple[str, ...] = ()  # states that no noise reaches, even through others
    solver: Mapping[str, Any] = MappingProxyType({})
    log: Mapping[str, Any] = MappingProxyType({})  # the settings of the `log` section
    resets: Mapping[str, str] = MappingProxyType({})  # a state, and the sensor that restarts it
    inputs: tuple[str, ...] = ()
    required_inputs: tuple[str, ...] = ()  # those with no default that dynamics or sensors use
    planning_inputs: tuple[str, ...] = ()  # the others with no default, which a log may lack
    dynamics_inputs: tuple[str, ...] = ()  # those that the dynamics use
    sensor_inputs: tuple[str, ...] = ()
    kinks: int = 0


class Initial(NamedTuple):
    """One scalar state at time zero. The arguments of `choice` are its values and its weights."""

    distribution: str
    arguments: tuple[Any, ...]


class Control(NamedTuple):
    """One scalar control. With no `initial`, the runtime picks the first guess."""

    min: float = float("-inf")
    max: float = float("inf")
    initial: float | None = None


class Free(NamedTuple):
    """A parameter to be fitted. A bound is one number, or an array of the parameter's shape."""

    name: str
    min: Any = float("-inf")
    max: Any = float("inf")


class Setup(NamedTuple):
    """What depends on the parameters. The runtime checks the values, whole numbers included."""

    horizon: float
    steps: float
    initial: tuple[Initial, ...]
    controls: tuple[Control, ...] = ()
    every: tuple[float, ...] = ()  # one for each sensor
    substeps: float = 1
    lookahead: float | None = None
    free: tuple[Free, ...] = ()
    constant_cost: tuple[float, float] = (0.0, 0.0)  # terms of the running and terminal costs
    periods: Mapping[str, tuple[float, ...]] = MappingProxyType({})  # of a periodic state's uses


class Relation(NamedTuple):
    """One scalar inequality or equality."""

    name: str  # of its constraint; for a rate or a decided bound, such as `u.rate` or `u.max`
    kind: str  # always, final, rate or bound
    is_equality: bool = False
    has_control: bool = False
    probability: float = 0.5


class Rate(NamedTuple):
    control: str
    rate: float
    previous: float  # NaN if the first control is free


class Limits(NamedTuple):
    """What the `constrained` form adds.

    Its states are the module's, the control before for each rate, and the decisions. Its controls
    are the module's and the decisions. The runtime writes the first columns of its T: a penalty for
    each relation; a shift for each; a softness for each; 1 where the decisions are taken; the
    length of a control step; and the barrier. A decision's control acts only where it is taken.
    """

    relations: tuple[Relation, ...] = ()
    rates: tuple[Rate, ...] = ()
    decisions: tuple[str, ...] = ()
    decided: tuple[str, ...] = ()  # the parameters, and `time.horizon`, that follow from them


class Hazard(NamedTuple):
    """An operation that can leave its domain, evaluated at one point."""

    section: str  # dynamics, running, terminal or observations
    position: str  # such as "line 12, column 9"
    text: str  # the user's expression
    operation: str  # log, sqrt, pow, div, asin, acos, exp, sinh, cosh or tan
    arguments: tuple[float, ...]
    taken: bool = True  # false inside a branch that is not taken
