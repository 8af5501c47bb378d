import io
import os
import signal
import subprocess
import sys
import threading
import time

import numpy as np
import psutil
import pytest

from multievent import parallel, progress
from multievent.blas import one_blas_thread
from multievent.errors import ValuesError
from multievent.parallel import ParallelError, map_tasks, run_tasks, task_seed, thread_count
from multievent.progress import progress_bar


def wait_until(condition):
    deadline = time.monotonic() + 60
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.02)


def recorded_pids(folder):
    return [int(path.name) for path in folder.iterdir() if path.name.isdigit()]


def gone(pid):
    try:
        return psutil.Process(pid).status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


def worker_probe():
    def probe(_):
        from threadpoolctl import threadpool_info

        nested = map_tasks(lambda _: os.getpid(), range(2), workers=2)
        return os.getpid(), nested, thread_count(), {pool["num_threads"] for pool in threadpool_info()}

    return probe


@pytest.mark.parametrize("workers", [1, 2, None])
def test_closures_give_results_in_order(workers):
    offset = 10
    assert map_tasks(lambda x: x * x + offset, iter(range(7)), workers=workers) == [
        x * x + 10 for x in range(7)
    ]
    assert map_tasks(abs, [], workers=workers) == []


def test_results_arrive_as_they_finish(tmp_path):
    def wait_for_signal(task):
        while task == "slow" and not (tmp_path / "go").exists():
            time.sleep(0.01)
        return task

    results = run_tasks(wait_for_signal, ["slow", "quick"], workers=2)
    assert next(results) == (1, "quick")
    (tmp_path / "go").touch()
    assert list(results) == [(0, "slow")]


def test_the_function_is_loaded_once_in_each_worker():
    calls = []

    def count(_):
        calls.append(None)
        return os.getpid(), len(calls)

    assert len(set(map_tasks(count, range(20), workers=2))) == 20


def test_workers_neither_nest_nor_multiply_threads(monkeypatch):
    monkeypatch.delenv("MULTIEVENT_THREADS", raising=False)
    monkeypatch.setenv("OMP_NUM_THREADS", "2")
    for pid, nested, threads, blas in map_tasks(worker_probe(), range(2), workers=2):
        assert pid != os.getpid()
        assert (nested, threads) == ([pid, pid], 1)
        assert blas <= {1}


def test_one_worker_keeps_nested_calls_in_this_process():
    assert map_tasks(worker_probe(), [0], workers=1)[0][1] == [os.getpid()] * 2


def test_thread_setting(monkeypatch):
    monkeypatch.setenv("MULTIEVENT_THREADS", "3")
    assert thread_count() == 3
    monkeypatch.setenv("MULTIEVENT_THREADS", "many")
    with pytest.raises(ParallelError, match="MULTIEVENT_THREADS"):
        thread_count()


@pytest.mark.parametrize("workers", [0, -1, 1.5, True, "4", [2]])
def test_bad_workers_are_refused_at_once(workers):
    with pytest.raises(ParallelError, match="number of processes"):
        run_tasks(abs, [1], workers=workers)


def test_failures_are_explained_and_the_next_call_works():
    lock = threading.Lock()
    with pytest.raises(ParallelError, match="cannot be sent"):
        map_tasks(lambda _: lock.locked(), range(2), workers=2)
    with pytest.raises(ZeroDivisionError):
        map_tasks(lambda x: 1 / x, range(2), workers=2)
    with pytest.raises(ParallelError, match="worker process died"):
        map_tasks(lambda _: os._exit(1), range(2), workers=2)
    assert map_tasks(abs, [-1, -2], workers=2) == [1, 2]


def test_dropping_the_iterator_ends_the_workers(tmp_path):
    def sleep(seconds):
        (tmp_path / str(os.getpid())).touch()
        time.sleep(seconds)

    results = run_tasks(sleep, [0, 600, 600, 600], workers=2)
    next(results)
    wait_until(lambda: len(recorded_pids(tmp_path)) == 2)
    del results
    assert all(gone(pid) for pid in recorded_pids(tmp_path))


