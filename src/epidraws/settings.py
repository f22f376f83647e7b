"""A base for settings that are data: checked, frozen, the same in Python and in a study file."""

from typing import TYPE_CHECKING, Any

from pydantic import BaseModel, ConfigDict, ValidationError, model_validator

from epidraws.errors import InputError, unknown


def explain(error: ValidationError, where: str) -> InputError:
    """One message for the first fault that pydantic found."""
    fault = error.errors()[0]
    # Pydantic puts the branch of a union into the path, where the user wrote nothing.
    keys = [str(key) for key in fault["loc"] if not any(mark in str(key) for mark in "[<")]
    message = fault["msg"].removeprefix("Value error, ").rstrip(".")
    if fault["type"] == "missing":
        message = "this is required"
    return InputError(f"{where}{', ' if keys else ''}{'.'.join(keys)}: {message}.")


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
                    raise unknown("key", key, known)
        return values
