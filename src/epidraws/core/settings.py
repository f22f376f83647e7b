"""A base for settings that are data: checked, frozen, the same in Python and in a study file."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from pydantic import BaseModel, ConfigDict, ValidationError, model_validator

from epidraws.core.errors import InputError, unknown_name_error


@dataclass(frozen=True)
class InStudy:
    """How a study file writes an argument: "value", "table", "file", or as another type.

    A function may choose that type, from what was written.
    """

    form: Any


def explain(error: ValidationError, where: str, joint: str = ", ") -> InputError:
    """One message for the fault that pydantic traced furthest."""
    fault = max(error.errors(), key=lambda own: (own["type"] == "value_error", len(own["loc"])))
    # Pydantic puts the branch of a union into the path, where the user wrote nothing.
    keys = [str(key) for key in fault["loc"] if not any(mark in str(key) for mark in "[<")]
    message = fault["msg"].removeprefix("Value error, ").rstrip(".")
    if fault["type"] == "missing":
        message = "this is required"
    return InputError(f"{where}{joint if keys else ''}{'.'.join(keys)}: {message}.")


if TYPE_CHECKING:
    from pydantic._internal._model_construction import ModelMetaclass
else:
    ModelMetaclass = type(BaseModel)


class _RaisesInputError(ModelMetaclass):
    def __call__(cls, *positional: Any, **values: Any) -> Any:
        if positional:
            raise InputError(f"The arguments of {cls.__name__} must be given by name.")
        try:
            return super().__call__(**values)
        except ValidationError as error:
            raise explain(error, cls.__name__) from None


class Settings(BaseModel, metaclass=_RaisesInputError):
    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)

    @model_validator(mode="before")
    @classmethod
    def _refuse_unknown_keys(cls, values: Any) -> Any:
        if isinstance(values, dict):
            known = [field.alias or name for name, field in cls.model_fields.items()]
            for key in values:
                if key not in known:
                    raise unknown_name_error("key", key, known)
        return values
