"""A detector that recovers gradually, or echoes. Each ion's time is worked out, which is slower."""

from typing import NamedTuple

import numpy as np

from sim.shot_kernel import Detector
from tofcore.jit import kernel


class Flaws(NamedTuple):
    """The chance to be recorded rises evenly over `recovery_bins`, centred on the dead time.

    Each of the `echoes`, as (delay in bins, share), follows that share of the recorded ions. An
    echo meets the dead time and starts its own, as an ion does, but has no echo itself.
    """

    recovery_bins: float = 0.0
    echoes: tuple[tuple[float, float], ...] = ()


def record_flawed(
    shot: np.ndarray, time: np.ndarray, detector: Detector, flaws: Flaws, seed: list[int]
) -> tuple[np.ndarray, np.ndarray]:
    """Return the shots and times of the counts that ions give, which come in order."""
    random, ions = np.random.default_rng(seed), np.arange(shot.size)
    echoing = [ions[random.random(ions.size) < share] for _, share in flaws.echoes]
    late = [time[own] + delay for own, (delay, _) in zip(echoing, flaws.echoes, strict=True)]
    source, time = np.concatenate([ions, *echoing]), np.concatenate([time, *late])
    shot = shot[source]
    needed = detector.dead_time_bins + flaws.recovery_bins * (random.random(shot.size) - 0.5)
    order = np.lexsort((time, shot))
    kept = order[find_recorded(order, source, shot, time, needed, detector.paralysable)[order]]
    return shot[kept], time[kept]


@kernel()
def find_recorded(
    order: np.ndarray,
    source: np.ndarray,
    shot: np.ndarray,
    time: np.ndarray,
    needed: np.ndarray,
    paralysable: bool,
) -> np.ndarray:
    """Say of each pulse whether the time that it `needed` has passed since the last."""
    recorded = np.zeros(order.size, np.bool_)
    last_shot, last_time = -1, 0.0
    for pulse in order:
        if source[pulse] != pulse and not recorded[source[pulse]]:
            continue
        recorded[pulse] = shot[pulse] != last_shot or time[pulse] - last_time >= needed[pulse]
        if recorded[pulse] or paralysable:
            last_shot, last_time = shot[pulse], time[pulse]
    return recorded
