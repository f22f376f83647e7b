"""Fits and projections on a Dask cluster have the numbers that one process gives."""

import os
import signal
import threading
import time

import numpy as np
import pytest
import xarray as xr

import epidraws as ed
from epidraws.core.cluster import results_in_order
from epidraws.core.errors import warn
from epidraws.errors import EpidrawsWarning
from epidraws.project.cohort import engine

from support import networks, survival
from support.small_models import TABLE, surface

QUIET = {"seed": 1, "progress": False}
WORKERS = {"n_workers": 2, "threads_per_worker": 1, "dashboard_address": None, "host": "127.0.0.1"}


def pool(centres=(0.05, 0.1)):
    prior = ed.priors.Pooled(centre=list(centres), centre_sd=1, scale=[0.5, 1])
    return ed.MetaAnalysis(TABLE, cases="cases", total="total", prior=prior)


MODELS = {
    "a meta-analysis's priors": pool,
    "the priors of rates": lambda: ed.Incidence(
        TABLE,
        events="cases",
        time="total",
        by="sex",
        prior=[ed.priors.Vague(sd=sd) for sd in (5, 9)],
    ),
    "a network's priors and splits": lambda: ed.Network(
        networks.trials(),
        **networks.COUNTS,
        prior=ed.priors.Effects(scale=[0.5, 1]),
        inconsistency=True,
    ),
    "distributions": lambda: ed.Survival(
        survival.patients(), distributions=["weibull", "lognormal"], **survival.COLUMNS
    ),
    "areas": lambda: surface(by="sex"),
    "folds": lambda: surface(
        TABLE.loc[TABLE.index.repeat(2)].assign(
            year=[2000, 2001, 2002, 2003] * 3, age_group=np.repeat(["40-42", "43-46", "47-49"], 4)
        ),
        penalty=[1, 100],
    ),
}


@pytest.fixture(scope="module")
def cluster():
    from distributed import LocalCluster

    with LocalCluster(**WORKERS) as cluster:
        yield cluster


def assert_same_fit(first, second):
    assert first.about == second.about
    assert list(first.groups) == list(second.groups)
    for name, group in first.groups.items():
        xr.testing.assert_identical(group, second.groups[name])


@pytest.mark.thorough
@pytest.mark.parametrize("name", MODELS)
def test_independent_fits(name, cluster):
    settings = QUIET | {"target_accept": 0.99}
    here = MODELS[name]().fit(**settings)
    tasks = cluster.scheduler.n_tasks
    assert_same_fit(here, MODELS[name]().fit(**settings, dask=cluster.scheduler_address))
    assert cluster.scheduler.n_tasks > tasks + 2


def test_a_large_projection(cluster, rng, monkeypatch):
    monkeypatch.setattr(engine, "_VALUES_A_CHUNK", 5000)
    rate = xr.DataArray(rng.gamma(20, 0.002, (500, 30)), {"age": range(30)}, ("draw", "age"))
    model = ed.Markov(["well", "ill", "dead"], rates={("well", "ill"): rate, ("ill", "dead"): 0.1})
    settings = {"years": 20, "age": 0, "outcomes": {"cost": ed.Outcome(states={"ill": 100})}}
    tasks = cluster.scheduler.n_tasks
    there = model.project("well", **settings, dask=cluster.scheduler_address)
    assert cluster.scheduler.n_tasks > tasks + 10
    xr.testing.assert_identical(there.results, model.project("well", **settings).results)


def test_the_command_takes_a_scheduler(cluster, cli, tmp_path):
    survival.patients().to_csv(tmp_path / "patients.csv", index=False)
    command = ["survival", tmp_path / "patients.csv", "--time", "years", "--events", "event"]
    command += ["--distribution", "weibull", "--distribution", "lognormal"]
    tasks = cluster.scheduler.n_tasks
    for out, options in (("here", []), ("there", ["--scheduler", cluster.scheduler_address])):
        assert cli(*command, *options, "--out", tmp_path / out)[0] == 0
    assert cluster.scheduler.n_tasks > tasks
    assert (tmp_path / "here/summary.csv").read_text() == (
        tmp_path / "there/summary.csv"
    ).read_text()


def test_a_workers_warnings_and_errors_reach_the_user(cluster):
    from distributed import Client

    with Client(cluster, set_as_default=False) as client:
        with pytest.warns(EpidrawsWarning, match="from a worker"):
            list(results_in_order(warn, ["from a worker"], client))
        with pytest.raises(ed.InputError, match="between 0 and 1"):
            list(results_in_order(lambda mean: ed.inputs.Beta(mean=mean, se=0.1), [0.5, 2], client))


def test_a_worker_that_is_lost_in_a_grid_loses_nothing(cluster):
    from distributed import Client

    model, killed_at = pool(np.linspace(0.02, 0.2, 10).round(2)), []
    with Client(cluster, set_as_default=False) as client:
        victim, process = next(iter(client.run(os.getpid).items()))
        tasks = cluster.scheduler.n_tasks

        def kill_when_busy():
            while cluster.scheduler.n_tasks < tasks + 5:
                time.sleep(0.005)
            os.kill(process, signal.SIGKILL)
            killed_at.append(cluster.scheduler.n_tasks)

        threading.Thread(target=kill_when_busy, daemon=True).start()
        there = model.fit(**QUIET, dask=client)
    assert victim not in cluster.scheduler.workers
    assert killed_at[0] < tasks + 15
    assert_same_fit(there, model.fit(**QUIET))


@pytest.mark.parametrize("dask", ["no", 3])
def test_what_is_no_cluster_is_refused_even_for_small_work(dask):
    model = ed.Markov(["well", "dead"], rates={("well", "dead"): 0.1})
    with pytest.raises(ed.InputError, match="dask must be"):
        model.project("well", years=2, dask=dask)
