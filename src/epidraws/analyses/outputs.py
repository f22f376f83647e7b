"""Finding the decision and the named results in whatever a model's function returns."""

from collections.abc import Mapping
from numbers import Real

import xarray as xr

from epidraws.core.draws import Draws, as_draws
from epidraws.core.errors import InputError, unknown_name_error
from epidraws.core.result import Result
from epidraws.decide.decision import Decision


def decision_in(output: object) -> Decision | None:
    """The output itself; or its attribute `decision`; or the one `Decision` in a dictionary."""
    if isinstance(output, dict):
        decisions = [value for value in output.values() if isinstance(value, Decision)]
        if len(decisions) > 1:
            raise InputError("The model's function returns several decisions. Return one.")
        return decisions[0] if decisions else None
    decision = getattr(output, "decision", output)
    return decision if isinstance(decision, Decision) else None


def require_decision(output: object) -> Decision:
    decision = decision_in(output)
    if decision is None:
        raise InputError(
            "This analysis needs a decision. Have the model's function return "
            "epidraws.Decision(costs, effects, threshold=...), alone or in a dictionary; or give "
            "the study file a [decision]."
        )
    return decision


def result_named(output: object, name: str) -> Draws:
    """A dictionary's array of this name; or the quantity of a projection, alone or in one."""
    if isinstance(output, Mapping) and name in output and not isinstance(output[name], Result):
        return as_draws(output[name], f"The result {name!r}")
    candidates = list(output.values()) if isinstance(output, dict) else [output]
    results = [candidate for candidate in candidates if isinstance(candidate, Result)]
    having_it = [result for result in results if name in result.quantities]
    if len(having_it) > 1:
        raise InputError(f"Several results have {name!r}. Return the one that is meant by name.")
    if having_it:
        return as_draws(having_it[0][name], name)
    names = [*output] if isinstance(output, Mapping) else []
    names += [quantity for result in results for quantity in result.quantities]
    raise unknown_name_error("result of the model", name, names)


def named_results(output: object) -> dict[str, Draws]:
    """The arrays that it holds by name; or, for a projection alone, its main quantities."""
    if isinstance(output, Decision):
        return {}
    if isinstance(output, Result):
        return {name: as_draws(output[name], name) for name in output._headline}
    if isinstance(output, xr.DataArray):
        return {str(output.name or "result"): as_draws(output, "The result")}
    if not isinstance(output, Mapping):
        raise InputError(
            "A model's function must return a Decision, a projection, or a dictionary of those "
            f"and of arrays; and not {type(output).__name__}."
        )
    return {
        str(name): as_draws(value, str(name))
        for name, value in output.items()
        if isinstance(value, xr.DataArray | Real)
    }
