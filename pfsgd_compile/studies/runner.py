"""Compute the pieces that the store lacks, cheapest first."""

import warnings
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field

from pfsgd_compile.studies.description import Study
from pfsgd_compile.studies.pieces import Piece, Progress, Records, split
from pfsgd_compile.studies.store import Store
from pfsgd_compile.studies.workers import Workers
from pfsgd_runtime.errors import ComputationError, PfsgdError, PfsgdWarning


def pieces_of(study: Study) -> Iterator[Piece]:
    for point in study.points:
        for reference in (None, *point.references):
            yield from split(point, reference, study.runs, study.seed)


@dataclass
class Tally:
    """How each piece came to be. A lost one is not stored, so the next start tries it again."""

    reused: set[str] = field(default_factory=set)
    computed: set[str] = field(default_factory=set)
    lost: dict[str, str] = field(default_factory=dict)


class _Meter:
    """The fraction done of the missing work. Only the main thread calls `progress`."""

    def __init__(self, pieces: Sequence[Piece], progress: Progress | None) -> None:
        self._work = {piece.key: piece.work for piece in pieces}
        self._total = sum(self._work.values())
        self._done = dict.fromkeys(self._work, 0.0)
        self._progress = progress

    def report(self, key: str, fraction: float) -> None:
        self._done[key] = max(self._done[key], fraction * self._work[key])

    def show(self) -> None:
        if self._progress:
            self._progress(sum(self._done.values()) / self._total)


def complete(
    studies: Iterable[Study], store: Store, workers: Workers, progress: Progress | None = None
) -> Tally:
    """Bring the store up to date. A piece that several points or studies need is run once."""
    pieces = {piece.key: piece for study in studies for piece in pieces_of(study)}
    tally = Tally(reused={key for key, piece in pieces.items() if store.load(piece)})
    missing = [piece for key, piece in pieces.items() if key not in tally.reused]
    missing.sort(key=lambda piece: piece.work)
    meter = _Meter(missing, progress)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", PfsgdWarning)  # pieces keep them, to be told with the point
        _run([piece for piece in missing if not piece.replay], store, workers, meter, tally)
        replays = [p for p in missing if p.replay and p.original.key not in tally.lost]
        _run(replays, store, workers, meter, tally)
    return tally


def _run(pieces: list[Piece], store: Store, workers: Workers, meter: _Meter, tally: Tally) -> None:
    def original(piece: Piece) -> Records | None:
        return stored(store, piece.original) if piece.replay else None

    for outcome in workers.run(pieces, original, meter.report):
        if outcome is None:
            meter.show()
            continue
        piece, records = outcome
        if isinstance(records, Records):
            store.save(piece, records)
            tally.computed.add(piece.key)
        else:
            kind = "" if isinstance(records, PfsgdError) else f"{type(records).__name__}: "
            tally.lost[piece.key] = f"{kind}{records}"
        meter.report(piece.key, 1.0)


def stored(store: Store, piece: Piece) -> Records:
    if records := store.load(piece):
        return records
    raise ComputationError(
        f"a finished piece has gone from {store.directory}; run the same command again"
    )
