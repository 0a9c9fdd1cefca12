"""Naming peaks."""

from processors.species.interferences import interferences
from processors.species.ranking import name_peaks

__all__ = ["interferences", "name_peaks"]
