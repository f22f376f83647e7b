"""A base for settings that are data: checked, frozen, the same in Python and in a study file."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from pydantic import BaseModel, ConfigDict, ValidationError, model_validator

from epidraws.core.errors import InputError, unknown_name_error

# pydantic does not export its metaclass, so the private name is used only for type checking.
if TYPE_CHECKING:
    from pydantic._internal._model_construction import ModelMetaclass
    from pydantic_core import ErrorDetails
else:
    ModelMetaclass = type(BaseModel)


@dataclass(frozen=True)
class InStudy:
    """A note in an argument's annotation, as in `Annotated[Any, InStudy("table")]`.

    Attributes:
        form: How a study file writes the argument: "value", "table", "file" or "paths"; or as
            another type; or as the type that a function chooses, from what was written.
    """

    form: Any


def as_input_error(error: ValidationError, where: str, joint: str = ", ") -> InputError:
    """Our error for pydantic's, with one message for the fault that it traced furthest.

    Args:
        error: What pydantic raised.
        where: What was being read, such as the name of a class or of a file.
        joint: What goes between `where` and the path of keys to the fault.
    """
    fault = max(error.errors(), key=_how_telling)
    # Pydantic puts the branch of a union into the path, where the user wrote nothing.
    keys = [key for key in map(str, fault["loc"]) if "[" not in key and "<" not in key]
    location = f"{where}{joint}{'.'.join(keys)}" if keys else where
    if fault["type"] == "missing":
        return InputError(f"{location}: this is required.")
    message = fault["msg"].removeprefix("Value error, ").rstrip(".")
    return InputError(f"{location}: {message}.")


def _how_telling(fault: "ErrorDetails") -> tuple[bool, int]:
    """A fault that one of our checks found says the most, and then the one that lies deepest."""
    return fault["type"] == "value_error", len(fault["loc"])


class _RaisesInputError(ModelMetaclass):
    """Makes a class raise `InputError` when it is called with bad arguments.

    Settings that pydantic builds inside others do not pass through here, so their faults keep
    their whole path.
    """

    def __call__(cls, *positional: Any, **keywords: Any) -> Any:
        if positional:
            raise InputError(f"The arguments of {cls.__name__} must be given by name.")
        try:
            return super().__call__(**keywords)
        except ValidationError as error:
            raise as_input_error(error, cls.__name__) from None


class Settings(BaseModel, metaclass=_RaisesInputError):
    """Fields that are given by name and never change. Unknown keys and NaN or inf are refused."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)

    @model_validator(mode="before")
    @classmethod
    def _refuse_unknown_keys(cls, values: object) -> object:
        """Pydantic would refuse them too, but would not suggest the key that was meant."""
        if isinstance(values, dict):
            known_keys = [field.alias or name for name, field in cls.model_fields.items()]
            for key in values:
                if key not in known_keys:
                    raise unknown_name_error("key", key, known_keys)
        return values
