"""What went wrong in a filter, counted as it happens and put into words when asked."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from pfsgd_runtime.filtering.sample import Sample
from pfsgd_runtime.model.domain import describe_point, find_fault
from pfsgd_runtime.native import LANES

LOST, COLLAPSE, OUTLIER, IMPOSSIBLE, FOLLOWED, UNSURE = range(6)

_STEPS_SHOWN = 5
_SENSORS_SHOWN = 3


@dataclass
class _Tally:
    """The incidents of one kind for one sensor or state, in constant memory."""

    count: int = 0
    places: list[str] = field(default_factory=list)
    total: float = 0.0
    least: float = np.inf
    most: float = 0.0

    def add(self, place: str, size: float) -> None:
        self.count, self.total = self.count + 1, self.total + size
        self.least, self.most = min(self.least, size), max(self.most, size)
        if len(self.places) < _STEPS_SHOWN:
            self.places.append(place)

    def where(self) -> str:
        more = self.count - len(self.places)
        return ", ".join(self.places) + (f" and {more:,} more" if more else "")


class Incidents:
    """`place` names a step, and `start` gives the time at which the step in hand began."""

    def __init__(self, sample: Sample) -> None:
        self._sample, self._tallies = sample, dict[tuple[int, int], _Tally]()
        self._cause = ""
        self.impossible: list[tuple[int, int]] | None = None  # if kept, their steps and sensors
        self.kinds: dict[str, int] = {}  # of the texts that were last taken
        self._unsure: set[int] = set()
        self.place: Callable[[int], str] = "step {}".format
        self.start: Callable[[int], float] = lambda step: (step - 1) * sample.dt

    def add(self, kind: int, step: int, sensor: int, size: float) -> None:
        if kind == LOST and (LOST, sensor) not in self._tallies:
            self._cause = self.explain_loss(step)
        if kind == IMPOSSIBLE and self.impossible is not None:
            self.impossible.append((step, sensor))
        if kind == UNSURE:
            if sensor in self._unsure:
                return
            self._unsure.add(sensor)
        self._tallies.setdefault((kind, sensor), _Tally()).add(self.place(step), size)

    def take(self) -> list[str]:
        """One text for each kind of incident since the last call."""
        tallies, self._tallies = self._tallies, {}
        self.kinds = {}
        for kind in sorted({kind for kind, _ in tallies}):
            alike = {sensor: tally for (k, sensor), tally in tallies.items() if k == kind}
            self.kinds[self._text(kind, alike)] = kind
        return list(self.kinds)

    def _text(self, kind: int, alike: dict[int, _Tally]) -> str:
        tally, count = next(iter(alike.values())), self._sample.particles.count
        if kind == LOST:
            return (
                f"{tally.total:,.0f} of the particles became NaN or infinite and got zero weight, "
                f"at {tally.where()}. The first: {self._cause}"
            )
        if kind == COLLAPSE:
            return (
                f"the effective sample size collapsed to {tally.least:.3g} of {count:,} particles "
                f"at {tally.where()}, so the spread is probably too small. Raise solver.particles, "
                "or check that the sensors' noise and the process noise are not set too low."
            )
        if kind == UNSURE:
            states = self._sample.system.model.states
            constants = ", ".join(repr(states[j]) for j in list(alike)[:_SENSORS_SHOWN])
            return (
                f"the spread of the learnt constant {constants} cannot be trusted from "
                f"{tally.places[0]} on: the sampling error of {count:,} particles has grown to "
                "half a standard deviation. Raise solver.particles, or fit it as a parameter."
            )
        names = self._sample.system.model.observations
        parts = [f"{names[k]!r} at {each.where()}" for k, each in alike.items()][:_SENSORS_SHOWN]
        others = len(alike) - len(parts)
        sensors = "sensor " + "; sensor ".join(parts) + (f"; {others} other sensors" * bool(others))
        if kind == OUTLIER:
            farthest = max(each.most for each in alike.values())
            return (
                f"outlier, up to {farthest:.3g} standard deviations from the nearest particle: "
                f"{sensors}. Check the sensor and its units; if such readings are to be expected, "
                "give it more noise, or heavier tails with student_t."
            )
        if kind == IMPOSSIBLE:
            return (
                f"outlier that the model holds impossible: {sensors}. It is left out of the "
                "log-likelihood. Check the sensor, or give it some noise or a rate above zero."
            )
        return (
            f"the belief was widened to follow a run of outliers: {sensors}. "
            "The state seems to have jumped; if it can, give the model more noise."
        )

    def explain_loss(self, step: int) -> str:
        """Why the first particle that was lost in the step in hand is no number."""
        sample = self._sample
        lost = np.argmax(~(sample.fit < np.inf) & (sample.log_weights > -np.inf))
        model, parent = sample.system.model, sample.ancestors[lost] if sample.resampled else lost
        before = sample.saved_x[parent // LANES, :, parent % LANES].tolist()
        after = sample.particles.x[lost // LANES, :, lost % LANES].tolist()
        u, start = sample.U[0, :, 0].tolist(), self.start(step)
        if np.isfinite(after).all():
            end = start + sample.dt
            return find_fault(model, ["observations"], end, after, u) or (
                f"a sensor has no valid distribution at {describe_point(model, end, after, u)}.\n"
                "Keep each spread and `df` above zero, and each rate at zero or more, with max."
            )
        return find_fault(model, ["dynamics"], start, before, u) or (
            "the dynamics overflow or leave their domain within the step from "
            f"{describe_point(model, start, before, u)}.\n"
            "Guard each log, root and power with max(..., 0), or raise time.substeps."
        )
