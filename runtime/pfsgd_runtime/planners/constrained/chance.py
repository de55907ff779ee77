"""`Sampled`: the rounds of the augmented Lagrangian when something is uncertain.

Each round fits the plan to a small sample, whose smoothed quantiles give the constraints their
gradients. A large sample then gives their exact values, and the difference shifts the next round.

Under feedback the paths carry estimates and gains, so the margins come from the spread that
feedback leaves. A margin of z deviations d at a multiplier y costs y z d, as a quadratic cost of
weight y z / d would. So the gains are Riccati's with those weights added to the model's cost
(Messerer and Diehl, CDC 2021). A rate counts there as one more chance constraint, so that a plan
leaves the feedback room to act.
"""

import math
from typing import Any

import numpy as np

from pfsgd_runtime.filtering.periods import periods_of
from pfsgd_runtime.filtering.prior import Prior
from pfsgd_runtime.maths import hinge
from pfsgd_runtime.native import LANES, Floats, LaneRows, View, lane_rows
from pfsgd_runtime.native.host import compile_now
from pfsgd_runtime.optimise.lagrangian import Round, Weights
from pfsgd_runtime.particles import Particles
from pfsgd_runtime.planners.constrained.calibration import (
    BATCH_BLOCKS,
    Calibration,
    calibrate,
    probabilities_of,
    risks_of,
)
from pfsgd_runtime.planners.constrained.form import Tracer
from pfsgd_runtime.planners.constrained.quantiles import (
    MEAN,
    Quantiles,
    Sample,
    run_sample,
    set_policy,
    summarise,
)
from pfsgd_runtime.planners.constrained.rounds import Rounds, Window
from pfsgd_runtime.planners.lattice import spread_starts
from pfsgd_runtime.planners.planner import Fields
from pfsgd_runtime.planners.policy.ensemble import Ensemble, sweep
from pfsgd_runtime.planners.policy.paths import PolicyPaths, draw_noise
from pfsgd_runtime.planners.policy.riccati import Riccati, solve_riccati
from pfsgd_runtime.randomness import stream_key
from pfsgd_runtime.system import System

# Paths beyond a quantile, in the large sample. The risk's standard error is one over the root of
# this. A loop's errors average out over its steps, and a final plan's do not.
_FINAL_TAIL, _LEAST_TAIL, _LOOP_TAIL = 2500, 600, 100
_FRESH_PATHS = 2**16  # at least, for what is reported
_MOST_PATHS = 2**19  # of the large sample, unless that leaves fewer than the least tail
_FINAL_BLOCKS, _LOOP_BLOCKS, _MOST_BLOCKS = 64, 8, 256  # of the small sample
_SMALL_TAIL = 8  # paths beyond a quantile there. If need be, a nearer quantile lends its gradient.
_FADING = 0.8  # of a weight on the spread, from one fit of the gains to the next
# Of a weight's logarithm. A spread that is two integrations from the control falls as its 8th root.
_RISE, _RISE_PER_DEVIATION = 0.4, 5.0
_LOWER, _MOST_LOWERINGS = 0.3, 12
_WITHIN_RATE = 0.9  # the chance that the gains ask no more of a control than its rate allows


