"""The figures do not depend on where the work is done, or on what an earlier run left behind."""

import os
import socket
import subprocess
import sys
import threading
import time
import warnings
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import pandas as pd
import psutil
import pytest
from distributed import Client

import georel
from georel import parallel
from georel.probability.system import section
from tests.benchmarks.coasts import copy_without_cache
from tests.support.cluster import local_cluster
from tests.support.coast import LOADS, Dike, piece, write_layer, write_project
from tests.support.reference_projects import FOLDER


def same(one, other):
    for name in ("sections", "fragility", "cut_sets"):
        pd.testing.assert_frame_equal(getattr(one, name), getattr(other, name), check_exact=True)
    return one.summary == other.summary


def test_one_core_all_cores_and_a_cluster_that_loses_a_worker_agree(tmp_path):
    def run(**options):
        return georel.run(FOLDER / "coast", tmp_path, write=False, **options)

    alone = run(workers=1)
    assert same(alone, run(workers=2))
    with local_cluster() as cluster, Client(cluster, set_as_default=False) as client, ThreadPoolExecutor(1) as beside:
        processes = client.run(lambda: psutil.Process().pid)
        running = beside.submit(run, scheduler=cluster.scheduler_address)
        while not (busy := [worker for worker, tasks in client.processing().items() if tasks]):
            assert not running.done(), running.result()
            time.sleep(0.01)
        psutil.Process(processes[busy[0]]).kill()
        assert not running.done()
        assert same(alone, running.result())


def test_a_missing_scheduler_is_named(cli, tmp_path, monkeypatch):
    monkeypatch.setattr("georel.parallel.CONNECTING", 1)
    with socket.socket() as silent:
        silent.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{silent.getsockname()[1]}"
        status, printed = cli("run", FOLDER / "rare", "--out", tmp_path, "--scheduler", address)
    assert status == 2 and f"no Dask scheduler answers at {address}" in printed


@pytest.mark.parametrize("damage", [False, True])
def test_a_rerun_solves_only_what_changed_and_gives_the_same(tmp_path, monkeypatch, damage):
    steps = [(at, {"crest": 6 + 0.6 * (at // 500 % 2)}) for at in range(500, 3000, 500)]
    write_layer(tmp_path / "line.gpkg", [piece(0, 3000)])
    Dike(3000, steps=steps).scan(tmp_path / "old.tif", noise=0.02)
    Dike(3000, steps=steps, lowered=[(2650, 2850, 0.6)]).scan(
        tmp_path / "new.tif", noise=0.02, seed=1, span=(2600, 2900)
    )
    georel.run(write_project(tmp_path, LOADS, surveys=["old.tif"]), workers=1)
    copy_without_cache(tmp_path / "results", tmp_path / "fresh")
    if damage:
        (tmp_path / "results/.cache").write_bytes((tmp_path / "results/.cache").read_bytes()[:-99])
    solved, solve = [], section._solve
    monkeypatch.setattr(section, "_solve", lambda *arguments: solved.append(1) or solve(*arguments))
    again = georel.run(write_project(tmp_path, LOADS, surveys=["old.tif", "new.tif"]), write=False, workers=1)
    assert len(solved) == len(again.sections) - (0 if damage else 5)
    assert same(again, georel.run(tmp_path, tmp_path / "fresh", write=False, workers=1))


def end_unless_in(process):
    return "here" if os.getpid() == process else os._exit(1)


def test_a_worker_that_starts_early_takes_a_task_and_may_die():
    with parallel.workers_loading(["json"], workers=2), parallel.spread(workers=2):
        assert parallel.aside(os.getpid)() != os.getpid()
        assert parallel.aside(partial(end_unless_in, os.getpid()))() == "here"
        assert parallel.aside(os.getpid)() == os.getpid()


def test_an_error_does_not_wait_for_all_that_is_read_beside_it():
    read = []
    with pytest.raises(KeyboardInterrupt), parallel.beside() as start:
        start(parallel.in_threads, lambda item: (time.sleep(0.01), read.append(item)), range(1000))
        raise KeyboardInterrupt
    assert len(read) < 1000


def test_help_loads_no_heavy_library():
    code = "import sys, georel.cli.app; print({'numpy', 'pandas', 'pydantic'} & sys.modules.keys())"
    assert (
        subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout.strip()
        == "set()"
    )


def test_a_run_leaves_the_callers_process_as_it_was(tmp_path):
    environment = {name: value for name, value in os.environ.items() if not name.endswith("_NUM_THREADS")}
    command = [sys.executable, "-m", "tests.support.process_state", FOLDER / "rare", tmp_path]
    done = subprocess.run(command, capture_output=True, text=True, check=True, env=environment, cwd=FOLDER.parents[2])
    assert (done.stdout.strip(), done.stderr) == ("[]", "")


def test_readers_that_overlap_leave_the_warning_filters_alone():
    first_in, second_in, first_out = (threading.Event() for _ in range(3))

    def read(is_first):
        assert is_first or first_in.wait(10)
        with warnings.catch_warnings(action="ignore"):
            (first_in if is_first else second_in).set()
            assert (second_in if is_first else first_out).wait(10)
        first_out.set()

    before = list(warnings.filters)
    with parallel.spread(workers=2):
        parallel.in_threads(read, [True, False])
    assert warnings.filters == before
