"""Threads, chunks and Dask change no result, and memory does not grow with the work."""

import os
import signal
import subprocess
import sys
import threading
import time
import tracemalloc

import numpy as np
import pandas as pd

import epidraws as ed
from epidraws.simulate import RiskEquations

QUIET = {"seed": 1, "progress": False}


def assert_identical(first, second):
    for name in first.quantities:
        np.testing.assert_array_equal(first[name], second[name])
    pd.testing.assert_frame_equal(
        *(result.tables()["by_person"] for result in (first, second)), check_exact=True
    )


def test_results_depend_on_the_seed_and_not_on_threads_or_chunks(uncertain_run):
    usual = uncertain_run()
    assert_identical(usual, uncertain_run(workers=1, chunk=10**7))
    assert_identical(usual, uncertain_run(workers=5, chunk=137))
    assert (usual["qalys"] != uncertain_run(seed=2)["qalys"]).all()


def test_a_local_dask_cluster_gives_the_same_from_a_script_with_no_guard(cohort, tmp_path):
    cohort.to_csv(tmp_path / "p.csv", index=False)
    (tmp_path / "script.py").write_text(
        "import epidraws as ed\n"
        "ed.simulate.RiskEquations('ukpds').simulate('p.csv', draws=4, seed=1, chunk=9000, "
        "dask=True).save('r.nc')"
    )
    usual = RiskEquations("ukpds").simulate(cohort, draws=4, **QUIET)
    subprocess.run([sys.executable, "script.py"], cwd=tmp_path, check=True, timeout=300)
    for name in usual.quantities:
        np.testing.assert_array_equal(ed.load(tmp_path / "r.nc")[name], usual[name])


def test_a_dask_worker_lost_midway_changes_nothing(uncertain_run):
    from distributed import Client, LocalCluster

    settings = {"replicates": 300, "chunk": 3000}
    usual = uncertain_run(**settings)
    killed_after = []
    options = {
        "n_workers": 2,
        "threads_per_worker": 1,
        "dashboard_address": None,
        "host": "127.0.0.1",
    }
    with LocalCluster(**options) as cluster, Client(cluster) as client:
        victim, pid = next(iter(client.run(os.getpid).items()))

        def kill_when_busy():
            while cluster.scheduler.n_tasks < 40:
                time.sleep(0.005)
            os.kill(pid, signal.SIGKILL)
            killed_after.append(cluster.scheduler.n_tasks)

        threading.Thread(target=kill_when_busy, daemon=True).start()
        assert_identical(usual, uncertain_run(dask=cluster.scheduler_address, **settings))
        assert victim not in cluster.scheduler.workers
        assert killed_after[0] < cluster.scheduler.n_tasks / 2


def test_memory_does_not_grow_with_lifetimes(ukpds, cohort):
    peaks = []
    for replicates in (40, 4000, 20_000):
        tracemalloc.start()
        ukpds.simulate(cohort, replicates=replicates, years=1, **QUIET)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    # One byte a lifetime would add 3 MB.
    assert peaks[2] < peaks[1] + 1_000_000
