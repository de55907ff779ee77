"""`Filter`: one particle filter, as the closed loop, the controller and a log see it.

An update is the bootstrap filter's, with rejuvenation in place of plain resampling, tempering in
place of plain weighting where a reading is sharp, and a gate for outliers.
"""

import math
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pfsgd_runtime.filtering.incidents import (
    COLLAPSE,
    FOLLOWED,
    IMPOSSIBLE,
    LOST,
    OUTLIER,
    UNSURE,
    Incidents,
)
from pfsgd_runtime.filtering.outliers import RELAPSE, STRIKES, Gate, Inflation, find_outliers
from pfsgd_runtime.filtering.particle_filter import (
    MEASURE,
    PREDICT,
    WEIGHT,
    Bootstrap,
    resample,
    run,
    weight_evenly,
)
from pfsgd_runtime.filtering.prior import Prior, draw_initial
from pfsgd_runtime.filtering.probes import Probe, run_pair
from pfsgd_runtime.filtering.rejuvenation import Mover, rejuvenate
from pfsgd_runtime.filtering.sample import CHUNK, RESAMPLING, Sample, by_particle, into_rows
from pfsgd_runtime.filtering.tempering import is_too_sharp, temper
from pfsgd_runtime.native import Floats, Host, Integers, LaneRows, Struct, call_method, jit
from pfsgd_runtime.native.addresses import addresses_of
from pfsgd_runtime.particles import Particles
from pfsgd_runtime.randomness.keys import stream_key
from pfsgd_runtime.system import System

# Beside Kalman's filter the true error is about twice the one that is added up here, so at this
# share of a constant's variance its mean is off by half a standard deviation.
_UNSURE = 0.125


