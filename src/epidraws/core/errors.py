"""The errors and warnings that users see, and the checks that many arguments share."""

import difflib
import sys
import warnings
from collections.abc import Collection, Hashable, Iterable
from typing import Any

# Our arithmetic is reached through xarray's operators, so its lines are not the user's either.
_LIBRARY_PREFIXES = ("epidraws.", "xarray.")
# How like a valid name a wrong one must be, from 0 to 1, for that name to be suggested.
_LEAST_SIMILARITY = 0.5


class InputError(ValueError):
    """An input cannot be used. The message names the cause and the remedy.

    It is a `ValueError`, and is raised for a fault in an argument, a table or a file.

    Example:
        >>> import epidraws as ed
        >>> try:
        ...     ed.inputs.Beta(mean=26.5, se=1)
        ... except ed.InputError as error:
        ...     print(error)
        Beta: the mean must lie between 0 and 1.
    """


class ValueFault(InputError):
    """The fault lies in an input's numbers, and not in how the inputs are named or laid out."""


class UnknownKey(InputError, KeyError):
    """An `InputError` that a program which catches a dictionary's `KeyError` still catches."""

    __str__ = InputError.__str__


class EpidrawsWarning(UserWarning):
    """A result was produced, but something about it needs attention."""


class ConvergenceWarning(EpidrawsWarning):
    """The chains may not represent the posterior."""


def warn(message: str, category: type[EpidrawsWarning] = EpidrawsWarning) -> None:
    """Warn at the user's line, however deep in the package the cause lies."""
    frame = sys._getframe()
    stack_level = 1
    while frame.f_back and frame.f_globals.get("__name__", "").startswith(_LIBRARY_PREFIXES):
        frame = frame.f_back
        stack_level += 1
    warnings.warn(message, category, stacklevel=stack_level)


def quoted_list(names: Iterable[object], most: int = 12) -> str:
    """Names for a message, as in "'a', 'b' and 3 more", or "none"."""
    quoted = [repr(str(name)) for name in names]
    if not quoted:
        return "none"
    shown = ", ".join(quoted[:most])
    return f"{shown} and {len(quoted) - most} more" if len(quoted) > most else shown


def unknown_name_error(what: str, name: object, valid: Iterable[object]) -> InputError:
    """The error for a name that is not among the valid ones, with the nearest that is."""
    choices = {str(choice).casefold(): str(choice) for choice in valid}
    nearest = difflib.get_close_matches(
        str(name).casefold(), choices, n=1, cutoff=_LEAST_SIMILARITY
    )
    hint = f" Did you mean {choices[nearest[0]]!r}?" if nearest else ""
    return InputError(
        f"Unknown {what} {str(name)!r}.{hint} Choices: {quoted_list(choices.values())}."
    )


def require_choice(what: str, name: object, valid: Collection[object]) -> None:
    """Refuse a name that is not among the valid ones. `what` is their kind, such as "state"."""
    if not isinstance(name, Hashable) or name not in valid:
        raise unknown_name_error(what, name, valid)


def require_whole_number(what: str, value: Any, lowest: int, highest: int) -> None:
    """Refuse all but an integer, Python's or NumPy's, from `lowest` to `highest` inclusive."""
    is_integer = hasattr(value, "__index__") and not isinstance(value, bool)
    if not is_integer or not lowest <= value <= highest:
        raise InputError(
            f"{what} must be a whole number from {lowest:,} to {highest:,}, not {value!r}."
        )
