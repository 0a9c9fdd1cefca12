"""The release number, which every output records."""

__version__ = "0.1.0"
