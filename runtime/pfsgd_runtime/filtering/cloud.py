"""`Cloud`: one particle filter, as the closed loop, the controller and a log see it."""

import math
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pfsgd_runtime.filtering.bootstrap import Bootstrap
from pfsgd_runtime.filtering.incidents import FOLLOWED, IMPOSSIBLE, OUTLIER, Incidents
from pfsgd_runtime.filtering.outliers import Screen, find_outliers
from pfsgd_runtime.filtering.prior import Prior, draw_initial
from pfsgd_runtime.filtering.recovery import RELAPSE, STRIKES, recover
from pfsgd_runtime.filtering.renewal import Renewal, renew
from pfsgd_runtime.filtering.sample import Sample, by_particle, into_rows
from pfsgd_runtime.filtering.tempering import temper
from pfsgd_runtime.native import Host, LaneRows, Struct
from pfsgd_runtime.particles import Particles
from pfsgd_runtime.system import System


class Cloud(Struct):
    """Begin with `start_cloud`, and take each step with `update_cloud`.

    The system needs the kernels advance, log_likelihood and sensors. `as_paper` gives the plain
    bootstrap filter, with multinomial resampling at every step.
    """

    particles: Particles
    ess: float  # of the weights that the last measurement left, before any resampling
    log_likelihood: float  # of all measurements so far, with every constant
    failed: bool  # the last update left no particle with weight, and so changed nothing
    troubled: bool  # `warnings` has something to say
    as_paper: bool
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

    def __init__(self, system: System, host: Host, count: int, as_paper: bool = False) -> None:
        sample = Sample(system, host, count)
        super().__init__(
            particles=sample.particles,
            as_paper=as_paper,
            can_move=not as_paper and count >= max(32, 4 * system.states),
            sample=sample,
            prior=Prior(system.model),
            bootstrap=Bootstrap(sample, as_paper),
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
        if not self.as_paper:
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