@pytest.mark.skipif(sys.platform == "win32", reason="sends a POSIX signal")
def test_an_unguarded_script_runs_under_spawn_and_stops_at_ctrl_c(tmp_path):
    script = """
import multiprocessing, os, pathlib, signal, time
from multievent.parallel import map_tasks
signal.signal(signal.SIGINT, signal.default_int_handler)
multiprocessing.set_start_method("spawn")
def double(x):
    return 2 * x
def hang(_):
    pathlib.Path(str(os.getpid())).touch()
    time.sleep(600)
print(map_tasks(double, range(3), workers=2), flush=True)
map_tasks(hang, range(4), workers=2)
"""
    (tmp_path / "script.py").write_text(script)
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen([sys.executable, "script.py"], cwd=tmp_path, **pipes) as process:
        try:
            wait_until(lambda: len(recorded_pids(tmp_path)) == 2)
        finally:
            process.send_signal(signal.SIGINT)
        output, errors = process.communicate(timeout=60)
    assert output == "[0, 2, 4]\n"
    assert "KeyboardInterrupt" in errors
    assert all(gone(pid) for pid in recorded_pids(tmp_path))


@pytest.mark.skipif(sys.platform == "win32", reason="has no signal masks")
def test_workers_start_out_of_the_reach_of_ctrl_c():
    def blocked(_):
        return signal.SIGINT in signal.pthread_sigmask(signal.SIG_BLOCK, [])

    assert map_tasks(blocked, range(2), workers=2) == [True, True] and not blocked(None)


@pytest.mark.skipif(sys.platform == "win32", reason="an orphan keeps its parent's id there")
def test_workers_end_when_their_parent_is_killed(tmp_path):
    script = """
import os, pathlib, time
from multievent.parallel import map_tasks
map_tasks(lambda _: pathlib.Path(str(os.getpid())).touch() or time.sleep(600), range(2), workers=2)
"""
    with subprocess.Popen([sys.executable, "-c", script], cwd=tmp_path, stderr=subprocess.DEVNULL) as process:
        try:
            wait_until(lambda: len(recorded_pids(tmp_path)) == 2)
        finally:
            process.kill()
    wait_until(lambda: all(gone(pid) for pid in recorded_pids(tmp_path)))


def test_a_notebook_fits_in_parallel_under_spawn(tmp_path, monkeypatch):
    from jupyter_client.manager import run_kernel

    cell = """
import multiprocessing, os
import multievent as me
from multievent.parallel import map_tasks
multiprocessing.set_start_method("spawn")
def where(_):
    return os.getpid()
assert os.getpid() not in map_tasks(where, range(2), workers=2)
model = me.load_model("cjs")
data = model.simulate(me.Design(5, 40), {"phi": 0.7, "p": 0.6}, seed=1)
assert model.fit(data, workers=2).neg2loglik == model.fit(data, workers=1).neg2loglik
"""
    monkeypatch.setenv("IPYTHONDIR", str(tmp_path))
    with run_kernel(cwd=str(tmp_path)) as client:
        reply = client.execute(cell, reply=True, timeout=300)["content"]
    assert reply["status"] == "ok", reply


