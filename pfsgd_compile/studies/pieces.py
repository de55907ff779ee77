"""The unit of work: a few consecutive runs of one loop, or a replay of them."""

import dataclasses
import hashlib
import json
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from pfsgd_compile.studies.description import TOTALS, Loop, Point, Replay
from pfsgd_runtime.errors import ComputationError, FailedRuns
from pfsgd_runtime.logs.filtered import filter_log
from pfsgd_runtime.loop.workload import PARTICLE_WORK, work_by_step
from pfsgd_runtime.model import Model
from pfsgd_runtime.results import Simulation
from pfsgd_runtime.simulation import simulate
from pfsgd_runtime.version import __version__

RUNS_IN_PIECE = 16  # the runs that share vector lanes under the paper's method
SERIES = ("states", "estimates", "spreads", "controls", "observations", "ess")
_DECISION = "decision."  # before its name, among the arrays

Progress = Callable[[float], None]


@dataclass(frozen=True)
class Records:
    """What a piece leaves. Each array has a row for each run in `arrays["number"]`."""

    arrays: Mapping[str, Any] = field(default_factory=lambda: {"number": np.zeros(0, np.int64)})
    failures: Mapping[int, str] = field(default_factory=dict)
    warnings: tuple[str, ...] = ()


@dataclass(frozen=True)
class Piece:
    loop: Loop
    seed: int
    runs: range
    replay: Replay | None = None

    @property
    def identity(self) -> dict[str, Any]:
        """All that decides its numbers."""
        return {
            "pfsgd": __version__,
            "problem": self.loop.identity,
            "solver": dataclasses.asdict(self.loop.model.solver),
            "feedback": self.loop.feedback,
            "plant": dict(self.loop.plant),
            **({"inputs": self.loop.inputs_digest} if self.loop.model.inputs else {}),
            "seed": self.seed,
            "runs": [self.runs.start, self.runs.stop],
            "replay": self.replay and self.replay.particles,
        }

    @property
    def key(self) -> str:
        return hashlib.sha256(json.dumps(self.identity, sort_keys=True).encode()).hexdigest()[:32]

    @property
    def original(self) -> "Piece":
        """The piece that a replay reads."""
        return dataclasses.replace(self, replay=None)

    @property
    def work(self) -> float:
        """A rough count of path steps, to order the pieces and to tell the time left."""
        model, runs = self.loop.model, len(self.runs)
        if self.replay:
            return PARTICLE_WORK * runs * model.steps * model.substeps * self.replay.particles
        return runs * float(work_by_step(model, model.solver, self.loop.feedback, runs).sum())


def split(point: Point, reference: str | None, runs: int, seed: int) -> Iterator[Piece]:
    """The pieces of a point's own runs, or of one of its references."""
    target = point.loop if reference is None else point.references[reference]
    loop, replay = (point.loop, target) if isinstance(target, Replay) else (target, None)
    for first in range(0, runs, RUNS_IN_PIECE):
        yield Piece(loop, seed, range(first, min(first + RUNS_IN_PIECE, runs)), replay)


def compute(piece: Piece, original: Records | None, threads: int, progress: Progress) -> Records:
    """Run a piece. A run that fails is part of the answer, since it would fail again."""
    if original is None:
        return _simulate(piece, threads, progress)
    return _replay(piece, original, threads, progress)


def _simulate(piece: Piece, threads: int, progress: Progress) -> Records:
    try:
        finished: Simulation | None = simulate(
            piece.loop.model,
            runs=len(piece.runs),
            first_run=piece.runs.start,
            keep=len(piece.runs),
            seed=piece.seed,
            feedback=piece.loop.feedback,
            plant=piece.loop.plant or None,
            threads=threads,
            progress=progress,
        )
        failures = {}
    except FailedRuns as error:
        finished, failures = error.finished, dict(error.failures)
    if finished is None:
        return Records(failures=failures)
    names = ("number", *TOTALS, *SERIES)
    arrays = {name: np.array([getattr(run, name) for run in finished.runs]) for name in names}
    for name, value in finished.decisions.items():
        arrays[_DECISION + name] = np.array([value] * len(finished.runs))
    return Records(arrays, failures, tuple(finished.warnings))


def decided(model: Model, records: Records) -> Model:
    """The model with the decisions that these runs took, which may have changed its horizon."""
    named = {key: rows for key, rows in records.arrays.items() if key.startswith(_DECISION)}
    values = {key.removeprefix(_DECISION): rows[0] for key, rows in named.items()}
    return model.with_parameters(**values) if values else model


def _replay(piece: Piece, original: Records, threads: int, progress: Progress) -> Records:
    rows, failures = [], {}
    warnings: list[str] = []
    numbers = original.arrays["number"].tolist()
    loop = dataclasses.replace(piece.loop, model=decided(piece.loop.model, original))
    piece = dataclasses.replace(piece, loop=loop)
    for index, number in enumerate(numbers):
        run = {name: array[index] for name, array in original.arrays.items()}

        def report(done: float, index: int = index) -> None:
            progress((index + done) / len(numbers))

        try:
            row, doubts = _filter_again(piece, run, threads, report)
        except ComputationError as error:
            failures[number] = str(error)
        else:
            rows.append(row)
            warnings += doubts
    if not rows:
        return Records(failures=failures)
    arrays = {name: np.array([row[name] for row in rows]) for name in rows[0]}
    return Records(arrays, failures, tuple(dict.fromkeys(warnings)))


def _filter_again(
    piece: Piece, run: Mapping[str, Any], threads: int, progress: Progress
) -> tuple[dict[str, Any], tuple[str, ...]]:
    assert piece.replay is not None
    # The default filter: the paper's needs many times the particles for the same accuracy.
    # These rows are steps under the model's names, however the problem's logs are laid out.
    plain: dict[str, Any] = {f"log.{key}": None for key in vars(piece.loop.model.log)}
    plain["log.columns"] = {}
    model = piece.loop.model.with_settings({"solver.method": "sgd", **plain})
    log = dict(zip(model.observations, run["observations"].T, strict=True))
    log |= dict(zip(model.controls, run["controls"].T, strict=True))
    # Its own seed for each run, so that its errors average out and none is shared with the run's.
    seed = int(np.random.SeedSequence([piece.seed, run["number"]]).generate_state(1)[0])
    result = filter_log(
        model, log, seed=seed, threads=threads, progress=progress, particles=piece.replay.particles
    )
    # A log starts at the first measurement. Before it, the run's own belief stands in.
    row = {
        "number": run["number"],
        "estimates": np.vstack([run["estimates"][:1], result.mean]),
        "spreads": np.vstack([run["spreads"][:1], result.std]),
    }
    return row, tuple(result.warnings)
