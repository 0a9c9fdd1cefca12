"""What the sample is: its class in a reference set, and its fractions of the set's members."""

from dataclasses import dataclass, field

from processors.results.record import Record

_NAMED_MEMBERS = 4


@dataclass
class ReferenceName(Record):
    """Which reference set was used, and whether its spectra are simulated or measured."""

    name: str
    origin: str
    features: str | None = None


@dataclass(kw_only=True)
class Driver(Record):
    """A feature that speaks for the label, with its observed and its rival's share."""

    mz: float
    name: str
    evidence: float
    observed: float
    expected: float


@dataclass(kw_only=True)
class Classification(Record):
    """The likeliest class, or `unknown` if none fits."""

    label: str
    probability: float
    probabilities: dict[str, float]
    decided: bool = False
    decided_at_shots: int | None = None
    unfamiliar: bool | None = None
    ions: float | None = None
    ions_needed: float | None = None
    """Before that, a near relative that the set lacks could not be told from a member."""
    undecided_because: str | None = None
    nearest: str | None = None
    rival: str | None = None
    drivers: list[Driver] | None = None
    reference: ReferenceName

    @property
    def ranked(self) -> list[tuple[str, float]]:
        """The classes with their probabilities, the likeliest first."""
        return sorted(self.probabilities.items(), key=lambda item: -item[1])


@dataclass
class Fraction(Record):
    """A component's share of the signal, not of the mass."""

    fraction: float
    sigma: float | None


@dataclass
class Group(Fraction):
    """Components that cannot be told apart, the largest first, with their sum and its error."""

    members: list[str]

    @property
    def name(self) -> str:
        """The main members, as people read them."""
        named, others = self.members[:_NAMED_MEMBERS], self.members[_NAMED_MEMBERS:]
        return " + ".join(self.members if len(others) < 2 else [*named, f"{len(others)} more"])


@dataclass(kw_only=True)
class Mixture(Record):
    """Fractions by component. `misfit` is the share of the signal that they leave over."""

    fractions: dict[str, Fraction]
    groups: list[Group] = field(default_factory=list)
    basis: str = "signal"
    explained: bool = True
    misfit: float = 0.0
    diagnostics: dict[str, int | float | None] = field(default_factory=dict)
    reference: ReferenceName | None = None

    @property
    def ranked(self) -> list[tuple[str, Fraction]]:
        """The components, the largest first."""
        return sorted(self.fractions.items(), key=lambda item: -item[1].fraction)

    @property
    def shown(self) -> list[tuple[str, Fraction]]:
        """What may be told to people, the largest first: groups whole, and nothing unexplained."""
        if not self.explained:
            return []
        grouped = {name for group in self.groups for name in group.members}
        parts = [item for item in self.fractions.items() if item[0] not in grouped]
        parts += [(group.name, group) for group in self.groups]
        return sorted(parts, key=lambda item: -item[1].fraction)
