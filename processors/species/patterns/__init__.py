"""Isotope patterns in the sums by integer mass."""

from processors.species.patterns.finding import find_patterns

__all__ = ["find_patterns"]
