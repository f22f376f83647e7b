"""A Bayesian estimation workbench for disease models."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from epidraws import dist, priors, survey
    from epidraws.data.arrays import life_table, table_array
    from epidraws.data.reader import read_table
    from epidraws.decide.decision import Decision
    from epidraws.distributions import sample
    from epidraws.draws import by, extend, product
    from epidraws.errors import InputError
    from epidraws.estimate.incidence import Incidence
    from epidraws.estimate.meta_analysis import MetaAnalysis
    from epidraws.estimate.surface.estimator import Surface
    from epidraws.inference.averaging import average
    from epidraws.inference.fit import Fit
    from epidraws.loading import diagnose, load
    from epidraws.project.markov import Markov
    from epidraws.project.outcomes import Outcome
    from epidraws.studies.runner import run

__all__ = [
    "Decision",
    "Fit",
    "Incidence",
    "InputError",
    "Markov",
    "MetaAnalysis",
    "Outcome",
    "Surface",
    "average",
    "by",
    "diagnose",
    "dist",
    "extend",
    "life_table",
    "load",
    "priors",
    "product",
    "read_table",
    "run",
    "sample",
    "survey",
    "table_array",
]

# Names are imported on first use, so that the command line starts at once.
_HOMES = {
    "data.arrays": ("life_table", "table_array"),
    "data.reader": ("read_table",),
    "decide.decision": ("Decision",),
    "distributions": ("sample",),
    "draws": ("by", "extend", "product"),
    "errors": ("InputError",),
    "estimate.incidence": ("Incidence",),
    "estimate.meta_analysis": ("MetaAnalysis",),
    "estimate.surface.estimator": ("Surface",),
    "inference.averaging": ("average",),
    "inference.fit": ("Fit",),
    "loading": ("diagnose", "load"),
    "project.markov": ("Markov",),
    "project.outcomes": ("Outcome",),
    "studies.runner": ("run",),
}


def __getattr__(name: str) -> Any:
    if name == "__version__":
        return import_module("importlib.metadata").version("epidraws")
    if name in ("dist", "priors", "survey"):
        return import_module(f"epidraws.{name}")
    for module, names in _HOMES.items():
        if name in names:
            return getattr(import_module(f"epidraws.{module}"), name)
    raise AttributeError(f"module 'epidraws' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