class Sampled(Rounds):
    """`feedback` is None for no gains, "state" for gains on the true state, or else "belief"."""

    def __init__(
        self, window: Window, is_final: bool, feedback: str | None, batch: int | None
    ) -> None:
        form, steps, self.is_precise = window.form, window.capacity, is_final
        risk = self.least_risk = risks_of(probabilities_of(form)).min(initial=0.5)
        blocks = _FINAL_BLOCKS if is_final else _LOOP_BLOCKS
        blocks = min(max(blocks, math.ceil(_SMALL_TAIL / risk / LANES)), _MOST_BLOCKS)
        # The same form, with no penalties in its table
        self.system = system = System(form.variant, ("forward", "backward"))
        system.smooth(True)
        tracer = self.tracer = Tracer(form, system, steps)
        tracer.relations_adjoint = form.variant._module.relations_adjoint
        small, large = (
            PolicyPaths(system, window.host, steps, count, sees_state=feedback != "belief")
            for count in (-(-batch // LANES) if batch else blocks, BATCH_BLOCKS)
        )
        large.policy, small.blocks, large.blocks = small.policy, len(small.costs), BATCH_BLOCKS
        self.paths, self.large = small, Sample(large, tracer, form, steps)
        self.quantiles = Quantiles(Sample(small, tracer, form, steps), steps)
        self.quantiles.has_gains = feedback is not None
        if feedback:
            self.ensemble = Ensemble(small, steps)
            self.riccati = Riccati(self.ensemble, steps)
        self.stiffness = np.zeros((steps + 1, form.count))  # the weights on the spread
        self.prior = Prior(form.model) if is_final else None
        self.plan: Any = View(window.x, Floats)
        self._table = self._corrections = self._tolerances = np.zeros(0)
        super().__init__(window, self.quantiles.objective)

    def draw(self, belief: Particles | None, key: int, passed: int | None) -> None:
        """Face the window. `passed` is the steps since the last plan, if this one is warm."""
        window, form, system, quantiles = self.window, self.window.form, self.system, self.quantiles
        self.face()
        if window.system.T is not self._table:
            system.take_values(form.variant)
            system.T, system.sensor_T = window.system.T.copy(), window.system.sensor_T
            system.lower, system.upper = window.lower[0].copy(), window.upper[0].copy()
            self._table = window.system.T
            system.T[:, : form.count] = system.T[:, 3 * form.count + 2] = 0.0
            self.probabilities = probabilities_of(form)
            if quantiles.has_gains:
                self.probabilities[form.kinds == "rate"] = _WITHIN_RATE
        system.P, self.tracer.X[0], self.key = window.system.P, window.start[:, None], key
        edge = _SMALL_TAIL / (LANES * self.paths.blocks)
        quantiles.probabilities[:] = np.where(
            self.probabilities == MEAN, MEAN, self.probabilities.clip(edge, 1.0 - edge)
        )
        quantiles.is_equality[:] = form.is_equality
        unbounded = [[-math.inf], [math.inf]]
        quantiles.bounds[:] = np.where(window.has_barrier, [system.lower, system.upper], unbounded)
        rows = np.minimum(np.arange(len(self.stiffness)) + (passed or 0), len(self.stiffness) - 1)
        self.stiffness[:] = 0.0 if passed is None else self.stiffness[rows]
        gains = self.paths.policy.terms.reshape(window.capacity, -1)
        gains[:] = 0.0 if passed is None else gains[rows[:-1].clip(max=len(gains) - 1)]
        if self.prior is None:
            assert belief is not None
            self._read(belief)
        for paths in (self.paths, self.large.paths):
            paths.row, paths.step, paths.steps = window.row, window.step, window.steps
            paths.centre[:], paths.path_steps = window.start, 0
            paths.starts[:] = window.start[:, None]
        self._draw_paths(self.paths, stream_key(key, 0, 0))
        self._margins: Floats | None = None
        self._is_strained, self._is_routine = True, passed is not None

    def fields(self) -> Fields:
        return {
            "gains": (self.paths.policy, "terms"),
            "spread_weights": (self, "stiffness"),
            "sample_damping": (self.minimiser, "damping"),
            "sample_gauss_newton_for": (self.minimiser, "gauss_newton_for"),
            "sample_scales": (self.minimiser.descent, "scales"),
        }

    def prepare(self) -> None:
        compile_now(run_sample, summarise, set_policy, draw_noise)
        if self.quantiles.has_gains:
            compile_now(sweep, solve_riccati)

    def policy(self) -> list[Floats]:
        """What a plan has beside `x`."""
        return [self.paths.policy.terms, self.paths.policy.kalman, self.stiffness]

    def fresh_results(self, key: int) -> tuple[Calibration, dict[str, Any]]:
        """On paths that no round has seen. With gains, also the fields of a `Plan` for them."""
        calibration = self.calibrate(key, _FRESH_PATHS)
        assert calibration is not None  # `plan` has no time limit
        if not self.quantiles.has_gains:
            return calibration, {}
        model, policy, costs = self.window.form.model, self.paths.policy, calibration.costs
        states, controls = len(model.states), len(model.controls)
        fields = {
            "gains": policy.terms.reshape(model.steps, self.system.controls, -1)[
                :, :controls, :states
            ].copy(),
            "reference": policy.reference[:, :states].copy(),
            "cost": float(costs.mean()),
            "cost_se": float(costs.std(ddof=1)) / math.sqrt(len(costs)),
        }
        self._draw_paths(self.paths, key)
        sweep(self.ensemble)
        own = slice(self.system.controls, self.system.controls + states)
        moments = {"states": self.ensemble.means[:, own], "spreads": self.ensemble.spreads[:, own]}
        return calibration, fields | {name: each.copy() for name, each in moments.items()}

    def forget(self) -> None:
        super().forget()
        self._margins, self._is_strained, self._is_routine = None, True, False

    def _read(self, belief: Particles) -> None:
        x, weights = (
            belief.x.transpose(0, 2, 1).reshape(-1, len(belief.mean)),
            belief.weights.ravel(),
        )
        x, self._shares = x[weights > 0.0], np.cumsum(weights[weights > 0.0])
        for j, period in enumerate(periods_of(self.window.form.model)):
            if period:
                x[:, j] -= period * np.round((x[:, j] - belief.mean[j]) / period)
        self._particles = x

    def _draw_paths(self, paths: PolicyPaths, key: int) -> None:
        blocks, count = paths.blocks, len(self.window.form.model.states)
        if self.prior is not None:
            starts = lane_rows(blocks, count)
            spread_starts(self.prior, View(starts, LaneRows), blocks, stream_key(key, 0, 1))  # type: ignore[arg-type]
        else:  # systematic resampling
            places = (np.arange(LANES * blocks) + key % 997 / 997) / (LANES * blocks)
            chosen = self._particles[self._shares.searchsorted(places * self._shares[-1])]
            starts = chosen.reshape(LANES, blocks, count).transpose(1, 2, 0)
        paths.starts[:, :count] = starts
        draw_noise(paths, key, 1.0)

    def calibrate(self, key: int, least_paths: int = 0) -> Calibration | None:
        risks, large = risks_of(self.probabilities), self.large
        tails = (
            np.clip(_MOST_PATHS * risks, _LEAST_TAIL, _FINAL_TAIL)
            if self.is_precise
            else _LOOP_TAIL
        )
        set_policy(self.quantiles, self.plan)
        return calibrate(
            large,
            lambda batch: self._draw_paths(large.paths, stream_key(key, batch, 0)),
            self.probabilities,
            np.maximum(tails / risks, least_paths),
            10.0 * self.window.tolerances,
        )

    def _load(self, weights: Weights, corrections: Floats | float) -> None:
        quantiles, rows = self.quantiles, self.window.steps + 1
        quantiles.penalties[:rows], quantiles.softness[:] = weights.penalties, weights.softness
        quantiles.shifts[:rows], quantiles.barrier = weights.shifts + corrections, weights.barrier

    def _summary(self) -> tuple[Floats, Floats, Floats]:
        """Of the small sample: the quantiles, how far they are above the means, and deviations."""
        quantiles, rows = self.quantiles, self.window.steps + 1
        summarise(quantiles, self.plan)
        found, means, deviations = (
            np.where(self.applies, each[:rows], 0.0)
            for each in (quantiles.found, quantiles.means, quantiles.deviations)
        )
        return found, found - means, deviations

    def measure(self) -> tuple[float, Floats, Floats]:
        """The large sample is run again only once a margin that matters has changed."""
        found, margins, _ = self._summary()
        is_stale = self._margins is None
        if self._margins is not None:
            slack = np.maximum(self._tolerances, -0.1 * (found + self._corrections))
            is_stale = bool((abs(margins - self._margins) > slack).any())
        if not math.isfinite(self.quantiles.cost):
            if self._margins is None:
                return math.inf, found, self.window.tolerances
        elif is_stale and (calibration := self.calibrate(stream_key(self.key, 1, 0))):
            self._corrections = np.where(self.applies, calibration.values - found, 0.0)
            self._margins, self._tolerances = margins, calibration.slack + self.window.tolerances
        elif self._margins is None:  # time is up, so the small sample must do
            self._margins, self._corrections = margins, np.zeros_like(found)
            self._tolerances = self.window.tolerances
        self.values = found + self._corrections
        self._is_strained = bool(((self.values > self._tolerances) & (margins > 0.0)).any())
        return self.quantiles.cost, self.values, self._tolerances

    def margins(self) -> Floats:
        """After `measure`: what the spread adds to each relation's nominal value."""
        return np.where(self.applies, self.values - self.window.trace()[1], 0.0)

    def minimise(self, weights: Weights) -> Round:
        self.window.write(weights)
        self._load(weights, 0.0)
        may_fit = self.quantiles.has_gains and not self.window.host.late
        if may_fit and (self._is_strained or not weights.is_last):
            self._fit_gains(weights)
        if self._margins is None and not math.isfinite(self.measure()[0]):
            return self.descend(weights, self.measure)
        self.window.write(weights, self.margins())
        self._load(weights, self._corrections)
        return self.descend(weights, self.measure)

    def _fit_gains(self, weights: Weights) -> None:
        """The multipliers give the weights. A violation inflates them, and they are then lowered
        for as long as that lowers the round's own cost."""
        stiffness, is_routine = self.stiffness[: self.window.steps + 1], self._is_routine
        self._margins, self._is_routine = None, False
        if not self._fit_filter():
            return
        found, margins, deviations = self._summary()
        forces = weights.penalties * weights.shifts
        if not forces.any():  # before the first round, the penalties alone must say
            forces = weights.penalties * hinge(found, weights.softness)
        spreads = np.where(deviations > self.window.tolerances, deviations, np.inf)
        wanted = forces * margins.clip(0.0) / spreads**2
        # A stiff penalty makes a large multiplier of a small violation, so the rise is limited.
        most = stiffness * np.exp(
            (_RISE + _RISE_PER_DEVIATION * found.clip(0.0) / spreads).clip(max=5)
        )
        least = stiffness * (_FADING if is_routine or not self._is_strained else 1.0)
        stiffness[:] = np.where(stiffness > 0.0, wanted.clip(least, most), wanted) * self.applies
        cost = self._take_gains(stiffness, margins - found + deviations, not is_routine)
        for _ in range(0 if is_routine else _MOST_LOWERINGS):
            if self.window.host.late:
                break
            kept, (found, margins, deviations) = [a.copy() for a in self.policy()], self._summary()
            stiffness *= _LOWER
            lower = self._take_gains(stiffness, margins - found + deviations, True)
            if not lower < cost - weights.allowed:
                for array, before in zip(self.policy(), kept, strict=True):
                    array[:] = before
                break
            cost = lower

    def _fit_filter(self) -> bool:
        set_policy(self.quantiles, self.plan)
        return math.isfinite(sweep(self.ensemble))

    def _take_gains(self, stiffness: Floats, shifts: Floats, is_judged: bool) -> float:
        """The shifts put each hinge below most paths, so that they feel its curvature."""
        window, terms = self.window, self.paths.policy.terms
        columns = window.form.columns(self.system, window.row, window.steps)
        columns.penalties[:], columns.shifts[:] = stiffness, shifts
        columns.softness[:] = window.tolerances**2
        solve_riccati(self.riccati, 1.0)
        columns.penalties[:] = 0.0
        gains = np.nan_to_num(self.riccati.gains[: window.size], posinf=0.0, neginf=0.0)
        terms[: window.size, :-1] = gains * (window.lower < window.upper).reshape(-1, 1)
        terms[: self.system.controls, :-1] = 0.0  # the first control is known already
        return (
            summarise(self.quantiles, self.plan) if is_judged and self._fit_filter() else math.inf
        )
