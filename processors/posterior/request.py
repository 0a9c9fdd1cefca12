"""What to fit: the user's wishes, checked and sorted into windows of mass."""

from dataclasses import dataclass

from tofcore import InputError, ion_mz
from tofcore.ions import ion_identity

MOST_LINES = 6
MOST_SPECIES = 12
MOST_STEPS = 200_000
PRIORS = ("flat", "log")


@dataclass(frozen=True, slots=True, kw_only=True)
class FitRequest:
    """Each field has an option of its name in `quicklook fit`."""

    mass: float | None = None
    species: tuple[str, ...] = ()
    """Ions that are fitted at their known spacing."""
    ratio: str | None = None
    """Two ions, as in `25Mg/24Mg`."""
    lines: int | None = None
    """How many lines a window has in all; by default the evidence decides."""
    window: float = 0.5
    """Half the width of a window, in u."""
    prior: str = "flat"
    background: float | None = None
    """Ions a bin, if known."""
    scale_error: float | None = None
    """How far the mass scale may be off at the named ions, in ppm; by default its own error."""
    steps: int = 10_000
    """Of each chain, at least."""
    seed: int = 0

    def __post_init__(self) -> None:
        checks = (
            (self.mass is not None or self.named, "say what to fit: --mass, --species or --ratio"),
            (self.mass is None or 0 < self.mass < 1e7, "--mass must lie between 0 and 10,000,000"),
            (0 < self.window <= 5, "--window must be above 0 and at most 5 u"),
            (
                self.lines is None or 1 <= self.lines <= MOST_LINES,
                f"--lines takes 1 to {MOST_LINES}",
            ),
            (len(self.named) <= MOST_SPECIES, f"--species takes at most {MOST_SPECIES} ions"),
            (self.prior in PRIORS, f"--prior must be flat or log, not {self.prior!r}"),
            (
                self.background is None or 0 <= self.background < 1e15,
                "--background must be 0 or more",
            ),
            (0 <= (self.scale_error or 0) <= 1e4, "--scale-error takes 0 to 10,000 ppm"),
            (500 <= self.steps <= MOST_STEPS, f"--steps takes 500 to {MOST_STEPS:,}"),
        )
        for holds, message in checks:
            if not holds:
                raise InputError(message)

    @property
    def ratio_ions(self) -> tuple[str, ...]:
        """The numerator and the denominator, as `named` spells them, or nothing."""
        return tuple(self._spellings()[ion_identity(formula)] for formula in self._ratio_parts())

    @property
    def named(self) -> tuple[str, ...]:
        """The species and the ratio's ions, each once and in order of mass."""
        return tuple(formula for _, formula in sorted(self._spellings().items()))

    def windows(self) -> dict[float, tuple[str, ...]]:
        """Return the centre of each window, with the named ions in it."""
        windows: dict[float, tuple[str, ...]] = {} if self.mass is None else {self.mass: ()}
        for formula in self.named:
            mz = ion_mz(formula)
            centre = next((one for one in windows if abs(one - mz) < self.window), mz)
            if self.mass is not None and centre != self.mass and self.ratio is None:
                raise InputError(
                    f"{formula} has m/z {mz:.4f}, outside --mass {self.mass:g} ± {self.window:g}"
                )
            windows[centre] = (*windows.get(centre, ()), formula)
        named, allowed = max(map(len, windows.values())), self.lines or MOST_LINES
        if named > allowed:
            raise InputError(f"{named} ions are named at one mass, but --lines allows {allowed}")
        return dict(sorted(windows.items()))

    def _spellings(self) -> dict[float, str]:
        return {ion_identity(formula): formula for formula in (*self._ratio_parts(), *self.species)}

    def _ratio_parts(self) -> list[str]:
        if self.ratio is None:
            return []
        parts = [part.strip() for part in self.ratio.split("/")]
        if len(parts) != 2 or not all(parts) or ion_identity(parts[0]) == ion_identity(parts[1]):
            raise InputError(
                f"--ratio takes two different ions, as in 25Mg/24Mg, not {self.ratio!r}"
            )
        return parts
