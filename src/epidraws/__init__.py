"""A Bayesian estimation workbench for disease models.

Further tools are in the modules `inputs`, `priors`, `survey`, `simulate`, `trees` and `risk`.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from epidraws import _former_homes

if TYPE_CHECKING:
    from epidraws.analyses.model import Model
    from epidraws.core.errors import InputError
    from epidraws.decide.decision import Decision
    from epidraws.estimate.incidence.estimator import Incidence
    from epidraws.estimate.meta_analysis.estimator import MetaAnalysis
    from epidraws.estimate.multistate.estimator import MultiState
    from epidraws.estimate.network.estimator import Network
    from epidraws.estimate.surface.estimator import Surface
    from epidraws.estimate.survival.estimator import Survival
    from epidraws.estimate.trend.estimator import Trend
    from epidraws.inference.averaging import average
    from epidraws.inference.comparison import compare
    from epidraws.project.cohort.markov import Markov
    from epidraws.project.cohort.partitioned import PartitionedSurvival
    from epidraws.project.outcomes import Outcome
    from epidraws.report.loading import diagnose
    from epidraws.report.results import Results
    from epidraws.studies.loading import load
    from epidraws.studies.runner import run

__all__ = [
    "Decision",
    "Incidence",
    "InputError",
    "Markov",
    "MetaAnalysis",
    "Model",
    "MultiState",
    "Network",
    "Outcome",
    "PartitionedSurvival",
    "Results",
    "Surface",
    "Survival",
    "Trend",
    "average",
    "compare",
    "diagnose",
    "load",
    "run",
]

_former_homes.install()

# Names are imported on first use, so that the command line starts at once.
_MODULES = ("errors", "inputs", "priors", "risk", "simulate", "survey", "trees")
_HOMES = {
    "Decision": "decide.decision",
    "Incidence": "estimate.incidence.estimator",
    "InputError": "core.errors",
    "Markov": "project.cohort.markov",
    "MetaAnalysis": "estimate.meta_analysis.estimator",
    "Model": "analyses.model",
    "MultiState": "estimate.multistate.estimator",
    "Network": "estimate.network.estimator",
    "Outcome": "project.outcomes",
    "PartitionedSurvival": "project.cohort.partitioned",
    "Results": "report.results",
    "Surface": "estimate.surface.estimator",
    "Survival": "estimate.survival.estimator",
    "Trend": "estimate.trend.estimator",
    "average": "inference.averaging",
    "compare": "inference.comparison",
    "diagnose": "report.loading",
    "load": "studies.loading",
    "run": "studies.runner",
}


def __getattr__(name: str) -> Any:
    if name == "__version__":
        return import_module("importlib.metadata").version("epidraws")
    if name in _MODULES or name in _former_homes.FORMER_HOMES:
        return import_module(f"epidraws.{name}")
    if name in _HOMES:
        return getattr(import_module(f"epidraws.{_HOMES[name]}"), name)
    raise AttributeError(f"module 'epidraws' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, *_MODULES]
