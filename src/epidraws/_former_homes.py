"""Lets programs written for version 0.1 import each public name from the module that it was in.

For example, `from epidraws.project.projection import Projection` keeps working. Nothing inside the
package uses these paths, and a new name never needs one.
"""

import sys
from collections.abc import Sequence
from importlib import import_module
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec, PathFinder
from types import ModuleType

_DISTRIBUTIONS = ("Beta", "Dirichlet", "Gamma", "LogNormal", "Normal", "Uniform", "sample")
# For each former module: its public names, with the module that has each now.
FORMER_HOMES = {
    "data.arrays": {"life_table": "inputs", "table_array": "inputs"},
    "distributions": dict.fromkeys(_DISTRIBUTIONS, "inputs"),
    "draws": {"by": "inputs", "extend": "inputs", "product": "inputs"},
    "estimate.cox": {"risk_ratios": "survey"},
    "estimate.incidence": {
        "Incidence": "estimate.incidence.estimator",
        "IncidenceFit": "estimate.incidence.fit",
    },
    "estimate.meta_analysis": {
        "MetaAnalysis": "estimate.meta_analysis.estimator",
        "PooledFit": "estimate.meta_analysis.fit",
    },
    "estimate.trend": {"Trend": "estimate.trend.estimator", "TrendFit": "estimate.trend.fit"},
    "loading": {"diagnose": "report.loading", "load": "studies.loading"},
    "project.fatality": {"case_fatality": "inputs", "survival_rates": "inputs"},
    "project.individual.simulation": {"Simulation": "project.simulation.result"},
    "project.markov": {"Markov": "project.cohort.markov"},
    "project.projection": {"Projection": "project.cohort.projection"},
    "result": {"Result": "core.result"},
    "scores": {},
    "scores.cox": {"Cox": "risk"},
    "scores.score": {"Score": "risk"},
    "scores.validation": {"Validation": "estimate.cox.fit", "validate": "risk"},
}


class _Forwarder(Loader):
    """Makes a module look for its former names where they are now, when it is asked for one."""

    def __init__(self, homes: dict[str, str], real_loader: Loader | None) -> None:
        self._homes = homes
        self._real_loader = real_loader

    def exec_module(self, module: ModuleType) -> None:
        def former_name(name: str) -> object:
            if name not in self._homes:
                raise AttributeError(f"module {module.__name__!r} has no attribute {name!r}")
            return getattr(import_module(f"epidraws.{self._homes[name]}"), name)

        vars(module)["__getattr__"] = former_name
        if self._real_loader is not None:
            self._real_loader.exec_module(module)


class _Finder(MetaPathFinder):
    """Python asks this before it imports any module. It answers only for the former ones."""

    def find_spec(
        self, fullname: str, path: Sequence[str] | None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        package, _, name = fullname.partition(".")
        if package != "epidraws" or name not in FORMER_HOMES:
            return None
        # Some of the former modules are packages now. The others are gone.
        spec = PathFinder.find_spec(fullname, path) or ModuleSpec(fullname, None, is_package=True)
        spec.loader = _Forwarder(FORMER_HOMES[name], spec.loader)
        return spec


def install() -> None:
    """Have Python's imports find the former modules."""
    sys.meta_path.insert(0, _Finder())