def test_blas_threads_come_back_after_the_last_holder():
    from threadpoolctl import threadpool_info, threadpool_limits

    def counts():
        return {pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"}

    with one_blas_thread():  # loads every library
        pass
    with threadpool_limits(2):
        before = counts()
        with one_blas_thread():
            with one_blas_thread():
                pass
            assert counts() <= {1}
        assert counts() == before


def test_a_cluster_without_dask_names_the_extra(monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    with pytest.raises(ParallelError, match=r"multievent\[cluster\]"):
        map_tasks(abs, [1], workers="unused:")


@pytest.fixture
def cluster():
    distributed = pytest.importorskip("distributed")
    scheduler = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    with distributed.LocalCluster(
        n_workers=2,
        threads_per_worker=1,
        host="127.0.0.1",
        dashboard_address=None,
        scheduler_kwargs=scheduler,
    ) as started:
        yield started


def test_a_cluster_matches_a_serial_run_even_when_a_worker_dies(cluster, tmp_path):
    from distributed import Client

    parent = os.getpid()

    def draw(replicate):
        if replicate == 5 and os.getpid() != parent and not (tmp_path / "died").exists():
            (tmp_path / "died").touch()
            os._exit(1)
        return np.random.default_rng(task_seed(1, "scenario", replicate)).random()

    serial = map_tasks(draw, range(12), workers=1)
    assert map_tasks(draw, range(12), workers=cluster.scheduler_address) == serial
    assert (tmp_path / "died").exists()
    with Client(cluster, set_as_default=False) as client:
        assert map_tasks(draw, range(12), workers=client) == serial
        [(pid, nested, threads, blas)] = map_tasks(worker_probe(), [0], workers=client)
        assert (nested, threads, blas <= {1}) == ([pid, pid], 1, True)
        with pytest.raises(ZeroDivisionError):
            map_tasks(lambda x: 1 / x, range(2), workers=client)
        results = run_tasks(time.sleep, [0.2] * 2000, workers=client)
        next(results)
        results.close()
        wait_until(lambda: not cluster.scheduler.tasks)
    with pytest.raises(ParallelError, match="closed"):
        map_tasks(abs, [1], workers=client)


def test_seeds_depend_on_the_values_of_their_keys_alone():
    def state(*arguments):
        return tuple(task_seed(*arguments).generate_state(2).tolist())

    assert state(1, {"p": 0.5, "N": 250}, 3) == state(np.int64(1), {"N": 250.0, "p": np.float64(0.5)}, 3)
    distinct = [(1,), (2,), (1, 0), (1, "0"), (1, 0, 0), (1, 1, 2), (1, 2, 1), (1, 12), (1, -1), (1, 0.5)]
    assert len({state(*arguments) for arguments in distinct}) == len(distinct)
    elsewhere = map_tasks(lambda key: task_seed(7, key).generate_state(2).tolist(), "ab", workers=2)
    assert [tuple(words) for words in elsewhere] == [state(7, "a"), state(7, "b")]
    for arguments in [(-1,), (0.5,), (1, object())]:
        with pytest.raises(ValuesError):
            task_seed(*arguments)


class Terminal(io.StringIO):
    def isatty(self):
        return True


def test_a_bar_appears_for_slow_work_at_a_terminal(monkeypatch):
    monkeypatch.setattr(sys, "stderr", screen := Terminal())
    monkeypatch.setenv("TERM", "xterm")
    monkeypatch.setattr(progress, "DELAY_SECONDS", 0.01)
    with progress_bar("[red] deer", 5) as advance, progress_bar("inner", 2):
        advance()
        advance(2)
        wait_until(lambda: "3/5" in screen.getvalue())
    assert "[red] deer" in screen.getvalue()
    assert "inner" not in screen.getvalue()


@pytest.mark.parametrize(
    "stream, delay, in_worker", [(Terminal, 60, 0), (io.StringIO, 0, 0), (Terminal, 0, 1)]
)
def test_no_bar_for_quick_work_a_file_or_a_worker(monkeypatch, stream, delay, in_worker):
    drawn = []
    monkeypatch.setattr(sys, "stderr", stream())
    monkeypatch.setattr(progress, "DELAY_SECONDS", delay)
    monkeypatch.setattr(progress._DelayedBar, "_show", lambda bar: drawn.append(bar))

    def work(_):
        map_tasks(time.sleep, [0.05], workers=1, progress="work")

    if in_worker:
        with parallel.worker.as_worker():
            work(None)
    else:
        work(None)
    assert not drawn
