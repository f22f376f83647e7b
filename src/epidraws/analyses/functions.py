"""The user's function: its settings, the inputs that it is handed, and a loop over its draws."""

import inspect
from collections.abc import Callable, Mapping, Sequence
from dataclasses import asdict, replace
from typing import Any, TypeAlias

import numpy as np
import xarray as xr

from epidraws.core.draws import Draws, as_draws
from epidraws.core.draws.measures import measure_of
from epidraws.core.errors import InputError, UnknownKey, quoted_list, unknown_name_error
from epidraws.core.origins import origin_marks
from epidraws.core.result import Result
from epidraws.decide.decision import Decision

Values: TypeAlias = Mapping[str, xr.DataArray]
# From the inputs, and from those settings that are changed, to whatever the model gives.
ModelFunction: TypeAlias = Callable[[Values, Mapping[str, Any]], Any]


class _InputsByName(dict[str, Any]):
    """A dictionary that answers a misspelt name with the nearest one."""

    def __missing__(self, name: str) -> Any:
        raise UnknownKey(str(unknown_name_error("input", name, self)))


def settings_of(function: Callable[..., Any]) -> dict[str, Any]:
    """The function's arguments after the first, with their defaults."""
    parameters = list(inspect.signature(function).parameters.values())
    named = [
        parameter
        for parameter in parameters[1:]
        if parameter.kind not in (parameter.VAR_POSITIONAL, parameter.VAR_KEYWORD)
    ]
    without_default = [
        parameter.name for parameter in named if parameter.default is parameter.empty
    ]
    if not parameters or without_default:
        lacking = f" Give {quoted_list(without_default)} a default." if without_default else ""
        raise InputError(
            "A model's function takes all the inputs in one dictionary, and then any settings with "
            f"their defaults, as in `def model(inputs, discount=0.035)`.{lacking}"
        )
    return {parameter.name: parameter.default for parameter in named}


def on_all_draws(function: Callable[..., Any]) -> ModelFunction:
    """Each call has copies of the inputs, so that arithmetic in place cannot alter the model."""

    def call(values: Values, settings: Mapping[str, Any]) -> Any:
        copies = _InputsByName({name: array.copy() for name, array in values.items()})
        try:
            return function(copies, **settings)
        except InputError as error:
            if "Draws" not in str(error):
                raise
            raise InputError(
                f"{error} Each input reaches the function as an array. If one must be a plain "
                "number, such as a discount rate or a horizon, make it a setting."
            ) from None

    return call


def draw_by_draw(function: Callable[..., Any]) -> ModelFunction:
    """For a function that takes one draw: it is called for each, and its outputs are stacked."""

    def call(values: Values, settings: Mapping[str, Any]) -> Any:
        uncertain = {name: array for name, array in values.items() if "draw" in array.dims}
        draw_count = max((array.sizes["draw"] for array in uncertain.values()), default=1)
        outputs = [
            function(
                _InputsByName({name: _one_draw(array, draw) for name, array in values.items()}),
                **settings,
            )
            for draw in range(draw_count)
        ]
        return _stacked(outputs, uncertain, origin_marks(values.values()))

    return call


def _one_draw(array: xr.DataArray, draw: int) -> float | xr.DataArray:
    """A plain number, unless it has labels, or is a probability that must keep its interval."""
    if set(array.dims) <= {"draw"} and measure_of(array).interval is None:
        return float(array.values[draw] if array.dims else array.values)
    return array.isel(draw=draw, drop=True, missing_dims="ignore").copy()


def _stacked(outputs: Sequence[Any], uncertain: Values, marks: Mapping[str, str]) -> Any:
    """The outputs of each draw as one, which has the caveats of the inputs."""
    first = outputs[0]

    def stack(arrays: Sequence[Any]) -> Any:
        return _stacked(arrays, uncertain, marks)

    if isinstance(first, Decision):
        costs, effects = (
            stack([decision[name].mean("draw") for decision in outputs])
            for name in ("cost", "effect")
        )
        settings = asdict(replace(first._settings, groups={}))
        return Decision(costs, effects, parameters=uncertain, **settings)
    if isinstance(first, Result):
        return {name: stack([result[name] for result in outputs]) for name in first.quantities}
    if isinstance(first, Mapping):
        return {name: stack([output[name] for output in outputs]) for name in first}

    template = as_draws(first, "What the model's function returns")
    if "draw" in template.dims:
        raise InputError("With vectorised=False, the function's results must have no draws.")
    if not uncertain:
        return template.assign_attrs(marks)
    if not template.dims:
        values = np.array([float(output) for output in outputs])
    else:  # Labels may come in another order from one draw to the next.
        values = np.stack(
            [output.reindex_like(template).transpose(*template.dims) for output in outputs]
        )
    return Draws(
        values, template.coords, ("draw", *template.dims), attrs={**template.attrs, **marks}
    )