class Filter(Struct):
    """Begin with `start_filter`, and take each step with `update_filter`.

    The system needs the kernels advance, log_likelihood and sensors. `plain` gives the plain
    bootstrap filter, with multinomial resampling at every step.
    """

    particles: Particles
    ess: float  # of the weights that the last measurement left, before any resampling
    log_likelihood: float  # of all measurements so far, with every constant
    outliers_part: float  # of that: what the readings that were set aside have cost
    failed: bool  # the last update left no particle with weight, and so changed nothing
    troubled: bool  # `warnings` has something to say
    unfinished: bool  # an update has begun, and `roll_back` would undo it
    plain: bool
    can_move: bool  # there are particles enough to fit a covariance
    age: int  # steps since the last resampling
    tempered: bool  # the last measurement was
    wary: int  # steps for which another jump would count as a relapse
    strikes: Integers  # [sensor], up for each outlier, and down for each sound reading
    outlying: Integers  # [sensor], in this update: 0, or the strikes that it then has, plus 1
    constant: Integers  # [state]
    error: Floats  # [state], the variance that chance has put in a constant's mean, over its own
    moments: Floats  # the mean and the spread as the update found them

    sample: Sample
    prior: Prior
    bootstrap: Bootstrap
    gate: Gate
    mover: Mover
    draw_initial: Callable[[Prior, LaneRows, int, int], None]
    find_outliers: Callable[[Gate], None]
    rejuvenate: Callable[[Mover, int, float, bool, int], None]
    temper: Callable[[Mover], None]

    def __init__(self, system: System, host: Host, count: int, plain: bool = False) -> None:
        sample, model = Sample(system, host, count, multinomial=plain), system.model
        super().__init__(
            particles=sample.particles,
            plain=plain,
            can_move=not plain and count >= max(32, 4 * system.states),
            strikes=np.zeros(system.measurements, np.int64),
            outlying=np.zeros(system.measurements, np.int64),
            constant=np.isin(model.states, model._layout.constant_states).astype(np.int64),
            error=np.zeros(system.states),
            moments=np.zeros((2, system.states)),
            sample=sample,
            prior=Prior(model),
            bootstrap=Bootstrap(sample),
            gate=Gate(sample),
            draw_initial=draw_initial,
            find_outliers=find_outliers,
        )
        # Python calls `run` and `run_pair` on an outlier, and must not then wait for the compiler.
        if self.can_move:
            self.mover, self.rejuvenate, self.temper = Mover(self.bootstrap), rejuvenate, temper
            addresses_of([run_pair], Callable[[Probe, int, float], None])
        addresses_of([run], Callable[[Bootstrap, int], None])
        self.incidents, self._failure = Incidents(sample), ""

    def warnings(self) -> list[str]:
        """What went wrong since the last call, in a few texts."""
        troubled, self.troubled = self.troubled, False
        return self.incidents.take() if troubled else []

    def failure(self) -> str:
        """Why the last update failed."""
        return self._failure

    def roll_back(self) -> None:
        """Undo an update that an exception, such as Ctrl-C, cut short. Otherwise do nothing."""
        sample, particles = self.sample, self.particles
        if self.unfinished:
            saved = sample.saved.repeat(CHUNK)[: particles.blocks] > 0
            particles.x[saved] = sample.saved_x[saved]
            particles.weights[saved] = sample.saved_weights[saved]
            sample.log_weights[saved] = sample.saved_log_weights[saved]
            particles.mean[:], particles.std[:] = self.moments
            self._add_up_blocks()
            self.unfinished = False

    def state(self) -> dict[str, NDArray[Any]]:
        """Copies of all that the next update depends on."""
        self.roll_back()
        particles, count = self.particles, self.particles.count
        return {
            "particles": by_particle(particles.x, count),
            "weights": by_particle(particles.weights, count),
            "log_weights": by_particle(self.sample.log_weights, count),
            "mean": particles.mean.copy(),
            "std": particles.std.copy(),
            "ess": np.array(self.ess),
            "log_likelihood": np.array(self.log_likelihood),
            "strikes": self.strikes.copy(),
            "counters": np.array([self.age, self.tempered, self.wary], np.int64),
            "error": self.error.copy(),
        }

    def restore(self, state: Mapping[str, NDArray[Any]]) -> None:
        """Continue from a `state`. One that does not fit raises ValueError, and changes nothing."""
        state = {"error": np.zeros_like(self.error), **state}  # which 0.2.0 did not keep
        for name, own in self.state().items():
            if name not in state or (state[name].shape, state[name].dtype) != (
                own.shape,
                own.dtype,
            ):
                raise ValueError(f"the filter's {name} are missing or do not fit this model")
        particles, weights = self.particles, state["weights"]
        sound = (weights >= 0).all() and math.isclose(weights.sum(), 1, rel_tol=1e-6)
        if not (sound and np.isfinite(state["particles"][weights > 0]).all()):
            raise ValueError("the filter's particles are damaged")
        self.age, self.tempered, self.wary = state["counters"]
        self.strikes[:], self.error[:] = state["strikes"], state["error"]
        into_rows(particles.x, state["particles"], state["particles"][-1])
        into_rows(particles.weights, state["weights"], 0.0)
        into_rows(self.sample.log_weights, state["log_weights"], -np.inf)
        self._add_up_blocks()
        particles.mean[:], particles.std[:] = state["mean"], state["std"]
        self.ess, self.log_likelihood = float(state["ess"]), float(state["log_likelihood"])
        self.failed = False

    def _add_up_blocks(self) -> None:
        sums = self.particles.weights
        while (half := sums.shape[1] // 2) > 0:  # in the order of compiled code
            sums = sums[:, :half] + sums[:, half:]
        self.particles.block_weights[:] = sums[:, 0]

    # Compiled code calls the rest.

    def _note(self, kind: int, step: int, which: int, size: float) -> None:
        self.troubled = True
        self.incidents.add(kind, step, which, size)

    def _meet_outliers(self, step: int) -> None:
        """Set them aside or follow them, and leave the sample assessed on what is to be used."""
        sample, distance = self.sample, self.gate.distance.copy()
        possible, outlying = sample.top > -math.inf, distance > 0
        followed = outlying & (self.strikes >= STRIKES - 1) & self.can_move
        if not self.plain:
            sample.y[outlying & ~followed] = np.nan
            if followed.any():
                with np.errstate(all="ignore"):
                    followed &= Inflation(self.mover, self.gate, followed).follow(self.wary > 0)
                sample.y[outlying & ~followed] = np.nan
            run(self.bootstrap, MEASURE)
        for k in np.flatnonzero(outlying & (sample.top > -math.inf)).tolist():
            self._note(OUTLIER if possible else IMPOSSIBLE, step, k, distance[k])
            # A run that could not be followed starts again.
            self.outlying[k] = 1 + (STRIKES if followed[k] else (self.strikes[k] + 1) % STRIKES)
            if followed[k]:
                self._note(FOLLOWED, step, k, distance[k])

    def _fail(self, step: int) -> None:
        cause = "no particle can have given these measurements; check them, and the sensors' noise"
        if self.sample.lost:
            cause = self.incidents.explain_loss(step)
        self.roll_back()
        self.failed = True
        self._failure = f"the filter lost every particle at {self.incidents.place(step)}: {cause}"


@jit
def start_filter(filter: Filter, key: int) -> None:
    """Draw the particles from the model's initial distributions."""
    particles = filter.particles
    filter.draw_initial(filter.prior, particles.x, particles.blocks, key)
    weight_evenly(filter.bootstrap)
    filter.age, filter.tempered, filter.wary, filter.unfinished = 0, False, 0, False
    for k in range(filter.sample.system.measurements):
        filter.strikes[k] = 0
    for j in range(filter.sample.system.states):
        filter.error[j] = 0.0
    filter.ess = particles.count
    filter.failed = False
    filter.log_likelihood = 0.0
    filter.outliers_part = 0.0


@jit
def _begin(filter: Filter, row: int, dt: float, u: Floats, y: Floats, key: int) -> None:
    sample, system = filter.sample, filter.sample.system
    if filter.unfinished:
        call_method(filter, "roll_back", ())
    sample.row, sample.dt, sample.key, sample.power, sample.tempered_mass = row, dt, key, 1.0, 0.0
    for k in range(system.controls):
        sample.U[k] = u[k]
    for k in range(system.measurements):
        sample.y[k], filter.outlying[k] = y[k], 0
    for j in range(system.states):
        filter.moments[0, j] = filter.particles.mean[j]
        filter.moments[1, j] = filter.particles.std[j]
    for chunk in range(sample.chunks):
        sample.saved[chunk] = False
    sample.resampled, sample.moved, filter.failed, filter.unfinished = False, False, False, True


@jit
def _sampling_error(count: int, ess: float, tempered: bool) -> float:
    """The variance that weighting and resampling put in the mean, over that of the particles.

    Systematic resampling adds little of its own, and each stage of tempering about 1/count.
    """
    return 1 / ess + (3.0 * tempered - 0.75) / count


@jit
def _error_after(filter: Filter, j: int, added: float) -> float:
    """What is learnt about a constant shrinks the error in its mean as fast as its variance."""
    shrink = (filter.particles.std[j] / filter.moments[1, j]) ** 2 if filter.can_move else 1.0
    return (
        filter.error[j] * shrink + added if filter.constant[j] and filter.moments[1, j] > 0 else 0.0
    )


@jit
def _finish(filter: Filter, step: int, ess: float, tempered: bool, resampled: bool) -> None:
    """Nothing can interrupt what follows the notes, so an update is made whole or not at all."""
    sample, count = filter.sample, filter.particles.count
    added = (
        _sampling_error(count, filter.ess, filter.tempered) if resampled or filter.plain else 0.0
    )
    if ess < min(count / 4, max(5.0, math.sqrt(count) / 2)):
        call_method(filter, "_note", (COLLAPSE, step, -1, ess))
    for j in range(sample.system.states):
        if filter.error[j] <= _UNSURE < _error_after(filter, j, added):
            call_method(filter, "_note", (UNSURE, step, j, 0.0))
    for j in range(sample.system.states):
        filter.error[j] = _error_after(filter, j, added)
    filter.wary = max(filter.wary - 1, 0)
    for k in range(sample.system.measurements):
        if filter.outlying[k]:
            filter.strikes[k] = filter.outlying[k] - 1
            filter.wary = RELAPSE - 1 if filter.strikes[k] == STRIKES else filter.wary
        elif filter.strikes[k] and not math.isnan(sample.y[k]):
            filter.strikes[k] -= 1
    filter.age, filter.ess, filter.tempered = 1 if resampled else filter.age + 1, ess, tempered
    filter.unfinished = False


@jit
def update_filter(
    filter: Filter, row: int, step: int, dt: float, u: Floats, y: Floats, key: int
) -> None:
    """Advance by `dt` under u, from `row` of the system's tables, and weight by y.

    A NaN in y is a missing measurement. `step` counts from 1, and is only for messages.
    """
    sample, bootstrap, count = filter.sample, filter.bootstrap, filter.particles.count
    _begin(filter, row, dt, u, y, key)
    # Resampling has waited until now, so that estimates and plans got the weighted particles.
    resampled = not filter.plain and (filter.ess < count / 2 or filter.tempered)
    if resampled and filter.can_move:
        error = _sampling_error(count, filter.ess, filter.tempered)
        thinned = filter.tempered and filter.ess < count / 3
        filter.rejuvenate(filter.mover, filter.age, error, thinned, key)
    elif resampled:
        resample(bootstrap, stream_key(key, RESAMPLING, 0))
    run(bootstrap, PREDICT)
    filter.find_outliers(filter.gate)
    if sample.lost and (sample.top > -math.inf or filter.gate.found):
        call_method(filter, "_note", (LOST, step, -1, float(sample.lost)))
    with_outliers = -math.inf  # an outlier that is set aside still counts against the model
    if filter.gate.found:
        with_outliers = sample.top + sample.log_mass
        call_method(filter, "_meet_outliers", (step,))
    if sample.top == -math.inf:
        call_method(filter, "_fail", (step,))
        return
    sample.plain_ess = sample.ess
    tempered = filter.can_move and is_too_sharp(sample)
    if tempered:
        filter.temper(filter.mover)
        # Only now does it show if a reading that seemed among the particles is out of their reach.
        filter.find_outliers(filter.gate)
        for k in range(sample.system.measurements):
            if filter.gate.distance[k] > 0:
                call_method(filter, "_note", (OUTLIER, step, k, filter.gate.distance[k]))
    ess, log_likelihood = sample.ess, sample.tempered_mass + sample.top + sample.log_mass
    run(bootstrap, WEIGHT)
    if filter.plain:
        resample(bootstrap, stream_key(key, RESAMPLING, 0))
        weight_evenly(bootstrap)
    _finish(filter, step, ess, tempered, resampled)
    if with_outliers > -math.inf:
        filter.outliers_part += with_outliers - log_likelihood
        log_likelihood = with_outliers
    filter.log_likelihood += log_likelihood
