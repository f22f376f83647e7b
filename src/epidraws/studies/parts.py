"""The fits and projections of a study file: a model to make, and the method that runs it."""

import re
from collections.abc import Mapping
from typing import Any

import xarray as xr

from epidraws import loading  # noqa: F401  It imports every estimator.
from epidraws.errors import InputError, require_choice, require_whole
from epidraws.inference.estimator import Estimator
from epidraws.origins import caveat_of
from epidraws.project.individual.patients import RiskEquations
from epidraws.project.markov import Markov
from epidraws.project.population.model import Population
from epidraws.project.tree.model import Tree
from epidraws.result import Result
from epidraws.scores.cox import Cox
from epidraws.studies.arguments import Resolver, checked, parameters
from epidraws.studies.values import Values, inside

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
