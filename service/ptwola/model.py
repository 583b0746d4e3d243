"""The base of every model that users fill in, and the wording of its faults."""

import difflib
from collections.abc import Mapping

from pydantic import BaseModel, ConfigDict, ValidationError, model_validator

_MAX_QUOTED_CHARS = 60
_MAX_LISTED_FAULTS = 5


class StrictModel(BaseModel):
    """Immutable, finite, and answers an unknown name with the nearest known one."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    @model_validator(mode="before")
    @classmethod
    def _reject_unknown_names(cls, values: object) -> object:
        if isinstance(values, Mapping):
            for name in values:
                if name not in cls.model_fields:
                    quoted = str(name)[:_MAX_QUOTED_CHARS]
                    nearest = difflib.get_close_matches(quoted, list(cls.model_fields), n=1, cutoff=0)
                    raise ValueError(f"unknown option {quoted!r}; did you mean {nearest[0]!r}?")
        return values


def explain(error: ValidationError) -> str:
    """One line that names each faulty field and its cause."""
    faults = []
    for fault in error.errors(include_url=False)[:_MAX_LISTED_FAULTS]:
        field = ".".join(str(part) for part in fault["loc"])
        cause = fault["msg"].removeprefix("Value error, ")
        faults.append(f"{field}: {cause}" if field else cause)
    return "; ".join(faults)
