"""The passes of a bootstrap filter, and how they are run."""

from collections.abc import Callable
from typing import Any

from pfsgd_runtime.filtering.prediction import (
    advance_chunk,
    assess_chunk,
    clear_fit_chunk,
    join_assessments,
    measure_chunk,
)
from pfsgd_runtime.filtering.resampling import (
    accumulate,
    gather_chunk,
    keep_chunk,
    mark_even,
    multinomial_chunk,
    systematic_chunk,
)
from pfsgd_runtime.filtering.sample import Sample
from pfsgd_runtime.filtering.weighting import join_moments, weigh_chunk
from pfsgd_runtime.native import Struct, jit, shared_out

_JOBS = ("first", "second", "third")


class Pass(Struct):
    """Up to three jobs, done on each chunk while it is in the cache; then `join`, done once."""

    sample: Sample
    jobs: int
    first: Callable[[Sample, int, int], None]
    second: Callable[[Sample, int, int], None]
    third: Callable[[Sample, int, int], None]
    join: Callable[[Sample], None]
    work: float

    def __init__(self, sample: Sample, jobs: list[Any], join: Any, block_work: float) -> None:
        named, work = dict(zip(_JOBS, jobs, strict=False)), block_work * sample.particles.blocks
        super().__init__(sample=sample, jobs=len(jobs), join=join, work=work, **named)


@jit
def _do_chunks(each: Pass, first: int, last: int, worker: int) -> None:
    for chunk in range(first, last):
        each.first(each.sample, chunk, worker)
        if each.jobs > 1:
            each.second(each.sample, chunk, worker)
        if each.jobs > 2:
            each.third(each.sample, chunk, worker)


_do_all = shared_out(_do_chunks)


@jit
def _run(each: Pass) -> None:
    _do_all(each.sample.host, each, each.sample.chunks, each.work)
    each.join(each.sample)


class Bootstrap(Struct):
    """Call `run` on a pass. The first four assess the trial weights, and `weighing` takes them."""

    sample: Sample
    run: Callable[[Pass], None]
    evening: Pass
    predicting: Pass
    measuring: Pass
    assessing: Pass
    weighing: Pass
    keeping: Pass
    copying: Pass

    def __init__(self, sample: Sample, as_paper: bool) -> None:
        system, states = sample.system, sample.system.states
        measuring = 30.0 * (1 + system.measurements)
        predicting = system.substeps * system.step_work + measuring
        pick, picking = (multinomial_chunk, 600.0) if as_paper else (systematic_chunk, 40.0)
        measure = [measure_chunk, assess_chunk]
        super().__init__(
            sample=sample,
            run=_run,
            evening=Pass(sample, [clear_fit_chunk, assess_chunk], join_assessments, 15.0),
            predicting=Pass(sample, [advance_chunk, *measure], join_assessments, predicting),
            measuring=Pass(sample, measure, join_assessments, measuring),
            assessing=Pass(sample, [assess_chunk], join_assessments, 15.0),
            weighing=Pass(sample, [weigh_chunk], join_moments, 20.0 + 5.0 * states),
            keeping=Pass(sample, [keep_chunk], accumulate, 8.0 * states),
            copying=Pass(sample, [pick, gather_chunk], mark_even, picking + 12.0 * states),
        )


@jit
def resample(bootstrap: Bootstrap, key: int) -> None:
    """Replace the particles by copies of equal weight. The old ones stay in `before`."""
    bootstrap.sample.resampling_key = key
    bootstrap.run(bootstrap.keeping)
    bootstrap.run(bootstrap.copying)


@jit
def weigh_evenly(bootstrap: Bootstrap) -> None:
    bootstrap.sample.even, bootstrap.sample.power = True, 1.0
    bootstrap.run(bootstrap.evening)
    bootstrap.run(bootstrap.weighing)
