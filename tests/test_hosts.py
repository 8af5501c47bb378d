"""The package inside other programs' processes and threads."""

import os
import subprocess
import sys
import threading
import warnings
from concurrent.futures import ThreadPoolExecutor

import psutil
import pytest

import multievent as me
from multievent.blas import one_blas_thread
from multievent.errors import held_warnings
from multievent.parallel import map_tasks, thread_count

VALUES = {"phi": 0.8, "p": 0.5}
forks = pytest.mark.skipif(not sys.platform.startswith("linux"), reason="forks")

DRAWS = """
from multievent.parallel import map_tasks, task_seed
def work(workers=2):
    return map_tasks(lambda key: int(task_seed(1, key).generate_state(1)[0]), range(4), workers=workers)
"""
VERBS = """
import multievent as me
def work(workers=2):
    cjs, design, values = me.load_model("cjs"), me.Design(5, 50), {"phi": 0.8, "p": 0.5}
    data = cjs.simulate(design, values, seed=1)
    fit = cjs.fit(data, workers=workers)
    return [
        fit.profile("p").to_csv(),
        fit.bootstrap("p", replicates=40, workers=workers).to_csv(),
        str(fit.goodness_of_fit(replicates=19, workers=workers)),
        str(me.fit_grid(cjs, data, phi=["~ 1", "~ time"], workers=workers)),
        cjs.sample(data, chains=2, draws=20, warmup=20, workers=workers).draws("p").tolist(),
        me.study(cjs, design, values, replicates=4, workers=workers).summary().to_csv(),
    ]
"""
# Idle workers never leave by themselves here, so a host that waits for them never ends.
HOSTS = """
import concurrent.futures as futures, multiprocessing, sys
import joblib, psutil
from joblib.externals.loky import reusable_executor
from multievent.parallel import local
local.IDLE_SECONDS = None

def in_pool(method):
    with multiprocessing.get_context(method).Pool(1) as pool:
        return pool.apply(work)

def in_executor(method):
    with futures.ProcessPoolExecutor(1, multiprocessing.get_context(method)) as pool:
        return pool.submit(work).result()

def in_threads(count):
    with futures.ThreadPoolExecutor(int(count)) as pool:
        first, *others = pool.map(work, [2] * int(count))
    assert all(other == first for other in others)
    return first

def in_joblib(backend):
    return joblib.Parallel(2, backend=backend)([joblib.delayed(work)()])[0]

def beside_joblib(_):
    assert joblib.Parallel(2)([joblib.delayed(abs)(-1)]) == [1]
    theirs, found = reusable_executor._executor, work()
    assert reusable_executor._executor is theirs and theirs.submit(abs, -1).result() == 1
    return found

def in_dask(kind):
    import distributed
    scheduler = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    with distributed.Client(
        n_workers=1, processes=kind == "processes", host="127.0.0.1", protocol="tcp", dashboard_address=None,
        scheduler_kwargs=scheduler,
    ) as client:
        found = client.submit(work).result()
        assert work(client) == found
        return found

if __name__ == "__main__":
    expected = work(1)
    assert work() == expected
    for host in sys.argv[1:]:
        name, _, argument = host.partition(":")
        assert globals()[name](argument) == expected, host
    assert work() == expected
    print(*(child.pid for child in psutil.Process().children(recursive=True)))
"""


def run(folder, script, *arguments):
    """The script prints its descendants, and all of them must end with it."""
    (folder / "script.py").write_text(script)
    done = subprocess.run(
        [sys.executable, "script.py", *arguments], cwd=folder, capture_output=True, text=True, timeout=900
    )
    assert done.returncode == 0, done.stderr
    assert done.stdout.split()
    for pid in map(int, done.stdout.split()):
        try:
            if (process := psutil.Process(pid)).status() != psutil.STATUS_ZOMBIE:
                _, alive = psutil.wait_procs([process], 5)
                assert not alive or process.status() == psutil.STATUS_ZOMBIE
        except psutil.NoSuchProcess:
            pass
    return done


