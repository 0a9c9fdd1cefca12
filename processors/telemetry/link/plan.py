"""The description of a link, as users write it in TOML, and when it is in contact."""

import math
from bisect import bisect_left
from functools import cached_property
from itertools import accumulate
from pathlib import Path
from typing import Any, Literal, Self

from pydantic import BaseModel, ConfigDict, Field, field_validator, model_validator

from processors.telemetry.packets import Product
from tofcore.errors import suggest
from tofcore.files.toml import read_toml, validate

_BY_NAME = {str(product): product for product in Product}
_STAND_INS = str(Product.WINDOWS), str(Product.REBINNED)
_LONGEST_S = 1e10


class Contact(BaseModel):
    """A time in which the ground listens, in seconds from the start of the first exposure."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    start_s: float = Field(ge=0, le=_LONGEST_S)
    duration_s: float = Field(ge=1e-3, le=_LONGEST_S)


class LinkPlan(BaseModel):
    """A link and the memory in front of it. With no `contact`, the ground always listens."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    bit_rate_bps: float = Field(500.0, ge=1e-3, le=1e12)
    contact: tuple[Contact, ...] = Field((), max_length=10_000)
    period_s: float | None = Field(None, gt=0, le=_LONGEST_S)
    """The contacts repeat after this long; without it they happen once."""
    memory_bytes: int = Field(1_000_000, ge=1, le=2**26)
    priorities: tuple[str, ...] = tuple(_BY_NAME)
    """The products to send, most urgent first."""
    policy: Literal["equal", "campaign"] = "equal"
    """Whether every exposure counts alike, or those that stand out go first and stay longest."""
    budget_bytes: int | None = Field(None, ge=1)
    """For each exposure. Without it, every product in `priorities` is queued in full."""
    rebin_factor: int = Field(16, ge=2, le=2**20)
    packet_loss: float = Field(0.0, ge=0, le=1)
    seed: int = Field(0, ge=0)
    pause_s: float = Field(60.0, ge=0, le=_LONGEST_S)
    """The time from the end of one exposure to the start of the next."""
    exposure_s: float = Field(180.0, gt=0, le=_LONGEST_S)
    """How long an exposure is taken to last if its shots or shot rate are unknown."""

    @model_validator(mode="before")
    @classmethod
    def _no_stand_ins_in_a_campaign(cls, keys: Any) -> Any:
        """They would take the place of another exposure's spectrum."""
        if not (isinstance(keys, dict) and keys.get("policy") == "campaign"):
            return keys
        return {"priorities": [name for name in _BY_NAME if name not in _STAND_INS]} | keys

    @field_validator("priorities")
    @classmethod
    def _name_products(cls, names: tuple[str, ...]) -> tuple[str, ...]:
        for name in names:
            if name not in _BY_NAME:
                raise ValueError(f"unknown product {name!r}: {suggest(name, _BY_NAME)}")
        summary = str(Product.SUMMARY)  # it lists what was sent, so it always goes
        return tuple(dict.fromkeys(names if summary in names else (summary, *names)))

    @model_validator(mode="after")
    def _contacts_in_order(self) -> Self:
        ends = [one.start_s + one.duration_s for one in self.contact]
        for number, (end_s, following) in enumerate(zip(ends, self.contact[1:], strict=False), 1):
            if following.start_s < end_s:
                raise ValueError(f"contact {number + 1} starts before contact {number} ends")
        if self.period_s is not None and not (ends and ends[-1] <= self.period_s):
            raise ValueError("period_s needs contacts, the last of which ends within it")
        return self

    @cached_property
    def ranks(self) -> dict[Product, int]:
        """Each product's place in the queue; 0 goes first."""
        return {_BY_NAME[name]: rank for rank, name in enumerate(self.priorities)}

    def contact_s(self, time_s: float) -> float:
        """Return the seconds of contact from the start up to a time."""
        if not self.contact:
            return time_s
        rounds, within = divmod(time_s, self.period_s) if self.period_s else (0, time_s)
        begun = bisect_left(self.contact, within, key=lambda one: one.start_s)
        if not begun:
            return rounds * self._before[-1]
        last = self.contact[begun - 1]
        so_far = self._before[begun - 1] + min(within - last.start_s, last.duration_s)
        return rounds * self._before[-1] + so_far

    def time_s(self, contact_s: float) -> float:
        """Return when so many seconds of contact have passed; infinity if they never do."""
        if not self.contact or contact_s <= 0:
            return contact_s
        rounds = math.ceil(contact_s / self._before[-1]) - 1
        if rounds and self.period_s is None:
            return math.inf
        within = contact_s - rounds * self._before[-1]
        index = min(max(bisect_left(self._before, within), 1), len(self.contact)) - 1
        start_s = rounds * (self.period_s or 0) + self.contact[index].start_s
        return start_s + within - self._before[index]

    def next_contact_s(self, time_s: float) -> float:
        """Return the wait until the ground listens: 0 in a contact, infinity after the last."""
        if not self.contact:
            return 0.0
        within = time_s % self.period_s if self.period_s else time_s
        for one in self.contact:
            if within < one.start_s + one.duration_s:
                return max(0.0, one.start_s - within)
        return (self.period_s or math.inf) - within + self.contact[0].start_s

    @cached_property
    def _before(self) -> list[float]:
        return [0.0, *accumulate(one.duration_s for one in self.contact)]


def load_link(path: Path | None) -> LinkPlan:
    """Return the link in a TOML file, or the default one."""
    return LinkPlan() if path is None else validate(LinkPlan, read_toml(path), path)
