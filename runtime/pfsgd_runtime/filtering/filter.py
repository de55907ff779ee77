"""`Filter`: one particle filter, as the closed loop, the controller and a log see it."""

import math
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pfsgd_runtime.filtering.bootstrap import Bootstrap, resample, weigh_evenly
from pfsgd_runtime.filtering.incidents import (
    COLLAPSE,
    FOLLOWED,
    IMPOSSIBLE,
    LOST,
    OUTLIER,
    Incidents,
)
from pfsgd_runtime.filtering.outliers import Screen, find_outliers
from pfsgd_runtime.filtering.prior import Prior, draw_initial
from pfsgd_runtime.filtering.recovery import RELAPSE, STRIKES, recover
from pfsgd_runtime.filtering.renewal import Renewal, renew
from pfsgd_runtime.filtering.sample import (
    RESAMPLING,
    TOP,
    Sample,
    blocks_of,
    by_particle,
    copy_rows,
    into_rows,
)
from pfsgd_runtime.filtering.tempering import temper
from pfsgd_runtime.native import LANES, Floats, Host, LaneRows, Struct, as_floats, call_method, jit
from pfsgd_runtime.particles import Particles
from pfsgd_runtime.randomness.keys import stream_key
from pfsgd_runtime.system import System


class Filter(Struct):
    """Begin with `start_filter`, and take each step with `update_filter`.

    The system needs the kernels advance, log_likelihood and sensors. `plain` gives the plain
    bootstrap filter, with multinomial resampling at every step.
    """

    particles: Particles
    ess: float  # of the weights that the last measurement left, before any resampling
    log_likelihood: float  # of all measurements so far, with every constant
    failed: bool  # the last update left no particle with weight, and so changed nothing
    troubled: bool  # `warnings` has something to say
    plain: bool
    can_move: bool  # there are particles enough to fit a covariance
    age: int  # steps since the last resampling
    tempered: bool  # the last measurement was
    wary: int  # steps for which another jump would count as a relapse

    sample: Sample
    prior: Prior
    bootstrap: Bootstrap
    screen: Screen
    renewal: Renewal
    draw_initial: Callable[[Prior, LaneRows, int, int], None]
    find_outliers: Callable[[Screen], None]
    renew: Callable[[Renewal, int, float, bool, int], None]
    temper: Callable[[Renewal], None]

    def __init__(self, system: System, host: Host, count: int, plain: bool = False) -> None:
        sample = Sample(system, host, count)
        super().__init__(
            particles=sample.particles,
            plain=plain,
            can_move=not plain and count >= max(32, 4 * system.states),
            sample=sample,
            prior=Prior(system.model),
            bootstrap=Bootstrap(sample, plain),
            screen=Screen(sample),
            draw_initial=draw_initial,
            find_outliers=find_outliers,
        )
        if self.can_move:
            self.renewal = Renewal(self.bootstrap)
            self.renew, self.temper = renew, temper
        self.incidents, self._failure = Incidents(sample), ""

    def warnings(self) -> list[str]:
        """What went wrong since the last call, in a few texts."""
        troubled, self.troubled = self.troubled, False
        return self.incidents.take() if troubled else []

    def failure(self) -> str:
        """Why the last update failed."""
        return self._failure

    def state(self) -> dict[str, NDArray[Any]]:
        """Copies of all that the next update depends on."""
        particles, count = self.particles, self.particles.count
        return {
            "particles": by_particle(particles.x, count),
            "weights": by_particle(particles.weights, count),
            "log_weights": by_particle(self.sample.log_weights, count),
            "mean": particles.mean.copy(),
            "std": particles.std.copy(),
            "ess": np.array(self.ess),
            "log_likelihood": np.array(self.log_likelihood),
            "strikes": self.screen.strikes.copy(),
            "counters": np.array([self.age, self.tempered, self.wary], np.int64),
        }

    def restore(self, state: Mapping[str, NDArray[Any]]) -> None:
        """Continue from a `state`. One that does not fit raises ValueError, and changes nothing."""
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
        self.screen.strikes[:] = state["strikes"]
        into_rows(particles.x, state["particles"], state["particles"][-1])
        into_rows(particles.weights, state["weights"], 0.0)
        into_rows(self.sample.log_weights, state["log_weights"], -np.inf)
        sums = particles.weights
        while (half := sums.shape[1] // 2) > 0:  # in the order of compiled code
            sums = sums[:, :half] + sums[:, half:]
        particles.block_weights[:] = sums[:, 0]
        particles.mean[:], particles.std[:] = state["mean"], state["std"]
        self.ess, self.log_likelihood = float(state["ess"]), float(state["log_likelihood"])
        self.failed = self.sample.even = False

    # Compiled code calls the rest.

    def _note(self, kind: int, step: int, sensor: int, size: float) -> None:
        self.troubled = True
        self.incidents.add(kind, step, sensor, size)

    def _meet_outliers(self, step: int) -> None:
        """Leave the sample assessed on the readings that are to be used."""
        sample, screen, distance = self.sample, self.screen, self.screen.distance.copy()
        possible, followed = sample.top > -math.inf, np.zeros(len(distance), bool)
        if not self.plain:
            followed = recover(self.bootstrap, screen, self.renewal, self.wary > 0)
        if sample.top == -math.inf:
            return
        for k in np.flatnonzero(distance).tolist():
            self._note(OUTLIER if possible else IMPOSSIBLE, step, k, distance[k])
            # A run that could not be followed starts again. The reading itself takes one off.
            screen.strikes[k] = STRIKES + 1 if followed[k] else (screen.strikes[k] + 1) % STRIKES
            if followed[k]:
                self._note(FOLLOWED, step, k, distance[k])
                self.wary = RELAPSE

    def _fail(self, step: int) -> None:
        cause = "no particle can have given these measurements; check them, and the sensors' noise"
        if self.sample.lost:
            cause = self.incidents.explain_loss(step)
        self.failed = True
        self._failure = f"the filter lost every particle at {self.incidents.place(step)}: {cause}"


@jit
def start_filter(filter: Filter, key: int) -> None:
    """Draw the particles from the model's initial distributions."""
    particles = filter.particles
    filter.draw_initial(filter.prior, particles.x, particles.blocks, key)
    weigh_evenly(filter.bootstrap)
    filter.age, filter.tempered, filter.wary = 0, False, 0
    for k in range(filter.sample.system.measurements):
        filter.screen.strikes[k] = 0
    filter.ess, filter.log_likelihood, filter.failed = particles.count, 0.0, False


@jit
def _is_too_sharp(sample: Sample) -> bool:
    """With many particles, even a small share of them is a good sample, and needs no approximation.

    Neighbours that fit equally well count as one: they are copies that no noise has yet parted.
    """
    count, fit, shares = sample.particles.count, as_floats(sample.fit), as_floats(sample.shares)
    enough = 4 * math.sqrt(count)
    if not enough <= sample.ess < count / 10:
        return sample.ess < count / 10
    squares, family = 0.0, 0.0
    for chunk in range(sample.chunks):
        factor = math.exp(sample.sums[chunk, TOP] - sample.top - sample.log_mass)
        first, last = blocks_of(sample, chunk)
        for i in range(first * LANES, last * LANES):
            kin, weight = family if fit[i] == fit[max(i - 1, 0)] else 0.0, shares[i] * factor
            squares, family = squares + weight * (weight + 2 * kin), kin + weight
    return 1 / squares < enough


@jit
def _take_in(filter: Filter, step: int, log_likelihood: float) -> None:
    """Weigh by the measurement. Unless it is finite, `log_likelihood` is found on the way."""
    sample, count = filter.sample, filter.particles.count
    sample.tempered_mass = 0.0
    filter.age = 1 if sample.even else filter.age + 1
    filter.tempered = filter.can_move and _is_too_sharp(sample)
    if filter.tempered:
        filter.temper(filter.renewal)
        # Only now does it show if a reading that seemed among the particles is out of their reach.
        filter.find_outliers(filter.screen)
        for k in range(sample.system.measurements):
            if filter.screen.distance[k] > 0:
                call_method(filter, "_note", (OUTLIER, step, k, filter.screen.distance[k]))
    if sample.ess < min(count / 4, max(5.0, math.sqrt(count) / 2)):
        call_method(filter, "_note", (COLLAPSE, step, -1, sample.ess))
    if log_likelihood == -math.inf:
        log_likelihood = sample.tempered_mass + sample.top + sample.log_mass
    filter.ess, filter.log_likelihood = sample.ess, filter.log_likelihood + log_likelihood
    filter.bootstrap.run(filter.bootstrap.weighing)
    filter.wary = max(filter.wary - 1, 0)
    for k in range(sample.system.measurements):
        if filter.screen.strikes[k] and not math.isnan(sample.y[k]):
            filter.screen.strikes[k] -= 1


@jit
def update_filter(
    filter: Filter, row: int, step: int, dt: float, u: Floats, y: Floats, key: int
) -> None:
    """Advance by `dt` under u, from `row` of the system's tables, and weight by y.

    A NaN in y is a missing measurement. `step` counts from 1, and is only for messages.
    """
    sample, particles, system = filter.sample, filter.particles, filter.sample.system
    sample.row, sample.dt, sample.key, sample.power, filter.failed = row, dt, key, 1.0, False
    for k in range(system.controls):
        sample.U[k] = u[k]
    for k in range(system.measurements):
        sample.y[k] = y[k]
    # Resampling has waited until now, so that estimates and plans got the weighted particles.
    if not filter.plain and (filter.ess < particles.count / 2 or filter.tempered):
        if filter.can_move:
            error = 1 / filter.ess + (3.0 * filter.tempered - 0.75) / particles.count
            thinned = filter.tempered and filter.ess < particles.count / 3
            filter.renew(filter.renewal, filter.age, error, thinned, key)
        else:
            resample(filter.bootstrap, stream_key(key, RESAMPLING, 0))
    filter.bootstrap.run(filter.bootstrap.predicting)
    filter.find_outliers(filter.screen)
    if sample.lost and (sample.top > -math.inf or filter.screen.found):
        call_method(filter, "_note", (LOST, step, -1, float(sample.lost)))
    with_outliers = -math.inf  # an outlier that is set aside still counts against the model
    if filter.screen.found:
        with_outliers = sample.top + sample.log_mass
        call_method(filter, "_meet_outliers", (step,))
    if sample.top == -math.inf:
        call_method(filter, "_fail", (step,))
        copy_rows(sample.before, particles.x, particles.blocks * system.states)
        sample.even = False
        return
    _take_in(filter, step, with_outliers)
    if filter.plain:
        resample(filter.bootstrap, stream_key(key, RESAMPLING, 0))
        weigh_evenly(filter.bootstrap)
