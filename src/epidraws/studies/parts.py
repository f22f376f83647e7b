"""The fits and projections of a study file: a model to make, and the method that runs it."""

import copy
import re
from collections.abc import Mapping
from typing import Any

import xarray as xr

from epidraws.core.errors import InputError, require_choice, require_whole
from epidraws.core.origins import caveat_of
from epidraws.core.result import Result
from epidraws.estimate.cox.estimator import Cox
from epidraws.estimate.registry import import_estimators
from epidraws.inference.estimator import OUTLINE_DRAWS, Estimator
from epidraws.inference.sampler import Sampling
from epidraws.project.cohort.markov import Markov
from epidraws.project.individual.history import OLDEST
from epidraws.project.individual.patients import RiskEquations
from epidraws.project.individual.treatments import CURVES
from epidraws.project.population.model import Population
from epidraws.project.tree.model import Tree
from epidraws.studies.arguments import Resolver, checked, parameters
from epidraws.studies.values import Values, inside

import_estimators()

# Each `model`: its class, and the method that gives its result.
MODELS: dict[str, dict[str, tuple[Any, str]]] = {
    "fit": {
        re.sub("(?<=.)(?=[A-Z])", "_", own.__name__).lower(): (own, "fit")
        for own in Estimator.__subclasses__()
    }
    | {"cox": (Cox, "fit")},
    "projection": {
        "markov": (Markov, "project"),
        "risk_equations": (RiskEquations, "simulate"),
        "population": (Population, "simulate"),
        "tree": (Tree, "evaluate"),
    },
}
_FROM_THE_RUN = ("name", "caveat", "seed", "dask", "progress")
_SAMPLING = ("draws", "chains", "warmup", "thin", "target_accept")
_FEW_PEOPLE = {"size": 1000, "replicates": 2}


class Part:
    """One `[fits.NAME]` or `[projections.NAME]`, whose keys are checked at once."""

    def __init__(self, kind: str, name: str, given: Mapping[str, Any]) -> None:
        self.kind, self.name, place = kind, name, f"{kind}s.{name}"
        given = dict(given)
        with inside(place):
            model = str(given.pop("model", "markov" if kind == "projection" else ""))
            require_choice("model", model, MODELS[kind])
            if model == "markov" and "cycles_a_year" in given:
                given = _with_cycle_length(given)
        self._class, self._verb = MODELS[kind][model]
        self._to_make, self._to_run = (
            parameters(own) for own in (self._class, getattr(self._class, self._verb))
        )
        known = {**self._to_make, **self._to_run}
        if "data" in known:
            known |= parameters(_rows)
            known["table"] = known.pop("data")
        known = {key: own for key, own in known.items() if key not in _FROM_THE_RUN}
        self._given = checked(known, given, place)
        self._arguments: dict[str, Any] = {}
        self.model: Any = None

    def prepare(self, values: Values) -> None:
        """Read the data and make the model, which checks them."""
        resolve = Resolver(values, self.name)
        arguments = resolve(self._given)
        if "table" in arguments:
            arguments["data"] = _rows(arguments.pop("table"), arguments.pop("where", None))
        caveat = caveat_of([xr.DataArray(attrs=resolve.marks)])
        self._arguments = arguments | {"name": self.name, "caveat": caveat}
        self.model = self._class(**_among(self._arguments, self._to_make))

    @property
    def prepared(self) -> bool:
        return self.model is not None

    def run(self, values: Values, **running: Any) -> Result:
        sampling = values.study.sampling.model_dump()
        if self.kind == "projection":
            sampling = {key: own for key, own in sampling.items() if key not in _SAMPLING}
            sampling |= {} if self._verb != "simulate" else {"draws": values.draws}
        arguments = {**sampling, **running, **self._arguments}
        return getattr(self.model, self._verb)(**_among(arguments, self._to_run))

    def check_settings(self, sampling: Mapping[str, Any]) -> None:
        """A fit's own settings, which its outline does not use."""
        settings = _among({**sampling, **self._given}, dict.fromkeys(_SAMPLING))
        Sampling(**{key: value for key, value in settings.items() if value is not None})

    def outline(self, values: Values) -> Result:
        """A result with the real one's quantities and labels, made in a moment."""
        if isinstance(self.model, Estimator):
            return self.model._outline()
        small = copy.copy(self)
        small._arguments = self._arguments | {"draws": OUTLINE_DRAWS, **_FEW_PEOPLE}
        for key in _FEW_PEOPLE.keys() & self._arguments.keys():
            small._arguments[key] = min(self._arguments[key], _FEW_PEOPLE[key])
        result = small.run(values, progress=False)
        if isinstance(self.model, RiskEquations) and not self._arguments.get("years"):
            _run_curves_to_oldest(result)
        return result

    @property
    def is_slow(self) -> bool:
        """Whether it samples a posterior or simulates people."""
        return issubclass(self._class, Estimator) or self._verb == "simulate"

    @property
    def is_exact(self) -> bool:
        """A Cox model samples nothing, so it is fitted for real while the study is checked."""
        return self._class is Cox


def _run_curves_to_oldest(simulation: Any) -> None:
    """A whole life's curves stop at the last event, which comes later among more lifetimes."""
    for name, curves in simulation._arrays.items():
        if name.endswith(CURVES):
            simulation._arrays[name] = curves.reindex(time=range(1, OLDEST + 1), method="ffill")


def _among(arguments: Mapping[str, Any], wanted: Mapping[str, Any]) -> dict[str, Any]:
    return {key: own for key, own in arguments.items() if key in wanted}


def _rows(table: Any, where: dict[str, str | int | list[str | int]] | None = None) -> Any:
    return table.where(where or {})


def _with_cycle_length(given: dict[str, Any]) -> dict[str, Any]:
    """TOML cannot write 1 / 12."""
    if "cycle_length" in given:
        raise InputError("Give either cycle_length or cycles_a_year.")
    require_whole("cycles_a_year", count := given.pop("cycles_a_year"), 1, 100_000)
    return given | {"cycle_length": 1 / count}
