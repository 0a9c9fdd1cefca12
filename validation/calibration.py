"""Self-calibration on trial. `python -m validation.calibration`."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from processors.self_calibration import self_calibrate
from quicklook.show.terminal import progress
from sim import MINERALS, simulate_lines, simulate_material
from tofcore.spectrum import Polarity
from validation.verdict import Check, conclude

_POLARITIES: tuple[Polarity, ...] = ("positive", "negative")
_MASSES = np.array([12.0, 28.0, 56.0, 115.0, 197.0])
_RANDOM_SPECTRA = 500


def recovery_checks() -> Iterator[Check]:
    """Give every mineral a first guess that is off by up to 30 bins and 0.3 %."""
    random = np.random.default_rng(0)
    for profile in ("cosima", "cosima-broad"):
        for shots in (2000, 360_000):
            errors_ppm, refitted = [], []
            cases = [(name, polarity) for name in MINERALS for polarity in _POLARITIES]
            for seed, (name, polarity) in enumerate(progress(cases, f"{profile}, {shots:,} shots")):
                exposure = simulate_material(
                    name, shots=shots, seed=seed, instrument=profile, polarity=polarity
                )
                guess = exposure.instrument.replace(
                    calibration_offset=4000 + random.uniform(-30, 30),
                    calibration_slope=1600 * random.uniform(0.997, 1.003),
                )
                fit = self_calibrate(replace(exposure.spectrum(), instrument=guess))
                refitted.append(fit.refitted)
                if fit.calibration and fit.refitted:
                    mz = fit.calibration.mz(exposure.calibration.time_bins(_MASSES))
                    errors_ppm.append(1e6 * np.abs(mz / _MASSES - 1).max())
            errors = f"median {np.median(errors_ppm):.0f} ppm, worst {max(errors_ppm):.0f} ppm"
            measured = f"{sum(refitted)} of {len(cases)} refitted; {errors}"
            whole = shots == 360_000
            yield Check(
                f"Minerals, {profile}, {shots:,} shots",
                measured,
                "all refitted" * whole,
                all(refitted) if whole else None,
            )


def chance_checks() -> Iterator[Check]:
    """Lines near integer masses, as any sample's are, but of no known ions."""
    random, moved = np.random.default_rng(0), 0
    for seed in progress(range(_RANDOM_SPECTRA), "random masses"):
        count = int(random.choice([3, 10, 30, 100, 400]))
        mz = random.integers(1, 300, count) * random.uniform(0.999, 1.0013, count)
        lines = dict(
            zip(mz.tolist(), (10 ** random.uniform(-2.7, -1, count)).tolist(), strict=True)
        )
        moved += self_calibrate(simulate_lines(lines, shots=20_000, seed=seed).spectrum()).refitted
    yield Check(
        "Spectra of 3 to 400 random lines that are refitted",
        f"{moved} of {_RANDOM_SPECTRA}",
        "≤ 1 %",
        moved <= _RANDOM_SPECTRA / 100,
    )


if __name__ == "__main__":
    conclude([*recovery_checks(), *chance_checks()])
