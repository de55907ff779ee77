import threading
from collections.abc import Callable

import numpy as np
import pytest

from pfsgd_runtime.native import (
    Floats,
    Host,
    Integers,
    LaneRows,
    Struct,
    View,
    any_lane,
    as_floats,
    as_lanes,
    clip,
    count_from,
    jit,
    lane_rows,
    largest,
    maximum,
    pulse,
    shared_out,
    splat,
    sqrt,
    total,
    where,
)
from pfsgd_runtime.native.threads import Ranges, next_bite, work_through


class Work(Struct):
    host: Host
    rows: LaneRows
    out: Floats
    workers: Integers
    scale: float
    seen: bool
    routine: Callable[[int, LaneRows], None]


@jit
def mix(rows, out):
    a, b = rows[0, 0], rows[1:][0, 1]
    running = splat(0)
    for _ in range(2):
        running += where((a > b) | ~(a <= 0.5), sqrt(abs(a)), -b / 2)
    as_lanes(out)[0] = running + clip(1 - a, 0, 1) * count_from(3) + maximum(a, b)
    out[16] = total(a) + largest(b) + as_floats(rows)[3, 5]
    rows[0, 1] = 7
    return any_lane(a != a)


def test_lane_code_means_what_numpy_does():
    rows, out = lane_rows(2, 2), np.zeros(17)
    rows[:] = np.random.default_rng(0).normal(size=rows.shape)
    a, b = rows[0, 0].copy(), rows[1, 1].copy()
    assert not mix(View(rows, LaneRows), View(out, Floats))
    chosen = np.where((a > b) | (a > 0.5), np.sqrt(abs(a)), -b / 2)
    expected = 2 * chosen + np.clip(1 - a, 0, 1) * np.arange(3, 19) + np.maximum(a, b)
    np.testing.assert_allclose(out, [*expected, a.sum() + b.max() + b[5]], rtol=1e-14)
    assert (rows[0, 1] == 7).all()
    rows[0, 0, 9] = np.nan
    assert mix(View(rows, LaneRows), View(out, Floats))
    assert np.isnan(out[9])


@jit
def double(count, rows):
    for k in range(count):
        rows[k] = 2 * rows[k]


@jit
def sum_rows(work, first, last, worker):
    for k in range(first, last):
        work.out[k] = work.scale * total(work.rows[k])
        work.workers[k] = worker


sum_all_rows = shared_out(sum_rows)


@jit
def double_and_sum(work, count, effort):
    work.routine(count, work.rows)
    sum_all_rows(work.host, work, count, effort)
    work.seen = True


@pytest.mark.parametrize(("threads", "effort"), [(1, 1.0), (1, 1e9), (3, 1e9)])
def test_routines_and_shared_jobs_cover_every_item(threads, effort):
    rows = lane_rows(50)
    rows[:] = np.arange(50)[:, None]
    work = Work(host=Host(threads), rows=rows, out=np.zeros(50), scale=0.5, routine=double)
    work.workers = np.zeros(50, np.int64)
    double_and_sum(work, 50, effort)
    assert work.seen
    assert work.out.tolist() == [16.0 * k for k in range(50)]
    assert work.workers.max() < threads


@pytest.mark.parametrize("seed", range(20))
def test_every_item_is_dealt_once_whichever_threads_ask(seed):
    chance = np.random.default_rng(seed)
    first, count, threads = (int(n) for n in chance.integers(1, [9, 500, 6]))
    awake = chance.choice(threads, chance.integers(1, threads + 1), replace=False)
    ranges, dealt, held = Ranges(first, first + count, threads), [], dict.fromkeys(awake, 0)
    while held:
        worker = chance.choice(list(held))
        bite = range(*next_bite(ranges, int(worker), held.pop(worker)))
        dealt += bite
        held |= {worker: len(bite)} if bite else {}
    assert sorted(dealt) == list(range(first, first + count))
    assert ranges.counters[threads, 0] == 0  # none is unfinished


@jit
def spin(host):
    while host.threads:
        pulse(host, 1e6)


def test_an_interrupt_unwinds_compiled_code():
    def interrupt(_):
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        spin(Host(progress=interrupt))


def test_one_failing_thread_stops_the_others():
    stop = threading.Event()

    def work(item, _):
        if item == 1:
            raise ZeroDivisionError
        spin(Host(stop=stop))

    with pytest.raises(ZeroDivisionError):
        work_through(range(9), work, 2, stop)


def test_a_struct_refuses_memory_of_the_wrong_kind():
    with pytest.raises(TypeError, match="no LaneRows"):
        Work(rows=np.zeros((4, 3)))
    with pytest.raises(TypeError, match="no Floats"):
        Work(out=np.zeros(8)[::2])
