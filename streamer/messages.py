"""What clients may send to the hub. Fields that this version does not know are ignored."""

from typing import Annotated, Any

from pydantic import BaseModel, ConfigDict, Field, ValidationError

from streamer.sparse import MAX_TOTAL
from streamer.start import first_problem, without_nil
from streamer.wire import MAX_EVENT_BYTES, MAX_NAME, Reason, StopReason, check_version
from tofcore import InputError

_REQUIRED_NIL = ("shots",)
Count = Annotated[int, Field(ge=0, le=MAX_TOTAL)]
Name = Annotated[str, Field(min_length=1, max_length=MAX_NAME)]
ExposureId = Annotated[str, Field(pattern=r"^[A-Za-z0-9_-]{1,64}$")]


class Fields(BaseModel):
    """Checked strictly: no value is converted from another type."""

    model_config = ConfigDict(strict=True, frozen=True, defer_build=True)


class Request(Fields):
    """Any message. One with a `seq` is acknowledged."""

    seq: Count | None = None


class Write(Request):
    """A message that changes an exposure, and so needs the right to publish."""

    exposure: ExposureId


class Hello(Request):
    name: Name
    client: Name | None = None
    publish: bool = False
    reconnections: Count = 0


class Ping(Request):
    exposures: list[ExposureId] = []


class Bye(Request):
    pass


class Health(Request):
    data: Annotated[bytes, Field(max_length=MAX_EVENT_BYTES)]


class Begin(Write):
    start: dict[str, Any]
    metadata: Any = None
    """Taken as part of `start`."""


class Counts(Write):
    frame: Annotated[int, Field(ge=1, le=MAX_TOTAL)]
    shots: Count | None
    bins: bytes
    counts: bytes
    without_ions: Any = None
    """Why the source leaves out single ions that it has."""


class NewFrame(Counts):
    housekeeping: Any = None
    """Checked apart, as `ions` are, so that a bad value costs no counts."""
    ions: Any = None
    before: Annotated[list[Count | None], Field(min_length=2, max_length=2)] | None = None
    """The shots and counts that the source takes the hub to hold."""


class Total(Counts):
    """The sum of all frames up to `frame`, for a hub that has lost some."""


class Finish(Write):
    frames: Count
    shots: Count | None
    total_counts: Count
    reason: Reason


class Stop(Write):
    """Asks an exposure's source to end it."""

    reason: StopReason = "stopped"


class Result(Write):
    kind: Name
    frame: Count
    shots: Count | None
    data: bytes


class NewProduct(Result):
    final: bool = False


class NewEvent(Result):
    key: Name


class Resume(Fields):
    archive: Name
    first: Count
    revision: Count


class Wants(Request):
    counts: bool = True
    slices: bool = False
    ions: bool = False
    products: list[Name] | None = None


class Subscribe(Wants):
    events: list[Name] = []
    """Kinds whose events are wanted even without their products."""
    unfinished_for: Name | None = None
    backlog: bool = True
    since: Count | None = None
    waited_s: Annotated[float, Field(ge=0, le=1e9)] = 0.0
    resume: Resume | None = None


class Next(Request):
    backlog: bool = True
    now: bool = False


class Fetch(Wants):
    exposure: Name


class List(Request):
    limit: Count | None = None


class Status(Request):
    pass


_BY_TYPE: dict[str, type[Request]] = {
    "hello": Hello, "ping": Ping, "bye": Bye, "health": Health,
    "start": Begin, "frame": NewFrame, "total": Total, "end": Finish, "stop": Stop,
    "product": NewProduct, "event": NewEvent,
    "subscribe": Subscribe, "next": Next, "fetch": Fetch, "list": List, "status": Status,
}  # fmt: skip


def parse_request(message: Any) -> Request:
    """Return a client's message with its types and ranges checked."""
    check_version(message)
    kind = message.get("type")
    if not isinstance(kind, str) or kind not in _BY_TYPE:
        raise InputError(f"type must be one of {', '.join(_BY_TYPE)}")
    try:
        return _BY_TYPE[kind].model_validate(without_nil(message, _REQUIRED_NIL))
    except ValidationError as error:
        raise InputError(f"{kind}: {first_problem(error)}") from error
