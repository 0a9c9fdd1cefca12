"""The simulator: samples, ion yields, scenarios, and the kernel that counts ions shot by shot.

>>> exposure = simulate_lines({"28Si": 0.5}, shots=10_000, seed=1)
>>> exposure.spectrum().total_counts < exposure.spectrum(dead_time=False).total_counts
True
"""

from sim.exposure import SimulatedExposure
from sim.material import MINERALS, materials
from sim.scenario import Scenario, is_scenario, load_scenario
from sim.single import simulate_lines, simulate_material

__all__ = [
    "MINERALS",
    "Scenario",
    "SimulatedExposure",
    "is_scenario",
    "load_scenario",
    "materials",
    "simulate_lines",
    "simulate_material",
]
