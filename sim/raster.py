"""How much of the beam falls on each grain."""

from collections.abc import Sequence
from functools import cache

import numpy as np

from sim.scenario_file import Grain

_POINTS = 2048


def beam_shares(grains: Sequence[Grain], x_um: float, y_um: float, beam_um: float) -> list[float]:
    """Return each grain's share of a Gaussian beam, `beam_um` at half height.

    Where grains overlap, the later one lies on top.
    """
    points = complex(x_um, y_um) + beam_um * _unit_beam()
    top = np.zeros(_POINTS, int)
    for number, grain in enumerate(grains, 1):
        top[abs(points - complex(grain.x_um, grain.y_um)) <= grain.radius_um] = number
    return (np.bincount(top, minlength=len(grains) + 1)[1:] / _POINTS).tolist()


@cache
def _unit_beam() -> np.ndarray:
    """Return points on a sunflower spiral, each standing for an equal share of the beam."""
    index = np.arange(_POINTS)
    radius = 0.5 * np.sqrt(-np.log2(1 - (index + 0.5) / _POINTS))
    return radius * np.exp(1j * np.pi * (3 - np.sqrt(5)) * index)
