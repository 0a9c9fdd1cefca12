"""How typed results become plain data, and come back from it."""

from collections.abc import Iterable, Mapping
from dataclasses import asdict, dataclass, field, is_dataclass
from functools import cache
from typing import Annotated, Any, ClassVar, Generic, NamedTuple, Self, TypeVar

from pydantic import GetPydanticSchema, TypeAdapter
from pydantic_core import core_schema
from typing_extensions import TypedDict

from tofcore import PeakList
from tofcore.caveat import Caveat

Section = TypeVar("Section")


class Record:
    """The base of the results' dataclasses."""

    _only_with: ClassVar[Mapping[str, tuple[str, ...]]] = {}
    """A key that is left out when it is None, with those that go with it."""

    def to_dict(self) -> dict[str, Any]:
        """Return the result as data that JSON can hold."""
        data = {key: plain(value) for key, value in vars(self).items() if key[0] != "_"}
        for key, others in self._only_with.items():
            if data[key] is None:
                for name in (key, *others):
                    del data[name]
        return data

    @classmethod
    def from_dict(cls, data: Mapping[str, Any]) -> Self:
        """Read what `to_dict` gave, in this or any earlier release."""
        record: Self = _adapter(cls).validate_python(data)  # type: ignore[arg-type]
        return record

    @classmethod
    def json_schema(cls) -> dict[str, Any]:
        """Return the JSON schema of `to_dict`."""
        return _adapter(cls).json_schema()  # type: ignore[arg-type]

    def but(self, **changes: Any) -> Self:
        """Return a shallow copy with some changes; several times quicker than `replace`."""
        copy = object.__new__(type(self))
        copy.__dict__ = vars(self) | changes
        return copy


def plain(value: Any) -> Any:
    """Return a part of a result as plain data."""
    if value is None or isinstance(value, float | int | str):
        return value
    if isinstance(value, Record):
        return value.to_dict()
    if isinstance(value, list | tuple):
        return [plain(one) for one in value]
    if isinstance(value, Mapping):
        return {key: plain(one) for key, one in value.items()}
    if isinstance(value, PeakList):
        return value.as_dict()
    return asdict(value) if is_dataclass(value) and not isinstance(value, type) else value


@cache
def _adapter(kind: type) -> TypeAdapter:
    return TypeAdapter(next(one for one in kind.__mro__ if "__dataclass_fields__" in vars(one)))


def _read_from(stored: type, build: Any) -> GetPydanticSchema:
    return GetPydanticSchema(
        lambda _, handler: core_schema.no_info_after_validator_function(
            build, handler.generate_schema(stored)
        )
    )


class KindAndMessage(TypedDict):
    """A warning. Programs go by its kind; new kinds may appear."""

    kind: str
    message: str


class OnboardRows(TypedDict):
    """COSIMA's onboard peak list, which adds up to all counts."""

    inorganic: list[int | float]
    organic: list[int | float]
    high_mass: list[int | float]
    below_range: int | float


Rows = Annotated[PeakList, _read_from(OnboardRows, PeakList.from_dict)]


@dataclass(kw_only=True)
class WithCaveats(Record):
    """A result that says why it may be wrong. As data, it has `warnings` beside `caveats`."""

    caveats: list[Annotated[Caveat, _read_from(KindAndMessage, lambda one: Caveat(**one))]] = field(
        default_factory=list
    )

    @property
    def warnings(self) -> list[str]:
        """The caveats' sentences."""
        return [caveat.message for caveat in self.caveats]

    def to_dict(self) -> dict[str, Any]:
        data = super().to_dict()
        return data | caveat_keys(data.pop("caveats"))

    @classmethod
    def from_dict(cls, data: Mapping[str, Any]) -> Self:
        if "caveats" not in data:
            data = {**data, **caveat_keys(data.get("warnings") or ())}
        return super().from_dict(data)

    @classmethod
    def json_schema(cls) -> dict[str, Any]:
        schema = super().json_schema()
        schema["properties"]["warnings"] = {"type": "array", "items": {"type": "string"}}
        return schema


def caveat_keys(warnings: Iterable[str]) -> dict[str, Any]:
    """Return `warnings` and `caveats`, with each sentence once."""
    caveats = [Caveat.of(one) for one in dict.fromkeys(warnings)]
    return {
        "warnings": [one.message for one in caveats],
        "caveats": [{"kind": one.kind, "message": one.message} for one in caveats],
    }


def as_product(caveats: Iterable[str], **sections: Any) -> dict[str, Any]:
    """Return sections of the report as a processor publishes them."""
    return plain(sections) | caveat_keys(caveats)


class Finding(NamedTuple, Generic[Section]):
    """One section of the report; None, with the reason among the caveats."""

    section: Section | None
    caveats: list[Caveat]
    view: dict[str, Any] | None = None
    """What only live displays need."""

    def as_product(self, key: str) -> dict[str, Any]:
        """Return the product that has the section under this key."""
        product = as_product(self.caveats, **{key: self.section})
        return product if self.view is None else product | {"view": dict(self.view)}
