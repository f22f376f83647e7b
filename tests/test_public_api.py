"""public_api.txt is a promise: lines may be added, and arguments with defaults, and no more."""

import importlib
import inspect
import itertools
import runpy
import subprocess
import sys

import pytest
import typer

import epidraws as ed
from epidraws.cli import app
from epidraws.studies.parts import MODELS

from support.environment import ROOT

REFERENCE = runpy.run_path(str(ROOT / "docs/build_reference.py"))


def public_surface():
    """A line for each public signature, each command, and each `model` of a study file."""
    lines = [entry.name + entry.signature for entry in REFERENCE["entries"]()]
    for name, command in typer.main.get_command(app).commands.items():
        options = " ".join("/".join(parameter.opts) for parameter in command.params)
        lines.append(f"epidraws {name} {options}".strip())
    for kind, models in MODELS.items():
        lines += [f"[{kind}s] model = {name}" for name in sorted(models)]
    return lines


def shared_arguments(function, other):
    """The arguments of `function` that `other` has too, in the order of `function`."""
    others = inspect.signature(other).parameters
    return [name for name in inspect.signature(function).parameters if name in others]


def test_the_public_names_and_signatures_are_those_on_record():
    assert public_surface() == (ROOT / "tests/public_api.txt").read_text().splitlines()


def test_the_reference_is_that_of_the_docstrings():
    assert REFERENCE["page"]() == (ROOT / "docs/reference.md").read_text("utf-8")


# The module that held each of these at version 0.1, where that is no longer its home.
HOMES_AT_0_1 = {
    "data.arrays": "life_table table_array",
    "distributions": "Beta Dirichlet Gamma LogNormal Normal Uniform sample",
    "draws": "by extend product",
    "errors": "InputError",
    "estimate.cox": "risk_ratios",
    "estimate.incidence": "Incidence IncidenceFit",
    "estimate.meta_analysis": "MetaAnalysis PooledFit",
    "estimate.trend": "Trend TrendFit",
    "loading": "diagnose load",
    "project.fatality": "case_fatality survival_rates",
    "project.individual.simulation": "Simulation",
    "project.markov": "Markov",
    "project.projection": "Projection",
    "result": "Result",
    "scores.cox": "Cox",
    "scores.score": "Score",
    "scores.validation": "Validation validate",
}


@pytest.mark.parametrize("module", HOMES_AT_0_1)
def test_a_public_name_is_still_in_the_module_that_it_was_released_in(module):
    public = {entry.target for entry in REFERENCE["entries"]()}
    former = importlib.import_module(f"epidraws.{module}")
    for name in HOMES_AT_0_1[module].split():
        assert getattr(former, name) in public
        assert getattr(former, name).__name__ == name
    assert not hasattr(former, "anything_else")


def test_shared_arguments_come_in_one_order():
    model_types = [model for models in MODELS.values() for model in models.values()]
    methods = [getattr(model.model_class, model.method) for model in model_types]
    estimators = [model.model_class for model in MODELS["fit"].values()]
    for group in (estimators, methods):
        for first, second in itertools.combinations(group, 2):
            assert shared_arguments(first, second) == shared_arguments(second, first), (
                first,
                second,
            )


def test_the_top_level_is_small_and_the_command_line_imports_no_library_of_numbers():
    assert len(ed.__all__) <= 19
    code = "import sys, epidraws.cli; sys.exit('numpy' in sys.modules or 'pymc' in sys.modules)"
    subprocess.run([sys.executable, "-c", code], check=True)


if __name__ == "__main__":
    (ROOT / "tests/public_api.txt").write_text("\n".join(public_surface()) + "\n")
