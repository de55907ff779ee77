"""`Tally`: what is kept of each finished run, in whatever order they finish."""

import numpy as np

from pfsgd_runtime.loop.closed import ClosedLoop
from pfsgd_runtime.loop.divergence import outlying, runaway
from pfsgd_runtime.loop.worker import Experiment
from pfsgd_runtime.planners.constrained.results import RunCheck, decisions_of
from pfsgd_runtime.results import Plan, Run, Simulation

_RUNS_QUOTED = 2  # in warnings


class Tally:
    def __init__(
        self, experiment: Experiment, numbers: range, keep: int, blind: Plan | None
    ) -> None:
        model, feedback, self.solver = experiment.model, experiment.feedback, experiment.solver
        self.blind = blind  # the plan that every run applies, with no feedback
        self.model, self.feedback, self.numbers, self.keep = model, feedback, numbers, keep
        self.costs, self.finished = np.empty(len(numbers)), bytearray(len(numbers))
        self.kept: dict[int, Run] = {}
        self.doubts: dict[int, list[str]] = {}
        self.failures: dict[int, str] = {}
        self.count = self.unconverged = self.infeasible = 0
        self.check = RunCheck(experiment.plant) if model.has_limits else None

    def add(self, loop: ClosedLoop) -> None:
        number, place = loop.number, loop.number - self.numbers.start
        self.count += 1
        doubts = loop.agent.filter.warnings()
        if loop.failed:
            self.failures[number] = loop.why_it_failed()
            return
        # One more is kept for each that failed, so that a result always has a run to show.
        if place < self.keep + len(self.failures) or not self.kept:
            self.kept[number] = loop.record()
        if loop.plant.cost > 0:  # otherwise growth is what the cost asks for
            doubts = [*runaway(self.model.states, loop.states), *doubts]
        if doubts:
            self.doubts[number] = doubts
        self.unconverged += loop.unconverged * self.solver.stops_by_itself
        self.infeasible += loop.infeasible
        if self.check:
            self.check.add(loop.states, loop.controls)
        self.costs[place], self.finished[place] = loop.plant.cost, True

    def _warnings(self) -> list[str]:
        quoted = sorted(self.doubts)[:_RUNS_QUOTED]
        label = "run {}: " if len(self.numbers) > 1 else ""
        texts = [label.format(run) + text for run in quoted for text in self.doubts[run]]
        if len(self.doubts) > len(quoted):
            texts.append(f"there were warnings in {len(self.doubts)} of {len(self.numbers)} runs")
        if count := self.unconverged:
            texts.append(
                f"{count} of {self.count * self.model.steps} plans did not converge, and were "
                "applied as they stood. If the cost has a kink or a jump, smooth it; if it rests "
                "on too few paths, as when rare ones cost the most, give a larger solver.batch; "
                "if the plant is unstable, set or shorten time.lookahead."
            )
        if self.infeasible:
            texts.append(
                f"{self.infeasible} of {self.count * self.model.steps} plans could not keep every "
                "constraint, so the least violating ones were applied; see `violations`"
            )
        return texts

    def result(self) -> Simulation | None:
        """The runs that finished well, if any did."""
        if True not in self.finished:
            return None
        costs, numbers = self.costs, np.arange(self.numbers.start, self.numbers.stop)
        if False in self.finished:
            finished = np.frombuffer(self.finished, bool)
            costs, numbers = costs[finished], numbers[finished]
        return Simulation(
            model=self.model,
            warnings=(
                *(self.blind.warnings if self.blind else ()),
                *self._warnings(),
                *outlying(numbers.tolist(), costs),
            ),
            feedback=self.feedback,
            costs=costs,
            numbers=numbers,
            runs=tuple(self.kept[number] for number in sorted(self.kept)[: self.keep]),
            unconverged=self.unconverged,
            infeasible=self.infeasible,
            decisions=decisions_of(self.model),
            violations=self.check.shares() if self.check else {},
        )
