"""Trying a model's function, to learn whether its runs can be the draws of one call.

A function that mixes its draws, or that has random numbers with no seed, would give wrong numbers
that look right. It is refused.
"""

import warnings
from collections.abc import Callable, Mapping
from typing import Literal, TypeAlias

import numpy as np
import xarray as xr

from epidraws.analyses.functions import Values
from epidraws.analyses.named_inputs import NamedInput
from epidraws.analyses.outputs import decision_in, named_results
from epidraws.core.draws.array import NOISE_SHARE
from epidraws.core.errors import InputError, ValueFault

Behaviour: TypeAlias = Literal["vectorised", "simulated", "has unnamed draws"]

# A matrix exponential is summed until all the draws of a call are precise, so they affect each
# other's last digits.
_SAME_RESULT = 1e-6
_DRAWS_LOOKED_AT = 20
# The two trial draws lie this share of the way from the base case to real draws, and have each
# fixed input multiplied by these, which are lopsided so that a mean over the draws shows. If the
# model refuses them, the next are tried.
_TRIAL_DRAWS = (
    (1.0, (0.9, 1.2)),
    (0.02, (0.99, 1.02)),
    (0.02, (0.99, 0.98)),
    (0.02, (1.0, 1.0)),
    (0.0, (1.0, 1.0)),
)


def behaviour_of(
    call: Callable[[Values], object], inputs: Mapping[str, NamedInput], base_output: object
) -> Behaviour:
    """`call` runs the model with these values, and with any other input at its base case."""
    alone = _compared_arrays(base_output)
    with warnings.catch_warnings(action="ignore"):  # These runs are shown to nobody.
        if any(array.sizes.get("draw", 1) > 1 for array in alone.values()):
            _require_repeatable(call, alone)
            return "has unnamed draws"
        together = _base_around_other_draws(call, inputs)
        if any(NOISE_SHARE in array.attrs for array in together.values()):
            _require_repeatable(call, alone)
            return "simulated"
        # A running total over the draws spares the first, and one in reverse the last.
        if all(_are_same(_at_draw(alone, 0), _at_draw(together, end)) for end in (0, -1)):
            return "vectorised"
        _require_repeatable(call, alone)
    raise InputError(
        "The model's function mixes its draws: the base case changes when other draws stand beside "
        "it. Name the dimension of each sum or mean, as in .sum('age'); or give vectorised=False, "
        "to have one draw at a time."
    )


def _base_around_other_draws(
    call: Callable[[Values], object], inputs: Mapping[str, NamedInput]
) -> dict[str, xr.DataArray]:
    """The results of a call whose draws are the base case, two others, and it again."""
    for share, multiples in _TRIAL_DRAWS:
        values = {}
        for name, named in inputs.items():
            base = named.base.values
            others = [multiple * base for multiple in multiples]
            if named.is_uncertain:
                # One is lower and one higher, so that a minimum or a maximum over the draws shows.
                draws = named.draws.values[:_DRAWS_LOOKED_AT]
                sums = np.nansum(draws.reshape(len(draws), -1), axis=1)
                others = list(base + share * (draws[[sums.argmin(), sums.argmax()]] - base))
            values[name] = named.with_values(np.stack([base, *others, base]))
        try:
            return _compared_arrays(call(values))
        except ValueFault as fault:
            refusal = fault
        except InputError:
            raise
        except (TypeError, ValueError) as error:
            raise InputError(
                f"The model's function runs on one value of each input, and fails on several "
                f"({error}). Use NumPy's functions in place of `math` and `if`, and make a switch "
                "a setting; or give vectorised=False."
            ) from error
    raise refusal


def _require_repeatable(call: Callable[[Values], object], first_time: Values) -> None:
    if not _are_same(first_time, _compared_arrays(call({}))):
        raise InputError(
            "The model's function gives other results when it is run again with the same inputs. "
            "Give a seed to whatever it simulates or samples."
        )


def _compared_arrays(output: object) -> dict[str, xr.DataArray]:
    """Its named results, and the costs and effects of any decision."""
    arrays: dict[str, xr.DataArray] = dict(named_results(output))
    if (decision := decision_in(output)) is not None:
        arrays |= {"the decision's costs": decision._costs, "its effects": decision._effects}
    return arrays


def _at_draw(arrays: Values, position: int) -> dict[str, xr.DataArray]:
    return {
        name: array.isel(draw=position, missing_dims="ignore") for name, array in arrays.items()
    }


def _are_same(first: Values, second: Values) -> bool:
    for name, array in first.items():
        if array.sizes != second[name].sizes:
            return False
        one, other = array.values, second[name].transpose(*array.dims).values
        rounding = _SAME_RESULT * np.abs(one[np.isfinite(one)]).max(initial=0)
        if not np.allclose(one, other, rtol=0, atol=rounding, equal_nan=True):
            return False
    return True
