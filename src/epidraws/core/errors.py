"""The errors and warnings that users see."""

import difflib
import sys
import warnings
from collections.abc import Collection, Hashable, Iterable

# Our arithmetic is reached through xarray's operators, so its lines are not the user's either.
_LIBRARIES = ("epidraws.", "xarray.")


class InputError(ValueError):
    """An input cannot be used. The message names the cause and the remedy."""


class ValueFault(InputError):
    """The fault lies in an input's numbers, and not in how the inputs are named or laid out."""


class EpidrawsWarning(UserWarning):
    """A result was produced, but something about it needs attention."""


class ConvergenceWarning(EpidrawsWarning):
    """The chains may not represent the posterior."""


def warn(message: str, category: type[EpidrawsWarning] = EpidrawsWarning) -> None:
    """Warn at the user's own line, however deep in the package the cause lies."""
    frame, level = sys._getframe(), 1
    while frame.f_back and frame.f_globals.get("__name__", "").startswith(_LIBRARIES):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)


def quoted_list(names: Iterable[object], most: int = 12) -> str:
    quoted = [repr(str(name)) for name in names]
    extra = f" and {len(quoted) - most} more" if len(quoted) > most else ""
    return ", ".join(quoted[:most]) + extra if quoted else "none"


def unknown_name_error(what: str, name: object, valid: Iterable[object]) -> InputError:
    """The error for a name that is not among the valid ones, with the nearest that is."""
    options = {str(option).casefold(): str(option) for option in valid}
    nearest = difflib.get_close_matches(str(name).casefold(), options, n=1, cutoff=0.5)
    hint = f" Did you mean {options[nearest[0]]!r}?" if nearest else ""
    return InputError(
        f"Unknown {what} {str(name)!r}.{hint} Choices: {quoted_list(options.values())}."
    )


def require_choice(what: str, name: object, valid: Collection[object]) -> None:
    if not isinstance(name, Hashable) or name not in valid:
        raise unknown_name_error(what, name, valid)


def require_whole(what: str, value: object, lowest: int, highest: int) -> None:
    whole = hasattr(value, "__index__") and not isinstance(value, bool)
    if not whole or not lowest <= value <= highest:  # type: ignore[operator]
        raise InputError(
            f"{what} must be a whole number from {lowest:,} to {highest:,}, not {value!r}."
        )
