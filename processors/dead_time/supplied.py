"""A user's own correction: `function(counts, shots, dead_time_bins)` → ions in each bin."""

import inspect
import sys
from collections.abc import Callable
from contextlib import redirect_stdout
from dataclasses import dataclass

import numpy as np

from tofcore import InputError
from tofcore.plugins import load_attribute
from tofcore.timeline.ion_list import IonList

Function = Callable[..., np.ndarray]


@dataclass(frozen=True, slots=True)
class Supplied:
    """A function, wrapped so that its mistakes are reported as its own."""

    name: str
    function: Function
    takes_ions: bool
    """Whether it has a parameter `ions`, which gets each count's shot and bin."""
    needs_ions: bool = False
    """Whether that has no default."""

    def __call__(
        self, counts: np.ndarray, shots: int, dead_time_bins: float, ions: IonList | None = None
    ) -> np.ndarray:
        """Return the corrected counts. The function gets copies, which it may change."""
        more = {}
        if self.takes_ions and ions:
            more["ions"] = IonList(ions.shot_index.copy(), ions.bins.copy(), ions.steps)
        try:
            with redirect_stdout(sys.stderr), np.errstate(all="ignore"):
                given = self.function(counts.astype(float), shots, dead_time_bins, **more)
            corrected = np.array(given, dtype=float)
        except (Exception, SystemExit) as error:
            call = f"{self.name}(counts, shots, dead_time_bins{', ions' * self.takes_ions})"
            raise InputError(f"{call} failed: {type(error).__name__}: {error}") from error
        if corrected.shape != counts.shape:
            got = "None" if given is None else f"an array of shape {corrected.shape}"
            raise InputError(
                f"{self.name} must return a value for each of {len(counts)} bins, not {got}"
            )
        return corrected


def name_of(correction: str | Function) -> str:
    """Return what a correction is called in the results."""
    return correction if isinstance(correction, str) else getattr(correction, "__name__", "yours")


def load_correction(correction: str | Function) -> Supplied:
    """Return a function, or the one that `module:function` names."""
    with redirect_stdout(sys.stderr):  # what it prints must not spoil the JSON
        function = load_attribute(correction) if isinstance(correction, str) else correction
    name = name_of(correction)
    if not callable(function):
        raise InputError(f"{name} is not a function")
    try:
        ions = inspect.signature(function).parameters.get("ions")
    except (TypeError, ValueError):  # some built-in functions have no signature
        ions = None
    return Supplied(name, function, bool(ions), bool(ions and ions.default is ions.empty))
