"""Studies on a real Dask cluster of local processes, which listens on the loopback address only."""

import contextlib
import logging
import os
import signal
import socket
import sys
import time

import pytest

from pfsgd_compile import shipped_problems
from pfsgd_compile.studies import cluster
from pfsgd_compile.studies.reading import read_study
from pfsgd_compile.studies.runner import complete, pieces_of
from pfsgd_compile.studies.store import Store

distributed = pytest.importorskip("distributed")
psutil = pytest.importorskip("psutil")

STUDY = """
    problem: car.yaml
    runs: 40
    set: {time.steps: 10, solver.method: paper, solver.particles: 8}
    grid: {solver.iterations: [5, 300]}
    references: {large: {replay: 64}}
    metrics: {cost: run.cost, error: {rms: estimate.x - large.estimate.x}}
    figures: {effort: {series: {a: u}}}
"""

SETTINGS = {"host": "127.0.0.1", "dashboard_address": None, "silence_logs": logging.CRITICAL}
# With no dashboard, the scheduler would still serve its status pages on every interface.
QUIET = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
LOOPBACK = {"host": "127.0.0.1", **QUIET}


@pytest.fixture(scope="module")
def client():
    with (
        distributed.LocalCluster(
            n_workers=2, threads_per_worker=1, scheduler_kwargs=QUIET, **SETTINGS
        ) as local,
        distributed.Client(local, set_as_default=False) as client,
    ):
        yield client


@pytest.fixture
def path(study_file):
    study_file(shipped_problems()["dubins"].read_text(), "car.yaml")
    return study_file(STUDY)


def busy_workers(client):
    def process_if_busy(dask_worker):
        return dask_worker.state.executing_count and os.getpid()

    return [pid for pid in client.run(process_if_busy, on_error="ignore").values() if pid]


def wait_for(condition):
    deadline = time.monotonic() + 300
    while not (found := condition()):
        assert time.monotonic() < deadline
        time.sleep(0.01)
    return found


@pytest.mark.skipif(sys.platform == "win32", reason="sends a POSIX signal")
def test_a_cluster_gives_the_same_numbers_though_a_worker_is_killed(
    client, path, run_study, tmp_path
):
    expected = run_study(path, out="threads")
    study, store = read_study(path), Store(tmp_path / "out" / "pieces")
    (tmp_path / "car.yaml").rename(tmp_path / "hidden.yaml")  # workers read no file of ours
    before = set(client.nthreads())

    def arm():
        """The first worker to compute a point's middle piece is killed before it answers."""

        def compute(piece, *arguments, compute=cluster.compute):
            records = compute(piece, *arguments)
            if piece.runs.start == 16:
                with contextlib.suppress(FileExistsError):
                    (tmp_path / "killed").mkdir()
                    os.kill(os.getpid(), signal.SIGKILL)
            return records

        cluster.compute = compute

    client.run(arm)
    with cluster.connect(client.scheduler.address) as workers:
        tally = complete([study], store, workers)
    assert len(before - set(client.nthreads())) == 1
    assert (len(tally.computed), tally.lost) == (12, {})

    (tmp_path / "hidden.yaml").rename(tmp_path / "car.yaml")
    next(store.directory.iterdir()).unlink()
    result = run_study(path, "--scheduler", client.scheduler.address)
    assert "1 piece computed, 11 found" in result.stderr
    assert (result.folder / "runs.csv").read_text() == (expected.folder / "runs.csv").read_text()


def test_workers_report_progress_and_stop_when_the_study_does(client, path):
    [piece] = [
        p
        for p in pieces_of(read_study(path, {"solver.iterations": 10**11}, runs=1))
        if not p.replay
    ]
    reports = []
    with cluster.connect(client.scheduler.address) as workers:
        for outcome in workers.run([piece], lambda _: None, lambda *report: reports.append(report)):
            assert outcome is None
            if reports:
                break
    assert reports[0][0] == piece.key
    wait_for(lambda: not busy_workers(client))


def test_the_test_cluster_listens_on_loopback_only(client):
    def addresses():
        connections = psutil.Process().net_connections()
        return {each.laddr.ip for each in connections if each.status == "LISTEN"}

    assert addresses().union(*client.run(addresses).values()) == {"127.0.0.1"}


def test_a_worker_of_another_version_computes_nothing(client, path, run_study, monkeypatch):
    monkeypatch.setattr(cluster, "__version__", "0.0")
    result = run_study(path, "--scheduler", client.scheduler.address, "--runs", 1, exits=1)
    assert "install the same" in result.stderr
    assert not list(result.folder.glob("pieces/*"))


def test_one_worker_of_another_version_is_named_and_costs_no_piece(client, path, run_study, caplog):
    client.wait_for_workers(2)
    odd = min(client.nthreads())
    change = "import pfsgd_runtime.version as v; v.__version__ = {!r}".format
    client.run(exec, change("0.0.1"), {}, workers=[odd])
    try:
        result = run_study(path, "--scheduler", client.scheduler.address, "--runs", 20)
    finally:
        client.run(exec, change(cluster.__version__), {}, workers=[odd])
    assert f"worker {odd} has pfsgd 0.0.1" in caplog.text
    assert [point["metrics"]["cost"]["runs"] for point in result.summary["points"]] == [20, 20]


def test_the_loss_of_the_last_worker_is_said_and_a_new_one_carries_on(path, caplog):
    [piece] = [
        p for p in pieces_of(read_study(path, {"solver.iterations": 5}, runs=1)) if not p.replay
    ]

    def start(local):
        async def started():
            return await distributed.Worker(local.scheduler_address, nthreads=1, **LOOPBACK)

        return local.sync(started)

    with (
        distributed.LocalCluster(n_workers=0, scheduler_kwargs=QUIET, **SETTINGS) as local,
        cluster.connect(local.scheduler_address) as workers,
    ):
        worker = start(local)
        worker.state.nthreads = 0  # so that it dies with the piece not done
        run = workers.run([piece], lambda _: None, lambda *_: None)
        assert next(run) is None
        local.sync(worker.close)
        wait_for(lambda: next(run) or "no workers left" in caplog.text)
        worker = start(local)
        outcomes = list(filter(None, run))
        local.sync(worker.close)
    assert [(done.key, records.failures) for done, records in outcomes] == [(piece.key, {})]
    assert caplog.text.count("no workers left") == 1


def test_an_absent_scheduler_is_a_clear_error(path, run_study, monkeypatch):
    monkeypatch.setattr(cluster, "CONNECT_SECONDS", 0.2)
    with socket.socket() as ours:
        ours.bind(("127.0.0.1", 0))  # held, so that nothing else listens there
        address = f"tcp://127.0.0.1:{ours.getsockname()[1]}"
        assert "dask scheduler" in run_study(path, "--scheduler", address, exits=2).stderr
    assert "cannot reach" in run_study(path, "--scheduler", "nonsense://", exits=2).stderr
    assert "--nthreads" in run_study(path, "--scheduler", address, "--threads", 2, exits=2).stderr
    monkeypatch.setitem(sys.modules, "distributed", None)
    assert "pip install" in run_study(path, "--scheduler", address, exits=2).stderr
