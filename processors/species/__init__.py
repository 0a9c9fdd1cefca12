"""Naming peaks."""

from processors.species.ranking import name_peaks

__all__ = ["name_peaks"]
