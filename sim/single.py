"""One exposure from Python, with no scenario file."""

from collections.abc import Mapping
from typing import Any

from sim.exposure import SimulatedExposure
from sim.scenario import build_scenario
from sim.scenario_file import Sample
from tofcore import Instrument


def simulate_lines(
    lines: Mapping[Any, float],
    shots: int | None = None,
    seed: int | None = None,
    instrument: Instrument | str | None = None,
    **keys: Any,
) -> SimulatedExposure:
    """Return an exposure of exactly these lines, `{m/z or formula: ions a shot}`.

    Further keywords are a scenario's: `background_per_shot`, `polarity`, `label`, `paralysable`,
    `yield_variation`, `single_ions`, and changes in time such as `jump=[{"at": 0.5, "bins": 3}]`.
    """
    keys["line"] = [
        {"formula" if isinstance(line, str) else "mz": line, "ions_per_shot": ions_per_shot}
        for line, ions_per_shot in lines.items()
    ]
    return next(build_scenario(keys, None, instrument, shots, seed).exposures())


def simulate_material(
    material: str | Mapping[str, float],
    shots: int | None = None,
    seed: int | None = None,
    instrument: Instrument | str | None = None,
    **keys: Any,
) -> SimulatedExposure:
    """Return an exposure of one spot on a grain of a material, or of `{name: share of the area}`.

    Further keywords are a sample's (`substrate`, `coverage`, `contamination`, `ion_yield`,
    `spread`) or a scenario's (`polarity`, `background_per_shot`, `materials` and so on).

    >>> simulate_material("olivine", coverage=0.75, spread=False).fractions
    {'olivine': 0.75, 'gold': 0.25}
    """
    sample = {key: keys.pop(key) for key in Sample.model_fields if key in keys}
    keys["sample"] = sample | {"material": material}
    return next(build_scenario(keys, None, instrument, shots, seed).exposures())
