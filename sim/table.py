"""What all tables of the simulator's TOML files have in common."""

from typing import Any

from pydantic import BaseModel, ConfigDict, ValidationInfo, field_validator

_SWITCHES = ("paralysable", "spread", "on_grain", "single_ions")


class Table(BaseModel):
    """No unknown key, no NaN, and no `true` taken for a 1."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    @field_validator("*", mode="before")
    @classmethod
    def _is_no_stray_switch(cls, value: Any, field: ValidationInfo) -> Any:
        if isinstance(value, bool) and field.field_name not in _SWITCHES:
            raise ValueError(f"cannot be {str(value).lower()}")
        return value
