"""Settings models whose errors are one short line that names the field."""

from typing import Any, get_args

from pydantic import BaseModel, ConfigDict, ValidationError

from wpmec_gym.checks.errors import InputError, unknown


class Settings(BaseModel):
    """A frozen pydantic model that refuses unknown keys and raises ``InputError``."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False, defer_build=True)

    def __init__(self, /, **fields: Any) -> None:
        try:
            super().__init__(**fields)
        except ValidationError as error:
            raise _explain(type(self), error) from None


def _explain(model: type[BaseModel], failure: ValidationError) -> InputError:
    errors = failure.errors()
    error = next((error for error in errors if error["type"] == "extra_forbidden"), errors[0])
    field = str(error["loc"][0]) if error["loc"] else ""
    if error["type"] == "extra_forbidden":
        return unknown("field", field, getattr(model, "known_keys", model.model_fields.keys)())
    if error["type"] == "missing":
        return InputError(f"{field} is missing")
    if error["type"] == "value_error":
        message = str(error["ctx"]["error"])
        return InputError(message if message.startswith(field) else f"{field}: {message}")
    if error["type"] == "literal_error" and (choices := get_args(model.model_fields[field].annotation)):
        return unknown(field, error["input"], map(str, choices))
    return InputError(f"{field}: {error['msg'][0].lower()}{error['msg'][1:]}, got {str(error['input'])[:60]!r}")