@forks
def test_tasks_run_in_a_pool_in_a_forked_child_in_threads_and_beside_joblib(tmp_path):
    done = run(tmp_path, DRAWS + HOSTS, "in_pool:fork", "in_executor:fork", "in_threads:2", "beside_joblib")
    assert "Traceback" not in done.stderr


@forks
@pytest.mark.slow
@pytest.mark.parametrize(
    "hosts",
    [
        "in_pool:fork in_pool:spawn in_pool:forkserver",
        "in_executor:fork in_executor:spawn",
        "in_joblib:loky in_joblib:threading beside_joblib in_threads:3",
        "in_dask:threads in_dask:processes",
    ],
)
def test_every_verb_gives_the_same_numbers_in_any_host(tmp_path, hosts):
    run(tmp_path, VERBS + HOSTS, *hosts.split())


def test_a_program_ends_without_waiting_for_the_work_of_a_background_thread(tmp_path):
    script = """
import os, pathlib, threading, time
from multievent.parallel import map_tasks
def hang(_):
    pathlib.Path(f"{os.getpid()}.pid").touch()
    time.sleep(10_000)
threading.Thread(target=lambda: map_tasks(hang, range(4), workers=2), daemon=True).start()
while len(started := list(pathlib.Path().glob("*.pid"))) < 2:
    time.sleep(0.05)
print(*(path.stem for path in started))
"""
    run(tmp_path, script)


