"""The fits and projections of a study file: a model to make, and the method that runs it."""

import re
from collections.abc import Container, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

from epidraws.core.errors import InputError, require_choice, require_whole_number
from epidraws.core.result import Result
from epidraws.data.table import Table
from epidraws.estimate.cox.estimator import Cox
from epidraws.estimate.registry import import_estimators
from epidraws.inference.estimator import Estimator
from epidraws.inference.imported.fit import ImportedDraws
from epidraws.inference.sampler import Sampling
from epidraws.project.cohort.markov import Markov
from epidraws.project.cohort.partitioned import PartitionedSurvival
from epidraws.project.individual.patients import RiskEquations
from epidraws.project.population.model import Population
from epidraws.project.tree.model import Tree
from epidraws.studies.arguments import Parameters, Resolver, parameters_of, parse_arguments
from epidraws.studies.places import errors_at
from epidraws.studies.schema import SamplingSpec, with_draws_under_one_name
from epidraws.studies.values import Values


class ModelType(NamedTuple):
    """What a `model` of a study file stands for: a class, and the method that gives its result."""

    model_class: type
    method: str


def _estimator_types() -> dict[str, ModelType]:
    """Every estimator, by its name in a study file: `MetaAnalysis` is "meta_analysis"."""
    import_estimators()
    return {
        re.sub("(?<=.)(?=[A-Z])", "_", estimator.__name__).lower(): ModelType(estimator, "fit")
        for estimator in Estimator.__subclasses__()
    }


# For each kind of part, the models that it can be.
MODELS = {
    "fit": _estimator_types()
    | {"cox": ModelType(Cox, "fit"), "imported": ModelType(ImportedDraws, "fit")},
    "projection": {
        "markov": ModelType(Markov, "project"),
        "partitioned_survival": ModelType(PartitionedSurvival, "project"),
        "risk_equations": ModelType(RiskEquations, "simulate"),
        "population": ModelType(Population, "simulate"),
        "tree": ModelType(Tree, "evaluate"),
    },
}
# These arguments come from the study as a whole, so a part has no such keys.
_SET_BY_THE_RUN = ("name", "caveat", "seed", "dask", "progress")
_SAMPLER_SETTINGS = ("draws", "chains", "warmup", "thin", "target_accept", "shortcuts")
_MOST_CYCLES_A_YEAR = 100_000


class Part:
    """One `[fits.NAME]` or `[projections.NAME]`, whose keys are checked at once.

    Its keys are the arguments of the model's class and of the method that runs it, together.

    Attributes:
        kind: "fit" or "projection".
        name: Its name in the study.
        place: Where it is in the study file.
        model_type: Its class and method.
        method_parameters: The parameters of that method.
        parsed: Its keys, checked, with their values still to be worked out.
    """

    def __init__(self, kind: str, name: str, written: Mapping[str, Any]) -> None:
        self.kind = kind
        self.name = name
        self.place = f"{kind}s.{name}"
        written = dict(written)
        with errors_at(self.place):
            model = str(written.pop("model", "markov" if kind == "projection" else ""))
            require_choice("model", model, MODELS[kind])
            if MODELS[kind][model].method == "project" and "cycles_a_year" in written:
                written = _with_cycle_length(written)
            if issubclass(MODELS[kind][model].model_class, Estimator):
                written = with_draws_under_one_name(written)
        self.model_type = MODELS[kind][model]
        model_class, method = self.model_type
        self._class_parameters = parameters_of(model_class)
        self.method_parameters = parameters_of(getattr(model_class, method))
        self.parsed = parse_arguments(self._keys(), written, self.place)

    def _keys(self) -> Parameters:
        """The keys that it may have. In place of `data` it has `table`, and perhaps `where`."""
        parameters = self._class_parameters | self.method_parameters
        if "data" in parameters:
            parameters |= parameters_of(_chosen_rows)
            parameters["table"] = parameters.pop("data")
        return {key: parameters[key] for key in parameters if key not in _SET_BY_THE_RUN}

    @property
    def simulates_people(self) -> bool:
        return self.model_type.method == "simulate"

    @property
    def is_cohort(self) -> bool:
        """Whether it is a Markov or a partitioned survival model."""
        return self.model_type.method == "project"

    @property
    def is_slow(self) -> bool:
        """Whether it samples a posterior or simulates people."""
        return issubclass(self.model_type.model_class, Estimator) or self.simulates_people

    @property
    def is_exact(self) -> bool:
        """Whether it samples nothing, and so is fitted for real while the study is checked."""
        return self.model_type.model_class in (Cox, ImportedDraws)

    def check_sampler_settings(self, of_study: SamplingSpec) -> None:
        """Refuse bad settings of a fit's sampler, which its outline would not meet."""
        settings = _only(of_study.model_dump() | self.parsed, _SAMPLER_SETTINGS)
        Sampling(**{key: setting for key, setting in settings.items() if setting is not None})

    def prepare(self, values: Values, **overruling: object) -> "PreparedPart":
        """Work out its arguments, or take these in their place; and make its model."""
        resolver = Resolver(values, self.name)
        arguments = resolver.resolve(self.parsed)
        if "table" in arguments:
            arguments["data"] = _chosen_rows(arguments.pop("table"), arguments.pop("where", None))
        arguments |= {"name": self.name, "caveat": resolver.caveat} | overruling
        model = self.model_type.model_class(**_only(arguments, self._class_parameters))
        return PreparedPart(self, model, arguments)


@dataclass(frozen=True)
class PreparedPart:
    """A part with its model made and its arguments worked out, which has only to be run."""

    part: Part
    model: object
    arguments: dict[str, Any]

    def run(self, values: Values, **run_options: object) -> Result:
        """Fit, project, simulate or evaluate the model.

        The part's keys overrule `run_options`, and those overrule the study's `[sampling]`.
        The method is given only what it has parameters for.
        """
        arguments = self._settings_of_study(values) | run_options | self.arguments
        method = getattr(self.model, self.part.model_type.method)
        result: Result = method(**_only(arguments, self.part.method_parameters))
        return result

    def _settings_of_study(self, values: Values) -> dict[str, Any]:
        sampling = values.study.sampling
        if self.part.kind == "fit":
            return sampling.model_dump()
        if self.part.simulates_people:
            return {"seed": sampling.seed, "draws": values.draw_count}
        return {"seed": sampling.seed}


def _only(arguments: Mapping[str, Any], keys: Container[str]) -> dict[str, Any]:
    return {key: argument for key, argument in arguments.items() if key in keys}


def _chosen_rows(
    table: Table, where: dict[str, str | int | list[str | int]] | None = None
) -> Table:
    """A part's data. The key `where` is checked against this signature."""
    return table.where(where or {})


def _with_cycle_length(written: Mapping[str, Any]) -> dict[str, Any]:
    """The keys with `cycle_length` in place of `cycles_a_year`, since TOML cannot write 1 / 12."""
    if "cycle_length" in written:
        raise InputError("Give either cycle_length or cycles_a_year.")
    others = dict(written)
    cycles_a_year = others.pop("cycles_a_year")
    require_whole_number("cycles_a_year", cycles_a_year, 1, _MOST_CYCLES_A_YEAR)
    return others | {"cycle_length": 1 / cycles_a_year}
