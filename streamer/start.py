"""What is known of an exposure when it starts."""

from collections.abc import Collection, Mapping
from typing import Annotated, Any

from pydantic import BaseModel, ConfigDict, Field, ValidationError, field_validator
from pydantic_core import PydanticSerializationError, from_json, to_json

from streamer.sparse import MAX_TOTAL
from tofcore import InputError, Instrument, Position
from tofcore.errors import suggest
from tofcore.instrument import built_in_instruments
from tofcore.spectrum import Origin, Polarity, Values

MAX_TEXT = 2000
MAX_NOTES = 100
SYNTHETIC_NOTE = "replayed from a finished spectrum: the order of its counts in time is synthetic"
_MAX_BYTES = 2**20
_YEAR_3000 = 32_503_680_000


class Start(BaseModel):
    """The fields of a `start` message. `time` is in seconds since 1970, by the source's clock."""

    model_config = ConfigDict(frozen=True, allow_inf_nan=False, str_max_length=MAX_TEXT)

    instrument: Instrument
    time: Annotated[float, Field(ge=0, le=_YEAR_3000)]
    polarity: Polarity | None = None
    planned_shots: Annotated[int, Field(ge=0, le=MAX_TOTAL)] | None = None
    label: str = ""
    origin: Origin = "unknown"
    position: Position | None = None
    values: Values = "counts"
    notes: Annotated[tuple[str, ...], Field(max_length=MAX_NOTES)] = ()
    series: str | None = None
    """Shared by the exposures of one run of a source, over its restarts."""
    synthetic_order: bool = False
    """Whether the counts were dealt out over the frames, and not recorded in them."""
    metadata: dict[Any, Any] = {}
    """The user's own keys and values."""

    @field_validator("metadata", mode="before")
    @classmethod
    def _as_plain_data(cls, given: Any) -> Any:
        """Whatever it holds, it is no reason to refuse an exposure."""
        plain = from_json(to_json(given, inf_nan_mode="null"))
        return plain if isinstance(plain, dict) else {} if plain is None else {"metadata": plain}

    @property
    def has_true_order(self) -> bool:
        """Whether the frames say when things happened. Older replays have only their note."""
        return not self.synthetic_order and SYNTHETIC_NOTE not in self.notes


def parse_start(fields: Mapping[str, Any]) -> Start:
    """Return a checked start; no value is converted from another type."""
    fields = without_nil(fields)
    for name in ("instrument", "position"):
        if isinstance(inner := fields.get(name), dict):
            fields[name] = without_nil(inner)
    if isinstance(fields.get("instrument"), str):
        fields["instrument"] = _named(fields["instrument"])
    try:
        text = to_json(fields)
        if len(text) > _MAX_BYTES:
            raise InputError(f"a start is limited to {_MAX_BYTES:,} bytes")
        return Start.model_validate_json(text, strict=True)
    except ValidationError as error:
        raise InputError(first_problem(error)) from error
    except PydanticSerializationError as error:
        raise InputError(f"a start holds only numbers and text: {error!s:.100}") from error


def without_nil(fields: Mapping[str, Any], but: Collection[str] = ()) -> dict[str, Any]:
    """Return a map less its nil values: JavaScript sends nil for what is undefined."""
    return {key: value for key, value in fields.items() if value is not None or key in but}


def _named(name: str) -> Instrument:
    """Only a profile that ships with the package: no client may have the hub read a file."""
    built_in = built_in_instruments()
    if (profile := built_in.get(name.strip().lower())) is None:
        raise InputError(
            f"instrument: unknown profile {name!r:.80}: {suggest(name[:80], built_in)}"
        )
    return profile


def first_problem(error: ValidationError) -> str:
    """Return which field is wrong and why, without its value, which may be huge."""
    problem = error.errors(include_input=False)[0]
    where = ".".join(map(str, problem["loc"]))
    return f"{where:.100}: {problem['msg']:.200}".removeprefix(": ")