@forks
@pytest.mark.filterwarnings("ignore:This process:DeprecationWarning")
def test_a_child_forked_during_another_threads_fit_gets_its_blas_threads_back():
    from threadpoolctl import threadpool_info, threadpool_limits

    def counts():
        return [pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"]

    def hold():
        with one_blas_thread():
            meeting.wait()
            meeting.wait()

    meeting = threading.Barrier(2, timeout=60)
    with one_blas_thread():  # loads every library
        pass
    with threadpool_limits(2), ThreadPoolExecutor(1) as pool:
        before = counts()
        pool.submit(hold)
        meeting.wait()
        if not (child := os.fork()):
            with one_blas_thread():
                pass
            os._exit(counts() != before)
        meeting.wait()
    assert os.waitpid(child, 0)[1] == 0


def test_a_thread_holds_back_its_own_warnings_alone():
    def hold():
        with held_warnings() as held:
            meeting.wait()
            me.warn("theirs")
            meeting.wait()
        return held

    meeting = threading.Barrier(2, timeout=60)
    with pytest.warns(me.MultieventWarning) as shown, ThreadPoolExecutor(1) as pool:
        other = pool.submit(hold)
        meeting.wait()
        me.warn("ours")
        meeting.wait()
    assert [(str(warning.message), warning.filename) for warning in shown] == [("ours", __file__)]
    assert other.result() == [("theirs", me.MultieventWarning)]


def test_warnings_come_back_from_workers_to_the_callers_line():
    def complain(task):
        me.warn(f"ours {task}")
        warnings.warn(f"other {task}", RuntimeWarning, stacklevel=1)

    with pytest.warns() as shown:
        map_tasks(complain, range(2), workers=2)
    assert {(str(warning.message), warning.category, warning.filename) for warning in shown} == {
        (f"{text} {task}", category, __file__)
        for text, category in [("ours", me.MultieventWarning), ("other", RuntimeWarning)]
        for task in range(2)
    }


def test_overlapping_replicates_on_a_threaded_cluster_leave_this_thread_as_it_was(monkeypatch):
    distributed = pytest.importorskip("distributed")
    # The replicates are sent as copies, and find the barrier through a module.
    monkeypatch.setattr(threading, "meeting", threading.Barrier(3, timeout=120), raising=False)
    monkeypatch.delenv("MULTIEVENT_THREADS", raising=False)

    def meet(data):
        threading.meeting.wait()
        me.warn("in a replicate")
        threading.meeting.wait()
        return data

    cjs, threads = me.load_model("cjs"), thread_count()
    scheduler = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    options = {
        "n_workers": 1,
        "threads_per_worker": 2,
        "protocol": "tcp",
        "dashboard_address": None,
        "scheduler_kwargs": scheduler,
    }
    with (
        distributed.Client(processes=False, host="127.0.0.1", set_as_default=False, **options) as client,
        ThreadPoolExecutor(1) as pool,
        pytest.warns(me.MultieventWarning) as shown,
    ):
        fits = {"met": me.Analysis(cjs, transform=meet)}
        study = pool.submit(me.study, cjs, me.Design(5, 50), VALUES, fits=fits, replicates=2, workers=client)
        threading.meeting.wait()
        me.warn("meanwhile")
        meanwhile = thread_count()
        threading.meeting.wait()
        assert list(study.result().outcomes["outcome"]) == ["converged"] * 2
        me.warn("afterwards")
        data = cjs.simulate(me.Design(5, 50), VALUES, seed=1)
        assert cjs.fit(data, workers=client).neg2loglik == cjs.fit(data, workers=1).neg2loglik
    assert [str(w.message) for w in shown if w.category is me.MultieventWarning] == [
        "meanwhile",
        "afterwards",
    ]
    assert meanwhile == threads


def test_no_library_is_made_to_switch_warnings_off_during_a_replicate(monkeypatch):
    """pandas does so in `astype`, and two threads in there can leave it so."""

    def study():
        me.study(model, me.Design(5, 50), VALUES, replicates=1, workers=1)

    def spy(action, category=Warning, *others, **named):
        if action == "ignore" and issubclass(me.MultieventWarning, category):
            ignored.append(category)

    model, ignored = me.load_model("cjs").constrain(phi="~ time", p="~ C(time > 3) + I(Time^2)"), []
    study()  # imports what it needs
    monkeypatch.setattr(warnings, "simplefilter", spy)
    study()
    assert ignored == []


def test_a_filter_that_a_worker_thread_leaves_behind_is_removed():
    distributed = pytest.importorskip("distributed")

    def leave_a_filter(_):
        import warnings

        warnings.simplefilter("ignore", UserWarning)
        return warnings.filters[0][0]

    options = {"processes": False, "n_workers": 1, "dashboard_address": None}
    with distributed.Client(**options) as client, warnings.catch_warnings(record=True) as caught:
        warnings.resetwarnings()
        assert map_tasks(leave_a_filter, [0], workers=client) == ["ignore"]
        me.warn("still heard")
    assert "still heard" in [str(item.message) for item in caught]


def test_figures_in_threads_leave_matplotlib_and_the_filters_as_they_were():
    import matplotlib

    from multievent.report.html.figures import figure

    def draw(_):
        return str(figure("Deer", lambda ax: ax.set_title("鹿")))

    alone = draw(None)
    with matplotlib.rc_context({"lines.linewidth": 7}), warnings.catch_warnings():
        warnings.simplefilter("error")
        before = list(warnings.filters)
        with ThreadPoolExecutor(3) as pool:
            assert set(pool.map(draw, range(3))) == {alone}
        assert (matplotlib.rcParams["lines.linewidth"], warnings.filters) == (7, before)
    assert "<img" in alone


def test_threads_do_not_change_each_others_precision():
    from flint import ctx

    from multievent.identifiability.balls import precision

    def interfere():
        with precision(64):
            entered.set()
            left.wait(60)

    entered, left, before = threading.Event(), threading.Event(), ctx.prec
    with ThreadPoolExecutor(1) as pool:
        with precision(512):
            pool.submit(interfere)
            entered.wait(0.2)
            during = ctx.prec
        left.set()
    assert (during, ctx.prec) == (512, before)
