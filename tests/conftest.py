import os
import shutil
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from hypothesis import settings

import epidraws as ed
from epidraws.cli import main

from support.environment import ROOT, need

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def shared():
    folder = ROOT.parent / "shared"
    need((folder / "cases").is_dir(), "needs the reference data in ../shared")
    return folder


@pytest.fixture(scope="session")
def rscript():
    """Runs R code in a folder and returns what it prints."""
    packages = (
        "for (name in c('coda', 'rjags', 'posterior', 'survival', 'haven')) loadNamespace(name)"
    )
    ready = (
        shutil.which("Rscript")
        and not subprocess.run(["Rscript", "-e", packages], capture_output=True).returncode
    )
    need(ready, "needs R with coda, rjags, posterior, survival and haven")

    def run(code, folder):
        (folder / "check.R").write_text(code, encoding="utf-8")
        environment = {**os.environ, "LC_ALL": "C.UTF-8"}
        done = subprocess.run(
            ["Rscript", "check.R"], cwd=folder, capture_output=True, text=True, env=environment
        )
        assert done.returncode == 0, done.stderr
        return done.stdout

    return run


@pytest.fixture(scope="session")
def r_data(tmp_path_factory):
    """Reads a data set of an R package."""
    folder = tmp_path_factory.mktemp("r_data")

    def read(package, name):
        file = folder / f"{name}.csv"
        code = f"library({package}); data({name}); write.csv({name}, '{file}', row.names = FALSE)"
        if not file.exists() and shutil.which("Rscript"):
            subprocess.run(["Rscript", "-e", code], capture_output=True)
        need(file.exists(), f"needs R with {package}")
        return pd.read_csv(file)

    return read


@pytest.fixture
def cli(capsys):
    """Runs the command line and returns its status, output and messages."""

    def run(*arguments):
        with pytest.raises(SystemExit) as stopped:
            main([str(argument) for argument in arguments])
        return stopped.value.code, *capsys.readouterr()

    return run


@pytest.fixture(scope="session")
def counts():
    return pd.DataFrame(
        {
            "age_group": ["15-19", "20-24", "25-29", "30-34", "35-39", "40-44"],
            "events": [4, 21, 38, 47, 44, 40],
            "years": [3000, 7000, 8000, 6000, 3500, 1800],
        }
    )


@pytest.fixture(scope="session")
def fit(counts):
    model = ed.Incidence(counts, events="events", time="years", by="age_group", reference="40-44")
    return model.fit(seed=1, progress=False)


@pytest.fixture
def rng():
    return np.random.default_rng(20261221)


@pytest.fixture(scope="session", autouse=True)
def every_compiled_model_can_be_cached():
    """Whatever forms of model the tests compile, none may hold an address in this process."""
    yield
    density = sys.modules.get("epidraws.inference.density")
    for key, model in density._COMPILED.items() if density else ():
        for compiled in model.function.overloads.values():
            assert not compiled.library.has_dynamic_globals, key
