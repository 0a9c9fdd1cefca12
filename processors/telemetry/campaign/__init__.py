"""One budget for many exposures."""
